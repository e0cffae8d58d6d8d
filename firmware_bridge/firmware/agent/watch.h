/* Runs the library's heavy calls while recording their stages' CRCs, their cost or a trace. */
#ifndef AGENT_WATCH_H
#define AGENT_WATCH_H

#include "agent_state.h"

#define MAX_DIGESTS 8u
#define MAX_FINDINGS_BYTES (1u + 5u * MAX_DIGESTS)

typedef struct {
    uint32_t total_ticks;
    uint32_t worst_ticks;
} push_cost_t;

static inline void add_push_cost(push_cost_t *cost, uint32_t ticks) {
    cost->total_ticks += ticks;
    if (ticks > cost->worst_ticks) {
        cost->worst_ticks = ticks;
    }
}

/* False if the request names no watch_t. */
bool read_watch(reader_t *request, watch_t *watch);

/* Estimates for the cell or, if that is NULL, invokes the head. Writes what was recorded. */
status_t run_watched(const agent_t *agent, watch_t watch, soh_cell_t *cell,
                     soh_estimate_t *estimate, writer_t *findings);

#define ESTIMATE_BYTES (18u + 2u * SOH_MAX_KNOTS)
#define MAX_RESULT_BYTES (MAX_FINDINGS_BYTES + ESTIMATE_BYTES)

void write_estimate(writer_t *reply, const soh_estimate_t *estimate);

/* Estimates for a cell that is ready, and writes the findings and the estimate. */
status_t write_result(const agent_t *agent, watch_t watch, soh_cell_t *cell, writer_t *reply);

#endif
