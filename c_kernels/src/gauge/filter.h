/* Runs the model of a cell backwards: from each record's voltage to the states that explain it. */
#ifndef SOH_GAUGE_FILTER_H
#define SOH_GAUGE_FILTER_H

#include "gauge/cell_voltage.h"
#include "gauge/kalman.h"

#define SOH_SEARCH_POINTS 32u

typedef struct {
    soh_conditions_t conditions;
    soh_point_t points[SOH_SEARCH_POINTS];
    int32_t weights_q24[SOH_SEARCH_POINTS];
    int32_t fits_q24[SOH_SEARCH_POINTS];
} soh_filter_work_t;

/* A record's voltage against the filter's prediction of it. */
typedef struct {
    int32_t first_index; /* the model was read at this grid point, and at four more */
    int32_t stride;
    int32_t value_q24;
    int32_t deviation_q24; /* of the miss, if the model is right */
    int32_t covariances_q28[SOH_STATES];
    int32_t short_of_full_q24; /* the SOC that the filter lacks, if the voltage says full */
} soh_innovation_t;

void soh_filter_start(soh_kalman_t *kalman, const soh_tuning_t *tuning);

/* Forgets the state of charge, which the next voltage will then find again. */
void soh_filter_reset_soc(soh_kalman_t *kalman);
bool soh_filter_is_lost(const soh_kalman_t *kalman);

/* Counts the record's charge, and lets the cell wear. */
void soh_filter_advance(soh_kalman_t *kalman, const soh_tuning_t *tuning,
                        const soh_measurement_t *measurement);

/* How much of a whole record this is, in Q24. */
int32_t soh_filter_share_q24(const soh_record_t *record);

/* The network, if the model has one, runs in `scratch`. */
void soh_filter_predict_voltage(const soh_kalman_t *kalman, const soh_gauge_t *gauge,
                                const soh_measurement_t *measurement, uint8_t *scratch,
                                soh_filter_work_t *work, soh_innovation_t *innovation,
                                const soh_observer_t *observer);

void soh_filter_correct(soh_kalman_t *kalman, const soh_tuning_t *tuning,
                        const soh_innovation_t *innovation);

/* Instead of that, at a full that came as an outlier. No line through the grid points that were
 * read reaches it, so it is taken as a reading of the charge itself. */
void soh_filter_reach_full(soh_kalman_t *kalman, const soh_tuning_t *tuning,
                           int32_t short_of_full_q24);

#endif
