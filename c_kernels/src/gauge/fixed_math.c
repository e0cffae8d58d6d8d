#include "gauge/fixed_math.h"

#include "base/fixed_point.h"
#include "runtime/target.h"

/* Nearly every result fits, so each function tests for that first and in few steps. */
SOH_NOINLINE int32_t saturated(int64_t value) {
    return soh_limit(value, -INT32_MAX, INT32_MAX);
}

int32_t soh_saturate(int64_t value) {
    const int32_t low = (int32_t)value;
    return SOH_LIKELY((low == value) && (low != INT32_MIN)) ? low : saturated(value);
}

SOH_NOINLINE int32_t any_product(int32_t a, int32_t b, uint32_t dropped_bits) {
    return saturated(soh_drop_bits((int64_t)a * b, dropped_bits));
}

int32_t soh_product(int32_t a, int32_t b, uint32_t dropped_bits) {
    if (SOH_LIKELY(dropped_bits < 32u)) {
        const uint32_t half = (uint32_t)1 << (dropped_bits - 1u);
        const uint64_t raised = (uint64_t)(((int64_t)a * b) + (int64_t)half);
        const uint32_t high = (uint32_t)(raised >> 32);
        if (SOH_LIKELY((high + (half / 2u)) < half)) {
            const uint32_t low = (uint32_t)raised;
            const uint32_t result = (low >> dropped_bits) | (high << (32u - dropped_bits));
            return (int32_t)result;
        }
    }
    return any_product(a, b, dropped_bits);
}

int32_t soh_times(int32_t a, int32_t b_q24) {
    const int64_t raised = ((int64_t)a * b_q24) + (SOH_ONE_Q24 / 2);
    const uint32_t high = (uint32_t)((uint64_t)raised >> 32);
    return SOH_LIKELY((high + 0x400000u) < 0x800000u) ? (int32_t)(raised >> 24)
                                                      : any_product(a, b_q24, 24u);
}

int32_t soh_plus(int32_t a, int32_t b) {
    return soh_saturate((int64_t)a + b);
}

int32_t soh_plus_times(int32_t sum, int32_t a, int32_t b_q24) {
    const int64_t raised =
        (((int64_t)sum * SOH_ONE_Q24) + (SOH_ONE_Q24 / 2)) + ((int64_t)a * b_q24);
    const uint32_t high = (uint32_t)((uint64_t)raised >> 32);
    return SOH_LIKELY((high + 0x400000u) < 0x800000u) ? (int32_t)(raised >> 24)
                                                      : saturated(raised >> 24);
}

int32_t soh_variance_q30(int32_t deviation_q24) {
    return soh_product(deviation_q24, deviation_q24, 18u);
}

int64_t soh_square_q48(int32_t value_q24) {
    const int64_t limited = soh_limit(value_q24, SOH_Q24(-32), SOH_Q24(32));
    return limited * limited;
}

/* Long division in digits of ten bits, for a divisor below 2^22, a dividend below 2^52 and a
 * quotient below 2^32. */
SOH_INLINE uint32_t divide_short(uint64_t dividend, uint32_t divisor) {
    const uint32_t high = (uint32_t)(dividend >> 20);
    const uint32_t low = (uint32_t)dividend;
    const uint32_t middle = ((high % divisor) << 10) | ((low >> 10) & 1023u);
    const uint32_t last = ((middle % divisor) << 10) | (low & 1023u);
    return ((high / divisor) << 20) + ((middle / divisor) << 10) + (last / divisor);
}

/* One digit of 16 bits, by Knuth's algorithm D. The divisor's top bit is set, and `left` is below
 * it, before and after. */
SOH_INLINE uint32_t next_digit(uint32_t *left, uint32_t brought_down, uint32_t divisor) {
    uint32_t digit = *left / (divisor >> 16);
    const uint32_t have = ((*left % (divisor >> 16)) << 16) | brought_down;
    const uint32_t need = digit * (divisor & 0xFFFFu);
    *left = have - need;
    if (have < need) {
        const uint32_t excess = ((need - have) > divisor) ? (uint32_t)2 : 1u;
        digit -= excess;
        *left += excess * divisor;
    }
    return digit;
}

static uint32_t divide_by_word(uint32_t high, uint32_t low, uint32_t divisor) {
    const uint32_t zeros = soh_leading_zeros(divisor);
    const uint32_t raised = low << zeros;
    uint32_t left = (high << zeros) | ((low >> 1) >> (31u - zeros));
    const uint32_t first = next_digit(&left, raised >> 16, divisor << zeros);
    return (first << 16) + next_digit(&left, raised & 0xFFFFu, divisor << zeros);
}

/* The divisor's top word gives a quotient that is at most a little too large. */
SOH_NOINLINE uint32_t divide_by_more(uint64_t dividend, uint64_t divisor) {
    const uint32_t bits = 32u - soh_leading_zeros((uint32_t)(divisor >> 32));
    const uint64_t top = dividend >> bits;
    uint32_t whole =
        divide_by_word((uint32_t)(top >> 32), (uint32_t)top, (uint32_t)(divisor >> bits));
    while ((whole * divisor) > dividend) {
        whole--;
    }
    return whole;
}

uint32_t soh_whole_quotient(uint64_t dividend, uint64_t divisor) {
    const uint32_t high = (uint32_t)(dividend >> 32);
    if ((divisor >> 32) != 0u) {
        return divide_by_more(dividend, divisor);
    }
    return (high < (uint32_t)divisor) ? divide_by_word(high, (uint32_t)dividend, (uint32_t)divisor)
                                      : UINT32_MAX;
}

int32_t soh_quotient(int64_t dividend, int64_t divisor) {
    const uint64_t size = (uint64_t)((dividend < 0) ? -dividend : dividend);
    const uint64_t wide = (uint64_t)divisor;
    const uint64_t raised = size + (wide / 2u);
    const uint32_t top = (uint32_t)(raised >> 32);
    const bool is_short = ((wide >> 22) == 0u) && (top < ((uint32_t)wide >> 2));
    const uint32_t whole =
        is_short ? divide_short(raised, (uint32_t)wide) : soh_whole_quotient(raised, wide);
    const int32_t result = (whole < (uint32_t)INT32_MAX) ? (int32_t)whole : INT32_MAX;
    return (dividend < 0) ? -result : result;
}

/* For factors from 0 to 1, whose product needs no saturating. */
static int32_t share_times(int32_t a_q24, int32_t b_q24) {
    return (int32_t)soh_drop_bits((int64_t)a_q24 * b_q24, 24u);
}

/* Halves x until three terms of the series are exact to Q24, then squares back. */
int32_t soh_decay_q24(int32_t x_q24) {
    int32_t small_q24 = soh_limit(x_q24, 0, SOH_Q24(32));
    uint32_t halvings = 0u;
    while (small_q24 > SOH_Q24(1.0 / 32)) {
        small_q24 /= 2;
        halvings++;
    }
    int32_t result_q24 = SOH_Q24(0.5) - (small_q24 / 6);
    result_q24 = SOH_ONE_Q24 - share_times(small_q24, result_q24);
    result_q24 = SOH_ONE_Q24 - share_times(small_q24, result_q24);
    for (; halvings > 0u; halvings--) {
        result_q24 = share_times(result_q24, result_q24);
    }
    return result_q24;
}

/* Newton's method gives the root of the top word, and one division the lower half of the bits. */
int32_t soh_root(int64_t value) {
    if (value <= 0) {
        return 0;
    }
    const uint64_t size = (uint64_t)value;
    const uint32_t high = (uint32_t)(size >> 32);
    if (high >= 0x40000000u) {
        return INT32_MAX;
    }
    const uint32_t zeros =
        (high > 0u) ? soh_leading_zeros(high) : (32u + soh_leading_zeros((uint32_t)size));
    const uint32_t doublings = (zeros / 2u) - 1u;
    const uint32_t bits = 2u * doublings;
    const uint64_t raised = size << bits;
    const uint32_t top = (uint32_t)(raised >> 32); /* from 2^28 to 2^30 */
    uint32_t upper = (top >> 16) + 0x4000u;
    upper = (upper + (top / upper)) / 2u;
    upper = (upper + (top / upper)) / 2u;
    upper = (upper + (top / upper)) / 2u;
    upper -= ((upper * upper) > top) ? 1u : 0u;
    const uint32_t lower = (((top - (upper * upper)) << 15) | ((uint32_t)raised >> 17)) / upper;
    uint32_t root = ((upper << 16) + lower) >> doublings;
    while (((uint64_t)root * root) > size) {
        root--;
    }
    return (int32_t)root;
}
