/* Samples the sensors, or takes the host's readings in their place, and reports each sample in a frame. */
#include "firmware.h"

#include "frames.h"
#include "port.h"

enum { HELLO_MS = 2000, SAVE_MS = 15 * 60 * 1000, CHECK_MS = 10000 };
enum { COUNTED = 1, WARMING = 2, CHECKING = 4 };

typedef struct { int64_t dt; int32_t interrupted, values[BUNDLE_CHANNELS]; } readings;
enum { READINGS_BYTES = 12 + 4 * BUNDLE_CHANNELS };

bl_monitor firmware_monitor;
firmware_outlook firmware_forecast;

static int64_t memory[(BUNDLE_MEMORY + 7) / 8];
static struct { uint8_t header[FRAME_HEADER]; readings payload; uint8_t trailer[FRAME_TRAILER]; } inbox;
static frame_parser parser = {(uint8_t *)&inbox, sizeof inbox, 0, 0};
static uint32_t sampled_at, greeted_at, saved_at, heard_at, tick_fraction;
static uint8_t checking, interrupted = 1;

static void greet(void)
{
    frame_begin(FRAME_HELLO, sizeof bundle_hello - 1);
    frame_add(bundle_hello, sizeof bundle_hello - 1);
    frame_finish();
    if (firmware_migrated.previous || firmware_migrated.lost) {
        frame_begin(FRAME_MIGRATION, 6);
        frame_add(&firmware_migrated, 6);
        frame_finish();
    }
    greeted_at = port_millis();
}

static void report(bl_cause cause, const int32_t *values)
{
    const bl_monitor *m = &firmware_monitor;
    const bl_life *life = &firmware_forecast.life;
    int64_t since = m->state->age - firmware_forecast.made, ends[3] = {life->low, life->middle, life->high};
    uint8_t flags = (uint8_t)(m->counted * COUNTED | (m->state->warm_left ? WARMING : 0) | checking * CHECKING);
    uint8_t marks[4] = {(uint8_t)cause, flags, (uint8_t)life->unlike, (uint8_t)bl_alarms(m)};
    uint32_t crc = checking ? bl_crc32(0, m->registers, 4 * (size_t)m->register_count) : 0;
    for (int i = 0; i < 3; i++)
        ends[i] = life->middle < 0 || (life->middle && marks[3] & (BL_COOLING | BL_THROTTLING)) ? -1 : ends[i] > since ? ends[i] - since : 0;
    frame_begin(FRAME_SAMPLE, 48 + 4 * (BUNDLE_CHANNELS + BUNDLE_OUTPUTS));
    frame_add(&m->state->age, 8);
    frame_add(ends, sizeof ends);
    frame_add(marks, sizeof marks);
    frame_add(&crc, 4);
    frame_add(&m->index, 4);
    frame_add(&m->coverage, 4);
    frame_add(values, 4 * BUNDLE_CHANNELS);
    for (int i = 0; i != BUNDLE_OUTPUTS; i++)
        frame_add(&m->registers[bundle_outputs[i]], 4);
    frame_finish();
}

static bl_cause take(const readings *sample)
{
    bl_monitor *m = &firmware_monitor;
    bl_cause cause = bl_feed(m, sample->dt, sample->interrupted, sample->values);
    if (BUNDLE_FORECASTS && cause) {
        bl_life *life = &firmware_forecast.life;
        if (cause == BL_END || cause == BL_REPAIRED || m->index < BUNDLE_WANDER || !bl_forecast(m, life))
            *life = (bl_life){0, cause == BL_END ? 0 : -1, 0, BL_ALIKE};
        firmware_forecast.made = m->state->age;
        bl_expect(m, life->middle < 0 || cause == BL_END ? NULL : life);
    }
    report(cause, sample->values);
    return cause;
}

static bl_cause sample_sensors(uint32_t now)
{
    uint32_t periods = (now - sampled_at) / BUNDLE_PERIOD_MS;
    uint64_t fraction = (uint64_t)periods * BUNDLE_TICK_FRACTION + tick_fraction;
    readings sample = {(int64_t)periods * BUNDLE_TICKS + (int64_t)(fraction >> 32), interrupted, {0}};
    sampled_at += periods * BUNDLE_PERIOD_MS;
    tick_fraction = (uint32_t)fraction;
    for (int i = 0; i < BUNDLE_CHANNELS; i++) {
        int32_t value;
        sample.values[i] = port_read(i, &value) ? firmware_encode(&bundle_scalings[i], value) : BL_MISSING;
    }
    if (interrupted)
        sample.dt = interrupted = 0;
    int alarms = bl_alarms(&firmware_monitor);
    bl_cause cause = take(&sample);
    if (cause || alarms != bl_alarms(&firmware_monitor) || now - saved_at >= SAVE_MS) {
        firmware_save();
        saved_at = now;
    }
    return cause;
}

void firmware_discard_old_state(void)
{
    firmware_migrated.held = 0;
    if (!checking)
        firmware_save();
}

static void resume(void)
{
    firmware_restore();
    checking = 0, interrupted = 1;
    sampled_at = port_millis() - BUNDLE_PERIOD_MS;
}

/* A check runs the host's readings through a new monitor. The real one waits in storage. */
static void obey(int kind, size_t size)
{
    heard_at = port_millis();
    if (kind == FRAME_BEGIN) {
        if (!checking)
            firmware_save();
        bl_reset(&firmware_monitor);
        firmware_forecast.life = (bl_life){0, -1, 0, BL_ALIKE};
        checking = 1;
        report(BL_QUIET, inbox.payload.values);
    } else if (checking && kind == FRAME_READINGS && size == READINGS_BYTES) {
        take(&inbox.payload);
    } else if (checking && kind == FRAME_END) {
        resume();
    }
}

bl_status firmware_start(void)
{
    bl_status status = bl_open(&firmware_monitor, bundle_data, BUNDLE_BYTES, BUNDLE_FORECASTS, memory, sizeof memory);
    if (!status) {
        firmware_monitor.patience = BUNDLE_PATIENCE;
        resume();
        saved_at = port_millis();
        greet();
    }
    return status;
}

bl_cause firmware_poll(void)
{
    size_t size;
    int byte, kind;
    do {
        if ((kind = frame_parse(&parser, byte = port_receive(), &size)))
            obey(kind, size);
    } while (byte >= 0 && !kind);
    uint32_t now = port_millis();
    if (checking && now - heard_at >= CHECK_MS)
        resume();
    if (!checking && now - greeted_at >= HELLO_MS)
        greet();
    return !checking && now - sampled_at >= BUNDLE_PERIOD_MS ? sample_sensors(now) : BL_QUIET;
}
