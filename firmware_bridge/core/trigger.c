/* Decides when a forecast is due, and keeps the index's history. The twin of edge/forecast/trigger.py and history.py. */
#include "internal.h"

enum { REPAIR_SAMPLES = 3 };

void bl_point(const bl_trigger *t, int i, int64_t point[2])
{
    int open = i == t->points - 1;
    point[AGE] = open ? (t->history[i][AGE] + t->latest) >> 1 : t->history[i][AGE];
    point[INDEX] = open ? bl_quotient(t->sum, t->count) : t->history[i][INDEX];
}

int bl_points_before(const bl_trigger *t, int64_t age)
{
    int count = (int)t->points;
    return count - (count && (t->history[count - 1][AGE] + t->latest) >> 1 >= age);
}

void bl_add_point(bl_trigger *t, int64_t age, int32_t hi)
{
    int count = (int)t->points;
    if (count)
        bl_point(t, count - 1, t->history[count - 1]);
    if (count == BL_POINTS) {
        for (int word = 0; word < 2; word++) {
            for (int i = 1; i < BL_POINTS / 2; i++)
                t->history[i][word] = (t->history[2 * i - 1][word] + t->history[2 * i][word]) >> 1;
            t->history[BL_POINTS / 2][word] = t->history[BL_POINTS - 1][word];
            for (int i = BL_POINTS / 2 + 1; i < BL_POINTS; i++)
                t->history[i][word] = 0;
        }
        count = BL_POINTS / 2 + 1;
        t->spacing = bl_quotient(age - t->history[0][AGE], BL_POINTS / 2);
    }
    t->history[count][AGE] = age;
    t->history[count][INDEX] = hi;
    t->points = count + 1;
    t->peak = max32((int32_t)t->peak, hi);
    t->sum = t->count = 0;
}

static void begin(bl_trigger *t, int32_t step, int64_t age, int32_t hi)
{
    int64_t *words = (int64_t *)t;
    for (size_t i = 0; i < sizeof *t / 8; i++)
        words[i] = 0;
    add_to_history(t, age, hi);
    t->level = hi - hi % step;
    t->since = age;
    t->falling = 1;
}

bl_cause bl_trigger_update(bl_trigger *t, int32_t step, int64_t age, int32_t hi)
{
    int32_t level = (int32_t)t->level;
    if (UNLIKELY(looks_repaired(level, hi))) {
        if (++t->low < REPAIR_SAMPLES)
            return BL_QUIET;
        begin(t, step, age, hi);
        return BL_REPAIRED;
    }
    t->low = 0;
    if (UNLIKELY(t->falling)) {
        if (hi < (int32_t)t->history[0][INDEX])
            begin(t, step, age, hi);
        else if (hi > (int32_t)t->history[0][INDEX] + step / 2)
            t->falling = 0;
    }
    add_to_history(t, age, hi);
    if (level == BL_ONE)
        return BL_QUIET;
    if (UNLIKELY(hi >= level + step || hi == BL_ONE)) {
        t->level = hi == BL_ONE ? BL_ONE : hi - hi % step;
        return hi == BL_ONE ? BL_END : BL_STEP;
    }
    return t->due > 0 && t->due <= age ? BL_DUE : BL_QUIET;
}

void bl_expect(bl_monitor *m, const bl_life *life)
{
    bl_trigger *t = m->trigger;
    if (!t)
        return;
    int64_t lived = m->state->age - t->since;
    int32_t level = (int32_t)t->level;
    int64_t wait = lived >> 4;
    if (life) {
        int64_t ahead = bl_quotient(life->middle, (BL_ONE - level) / m->step + 1);
        wait = min64(life->middle, 2 * max64(ahead, bl_quotient(lived, max32(level / m->step, 1))));
    }
    t->due = level ? m->state->age + max64(max64(wait, lived >> 7), 1) : 0;
}
