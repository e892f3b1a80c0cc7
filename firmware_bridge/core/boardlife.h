/* boardlife's core: it checks a bundle, computes the health index, and forecasts by similarity.
 *
 * It reads the bundle in place, and keeps all else in memory that the caller gives. It uses no heap, floats, stdio or
 * recursion, and gives the same bits as the Python engine. docs/format.md specifies the arithmetic.
 * It needs a little-endian machine whose >> keeps the sign. Compile it with -fno-strict-aliasing.
 * Compiled with a generated bundle.h included first, it holds only what that bundle needs.
 */
#ifndef BOARDLIFE_H
#define BOARDLIFE_H

#include <stddef.h>
#include <stdint.h>

#define BL_ONE 1000000       /* an index of 1 */
#define BL_MISSING INT32_MIN /* a reading that is a gap */
#define BL_FIRST_CHANNEL 3   /* register */

typedef enum { BL_OK, BL_DAMAGED, BL_NEWER, BL_INVALID, BL_NO_ROOM, BL_WRONG_ANSWERS } bl_status;
typedef enum { BL_QUIET, BL_STEP, BL_DUE, BL_REPAIRED, BL_END } bl_cause;
typedef enum { BL_ALIKE, BL_ODD_PACE, BL_ODD_SHAPE } bl_likeness;
enum { BL_COOLING = 1, BL_THROTTLING = 2, BL_SENSOR = 4 }; /* the bits of `bl_alarms` */

/* Remaining life in ticks, with its interval. */
typedef struct { int64_t low, middle, high; bl_likeness unlike; } bl_life;

/* What follows is laid out here only so that the caller can make room for it. */
typedef struct { const void *data; uint32_t head; } bl_ints;
typedef struct bl_monitor bl_monitor;
typedef struct bl_op {
    void (*run)(bl_monitor *, const struct bl_op *);
    const int16_t *sources;
    const bl_ints *arrays;
    int32_t *out;
    int64_t *state;
    int32_t count, results, first, second; /* of sources; of results; two settings, read ahead */
} bl_op;
typedef struct { int64_t age, restart, warm_left, used_at, saturations, read_at[]; } bl_state;
#define BL_POINTS 48
typedef struct {
    int64_t level, since, due, low, falling;
    int64_t points, spacing, peak, latest, sum, count, history[BL_POINTS][2];
} bl_trigger;
typedef struct { int64_t ticks, owed; } bl_silence; /* with no usable sample; usable ones until the alarm clears */

struct bl_monitor {
    bl_state *state;     /* `kept` bytes from here are all that a restart needs; state->age is in ticks */
    size_t kept;
    int32_t *registers;  /* the caller may read any */
    int32_t register_count, channels;
    int32_t index, coverage; /* of BL_ONE, after the latest sample */
    int32_t step;            /* of the index between forecasts; the caller may change it */
    uint8_t ran, counted;    /* whether the latest sample ran the program, and whether it was evidence */
    uint16_t index_at, coverage_at, cooling_at;
    int32_t period;
    int64_t warm_up;
    int64_t patience;        /* ticks with no usable sample that raise BL_SENSOR; the caller may change it */
    bl_silence *silence;
    bl_trigger *trigger;
    const bl_op *ops, *end;
    const uint8_t *channel_fields, *outputs, *library, *calibration, *questions;
    size_t question_bytes;
};

/* The bytes of memory for a bundle. `boardlife firmware` writes out its figures; `bl_needs` measures them. */
#define BL_MEMORY(channels, words, registers, ops, arrays, trigger) \
    (sizeof(bl_state) + sizeof(bl_silence) + 8 * (size_t)((channels) + (words) + ((registers) + 1) / 2) + (ops) * sizeof(bl_op) + \
     (arrays) * sizeof(bl_ints) + (trigger) * sizeof(bl_trigger))

/* The bundle and the memory are aligned to 8 bytes. Without `triggered` there are no causes and no forecasts. */
bl_status bl_needs(const void *bundle, size_t size, int triggered, size_t *bytes);
bl_status bl_open(bl_monitor *monitor, const void *bundle, size_t size, int triggered, void *memory, size_t bytes);

/* Start as new. */
void bl_reset(bl_monitor *monitor);

/* Take one sample, `dt` ticks after the last: each channel's register, or BL_MISSING. `interrupted` says that the board
 * was off in between. Returns why a forecast is due, if one is. */
bl_cause bl_feed(bl_monitor *monitor, int64_t dt, int interrupted, const int32_t *readings);

/* The alarms that stand, as bits. */
int bl_alarms(const bl_monitor *monitor);

/* Run the program alone, on the first registers as the caller has set them. */
void bl_step(bl_monitor *monitor);

/* By similarity. Returns 0 with no library, or where the unit has not yet moved. */
int bl_forecast(const bl_monitor *monitor, bl_life *life);

/* After a cause: say what was forecast, or NULL, so that the trigger can tell when that is overdue. */
void bl_expect(bl_monitor *monitor, const bl_life *life);

/* zlib's. Start from 0. */
uint32_t bl_crc32(uint32_t crc, const void *data, size_t size);

#endif
