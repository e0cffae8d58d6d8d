#include "gauge/usage.h"

#include "gauge/fixed_math.h"
#include "runtime/target.h"

#define MS_PER_MINUTE 60000u

static int32_t in_q24(int64_t value_q16) {
    return soh_saturate(value_q16 * 256);
}

/* An offset adds to a size or takes from it, but no size is below that of the net. */
static int32_t size_without(int32_t size, int32_t net, int32_t offset) {
    return soh_limit((int64_t)size - soh_magnitude(offset), soh_magnitude(net), INT32_MAX);
}

/* By whether the current on each side of the gap is further than `rest_q24` from zero. */
static soh_break_t break_given(const soh_record_t *record, int32_t zero_q24, int32_t rest_q24) {
    const int32_t lowest_q24 = zero_q24 - rest_q24;
    const int32_t highest_q24 = zero_q24 + rest_q24;
    const bool before = !soh_within(in_q24(record->before_gap_q16), lowest_q24, highest_q24);
    const bool after = !soh_within(in_q24(record->after_gap_q16), lowest_q24, highest_q24);
    if (before && after) {
        return SOH_BREAK_LOST;
    }
    return (before || after) ? SOH_BREAK_DOUBTFUL : SOH_BREAK_SLEEP;
}

/* To the recorder, an offset looks like a load on both sides of every sleep. */
static soh_break_t break_of(const soh_record_t *record, const soh_kalman_t *kalman,
                            const soh_tuning_t *tuning, int32_t offset_q24) {
    soh_break_t kind = (soh_break_t)record->break_kind;
    if ((kind >= SOH_BREAK_DOUBTFUL) && (kind == break_given(record, 0, tuning->rest_rate_q24))) {
        const int32_t unsure_q24 = soh_kalman_deviation_q24(kalman, SOH_STATE_OFFSET) / 32;
        const soh_break_t own = break_given(record, offset_q24, tuning->rest_rate_q24 + unsure_q24);
        kind = (own < kind) ? own : kind;
    }
    return kind;
}

static void take_time(soh_usage_t *usage, const soh_record_t *record) {
    const int64_t counted_ms = (int64_t)record->measured_ms + (int64_t)record->lead_in_ms;
    const int64_t absent_ms = (record->current_absent != 0u) ? (int64_t)SOH_GAUGE_GAP_MS : 0;
    const int64_t unseen_s = soh_limit(record->unseen_s, 0, SOH_LONGEST_SLEEP_S);
    const int64_t elapsed_ms = counted_ms + absent_ms + (unseen_s * 1000);
    const uint32_t to_next_mark_ms = (MS_PER_MINUTE - 1u) - (record->end_ms % MS_PER_MINUTE);
    usage->hours_q24 = soh_quotient(counted_ms * SOH_ONE_Q24, 3600000);
    usage->days_q20 = soh_quotient(elapsed_ms * 1048576, 86400000);
    usage->minutes =
        (int32_t)soh_whole_quotient((uint64_t)elapsed_ms + to_next_mark_ms, MS_PER_MINUTE);
}

SOH_COLD void soh_usage_of(soh_usage_t *usage, const soh_measurement_t *measurement,
                           const soh_kalman_t *kalman, const soh_tuning_t *tuning) {
    const soh_record_t *record = &measurement->record;
    const int32_t offset_q24 = kalman->means_q24[SOH_STATE_OFFSET] / 64;
    int32_t *loads_q24 = usage->loads_q24;
    for (uint32_t load = 0u; load < (uint32_t)SOH_LOAD_COUNT; load++) {
        const int32_t own_q24 = (load < (uint32_t)SOH_LOAD_HYSTERESIS) ? offset_q24 : 0;
        loads_q24[load] = soh_plus(in_q24(record->loads_q16[load]), -own_q24);
    }
    loads_q24[SOH_LOAD_SIZE] =
        size_without(loads_q24[SOH_LOAD_SIZE], loads_q24[SOH_LOAD_RATE], offset_q24);
    take_time(usage, record);

    const int64_t net_q16 = (int64_t)record->charged_q16 - record->discharged_q16;
    const int32_t by_offset_q24 = soh_times(offset_q24, usage->hours_q24);
    const int32_t gross_q24 =
        size_without(in_q24((int64_t)record->charged_q16 + record->discharged_q16),
                     soh_plus(in_q24(net_q16), -by_offset_q24), by_offset_q24);
    usage->counted_q24 = in_q24(net_q16 - measurement->balanced_q16);
    usage->passed_q24 = soh_limit(
        (int64_t)gross_q24 - soh_times(tuning->noise_rate_q24, usage->hours_q24), 0, INT32_MAX);
    usage->records_q24 = soh_limit((int64_t)usage->passed_q24 * 50, 0, SOH_Q24(4));

    usage->break_kind = break_of(record, kalman, tuning, offset_q24);
    if ((uint32_t)usage->break_kind < record->break_kind) {
        loads_q24[SOH_LOAD_GUESSED] = 0;
    }
}
