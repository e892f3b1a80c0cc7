/* LSTM and GRU: a whole layer over a window, from a state of zero. The twin of edge/ops/recurrent.py.
 * The sources are WIDTH inputs for each step. The results are the hidden states after the last few steps, and then an
 * LSTM's cell state. A row of weights belongs to one gate of one unit, and the rows run gate by gate. */
#include "dot.h"
#include "operators.h"

typedef struct { bl_ints input_weights, hidden_weights, biases, shifts, sigmoid, settings; } recurrent_operands;
enum { WIDTH, UNITS, INPUT_SHIFT, RESET_AFTER, RECURRENT_SETTINGS };
enum { VALUE_BITS = 20, SUM_BITS = 15, TABLE_BITS = 12, UNITY = 1 << VALUE_BITS, MAX_STEPS = 1024, MAX_POINTS = 513 };
enum { MAX_INPUT = 1 << 22, MAX_ROW_SUM = 1 << 29, MAX_BIAS_BITS = 50, MAX_SUM_SHIFT = 40, MAX_RECALLED = 1 << 30 };
enum { INPUT_GATE, OUTPUT_GATE, FORGET_GATE, LSTM_CANDIDATE, LSTM_GATES };
enum { UPDATE_GATE, RESET_GATE, GRU_CANDIDATE, GRU_GATES };

/* The arrays are in the scratch registers. `spare` holds the values of three gates, one after another. */
typedef struct {
    const recurrent_operands *o;
    int32_t width, units, *inputs, *hidden, *spare;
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
    return int32_at(&o->settings, WIDTH) + 4 * int32_at(&o->settings, UNITS);
}

/* Sums for the block of units from `unit` on: the biases of `bias_gate`, plus a gate's weights times each vector that
 * is not NULL. Returns how many there are. */
static int32_t gate_sums(const layer *l, int32_t gate, int32_t bias_gate, int32_t unit, const int32_t *inputs, const int32_t *hidden, int64_t *sums)
{
    const recurrent_operands *o = l->o;
    const int64_t *biases = (const int64_t *)o->biases.data + bias_gate * l->units + unit;
    int32_t row = gate * l->units + unit, count = min32(l->units - unit, BLOCK_ROWS);
    if (inputs)
        bl_add_dots(&(bl_rows){&o->input_weights, row * l->width, l->width, count}, &(bl_vector){inputs, NULL, l->width}, biases, sums);
    if (hidden)
        bl_add_dots(&(bl_rows){&o->hidden_weights, row * l->units, l->units, count}, &(bl_vector){hidden, NULL, l->units},
                    inputs ? sums : biases, sums);
    for (int32_t i = 0; i < count; i++)
        sums[i] = shift(sums[i], ((const int8_t *)o->shifts.data)[row + i]);
    return count;
}

/* `bl_interpolate` for four points or more of int32, which lowering writes. It gives the same bits in a quarter of the
 * instructions, since cells of 2^12 and values within UNITY keep all but the last products within 32 bits. */
static inline int32_t interpolate_sigmoid(const int32_t *table, int32_t points, int32_t position)
{
    enum { CELL = 1 << TABLE_BITS };
    int32_t start = max32(min32((position >> TABLE_BITS) - 1, points - 4), 0), t = position - start * CELL;
    int32_t second = (t * (t - CELL) + 1) >> 1, thrice = (int32_t)shift((int64_t)second * (t - 2 * CELL), TABLE_BITS) + 1;
    int32_t third = thrice < 0 ? ~(~thrice / 3) : thrice / 3;
    const int32_t *y = table + start;
    int64_t sum = (int64_t)(t * CELL) * (y[1] - y[0]) + (int64_t)second * (y[2] - 2 * y[1] + y[0]);
    return y[0] + (int32_t)shift(sum + (int64_t)third * (y[3] - 3 * (y[2] - y[1]) - y[0]), 2 * TABLE_BITS);
}

static int32_t sigmoid_of(const layer *l, int64_t sum)
{
    const bl_ints *table = &l->o->sigmoid;
    int32_t last = (length(table) - 1) << TABLE_BITS, position = (int32_t)clamp(sum + (last >> 1), 0, last);
    int32_t value = width(table) == 4 && length(table) >= 4 ? interpolate_sigmoid(table->data, length(table), position)
                                                            : (int32_t)bl_interpolate(table, position, TABLE_BITS);
    return min32(max32(value, 0), UNITY);
}

static int32_t tanh_of(const layer *l, int64_t sum) { return 2 * sigmoid_of(l, 2 * sum) - UNITY; }

/* Writes a gate's value for each unit. */
static NOINLINE void run_gate(const layer *l, int32_t gate, int32_t (*activation)(const layer *, int64_t), int32_t *values)
{
    int64_t sums[BLOCK_ROWS];
    for (int32_t unit = 0; unit < l->units;)
        for (int32_t i = 0, count = gate_sums(l, gate, gate, unit, l->inputs, l->hidden, sums); i < count; i++)
            values[unit++] = activation(l, sums[i]);
}

/* A cell grows by at most UNITY a step, so MAX_STEPS keeps it within int32. */
static void advance_lstm(const layer *l, int32_t *cells)
{
    int32_t *admit = l->spare, *forget = admit + l->units, *candidate = forget + l->units, *output = admit;
    run_gate(l, INPUT_GATE, sigmoid_of, admit);
    run_gate(l, FORGET_GATE, sigmoid_of, forget);
    run_gate(l, LSTM_CANDIDATE, tanh_of, candidate);
    for (int32_t i = 0; i < l->units; i++)
        cells[i] = (int32_t)shift((int64_t)forget[i] * cells[i] + (int64_t)admit[i] * candidate[i], VALUE_BITS);
    run_gate(l, OUTPUT_GATE, sigmoid_of, output);
    for (int32_t i = 0; i < l->units; i++)
        l->hidden[i] = (int32_t)shift((int64_t)output[i] * tanh_of(l, shift(cells[i], VALUE_BITS - SUM_BITS)), VALUE_BITS);
}

/* Turns the values of a GRU's reset gate into its candidates. Their hidden part has the biases after all the gates'. */
static NOINLINE void find_candidates(const layer *l, int32_t *values, int32_t *recall)
{
    int32_t reset_after = int32_at(&l->o->settings, RESET_AFTER);
    int64_t fresh[BLOCK_ROWS], recalled[BLOCK_ROWS];
    for (int32_t i = 0; i < l->units; i++)
        recall[i] = reset_after ? l->hidden[i] : (int32_t)shift((int64_t)values[i] * l->hidden[i], VALUE_BITS);
    for (int32_t unit = 0; unit < l->units;) {
        int32_t count = gate_sums(l, GRU_CANDIDATE, GRU_CANDIDATE, unit, l->inputs, NULL, fresh);
        gate_sums(l, GRU_CANDIDATE, GRU_GATES, unit, NULL, recall, recalled);
        for (int32_t i = 0; i < count; i++, unit++) {
            if (reset_after)
                recalled[i] = shift(values[unit] * clamp(recalled[i], -MAX_RECALLED, MAX_RECALLED), VALUE_BITS);
            values[unit] = tanh_of(l, fresh[i] + recalled[i]);
        }
    }
}

static void advance_gru(const layer *l, int32_t *cells)
{
    (void)cells;
    int32_t *update = l->spare, *reset = update + l->units, *candidate = reset;
    run_gate(l, UPDATE_GATE, sigmoid_of, update);
    run_gate(l, RESET_GATE, sigmoid_of, reset);
    find_candidates(l, reset, reset + l->units);
    for (int32_t i = 0; i < l->units; i++)
        l->hidden[i] = candidate[i] + (int32_t)shift((int64_t)update[i] * (l->hidden[i] - candidate[i]), VALUE_BITS);
}

/* `advance` takes the hidden state one step on. Each unit has `cells` further results, which it updates in place. */
static void run_layer(bl_monitor *m, const bl_op *op, void (*advance)(const layer *, int32_t *), int32_t cells)
{
    const recurrent_operands *o = op->operands;
    int32_t inputs = int32_at(&o->settings, WIDTH), units = int32_at(&o->settings, UNITS);
    int32_t input_shift = int32_at(&o->settings, INPUT_SHIFT), *scratch = op->scratch, *hidden = scratch + inputs;
    int32_t kept = op->results / units - cells, *out = op->out;
    const layer l = {o, inputs, units, scratch, hidden, hidden + units};
    const int16_t *source = op->sources;
    for (int32_t i = 0; i < units; i++)
        hidden[i] = out[op->results - 1 - i] = 0;
    for (int32_t left = op->count / inputs; left; left--) {
        for (int32_t i = 0; i < inputs; i++)
            l.inputs[i] = (int32_t)clamp(shift(m->registers[*source++], input_shift), -MAX_INPUT, MAX_INPUT);
        advance(&l, op->out + kept * units);
        for (int32_t i = 0; left <= kept && i < units; i++)
            *out++ = hidden[i];
    }
}

static void lstm(bl_monitor *m, const bl_op *op) { run_layer(m, op, advance_lstm, 1); }
static void gru(bl_monitor *m, const bl_op *op) { run_layer(m, op, advance_gru, 0); }

OPERATOR(bl_lstm, 24, .operands = OPERANDS(recurrent_operands), .is_valid = is_valid_lstm, .scratch_registers = layer_scratch,
         .step = lstm);
OPERATOR(bl_gru, 25, .operands = OPERANDS(recurrent_operands), .is_valid = is_valid_gru, .scratch_registers = layer_scratch,
         .step = gru);
