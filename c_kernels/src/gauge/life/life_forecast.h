/* From a history to the life left: the match with the curves, the network's correction of it, and
 * the interval. */
#ifndef SOH_LIFE_FORECAST_H
#define SOH_LIFE_FORECAST_H

#include "gauge/life/life_match.h"

/* The data of SOH_STAGE_ENCODER. */
typedef struct {
    soh_life_match_t match;
    int32_t network_output; /* 0 without a network */
    soh_life_t life;
} soh_life_findings_t;

#define SOH_LIFE_LAYOUT "3I5H2B"
#define SOH_LIFE_FINDINGS_LAYOUT "14I" SOH_LIFE_LAYOUT

/* Of an image that has a LIFE section, in this core's byte order. */
void soh_life_settings(const soh_model_t *model, soh_life_settings_t *settings);
const soh_life_curve_t *soh_life_curves(const soh_model_t *model);

/* Checks every field of the section at model->tables, and the network at model->encoder. */
bool soh_life_is_sound(const soh_model_t *model, uint32_t section_bytes);

/* For a history of at least one whole entry. */
void soh_life_forecast(const soh_model_t *model, const soh_life_history_t *history,
                       const soh_history_entry_t *today, uint8_t *scratch,
                       soh_life_findings_t *findings);

#endif
