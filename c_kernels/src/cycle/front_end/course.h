/* A short cut through tracker.c and slice.c for cells in series.
 *
 * Nearly every sample leaves a cell where it was: outside the window, or in one bin of a slice.
 * Such a cell coasts on a course. It only notes its voltage, while time and charge are counted once
 * for the string. A bin gets its charge as a meter is read: less the reading when the voltage
 * enters it, plus the reading when it leaves.
 *
 * Anything else wakes the cell, and the sample goes the long way. Waking must leave a cell just as
 * the long way would have, and tests/c_kernels/cell/test_pack.py holds it to that. */
#ifndef SOH_COURSE_H
#define SOH_COURSE_H

#include "cycle/front_end/tracker.h"
#include "runtime/target.h"

#define SOH_COASTING 0x80u /* added to the tracker's state */
#define SOH_FRACTION_MASK 0x7FFFu

/* Every cell wakes once in so many counts, so no sum that is put off could have saturated. */
#define SOH_LAP_COUNTS ((uint32_t)SOH_MAX_COUNTS / 4u)

/* The charge that has gone into the string. It wraps. */
typedef struct {
    uint32_t counts;
    uint32_t fraction_q15;
} soh_meter_t;

/* A pack's shared memory, which starts as zeros. */
typedef struct {
    uint32_t previous_ms; /* of the last sample that had a current */
    int32_t previous_rate_q16;
    soh_meter_t meter;
    soh_meter_t earlier_meter; /* one sample before */
    int32_t lowest_rate_q16;   /* every coasting cell can go on between these two */
    int32_t highest_rate_q16;
    int32_t peak_rate_q8; /* every coasting slice has seen at least this */
} soh_string_t;

/* A cell holds its course for readings from the lowest to so much above it. */
typedef struct {
    uint16_t lowest_mv;
    uint16_t span_mv;
    int16_t lowest_dc;
    uint16_t span_dc;
    uint32_t earlier_mv; /* the two before previous_mv, with the older in the high half */
    uint16_t bin;
    uint16_t carry_mask; /* only an open slice carries fractions of a count over */
} soh_course_t;

/* A course borrows the tracker's first four words. Meanwhile count_remainder holds how far the
 * cell's own fraction of a count is ahead of the meter's. */
typedef union {
    soh_tracker_t tracker;
    soh_course_t course;
} soh_member_t;

/* What the sample's time and current mean for every cell. */
typedef struct {
    const soh_settings_t *settings;
    const soh_pack_sample_t *sample;
    soh_string_t *string; /* as the sample before left it */
    int32_t rate_q16;
    soh_meter_t before; /* the meter */
    soh_meter_t passed;
    soh_meter_t after;
    int32_t low_mv; /* the window */
    int32_t high_mv;
    int32_t tapering_mv; /* from here on, a falling current excuses a voltage that holds still */
    int32_t stuck_counts;
    bool unbroken; /* no gap came before it */
} soh_course_step_t;

SOH_INLINE bool soh_course_holds_voltage(const soh_member_t *member, int32_t voltage_mv) {
    return (uint32_t)voltage_mv - member->course.lowest_mv <= member->course.span_mv;
}

SOH_INLINE bool soh_course_holds_temperature(const soh_member_t *member, int32_t temperature_dc) {
    const int32_t above_dc = temperature_dc - member->course.lowest_dc;
    return (uint32_t)above_dc <= member->course.span_dc;
}

SOH_INLINE bool soh_course_is_stuck(const soh_course_step_t *step, const soh_member_t *member,
                                    int32_t voltage_mv) {
    return voltage_mv == (int32_t)member->tracker.previous_mv &&
           member->tracker.flat_counts > step->stuck_counts;
}

/* Sets a course on which the cell can take these readings. False if there is none. */
bool soh_course_set(const soh_course_step_t *step, soh_member_t *member, int32_t voltage_mv,
                    int32_t temperature_dc);

/* The same, and quicker, for a coasting slice whose voltage steps into the bin above or below. */
bool soh_course_cross_edge(const soh_course_step_t *step, soh_member_t *member, int32_t voltage_mv);

/* After a step, when the slices that still coast are those that took its sample. */
void soh_course_note_peak(soh_member_t *member, int32_t rate_q8);

/* Brings the tracker and its record up to the string's last sample. high_mv ends the window. */
void soh_course_wake(soh_member_t *member, const soh_string_t *string, int32_t high_mv);

#endif
