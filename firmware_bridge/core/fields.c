/* Reads the fields of a bundle. */
#include "fields.h"

uint32_t bl_crc32(uint32_t crc, const void *data, size_t size)
{
    const uint8_t *bytes = data;
    crc = ~crc;
    while (size--) {
        crc ^= *bytes++;
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (0xEDB88320u & (0u - (crc & 1)));
    }
    return ~crc;
}

const void *bl_take(bl_fields *fields, uint64_t size, size_t align)
{
    static const int64_t zero = 0;
    size_t padding = (size_t)(0 - (uintptr_t)fields->next) & (align - 1);
    const uint8_t *start = fields->next;
    if (fields->failed || padding + size > fields->left) {
        fields->failed = 1;
        return &zero;
    }
    fields->next += padding + (size_t)size;
    fields->left -= padding + (size_t)size;
    return start + padding;
}

uint32_t bl_u32(bl_fields *fields) { return *(const uint32_t *)bl_take(fields, 4, 4); }

int64_t bl_i64(bl_fields *fields) { return *(const int64_t *)bl_take(fields, 8, 8); }

bl_ints bl_array(bl_fields *fields)
{
    bl_ints ints = {NULL, bl_u32(fields)};
    ints.data = bl_take(fields, (uint64_t)length(&ints) * (uint64_t)width(&ints), (size_t)width(&ints));
    if (fields->failed)
        ints.head = 0;
    return ints;
}

int bl_within(const bl_ints *ints, int64_t low, int64_t high)
{
    for (int32_t i = 0; i < length(ints); i++) {
        int64_t value = int_at(ints, i);
        if (value < low || value > high)
            return 0;
    }
    return 1;
}

int bl_rows_within(const bl_ints *ints, int32_t row_length, int64_t limit)
{
    int64_t sum = 0;
    if (!bl_within(ints, -limit, limit))
        return 0;
    for (int32_t i = 0; i < length(ints); i++)
        if ((sum = (i % row_length ? sum : 0) + abs64(int_at(ints, i))) > limit)
            return 0;
    return 1;
}

/* Passes over one channel. Its names and floats are for whoever makes readings into registers. */
int64_t bl_channel_hold(bl_fields *fields)
{
    for (int text = 0; text < 2; text++)
        bl_take(fields, bl_u32(fields), 1);
    bl_take(fields, 10 * 8, 8);
    int64_t hold = bl_i64(fields);
    bl_u32(fields);
    return hold;
}

bl_output bl_read_output(bl_fields *fields)
{
    bl_output output;
    for (int text = 0; text < 2; text++)
        bl_take(fields, bl_u32(fields), 1);
    output.place = bl_u32(fields);
    output.role = bl_u32(fields);
    bl_take(fields, 2 * 8, 8);
    return output;
}

bl_library bl_read_library(bl_fields *fields)
{
    bl_library library;
    library.nearest = bl_u32(fields);
    library.quantile = bl_u32(fields);
    library.knots = bl_u32(fields);
    library.lives = bl_array(fields);
    library.times = bl_array(fields);
    library.levels = bl_array(fields);
    return library;
}

bl_calibration bl_read_calibration(bl_fields *fields)
{
    bl_calibration calibration;
    bl_u32(fields);
    calibration.low = bl_array(fields);
    calibration.middle = bl_array(fields);
    calibration.high = bl_array(fields);
    calibration.usual = bl_array(fields);
    return calibration;
}
