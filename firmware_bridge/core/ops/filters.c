/* The operators that remember: filter bank, window mean, running median and row window. */
#include "operators.h"

/* Filter bank: a first-order low-pass filter (a Foster RC stage) on each source. */
typedef struct {
    bl_ints gains;   /* for each stage, 1 - exp(-dt / tau) at each dt that is a power of two */
    bl_ints starts;  /* a stage's value at a restart, */
    bl_ints follows; /* or 1 to start from its source */
} filter_bank_operands;
typedef struct { int32_t dt, gains[]; } gain_cache;
enum { GAIN_BITS = 30, GAIN_POWERS = 31 };

static int is_valid_filter_bank(const bl_op *op)
{
    const filter_bank_operands *o = op->operands;
    CHECK(op->count == op->results && length(&o->starts) == op->count && length(&o->follows) == op->count);
    CHECK(width(&o->gains) == 4 && length(&o->gains) == op->count * GAIN_POWERS && bl_within(&o->gains, 0, BIT(GAIN_BITS)));
    return is_int32(&o->starts) && bl_within(&o->follows, 0, 1);
}

static int32_t filter_bank_words(const bl_op *op) { return op->results; }
static int32_t filter_bank_scratch(const bl_op *op) { return 1 + op->results; }

static inline int32_t unscaled(int64_t value) { return (int32_t)((value + BIT(GAIN_BITS - 1)) >> GAIN_BITS); }

/* Each stage's gain, composed from the table's entries for the bits of dt. */
static const int32_t *gains_for(const bl_op *op, int32_t dt)
{
    const filter_bank_operands *o = op->operands;
    gain_cache *cache = op->scratch;
    for (int32_t i = 0; cache->dt != dt && i < op->results; i++) {
        const int32_t *power = (const int32_t *)o->gains.data + i * GAIN_POWERS;
        int64_t gain = 0;
        for (int32_t bits = dt; bits; bits >>= 1, power++)
            if (bits & 1)
                gain += *power - unscaled(gain * *power);
        cache->gains[i] = (int32_t)gain;
    }
    cache->dt = dt;
    return cache->gains;
}

/* A stage never passes its source, so neither its state nor its result can overflow. */
static inline int32_t advance_stage(int64_t *state, int32_t gain, int32_t source)
{
    *state += gain * ((int64_t)source - unscaled(*state));
    return unscaled(*state);
}

static void filter_bank(bl_monitor *m, const bl_op *op)
{
    const filter_bank_operands *o = op->operands;
    const int32_t *x = m->registers, *gains = gains_for(op, x[DT]);
    for (int32_t i = 0; i < op->results; i++) {
        int32_t source = x[op->sources[i]];
        if (UNLIKELY(x[FLAGS] & RESTART))
            op->state[i] = (int32_at(&o->follows, i) ? source : int32_at(&o->starts, i)) * BIT(GAIN_BITS);
        op->out[i] = advance_stage(&op->state[i], gains[i], source);
    }
}

#ifdef BL_BATCHES
static void filter_bank_batch(bl_monitor *m, const bl_op *op, bl_batch *batch)
{
    const int32_t *gains = gains_for(op, m->registers[DT]);
    bl_column *out = result_columns(m, op, batch);
    for (int i = 0; i < batch->count; i++)
        for (int32_t stage = 0; stage < op->results; stage++)
            out[stage][i] = advance_stage(&op->state[stage], gains[stage], batch->columns[op->sources[stage]][i]);
}
#endif

OPERATOR(bl_filter_bank, 2, .operands = OPERANDS(filter_bank_operands), .is_valid = is_valid_filter_bank,
         .state_words = filter_bank_words, .scratch_registers = filter_bank_scratch, .step = filter_bank,
         .step_batch = IF_BATCHES(filter_bank_batch));

/* Window mean: each source's mean, weighted by time, over a ring of blocks. The last result is the share of the window
 * that is filled. If there is a last source to go with it, that empties the window whenever it is not zero. */
typedef struct { bl_ints settings; } window_operands;
enum { BLOCK_TICKS, BLOCKS, WINDOW_SETTINGS };
/* `rings` has for each mean its total, and then the sum of each block. */
typedef struct { int64_t current, fill, whole_blocks, warmed, rings[]; } window_state;

static int32_t window_setting(const bl_op *op, int which) { return int32_at(&((const window_operands *)op->operands)->settings, which); }

static int is_valid_window(const bl_op *op)
{
    const window_operands *o = op->operands;
    CHECK((op->results == op->count + 1 || op->results == op->count) && op->results <= 17);
    CHECK(length(&o->settings) == WINDOW_SETTINGS && bl_within(&o->settings, 1, INT32_MAX));
    int32_t blocks = window_setting(op, BLOCKS);
    return blocks >= 2 && blocks <= 256 && window_setting(op, BLOCK_TICKS) <= INT32_MAX / blocks;
}

static int32_t window_words(const bl_op *op) { return WORDS(window_state) + (op->results - 1) * (window_setting(op, BLOCKS) + 1); }

static void empty_window(const bl_op *op)
{
    for (int32_t i = 0, words = window_words(op); i < words; i++)
        op->state[i] = 0;
}

static void next_block(const bl_op *op, window_state *s, int32_t blocks)
{
    s->current = ((int32_t)s->current + 1) % blocks;
    s->fill = 0;
    s->whole_blocks = min32((int32_t)s->whole_blocks + 1, blocks - 1);
    for (int32_t i = 0; i < op->results - 1; i++) {
        int64_t *ring = s->rings + i * (blocks + 1);
        ring[0] -= ring[1 + s->current];
        ring[1 + s->current] = 0;
    }
}

static inline void add_to_ring(window_state *s, int32_t blocks, int32_t which, int64_t added)
{
    int64_t *ring = s->rings + which * (blocks + 1);
    ring[0] += added;
    ring[1 + s->current] += added;
}

static void window(bl_monitor *m, const bl_op *op)
{
    const int32_t *x = m->registers;
    window_state *s = (window_state *)op->state;
    int32_t block_ticks = window_setting(op, BLOCK_TICKS), blocks = window_setting(op, BLOCKS), span = block_ticks * blocks;
    int32_t weight = min32(x[WEIGHT], span), means = op->results - 1;
    if (op->count > means && x[op->sources[means]])
        empty_window(op);
    if (x[FLAGS] & WARMING) {
        weight = s->warmed ? 0 : weight; /* only the first warm-up is shown, and only while it lasts */
    } else if (!s->warmed && weight) {
        empty_window(op);
        s->warmed = 1;
    }
    while (weight) {
        if (s->fill == block_ticks)
            next_block(op, s, blocks);
        int32_t part = min32(weight, block_ticks - (int32_t)s->fill);
        for (int32_t i = 0; i < means; i++)
            add_to_ring(s, blocks, i, (int64_t)x[op->sources[i]] * part);
        s->fill += part;
        weight -= part;
    }
    int32_t filled = (int32_t)s->whole_blocks * block_ticks + (int32_t)s->fill, full = (int32_t)s->warmed * BL_ONE;
    for (int32_t i = 0; i < means; i++)
        op->out[i] = saturate(m, divide(s->rings[i * (blocks + 1)], max32(filled, 1)));
    op->out[means] = s->whole_blocks == blocks - 1 ? full : (int32_t)divide((int64_t)filled * full, span);
}

#ifdef BL_BATCHES
int bl_is_window(const bl_op *op) { return op->run == window; }

int32_t bl_window_span(const bl_op *op) { return window_setting(op, BLOCK_TICKS) * window_setting(op, BLOCKS); }

int32_t bl_window_room(const bl_op *op)
{
    const window_state *s = (const window_state *)op->state;
    return s->warmed ? window_setting(op, BLOCK_TICKS) - (int32_t)s->fill : 0;
}

/* The window is the program's last operator, so of its results only the index is needed. */
static void window_batch(bl_monitor *m, const bl_op *op, bl_batch *batch)
{
    window_state *s = (window_state *)op->state;
    int32_t dt = m->registers[DT], blocks = window_setting(op, BLOCKS), means = op->results - 1, count = batch->count;
    int32_t which = (int32_t)(m->registers + m->index_at - op->out);
    int64_t total = s->rings[which * (blocks + 1)], filled = s->whole_blocks * window_setting(op, BLOCK_TICKS) + s->fill;
    for (int i = 0; i < count; i++) {
        total += (int64_t)batch->columns[op->sources[which]][i] * dt;
        filled += dt;
        batch->columns[m->index_at][i] = (int32_t)clamp(divide(total, filled), 0, BL_ONE);
    }
    for (int32_t j = 0; j < means; j++) {
        int64_t sum = 0;
        for (int i = 0; i < count; i++)
            sum += batch->columns[op->sources[j]][i];
        add_to_ring(s, blocks, j, sum * dt);
    }
    s->fill += count * dt;
    for (int i = 0; op->count > means && i < count; i++)
        batch->refused |= batch->columns[op->sources[means]][i] != 0;
}
#endif

OPERATOR(bl_window, 4, .operands = OPERANDS(window_operands), .is_valid = is_valid_window, .state_words = window_words,
         .step = window, .step_batch = IF_BATCHES(window_batch));

/* Median: the lower median of the last PLACES values. A sample takes a place for each PLACE_TICKS of its weight. */
typedef struct { bl_ints settings; } median_operands;
enum { PLACE_TICKS, PLACES, MEDIAN_SETTINGS };
typedef struct { int64_t next, used, ring[]; } median_state;

static int is_valid_median(const bl_op *op)
{
    const median_operands *o = op->operands;
    CHECK(op->count == 1 && op->results == 1 && length(&o->settings) == MEDIAN_SETTINGS);
    return bl_within(&o->settings, 1, INT32_MAX) && int32_at(&o->settings, PLACES) <= 63;
}

static int32_t median_words(const bl_op *op)
{
    const median_operands *o = op->operands;
    return WORDS(median_state) + int32_at(&o->settings, PLACES);
}

static void median(bl_monitor *m, const bl_op *op)
{
    const median_operands *o = op->operands;
    median_state *s = (median_state *)op->state;
    int32_t weight = m->registers[WEIGHT], places = int32_at(&o->settings, PLACES);
    int32_t taken = weight ? (int32_t)clamp(divide(weight, int32_at(&o->settings, PLACE_TICKS)), 1, places) : 0;
    while (taken--) {
        s->ring[s->next] = m->registers[op->sources[0]];
        s->next = ((int32_t)s->next + 1) % places;
        s->used = min32((int32_t)s->used + 1, places);
    }
    /* It is the greatest value that has no more than half of the others below it. */
    int32_t used = (int32_t)s->used, found = used ? INT32_MIN : 0;
    for (int32_t i = 0; i < used; i++) {
        int32_t below = 0;
        for (int32_t j = 0; j < used; j++)
            below += (int32_t)s->ring[j] < (int32_t)s->ring[i];
        if (below <= (used - 1) / 2)
            found = max32(found, (int32_t)s->ring[i]);
    }
    op->out[0] = found;
}

OPERATOR(bl_median, 5, .operands = OPERANDS(median_operands), .is_valid = is_valid_median, .state_words = median_words,
         .step = median);

/* Row window: the sources of the last samples that had weight, oldest first. The last result is the share of the window
 * that is filled. Until it is full, the first sample also stands in for those before it. */
typedef struct { int64_t next, used, ring[]; } row_window_state;

static int is_valid_row_window(const bl_op *op) { return op->count && op->results > 1 && (op->results - 1) % op->count == 0; }

static int32_t row_window_words(const bl_op *op) { return WORDS(row_window_state) + op->results - 1; }

static void row_window(bl_monitor *m, const bl_op *op)
{
    row_window_state *s = (row_window_state *)op->state;
    int32_t size = op->results - 1, rows = size / op->count;
    if (m->registers[WEIGHT]) {
        int32_t first = s->used ? (int32_t)s->next * op->count : 0, end = s->used ? first + op->count : size;
        for (int32_t i = first; i < end; i++)
            s->ring[i] = m->registers[op->sources[i % op->count]];
        s->next = ((int32_t)s->next + 1) % rows;
        s->used = min32((int32_t)s->used + 1, rows);
    }
    for (int32_t i = 0, at = (int32_t)s->next * op->count; i < size; i++, at = at + 1 == size ? 0 : at + 1)
        op->out[i] = (int32_t)s->ring[at];
    op->out[size] = (int32_t)divide(s->used * BL_ONE, rows);
}

OPERATOR(bl_row_window, 21, .is_valid = is_valid_row_window, .state_words = row_window_words, .step = row_window);
