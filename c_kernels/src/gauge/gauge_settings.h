/* The image's GAUG section: a soh_gauge_settings_t, a count, and so many pairs of a tag and a value
 * of tuning. Version 2 has only the first. Any setting is safe, because the arithmetic saturates.
 */
#ifndef SOH_GAUGE_SETTINGS_H
#define SOH_GAUGE_SETTINGS_H

#include "gauge/generated/description.h"

/* All that the filter reads of a model. */
typedef struct {
    const soh_gauge_settings_t *settings;
    const soh_network_t *network; /* or NULL */
    soh_tuning_t tuning;
} soh_gauge_t;

static inline const soh_gauge_settings_t *soh_gauge_settings(const soh_model_t *model) {
    return (const soh_gauge_settings_t *)model->settings;
}

bool soh_gauge_settings_are_sound(const soh_model_t *model, uint32_t section_bytes);

/* With the library's own tuning, and no network. */
void soh_gauge_from_settings(soh_gauge_t *gauge, const soh_gauge_settings_t *settings);
void soh_gauge_from_model(soh_gauge_t *gauge, const soh_model_t *model);

#endif
