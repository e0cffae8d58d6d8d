/* A cell's state between two records, in less memory. Most of it is covariances, and those
 * between two states are rounded here to 16 bits: to 1/16,000 of the product of the two
 * deviations, or finer. All else is kept exactly, and storing what was loaded changes nothing. */
#ifndef SOH_GAUGE_PACKED_STATE_H
#define SOH_GAUGE_PACKED_STATE_H

#include "gauge/cell_state.h"

#define SOH_COVARIANCES ((SOH_STATES * (SOH_STATES - 1u)) / 2u)

typedef struct {
    int32_t means_q24[SOH_STATES];
    int32_t variances_q30[SOH_STATES];
    int16_t covariances[SOH_COVARIANCES];
    uint8_t rest[sizeof(soh_cell_state_t) - sizeof(soh_kalman_t)]; /* what follows the filter */
} soh_packed_state_t;

void soh_cell_state_pack(soh_packed_state_t *packed, const soh_cell_state_t *cell_state);
void soh_cell_state_unpack(soh_cell_state_t *cell_state, const soh_packed_state_t *packed);

/* Leaves out the filter, and so is safe in a third task. */
void soh_cell_state_unpack_rest(soh_cell_state_t *cell_state, const soh_packed_state_t *packed);

#endif
