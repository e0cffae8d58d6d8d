#include "gauge/alerts.h"

#include "gauge/cell_state.h"
#include "gauge/fixed_math.h"
#include "gauge/sensor_checks.h"
#include "runtime/target.h"

#define SETTLED_Q8 (3 * SOH_WARM_Q8)

static bool has(const soh_cell_state_t *cell_state, soh_alert_t alert) {
    return (cell_state->alerts & (uint8_t)alert) != 0u;
}

/* Between the two, the alert stays as it is. */
static void decide(soh_cell_state_t *cell_state, soh_alert_t alert, bool raised, bool cleared) {
    if (raised) {
        cell_state->alerts |= (uint8_t)alert;
    } else if (cleared) {
        cell_state->alerts &= (uint8_t)~(uint8_t)alert;
    } else {
        /* It stays. */
    }
}

static int32_t twice_deviation_q24(const soh_cell_state_t *cell_state, soh_gauge_state_t state) {
    return 2 * soh_kalman_deviation_q24(&cell_state->kalman, (uint32_t)state);
}

static void check_sensors(soh_cell_state_t *cell_state, const soh_step_t *step) {
    const soh_tuning_t *tuning = &step->gauge->tuning;
    const int32_t *means_q24 = cell_state->kalman.means_q24;
    const int32_t offset_q24 = soh_magnitude(means_q24[SOH_STATE_OFFSET]);
    /* Under load, an error of the model can pass for an offset. */
    const bool shown = has(cell_state, SOH_ALERT_CURRENT_SENSOR) ||
                       (step->usage.loads_q24[SOH_LOAD_SIZE] < tuning->rest_rate_q24);
    const bool current = (step->measurement->record.current_absent != 0u) ||
                         soh_current_is_stuck(cell_state) || soh_current_is_clipped(cell_state) ||
                         (shown && (offset_q24 > tuning->alert_offset_q24) &&
                          ((offset_q24 - tuning->alert_offset_q24) >
                           twice_deviation_q24(cell_state, SOH_STATE_OFFSET)));
    const bool voltage = ((int32_t)cell_state->blind_records >= tuning->blind_records_to_fault) ||
                         soh_voltage_is_stuck(cell_state) ||
                         (soh_magnitude(means_q24[SOH_STATE_BIAS]) > tuning->credible_bias_q24);
    decide(cell_state, SOH_ALERT_CURRENT_SENSOR, current, true);
    decide(cell_state, SOH_ALERT_VOLTAGE_SENSOR, voltage, true);
}

/* The least that health was known to be falls as fast as wear could take it, and no faster. */
static void check_capacity(soh_cell_state_t *cell_state, const soh_step_t *step,
                           int32_t doubt_q24) {
    const soh_tuning_t *tuning = &step->gauge->tuning;
    const int32_t *means_q24 = cell_state->kalman.means_q24;
    const int32_t health_q24 = means_q24[SOH_STATE_HEALTH];
    int32_t least_q24 = cell_state->least_health_q24;
    if (!has(cell_state, SOH_ALERT_SUDDEN_LOSS)) {
        const int32_t pace_q24 = tuning->fastest_wear_q24 - (means_q24[SOH_STATE_TREND] / 32);
        const int32_t margin_q24 = 8 * soh_cell_state_margin_q24(cell_state, step->gauge);
        least_q24 = soh_limit((int64_t)least_q24 - soh_product(pace_q24, step->usage.days_q20, 20u),
                              health_q24 - margin_q24, INT32_MAX);
        cell_state->least_health_q24 = least_q24;
    }
    decide(cell_state, SOH_ALERT_SUDDEN_LOSS,
           ((int64_t)health_q24 + doubt_q24 + tuning->alert_loss_q24) < least_q24,
           health_q24 > least_q24);
}

/* The state leaves out what health explains. Its usual value lags by some days. */
static void check_resistance(soh_cell_state_t *cell_state, const soh_step_t *step,
                             int32_t doubt_q24, int32_t resistance_q24,
                             const soh_pack_means_t *pack) {
    const soh_tuning_t *tuning = &step->gauge->tuning;
    const int32_t state_q24 = cell_state->kalman.means_q24[SOH_STATE_RESISTANCE];
    int32_t *usual_q24 = &cell_state->usual_resistance_q24;
    if ((int32_t)cell_state->evidence_q8 < SETTLED_Q8) {
        *usual_q24 = soh_plus(state_q24, doubt_q24);
    } else if (!has(cell_state, SOH_ALERT_HIGH_RESISTANCE)) {
        const int32_t days_q24 = soh_plus_times(soh_saturate((int64_t)step->usage.days_q20 * 16),
                                                step->usage.passed_q24, SOH_ONE_Q24);
        *usual_q24 =
            soh_plus_times(*usual_q24, soh_saturate((int64_t)state_q24 - *usual_q24),
                           soh_limit(days_q24 / tuning->resistance_lag_days, 0, SOH_ONE_Q24));
    } else {
        /* It keeps the value from before the rise. */
    }
    const int32_t rise_v = soh_saturate((int64_t)state_q24 - *usual_q24) / 16;
    const int32_t doubt_v = doubt_q24 / 16;
    const int32_t allowed_v = soh_times(resistance_q24 - rise_v, tuning->alert_rise_q24);
    const int32_t neighbours_v = pack->means_q24[SOH_COMPARED_RESISTANCE];
    const bool compared = pack->cells > 1u;
    const int32_t above_v = compared ? soh_saturate((int64_t)resistance_q24 - neighbours_v) : 0;
    const int32_t allowed_above_v =
        compared ? soh_times(neighbours_v, tuning->alert_above_pack_q24) : 1;
    decide(cell_state, SOH_ALERT_HIGH_RESISTANCE,
           ((rise_v - doubt_v) > allowed_v) || (((int64_t)above_v - doubt_v) > allowed_above_v),
           (rise_v < (allowed_v / 2)) && (above_v <= (allowed_above_v / 2)));
}

int32_t soh_depth_q24(const soh_kalman_t *kalman) {
    return soh_product(soh_saturate((int64_t)SOH_Q24(4) - kalman->means_q24[SOH_STATE_SOC]),
                       kalman->means_q24[SOH_STATE_HEALTH], 29u);
}

/* Cells in series pass the same charge, so each should lose as much unseen as the others do. The
 * excess adds up, less an allowance for each day. Errors of the estimate cancel in that sum, but
 * only as they pass, so it is judged while SOC is sharp and the voltage agrees. */
static void check_leak(soh_cell_state_t *cell_state, const soh_step_t *step,
                       const soh_pack_means_t *pack, const int32_t *own_q24) {
    const soh_tuning_t *tuning = &step->gauge->tuning;
    const int32_t most_q24 = tuning->alert_leak_q24;
    int32_t leak_q24 =
        soh_saturate(((int64_t)cell_state->leak_q24 - pack->means_q24[SOH_COMPARED_LOSS]) -
                     soh_product(tuning->allowed_leak_q24, step->usage.days_q20, 20u));
    const int32_t doubt_q24 =
        soh_plus(own_q24[SOH_COMPARED_DOUBT], pack->means_q24[SOH_COMPARED_DOUBT]);
    if ((doubt_q24 < (2 * most_q24)) && (cell_state->outliers == 0u) && !step->soc_reset &&
        !step->reached_full) {
        decide(cell_state, SOH_ALERT_LEAK, (leak_q24 > most_q24) && (leak_q24 > doubt_q24),
               leak_q24 <= 0);
        leak_q24 = soh_limit(leak_q24, 0, 2 * most_q24);
    }
    cell_state->leak_q24 = soh_plus(leak_q24, own_q24[SOH_COMPARED_LOSS]);
}

static void add_to_pack(soh_pack_means_t *pack, const int32_t *own_q24) {
    pack->cells++;
    for (uint32_t i = 0u; i < (uint32_t)SOH_COMPARED_COUNT; i++) {
        const int64_t away_q24 = (int64_t)own_q24[i] - pack->means_q24[i];
        pack->means_q24[i] =
            soh_plus(pack->means_q24[i], soh_quotient(away_q24, (int64_t)pack->cells));
    }
}

static void compare_with_pack(soh_cell_state_t *cell_state, const soh_step_t *step,
                              soh_neighbours_t *neighbours, int32_t *own_q24, int32_t depth_q24) {
    const soh_kalman_t *kalman = &cell_state->kalman;
    const soh_pack_means_t *pack = &neighbours->last;
    /* A cell's own offset takes up its leak. The pack's is the sensor's. */
    const int32_t by_offset_q24 =
        soh_product(pack->means_q24[SOH_COMPARED_OFFSET], step->usage.hours_q24, 30u);
    own_q24[SOH_COMPARED_OFFSET] = kalman->means_q24[SOH_STATE_OFFSET];
    own_q24[SOH_COMPARED_LOSS] = soh_saturate(
        (((int64_t)soh_depth_q24(kalman) - depth_q24) + step->usage.counted_q24) - by_offset_q24);
    if (pack->cells > 1u) {
        check_leak(cell_state, step, pack, own_q24);
    }
    add_to_pack(&neighbours->open, own_q24);
}

SOH_COLD void soh_alerts_update(soh_cell_state_t *cell_state, const soh_step_t *step,
                                int32_t depth_q24, soh_neighbours_t *neighbours,
                                uint32_t cell_count) {
    const soh_tuning_t *tuning = &step->gauge->tuning;
    const int32_t health_doubt_q24 = twice_deviation_q24(cell_state, SOH_STATE_HEALTH);
    int32_t own_q24[SOH_COMPARED_COUNT];
    own_q24[SOH_COMPARED_RESISTANCE] =
        soh_cell_state_resistance_q24(cell_state, step->gauge->settings);
    own_q24[SOH_COMPARED_DOUBT] =
        (twice_deviation_q24(cell_state, SOH_STATE_SOC) / 4) + (health_doubt_q24 / 16);
    check_sensors(cell_state, step);
    const bool warm = (int32_t)cell_state->evidence_q8 >= SOH_WARM_Q8;
    if (warm) {
        check_capacity(cell_state, step, health_doubt_q24);
        check_resistance(cell_state, step, twice_deviation_q24(cell_state, SOH_STATE_RESISTANCE),
                         own_q24[SOH_COMPARED_RESISTANCE], &neighbours->last);
    }
    if (warm && (health_doubt_q24 < tuning->compared_health_q24)) {
        compare_with_pack(cell_state, step, neighbours, own_q24, depth_q24);
    } else {
        cell_state->leak_q24 = has(cell_state, SOH_ALERT_LEAK) ? tuning->alert_leak_q24 : 0;
    }
    neighbours->cells_taken++;
    if (neighbours->cells_taken >= cell_count) {
        neighbours->last = neighbours->open;
        neighbours->open = (soh_pack_means_t){.means_q24 = {0}};
        neighbours->cells_taken = 0u;
    }
}
