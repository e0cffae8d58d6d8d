#include "gauge/monitors.h"

#include "gauge/fixed_math.h"
#include "runtime/target.h"

#define Q24_PER_Q14 1024
#define Q24_PER_Q11 8192

/* By soh_drift_t. */
static const uint8_t DRIFTING[SOH_DRIFT_COUNT] = {
    (uint8_t)SOH_STATE_HEALTH, (uint8_t)SOH_STATE_OFFSET, (uint8_t)SOH_STATE_RESISTANCE,
    (uint8_t)SOH_STATE_BIAS};

static bool is_beyond(int32_t value, const int32_t *range, int32_t allowed) {
    return (value < ((int64_t)range[0] - allowed)) || (value > ((int64_t)range[1] + allowed));
}

static bool is_odd_temperature(const soh_step_t *step) {
    return is_beyond(step->measurement->temperature_dc, step->gauge->settings->temperatures_dc,
                     step->gauge->tuning.odd_temperature_dc);
}

static bool is_odd_load(const soh_step_t *step) {
    const soh_gauge_settings_t *settings = step->gauge->settings;
    const int32_t *loads_q24 = step->usage.loads_q24;
    const int32_t change = soh_plus(loads_q24[SOH_LOAD_RATE], -loads_q24[SOH_LOAD_FAST]);
    return (loads_q24[SOH_LOAD_SIZE] < settings->gentlest_rate) ||
           (soh_magnitude(change) > settings->sharpest_change) ||
           is_beyond(loads_q24[SOH_LOAD_RATE], settings->rates, step->gauge->tuning.odd_rate_q24);
}

static int32_t approach(int32_t mean, int32_t latest, int32_t weight_q24) {
    return soh_plus_times(mean, soh_saturate((int64_t)latest - mean), weight_q24);
}

/* By charge and not by time, because a cell at rest says nothing of its health. Returns the weight
 * of this record in the long means. */
static int32_t add_to_means(soh_cell_state_t *cell_state, const soh_step_t *step) {
    const soh_tuning_t *tuning = &step->gauge->tuning;
    const int32_t records_q24 = step->usage.records_q24;
    const int32_t total_q8 = soh_limit(
        (int32_t)cell_state->evidence_q8 + soh_times(256, records_q24), 0, SOH_MONITOR_SPAN_Q8);
    const int32_t weight_q24 =
        soh_quotient((int64_t)records_q24 * SOH_ONE_Q24,
                     ((int64_t)cell_state->evidence_q8 * 65536) + records_q24 + 1);
    const bool odd_temperature = is_odd_temperature(step);
    const int32_t misfit_q14 = soh_limit(step->innovation.misfit_q24 / Q24_PER_Q14, 0, UINT16_MAX);
    const int32_t latest_q14[SOH_MONITOR_COUNT] = {misfit_q14, odd_temperature ? (int32_t)16384 : 0,
                                                   is_odd_load(step) ? (int32_t)16384 : 0};
    cell_state->evidence_q8 = (uint16_t)total_q8;
    for (uint32_t i = 0u; i < (uint32_t)SOH_MONITOR_COUNT; i++) {
        cell_state->monitors_q14[i] =
            (uint16_t)approach((int32_t)cell_state->monitors_q14[i], latest_q14[i], weight_q24);
    }
    /* A misfit at a temperature that training never saw is no sign that the cell has changed. */
    cell_state->latest_misfit_q14 =
        (uint16_t)approach((int32_t)cell_state->latest_misfit_q14, odd_temperature ? 0 : misfit_q14,
                           soh_quotient((int64_t)records_q24 * SOH_ONE_Q24,
                                        (int64_t)tuning->latest_records_q24 + records_q24));
    return weight_q24;
}

/* Of the innovation with a state, from -1 to 1. */
static int32_t correlation_q24(const soh_innovation_t *innovation, int32_t deviation_q24,
                               uint32_t state, int32_t own_deviation_q24) {
    const int32_t gain_q24 =
        soh_quotient((int64_t)innovation->covariances_q28[state] * 1048576, deviation_q24);
    return soh_limit(soh_quotient((int64_t)gain_q24 * SOH_ONE_Q24, (int64_t)own_deviation_q24 + 1),
                     -SOH_ONE_Q24, SOH_ONE_Q24);
}

/* One over the variance of health, in shares of the rating, that this record alone would leave. */
static int32_t information_q16(int32_t correlation, int32_t health_deviation_q24) {
    const int32_t root_q8 = soh_limit(
        soh_quotient((int64_t)soh_magnitude(correlation) * 2048, (int64_t)health_deviation_q24 + 1),
        0, 64 * 256);
    return root_q8 * root_q8;
}

/* The same voltage, met again at the same SOC, is no news. So the slow states learn only while
 * charge has moved of late, and health only as far as the use shows it at all. */
static void choose_shares(const soh_cell_state_t *cell_state, const soh_tuning_t *tuning,
                          bool trusted, int32_t *shares_q24) {
    const int32_t moved_q24 = trusted ? ((int32_t)cell_state->moved_q8 * 65793) : 0;
    const int32_t shown_q24 =
        soh_limit(soh_quotient((int64_t)cell_state->information_q16 * SOH_ONE_Q24,
                               tuning->enough_information_q16),
                  0, SOH_ONE_Q24);
    for (uint32_t state = 0u; state < SOH_STATES; state++) {
        shares_q24[state] = moved_q24;
    }
    shares_q24[SOH_STATE_SOC] = SOH_ONE_Q24;
    shares_q24[SOH_STATE_OFFSET] = SOH_ONE_Q24;
    shares_q24[SOH_STATE_HEALTH] = soh_times(moved_q24, shown_q24);
    shares_q24[SOH_STATE_TREND] = shares_q24[SOH_STATE_HEALTH];
    shares_q24[SOH_STATE_LOST_CAPACITY] = shares_q24[SOH_STATE_HEALTH];
}

void soh_monitors_add(soh_cell_state_t *cell_state, const soh_step_t *step, bool trusted,
                      int32_t *shares_q24) {
    const soh_tuning_t *tuning = &step->gauge->tuning;
    const soh_innovation_t *innovation = &step->innovation;
    const int32_t weight_q24 = add_to_means(cell_state, step);
    const int32_t deviation_q24 = soh_filter_robust_deviation_q24(tuning, innovation);
    int32_t correlations_q24[SOH_DRIFT_COUNT];
    for (uint32_t i = 0u; i < (uint32_t)SOH_DRIFT_COUNT; i++) {
        const int32_t own_q24 = soh_kalman_deviation_q24(&cell_state->kalman, DRIFTING[i]);
        correlations_q24[i] = correlation_q24(innovation, deviation_q24, DRIFTING[i], own_q24);
        if (i == (uint32_t)SOH_DRIFT_HEALTH) {
            cell_state->information_q16 =
                approach(cell_state->information_q16, information_q16(correlations_q24[i], own_q24),
                         weight_q24);
        }
    }
    choose_shares(cell_state, tuning, trusted, shares_q24);

    /* A drift is the sum of a state's corrections, in its own deviations, over a share of the
     * filter's memory of that state. Its variance is about that of the innovations, at any rate. */
    const int32_t pull_q24 = is_odd_temperature(step) ? 0 : tuning->drift_pull_q24;
    const int32_t score_q24 =
        soh_limit(soh_quotient((int64_t)innovation->value_q24 * SOH_ONE_Q24, deviation_q24),
                  -pull_q24, pull_q24);
    for (uint32_t i = 0u; i < (uint32_t)SOH_DRIFT_COUNT; i++) {
        const int32_t pace_q24 = soh_times(soh_times(correlations_q24[i], shares_q24[DRIFTING[i]]),
                                           tuning->drift_pace_q24);
        const int32_t kept_q24 =
            soh_limit(SOH_ONE_Q24 - (soh_times(pace_q24, pace_q24) / 2), 0, SOH_ONE_Q24);
        const int32_t drift_q11 = soh_plus(soh_times(cell_state->drifts_q11[i], kept_q24),
                                           soh_product(pace_q24, score_q24, 37u));
        cell_state->drifts_q11[i] = (int16_t)soh_limit(drift_q11, -INT16_MAX, INT16_MAX);
    }
}

int32_t soh_monitors_surprise_q24(const soh_cell_state_t *cell_state, const soh_tuning_t *tuning) {
    const int32_t usual_q14 = 2 * (int32_t)cell_state->monitors_q14[SOH_MONITOR_MISFIT];
    const int32_t above_q24 = ((int32_t)cell_state->latest_misfit_q14 - usual_q14) * Q24_PER_Q14;
    return soh_limit((int64_t)above_q24 - tuning->surprise_above_q24, 0, INT32_MAX);
}

/* A surprise does not say what has changed. Each suspect is widened, and later voltages decide. */
static void reopen_suspects(soh_kalman_t *kalman, const soh_tuning_t *tuning, int32_t amount_q24) {
    soh_filter_doubt_capacity(kalman,
                              soh_times(tuning->surprise_capacity_variance_q30, amount_q24));
    soh_kalman_add_variance(kalman, SOH_STATE_SOC,
                            soh_times(tuning->surprise_soc_variance_q30, amount_q24));
    soh_kalman_add_variance(kalman, SOH_STATE_OFFSET,
                            soh_times(tuning->surprise_offset_variance_q30, amount_q24));
    soh_kalman_add_variance(kalman, SOH_STATE_RESISTANCE,
                            soh_times(tuning->surprise_resistance_variance_q30, amount_q24));
    soh_kalman_add_variance(kalman, SOH_STATE_BIAS,
                            soh_times(tuning->surprise_bias_variance_q30, amount_q24));
}

static void reopen_drifting(soh_kalman_t *kalman, const soh_tuning_t *tuning, uint32_t state,
                            int32_t excess_q24) {
    const int32_t added_q30 = soh_times(soh_kalman_covariance_q30(kalman, state, state),
                                        soh_times(tuning->drift_growth_q24, excess_q24));
    if (state == (uint32_t)SOH_STATE_HEALTH) {
        soh_filter_doubt_capacity(kalman, added_q30);
        soh_kalman_add_variance(kalman, SOH_STATE_TREND,
                                soh_times(tuning->drift_trend_variance_q30, excess_q24));
        soh_kalman_add_variance(kalman, SOH_STATE_RESISTANCE,
                                soh_times(added_q30, tuning->drift_resistance_share_q24));
    } else {
        soh_kalman_add_variance(kalman, state, added_q30);
    }
}

SOH_COLD void soh_monitors_reopen(soh_cell_state_t *cell_state, const soh_step_t *step) {
    const soh_tuning_t *tuning = &step->gauge->tuning;
    const int32_t surprise_q24 = soh_monitors_surprise_q24(cell_state, tuning);
    if (surprise_q24 > 0) {
        reopen_suspects(&cell_state->kalman, tuning,
                        soh_times(soh_times(surprise_q24, surprise_q24), step->usage.records_q24));
    }
    const int32_t limits_q11[SOH_DRIFT_COUNT] = {tuning->health_drift_q11, tuning->offset_drift_q11,
                                                 tuning->resistance_drift_q11,
                                                 tuning->bias_drift_q11};
    for (uint32_t i = 0u; i < (uint32_t)SOH_DRIFT_COUNT; i++) {
        const int32_t drift_q11 = cell_state->drifts_q11[i];
        const int32_t excess_q11 = soh_magnitude(drift_q11) - limits_q11[i];
        if (excess_q11 > 0) {
            reopen_drifting(&cell_state->kalman, tuning, DRIFTING[i],
                            soh_limit((int64_t)excess_q11 * Q24_PER_Q11, 0, SOH_ONE_Q24));
            cell_state->drifts_q11[i] =
                (int16_t)soh_limit(drift_q11, -limits_q11[i], limits_q11[i]);
        }
    }
}
