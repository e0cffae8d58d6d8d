/* The steps of a Kalman filter, on the gauge's states. */
#ifndef SOH_GAUGE_KALMAN_H
#define SOH_GAUGE_KALMAN_H

#include "base/fixed_point.h"
#include "gauge/gauge_settings.h"

/* Where a covariance lies in the lower triangle. */
static inline uint32_t soh_kalman_entry(uint32_t row, uint32_t column) {
    return (row >= column) ? (((row * (row + 1u)) / 2u) + column)
                           : (((column * (column + 1u)) / 2u) + row);
}

int32_t soh_kalman_covariance_q30(const soh_kalman_t *kalman, uint32_t row, uint32_t column);
int32_t soh_kalman_deviation_q24(const soh_kalman_t *kalman, uint32_t state);

/* Forgets a state's covariances with the others. */
void soh_kalman_decorrelate(soh_kalman_t *kalman, uint32_t state, int32_t variance_q30);

/* Adds no more than takes the variance to its widest. */
void soh_kalman_add_variance(soh_kalman_t *kalman, uint32_t state, int32_t variance_q30);

/* The same, for noise that adds to one state what it takes from another. */
void soh_kalman_add_opposed(soh_kalman_t *kalman, uint32_t state, uint32_t other,
                            int32_t variance_q30);

/* Multiplies a state's deviation, and keeps its correlations with the others. */
void soh_kalman_scale_deviation(soh_kalman_t *kalman, uint32_t state, int32_t factor_q24);

/* For a state whose error has grown by factor times the error of another. */
void soh_kalman_couple(soh_kalman_t *kalman, uint32_t state, uint32_t source, int32_t factor_q24);

/* A voltage changes with each state by its slope. This gives the voltage's covariance with each
 * state, and returns its variance, in Q48. */
int64_t soh_kalman_project(const soh_kalman_t *kalman, const int32_t *slopes_q24,
                           int32_t *covariances_q28);

/* Takes in an innovation, whose deviation is positive and includes the noise. Each state takes its
 * share of the correction, from 0 to 1. At 0 it is only considered, as in a Schmidt filter. */
void soh_kalman_update(soh_kalman_t *kalman, const int32_t *covariances_q28, int32_t value_q24,
                       int32_t deviation_q24, const int32_t *shares_q24);

#endif
