/* The background task's side of the hand-over that gauge_memory.h describes. */
#ifndef SOH_GAUGE_HAND_OVER_H
#define SOH_GAUGE_HAND_OVER_H

#include "gauge/gauge_memory.h"

/* Either task may ask. */
bool soh_gauge_ready(const soh_cell_t *cell);

/* Only while ready. The temperature may be SOH_NO_TEMPERATURE. Returns the voltage at which to
 * count the record's energy, which is the latest reading if the record has no mean. */
int32_t soh_gauge_take_record(soh_cell_t *cell, soh_measurement_t *measurement);

/* What soh_recorder_count_q24 gave at the end of the last record that this cell took. */
uint32_t soh_gauge_taken_count_q24(const soh_cell_t *cell);

/* The time, sleeps included, from the end of that record to the latest sample. */
uint64_t soh_gauge_untaken_s(const soh_cell_t *cell);

uint16_t soh_gauge_skipped_samples(const soh_cell_t *cell);

#endif
