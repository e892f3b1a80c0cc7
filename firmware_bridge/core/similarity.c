/* Remaining life by similarity (Murgia et al. 2024, section 4.2). The twin of edge/forecast/similarity.py. */
#include "internal.h"

enum { SAMPLES = 32, RATIO_BITS = 16, MIN_PROGRESS = LEVEL_ONE / 50 };

typedef struct { uint32_t distance; int32_t ratio; } match;

static NOINLINE int64_t interpolate_line(int64_t x0, int32_t y0, int64_t x1, int32_t y1, int64_t x)
{
    return x1 > x0 ? y0 + divide((y1 - y0) * (x - x0), x1 - x0) : y0;
}

/* A curve's polyline at a place, searching on from knot `*i`. */
static int32_t interpolate(const int16_t *xs, const int16_t *ys, int *i, int32_t x)
{
    while (xs[*i] < x)
        ++*i;
    int32_t run = xs[*i] - xs[*i - 1];
    return ys[*i - 1] + (run ? ((ys[*i] - ys[*i - 1]) * (x - xs[*i - 1]) + run / 2) / run : 0);
}

/* ticks × factor / 2^bits, rounded, and no more than MAX_TICKS. The factor is not negative. */
static NOINLINE int64_t scale_ticks(int64_t ticks, int32_t factor, int bits)
{
    int64_t high = (ticks >> 30) * factor, low = shift((ticks & (BIT(30) - 1)) * factor, bits);
    return high >= BIT(30 + bits) ? MAX_TICKS : min64((high << (30 - bits)) + low, MAX_TICKS);
}

/* Whether a first point at this age is where the unit began: early in its life, or early and too high for wear. */
static int is_start(int64_t age, int64_t hi, int64_t lived, int64_t shortest)
{
    return age <= bl_quotient(shortest, 10) && (age * 10 <= lived || 2 * age < divide(shortest, BL_ONE) * hi);
}

/* The unit's progress from where it began, monotone and evenly spaced in time. Returns its last level. */
static NOINLINE int32_t own_curve(const bl_monitor *m, int64_t shortest, int16_t target[SAMPLES])
{
    const bl_trigger *t = m->trigger;
    int64_t lived = m->state->age - t->since, point[2] = {m->state->age, m->index};
    int count = bl_points_before(t, m->state->age), coarse = max32(0, bl_bit_length((uint64_t)lived) - 40);
    if (count)
        bl_point(t, 0, point);
    int seen_new = is_start(point[0] - t->since, point[1], lived, shortest), filled = 0;
    int32_t base = seen_new ? (int32_t)point[1] : 0, level = 0;
    int64_t time = 0;
    for (int i = seen_new; i <= count && base < BL_ONE; i++) {
        point[0] = m->state->age, point[1] = m->index;
        if (i < count)
            bl_point(t, i, point);
        int64_t then = (point[0] - t->since) >> coarse, x;
        int32_t reached = (int32_t)max64(level, divide((int64_t)((int32_t)point[1] - base) * LEVEL_ONE, BL_ONE - base));
        while (filled < SAMPLES && (x = divide((lived >> coarse) * filled, SAMPLES - 1)) <= then)
            target[filled++] = (int16_t)interpolate_line(time, level, then, reached, x);
        time = then, level = reached;
    }
    return lived ? level : 0;
}

static inline int32_t square(int32_t difference) { return difference * difference; }

/* Dynamic time warping: the first knot of a curve that the target's last point maps to. A diagonal counts twice.
 * Both rise, so a row needs only the knots from `start` to `end`. */
static NOINLINE int warp(const int16_t *target, const int16_t *levels, int knots)
{
    int64_t costs[MAX_KNOTS];
    int entry = 0, start = 0, passed = 0, end = 0;
    costs[0] = square(target[0] - levels[0]);
    for (int i = 1; i < SAMPLES; i++) {
        for (; end < knots - 1 && levels[end] < target[i]; end++)
            costs[end + 1] = costs[end] + square(target[i - 1] - levels[end + 1]);
        for (; passed < end && levels[passed + 1] <= target[i - 1]; passed++)
            start = levels[passed + 1] > levels[passed] ? passed + 1 : start;
        int64_t diagonal = costs[start], left = costs[start] = diagonal + square(target[i] - levels[start]);
        entry = start;
        for (int j = start + 1; j <= end; j++) {
            int64_t above = costs[j], cost = square(target[i] - levels[j]);
            int64_t best = diagonal + cost < above ? diagonal + cost : above;
            entry = best < left ? j : entry;
            costs[j] = left = (best < left ? best : left) + cost;
            diagonal = above;
        }
    }
    return entry;
}

/* Rescales one curve to the target: its squared distance, and its remaining life over the time lived. */
static match rescale(const int16_t *target, const int16_t *ages, const int16_t *levels, int knots)
{
    int knot = warp(target, levels, knots), i = max32(knot, 1);
    int32_t level = min32(max32(target[SAMPLES - 1], levels[i - 1]), levels[min32(knot + 1, knots - 1)]);
    int32_t matched = max32(1, interpolate(levels, ages, &i, level));
    match found = {0, (((TIME_ONE - matched) << RATIO_BITS) + matched / 2) / matched};
    i = 1;
    for (int k = 0; k < SAMPLES; k++) {
        int32_t difference = target[k] - interpolate(ages, levels, &i, (matched * k + (SAMPLES - 1) / 2) / (SAMPLES - 1));
        found.distance += (uint32_t)(difference * difference);
    }
    return found;
}

static int is_before(match a, match b) { return a.distance != b.distance ? a.distance < b.distance : a.ratio < b.ratio; }

/* Into an ordered list that holds no more than `room`. Returns its new length. */
static int insert(match *list, int count, int room, match found)
{
    int i = count;
    for (; i && is_before(found, list[i - 1]); i--)
        if (i < room)
            list[i] = list[i - 1];
    if (i < room)
        list[i] = found;
    return count + (count < room);
}

static int32_t quantile(const match *ordered, int count, uint32_t share)
{
    uint32_t place = share * (uint32_t)(count - 1), i = place / BL_ONE, part = place % BL_ONE;
    return ordered[i].ratio + (part ? (int32_t)divide((int64_t)(ordered[i + 1].ratio - ordered[i].ratio) * part, BL_ONE) : 0);
}

static void add_interval(const bl_monitor *m, int64_t median, int32_t level, uint32_t nearest, bl_life *life)
{
    bl_fields fields = trusted_fields(m->calibration);
    bl_calibration c = bl_read_calibration(&fields);
    int32_t band = (level * (BANDS - 1) + LEVEL_ONE / 2) / LEVEL_ONE;
    int32_t low = int32_at(&c.low, band), high = int32_at(&c.high, band);
    if (min64(divide(nearest * BIT(2 * FACTOR_BITS), (int64_t)SAMPLES * level * level), BIT(24)) > int_at(&c.usual, band))
        life->unlike = BL_ODD_SHAPE;
    if (life->unlike) {
        low = (int32_t)scale_ticks(low, low, FACTOR_BITS) * 5 / 6;
        high = (int32_t)min64(scale_ticks(high, high, FACTOR_BITS), BIT(24)) * 6 / 5;
    }
    life->middle = scale_ticks(life->middle, int32_at(&c.middle, band), FACTOR_BITS);
    life->low = min64(scale_ticks(median, low, FACTOR_BITS), life->middle);
    life->high = max64(scale_ticks(median, high, FACTOR_BITS), life->middle);
}

int bl_forecast(const bl_monitor *m, bl_life *life)
{
    if (!m->library || !m->trigger)
        return 0;
    bl_fields fields = trusted_fields(m->library);
    bl_library library = bl_read_library(&fields);
    int16_t target[SAMPLES];
    match nearest[MAX_NEAREST] = {{0, 0}};
    int64_t lived = m->state->age - m->trigger->since, shortest = MAX_TICKS, slowest = 0, fastest = MAX_TICKS;
    int count = 0, knots = (int)library.knots;
    for (int32_t i = 0; i < length(&library.lives); i++)
        shortest = min64(shortest, int_at(&library.lives, i));
    int32_t level = own_curve(m, shortest, target);
    if (level < MIN_PROGRESS)
        return 0;
    for (int32_t i = 0; i < length(&library.lives); i++) {
        const int16_t *ages = (const int16_t *)library.times.data + i * knots;
        const int16_t *levels = (const int16_t *)library.levels.data + i * knots;
        int knot = 1;
        int64_t took = scale_ticks(int_at(&library.lives, i), interpolate(levels, ages, &knot, level), 15);
        slowest = max64(slowest, took), fastest = min64(fastest, took);
        count = insert(nearest, count, (int)library.nearest, rescale(target, ages, levels, knots));
    }
    uint32_t distance = nearest[0].distance;
    for (int i = 0; i < count; i++) /* now by their ratios alone */
        insert(nearest, i, count, (match){0, nearest[i].ratio});
    life->unlike = 2 * lived > 3 * slowest || 3 * lived < 2 * fastest ? BL_ODD_PACE : BL_ALIKE;
    life->middle = scale_ticks(lived, quantile(nearest, count, library.quantile), RATIO_BITS);
    add_interval(m, scale_ticks(lived, quantile(nearest, count, BL_ONE / 2), RATIO_BITS), level, distance, life);
    return 1;
}
