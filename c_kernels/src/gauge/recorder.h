/* Cuts a stream of currents into stretches, and judges each pause in it.
 *
 * A record is a lead-in and then a stretch. The stretch has means, over at most 2 % of the rating
 * or half an hour. Of the lead-in, which is all else since the record before, only the charge, the
 * time and the gaps are known.
 *
 * Every decision rests on whole ms and mA alone, so cells in series share one recorder. */
#ifndef SOH_GAUGE_RECORDER_H
#define SOH_GAUGE_RECORDER_H

#include "gauge/stretch.h"

/* Cyclers log a voltage hold only when its small current changes, which is no gap. */
#define SOH_GAUGE_HOLD_GAP_MS 2400000u

#define SOH_GAUGE_STRETCH_MS 1800000u

/* How the latest sample stands to those before it. */
typedef enum {
    SOH_LAST_NONE = 0,     /* there has been none */
    SOH_LAST_DEAD = 1,     /* the current sensor has failed since */
    SOH_LAST_LONE = 2,     /* it came after a gap */
    SOH_LAST_RECORDED = 3, /* the same, and a record holds it already */
    SOH_LAST_JOINED = 4
} soh_last_sample_t;

/* As the fields of these names in soh_record_t, but in mA. */
typedef struct {
    uint32_t lead_in_ms;
    uint32_t unseen_s;
    uint32_t unseen_q16;
    uint32_t break_kind;
    int32_t before_gap_ma;
    int32_t after_gap_ma;
} soh_lead_in_t;

/* All that a recorder takes through a restart. It is 32-bit words only. */
typedef struct {
    uint32_t stamp; /* see base/shared.h; it also tells the newer of two saved states */
    soh_current_t current;
    soh_lead_in_t lead_in;
    uint32_t last_sample; /* a soh_last_sample_t */
    uint32_t last_ms;
    uint32_t usual_ms;   /* the longest recent interval between samples; 0 while it is unknown */
    uint32_t rest_ms;    /* 1 more than the length of the rest so far; 0 under load */
    uint32_t longest_ms; /* of the open stretch */
    uint32_t missing_ms; /* 1 more than the time for which currents have been missing, or 0 */
} soh_recent_t;

typedef struct {
    soh_recent_t recent;
    soh_scales_t scales;
    int32_t rest_ma; /* more than this is a load */
    int32_t most_ma;
    uint32_t told_s;    /* 1 more than the length of the next gap, or 0 */
    uint32_t missed_ms; /* the time of the latest sample without a current */
    bool running;       /* a current has come since the start */
} soh_recorder_t;

/* What lies between the latest sample and the next. */
typedef struct {
    uint32_t joined_ms;  /* the time to count, unless it is a gap */
    uint32_t gap_s;      /* the length of that */
    uint32_t unseen_q16; /* how much charge may have moved besides what is counted */
    uint8_t kind;        /* a soh_break_t */
    bool is_gap;
} soh_pause_t;

void soh_recent_init(soh_recent_t *recent, uint32_t rated_mah);
void soh_recorder_init(soh_recorder_t *recorder, uint32_t rated_mah);

static inline bool soh_recorder_is_loaded(const soh_recorder_t *recorder, int32_t current_ma) {
    return soh_magnitude(current_ma) > recorder->rest_ma;
}

static inline bool soh_recorder_is_current(const soh_recorder_t *recorder, int32_t current_ma) {
    return soh_within(current_ma, -recorder->most_ma, recorder->most_ma);
}

/* The net charge up to the latest sample, which wraps. Safe while another task pushes. */
static inline uint32_t soh_recorder_count_q24(const soh_recorder_t *recorder) {
    return soh_current_count_q24(&recorder->recent.current, &recorder->scales);
}

/* The next sample comes this long after the last, whatever the clock says. */
void soh_recorder_slept(soh_recorder_t *recorder, uint32_t asleep_s);

/* For a sample without a current. True while such samples have lasted too long to bridge. */
bool soh_recorder_miss(soh_recorder_t *recorder, uint32_t time_ms);

/* Starts the wait for the next report of a dead sensor, which loses the state of charge. */
void soh_recorder_report_dead(soh_recorder_t *recorder);

/* `steady` is whether the voltage is as it was. It matters only after a restart of unknown length.
 */
void soh_recorder_judge(const soh_recorder_t *recorder, uint32_t time_ms, int32_t current_ma,
                        bool steady, soh_pause_t *pause);

/* Notes any break in the lead-in. Across a gap, it also starts a stretch at this sample. */
void soh_recorder_cross(soh_recorder_t *recorder, uint32_t time_ms, int32_t current_ma,
                        const soh_pause_t *pause);

void soh_lead_in_join(soh_lead_in_t *lead_in, const soh_lead_in_t *later);

/* The rest is the path of nearly every sample, so it is inline. */

#define SOH_GAUGE_REST_MS 10000u
#define SOH_GAUGE_PROMPT_MS 10000u /* no shorter interval is ever doubted */
#define SOH_GAUGE_LATE_INTERVALS 8u
#define SOH_GAUGE_FORGETTING 4u /* ms by which the usual interval shrinks in each ms */

/* True if this sample may simply be joined to the one before, if that was. */
static inline bool soh_recorder_is_routine(const soh_recorder_t *recorder, int32_t current_ma,
                                           uint32_t since_ms) {
    const soh_recent_t *recent = &recorder->recent;
    const uint32_t size_ma = (current_ma < 0) ? (0u - (uint32_t)current_ma) : (uint32_t)current_ma;
    const bool prompt = (since_ms <= SOH_GAUGE_PROMPT_MS) ||
                        ((since_ms <= (SOH_GAUGE_LATE_INTERVALS * recent->usual_ms)) &&
                         (since_ms <= (uint32_t)SOH_GAUGE_GAP_MS));
    return prompt &&
           ((size_ma <= (uint32_t)recorder->rest_ma) ||
            ((size_ma <= (uint32_t)recorder->most_ma) && (recent->rest_ms <= SOH_GAUGE_REST_MS)));
}

/* If so, the stretch ends with the sample before. */
static inline bool soh_recorder_ends_rest(const soh_recorder_t *recorder, int32_t current_ma) {
    return (recorder->recent.rest_ms > SOH_GAUGE_REST_MS) &&
           soh_recorder_is_loaded(recorder, current_ma);
}

static inline void soh_recorder_join(soh_recorder_t *recorder, uint32_t time_ms, int32_t current_ma,
                                     uint32_t since_ms) {
    soh_recent_t *recent = &recorder->recent;
    if (soh_recorder_is_loaded(recorder, current_ma)) {
        SOH_SHARE(recent->rest_ms, 0u);
    } else if (recent->rest_ms <= SOH_GAUGE_REST_MS) {
        SOH_SHARE(recent->rest_ms, (recent->rest_ms > 0u) ? (recent->rest_ms + since_ms) : 1u);
    } else {
        /* It is a rest already. */
    }
    const int32_t faded_ms = (int32_t)recent->usual_ms - (int32_t)(SOH_GAUGE_FORGETTING * since_ms);
    SOH_SHARE(recent->usual_ms, (faded_ms > (int32_t)since_ms) ? (uint32_t)faded_ms : since_ms);
    SOH_SHARE(recent->last_ms, time_ms);
    soh_stretch_add(&recent->current, &recorder->scales, current_ma, since_ms);
}

static inline bool soh_recorder_is_full(const soh_recorder_t *recorder) {
    const soh_current_t *current = &recorder->recent.current;
    return ((current->room_area.high > (uint32_t)INT32_MAX) ||
            (current->sums.measured_ms >= recorder->recent.longest_ms)) &&
           (current->sums.step_ms == 0u);
}

#endif
