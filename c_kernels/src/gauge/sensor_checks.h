/* Notices a sensor that is stuck or clipped. A reading that does not move proves nothing, since a
 * quiet sensor on a steady load gives one too. It counts only when the other sensor disagrees. */
#ifndef SOH_GAUGE_SENSOR_CHECKS_H
#define SOH_GAUGE_SENSOR_CHECKS_H

#include "gauge/measurement.h"

static inline bool soh_current_is_stuck(const soh_cell_state_t *cell_state) {
    return (int32_t)cell_state->current_stuck >= SOH_CURRENT_STUCK_AT;
}

static inline bool soh_current_is_clipped(const soh_cell_state_t *cell_state) {
    return (int32_t)cell_state->current_clipped >= SOH_CURRENT_CLIPPED_AT;
}

static inline bool soh_voltage_is_stuck(const soh_cell_state_t *cell_state) {
    return (int32_t)cell_state->voltage_stuck >= SOH_VOLTAGE_STUCK_AT;
}

/* Before the voltage is predicted: clears a sensor that has moved again, and doubts the charge that
 * a stuck or clipped current counted. */
void soh_sensors_before(soh_cell_state_t *cell_state, soh_step_t *step);

/* After it. Returns false if the current is in doubt, so that only SOC may learn. The voltage is in
 * doubt while cell_state->voltage_stuck is above 0. */
bool soh_sensors_after(soh_cell_state_t *cell_state, const soh_step_t *step);

#endif
