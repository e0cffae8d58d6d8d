/* What a record says of the cell's use, once the current sensor's offset is taken out. */
#ifndef SOH_GAUGE_USAGE_H
#define SOH_GAUGE_USAGE_H

#include "gauge/kalman.h"

typedef struct {
    int32_t loads_q24[SOH_LOAD_COUNT];
    int32_t counted_q24; /* the net charge into the cell, with the offset left in */
    int32_t hours_q24;   /* over which that was counted */
    int32_t passed_q24;  /* the charge in either direction, less what noise alone would give */
    int32_t records_q24; /* the same in whole records, of which one counts as four at most */
    int32_t days_q20;    /* since the record before */
    int32_t minutes;     /* the same, by the clock's marks, so that short records add up */
    soh_break_t break_kind;
} soh_usage_t;

void soh_usage_of(soh_usage_t *usage, const soh_measurement_t *measurement,
                  const soh_kalman_t *kalman, const soh_tuning_t *tuning);

#endif
