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

/* What did not carry over from the saved state. */
enum {
    FIRMWARE_LOST_AGE = 1,      /* the age started again at 0 */
    FIRMWARE_LOST_DAMAGE = 2,   /* some wear from before is not counted */
    FIRMWARE_LOST_BASELINE = 4, /* a delamination monitor's readings of its sensors when new */
    FIRMWARE_LOST_HISTORY = 8   /* the index's window and history, open cycles, the alarms and the forecast */
};

/* How the state came from another bundle, or from damaged storage. All is 0 if it never has. It outlasts a restart. */
typedef struct {
    uint32_t previous; /* the checksum of the bundle before this one; 0 if it is not known */
    uint8_t lost;      /* any of FIRMWARE_LOST_... together */
    uint8_t held;      /* 1 while nothing is saved, because that would overwrite the only copy of what was lost */
} firmware_migration;

extern firmware_migration firmware_migrated;

/* Accepts the loss while `firmware_migrated.held`: saves over the old state, and goes on saving. */
void firmware_discard_old_state(void);

/* Checks the bundle with its self-test, and resumes from storage. `firmware_migrated` then says what was lost. */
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

/* What a saved state means. A scale is mantissa × 2^exponent, with a mantissa from 2^30 to 2^31. */
typedef struct { uint32_t mantissa; int32_t exponent; } firmware_scale;
typedef struct {
    uint32_t bundle, program, unit; /* checksums: where `program` is equal the state carries over, and where `unit` is, the age */
    uint32_t kept;                  /* the bytes of state */
    firmware_scale tick;            /* in seconds, if age is time */
    uint32_t mechanisms, has_baseline;
} firmware_layout;
typedef struct { uint32_t id, reserved; firmware_scale scale; } firmware_law;
typedef struct { firmware_law law; uint32_t first_word, last_word, shown; } firmware_mechanism; /* where its sum lies */
typedef struct { firmware_layout layout; uint32_t first_mechanism; } firmware_format1;

extern const firmware_layout bundle_layout;
extern const firmware_mechanism bundle_mechanisms[]; /* this bundle's come first */
extern const firmware_format1 bundle_format1[];      /* the slots of format 1 that can be read; the last has no `kept` */

void firmware_save(void);
void firmware_restore(void);

#ifdef __cplusplus
}
#endif

#endif
