/* All that the gauge has learned of one cell, and what it reports from that. */
#ifndef SOH_GAUGE_CELL_STATE_H
#define SOH_GAUGE_CELL_STATE_H

#include "gauge/filter.h"

/* Running means over the latest records, in Q12. */
typedef enum {
    SOH_MONITOR_MISFIT = 0, /* how many deviations the voltage missed by */
    SOH_MONITOR_ODD_TEMPERATURE = 1,
    SOH_MONITOR_ODD_RATE = 2,
    SOH_MONITOR_COUNT = 3
} soh_gauge_monitor_t;

typedef struct {
    soh_kalman_t kalman;      /* first, for packed_state.c */
    uint32_t charges_q16[2];  /* in and out, in rated capacities */
    uint32_t energies_q14[2]; /* the same, times volts */
    uint32_t kept_ms;         /* this and the next three are the last estimate */
    uint16_t kept_cpct;
    uint16_t kept_margin_cpct;
    uint16_t kept_status;
    uint16_t evidence_q8; /* whole records seen with a voltage, up to the span of the means */
    uint16_t monitors_q12[3];
    uint8_t outliers; /* in a row */
    uint8_t blind_records;
} soh_cell_state_t;

#define SOH_CELL_STATE_LAYOUT "49I7H2B"

void soh_cell_state_start(soh_cell_state_t *cell_state, const soh_gauge_settings_t *settings);

/* From now on the running means weigh all the past as one rated capacity, so they turn quickly. */
void soh_cell_state_shorten_monitors(soh_cell_state_t *cell_state);

/* Adds the record's charge and energy to the lifetime counters, less what the balancer drew. */
void soh_cell_state_count(soh_cell_state_t *cell_state, const soh_gauge_settings_t *settings,
                          const soh_measurement_t *measurement, int32_t latest_voltage_q24);

/* Returns false if the voltage shows that the state of charge has been lost. */
bool soh_cell_state_monitor(soh_cell_state_t *cell_state, const soh_gauge_settings_t *settings,
                            const soh_measurement_t *measurement,
                            const soh_innovation_t *innovation);

/* Gives today's estimate, and keeps it unless a less doubtful one is kept. */
void soh_cell_state_report(soh_cell_state_t *cell_state, const soh_gauge_settings_t *settings,
                           const soh_record_t *record, bool has_temperature,
                           soh_estimate_t *estimate);
void soh_cell_state_kept(const soh_cell_state_t *cell_state, soh_estimate_t *estimate);

/* The drop in volts at 1C. */
int32_t soh_cell_state_resistance_q24(const soh_cell_state_t *cell_state,
                                      const soh_gauge_settings_t *settings);
void soh_cell_state_details(const soh_cell_state_t *cell_state,
                            const soh_gauge_settings_t *settings, uint32_t rated_mah,
                            soh_details_t *details);

#endif
