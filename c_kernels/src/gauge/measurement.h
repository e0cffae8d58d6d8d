/* What voltage the filter expects of a record.
 *
 * While SOC is well known, the model is read on each side of it. Otherwise one slope can mislead,
 * as the curve is flat in parts and steep in others. The model is then read at five grid points,
 * each is weighed by how well it explains the voltage, and a line is drawn through them. If SOC is
 * hardly known, a search over the tables alone first finds where to read. */
#ifndef SOH_GAUGE_MEASUREMENT_H
#define SOH_GAUGE_MEASUREMENT_H

#include "gauge/cell_voltage.h"
#include "gauge/filter.h"

#define SOH_SEARCH_POINTS 32u

typedef struct {
    soh_conditions_t conditions;
    soh_point_t points[SOH_MAX_NETWORK_POINTS];
    int32_t weights_q24[SOH_SEARCH_POINTS];
    int32_t fits_q24[SOH_SEARCH_POINTS];
} soh_filter_work_t;

/* One record on its way through the filter. */
typedef struct {
    const soh_gauge_t *gauge;
    const soh_measurement_t *measurement;
    const soh_observer_t *observer; /* or NULL */
    uint8_t *scratch;               /* for the network, if the model has one */
    soh_filter_work_t *work;
    soh_usage_t usage;
    int32_t clipped_rate_q24; /* a deviation of the current that its sensor may have cut off */
    soh_innovation_t innovation;
    bool soc_reset;
    bool reached_full;
} soh_step_t;

/* Fills in step->innovation. */
void soh_predict_voltage(soh_step_t *step, const soh_kalman_t *kalman);

/* After that: the SOC that the filter lacks, if a flat curve's voltage says full. Else 0. */
int32_t soh_short_of_full_q24(const soh_step_t *step, const soh_kalman_t *kalman);

#endif
