/* The operators that interpolate: tables of one or more axes, and kernel sums. */
#include "operators.h"

enum { CELL_BITS = 24, MAX_AXES = 8, MAX_DIMENSIONS = 1024 };

/* The first of the four nearest points on an axis, how many there are, and the coefficients of Newton's formula. */
typedef struct { int32_t start, points, first, second, third; } place;

static place locate(int64_t position, int32_t size, int bits)
{
    int32_t inside = (int32_t)clamp(position, 0, (size - 1) << bits);
    int32_t start = max32(min32((inside >> bits) - 1, size - 4), 0);
    int32_t t = (inside - (start << bits)) << (CELL_BITS - bits);
    int32_t second = (int32_t)shift((int64_t)t * (t - (1 << CELL_BITS)), CELL_BITS + 1);
    int32_t thrice = (int32_t)shift((int64_t)second * (t - (2 << CELL_BITS)), CELL_BITS) + 1;
    int32_t third = thrice < 0 ? ~(~thrice / 3) : thrice / 3;
    return (place){start, size < 4 ? size : 4, t, size > 2 ? second : 0, size > 3 ? third : 0};
}

static int64_t newton(const int64_t y[4], const place *p)
{
    int64_t sum = p->first * (y[1] - y[0]) + p->second * (y[2] - 2 * y[1] + y[0]);
    return y[0] + shift(sum + p->third * (y[3] - 3 * (y[2] - y[1]) - y[0]), CELL_BITS);
}

static int64_t along_last_axis(const bl_ints *values, int32_t first, const place *p)
{
    int64_t y[4] = {0, 0, 0, 0};
    for (int32_t i = 0; i < p->points; i++)
        y[i] = int_at(values, first + p->start + i);
    return newton(y, p);
}

int64_t bl_interpolate(const bl_ints *values, int64_t position, int bits)
{
    place p = locate(position, length(values), bits);
#ifndef __OPTIMIZE_SIZE__
    if (width(values) == 4 && p.points == 4) {
        const int32_t *y = (const int32_t *)values->data + p.start;
        return newton((int64_t[]){y[0], y[1], y[2], y[3]}, &p);
    }
#endif
    return along_last_axis(values, 0, &p);
}

static int is_axis(int32_t size, int32_t bits)
{
    return size >= 2 && bits >= 0 && bits <= CELL_BITS && size - 1 <= INT32_MAX >> bits;
}

int bl_is_curve(const bl_ints *values, int32_t bits)
{
    return is_axis(length(values), bits) && bl_within(values, -BIT(30), BIT(30));
}

/* Table: cubic interpolation in a grid. Each result has a source for each axis, whose cells are 2^bits wide. */
typedef struct { bl_ints values, sizes, bits; } table_operands;

static int is_valid_table(const bl_op *op)
{
    const table_operands *o = op->operands;
    int32_t axes = length(&o->sizes), points = 1, largest = 1 << (axes == 1 ? 30 : 24);
    CHECK(axes && axes <= MAX_AXES && length(&o->bits) == axes && op->count == op->results * axes);
    CHECK(is_int32(&o->sizes) && is_int32(&o->bits));
    for (int32_t i = 0; i < axes; i++) {
        int32_t size = int32_at(&o->sizes, i);
        CHECK(is_axis(size, int32_at(&o->bits, i)) && size <= length(&o->values) / points);
        points *= size;
    }
    CHECK(points == length(&o->values) && bl_within(&o->values, -largest, largest));
    return op->results <= MAX_WORK >> 2 * axes;
}

/* Counts through the corners as an odometer does, reducing each axis as its points come together. */
static int64_t reduce(const bl_ints *values, const int32_t *sizes, const place *places, int32_t last)
{
    int64_t gathered[MAX_AXES - 1][4] = {{0}};
    int32_t corner[MAX_AXES - 1] = {0};
    for (;;) {
        int32_t index = 0, axis;
        for (axis = 0; axis < last; axis++)
            index = (index + places[axis].start + corner[axis]) * sizes[axis + 1];
        int64_t value = along_last_axis(values, index, &places[last]);
        while (axis--) {
            gathered[axis][corner[axis]] = value;
            if (++corner[axis] < places[axis].points)
                break;
            corner[axis] = 0;
            value = newton(gathered[axis], &places[axis]);
        }
        if (axis < 0)
            return value;
    }
}

static NOINLINE void grid(bl_monitor *m, const bl_op *op)
{
    const table_operands *o = op->operands;
    int32_t axes = length(&o->sizes), sizes[MAX_AXES];
    place places[MAX_AXES];
    for (int32_t i = 0; i < op->results; i++) {
        for (int32_t axis = 0; axis < axes; axis++) {
            sizes[axis] = int32_at(&o->sizes, axis);
            places[axis] = locate(m->registers[op->sources[i * axes + axis]], sizes[axis], int32_at(&o->bits, axis));
        }
        op->out[i] = saturate(m, reduce(&o->values, sizes, places, axes - 1));
    }
}

static void table(bl_monitor *m, const bl_op *op)
{
    const table_operands *o = op->operands;
    if (length(&o->sizes) > 1) {
        grid(m, op);
        return;
    }
    for (int32_t i = 0; i < op->results; i++)
        op->out[i] = saturate(m, bl_interpolate(&o->values, m->registers[op->sources[i]], int32_at(&o->bits, 0)));
}

OPERATOR(bl_table, 7, .operands = OPERANDS(table_operands), .is_valid = is_valid_table, .step = table);

/* Kernel sum: each result is a weighted sum of a tabulated function of the squared distance to each of its centres. */
typedef struct { bl_ints centres, weights, curve, settings; } kernel_operands;
enum { CENTRE_SHIFT, DISTANCE_SHIFT, CURVE_BITS, RESULT_SHIFT, KERNEL_SETTINGS };

static int is_valid_kernel(const bl_op *op)
{
    const kernel_operands *o = op->operands;
    int32_t centres = length(&o->weights);
    int64_t largest = 0;
    CHECK(length(&o->settings) == KERNEL_SETTINGS && bl_within(&o->settings, 0, MAX_SHIFT));
    CHECK(int32_at(&o->settings, CENTRE_SHIFT) <= 30 && bl_is_curve(&o->curve, int32_at(&o->settings, CURVE_BITS)));
    CHECK(op->count && op->count <= MAX_DIMENSIONS && length(&o->centres) == (int64_t)centres * op->count);
    CHECK(centres % op->results == 0 && is_int32(&o->centres));
    for (int32_t i = 0; i < length(&o->curve); i++)
        largest = max64(largest, abs64(int_at(&o->curve, i)));
    return bl_rows_within(&o->weights, centres / op->results, bl_quotient(BIT(61), largest + 1));
}

static void kernel(bl_monitor *m, const bl_op *op)
{
    const kernel_operands *o = op->operands;
    int64_t scale = BIT(int_at(&o->settings, CENTRE_SHIFT)), limit = BIT((62 - bl_bit_length((uint64_t)op->count - 1)) / 2);
    int32_t distance_shift = int32_at(&o->settings, DISTANCE_SHIFT), curve_bits = int32_at(&o->settings, CURVE_BITS);
    int32_t each = length(&o->weights) / op->results, centre = 0;
    for (int32_t i = 0; i < op->results; i++) {
        int64_t sum = 0;
        for (int32_t end = centre + each; centre < end; centre++) {
            int64_t distance = 0;
            for (int32_t j = 0; j < op->count; j++) {
                int64_t difference = m->registers[op->sources[j]] - int_at(&o->centres, centre * op->count + j) * scale;
                difference = min64(abs64(difference), limit);
                distance += difference * difference;
            }
            sum += int_at(&o->weights, centre) * bl_interpolate(&o->curve, shift(distance, distance_shift), curve_bits);
        }
        op->out[i] = saturate(m, shift(sum, int32_at(&o->settings, RESULT_SHIFT)));
    }
}

OPERATOR(bl_kernel, 8, .operands = OPERANDS(kernel_operands), .is_valid = is_valid_kernel, .step = kernel);
