/* Affine: weighted sums, each with a bias and a shift, and perhaps rectified (ReLU).
 * The sources come in groups of TERMS, which share out the results evenly. The rows of weights are used in turn. */
#include "dot.h"
#include "operators.h"

typedef struct { bl_ints weights, biases, shifts, settings; } affine_operands;
enum { TERMS, RECTIFY, AFFINE_SETTINGS };

static int are_valid_rows(const affine_operands *o, int32_t results, int32_t terms)
{
    int32_t rows = length(&o->biases);
    CHECK(length(&o->weights) == (int64_t)rows * terms && length(&o->shifts) == rows && results <= MAX_WORK / terms);
    CHECK(width(&o->weights) <= 4 && width(&o->biases) == 8 && width(&o->shifts) == 1);
    CHECK(bl_rows_within(&o->weights, terms, INT32_MAX));
    return bl_within(&o->biases, -BIT(61), BIT(61)) && bl_within(&o->shifts, 0, MAX_SHIFT);
}

static int is_valid_affine(const bl_op *op)
{
    const affine_operands *o = op->operands;
    CHECK(length(&o->settings) == AFFINE_SETTINGS && bl_within(&o->settings, 0, INT32_MAX));
    int32_t terms = int32_at(&o->settings, TERMS), rows = length(&o->biases);
    CHECK(terms && rows && int32_at(&o->settings, RECTIFY) <= 1);
    int32_t groups = op->count / terms;
    CHECK(groups && op->count % terms == 0 && op->results % groups == 0 && op->results % rows == 0);
    return are_valid_rows(o, op->results, terms);
}

/* Writes the results of `count` rows from `first` on, given their sums with the biases. */
static void activate(bl_monitor *m, const affine_operands *o, int32_t first, int32_t count, int rectify, const int64_t *sums, int32_t *out)
{
    const int8_t *bits = (const int8_t *)o->shifts.data + first;
    const int32_t *end = out + count;
    do {
        int64_t sum = *sums++;
        *out++ = rectify && sum < 0 ? 0 : saturate(m, shift(sum, *bits));
        bits++;
    } while (out != end);
}

static const int64_t *biases_from(const affine_operands *o, int32_t row) { return (const int64_t *)o->biases.data + row; }

/* `affine` for a network's layer, a block of rows at a time. */
static NOINLINE void affine_layer(bl_monitor *m, const bl_op *op, int32_t terms, int32_t per_group, int rectify)
{
    const affine_operands *o = op->operands;
    int64_t sums[BLOCK_ROWS];
    for (int32_t done = 0, count; done < op->results; done += count) {
        int32_t row = done % length(&o->biases);
        count = min32(min32(per_group - done % per_group, length(&o->biases) - row), BLOCK_ROWS);
        const bl_vector x = {m->registers, op->sources + done / per_group * terms, terms};
        bl_add_dots(&(bl_rows){&o->weights, row * terms, terms, count}, &x, biases_from(o, row), sums);
        activate(m, o, row, count, rectify, sums, op->out + done);
    }
}

static void affine(bl_monitor *m, const bl_op *op)
{
    const affine_operands *o = op->operands;
    int32_t terms = int32_at(&o->settings, TERMS), rectify = int32_at(&o->settings, RECTIFY);
    int32_t per_group = op->results / (op->count / terms), row = 0, *out = op->out;
    if (BL_LAYERS && suits_tuned_dots(&o->weights, per_group)) {
        affine_layer(m, op, terms, per_group, rectify);
        return;
    }
    for (const int16_t *group = op->sources; group != op->sources + op->count; group += terms)
        for (int32_t i = 0; i < per_group; i++) {
            int64_t sum = *biases_from(o, row) + dot(&o->weights, row * terms, &(bl_vector){m->registers, group, terms});
            activate(m, o, row, 1, rectify, &sum, out++);
            row = row + 1 == length(&o->biases) ? 0 : row + 1;
        }
}

#ifdef BL_BATCHES
static void affine_batch(bl_monitor *m, const bl_op *op, bl_batch *batch)
{
    const affine_operands *o = op->operands;
    int32_t terms = int32_at(&o->settings, TERMS), per_group = op->results / (op->count / terms), count = batch->count;
    int64_t floor = int32_at(&o->settings, RECTIFY) ? 0 : INT64_MIN, sums[BATCH_SIZE];
    for (int32_t result = 0; result < op->results; result++) {
        int32_t row = result % length(&o->biases), bits = int32_at(&o->shifts, row), *out = result_columns(m, op, batch)[result];
        int64_t rounded_bias = int_at(&o->biases, row) + (BIT(bits) >> 1);
        for (int i = 0; i < count; i++)
            sums[i] = rounded_bias;
        for (int32_t term = 0; term < terms; term++) {
            const int32_t *x = batch->columns[op->sources[result / per_group * terms + term]];
            int64_t weight = int_at(&o->weights, row * terms + term);
            for (int i = 0; i < count; i++)
                sums[i] += weight * x[i];
        }
        for (int i = 0; i < count; i++)
            out[i] = saturate(m, max64(sums[i] >> bits, floor));
    }
}
#endif

#ifdef BL_UNPACK
/* A network's dense layer on a 64-bit host: LANES results at a time, which the compiler turns into vector code. */
enum { LANES = 16, MAX_DENSE_TERMS = 4096, MAX_DENSE_WEIGHTS = 1 << 19 };

TARGET_AVX2 static void dense_layer(bl_monitor *m, const bl_op *op)
{
    const affine_operands *o = op->operands;
    int32_t values[op->count], places[op->count], used = 0, rectify = int32_at(&o->settings, RECTIFY);
    for (int32_t term = 0; term < op->count; term++) { /* zeros, as half of a rectified layer is, are left out */
        values[used] = m->registers[op->sources[term]];
        places[used] = term * LANES;
        used += values[used] != 0;
    }
    for (int32_t first = 0; first < op->results; first += LANES) {
        const int32_t *weights = (const int32_t *)op->scratch + first * op->count;
        int32_t count = min32(LANES, op->results - first);
        int64_t sums[LANES] = {0};
        for (int32_t j = 0; j < used; j++)
#pragma GCC unroll 1
            for (int i = 0; i < LANES; i++)
                sums[i] += (int64_t)weights[places[j] + i] * values[j];
        for (int32_t i = 0; i < count; i++)
            sums[i] += *biases_from(o, first + i);
        activate(m, o, first, count, rectify, sums, op->out + first);
    }
}

/* Transposes each LANES rows, so that the weights of one source lie together. */
static void unpack_affine(bl_op *op)
{
    const affine_operands *o = op->operands;
    int32_t terms = int32_at(&o->settings, TERMS), rows = op->results, size = (rows + LANES - 1) / LANES * LANES * terms;
    int is_dense = op->count == terms && length(&o->biases) == rows && 2 * rows >= LANES;
    if (!HAS_VECTORS || !is_dense || terms > MAX_DENSE_TERMS || size > MAX_DENSE_WEIGHTS)
        return;
    int32_t *weights = op->scratch = calloc((size_t)size, sizeof *weights);
    if (!weights)
        return;
    for (int32_t row = 0; row < rows; row++)
        for (int32_t term = 0; term < terms; term++)
            weights[(row / LANES * terms + term) * LANES + row % LANES] = int32_at(&o->weights, row * terms + term);
    op->run = dense_layer;
}
#endif

OPERATOR(bl_affine, 1, .operands = OPERANDS(affine_operands), .is_valid = is_valid_affine, .step = affine,
         .step_batch = IF_BATCHES(affine_batch), .unpack = IF_UNPACK(unpack_affine));

/* Convolution: rows of weights as above, which slide along sources that are positions x channels. The results are
 * positions x filters. The channels and the filters fall into GROUPS, and a filter reads the channels of its own. */
enum { CHANNELS, TAPS, STRIDE, DILATION, GROUPS, RECTIFIED, CONVOLUTION_SETTINGS };

static int32_t setting(const bl_op *op, int which) { return int32_at(&((const affine_operands *)op->operands)->settings, which); }

static int is_valid_convolution(const bl_op *op)
{
    const affine_operands *o = op->operands;
    CHECK(length(&o->settings) == CONVOLUTION_SETTINGS && bl_within(&o->settings, 0, INT16_MAX) && setting(op, RECTIFIED) <= 1);
    for (int which = 0; which < RECTIFIED; which++)
        CHECK(setting(op, which));
    int32_t channels = setting(op, CHANNELS), taps = setting(op, TAPS), groups = setting(op, GROUPS), filters = length(&o->biases);
    CHECK(filters && filters % groups == 0 && channels % groups == 0 && op->results % filters == 0 && op->count % channels == 0);
    CHECK((op->results / filters - 1) * setting(op, STRIDE) + (taps - 1) * setting(op, DILATION) < op->count / channels);
    return are_valid_rows(o, op->results, taps * (channels / groups));
}

static void convolution(bl_monitor *m, const bl_op *op)
{
    const affine_operands *o = op->operands;
    int32_t channels = setting(op, CHANNELS), taps = setting(op, TAPS), stride = setting(op, STRIDE), dilation = setting(op, DILATION);
    int32_t filters = length(&o->biases), each = channels / setting(op, GROUPS), per_group = filters / setting(op, GROUPS);
    int32_t rectify = setting(op, RECTIFIED), *out = op->out, terms = taps * each;
    int32_t run = each == channels && dilation == 1 ? terms : each; /* the terms whose sources lie together */
    int64_t sums[BLOCK_ROWS];
    for (int32_t start = 0; out != op->out + op->results; start += stride)
        for (int32_t filter = 0, count; filter < filters; filter += count, out += count) {
            const int16_t *first = op->sources + start * channels + filter / per_group * each;
            count = min32(per_group - filter % per_group, BLOCK_ROWS);
            for (int32_t tap = 0; tap * run < terms; tap++) {
                const bl_rows rows = {&o->weights, filter * terms + tap * run, terms, count};
                const bl_vector x = {m->registers, first + tap * dilation * channels, run};
                bl_add_dots(&rows, &x, tap ? sums : biases_from(o, filter), sums);
            }
            activate(m, o, filter, count, rectify, sums, out);
        }
}

OPERATOR(bl_convolution, 22, .operands = OPERANDS(affine_operands), .is_valid = is_valid_convolution, .step = convolution);

/* Max pool: the largest of each run of sources. The runs are of equal length, one for each result. */
static int is_valid_max_pool(const bl_op *op) { return op->count && op->count % op->results == 0; }

static void max_pool(bl_monitor *m, const bl_op *op)
{
    const int16_t *source = op->sources;
    for (int32_t result = 0, run = op->count / op->results; result < op->results; result++) {
        op->out[result] = INT32_MIN;
        for (int32_t i = 0; i < run; i++)
            op->out[result] = max32(op->out[result], m->registers[*source++]);
    }
}

OPERATOR(bl_max_pool, 23, .is_valid = is_valid_max_pool, .step = max_pool);
