/* The small operators that keep no state: ratio, product and maximum. */
#include "operators.h"

/* Ratio: the first source times 2^SCALE_BITS, over the second, which counts as at least MIN_DIVISOR. */
typedef struct { bl_ints settings; } ratio_operands;
enum { SCALE_BITS, MIN_DIVISOR, RATIO_SETTINGS };

static int is_valid_ratio(const bl_op *op)
{
    const ratio_operands *o = op->operands;
    CHECK(op->count == 2 && op->results == 1 && length(&o->settings) == RATIO_SETTINGS && bl_within(&o->settings, 0, INT32_MAX));
    return int32_at(&o->settings, SCALE_BITS) <= 30 && int32_at(&o->settings, MIN_DIVISOR) > 0;
}

static void ratio(bl_monitor *m, const bl_op *op)
{
    const ratio_operands *o = op->operands;
    int64_t dividend = m->registers[op->sources[0]] * BIT(int32_at(&o->settings, SCALE_BITS));
    op->out[0] = saturate(m, divide(dividend, max32(m->registers[op->sources[1]], int32_at(&o->settings, MIN_DIVISOR))));
}

OPERATOR(bl_ratio, 3, .operands = OPERANDS(ratio_operands), .is_valid = is_valid_ratio, .step = ratio);

/* Product: of each pair of sources, shifted. */
typedef struct { bl_ints shifts; } product_operands;

static int is_valid_product(const bl_op *op)
{
    const product_operands *o = op->operands;
    return op->count == 2 * op->results && length(&o->shifts) == op->results && bl_within(&o->shifts, 0, MAX_SHIFT);
}

static void product(bl_monitor *m, const bl_op *op)
{
    const product_operands *o = op->operands;
    for (int32_t i = 0; i < op->results; i++) {
        int64_t exact = (int64_t)m->registers[op->sources[2 * i]] * m->registers[op->sources[2 * i + 1]];
        op->out[i] = saturate(m, shift(exact, int32_at(&o->shifts, i)));
    }
}

OPERATOR(bl_product, 6, .operands = OPERANDS(product_operands), .is_valid = is_valid_product, .step = product);

/* Maximum: of all its sources. */
static int is_valid_maximum(const bl_op *op) { return op->count && op->results == 1; }

static void maximum(bl_monitor *m, const bl_op *op)
{
    int32_t largest = INT32_MIN;
    for (int32_t i = 0; i < op->count; i++)
        largest = max32(largest, m->registers[op->sources[i]]);
    op->out[0] = largest;
}

OPERATOR(bl_maximum, 14, .is_valid = is_valid_maximum, .step = maximum);
