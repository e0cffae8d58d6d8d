/* The gauge's part of the scratch buffer, which follows the network's. It holds no pointer, so its
 * size is the same on every target. */
#ifndef SOH_GAUGE_SCRATCH_H
#define SOH_GAUGE_SCRATCH_H

#include "gauge/packed_state.h"

typedef struct {
    soh_cell_state_t cell_state; /* here, so that a stack of 2 KiB is enough */
    union {
        soh_filter_work_t filter;
        soh_findings_t findings;   /* cppcheck-suppress unusedStructMember */
        soh_packed_state_t packed; /* cppcheck-suppress unusedStructMember */
    } work;
} soh_gauge_scratch_t;

#endif
