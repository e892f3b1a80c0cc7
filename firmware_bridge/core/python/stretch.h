/* Runs a stretch of evenly spaced, unremarkable samples one operator at a time, which is some times faster than one
 * sample at a time. It serves thermal and wear monitors, and changes nothing unless all goes plainly. */
#ifndef BOARDLIFE_STRETCH_H
#define BOARDLIFE_STRETCH_H

#include "intake.h"
#include "unpacked.h"

enum { STRETCH = 256, MOST_COLUMNS = 128 };

typedef struct {
    int32_t columns[MOST_COLUMNS][STRETCH]; /* a register each */
    int64_t sums[STRETCH], before[];        /* all that the monitor kept, to go back to */
} stretch;

static int is_sum(const bl_op *op)
{
    int affine = op->run == bl_affine_high || op->run == bl_affine || op->run == sum_layer;
    return affine && length(&op->arrays[1]) == op->results;
}

static const bl_op *window_of(const bl_monitor *m) { return m->end[-1].run == bl_window ? m->end - 1 : NULL; }

/* The index is a mean of the window that comes last, or else needs no time to settle. */
static int suits_stretches(const bl_monitor *m)
{
    if (m->ops == m->end || m->register_count > MOST_COLUMNS)
        return 0;
    for (const bl_op *op = m->ops; op != m->end; op++)
        if ((op->run == bl_affine && !is_sum(op)) || (op->run == bl_window && op != m->end - 1))
            return 0;
    const bl_op *window = window_of(m);
    if (!window)
        return !m->coverage_at && m->index_at >= BL_FIRST_CHANNEL;
    ptrdiff_t index = m->registers + m->index_at - window->out;
    return index >= 0 && index < window->results - 1 && m->registers + m->coverage_at == window->out + window->results - 1;
}

/* Each of these returns whether any result would saturate. */
INLINE int sum_columns(stretch *s, const bl_op *op, int32_t (*out)[STRETCH], int count)
{
    int64_t spilled = 0, floor = op->second & RECTIFY ? 0 : INT64_MIN;
    for (int32_t row = 0; row < op->results; row++) {
        const int16_t *sources = op->sources + row / op->count * op->first;
        int bits = small(&op->arrays[2], row);
        int64_t bias = at(&op->arrays[1], row) + (BIT(bits) >> 1);
        for (int32_t j = 0; j < op->first; j += 2) { /* two terms a pass */
            int paired = j + 1 < op->first;
            const int32_t *x = s->columns[sources[j]], *y = s->columns[sources[j + paired]];
            int32_t a = small(op->arrays, row * op->first + j), b = paired ? small(op->arrays, row * op->first + j + 1) : 0;
            if (j)
                for (int i = 0; i < count; i++)
                    s->sums[i] += (int64_t)a * x[i] + (int64_t)b * y[i];
            else
                for (int i = 0; i < count; i++)
                    s->sums[i] = bias + (int64_t)a * x[i] + (int64_t)b * y[i];
        }
        if (bits == 32) {
            for (int i = 0; i < STRETCH; i++)
                out[row][i] = greater((int32_t)(s->sums[i] >> 32), floor ? INT32_MIN : 0);
            continue;
        }
        for (int i = 0; i < count; i++) {
            int64_t result = most(s->sums[i] >> bits, floor);
            spilled |= result ^ (out[row][i] = (int32_t)result);
        }
    }
    return spilled != 0;
}

VECTORS static int sum_by_vectors(stretch *s, const bl_op *op, int32_t (*out)[STRETCH], int count) { return sum_columns(s, op, out, count); }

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
        op->state[j] = x - BIT(LAG_BITS - 1), op->state[k] = y - BIT(LAG_BITS - 1);
    }
}

/* Any other operator. One with no state runs only when its sources change. */
static void run_columns(bl_monitor *m, stretch *s, const bl_op *op, int32_t (*out)[STRETCH], int count)
{
    int stateless = op->state == (op + 1 == m->end ? (int64_t *)m->trigger : op[1].state);
    for (int i = 0, end; i < count; i = end) {
        end = stateless ? count : i + 1;
        for (int32_t j = 0; j < op->count; j++) {
            const int32_t *column = s->columns[op->sources[j]];
            int same = i + 1;
            while (same < end && column[same] == column[i])
                same++;
            m->registers[op->sources[j]] = column[i], end = same;
        }
        op->run(m, op);
        for (int32_t j = 0; j < op->results; j++)
            for (int k = i; k < end; k++)
                out[j][k] = op->out[j];
    }
}

/* A reading that stays within the gate, short of the running extreme, only adds to the dwell. */
static void count_columns(bl_monitor *m, const int32_t *column, const bl_op *op, int32_t (*out)[STRETCH], int count)
{
    bl_counter *c = (bl_counter *)op->state;
    int64_t gate = small(op->arrays, 0);
    for (int i = 0; i < count;) {
        m->registers[op->sources[0]] = column[i];
        op->run(m, op);
        int64_t extreme = c->values[c->points - 1], low = extreme - (c->sign < 0 ? 0 : gate), high = extreme + (c->sign > 0 ? 0 : gate);
        int32_t whole = op->out[0], fine = op->out[1], overflows = op->out[2], first = i;
        do
            out[0][i] = whole, out[1][i] = fine, out[2][i] = overflows;
        while (++i < count && column[i] >= low && column[i] <= high);
        c->own += (int64_t)(i - first - 1) * m->registers[DT];
    }
}

/* Returns whether the window should have been emptied on the way. */
static int mean_columns(bl_monitor *m, stretch *s, const bl_op *op, int count)
{
    int32_t dt = m->registers[DT], which = (int32_t)(m->registers + m->index_at - op->out), stride = op->second + 1;
    int32_t *index = s->columns[m->index_at], *values = s->columns[op->sources[which]];
    int64_t *state = op->state, total = state[RINGS + which * stride], filled = state[WHOLE_BLOCKS] * op->first + state[FILL];
    for (int i = 0; i < count; i++)
        index[i] = (int32_t)clamp(divide(total += (int64_t)values[i] * dt, filled += dt), 0, BL_ONE);
    for (int32_t j = 0; j < op->results - 1; j++) {
        int64_t *ring = state + RINGS + j * stride, added = 0;
        for (int i = 0; i < count; i++)
            added += s->columns[op->sources[j]][i];
        ring[0] += added * dt;
        ring[1 + state[CURRENT]] += added * dt;
    }
    state[FILL] += count * dt;
    int emptied = 0;
    for (int i = 0; op->count == op->results && i < count; i++)
        emptied |= s->columns[op->sources[op->count - 1]][i];
    return emptied != 0;
}

/* Returns whether nothing saturated. */
static int run_program(bl_monitor *m, stretch *s, int count)
{
    int64_t saturations = m->state->saturations, spilled = 0;
    for (int i = 0; i < STRETCH; i++)
        s->columns[DT][i] = s->columns[WEIGHT][i] = m->registers[DT];
    for (const bl_op *op = m->ops; op != m->end; op++) {
        int32_t (*out)[STRETCH] = s->columns + (op->out - m->registers);
        if (is_sum(op))
            spilled |= HAS_VECTORS ? sum_by_vectors(s, op, out, count) : sum_columns(s, op, out, count);
        else if (op->run == bl_ratio)
            spilled |= divide_columns(s, op, *out, count);
        else if (op->run == bl_lags)
            lag_columns(s, op, m->registers + op->first + 1, out, count);
        else if (op->run == bl_window)
            spilled |= mean_columns(m, s, op, count);
        else if (op->run == recall_fatigue)
            count_columns(m, s->columns[op->sources[0]], op, out, count);
        else
            run_columns(m, s, op, out, count);
    }
    return !spilled && saturations == m->state->saturations;
}

/* How many samples may come before anything is due, or the window's present block is full. */
static int room_for_stretch(const bl_monitor *m)
{
    const bl_op *window = window_of(m);
    const bl_trigger *t = m->trigger;
    if (!m->counted || m->registers[FLAGS] || m->silence->owed || m->registers[WEIGHT] != m->registers[DT] || m->state->age >> 59)
        return 0;
    if ((window && !window->state[WARMED]) || t->low || (t->falling && t->points < 2)) /* a new floor: the next sample may well be another */
        return 0;
    int64_t until = t->due && t->level != BL_ONE && !(m->cooling_at && m->registers[m->cooling_at]) ? t->due - m->state->age - 1 : INT32_MAX;
    if (window && m->coverage < BL_ONE / 2) /* until the index has nearly settled */
        until = (BL_ONE / 2 - 2 - (int64_t)m->coverage) * window->first * window->second / BL_ONE;
    until = least(until, window ? window->first - window->state[FILL] : INT32_MAX);
    return (int)clamp(until / m->registers[DT], 0, STRETCH);
}

/* Whether an index in this range only adds to the history: no repair, no step, and no new floor or first rise from it. */
static int is_uneventful(const bl_monitor *m, int32_t lowest, int32_t highest)
{
    int32_t level = (int32_t)m->trigger->level, first = (int32_t)m->trigger->history[0][INDEX];
    if (m->trigger->falling && (lowest < first || highest > first + m->step / 2))
        return 0;
    return !looks_repaired(level, lowest) && (level == BL_ONE || highest < lesser(level + m->step, BL_ONE));
}

/* The channels' columns are filled, and each sample follows the last by the latest dt. `watched` has pairs of a register
 * and whether it is zero, which must not change. Returns whether the samples were taken. An ordinary one must come next. */
static int take_stretch(bl_monitor *m, stretch *s, int count, const int32_t *watched, ptrdiff_t pairs)
{
    int32_t dt = m->registers[DT], lowest = BL_ONE, highest = 0, sum = 0;
    int32_t *index = s->columns[m->index_at];
    memcpy(s->before, m->state, m->kept);
    int settled = m->coverage >= BL_ONE / 2 && !(m->cooling_at && m->registers[m->cooling_at]);
    int plain = run_program(m, s, count);
    for (; pairs--; watched += 2)
        for (int i = 0; i < count; i++)
            plain &= (s->columns[watched[0]][i] == 0) == watched[1];
    for (int i = 0; i < count; i++) {
        sum += index[i] = lesser(greater(index[i], 0), BL_ONE);
        lowest = lesser(lowest, index[i]), highest = greater(highest, index[i]);
    }
    if (!plain || (settled && !is_uneventful(m, lowest, highest))) {
        memcpy(m->state, s->before, m->kept);
        return 0;
    }
    bl_trigger *t = m->trigger;
    int64_t last = m->state->age + count * dt;
    if (settled && t->points && last - t->history[t->points - 1][AGE] < t->spacing && highest < t->peak + RISE)
        t->latest = last, t->sum += sum, t->count += count; /* none of them starts a point */
    else
        for (int i = 0; settled && i < count; i++)
            offer(t, m->state->age + (i + 1) * dt, index[i]);
    m->state->used_at = m->state->age = last;
    return 1;
}

#endif
