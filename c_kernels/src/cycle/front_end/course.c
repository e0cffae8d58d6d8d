#include "cycle/front_end/course.h"

#include "cycle/front_end/histogram.h"
#include "cycle/front_end/sensors.h"
#include "cycle/front_end/slice_record.h"

static int32_t lower(int32_t a, int32_t b) {
    return a < b ? a : b;
}

static int32_t higher(int32_t a, int32_t b) {
    return a > b ? a : b;
}

static soh_slice_t *open_slice(soh_member_t *member) {
    void *record = soh_tracker_open_record(&member->tracker);
    return (soh_slice_t *)record;
}

static uint32_t reading_of(const soh_meter_t *meter, const soh_member_t *member) {
    return meter->counts + ((meter->fraction_q15 + member->tracker.count_remainder) >> 15);
}

/* ---- Waking ---- */

static void catch_up_slice(soh_member_t *member, const soh_string_t *string, int32_t high_mv) {
    soh_slice_t *slice = open_slice(member);
    const uint32_t reading = reading_of(&string->meter, member);
    const uint32_t counts = (uint32_t)slice->phase.counts + reading;
    const uint32_t last_counts = reading - reading_of(&string->earlier_meter, member);
    const int32_t last_mv = member->tracker.previous_mv;
    const int32_t earlier_mv = (uint16_t)member->course.earlier_mv;
    const int32_t earliest_mv = (uint16_t)(member->course.earlier_mv >> 16);
    slice->bins[member->course.bin] += reading;
    slice->phase.counts = (int32_t)counts;
    slice->phase.end_ms = string->previous_ms;
    slice->phase.last_mv = (uint16_t)last_mv;
    slice->last_counts = (int32_t)last_counts;
    slice->last_rise_mv = (uint16_t)higher(earlier_mv - earliest_mv, 0);
    soh_slice_note_rise(slice, higher(last_mv - earlier_mv, 0), high_mv - last_mv);
    member->tracker.loaded_ms = string->previous_ms;
    member->tracker.count_remainder =
        (uint16_t)((member->tracker.count_remainder + string->meter.fraction_q15) &
                   SOH_FRACTION_MASK);
}

void soh_course_wake(soh_member_t *member, const soh_string_t *string, int32_t high_mv) {
    if (member->tracker.state >= SOH_COASTING) {
        member->tracker.state &= SOH_TRACKER_OPEN;
        if (member->tracker.state == SOH_TRACKER_OPEN) {
            catch_up_slice(member, string, high_mv);
        }
        member->tracker.previous_ms = string->previous_ms;
        member->tracker.previous_rate_q16 = string->previous_rate_q16;
        member->tracker.paused_counts = 0;
    }
}

/* ---- Setting a course. Whatever returns false has changed nothing. ---- */

static void require_rates(const soh_course_step_t *step, int32_t lowest_q16, int32_t highest_q16) {
    soh_string_t *string = step->string;
    string->lowest_rate_q16 = higher(string->lowest_rate_q16, lowest_q16);
    string->highest_rate_q16 = lower(string->highest_rate_q16, highest_q16);
}

static void allow_voltages(soh_member_t *member, int32_t lowest_mv, int32_t highest_mv) {
    const int32_t span_mv = highest_mv - lowest_mv;
    member->course.lowest_mv = (uint16_t)lowest_mv;
    member->course.span_mv = (uint16_t)span_mv;
}

static void allow_temperatures(soh_member_t *member, int32_t read_dc, int32_t lowest_dc,
                               int32_t highest_dc) {
    const bool absent = read_dc == SOH_NO_TEMPERATURE;
    const int32_t span_dc = absent ? 0 : highest_dc - lowest_dc;
    member->course.lowest_dc = (int16_t)(absent ? read_dc : lowest_dc);
    member->course.span_dc = (uint16_t)span_dc;
}

/* While no slice is open, and this sample opens none. */
static bool steer_idle(const soh_course_step_t *step, soh_member_t *member, int32_t voltage_mv,
                       int32_t temperature_dc) {
    const soh_settings_t *settings = step->settings;
    int32_t lowest_mv = settings->min_voltage_mv, highest_mv = settings->max_voltage_mv;
    if (!soh_within(voltage_mv, lowest_mv, highest_mv)) {
        return false;
    }
    if (voltage_mv < step->low_mv) {
        highest_mv = step->low_mv - 1;
    } else if (voltage_mv > step->high_mv) {
        lowest_mv = step->high_mv + 1;
    } else if (step->rate_q16 <= settings->rest_rate_q16) {
        require_rates(step, INT32_MIN, settings->rest_rate_q16);
    } else if (step->rate_q16 > settings->max_slice_rate_q16) {
        require_rates(step, settings->max_slice_rate_q16 + 1, INT32_MAX);
    } else {
        return false;
    }
    allow_voltages(member, lowest_mv, highest_mv);
    allow_temperatures(member, temperature_dc, SOH_MIN_TEMPERATURE_DC, SOH_MAX_TEMPERATURE_DC);
    member->course.carry_mask = 0;
    member->tracker.state = SOH_TRACKER_IDLE | SOH_COASTING;
    return true;
}

/* The bin that holds a voltage of the window, sought from one near it. */
static uint32_t bin_near(const soh_course_step_t *step, uint32_t bin, int32_t voltage_mv) {
    const int32_t *edges_mv = step->settings->voltage_edges_mv;
    const int32_t below_top_mv = lower(voltage_mv, step->high_mv - 1);
    while (below_top_mv >= edges_mv[bin + 1u]) {
        bin++;
    }
    while (below_top_mv < edges_mv[bin]) {
        bin--;
    }
    return bin;
}

/* No two voltages on a course may be further apart than one step of a slice. */
static void enter_bin(const soh_course_step_t *step, soh_member_t *member, const soh_slice_t *slice,
                      uint32_t bin, int32_t voltage_mv) {
    const int32_t *edge_mv = &step->settings->voltage_edges_mv[bin];
    const int32_t lowest_mv =
        higher(higher(edge_mv[0], slice->first_mv), voltage_mv - SOH_SLICE_MAX_STEP_MV / 2);
    const int32_t top_mv = higher(edge_mv[1] - 1, voltage_mv); /* the last bin holds its edge */
    allow_voltages(member, lowest_mv, lower(top_mv, lowest_mv + SOH_SLICE_MAX_STEP_MV));
    member->course.bin = (uint16_t)bin;
}

SOH_NOINLINE bool start_coasting(const soh_course_step_t *step, soh_member_t *member,
                                 soh_slice_t *slice) {
    const soh_settings_t *settings = step->settings;
    const int32_t first_q8 = slice->rate_q8, leeway_q8 = first_q8 >> SOH_SLICE_STEP_SHIFT;
    const int32_t lowest_q16 = higher((first_q8 - leeway_q8) * 256, settings->rest_rate_q16 + 1);
    const int32_t highest_q16 =
        lower((first_q8 + leeway_q8) * 256 + 255, settings->max_slice_rate_q16);
    const int32_t last_mv = slice->phase.last_mv;
    if (!step->unbroken || !soh_within(step->rate_q16, lowest_q16, highest_q16) ||
        slice->progress < SOH_SLICE_TWO_SAMPLES || slice->phase.counts >= (int32_t)SOH_LAP_COUNTS ||
        last_mv < higher(slice->first_mv, step->low_mv)) {
        return false;
    }
    require_rates(step, lowest_q16, highest_q16);
    step->string->peak_rate_q8 = lower(step->string->peak_rate_q8, slice->phase.peak_rate_q8);

    const soh_meter_t *meter = &step->before;
    member->tracker.count_remainder =
        (uint16_t)((member->tracker.count_remainder - meter->fraction_q15) & SOH_FRACTION_MASK);
    const uint32_t reading = reading_of(meter, member);
    const uint32_t counts = (uint32_t)slice->phase.counts - reading;
    const int32_t likely_bin =
        (last_mv - step->low_mv) * settings->voltage_bins / (step->high_mv - step->low_mv + 1);
    const uint32_t bin = bin_near(step, (uint32_t)likely_bin, last_mv);
    slice->phase.counts = (int32_t)counts;
    slice->bins[bin] -= reading;
    enter_bin(step, member, slice, bin, last_mv);
    member->course.earlier_mv = (uint32_t)last_mv - slice->last_rise_mv;
    member->course.carry_mask = SOH_FRACTION_MASK;
    member->tracker.state = SOH_TRACKER_OPEN | SOH_COASTING;
    return true;
}

/* Leaves the bin at the reading before this step, and enters one at the reading after it. */
static void change_bin(const soh_course_step_t *step, soh_member_t *member, soh_slice_t *slice,
                       int32_t voltage_mv) {
    const soh_settings_t *settings = step->settings;
    const int32_t last_mv = member->tracker.previous_mv;
    const uint32_t from = member->course.bin, to = bin_near(step, from, voltage_mv);
    const uint32_t before = reading_of(&step->before, member);
    const uint32_t after = reading_of(&step->after, member);
    const uint32_t counts = after - before;
    slice->bins[from] += before;
    slice->bins[to] -= after;
    (void)soh_histogram_add(slice->bins, settings->voltage_edges_mv, settings->voltage_bins,
                            last_mv, voltage_mv, (int32_t)counts);
    enter_bin(step, member, slice, to, voltage_mv);
}

/* As soh_histogram_add shares out a step's counts. */
SOH_INLINE uint32_t share_below(uint32_t counts, int32_t low_mv, int32_t edge_mv, int32_t high_mv) {
    const int32_t below_mv = edge_mv - low_mv, whole_mv = high_mv - low_mv;
    return edge_mv < high_mv ? counts / (uint32_t)whole_mv * (uint32_t)below_mv : counts;
}

bool soh_course_cross_edge(const soh_course_step_t *step, soh_member_t *member,
                           int32_t voltage_mv) {
    const int32_t last_mv = member->tracker.previous_mv;
    const bool rises = voltage_mv > last_mv;
    const uint32_t from = member->course.bin, to = rises ? from + 1u : from - 1u;
    if (member->tracker.state != (SOH_TRACKER_OPEN | SOH_COASTING) ||
        to >= (uint32_t)step->settings->voltage_bins) {
        return false;
    }
    soh_slice_t *slice = open_slice(member);
    const int32_t *edge_mv = &step->settings->voltage_edges_mv[to];
    const int32_t floor_mv = edge_mv[0], ceiling_mv = edge_mv[1];
    if (voltage_mv < floor_mv || voltage_mv >= ceiling_mv || floor_mv < (int32_t)slice->first_mv ||
        higher(last_mv, ceiling_mv) - floor_mv > SOH_SLICE_MAX_STEP_MV) {
        return false;
    }
    const uint32_t before = reading_of(&step->before, member);
    const uint32_t after = reading_of(&step->after, member);
    uint32_t at_edge;
    if (rises) {
        at_edge = before + share_below(after - before, last_mv, floor_mv, voltage_mv);
    } else {
        at_edge = after - share_below(after - before, voltage_mv, ceiling_mv, last_mv);
    }
    slice->bins[from] += at_edge;
    slice->bins[to] -= at_edge;
    member->course.bin = (uint16_t)to;
    allow_voltages(member, floor_mv, ceiling_mv - 1);
    return true;
}

/* While a slice goes on. */
static bool steer_slice(const soh_course_step_t *step, soh_member_t *member, int32_t voltage_mv,
                        int32_t temperature_dc) {
    soh_slice_t *slice = open_slice(member);
    const bool awake = member->tracker.state < SOH_COASTING;
    if (!soh_within(voltage_mv, higher(slice->first_mv, step->low_mv), step->high_mv) ||
        voltage_mv + SOH_SLICE_MAX_STEP_MV < (int32_t)member->tracker.previous_mv ||
        (awake && !start_coasting(step, member, slice))) {
        return false;
    }
    if (!soh_course_holds_voltage(member, voltage_mv)) {
        change_bin(step, member, slice, voltage_mv);
    }
    if (awake || !soh_course_holds_temperature(member, temperature_dc)) {
        soh_phase_note_extremes(&slice->phase, 0, temperature_dc);
        allow_temperatures(member, temperature_dc, slice->phase.min_temperature_dc,
                           slice->phase.max_temperature_dc);
    }
    return true;
}

/* No sample was lost lately. A fault sets a mark whenever it sets `suspect`. */
static bool may_coast(const soh_string_t *string, const soh_tracker_t *tracker) {
    return tracker->state <= SOH_TRACKER_OPEN && tracker->marks <= SOH_MARK_OPEN_RECORD &&
           tracker->previous_ms == string->previous_ms &&
           tracker->previous_rate_q16 == string->previous_rate_q16;
}

bool soh_course_set(const soh_course_step_t *step, soh_member_t *member, int32_t voltage_mv,
                    int32_t temperature_dc) {
    if ((member->tracker.state < SOH_COASTING && !may_coast(step->string, &member->tracker)) ||
        soh_course_is_stuck(step, member, voltage_mv) ||
        (!soh_within(temperature_dc, SOH_MIN_TEMPERATURE_DC, SOH_MAX_TEMPERATURE_DC) &&
         temperature_dc != SOH_NO_TEMPERATURE)) {
        return false;
    }
    return (member->tracker.state & SOH_TRACKER_OPEN) != 0u
               ? steer_slice(step, member, voltage_mv, temperature_dc)
               : steer_idle(step, member, voltage_mv, temperature_dc);
}

void soh_course_note_peak(soh_member_t *member, int32_t rate_q8) {
    if (member->tracker.state == (SOH_TRACKER_OPEN | SOH_COASTING)) {
        soh_phase_t *phase = &open_slice(member)->phase;
        phase->peak_rate_q8 = (uint16_t)higher(phase->peak_rate_q8, rate_q8);
    }
}
