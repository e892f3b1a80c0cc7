/* Samples to a health index: gaps, the warm-up and the program. The twin of edge/engines/python_indicator.py. */
#include "internal.h"

enum { WHOLE, PARTIAL, STALE, EMPTY };
enum { STALE_FACTOR = 3, MAX_WEIGHT_PERIODS = 10, MAX_PARTS = 4096, RECOVERY_SAMPLES = 3 };

void bl_reset(bl_monitor *m)
{
    int64_t *words = (int64_t *)m->state;
    for (size_t i = 0; i < m->kept / 8; i++)
        words[i] = 0;
    for (int32_t i = 0; i < m->channels; i++)
        m->state->read_at[i] = NEVER;
    m->state->restart = RESTART;
    m->state->used_at = NEVER;
    m->index = m->coverage = m->ran = m->counted = 0;
}

void bl_step(bl_monitor *m)
{
    for (const bl_op *op = m->ops, *end = m->end; op != end; op++)
        op->run(m, op);
}

/* Loads the readings that there are, and says how much of the sample can be used. */
static int take_readings(bl_monitor *m, const int32_t *readings)
{
    bl_fields fields = trusted_fields(m->channel_fields);
    int quality = WHOLE;
    for (int32_t i = 0; i < m->channels; i++) {
        int64_t hold = bl_channel_hold(&fields), *read_at = &m->state->read_at[i];
        if (readings[i] != BL_MISSING)
            *read_at = m->state->age;
        if (readings[i] != BL_MISSING || hold < 0)
            m->registers[BL_FIRST_CHANNEL + i] = readings[i];
        else if (!hold || *read_at == NEVER || m->state->age - *read_at > hold)
            quality = max32(quality, !hold ? PARTIAL : *read_at == NEVER ? EMPTY : STALE);
    }
    return quality;
}

/* One long step is not a long silence, and one usable sample is not a recovery. */
static void note_silence(bl_monitor *m, int64_t dt, int usable)
{
    bl_silence *s = m->silence;
    s->ticks = usable ? 0 : min64(s->ticks + min64(dt, bl_quotient(m->patience - 1, SILENT_SAMPLES) + 1), m->patience);
    s->owed = s->ticks == m->patience ? RECOVERY_SAMPLES : max64(s->owed - usable, 0);
}

int bl_alarms(const bl_monitor *m)
{
    bl_fields fields = trusted_fields(m->outputs);
    int alarms = m->silence->owed ? BL_SENSOR : 0;
    for (uint32_t left = bl_u32(&fields); left; left--) {
        bl_output output = bl_read_output(&fields);
        if (m->registers[output.place])
            alarms |= (output.role == COOLING_ALARM) * BL_COOLING | (output.role == THROTTLING_ALARM) * BL_THROTTLING |
                      (output.role == FAULT) * BL_SENSOR;
    }
    return alarms;
}

/* Sets the first registers for any sample but an ordinary one after another. Returns whether the program is to run. */
static NOINLINE int prepare(bl_monitor *m, int64_t dt, int interrupted, const int32_t *readings)
{
    bl_state *s = m->state;
    int32_t weight = 0, *registers = m->registers;
    s->age += dt = clamp(dt, 0, MAX_TICKS - s->age);
    int quality = take_readings(m, readings), restart = (int)s->restart | (interrupted && m->warm_up);
    note_silence(m, dt, quality == WHOLE);
    s->restart = quality == EMPTY && restart;
    if (quality == EMPTY)
        return 0;
    s->warm_left = restart ? m->warm_up : clamp(s->warm_left + dt * (quality == STALE ? STALE_FACTOR : -1), 0, m->warm_up);
    /* A warm-up of one tick restarts the filters, and still charges the time of a hole. */
    dt = restart && (m->warm_up != 1 || s->used_at == NEVER) ? 0 : dt;
    if (quality == WHOLE) {
        int64_t stood = s->used_at == NEVER || restart ? 0 : min64(s->age - s->used_at, (int64_t)MAX_WEIGHT_PERIODS * m->period);
        weight = (int32_t)clamp(max64(dt, stood), 1, INT32_MAX);
        s->used_at = s->age;
    }
    registers[FLAGS] = restart | (s->warm_left ? WARMING : 0);
    registers[WEIGHT] = 0;
    registers[DT] = INT32_MAX;
    for (int part = 0; dt > INT32_MAX && part < MAX_PARTS; part++, dt -= INT32_MAX)
        bl_step(m);
    registers[DT] = (int32_t)min64(dt, INT32_MAX);
    registers[WEIGHT] = weight;
    return 1;
}

/* The usual sample follows one that counted and was neither a restart nor a warm-up, and has no gap. */
static inline int take_ordinary(bl_monitor *m, int64_t dt, const int32_t *readings)
{
    bl_state *s = m->state;
    int32_t *registers = m->registers, *channel = registers + BL_FIRST_CHANNEL;
    const int32_t *end = readings + m->channels;
    if (UNLIKELY((uint64_t)dt - 1 >= INT32_MAX || !m->counted || registers[FLAGS] || m->silence->owed || s->age >> 59))
        return 0;
    int64_t age = s->age + (int32_t)dt, *read_at = s->read_at;
    do {
        if (UNLIKELY(*readings == BL_MISSING))
            return 0;
        *channel++ = *readings++;
        *read_at++ = age;
    } while (readings != end);
    s->age = s->used_at = age;
    m->silence->ticks = 0;
    registers[DT] = registers[WEIGHT] = (int32_t)dt;
    return 1;
}

bl_cause bl_feed(bl_monitor *m, int64_t dt, int interrupted, const int32_t *readings)
{
    if (UNLIKELY(interrupted || !take_ordinary(m, dt, readings))) {
        m->ran = (uint8_t)prepare(m, dt, interrupted, readings);
        m->counted = m->ran && m->registers[WEIGHT];
        if (!m->ran)
            return BL_QUIET;
    }
    bl_step(m);
    const int32_t *registers = m->registers;
    m->index = min32(max32(registers[m->index_at], 0), BL_ONE);
    m->coverage = m->coverage_at ? registers[m->coverage_at] : m->state->used_at != NEVER ? BL_ONE : 0;
    if (!m->trigger || !m->counted || registers[FLAGS] & WARMING || m->coverage < BL_ONE / 2)
        return BL_QUIET;
    if (m->cooling_at && registers[m->cooling_at]) /* a fault is not wear */
        return BL_QUIET;
    return bl_trigger_update(m->trigger, m->step, m->state->age, m->index);
}
