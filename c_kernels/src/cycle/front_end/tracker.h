/* Finds phases in a raw sample stream and counts their charge. This is all that runs in the control
 * task. It fills one of two records while the background task reads the other. */
#ifndef SOH_TRACKER_H
#define SOH_TRACKER_H

#include "base/shared.h"
#include "cycle/front_end/front_end.h"

#define SOH_TRACKER_IDLE 0u
#define SOH_TRACKER_OPEN 1u
#define SOH_TRACKER_SPENT 2u        /* the phase is over, but its load is still on */
#define SOH_TRACKER_SENSORS_DOWN 3u /* a long run of bad samples has been reported */

/* Released programs reserve a cell's memory by size, so this cannot grow. */
typedef struct {
    uint32_t previous_ms; /* of the last sample whose current was counted */
    int32_t previous_rate_q16;
    uint32_t suspect_ms;      /* the last bad sample, or the one that made a run too long to skip */
    int32_t paused_counts;    /* slice_pack.c borrows the fields up to here */
    uint16_t previous_mv;     /* the last good voltage; 0 before the first */
    uint16_t skipped_samples; /* wraps */
    uint32_t rate_per_ma_q36;
    uint32_t loaded_ms;  /* the last sample under load */
    int32_t flat_counts; /* since the voltage last moved */
    uint16_t count_remainder;
    uint16_t record_bytes;
    uint8_t state;
    uint8_t suspect;          /* a soh_status_t: the fault since the last good sample */
    uint8_t marks;            /* the fields below */
    volatile uint8_t pending; /* the control task sets 1 more than a finished record's index */
} soh_tracker_t;

#define SOH_MARK_OPEN_RECORD 0x01u
#define SOH_MARK_BAD_RUN 0x06u /* bad samples in a row, up to one more than can be skipped */
#define SOH_MARK_BAD_RUN_SHIFT 1u
#define SOH_MARK_OUTAGE 0xF8u /* a soh_status_t that came while a phase waited, still owed */
#define SOH_MARK_OUTAGE_SHIFT 3u

/* The tracker and its two records, which follow it in memory. */
uint32_t soh_tracker_bytes(const soh_settings_t *settings);

static inline soh_phase_t *soh_tracker_record(soh_tracker_t *tracker, unsigned index) {
    return (soh_phase_t *)((uint8_t *)(tracker + 1) + index * tracker->record_bytes);
}

static inline soh_phase_t *soh_tracker_open_record(soh_tracker_t *tracker) {
    return soh_tracker_record(tracker, tracker->marks & SOH_MARK_OPEN_RECORD);
}

static inline void *soh_tracker_end(soh_tracker_t *tracker) {
    return (uint8_t *)(tracker + 1) + 2u * tracker->record_bytes;
}

static inline uint32_t soh_tracker_pending(const soh_tracker_t *tracker) {
    uint8_t pending = 0u;
    SOH_ACQUIRE(pending, tracker->pending);
    return pending;
}

void soh_tracker_init(soh_tracker_t *tracker, const soh_settings_t *settings, uint32_t rated_mah);
void soh_tracker_push(soh_tracker_t *tracker, const soh_settings_t *settings,
                      const soh_sample_t *sample);
void soh_tracker_flush(soh_tracker_t *tracker, const soh_settings_t *settings);

/* The finished phase, or NULL. It belongs to the caller until soh_tracker_release. */
soh_phase_t *soh_tracker_finished(soh_tracker_t *tracker);
void soh_tracker_release(soh_tracker_t *tracker);

#endif
