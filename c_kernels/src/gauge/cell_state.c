#include "gauge/cell_state.h"

#include "base/fixed_point.h"
#include "gauge/fixed_math.h"
#include "interface/estimator.h"

#define ONE_Q12 4096
#define WARM_Q8 (50u * 256u) /* one rated capacity's worth of records */
#define MONITOR_SPAN_Q8 (250 * 256)
#define WORST_MISFIT_Q12 (4 * ONE_Q12)
#define NORMAL_90_Q24 SOH_Q24(1.645) /* deviations to each side that hold 90 % */

void soh_cell_state_start(soh_cell_state_t *cell_state, const soh_gauge_t *gauge) {
    const soh_cell_state_t fresh = SOH_CELL_STATE_INITIAL;
    *cell_state = fresh;
    soh_filter_start(&cell_state->kalman, &gauge->tuning);
}

void soh_cell_state_shorten_monitors(soh_cell_state_t *cell_state) {
    if (cell_state->evidence_q8 > WARM_Q8) {
        cell_state->evidence_q8 = (uint16_t)WARM_Q8;
    }
}

int32_t soh_cell_state_resistance_q24(const soh_cell_state_t *cell_state,
                                      const soh_gauge_settings_t *settings) {
    int32_t resistance = settings->resistance_v;
    for (uint32_t state = 0u; state < SOH_TRAINED_STATES; state++) {
        resistance = soh_plus(resistance, soh_times(settings->resistance_by_state_v[state],
                                                    cell_state->kalman.means_q24[state]));
    }
    return soh_limit(resistance, 0, SOH_Q24(4));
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
void soh_cell_state_count(soh_cell_state_t *cell_state, const soh_gauge_settings_t *settings,
                          const soh_measurement_t *measurement, int32_t latest_voltage_q24) {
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
                             (int64_t)record->lead_in_ms + record->measured_ms);
            voltage = soh_plus(lead_in_voltage_q24(cell_state, settings, charges_q16),
                               soh_product(resistance, (way == 0u) ? size_q16 : -size_q16, 16u));
        }
        add_to_counter(&cell_state->charges_q16[way], charges_q16[way]);
        add_to_counter(&cell_state->energies_q14[way], soh_product(charges_q16[way], voltage, 26u));
    }
}

static int32_t oddness_q12(int32_t value, const int32_t *range, int32_t allowed) {
    const bool odd =
        (value < ((int64_t)range[0] - allowed)) || (value > ((int64_t)range[1] + allowed));
    return odd ? ONE_Q12 : 0;
}

static int32_t load_oddness_q12(const soh_gauge_t *gauge, const int32_t *loads_q16) {
    const soh_gauge_settings_t *settings = gauge->settings;
    const soh_tuning_t *tuning = &gauge->tuning;
    const int64_t rate = (int64_t)loads_q16[SOH_LOAD_RATE] * 256;
    const int64_t size = (int64_t)loads_q16[SOH_LOAD_SIZE] * 256;
    const int32_t change = soh_saturate(rate - ((int64_t)loads_q16[SOH_LOAD_FAST] * 256));
    const bool odd_kind =
        (size < settings->gentlest_rate) || (soh_magnitude(change) > settings->sharpest_change);
    return odd_kind ? ONE_Q12
                    : oddness_q12(soh_saturate(rate), settings->rates, tuning->odd_rate_q24);
}

/* Returns false if SOC has been lost. */
static bool monitor(soh_cell_state_t *cell_state, const soh_gauge_t *gauge,
                    const soh_measurement_t *measurement, const soh_innovation_t *innovation) {
    const soh_gauge_settings_t *settings = gauge->settings;
    const soh_tuning_t *tuning = &gauge->tuning;
    const soh_record_t *record = &measurement->record;
    const int32_t misfit_q12 = soh_quotient((int64_t)soh_magnitude(innovation->value_q24) * ONE_Q12,
                                            innovation->deviation_q24);
    const int32_t latest_q12[SOH_MONITOR_COUNT] = {soh_limit(misfit_q12, 0, WORST_MISFIT_Q12),
                                                   oddness_q12(measurement->temperature_dc,
                                                               settings->temperatures_dc,
                                                               tuning->odd_temperature_dc),
                                                   load_oddness_q12(gauge, record->loads_q16)};
    /* By charge and not by time, because a cell at rest says nothing of its health. */
    const int64_t passed_q16 = (int64_t)record->charged_q16 + record->discharged_q16;
    const int32_t weight_q8 = soh_limit((passed_q16 * 50) / 256, 0, 1024);
    const int32_t total_q8 =
        soh_limit((int32_t)cell_state->evidence_q8 + weight_q8, 1, MONITOR_SPAN_Q8);
    cell_state->evidence_q8 = (uint16_t)total_q8;
    for (uint32_t i = 0u; i < (uint32_t)SOH_MONITOR_COUNT; i++) {
        const int32_t mean_q12 = (int32_t)cell_state->monitors_q12[i];
        const int32_t moved_q12 =
            mean_q12 + soh_quotient((int64_t)(latest_q12[i] - mean_q12) * weight_q8, total_q8);
        cell_state->monitors_q12[i] = (uint16_t)moved_q12;
    }

    const bool is_outlier =
        (misfit_q12 > tuning->outlier_q12) && !soh_filter_is_lost(&cell_state->kalman);
    const bool lost =
        is_outlier && ((record->break_kind != (uint32_t)SOH_BREAK_NONE) ||
                       ((int32_t)cell_state->outliers >= tuning->outliers_to_reset_soc));
    cell_state->outliers = (is_outlier && !lost) ? (uint8_t)(cell_state->outliers + 1u) : 0u;
    return !lost;
}

bool soh_cell_state_is_full_early(const soh_cell_state_t *cell_state,
                                  const soh_innovation_t *innovation) {
    return (cell_state->outliers > 0u) && (innovation->short_of_full_q24 > 0);
}

bool soh_cell_state_update(soh_cell_state_t *cell_state, const soh_gauge_t *gauge,
                           const soh_measurement_t *measurement, uint8_t *scratch,
                           soh_filter_work_t *work, soh_innovation_t *innovation,
                           const soh_observer_t *observer) {
    soh_kalman_t *kalman = &cell_state->kalman;
    bool tracking = true;
    soh_filter_advance(kalman, &gauge->tuning, measurement);
    if (measurement->voltage_q24 == 0) {
        if (cell_state->blind_records < (uint8_t)UINT8_MAX) {
            cell_state->blind_records++;
        }
    } else {
        cell_state->blind_records = 0u;
        soh_filter_predict_voltage(kalman, gauge, measurement, scratch, work, innovation, observer);
        tracking = monitor(cell_state, gauge, measurement, innovation);
        if (!tracking) {
            soh_filter_reset_soc(kalman);
        } else if (soh_cell_state_is_full_early(cell_state, innovation)) {
            soh_filter_reach_full(kalman, &gauge->tuning, innovation->short_of_full_q24);
        } else {
            soh_filter_correct(kalman, &gauge->tuning, innovation);
        }
    }
    return tracking;
}

static bool has_estimate(const soh_cell_state_t *cell_state) {
    return cell_state->kept_status < (uint8_t)SOH_STATUS_WARMING_UP;
}

static int32_t health_cpct(const soh_cell_state_t *cell_state) {
    return soh_limit(soh_product(cell_state->kalman.means_q24[SOH_STATE_HEALTH], 1250, 24u), 1,
                     UINT16_MAX);
}

static int32_t reported_margin_cpct(const soh_cell_state_t *cell_state, const soh_gauge_t *gauge) {
    const soh_gauge_settings_t *settings = gauge->settings;
    const soh_tuning_t *tuning = &gauge->tuning;
    const int32_t deviation = soh_kalman_deviation_q24(&cell_state->kalman, SOH_STATE_HEALTH) / 8;
    const int64_t own = soh_limit(soh_times(deviation, settings->margin_gain), 0, SOH_ONE_Q24);
    const int64_t least = soh_limit(settings->margin_floor, 0, SOH_ONE_Q24);
    int64_t squares = (own * own) + (least * least);
    for (uint32_t i = 0u; i < (uint32_t)SOH_MONITOR_COUNT; i++) {
        const int32_t usual_q12 =
            (i == (uint32_t)SOH_MONITOR_MISFIT) ? tuning->usual_misfit_q12 : 0;
        const int32_t beyond_q12 = (int32_t)cell_state->monitors_q12[i] - usual_q12;
        const int64_t added =
            (beyond_q12 > 0) ? soh_product(beyond_q12, tuning->margin_per_monitor_q24, 12u) : 0;
        squares += added * added;
    }
    return soh_product(soh_root(squares), 10000, 24u);
}

static bool is_credible(const int32_t *means_q24, const soh_gauge_t *gauge) {
    const soh_gauge_settings_t *settings = gauge->settings;
    const soh_tuning_t *tuning = &gauge->tuning;
    const int32_t age = soh_saturate((int64_t)means_q24[SOH_STATE_HEALTH] - settings->usual_health);
    const int32_t *shapes_q24 = &means_q24[SOH_STATE_SHAPE];
    return soh_within(age, settings->credible_ages[0], settings->credible_ages[1]) &&
           soh_within(shapes_q24[0], -tuning->credible_shape_q24, tuning->credible_shape_q24) &&
           soh_within(shapes_q24[1], -tuning->credible_shape_q24, tuning->credible_shape_q24) &&
           soh_within(means_q24[SOH_STATE_BIAS], -tuning->credible_bias_q24,
                      tuning->credible_bias_q24);
}

static soh_status_t status_of(const soh_cell_state_t *cell_state, const soh_gauge_t *gauge,
                              const soh_record_t *record, bool has_temperature) {
    const soh_gauge_settings_t *settings = gauge->settings;
    const soh_tuning_t *tuning = &gauge->tuning;
    const uint16_t *monitors_q12 = cell_state->monitors_q12;
    soh_status_t status = SOH_STATUS_OK;
    if ((record->current_absent != 0u) ||
        ((int32_t)cell_state->blind_records >= tuning->blind_records_to_fault)) {
        status = SOH_STATUS_SENSOR_ABSENT;
    } else if ((cell_state->evidence_q8 < WARM_Q8) && !has_estimate(cell_state)) {
        status = SOH_STATUS_WARMING_UP;
    } else if ((int32_t)monitors_q12[SOH_MONITOR_ODD_TEMPERATURE] > (ONE_Q12 / 2)) {
        status = SOH_STATUS_UNFAMILIAR_TEMPERATURE;
    } else if ((int32_t)monitors_q12[SOH_MONITOR_ODD_RATE] > (ONE_Q12 / 2)) {
        status = SOH_STATUS_UNFAMILIAR_CURRENT;
    } else if ((((int32_t)monitors_q12[SOH_MONITOR_MISFIT] * ONE_Q12) > settings->misfit_limit) ||
               !is_credible(cell_state->kalman.means_q24, gauge)) {
        status = SOH_STATUS_UNFAMILIAR_FEATURES;
    } else if (reported_margin_cpct(cell_state, gauge) > tuning->widest_useful_cpct) {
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

void soh_cell_state_kept(const soh_cell_state_t *cell_state, soh_estimate_t *estimate) {
    *estimate = (soh_estimate_t){.time_ms = cell_state->kept_ms, .status = cell_state->kept_status};
    fill_estimate(estimate, (int32_t)cell_state->kept_cpct, (int32_t)cell_state->kept_margin_cpct);
}

static void keep(soh_cell_state_t *cell_state, const soh_estimate_t *estimate, int32_t margin) {
    cell_state->kept_ms = estimate->time_ms;
    cell_state->kept_cpct = estimate->soh_cpct;
    cell_state->kept_margin_cpct = (uint16_t)margin;
    cell_state->kept_status = estimate->status;
}

/* By the minute marks that the clock passed, so that short records add up. */
static int32_t minutes_of(const soh_record_t *record) {
    const uint32_t absent_ms = record->current_absent * (uint32_t)SOH_GAUGE_GAP_MS;
    const uint32_t stretch_ms = (record->start_ms % 60000u) + record->measured_ms + absent_ms;
    const uint32_t minutes =
        (stretch_ms / 60000u) + (record->lead_in_ms / 60000u) + (record->unseen_s / 60u);
    return (int32_t)minutes;
}

void soh_cell_state_report(soh_cell_state_t *cell_state, const soh_gauge_t *gauge,
                           const soh_record_t *record, bool has_temperature,
                           soh_estimate_t *estimate) {
    const soh_status_t status = status_of(cell_state, gauge, record, has_temperature);
    const int32_t margin = reported_margin_cpct(cell_state, gauge);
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
            (int64_t)cell_state->age_minutes + minutes_of(record), 0, UINT16_MAX);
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
    soh_kalman_decorrelate(&cell_state->kalman, SOH_STATE_HEALTH,
                           soh_product(deviation, deviation, 18u));

    const int32_t margin = reported_margin_cpct(cell_state, gauge);
    const soh_status_t status =
        (margin > gauge->tuning.widest_useful_cpct) ? SOH_STATUS_UNSURE : SOH_STATUS_OK;
    const soh_estimate_t estimate = {.status = (uint8_t)status, .soh_cpct = soh_cpct};
    keep(cell_state, &estimate, margin);
    cell_state->status = estimate.status;
    cell_state->age_minutes = 0u;
}

void soh_cell_state_health(const soh_cell_state_t *cell_state, const soh_gauge_t *gauge,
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
                        .has_resistance = cell_state->evidence_q8 >= WARM_Q8};
}
