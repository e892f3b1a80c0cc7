/* The operators that keep no state and need no table. */
#include "internal.h"

static inline int32_t finish(bl_monitor *m, int64_t sum, int bits, int32_t rectify)
{
    sum = bits ? ((sum >> (bits - 1)) + 1) >> 1 : sum;
    return rectify && sum < 0 ? 0 : sum == (int32_t)sum ? (int32_t)sum : keep(m, sum);
}

/* One loop for each width of weights, so that none is told apart inside it. */
#define AFFINE_OF(name, type) \
    void name(bl_monitor *m, const bl_op *op) \
    { \
        const int32_t *x = m->registers; \
        const type *weights = op->arrays[0].data, *weight = weights; \
        const int64_t *biases = op->arrays[1].data; \
        const int8_t *shifts = op->arrays[2].data; \
        const int16_t *group = op->sources, *end = group + op->first; \
        int32_t rows = length(&op->arrays[1]), row = 0, in_group = 0, *out = op->out, *last = out + op->results; \
        for (;;) { \
            int64_t sum = biases[row]; \
            const int16_t *source = group; \
            do \
                sum += (int64_t)*weight++ * x[*source++]; \
            while (source != end); \
            *out = finish(m, sum, shifts[row], op->second); \
            if (++out == last) \
                return; \
            if (++row == rows) \
                row = 0, weight = weights; \
            if (++in_group == op->count) \
                in_group = 0, group = end, end += op->first; \
        } \
    }

AFFINE_OF(bl_affine8, int8_t)
AFFINE_OF(bl_affine16, int16_t)
AFFINE_OF(bl_affine32, int32_t)

/* With shifts of 32 a result is its sum's high word, and cannot overflow. There is one group, or one a result. */
HOT void bl_affine_high(bl_monitor *m, const bl_op *op)
{
    const int32_t *x = m->registers, *weight = op->arrays[0].data, floor = op->second ? 0 : INT32_MIN;
    const int64_t *bias = op->arrays[1].data;
    const int16_t *source = op->sources;
    int32_t terms = op->first, back = op->count == 1 ? 0 : terms;
    int32_t *out = op->out, *last = out + op->results;
    do {
        int64_t sum = *bias++ + BIT(31);
        const int16_t *end = source + terms;
        do
            sum += (int64_t)*weight++ * x[*source++];
        while (source != end);
        source -= back;
        *out++ = greater((int32_t)(sum >> 32), floor);
    } while (out != last);
}

HOT void bl_ratio(bl_monitor *m, const bl_op *op)
{
    int32_t above = m->registers[op->sources[0]], below = m->registers[op->sources[1]];
    op->out[0] = mean(m, (int64_t)above * ((int32_t)1 << op->first), greater(below, op->second));
}

void bl_product(bl_monitor *m, const bl_op *op)
{
    for (int32_t i = 0; i < op->results; i++) {
        int64_t product = (int64_t)m->registers[op->sources[2 * i]] * m->registers[op->sources[2 * i + 1]];
        op->out[i] = keep(m, shift(product, small(op->arrays, i)));
    }
}

void bl_greatest(bl_monitor *m, const bl_op *op)
{
    int32_t greatest = INT32_MIN;
    for (int32_t i = 0; i < op->count; i++)
        greatest = greater(greatest, m->registers[op->sources[i]]);
    op->out[0] = greatest;
}

/* A child above zero is a split that far ahead; any other is a leaf. */
void bl_trees(bl_monitor *m, const bl_op *op)
{
    const bl_ints *a = op->arrays;
    int64_t total = 0;
    for (int32_t tree = 0; tree < length(&a[0]); tree++) {
        int32_t split = 0, child = small(&a[0], tree);
        do {
            int64_t threshold = at(&a[3], split += child);
            if (length(&a[4]))
                threshold = at(&a[4], (int32_t)threshold);
            int32_t left = small(&a[5], split), right = small(&a[6], split);
            child = m->registers[op->sources[at(&a[2], split)]] <= threshold ? left : right;
        } while (child > 0);
        total += at(&a[7], small(&a[1], tree) - child);
    }
    op->out[0] = keep(m, total);
}
