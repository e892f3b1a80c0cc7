/* What an operator is. Each is defined whole in its family's file in ops/, and listed in operators.c.
 *
 * Five macros change what is compiled, and never the results. A generated bundle.h sets the first three.
 *   BL_OPERATORS    has a bit for each opcode to build. The default is all.
 *   BL_LAYERS       as 0 leaves out the tuned kernel of dot.c. The default is 1.
 *   BL_TYPED_TREES  adds a step for forests whose arrays have the types in the struct `bl_typed_trees`.
 *   BL_BATCHES      adds the steps that take many samples at once. `run --log` and `update_block` use them.
 *   BL_UNPACK       adds the steps that work from tables unpacked on the heap. The native engine uses them.
 */
#ifndef BOARDLIFE_OPERATORS_H
#define BOARDLIFE_OPERATORS_H

#include "fields.h"

enum { DT, WEIGHT, FLAGS };        /* the registers that describe a sample */
enum { RESTART = 1, WARMING = 2 }; /* the bits of FLAGS */
enum { MAX_OPERANDS = 8, MAX_SHIFT = 61, MAX_WORK = 1 << 26 /* products in one operator */ };

typedef struct bl_batch bl_batch;

typedef struct bl_operator {
    /* The arrays that follow its sources in the bundle. `op->operands` points to a struct that names them. */
    int operands;
    /* Whether `step` will stay within its arrays and overflow no int64. The loader has checked only that the sources
     * are earlier registers, and that there is a result. */
    int (*is_valid)(const bl_op *op);
    /* The int64 words at `op->state`, which start as zero and are saved. NULL for none. */
    int32_t (*state_words)(const bl_op *op);
    /* The int32 registers at `op->scratch`, which start as zero, for values that can be computed again. NULL for none. */
    int32_t (*scratch_registers)(const bl_op *op);
    /* Reads the registers that `op->sources` names, and writes `op->results` values to `op->out`. */
    void (*step)(bl_monitor *m, const bl_op *op);
    /* Optional: `step` for each sample of a batch. */
    void (*step_batch)(bl_monitor *m, const bl_op *op, bl_batch *batch);
    /* Optional: may allocate `op->scratch`, which the caller frees, and set `op->run` to a step that uses it. */
    void (*unpack)(bl_op *op);
} bl_operator;

/* NULL if the table lacks the opcode, or this build leaves it out. */
const bl_operator *bl_find_operator(uint32_t opcode);

#ifndef BL_OPERATORS
#define BL_OPERATORS UINT64_MAX
#endif

/* Defines an entry for the table, from an opcode below 64 and the fields of a bl_operator. Nothing refers to an
 * operator that BL_OPERATORS leaves out, so its code is dropped. */
typedef struct { uint32_t opcode; const bl_operator *definition; } bl_table_entry;
#define OPERATOR(name, opcode, ...) \
    static const bl_operator name##_definition = {__VA_ARGS__}; \
    const bl_table_entry name = {opcode, (uint64_t)BL_OPERATORS >> (opcode) & 1 ? &name##_definition : NULL}

/* The arrays in a struct of operands. More than MAX_OPERANDS is a compile error. */
#define OPERANDS(type) ((int)sizeof(char[sizeof(type) <= MAX_OPERANDS * sizeof(bl_ints) ? (int)(sizeof(type) / sizeof(bl_ints)) : -1]))
#define WORDS(type) ((int32_t)(sizeof(type) / sizeof(int64_t)))
#define CHECK(condition) do { if (!(condition)) return 0; } while (0)

/* A curve is a table of one axis, whose cells are 2^bits wide. These are in ops/tables.c. */
int bl_is_curve(const bl_ints *values, int32_t bits);
int64_t bl_interpolate(const bl_ints *values, int64_t position, int bits);

#ifdef BL_UNPACK
#include <stdlib.h>
#define IF_UNPACK(function) function
#else
#define IF_UNPACK(function) NULL
#endif

#ifdef BL_BATCHES
#define IF_BATCHES(function) function
enum { BATCH_SIZE = 256, BATCH_REGISTERS = 128 };
typedef int32_t bl_column[BATCH_SIZE];

/* Samples that are `registers[DT]` apart, with no gap and no flag. */
struct bl_batch {
    int count;
    int refused;                        /* set by an operator that needs these samples one at a time */
    bl_column columns[BATCH_REGISTERS]; /* a register each */
    int64_t before[];                   /* the monitor's state, to go back to */
};

static inline bl_column *result_columns(const bl_monitor *m, const bl_op *op, bl_batch *batch)
{
    return batch->columns + (op->out - m->registers);
}

/* A batch must end within a window's open block. These give a window's length and that block's room, in ticks. */
int bl_is_window(const bl_op *op);
int32_t bl_window_span(const bl_op *op);
int32_t bl_window_room(const bl_op *op);
#else
#define IF_BATCHES(function) NULL
#endif

#endif
