/* The small operators that keep no state: ratio, product, maximum and normalisation. */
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

/* Normalize: each run of sources less its mean, over the length of what is left. EPSILON adds to the sum of squares. */
typedef struct { bl_ints settings; } normalize_operands;
enum { RUN, EPSILON, NORMALIZE_SETTINGS };
enum { UNNORMALIZED_BITS = 23, NORMALIZED_BITS = 29, RUN_BITS = 13, EPSILON_BITS = 60 };

static int is_valid_normalize(const bl_op *op)
{
    const normalize_operands *o = op->operands;
    CHECK(length(&o->settings) == NORMALIZE_SETTINGS && bl_within(&o->settings, 1, BIT(EPSILON_BITS)));
    CHECK(int_at(&o->settings, RUN) <= BIT(RUN_BITS));
    return op->count == op->results && op->count % (int32_t)int_at(&o->settings, RUN) == 0;
}

/* Rounded down, for a value below 2^62. */
static int32_t square_root(int64_t value)
{
    int32_t root = 0;
    for (int32_t bit = (int32_t)BIT(30); bit; bit >>= 1)
        if ((int64_t)(root + bit) * (root + bit) <= value)
            root += bit;
    return root;
}

static void normalize(bl_monitor *m, const bl_op *op)
{
    const normalize_operands *o = op->operands;
    int32_t run = (int32_t)int_at(&o->settings, RUN);
    for (int32_t start = 0; start < op->count; start += run) {
        int32_t *out = op->out + start;
        int64_t sum = 0, squares = int_at(&o->settings, EPSILON);
        for (int32_t i = 0; i < run; i++) {
            out[i] = (int32_t)clamp(m->registers[op->sources[start + i]], -BIT(UNNORMALIZED_BITS), BIT(UNNORMALIZED_BITS));
            sum += out[i];
        }
        int32_t mean = (int32_t)divide(sum, run);
        for (int32_t i = 0; i < run; i++) {
            out[i] -= mean;
            squares += (int64_t)out[i] * out[i];
        }
        int32_t root = square_root(squares);
        for (int32_t i = 0; i < run; i++)
            out[i] = (int32_t)divide(out[i] * BIT(NORMALIZED_BITS), root);
    }
}

OPERATOR(bl_normalize, 26, .operands = OPERANDS(normalize_operands), .is_valid = is_valid_normalize, .step = normalize);
