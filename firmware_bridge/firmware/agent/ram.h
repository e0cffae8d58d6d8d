/* How the agent shares out its RAM: scratch, the cells' handles, their memory, and last the
 * transfer region, which carries saved states and traces. */
#ifndef AGENT_RAM_H
#define AGENT_RAM_H

#include "agent_state.h"

typedef struct {
    uint8_t *start;
    uint32_t bytes;
} span_t;

/* What a model needs with that many cells, or UINT32_MAX if that is more. */
uint32_t ram_needed(const soh_model_t *model, uint32_t cell_count);

/* The same for 1 to SOH_MAX_PACK_CELLS in series, whose memory is followed by a row of readings. */
uint32_t ram_needed_in_series(const soh_model_t *model, uint32_t cell_count, uint32_t readings);

/* The most cells of the open model that fit. */
uint32_t max_cells(const agent_t *agent);

/* The same in series, with a voltage and a temperature for each. */
uint32_t max_cells_in_series(const agent_t *agent);

soh_cell_t *cell_handles(const agent_t *agent);
uint8_t *cell_memory(const agent_t *agent, uint32_t index);

/* At least model.state_bytes. */
span_t transfer_region(const agent_t *agent);

#endif
