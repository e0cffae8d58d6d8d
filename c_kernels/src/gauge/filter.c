/* How the states move from one record to the next. measurement.c holds the other half. */
#include "gauge/filter.h"

#include "base/fixed_point.h"
#include "gauge/fixed_math.h"

void soh_filter_reset_soc(soh_kalman_t *kalman) {
    kalman->means_q24[SOH_STATE_SOC] = SOH_LOST_SOC_Q24;
    soh_kalman_decorrelate(kalman, SOH_STATE_SOC, SOH_LOST_VARIANCE_Q30);
}

bool soh_filter_is_lost(const soh_kalman_t *kalman) {
    return kalman->covariances_q30[0] > (SOH_LOST_VARIANCE_Q30 / 2);
}

static void keep_possible(soh_kalman_t *kalman) {
    int32_t *means = kalman->means_q24;
    means[SOH_STATE_SOC] = soh_limit(means[SOH_STATE_SOC], SOH_LOWEST_SOC_Q24, SOH_HIGHEST_SOC_Q24);
    means[SOH_STATE_HEALTH] =
        soh_limit(means[SOH_STATE_HEALTH], SOH_LOWEST_HEALTH_Q24, SOH_HIGHEST_HEALTH_Q24);
    means[SOH_STATE_TREND] =
        soh_limit(means[SOH_STATE_TREND], SOH_LOWEST_TREND_Q24, SOH_HIGHEST_TREND_Q24);
}

void soh_filter_start(soh_kalman_t *kalman, const soh_tuning_t *tuning) {
    for (uint32_t state = 0u; state < SOH_STATES; state++) {
        kalman->means_q24[state] = tuning->first_means_q24[state];
        soh_kalman_decorrelate(kalman, state, tuning->first_variances_q30[state]);
    }
    soh_filter_reset_soc(kalman);
}

static int32_t passed_q24(const soh_record_t *record) {
    return soh_saturate(((int64_t)record->charged_q16 + record->discharged_q16) * 256);
}

static int32_t in_hours_q24(int64_t time_ms) {
    return soh_quotient(time_ms * SOH_ONE_Q24, 3600000);
}

static int32_t hours_q24(const soh_record_t *record) {
    return in_hours_q24((int64_t)record->measured_ms + record->lead_in_ms);
}

int32_t soh_filter_share_q24(const soh_record_t *record) {
    const int32_t hours = in_hours_q24(record->measured_ms);
    const int64_t passed = soh_product(record->loads_q16[SOH_LOAD_SIZE], hours, 16u);
    return soh_limit((passed * 50) + ((int64_t)hours * 2), 0, SOH_ONE_Q24);
}

static void count_charge(soh_kalman_t *kalman, const soh_measurement_t *measurement) {
    const soh_record_t *record = &measurement->record;
    int32_t *means = kalman->means_q24;
    const int32_t per_health =
        soh_quotient((int64_t)SOH_ONE_Q24 * SOH_ONE_Q24, means[SOH_STATE_HEALTH]);
    const int32_t per_rated = 32 * per_health;
    const int32_t by_offset = -soh_product(hours_q24(record), per_rated, 34u);
    const int64_t counted_q16 =
        ((int64_t)record->charged_q16 - record->discharged_q16) - measurement->balanced_q16;
    const int32_t rise = soh_plus(soh_product(soh_saturate(counted_q16), per_rated, 16u),
                                  soh_times(by_offset, means[SOH_STATE_OFFSET]));
    means[SOH_STATE_SOC] = soh_plus(means[SOH_STATE_SOC], rise);
    soh_kalman_couple(kalman, SOH_STATE_SOC, SOH_STATE_HEALTH, -soh_times(rise, per_health));
    soh_kalman_couple(kalman, SOH_STATE_SOC, SOH_STATE_OFFSET, by_offset);
}

static int32_t wear_q24(const soh_tuning_t *tuning, const soh_record_t *record) {
    const int64_t unseen_s = soh_limit(record->unseen_s, 0, SOH_LONGEST_SLEEP_S);
    const int64_t days_q24 = (int64_t)soh_quotient(unseen_s * SOH_ONE_Q16, 86400) * 256;
    const int64_t busy_q24 = (days_q24 < tuning->busy_days_q24) ? days_q24 : tuning->busy_days_q24;
    return soh_saturate(busy_q24 +
                        soh_drop_bits((days_q24 - busy_q24) * tuning->idle_wear_q24, 24u) +
                        (hours_q24(record) / 24) + (passed_q24(record) / tuning->rated_per_wear));
}

void soh_filter_advance(soh_kalman_t *kalman, const soh_tuning_t *tuning,
                        const soh_measurement_t *measurement) {
    const soh_record_t *record = &measurement->record;
    const int32_t wear = wear_q24(tuning, record);
    const int32_t passed = passed_q24(record);
    int32_t *means = kalman->means_q24;
    keep_possible(kalman);
    count_charge(kalman, measurement);

    means[SOH_STATE_HEALTH] += soh_times(means[SOH_STATE_TREND], wear / 64);
    soh_kalman_couple(kalman, SOH_STATE_HEALTH, SOH_STATE_TREND, wear / 64);
    for (uint32_t state = 0u; state < SOH_STATES; state++) {
        soh_kalman_add_variance(kalman, state, soh_times(tuning->wear_variances_q30[state], wear));
    }
    soh_kalman_add_variance(kalman, SOH_STATE_SOC,
                            soh_times(tuning->counting_variance_q30, passed));
    const int32_t unseen_q16 = soh_limit(record->unseen_q16, 0, SOH_ONE_Q16 / 5);
    soh_kalman_add_variance(kalman, SOH_STATE_SOC, 4 * unseen_q16 * unseen_q16);
    if (record->break_kind == (uint32_t)SOH_BREAK_RESET) {
        soh_kalman_add_variance(kalman, SOH_STATE_SOC, tuning->reset_variance_q30);
    }
    if (record->break_kind == (uint32_t)SOH_BREAK_DOUBTFUL) {
        soh_kalman_add_variance(kalman, SOH_STATE_SOC, tuning->doubt_variance_q30);
    }
    if (record->break_kind == (uint32_t)SOH_BREAK_LOST) {
        soh_filter_reset_soc(kalman);
        soh_kalman_add_variance(kalman, SOH_STATE_HEALTH, tuning->unseen_health_variance_q30);
        soh_kalman_add_variance(kalman, SOH_STATE_TREND, tuning->unseen_trend_variance_q30);
    }
    keep_possible(kalman);
}

void soh_filter_correct(soh_kalman_t *kalman, const soh_tuning_t *tuning,
                        const soh_innovation_t *innovation) {
    const int32_t least_q24 =
        soh_times(soh_magnitude(innovation->value_q24), tuning->least_deviation_q24);
    soh_kalman_update(kalman, innovation->covariances_q28, innovation->value_q24,
                      soh_limit(innovation->deviation_q24, least_q24, INT32_MAX));
    keep_possible(kalman);
}

/* How many times a state's deviation goes into the wanted one: from 1 to `most`. */
static int32_t doubt_q24(const soh_kalman_t *kalman, uint32_t state, int32_t wanted_q24,
                         int32_t most_q24) {
    const int64_t deviation = (int64_t)soh_kalman_deviation_q24(kalman, state) + 1;
    return soh_limit(soh_quotient((int64_t)wanted_q24 * SOH_ONE_Q24, deviation), SOH_ONE_Q24,
                     most_q24);
}

void soh_filter_reach_full(soh_kalman_t *kalman, const soh_tuning_t *tuning,
                           int32_t short_of_full_q24) {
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
                 ((int64_t)tuning->full_noise_q24 * tuning->full_noise_q24));
    soh_filter_correct(kalman, tuning, &reading);
}
