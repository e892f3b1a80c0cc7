/* Dot products of weights and registers: nearly all the work of dense, convolutional and recurrent layers. */
#ifndef BOARDLIFE_DOT_H
#define BOARDLIFE_DOT_H

#include "fields.h"

/* A generated bundle.h sets this to 0 if the bundle has no layer, which saves the tuned kernel's flash and stack. */
#ifndef BL_LAYERS
#define BL_LAYERS 1
#endif

enum { BLOCK_ROWS = 64 }; /* a layer keeps so many sums on the stack */

/* Fewer than four rows do not repay the copying of their inputs. export/lower/tuned.py has the same rule. */
static inline int suits_tuned_dots(const bl_ints *weights, int32_t rows) { return width(weights) == 2 && rows >= 4; }

/* The inputs are `values[sources[i]]`, for each i below `terms`. With no `sources`, they are the first values. */
typedef struct { const int32_t *values; const int16_t *sources; int32_t terms; } bl_vector;

/* `count` rows of weights, which start at the item `first` and lie `stride` items apart. */
typedef struct { const bl_ints *weights; int32_t first, stride, count; } bl_rows;

/* The plain kernel: the weights from the item `first` on, times the inputs. */
static inline int64_t dot(const bl_ints *weights, int32_t first, const bl_vector *x)
{
    const int32_t *values = x->values;
    const int16_t *sources = x->sources;
    int64_t sum = 0;
#define ADD_TERMS(type, input) { \
        const type *weight = (const type *)weights->data + first, *end = weight + x->terms; \
        do sum += (int64_t)*weight++ * (input); while (weight != end); \
    }
#define BY_WIDTH(input) \
    switch (width(weights)) { \
    case 4: ADD_TERMS(int32_t, input) break; \
    case 2: ADD_TERMS(int16_t, input) break; \
    default: ADD_TERMS(int8_t, input) \
    }
    if (sources)
        BY_WIDTH(values[*sources++])
    else
        BY_WIDTH(*values++)
    return sum;
}

/* Sets each of `sums` to the same one of `before` plus its row's `dot`, by the tuned kernel where there is one.
 * There are at most BLOCK_ROWS rows. The two arrays may be the same. */
void bl_add_dots(const bl_rows *rows, const bl_vector *x, const int64_t *before, int64_t *sums);

#if defined(__x86_64__) && defined(__GNUC__)
#define BL_AVX2
#define TARGET_AVX2 __attribute__((target("avx2")))
#define HAS_VECTORS __builtin_cpu_supports("avx2")
#else
#define TARGET_AVX2
#define HAS_VECTORS (SIZE_MAX > UINT32_MAX)
#endif

#endif
