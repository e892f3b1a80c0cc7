/* Runs a batch of evenly spaced, uneventful samples one operator at a time, which is several times faster than one
 * sample at a time. A batch in which anything happens is undone, and left to be taken sample by sample. */
#ifndef BOARDLIFE_BATCH_H
#define BOARDLIFE_BATCH_H

#include "intake.h"

static const bl_op *window_of(const bl_monitor *m) { return bl_is_window(m->end - 1) ? m->end - 1 : NULL; }

/* The index is a mean of the window that comes last, or else needs no time to settle. */
static int suits_batches(const bl_monitor *m)
{
    if (m->ops == m->end || m->register_count > BATCH_REGISTERS)
        return 0;
    for (const bl_op *op = m->ops; op != m->end - 1; op++)
        if (bl_is_window(op))
            return 0;
    const bl_op *window = window_of(m);
    if (!window)
        return !m->coverage_at && m->index_at >= BL_FIRST_CHANNEL;
    ptrdiff_t index = m->registers + m->index_at - window->out;
    return index >= 0 && index < window->results - 1 && m->registers + m->coverage_at == window->out + window->results - 1;
}

/* For an operator with no `step_batch`. One with no state runs only when its sources change. */
static void step_each_sample(bl_monitor *m, const bl_op *op, bl_batch *batch)
{
    bl_column *out = result_columns(m, op, batch);
    for (int i = 0, end; i < batch->count; i = end) {
        end = op->kind->state_words ? i + 1 : batch->count;
        for (int32_t j = 0; j < op->count; j++) {
            const int32_t *column = batch->columns[op->sources[j]];
            int same = i + 1;
            while (same < end && column[same] == column[i])
                same++;
            m->registers[op->sources[j]] = column[i];
            end = same;
        }
        op->run(m, op);
        for (int32_t j = 0; j < op->results; j++)
            for (int k = i; k < end; k++)
                out[j][k] = op->out[j];
    }
}

/* Returns whether the results stand: nothing saturated, and no operator refused the batch. */
static int run_program(bl_monitor *m, bl_batch *batch, int count)
{
    int64_t saturations = m->state->saturations;
    batch->count = count;
    batch->refused = 0;
    for (int i = 0; i < count; i++)
        batch->columns[DT][i] = batch->columns[WEIGHT][i] = m->registers[DT];
    for (const bl_op *op = m->ops; op != m->end; op++)
        (op->kind->step_batch ? op->kind->step_batch : step_each_sample)(m, op, batch);
    return !batch->refused && saturations == m->state->saturations;
}

/* How many samples may come before anything is due, or the window's present block is full. */
static int room_for_batch(const bl_monitor *m)
{
    const bl_op *window = window_of(m);
    const bl_trigger *t = m->trigger;
    if (!m->counted || m->registers[FLAGS] || m->silence->owed || m->registers[WEIGHT] != m->registers[DT] || m->state->age >> 59)
        return 0;
    if (t->low || (t->falling && t->points < 2)) /* a new floor: the next sample may well be another */
        return 0;
    int64_t until = t->due && t->level != BL_ONE && !(m->cooling_at && m->registers[m->cooling_at]) ? t->due - m->state->age - 1 : INT32_MAX;
    if (window && m->coverage < BL_ONE / 2) /* until the index has nearly settled */
        until = (BL_ONE / 2 - 2 - (int64_t)m->coverage) * bl_window_span(window) / BL_ONE;
    until = min64(until, window ? bl_window_room(window) : INT32_MAX);
    return (int)clamp(until / m->registers[DT], 0, BATCH_SIZE);
}

/* Whether an index in this range only adds to the history: no repair, no step, and no new floor or first rise from it. */
static int is_uneventful(const bl_monitor *m, int32_t lowest, int32_t highest)
{
    int32_t level = (int32_t)m->trigger->level, first = (int32_t)m->trigger->history[0][INDEX];
    if (m->trigger->falling && (lowest < first || highest > first + m->step / 2))
        return 0;
    return !looks_repaired(level, lowest) && (level == BL_ONE || highest < min32(level + m->step, BL_ONE));
}

/* The channels' columns are filled, and each sample follows the last by the latest dt. `watched` has pairs of a register
 * and whether it is zero, which must not change. Returns whether the samples were taken. An ordinary one must come next. */
static int take_batch(bl_monitor *m, bl_batch *batch, int count, const int32_t *watched, ptrdiff_t pairs)
{
    int32_t dt = m->registers[DT], lowest = BL_ONE, highest = 0, sum = 0;
    int32_t *index = batch->columns[m->index_at];
    memcpy(batch->before, m->state, m->kept);
    int settled = m->coverage >= BL_ONE / 2 && !(m->cooling_at && m->registers[m->cooling_at]);
    int plain = run_program(m, batch, count);
    for (; pairs--; watched += 2)
        for (int i = 0; i < count; i++)
            plain &= (batch->columns[watched[0]][i] == 0) == watched[1];
    for (int i = 0; i < count; i++) {
        sum += index[i] = min32(max32(index[i], 0), BL_ONE);
        lowest = min32(lowest, index[i]), highest = max32(highest, index[i]);
    }
    if (!plain || (settled && !is_uneventful(m, lowest, highest))) {
        memcpy(m->state, batch->before, m->kept);
        return 0;
    }
    bl_trigger *t = m->trigger;
    int64_t last = m->state->age + count * dt;
    if (settled && t->points && last - t->history[t->points - 1][AGE] < t->spacing && highest < t->peak + RISE)
        t->latest = last, t->sum += sum, t->count += count; /* none of them starts a point */
    else
        for (int i = 0; settled && i < count; i++)
            add_to_history(t, m->state->age + (i + 1) * dt, index[i]);
    m->state->used_at = m->state->age = last;
    return 1;
}

#endif
