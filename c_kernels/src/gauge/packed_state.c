#include "gauge/packed_state.h"

#include <string.h>

#include "base/fixed_point.h"
#include "gauge/fixed_math.h"
#include "runtime/target.h"

#define COVARIANCE_BITS 15u /* and a sign */

/* A deviation in Q15 is below 2 to this power, which is at most 16. */
static uint32_t deviation_bits(int32_t variance_q30) {
    return (variance_q30 > 0) ? ((33u - soh_leading_zeros((uint32_t)variance_q30)) / 2u) : 0u;
}

/* No covariance is larger than the product of its two deviations. */
static uint32_t dropped_bits(uint32_t product_bits) {
    return (product_bits > COVARIANCE_BITS) ? (product_bits - COVARIANCE_BITS) : 0u;
}

/* Rounded, with no sum that could overflow. */
static int32_t in_steps(int32_t covariance_q30, uint32_t dropped) {
    int32_t steps = covariance_q30;
    if (dropped > 0u) {
        const int32_t halves = covariance_q30 >> (dropped - 1u);
        steps = halves - (halves >> 1);
    }
    return steps;
}

void soh_cell_state_pack(soh_packed_state_t *packed, const soh_cell_state_t *cell_state) {
    const int32_t *row_q30 = cell_state->kalman.covariances_q30;
    uint32_t bits[SOH_STATES];
    uint32_t entry = 0u;
    for (uint32_t row = 0u; row < SOH_STATES; row++) {
        packed->means_q24[row] = cell_state->kalman.means_q24[row];
        packed->variances_q30[row] = row_q30[row];
        bits[row] = deviation_bits(row_q30[row]);
        for (uint32_t column = 0u; column < row; column++) {
            const int32_t steps = in_steps(row_q30[column], dropped_bits(bits[row] + bits[column]));
            packed->covariances[entry] = (int16_t)soh_limit(steps, -INT16_MAX, INT16_MAX);
            entry++;
        }
        row_q30 = &row_q30[row + 1u];
    }
    const uint8_t *bytes = (const uint8_t *)cell_state;
    SOH_ENTER_CRITICAL();
    (void)memcpy(packed->rest, &bytes[sizeof cell_state->kalman], sizeof packed->rest);
    SOH_EXIT_CRITICAL();
}

void soh_cell_state_unpack_rest(soh_cell_state_t *cell_state, const soh_packed_state_t *packed) {
    uint8_t *bytes = (uint8_t *)cell_state;
    SOH_ENTER_CRITICAL();
    (void)memcpy(&bytes[sizeof cell_state->kalman], packed->rest, sizeof packed->rest);
    SOH_EXIT_CRITICAL();
}

void soh_cell_state_unpack(soh_cell_state_t *cell_state, const soh_packed_state_t *packed) {
    int32_t *row_q30 = &cell_state->kalman.covariances_q30[0];
    uint32_t bits[SOH_STATES];
    uint32_t entry = 0u;
    for (uint32_t row = 0u; row < SOH_STATES; row++) {
        cell_state->kalman.means_q24[row] = packed->means_q24[row];
        row_q30[row] = packed->variances_q30[row];
        bits[row] = deviation_bits(row_q30[row]);
        for (uint32_t column = 0u; column < row; column++) {
            const uint32_t step_q30 = (uint32_t)1 << dropped_bits(bits[row] + bits[column]);
            row_q30[column] = soh_saturate((int64_t)packed->covariances[entry] * (int32_t)step_q30);
            entry++;
        }
        row_q30 = &row_q30[row + 1u];
    }
    soh_cell_state_unpack_rest(cell_state, packed);
}
