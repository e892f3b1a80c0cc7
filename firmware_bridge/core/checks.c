/* The limits under which an operator stays within its arrays, and no int64 in it can overflow. */
#include "internal.h"

#define REQUIRE(condition) do { if (!(condition)) return -1; } while (0)
#define MAX_WORK (1 << 26)
#ifndef BL_OPERATORS
#define BL_OPERATORS 0xFFFFFFFFu /* a bit for each code */
#endif
#define HAS(code) (BL_OPERATORS >> (code) & 1)
#define IF_BUILT(code, function) [code] = HAS(code) ? function : NULL

const uint8_t bl_array_counts[LAST_OPCODE + 1] = {0, 4, 3, 1, 1, 1, 1, 3, 4, 8, 3, 1, 5, 1, 0, 2, 1, 2};

static int is_int32(const bl_ints *ints) { return bl_within(ints, INT32_MIN, INT32_MAX); }

/* Whether each run of so many weights has magnitudes that sum to no more than the limit. */
static int sums_within(const bl_ints *weights, int32_t each, int64_t limit)
{
    int64_t sum = 0;
    if (!bl_within_wide(weights, -limit, limit))
        return 0;
    for (int32_t i = 0; i < length(weights); i++)
        if ((sum = (i % each ? sum : 0) + magnitude(at(weights, i))) > limit)
            return 0;
    return 1;
}

/* Reads ahead an array of two settings. */
static int two_settings(bl_op *op, const bl_ints *settings)
{
    if (length(settings) != 2 || !bl_within(settings, 0, INT32_MAX))
        return 0;
    op->first = small(settings, 0);
    op->second = small(settings, 1);
    return 1;
}

static int reads_a_row(const bl_op *op)
{
    for (int32_t i = 0; i < op->count; i++)
        if (op->sources[i] != op->sources[0] + i)
            return 0;
    return 1;
}

static int32_t affine(bl_op *op, const bl_ints *a, const int32_t *n)
{
    int32_t rows = n[1];
    REQUIRE(two_settings(op, &a[3]) && op->first && op->second <= 1 && rows);
    int32_t groups = op->count / op->first;
    REQUIRE(groups && op->count % op->first == 0 && op->results % groups == 0 && op->results % rows == 0);
    REQUIRE(n[0] == (int64_t)rows * op->first && n[2] == rows);
    REQUIRE(op->results <= MAX_WORK / op->first && sums_within(&a[0], op->first, INT32_MAX));
    REQUIRE(width(&a[0]) <= 4 && width(&a[1]) == 8 && width(&a[2]) == 1);
    REQUIRE(bl_within_wide(&a[1], -BIT(61), BIT(61)) && bl_within(&a[2], 0, 61));
    op->second |= width(&a[0]) == 2 && op->first % 4 == 0 && reads_a_row(op) ? DENSE : 0;
    if (width(&a[0]) == 4 && rows == op->results && bl_within(&a[2], 32, 32) && (groups == 1 || groups == rows))
        op->run = bl_affine_high;
    op->count = op->results / groups; /* from here on, the results of a group */
    return 0;
}

static int is_axis(int32_t size, int32_t bits)
{
    return size >= 2 && bits >= 0 && bits <= CELL_BITS && size - 1 <= INT32_MAX >> bits;
}

static int is_curve(const bl_ints *values, int32_t bits)
{
    return is_axis(length(values), bits) && bl_within(values, -BIT(30), BIT(30));
}

static int32_t table(const bl_op *op, const bl_ints *a, const int32_t *n)
{
    int32_t axes = n[1];
    int32_t points = 1, largest = 1 << (axes == 1 ? 30 : 24);
    REQUIRE(axes && axes <= MAX_AXES && n[2] == axes && op->count == op->results * axes);
    REQUIRE(is_int32(&a[1]) && is_int32(&a[2]));
    for (int32_t i = 0; i < axes; i++) {
        REQUIRE(is_axis(small(&a[1], i), small(&a[2], i)) && small(&a[1], i) <= n[0] / points);
        points *= small(&a[1], i);
    }
    REQUIRE(points == n[0] && bl_within(&a[0], -largest, largest));
    REQUIRE(op->results <= MAX_WORK >> 2 * axes);
    return 0;
}

static int32_t kernel(const bl_op *op, const bl_ints *a, const int32_t *n)
{
    int64_t largest = 0;
    REQUIRE(n[3] == 4 && bl_within(&a[3], 0, 61) && small(&a[3], 0) <= 30 && is_curve(&a[2], small(&a[3], 2)));
    REQUIRE(op->count && op->count <= 1024 && n[0] == (int64_t)n[1] * op->count);
    REQUIRE(n[1] % op->results == 0 && is_int32(&a[0]));
    for (int32_t i = 0; i < n[2]; i++)
        largest = most(largest, magnitude(at(&a[2], i)));
    REQUIRE(sums_within(&a[1], n[1] / op->results, bl_quotient(BIT(61), largest + 1)));
    return 0;
}

static int32_t trees(bl_op *op, const bl_ints *a, const int32_t *n)
{
    int32_t count = n[2], roots = n[0], leaves = n[7];
    REQUIRE(op->results == 1 && roots && n[1] == roots && at(&a[0], 0) == 0);
    REQUIRE(n[3] == count && n[5] == count && n[6] == count);
    REQUIRE(bl_within(&a[2], 0, op->count - 1) && is_int32(&a[7]) && bl_within(&a[1], 0, leaves - 1));
    REQUIRE(n[4] ? bl_within(&a[3], 0, n[4] - 1) : is_int32(&a[3]));
    REQUIRE(is_int32(&a[0]) && is_int32(&a[5]) && is_int32(&a[6]));
    for (int32_t tree = 0; tree < roots; tree++) {
        int32_t end = tree + 1 < roots ? small(&a[0], tree + 1) : count;
        REQUIRE(small(&a[0], tree) < end && end <= count);
        for (int32_t i = small(&a[0], tree); i < end; i++) /* every step leads forward, so every walk ends */
            for (int side = 5; side <= 6; side++)
                REQUIRE(small(&a[1], tree) - leaves < small(&a[side], i) && small(&a[side], i) < end - i);
    }
#ifdef BL_TREE_WIDTHS
    uint32_t widths = 0;
    for (int i = 0; i < 8; i++)
        widths = widths << 4 | (n[i] ? (uint32_t)width(&a[i]) : 0);
    if (widths == BL_TREE_WIDTHS && reads_a_row(op))
        op->run = bl_known_trees;
#endif
    return 0;
}

static int32_t sampler(const bl_op *op, const bl_ints *a, const int32_t *n)
{
    int32_t sensors = op->count - 1;
    REQUIRE(n[0] == 4 && n[1] == sensors && n[2] == sensors && op->results == 2 * sensors + 3);
    REQUIRE(is_int32(&a[0]) && small(&a[0], 0) >= 0 && small(&a[0], 1) >= 0 && small(&a[0], 3) > 0 && small(&a[0], 3) <= 64);
    REQUIRE(bl_within(&a[1], -BIT(28), BIT(28)) && bl_within(&a[2], 0, INT32_MAX));
    return SAMPLER_HEAD + sensors * SAMPLER_WORDS;
}

static int is_octave(const bl_ints *values, int32_t low, int32_t high)
{
    return length(values) == BIT(OCTAVE_BITS) + 1 && bl_within(values, low, high);
}

static int32_t fatigue(bl_op *op, const bl_ints *a, const int32_t *n)
{
    REQUIRE(op->count == 1 && op->results == 3 && n[0] == 5 && bl_within(&a[0], 0, INT32_MAX));
    REQUIRE(small(&a[0], 1) >= 4 && small(&a[0], 1) <= 64 && small(&a[0], 2) > 0 && small(&a[0], 2) <= small(&a[0], 3));
    REQUIRE(two_settings(op, &a[1]) && bl_within(&a[1], 0, 16 << EXPONENT_BITS) && is_curve(&a[2], small(&a[0], 4)));
    REQUIRE(is_octave(&a[3], 0, BIT(LOG_BITS)) && is_octave(&a[4], BIT(POWER_BITS), BIT(POWER_BITS + 1)));
    return COUNTER_HEAD + 2 * small(&a[0], 1) + 2;
}

int32_t bl_check(bl_op *op, uint32_t code)
{
    static bl_operator *const functions[] = {
        IF_BUILT(AFFINE, bl_affine), IF_BUILT(LAGS, bl_lags), IF_BUILT(RATIO, bl_ratio), IF_BUILT(WINDOW, bl_window),
        IF_BUILT(MEDIAN, bl_median), IF_BUILT(PRODUCT, bl_product), IF_BUILT(TABLE, bl_table), IF_BUILT(KERNEL, bl_kernel),
        IF_BUILT(TREES, bl_trees), IF_BUILT(SAMPLER, bl_sampler), IF_BUILT(TOTAL, bl_total), IF_BUILT(FATIGUE, bl_fatigue),
        IF_BUILT(EXPOSURE, bl_exposure), IF_BUILT(GREATEST, bl_greatest), IF_BUILT(COOLING, bl_cooling),
        IF_BUILT(FROZEN, bl_frozen), IF_BUILT(THROTTLING, bl_throttling),
    };
    const bl_ints *a = op->arrays;
    int32_t count = op->count, results = op->results;
    int32_t n[8] = {0}; /* the arrays' lengths */
    for (int i = 0; i < bl_array_counts[code]; i++)
        n[i] = length(&a[i]);
    REQUIRE(op->run = functions[code]);
    switch (code) {
    case AFFINE:
        return HAS(AFFINE) ? affine(op, a, n) : -1;
    case LAGS:
        REQUIRE(count == results && n[1] == count && n[2] == count && width(&a[0]) == 4);
        REQUIRE(n[0] == count * LAG_POWERS && bl_within(&a[0], 0, BIT(LAG_BITS)));
        REQUIRE(is_int32(&a[1]) && bl_within(&a[2], 0, 1));
        return count;
    case RATIO:
        REQUIRE(count == 2 && results == 1 && two_settings(op, a) && op->first <= 30 && op->second);
        return 0;
    case WINDOW:
        REQUIRE((results == count + 1 || results == count) && results <= 17 && two_settings(op, a) && op->first);
        REQUIRE(op->second >= 2 && op->second <= 256 && (int64_t)op->first * op->second <= INT32_MAX);
        return 4 + (results - 1) * (op->second + 1);
    case MEDIAN:
        REQUIRE(count == 1 && results == 1 && two_settings(op, a) && op->first && op->second && op->second <= 63);
        return 2 + op->second;
    case PRODUCT:
    case TOTAL:
        REQUIRE(count == 2 * results && n[0] == results && bl_within(a, 0, 61));
        return code == TOTAL ? results : 0;
    case TABLE:
        return HAS(TABLE) ? table(op, a, n) : -1;
    case KERNEL:
        return HAS(KERNEL) ? kernel(op, a, n) : -1;
    case TREES:
        return HAS(TREES) ? trees(op, a, n) : -1;
    case SAMPLER:
        return HAS(SAMPLER) ? sampler(op, a, n) : -1;
    case FATIGUE:
        return HAS(FATIGUE) ? fatigue(op, a, n) : -1;
    case EXPOSURE:
        REQUIRE(results == 2 * count && is_octave(a, BIT(POWER_BITS), BIT(POWER_BITS + 1)));
        return results;
    case GREATEST:
        return count && results == 1 ? 0 : -1;
    case COOLING:
        REQUIRE(count == 4 && results == 3 && n[0] == 4 && n[1] && n[1] <= 64 && is_int32(a) && bl_within(&a[1], 1, INT32_MAX));
        REQUIRE((op->first = small(a, 0)) > 0 && small(a, 1) > 0 && small(a, 3) > 0);
        return 10;
    case FROZEN:
        REQUIRE(count == 2 && results == 1 && n[0] == 3 && bl_within_wide(a, 1, MAX_TICKS));
        REQUIRE(at(a, 0) <= INT32_MAX && at(a, 1) <= INT32_MAX);
        op->first = small(a, 0);
        op->second = small(a, 1);
        return 5;
    case THROTTLING:
        REQUIRE(count == 4 && results == 1 && two_settings(op, a) && op->first && op->second && n[1] == 5 && width(&a[1]) == 4);
        return 2;
    default:
        return -1;
    }
}
