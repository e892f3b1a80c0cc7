/* The operators that work by thermal cycles: the cycle sampler, and the sum that counts them. */
#include "operators.h"

enum { SLOPE_BITS = 20, MAX_READINGS = 1 << 20, COLLAPSE_BITS = 3, RECOVERY = 2 };

/* Total: for each pair of sources, the running sum of their product, shifted. */
typedef struct { bl_ints shifts; } total_operands;

static int is_valid_total(const bl_op *op)
{
    const total_operands *o = op->operands;
    return op->count == 2 * op->results && length(&o->shifts) == op->results && bl_within(&o->shifts, 0, MAX_SHIFT);
}

static int32_t total_words(const bl_op *op) { return op->results; }

static void total(bl_monitor *m, const bl_op *op)
{
    const total_operands *o = op->operands;
    for (int32_t i = 0; i < op->results; i++) {
        int64_t product = (int64_t)m->registers[op->sources[2 * i]] * m->registers[op->sources[2 * i + 1]];
        op->state[i] = clamp(op->state[i] + product, -BIT(62), BIT(62) - 1);
        op->out[i] = saturate(m, shift(op->state[i], int32_at(&o->shifts, i)));
    }
}

OPERATOR(bl_total, 11, .operands = OPERANDS(total_operands), .is_valid = is_valid_total, .state_words = total_words,
         .step = total);

/* Cycle sampler: reads each sensor in the cold dwell of each cycle. Sources: the temperature, then the sensors.
 * Results: each sensor's change; whether each has failed; the swing of a cycle that ends now; 1 if one does; and
 * BL_ONE once the baseline is set. */
typedef struct { bl_ints settings, slopes, min_ranges; } sampler_operands;
enum { GATE, BAND, REFERENCE_TEMP, BASELINE_CYCLES, SAMPLER_SETTINGS };
typedef struct { int64_t sum, count, seen, low, high, moved, base, base_count, owed, last[3]; } sensor_state;
typedef struct { int64_t falling, peak, trough, anchor, cycles; sensor_state sensors[]; } sampler_state;

static int is_valid_sampler(const bl_op *op)
{
    const sampler_operands *o = op->operands;
    int32_t sensors = op->count - 1;
    CHECK(length(&o->slopes) == sensors && length(&o->min_ranges) == sensors && op->results == 2 * sensors + 3);
    CHECK(length(&o->settings) == SAMPLER_SETTINGS && is_int32(&o->settings));
    CHECK(int32_at(&o->settings, GATE) >= 0 && int32_at(&o->settings, BAND) >= 0);
    CHECK(int32_at(&o->settings, BASELINE_CYCLES) > 0 && int32_at(&o->settings, BASELINE_CYCLES) <= 64);
    return bl_within(&o->slopes, -BIT(28), BIT(28)) && bl_within(&o->min_ranges, 0, INT32_MAX);
}

static int32_t sampler_words(const bl_op *op) { return WORDS(sampler_state) + (op->count - 1) * WORDS(sensor_state); }

/* A sensor that gave nothing in the trough, or did not move with the cycle, has failed. */
static void close_cycle(sensor_state *s, int32_t min_range, int baseline)
{
    int64_t moved = s->high - s->low;
    int32_t owed = (int32_t)s->owed;
    if (s->count && moved >= max64(min_range, s->moved >> COLLAPSE_BITS) && (baseline || s->base_count)) {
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
        s->owed = max32(owed - 1, 0);
    } else {
        s->owed = RECOVERY;
    }
    s->seen = 0;
}

/* Returns the swing, where this sample ends a cycle. */
static int64_t sample(const bl_monitor *m, const bl_op *op, sampler_state *s)
{
    const sampler_operands *o = op->operands;
    int32_t gate = int32_at(&o->settings, GATE), band = int32_at(&o->settings, BAND);
    int32_t first_cycles = int32_at(&o->settings, BASELINE_CYCLES), temp = m->registers[op->sources[0]];
    int32_t cycles = max32((int32_t)s->cycles, 1), falling = s->falling != 0;
    int64_t swing = 0;
    if (!s->cycles)
        s->peak = temp;
    if (falling && temp > s->trough + gate) {
        for (int32_t i = 0; i < op->count - 1; i++)
            close_cycle(&s->sensors[i], int32_at(&o->min_ranges, i), cycles <= first_cycles);
        swing = s->peak - s->trough;
        falling = 0, s->peak = temp, cycles = min32(cycles, first_cycles) + 1;
    }
    if (!falling) {
        s->peak = max64(s->peak, temp);
        if (temp < s->peak - gate)
            falling = 1, s->trough = temp, s->anchor = (int64_t)temp + band + 1;
    }
    s->falling = falling, s->cycles = cycles;
    int deeper = falling && temp < s->anchor - band; /* what was gathered was still the ramp */
    if (deeper)
        s->anchor = temp;
    s->trough = min64(s->trough, temp);
    int cold = falling && temp <= s->anchor + band;
    for (int32_t i = 0; i < op->count - 1; i++) {
        sensor_state *own = &s->sensors[i];
        int32_t value = m->registers[op->sources[1 + i]];
        if (deeper)
            own->sum = own->count = 0;
        if (value == BL_MISSING)
            continue;
        own->low = (int32_t)own->seen ? min32((int32_t)own->low, value) : value;
        own->high = (int32_t)own->seen ? max32((int32_t)own->high, value) : value;
        own->seen = 1;
        if (cold && own->count < MAX_READINGS) {
            own->sum += value - shift(int_at(&o->slopes, i) * (temp - int_at(&o->settings, REFERENCE_TEMP)), SLOPE_BITS);
            own->count++;
        }
    }
    return swing;
}

static void sampler(bl_monitor *m, const bl_op *op)
{
    const sampler_operands *o = op->operands;
    sampler_state *s = (sampler_state *)op->state;
    int64_t swing = m->registers[WEIGHT] ? sample(m, op, s) : 0;
    int32_t count = op->count - 1, *rest = op->out + 2 * count;
    for (int32_t i = 0; i < count; i++) {
        const int64_t *last = s->sensors[i].last;
        op->out[i] = saturate(m, clamp(last[2], min64(last[0], last[1]), max64(last[0], last[1])));
        op->out[count + i] = (int32_t)s->sensors[i].owed > 0;
    }
    rest[0] = saturate(m, swing);
    rest[1] = swing > 0;
    rest[2] = (int32_t)s->cycles > int32_at(&o->settings, BASELINE_CYCLES) ? BL_ONE : 0;
}

OPERATOR(bl_sampler, 10, .operands = OPERANDS(sampler_operands), .is_valid = is_valid_sampler,
         .state_words = sampler_words, .step = sampler);
