/* Where floats enter: times become age, and readings registers. The twin of edge/health/clock.py and edge/health/intake.py. */
#ifndef BOARDLIFE_INTAKE_H
#define BOARDLIFE_INTAKE_H

#include <math.h>
#include <string.h>

#include "internal.h"

enum { RECENT = 7, HOLE_FACTOR = 10, OUTAGE = 10, REPORTED_EVERY = 1000 };
enum { NO_TIME, AGES, STAMPS };
enum { LINEAR, ORDER_NEAREST, ORDER_UP };

typedef struct { int64_t holes, kind, last, before_step, next, intervals[RECENT], samples, gaps; } clock_words;
typedef struct { int64_t missing, gaps, outages, strays; } channel_words;
typedef struct { double offset, gain, expected[2], clamp[2], possible[2], hold, encoding; } channel;

/* floor(value + 0.5), for a value within int64. */
static inline int64_t nearest(double value)
{
    double half_up = value + 0.5;
    int64_t whole = (int64_t)half_up;
    return whole - ((double)whole > half_up);
}

static int is_hole(int64_t interval, const int64_t *recent)
{
    int64_t known[RECENT];
    int count = 0, alike = 0;
    for (int i = 0; i < RECENT; i++) {
        int j = count;
        if (!recent[i])
            continue;
        for (count++; j && known[j - 1] > recent[i]; j--)
            known[j] = known[j - 1];
        known[j] = recent[i];
    }
    if (count < 2)
        return 0;
    int64_t usual = known[count / 2];
    for (int i = 0; i < count; i++)
        alike += usual <= 2 * known[i] && known[i] <= 2 * usual;
    return (interval - 1) / HOLE_FACTOR >= usual && 2 * alike > count;
}

/* Returns the age gained. `interrupted` becomes 1 at the start of a run, and 2 after a hole. */
static inline int64_t advance(clock_words *c, int64_t shortest_hole, int64_t age, int64_t ticks, int stamped, int *interrupted)
{
    int64_t kind = stamped ? STAMPS : AGES, dt = ticks - c->last, back = c->before_step;
    c->last = ticks;
    c->before_step = 0;
    if (UNLIKELY(kind != c->kind)) {
        c->kind = kind;
        *interrupted = 1;
        return stamped ? 0 : max64(0, ticks - age);
    }
    if (UNLIKELY(dt <= 0)) {
        c->before_step = -dt;
        return 0;
    }
    if (dt > back) /* one stray row: the clock is back on its old course */
        dt -= back;
    if (UNLIKELY(dt > shortest_hole) && is_hole(dt, c->intervals)) {
        *interrupted = 2;
        c->holes++;
    }
    c->intervals[c->next] = dt;
    c->next = c->next == RECENT - 1 ? 0 : c->next + 1;
    return *interrupted && stamped ? 0 : dt;
}

static int32_t encode(const channel *c, double reading)
{
    reading = reading < c->clamp[0] ? c->clamp[0] : reading > c->clamp[1] ? c->clamp[1] : reading;
    if (c->encoding == LINEAR)
        return (int32_t)nearest((reading - c->offset) * c->gain);
    float single = (float)reading;
    int32_t bits;
    memcpy(&bits, &single, 4);
    return (bits < 0 ? -(bits & INT32_MAX) : bits) + (c->encoding == ORDER_UP && (double)single < reading);
}

static int is_reported(int64_t count) { return count == 1 || count % REPORTED_EVERY == 0; }

/* A reading outside the expected range. Returns whether there may be something to say of it. */
static int take_out_of_range(const channel *c, channel_words *counts, double reading, int64_t since_read, int32_t *encoded)
{
    if (reading >= c->possible[0] && reading <= c->possible[1]) {
        *encoded = encode(c, reading);
        counts->missing = 0;
        return is_reported(++counts->strays);
    }
    *encoded = BL_MISSING;
    if (c->hold == WATCHED)
        return 0;
    int held = c->hold > 0 && since_read != NEVER && since_read <= (int64_t)c->hold;
    int outage = !held && ++counts->missing == OUTAGE;
    counts->outages += outage;
    return is_reported(++counts->gaps) || outage;
}

#endif
