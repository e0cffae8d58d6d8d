/* All that the gauge has learned of one cell, and what it reports from that. */
#ifndef SOH_GAUGE_CELL_STATE_H
#define SOH_GAUGE_CELL_STATE_H

#include "gauge/measurement.h"

void soh_cell_state_start(soh_cell_state_t *cell_state, const soh_gauge_t *gauge);

/* Takes health as known, within a 90 % interval of this margin to each side. */
void soh_cell_state_set_soh(soh_cell_state_t *cell_state, const soh_gauge_t *gauge,
                            uint16_t soh_cpct, uint16_t margin_cpct);

/* From now on the running means weigh all the past as one rated capacity, so they turn quickly. */
void soh_cell_state_shorten_monitors(soh_cell_state_t *cell_state);

/* Adds the record's charge and energy to the lifetime counters, less what the balancer drew. */
void soh_cell_state_count(soh_cell_state_t *cell_state, const soh_gauge_settings_t *settings,
                          const soh_measurement_t *measurement, int32_t latest_voltage_q24);

/* Half the width of the 90 % interval of health, as a share of the rating. */
int32_t soh_cell_state_margin_q24(const soh_cell_state_t *cell_state, const soh_gauge_t *gauge);
/* And of SOC, as a share of today's capacity. */
int32_t soh_cell_state_soc_margin_q24(const soh_cell_state_t *cell_state, const soh_gauge_t *gauge);

/* Gives today's estimate, and keeps it unless a less doubtful one that agrees with it is kept. */
void soh_cell_state_report(soh_cell_state_t *cell_state, const soh_step_t *step,
                           bool has_temperature, soh_estimate_t *estimate);
void soh_cell_state_health(const soh_cell_state_t *cell_state, const soh_gauge_t *gauge,
                           soh_health_t *health);
void soh_cell_state_kept(const soh_cell_state_t *cell_state, soh_estimate_t *estimate);

/* The drop in volts at 1C. */
int32_t soh_cell_state_resistance_q24(const soh_cell_state_t *cell_state,
                                      const soh_gauge_settings_t *settings);
void soh_cell_state_details(const soh_cell_state_t *cell_state,
                            const soh_gauge_settings_t *settings, uint32_t rated_mah,
                            soh_details_t *details);

#endif
