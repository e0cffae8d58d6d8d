#include "gauge/update.h"

#include "gauge/fixed_math.h"
#include "gauge/monitors.h"
#include "gauge/sensor_checks.h"

/* An outlier after a break, or a run of them, shows that charge has moved unseen. */
static bool has_lost_soc(soh_cell_state_t *cell_state, const soh_step_t *step) {
    const soh_tuning_t *tuning = &step->gauge->tuning;
    const bool is_outlier = (step->innovation.misfit_q24 > tuning->outlier_q24) &&
                            !soh_filter_is_lost(&cell_state->kalman);
    const bool lost =
        is_outlier && ((step->usage.break_kind != SOH_BREAK_NONE) ||
                       ((int32_t)cell_state->outliers >= tuning->outliers_to_reset_soc));
    cell_state->outliers = (is_outlier && !lost) ? (uint8_t)(cell_state->outliers + 1u) : 0u;
    return lost;
}

/* Under a charge, the voltage of a cell whose SOC is lost can pass the knee long before full. */
static int32_t short_of_full_q24(const soh_cell_state_t *cell_state, const soh_step_t *step) {
    const bool charging = step->usage.loads_q24[SOH_LOAD_RATE] > step->gauge->tuning.rest_rate_q24;
    const bool unforeseen =
        (cell_state->outliers > 0u) || (soh_filter_is_lost(&cell_state->kalman) && !charging);
    return unforeseen ? soh_short_of_full_q24(step, &cell_state->kalman) : 0;
}

static void learn(soh_cell_state_t *cell_state, soh_step_t *step, bool trusted) {
    const soh_tuning_t *tuning = &step->gauge->tuning;
    soh_kalman_t *kalman = &cell_state->kalman;
    step->soc_reset = has_lost_soc(cell_state, step);
    if (step->soc_reset) {
        const int32_t misfit_q24 = step->innovation.misfit_q24;
        soh_filter_reset_soc(kalman);
        soh_predict_voltage(step, kalman);
        if (step->usage.break_kind == SOH_BREAK_NONE) {
            step->innovation.misfit_q24 = misfit_q24; /* no break excuses it */
        }
    }
    int32_t shares_q24[SOH_STATES];
    soh_monitors_add(cell_state, step, trusted, shares_q24);
    const int32_t short_q24 = short_of_full_q24(cell_state, step);
    step->reached_full = short_q24 > 0;
    if (step->reached_full) {
        soh_filter_reach_full(kalman, tuning, short_q24, shares_q24);
    } else {
        soh_filter_correct(kalman, tuning, &step->innovation, shares_q24);
    }
    soh_monitors_reopen(cell_state, step);
}

/* A few seconds of a load whose past is unknown. The next record starts over. */
static bool is_glimpse(const soh_step_t *step) {
    const int32_t *loads_q24 = step->usage.loads_q24;
    return (loads_q24[SOH_LOAD_GUESSED] > SOH_GLIMPSE_GUESSED_Q24) &&
           (loads_q24[SOH_LOAD_SIZE] > step->gauge->tuning.rest_rate_q24) &&
           (step->usage.records_q24 < (SOH_ONE_Q24 / 2));
}

/* A charger is steady. An unsteady charge is braking, and what came before it was a discharge. */
static void allow_for_braking(soh_step_t *step) {
    const soh_record_t *record = &step->measurement->record;
    int32_t *loads_q24 = step->usage.loads_q24;
    if ((loads_q24[SOH_LOAD_RATE] > 0) && (record->lowest_q16 < (record->highest_q16 / 2))) {
        for (uint32_t lag = (uint32_t)SOH_LOAD_FAST; lag < (uint32_t)SOH_LOAD_HYSTERESIS; lag++) {
            loads_q24[lag] = 0;
        }
        loads_q24[SOH_LOAD_HYSTERESIS] = -SOH_ONE_Q24;
    }
}

/* Without a current or a past, the voltage still gives a rough SOC. */
static void follow_voltage(soh_kalman_t *kalman, const soh_step_t *step) {
    int32_t shares_q24[SOH_STATES] = {0};
    shares_q24[SOH_STATE_SOC] = SOH_ONE_Q24;
    soh_filter_correct(kalman, &step->gauge->tuning, &step->innovation, shares_q24);
    soh_kalman_add_variance(kalman, SOH_STATE_SOC, step->gauge->tuning.stuck_soc_variance_q30);
}

void soh_update(soh_cell_state_t *cell_state, soh_step_t *step) {
    const soh_tuning_t *tuning = &step->gauge->tuning;
    const soh_measurement_t *measurement = step->measurement;
    soh_kalman_t *kalman = &cell_state->kalman;
    soh_usage_of(&step->usage, measurement, kalman, tuning);
    soh_filter_advance(cell_state, tuning, &measurement->record, &step->usage);
    soh_sensors_before(cell_state, step);
    const int32_t moved_q8 =
        soh_product((int32_t)cell_state->moved_q8 * 256, tuning->moved_kept_q24, 24u) / 256;
    cell_state->moved_q8 = (uint8_t)soh_limit(
        (int64_t)moved_q8 + soh_times(255, step->usage.records_q24), 0, (int32_t)UINT8_MAX);

    if (measurement->voltage_q24 == 0) {
        cell_state->blind_records =
            (uint8_t)soh_limit((int32_t)cell_state->blind_records + 1, 0, (int32_t)UINT8_MAX);
    } else if (!soh_voltage_is_stuck(cell_state)) {
        cell_state->blind_records = 0u;
        if (cell_state->glimpsed != 0u) {
            soh_filter_reset_soc(kalman);
        }
        cell_state->glimpsed = is_glimpse(step) ? (uint8_t)1 : 0u;
        if (cell_state->glimpsed != 0u) {
            allow_for_braking(step);
        }
        soh_predict_voltage(step, kalman);
        const bool trusted = soh_sensors_after(cell_state, step);
        if (soh_current_is_stuck(cell_state) || (cell_state->glimpsed != 0u)) {
            follow_voltage(kalman, step);
        } else if (cell_state->voltage_stuck == 0u) {
            learn(cell_state, step, trusted);
        } else {
            /* Charge is still counted. */
        }
    } else {
        /* Likewise. */
    }
}
