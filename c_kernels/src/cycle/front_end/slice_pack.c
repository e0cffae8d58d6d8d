#include "cycle/front_end/slice_pack.h"

#include "cycle/front_end/course.h"
#include "cycle/front_end/sensors.h"

void soh_slice_wake_pack(const soh_cell_t *cells, size_t cell_count) {
    const soh_settings_t *settings = soh_settings_of(cells->model);
    const int32_t high_mv = settings->voltage_edges_mv[settings->voltage_bins];
    soh_string_t *string = (soh_string_t *)cells->shared;
    for (size_t i = 0; i < cell_count; i++) {
        soh_course_wake((soh_member_t *)cells[i].memory, string, high_mv);
    }
    string->lowest_rate_q16 = INT32_MIN;
    string->highest_rate_q16 = INT32_MAX;
}

SOH_NOINLINE void go_the_long_way(const soh_course_step_t *step, soh_member_t *member,
                                  size_t index) {
    const soh_sample_t own = soh_sample_of_cell(step->sample, index);
    soh_course_wake(member, step->string, step->high_mv);
    soh_tracker_push(&member->tracker, step->settings, &own);
}

SOH_INLINE void note_voltage(const soh_course_step_t *step, soh_member_t *member,
                             int32_t voltage_mv) {
    const uint32_t last_mv = member->tracker.previous_mv;
    int32_t flat_counts = 0;
    if ((uint32_t)voltage_mv == last_mv && voltage_mv < step->tapering_mv) {
        const uint32_t carried_q15 = (step->before.fraction_q15 + member->tracker.count_remainder) &
                                     member->course.carry_mask;
        const uint32_t counts =
            step->passed.counts + ((carried_q15 + step->passed.fraction_q15) >> 15);
        flat_counts = member->tracker.flat_counts + (int32_t)counts;
    }
    member->tracker.flat_counts = flat_counts;
    member->tracker.previous_mv = (uint16_t)voltage_mv;
    member->course.earlier_mv = (member->course.earlier_mv << 16) | last_mv;
}

/* False if the sample must go the long way. */
SOH_INLINE bool coast(const soh_course_step_t *step, soh_member_t *member, int32_t voltage_mv,
                      int32_t temperature_dc) {
    bool on_course = false;
    if (SOH_LIKELY(member->tracker.state >= SOH_COASTING &&
                   soh_course_holds_temperature(member, temperature_dc))) {
        on_course = SOH_LIKELY(soh_course_holds_voltage(member, voltage_mv))
                        ? !soh_course_is_stuck(step, member, voltage_mv)
                        : soh_course_cross_edge(step, member, voltage_mv);
    }
    if (!SOH_LIKELY(on_course) && !soh_course_set(step, member, voltage_mv, temperature_dc)) {
        return false;
    }
    note_voltage(step, member, voltage_mv);
    return true;
}

/* Cells from `first` up to `end`, which carry the string's current. */
SOH_INLINE void push_run(const soh_course_step_t *step, const soh_cell_t *cells, size_t first,
                         size_t end, bool with_temperatures) {
    const uint32_t member_bytes = cells->model->member_bytes;
    const uint16_t *read_mv = &step->sample->voltages_mv[first];
    const uint16_t *end_mv = &step->sample->voltages_mv[end];
    const int16_t *read_dc = with_temperatures ? &step->sample->temperatures_dc[first] : NULL;
    soh_member_t *member = (soh_member_t *)cells[first].memory;
    while (read_mv != end_mv) {
        const int32_t temperature_dc = with_temperatures ? *read_dc++ : SOH_NO_TEMPERATURE;
        if (!coast(step, member, *read_mv++, temperature_dc)) {
            const ptrdiff_t taken = read_mv - step->sample->voltages_mv;
            go_the_long_way(step, member, (size_t)taken - 1u);
        }
        void *next = (uint8_t *)member + member_bytes;
        member = (soh_member_t *)next;
    }
}

/* This loop is most of a pack's push, so it is compiled once for each case. */
SOH_NOINLINE void push_alike(const soh_course_step_t *step, const soh_cell_t *cells, size_t first,
                             size_t end) {
    if (step->sample->temperatures_dc != NULL && step->settings->reads_temperature != 0) {
        push_run(step, cells, first, end, true);
    } else {
        push_run(step, cells, first, end, false);
    }
}

/* False if the current or the settings are beyond the short cut. */
static bool plan_step(soh_course_step_t *step, const soh_cell_t *first,
                      const soh_pack_sample_t *sample) {
    const soh_settings_t *settings = soh_settings_of(first->model);
    const soh_tracker_t *tracker = (const soh_tracker_t *)first->memory;
    soh_string_t *string = (soh_string_t *)first->shared;
    step->settings = settings;
    step->sample = sample;
    step->string = string;
    step->low_mv = settings->voltage_edges_mv[0];
    step->high_mv = settings->voltage_edges_mv[settings->voltage_bins];
    if (!soh_sensors_rate(settings, tracker->rate_per_ma_q36, sample->current_ma,
                          &step->rate_q16) ||
        !soh_within(settings->min_voltage_mv, 1, step->low_mv) ||
        !soh_within(settings->max_voltage_mv, step->high_mv, UINT16_MAX)) {
        return false;
    }
    const int32_t rate_q16 = step->rate_q16;
    const uint32_t interval_ms = sample->time_ms - string->previous_ms;
    const int32_t earlier_q16 = settings->hold_current != 0 ? rate_q16 : string->previous_rate_q16;
    const int32_t twice_mean_q16 = rate_q16 + (earlier_q16 > 0 ? earlier_q16 : 0);
    step->unbroken = interval_ms <= (uint32_t)settings->gap_ms;
    const uint64_t fine = step->unbroken && rate_q16 > settings->rest_rate_q16
                              ? (uint64_t)(uint32_t)twice_mean_q16 * interval_ms
                              : 0u;
    step->before = string->meter;
    step->passed.counts = (uint32_t)(fine >> 15);
    step->passed.fraction_q15 = (uint32_t)fine & SOH_FRACTION_MASK;
    const uint32_t fractions_q15 = string->meter.fraction_q15 + step->passed.fraction_q15;
    step->after.counts = string->meter.counts + step->passed.counts + (fractions_q15 >> 15);
    step->after.fraction_q15 = fractions_q15 & SOH_FRACTION_MASK;
    step->stuck_counts = settings->stuck_counts;
    step->tapering_mv = rate_q16 < string->previous_rate_q16 ? settings->end_mv : INT32_MAX;
    return fine >> 15 < SOH_LAP_COUNTS;
}

static void end_string_step(const soh_course_step_t *step, const soh_cell_t *cells,
                            size_t cell_count) {
    soh_string_t *string = step->string;
    string->previous_ms = step->sample->time_ms;
    string->previous_rate_q16 = step->rate_q16;
    string->earlier_meter = step->before;
    string->meter = step->after;
    if (step->rate_q16 / 256 > string->peak_rate_q8) {
        string->peak_rate_q8 = step->rate_q16 / 256;
        for (size_t i = 0; i < cell_count; i++) {
            soh_course_note_peak((soh_member_t *)cells[i].memory, string->peak_rate_q8);
        }
    }
}

void soh_slice_push_pack(const soh_cell_t *cells, size_t cell_count,
                         const soh_pack_sample_t *sample) {
    const soh_string_t *string = (const soh_string_t *)cells->shared;
    soh_course_step_t step;
    const bool planned = plan_step(&step, cells, sample);
    if (!planned || !step.unbroken ||
        (step.after.counts ^ string->meter.counts) >= SOH_LAP_COUNTS ||
        !soh_within(step.rate_q16, string->lowest_rate_q16, string->highest_rate_q16)) {
        soh_slice_wake_pack(cells, cell_count);
    }
    const int16_t *balancing_ma = sample->balancing_ma;
    size_t index = 0;
    while (index < cell_count) {
        size_t end = planned && balancing_ma == NULL ? cell_count : index;
        while (planned && end < cell_count && balancing_ma[end] == 0) {
            end++;
        }
        if (end > index) {
            push_alike(&step, cells, index, end);
        }
        if (end < cell_count) {
            go_the_long_way(&step, (soh_member_t *)cells[end].memory, end);
        }
        index = end + 1u;
    }
    if (planned) {
        end_string_step(&step, cells, cell_count);
    }
}
