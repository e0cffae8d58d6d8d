/* The part of a saved state that the filter has not taken in yet, so that a restart loses nothing.
 */
#ifndef SOH_GAUGE_SAVED_INTAKE_H
#define SOH_GAUGE_SAVED_INTAKE_H

#include "gauge/gauge_memory.h"

/* Fills in `intake` and `recent`. Safe while another task pushes: if that never leaves it a moment,
 * it keeps the open stretch's charge without its means. */
void soh_intake_save(const soh_cell_t *cell, soh_saved_t *state);

/* Returns false, and changes nothing, if they are not sound. Once a sample has come, it only
 * checks.
 *
 * If a pack's states are of unequal age, the newest gives the shared stretch. Every other cell
 * keeps the charge of its own state, and has no voltage for that stretch. */
bool soh_intake_restore(soh_cell_t *cell, const soh_saved_t *state);

#endif
