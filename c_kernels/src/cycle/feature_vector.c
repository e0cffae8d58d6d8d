#include "cycle/feature_vector.h"

#include "base/fixed_point.h"
#include "cycle/front_end/trace.h"
#include "runtime/target.h"

/* What the networks' int8 input can hold. */
#define MIN_SCALED_Q12 (INT8_MIN * 64)
#define MAX_SCALED_Q12 (INT8_MAX * 64)

uint32_t soh_indicator_count(const soh_settings_t *settings) {
    return soh_front_end(settings)->indicator_count(settings);
}

uint32_t soh_mean_count(const soh_settings_t *settings) {
    return soh_indicator_count(settings) *
           ((settings->recent_cycles > 0 ? 1u : 0u) + (settings->slow_cycles > 0 ? 1u : 0u));
}

uint32_t soh_first_grid_feature(const soh_settings_t *settings) {
    return soh_indicator_count(settings) + soh_mean_count(settings) +
           (settings->reads_age != 0 ? 1u : 0u);
}

uint32_t soh_feature_count(const soh_settings_t *settings) {
    return soh_first_grid_feature(settings) +
           (uint32_t)SOH_CHANNELS * (uint32_t)settings->grid_segments;
}

/* A plain mean until there are `span_cycles` cycles, and an exponential one from then on. */
static void update_means(int32_t *means_q8, const int32_t *indicators_q8, uint32_t count,
                         uint32_t usable_cycles, int32_t span_cycles) {
    const int32_t divisor = soh_limit(usable_cycles, 1, span_cycles);
    for (uint32_t i = 0; i < count; i++) {
        means_q8[i] += (indicators_q8[i] - means_q8[i]) / divisor;
    }
}

static int32_t *subtract(int32_t *differences, const int32_t *from, const int32_t *taken,
                         uint32_t count) {
    for (uint32_t i = 0; i < count; i++) {
        *differences++ = from[i] - taken[i];
    }
    return differences;
}

SOH_COLD void soh_features_extend(const soh_settings_t *settings, int32_t *features,
                                  int32_t *means_q8, uint32_t usable_cycles) {
    const uint32_t count = soh_indicator_count(settings);
    int32_t *recent_q8 = means_q8;
    int32_t *next = features + count;
    for (uint32_t i = 0; i < count; i++) {
        features[i] = soh_limit((int64_t)features[i] * 256, 0, SOH_MAX_INDICATOR_Q8);
    }
    if (settings->recent_cycles > 0) {
        update_means(recent_q8, features, count, usable_cycles, settings->recent_cycles);
        next = subtract(next, features, recent_q8, count);
    }
    if (settings->slow_cycles > 0) {
        int32_t *slow_q8 = recent_q8 + count;
        update_means(slow_q8, features, count, usable_cycles, settings->slow_cycles);
        next = subtract(next, recent_q8, slow_q8, count);
    }
    if (settings->reads_age != 0) {
        *next = (int32_t)usable_cycles * 256;
    }
}

SOH_COLD bool soh_features_scale(const soh_settings_t *settings, int32_t *features,
                                 bool has_temperature) {
    const soh_feature_scale_t *scales =
        (const soh_feature_scale_t *)(const void *)(settings + soh_settings_count(settings));
    const uint32_t count = soh_feature_count(settings);
    const uint32_t first_trend = soh_indicator_count(settings);
    const uint32_t first_grid = soh_first_grid_feature(settings);
    const uint32_t first_temperature = count - (uint32_t)settings->grid_segments;
    bool familiar = true;
    for (uint32_t i = 0; i < count; i++) {
        /* The difference stays under 3 * 2^30 and the gain under 2^31. */
        const int64_t scaled_q12 =
            soh_drop_bits(((int64_t)features[i] - scales[i].centre_q8) * scales[i].gain, 30);
        const int64_t limit_q12 = i < first_trend ? settings->familiar_q12 : MAX_SCALED_Q12;
        if (i < first_grid && (scaled_q12 > limit_q12 || scaled_q12 < -limit_q12)) {
            familiar = false;
        }
        const bool known = has_temperature || i < first_temperature;
        features[i] = known ? soh_limit(scaled_q12, MIN_SCALED_Q12, MAX_SCALED_Q12) : 0;
    }
    return familiar;
}

void soh_features_quantize(const soh_settings_t *settings, const int32_t *scaled_q12,
                           int8_t *input) {
    const uint32_t count = soh_feature_count(settings);
    for (uint32_t i = 0; i < count; i++) {
        input[i] = (int8_t)((scaled_q12[i] + 32) >> 6);
    }
}
