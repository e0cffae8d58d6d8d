/* The fuel gauge's reading: a snapshot, and what has happened since. */
#ifndef SOH_GAUGE_READING_H
#define SOH_GAUGE_READING_H

#include "gauge/snapshot.h"

/* What the control task knows of this moment. */
typedef struct {
    uint32_t count_q14;
    uint32_t shown_count_q14;
    uint32_t rated_mah;
    int32_t balanced_q14; /* drawn by the cell's balancer since the snapshot */
    int32_t voltage_mv;
    int32_t rate_q16;
    int32_t fast_q16; /* the lags */
    int32_t slow_q16;
} soh_moment_t;

void soh_reading_fill(soh_reading_t *reading, const soh_snapshot_t *snapshot,
                      const soh_ends_t *ends, const soh_moment_t *now);

#endif
