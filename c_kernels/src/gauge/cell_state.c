#include "gauge/cell_state.h"

#include "base/fixed_point.h"
#include "gauge/fixed_math.h"
#include "gauge/monitors.h"
#include "gauge/sensor_checks.h"
#include "interface/estimator.h"
#include "runtime/target.h"

#define ONE_Q14 16384
#define NORMAL_90_Q24 SOH_Q24(1.645) /* deviations to each side that hold 90 % */

void soh_cell_state_start(soh_cell_state_t *cell_state, const soh_gauge_t *gauge) {
    const soh_cell_state_t fresh = SOH_CELL_STATE_INITIAL;
    *cell_state = fresh;
    soh_filter_start(&cell_state->kalman, &gauge->tuning);
}

void soh_cell_state_shorten_monitors(soh_cell_state_t *cell_state) {
    if (cell_state->evidence_q8 > (uint16_t)SOH_WARM_Q8) {
        cell_state->evidence_q8 = (uint16_t)SOH_WARM_Q8;
    }
}

int32_t soh_cell_state_resistance_q24(const soh_cell_state_t *cell_state,
                                      const soh_gauge_settings_t *settings) {
    const int32_t *means_q24 = cell_state->kalman.means_q24;
    int32_t resistance =
        soh_plus_times(settings->resistance_v, settings->resistance_by_state_v[SOH_STATE_HEALTH],
                       means_q24[SOH_STATE_LOST_CAPACITY]);
    for (uint32_t state = 0u; state < SOH_TRAINED_STATES; state++) {
        resistance =
            soh_plus_times(resistance, settings->resistance_by_state_v[state], means_q24[state]);
    }
    return soh_limit(soh_times(resistance, soh_load_factor_q24(means_q24)), 0, SOH_Q24(4));
}

static void add_to_counter(uint32_t *counter, int32_t amount) {
    const uint32_t added = (uint32_t)soh_limit(amount, 0, INT32_MAX);
    *counter = (added < (UINT32_MAX - *counter)) ? (*counter + added) : UINT32_MAX;
}

/* A lead-in has no voltage, so its energy is counted on the model's curve: half way along its net
 * charge, and nearer to half full by as much as went both ways. */
static int32_t lead_in_voltage_q24(const soh_cell_state_t *cell_state,
                                   const soh_gauge_settings_t *settings,
                                   const int32_t *charges_q16) {
    const int32_t half_way_q16 = soh_limit((cell_state->kalman.means_q24[SOH_STATE_SOC] / 1024) -
                                               (((int64_t)charges_q16[0] - charges_q16[1]) / 2),
                                           0, SOH_ONE_Q16);
    const int32_t reach_q16 = soh_limit(charges_q16[0], 0, charges_q16[1]) / 2;
    const int32_t soc_q16 =
        half_way_q16 + soh_limit((SOH_ONE_Q16 / 2) - half_way_q16, -reach_q16, reach_q16);
    return settings->curve[8 + ((soc_q16 + 512) / 1024)];
}

/* Most charge moves while the current is large, when the voltage is not at its mean. */
SOH_COLD void soh_cell_state_count(soh_cell_state_t *cell_state,
                                   const soh_gauge_settings_t *settings,
                                   const soh_measurement_t *measurement,
                                   int32_t latest_voltage_q24) {
    const soh_record_t *record = &measurement->record;
    /* A balancer first cancels the string's current the other way. The net charge is exact. */
    int32_t charges_q16[2] = {record->charged_q16, record->discharged_q16};
    const uint32_t own_way = (measurement->balanced_q16 > 0) ? (uint32_t)1 : 0u;
    const int32_t drawn_q16 = soh_magnitude(measurement->balanced_q16);
    const int32_t cancelled_q16 = soh_limit(charges_q16[1u - own_way], 0, drawn_q16);
    charges_q16[1u - own_way] -= cancelled_q16;
    charges_q16[own_way] = soh_plus(charges_q16[own_way], drawn_q16 - cancelled_q16);
    const int32_t rates_q16[2] = {record->charge_rate_q16, record->discharge_rate_q16};
    const int32_t resistance = soh_cell_state_resistance_q24(cell_state, settings);
    const int32_t mean =
        (measurement->voltage_q24 > 0) ? measurement->voltage_q24 : latest_voltage_q24;
    for (uint32_t way = 0u; way < 2u; way++) {
        const int32_t above_q16 = soh_plus(rates_q16[way], -record->loads_q16[SOH_LOAD_RATE]);
        int32_t voltage = soh_plus(mean, soh_product(resistance, above_q16, 16u));
        if (record->lead_in_ms > 0u) {
            const int32_t size_q16 =
                soh_quotient(((int64_t)charges_q16[0] + charges_q16[1]) * 3600000,
                             (int64_t)record->lead_in_ms + (int64_t)record->measured_ms);
            voltage = soh_plus(lead_in_voltage_q24(cell_state, settings, charges_q16),
                               soh_product(resistance, (way == 0u) ? size_q16 : -size_q16, 16u));
        }
        add_to_counter(&cell_state->charges_q16[way], charges_q16[way]);
        add_to_counter(&cell_state->energies_q14[way], soh_product(charges_q16[way], voltage, 26u));
    }
}

static bool has_estimate(const soh_cell_state_t *cell_state) {
    return cell_state->kept_status < (uint8_t)SOH_STATUS_WARMING_UP;
}

static int32_t health_cpct(const soh_cell_state_t *cell_state) {
    return soh_limit(soh_product(cell_state->kalman.means_q24[SOH_STATE_HEALTH], 1250, 24u), 1,
                     UINT16_MAX);
}

static int32_t above(int32_t value, int32_t usual) {
    return soh_limit((int64_t)value - usual, 0, INT32_MAX);
}

/* Where use shows little of health, the same few millivolts of model error move it far. */
static int32_t margin_by_information_q24(const soh_cell_state_t *cell_state,
                                         const soh_tuning_t *tuning) {
    const int32_t whole_q24 = soh_quotient((int64_t)tuning->margin_by_information_q24 * SOH_ONE_Q16,
                                           soh_limit(cell_state->information_q16, 1, INT32_MAX));
    return soh_quotient((int64_t)soh_limit(whole_q24, 0, tuning->widest_by_information_q24) *
                            (int64_t)cell_state->evidence_q8,
                        SOH_MONITOR_SPAN_Q8);
}

int32_t soh_cell_state_margin_q24(const soh_cell_state_t *cell_state, const soh_gauge_t *gauge) {
    const soh_tuning_t *tuning = &gauge->tuning;
    const uint16_t *monitors_q14 = cell_state->monitors_q14;
    const int32_t deviation = soh_kalman_deviation_q24(&cell_state->kalman, SOH_STATE_HEALTH) / 8;
    const int32_t drift_q11 = soh_magnitude(cell_state->drifts_q11[SOH_DRIFT_HEALTH]);
    const int32_t wear_q24 =
        above(gauge->settings->usual_health, cell_state->kalman.means_q24[SOH_STATE_HEALTH]) / 8;
    const int32_t per_monitor_q24 = tuning->margin_per_monitor_q24;
    const int32_t parts_q24[] = {
        soh_times(deviation, gauge->settings->margin_gain),
        gauge->settings->margin_floor,
        margin_by_information_q24(cell_state, tuning),
        soh_times(wear_q24, tuning->margin_per_wear_q24),
        soh_times(soh_monitors_surprise_q24(cell_state, tuning), tuning->margin_per_surprise_q24),
        soh_product(above(drift_q11, tuning->usual_drift_q11), tuning->margin_per_drift_q24, 11u),
        soh_product(above(monitors_q14[SOH_MONITOR_MISFIT], tuning->usual_misfit_q14),
                    per_monitor_q24, 14u),
        soh_product((int32_t)cell_state->current_clipped, per_monitor_q24, 8u),
        soh_product(monitors_q14[SOH_MONITOR_ODD_TEMPERATURE], per_monitor_q24, 14u),
        soh_product(monitors_q14[SOH_MONITOR_ODD_RATE], per_monitor_q24, 14u)};
    int64_t squares_q48 = 0;
    for (uint32_t i = 0u; i < (sizeof parts_q24 / sizeof parts_q24[0]); i++) {
        squares_q48 += soh_square_q48(soh_limit(parts_q24[i], 0, SOH_ONE_Q24));
    }
    return soh_root(squares_q48);
}

int32_t soh_cell_state_soc_margin_q24(const soh_cell_state_t *cell_state,
                                      const soh_gauge_t *gauge) {
    const int32_t own_q24 =
        soh_times(soh_kalman_deviation_q24(&cell_state->kalman, SOH_STATE_SOC), NORMAL_90_Q24 / 4);
    return soh_root(soh_square_q48(own_q24) + soh_square_q48(gauge->tuning.soc_margin_floor_q24));
}

static int32_t reported_margin_cpct(const soh_cell_state_t *cell_state, const soh_gauge_t *gauge) {
    return soh_times(10000, soh_cell_state_margin_q24(cell_state, gauge));
}

static bool is_credible(const int32_t *means_q24, const soh_gauge_t *gauge) {
    const soh_gauge_settings_t *settings = gauge->settings;
    const soh_tuning_t *tuning = &gauge->tuning;
    const int32_t age =
        soh_saturate((int64_t)soh_curve_health_q24(means_q24) - settings->usual_health);
    const int32_t *shapes_q24 = &means_q24[SOH_STATE_SHAPE];
    return soh_within(age, settings->credible_ages[0], settings->credible_ages[1]) &&
           soh_within(shapes_q24[0], -tuning->credible_shape_q24, tuning->credible_shape_q24) &&
           soh_within(shapes_q24[1], -tuning->credible_shape_q24, tuning->credible_shape_q24) &&
           soh_within(means_q24[SOH_STATE_BIAS], -tuning->credible_bias_q24,
                      tuning->credible_bias_q24);
}

static soh_status_t status_of(const soh_cell_state_t *cell_state, const soh_gauge_t *gauge,
                              const soh_record_t *record, bool has_temperature,
                              int32_t margin_cpct) {
    const soh_gauge_settings_t *settings = gauge->settings;
    const soh_tuning_t *tuning = &gauge->tuning;
    const uint16_t *monitors_q14 = cell_state->monitors_q14;
    soh_status_t status = SOH_STATUS_OK;
    if ((record->current_absent != 0u) ||
        ((int32_t)cell_state->blind_records >= tuning->blind_records_to_fault)) {
        status = SOH_STATUS_SENSOR_ABSENT;
    } else if (soh_current_is_stuck(cell_state) || soh_voltage_is_stuck(cell_state)) {
        status = SOH_STATUS_SENSOR_STUCK;
    } else if ((cell_state->evidence_q8 < (uint16_t)SOH_WARM_Q8) && !has_estimate(cell_state)) {
        status = SOH_STATUS_WARMING_UP;
    } else if ((int32_t)monitors_q14[SOH_MONITOR_ODD_TEMPERATURE] > (ONE_Q14 / 2)) {
        status = SOH_STATUS_UNFAMILIAR_TEMPERATURE;
    } else if ((int32_t)monitors_q14[SOH_MONITOR_ODD_RATE] > (ONE_Q14 / 2)) {
        status = SOH_STATUS_UNFAMILIAR_CURRENT;
    } else if ((((int32_t)monitors_q14[SOH_MONITOR_MISFIT] * 1024) > settings->misfit_limit) ||
               !is_credible(cell_state->kalman.means_q24, gauge)) {
        status = SOH_STATUS_UNFAMILIAR_FEATURES;
    } else if (margin_cpct > tuning->widest_useful_cpct) {
        status = SOH_STATUS_UNSURE;
    } else if ((settings->reads_temperature != 0) && !has_temperature) {
        status = SOH_STATUS_NO_TEMPERATURE;
    } else {
        /* Nothing casts doubt on it. */
    }
    return status;
}

static void fill_estimate(soh_estimate_t *estimate, int32_t soh_cpct, int32_t margin) {
    if (estimate->status < (uint8_t)SOH_STATUS_WARMING_UP) {
        estimate->soh_cpct = (uint16_t)soh_cpct;
        estimate->soh_low_cpct = (uint16_t)soh_limit((int64_t)soh_cpct - margin, 0, UINT16_MAX);
        estimate->soh_high_cpct = (uint16_t)soh_limit((int64_t)soh_cpct + margin, 0, UINT16_MAX);
    }
}

SOH_COLD void soh_cell_state_kept(const soh_cell_state_t *cell_state, soh_estimate_t *estimate) {
    *estimate = (soh_estimate_t){.time_ms = cell_state->kept_ms, .status = cell_state->kept_status};
    fill_estimate(estimate, (int32_t)cell_state->kept_cpct, (int32_t)cell_state->kept_margin_cpct);
}

static void keep(soh_cell_state_t *cell_state, const soh_estimate_t *estimate, int32_t margin) {
    cell_state->kept_ms = estimate->time_ms;
    cell_state->kept_cpct = estimate->soh_cpct;
    cell_state->kept_margin_cpct = (uint16_t)margin;
    cell_state->kept_status = estimate->status;
}

SOH_COLD void soh_cell_state_report(soh_cell_state_t *cell_state, const soh_step_t *step,
                                    bool has_temperature, soh_estimate_t *estimate) {
    const soh_record_t *record = &step->measurement->record;
    const int32_t margin = reported_margin_cpct(cell_state, step->gauge);
    const soh_status_t status = status_of(cell_state, step->gauge, record, has_temperature, margin);
    *estimate = (soh_estimate_t){.time_ms = record->end_ms, .status = (uint8_t)status};
    fill_estimate(estimate, health_cpct(cell_state), margin);
    cell_state->status = estimate->status;
    if (soh_estimate_given(estimate)) {
        soh_estimate_t kept;
        soh_cell_state_kept(cell_state, &kept);
        if (soh_replaces(estimate, &kept) ||
            !soh_within(estimate->soh_cpct, kept.soh_low_cpct, kept.soh_high_cpct)) {
            keep(cell_state, estimate, margin);
        }
        cell_state->age_minutes = 0u;
    } else {
        cell_state->age_minutes = (uint16_t)soh_limit(
            (int64_t)cell_state->age_minutes + step->usage.minutes, 0, UINT16_MAX);
    }
}

void soh_cell_state_set_soh(soh_cell_state_t *cell_state, const soh_gauge_t *gauge,
                            uint16_t soh_cpct, uint16_t margin_cpct) {
    /* The reported margin is the gain times the filter's deviation, so this undoes the gain. */
    const int32_t gain = soh_limit(gauge->settings->margin_gain, NORMAL_90_Q24, INT32_MAX);
    const int32_t deviation = soh_quotient(
        (int64_t)soh_quotient((int64_t)margin_cpct * SOH_ONE_Q24, 1250) * SOH_ONE_Q24, gain);
    cell_state->kalman.means_q24[SOH_STATE_HEALTH] =
        soh_quotient((int64_t)soh_cpct * SOH_ONE_Q24, 1250);
    soh_kalman_decorrelate(&cell_state->kalman, SOH_STATE_HEALTH, soh_variance_q30(deviation));
    cell_state->least_health_q24 = 0;
    cell_state->alerts &= (uint8_t)~(uint8_t)SOH_ALERT_SUDDEN_LOSS;

    const int32_t margin = reported_margin_cpct(cell_state, gauge);
    const soh_status_t status =
        (margin > gauge->tuning.widest_useful_cpct) ? SOH_STATUS_UNSURE : SOH_STATUS_OK;
    const soh_estimate_t estimate = {.status = (uint8_t)status, .soh_cpct = soh_cpct};
    keep(cell_state, &estimate, margin);
    cell_state->status = estimate.status;
    cell_state->age_minutes = 0u;
}

SOH_COLD void soh_cell_state_health(const soh_cell_state_t *cell_state, const soh_gauge_t *gauge,
                                    soh_health_t *health) {
    soh_estimate_t numbers = {0};
    if (has_estimate(cell_state)) {
        fill_estimate(&numbers, health_cpct(cell_state), reported_margin_cpct(cell_state, gauge));
    }
    *health = (soh_health_t){.age_s = 60u * (uint32_t)cell_state->age_minutes,
                             .soh_cpct = numbers.soh_cpct,
                             .soh_low_cpct = numbers.soh_low_cpct,
                             .soh_high_cpct = numbers.soh_high_cpct,
                             .alerts = cell_state->alerts,
                             .status = cell_state->status};
}

void soh_cell_state_details(const soh_cell_state_t *cell_state,
                            const soh_gauge_settings_t *settings, uint32_t rated_mah,
                            soh_details_t *details) {
    const soh_kalman_t *kalman = &cell_state->kalman;
    const int64_t resistance_uv =
        soh_product(soh_cell_state_resistance_q24(cell_state, settings), 1000000, 24u);
    const int32_t soc_cpct = soh_product(kalman->means_q24[SOH_STATE_SOC], 2500, 24u);
    *details =
        (soh_details_t){.charged_mah = ((uint64_t)cell_state->charges_q16[0] * rated_mah) >> 16,
                        .discharged_mah = ((uint64_t)cell_state->charges_q16[1] * rated_mah) >> 16,
                        .charged_mwh = ((uint64_t)cell_state->energies_q14[0] * rated_mah) >> 14,
                        .discharged_mwh = ((uint64_t)cell_state->energies_q14[1] * rated_mah) >> 14,
                        .resistance_uohm = (uint32_t)soh_quotient(resistance_uv * 1000, rated_mah),
                        .soc_cpct = (uint16_t)soh_limit(soc_cpct, 0, 10000),
                        .has_soc = !soh_filter_is_lost(kalman),
                        .has_resistance = cell_state->evidence_q8 >= (uint16_t)SOH_WARM_Q8};
}
