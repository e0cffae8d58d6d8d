#include "gauge/gauge_settings.h"

#include "base/fixed_point.h"
#include "base/parts.h"

#define SETTINGS_WORDS ((uint32_t)sizeof(soh_gauge_settings_t) / 4u)

static bool has_tuning(const soh_model_t *model) {
    return (model->parts & soh_part_bit(SOH_PART_UNTUNED_GAUGE)) == 0u;
}

/* Returns false if a value is out of its range. A tag that this release lacks is passed over. */
static bool read_tuning(soh_tuning_t *tuning, const soh_model_t *model) {
    const uint32_t *words = (const uint32_t *)model->settings;
    const uint32_t count = has_tuning(model) ? words[SETTINGS_WORDS] : 0u;
    bool sound = true;
    uint32_t next = 0u;
    for (uint32_t pair = 0u; pair < count; pair++) {
        const uint32_t *tagged = &words[SETTINGS_WORDS + 1u + (2u * pair)];
        /* Images keep the table's order, so each search starts where the last one ended. */
        for (uint32_t tried = 0u; tried < SOH_TUNING_WORDS; tried++) {
            const soh_tuning_word_t *word = &soh_tuning_words[next];
            next = ((next + 1u) < SOH_TUNING_WORDS) ? (next + 1u) : 0u;
            if (word->tag == tagged[0]) {
                void *value = &((uint8_t *)tuning)[word->offset];
                *(int32_t *)value = (int32_t)tagged[1];
                sound = sound && soh_within((int32_t)tagged[1], word->lowest, word->highest);
                break;
            }
        }
    }
    return sound;
}

/* Returns false if the section's length is not that of its parts. */
static bool find_parts(soh_model_t *model, uint32_t section_bytes) {
    const uint32_t *words = (const uint32_t *)model->settings;
    if (!has_tuning(model)) {
        return section_bytes == (4u * SETTINGS_WORDS);
    }
    const uint32_t fixed_bytes = 4u * (SETTINGS_WORDS + 1u);
    if ((section_bytes < fixed_bytes) ||
        (words[SETTINGS_WORDS] > ((section_bytes - fixed_bytes) / 8u))) {
        return false;
    }
    const uint32_t tuned_bytes = fixed_bytes + (8u * words[SETTINGS_WORDS]);
    const bool has_shapes = (section_bytes - tuned_bytes) == (uint32_t)sizeof(soh_shape_tables_t);
    model->parts |= has_shapes ? soh_part_bit(SOH_PART_SHAPE_TABLES) : 0u;
    return has_shapes || (section_bytes == tuned_bytes);
}

bool soh_gauge_open_settings(soh_model_t *model, uint32_t section_bytes) {
    const soh_gauge_settings_t *settings = soh_gauge_settings(model);
    soh_tuning_t tuning;
    if (!find_parts(model, section_bytes)) {
        return false;
    }
    return read_tuning(&tuning, model) &&
           soh_within(settings->rated_mah, SOH_MIN_RATED_MAH, SOH_MAX_RATED_MAH) &&
           soh_within(settings->temperatures_dc[0], -500, 1000) &&
           soh_within(settings->temperatures_dc[1], settings->temperatures_dc[0], 1000);
}

void soh_gauge_from_settings(soh_gauge_t *gauge, const soh_gauge_settings_t *settings) {
    soh_tuning_t *tuning = &gauge->tuning;
    gauge->settings = settings;
    gauge->network = NULL;
    gauge->shapes = NULL;
    *tuning = soh_default_tuning;
    for (uint32_t state = 0u; state < SOH_TRAINED_STATES; state++) {
        tuning->first_means_q24[state] = settings->first_means[state];
        tuning->first_variances_q30[state] = settings->first_variances_q30[state];
        tuning->wear_variances_q30[state] = settings->wear_variances_q30[state];
    }
}

void soh_gauge_from_model(soh_gauge_t *gauge, const soh_model_t *model) {
    soh_gauge_from_settings(gauge, soh_gauge_settings(model));
    gauge->network = (model->head.program != NULL) ? &model->head : NULL;
    if ((model->parts & soh_part_bit(SOH_PART_SHAPE_TABLES)) != 0u) {
        const uint32_t *words = (const uint32_t *)model->settings;
        const void *after_tuning = &words[SETTINGS_WORDS + 1u + (2u * words[SETTINGS_WORDS])];
        gauge->shapes = (const soh_shape_tables_t *)after_tuning;
    }
    (void)read_tuning(&gauge->tuning, model);
}
