/* Reads the fields of a bundle, and the small functions that all the core uses. */
#include "internal.h"

extern inline int64_t least(int64_t a, int64_t b);
extern inline int64_t most(int64_t a, int64_t b);
extern inline int64_t clamp(int64_t value, int64_t low, int64_t high);
extern inline int64_t magnitude(int64_t value);
extern inline int64_t shift(int64_t value, int bits);
extern inline int64_t divide(int64_t value, int64_t by);
extern inline int32_t keep(bl_monitor *m, int64_t value);
extern inline int64_t at(const bl_ints *ints, int32_t i);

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

#ifdef BL_DIVIDES
APART int64_t bit_by_bit(uint64_t rest, uint64_t by)
{
    int64_t quotient = 0;
    for (int bit = 62; bit >= 0; bit--) {
        quotient *= 2;
        if (rest >> bit >= by)
            rest -= by << bit, quotient++;
    }
    return quotient;
}

/* Divides `*rest` and 16 more bits by a divisor whose top bit is set. The guess is at most two too large. */
INLINE uint32_t next_digit(uint32_t *rest, uint32_t more, uint32_t divisor)
{
    uint32_t digit = *rest / (divisor >> 16), owed = digit * (divisor & 0xFFFF);
    uint32_t left = (*rest - digit * (divisor >> 16)) << 16 | more;
    if (left < owed && digit-- && (left += divisor) >= divisor && left < owed)
        digit--, left += divisor;
    *rest = left - owed;
    return digit;
}

/* Neither is negative. Where the divisor and the quotient fit 32 bits, it is long division in two digits of 16. */
HOT int64_t bl_quotient(int64_t value, int64_t by)
{
    uint32_t high = (uint32_t)(value >> 32), low = (uint32_t)value, divisor = (uint32_t)by;
    if (RARELY(by >> 32 || high >= divisor))
        return bit_by_bit((uint64_t)value, (uint64_t)by);
    int zeros = __builtin_clz(divisor);
    high = high << zeros | low >> 1 >> (31 - zeros);
    low <<= zeros;
    uint32_t first = next_digit(&high, low >> 16, divisor << zeros);
    return first << 16 | next_digit(&high, low & 0xFFFF, divisor << zeros);
}
#endif

int bl_bit_length(uint64_t value)
{
    return value ? 64 - __builtin_clzll(value) : 0;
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

int bl_within_wide(const bl_ints *ints, int64_t low, int64_t high)
{
    for (int32_t i = 0; i < length(ints); i++) {
        int64_t value = at(ints, i);
        if (value < low || value > high)
            return 0;
    }
    return 1;
}

int bl_within(const bl_ints *ints, int32_t low, int32_t high) { return bl_within_wide(ints, low, high); }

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
