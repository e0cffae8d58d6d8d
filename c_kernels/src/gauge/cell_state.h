/* All that the gauge has learned of one cell, and what it reports from that. */
#ifndef SOH_GAUGE_CELL_STATE_H
#define SOH_GAUGE_CELL_STATE_H

#include "gauge/filter.h"

void soh_cell_state_start(soh_cell_state_t *cell_state, const soh_gauge_t *gauge);

/* Takes health as known, within a 90 % interval of this margin to each side. */
void soh_cell_state_set_soh(soh_cell_state_t *cell_state, const soh_gauge_t *gauge,
                            uint16_t soh_cpct, uint16_t margin_cpct);

/* From now on the running means weigh all the past as one rated capacity, so they turn quickly. */
void soh_cell_state_shorten_monitors(soh_cell_state_t *cell_state);

/* Adds the record's charge and energy to the lifetime counters, less what the balancer drew. */
void soh_cell_state_count(soh_cell_state_t *cell_state, const soh_gauge_settings_t *settings,
                          const soh_measurement_t *measurement, int32_t latest_voltage_q24);

/* One step of the filter. Returns false if the voltage shows that SOC has been lost. The network,
 * if there is one, runs in `scratch`. */
bool soh_cell_state_update(soh_cell_state_t *cell_state, const soh_gauge_t *gauge,
                           const soh_measurement_t *measurement, uint8_t *scratch,
                           soh_filter_work_t *work, soh_innovation_t *innovation,
                           const soh_observer_t *observer);
bool soh_cell_state_is_full_early(const soh_cell_state_t *cell_state,
                                  const soh_innovation_t *innovation);

/* Gives today's estimate, and keeps it unless a less doubtful one that agrees with it is kept. */
void soh_cell_state_report(soh_cell_state_t *cell_state, const soh_gauge_t *gauge,
                           const soh_record_t *record, bool has_temperature,
                           soh_estimate_t *estimate);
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
