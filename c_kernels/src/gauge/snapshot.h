/* What the background task works out after each record, so that a reading has only to add the
 * charge counted since. A charge is a share of the rated capacity, and a rate is in C. */
#ifndef SOH_GAUGE_SNAPSHOT_H
#define SOH_GAUGE_SNAPSHOT_H

#include "base/fixed_point.h"
#include "gauge/loaded_voltage.h"
#include "runtime/rounding.h"

#define SOH_FULL_CPCT 10000

typedef struct {
    int32_t load_q16;   /* the mean of the recent discharge, as a size */
    uint16_t count_q14; /* the recorder's count when the cell held the next; it wraps */
    int16_t held_q14;
    uint16_t capacity_q14;
    uint16_t cutoff_q14;      /* what the cell will still hold at the cut-off */
    uint16_t margin_cpct;     /* half the width of SOC's interval */
    uint16_t own_margin_cpct; /* without what cells in series share; 0 until the first estimate */
    uint16_t mean_mv;         /* under the load, from here to the cut-off */
    uint16_t shown_cpct;
    uint16_t shown_count_q14; /* the count that the display follows, when it showed that */
    uint16_t paces_q10[2];    /* up and down, in cpct for each step of that count */
    /* The drop for each C: of the rate, of the bent rate and of the fast lag. The last is that of
     * a rate which is held, with the first and the third in it. */
    uint16_t instant_mv_q3;
    uint16_t bent_mv_q3;
    uint16_t lagging_mv_q3;
    uint16_t held_mv_q3;
    uint16_t taper_s; /* the time constant of the current at constant voltage */
} soh_snapshot_t;

/* The product's own ends of a discharge and a charge. */
typedef struct {
    uint16_t empty_mv;
    uint16_t full_mv;
    uint16_t full_soc_q14;
    uint16_t taper_rate_q14; /* at which a charge ends */
    int32_t taper_s_per_v;   /* its time constant, for each volt of drop and rated capacity */
} soh_ends_t;

/* A voltage of 0 takes the model's. False if no cell could have these. */
bool soh_ends_find(soh_ends_t *ends, const soh_gauge_t *gauge, uint32_t empty_mv, uint32_t full_mv);

/* Moves the cell's scale towards a measured voltage, and gives the rest of the miss to its offset
 * if it is discharging. The loads are by soh_load_t. */
void soh_snapshot_anchor(soh_loaded_t *cell, const int32_t *loads_q16, int32_t soc_q16,
                         int32_t voltage_q16);

/* From the charge, the capacity and the load, fills in all that the tables say lies ahead. */
void soh_snapshot_project(soh_snapshot_t *snapshot, soh_loaded_t *cell, const soh_ends_t *ends,
                          int32_t peak_q16);

/* Takes the charge from one sample, and returns true, unless what the snapshot says is both surer
 * and in keeping with it. */
bool soh_snapshot_guess(soh_snapshot_t *snapshot, const soh_gauge_settings_t *settings,
                        const soh_ends_t *ends, int32_t rate_q16, uint32_t voltage_mv,
                        int32_t temperature_dc);

/* The usable charge, as a share of that at full. */
int32_t soh_snapshot_usable_cpct(const soh_snapshot_t *snapshot, const soh_ends_t *ends);

/* Sets the display's paces, from what it shows and the count at which it does. */
void soh_snapshot_aim(soh_snapshot_t *snapshot, const soh_ends_t *ends);

static inline int32_t soh_snapshot_full_q14(const soh_snapshot_t *snapshot,
                                            const soh_ends_t *ends) {
    const uint32_t full_q14 = ((uint32_t)snapshot->capacity_q14 * ends->full_soc_q14) >> 14;
    return (int32_t)full_q14;
}

/* The charge from one count to another, of which only the low 16 bits matter. */
static inline int32_t soh_counted_q14(uint32_t from_q14, uint32_t to_q14) {
    const uint32_t raised = ((to_q14 - from_q14) + 0x8000u) & 0xFFFFu;
    return (int32_t)raised - 0x8000;
}

/* What the display shows once the count that it follows has come to this. */
static inline int32_t soh_snapshot_shown_cpct(const soh_snapshot_t *snapshot,
                                              uint32_t shown_count_q14) {
    const int32_t moved_q14 = soh_counted_q14(snapshot->shown_count_q14, shown_count_q14);
    const int32_t step_q10 = (int32_t)snapshot->paces_q10[(moved_q14 < 0) ? 1 : 0];
    return soh_clamp((int32_t)snapshot->shown_cpct + ((moved_q14 * step_q10) >> 10), 0,
                     SOH_FULL_CPCT);
}

#endif
