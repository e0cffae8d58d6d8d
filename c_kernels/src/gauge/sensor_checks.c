#include "gauge/sensor_checks.h"

#include "gauge/fixed_math.h"
#include "runtime/target.h"

#define STEADY_SHARE_Q24 SOH_Q24(0.9)

/* The extreme at which the current stood for longest, if that looks like a sensor's limit. */
typedef struct {
    int32_t rate_q24;
    int32_t share_q24; /* of the record's time; 0 if there is none */
} plateau_t;

static plateau_t plateau_of(const soh_record_t *record, const soh_tuning_t *tuning) {
    const bool high = (record->highest_q16 > 0) &&
                      ((record->lowest_q16 >= 0) || (record->at_highest_ms > record->at_lowest_ms));
    const int32_t rate_q16 = high ? record->highest_q16 : record->lowest_q16;
    const int64_t time_ms = high ? record->at_highest_ms : record->at_lowest_ms;
    const int64_t range_q16 = (int64_t)record->highest_q16 - record->lowest_q16;
    plateau_t plateau = {soh_saturate((int64_t)rate_q16 * 256), 0};
    if ((time_ms > 0) && (soh_magnitude(plateau.rate_q24) > tuning->least_clipped_rate_q24)) {
        const int32_t share_q24 = soh_quotient(time_ms * SOH_ONE_Q24, record->measured_ms);
        /* A steady load repeats its extremes by chance. */
        if ((share_q24 > STEADY_SHARE_Q24) || ((4 * range_q16) > soh_magnitude(rate_q16))) {
            plateau.share_q24 = share_q24;
        }
    }
    return plateau;
}

/* A broken wire leaves the current reading only noise. */
static bool reads_no_load(const soh_step_t *step) {
    const soh_record_t *record = &step->measurement->record;
    const int32_t rest_q16 = step->gauge->tuning.rest_rate_q24 / 256;
    return (record->highest_q16 <= rest_q16) && (record->lowest_q16 >= -rest_q16);
}

static bool is_frozen(const soh_record_t *record) {
    return record->highest_q16 == record->lowest_q16;
}

static void count(uint8_t *counter, int32_t change, int32_t most) {
    *counter = (uint8_t)soh_limit((int32_t)*counter + change, 0, most);
}

void soh_sensors_before(soh_cell_state_t *cell_state, soh_step_t *step) {
    const soh_tuning_t *tuning = &step->gauge->tuning;
    const soh_record_t *record = &step->measurement->record;
    soh_kalman_t *kalman = &cell_state->kalman;
    if (soh_current_is_stuck(cell_state)) {
        soh_filter_reset_soc(kalman);
        soh_kalman_add_variance(
            kalman, SOH_STATE_HEALTH,
            soh_product(tuning->unseen_health_variance_q30, step->usage.days_q20, 20u));
    }
    if (!is_frozen(record) && !reads_no_load(step)) {
        cell_state->current_stuck = 0u;
    }
    if (step->measurement->voltage_unchanged == 0u) {
        cell_state->voltage_stuck = 0u;
    }

    /* A plateau means something only from a sensor whose reading of other loads varies. */
    const plateau_t plateau = plateau_of(record, tuning);
    if (step->usage.records_q24 > (SOH_ONE_Q24 / 2)) {
        const bool varies = (plateau.share_q24 == 0) && !is_frozen(record);
        count(&cell_state->current_lively, varies ? (int32_t)UINT8_MAX : -1, (int32_t)UINT8_MAX);
    }

    /* A record that is all plateau is a constant current, until the voltage has shown otherwise. */
    step->clipped_rate_q24 = 0;
    if ((cell_state->current_lively > 0u) &&
        (soh_current_is_clipped(cell_state) || (plateau.share_q24 <= STEADY_SHARE_Q24))) {
        step->clipped_rate_q24 = soh_times(soh_magnitude(plateau.rate_q24), plateau.share_q24);
        const int32_t charge_q24 = soh_times(step->clipped_rate_q24, step->usage.hours_q24);
        soh_kalman_add_variance(kalman, SOH_STATE_SOC,
                                soh_variance_q30(soh_times(charge_q24, tuning->clipped_soc_q24)));
    }
}

/* Behind a clipped current, the voltage answers to more than was read. */
static void check_clipping(soh_cell_state_t *cell_state, const soh_step_t *step) {
    const soh_tuning_t *tuning = &step->gauge->tuning;
    const soh_innovation_t *innovation = &step->innovation;
    const plateau_t plateau = plateau_of(&step->measurement->record, tuning);
    int32_t change = (step->usage.records_q24 > (SOH_ONE_Q24 / 2)) ? (int32_t)-1 : 0;
    if ((plateau.share_q24 > 0) && (cell_state->current_lively > 0u) &&
        (step->usage.break_kind != SOH_BREAK_LOST)) {
        const int32_t allowed_v = soh_times(tuning->clipped_v_q24, step->clipped_rate_q24);
        const int32_t deviation =
            soh_root(soh_square_q48(innovation->deviation_q24) - soh_square_q48(allowed_v));
        const int32_t excess =
            (plateau.rate_q24 > 0) ? innovation->value_q24 : -innovation->value_q24;
        if (excess > deviation) {
            change = SOH_CLIPPING_SHOWN;
        } else if ((excess < (deviation / 2)) && (plateau.share_q24 > (SOH_ONE_Q24 / 2))) {
            change = -SOH_CLIPPING_DENIED;
        } else {
            change = 0;
        }
    }
    count(&cell_state->current_clipped, change, (int32_t)UINT8_MAX);
}

/* A charger may hold the voltage, so only discharges count towards the verdict. */
static void check_voltage(soh_cell_state_t *cell_state, const soh_step_t *step, bool disagrees) {
    const soh_record_t *record = &step->measurement->record;
    const int32_t *loads_q24 = step->usage.loads_q24;
    const bool stepped =
        (record->lowest_q16 < 0) && (((int64_t)record->highest_q16 - record->lowest_q16) >
                                     step->gauge->tuning.voltage_moving_rate_q16);
    if ((step->measurement->voltage_unchanged != 0u) &&
        (loads_q24[SOH_LOAD_SIZE] > step->gauge->tuning.rest_rate_q24) &&
        (disagrees || stepped || (cell_state->voltage_stuck > 0u)) &&
        ((loads_q24[SOH_LOAD_RATE] < 0) || (cell_state->voltage_stuck == 0u))) {
        count(&cell_state->voltage_stuck, 1, SOH_VOLTAGE_STUCK_AT);
    }
}

SOH_COLD bool soh_sensors_after(soh_cell_state_t *cell_state, const soh_step_t *step) {
    const soh_tuning_t *tuning = &step->gauge->tuning;
    const soh_record_t *record = &step->measurement->record;
    const bool disagrees = step->innovation.misfit_q24 > tuning->disagreement_q24;
    check_clipping(cell_state, step);
    check_voltage(cell_state, step, disagrees);

    /* A steady load and a noisy rest are common, so each alone counts for little. */
    const bool frozen = is_frozen(record);
    const bool idle = reads_no_load(step);
    const bool suspect = disagrees && (frozen || idle) &&
                         (step->usage.break_kind == SOH_BREAK_NONE) &&
                         (cell_state->voltage_stuck == 0u);
    if (suspect) {
        count(&cell_state->current_stuck, (frozen && idle) ? (int32_t)SOH_STUCK_AT_REST : 1,
              SOH_CURRENT_STUCK_AT);
    }
    /* SOC may then take up a miss that stays the same, so only a voltage that keeps moving counts.
     */
    if (suspect && !frozen) {
        soh_kalman_add_variance(&cell_state->kalman, SOH_STATE_SOC, tuning->doubt_variance_q30);
    }
    const bool always_steady = !idle && (cell_state->current_lively == 0u);
    return (!suspect || always_steady) && !soh_current_is_stuck(cell_state);
}
