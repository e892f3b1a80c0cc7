/* The operators that sum damage by Miner's rule: over rainflow cycles, and over time. */
#include "operators.h"

enum { LOG_BITS = 20, EXPONENT_BITS = 16, POWER_BITS = 29, OCTAVE_BITS = 4, FINE_BITS = 30, MAX_DEPTH = 64 };
#define MAX_DAMAGE (BIT(61) - 1)
#define FINE (BIT(FINE_BITS) - 1)

/* A table of logarithms or powers over one octave. */
static int is_octave(const bl_ints *values, int32_t low, int32_t high)
{
    return length(values) == BIT(OCTAVE_BITS) + 1 && bl_within(values, low, high);
}

static int32_t log_of(const bl_ints *logs, uint32_t value)
{
    int exponent = bl_bit_length(value) - 1;
    uint32_t fraction = (value << (31 - exponent) >> 7) - (1u << 24);
    return (exponent << LOG_BITS) + (int32_t)bl_interpolate(logs, fraction, 24 - OCTAVE_BITS);
}

static uint32_t mantissa_of(const bl_ints *powers, int32_t log)
{
    return (uint32_t)bl_interpolate(powers, log & ((1 << LOG_BITS) - 1), LOG_BITS - OCTAVE_BITS);
}

/* A sum of damage takes two registers. */
static void split_damage(int32_t *out, int64_t sum)
{
    out[0] = (int32_t)(sum >> FINE_BITS);
    out[1] = (int32_t)(sum & FINE);
}

/* Rainflow: counts the source's cycles as a stream (ASTM E1049, section 5.4.4), and sums their damage.
 * Results: the damage, in two registers; and how often the residue has overflowed. */
typedef struct { bl_ints settings, exponents, peak_curve, logs, powers; } rainflow_operands;
enum { GATE, DEPTH, MIN_DWELL, MAX_DWELL, CURVE_BITS, RAINFLOW_SETTINGS };
enum { RANGE_EXPONENT, DWELL_EXPONENT, EXPONENTS };

/* The residue's last point is the running extreme. `depth` values are followed by their dwells, and by `damages`. */
typedef struct {
    int64_t points, direction;            /* 1 while rising, -1 while falling */
    int64_t anchor, dwell;                /* where the signal has settled, and the time spent within the gate of that */
    int64_t earlier_dwell, earlier_level; /* a longer stay on the way to the extreme, and where it was */
    int64_t overflows, values[];
} counter;
typedef struct { int64_t closed, total; } damages; /* of closed cycles; the most that it has been with the residue's */

static int32_t setting(const bl_op *op, int which) { return int32_at(&((const rainflow_operands *)op->operands)->settings, which); }

static uint32_t range(int64_t a, int64_t b) { return (uint32_t)abs64(a - b); }

static int is_valid_rainflow(const bl_op *op)
{
    const rainflow_operands *o = op->operands;
    CHECK(op->count == 1 && op->results == 3 && length(&o->settings) == RAINFLOW_SETTINGS && bl_within(&o->settings, 0, INT32_MAX));
    CHECK(setting(op, DEPTH) >= 4 && setting(op, DEPTH) <= MAX_DEPTH);
    CHECK(setting(op, MIN_DWELL) > 0 && setting(op, MIN_DWELL) <= setting(op, MAX_DWELL));
    CHECK(length(&o->exponents) == EXPONENTS && bl_within(&o->exponents, 0, 16 << EXPONENT_BITS));
    CHECK(bl_is_curve(&o->peak_curve, setting(op, CURVE_BITS)) && is_octave(&o->logs, 0, BIT(LOG_BITS)));
    return is_octave(&o->powers, BIT(POWER_BITS), BIT(POWER_BITS + 1));
}

static int32_t rainflow_words(const bl_op *op) { return WORDS(counter) + 2 * setting(op, DEPTH) + WORDS(damages); }

/* The damage of the half cycle from the residue's point i to the next. It takes the dwell of its upper end. */
static int64_t half_cycle(const bl_op *op, const int64_t *values, const int64_t *dwells, int32_t i)
{
    const rainflow_operands *o = op->operands;
    int32_t from = (int32_t)values[i], to = (int32_t)values[i + 1];
    uint32_t dwell = (uint32_t)clamp(dwells[i + (to > from)], setting(op, MIN_DWELL), setting(op, MAX_DWELL));
    int64_t sum = int_at(&o->exponents, RANGE_EXPONENT) * log_of(&o->logs, from == to ? 1 : range(from, to));
    sum += int_at(&o->exponents, DWELL_EXPONENT) * log_of(&o->logs, dwell);
    sum = shift(sum, EXPONENT_BITS) + bl_interpolate(&o->peak_curve, max32(from, to), setting(op, CURVE_BITS));
    int32_t log = (int32_t)clamp(sum, -1, 53 << LOG_BITS);
    return log < 0 ? 0 : (int64_t)mantissa_of(&o->powers, log) << POWER_BITS >> (2 * POWER_BITS - (log >> LOG_BITS));
}

static void add_point(counter *c, int32_t x)
{
    c->values[c->points++] = c->anchor = c->earlier_level = x;
    c->dwell = c->earlier_dwell = 0;
}

/* The signal has gone beyond the running extreme. */
static void extend(counter *c, uint32_t gate, int32_t x, int32_t dt)
{
    c->values[c->points - 1] = x;
    if ((x > c->anchor) != (c->direction > 0) || range(x, c->anchor) <= gate) {
        c->dwell += dt;
        return;
    }
    /* The stay at the anchor was only on the way. It replaces an earlier one that is shorter, or now too far behind. */
    if (c->dwell > c->earlier_dwell || range(x, c->earlier_level) > range(x, c->values[c->points - 2]) / 2) {
        c->earlier_dwell = c->dwell;
        c->earlier_level = c->anchor;
    }
    c->anchor = x;
    c->dwell = 0;
}

/* The signal has turned back by more than the gate. A full residue gives up its two smallest half cycles, whose damage
 * is returned. */
static int64_t reverse(const bl_op *op, counter *c, int64_t *dwells, int32_t x)
{
    int32_t top = (int32_t)c->points - 1;
    int64_t damage = 0;
    dwells[top] = max64(c->dwell, c->earlier_dwell);
    c->direction = x > c->values[top] ? 1 : -1;
    if (c->points == setting(op, DEPTH)) {
        damage = half_cycle(op, c->values, dwells, top - 2) + half_cycle(op, c->values, dwells, top - 1);
        c->points -= 2;
        c->overflows++;
    }
    add_point(c, x);
    return damage;
}

/* Closes the cycles that the running extreme x has passed, and returns their damage. */
static int64_t close_cycles(const bl_op *op, counter *c, int64_t *dwells, int32_t x)
{
    int64_t *values = c->values, closed = 0;
    while (c->points >= 3) {
        int32_t start = (int32_t)c->points - 3;
        int64_t from = values[start], to = values[start + 1], dwell = dwells[start] + dwells[start + 1];
        if (c->direction > 0 ? x < from : x > from)
            break;
        int64_t damage = half_cycle(op, values, dwells, start);
        if (start == 0) { /* a range from the first point counts as half a cycle */
            closed += damage;
            values[0] = to;
            dwells[0] = dwells[1];
            c->points = 2;
        } else { /* a whole cycle, whose dwell passes to the point in whose half of the range it lay */
            int64_t before = values[start - 1];
            closed += 2 * damage;
            c->points -= 2;
            if (start >= 2 && range(from, before) <= range(before, values[start - 2]) / 2) {
                dwells[start - 1] += dwell;
            } else if (range(x, to) <= range(x, before) / 2) {
                c->earlier_dwell += dwell;
                c->earlier_level = from;
            }
        }
        values[c->points - 1] = x;
    }
    return closed;
}

/* Takes one sample, and returns the damage of the cycles that it closes. */
static int64_t count_sample(const bl_op *op, counter *c, int64_t *dwells, int32_t x, int32_t dt)
{
    if (!c->points) {
        add_point(c, x);
        return 0;
    }
    int64_t extreme = c->values[c->points - 1];
    uint32_t gate = (uint32_t)setting(op, GATE);
    if ((x - extreme) * c->direction > 0) {
        extend(c, gate, x, dt);
        return close_cycles(op, c, dwells, x);
    }
    if (range(x, extreme) > gate) {
        int64_t overflowed = reverse(op, c, dwells, x);
        return overflowed + close_cycles(op, c, dwells, x);
    }
    c->dwell += dt;
    return 0;
}

#ifdef BL_UNPACK
/* Most of the residue is as it was at the last move, so a host remembers the damage of each half cycle. */
typedef struct { int64_t known, from, to, dwell, damage; } cached_half_cycle;

static void unpack_rainflow(bl_op *op) { op->scratch = calloc(MAX_DEPTH, sizeof(cached_half_cycle)); }

static int64_t open_half_cycle(const bl_op *op, const int64_t *values, const int64_t *dwells, int32_t i)
{
    if (!op->scratch)
        return half_cycle(op, values, dwells, i);
    cached_half_cycle *cached = (cached_half_cycle *)op->scratch + i;
    int64_t from = values[i], to = values[i + 1], dwell = dwells[i + (to > from)];
    if (!cached->known || cached->from != from || cached->to != to || cached->dwell != dwell)
        *cached = (cached_half_cycle){1, from, to, dwell, half_cycle(op, values, dwells, i)};
    return cached->damage;
}
#else
#define open_half_cycle half_cycle
#endif

/* The damage of the half cycles that are still open. */
static int64_t residue_damage(const bl_op *op, const counter *c, int64_t *dwells)
{
    int32_t top = (int32_t)c->points - 1;
    int64_t damage = 0, saved = dwells[top];
    dwells[top] = max64(c->dwell, c->earlier_dwell);
    for (int32_t i = 0; i < top; i++)
        damage += open_half_cycle(op, c->values, dwells, i);
    dwells[top] = saved;
    return damage;
}

static void rainflow(bl_monitor *m, const bl_op *op)
{
    counter *c = (counter *)op->state;
    int32_t depth = setting(op, DEPTH);
    int64_t *dwells = c->values + depth, extreme = c->points ? c->values[c->points - 1] : 0;
    damages *sum = (damages *)(dwells + depth);
    sum->closed = min64(sum->closed + count_sample(op, c, dwells, m->registers[op->sources[0]], m->registers[DT]), MAX_DAMAGE);
    if (extreme != c->values[c->points - 1])
        sum->total = min64(max64(sum->total, sum->closed + residue_damage(op, c, dwells)), MAX_DAMAGE);
    split_damage(op->out, sum->total);
    op->out[2] = (int32_t)min64(c->overflows, FINE);
}

#ifdef BL_BATCHES
/* A reading that stays within the gate, short of the running extreme, only adds to the dwell. */
static void rainflow_batch(bl_monitor *m, const bl_op *op, bl_batch *batch)
{
    counter *c = (counter *)op->state;
    const int32_t *x = batch->columns[op->sources[0]];
    bl_column *out = result_columns(m, op, batch);
    int64_t gate = setting(op, GATE), low = 1, high = 0;
    for (int i = 0; i < batch->count; i++) {
        if (x[i] >= low && x[i] <= high) {
            c->dwell += m->registers[DT];
        } else {
            m->registers[op->sources[0]] = x[i];
            rainflow(m, op);
            low = c->values[c->points - 1] - (c->direction < 0 ? 0 : gate);
            high = c->values[c->points - 1] + (c->direction > 0 ? 0 : gate);
        }
        for (int j = 0; j < 3; j++)
            out[j][i] = op->out[j];
    }
}
#endif

OPERATOR(bl_rainflow, 12, .operands = OPERANDS(rainflow_operands), .is_valid = is_valid_rainflow,
         .state_words = rainflow_words, .step = rainflow, .unpack = IF_UNPACK(unpack_rainflow),
         .step_batch = IF_BATCHES(rainflow_batch));

/* Exposure: each source is the logarithm of a rate of damage, which is summed over time into two results. */
typedef struct { bl_ints powers; } exposure_operands;

static int is_valid_exposure(const bl_op *op)
{
    const exposure_operands *o = op->operands;
    return op->results == 2 * op->count && is_octave(&o->powers, BIT(POWER_BITS), BIT(POWER_BITS + 1));
}

static int32_t exposure_words(const bl_op *op) { return 2 * op->count; }

static void exposure(bl_monitor *m, const bl_op *op)
{
    const exposure_operands *o = op->operands;
    for (int32_t i = 0; i < op->count; i++) {
        int64_t *sum = op->state + 2 * i; /* a whole part, and 32 bits below it */
        int32_t log = m->registers[op->sources[i]], down = POWER_BITS - (log >> LOG_BITS);
        uint64_t added = (uint64_t)mantissa_of(&o->powers, log) * (uint32_t)m->registers[DT], whole = 0, fraction = 0;
        if (down <= 0 && added)
            whole = bl_bit_length(added) - down > 61 ? (uint64_t)BIT(61) : added << -down;
        if (down > 0 && down < 64)
            whole = added >> down;
        if (down > 0 && down < 96)
            fraction = (down <= 32 ? added << (32 - down) : added >> (down - 32)) & UINT32_MAX;
        sum[1] += (int64_t)fraction;
        sum[0] += (int64_t)whole + (sum[1] >> 32);
        sum[1] = sum[0] > MAX_DAMAGE ? UINT32_MAX : sum[1] & UINT32_MAX;
        sum[0] = min64(sum[0], MAX_DAMAGE);
        split_damage(op->out + 2 * i, sum[0]);
    }
}

OPERATOR(bl_exposure, 13, .operands = OPERANDS(exposure_operands), .is_valid = is_valid_exposure,
         .state_words = exposure_words, .step = exposure);
