/* A port's readings to registers, without floats. */
#include "firmware.h"

/* The bits of a float32 near above / below, which is positive and within its normal range. */
static int32_t float_bits(uint64_t above, uint64_t below, int toward)
{
    int32_t exponent = 127, mantissa = 0;
    for (; above < below; above <<= 1)
        exponent--;
    for (; above >> 1 >= below; below <<= 1)
        exponent++;
    for (int bit = 0; bit < 24; bit++, above <<= 1) {
        mantissa = mantissa << 1 | (above >= below);
        above -= above >= below ? below : 0;
    }
    int up = toward ? toward > 0 && above : above > below || (above == below && mantissa & 1);
    return ((exponent - 1) << 23) + mantissa + up;
}

int32_t firmware_encode(const firmware_scaling *s, int32_t reading)
{
    if (reading < s->possible[0] || reading > s->possible[1])
        return BL_MISSING;
    reading = reading < s->clamp[0] ? s->clamp[0] : reading > s->clamp[1] ? s->clamp[1] : reading;
    int64_t scaled = (int64_t)reading * s->gain;
    if (s->bits >= 0)
        return (int32_t)((scaled + s->bias) >> s->bits);
    if (scaled < 0)
        return -float_bits((uint64_t)-scaled, (uint64_t)s->bias, s->bits + 1);
    return scaled ? float_bits((uint64_t)scaled, (uint64_t)s->bias, -(s->bits + 1)) : 0;
}
