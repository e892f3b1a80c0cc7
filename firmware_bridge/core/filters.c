/* The operators that remember: filter bank, window mean and running median. */
#include "internal.h"

/* 1 - exp(-dt / tau) for each section, composed from the table's entries for the bits of dt. */
APART void compose_gains(const bl_op *op, int32_t dt, int32_t *gains)
{
    for (int32_t i = 0; i < op->results; i++) {
        const int32_t *power = (const int32_t *)op->arrays[0].data + i * LAG_POWERS;
        int64_t gain = 0;
        for (int32_t bits = dt; bits; bits >>= 1, power++)
            if (bits & 1)
                gain += *power - unscaled(gain * *power);
        gains[i] = (int32_t)gain;
    }
}

APART void restart_lags(const bl_op *op, const int32_t *x)
{
    for (int32_t i = 0; i < op->results; i++)
        op->state[i] = (small(&op->arrays[2], i) ? x[op->sources[i]] : small(&op->arrays[1], i)) * BIT(LAG_BITS);
}

/* A lag never passes its drive, so neither its state nor its result can overflow. */
HOT void bl_lags(bl_monitor *m, const bl_op *op)
{
    int32_t *x = m->registers, *gain = x + op->first + 1;
    if (RARELY(gain[-1] != x[DT]))
        compose_gains(op, gain[-1] = x[DT], gain);
    if (RARELY(x[FLAGS] & RESTART))
        restart_lags(op, x);
    const int16_t *source = op->sources;
    int64_t *state = op->state;
    int32_t *out = op->out, *last = out + op->results;
    do {
        int64_t moved = *state + (int64_t)*gain * x[*source++];
        moved -= (int64_t)*gain++ * (int32_t)unscaled(*state);
        *state++ = moved;
        *out++ = (int32_t)unscaled(moved);
    } while (out != last);
}

APART void next_block(const bl_op *op)
{
    int64_t *state = op->state, *ring = state + RINGS;
    int32_t current = ((int32_t)state[CURRENT] + 1) % op->second;
    state[CURRENT] = current;
    state[FILL] = 0;
    state[WHOLE_BLOCKS] = lesser((int32_t)state[WHOLE_BLOCKS] + 1, op->second - 1);
    for (int32_t i = 0; i < op->results - 1; i++, ring += op->second + 1) {
        ring[0] -= ring[1 + current];
        ring[1 + current] = 0;
    }
}

APART void empty_window(const bl_op *op)
{
    for (int32_t i = 0; i < RINGS + (op->results - 1) * (op->second + 1); i++)
        op->state[i] = 0;
}

/* A sample of the warm-up, or one that passes the end of a block. */
APART void add_unusual(const bl_op *op, const int32_t *x)
{
    int64_t *state = op->state;
    int32_t weight = lesser(x[WEIGHT], op->first * op->second), stride = op->second + 1;
    if (x[FLAGS] & WARMING) {
        weight = state[WARMED] ? 0 : weight; /* only the first warm-up is shown, and only while it lasts */
    } else if (!state[WARMED] && weight) {
        empty_window(op);
        state[WARMED] = 1;
    }
    for (int32_t part; weight; weight -= part, state[FILL] += part) {
        if ((int32_t)state[FILL] == op->first)
            next_block(op);
        part = lesser(weight, op->first - (int32_t)state[FILL]);
        for (int32_t i = 0; i < op->results - 1; i++) {
            int64_t *ring = state + RINGS + i * stride, added = (int64_t)x[op->sources[i]] * part;
            ring[0] += added;
            ring[1 + (int32_t)state[CURRENT]] += added;
        }
    }
}

void bl_window(bl_monitor *m, const bl_op *op)
{
    const int32_t *x = m->registers;
    int64_t *state = op->state, *ring = state + RINGS;
    int32_t weight = x[WEIGHT], i = 0;
    if (RARELY(op->count == op->results && x[op->sources[op->count - 1]]))
        empty_window(op);
    if (RARELY(x[FLAGS] || !(int32_t)state[WARMED] || weight > op->first - (int32_t)state[FILL]))
        add_unusual(op, x), weight = 0;
    int32_t fill = (int32_t)state[FILL] + weight, whole = (int32_t)state[WHOLE_BLOCKS], filled = whole * op->first + fill;
    int32_t current = 1 + (int32_t)state[CURRENT], stride = op->second + 1, count = op->results - 1;
    for (state[FILL] = fill; i < count; i++, ring += stride) {
        int64_t added = (int64_t)x[op->sources[i]] * weight;
        ring[current] += added;
        op->out[i] = mean(m, ring[0] += added, filled + !filled);
    }
    op->out[i] = (int32_t)state[WARMED] * BL_ONE;
    if (whole != stride - 2) {
        int32_t span = op->first * (stride - 1);
        op->out[i] = (int32_t)bl_quotient((int64_t)filled * op->out[i] + (span >> 1), span);
    }
}

void bl_median(bl_monitor *m, const bl_op *op)
{
    int64_t *state = op->state, *ring = state + 2;
    int32_t weight = m->registers[WEIGHT];
    for (int32_t places = weight ? (int32_t)clamp(divide(weight, op->first), 1, op->second) : 0; places; places--) {
        int32_t next = (int32_t)state[0];
        ring[next] = m->registers[op->sources[0]];
        state[0] = (next + 1) % op->second;
        state[1] = lesser((int32_t)state[1] + 1, op->second);
    }
    /* The lower median is the greatest value that has no more than that many below it. */
    int32_t found = state[1] ? INT32_MIN : 0;
    for (int32_t i = 0, used = (int32_t)state[1]; i < used; i++) {
        int32_t below = 0;
        for (int32_t j = 0; j < used; j++)
            below += (int32_t)ring[j] < (int32_t)ring[i];
        if (below <= (used - 1) / 2)
            found = greater(found, (int32_t)ring[i]);
    }
    op->out[0] = found;
}
