/* The indicator front end: times and areas between the landmarks of a whole phase. The landmarks
 * are where the voltage enters and leaves a window, and where the current has tapered after that.
 * The constant-current step ends with the window. */
#include "base/fixed_point.h"
#include "cycle/front_end/whole.h"

/* The bits of settings->indicator_bits. Those that are set give the indicators, in this order. */
enum indicator {
    CHARGE,
    CC_TIME,
    CC_SHARE, /* of the phase's duration, in thousandths of a percent */
    CC_AREA,  /* voltage over time, in tenths of a volt-second */
    CC_MEAN_VOLTAGE,
    WINDOW_TIME,
    WINDOW_AREA,
    TAPER_TIME,
    INDICATORS
};

/* Areas are kept in millivolt-milliseconds over 2^14. */
#define AREA_SHIFT 14

typedef struct {
    uint32_t elapsed_ms;
    int32_t area;
    int32_t shortfall; /* how far the landmark's level still is; 0 or less once it is passed */
} point_t;

/* The two samples around a landmark. Dividing between them is left to the background task. */
typedef struct {
    point_t before;
    point_t after;
} landmark_t;

typedef struct {
    soh_phase_t phase;
    point_t now;
    uint16_t area_remainder;
    uint16_t samples; /* up to 1 */
    landmark_t window_start;
    landmark_t window_end;
    landmark_t tapered;
} landmarks_record_t;

static uint32_t own_indicator_count(const soh_settings_t *settings) {
    uint32_t count = 0;
    for (int32_t bit = 0; bit < (int32_t)INDICATORS; bit++) {
        count += (uint32_t)(settings->indicator_bits >> bit) & 1u;
    }
    return count;
}

static uint32_t landmarks_indicator_count(const soh_settings_t *settings) {
    const soh_settings_t *charge = soh_settings_charge(settings);
    return own_indicator_count(settings) + (charge != NULL ? own_indicator_count(charge) : 0u);
}

static bool landmarks_settings_valid(const soh_settings_t *settings) {
    return settings->voltage_bins == 1 && settings->grid_segments == 0 &&
           soh_within(settings->indicator_bits, 1, (1 << INDICATORS) - 1) &&
           soh_within(settings->taper_rate_q16, 0, settings->max_rate_q16);
}

static uint32_t landmarks_record_bytes(const soh_settings_t *settings) {
    (void)settings;
    return sizeof(landmarks_record_t);
}

static int32_t landmarks_open(const soh_settings_t *settings, soh_phase_t *phase,
                              const soh_opening_t *opening, int32_t counts) {
    *(landmarks_record_t *)phase = (landmarks_record_t){.phase = *phase};
    soh_phase_fault(phase, soh_whole_start(settings, opening));
    return counts;
}

static void follow_landmark(landmark_t *landmark, const landmarks_record_t *record,
                            int32_t shortfall) {
    if (record->samples > 0u && landmark->after.shortfall <= 0) {
        return;
    }
    const point_t now = {record->now.elapsed_ms, record->now.area, shortfall};
    landmark->before = record->samples > 0u ? landmark->after : now;
    landmark->after = now;
}

static bool landmarks_add(const soh_settings_t *settings, soh_phase_t *phase,
                          const soh_checked_t *reading, int32_t counts) {
    (void)counts;
    landmarks_record_t *record = (landmarks_record_t *)phase;
    const uint32_t elapsed_ms = reading->time_ms - phase->start_ms;
    /* The mean's halving is the 15th bit. */
    const uint32_t interval_ms = elapsed_ms - record->now.elapsed_ms;
    const int32_t both_mv = (int32_t)phase->last_mv + (int32_t)reading->voltage_mv;
    const int64_t area_fine = (int64_t)interval_ms * both_mv;
    record->now.area = soh_limit(
        record->now.area + soh_carry_q15(area_fine, &record->area_remainder), 0, INT32_MAX);
    record->now.elapsed_ms = elapsed_ms;

    const int32_t way = settings->direction;
    const int32_t *edges_mv = settings->voltage_edges_mv;
    follow_landmark(&record->window_start, record,
                    way * (edges_mv[way < 0 ? 1 : 0] - (int32_t)reading->voltage_mv));
    follow_landmark(&record->window_end, record,
                    way * (edges_mv[way > 0 ? 1 : 0] - (int32_t)reading->voltage_mv));
    const int32_t excess_q16 = reading->rate_q16 - settings->taper_rate_q16;
    const bool held = record->window_end.after.shortfall <= 0;
    follow_landmark(&record->tapered, record, held || excess_q16 > 0 ? excess_q16 : 1);
    record->samples = 1;

    return soh_whole_goes_on(settings, phase, reading,
                             soh_reached(settings, reading->voltage_mv, settings->end_mv));
}

/* A landmark that was never passed lies at the last sample. */
static point_t locate(const landmark_t *landmark) {
    const point_t *before = &landmark->before;
    point_t point = landmark->after;
    if (before->shortfall > 0 && point.shortfall < 0) {
        /* Shortfalls stay under 2^23, so the products fit. */
        const int64_t span = before->shortfall - point.shortfall;
        const int64_t back = -point.shortfall;
        const uint32_t interval_ms = point.elapsed_ms - before->elapsed_ms;
        const int64_t back_ms = back * (int64_t)interval_ms / span;
        point.elapsed_ms -= (uint32_t)back_ms;
        point.area -= (int32_t)(back * (point.area - before->area) / span);
    }
    return point;
}

static int64_t tenths_of_volt_seconds(int32_t area) {
    return (int64_t)area * (1 << AREA_SHIFT) / 100000;
}

static soh_status_t landmarks_describe(const soh_settings_t *settings, soh_phase_t *phase,
                                       void *work, int32_t *indicators, int32_t *grid_features_q8,
                                       const soh_observer_t *observer) {
    (void)work;
    (void)grid_features_q8;
    (void)observer;
    const landmarks_record_t *record = (const landmarks_record_t *)phase;
    const point_t start = locate(&record->window_start);
    const point_t end = locate(&record->window_end);
    if (phase->reached_end == 0u || end.elapsed_ms == 0u || record->now.elapsed_ms == 0u) {
        return SOH_STATUS_INCOMPLETE;
    }
    const int64_t cc_ms = end.elapsed_ms;
    const int64_t values[INDICATORS] = {
        (phase->counts + SOH_COUNTS_PER_MPCT / 2) / SOH_COUNTS_PER_MPCT, /* CHARGE */
        cc_ms / 100,                                                     /* CC_TIME */
        cc_ms * 100000 / (int64_t)record->now.elapsed_ms,                /* CC_SHARE */
        tenths_of_volt_seconds(end.area),                                /* CC_AREA */
        (int64_t)end.area * (10 << AREA_SHIFT) / cc_ms,                  /* CC_MEAN_VOLTAGE */
        (cc_ms - (int64_t)start.elapsed_ms) / 100,                       /* WINDOW_TIME */
        tenths_of_volt_seconds(end.area - start.area),                   /* WINDOW_AREA */
        ((int64_t)locate(&record->tapered).elapsed_ms - cc_ms) / 100,    /* TAPER_TIME */
    };
    for (int32_t bit = 0; bit < (int32_t)INDICATORS; bit++) {
        if ((((uint32_t)settings->indicator_bits >> bit) & 1u) != 0u) {
            *indicators++ = soh_limit(values[bit], 0, INT32_MAX);
        }
    }
    return SOH_STATUS_OK;
}

const soh_front_end_t soh_landmarks_front_end = {
    .settings_valid = landmarks_settings_valid,
    .record_bytes = landmarks_record_bytes,
    .indicator_count = landmarks_indicator_count,
    .work_bytes = 0,
    .joins_phases = true,
    .membership = NULL,
    .open = landmarks_open,
    .add = landmarks_add,
    .describe = landmarks_describe,
};
