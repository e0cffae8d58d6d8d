#include "gauge/cell_voltage.h"

#include "base/fixed_point.h"
#include "base/observer.h"
#include "gauge/fixed_math.h"
#include "runtime/network.h"

#define GRID_PER_FINE_KNOT 3
#define GRID_PER_COARSE_KNOT 24
#define GRID_STEP_Q24 (SOH_ONE_Q24 / SOH_GRID_PER_FULL)
#define COLD_TERMS 5u
#define FIRST_LOAD_INPUT 3u

int32_t soh_cold_q24(int32_t temperature_dc) {
    const int32_t above_coldest_q24 = soh_product(temperature_dc + 500, SOH_Q24(256.0 / 300), 8u);
    return soh_times(soh_decay_q24(above_coldest_q24), SOH_Q24(12.182494)) - SOH_ONE_Q24;
}

void soh_conditions_set(soh_conditions_t *conditions, const soh_gauge_t *gauge,
                        const soh_record_t *record, int32_t temperature_dc, int32_t health_q24) {
    const soh_gauge_settings_t *settings = gauge->settings;
    *conditions = (soh_conditions_t){.settings = settings, .shapes = gauge->shapes};
    int32_t *loads_q24 = &conditions->inputs[FIRST_LOAD_INPUT];
    for (uint32_t i = 0u; i < (uint32_t)SOH_LOAD_COUNT; i++) {
        loads_q24[i] = soh_saturate((int64_t)record->loads_q16[i] * 256);
    }
    loads_q24[SOH_LOAD_COUNT] = temperature_dc * (SOH_ONE_Q24 / 1024);
    conditions->rate = loads_q24[SOH_LOAD_RATE];
    conditions->age = soh_saturate((int64_t)health_q24 - settings->usual_health);

    const int32_t cold = soh_cold_q24(temperature_dc);
    for (uint32_t term = 0u; term < (uint32_t)SOH_LOAD_TERMS; term++) {
        int32_t size_q24 = loads_q24[(term < (2u * COLD_TERMS)) ? (term % COLD_TERMS)
                                                                : (uint32_t)SOH_LOAD_HYSTERESIS];
        if ((term / COLD_TERMS) == 1u) {
            size_q24 = soh_times(size_q24, cold);
        }
        for (uint32_t knot = 0u; knot < (uint32_t)SOH_COARSE_KNOTS; knot++) {
            conditions->overpotential[knot] =
                soh_plus(conditions->overpotential[knot],
                         soh_times(settings->by_load[term][knot], size_q24));
        }
    }
}

static int32_t table_at(const int32_t *table, int32_t grid_per_knot, int32_t grid_index) {
    const int32_t knot = (grid_index - SOH_GRID_FIRST) / grid_per_knot;
    const int32_t past = (grid_index - SOH_GRID_FIRST) % grid_per_knot;
    int32_t value = table[knot];
    if (past > 0) {
        const int32_t rise = soh_saturate((int64_t)table[knot + 1] - value);
        value = soh_plus(value, soh_times(rise, (past * SOH_ONE_Q24) / grid_per_knot));
    }
    return value;
}

void soh_point_from_tables(const soh_conditions_t *conditions, int32_t grid_index,
                           soh_point_t *point) {
    const soh_gauge_settings_t *settings = conditions->settings;
    const int32_t resting = table_at(settings->curve, GRID_PER_FINE_KNOT, grid_index);
    const int32_t overpotential =
        table_at(conditions->overpotential, GRID_PER_COARSE_KNOT, grid_index);
    const int32_t by_rate = table_at(settings->by_rate_and_age, GRID_PER_COARSE_KNOT, grid_index);
    const int32_t by_age =
        soh_plus(table_at(settings->curve_by_age, GRID_PER_FINE_KNOT, grid_index),
                 soh_times(by_rate, conditions->rate));
    *point = (soh_point_t){.grid_index = grid_index,
                           .voltage_q24 = soh_plus(soh_plus(resting, overpotential),
                                                   soh_times(by_age, conditions->age)),
                           .by_health_q24 = by_age,
                           .by_shape_q24 = {soh_times(overpotential, settings->shape_stretch), 0}};
    for (uint32_t shape = 0u; (conditions->shapes != NULL) && (shape < 2u); shape++) {
        const int32_t *table = conditions->shapes->curve_by_shape[shape];
        point->by_shape_q24[shape] =
            soh_plus(point->by_shape_q24[shape], table_at(table, GRID_PER_FINE_KNOT, grid_index));
    }
}

/* The second and third inputs rise steeply towards full and empty, as the voltage does there. */
void soh_network_inputs(const soh_conditions_t *conditions, int32_t grid_index, int8_t *steps) {
    const soh_gauge_settings_t *settings = conditions->settings;
    const int32_t by_soc_q24[FIRST_LOAD_INPUT] = {
        grid_index * GRID_STEP_Q24, soh_decay_q24((198 - grid_index) * (SOH_ONE_Q24 / 8)),
        soh_decay_q24((grid_index + 10) * (SOH_ONE_Q24 / 16))};
    for (uint32_t i = 0u; i < (uint32_t)SOH_GAUGE_INPUTS; i++) {
        const int32_t value_q24 = (i < FIRST_LOAD_INPUT) ? by_soc_q24[i] : conditions->inputs[i];
        const int32_t centred_q24 = soh_saturate((int64_t)value_q24 - settings->input_centres[i]);
        steps[i] = (int8_t)soh_limit(soh_product(centred_q24, settings->input_gains_q16[i], 40u),
                                     -SOH_INPUT_STEPS, SOH_INPUT_STEPS);
    }
}

/* The outputs are a parabola in age, which runs straight past the ages seen, and the two shapes. */
void soh_point_add_outputs(const soh_conditions_t *conditions, const int8_t *steps,
                           soh_point_t *point) {
    const soh_gauge_settings_t *settings = conditions->settings;
    int32_t volts[SOH_GAUGE_OUTPUTS];
    for (uint32_t i = 0u; i < (uint32_t)SOH_GAUGE_OUTPUTS; i++) {
        volts[i] = soh_saturate(((int64_t)steps[i] - settings->output_zero_point) *
                                settings->output_steps[i]);
    }
    const int32_t seen_age = soh_limit(conditions->age, settings->ages[0], settings->ages[1]);
    const int32_t bend = soh_times(volts[2], seen_age);
    const int32_t slope = soh_plus(volts[1], soh_plus(bend, bend));
    const int32_t added =
        soh_plus(soh_plus(volts[0], -soh_times(bend, seen_age)), soh_times(slope, conditions->age));
    point->voltage_q24 = soh_plus(point->voltage_q24, added);
    point->by_health_q24 = soh_plus(point->by_health_q24, slope);
    point->by_shape_q24[0] = soh_plus(point->by_shape_q24[0], volts[3]);
    point->by_shape_q24[1] = soh_plus(point->by_shape_q24[1], volts[4]);
}

void soh_points_add_network(const soh_conditions_t *conditions, const soh_network_t *network,
                            uint8_t *scratch, soh_point_t *points, const soh_observer_t *observer) {
    int8_t outputs[SOH_MAX_NETWORK_POINTS][SOH_GAUGE_OUTPUTS];
    for (uint32_t i = 0u; i < SOH_MAX_NETWORK_POINTS; i++) {
        void *input = &scratch[network->input_offset];
        soh_network_inputs(conditions, points[i].grid_index, (int8_t *)input);
        soh_network_run(network, scratch, observer);
        for (uint32_t output = 0u; output < (uint32_t)SOH_GAUGE_OUTPUTS; output++) {
            outputs[i][output] = (int8_t)scratch[network->output_offset + output];
        }
        soh_point_add_outputs(conditions, outputs[i], &points[i]);
        soh_observe(observer, SOH_STAGE_HEAD, outputs, (i + 1u) * sizeof outputs[0]);
    }
}
