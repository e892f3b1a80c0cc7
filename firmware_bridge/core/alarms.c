/* The operators that raise alarms. The twin of edge/ops/alarms.py, which gives the reasons. */
#include "internal.h"

enum { LEVEL_BITS = 16, BLOCKS = 12, DOUBT = 3, THROTTLING_DOUBT = 16, IDLE_DOUBT = 128 };

typedef struct { int64_t score, stands; } latch;
typedef struct { latch hot, cold; int64_t fill, drifts, references, allowances, level, shown_at; } cooling_state;
typedef struct { int64_t reading, held, span, total, strayed; } frozen_state;

/* One sample or block counts for at most this much of the time that changes an alarm. */
static int32_t third_of(int32_t ticks) { return (ticks - 1) / 3 + 1; }

/* Adds evidence for a change of the alarm, or against it. Returns whether the alarm has changed. */
static int weigh(latch *alarm, int64_t evidence, int32_t enough)
{
    alarm->score = most(alarm->score + least(evidence, third_of(enough)), 0);
    if (alarm->score < enough)
        return 0;
    alarm->score = 0;
    alarm->stands = !alarm->stands;
    return 1;
}

/* Judges a whole block. Returns whether it clears the alarm. */
APART int judge(const bl_op *op, cooling_state *s)
{
    const bl_ints *settings = &op->arrays[0], *bands = &op->arrays[1];
    int32_t confirm = small(settings, 0), memory = small(settings, 1);
    int64_t weight = s->fill, drift = divide(s->drifts, weight), level = shift(s->level, LEVEL_BITS);
    int64_t above_lowest = most(divide(s->references, weight) - small(settings, 2), 0);
    int32_t place = (int32_t)least(bl_quotient(above_lowest, small(settings, 3)), length(bands) - 1);
    int64_t band = at(bands, place) + divide(s->allowances, weight), against = -DOUBT * weight;
    int64_t excess = drift - (level > 0 ? level + (level >> 1) : most(level, -(small(bands, 0) / 3)));
    if (s->cold.stands)
        weigh(&s->cold, drift > -(band >> 1) ? weight : against, memory);
    else
        weigh(&s->cold, drift < -band ? weight : against, confirm);
    int over = excess > band;
    if (over)
        s->shown_at = (7 * (s->hot.stands || s->hot.score ? s->shown_at : 16 * place) + 16 * place) >> 3;
    int telling = 16 * (place + 1) >= s->shown_at;
    if (s->hot.stands)
        return weigh(&s->hot, 3 * excess > 2 * at(bands, place) ? against : weight * telling, confirm);
    if (!over)
        s->level += divide(drift * BIT(LEVEL_BITS) - s->level, most(bl_quotient(memory, weight), 1));
    weigh(&s->hot, over ? weight : against, confirm);
    return 0;
}

void bl_cooling(bl_monitor *m, const bl_op *op)
{
    enum { DRIFT, REFERENCE, ALLOWANCE, SENSOR_FROZEN };
    const int32_t *x = m->registers;
    cooling_state *s = (cooling_state *)op->state;
    int32_t confirm = op->first, cleared = 0;
    int64_t weight = lesser(x[WEIGHT], confirm);
    if (weight && !(x[FLAGS] & WARMING) && !x[op->sources[SENSOR_FROZEN]]) {
        s->fill += weight;
        s->drifts += x[op->sources[DRIFT]] * weight;
        s->references += x[op->sources[REFERENCE]] * weight;
        s->allowances += x[op->sources[ALLOWANCE]] * weight;
        if (s->fill * BLOCKS >= confirm) {
            cleared = judge(op, s);
            s->fill = s->drifts = s->references = s->allowances = 0;
        }
    }
    op->out[0] = (int32_t)s->hot.stands;
    op->out[1] = cleared;
    op->out[2] = (int32_t)s->cold.stands;
}

void bl_frozen(bl_monitor *m, const bl_op *op)
{
    const int32_t *x = m->registers;
    frozen_state *s = (frozen_state *)op->state;
    int32_t confirm = op->first, swing = op->second, reading = x[op->sources[0]], weight = x[WEIGHT];
    int64_t reference = x[op->sources[1]], longest = at(op->arrays, 2);
    if (weight && reading != s->reading) {
        *s = (frozen_state){reading, 0, 0, 0, 0};
    } else if (weight && !(x[FLAGS] & WARMING)) {
        if (s->span + weight <= INT32_MAX) {
            s->span += weight;
            s->total += reference * weight;
        }
        if (magnitude(reference * s->span - s->total) > swing * s->span)
            s->strayed = least(s->strayed + lesser(weight, third_of(confirm)), confirm);
        s->held = least(s->held + weight, longest);
    }
    op->out[0] = s->strayed >= confirm || s->held >= longest;
}

void bl_throttling(bl_monitor *m, const bl_op *op)
{
    enum { TEMP, LOAD, FREQUENCY, FLAG };
    enum { TRIP_POINT, HOT_FROM, BUSY_FROM, SLOW_UP_TO, FLAG_ABOVE };
    const int32_t *x = m->registers, *limits = op->arrays[1].data;
    latch *alarm = (latch *)op->state;
    int32_t raise_after = op->first, clear_after = op->second, weight = x[WEIGHT];
    if (weight) {
        int32_t temp = x[op->sources[TEMP]], frequency = x[op->sources[FREQUENCY]];
        int busy = x[op->sources[LOAD]] >= limits[BUSY_FROM];
        int slowed = busy && temp >= limits[HOT_FROM] && frequency != BL_MISSING && frequency <= limits[SLOW_UP_TO];
        int throttled = slowed || temp >= limits[TRIP_POINT] || x[op->sources[FLAG]] > limits[FLAG_ABOVE];
        if (alarm->stands)
            weigh(alarm, throttled ? -clear_after : busy ? weight : (weight - 1) / IDLE_DOUBT + 1, clear_after);
        else if (throttled || alarm->score)
            weigh(alarm, throttled ? weight : -((weight - 1) / THROTTLING_DOUBT + 1), raise_after);
    }
    op->out[0] = (int32_t)alarm->stands;
}
