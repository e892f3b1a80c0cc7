/* LSTM and GRU: a whole layer over a window, from a state of zero. The twin of edge/ops/recurrent.py.
 * The sources are WIDTH inputs for each step. The results are the hidden states after the last few steps, and then an
 * LSTM's cell state. A row of weights belongs to one gate of one unit, and the rows run gate by gate. */
#include "operators.h"

typedef struct { bl_ints input_weights, hidden_weights, biases, shifts, sigmoid, settings; } recurrent_operands;
enum { WIDTH, UNITS, INPUT_SHIFT, RESET_AFTER, RECURRENT_SETTINGS };
enum { VALUE_BITS = 20, SUM_BITS = 15, TABLE_BITS = 12, UNITY = 1 << VALUE_BITS, MAX_STEPS = 1024, MAX_POINTS = 513 };
enum { MAX_INPUT = 1 << 22, MAX_ROW_SUM = 1 << 29, MAX_BIAS_BITS = 50, MAX_SUM_SHIFT = 40, MAX_RECALLED = 1 << 30 };
enum { INPUT_GATE, OUTPUT_GATE, FORGET_GATE, LSTM_CANDIDATE, LSTM_GATES };
enum { UPDATE_GATE, RESET_GATE, GRU_CANDIDATE, GRU_GATES };

/* The arrays are in the scratch registers. `spare` is a GRU's hidden state times its reset gate. */
typedef struct {
    const recurrent_operands *o;
    int32_t width, units, *inputs, *hidden, *next, *spare;
} layer;

static int is_valid_layer(const bl_op *op, int32_t gates, int32_t cells)
{
    const recurrent_operands *o = op->operands;
    CHECK(length(&o->settings) == RECURRENT_SETTINGS && bl_within(&o->settings, 0, INT32_MAX));
    int32_t inputs = int32_at(&o->settings, WIDTH), units = int32_at(&o->settings, UNITS);
    CHECK(inputs && units && int32_at(&o->settings, INPUT_SHIFT) <= 31 && int32_at(&o->settings, RESET_AFTER) <= 1);
    int32_t steps = op->count / inputs, kept = op->results / units - cells;
    CHECK(op->count % inputs == 0 && op->results % units == 0 && kept > 0 && kept <= steps && steps <= MAX_STEPS);
    int64_t rows = gates * units;
    CHECK(length(&o->biases) == 4 * units && length(&o->shifts) == rows);
    CHECK(length(&o->input_weights) == rows * inputs && length(&o->hidden_weights) == rows * units);
    CHECK(steps * rows * (inputs + units) <= MAX_WORK);
    CHECK(width(&o->input_weights) <= 4 && width(&o->hidden_weights) <= 4 && width(&o->biases) == 8 && width(&o->shifts) == 1);
    CHECK(bl_rows_within(&o->input_weights, inputs, MAX_ROW_SUM) && bl_rows_within(&o->hidden_weights, units, MAX_ROW_SUM));
    CHECK(bl_within(&o->biases, -BIT(MAX_BIAS_BITS), BIT(MAX_BIAS_BITS)) && bl_within(&o->shifts, 0, MAX_SUM_SHIFT));
    return length(&o->sigmoid) >= 2 && length(&o->sigmoid) <= MAX_POINTS && bl_within(&o->sigmoid, 0, UNITY);
}

static int is_valid_lstm(const bl_op *op) { return is_valid_layer(op, LSTM_GATES, 1); }
static int is_valid_gru(const bl_op *op) { return is_valid_layer(op, GRU_GATES, 0); }

static int32_t layer_scratch(const bl_op *op)
{
    const recurrent_operands *o = op->operands;
    return int32_at(&o->settings, WIDTH) + 3 * int32_at(&o->settings, UNITS);
}

/* One row of weights times a vector whose values are within ±MAX_INPUT. Nearly all of a layer's time is spent here. */
static int64_t row_dot(const bl_ints *weights, int32_t row, const int32_t *x, int32_t terms)
{
    int64_t sum = 0;
#define ADD_PRODUCTS(type) \
    for (const type *weight = (const type *)weights->data + row * terms, *end = weight + terms; weight != end; weight++) \
        sum += (int64_t)*weight * *x++
    switch (width(weights)) {
    case 4: ADD_PRODUCTS(int32_t); break;
    case 2: ADD_PRODUCTS(int16_t); break;
    default: ADD_PRODUCTS(int8_t);
    }
    return sum;
}

/* A row's products as a gate's sum, with the bias at `bias`. */
static int64_t rescale(const layer *l, int64_t products, int32_t row, int32_t bias)
{
    return shift(products + ((const int64_t *)l->o->biases.data)[bias], ((const int8_t *)l->o->shifts.data)[row]);
}

static int64_t gate_sum(const layer *l, int32_t gate, int32_t unit)
{
    int32_t row = gate * l->units + unit;
    int64_t products = row_dot(&l->o->input_weights, row, l->inputs, l->width);
    return rescale(l, products + row_dot(&l->o->hidden_weights, row, l->hidden, l->units), row, row);
}

static int64_t sigmoid_of(const layer *l, int64_t sum)
{
    int32_t middle = (length(&l->o->sigmoid) - 1) << (TABLE_BITS - 1);
    return clamp(bl_interpolate(&l->o->sigmoid, sum + middle, TABLE_BITS), 0, UNITY);
}

static int64_t tanh_of(const layer *l, int64_t sum) { return 2 * sigmoid_of(l, 2 * sum) - UNITY; }
static int64_t gate_of(const layer *l, int32_t gate, int32_t unit) { return sigmoid_of(l, gate_sum(l, gate, unit)); }

/* A cell grows by at most UNITY a step, so MAX_STEPS keeps it within int32. */
static void advance_lstm(const layer *l, int32_t *cells)
{
    for (int32_t i = 0; i < l->units; i++) {
        int64_t admitted = gate_of(l, INPUT_GATE, i) * tanh_of(l, gate_sum(l, LSTM_CANDIDATE, i));
        cells[i] = (int32_t)shift(gate_of(l, FORGET_GATE, i) * cells[i] + admitted, VALUE_BITS);
        int64_t squashed = tanh_of(l, shift(cells[i], VALUE_BITS - SUM_BITS));
        l->next[i] = (int32_t)shift(gate_of(l, OUTPUT_GATE, i) * squashed, VALUE_BITS);
    }
}

static void advance_gru(const layer *l, int32_t *cells)
{
    (void)cells;
    int32_t reset_after = int32_at(&l->o->settings, RESET_AFTER);
    for (int32_t i = 0; i < l->units; i++)
        l->spare[i] = reset_after ? l->hidden[i] : (int32_t)shift(gate_of(l, RESET_GATE, i) * l->hidden[i], VALUE_BITS);
    for (int32_t i = 0, row = GRU_CANDIDATE * l->units; i < l->units; i++, row++) {
        int64_t recalled = rescale(l, row_dot(&l->o->hidden_weights, row, l->spare, l->units), row, row + l->units);
        if (reset_after)
            recalled = shift(gate_of(l, RESET_GATE, i) * clamp(recalled, -MAX_RECALLED, MAX_RECALLED), VALUE_BITS);
        int64_t candidate = tanh_of(l, rescale(l, row_dot(&l->o->input_weights, row, l->inputs, l->width), row, row) + recalled);
        l->next[i] = (int32_t)(candidate + shift(gate_of(l, UPDATE_GATE, i) * (l->hidden[i] - candidate), VALUE_BITS));
    }
}

/* `advance` writes the next hidden state. Each unit has `cells` further results, which it updates in place. */
static void run_layer(bl_monitor *m, const bl_op *op, void (*advance)(const layer *, int32_t *), int32_t cells)
{
    const recurrent_operands *o = op->operands;
    int32_t inputs = int32_at(&o->settings, WIDTH), units = int32_at(&o->settings, UNITS);
    int32_t input_shift = int32_at(&o->settings, INPUT_SHIFT), *scratch = op->scratch, *hidden = scratch + inputs;
    int32_t kept = op->results / units - cells, *out = op->out;
    const layer l = {o, inputs, units, scratch, hidden, hidden + units, hidden + 2 * units};
    const int16_t *source = op->sources;
    for (int32_t i = 0; i < units; i++)
        hidden[i] = out[op->results - 1 - i] = 0;
    for (int32_t left = op->count / inputs; left; left--) {
        for (int32_t i = 0; i < inputs; i++)
            l.inputs[i] = (int32_t)clamp(shift(m->registers[*source++], input_shift), -MAX_INPUT, MAX_INPUT);
        advance(&l, op->out + kept * units);
        for (int32_t i = 0; i < units; i++) {
            hidden[i] = l.next[i];
            if (left <= kept)
                *out++ = hidden[i];
        }
    }
}

static void lstm(bl_monitor *m, const bl_op *op) { run_layer(m, op, advance_lstm, 1); }
static void gru(bl_monitor *m, const bl_op *op) { run_layer(m, op, advance_gru, 0); }

OPERATOR(bl_lstm, 24, .operands = OPERANDS(recurrent_operands), .is_valid = is_valid_lstm, .scratch_registers = layer_scratch,
         .step = lstm);
OPERATOR(bl_gru, 25, .operands = OPERANDS(recurrent_operands), .is_valid = is_valid_gru, .scratch_registers = layer_scratch,
         .step = gru);
