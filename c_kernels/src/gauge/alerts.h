/* Alerts: a cell against its own past, and against its neighbours in a pack. */
#ifndef SOH_GAUGE_ALERTS_H
#define SOH_GAUGE_ALERTS_H

#include "gauge/measurement.h"

/* The background task's own. Every cell takes a record before any takes the next. */
typedef struct {
    soh_pack_means_t last; /* of the record before */
    soh_pack_means_t open;
    uint32_t cells_taken;
} soh_neighbours_t;

/* The charge that the cell lacks of full, as a share of the rating. */
int32_t soh_depth_q24(const soh_kalman_t *kalman);

/* After the record's update. `depth_q24` is from before it. */
void soh_alerts_update(soh_cell_state_t *cell_state, const soh_step_t *step, int32_t depth_q24,
                       soh_neighbours_t *neighbours, uint32_t cell_count);

#endif
