/* boardlife's core: it checks a bundle, computes the health index, raises alarms, and forecasts by similarity.
 *
 *     static int64_t memory[(BUNDLE_MEMORY + 7) / 8];
 *     bl_monitor monitor;
 *     bl_life life;
 *     if (bl_open(&monitor, bundle_data, BUNDLE_BYTES, BUNDLE_FORECASTS, memory, sizeof memory) != BL_OK)
 *         halt();
 *     for (;;)
 *         if (bl_feed(&monitor, ticks_since_the_last_sample(), 0, read_channels()) != BL_QUIET)
 *             bl_expect(&monitor, bl_forecast(&monitor, &life) ? &life : NULL);
 *
 * The core reads the bundle in place, and keeps all else in memory that the caller gives. It uses no heap, floats,
 * stdio, recursion or writable globals, so monitors are independent; one monitor must not be used by two threads at
 * once. Time is in ticks, whose length the bundle sets. The results have the same bits as the Python engine's, and
 * docs/format.md specifies the arithmetic.
 *
 * It needs a little-endian machine whose >> keeps the sign. Compile it as C99 with -fno-strict-aliasing. With a
 * generated bundle.h included first, it holds only the operators of that bundle. C++ may include this header.
 */
#ifndef BOARDLIFE_H
#define BOARDLIFE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Of this interface. The minor number rises with each addition, and the major one would with a break. */
#define BL_VERSION_MAJOR 1
#define BL_VERSION_MINOR 1
#define BL_VERSION (BL_VERSION_MAJOR << 16 | BL_VERSION_MINOR)
#define BL_FORMAT_VERSION 2 /* the newest format of bundle that opens; all earlier ones do */

#define BL_ONE 1000000       /* a health index of 1, which is the end of life */
#define BL_MISSING INT32_MIN /* a reading that is a gap */
#define BL_FIRST_CHANNEL 3   /* the register of the first channel */

typedef enum {
    BL_OK,
    BL_DAMAGED,      /* not a bundle, cut short, misaligned, or with a wrong checksum */
    BL_NEWER,        /* it has a format, section or operator that this build lacks */
    BL_INVALID,      /* a size, index or value in it is out of range */
    BL_NO_ROOM,      /* the memory is too small or misaligned */
    BL_WRONG_ANSWERS /* the bundle's self-test fails: suspect the compiler's flags, or the memory */
} bl_status;

/* Why a forecast is due. */
typedef enum {
    BL_QUIET,    /* none is */
    BL_STEP,     /* the index has risen by a step */
    BL_DUE,      /* the step that the last forecast expected is overdue */
    BL_REPAIRED, /* the index has fallen back, and its history starts again */
    BL_END       /* the index has reached BL_ONE */
} bl_cause;

/* Whether the unit ages like those in the bundle's library. If not, the forecast's interval is widened. */
typedef enum { BL_ALIKE, BL_ODD_PACE, BL_ODD_SHAPE } bl_likeness;

enum { BL_COOLING = 1, BL_THROTTLING = 2, BL_SENSOR = 4 }; /* the bits of `bl_alarms` */

/* Remaining useful life (RUL) in ticks: the estimate is `middle`, and the others bound its interval. */
typedef struct { int64_t low, middle, high; bl_likeness unlike; } bl_life;

/* The types from here to `bl_monitor` are the core's own, and are laid out only so that the caller can make room for
 * them. Of `bl_state`, the caller may read `age`, in ticks, and `saturations`, the count of results that were clipped. */
typedef struct { const void *data; uint32_t head; } bl_ints;
typedef struct bl_monitor bl_monitor;
typedef struct bl_op {
    void (*run)(bl_monitor *, const struct bl_op *);
    const struct bl_operator *kind;
    const int16_t *sources;
    const void *operands;
    int32_t *out;
    int64_t *state;
    void *scratch;
    int32_t count, results; /* of sources, and of results */
} bl_op;
#if defined(__cplusplus) && defined(__GNUC__)
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wpedantic" /* C++ has flexible array members only as an extension */
#endif
typedef struct { int64_t age, restart, warm_left, used_at, saturations, read_at[]; } bl_state;
#if defined(__cplusplus) && defined(__GNUC__)
#pragma GCC diagnostic pop
#endif
#define BL_POINTS 48
typedef struct {
    int64_t level, since, due, low, falling;
    int64_t points, spacing, peak, latest, sum, count, history[BL_POINTS][2];
} bl_trigger;
typedef struct { int64_t ticks, owed; } bl_silence; /* with no usable sample; usable ones until the alarm clears */

/* The caller owns this, and `bl_open` fills it in. The fields with no comment are the core's own. */
struct bl_monitor {
    bl_state *state;         /* to outlast a restart, save `kept` bytes from here, and copy them back after `bl_open` */
    size_t kept;             /* the number of those bytes */
    int32_t *registers;      /* the caller may read any */
    int32_t register_count, channels; /* how many there are of each */
    int32_t index, coverage; /* the health index, and the filled share of its window, of BL_ONE, after the latest sample */
    int32_t step;            /* of the index between forecasts, from 1 to BL_ONE; the caller may change it */
    uint8_t ran, counted;    /* whether the latest sample ran the program, and whether it was evidence */
    uint16_t index_at, coverage_at, cooling_at;
    int32_t period;
    int64_t warm_up;
    int64_t patience;        /* ticks with no usable sample that raise BL_SENSOR, above 0; the caller may change it */
    bl_silence *silence;
    bl_trigger *trigger;
    const bl_op *ops, *end;
    const uint8_t *channel_fields, *outputs, *library, *calibration, *questions;
    size_t question_bytes;
};

/* The bytes of memory for a bundle, as a constant. `boardlife firmware` fills in the figures, as BUNDLE_MEMORY. */
#define BL_MEMORY(channels, words, registers, ops, arrays, trigger) \
    (sizeof(bl_state) + sizeof(bl_silence) + 8 * (size_t)((channels) + (words) + ((registers) + 1) / 2) + (ops) * sizeof(bl_op) + \
     (arrays) * sizeof(bl_ints) + (trigger) * sizeof(bl_trigger))

/* Measures the memory that `bl_open` needs for the same `bundle`, `size` and `triggered`, and keeps no pointer.
 * Returns BL_OK with the figure in `*bytes`; or BL_DAMAGED, BL_NEWER or BL_INVALID, with 0 there. */
bl_status bl_needs(const void *bundle, size_t size, int triggered, size_t *bytes);

/* Checks a bundle, runs its self-test, and starts a new monitor.
 *   bundle, size   the file's bytes, aligned to 8. They may be in flash, and need not be trusted.
 *   triggered      0 saves the memory of the history: then `bl_feed` gives no cause, and `bl_forecast` no forecast.
 *   memory, bytes  at least what `bl_needs` gives, aligned to 8. It need not be cleared.
 * The monitor borrows the bundle and the memory: neither may move or change while it is used. There is nothing to close.
 * Returns any bl_status. After all but BL_OK, the monitor must not be passed to another call. */
bl_status bl_open(bl_monitor *monitor, const void *bundle, size_t size, int triggered, void *memory, size_t bytes);

/* Forgets the age, the wear and the alarms, as for a new board. `step` and `patience` stay. */
void bl_reset(bl_monitor *monitor);

/* Takes one sample, and returns why a forecast is due, if one is. It cannot fail.
 *   dt           the ticks of operation since the last sample. Less than 0 counts as 0.
 *   interrupted  not 0 if the board was off in between, so that the filters warm up again.
 *   readings     `channels` values, scaled as registers (see `firmware_encode`), or BL_MISSING. Read only in this call. */
bl_cause bl_feed(bl_monitor *monitor, int64_t dt, int interrupted, const int32_t *readings);

/* Returns the alarms that stand: any of BL_COOLING, BL_THROTTLING and BL_SENSOR together, or 0. */
int bl_alarms(const bl_monitor *monitor);

/* Runs the program alone, for a bundle that is a plain model. Set the channels' registers, from BL_FIRST_CHANNEL, and
 * afterwards read the output's. The age, `index` and the history do not change. */
void bl_step(bl_monitor *monitor);

/* Forecasts by similarity to the bundle's library of curves. Returns 1 and fills in `*life`; or 0, leaving it alone,
 * where there is no library, the monitor is not `triggered`, or the index has risen by less than 2 %. */
int bl_forecast(const bl_monitor *monitor, bl_life *life);

/* Call this after each cause, with what was forecast or with NULL, to set when BL_DUE comes. Until then, BL_DUE is
 * repeated at each sample. `life` is read only in this call. */
void bl_expect(bl_monitor *monitor, const bl_life *life);

/* Returns zlib's CRC-32 of `size` bytes. Pass 0 as `crc` to start, or an earlier result to go on from it. */
uint32_t bl_crc32(uint32_t crc, const void *data, size_t size);

#ifdef __cplusplus
}
#endif

#endif
