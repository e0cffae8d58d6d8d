#include "gauge/cell_voltage.h"

#include "base/observer.h"
#include "gauge/fixed_math.h"
#include "runtime/network.h"
#include "runtime/target.h"

#define GRID_PER_FINE_KNOT 3
#define GRID_PER_COARSE_KNOT 24
#define GRID_STEP_Q24 (SOH_ONE_Q24 / SOH_GRID_PER_FULL)
#define COLD_TERMS 5u
#define FIRST_LOAD_INPUT 3u
#define AGE_STEP_Q24 (SOH_ONE_Q24 / SOH_STEPS_PER_AGE)

int32_t soh_cold_q24(int32_t temperature_dc) {
    const int32_t above_coldest_q24 = soh_product(temperature_dc + 500, SOH_Q24(256.0 / 300), 8u);
    return soh_times(soh_decay_q24(above_coldest_q24), SOH_Q24(12.182494)) - SOH_ONE_Q24;
}

int32_t soh_load_factor_q24(const int32_t *means_q24) {
    const int32_t health_q24 =
        soh_limit(means_q24[SOH_STATE_HEALTH], SOH_LOWEST_HEALTH_Q24, SOH_HIGHEST_HEALTH_Q24);
    return soh_quotient((int64_t)soh_curve_health_q24(means_q24) * SOH_ONE_Q24, health_q24);
}

static void scale_loads(int32_t *scaled_q24, const int32_t *loads_q24, int32_t factor_q24) {
    for (uint32_t load = 0u; load < (uint32_t)SOH_LOAD_COUNT; load++) {
        scaled_q24[load] = soh_times(loads_q24[load], factor_q24);
    }
    scaled_q24[SOH_LOAD_HYSTERESIS] = loads_q24[SOH_LOAD_HYSTERESIS];
    scaled_q24[SOH_LOAD_GUESSED] = loads_q24[SOH_LOAD_GUESSED];
    const int64_t before_q24 = (int64_t)soh_magnitude(loads_q24[SOH_LOAD_SIZE]) + SOH_ONE_Q24;
    const int64_t after_q24 = (int64_t)soh_magnitude(scaled_q24[SOH_LOAD_SIZE]) + SOH_ONE_Q24;
    scaled_q24[SOH_LOAD_BENT] =
        soh_times(scaled_q24[SOH_LOAD_BENT], soh_quotient(before_q24 * SOH_ONE_Q24, after_q24));
}

/* Each term is limited to 2^28, so that their sum fits 63 bits. */
static void add_up_terms(int32_t *volts_q24, const soh_gauge_settings_t *settings,
                         const int32_t *loads_q24, int32_t cold) {
    int32_t terms_q20[SOH_LOAD_TERMS];
    for (uint32_t term = 0u; term < COLD_TERMS; term++) {
        terms_q20[term] = loads_q24[term] / 16;
        terms_q20[COLD_TERMS + term] =
            soh_limit(soh_times(terms_q20[term], cold), -0x10000000, 0x10000000);
    }
    terms_q20[2u * COLD_TERMS] = loads_q24[SOH_LOAD_HYSTERESIS] / 16;
    for (uint32_t knot = 0u; knot < (uint32_t)SOH_COARSE_KNOTS; knot++) {
        int64_t sum_q44 = 0;
        SOH_UNROLLED_WHOLE
        for (uint32_t term = 0u; term < (uint32_t)SOH_LOAD_TERMS; term++) {
            sum_q44 += (int64_t)settings->by_load[term][knot] * terms_q20[term];
        }
        volts_q24[knot] = soh_saturate(soh_drop_bits(sum_q44, 20u));
    }
}

/* How far each lag, and the hysteresis, has still to go. At rest the hysteresis stays. */
static void unsettled_loads(int32_t *unsettled_q24, const int32_t *loads_q24) {
    const int32_t rate_q24 = loads_q24[SOH_LOAD_RATE];
    const int32_t direction_q24 =
        soh_quotient((int64_t)rate_q24 * SOH_ONE_Q24,
                     (int64_t)soh_magnitude(loads_q24[SOH_LOAD_SIZE]) + SOH_Q24(0.01));
    unsettled_q24[SOH_LOAD_RATE] = 0;
    unsettled_q24[SOH_LOAD_BENT] = 0;
    for (uint32_t lag = (uint32_t)SOH_LOAD_FAST; lag < (uint32_t)SOH_LOAD_HYSTERESIS; lag++) {
        unsettled_q24[lag] = soh_plus(loads_q24[lag], -rate_q24);
    }
    unsettled_q24[SOH_LOAD_HYSTERESIS] = soh_plus_times(
        -direction_q24, loads_q24[SOH_LOAD_HYSTERESIS], soh_magnitude(direction_q24));
}

static int32_t seen_age(const soh_conditions_t *conditions) {
    return soh_limit(conditions->age, conditions->settings->ages[0], conditions->settings->ages[1]);
}

SOH_COLD void soh_conditions_set(soh_conditions_t *conditions, const soh_gauge_t *gauge,
                                 const int32_t *loads_q24, int32_t temperature_dc,
                                 const int32_t *means_q24) {
    const soh_gauge_settings_t *settings = gauge->settings;
    int32_t *scaled_q24 = &conditions->inputs[FIRST_LOAD_INPUT];
    conditions->settings = settings;
    conditions->shapes = gauge->shapes;
    scale_loads(scaled_q24, loads_q24, soh_load_factor_q24(means_q24));
    scaled_q24[SOH_LOAD_COUNT] = temperature_dc * (SOH_ONE_Q24 / 1024);
    conditions->rate = scaled_q24[SOH_LOAD_RATE];
    conditions->age =
        soh_saturate((int64_t)soh_curve_health_q24(means_q24) - settings->usual_health);
    conditions->anchor = 0;
    if ((gauge->network != NULL) && (gauge->network->input_bytes > (uint32_t)SOH_GAUGE_INPUTS)) {
        conditions->anchor =
            AGE_STEP_Q24 * soh_limit(soh_times(SOH_STEPS_PER_AGE, seen_age(conditions)),
                                     -SOH_INPUT_STEPS, SOH_INPUT_STEPS);
    }

    const int32_t cold = soh_cold_q24(temperature_dc);
    int32_t unsettled_q24[SOH_LOAD_COUNT];
    unsettled_loads(unsettled_q24, scaled_q24);
    add_up_terms(conditions->overpotential, settings, scaled_q24, cold);
    add_up_terms(conditions->transient, settings, unsettled_q24, cold);
}

static int32_t table_at(const int32_t *table, int32_t grid_per_knot, int32_t grid_index) {
    const int32_t knot = (grid_index - SOH_GRID_FIRST) / grid_per_knot;
    const int32_t past = (grid_index - SOH_GRID_FIRST) % grid_per_knot;
    int32_t value = table[knot];
    if (past > 0) {
        const int64_t rise = (int64_t)table[knot + 1] - value;
        const int32_t share_q24 = (past * SOH_ONE_Q24) / grid_per_knot;
        value = soh_saturate(value + soh_drop_bits(rise * share_q24, 24u));
    }
    return value;
}

void soh_point_from_tables(const soh_conditions_t *conditions, int32_t grid_index,
                           soh_point_t *point) {
    const soh_gauge_settings_t *settings = conditions->settings;
    const int32_t resting = table_at(settings->curve, GRID_PER_FINE_KNOT, grid_index);
    const int32_t overpotential =
        table_at(conditions->overpotential, GRID_PER_COARSE_KNOT, grid_index);
    const int32_t by_age = soh_plus_times(
        table_at(settings->curve_by_age, GRID_PER_FINE_KNOT, grid_index),
        table_at(settings->by_rate_and_age, GRID_PER_COARSE_KNOT, grid_index), conditions->rate);
    *point = (soh_point_t){
        .grid_index = grid_index,
        .voltage_q24 = soh_plus_times(soh_plus(resting, overpotential), by_age, conditions->age),
        .overpotential_q24 = overpotential,
        .transient_q24 = table_at(conditions->transient, GRID_PER_COARSE_KNOT, grid_index),
        .by_age_q24 = by_age,
        .by_shape_q24 = {soh_times(overpotential, settings->shape_stretch), 0}};
    for (uint32_t shape = 0u; (conditions->shapes != NULL) && (shape < 2u); shape++) {
        const int32_t *table = conditions->shapes->curve_by_shape[shape];
        point->by_shape_q24[shape] =
            soh_plus(point->by_shape_q24[shape], table_at(table, GRID_PER_FINE_KNOT, grid_index));
    }
}

/* The second and third inputs rise steeply towards full and empty, as the voltage does there. The
 * networks of version 2 lack the last, which is the anchor. */
void soh_network_inputs(const soh_conditions_t *conditions, int32_t grid_index, int8_t *steps,
                        uint32_t count) {
    const soh_gauge_settings_t *settings = conditions->settings;
    const int32_t by_soc_q24[FIRST_LOAD_INPUT] = {
        grid_index * GRID_STEP_Q24, soh_decay_q24((198 - grid_index) * (SOH_ONE_Q24 / 8)),
        soh_decay_q24((grid_index + 10) * (SOH_ONE_Q24 / 16))};
    for (uint32_t i = 0u; i < (uint32_t)SOH_GAUGE_INPUTS; i++) {
        const int32_t value_q24 = (i < FIRST_LOAD_INPUT) ? by_soc_q24[i] : conditions->inputs[i];
        const int32_t centred_q24 = soh_saturate((int64_t)value_q24 - settings->input_centres[i]);
        steps[i] = (int8_t)soh_limit(
            soh_drop_bits((int64_t)centred_q24 * settings->input_gains_q16[i], 40u),
            -SOH_INPUT_STEPS, SOH_INPUT_STEPS);
    }
    if (count > (uint32_t)SOH_GAUGE_INPUTS) {
        steps[SOH_GAUGE_INPUTS] = (int8_t)(conditions->anchor / AGE_STEP_Q24);
    }
}

/* The outputs are a parabola about the anchor, which runs straight past the ages seen, and the two
 * shapes. */
void soh_point_add_outputs(const soh_conditions_t *conditions, const int8_t *steps,
                           soh_point_t *point) {
    const soh_gauge_settings_t *settings = conditions->settings;
    int32_t volts[SOH_GAUGE_OUTPUTS];
    for (uint32_t i = 0u; i < (uint32_t)SOH_GAUGE_OUTPUTS; i++) {
        volts[i] = soh_saturate(((int64_t)steps[i] - settings->output_zero_point) *
                                settings->output_steps[i]);
    }
    const int32_t seen = soh_plus(seen_age(conditions), -conditions->anchor);
    const int32_t bend = soh_times(volts[2], seen);
    const int32_t slope = soh_plus(volts[1], soh_plus(bend, bend));
    const int32_t added = soh_plus_times(soh_plus_times(volts[0], -bend, seen), slope,
                                         soh_plus(conditions->age, -conditions->anchor));
    point->voltage_q24 = soh_plus(point->voltage_q24, added);
    point->by_age_q24 = soh_plus(point->by_age_q24, slope);
    point->by_shape_q24[0] = soh_plus(point->by_shape_q24[0], volts[3]);
    point->by_shape_q24[1] = soh_plus(point->by_shape_q24[1], volts[4]);
}

void soh_points_add_network(const soh_conditions_t *conditions, const soh_network_t *network,
                            uint8_t *scratch, soh_point_t *points, uint32_t count,
                            const soh_observer_t *observer) {
    int8_t outputs[SOH_MAX_NETWORK_POINTS][SOH_GAUGE_OUTPUTS];
    for (uint32_t i = 0u; i < count; i++) {
        void *input = &scratch[network->input_offset];
        soh_network_inputs(conditions, points[i].grid_index, (int8_t *)input, network->input_bytes);
        soh_network_run(network, scratch, observer);
        for (uint32_t output = 0u; output < (uint32_t)SOH_GAUGE_OUTPUTS; output++) {
            outputs[i][output] = (int8_t)scratch[network->output_offset + output];
        }
        soh_point_add_outputs(conditions, outputs[i], &points[i]);
        soh_observe(observer, SOH_STAGE_HEAD, outputs, (i + 1u) * sizeof outputs[0]);
    }
}
