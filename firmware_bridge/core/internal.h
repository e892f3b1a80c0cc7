/* What the loader, the monitor, the trigger and the forecaster share. */
#ifndef BOARDLIFE_INTERNAL_H
#define BOARDLIFE_INTERNAL_H

#include "operators.h"

#define NEVER (-1) /* in place of an age */

enum { WATCHED = -2 };                               /* the hold of a channel that only an alarm reads */
enum { OPTIONAL = -1 };                              /* that of one whose gaps the program is told of */
enum { SILENT_SAMPLES = 5 };                         /* the fewest unusable samples that raise BL_SENSOR */
enum { FAULT = 2, COOLING_ALARM = 5, THROTTLING_ALARM }; /* an output's roles */
enum { LEVEL_ONE = 10000, TIME_ONE = 32767, FACTOR_BITS = 12, BANDS = 11, MAX_KNOTS = 64, MAX_NEAREST = 16 }; /* of a library */

/* Runs the bundle's self-test inputs, compares the registers' CRCs with its outputs, and resets the monitor. */
bl_status bl_self_test(bl_monitor *m);

/* Takes the index at an age, and returns why a forecast is due, if one is. */
bl_cause bl_trigger_update(bl_trigger *t, int32_t step, int64_t age, int32_t hi);

enum { AGE, INDEX, RISE = BL_ONE / 32 }; /* a point's words; and a new high that is kept however soon it comes */
void bl_add_point(bl_trigger *t, int64_t age, int32_t hi);

static inline int looks_repaired(int32_t level, int32_t hi) { return hi <= level - BL_ONE * 15 / 100 && hi <= level - level * 3 / 10; }

static inline void add_to_history(bl_trigger *t, int64_t age, int32_t hi)
{
    int count = (int)t->points;
    if (UNLIKELY(!count || ((age - t->history[count - 1][AGE] >= t->spacing || hi >= (int32_t)t->peak + RISE) && age > t->latest)))
        bl_add_point(t, age, hi);
    t->latest = age;
    t->sum += hi;
    t->count++;
}

/* The history's points before the present, of which there are `bl_points_before`. */
int bl_points_before(const bl_trigger *t, int64_t age);
void bl_point(const bl_trigger *t, int i, int64_t point[2]);

#endif
