/* The EDVCS front end: a whole charge or discharge, as a grid and as indicators. */
#include <string.h>

#include "base/crc32.h"
#include "base/fixed_point.h"
#include "cycle/front_end/grid.h"
#include "cycle/front_end/histogram.h"
#include "cycle/front_end/whole.h"

/* The charge passed while the voltage is held, by current: how fast the taper dies away. */
#define TAPER_BINS 7
static const int32_t taper_edges_q10[TAPER_BINS + 1] = {0, 102, 205, 410, 819, 1536, 2560, 5120};

#define SUMMARY_INDICATORS 4u /* charge, mean voltage, duration, first voltage */

typedef struct {
    soh_phase_t phase;
    int32_t energy; /* counts times millivolts, over 2^14 */
    uint16_t energy_remainder;
    uint16_t last_rate_q10;
    uint16_t last_voltage_bin;
    uint16_t last_taper_bin;
    uint32_t taper_bins[TAPER_BINS];
    uint32_t voltage_bins[]; /* and then the trace */
} whole_record_t;

static soh_trace_t *trace_of(const soh_settings_t *settings, whole_record_t *record) {
    void *trace = &record->voltage_bins[settings->voltage_bins];
    return (soh_trace_t *)trace;
}

static uint32_t trace_slots(const soh_settings_t *settings) {
    return settings->front_end == (int32_t)SOH_FRONT_END_SHORT_EDVCS ? SOH_SHORT_TRACE_SLOTS
                                                                     : SOH_LONG_TRACE_SLOTS;
}

static bool whole_settings_valid(const soh_settings_t *settings) {
    return settings->top_mv > 0 && soh_within(settings->grid_segments, 1, SOH_EDVCS_POINTS) &&
           SOH_EDVCS_POINTS % settings->grid_segments == 0;
}

static uint32_t whole_record_bytes(const soh_settings_t *settings) {
    return (uint32_t)(sizeof(whole_record_t) + (size_t)settings->voltage_bins * sizeof(uint32_t)) +
           soh_trace_bytes(trace_slots(settings));
}

static uint32_t whole_indicator_count(const soh_settings_t *settings) {
    return SUMMARY_INDICATORS + (uint32_t)settings->voltage_bins + (uint32_t)TAPER_BINS;
}

static int32_t whole_open(const soh_settings_t *settings, soh_phase_t *phase,
                          const soh_opening_t *opening, int32_t counts) {
    whole_record_t *record = (whole_record_t *)phase;
    record->energy = 0;
    record->energy_remainder = 0;
    record->last_voltage_bin = 0;
    record->last_taper_bin = 0;
    record->last_rate_q10 = (uint16_t)soh_drop_bits(opening->first->rate_q16, 6);
    (void)memset(record->taper_bins, 0, sizeof record->taper_bins);
    (void)memset(record->voltage_bins, 0, (size_t)settings->voltage_bins * sizeof(uint32_t));
    soh_trace_clear(trace_of(settings, record), trace_slots(settings));
    soh_phase_fault(phase, soh_whole_start(settings, opening));
    return counts;
}

static bool whole_add(const soh_settings_t *settings, soh_phase_t *phase,
                      const soh_checked_t *sample, int32_t counts) {
    /* A copy stays in registers, whatever is stored meanwhile. */
    const soh_checked_t copy = *sample;
    const soh_checked_t *reading = &copy;
    whole_record_t *record = (whole_record_t *)phase;
    const int32_t both_mv = (int32_t)phase->last_mv + (int32_t)reading->voltage_mv;
    const int64_t energy_fine = (int64_t)counts * both_mv;
    record->energy = soh_limit(
        record->energy + soh_carry_q15(energy_fine, &record->energy_remainder), 0, INT32_MAX);
    soh_histogram_follow(&record->last_voltage_bin, record->voltage_bins,
                         settings->voltage_edges_mv, settings->voltage_bins, phase->last_mv,
                         reading->voltage_mv, counts);
    soh_trace_add(trace_of(settings, record), reading->time_ms - phase->start_ms, reading);

    const bool at_end = soh_reached(settings, reading->voltage_mv, settings->end_mv);
    const uint16_t rate_q10 = (uint16_t)soh_drop_bits(reading->rate_q16, 6);
    if (at_end && soh_reached(settings, phase->last_mv, settings->end_mv)) {
        soh_histogram_follow(&record->last_taper_bin, record->taper_bins, taper_edges_q10,
                             TAPER_BINS, record->last_rate_q10, rate_q10, counts);
    }
    record->last_rate_q10 = rate_q10;
    return soh_whole_goes_on(settings, phase, reading, at_end);
}

static soh_status_t whole_describe(const soh_settings_t *settings, soh_phase_t *phase, void *work,
                                   int32_t *indicators, int32_t *grid_features_q8,
                                   const soh_observer_t *observer) {
    whole_record_t *record = (whole_record_t *)phase;
    const soh_trace_t *trace = trace_of(settings, record);
    if (phase->reached_end == 0u) {
        return SOH_STATUS_INCOMPLETE;
    }
    const uint64_t count_mv = (uint64_t)record->energy << 14;
    const uint64_t energy_q16 =
        (count_mv << 16) / ((uint64_t)SOH_COUNTS_PER_RATED * (uint32_t)settings->top_mv);
    if (!soh_grid_encode((soh_grid_t *)work, trace, settings->direction,
                         soh_limit((int64_t)energy_q16, 0, INT32_MAX), observer)) {
        return SOH_STATUS_ENERGY_OUT_OF_RANGE;
    }
    soh_grid_features((const soh_grid_t *)work, settings->grid_segments, grid_features_q8);

    *indicators++ = (phase->counts + SOH_COUNTS_PER_MPCT / 2) / SOH_COUNTS_PER_MPCT;
    const uint64_t mean_dmv = count_mv * 10u / (uint32_t)phase->counts;
    const uint32_t duration_ds = soh_trace_elapsed_ms(&trace->latest) / 100u;
    *indicators++ = soh_limit((int64_t)mean_dmv, 0, INT32_MAX);
    *indicators++ = (int32_t)duration_ds;
    *indicators++ = 10 * (int32_t)trace->first.values[SOH_CHANNEL_VOLTAGE_MV];
    indicators = soh_histogram_read(record->voltage_bins, settings->voltage_bins, indicators);
    (void)soh_histogram_read(record->taper_bins, TAPER_BINS, indicators);
    return SOH_STATUS_OK;
}

static uint32_t whole_known_answer(void *work) {
    uint16_t *curve_q15 = (uint16_t *)work;
    for (uint32_t k = 0; k < (uint32_t)SOH_EDVCS_POINTS; k++) {
        curve_q15[k] = (uint16_t)(32768u - 20u * k);
    }
    int32_t a_q16;
    if (soh_edvcs_solve(curve_q15, SOH_ONE_Q16 * 9 / 10, 1, &a_q16)) {
        soh_edvcs_apply(curve_q15, a_q16);
    }
    soh_reorder(curve_q15, (size_t)SOH_EDVCS_POINTS * sizeof *curve_q15, "H");
    return soh_crc32(0, curve_q15, (size_t)SOH_EDVCS_POINTS * sizeof *curve_q15);
}

const soh_front_end_t soh_whole_phase_front_end = {
    .settings_valid = whole_settings_valid,
    .record_bytes = whole_record_bytes,
    .indicator_count = whole_indicator_count,
    .work_bytes = sizeof(soh_grid_t),
    .known_answer = whole_known_answer,
    .membership = NULL,
    .open = whole_open,
    .add = whole_add,
    .describe = whole_describe,
};
