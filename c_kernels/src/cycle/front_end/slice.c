/* The partial-charge front end: the charge taken in at each voltage of a window, at constant
 * current. Nothing outside the window is used, so a log of slices alone gives the same result. */
#include <string.h>

#include "cycle/front_end/course.h"
#include "cycle/front_end/histogram.h"
#include "cycle/front_end/slice_record.h"

/* On a plateau a few millivolts hold much charge, so there a start that lies further in than the
 * samples are apart may miss no more than this. */
#define MAX_MISSED_COUNTS (SOH_COUNTS_PER_RATED / 100)

/* After a step down in current, the voltage sinks by at least this before it rises again. */
#define RELAXATION_MV 2

static int32_t low_mv(const soh_settings_t *settings) {
    return settings->voltage_edges_mv[0];
}

static int32_t high_mv(const soh_settings_t *settings) {
    return settings->voltage_edges_mv[settings->voltage_bins];
}

/* The charge between an edge and the sample nearest to it, at the slope of the interval beside it.
 * It is less than that interval's, or another sample would have fallen inside the window. */
static int32_t edge_counts(int32_t missing_mv, int32_t rise_mv, int32_t counts) {
    if (missing_mv <= 0 || counts <= 0) {
        return 0;
    }
    return missing_mv < rise_mv ? counts / rise_mv * missing_mv : counts;
}

static void add_charge(const soh_settings_t *settings, soh_slice_t *record, int32_t from_mv,
                       int32_t to_mv, int32_t counts) {
    (void)soh_histogram_add(record->bins, settings->voltage_edges_mv, settings->voltage_bins,
                            from_mv, to_mv, counts);
}

static bool settings_valid(const soh_settings_t *settings) {
    return settings->direction == 1 && settings->grid_segments == 0;
}

static uint32_t record_bytes(const soh_settings_t *settings) {
    return (uint32_t)(sizeof(soh_slice_t) + (size_t)settings->voltage_bins * sizeof(uint32_t));
}

static uint32_t indicator_count(const soh_settings_t *settings) {
    return 1u + (uint32_t)settings->voltage_bins; /* their sum first */
}

static soh_membership_t membership(const soh_settings_t *settings, const soh_phase_t *phase,
                                   const soh_checked_t *reading) {
    if (reading->rate_q16 <= settings->rest_rate_q16 ||
        reading->rate_q16 > settings->max_slice_rate_q16 ||
        (int32_t)reading->voltage_mv > high_mv(settings)) {
        return SOH_SAMPLE_OUTSIDE;
    }
    if (phase == NULL) {
        return (int32_t)reading->voltage_mv >= low_mv(settings) ? SOH_SAMPLE_INSIDE
                                                                : SOH_SAMPLE_OUTSIDE;
    }
    if (phase->counts >= settings->min_counts &&
        (int32_t)reading->voltage_mv + SOH_SLICE_MAX_STEP_MV < (int32_t)phase->last_mv) {
        return SOH_SAMPLE_OUTSIDE;
    }
    /* Noise may carry an open slice back below the window; that charge goes to the first bin. */
    const int32_t rate_q8 = ((const soh_slice_t *)phase)->rate_q8;
    const int32_t change_q8 = soh_magnitude((reading->rate_q16 >> 8) - rate_q8);
    return change_q8 <= rate_q8 >> SOH_SLICE_STEP_SHIFT ? SOH_SAMPLE_INSIDE : SOH_SAMPLE_OUTSIDE;
}

static int32_t open_phase(const soh_settings_t *settings, soh_phase_t *phase,
                          const soh_opening_t *opening, int32_t counts) {
    (void)counts;
    soh_slice_t *record = (soh_slice_t *)phase;
    record->first_mv = opening->first->voltage_mv;
    record->rate_q8 = (uint16_t)(opening->first->rate_q16 >> 8);
    record->last_rise_mv = 0;
    const soh_checked_t *before = opening->before;
    const bool crossed = before != NULL && !opening->after_gap &&
                         (int32_t)before->voltage_mv < low_mv(settings) &&
                         before->rate_q16 > settings->rest_rate_q16;
    record->progress = crossed ? SOH_SLICE_CROSSED : 0u;
    record->start_status =
        (uint8_t)(opening->suspect != SOH_STATUS_OK ? opening->suspect : SOH_STATUS_SHORT_WINDOW);
    (void)memset(record->bins, 0, (size_t)settings->voltage_bins * sizeof(uint32_t));
    return 0;
}

static bool add(const soh_settings_t *settings, soh_phase_t *phase, const soh_checked_t *reading,
                int32_t counts) {
    soh_slice_t *record = (soh_slice_t *)phase;
    const int32_t rise_mv = soh_limit(reading->voltage_mv - phase->last_mv, 0, UINT16_MAX);
    const int32_t missing_mv = (int32_t)record->first_mv - low_mv(settings);
    const bool second =
        (record->progress & (SOH_SLICE_ONE_SAMPLE | SOH_SLICE_TWO_SAMPLES)) == SOH_SLICE_ONE_SAMPLE;
    if (second && soh_slice_near_edge(missing_mv, rise_mv)) {
        if (missing_mv <= 2 * rise_mv) {
            record->progress |= SOH_SLICE_CROSSED;
        }
        add_charge(settings, record, low_mv(settings), record->first_mv,
                   edge_counts(missing_mv, rise_mv, counts));
        record->start_status = SOH_STATUS_OK;
    }
    if (settings->after_step_down != 0 &&
        record->start_status == (uint8_t)SOH_STATUS_SHORT_WINDOW &&
        (int32_t)reading->voltage_mv + RELAXATION_MV <= (int32_t)record->first_mv) {
        record->start_status = SOH_STATUS_OK;
    }
    if (record->start_status == (uint8_t)SOH_STATUS_OK && reading->voltage_mv < record->first_mv) {
        record->first_mv = reading->voltage_mv;
    }
    record->progress |= second ? SOH_SLICE_TWO_SAMPLES : SOH_SLICE_ONE_SAMPLE;
    add_charge(settings, record, phase->last_mv, reading->voltage_mv, counts);
    record->last_counts = counts;
    soh_slice_note_rise(record, rise_mv, high_mv(settings) - (int32_t)reading->voltage_mv);
    return true;
}

/* By the charge for each millivolt over the first bins. One millivolt may be mere rounding. */
static bool misses_start(const soh_settings_t *settings, const soh_slice_t *record) {
    if ((record->progress & SOH_SLICE_CROSSED) != 0u || settings->after_step_down != 0) {
        return false;
    }
    int64_t counts = 0;
    int32_t seen_mv = 0;
    for (int32_t bin = 0; bin < settings->voltage_bins && seen_mv < SOH_SLICE_EDGE_MV / 2; bin++) {
        counts += (int64_t)record->bins[bin];
        seen_mv = settings->voltage_edges_mv[bin + 1] - (int32_t)record->first_mv;
    }
    const int32_t missing_mv = (int32_t)record->first_mv - low_mv(settings) - 1;
    const int64_t most_counts = MAX_MISSED_COUNTS;
    return missing_mv > 0 && counts * missing_mv > most_counts * seen_mv;
}

static soh_status_t describe(const soh_settings_t *settings, soh_phase_t *phase, void *work,
                             int32_t *indicators, int32_t *grid_features_q8,
                             const soh_observer_t *observer) {
    (void)work;
    (void)grid_features_q8;
    (void)observer;
    soh_slice_t *record = (soh_slice_t *)phase;
    if (record->start_status != (uint8_t)SOH_STATUS_OK) {
        return (soh_status_t)record->start_status;
    }
    if (phase->reached_end == 0u || misses_start(settings, record)) {
        return SOH_STATUS_SHORT_WINDOW;
    }
    const int32_t missing_mv = high_mv(settings) - (int32_t)phase->last_mv;
    add_charge(settings, record, phase->last_mv, high_mv(settings),
               edge_counts(missing_mv, record->last_rise_mv, record->last_counts));
    (void)soh_histogram_read(record->bins, settings->voltage_bins, indicators + 1);
    /* Noise moves charge between the bins but not out of the window, so an odd cycle shows best
     * in their sum. There are at most 32, each under 2^25. */
    indicators[0] = 0;
    for (int32_t bin = 1; bin <= settings->voltage_bins; bin++) {
        indicators[0] += indicators[bin];
    }
    return SOH_STATUS_OK;
}

const soh_front_end_t soh_slice_front_end = {
    .settings_valid = settings_valid,
    .record_bytes = record_bytes,
    .indicator_count = indicator_count,
    .work_bytes = 0,
    .shared_bytes = sizeof(soh_string_t),
    .membership = membership,
    .open = open_phase,
    .add = add,
    .describe = describe,
};
