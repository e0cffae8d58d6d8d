#include "gauge/gauge_settings.h"

#include "base/fixed_point.h"
#include "base/parts.h"
#include "runtime/target.h"

#define SETTINGS_WORDS ((uint32_t)sizeof(soh_gauge_settings_t) / 4u)

static bool has_tuning(const soh_model_t *model) {
    return (model->parts & soh_part_bit(SOH_PART_UNTUNED_GAUGE)) == 0u;
}

static int32_t *value_of(soh_tuning_t *tuning, const soh_tuning_word_t *word) {
    void *value = &((uint8_t *)tuning)[word->offset];
    return (int32_t *)value;
}

/* A tag that this release lacks is passed over. */
static void read_tuning(soh_tuning_t *tuning, const soh_model_t *model) {
    const uint32_t *words = &((const uint32_t *)model->settings)[SETTINGS_WORDS];
    const uint32_t count = has_tuning(model) ? words[0] : 0u;
    const soh_tuning_word_t *end = &soh_tuning_words[SOH_TUNING_WORDS];
    const soh_tuning_word_t *next = soh_tuning_words;
    for (uint32_t pair = 0u; pair < count; pair++) {
        const uint32_t *tagged = &words[1u + (2u * pair)];
        /* Images keep the table's order, so the word after the last is tried first. */
        const soh_tuning_word_t *word = next;
        if (!SOH_LIKELY((word != end) && (word->tag == tagged[0]))) {
            word = soh_tuning_words;
            while ((word != end) && (word->tag != tagged[0])) {
                word = &word[1];
            }
        }
        if (word != end) {
            *value_of(tuning, word) = (int32_t)tagged[1];
            next = &word[1];
        }
    }
}

SOH_COLD static bool is_tuning_sound(const soh_model_t *model) {
    soh_tuning_t tuning = soh_default_tuning;
    bool sound = true;
    read_tuning(&tuning, model);
    for (uint32_t i = 0u; i < SOH_TUNING_WORDS; i++) {
        const soh_tuning_word_t *word = &soh_tuning_words[i];
        const int32_t *range = soh_ranges[word->range];
        sound = sound && soh_within(*value_of(&tuning, word), range[0], range[1]);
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

SOH_COLD bool soh_gauge_open_settings(soh_model_t *model, uint32_t section_bytes) {
    const soh_gauge_settings_t *settings = soh_gauge_settings(model);
    if (!find_parts(model, section_bytes)) {
        return false;
    }
    return is_tuning_sound(model) &&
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
    read_tuning(&gauge->tuning, model);
}
