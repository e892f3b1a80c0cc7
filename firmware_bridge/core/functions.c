/* The operators that keep no state and need no table. */
#include "internal.h"

#define GATHER(type) \
    do { \
        const type *weight = (const type *)weights->data + first; \
        do \
            sum += (int64_t)*weight++ * x[*source++]; \
        while (source != end); \
    } while (0)

/* One loop for each width of weights, so that none is told apart inside it. */
INLINE int64_t add_row(int64_t sum, const bl_ints *weights, int32_t first, const int32_t *x, const int16_t *source, const int16_t *end)
{
    if (width(weights) == 4)
        GATHER(int32_t);
    else if (width(weights) == 2)
        GATHER(int16_t);
    else
        GATHER(int8_t);
    return sum;
}

/* A network's usual layer: weights of 16 bits, on registers that lie in a row, in fours. */
APART int64_t add_dense_row(int64_t sum, const int16_t *weight, const int32_t *x, const int32_t *end)
{
    do {
        sum += (int64_t)weight[0] * x[0], sum += (int64_t)weight[1] * x[1];
        sum += (int64_t)weight[2] * x[2], sum += (int64_t)weight[3] * x[3];
        weight += 4;
    } while ((x += 4) != end);
    return sum;
}

void bl_affine(bl_monitor *m, const bl_op *op)
{
    const bl_ints *a = op->arrays;
    const int32_t *x = m->registers, terms = op->first;
    const int16_t *group = op->sources;
    for (int32_t i = 0, row = 0, in_group = 0; i < op->results; i++) {
        int64_t sum = ((const int64_t *)a[1].data)[row];
        if (op->second & DENSE)
            sum = add_dense_row(sum, (const int16_t *)a->data + row * terms, x + *group, x + *group + terms);
        else
            sum = add_row(sum, a, row * terms, x, group, group + terms);
        sum = shift(sum, ((const int8_t *)a[2].data)[row]);
        op->out[i] = op->second & RECTIFY && sum < 0 ? 0 : keep(m, sum);
        if (++row == length(&a[1]))
            row = 0;
        if (++in_group == op->count)
            in_group = 0, group += terms;
    }
}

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

/* Array `which` of a forest. Where `widths` is not zero, its hex digits give each array's bytes, from the first. */
INLINE int64_t item(const bl_ints *a, int which, int32_t i, uint32_t widths)
{
    const void *data = a[which].data;
    uint32_t bytes = widths >> 4 * (7 - which) & 15;
    return bytes == 4 ? ((const int32_t *)data)[i] : bytes == 2 ? ((const int16_t *)data)[i] : bytes == 1 ? ((const int8_t *)data)[i] : at(&a[which], i);
}

/* A child above zero is a split that far ahead; any other is a leaf. Known widths also mean sources in a row. */
INLINE int64_t walk(const bl_monitor *m, const bl_op *op, uint32_t widths)
{
    const bl_ints *own = op->arrays;
    const int32_t *x = m->registers + (widths ? op->sources[0] : 0);
    const bl_ints at_hand[8] = {own[0], own[1], own[2], own[3], own[4], own[5], own[6], own[7]}, *a = widths ? at_hand : own;
    int64_t total = 0;
    AS_IT_IS(x);
    for (int32_t tree = length(&a[0]); tree--;) {
        int32_t split = 0, child = (int32_t)item(a, 0, tree, widths);
        for (;;) {
            int32_t feature = (int32_t)item(a, 2, split += child, widths);
            int64_t threshold = item(a, 3, split, widths);
            if (widths ? widths >> 12 & 15 : (uint32_t)length(&a[4]))
                threshold = item(a, 4, (int32_t)threshold, widths);
            if (x[widths ? feature : op->sources[feature]] <= threshold) {
                if ((child = (int32_t)item(a, 5, split, widths)) <= 0)
                    break;
            } else if ((child = (int32_t)item(a, 6, split, widths)) <= 0) {
                break;
            }
        }
        total += item(a, 7, (int32_t)item(a, 1, tree, widths) - child, widths);
    }
    return total;
}

void bl_trees(bl_monitor *m, const bl_op *op) { op->out[0] = keep(m, walk(m, op, 0)); }

#ifdef BL_TREE_WIDTHS
HOT void bl_known_trees(bl_monitor *m, const bl_op *op) { op->out[0] = keep(m, walk(m, op, BL_TREE_WIDTHS)); }
#endif
