/* Logarithms to base 2 and their inverse, in Q16. */
#ifndef SOH_POWER_OF_TWO_H
#define SOH_POWER_OF_TWO_H

#include <stdint.h>

/* Within 0.02 %. The exponent is limited to +/- 16, so the result stays under 2^33. */
uint64_t soh_power_of_two_q16(int32_t exponent_q16);

/* Of a whole number. That of 0 is 0. */
int32_t soh_log2_q16(uint32_t value);

#endif
