/* One record's whole way through the filter. */
#ifndef SOH_GAUGE_UPDATE_H
#define SOH_GAUGE_UPDATE_H

#include "gauge/measurement.h"

/* The caller fills in the step as far as `work`, and zeroes the rest. */
void soh_update(soh_cell_state_t *cell_state, soh_step_t *step);

#endif
