/* What the core's files share: the numeric rules, and the fields of a bundle. */
#ifndef BOARDLIFE_INTERNAL_H
#define BOARDLIFE_INTERNAL_H

#include "boardlife.h"

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "bundles are read in place, and are little-endian"
#endif
#ifdef __GNUC__
#define INLINE static inline __attribute__((always_inline))
#define APART static __attribute__((noinline)) /* to keep its stack and its code off the usual path */
#define RARELY(condition) __builtin_expect(!!(condition), 0)
#define AS_IT_IS(pointer) __asm("" : "+r"(pointer)) /* and not taken apart again within a loop */
#else
#define INLINE static inline
#define APART static
#define RARELY(condition) (condition)
#define AS_IT_IS(pointer)
#endif

#if defined(__OPTIMIZE_SIZE__) && !defined(__clang__)
#define HOT __attribute__((optimize("O2", "no-strict-aliasing", "no-crossjumping"))) /* a thermal sample's path is worth its bytes */
#define SHARED inline __attribute__((noinline))
#pragma GCC diagnostic ignored "-Wattributes"
#elif defined(__GNUC__) && !defined(__clang__)
#define HOT __attribute__((optimize("no-tree-vectorize", "no-strict-aliasing"))) /* its loops are too short to gain */
#define SHARED inline
#else
#define HOT
#define SHARED inline
#endif

#define BIT(n) ((int64_t)1 << (n))
#define MAX_TICKS BIT(60)
#define NEVER (-1)

enum { DT, WEIGHT, FLAGS };
enum { RESTART = 1, WARMING = 2 };
enum { WATCHED = -2, SILENT_SAMPLES = 5 };
enum { FAULT = 2, COOLING_ALARM = 5, THROTTLING_ALARM }; /* an output's roles */
enum { AFFINE = 1, LAGS, RATIO, WINDOW, MEDIAN, PRODUCT, TABLE, KERNEL, TREES, SAMPLER, TOTAL, FATIGUE, EXPOSURE, GREATEST,
       COOLING, FROZEN, THROTTLING, LAST_OPCODE = THROTTLING };
enum { LAG_BITS = 30, LAG_POWERS = 31, CELL_BITS = 24, MAX_AXES = 8, SAMPLER_HEAD = 5, SAMPLER_WORDS = 12 };
enum { RECTIFY = 1, DENSE = 2 };                      /* an affine operator's second setting */
enum { CURRENT, FILL, WHOLE_BLOCKS, WARMED, RINGS }; /* a window's state */
enum { LOG_BITS = 20, EXPONENT_BITS = 16, POWER_BITS = 29, OCTAVE_BITS = 4, FINE_BITS = 30, COUNTER_HEAD = 7 };
enum { LEVEL_ONE = 10000, TIME_ONE = 32767, FACTOR_BITS = 12, BANDS = 11, MAX_KNOTS = 64, MAX_NEAREST = 16 };

/* The compiler may expand these, or call the one copy in fields.c, as suits speed or size. */
#define least bl_least
#define most bl_most
#define clamp bl_clamp
#define magnitude bl_magnitude
#define shift bl_shift
#define divide bl_divide
#define keep bl_keep
#define at bl_at

SHARED int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
SHARED int64_t most(int64_t a, int64_t b) { return a > b ? a : b; }
SHARED int64_t clamp(int64_t value, int64_t low, int64_t high) { return value < low ? low : value > high ? high : value; }
SHARED int64_t magnitude(int64_t value) { return value < 0 ? -value : value; }

/* There is one rounding: to the nearest, with halves going up. */
SHARED int64_t shift(int64_t value, int bits) { return bits ? ((value >> (bits - 1)) + 1) >> 1 : value; }

/* `by` is above zero. A 32-bit machine's library divides in more code and time than the core can spare. */
#if SIZE_MAX <= UINT32_MAX || defined(BL_OWN_DIVISION)
#define BL_DIVIDES
int64_t bl_quotient(int64_t value, int64_t by);
#else
#define bl_quotient(value, by) ((int64_t)((uint64_t)(value) / (uint64_t)(by)))
#endif

inline int64_t divide(int64_t value, int64_t by)
{
    int64_t sign = (value += by >> 1) >> 63;
    return bl_quotient(value ^ sign, by) ^ sign;
}

inline int32_t keep(bl_monitor *m, int64_t value)
{
    if (!RARELY(value != (int32_t)value))
        return (int32_t)value;
    m->state->saturations++;
    return value < 0 ? INT32_MIN : INT32_MAX;
}

SHARED int64_t at(const bl_ints *ints, int32_t i)
{
    if (ints->head >> 31)
        return ints->head >> 30 & 1 ? ((const int64_t *)ints->data)[i] : ((const int32_t *)ints->data)[i];
    return ints->head >> 30 ? ((const int16_t *)ints->data)[i] : ((const int8_t *)ints->data)[i];
}

INLINE int64_t unscaled(int64_t lag) { return (lag + BIT(LAG_BITS - 1)) >> LAG_BITS; }
INLINE int32_t lesser(int32_t a, int32_t b) { return a < b ? a : b; }
INLINE int32_t greater(int32_t a, int32_t b) { return a > b ? a : b; }

/* Of an array whose values are known to fit int32. */
INLINE int32_t small(const bl_ints *ints, int32_t i) { return (int32_t)at(ints, i); }
INLINE int32_t length(const bl_ints *ints) { return (int32_t)(ints->head & 0x3FFFFFFF); }
INLINE int width(const bl_ints *ints) { return 1 << (ints->head >> 30); }

/* keep(divide()), for a divisor of 32 bits. */
INLINE int32_t mean(bl_monitor *m, int64_t value, int32_t by)
{
    int64_t sign = (value += by >> 1) >> 63, quotient = bl_quotient(value ^ sign, by);
    return RARELY(quotient >> 31) ? keep(m, quotient ^ sign) : (int32_t)quotient ^ (int32_t)sign;
}

int bl_bit_length(uint64_t value);

/* Reads a section's fields. Past its end it gives zeros and empty arrays, and sets `failed`. */
typedef struct { const uint8_t *next; size_t left; int failed; } bl_fields;
const void *bl_take(bl_fields *fields, uint64_t size, size_t align);
uint32_t bl_u32(bl_fields *fields);
int64_t bl_i64(bl_fields *fields);
bl_ints bl_array(bl_fields *fields);
int64_t bl_channel_hold(bl_fields *fields);
typedef struct { uint32_t place, role; } bl_output; /* `place` is its register */
bl_output bl_read_output(bl_fields *fields);
int bl_within(const bl_ints *ints, int32_t low, int32_t high);
int bl_within_wide(const bl_ints *ints, int64_t low, int64_t high);

/* A section that has been checked. */
INLINE bl_fields checked(const uint8_t *start)
{
    bl_fields fields = {start, SIZE_MAX, 0};
    return fields;
}

typedef struct { uint32_t nearest, quantile, knots; bl_ints lives, times, levels; } bl_library;
typedef struct { bl_ints low, middle, high, usual; } bl_calibration;
bl_library bl_read_library(bl_fields *fields);
bl_calibration bl_read_calibration(bl_fields *fields);

/* Each operator's arrays, by its code. */
extern const uint8_t bl_array_counts[LAST_OPCODE + 1];

/* Checks an operator, and sets its function and settings. Returns the words of its state, or -1. */
int32_t bl_check(bl_op *op, uint32_t code);

typedef void bl_operator(bl_monitor *m, const bl_op *op);
bl_operator bl_affine_high, bl_affine, bl_ratio, bl_product, bl_trees, bl_known_trees, bl_greatest, bl_lags, bl_window,
    bl_median, bl_table, bl_kernel, bl_sampler, bl_total, bl_fatigue, bl_exposure, bl_cooling, bl_frozen, bl_throttling;

/* A rainflow counter's state. After the residue's values come their dwells, and two sums of damage. */
typedef struct { int64_t points, sign, anchor, own, kept, level, overflows, values[]; } bl_counter;
typedef int64_t bl_weigher(const bl_op *op, const int64_t *values, const int64_t *dwells, int32_t i);
bl_weigher bl_half_cycle;
void bl_fatigue_by(bl_monitor *m, const bl_op *op, bl_weigher *weigh);

bl_status bl_answer_questions(bl_monitor *m);
int64_t bl_look_up(const bl_ints *values, int64_t position, int bits);
bl_cause bl_trigger_update(bl_trigger *t, int32_t step, int64_t age, int32_t hi);

enum { AGE, INDEX, RISE = BL_ONE / 32 }; /* a point's words; and a new high that is kept however soon it comes */
void bl_add_point(bl_trigger *t, int64_t age, int32_t hi);

INLINE int looks_repaired(int32_t level, int32_t hi) { return hi <= level - BL_ONE * 15 / 100 && hi <= level - level * 3 / 10; }

static inline void offer(bl_trigger *t, int64_t age, int32_t hi)
{
    int count = (int)t->points;
    if (RARELY(!count || ((age - t->history[count - 1][AGE] >= t->spacing || hi >= (int32_t)t->peak + RISE) && age > t->latest)))
        bl_add_point(t, age, hi);
    t->latest = age;
    t->sum += hi;
    t->count++;
}

/* The history's points before the present, of which there are `bl_points_before`. */
int bl_points_before(const bl_trigger *t, int64_t age);
void bl_point(const bl_trigger *t, int i, int64_t point[2]);

#endif
