#include "gauge/packed_state.h"

#include <string.h>

#include "base/fixed_point.h"
#include "gauge/fixed_math.h"

/* With a sign. Four fewer would lose the small changes of a long rest, and within a year leave
 * covariances that no set of variables can have. */
#define COVARIANCE_BITS 19u
#define COVARIANCE_ZERO 0x80000

/* A deviation in Q15 is below 2 to this power, which is at most 16. */
static uint32_t deviation_bits(int32_t variance_q30) {
    uint32_t bits = 0u;
    for (int32_t left = variance_q30; left > 0; left /= 4) {
        bits++;
    }
    return bits;
}

/* No covariance is larger than the product of its two deviations. */
static int32_t covariance_step_q30(uint32_t product_bits) {
    const uint32_t step =
        (uint32_t)1 << ((product_bits > COVARIANCE_BITS) ? (product_bits - COVARIANCE_BITS) : 0u);
    return (int32_t)step;
}

/* In rising order of `entry`. */
static void write_covariance(soh_packed_state_t *packed, uint32_t entry, int32_t steps) {
    const int32_t raised =
        soh_limit(steps, 1 - COVARIANCE_ZERO, COVARIANCE_ZERO - 1) + COVARIANCE_ZERO;
    uint8_t *ends = &packed->covariance_ends[entry / 2u];
    packed->covariances[entry] = (uint16_t)((uint32_t)raised >> 4);
    const uint32_t end = (uint32_t)raised & 15u;
    *ends = (uint8_t)(((entry % 2u) == 0u) ? end : (*ends | (end << 4)));
}

static int32_t read_covariance(const soh_packed_state_t *packed, uint32_t entry) {
    const uint32_t end = (uint32_t)packed->covariance_ends[entry / 2u] >> (4u * (entry % 2u));
    const uint32_t raised = ((uint32_t)packed->covariances[entry] << 4) | (end & 15u);
    return (int32_t)raised - COVARIANCE_ZERO;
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
            write_covariance(
                packed, entry,
                soh_quotient(row_q30[column], covariance_step_q30(bits[row] + bits[column])));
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
            row_q30[column] = soh_saturate((int64_t)read_covariance(packed, entry) *
                                           covariance_step_q30(bits[row] + bits[column]));
            entry++;
        }
        row_q30 = &row_q30[row + 1u];
    }
    soh_cell_state_unpack_rest(cell_state, packed);
}
