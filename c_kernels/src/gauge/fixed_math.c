#include "gauge/fixed_math.h"

#include "base/fixed_point.h"
#include "runtime/target.h"

/* Nearly every value fits, so that is tested first and in one step. */
SOH_INLINE int32_t saturated(int64_t value) {
    if (SOH_LIKELY(((uint64_t)value + (uint64_t)INT32_MAX) < UINT32_MAX)) {
        return (int32_t)value;
    }
    return (value < 0) ? -INT32_MAX : INT32_MAX;
}

int32_t soh_saturate(int64_t value) {
    return saturated(value);
}

int32_t soh_product(int32_t a, int32_t b, uint32_t dropped_bits) {
    return saturated(soh_drop_bits((int64_t)a * b, dropped_bits));
}

int32_t soh_times(int32_t a, int32_t b_q24) {
    return saturated(soh_drop_bits((int64_t)a * b_q24, 24u));
}

int32_t soh_plus(int32_t a, int32_t b) {
    return saturated((int64_t)a + b);
}

int32_t soh_plus_times(int32_t sum, int32_t a, int32_t b_q24) {
    return saturated(sum + soh_drop_bits((int64_t)a * b_q24, 24u));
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

/* Each turn divides by the divisor's top bits, rounded up, and so takes off nearly all that fits.
 */
uint32_t soh_whole_quotient(uint64_t dividend, uint64_t divisor) {
    if ((dividend >> 32) >= divisor) {
        return UINT32_MAX;
    }
    uint32_t dropped_bits = 0u;
    uint64_t top = divisor - 1u;
    while (top >= 0x100000u) {
        top >>= 4;
        dropped_bits += 4u;
    }
    uint32_t whole = 0u;
    uint64_t left = dividend;
    while (left >= divisor) {
        const uint32_t fits = divide_short(left >> dropped_bits, (uint32_t)top + 1u);
        const uint32_t part = (fits > 0u) ? fits : 1u;
        whole += part;
        left -= part * divisor;
    }
    return whole;
}

SOH_NOINLINE uint32_t divide_long(uint64_t dividend, uint64_t divisor) {
    const uint32_t whole = soh_whole_quotient(dividend, divisor);
    return (whole < (uint32_t)INT32_MAX) ? whole : (uint32_t)INT32_MAX;
}

int32_t soh_quotient(int64_t dividend, int64_t divisor) {
    const uint64_t size = (uint64_t)((dividend < 0) ? -dividend : dividend);
    const uint64_t wide = (uint64_t)divisor;
    const uint64_t raised = size + (wide / 2u);
    const uint32_t top = (uint32_t)(raised >> 32);
    const bool is_short = ((wide >> 22) == 0u) && (top < ((uint32_t)wide >> 2));
    const int32_t result =
        (int32_t)(is_short ? divide_short(raised, (uint32_t)wide) : divide_long(raised, wide));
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

int32_t soh_root(int64_t value) {
    int32_t root = 0;
    for (int32_t step = (int32_t)1073741824; step > 0; step /= 2) {
        const int32_t tried = root + step;
        if (((int64_t)tried * tried) <= value) {
            root = tried;
        }
    }
    return root;
}
