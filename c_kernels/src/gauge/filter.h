/* How the states move from one record to the next, and how an innovation corrects them. */
#ifndef SOH_GAUGE_FILTER_H
#define SOH_GAUGE_FILTER_H

#include "gauge/usage.h"

/* A record's voltage against the filter's prediction of it. */
typedef struct {
    int32_t first_index; /* the model was read at this grid point, and at every stride from it */
    int32_t stride;
    int32_t points;
    int32_t value_q24;
    int32_t deviation_q24; /* of the value, if the model is right */
    int32_t misfit_q24;    /* the value's size, in deviations */
    int32_t covariances_q28[SOH_STATES];
} soh_innovation_t;

void soh_filter_start(soh_kalman_t *kalman, const soh_tuning_t *tuning);

/* Forgets the state of charge, which the next voltage will then find again. */
void soh_filter_reset_soc(soh_kalman_t *kalman);
bool soh_filter_is_lost(const soh_kalman_t *kalman);

/* For capacity that may have come or gone with no change in the curve. */
void soh_filter_doubt_capacity(soh_kalman_t *kalman, int32_t variance_q30);

/* Counts the record's charge, lets the cell wear, and allows for any break. */
void soh_filter_advance(soh_cell_state_t *cell_state, const soh_tuning_t *tuning,
                        const soh_record_t *record, const soh_usage_t *usage);

/* The deviation that an innovation is given, so that no outlier pulls far. */
int32_t soh_filter_robust_deviation_q24(const soh_tuning_t *tuning,
                                        const soh_innovation_t *innovation);

/* The shares are as for soh_kalman_update. */
void soh_filter_correct(soh_kalman_t *kalman, const soh_tuning_t *tuning,
                        const soh_innovation_t *innovation, const int32_t *shares_q24);

/* Instead of that, at a full that came unforeseen. No line through the grid points that were read
 * reaches it, so it is taken as a reading of SOC itself. */
void soh_filter_reach_full(soh_kalman_t *kalman, const soh_tuning_t *tuning,
                           int32_t short_of_full_q24, const int32_t *shares_q24);

#endif
