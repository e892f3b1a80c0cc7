/* The operators that sum damage by Miner's rule: over rainflow cycles, and over time. */
#include "internal.h"

#define MOST (BIT(61) - 1)
#define FINE (BIT(FINE_BITS) - 1)

APART uint32_t apart(int32_t a, int32_t b) { return a > b ? (uint32_t)a - (uint32_t)b : (uint32_t)b - (uint32_t)a; }

static int32_t log_of(const bl_ints *logs, uint32_t value)
{
    int exponent = bl_bit_length(value) - 1;
    uint32_t fraction = (value << (31 - exponent) >> 7) - (1u << 24);
    return (exponent << LOG_BITS) + (int32_t)bl_look_up(logs, fraction, 24 - OCTAVE_BITS);
}

static uint32_t mantissa_of(const bl_ints *powers, int32_t log)
{
    return (uint32_t)bl_look_up(powers, log & ((1 << LOG_BITS) - 1), LOG_BITS - OCTAVE_BITS);
}

/* The damage of the half cycle from the residue's point i to the next. */
int64_t bl_half_cycle(const bl_op *op, const int64_t *values, const int64_t *dwells, int32_t i)
{
    const bl_ints *a = op->arrays;
    int32_t from = (int32_t)values[i], to = (int32_t)values[i + 1];
    int64_t sum = (int64_t)op->first * log_of(&a[3], from == to ? 1 : apart(from, to));
    sum += (int64_t)op->second * log_of(&a[3], (uint32_t)clamp(dwells[i + (to > from)], at(a, 2), at(a, 3)));
    sum = shift(sum, EXPONENT_BITS) + bl_look_up(&a[2], greater(from, to), small(a, 4));
    int32_t log = (int32_t)clamp(sum, -1, 53 << LOG_BITS);
    return log < 0 ? 0 : (int64_t)mantissa_of(&a[4], log) << POWER_BITS >> (2 * POWER_BITS - (log >> LOG_BITS));
}

/* Closes the cycles that the running extreme has passed, and returns their damage. */
static int64_t close_cycles(const bl_op *op, bl_counter *c, int64_t *dwells, int32_t top, int32_t x)
{
    int64_t *values = c->values, closed = 0;
    for (values[top] = x; top >= 2; values[top] = x) {
        int32_t from = (int32_t)values[top - 2], to = (int32_t)values[top - 1];
        if ((int32_t)c->sign > 0 ? x < from : x > from)
            break;
        int64_t damage = bl_half_cycle(op, values, dwells, top - 2), time = dwells[top - 2] + dwells[top - 1];
        closed += damage;
        if (top == 2) {
            values[0] = to, dwells[0] = dwells[1], top = 1;
            continue;
        }
        closed += damage;
        top -= 2;
        int32_t before = (int32_t)values[top - 1];
        if (top >= 2 && apart(from, before) <= apart(before, (int32_t)values[top - 2]) / 2)
            dwells[top - 1] += time;
        else if (apart(x, to) <= apart(x, before) / 2)
            c->kept += time, c->level = from;
    }
    c->points = top + 1;
    return closed;
}

/* One sample of edge/ops/rainflow.py. Returns the damage of the cycles that it closes. */
static int64_t count(const bl_op *op, bl_counter *c, int32_t depth, int32_t x, int32_t dt)
{
    int64_t *values = c->values, *dwells = values + depth, closed = 0;
    int32_t top = (int32_t)c->points - 1, sign = (int32_t)c->sign, extreme = top < 0 ? x : (int32_t)values[top];
    int32_t anchor = (int32_t)c->anchor;
    uint32_t gate = (uint32_t)small(op->arrays, 0);
    int further = sign > 0 ? x > extreme : sign < 0 && x < extreme;
    if (further && (x > anchor) == (sign > 0) && apart(x, anchor) > gate) { /* what was gathered was on the way */
        if (c->own > c->kept || apart(x, (int32_t)c->level) > apart(x, (int32_t)values[top - 1]) / 2)
            c->kept = c->own, c->level = anchor;
        c->anchor = x, c->own = 0;
    } else if (top < 0 || (!further && apart(x, extreme) > gate)) {
        if (top >= 0) {
            dwells[top] = most(c->own, c->kept);
            c->sign = x > extreme ? 1 : -1;
        }
        if (top == depth - 1) { /* full: count the least two now */
            top -= 2;
            closed = bl_half_cycle(op, values, dwells, top) + bl_half_cycle(op, values, dwells, top + 1);
            c->overflows++;
        }
        top++;
        c->anchor = c->level = x, c->own = c->kept = 0;
    } else {
        c->own += dt;
        if (!further)
            return 0;
    }
    return closed + close_cycles(op, c, dwells, top, x);
}

static void give(int32_t *out, int64_t sum)
{
    out[0] = (int32_t)(sum >> FINE_BITS);
    out[1] = (int32_t)(sum & FINE);
}

void bl_fatigue_by(bl_monitor *m, const bl_op *op, bl_weigher *weigh)
{
    bl_counter *c = (bl_counter *)op->state;
    int32_t depth = small(op->arrays, 1), top = (int32_t)c->points - 1, was = top < 0 ? 0 : (int32_t)c->values[top];
    int64_t *dwells = c->values + depth, *closed = dwells + depth, *greatest = closed + 1;
    *closed = least(*closed + count(op, c, depth, m->registers[op->sources[0]], m->registers[DT]), MOST);
    top = (int32_t)c->points - 1;
    if (was != (int32_t)c->values[top]) {
        int64_t total = *closed, unused = dwells[top];
        dwells[top] = most(c->own, c->kept);
        while (top--)
            total += weigh(op, c->values, dwells, top);
        dwells[c->points - 1] = unused;
        *greatest = least(most(*greatest, total), MOST);
    }
    give(op->out, *greatest);
    op->out[2] = (int32_t)least(c->overflows, FINE);
}

void bl_fatigue(bl_monitor *m, const bl_op *op) { bl_fatigue_by(m, op, bl_half_cycle); }

void bl_exposure(bl_monitor *m, const bl_op *op)
{
    for (int32_t i = 0; i < op->count; i++) {
        int64_t *sum = op->state + 2 * i; /* a whole part, and 32 bits below it */
        int32_t log = m->registers[op->sources[i]], down = POWER_BITS - (log >> LOG_BITS);
        uint64_t added = (uint64_t)mantissa_of(op->arrays, log) * (uint32_t)m->registers[DT], whole = 0, fraction = 0;
        if (down <= 0 && added)
            whole = bl_bit_length(added) - down > 61 ? (uint64_t)BIT(61) : added << -down;
        if (down > 0 && down < 64)
            whole = added >> down;
        if (down > 0 && down < 96)
            fraction = (down <= 32 ? added << (32 - down) : added >> (down - 32)) & UINT32_MAX;
        sum[1] += (int64_t)fraction;
        sum[0] += (int64_t)whole + (sum[1] >> 32);
        sum[1] = sum[0] > MOST ? UINT32_MAX : sum[1] & UINT32_MAX;
        sum[0] = least(sum[0], MOST);
        give(op->out + 2 * i, sum[0]);
    }
}
