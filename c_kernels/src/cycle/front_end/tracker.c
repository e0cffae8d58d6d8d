#include "cycle/front_end/tracker.h"

#include "base/fixed_point.h"
#include "cycle/front_end/sensors.h"

/* A phase resumes after a gap if its voltage has not fallen back further than this, or if the load
 * is still on after no more than a few times the gap limit. */
#define RESUME_TOLERANCE_MV 20
#define RESUME_GAP_LIMITS 8u

/* In a true pause the voltage relaxes. If it moves on by this, the current reading is wrong. */
#define UNRELAXED_MV 3

/* Bridging a lost current guesses when the load changed. This much charge may hang on the guess. */
#define MAX_GUESSED_COUNTS (SOH_COUNTS_PER_RATED / 250)

static uint32_t bad_run(const soh_tracker_t *tracker) {
    return (tracker->marks & SOH_MARK_BAD_RUN) >> SOH_MARK_BAD_RUN_SHIFT;
}

static void set_mark(soh_tracker_t *tracker, uint32_t field, uint32_t shifted) {
    tracker->marks = (uint8_t)((tracker->marks & ~field) | shifted);
}

static void hand_over_phase(soh_tracker_t *tracker) {
    if (soh_tracker_pending(tracker) == 0u) {
        SOH_PUBLISH(tracker->pending, (uint8_t)((tracker->marks & SOH_MARK_OPEN_RECORD) + 1u));
        tracker->marks ^= SOH_MARK_OPEN_RECORD;
    }
}

/* No phase may be open, as this takes its record. */
static void report_outage(soh_tracker_t *tracker) {
    const uint8_t outage = (uint8_t)(tracker->marks >> SOH_MARK_OUTAGE_SHIFT);
    if (outage != 0u && soh_tracker_pending(tracker) == 0u) {
        const uint32_t time_ms = tracker->suspect_ms;
        *soh_tracker_open_record(tracker) =
            (soh_phase_t){.start_ms = time_ms, .end_ms = time_ms, .status = outage};
        set_mark(tracker, SOH_MARK_OUTAGE, 0u);
        hand_over_phase(tracker);
    }
}

static void close_phase(soh_tracker_t *tracker, const soh_settings_t *settings) {
    if (tracker->state == SOH_TRACKER_OPEN) {
        soh_phase_t *phase = soh_tracker_open_record(tracker);
        if (phase->reached_end == 0u) {
            soh_phase_fault(phase, (soh_status_t)tracker->suspect);
        }
        if (phase->counts >= settings->min_counts) {
            hand_over_phase(tracker);
        }
    }
    tracker->state = SOH_TRACKER_IDLE;
    tracker->paused_counts = 0;
    report_outage(tracker);
}

/* A break always ends the phase. It is a fault only if the phase was cut in two. */
static void take_break(soh_tracker_t *tracker, const soh_settings_t *settings,
                       const soh_checked_t *reading, soh_status_t kind) {
    if (tracker->state == SOH_TRACKER_OPEN && !soh_tracker_open_record(tracker)->reached_end) {
        soh_phase_t *phase = soh_tracker_open_record(tracker);
        const bool soon =
            reading->time_ms - tracker->loaded_ms <= RESUME_GAP_LIMITS * (uint32_t)settings->gap_ms;
        const bool resumes =
            (soon && reading->rate_q16 > settings->rest_rate_q16) ||
            soh_reached(settings,
                        (int32_t)reading->voltage_mv + settings->direction * RESUME_TOLERANCE_MV,
                        phase->last_mv);
        if (resumes && tracker->suspect == (uint8_t)SOH_STATUS_OK) {
            tracker->suspect = (uint8_t)kind;
        } else if (kind == SOH_STATUS_TIME_JUMP) {
            soh_phase_fault(phase, kind);
        } else {
            /* The phase ended before the gap. */
        }
    }
    close_phase(tracker, settings);
}

static int32_t count_interval(soh_tracker_t *tracker, const soh_settings_t *settings,
                              const soh_checked_t *reading) {
    int32_t earlier_q16 =
        settings->hold_current != 0 ? reading->rate_q16 : tracker->previous_rate_q16;
    if (tracker->state != SOH_TRACKER_OPEN) {
        /* Nothing of what came before, the opposite phase included, may reach the next one. */
        earlier_q16 = earlier_q16 > 0 ? earlier_q16 : 0;
        tracker->count_remainder = 0;
    }
    /* Rates stay under 2^22 and intervals under 2^24. The mean's halving is the 15th bit. */
    const uint32_t since_ms = reading->time_ms - tracker->previous_ms;
    const int32_t interval_ms = (int32_t)since_ms;
    const int64_t fine = (int64_t)(earlier_q16 + reading->rate_q16) * interval_ms;
    return soh_limit(soh_carry_q15(fine, &tracker->count_remainder), -SOH_MAX_COUNTS,
                     SOH_MAX_COUNTS);
}

/* Counts the current of a sample whose voltage or temperature is bad. The next good sample takes
 * the charge, as after a pause. Returns false if there is no current to count. */
static bool count_skipped(soh_tracker_t *tracker, const soh_settings_t *settings,
                          const soh_sample_t *sample) {
    soh_checked_t reading = {.time_ms = sample->time_ms};
    if (tracker->previous_mv == (uint16_t)SOH_NO_VOLTAGE ||
        reading.time_ms - tracker->previous_ms > (uint32_t)settings->gap_ms ||
        !soh_sensors_rate(settings, tracker->rate_per_ma_q36, sample->current_ma,
                          &reading.rate_q16)) {
        return false;
    }
    const int32_t counts = tracker->paused_counts + count_interval(tracker, settings, &reading);
    const bool in_phase =
        tracker->state == SOH_TRACKER_OPEN || reading.rate_q16 > settings->rest_rate_q16;
    tracker->paused_counts = in_phase ? soh_limit(counts, -SOH_MAX_COUNTS, SOH_MAX_COUNTS) : 0;
    tracker->previous_ms = reading.time_ms;
    tracker->previous_rate_q16 = reading.rate_q16;
    return true;
}

/* A lone bad sample or two are skipped. A longer run only matters if a phase needed it. A run as
 * long as a pause ends the open phase, and is reported once even between phases, because it may
 * have hidden a whole one. */
static void take_bad_sample(soh_tracker_t *tracker, const soh_settings_t *settings,
                            soh_status_t fault, const soh_sample_t *sample) {
    const bool stuck = fault == SOH_STATUS_SENSOR_STUCK;
    if (!stuck) {
        SOH_SHARE(tracker->skipped_samples, (uint16_t)(tracker->skipped_samples + 1u));
    }
    if (bad_run(tracker) <= SOH_MAX_SKIPPED_RUN) {
        const uint32_t run = (stuck ? SOH_MAX_SKIPPED_RUN : bad_run(tracker)) + 1u;
        set_mark(tracker, SOH_MARK_BAD_RUN, run << SOH_MARK_BAD_RUN_SHIFT);
        tracker->suspect_ms = sample->time_ms;
    }
    if (tracker->suspect == (uint8_t)SOH_STATUS_OK) {
        if (bad_run(tracker) <= SOH_MAX_SKIPPED_RUN && count_skipped(tracker, settings, sample)) {
            return;
        }
        tracker->suspect = (uint8_t)fault;
    }
    if (sample->time_ms - tracker->suspect_ms <= (uint32_t)settings->pause_ms) {
        return;
    }
    if (tracker->state == SOH_TRACKER_OPEN) {
        close_phase(tracker, settings);
        return;
    }
    if (tracker->state != SOH_TRACKER_SENSORS_DOWN) {
        set_mark(tracker, SOH_MARK_OUTAGE, (uint32_t)tracker->suspect << SOH_MARK_OUTAGE_SHIFT);
        tracker->state = SOH_TRACKER_SENSORS_DOWN;
    }
    report_outage(tracker);
}

/* At the first good sample after bad ones whose current could not be counted. */
static bool can_bridge(const soh_tracker_t *tracker, const soh_settings_t *settings,
                       const soh_checked_t *reading) {
    uint32_t interval_ms = reading->time_ms - tracker->previous_ms;
    int32_t change_q16 = soh_magnitude(reading->rate_q16 - tracker->previous_rate_q16);
    if (interval_ms > (uint32_t)settings->gap_ms ||
        tracker->previous_mv == (uint16_t)SOH_NO_VOLTAGE) {
        /* No gap is counted, so only the load since a bad sample on waking is lost. */
        interval_ms = reading->time_ms - tracker->suspect_ms;
        change_q16 = interval_ms <= (uint32_t)settings->gap_ms ? reading->rate_q16 : 0;
    }
    return bad_run(tracker) <= SOH_MAX_SKIPPED_RUN &&
           (int64_t)change_q16 * interval_ms <= (int64_t)MAX_GUESSED_COUNTS << 14;
}

static void watch_voltage(soh_tracker_t *tracker, const soh_settings_t *settings,
                          const soh_checked_t *reading, int32_t counts) {
    /* A held voltage is not stuck while its current tapers. */
    if (reading->voltage_mv != tracker->previous_mv ||
        (reading->rate_q16 < tracker->previous_rate_q16 &&
         soh_reached(settings, reading->voltage_mv, settings->end_mv))) {
        tracker->flat_counts = 0;
    } else if (reading->rate_q16 > settings->rest_rate_q16 && counts > 0) {
        tracker->flat_counts += counts;
    } else {
        /* No charge passed under load. */
    }
}

static inline void note_phase_extremes(soh_phase_t *phase, const soh_checked_t *reading) {
    const uint32_t size_q16 = (uint32_t)soh_magnitude(reading->rate_q16);
    soh_phase_note_extremes(phase, size_q16 >> 8, reading->temperature_dc);
}

static void take_load(soh_tracker_t *tracker, const soh_settings_t *settings,
                      const soh_front_end_t *front_end, const soh_checked_t *reading,
                      int32_t counts, bool after_gap) {
    soh_phase_t *phase = soh_tracker_open_record(tracker);
    tracker->loaded_ms = reading->time_ms;
    if (tracker->state == SOH_TRACKER_SPENT) {
        return;
    }
    if (tracker->paused_counts != 0) {
        counts = soh_limit(counts + tracker->paused_counts, -SOH_MAX_COUNTS, SOH_MAX_COUNTS);
    }
    if (tracker->state == SOH_TRACKER_OPEN) {
        if (tracker->suspect != (uint8_t)SOH_STATUS_OK) {
            soh_phase_fault(phase, (soh_status_t)tracker->suspect);
        }
    } else {
        const soh_checked_t before = {tracker->previous_ms, tracker->previous_rate_q16,
                                      tracker->previous_mv, SOH_NO_TEMPERATURE};
        const soh_opening_t opening = {
            .first = reading,
            .before = tracker->previous_mv != (uint16_t)SOH_NO_VOLTAGE ? &before : NULL,
            .after_gap = after_gap,
            .suspect = (soh_status_t)tracker->suspect,
        };
        *phase = (soh_phase_t){.start_ms = reading->time_ms,
                               .last_mv = reading->voltage_mv,
                               .min_temperature_dc = INT16_MAX,
                               .max_temperature_dc = INT16_MIN};
        counts = front_end->open(settings, phase, &opening, counts);
        tracker->count_remainder = 0;
        tracker->state = SOH_TRACKER_OPEN;
    }
    const bool goes_on = front_end->add(settings, phase, reading, counts);
    note_phase_extremes(phase, reading);
    phase->counts = soh_limit(phase->counts + counts, -SOH_MAX_COUNTS, SOH_MAX_COUNTS);
    phase->end_ms = reading->time_ms;
    phase->last_mv = reading->voltage_mv;
    tracker->paused_counts = 0;
    if (!goes_on) {
        if (bad_run(tracker) != 0u) { /* counting may have had to stop a sample sooner */
            soh_phase_fault(phase, SOH_STATUS_SENSOR_ABSENT);
        }
        close_phase(tracker, settings);
        tracker->state = SOH_TRACKER_SPENT;
    }
}

static void take_pause(soh_tracker_t *tracker, const soh_settings_t *settings,
                       const soh_checked_t *reading, int32_t counts) {
    soh_phase_t *phase = soh_tracker_open_record(tracker);
    if (reading->time_ms - tracker->loaded_ms > (uint32_t)settings->pause_ms ||
        (tracker->state == SOH_TRACKER_OPEN && phase->reached_end != 0u)) {
        close_phase(tracker, settings);
    } else if (tracker->state == SOH_TRACKER_OPEN) {
        soh_phase_fault(phase, (soh_status_t)tracker->suspect);
        if (soh_reached(settings, reading->voltage_mv,
                        (int32_t)phase->last_mv + settings->direction * UNRELAXED_MV)) {
            soh_phase_fault(phase, SOH_STATUS_SENSOR_STUCK);
        }
        note_phase_extremes(phase, reading);
        tracker->paused_counts =
            soh_limit(tracker->paused_counts + counts, -SOH_MAX_COUNTS, SOH_MAX_COUNTS);
    } else {
        tracker->paused_counts = 0;
    }
}

/* Closes the open phase if the sample lies outside it. */
static bool is_inside(soh_tracker_t *tracker, const soh_settings_t *settings,
                      const soh_front_end_t *front_end, const soh_checked_t *reading) {
    if (front_end->membership == NULL) {
        return reading->rate_q16 > settings->rest_rate_q16;
    }
    if (tracker->state == SOH_TRACKER_OPEN) {
        const soh_membership_t membership =
            front_end->membership(settings, soh_tracker_open_record(tracker), reading);
        if (membership != SOH_SAMPLE_OUTSIDE) {
            return membership == SOH_SAMPLE_INSIDE;
        }
        close_phase(tracker, settings); /* the sample may yet start the next */
    }
    return front_end->membership(settings, NULL, reading) == SOH_SAMPLE_INSIDE;
}

static void take_reading(soh_tracker_t *tracker, const soh_settings_t *settings,
                         const soh_checked_t *reading) {
    const soh_front_end_t *front_end = soh_front_end(settings);
    /* Unsigned subtraction makes the clock's wrap harmless; going back looks like a huge step. */
    const uint32_t interval_ms = reading->time_ms - tracker->previous_ms;
    const bool after_gap = interval_ms > (uint32_t)settings->gap_ms;
    int32_t counts = 0;
    if (tracker->suspect != (uint8_t)SOH_STATUS_OK && can_bridge(tracker, settings, reading)) {
        tracker->suspect = (uint8_t)SOH_STATUS_OK;
    }
    if (after_gap || tracker->state == SOH_TRACKER_SENSORS_DOWN) {
        take_break(tracker, settings, reading,
                   interval_ms > (uint32_t)INT32_MAX ? SOH_STATUS_TIME_JUMP : SOH_STATUS_GAP);
    } else if (tracker->previous_mv != (uint16_t)SOH_NO_VOLTAGE) {
        counts = count_interval(tracker, settings, reading);
    } else {
        /* The first sample has no interval before it. */
    }
    watch_voltage(tracker, settings, reading, counts);

    if (is_inside(tracker, settings, front_end, reading)) {
        take_load(tracker, settings, front_end, reading, counts, after_gap);
    } else {
        take_pause(tracker, settings, reading, counts);
    }
    tracker->previous_ms = reading->time_ms;
    tracker->previous_rate_q16 = reading->rate_q16;
    tracker->previous_mv = reading->voltage_mv;
    tracker->suspect = SOH_STATUS_OK;
    set_mark(tracker, SOH_MARK_BAD_RUN, 0u);
}

uint32_t soh_tracker_bytes(const soh_settings_t *settings) {
    return (uint32_t)sizeof(soh_tracker_t) + 2u * soh_front_end(settings)->record_bytes(settings);
}

void soh_tracker_init(soh_tracker_t *tracker, const soh_settings_t *settings, uint32_t rated_mah) {
    *tracker = (soh_tracker_t){
        .rate_per_ma_q36 = soh_rate_per_ma_q36(rated_mah),
        .record_bytes = (uint16_t)soh_front_end(settings)->record_bytes(settings),
        .state = SOH_TRACKER_IDLE,
    };
}

void soh_tracker_push(soh_tracker_t *tracker, const soh_settings_t *settings,
                      const soh_sample_t *sample) {
    soh_checked_t reading;
    soh_status_t fault = soh_sensors_read(settings, tracker->rate_per_ma_q36, sample, &reading);
    if (fault == SOH_STATUS_OK && reading.voltage_mv == tracker->previous_mv &&
        tracker->flat_counts > settings->stuck_counts) {
        fault = SOH_STATUS_SENSOR_STUCK;
    }
    if (fault == SOH_STATUS_OK) {
        take_reading(tracker, settings, &reading);
    } else {
        take_bad_sample(tracker, settings, fault, sample);
    }
}

void soh_tracker_flush(soh_tracker_t *tracker, const soh_settings_t *settings) {
    close_phase(tracker, settings);
}

soh_phase_t *soh_tracker_finished(soh_tracker_t *tracker) {
    const uint32_t pending = soh_tracker_pending(tracker);
    return pending != 0u ? soh_tracker_record(tracker, pending - 1u) : NULL;
}

void soh_tracker_release(soh_tracker_t *tracker) {
    SOH_PUBLISH(tracker->pending, 0u);
}
