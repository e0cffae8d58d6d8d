/* What voltage the filter expects of a record.
 *
 * The voltage curve is flat in parts and steep in others, so its slope at the expected charge can
 * mislead. Instead the model is read at several grid points, each is weighed by how well it
 * explains the voltage, and a line is drawn through them. If the charge is hardly known, a search
 * over the tables alone first finds where to read. */
#include "base/fixed_point.h"
#include "gauge/filter.h"
#include "gauge/fixed_math.h"

#define GRID_PER_STATE 48
#define SEARCH_MARGIN 12 /* grid points at each end of the tables that a search leaves out */
#define WIDEST_STRIDE 32

#define RESISTANCE_BITS 4u
#define BIAS_V SOH_Q24(1.0 / 256)

/* On a flat curve, as LFP's, nothing warns of full until the voltage turns up at the knee. */
#define KNEE_INDEX 184

typedef struct {
    const soh_tuning_t *tuning;
    const soh_kalman_t *kalman;
    const soh_measurement_t *measurement;
    soh_filter_work_t *work;
    int32_t charge_q24; /* expected in the middle of the record */
    int32_t spread_q24; /* its deviation */
    int64_t noise_q48;
} predictor_t;

/* Never more than 2^58, so that a few can be added. */
static int64_t square_q48(int32_t value_q24) {
    const int64_t limited = soh_limit(value_q24, SOH_Q24(-32), SOH_Q24(32));
    return limited * limited;
}

static int32_t beyond(int32_t value, const int32_t *range) {
    return soh_saturate((int64_t)value - soh_limit(value, range[0], range[1]));
}

static int32_t trust_in(const soh_tuning_t *tuning, const soh_measurement_t *measurement) {
    const bool fresh = measurement->record.loads_q16[SOH_LOAD_GUESSED] > tuning->freshly_found_q16;
    return fresh ? tuning->fresh_noise_q24 : SOH_ONE_Q24;
}

static int64_t noise_of(const soh_gauge_t *gauge, const soh_measurement_t *measurement) {
    const soh_gauge_settings_t *settings = gauge->settings;
    const soh_tuning_t *tuning = &gauge->tuning;
    const int32_t *loads_q16 = measurement->record.loads_q16;
    const int32_t size = soh_saturate((int64_t)loads_q16[SOH_LOAD_SIZE] * 256);
    const int32_t odd_rate =
        beyond(soh_saturate((int64_t)loads_q16[SOH_LOAD_RATE] * 256), settings->rates);
    const int32_t odd_dc =
        soh_limit(beyond(measurement->temperature_dc, settings->temperatures_dc), -2000, 2000);
    const int32_t share =
        soh_limit(soh_filter_share_q24(&measurement->record), SOH_Q24(0.5), SOH_ONE_Q24);
    const int32_t trust = trust_in(tuning, measurement);
    const int32_t own = soh_quotient((int64_t)settings->noise_v * 4096, soh_root(share));
    const int32_t by_rate = soh_times(settings->noise_by_rate_v, size);
    return 256 + square_q48(soh_times(own, trust)) + square_q48(soh_times(by_rate, trust)) +
           square_q48(soh_times(tuning->odd_rate_v_q24, odd_rate)) +
           square_q48(
               soh_times(tuning->odd_temperature_v_q24 * odd_dc, soh_plus(size, SOH_Q24(0.05))));
}

/* Fills in every slope but that of charge, and returns the voltage with every state in it. */
static int32_t read_point(const predictor_t *from, const soh_point_t *point, int32_t *slopes_q24) {
    const soh_conditions_t *conditions = &from->work->conditions;
    for (uint32_t state = 0u; state < SOH_STATES; state++) {
        slopes_q24[state] = 0;
    }
    slopes_q24[SOH_STATE_HEALTH] = point->by_health_q24;
    slopes_q24[SOH_STATE_RESISTANCE] = conditions->rate >> RESISTANCE_BITS;
    slopes_q24[SOH_STATE_SHAPE] = point->by_shape_q24[0];
    slopes_q24[SOH_STATE_SECOND_SHAPE] = point->by_shape_q24[1];
    slopes_q24[SOH_STATE_BIAS] = BIAS_V;
    int64_t voltage_q24 = point->voltage_q24;
    for (uint32_t state = (uint32_t)SOH_STATE_RESISTANCE; state < SOH_STATES; state++) {
        voltage_q24 +=
            soh_drop_bits((int64_t)slopes_q24[state] * from->kalman->means_q24[state], 24u);
    }
    return soh_saturate(voltage_q24);
}

static int32_t soc_at(int32_t grid_index) {
    return grid_index * (SOH_ONE_Q24 / GRID_PER_STATE);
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

/* The chance of each point, from where the charge was expected and from the voltage. */
static void weigh(const predictor_t *from, uint32_t count, int64_t noise_q48) {
    soh_filter_work_t *work = from->work;
    const int32_t spread =
        soh_limit(from->spread_q24, from->tuning->narrowest_spread_q24, INT32_MAX);
    const int32_t per_spread = soh_quotient((int64_t)SOH_ONE_Q24 * SOH_ONE_Q24, spread);
    const int64_t noise = soh_root(noise_q48);
    int32_t best_fit = 1;
    for (uint32_t i = 0u; i < count; i++) {
        int32_t slopes[SOH_STATES];
        int32_t covariances_q28[SOH_STATES];
        const int32_t expected = read_point(from, &work->points[i], slopes);
        const int64_t unsure_q48 = soh_kalman_project(from->kalman, slopes, covariances_q28);
        const int32_t distance =
            soh_times(soc_at(work->points[i].grid_index) - from->charge_q24, per_spread);
        /* Were the charge here, the states that are correlated with it would differ too. */
        const int32_t cross = soh_product(covariances_q28[SOH_STATE_SOC], per_spread, 28u);
        const int32_t miss = soh_saturate(((int64_t)from->measurement->voltage_q24 - expected) -
                                          soh_times(cross, distance));
        const int64_t left_q48 = unsure_q48 - square_q48(cross);
        const int32_t deviation = soh_root(noise_q48 + ((left_q48 > 0) ? left_q48 : 0));
        const int64_t score_q12 =
            soh_limit(soh_quotient((int64_t)miss * 4096, deviation), -4096000, 4096000);
        work->fits_q24[i] = soh_quotient((int64_t)SOH_ONE_Q24 * SOH_ONE_Q24,
                                         SOH_ONE_Q24 + ((score_q12 * score_q12) / SOH_TAIL_WEIGHT));
        best_fit = soh_limit(work->fits_q24[i], best_fit, INT32_MAX);
        const int32_t prior = soh_decay_q24(soh_times(distance, distance) / 2);
        work->weights_q24[i] = soh_quotient(prior * noise, deviation);
    }
    for (uint32_t i = 0u; i < count; i++) {
        int32_t chance = soh_quotient((int64_t)work->fits_q24[i] * SOH_ONE_Q24, best_fit);
        chance = soh_times(chance, chance);
        work->weights_q24[i] = 128 + soh_times(work->weights_q24[i], soh_times(chance, chance));
    }
    normalize(work->weights_q24, count);
}

/* In Q24, with the points numbered from 0. */
static int32_t mean_number(const int32_t *weights_q24, uint32_t count) {
    int32_t mean = 0;
    for (uint32_t i = 0u; i < count; i++) {
        mean += (int32_t)i * weights_q24[i];
    }
    return mean;
}

static int32_t grid_index_of(int32_t charge_q24) {
    return soh_product(charge_q24, GRID_PER_STATE, 24u);
}

static void read_tables(soh_filter_work_t *work, int32_t first, int32_t stride, uint32_t count) {
    for (uint32_t i = 0u; i < count; i++) {
        soh_point_from_tables(&work->conditions, first + ((int32_t)i * stride), &work->points[i]);
    }
}

/* Gives the likeliest charge, and its deviation. */
static void search(const predictor_t *from, int32_t *charge_q24, int32_t *spread_q24) {
    const int32_t lowest = SOH_GRID_FIRST + SEARCH_MARGIN;
    const int32_t highest = SOH_GRID_LAST - SEARCH_MARGIN;
    const int32_t first =
        soh_limit(grid_index_of(from->charge_q24 - (3 * from->spread_q24)), lowest, highest);
    const int32_t last =
        soh_limit(grid_index_of(from->charge_q24 + (3 * from->spread_q24)), lowest, highest);
    const int32_t stride = 1 + ((last - first) / (int32_t)SOH_SEARCH_POINTS);
    const int32_t strides = (last - first) / stride;
    const uint32_t count = (uint32_t)strides + 1u;
    soh_filter_work_t *work = from->work;
    const int32_t *weights = work->weights_q24;
    read_tables(work, first, stride, count);
    weigh(from, count, from->noise_q48 + square_q48(from->tuning->tables_noise_v_q24));

    const int32_t mean = mean_number(weights, count);
    int64_t variance_q48 = ((int64_t)SOH_ONE_Q24 * SOH_ONE_Q24) / 3; /* for what lies between */
    for (uint32_t i = 0u; i < count; i++) {
        const int32_t off = ((int32_t)i * SOH_ONE_Q24) - mean;
        variance_q48 += (int64_t)soh_times(off, weights[i]) * off;
    }
    *charge_q24 = soc_at(first) + soh_times(soc_at(stride), mean);
    *spread_q24 = soh_times(soc_at(stride), soh_root(variance_q48));
}

/* A line needs more than one point, so the neighbours of the likeliest keep some weight. */
static void keep_neighbours(int32_t *weights_q24) {
    const int32_t mean = mean_number(weights_q24, SOH_MAX_NETWORK_POINTS);
    for (uint32_t i = 0u; i < SOH_MAX_NETWORK_POINTS; i++) {
        const int32_t near = SOH_Q24(1.5) - soh_magnitude(((int32_t)i * SOH_ONE_Q24) - mean);
        weights_q24[i] += soh_limit(near, 0, INT32_MAX) / 20;
    }
    normalize(weights_q24, SOH_MAX_NETWORK_POINTS);
}

static void draw_line(const predictor_t *from, soh_innovation_t *innovation) {
    const int32_t *weights = from->work->weights_q24;
    const int32_t mean = mean_number(weights, SOH_MAX_NETWORK_POINTS);
    int32_t misses[SOH_MAX_NETWORK_POINTS];
    int32_t slopes[SOH_STATES] = {0};
    int32_t mean_miss = 0;
    for (uint32_t i = 0u; i < SOH_MAX_NETWORK_POINTS; i++) {
        int32_t own_slopes[SOH_STATES];
        const int32_t expected = read_point(from, &from->work->points[i], own_slopes);
        misses[i] =
            soh_limit((int64_t)from->measurement->voltage_q24 - expected, SOH_Q24(-8), SOH_Q24(8));
        mean_miss += soh_times(misses[i], weights[i]);
        for (uint32_t state = 0u; state < SOH_STATES; state++) {
            slopes[state] = soh_plus(slopes[state], soh_times(own_slopes[state], weights[i]));
        }
    }
    int32_t spread = 0;
    int32_t rise = 0;
    for (uint32_t i = 0u; i < SOH_MAX_NETWORK_POINTS; i++) {
        const int32_t off = ((int32_t)i * SOH_ONE_Q24) - mean;
        spread += soh_times(soh_times(off, weights[i]), off);
        rise += soh_times(soh_times(off, weights[i]), mean_miss - misses[i]);
    }
    const int32_t per_point =
        soh_limit(soh_quotient((int64_t)rise * SOH_ONE_Q24, spread), SOH_Q24(-8), SOH_Q24(8));
    int64_t curved_q48 = 0; /* how far the points lie off the line */
    for (uint32_t i = 0u; i < SOH_MAX_NETWORK_POINTS; i++) {
        const int32_t off =
            (mean_miss - misses[i]) - soh_times(((int32_t)i * SOH_ONE_Q24) - mean, per_point);
        curved_q48 += (int64_t)soh_times(off, weights[i]) * off;
    }
    const int32_t stride_q24 = soc_at(innovation->stride);
    const int32_t middle = soc_at(innovation->first_index) + soh_times(stride_q24, mean);
    slopes[SOH_STATE_SOC] = soh_limit(soh_quotient((int64_t)per_point * SOH_ONE_Q24, stride_q24),
                                      SOH_Q24(-4), SOH_Q24(4));
    innovation->value_q24 = mean_miss - soh_times(slopes[SOH_STATE_SOC], from->charge_q24 - middle);
    const int32_t unsure = soh_times(
        soh_kalman_deviation_q24(from->kalman, SOH_STATE_HEALTH),
        soh_times(from->tuning->unsure_health_v_q24, trust_in(from->tuning, from->measurement)));
    innovation->deviation_q24 =
        soh_root(soh_kalman_project(from->kalman, slopes, innovation->covariances_q28) +
                 from->noise_q48 + (curved_q48 / 2) + square_q48(unsure) +
                 square_q48(soh_times(slopes[SOH_STATE_SOC], from->tuning->curve_shift_q24)));
}

static int32_t short_of_full(const predictor_t *from) {
    int32_t lacking = 0;
    if (from->work->conditions.settings->is_flat != 0) {
        soh_point_t knee;
        int32_t slopes[SOH_STATES];
        soh_point_from_tables(&from->work->conditions, KNEE_INDEX, &knee);
        if (from->measurement->voltage_q24 > read_point(from, &knee, slopes)) {
            lacking = soh_limit((int64_t)from->tuning->past_the_knee_q24 - from->charge_q24, 0,
                                from->tuning->past_the_knee_q24);
        }
    }
    return lacking;
}

void soh_filter_predict_voltage(const soh_kalman_t *kalman, const soh_gauge_t *gauge,
                                const soh_measurement_t *measurement, uint8_t *scratch,
                                soh_filter_work_t *work, soh_innovation_t *innovation,
                                const soh_observer_t *observer) {
    const soh_gauge_settings_t *settings = gauge->settings;
    const int32_t health = kalman->means_q24[SOH_STATE_HEALTH];
    const int32_t middle_q16 = soh_limit(measurement->record.middle_q16, -SOH_ONE_Q16, SOH_ONE_Q16);
    const predictor_t from = {.tuning = &gauge->tuning,
                              .kalman = kalman,
                              .measurement = measurement,
                              .work = work,
                              .charge_q24 =
                                  kalman->means_q24[SOH_STATE_SOC] +
                                  soh_quotient((int64_t)middle_q16 * 8192 * SOH_ONE_Q24, health),
                              .spread_q24 = soh_kalman_deviation_q24(kalman, SOH_STATE_SOC),
                              .noise_q48 = noise_of(gauge, measurement)};
    const int32_t seen_dc = soh_limit(measurement->temperature_dc, settings->temperatures_dc[0],
                                      settings->temperatures_dc[1]);
    soh_conditions_set(&work->conditions, gauge, &measurement->record, seen_dc, health);

    int32_t charge = from.charge_q24;
    int32_t spread = from.spread_q24;
    if (spread > gauge->tuning.search_above_q24) {
        search(&from, &charge, &spread);
    }
    /* Two strides to each side cover two and a half deviations. */
    const int32_t stride = soh_limit(grid_index_of(spread + (spread / 4)), 1, WIDEST_STRIDE);
    innovation->stride = stride;
    innovation->first_index = soh_limit(grid_index_of(charge) - (2 * stride), SOH_GRID_FIRST,
                                        SOH_GRID_LAST - (4 * stride));
    read_tables(work, innovation->first_index, stride, SOH_MAX_NETWORK_POINTS);
    if (gauge->network != NULL) {
        soh_points_add_network(&work->conditions, gauge->network, scratch, work->points, observer);
    }
    weigh(&from, SOH_MAX_NETWORK_POINTS, from.noise_q48);
    keep_neighbours(work->weights_q24);
    draw_line(&from, innovation);
    innovation->short_of_full_q24 = short_of_full(&from);
}
