/* A bundle's fields, read in place. docs/format.md gives the bytes. */
#ifndef BOARDLIFE_FIELDS_H
#define BOARDLIFE_FIELDS_H

#include "fixed_point.h"

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "bundles are read in place, and are little-endian"
#endif

/* An array's head holds its length in 30 bits, and above them the logarithm of its items' width in bytes. */
static inline int32_t length(const bl_ints *ints) { return (int32_t)(ints->head & 0x3FFFFFFF); }
static inline int width(const bl_ints *ints) { return 1 << (ints->head >> 30); }

static inline int64_t int_at(const bl_ints *ints, int32_t i)
{
    if (ints->head >> 31)
        return ints->head >> 30 & 1 ? ((const int64_t *)ints->data)[i] : ((const int32_t *)ints->data)[i];
    return ints->head >> 30 ? ((const int16_t *)ints->data)[i] : ((const int8_t *)ints->data)[i];
}

/* Of an array whose values are known to fit int32. */
static inline int32_t int32_at(const bl_ints *ints, int32_t i) { return (int32_t)int_at(ints, i); }

/* Whether every value lies between the two limits, or on one. */
int bl_within(const bl_ints *ints, int64_t low, int64_t high);
static inline int is_int32(const bl_ints *ints) { return bl_within(ints, INT32_MIN, INT32_MAX); }

/* Whether the absolute values in each row sum to no more than the limit. */
int bl_rows_within(const bl_ints *ints, int32_t row_length, int64_t limit);

/* Reads a section's fields. Past its end it gives zeros and empty arrays, and sets `failed`. */
typedef struct { const uint8_t *next; size_t left; int failed; } bl_fields;
const void *bl_take(bl_fields *fields, uint64_t size, size_t align);
uint32_t bl_u32(bl_fields *fields);
int64_t bl_i64(bl_fields *fields);
bl_ints bl_array(bl_fields *fields);
int64_t bl_channel_hold(bl_fields *fields);
typedef struct { uint32_t place, role; } bl_output; /* `place` is its register */
bl_output bl_read_output(bl_fields *fields);

/* A section that has been checked. */
static inline bl_fields trusted_fields(const uint8_t *start)
{
    bl_fields fields = {start, SIZE_MAX, 0};
    return fields;
}

typedef struct { uint32_t nearest, quantile, knots; bl_ints lives, times, levels; } bl_library;
typedef struct { bl_ints low, middle, high, usual; } bl_calibration;
bl_library bl_read_library(bl_fields *fields);
bl_calibration bl_read_calibration(bl_fields *fields);

#endif
