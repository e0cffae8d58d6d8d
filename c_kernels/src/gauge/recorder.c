#include "gauge/recorder.h"

#include "gauge/fixed_math.h"
#include "runtime/target.h"

/* An interval under load that is longer than both of these is a nap: nothing is counted over it.
 * Cyclers and vehicles' loggers go from one rate to another 60 times slower. */
#define NAP_INTERVALS 64u
#define SHORTEST_NAP_MS 65000u

#define PRESUMED_SLEEP_S 43200u
#define TOLD_ROUNDING_MS 1000u
#define SLOW_INTERVAL_MS 30000u

/* The first stretch after a gap is short, so that charge that moved unseen is soon found. It has
 * three samples, which spreads the work of waking. */
#define FIRST_STRETCH_MS 10000u

/* Between wake-ups of one sample each, this rate may flow though neither sample shows it. */
#define UNSEEN_RATE_Q16 655

SOH_COLD void soh_recent_init(soh_recent_t *recent, uint32_t rated_mah) {
    /* The totals start at half of a record's unit, so that dropping their low words rounds. */
    const soh_wide_t half = {.low = 0x80000000u, .high = 0u};
    *recent = (soh_recent_t){.last_ms = UINT32_MAX, .longest_ms = SOH_GAUGE_STRETCH_MS};
    recent->current.ways[0].total_q48 = half;
    recent->current.ways[1].total_q48 = half;
    soh_stretch_start(&recent->current, rated_mah);
}

SOH_COLD void soh_recorder_init(soh_recorder_t *recorder, uint32_t rated_mah) {
    *recorder = (soh_recorder_t){.rest_ma = (int32_t)((3u * rated_mah) / 100u),
                                 .most_ma = SOH_GAUGE_MOST_RATE * (int32_t)rated_mah};
    soh_recent_init(&recorder->recent, rated_mah);
    soh_scales_init(&recorder->scales, rated_mah);
}

static uint32_t sum_of(uint32_t a, uint32_t b) {
    return (a < (UINT32_MAX - b)) ? (a + b) : UINT32_MAX;
}

void soh_lead_in_join(soh_lead_in_t *lead_in, const soh_lead_in_t *later) {
    SOH_SHARE(lead_in->lead_in_ms, sum_of(lead_in->lead_in_ms, later->lead_in_ms));
    SOH_SHARE(lead_in->unseen_s, sum_of(lead_in->unseen_s, later->unseen_s));
    SOH_SHARE(lead_in->unseen_q16, sum_of(lead_in->unseen_q16, later->unseen_q16));
    if ((later->break_kind >= lead_in->break_kind) &&
        (later->break_kind != (uint32_t)SOH_BREAK_NONE)) {
        SOH_SHARE(lead_in->break_kind, later->break_kind);
        SOH_SHARE(lead_in->before_gap_ma, later->before_gap_ma);
        SOH_SHARE(lead_in->after_gap_ma, later->after_gap_ma);
    }
}

void soh_recorder_slept(soh_recorder_t *recorder, uint32_t asleep_s) {
    SOH_SHARE(recorder->told_s, sum_of(asleep_s, 1u));
}

SOH_COLD bool soh_recorder_miss(soh_recorder_t *recorder, uint32_t time_ms) {
    soh_recent_t *recent = &recorder->recent;
    const uint32_t since_ms = time_ms - recorder->missed_ms;
    if (recent->missing_ms == 0u) {
        SOH_SHARE(recent->missing_ms, 1u);
    } else if (since_ms <= (uint32_t)SOH_GAUGE_GAP_MS) {
        SOH_SHARE(recent->missing_ms, sum_of(recent->missing_ms, since_ms));
    } else {
        /* Time asleep says nothing of the sensor. */
    }
    recorder->missed_ms = time_ms;
    return (recent->missing_ms - 1u) > (uint32_t)SOH_GAUGE_GAP_MS;
}

void soh_recorder_report_dead(soh_recorder_t *recorder) {
    const soh_lead_in_t lost = {.break_kind = (uint32_t)SOH_BREAK_LOST};
    soh_lead_in_join(&recorder->recent.lead_in, &lost);
    SOH_SHARE(recorder->recent.missing_ms, 1u);
}

/* From 0.02C to 0.3C of charging. */
static bool may_be_hold(const soh_recorder_t *recorder, int32_t current_ma) {
    const int32_t rated_mah = (int32_t)recorder->scales.rated_mah;
    return soh_within(current_ma, (rated_mah + 49) / 50, (3 * rated_mah) / 10);
}

static bool is_lone(const soh_recent_t *recent) {
    return (recent->last_sample == (uint32_t)SOH_LAST_LONE) ||
           (recent->last_sample == (uint32_t)SOH_LAST_RECORDED);
}

/* Of the two on each side of a pause. */
static int32_t larger_rate_q16(const soh_recorder_t *recorder, int32_t current_ma) {
    const int32_t before_ma = soh_magnitude(recorder->recent.current.last_ma);
    return soh_rate_q16(&recorder->scales,
                        soh_limit(soh_magnitude(current_ma), before_ma, INT32_MAX));
}

static uint32_t charge_over_q16(int32_t rate_q16, uint64_t time_ms) {
    const int64_t limited_ms = soh_limit((int64_t)time_ms, 0, INT32_MAX);
    return (uint32_t)soh_limit(soh_quotient(rate_q16 * limited_ms, 3600000), 0, SOH_ONE_Q16);
}

static void judge_gap(const soh_recorder_t *recorder, int32_t current_ma, uint32_t gap_s,
                      soh_pause_t *pause) {
    const soh_recent_t *recent = &recorder->recent;
    const bool before = soh_recorder_is_loaded(recorder, recent->current.last_ma);
    const bool after = soh_recorder_is_loaded(recorder, current_ma);
    const bool is_long = gap_s >= ((uint32_t)SOH_GAUGE_GAP_MS / 1000u);
    const int32_t rate_q16 = larger_rate_q16(recorder, current_ma);
    *pause = (soh_pause_t){.gap_s = gap_s, .kind = (uint8_t)SOH_BREAK_SLEEP, .is_gap = true};
    if ((recent->last_sample < (uint32_t)SOH_LAST_LONE) || (before && after && is_long)) {
        pause->kind = (uint8_t)SOH_BREAK_LOST;
        return;
    }
    if (before || after) {
        pause->kind = (uint8_t)SOH_BREAK_DOUBTFUL;
    }
    /* A long gap after a spell of samples is a device that was switched off. */
    if (is_lone(recent)) {
        pause->unseen_q16 = charge_over_q16(soh_limit(rate_q16, UNSEEN_RATE_Q16, INT32_MAX),
                                            (uint64_t)gap_s * 1000u);
    } else if (!is_long) {
        pause->unseen_q16 = charge_over_q16(rate_q16, (uint64_t)gap_s * 1000u);
    } else {
        /* Its kind says all that is known. */
    }
}

static void judge_by_clock(const soh_recorder_t *recorder, uint32_t since_ms, int32_t current_ma,
                           soh_pause_t *pause) {
    const soh_recent_t *recent = &recorder->recent;
    const int32_t last_ma = recent->current.last_ma;
    const bool holding = may_be_hold(recorder, current_ma) && may_be_hold(recorder, last_ma);
    const bool loaded =
        soh_recorder_is_loaded(recorder, current_ma) || soh_recorder_is_loaded(recorder, last_ma);
    const bool late = (recent->usual_ms > 0u) && (since_ms > SOH_GAUGE_PROMPT_MS) &&
                      (since_ms > (SOH_GAUGE_LATE_INTERVALS * recent->usual_ms));
    const bool nap = late && loaded && (since_ms > SHORTEST_NAP_MS) &&
                     (since_ms > (NAP_INTERVALS * recent->usual_ms));
    if (nap || (recent->last_sample < (uint32_t)SOH_LAST_LONE) ||
        (since_ms > (holding ? SOH_GAUGE_HOLD_GAP_MS : (uint32_t)SOH_GAUGE_GAP_MS))) {
        judge_gap(recorder, current_ma, (since_ms + 500u) / 1000u, pause);
    } else {
        pause->joined_ms = since_ms;
        if (late) {
            pause->unseen_q16 =
                charge_over_q16(larger_rate_q16(recorder, current_ma), since_ms / 2u);
        }
    }
}

/* After a restart, most clocks start again. So may one that is read at a single sample a start. */
static bool clock_ran_on(const soh_recorder_t *recorder, uint32_t time_ms) {
    const soh_recent_t *recent = &recorder->recent;
    const uint32_t since_ms = time_ms - recent->last_ms;
    return (since_ms <= (uint32_t)INT32_MAX) &&
           (recorder->running || ((time_ms >= recent->last_ms) &&
                                  (!is_lone(recent) || (since_ms > SOH_GAUGE_PROMPT_MS))));
}

/* A restart that takes about as long as an interval between samples is joined like one. */
static bool is_brief_restart(const soh_recorder_t *recorder, uint64_t pause_ms) {
    const soh_recent_t *recent = &recorder->recent;
    return !recorder->running && (recent->last_sample == (uint32_t)SOH_LAST_JOINED) &&
           (recent->usual_ms > 0u) && (pause_ms <= (uint32_t)SOH_GAUGE_GAP_MS) &&
           (pause_ms <= ((2u * recent->usual_ms) + TOLD_ROUNDING_MS));
}

/* For a restart that took no time to speak of. Slow logs add a sample just after each step of the
 * current, so there a step suggests that none passed at all. */
static uint32_t guessed_pause_ms(const soh_recorder_t *recorder, int32_t current_ma) {
    const soh_recent_t *recent = &recorder->recent;
    const bool stepped = soh_recorder_is_loaded(recorder, current_ma - recent->current.last_ma);
    return (stepped && (recent->usual_ms > SLOW_INTERVAL_MS)) ? 0u : recent->usual_ms;
}

static void judge_told(const soh_recorder_t *recorder, uint32_t time_ms, int32_t current_ma,
                       soh_pause_t *pause) {
    const uint32_t told_s = (recorder->told_s < UINT32_MAX) ? (recorder->told_s - 1u) : UINT32_MAX;
    const uint32_t since_ms = time_ms - recorder->recent.last_ms;
    uint64_t pause_ms = (uint64_t)told_s * 1000u;
    if (clock_ran_on(recorder, time_ms) && (since_ms <= (pause_ms + TOLD_ROUNDING_MS)) &&
        (pause_ms <= (since_ms + TOLD_ROUNDING_MS))) {
        pause_ms = since_ms;
    } else if (told_s == 0u) {
        pause_ms = guessed_pause_ms(recorder, current_ma);
    } else {
        /* Whole seconds are all that is known. */
    }
    if (is_brief_restart(recorder, pause_ms)) {
        pause->joined_ms = (uint32_t)pause_ms;
    } else {
        judge_gap(recorder, current_ma, told_s, pause);
    }
}

/* A restart or a clock that steps back gives no length. A cell that wakes under load has probably
 * just been reset. One that wakes at rest has probably slept, unless it had only run for minutes
 * and its voltage has not moved. */
static void judge_unknown(const soh_recorder_t *recorder, uint32_t time_ms, int32_t current_ma,
                          bool steady, soh_pause_t *pause) {
    const soh_recent_t *recent = &recorder->recent;
    const bool loaded = soh_recorder_is_loaded(recorder, current_ma);
    const bool ran_briefly = (recent->last_ms - time_ms) < SOH_GAUGE_STRETCH_MS;
    if ((loaded || (ran_briefly && steady)) && is_brief_restart(recorder, recent->usual_ms)) {
        pause->joined_ms = guessed_pause_ms(recorder, current_ma);
        pause->kind = (uint8_t)(loaded ? SOH_BREAK_RESET : SOH_BREAK_SLEEP);
        pause->unseen_q16 =
            charge_over_q16(larger_rate_q16(recorder, current_ma), recent->usual_ms);
    } else if ((recent->last_sample != (uint32_t)SOH_LAST_NONE) && (!loaded || is_lone(recent))) {
        judge_gap(recorder, current_ma, PRESUMED_SLEEP_S, pause);
    } else {
        judge_gap(recorder, current_ma, 0u, pause);
        if (!recorder->running && (pause->kind == (uint8_t)SOH_BREAK_DOUBTFUL)) {
            pause->kind = (uint8_t)SOH_BREAK_RESET;
        }
    }
}

SOH_COLD void soh_recorder_judge(const soh_recorder_t *recorder, uint32_t time_ms,
                                 int32_t current_ma, bool steady, soh_pause_t *pause) {
    *pause = (soh_pause_t){0};
    if (recorder->told_s != 0u) {
        judge_told(recorder, time_ms, current_ma, pause);
    } else if (clock_ran_on(recorder, time_ms) &&
               (recorder->recent.last_sample != (uint32_t)SOH_LAST_NONE)) {
        judge_by_clock(recorder, time_ms - recorder->recent.last_ms, current_ma, pause);
    } else {
        judge_unknown(recorder, time_ms, current_ma, steady, pause);
    }
}

SOH_COLD void soh_recorder_cross(soh_recorder_t *recorder, uint32_t time_ms, int32_t current_ma,
                                 const soh_pause_t *pause) {
    soh_recent_t *recent = &recorder->recent;
    soh_current_t *current = &recent->current;
    const soh_lead_in_t crossed = {.unseen_s = pause->gap_s,
                                   .unseen_q16 = pause->unseen_q16,
                                   .break_kind = pause->kind,
                                   .before_gap_ma = current->last_ma,
                                   .after_gap_ma = current_ma};
    soh_lead_in_join(&recent->lead_in, &crossed);
    SOH_SHARE(recorder->running, true);
    SOH_SHARE(recorder->told_s, 0u);
    SOH_SHARE(recent->missing_ms, 0u);
    if (pause->is_gap) {
        const bool loaded = soh_recorder_is_loaded(recorder, current_ma);
        /* After two gaps in a row, samples may simply have become rarer. */
        if (is_lone(recent)) {
            SOH_SHARE(recent->usual_ms, 0u);
        }
        SOH_SHARE(recent->last_sample, (uint32_t)SOH_LAST_LONE);
        SOH_SHARE(recent->last_ms, time_ms);
        SOH_SHARE(recent->rest_ms, loaded ? (uint32_t)0 : 1u);
        SOH_SHARE(current->last_ma, current_ma);
        if (pause->kind == (uint8_t)SOH_BREAK_LOST) {
            soh_current_guess_past(current, &recorder->scales, loaded);
        } else {
            soh_current_rest(current, &recorder->scales, pause->gap_s);
        }
        soh_stretch_start(current, recorder->scales.rated_mah);
    } else if (pause->joined_ms > 0u) {
        if (recent->last_sample == (uint32_t)SOH_LAST_LONE) {
            SOH_SHARE(recent->longest_ms,
                      (uint32_t)soh_limit((int64_t)pause->joined_ms + 1, (int32_t)FIRST_STRETCH_MS,
                                          (int32_t)SOH_GAUGE_STRETCH_MS));
        }
        SOH_SHARE(recent->last_sample, (uint32_t)SOH_LAST_JOINED);
    } else {
        /* A repeated sample changes nothing. */
    }
}
