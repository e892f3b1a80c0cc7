/* The operators that work by thermal cycles: the cycle sampler, and the sum that counts them. */
#include "internal.h"

enum { SLOPE_BITS = 20, MOST_READINGS = 1 << 20, COLLAPSE_BITS = 3, RECOVERY = 2 };

typedef struct { int64_t sum, count, seen, low, high, moved, base, base_count, owed, last[3]; } sensor;
typedef struct { int64_t falling, peak, trough, anchor, cycles; sensor sensors[]; } sampler;

void bl_total(bl_monitor *m, const bl_op *op)
{
    for (int32_t i = 0; i < op->results; i++) {
        int64_t product = (int64_t)m->registers[op->sources[2 * i]] * m->registers[op->sources[2 * i + 1]];
        op->state[i] = clamp(op->state[i] + product, -BIT(62), BIT(62) - 1);
        op->out[i] = keep(m, shift(op->state[i], small(op->arrays, i)));
    }
}

/* A sensor that gave nothing in the trough, or did not move with the cycle, has failed. */
static void close_cycle(sensor *s, int32_t least_range, int baseline)
{
    int64_t moved = s->high - s->low;
    int32_t owed = (int32_t)s->owed;
    if (s->count && moved >= most(least_range, s->moved >> COLLAPSE_BITS) && (baseline || s->base_count)) {
        int64_t value = divide(s->sum, s->count);
        s->moved = moved;
        if (baseline) {
            s->base += value;
            s->base_count++;
        }
        int64_t change = value - divide(s->base, s->base_count);
        s->last[0] = owed ? change : s->last[1];
        s->last[1] = owed ? change : s->last[2];
        s->last[2] = change;
        s->owed = greater(owed - 1, 0);
    } else {
        s->owed = RECOVERY;
    }
    s->seen = 0;
}

/* Returns the swing, where this sample ends a cycle. */
static int64_t sample(const bl_monitor *m, const bl_op *op, sampler *s)
{
    const bl_ints *a = op->arrays;
    int32_t gate = small(a, 0), band = small(a, 1), first_cycles = small(a, 3), temp = m->registers[op->sources[0]];
    int32_t cycles = greater((int32_t)s->cycles, 1), falling = s->falling != 0;
    int64_t swing = 0;
    if (!s->cycles)
        s->peak = temp;
    if (falling && temp > s->trough + gate) {
        for (int32_t i = 0; i < op->count - 1; i++)
            close_cycle(&s->sensors[i], small(&a[2], i), cycles <= first_cycles);
        swing = s->peak - s->trough;
        falling = 0, s->peak = temp, cycles = lesser(cycles, first_cycles) + 1;
    }
    if (!falling) {
        s->peak = most(s->peak, temp);
        if (temp < s->peak - gate)
            falling = 1, s->trough = temp, s->anchor = (int64_t)temp + band + 1;
    }
    s->falling = falling, s->cycles = cycles;
    int deeper = falling && temp < s->anchor - band; /* what was gathered was still the ramp */
    if (deeper)
        s->anchor = temp;
    s->trough = least(s->trough, temp);
    int cold = falling && temp <= s->anchor + band;
    for (int32_t i = 0; i < op->count - 1; i++) {
        sensor *own = &s->sensors[i];
        int32_t value = m->registers[op->sources[1 + i]];
        if (deeper)
            own->sum = own->count = 0;
        if (value == BL_MISSING)
            continue;
        own->low = (int32_t)own->seen ? lesser((int32_t)own->low, value) : value;
        own->high = (int32_t)own->seen ? greater((int32_t)own->high, value) : value;
        own->seen = 1;
        if (cold && own->count < MOST_READINGS) {
            own->sum += value - shift(at(&a[1], i) * (temp - at(a, 2)), SLOPE_BITS);
            own->count++;
        }
    }
    return swing;
}

void bl_sampler(bl_monitor *m, const bl_op *op)
{
    sampler *s = (sampler *)op->state;
    int64_t swing = m->registers[WEIGHT] ? sample(m, op, s) : 0;
    int32_t count = op->count - 1, *rest = op->out + 2 * count;
    for (int32_t i = 0; i < count; i++) {
        const int64_t *last = s->sensors[i].last;
        op->out[i] = keep(m, clamp(last[2], least(last[0], last[1]), most(last[0], last[1])));
        op->out[count + i] = (int32_t)s->sensors[i].owed > 0;
    }
    rest[0] = keep(m, swing);
    rest[1] = swing > 0;
    rest[2] = (int32_t)s->cycles > small(op->arrays, 3) ? BL_ONE : 0;
}
