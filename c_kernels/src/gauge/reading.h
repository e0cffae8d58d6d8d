/* The fuel gauge's reading: a snapshot, and what has happened since. */
#ifndef SOH_GAUGE_READING_H
#define SOH_GAUGE_READING_H

#include "gauge/gauge_memory.h"

#if SOH_WITH_READING

/* For the control task. Also gives the snapshot. False until a sample has brought a voltage. */
bool soh_reading_take(const soh_cell_t *cell, soh_reading_t *reading, soh_snapshot_words_t *taken);

#endif

#endif
