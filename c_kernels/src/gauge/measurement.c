#include "gauge/measurement.h"

#include "gauge/fixed_math.h"
#include "runtime/target.h"

#define GRID_PER_STATE 48
#define RESISTANCE_PER_V 16
#define BIAS_V SOH_Q24(1.0 / 256)

typedef struct {
    const soh_step_t *step;
    const soh_kalman_t *kalman;
    int32_t soc_q24;    /* expected in the middle of the record */
    int32_t spread_q24; /* its deviation */
    int64_t noise_q48;
} predictor_t;

static int32_t beyond(int32_t value, const int32_t *range) {
    return soh_saturate((int64_t)value - soh_limit(value, range[0], range[1]));
}

/* The noise is set high because use repeats the model's errors. Just after SOC is lost, or when
 * the estimates come late, records are few and none repeats. */
static int32_t noise_share_q24(const soh_step_t *step) {
    const soh_tuning_t *tuning = &step->gauge->tuning;
    if (step->measurement->record.lead_in_ms > (uint32_t)SOH_GAUGE_GAP_MS) {
        return tuning->late_noise_q24;
    }
    const bool fresh = step->usage.loads_q24[SOH_LOAD_GUESSED] > tuning->freshly_found_q24;
    return fresh ? tuning->fresh_noise_q24 : SOH_ONE_Q24;
}

/* A steady load suggests a steady past. */
static int32_t past_doubt_q24(const soh_step_t *step) {
    const soh_record_t *record = &step->measurement->record;
    const int32_t range_q16 =
        soh_limit((int64_t)record->highest_q16 - record->lowest_q16, 0, SOH_ONE_Q16);
    return soh_product(step->usage.loads_q24[SOH_LOAD_GUESSED], range_q16, 16u);
}

static int64_t noise_of(const soh_step_t *step, const soh_point_t *point) {
    const soh_gauge_settings_t *settings = step->gauge->settings;
    const soh_tuning_t *tuning = &step->gauge->tuning;
    const soh_conditions_t *conditions = &step->work->conditions;
    const int32_t size = soh_conditions_load(conditions, SOH_LOAD_SIZE);
    const int32_t odd_dc = soh_limit(
        beyond(step->measurement->temperature_dc, settings->temperatures_dc), -2000, 2000);
    /* A short record has twice a whole one's variance. */
    const int32_t whole =
        soh_limit((int64_t)step->usage.records_q24 + step->usage.hours_q24 + step->usage.hours_q24,
                  SOH_Q24(0.5), SOH_ONE_Q24);
    const int32_t share = noise_share_q24(step);
    const int32_t own = soh_quotient((int64_t)settings->noise_v * 4096, soh_root(whole));
    const int32_t parts[] = {
        soh_times(own, share),
        soh_times(soh_times(settings->noise_by_rate_v, size), share),
        soh_times(soh_times(tuning->transient_noise_q24, point->transient_q24), share),
        soh_times(soh_times(tuning->guessed_noise_q24, point->overpotential_q24),
                  past_doubt_q24(step)),
        soh_times(tuning->odd_rate_v_q24, beyond(conditions->rate, settings->rates)),
        soh_times(tuning->odd_temperature_v_q24 * odd_dc, soh_plus(size, SOH_Q24(0.05))),
        soh_times(tuning->clipped_v_q24, step->clipped_rate_q24)};
    int64_t noise_q48 = 256;
    for (uint32_t i = 0u; i < (sizeof parts / sizeof parts[0]); i++) {
        noise_q48 += soh_square_q48(parts[i]);
    }
    return noise_q48;
}

/* Fills in every slope but that of SOC, and returns how far the voltage lies above the model. */
static int32_t miss_at(const soh_step_t *step, const int32_t *means_q24, const soh_point_t *point,
                       int32_t *slopes_q24) {
    slopes_q24[SOH_STATE_SOC] = 0;
    slopes_q24[SOH_STATE_TREND] = 0;
    slopes_q24[SOH_STATE_OFFSET] = 0;
    slopes_q24[SOH_STATE_RESISTANCE] = step->work->conditions.rate / RESISTANCE_PER_V;
    slopes_q24[SOH_STATE_SHAPE] = point->by_shape_q24[0];
    slopes_q24[SOH_STATE_SECOND_SHAPE] = point->by_shape_q24[1];
    slopes_q24[SOH_STATE_BIAS] = BIAS_V;
    slopes_q24[SOH_STATE_TRANSIENT] = point->transient_q24;
    int32_t voltage_q24 = point->voltage_q24;
    for (uint32_t state = (uint32_t)SOH_STATE_RESISTANCE; state <= (uint32_t)SOH_STATE_TRANSIENT;
         state++) {
        voltage_q24 = soh_plus_times(voltage_q24, slopes_q24[state], means_q24[state]);
    }
    /* Lost capacity also scales the load, and with it all but the hysteresis of the overpotential.
     */
    const int32_t loaded_q24 =
        soh_plus_times(soh_times(point->overpotential_q24, SOH_LOADED_SHARE_Q24),
                       slopes_q24[SOH_STATE_RESISTANCE], means_q24[SOH_STATE_RESISTANCE]);
    const int32_t by_scale_q24 =
        soh_quotient((int64_t)loaded_q24 * SOH_ONE_Q24, soh_curve_health_q24(means_q24));
    slopes_q24[SOH_STATE_LOST_CAPACITY] = soh_plus(point->by_age_q24, by_scale_q24);
    slopes_q24[SOH_STATE_HEALTH] = soh_plus(
        point->by_age_q24, -soh_quotient((int64_t)by_scale_q24 * means_q24[SOH_STATE_LOST_CAPACITY],
                                         means_q24[SOH_STATE_HEALTH]));
    return soh_limit((int64_t)step->measurement->voltage_q24 - voltage_q24, SOH_Q24(-8),
                     SOH_Q24(8));
}

static int32_t soc_at(int32_t grid_index) {
    return grid_index * (SOH_ONE_Q24 / GRID_PER_STATE);
}

static int32_t grid_index_of(int32_t soc_q24) {
    return soh_times(GRID_PER_STATE, soc_q24);
}

static void normalize(int32_t *weights_q24, uint32_t count) {
    int64_t total = 0;
    for (uint32_t i = 0u; i < count; i++) {
        total += weights_q24[i];
    }
    const int32_t scale_q16 = soh_quotient((int64_t)SOH_ONE_Q24 * SOH_ONE_Q16, total);
    for (uint32_t i = 0u; i < count; i++) {
        weights_q24[i] = soh_product(weights_q24[i], scale_q16, 16u);
    }
}

/* Notes how likely a point is, from where SOC was expected and from the voltage. */
static void judge_point(const predictor_t *from, const soh_point_t *point, uint32_t number,
                        int64_t noise_q48) {
    int32_t slopes[SOH_STATES];
    int32_t covariances_q28[SOH_STATES];
    const int32_t own_miss = miss_at(from->step, from->kalman->means_q24, point, slopes);
    const int64_t unsure_q48 = soh_kalman_project(from->kalman, slopes, covariances_q28);
    const int32_t per_spread = soh_quotient((int64_t)SOH_ONE_Q24 * SOH_ONE_Q24, from->spread_q24);
    const int32_t distance = soh_times(soc_at(point->grid_index) - from->soc_q24, per_spread);
    /* Were SOC here, the states that are correlated with it would differ too. */
    const int32_t correlated = soh_product(covariances_q28[SOH_STATE_SOC], per_spread, 28u);
    const int32_t miss = soh_plus_times(own_miss, -correlated, distance);
    const int64_t left_q48 = unsure_q48 - soh_square_q48(correlated);
    const int32_t deviation = soh_root(noise_q48 + ((left_q48 > 0) ? left_q48 : 0));
    const int64_t score_q12 =
        soh_limit(soh_quotient((int64_t)miss * 4096, deviation), -4096000, 4096000);
    const int64_t prior = soh_decay_q24(soh_times(distance, distance) / 2);
    from->step->work->fits_q24[number] =
        soh_quotient((int64_t)SOH_ONE_Q24 * SOH_ONE_Q24,
                     SOH_ONE_Q24 + ((score_q12 * score_q12) / SOH_TAIL_WEIGHT));
    from->step->work->weights_q24[number] = soh_quotient(prior * soh_root(noise_q48), deviation);
}

/* Turns those notes into weights. Returns the mean point's number, from 0, in Q24. */
static int32_t weigh(soh_filter_work_t *work, uint32_t count) {
    int32_t best_fit = 1;
    for (uint32_t i = 0u; i < count; i++) {
        best_fit = soh_limit(work->fits_q24[i], best_fit, INT32_MAX);
    }
    for (uint32_t i = 0u; i < count; i++) {
        int32_t chance = soh_quotient((int64_t)work->fits_q24[i] * SOH_ONE_Q24, best_fit);
        chance = soh_times(chance, chance);
        work->weights_q24[i] = soh_plus_times(128, work->weights_q24[i], soh_times(chance, chance));
    }
    normalize(work->weights_q24, count);
    int32_t mean = 0;
    for (uint32_t i = 0u; i < count; i++) {
        mean += (int32_t)i * work->weights_q24[i];
    }
    return mean;
}

/* Gives the likeliest SOC, and its deviation. */
static void search(const predictor_t *from, int32_t *soc_q24, int32_t *spread_q24) {
    const int32_t lowest = SOH_GRID_FIRST + SOH_SEARCH_MARGIN;
    const int32_t highest = SOH_GRID_LAST - SOH_SEARCH_MARGIN;
    const int32_t reach_q24 = 3 * from->spread_q24;
    const int32_t first = soh_limit(grid_index_of(from->soc_q24 - reach_q24), lowest, highest);
    const int32_t last = soh_limit(grid_index_of(from->soc_q24 + reach_q24), lowest, highest);
    const int32_t stride = 1 + ((last - first) / (int32_t)SOH_SEARCH_POINTS);
    const int32_t strides = (last - first) / stride;
    const uint32_t count = (uint32_t)strides + 1u;
    soh_filter_work_t *work = from->step->work;
    const int64_t noise_q48 =
        from->noise_q48 + soh_square_q48(from->step->gauge->tuning.tables_noise_v_q24);
    for (uint32_t i = 0u; i < count; i++) {
        soh_point_from_tables(&work->conditions, first + ((int32_t)i * stride), work->points);
        judge_point(from, work->points, i, noise_q48);
    }
    const int32_t mean = weigh(work, count);
    int64_t variance_q48 = ((int64_t)SOH_ONE_Q24 * SOH_ONE_Q24) / 3; /* for what lies between */
    for (uint32_t i = 0u; i < count; i++) {
        const int32_t off = ((int32_t)i * SOH_ONE_Q24) - mean;
        variance_q48 += (int64_t)soh_times(off, work->weights_q24[i]) * off;
    }
    *soc_q24 = soc_at(first) + soh_times(soc_at(stride), mean);
    *spread_q24 = soh_times(soc_at(stride), soh_root(variance_q48));
}

/* Of five points, two strides to each side cover two and a half deviations. */
static void choose_points(const predictor_t *from, soh_innovation_t *innovation) {
    const soh_tuning_t *tuning = &from->step->gauge->tuning;
    int32_t soc = from->soc_q24;
    int32_t spread = from->spread_q24;
    innovation->points = 2;
    innovation->stride = SOH_TRACKING_STRIDE;
    if (spread > tuning->weigh_above_q24) {
        if (spread > tuning->search_above_q24) {
            search(from, &soc, &spread);
        }
        innovation->points = SOH_NETWORK_POINTS;
        innovation->stride = soh_limit(grid_index_of(spread + (spread / 4)), 1, SOH_WIDEST_STRIDE);
    }
    const int32_t span = innovation->stride * (innovation->points - 1);
    innovation->first_index =
        soh_limit(grid_index_of(soc) - (span / 2), SOH_GRID_FIRST, SOH_GRID_LAST - span);
}

/* A line needs more than one point, so the neighbours of the likeliest keep some weight. */
static void weigh_points(const predictor_t *from, uint32_t count) {
    soh_filter_work_t *work = from->step->work;
    work->weights_q24[0] = SOH_ONE_Q24 / 2;
    work->weights_q24[1] = SOH_ONE_Q24 / 2;
    if (count > 2u) {
        for (uint32_t i = 0u; i < count; i++) {
            judge_point(from, &work->points[i], i, from->noise_q48);
        }
        const int32_t mean = weigh(work, count);
        for (uint32_t i = 0u; i < count; i++) {
            const int32_t near = SOH_Q24(1.5) - soh_magnitude(((int32_t)i * SOH_ONE_Q24) - mean);
            work->weights_q24[i] += soh_limit(near, 0, INT32_MAX) / 20;
        }
        normalize(work->weights_q24, count);
    }
}

/* Fills in the line's slopes and the innovation's value. Returns the points' variance about it. */
static int64_t draw_line(const predictor_t *from, soh_innovation_t *innovation, int32_t *slopes) {
    const soh_filter_work_t *work = from->step->work;
    const int32_t *weights = work->weights_q24;
    const uint32_t count = (uint32_t)innovation->points;
    int32_t misses[SOH_MAX_NETWORK_POINTS];
    int32_t mean = 0;
    int32_t mean_miss = 0;
    for (uint32_t i = 0u; i < count; i++) {
        int32_t own_slopes[SOH_STATES];
        misses[i] = miss_at(from->step, from->kalman->means_q24, &work->points[i], own_slopes);
        mean += (int32_t)i * weights[i];
        mean_miss += soh_times(misses[i], weights[i]);
        for (uint32_t state = 0u; state < SOH_STATES; state++) {
            slopes[state] = soh_plus_times(slopes[state], own_slopes[state], weights[i]);
        }
    }
    int32_t spread = 0;
    int32_t rise = 0;
    for (uint32_t i = 0u; i < count; i++) {
        const int32_t off = ((int32_t)i * SOH_ONE_Q24) - mean;
        const int32_t weighted = soh_times(off, weights[i]);
        spread += soh_times(weighted, off);
        rise += soh_times(weighted, mean_miss - misses[i]);
    }
    const int32_t per_point =
        soh_limit(soh_quotient((int64_t)rise * SOH_ONE_Q24, spread), SOH_Q24(-8), SOH_Q24(8));
    int64_t curved_q48 = 0;
    for (uint32_t i = 0u; i < count; i++) {
        const int32_t off =
            (mean_miss - misses[i]) - soh_times(((int32_t)i * SOH_ONE_Q24) - mean, per_point);
        curved_q48 += (int64_t)soh_times(off, weights[i]) * off;
    }
    const int32_t stride_q24 = soc_at(innovation->stride);
    const int32_t middle = soc_at(innovation->first_index) + soh_times(stride_q24, mean);
    slopes[SOH_STATE_SOC] = soh_limit(soh_quotient((int64_t)per_point * SOH_ONE_Q24, stride_q24),
                                      -SOH_STEEPEST_CURVE_Q24, SOH_STEEPEST_CURVE_Q24);
    innovation->value_q24 = mean_miss - soh_times(slopes[SOH_STATE_SOC], from->soc_q24 - middle);
    return curved_q48;
}

static int32_t middle_soc_q24(const soh_step_t *step, const int32_t *means_q24) {
    const int32_t middle_q16 =
        soh_limit(step->measurement->record.middle_q16, -SOH_ONE_Q16, SOH_ONE_Q16);
    return means_q24[SOH_STATE_SOC] +
           soh_quotient((int64_t)middle_q16 * 8192 * SOH_ONE_Q24, means_q24[SOH_STATE_HEALTH]);
}

void soh_predict_voltage(soh_step_t *step, const soh_kalman_t *kalman) {
    const soh_gauge_t *gauge = step->gauge;
    const int32_t *seen_dc = gauge->settings->temperatures_dc;
    soh_filter_work_t *work = step->work;
    soh_innovation_t *innovation = &step->innovation;
    predictor_t from = {.step = step,
                        .kalman = kalman,
                        .soc_q24 = middle_soc_q24(step, kalman->means_q24),
                        .spread_q24 = soh_kalman_deviation_q24(kalman, SOH_STATE_SOC)};
    soh_conditions_set(&work->conditions, gauge, step->usage.loads_q24,
                       soh_limit(step->measurement->temperature_dc, seen_dc[0], seen_dc[1]),
                       kalman->means_q24);
    soh_point_from_tables(&work->conditions,
                          soh_limit(grid_index_of(from.soc_q24), SOH_GRID_FIRST, SOH_GRID_LAST),
                          work->points);
    from.noise_q48 = noise_of(step, work->points);

    choose_points(&from, innovation);
    for (int32_t i = 0; i < innovation->points; i++) {
        soh_point_from_tables(&work->conditions, innovation->first_index + (i * innovation->stride),
                              &work->points[i]);
    }
    if (gauge->network != NULL) {
        soh_points_add_network(&work->conditions, gauge->network, step->scratch, work->points,
                               (uint32_t)innovation->points, step->observer);
    }
    weigh_points(&from, (uint32_t)innovation->points);

    int32_t slopes[SOH_STATES] = {0};
    const int64_t curved_q48 = draw_line(&from, innovation, slopes);
    /* While health is hardly known, a line through the model holds only near the guess. */
    const int32_t unsure =
        soh_times(soh_kalman_deviation_q24(kalman, SOH_STATE_HEALTH),
                  soh_times(gauge->tuning.unsure_health_v_q24, noise_share_q24(step)));
    innovation->deviation_q24 =
        soh_root(soh_kalman_project(kalman, slopes, innovation->covariances_q28) + from.noise_q48 +
                 (curved_q48 / 2) + soh_square_q48(unsure) +
                 soh_square_q48(soh_times(slopes[SOH_STATE_SOC], gauge->tuning.curve_shift_q24)));
    innovation->misfit_q24 = soh_quotient(
        (int64_t)soh_magnitude(innovation->value_q24) * SOH_ONE_Q24, innovation->deviation_q24);
}

SOH_COLD int32_t soh_short_of_full_q24(const soh_step_t *step, const soh_kalman_t *kalman) {
    int32_t lacking = 0;
    if (step->gauge->settings->is_flat != 0) {
        soh_point_t knee;
        int32_t slopes[SOH_STATES];
        soh_point_from_tables(&step->work->conditions, SOH_KNEE_INDEX, &knee);
        if (miss_at(step, kalman->means_q24, &knee, slopes) > 0) {
            const int32_t full_q24 = step->gauge->tuning.past_the_knee_q24;
            lacking =
                soh_limit((int64_t)full_q24 - middle_soc_q24(step, kalman->means_q24), 0, full_q24);
        }
    }
    return lacking;
}
