/* The operators that guard a health index: despike and ratchet. */
#include "operators.h"

typedef struct { bl_ints settings; } guard_operands;

static int32_t guard_setting(const bl_op *op, int which) { return int32_at(&((const guard_operands *)op->operands)->settings, which); }

/* Despike: a reading near the unit's course becomes the course. Any other waits, and the course moves only as far as
 * the last three readings all agree. The results are the index, from the unit's own start if START_READINGS is not 0;
 * BL_ONE once it has settled; the number of strays; and 1 where that has just reached a power of two. */
enum { TOLERANCE, SPACING, FIRST_TOLERANCE, SETTLING, START_READINGS, DESPIKE_SETTINGS };
enum { SCATTER_READINGS = 16, SCATTERS_ALLOWED = 4, ROUGH = SCATTERS_ALLOWED + 2, MOST_START_READINGS = 255, LATEST_START = BL_ONE * 9 / 10 };
typedef struct { int64_t course, last, before_last, start, averaged, scatter, waiting, strays, has_course, unsettled; } despike_state;

static int is_valid_despike(const bl_op *op)
{
    const guard_operands *o = op->operands;
    CHECK(op->count == 1 && op->results == 4 && length(&o->settings) == DESPIKE_SETTINGS && bl_within(&o->settings, 0, INT32_MAX));
    return guard_setting(op, SPACING) > 0 && guard_setting(op, START_READINGS) <= MOST_START_READINGS;
}

static int32_t despike_words(const bl_op *op) { (void)op; return WORDS(despike_state); }

/* After a pause the unit may have moved further, though never by half its range unconfirmed. */
static int64_t allowed_distance(const bl_op *op, const despike_state *s, int32_t weight)
{
    int32_t tolerance = guard_setting(op, TOLERANCE);
    if (!s->has_course)
        return guard_setting(op, FIRST_TOLERANCE);
    int32_t paused = (int32_t)clamp(tolerance * divide(weight, guard_setting(op, SPACING)), 0, BL_ONE / 2);
    return clamp(max32(tolerance, paused) + SCATTERS_ALLOWED * s->scatter, 0, INT32_MAX);
}

static void follow_course(const bl_op *op, despike_state *s, int32_t reading, int32_t weight)
{
    int32_t last = (int32_t)s->last, before_last = (int32_t)s->before_last;
    int64_t allowed = allowed_distance(op, s, weight), distance = reading > s->course ? reading - s->course : s->course - reading;
    int64_t agreed = clamp(s->course, min32(reading, min32(last, before_last)), max32(reading, max32(last, before_last)));
    int is_starting = s->averaged < guard_setting(op, START_READINGS);
    int is_rough = s->has_course && ROUGH * s->scatter > allowed; /* then three readings must always agree */
    if (s->has_course) {
        s->scatter += divide(clamp(distance, 0, allowed) - s->scatter, SCATTER_READINGS);
        s->unsettled -= s->unsettled > 0;
    }
    if (distance <= allowed) {
        s->strays = clamp(s->strays + s->waiting, 0, INT32_MAX);
        s->course = is_rough ? agreed : reading, s->waiting = 0, s->has_course = 1;
    } else if (!s->has_course && agreed > 0 && reading < max32(last, before_last)) {
        s->waiting = 0; /* it is still running in */
    } else if (agreed != s->course) {
        s->course = agreed, s->waiting = 0, s->has_course = 1;
        if (is_starting) /* the start so far was a stray's */
            s->averaged = 0;
    } else {
        s->waiting += s->waiting < INT32_MAX;
    }
    if (!s->has_course)
        s->unsettled = guard_setting(op, SETTLING);
    else if (!s->waiting && is_starting)
        s->start += divide(s->course - s->start, (int32_t)++s->averaged);
    s->before_last = last, s->last = reading;
}

static void despike(bl_monitor *m, const bl_op *op)
{
    despike_state *s = (despike_state *)op->state;
    int64_t strays_before = s->strays;
    if (m->registers[WEIGHT])
        follow_course(op, s, m->registers[op->sources[0]], m->registers[WEIGHT]);
    int32_t origin = (int32_t)clamp(s->start, -BL_ONE * 64, LATEST_START);
    op->out[0] = saturate(m, divide((s->course - origin) * BL_ONE, BL_ONE - origin));
    op->out[1] = s->has_course && !s->unsettled ? BL_ONE : 0;
    op->out[2] = (int32_t)s->strays;
    op->out[3] = (s->strays ^ strays_before) > strays_before;
}

OPERATOR(bl_despike, 18, .operands = OPERANDS(guard_operands), .is_valid = is_valid_despike, .state_words = despike_words,
         .step = despike);

/* Ratchet: an index that falls no more than SLACK below its peak, and not at all once that has reached BL_ONE. While
 * the second source, the index's coverage, is under a half, no peak is set. */
enum { SLACK, RATCHET_SETTINGS };

static int is_valid_ratchet(const bl_op *op)
{
    const guard_operands *o = op->operands;
    return op->count == 2 && op->results == 1 && length(&o->settings) == RATCHET_SETTINGS && bl_within(&o->settings, 0, INT32_MAX);
}

static int32_t ratchet_words(const bl_op *op) { (void)op; return 1; }

static void ratchet(bl_monitor *m, const bl_op *op)
{
    int32_t index = m->registers[op->sources[0]], peak = (int32_t)op->state[0];
    if (m->registers[WEIGHT] && m->registers[op->sources[1]] >= BL_ONE / 2)
        op->state[0] = peak = max32(peak, min32(index, BL_ONE));
    op->out[0] = max32(index, peak == BL_ONE ? BL_ONE : peak - guard_setting(op, SLACK));
}

OPERATOR(bl_ratchet, 19, .operands = OPERANDS(guard_operands), .is_valid = is_valid_ratchet, .state_words = ratchet_words,
         .step = ratchet);
