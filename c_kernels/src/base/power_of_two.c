#include "base/power_of_two.h"

#include "base/fixed_point.h"

/* A cubic over the fraction. */
uint64_t soh_power_of_two_q16(int32_t exponent_q16) {
    const int32_t limited_q16 = soh_limit(exponent_q16, -16 * SOH_ONE_Q16, 16 * SOH_ONE_Q16);
    const uint32_t from_bottom_q16 = (uint32_t)limited_q16 + 16u * (uint32_t)SOH_ONE_Q16;
    const uint32_t fraction_q16 = from_bottom_q16 & 0xFFFFu;
    uint32_t rise_q16 = 14825u + ((5158u * fraction_q16) >> 16);
    rise_q16 = 45553u + ((rise_q16 * fraction_q16) >> 16);
    rise_q16 = (rise_q16 * fraction_q16) >> 16;
    const uint32_t mantissa_q16 = (uint32_t)SOH_ONE_Q16 + rise_q16;
    const uint32_t doublings = from_bottom_q16 >> 16;
    if (doublings < 16u) { /* the usual case, which needs no wide shift */
        const uint32_t below_one_q16 = mantissa_q16 >> (16u - doublings);
        return below_one_q16;
    }
    return ((uint64_t)mantissa_q16 << doublings) >> 16;
}

/* Squaring the mantissa doubles its logarithm, which brings up the next bit. */
int32_t soh_log2_q16(uint32_t value) {
    int32_t log2_q16 = 31;
    uint32_t mantissa_q31 = (value > 0u) ? value : 1u;
    while (mantissa_q31 < 0x80000000u) {
        mantissa_q31 <<= 1;
        log2_q16--;
    }
    uint32_t mantissa_q15 = mantissa_q31 >> 16;
    for (uint32_t bit = 0u; bit < 16u; bit++) {
        mantissa_q15 = ((mantissa_q15 * mantissa_q15) + 0x4000u) >> 15;
        log2_q16 *= 2;
        if (mantissa_q15 >= 0x10000u) {
            mantissa_q15 >>= 1;
            log2_q16++;
        }
    }
    return log2_q16;
}
