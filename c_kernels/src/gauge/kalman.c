#include "gauge/kalman.h"

#include "gauge/fixed_math.h"
#include "runtime/target.h"

#define STEEPEST_Q24 SOH_Q24(8) /* so that a sum of up to 16 products fits 63 bits */

int32_t soh_kalman_covariance_q30(const soh_kalman_t *kalman, uint32_t row, uint32_t column) {
    return kalman->covariances_q30[soh_kalman_entry(row, column)];
}

static int32_t *variance_of(soh_kalman_t *kalman, uint32_t state) {
    return &kalman->covariances_q30[(state * (state + 3u)) / 2u];
}

int32_t soh_kalman_deviation_q24(const soh_kalman_t *kalman, uint32_t state) {
    return soh_root((int64_t)soh_kalman_covariance_q30(kalman, state, state) * 262144);
}

void soh_kalman_decorrelate(soh_kalman_t *kalman, uint32_t state, int32_t variance_q30) {
    for (uint32_t other = 0u; other < SOH_STATES; other++) {
        kalman->covariances_q30[soh_kalman_entry(state, other)] = 0;
    }
    *variance_of(kalman, state) =
        soh_limit(variance_q30, SOH_NARROWEST_VARIANCE_Q30, SOH_WIDEST_VARIANCE_Q30);
}

/* Merely capping it could leave a covariance that no two variables can have. */
static void set_variance(soh_kalman_t *kalman, uint32_t state, int32_t variance_q30) {
    if (variance_q30 > SOH_WIDEST_VARIANCE_Q30) {
        const int32_t ratio_q24 =
            soh_quotient((int64_t)SOH_WIDEST_VARIANCE_Q30 * SOH_ONE_Q24, variance_q30);
        soh_kalman_scale_deviation(kalman, state, soh_root((int64_t)ratio_q24 * SOH_ONE_Q24));
    }
    if (variance_q30 < 0) {
        soh_kalman_decorrelate(kalman, state, 0);
    }
    *variance_of(kalman, state) =
        soh_limit(variance_q30, SOH_NARROWEST_VARIANCE_Q30, SOH_WIDEST_VARIANCE_Q30);
}

static int32_t room_in(soh_kalman_t *kalman, uint32_t state, int32_t variance_q30) {
    const int64_t room_q30 = (int64_t)SOH_WIDEST_VARIANCE_Q30 - *variance_of(kalman, state);
    return soh_limit(variance_q30, 0, soh_limit(room_q30, 0, SOH_WIDEST_VARIANCE_Q30));
}

SOH_COLD void soh_kalman_add_variance(soh_kalman_t *kalman, uint32_t state, int32_t variance_q30) {
    *variance_of(kalman, state) += room_in(kalman, state, variance_q30);
}

SOH_COLD void soh_kalman_add_opposed(soh_kalman_t *kalman, uint32_t state, uint32_t other,
                                     int32_t variance_q30) {
    const int32_t added_q30 = room_in(kalman, other, room_in(kalman, state, variance_q30));
    int32_t *between_q30 = &kalman->covariances_q30[soh_kalman_entry(state, other)];
    *variance_of(kalman, state) += added_q30;
    *variance_of(kalman, other) += added_q30;
    *between_q30 = soh_plus(*between_q30, -added_q30);
}

void soh_kalman_scale_deviation(soh_kalman_t *kalman, uint32_t state, int32_t factor_q24) {
    *variance_of(kalman, state) = soh_times(*variance_of(kalman, state), factor_q24);
    for (uint32_t other = 0u; other < SOH_STATES; other++) {
        int32_t *entry_q30 = &kalman->covariances_q30[soh_kalman_entry(state, other)];
        *entry_q30 = soh_times(*entry_q30, factor_q24);
    }
}

void soh_kalman_couple(soh_kalman_t *kalman, uint32_t state, uint32_t source, int32_t factor_q24) {
    int32_t *entries_q30 = kalman->covariances_q30;
    const int32_t before_q30 = entries_q30[soh_kalman_entry(state, source)];
    for (uint32_t other = 0u; other < SOH_STATES; other++) {
        if (other != state) {
            int32_t *entry_q30 = &entries_q30[soh_kalman_entry(state, other)];
            *entry_q30 = soh_plus_times(*entry_q30, entries_q30[soh_kalman_entry(source, other)],
                                        factor_q24);
        }
    }
    const int32_t after_q30 = entries_q30[soh_kalman_entry(state, source)];
    const int32_t half_way_q30 =
        soh_plus_times(*variance_of(kalman, state), before_q30, factor_q24);
    set_variance(kalman, state, soh_plus_times(half_way_q30, after_q30, factor_q24));
}

int64_t soh_kalman_project(const soh_kalman_t *kalman, const int32_t *slopes_q24,
                           int32_t *covariances_q28) {
    int32_t limited_q24[SOH_STATES];
    for (uint32_t state = 0u; state < SOH_STATES; state++) {
        limited_q24[state] = soh_limit(slopes_q24[state], -STEEPEST_Q24, STEEPEST_Q24);
    }
    int64_t variance_q52 = 0;
    const int32_t *row_q30 = kalman->covariances_q30;
    for (uint32_t row = 0u; row < SOH_STATES; row++) {
        /* Past the diagonal, a row goes on down its column. */
        const int32_t *entry_q30 = row_q30;
        int64_t sum_q54 = 0;
        for (uint32_t column = 0u; column < row; column++) {
            sum_q54 += (int64_t)*entry_q30 * limited_q24[column];
            entry_q30 = &entry_q30[1];
        }
        row_q30 = &entry_q30[1];
        sum_q54 += (int64_t)*entry_q30 * limited_q24[row];
        for (uint32_t column = row + 1u; column < SOH_STATES; column++) {
            entry_q30 = &entry_q30[column];
            sum_q54 += (int64_t)*entry_q30 * limited_q24[column];
        }
        covariances_q28[row] = soh_saturate(soh_drop_bits(sum_q54, 26u));
        variance_q52 += (int64_t)covariances_q28[row] * limited_q24[row];
    }
    return (variance_q52 > 0) ? (variance_q52 / 16) : 0;
}

/* What a state declines of its gain goes back into the covariances. */
void soh_kalman_update(soh_kalman_t *kalman, const int32_t *covariances_q28, int32_t value_q24,
                       int32_t deviation_q24, const int32_t *shares_q24) {
    int32_t gains_q30[SOH_STATES];
    int32_t declined_q30[SOH_STATES];
    int32_t *row_q30 = kalman->covariances_q30;
    const int32_t score_q24 = soh_quotient((int64_t)value_q24 * SOH_ONE_Q24, deviation_q24);
    for (uint32_t row = 0u; row < SOH_STATES; row++) {
        gains_q30[row] = soh_quotient((int64_t)covariances_q28[row] * 67108864, deviation_q24);
        const int32_t taken_q30 = soh_times(gains_q30[row], shares_q24[row]);
        declined_q30[row] = gains_q30[row] - taken_q30;
        kalman->means_q24[row] =
            soh_plus(kalman->means_q24[row], soh_product(taken_q30, score_q24, 30u));
        for (uint32_t column = 0u; column <= row; column++) {
            const int64_t change_q60 = ((int64_t)declined_q30[row] * declined_q30[column]) -
                                       ((int64_t)gains_q30[row] * gains_q30[column]);
            row_q30[column] = soh_saturate(row_q30[column] + soh_drop_bits(change_q60, 30u));
        }
        row_q30 = &row_q30[row + 1u];
    }
    for (uint32_t row = 0u; row < SOH_STATES; row++) {
        set_variance(kalman, row, *variance_of(kalman, row));
    }
}
