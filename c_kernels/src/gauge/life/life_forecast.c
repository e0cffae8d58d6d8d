#include "gauge/life/life_forecast.h"

#include <string.h>

#include "base/byte_order.h"
#include "base/fixed_point.h"
#include "base/power_of_two.h"
#include "gauge/fixed_math.h"
#include "runtime/network.h"
#include "runtime/target.h"

#define HIGHEST_INPUT_CPCT 11000
#define GAIN_PER_DOUBT_Q16 39322 /* 0.6 */
#define LOG2_TWENTY_Q16 283241

void soh_life_settings(const soh_model_t *model, soh_life_settings_t *settings) {
    *settings = *(const soh_life_settings_t *)model->tables;
    soh_reorder(settings, sizeof *settings, "I");
}

const soh_life_curve_t *soh_life_curves(const soh_model_t *model) {
    const soh_life_settings_t *settings = (const soh_life_settings_t *)model->tables;
    const void *curves = &settings[1];
    return (const soh_life_curve_t *)curves;
}

static bool curves_are_sound(const soh_life_curve_t *curves, int32_t count) {
    bool sound = true;
    for (int32_t i = 0; i < count; i++) {
        sound = sound &&
                soh_within(soh_le32_signed(curves[i].log2_life_q16), 0, 20 * SOH_ONE_Q16) &&
                soh_within(soh_le32_signed(curves[i].log2_share_q16), -16 * SOH_ONE_Q16, 0);
        for (int32_t knot = 0; knot < SOH_LIFE_CURVE_KNOTS; knot++) {
            sound = sound && soh_within(soh_le32_signed(curves[i].health_cpct[knot]), 0, 20000);
        }
    }
    return sound;
}

SOH_COLD bool soh_life_is_sound(const soh_model_t *model, uint32_t section_bytes) {
    soh_life_settings_t settings;
    if (section_bytes < sizeof settings) {
        return false;
    }
    soh_life_settings(model, &settings);
    const soh_network_t *network = &model->encoder;
    const bool has_network = network->program != NULL;
    return soh_within(settings.end_of_life_cpct, 100, 10000) &&
           soh_within(settings.log2_usual_life_q16, 0, 20 * SOH_ONE_Q16) &&
           soh_within(settings.log2_life_deviation_q16, SOH_ONE_Q16 / 32, 8 * SOH_ONE_Q16) &&
           soh_within(settings.low_gain_q16, 0, 8 * SOH_ONE_Q16) &&
           soh_within(settings.high_gain_q16, 0, 8 * SOH_ONE_Q16) &&
           soh_within(settings.output_zero_point, INT8_MIN, INT8_MAX) &&
           soh_within(settings.output_step_q16, 0, has_network ? SOH_ONE_Q16 : 0) &&
           soh_within(settings.curve_count, 1, SOH_LIFE_MAX_CURVES) &&
           (section_bytes ==
            (sizeof settings + ((uint32_t)settings.curve_count * sizeof(soh_life_curve_t)))) &&
           curves_are_sound(soh_life_curves(model), settings.curve_count) &&
           (!has_network ||
            ((network->input_bytes == (uint32_t)SOH_LIFE_POINTS * (uint32_t)SOH_LIFE_FEATURES) &&
             (network->output_bytes == 1u)));
}

/* Even for the first point of difference, and logarithmic beyond. */
static int32_t compressed_q16(int32_t difference_cpct) {
    const int32_t size_q16 =
        soh_log2_q16(100u + (uint32_t)soh_magnitude(difference_cpct)) - soh_log2_q16(100u);
    return ((difference_cpct < 0) ? -size_q16 : size_q16) / 4;
}

static void write_life_inputs(const soh_life_settings_t *settings, const soh_life_points_t *points,
                              const soh_life_match_t *match, int8_t *input) {
    const int32_t *health_cpct = points->health_cpct;
    const int32_t end_cpct = settings->end_of_life_cpct;
    for (uint32_t i = 0u; i < (uint32_t)SOH_LIFE_POINTS; i++) {
        const int32_t features_q16[SOH_LIFE_FEATURES] = {
            compressed_q16(health_cpct[i] - health_cpct[0]),
            compressed_q16(health_cpct[i] - health_cpct[SOH_LIFE_POINTS - 1]),
            soh_quotient((int64_t)(health_cpct[i] - end_cpct) * 2 * SOH_ONE_Q16,
                         (int64_t)HIGHEST_INPUT_CPCT - end_cpct) -
                SOH_ONE_Q16,
            (soh_log2_q16((uint32_t)points->margin_cpct[i]) - (7 * SOH_ONE_Q16)) / 3,
            ((points->log2_span_q16 - settings->log2_usual_life_q16) + SOH_ONE_Q16) / 3,
            (match->likely_q16 - points->log2_span_q16) / 5,
            ((match->high_q16 - match->low_q16) / 3) - SOH_ONE_Q16};
        for (uint32_t feature = 0u; feature < (uint32_t)SOH_LIFE_FEATURES; feature++) {
            input[(i * (uint32_t)SOH_LIFE_FEATURES) + feature] =
                (int8_t)soh_limit(soh_product(features_q16[feature], 127, 16u), -127, 127);
        }
    }
}

static uint16_t whole_cycles(int32_t log2_cycles_q16) {
    const int64_t cycles_q16 = (int64_t)soh_power_of_two_q16(log2_cycles_q16);
    return (uint16_t)soh_limit(soh_drop_bits(cycles_q16, 16u), 0, UINT16_MAX);
}

/* They stop at 2^20, which is 120 years. */
static uint32_t whole_hours(int32_t log2_hours_q16) {
    const uint64_t hours_q12 = soh_power_of_two_q16(log2_hours_q16 - (4 * SOH_ONE_Q16));
    return (uint32_t)((hours_q12 + 2048u) >> 12);
}

/* A history shows something once health has fallen by more than its margin, or if the cell has
 * been followed for a twentieth of a usual life. */
static soh_life_status_t life_status(const soh_life_settings_t *settings,
                                     const soh_life_points_t *points, int32_t doubt_q16) {
    const int32_t today_cpct = points->health_cpct[SOH_LIFE_POINTS - 1];
    const bool has_usual_life = settings->has_usual_life != 0;
    const bool has_fallen =
        (today_cpct <= settings->end_of_life_cpct) ||
        ((points->health_cpct[0] - today_cpct) > points->margin_cpct[SOH_LIFE_POINTS - 1]);
    const bool is_long = has_usual_life && (points->log2_span_q16 >
                                            (settings->log2_usual_life_q16 - LOG2_TWENTY_Q16));
    soh_life_status_t status = SOH_LIFE_OK;
    if (!has_fallen && !is_long) {
        status = SOH_LIFE_AT_LEAST;
    } else if (!has_usual_life) {
        status = SOH_LIFE_TREND;
    } else if (doubt_q16 > (SOH_ONE_Q16 / 2)) {
        status = SOH_LIFE_UNFAMILIAR;
    } else {
        /* The history is like the curves. */
    }
    return status;
}

static int32_t widened_q16(int32_t distance_q16, int32_t gain_q16, int32_t doubt_q16) {
    return soh_product(soh_limit(distance_q16, 0, INT32_MAX),
                       gain_q16 + soh_product(doubt_q16, GAIN_PER_DOUBT_Q16, 16u), 16u);
}

static void read_life_out(const soh_life_settings_t *settings, const soh_history_entry_t *today,
                          int32_t log2_hours_q16, soh_life_findings_t *findings) {
    const soh_life_match_t *match = &findings->match;
    soh_life_t *life = &findings->life;
    /* The network knows only histories that are like the curves. */
    const int32_t correction_q16 = soh_product(
        (findings->network_output - settings->output_zero_point) * settings->output_step_q16,
        SOH_ONE_Q16 - match->doubt_q16, 16u);
    const int32_t likely_q16 = match->likely_q16 + correction_q16;
    const int32_t low_q16 = likely_q16 - widened_q16(match->likely_q16 - match->low_q16,
                                                     settings->low_gain_q16, match->doubt_q16);
    const int32_t high_q16 = likely_q16 + widened_q16(match->high_q16 - match->likely_q16,
                                                      settings->high_gain_q16, match->doubt_q16);
    const int32_t above_cpct = (int32_t)today->soh_cpct - settings->end_of_life_cpct;
    const bool has_figure = life->status != (uint16_t)SOH_LIFE_AT_LEAST;
    if (above_cpct > 0) {
        life->rul_low_cycles = whole_cycles(low_q16);
        life->life_low_h = whole_hours(low_q16 + log2_hours_q16);
    }
    if (has_figure && (above_cpct > 0)) {
        life->rul_cycles = whole_cycles(likely_q16);
        life->life_h = whole_hours(likely_q16 + log2_hours_q16);
    }
    if (has_figure && (above_cpct > -(int32_t)today->margin_cpct)) {
        life->rul_high_cycles = whole_cycles(high_q16);
        life->life_high_h = whole_hours(high_q16 + log2_hours_q16);
    }
}

SOH_COLD void soh_life_forecast(const soh_model_t *model, const soh_life_history_t *history,
                                const soh_history_entry_t *today, uint8_t *scratch,
                                soh_life_findings_t *findings) {
    soh_life_settings_t settings;
    soh_life_points_t points;
    soh_life_settings(model, &settings);
    soh_life_history_points(history, today, &points);
    (void)memset(findings, 0, sizeof *findings);
    soh_life_match(&settings, soh_life_curves(model), &points, &findings->match);

    const soh_network_t *network = &model->encoder;
    if (network->program != NULL) {
        int8_t *tensors = (int8_t *)scratch;
        write_life_inputs(&settings, &points, &findings->match, &tensors[network->input_offset]);
        soh_network_run(network, scratch, NULL);
        findings->network_output = tensors[network->output_offset];
    }
    findings->life.status = (uint16_t)life_status(&settings, &points, findings->match.doubt_q16);
    read_life_out(&settings, today, soh_life_log2_hours_q16(history), findings);
}
