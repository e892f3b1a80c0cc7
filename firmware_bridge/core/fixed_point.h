/* The core's arithmetic: one rounding rule, and saturation that is counted. The twin of edge/ops/fixed_point.py. */
#ifndef BOARDLIFE_FIXED_POINT_H
#define BOARDLIFE_FIXED_POINT_H

#include "boardlife.h"

#ifdef __GNUC__
#define NOINLINE __attribute__((noinline)) /* keeps a function's locals off its caller's stack */
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#else
#define NOINLINE
#define UNLIKELY(condition) (condition)
#endif

#define BIT(n) ((int64_t)1 << (n))
#define MAX_TICKS BIT(60)

static inline int32_t min32(int32_t a, int32_t b) { return a < b ? a : b; }
static inline int32_t max32(int32_t a, int32_t b) { return a > b ? a : b; }
static inline int64_t min64(int64_t a, int64_t b) { return a < b ? a : b; }
static inline int64_t max64(int64_t a, int64_t b) { return a > b ? a : b; }
static inline int64_t abs64(int64_t value) { return value < 0 ? -value : value; }
static inline int64_t clamp(int64_t value, int64_t low, int64_t high) { return value < low ? low : value > high ? high : value; }

int bl_bit_length(uint64_t value);

/* value / by, rounded down. `value` is not negative, and `by` is above zero.
 * A 32-bit machine's library does this slowly, so there the core has its own. BL_OWN_DIVISION tests that on a host. */
#if SIZE_MAX <= UINT32_MAX || defined(BL_OWN_DIVISION)
#define BL_LONG_DIVISION
int64_t bl_quotient(int64_t value, int64_t by);
#else
static inline int64_t bl_quotient(int64_t value, int64_t by) { return (int64_t)((uint64_t)value / (uint64_t)by); }
#endif

/* value / 2^bits, and value / by. Both round to the nearest, with halves going up. */
static inline int64_t shift(int64_t value, int bits) { return bits ? ((value >> (bits - 1)) + 1) >> 1 : value; }

static inline int64_t divide(int64_t value, int64_t by)
{
    value += by >> 1;
    int64_t sign = value >> 63; /* a negative value's floor is the complement of its complement's */
    return bl_quotient(value ^ sign, by) ^ sign;
}

/* A value as a register holds it. */
static inline int32_t saturate(bl_monitor *m, int64_t value)
{
    if (!UNLIKELY(value != (int32_t)value))
        return (int32_t)value;
    m->state->saturations++;
    return value < 0 ? INT32_MIN : INT32_MAX;
}

#endif
