#include "gauge/filter.h"

#include "gauge/fixed_math.h"
#include "runtime/target.h"

#define MINUTES_PER_DAY 1440

void soh_filter_reset_soc(soh_kalman_t *kalman) {
    kalman->means_q24[SOH_STATE_SOC] = SOH_LOST_SOC_Q24;
    soh_kalman_decorrelate(kalman, SOH_STATE_SOC, SOH_LOST_VARIANCE_Q30);
}

bool soh_filter_is_lost(const soh_kalman_t *kalman) {
    return kalman->covariances_q30[0] > (SOH_LOST_VARIANCE_Q30 / 2);
}

void soh_filter_doubt_capacity(soh_kalman_t *kalman, int32_t variance_q30) {
    soh_kalman_add_opposed(kalman, SOH_STATE_HEALTH, SOH_STATE_LOST_CAPACITY, variance_q30);
}

static void keep_within(int32_t *mean_q24, int32_t lowest_q24, int32_t highest_q24) {
    *mean_q24 = soh_limit(*mean_q24, lowest_q24, highest_q24);
}

static void keep_possible(soh_kalman_t *kalman) {
    int32_t *means = kalman->means_q24;
    keep_within(&means[SOH_STATE_SOC], SOH_LOWEST_SOC_Q24, SOH_HIGHEST_SOC_Q24);
    keep_within(&means[SOH_STATE_HEALTH], SOH_LOWEST_HEALTH_Q24, SOH_HIGHEST_HEALTH_Q24);
    keep_within(&means[SOH_STATE_TREND], SOH_LOWEST_TREND_Q24, SOH_HIGHEST_TREND_Q24);
    keep_within(&means[SOH_STATE_LOST_CAPACITY], SOH_LOWEST_LOST_CAPACITY_Q24,
                SOH_HIGHEST_LOST_CAPACITY_Q24);
}

void soh_filter_start(soh_kalman_t *kalman, const soh_tuning_t *tuning) {
    for (uint32_t state = 0u; state < SOH_STATES; state++) {
        kalman->means_q24[state] = tuning->first_means_q24[state];
        soh_kalman_decorrelate(kalman, state, tuning->first_variances_q30[state]);
    }
    soh_filter_reset_soc(kalman);
}

static void count_charge(soh_kalman_t *kalman, const soh_usage_t *usage) {
    int32_t *means = kalman->means_q24;
    const int32_t per_health =
        soh_quotient((int64_t)SOH_ONE_Q24 * SOH_ONE_Q24, means[SOH_STATE_HEALTH]);
    const int32_t per_rated = 32 * per_health;
    const int32_t by_offset = -soh_product(usage->hours_q24, per_rated, 30u);
    const int32_t rise = soh_plus_times(soh_times(usage->counted_q24, per_rated), by_offset,
                                        means[SOH_STATE_OFFSET]);
    means[SOH_STATE_SOC] = soh_plus(means[SOH_STATE_SOC], rise);
    soh_kalman_couple(kalman, SOH_STATE_SOC, SOH_STATE_HEALTH, -soh_times(rise, per_health));
    soh_kalman_couple(kalman, SOH_STATE_SOC, SOH_STATE_OFFSET, by_offset);
}

static int32_t in_days_q20(int32_t minutes) {
    return soh_quotient((int64_t)minutes * 1048576, MINUTES_PER_DAY);
}

/* The trend was measured in use, so it holds only through as long a pause as that use has had.
 * Beyond that, health stands and its variance grows. Returns the days for which the trend held. */
static int32_t pass_time(soh_cell_state_t *cell_state, const soh_tuning_t *tuning,
                         const soh_usage_t *usage) {
    soh_kalman_t *kalman = &cell_state->kalman;
    const int32_t usual = (int32_t)cell_state->usual_idle_minutes;
    const int32_t horizon = tuning->trend_minutes + usual;
    const int32_t before = (int32_t)cell_state->idle_minutes;
    const int32_t idle = soh_limit((int64_t)before + usage->minutes, 0, UINT16_MAX);
    const int32_t days_q20 = soh_limit(in_days_q20(horizon - before), 0, usage->days_q20);
    if (idle > horizon) {
        const int32_t trend_q24 = kalman->means_q24[SOH_STATE_TREND];
        const int32_t pace_q18 =
            soh_plus(soh_product(trend_q24, trend_q24, 30u),
                     soh_kalman_covariance_q30(kalman, SOH_STATE_TREND, SOH_STATE_TREND) / 4096);
        const int32_t span_q12 =
            soh_product(usage->days_q20 - days_q20, in_days_q20(idle - horizon), 29u);
        soh_kalman_add_variance(kalman, SOH_STATE_HEALTH, soh_product(pace_q18, span_q12, 12u));
    }
    const int32_t ended = soh_times(idle, soh_limit(usage->records_q24, 0, SOH_ONE_Q24));
    cell_state->usual_idle_minutes =
        (uint16_t)soh_limit(usual - (ended / 2), soh_limit(ended, 0, SOH_LONGEST_IDLE_MINUTES),
                            SOH_LONGEST_IDLE_MINUTES);
    cell_state->idle_minutes = (uint16_t)(idle - ended);
    return days_q20;
}

static void wear(soh_kalman_t *kalman, const soh_tuning_t *tuning, int32_t days_q20,
                 const soh_usage_t *usage) {
    const int32_t wear_q24 = soh_plus_times(soh_saturate((int64_t)days_q20 * 16), usage->passed_q24,
                                            tuning->wear_per_rated_q24);
    int32_t *means = kalman->means_q24;
    means[SOH_STATE_HEALTH] =
        soh_plus_times(means[SOH_STATE_HEALTH], means[SOH_STATE_TREND], wear_q24 / 64);
    soh_kalman_couple(kalman, SOH_STATE_HEALTH, SOH_STATE_TREND, wear_q24 / 64);
    soh_kalman_add_variance(kalman, SOH_STATE_SOC,
                            soh_product(tuning->wear_variances_q30[0], usage->days_q20, 20u));
    for (uint32_t state = 1u; state < (uint32_t)SOH_STATE_LOST_CAPACITY; state++) {
        soh_kalman_add_variance(kalman, state,
                                soh_times(tuning->wear_variances_q30[state], wear_q24));
    }
    soh_filter_doubt_capacity(
        kalman, soh_times(tuning->wear_variances_q30[SOH_STATE_LOST_CAPACITY], wear_q24));
}

static void allow_for_unseen(soh_kalman_t *kalman, const soh_tuning_t *tuning,
                             const soh_record_t *record, const soh_usage_t *usage) {
    const int32_t unseen_q16 = soh_limit(record->unseen_q16, 0, SOH_ONE_Q16 / 5);
    int32_t variance_q30 = soh_plus_times(4 * unseen_q16 * unseen_q16,
                                          tuning->counting_variance_q30, usage->passed_q24);
    if (usage->break_kind == SOH_BREAK_DOUBTFUL) {
        variance_q30 = soh_plus(variance_q30, tuning->doubt_variance_q30);
    }
    soh_kalman_add_variance(kalman, SOH_STATE_SOC, variance_q30);
    if (usage->break_kind == SOH_BREAK_LOST) {
        soh_filter_reset_soc(kalman);
        soh_kalman_add_variance(kalman, SOH_STATE_HEALTH, tuning->unseen_health_variance_q30);
        soh_kalman_add_variance(kalman, SOH_STATE_TREND, tuning->unseen_trend_variance_q30);
    }
}

SOH_COLD void soh_filter_advance(soh_cell_state_t *cell_state, const soh_tuning_t *tuning,
                                 const soh_record_t *record, const soh_usage_t *usage) {
    soh_kalman_t *kalman = &cell_state->kalman;
    keep_possible(kalman);
    count_charge(kalman, usage);
    wear(kalman, tuning, pass_time(cell_state, tuning, usage), usage);
    allow_for_unseen(kalman, tuning, record, usage);
    keep_possible(kalman);
}

int32_t soh_filter_robust_deviation_q24(const soh_tuning_t *tuning,
                                        const soh_innovation_t *innovation) {
    const int32_t least_q24 =
        soh_times(soh_magnitude(innovation->value_q24), tuning->least_deviation_q24);
    return soh_limit(innovation->deviation_q24, least_q24, INT32_MAX);
}

SOH_COLD void soh_filter_correct(soh_kalman_t *kalman, const soh_tuning_t *tuning,
                                 const soh_innovation_t *innovation, const int32_t *shares_q24) {
    soh_kalman_update(kalman, innovation->covariances_q28, innovation->value_q24,
                      soh_filter_robust_deviation_q24(tuning, innovation), shares_q24);
    keep_possible(kalman);
}

/* How many times a state's deviation goes into the wanted one: from 1 to `most`. */
static int32_t doubt_q24(const soh_kalman_t *kalman, uint32_t state, int32_t wanted_q24,
                         int32_t most_q24) {
    const int64_t deviation = (int64_t)soh_kalman_deviation_q24(kalman, state) + 1;
    return soh_limit(soh_quotient((int64_t)wanted_q24 * SOH_ONE_Q24, deviation), SOH_ONE_Q24,
                     most_q24);
}

SOH_COLD void soh_filter_reach_full(soh_kalman_t *kalman, const soh_tuning_t *tuning,
                                    int32_t short_of_full_q24, const int32_t *shares_q24) {
    const int32_t wanted = soh_times(short_of_full_q24, tuning->doubted_deviation_q24);
    const int32_t doubt = doubt_q24(kalman, SOH_STATE_SOC, wanted, tuning->most_doubt_q24);
    soh_kalman_scale_deviation(kalman, SOH_STATE_SOC, doubt);
    soh_kalman_scale_deviation(
        kalman, SOH_STATE_HEALTH,
        doubt_q24(kalman, SOH_STATE_HEALTH, tuning->widest_doubted_health_q24, doubt));

    int32_t slopes_q24[SOH_STATES] = {0};
    slopes_q24[SOH_STATE_SOC] = SOH_ONE_Q24;
    soh_innovation_t reading = {.value_q24 = short_of_full_q24};
    reading.deviation_q24 =
        soh_root(soh_kalman_project(kalman, slopes_q24, reading.covariances_q28) +
                 soh_square_q48(tuning->full_noise_q24));
    soh_filter_correct(kalman, tuning, &reading, shares_q24);
}
