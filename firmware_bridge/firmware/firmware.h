/* A monitor on a microcontroller: it samples, saves, and talks in frames (docs/firmware.md). */
#ifndef BOARDLIFE_FIRMWARE_H
#define BOARDLIFE_FIRMWARE_H

#include "boardlife.h"
#include "bundle.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The latest forecast, and the age at which it was made. With none, `life.middle` is -1. */
typedef struct { bl_life life; int64_t made; } firmware_outlook;

extern bl_monitor firmware_monitor;
extern firmware_outlook firmware_forecast;

/* Checks the bundle with its self-test, and resumes from storage. */
bl_status firmware_start(void);

/* Does whatever is due. Call it often. Returns the cause, if it took a sample that called for a forecast. */
bl_cause firmware_poll(void);

/* How a port's reading becomes a register. */
typedef struct {
    int32_t possible[2], clamp[2];
    int32_t gain, bits; /* linear: (reading × gain + bias) / 2^bits. Else bits is -1 for the nearest float32, -2 for */
    int64_t bias;       /* the next one up, of reading × gain / bias */
} firmware_scaling;

extern const firmware_scaling bundle_scalings[BUNDLE_CHANNELS];
int32_t firmware_encode(const firmware_scaling *scaling, int32_t reading);

void firmware_save(void);
void firmware_restore(void);

#ifdef __cplusplus
}
#endif

#endif
