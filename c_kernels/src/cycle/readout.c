#include "cycle/readout.h"

#include "base/fixed_point.h"
#include "base/power_of_two.h"
#include "cycle/feature_vector.h"
#include "cycle/spread.h"
#include "runtime/target.h"

/* A forecast is stated relative to the fall, which is today's SOH less that at the end of life. Its
 * errors then shrink with the fall, as the end comes near. */
enum output {
    OUTPUT_SOH_PCT,
    OUTPUT_LOG2_PACE, /* the pace is RUL over the fall, in cycles a point */
    OUTPUT_FIRST_KNOT /* each inner knot's height above the straight line, as a share of the fall */
};

#define MAX_OUTPUT_Q16 (1024 * SOH_ONE_Q16)

/* All 256 steps of this size span an eighth of a point, half of the least tolerance. */
#define NEGLIGIBLE_STEP_Q24 (1 << 13)

uint32_t soh_readout_offset(const soh_settings_t *settings, uint32_t output) {
    const size_t features = soh_feature_count(settings);
    return (uint32_t)(soh_settings_count(settings) * sizeof *settings +
                      features * sizeof(soh_feature_scale_t) +
                      output * (sizeof(soh_readout_t) + features * sizeof(int32_t)));
}

static const soh_readout_t *readout_of(const soh_settings_t *settings, uint32_t output) {
    return (const soh_readout_t *)(const void *)((const uint8_t *)settings +
                                                 soh_readout_offset(settings, output));
}

static int32_t read_output_q16(const soh_settings_t *settings, const int32_t *scaled_q12,
                               const int8_t *head, uint32_t output) {
    const soh_readout_t *readout = readout_of(settings, output);
    const int32_t *weights_q16 = (const int32_t *)(readout + 1);
    const uint32_t count = soh_feature_count(settings);
    /* At most 2^11 products of 31 and 13 bits. */
    int64_t sum_q28 = (int64_t)head[output] * readout->head_gain_q24 * 16;
    for (uint32_t i = 0; i < count; i++) {
        sum_q28 += (int64_t)weights_q16[i] * scaled_q12[i];
    }
    return soh_limit(readout->bias_q16 + soh_drop_bits(sum_q28, 12), -MAX_OUTPUT_Q16,
                     MAX_OUTPUT_Q16);
}

static uint16_t to_uint16(int64_t value) {
    return (uint16_t)soh_limit(value, 0, UINT16_MAX);
}

static uint16_t fall_cpct(const soh_settings_t *settings, uint16_t soh_cpct) {
    return to_uint16((int32_t)soh_cpct - settings->end_of_life_cpct);
}

static uint16_t rul_cycles(const soh_settings_t *settings, uint16_t soh_cpct,
                           int32_t log2_pace_q16) {
    const uint64_t wide_q16 = soh_power_of_two_q16(log2_pace_q16);
    const uint32_t pace_q16 = wide_q16 < UINT32_MAX ? (uint32_t)wide_q16 : UINT32_MAX;
    const uint32_t fall = fall_cpct(settings, soh_cpct);
    /* Divided first, so that no 64-bit division is linked. */
    const uint32_t whole_q16 = pace_q16 / 100u, rest_q16 = pace_q16 % 100u * fall / 100u;
    const uint64_t cycles_q16 = (uint64_t)whole_q16 * fall + rest_q16;
    return to_uint16(soh_drop_bits((int64_t)cycles_q16, 16));
}

static void read_forecast(const soh_settings_t *settings, const int32_t *scaled_q12,
                          const int8_t *head, soh_estimate_t *estimate) {
    const int32_t pace_q16 = read_output_q16(settings, scaled_q12, head, OUTPUT_LOG2_PACE);
    const int32_t margin_q16 = settings->log2_pace_margin_q16;
    estimate->rul_cycles = rul_cycles(settings, estimate->soh_cpct, pace_q16);
    estimate->rul_low_cycles = rul_cycles(settings, estimate->soh_low_cpct, pace_q16 - margin_q16);
    estimate->rul_high_cycles =
        rul_cycles(settings, estimate->soh_high_cpct, pace_q16 + margin_q16);

    const int32_t last = settings->outputs - 1;
    estimate->knots = (uint8_t)settings->outputs;
    for (int32_t knot = 0; knot <= last; knot++) {
        int32_t fallen_q16 = SOH_ONE_Q16 * knot / last;
        if (knot > 0 && knot < last) {
            fallen_q16 -= read_output_q16(settings, scaled_q12, head,
                                          (uint32_t)OUTPUT_FIRST_KNOT + (uint32_t)knot - 1u);
        }
        /* Life ends at the last knot, so no earlier one may lie below it. */
        fallen_q16 = soh_limit(fallen_q16, -SOH_ONE_Q16, SOH_ONE_Q16);
        const int64_t fallen_cpct = soh_drop_bits(
            (int64_t)fallen_q16 * (int32_t)fall_cpct(settings, estimate->soh_cpct), 16);
        estimate->curve_cpct[knot] = to_uint16((int32_t)estimate->soh_cpct - fallen_cpct);
    }
}

SOH_COLD void soh_read_out(const soh_model_t *model, const int32_t *scaled_q12, const int8_t *head,
                           int32_t counted_mpct, uint32_t distance_q10, soh_estimate_t *estimate) {
    const soh_settings_t *settings = soh_settings_of(model);
    const int64_t output_q16 = read_output_q16(settings, scaled_q12, head, OUTPUT_SOH_PCT);
    const int32_t soh_mpct = (settings->adds_count != 0 ? counted_mpct : 0) +
                             (int32_t)soh_drop_bits(output_q16 * 1000, 16);
    const int32_t soh_cpct = (soh_mpct + 5) / 10;
    estimate->soh_cpct = to_uint16(soh_cpct);
    const int32_t margin_cpct = soh_spread_margin_cpct(model, distance_q10, estimate->soh_cpct);
    estimate->soh_low_cpct = to_uint16(soh_cpct - margin_cpct);
    estimate->soh_high_cpct = to_uint16(soh_cpct + margin_cpct);
    if (settings->outputs > (int32_t)OUTPUT_LOG2_PACE) {
        read_forecast(settings, scaled_q12, head, estimate);
    }
}

bool soh_correction_saturates(const soh_settings_t *settings, const int8_t *head) {
    return (head[OUTPUT_SOH_PCT] == INT8_MIN || head[OUTPUT_SOH_PCT] == INT8_MAX) &&
           readout_of(settings, OUTPUT_SOH_PCT)->head_gain_q24 > NEGLIGIBLE_STEP_Q24;
}
