/* The few functions that the gauge needs, in integers. Q24 holds a value times 2^24. */
#ifndef SOH_GAUGE_FIXED_MATH_H
#define SOH_GAUGE_FIXED_MATH_H

#include <stdint.h>

#define SOH_ONE_Q24 ((int32_t)16777216)
/* For constants only: the compiler works it out, so no floating point reaches the program. */
#define SOH_Q24(constant) ((int32_t)((constant) * 16777216.0))

/* Each of these rounds, and saturates at +/- INT32_MAX. */
int32_t soh_saturate(int64_t value);
int32_t soh_product(int32_t a, int32_t b, uint32_t dropped_bits);
int32_t soh_times(int32_t a, int32_t b_q24);
int32_t soh_plus(int32_t a, int32_t b);
int32_t soh_plus_times(int32_t sum, int32_t a, int32_t b_q24);
int32_t soh_variance_q30(int32_t deviation_q24);
/* The divisor is positive, and both are below 2^62 in size. */
int32_t soh_quotient(int64_t dividend, int64_t divisor);

/* Never more than 2^58, so that a few can be added. */
int64_t soh_square_q48(int32_t value_q24);

/* Rounds down, and saturates. Both are below 2^63. The compiler's own 64-bit division would link
 * 700 bytes. */
uint32_t soh_whole_quotient(uint64_t dividend, uint64_t divisor);

/* exp(-x), and 1 for a negative x. */
int32_t soh_decay_q24(int32_t x_q24);
/* Halves the number of fraction bits. 0 for a negative value. */
int32_t soh_root(int64_t value);

#endif
