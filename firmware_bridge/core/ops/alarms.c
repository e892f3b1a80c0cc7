/* The operators that raise alarms. The twin of edge/ops/alarms.py, which gives the reasons. */
#include "operators.h"

enum { LEVEL_BITS = 16, BLOCKS = 12, DOUBT = 3, THROTTLING_DOUBT = 16, IDLE_DOUBT = 128 };

typedef struct { int64_t score, stands; } latch;
typedef struct { latch hot, cold; int64_t fill, drifts, references, allowances, level, shown_at; } cooling_state;
typedef struct { int64_t reading, held, span, total, strayed; } frozen_state;

/* Cooling: the mean drift of each block against the recent level and the healthy band.
 * Results: the alarm; 1 on the sample that clears it; 1 while the board is far cooler than its reference. */
typedef struct { bl_ints settings, bands; } cooling_operands;
enum { COOLING_CONFIRM, COOLING_MEMORY, LOWEST_REFERENCE, BAND_SPACING, COOLING_SETTINGS };

/* One sample or block counts for at most this much of the time that changes an alarm. */
static int32_t third_of(int32_t ticks) { return (ticks - 1) / 3 + 1; }

/* Adds evidence for a change of the alarm, or against it. Returns whether the alarm has changed. */
static int update_latch(latch *alarm, int64_t evidence, int32_t enough)
{
    alarm->score = max64(alarm->score + min64(evidence, third_of(enough)), 0);
    if (alarm->score < enough)
        return 0;
    alarm->score = 0;
    alarm->stands = !alarm->stands;
    return 1;
}

/* Judges a whole block. Returns whether it clears the alarm. */
static NOINLINE int judge_block(const bl_op *op, cooling_state *s)
{
    const cooling_operands *o = op->operands;
    const bl_ints *settings = &o->settings, *bands = &o->bands;
    int32_t confirm = int32_at(settings, COOLING_CONFIRM), memory = int32_at(settings, COOLING_MEMORY);
    int64_t weight = s->fill, drift = divide(s->drifts, weight), level = shift(s->level, LEVEL_BITS);
    int64_t above_lowest = max64(divide(s->references, weight) - int32_at(settings, LOWEST_REFERENCE), 0);
    int32_t place = (int32_t)min64(bl_quotient(above_lowest, int32_at(settings, BAND_SPACING)), length(bands) - 1);
    int64_t band = int_at(bands, place) + divide(s->allowances, weight), against = -DOUBT * weight;
    int64_t excess = drift - (level > 0 ? level + (level >> 1) : max64(level, -(int32_at(bands, 0) / 3)));
    if (s->cold.stands)
        update_latch(&s->cold, drift > -(band >> 1) ? weight : against, memory);
    else
        update_latch(&s->cold, drift < -band ? weight : against, confirm);
    int over = excess > band;
    if (over)
        s->shown_at = (7 * (s->hot.stands || s->hot.score ? s->shown_at : 16 * place) + 16 * place) >> 3;
    int telling = 16 * (place + 1) >= s->shown_at;
    if (s->hot.stands)
        return update_latch(&s->hot, 3 * excess > 2 * int_at(bands, place) ? against : weight * telling, confirm);
    if (!over)
        s->level += divide(drift * BIT(LEVEL_BITS) - s->level, max64(bl_quotient(memory, weight), 1));
    update_latch(&s->hot, over ? weight : against, confirm);
    return 0;
}

static int is_valid_cooling(const bl_op *op)
{
    const cooling_operands *o = op->operands;
    CHECK(op->count == 4 && op->results == 3 && length(&o->settings) == COOLING_SETTINGS && is_int32(&o->settings));
    CHECK(length(&o->bands) && length(&o->bands) <= 64 && bl_within(&o->bands, 1, INT32_MAX));
    CHECK(int32_at(&o->settings, COOLING_CONFIRM) > 0 && int32_at(&o->settings, COOLING_MEMORY) > 0);
    return int32_at(&o->settings, BAND_SPACING) > 0;
}

static int32_t cooling_words(const bl_op *op) { return (void)op, WORDS(cooling_state); }

static void cooling(bl_monitor *m, const bl_op *op)
{
    enum { DRIFT, REFERENCE, ALLOWANCE, SENSOR_FROZEN };
    const int32_t *x = m->registers;
    cooling_state *s = (cooling_state *)op->state;
    const cooling_operands *o = op->operands;
    int32_t confirm = int32_at(&o->settings, COOLING_CONFIRM), cleared = 0;
    int64_t weight = min32(x[WEIGHT], confirm);
    if (weight && !(x[FLAGS] & WARMING) && !x[op->sources[SENSOR_FROZEN]]) {
        s->fill += weight;
        s->drifts += x[op->sources[DRIFT]] * weight;
        s->references += x[op->sources[REFERENCE]] * weight;
        s->allowances += x[op->sources[ALLOWANCE]] * weight;
        if (s->fill * BLOCKS >= confirm) {
            cleared = judge_block(op, s);
            s->fill = s->drifts = s->references = s->allowances = 0;
        }
    }
    op->out[0] = (int32_t)s->hot.stands;
    op->out[1] = cleared;
    op->out[2] = (int32_t)s->cold.stands;
}

OPERATOR(bl_cooling, 15, .operands = OPERANDS(cooling_operands), .is_valid = is_valid_cooling,
         .state_words = cooling_words, .step = cooling);

/* Frozen sensor: 1 while a reading has not changed although its reference has strayed, or for far too long. */
typedef struct { bl_ints settings; } frozen_operands;
enum { FROZEN_CONFIRM, FROZEN_SWING, LONGEST_HOLD, FROZEN_SETTINGS };

static int is_valid_frozen(const bl_op *op)
{
    const frozen_operands *o = op->operands;
    CHECK(op->count == 2 && op->results == 1 && length(&o->settings) == FROZEN_SETTINGS && bl_within(&o->settings, 1, MAX_TICKS));
    return int_at(&o->settings, FROZEN_CONFIRM) <= INT32_MAX && int_at(&o->settings, FROZEN_SWING) <= INT32_MAX;
}

static int32_t frozen_words(const bl_op *op) { return (void)op, WORDS(frozen_state); }

static void frozen(bl_monitor *m, const bl_op *op)
{
    const int32_t *x = m->registers;
    frozen_state *s = (frozen_state *)op->state;
    const frozen_operands *o = op->operands;
    enum { READING, REFERENCE };
    int32_t confirm = int32_at(&o->settings, FROZEN_CONFIRM), swing = int32_at(&o->settings, FROZEN_SWING);
    int32_t reading = x[op->sources[READING]], weight = x[WEIGHT];
    int64_t reference = x[op->sources[REFERENCE]], longest = int_at(&o->settings, LONGEST_HOLD);
    if (weight && reading != s->reading) {
        *s = (frozen_state){reading, 0, 0, 0, 0};
    } else if (weight && !(x[FLAGS] & WARMING)) {
        if (s->span + weight <= INT32_MAX) {
            s->span += weight;
            s->total += reference * weight;
        }
        if (abs64(reference * s->span - s->total) > swing * s->span)
            s->strayed = min64(s->strayed + min32(weight, third_of(confirm)), confirm);
        s->held = min64(s->held + weight, longest);
    }
    op->out[0] = s->strayed >= confirm || s->held >= longest;
}

OPERATOR(bl_frozen, 16, .operands = OPERANDS(frozen_operands), .is_valid = is_valid_frozen,
         .state_words = frozen_words, .step = frozen);

/* Throttling: 1 while the chip says that it throttles, sits at its trip point, or is hot, busy and slow. */
typedef struct { bl_ints times, limits; } throttling_operands;
enum { RAISE_AFTER, CLEAR_AFTER, TIMES };
enum { TRIP_POINT, HOT_FROM, BUSY_FROM, SLOW_UP_TO, FLAG_ABOVE, LIMITS };

static int is_valid_throttling(const bl_op *op)
{
    const throttling_operands *o = op->operands;
    CHECK(op->count == 4 && op->results == 1 && length(&o->times) == TIMES && bl_within(&o->times, 1, INT32_MAX));
    return length(&o->limits) == LIMITS && width(&o->limits) == 4;
}

static int32_t throttling_words(const bl_op *op) { return (void)op, WORDS(latch); }

static void throttling(bl_monitor *m, const bl_op *op)
{
    enum { TEMP, LOAD, FREQUENCY, FLAG };
    const throttling_operands *o = op->operands;
    const int32_t *x = m->registers, *limits = o->limits.data;
    latch *alarm = (latch *)op->state;
    int32_t raise_after = int32_at(&o->times, RAISE_AFTER), clear_after = int32_at(&o->times, CLEAR_AFTER), weight = x[WEIGHT];
    if (weight) {
        int32_t temp = x[op->sources[TEMP]], frequency = x[op->sources[FREQUENCY]];
        int busy = x[op->sources[LOAD]] >= limits[BUSY_FROM];
        int slowed = busy && temp >= limits[HOT_FROM] && frequency != BL_MISSING && frequency <= limits[SLOW_UP_TO];
        int throttled = slowed || temp >= limits[TRIP_POINT] || x[op->sources[FLAG]] > limits[FLAG_ABOVE];
        if (alarm->stands)
            update_latch(alarm, throttled ? -clear_after : busy ? weight : (weight - 1) / IDLE_DOUBT + 1, clear_after);
        else if (throttled || alarm->score)
            update_latch(alarm, throttled ? weight : -((weight - 1) / THROTTLING_DOUBT + 1), raise_after);
    }
    op->out[0] = (int32_t)alarm->stands;
}

OPERATOR(bl_throttling, 17, .operands = OPERANDS(throttling_operands), .is_valid = is_valid_throttling,
         .state_words = throttling_words, .step = throttling);
