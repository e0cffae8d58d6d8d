/* Keeps each cell's snapshot, and passes it from the background task to the control task. */
#ifndef SOH_GAUGE_PUBLISHER_H
#define SOH_GAUGE_PUBLISHER_H

#include "gauge/gauge_memory.h"

#if SOH_WITH_READING

/* From what is known before any sample. `saved` is NULL for a cell that starts afresh. */
void soh_publisher_start(soh_cell_t *cell, const soh_gauge_t *gauge,
                         const soh_cell_state_t *cell_state, const soh_saved_t *saved);

/* After the filter has taken in a record. */
void soh_publisher_update(soh_cell_t *cell, const soh_gauge_t *gauge,
                          const soh_cell_state_t *cell_state, const soh_measurement_t *measurement);

void soh_publisher_save(const soh_cell_t *cell, soh_saved_reading_t *saved);

/* Returns false, and changes nothing, if no cell could have these. */
bool soh_publisher_set_voltages(soh_cell_t *cell, uint32_t empty_mv, uint32_t full_mv);

/* For either task, once a sample has come. Before the first estimate, a snapshot counts from the
 * first sample, and may need its voltage. Returns true if that set the charge. */
bool soh_publisher_complete(const soh_cell_t *cell, soh_snapshot_t *snapshot,
                            const soh_ends_t *ends);

#endif

#endif
