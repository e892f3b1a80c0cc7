/* The operators that interpolate: tables of one or more axes, and kernel sums. */
#include "internal.h"

/* The first of the four nearest points on an axis, how many there are, and the coefficients of Newton's formula. */
typedef struct { int32_t start, points, first, second, third; } place;

static place locate(int64_t position, int32_t size, int bits)
{
    int32_t inside = (int32_t)clamp(position, 0, (size - 1) << bits);
    int32_t start = greater(lesser((inside >> bits) - 1, size - 4), 0);
    int32_t t = (inside - (start << bits)) << (CELL_BITS - bits);
    int32_t second = (int32_t)shift((int64_t)t * (t - (1 << CELL_BITS)), CELL_BITS + 1);
    int32_t thrice = (int32_t)shift((int64_t)second * (t - (2 << CELL_BITS)), CELL_BITS) + 1;
    int32_t third = thrice < 0 ? ~(~thrice / 3) : thrice / 3;
    return (place){start, size < 4 ? size : 4, t, size > 2 ? second : 0, size > 3 ? third : 0};
}

static int64_t through(const int64_t y[4], const place *p)
{
    int64_t sum = p->first * (y[1] - y[0]) + p->second * (y[2] - 2 * y[1] + y[0]);
    return y[0] + shift(sum + p->third * (y[3] - 3 * (y[2] - y[1]) - y[0]), CELL_BITS);
}

static int64_t along(const bl_ints *values, int32_t first, const place *p)
{
    int64_t y[4] = {0, 0, 0, 0};
    for (int32_t i = 0; i < p->points; i++)
        y[i] = at(values, first + p->start + i);
    return through(y, p);
}

int64_t bl_look_up(const bl_ints *values, int64_t position, int bits)
{
    place p = locate(position, length(values), bits);
#ifndef __OPTIMIZE_SIZE__
    if (width(values) == 4 && p.points == 4) {
        const int32_t *y = (const int32_t *)values->data + p.start;
        return through((int64_t[]){y[0], y[1], y[2], y[3]}, &p);
    }
#endif
    return along(values, 0, &p);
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
        int64_t value = along(values, index, &places[last]);
        while (axis--) {
            gathered[axis][corner[axis]] = value;
            if (++corner[axis] < places[axis].points)
                break;
            corner[axis] = 0;
            value = through(gathered[axis], &places[axis]);
        }
        if (axis < 0)
            return value;
    }
}

APART void grid(bl_monitor *m, const bl_op *op)
{
    int32_t axes = length(&op->arrays[1]), sizes[MAX_AXES];
    place places[MAX_AXES];
    for (int32_t i = 0; i < op->results; i++) {
        for (int32_t axis = 0; axis < axes; axis++) {
            sizes[axis] = small(&op->arrays[1], axis);
            places[axis] = locate(m->registers[op->sources[i * axes + axis]], sizes[axis], small(&op->arrays[2], axis));
        }
        op->out[i] = keep(m, reduce(op->arrays, sizes, places, axes - 1));
    }
}

void bl_table(bl_monitor *m, const bl_op *op)
{
    if (length(&op->arrays[1]) > 1) {
        grid(m, op);
        return;
    }
    for (int32_t i = 0; i < op->results; i++)
        op->out[i] = keep(m, bl_look_up(op->arrays, m->registers[op->sources[i]], small(&op->arrays[2], 0)));
}

void bl_kernel(bl_monitor *m, const bl_op *op)
{
    const bl_ints *a = op->arrays;
    int64_t stretch = BIT(at(&a[3], 0)), limit = BIT((62 - bl_bit_length((uint64_t)op->count - 1)) / 2);
    int32_t each = length(&a[1]) / op->results, centre = 0;
    for (int32_t i = 0; i < op->results; i++) {
        int64_t sum = 0;
        for (int32_t end = centre + each; centre < end; centre++) {
            int64_t distance = 0;
            for (int32_t j = 0; j < op->count; j++) {
                int64_t apart = m->registers[op->sources[j]] - at(&a[0], centre * op->count + j) * stretch;
                apart = least(magnitude(apart), limit);
                distance += apart * apart;
            }
            sum += at(&a[1], centre) * bl_look_up(&a[2], shift(distance, small(&a[3], 1)), small(&a[3], 2));
        }
        op->out[i] = keep(m, shift(sum, small(&a[3], 3)));
    }
}
