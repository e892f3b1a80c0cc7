/* The sensor screen: standardises many sensors, finds those that have failed, and stands in for them.
 * Sources: each reading, then each healthy reading, then each gain. Results: each score, then whether each has failed. */
#include "operators.h"

enum { GAIN_BITS = 24, SUBSTITUTE_BITS = 12, MAX_SENSORS = 256, CONFIRM = 3 };

typedef struct { bl_ints lows, highs, max_held, substitutes, period; } screen_operands;
typedef struct { int64_t reading, held, strikes, failed, score; } screened_sensor;

static int is_valid_screen(const bl_op *op)
{
    const screen_operands *o = op->operands;
    int32_t count = length(&o->lows);
    CHECK(count <= MAX_SENSORS && op->count == 3 * count && op->results == 2 * count && length(&o->period) == 1);
    CHECK(length(&o->highs) == count && length(&o->max_held) == count && length(&o->substitutes) == count * count);
    CHECK(bl_within(&o->lows, INT32_MIN, 0) && bl_within(&o->highs, 0, INT32_MAX));
    CHECK(bl_within(&o->max_held, 1, INT32_MAX) && bl_within(&o->period, 1, INT32_MAX));
    return bl_within(&o->substitutes, -BIT(20), BIT(20));
}

static int32_t screen_words(const bl_op *op) { return op->results / 2 * WORDS(screened_sensor); }

/* Returns whether sensor i's reading is good. */
static int take(const bl_monitor *m, const bl_op *op, int32_t i, screened_sensor *s)
{
    const screen_operands *o = op->operands;
    int32_t count = op->results / 2, reading = m->registers[op->sources[i]];
    int64_t change = (int64_t)reading - m->registers[op->sources[count + i]], max_held = int_at(&o->max_held, i);
    int64_t score = shift(change * m->registers[op->sources[2 * count + i]], GAIN_BITS);
    if (reading != BL_MISSING) {
        int64_t ticks = min64(m->registers[WEIGHT], int_at(&o->period, 0));
        s->held = reading == s->reading ? min64((int32_t)s->held + ticks, max_held) : 0;
        s->reading = reading;
    }
    int good = reading != BL_MISSING && int_at(&o->lows, i) <= score && score <= int_at(&o->highs, i) && s->held < max_held;
    if (good)
        s->score = score;
    s->strikes = clamp((int64_t)(int32_t)s->strikes + (good ? -1 : 1), 0, CONFIRM);
    if (s->strikes == 0 || s->strikes == CONFIRM)
        s->failed = s->strikes == CONFIRM;
    return good;
}

static void screen(bl_monitor *m, const bl_op *op)
{
    const screen_operands *o = op->operands;
    screened_sensor *sensors = (screened_sensor *)op->state;
    int32_t count = op->results / 2, bad_count = 0;
    int32_t *bad = op->out + count; /* until the flags take its place */
    for (int32_t i = 0; i < count; i++) {
        bad[i] = m->registers[WEIGHT] && !take(m, op, i, &sensors[i]);
        bad_count += bad[i];
    }
    for (int32_t i = 0; i < count; i++) {
        if (bad[i] && 2 * bad_count <= count) {
            int64_t total = 0;
            for (int32_t j = 0; j < count; j++)
                total += int_at(&o->substitutes, i * count + j) * (int32_t)sensors[j].score;
            sensors[i].score = clamp(shift(total, SUBSTITUTE_BITS), int_at(&o->lows, i), int_at(&o->highs, i));
        }
        op->out[i] = (int32_t)sensors[i].score;
        op->out[count + i] = sensors[i].failed != 0;
    }
}

OPERATOR(bl_screen, 20, .operands = OPERANDS(screen_operands), .is_valid = is_valid_screen, .state_words = screen_words,
         .step = screen);
