/* The image's GAUG section: a soh_gauge_settings_t, a count, and so many pairs of a tag and a value
 * of tuning; then perhaps a soh_shape_tables_t. Version 2 has only the first. Any setting is safe,
 * because the arithmetic saturates. */
#ifndef SOH_GAUGE_SETTINGS_H
#define SOH_GAUGE_SETTINGS_H

#include "gauge/generated/description.h"

/* Volts for each unit of each shape state, in Q24, where no network has learned the shapes. */
typedef struct {
    int32_t curve_by_shape[2][SOH_FINE_KNOTS];
} soh_shape_tables_t;

/* All that the filter reads of a model. */
typedef struct {
    const soh_gauge_settings_t *settings;
    const soh_network_t *network;     /* or NULL */
    const soh_shape_tables_t *shapes; /* or NULL */
    soh_tuning_t tuning;
} soh_gauge_t;

static inline const soh_gauge_settings_t *soh_gauge_settings(const soh_model_t *model) {
    return (const soh_gauge_settings_t *)model->settings;
}

/* Finds the shape tables too. Returns false if the section is malformed. */
bool soh_gauge_open_settings(soh_model_t *model, uint32_t section_bytes);

/* With the library's own tuning, and no network. */
void soh_gauge_from_settings(soh_gauge_t *gauge, const soh_gauge_settings_t *settings);
void soh_gauge_from_model(soh_gauge_t *gauge, const soh_model_t *model);

#endif
