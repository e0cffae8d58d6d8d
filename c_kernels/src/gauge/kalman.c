#include "gauge/kalman.h"

#include "base/fixed_point.h"
#include "gauge/fixed_math.h"

/* So that a sum of products, one for each of up to 15 states, fits 63 bits. */
#define STEEPEST_Q24 SOH_Q24(8)

int32_t soh_kalman_covariance_q30(const soh_kalman_t *kalman, uint32_t row, uint32_t column) {
    return kalman->covariances_q30[soh_kalman_entry(row, column)];
}

int32_t soh_kalman_deviation_q24(const soh_kalman_t *kalman, uint32_t state) {
    return soh_root((int64_t)soh_kalman_covariance_q30(kalman, state, state) * 262144);
}

void soh_kalman_decorrelate(soh_kalman_t *kalman, uint32_t state, int32_t variance_q30) {
    for (uint32_t other = 0u; other < SOH_STATES; other++) {
        kalman->covariances_q30[soh_kalman_entry(state, other)] = 0;
    }
    kalman->covariances_q30[soh_kalman_entry(state, state)] =
        soh_limit(variance_q30, SOH_NARROWEST_VARIANCE_Q30, SOH_WIDEST_VARIANCE_Q30);
}

void soh_kalman_add_variance(soh_kalman_t *kalman, uint32_t state, int32_t variance_q30) {
    int32_t *own_q30 = &kalman->covariances_q30[soh_kalman_entry(state, state)];
    *own_q30 = soh_plus(*own_q30, variance_q30);
    /* Merely capping it could leave a covariance that no two variables can have. */
    if (!soh_within(*own_q30, SOH_NARROWEST_VARIANCE_Q30, SOH_WIDEST_VARIANCE_Q30)) {
        soh_kalman_decorrelate(kalman, state, *own_q30);
    }
}

void soh_kalman_scale_deviation(soh_kalman_t *kalman, uint32_t state, int32_t factor_q24) {
    int32_t *own_q30 = &kalman->covariances_q30[soh_kalman_entry(state, state)];
    *own_q30 = soh_times(*own_q30, factor_q24);
    for (uint32_t other = 0u; other < SOH_STATES; other++) {
        int32_t *entry_q30 = &kalman->covariances_q30[soh_kalman_entry(state, other)];
        *entry_q30 = soh_times(*entry_q30, factor_q24);
    }
}

void soh_kalman_couple(soh_kalman_t *kalman, uint32_t state, uint32_t source, int32_t factor_q24) {
    const int32_t before_q30 = soh_kalman_covariance_q30(kalman, state, source);
    for (uint32_t other = 0u; other < SOH_STATES; other++) {
        if (other != state) {
            int32_t *entry_q30 = &kalman->covariances_q30[soh_kalman_entry(state, other)];
            const int32_t source_q30 = soh_kalman_covariance_q30(kalman, source, other);
            *entry_q30 = soh_plus(*entry_q30, soh_times(source_q30, factor_q24));
        }
    }
    const int32_t after_q30 = soh_kalman_covariance_q30(kalman, state, source);
    soh_kalman_add_variance(
        kalman, state,
        soh_plus(soh_times(before_q30, factor_q24), soh_times(after_q30, factor_q24)));
}

int64_t soh_kalman_project(const soh_kalman_t *kalman, const int32_t *slopes_q24,
                           int32_t *covariances_q28) {
    int32_t limited_q24[SOH_STATES];
    int64_t sums_q54[SOH_STATES];
    const int32_t *entry_q30 = kalman->covariances_q30;
    for (uint32_t row = 0u; row < SOH_STATES; row++) {
        limited_q24[row] = soh_limit(slopes_q24[row], -STEEPEST_Q24, STEEPEST_Q24);
        int64_t sum_q54 = (int64_t)entry_q30[row] * limited_q24[row];
        for (uint32_t column = 0u; column < row; column++) {
            sum_q54 += (int64_t)entry_q30[column] * limited_q24[column];
            sums_q54[column] += (int64_t)entry_q30[column] * limited_q24[row];
        }
        sums_q54[row] = sum_q54;
        entry_q30 = &entry_q30[row + 1u];
    }
    int64_t variance_q52 = 0;
    for (uint32_t row = 0u; row < SOH_STATES; row++) {
        covariances_q28[row] = soh_saturate(soh_drop_bits(sums_q54[row], 26u));
        variance_q52 += (int64_t)covariances_q28[row] * limited_q24[row];
    }
    return (variance_q52 > 0) ? (variance_q52 / 16) : 0;
}

void soh_kalman_update(soh_kalman_t *kalman, const int32_t *covariances_q28, int32_t value_q24,
                       int32_t deviation_q24) {
    int32_t gains_q30[SOH_STATES];
    const int32_t score_q24 = soh_quotient((int64_t)value_q24 * SOH_ONE_Q24, deviation_q24);
    for (uint32_t row = 0u; row < SOH_STATES; row++) {
        gains_q30[row] = soh_quotient((int64_t)covariances_q28[row] * 67108864, deviation_q24);
        kalman->means_q24[row] =
            soh_plus(kalman->means_q24[row], soh_product(gains_q30[row], score_q24, 30u));
        for (uint32_t column = 0u; column <= row; column++) {
            int32_t *entry_q30 = &kalman->covariances_q30[soh_kalman_entry(row, column)];
            *entry_q30 = soh_plus(*entry_q30, -soh_product(gains_q30[row], gains_q30[column], 30u));
        }
    }
    for (uint32_t row = 0u; row < SOH_STATES; row++) {
        soh_kalman_add_variance(kalman, row, 0);
    }
}
