/* A cell's history in fixed memory. Each entry covers the same number of cycles. When all are in
 * use, neighbours merge, and that number doubles. All zeros is an empty history. */
#ifndef SOH_LIFE_HISTORY_H
#define SOH_LIFE_HISTORY_H

#include "gauge/life/life_settings.h"

typedef struct {
    soh_history_entry_t entries[SOH_HISTORY_ENTRIES];
    uint32_t count;     /* of whole entries, which leaves room for one more */
    uint32_t doublings; /* of an entry's cycles, from an eighth of one */

    /* The entry that is being filled. */
    uint32_t open_cycles_q16;
    uint32_t open_s;
    int32_t open_health_q14; /* means, of hundredths of a percent */
    int32_t open_margin_q14;
} soh_life_history_t;

#define SOH_LIFE_ENTRY_LAYOUT "2H2I"
#define SOH_LIFE_MOST_DOUBLINGS 14u

/* The history at fixed shares of its span, oldest first. The last point is today. */
typedef struct {
    int32_t health_cpct[SOH_LIFE_POINTS];
    int32_t margin_cpct[SOH_LIFE_POINTS];
    int32_t log2_span_q16; /* in cycles */
} soh_life_points_t;

/* In 64ths of the span. They crowd towards today, where a knee would show. */
extern const uint8_t soh_life_point_shares[SOH_LIFE_POINTS];

static inline uint32_t soh_life_entry_cycles_q16(const soh_life_history_t *history) {
    return (uint32_t)8192 << history->doublings;
}

uint32_t soh_life_span_q8(const soh_life_history_t *history);

/* Adds up to 256 cycles, over which the cell was as `today` says and which took its duration_s. */
void soh_life_history_add(soh_life_history_t *history, uint32_t cycles_q16,
                          const soh_history_entry_t *today);

/* For a history of at least one whole entry. */
void soh_life_history_points(const soh_life_history_t *history, const soh_history_entry_t *today,
                             soh_life_points_t *points);

/* log2 of the hours that a cycle took, over the open entry and the four before it. */
int32_t soh_life_log2_hours_q16(const soh_life_history_t *history);

#endif
