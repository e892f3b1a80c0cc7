/* The binding's object, and how it takes one sample or a run of them. */
#ifndef BOARDLIFE_SAMPLES_H
#define BOARDLIFE_SAMPLES_H

#include "batch.h"

enum { NOTABLE = 8, NOT_TAKEN = -1 };

typedef struct {
    PyObject_HEAD
    bl_monitor monitor;
    void *bundle, *memory;
    channel *channels;
    clock_words *clock;     /* with each channel's words after it */
    channel_words *counts;
    double *readings, *scalings; /* the latest sample; and a gain and an offset for each name */
    int32_t *encoded, *watched;  /* registers whose change from or to zero is notable, and what each was */
    Py_ssize_t watched_count;
    int64_t shortest_hole;
    bl_batch *batch; /* made by the first block, if the program suits it */
    void *checkpoint; /* the monitor, its state and the clock's words, as `checkpoint` copied them */
    PyObject *names;
    double ticks_per_age, ticks_per_stamp, epoch[2];
} Core;

static inline void note_watched(Core *self)
{
    for (Py_ssize_t i = 0; i < self->watched_count; i++)
        self->watched[2 * i + 1] = !self->monitor.registers[self->watched[2 * i]];
}

/* Returns the trigger's cause, with NOTABLE added if anything else may be worth a warning. */
static inline int take(Core *self, double ticks, int stamped)
{
    bl_monitor *m = &self->monitor;
    bl_state *s = m->state;
    int interrupted = 0, gap = 0, outcome = s->used_at == NEVER, unsaturated = !s->saturations;
    int64_t dt = advance(self->clock, self->shortest_hole, s->age, nearest(ticks), stamped, &interrupted);
    for (int32_t i = 0, count = m->channels; i < count; i++) {
        const channel *c = &self->channels[i];
        double reading = self->readings[i];
        if (UNLIKELY(!(reading >= c->expected[0] && reading <= c->expected[1]))) {
            int64_t since = s->read_at[i] == NEVER ? NEVER : min64(s->age + dt, MAX_TICKS) - s->read_at[i];
            outcome |= take_out_of_range(c, &self->counts[i], reading, since, &self->encoded[i]);
            gap |= self->encoded[i] == BL_MISSING && c->hold != WATCHED;
        } else {
            self->encoded[i] = UNLIKELY(c->gain == 0) ? encode(c, reading) : (int32_t)nearest((reading - c->offset) * c->gain);
            self->counts[i].missing = 0;
        }
    }
    self->clock->samples++;
    self->clock->gaps += gap;
    note_watched(self);
    int heard = !m->silence->owed, cause = (int)bl_feed(m, dt, interrupted, self->encoded);
    outcome |= heard != !m->silence->owed;
    for (Py_ssize_t i = 0; i < self->watched_count; i++)
        outcome |= self->watched[2 * i + 1] != !m->registers[self->watched[2 * i]];
    return cause | (outcome || interrupted == 2 || (unsaturated && s->saturations) ? NOTABLE : 0);
}

static inline int is_in_range(double ticks) { return ticks > -(double)MAX_TICKS && ticks < (double)MAX_TICKS; }

static inline int is_stamp(const Core *self, double time) { return time > self->epoch[0] && time < self->epoch[1]; }

/* As `Monitor.update` reads a time. */
static inline int take_at(Core *self, double time)
{
    int stamped = is_stamp(self, time);
    double ticks = time * (stamped ? self->ticks_per_stamp : self->ticks_per_age);
    return is_in_range(ticks) ? take(self, ticks, stamped) : NOT_TAKEN;
}

/* Takes as many rows as it can in one batch, and returns their number. The row after them is an ordinary one. */
static int take_batch_of_rows(Core *self, const Py_buffer *views, Py_ssize_t row, Py_ssize_t rows)
{
    bl_monitor *m = &self->monitor;
    clock_words *clock = self->clock;
    const double *times = (const double *)views[0].buf + row;
    int32_t dt = m->registers[DT];
    int count = (int)min64(room_for_batch(m), rows - row), stamped = clock->kind == STAMPS;
    if (dt > self->shortest_hole || clock->before_step || clock->kind == NO_TIME)
        return 0;
    double scale = stamped ? self->ticks_per_stamp : self->ticks_per_age, expected = (double)clock->last;
    if (abs64(clock->last) >> 50 || !count || is_stamp(self, times[0]) != stamped)
        return 0;
    for (int i = 0; i < count; i++) /* a time near half a tick is left to be rounded alone */
        if (!(fabs(times[i] * scale - (expected += dt)) < 0.375))
            count = i;
    if (!count || is_stamp(self, times[count - 1]) != stamped)
        return 0;
    for (int32_t j = 0; j < m->channels; j++) {
        const channel c = self->channels[j];
        const double *readings = (const double *)views[j + 1].buf + row, gain = self->scalings[2 * j], offset = self->scalings[2 * j + 1];
        int32_t *column = self->batch->columns[BL_FIRST_CHANNEL + j];
        int usual = 0;
        for (double x; usual < count && c.gain && (x = readings[usual] * gain + offset) >= c.expected[0] && x <= c.expected[1];)
            usual++;
        count = usual;
        for (int i = 0; i < count; i++) { /* `nearest`, in a form that the compiler can do several of at once */
            double half_up = (readings[i] * gain + offset - c.offset) * c.gain + 0.5, whole = (int32_t)half_up;
            column[i] = (int32_t)(whole + (whole > half_up ? -1.0 : 0.0));
        }
    }
    note_watched(self);
    if (--count < RECENT || !take_batch(m, self->batch, count, self->watched, self->watched_count))
        return 0;
    for (int i = 0; i < RECENT; i++)
        clock->intervals[i] = dt;
    clock->next = (clock->next + count) % RECENT;
    clock->last += count * (int64_t)dt;
    clock->samples += count;
    return count;
}

#endif
