/* What a cell remembers of its past cycles. Only the background task touches it, and it is all that
 * is kept through a power cut. */
#ifndef SOH_HISTORY_H
#define SOH_HISTORY_H

#include "base/byte_order.h"
#include "cycle/feature_vector.h"
#include "cycle/front_end/front_end.h"

/* The means are followed by the held charge, if the model reads one, and the head's input rows. */
typedef struct {
    uint16_t usable_cycles;
    uint8_t unfamiliar_run;  /* such cycles in a row, up to when they start to be remembered */
    uint8_t settling_cycles; /* until odd features or temperatures have faded from the means */
    soh_estimate_t last_estimate;
    int32_t means_q8[];
} soh_history_t;

/* A multiple of four. */
uint32_t soh_history_bytes(const soh_model_t *model);

/* The charge that waits for its discharge. */
typedef struct {
    soh_phase_t phase; /* reached_end is 0 while there is none */
    int32_t indicators[];
} soh_held_charge_t;

soh_held_charge_t *soh_history_held(soh_history_t *history, const soh_settings_t *settings);

void soh_history_clear(soh_history_t *history, const soh_model_t *model);

/* Appends the latest usable cycle's row, and returns all of them, oldest first. The first cycle
 * fills every row, so that a short history needs no other treatment. */
const int8_t *soh_history_append(soh_history_t *history, const soh_model_t *model,
                                 const int8_t *row);

/* Between this core's byte order and a saved state's, at any alignment. */
static inline void soh_history_reorder(uint8_t *history, const soh_settings_t *settings) {
#if SOH_BIG_ENDIAN
    const soh_settings_t *charge = soh_settings_charge(settings);
    const size_t held_at = sizeof(soh_history_t) + soh_mean_count(settings) * sizeof(int32_t);
    soh_reorder(history, held_at, "H2B" SOH_ESTIMATE_LAYOUT "i");
    if (charge != NULL) {
        soh_reorder(&history[held_at],
                    sizeof(soh_phase_t) + soh_indicator_count(charge) * sizeof(int32_t),
                    SOH_PHASE_LAYOUT "i");
    }
#else
    (void)history;
    (void)settings;
#endif
}

/* For a history that was restored. */
bool soh_history_in_bounds(const soh_history_t *history, const soh_model_t *model);

#endif
