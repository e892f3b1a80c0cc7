/* Runs a stretch of evenly spaced, unremarkable samples one operator at a time, which is some times faster than one
 * sample at a time. It serves programs shaped like a thermal monitor's, and changes nothing unless all goes plainly. */
#ifndef BOARDLIFE_STRETCH_H
#define BOARDLIFE_STRETCH_H

#include "intake.h"

enum { STRETCH = 256, MOST_COLUMNS = 128 };

typedef struct {
    int32_t columns[MOST_COLUMNS][STRETCH]; /* a register each */
    int64_t sums[STRETCH], lags[MOST_COLUMNS];
} stretch;

/* Sums, one filter bank and ratios, and last a window, one of whose means is the index. */
static int suits_stretches(const bl_monitor *m)
{
    const bl_op *last = m->end - 1;
    int banks = 0;
    if (m->ops == m->end || last->run != bl_window || m->register_count > MOST_COLUMNS)
        return 0;
    for (const bl_op *op = m->ops; op != last; op++) {
        int summed = op->run == bl_affine_high || (op->run == bl_affine32 && length(&op->arrays[1]) == op->results);
        if (!summed && op->run != bl_ratio && (op->run != bl_lags || banks++))
            return 0;
    }
    ptrdiff_t index = m->registers + m->index_at - last->out;
    return index >= 0 && index < last->count && m->registers + m->coverage_at == last->out + last->count;
}

/* Each of these returns whether any result would saturate. */
static int sum_columns(stretch *s, const bl_op *op, int32_t (*out)[STRETCH], int count)
{
    const int32_t *weight = op->arrays[0].data;
    int64_t spilled = 0, floor = op->second ? 0 : INT64_MIN;
    for (int32_t row = 0; row < op->results; row++) {
        const int16_t *sources = op->sources + row / op->count * op->first;
        int bits = small(&op->arrays[2], row);
        int64_t bias = at(&op->arrays[1], row) + (BIT(bits) >> 1);
        for (int32_t j = 0; j < op->first; j += 2, weight += j > op->first ? 1 : 2) { /* two terms a pass */
            int paired = j + 1 < op->first;
            const int32_t *x = s->columns[sources[j]], *y = s->columns[sources[j + paired]];
            int64_t a = weight[0], b = paired ? weight[1] : 0;
            if (j)
                for (int i = 0; i < count; i++)
                    s->sums[i] += a * x[i] + b * y[i];
            else
                for (int i = 0; i < count; i++)
                    s->sums[i] = bias + a * x[i] + b * y[i];
        }
        if (bits == 32) {
            for (int i = 0; i < STRETCH; i++)
                out[row][i] = greater((int32_t)(s->sums[i] >> 32), op->second ? 0 : INT32_MIN);
            continue;
        }
        for (int i = 0; i < count; i++) {
            int64_t result = most(s->sums[i] >> bits, floor);
            spilled |= result ^ (out[row][i] = (int32_t)result);
        }
    }
    return spilled != 0;
}

static int divide_columns(stretch *s, const bl_op *op, int32_t *out, int count)
{
    const int32_t *above = s->columns[op->sources[0]], *below = s->columns[op->sources[1]];
    int64_t spilled = 0, factor = BIT(op->first);
    for (int i = 0; i < count; i++) {
        int64_t result = divide(above[i] * factor, greater(below[i], op->second));
        spilled |= result ^ (out[i] = (int32_t)result);
    }
    return spilled != 0;
}

/* Two sections at a time, so that one's wait for its last state is the other's turn. */
static void lag_columns(stretch *s, const bl_op *op, const int32_t *gains, int32_t (*out)[STRETCH], int count)
{
    for (int32_t j = 0; j < op->results; j += 2) {
        int32_t k = lesser(j + 1, op->results - 1);
        const int32_t *u = s->columns[op->sources[j]], *v = s->columns[op->sources[k]];
        int64_t x = op->state[j] + BIT(LAG_BITS - 1), y = op->state[k] + BIT(LAG_BITS - 1), g = gains[j], h = gains[k];
        for (int i = 0; i < count; i++) {
            out[j][i] = (int32_t)((x += g * (u[i] - (x >> LAG_BITS))) >> LAG_BITS);
            out[k][i] = (int32_t)((y += h * (v[i] - (y >> LAG_BITS))) >> LAG_BITS);
        }
        s->lags[j] = x - BIT(LAG_BITS - 1), s->lags[k] = y - BIT(LAG_BITS - 1);
    }
}

/* How many samples the window's present block has room for, short of anything that is due. */
static int room_for_stretch(const bl_monitor *m)
{
    const bl_op *window = m->end - 1;
    const bl_trigger *t = m->trigger;
    if (!m->counted || m->registers[FLAGS] || m->registers[WEIGHT] != m->registers[DT] || m->state->age >> 59)
        return 0;
    if (!window->state[WARMED] || t->falling || t->low)
        return 0;
    int64_t until = t->due && t->level != BL_ONE ? t->due - m->state->age - 1 : INT32_MAX;
    if (m->coverage < BL_ONE / 2) /* until the index has nearly settled */
        until = (BL_ONE / 2 - 2 - (int64_t)m->coverage) * window->first * window->second / BL_ONE;
    return (int)clamp(least(window->first - window->state[FILL], until) / m->registers[DT], 0, STRETCH);
}

/* The channels' columns are filled, and each sample follows the last by the latest dt. Returns whether they were taken.
 * The registers stay as they were, so an ordinary sample must come next. */
static int take_stretch(bl_monitor *m, stretch *s, int count)
{
    const bl_op *window = m->end - 1, *bank = NULL;
    int32_t dt = m->registers[DT], level = (int32_t)m->trigger->level, lowest = INT32_MAX, highest = INT32_MIN;
    for (int i = 0; i < STRETCH; i++)
        s->columns[DT][i] = s->columns[WEIGHT][i] = dt;
    for (const bl_op *op = m->ops; op != window; op++) {
        int32_t (*out)[STRETCH] = s->columns + (op->out - m->registers);
        if (op->run == bl_lags)
            lag_columns(s, bank = op, m->registers + op->first + 1, out, count);
        else if (op->run == bl_ratio ? divide_columns(s, op, *out, count) : sum_columns(s, op, out, count))
            return 0;
    }
    int32_t which = (int32_t)(m->registers + m->index_at - window->out), stride = window->second + 1;
    int32_t *index = s->columns[m->index_at], *values = s->columns[window->sources[which]];
    int64_t *state = window->state, total = state[RINGS + which * stride];
    int64_t filled = state[WHOLE_BLOCKS] * window->first + state[FILL];
    for (int i = 0; i < count; i++) {
        index[i] = (int32_t)clamp(divide(total += (int64_t)values[i] * dt, filled += dt), 0, BL_ONE);
        lowest = lesser(lowest, index[i]), highest = greater(highest, index[i]);
    }
    int settled = m->coverage >= BL_ONE / 2;
    if (settled && (looks_repaired(level, lowest) || (level != BL_ONE && highest >= lesser(level + m->step, BL_ONE))))
        return 0;
    if (bank)
        memcpy(bank->state, s->lags, 8 * (size_t)bank->results);
    for (int32_t j = 0; j < window->count; j++) {
        int64_t *ring = state + RINGS + j * stride, added = 0;
        for (int i = 0; i < count; i++)
            added += s->columns[window->sources[j]][i];
        ring[0] += added * dt;
        ring[1 + state[CURRENT]] += added * dt;
    }
    state[FILL] += count * dt;
    for (int i = 0; settled && i < count; i++)
        offer(m->trigger, m->state->age + (i + 1) * dt, index[i]);
    m->state->used_at = m->state->age += count * dt;
    return 1;
}

#endif
