#include "gauge/cell_state.h"

#include "base/fixed_point.h"
#include "gauge/fixed_math.h"
#include "interface/estimator.h"

#define ONE_Q12 4096
#define WARM_Q8 (50u * 256u) /* one rated capacity's worth of records */
#define MONITOR_SPAN_Q8 (250 * 256)
#define WORST_MISFIT_Q12 (4 * ONE_Q12)
#define OUTLIER_Q12 14336 /* 3.5 deviations */
#define OUTLIERS_TO_RESET_SOC 4u
#define BLIND_RECORDS_TO_FAULT 8u
#define ODD_DEGREES_DC 100
#define ODD_RATE SOH_Q24(0.5)
#define CREDIBLE_BIAS SOH_Q24(4)  /* 16 mV */
#define CREDIBLE_SHAPE SOH_Q24(5) /* deviations of the training cells */

/* Health is further off where the model fits badly, or meets use that it never saw. Each monitor
 * adds this much of the rating to the margin, for each 1 beyond what is usual. */
#define MARGIN_PER_MONITOR SOH_Q24(0.08)
#define USUAL_MISFIT_Q12 1434
#define WIDEST_USEFUL_CPCT 1000

void soh_cell_state_start(soh_cell_state_t *cell_state, const soh_gauge_settings_t *settings) {
    *cell_state = (soh_cell_state_t){.kept_status = (uint16_t)SOH_STATUS_WARMING_UP};
    soh_filter_start(&cell_state->kalman, settings);
}

void soh_cell_state_shorten_monitors(soh_cell_state_t *cell_state) {
    if (cell_state->evidence_q8 > WARM_Q8) {
        cell_state->evidence_q8 = (uint16_t)WARM_Q8;
    }
}

int32_t soh_cell_state_resistance_q24(const soh_cell_state_t *cell_state,
                                      const soh_gauge_settings_t *settings) {
    int32_t resistance = settings->resistance_v;
    for (uint32_t state = 0u; state < SOH_STATES; state++) {
        resistance = soh_plus(resistance, soh_times(settings->resistance_by_state_v[state],
                                                    cell_state->kalman.means_q24[state]));
    }
    return soh_limit(resistance, 0, SOH_Q24(4));
}

static void add_to_counter(uint32_t *counter, int32_t amount) {
    const uint32_t added = (uint32_t)soh_limit(amount, 0, INT32_MAX);
    *counter = (added < (UINT32_MAX - *counter)) ? (*counter + added) : UINT32_MAX;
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
        const int32_t voltage = soh_plus(mean, soh_product(resistance, above_q16, 16u));
        add_to_counter(&cell_state->charges_q16[way], charges_q16[way]);
        add_to_counter(&cell_state->energies_q14[way], soh_product(charges_q16[way], voltage, 26u));
    }
}

static int32_t oddness_q12(int32_t value, const int32_t *range, int32_t allowed) {
    const bool odd =
        (value < ((int64_t)range[0] - allowed)) || (value > ((int64_t)range[1] + allowed));
    return odd ? ONE_Q12 : 0;
}

static int32_t load_oddness_q12(const soh_gauge_settings_t *settings, const int32_t *loads_q16) {
    const int64_t rate = (int64_t)loads_q16[SOH_LOAD_RATE] * 256;
    const int64_t size = (int64_t)loads_q16[SOH_LOAD_SIZE] * 256;
    const int32_t change = soh_saturate(rate - ((int64_t)loads_q16[SOH_LOAD_FAST] * 256));
    const bool odd_kind =
        (size < settings->gentlest_rate) || (soh_magnitude(change) > settings->sharpest_change);
    return odd_kind ? ONE_Q12 : oddness_q12(soh_saturate(rate), settings->rates, ODD_RATE);
}

bool soh_cell_state_monitor(soh_cell_state_t *cell_state, const soh_gauge_settings_t *settings,
                            const soh_measurement_t *measurement,
                            const soh_innovation_t *innovation) {
    const soh_record_t *record = &measurement->record;
    const int32_t misfit_q12 = soh_quotient((int64_t)soh_magnitude(innovation->value_q24) * ONE_Q12,
                                            innovation->deviation_q24);
    const int32_t latest_q12[SOH_MONITOR_COUNT] = {
        soh_limit(misfit_q12, 0, WORST_MISFIT_Q12),
        oddness_q12(measurement->temperature_dc, settings->temperatures_dc, ODD_DEGREES_DC),
        load_oddness_q12(settings, record->loads_q16)};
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

    const bool is_outlier = (misfit_q12 > OUTLIER_Q12) && !soh_filter_is_lost(&cell_state->kalman);
    const bool lost = is_outlier && ((record->break_kind != (uint32_t)SOH_BREAK_NONE) ||
                                     (cell_state->outliers >= OUTLIERS_TO_RESET_SOC));
    cell_state->outliers = (is_outlier && !lost) ? (uint8_t)(cell_state->outliers + 1u) : 0u;
    return !lost;
}

static int32_t margin_cpct(const soh_cell_state_t *cell_state,
                           const soh_gauge_settings_t *settings) {
    const int32_t deviation = soh_kalman_deviation_q24(&cell_state->kalman, SOH_STATE_HEALTH) / 8;
    const int64_t own = soh_limit(soh_times(deviation, settings->margin_gain), 0, SOH_ONE_Q24);
    const int64_t least = soh_limit(settings->margin_floor, 0, SOH_ONE_Q24);
    int64_t squares = (own * own) + (least * least);
    for (uint32_t i = 0u; i < (uint32_t)SOH_MONITOR_COUNT; i++) {
        const int32_t usual_q12 =
            (i == (uint32_t)SOH_MONITOR_MISFIT) ? (int32_t)USUAL_MISFIT_Q12 : 0;
        const int32_t beyond_q12 = (int32_t)cell_state->monitors_q12[i] - usual_q12;
        const int64_t added =
            (beyond_q12 > 0) ? soh_product(beyond_q12, MARGIN_PER_MONITOR, 12u) : 0;
        squares += added * added;
    }
    return soh_product(soh_root(squares), 10000, 24u);
}

static bool is_credible(const int32_t *means_q24, const soh_gauge_settings_t *settings) {
    const int32_t age = soh_saturate((int64_t)means_q24[SOH_STATE_HEALTH] - settings->usual_health);
    const int32_t *shapes_q24 = &means_q24[SOH_STATE_SHAPE];
    return soh_within(age, settings->credible_ages[0], settings->credible_ages[1]) &&
           soh_within(shapes_q24[0], -CREDIBLE_SHAPE, CREDIBLE_SHAPE) &&
           soh_within(shapes_q24[1], -CREDIBLE_SHAPE, CREDIBLE_SHAPE) &&
           soh_within(means_q24[SOH_STATE_BIAS], -CREDIBLE_BIAS, CREDIBLE_BIAS);
}

static soh_status_t status_of(const soh_cell_state_t *cell_state,
                              const soh_gauge_settings_t *settings, const soh_record_t *record,
                              bool has_temperature) {
    const uint16_t *monitors_q12 = cell_state->monitors_q12;
    soh_status_t status = SOH_STATUS_OK;
    if ((record->measured_ms == 0u) || (cell_state->blind_records >= BLIND_RECORDS_TO_FAULT)) {
        status = SOH_STATUS_SENSOR_ABSENT;
    } else if (cell_state->evidence_q8 < WARM_Q8) {
        status = SOH_STATUS_WARMING_UP;
    } else if ((int32_t)monitors_q12[SOH_MONITOR_ODD_TEMPERATURE] > (ONE_Q12 / 2)) {
        status = SOH_STATUS_UNFAMILIAR_TEMPERATURE;
    } else if ((int32_t)monitors_q12[SOH_MONITOR_ODD_RATE] > (ONE_Q12 / 2)) {
        status = SOH_STATUS_UNFAMILIAR_CURRENT;
    } else if ((((int32_t)monitors_q12[SOH_MONITOR_MISFIT] * ONE_Q12) > settings->misfit_limit) ||
               !is_credible(cell_state->kalman.means_q24, settings)) {
        status = SOH_STATUS_UNFAMILIAR_FEATURES;
    } else if (margin_cpct(cell_state, settings) > WIDEST_USEFUL_CPCT) {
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
    *estimate = (soh_estimate_t){.time_ms = cell_state->kept_ms,
                                 .status = (uint8_t)cell_state->kept_status};
    fill_estimate(estimate, (int32_t)cell_state->kept_cpct, (int32_t)cell_state->kept_margin_cpct);
}

void soh_cell_state_report(soh_cell_state_t *cell_state, const soh_gauge_settings_t *settings,
                           const soh_record_t *record, bool has_temperature,
                           soh_estimate_t *estimate) {
    const soh_status_t status = status_of(cell_state, settings, record, has_temperature);
    const int32_t margin = margin_cpct(cell_state, settings);
    *estimate = (soh_estimate_t){.time_ms = record->end_ms, .status = (uint8_t)status};
    fill_estimate(estimate, soh_product(cell_state->kalman.means_q24[SOH_STATE_HEALTH], 1250, 24u),
                  margin);

    soh_estimate_t kept;
    soh_cell_state_kept(cell_state, &kept);
    if (soh_estimate_given(estimate) && (soh_doubt_in(estimate) <= soh_doubt_in(&kept))) {
        cell_state->kept_ms = estimate->time_ms;
        cell_state->kept_cpct = estimate->soh_cpct;
        cell_state->kept_margin_cpct = (uint16_t)margin;
        cell_state->kept_status = estimate->status;
    }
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
