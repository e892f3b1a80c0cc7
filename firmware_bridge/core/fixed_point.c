/* The parts of the arithmetic that are too long to inline. */
#include "fixed_point.h"

#ifdef BL_LONG_DIVISION
static NOINLINE int64_t bit_by_bit(uint64_t rest, uint64_t by)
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
static inline uint32_t next_digit(uint32_t *rest, uint32_t more, uint32_t divisor)
{
    uint32_t digit = *rest / (divisor >> 16), owed = digit * (divisor & 0xFFFF);
    uint32_t left = (*rest - digit * (divisor >> 16)) << 16 | more;
    if (left < owed && digit-- && (left += divisor) >= divisor && left < owed)
        digit--, left += divisor;
    *rest = left - owed;
    return digit;
}

/* Neither is negative. Where the divisor and the quotient fit 32 bits, it is long division in two digits of 16. */
int64_t bl_quotient(int64_t value, int64_t by)
{
    uint32_t high = (uint32_t)(value >> 32), low = (uint32_t)value, divisor = (uint32_t)by;
    if (UNLIKELY(by >> 32 || high >= divisor))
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
