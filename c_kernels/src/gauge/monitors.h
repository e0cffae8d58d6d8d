/* Running tests of the innovations: how well the model fits, how much the use shows of health, and
 * whether the cell or a sensor has changed faster than the filter allows. */
#ifndef SOH_GAUGE_MONITORS_H
#define SOH_GAUGE_MONITORS_H

#include "gauge/measurement.h"

/* Adds the record to the running means, and gives each state's share of the correction. With
 * `trusted` false, only SOC and the offset take any. */
void soh_monitors_add(soh_cell_state_t *cell_state, const soh_step_t *step, bool trusted,
                      int32_t *shares_q24);

/* After the correction: widens the variances of whatever may have changed. */
void soh_monitors_reopen(soh_cell_state_t *cell_state, const soh_step_t *step);

/* How far the latest misfit stands above what is usual for this cell, in deviations. */
int32_t soh_monitors_surprise_q24(const soh_cell_state_t *cell_state, const soh_tuning_t *tuning);

#endif
