/* A front end turns one phase into indicators. The tracker finds the phase and counts its charge;
 * the front end says which samples belong to it, and keeps what else it needs of them. */
#ifndef SOH_FRONT_END_H
#define SOH_FRONT_END_H

#include "cycle/settings.h"

/* Sums of charge saturate at 18 times the rating, so that adding two cannot overflow. */
#define SOH_MAX_COUNTS (1 << 28)

/* Indicators are in thousandths of a percent of the rating, tenths of a millivolt and tenths of a
 * second, so that a given number is a change of similar weight in each. */
#define SOH_COUNTS_PER_MPCT (SOH_COUNTS_PER_RATED / 100000)

/* What is known of every phase. It starts the phase's record; the front end's own part follows. */
typedef struct {
    uint32_t start_ms; /* of the first and last sample under load */
    uint32_t end_ms;
    int32_t counts;
    uint16_t last_mv;
    uint16_t peak_rate_q8;
    int16_t min_temperature_dc;
    int16_t max_temperature_dc;
    uint8_t status; /* a soh_status_t: the first fault */
    uint8_t lacks_temperature;
    uint8_t reached_end; /* nothing that the front end needs is still to come */
    uint8_t reserved;
} soh_phase_t;

#define SOH_PHASE_LAYOUT "3I4H4B"

/* A sample that passed the sensor checks. */
typedef struct {
    uint32_t time_ms;
    int32_t rate_q16; /* positive in the direction that the model reads */
    uint16_t voltage_mv;
    int16_t temperature_dc;
} soh_checked_t;

/* How a phase begins. */
typedef struct {
    const soh_checked_t *first;
    const soh_checked_t *before; /* the sample before it, or NULL if there was none */
    bool after_gap;
    soh_status_t suspect; /* a fault since that sample, which may hide the true start */
} soh_opening_t;

typedef enum {
    SOH_SAMPLE_INSIDE, /* under load, and part of the phase */
    SOH_SAMPLE_PAUSE,  /* not part of it, but the phase may go on */
    SOH_SAMPLE_OUTSIDE /* ends the phase */
} soh_membership_t;

typedef struct {
    bool (*settings_valid)(const soh_settings_t *settings);
    uint32_t (*record_bytes)(const soh_settings_t *settings);
    uint32_t (*indicator_count)(const soh_settings_t *settings);
    uint32_t work_bytes;
    uint32_t shared_bytes; /* by the cells of a pack */
    bool joins_phases;     /* it can add a charge's indicators to those of the discharge after it */
    uint32_t (*known_answer)(void *work); /* its part of the self-test, or NULL */

    /* The control task's side. `phase` is NULL while none is open. Without `membership`, every
     * sample under load is inside a phase, and any other is a pause. */
    soh_membership_t (*membership)(const soh_settings_t *settings, const soh_phase_t *phase,
                                   const soh_checked_t *reading);
    /* Sets up the front end's part of the record. Returns the charge to count for the interval
     * that led to the first sample, given what the tracker made of it. */
    int32_t (*open)(const soh_settings_t *settings, soh_phase_t *phase,
                    const soh_opening_t *opening, int32_t counts);
    /* Takes a sample and the charge since phase->last_mv. Returns false to end the phase here. */
    bool (*add)(const soh_settings_t *settings, soh_phase_t *phase, const soh_checked_t *reading,
                int32_t counts);

    /* The background task's side: judges a finished phase and, if it is usable, describes it. */
    soh_status_t (*describe)(const soh_settings_t *settings, soh_phase_t *phase, void *work,
                             int32_t *indicators, int32_t *grid_features_q8,
                             const soh_observer_t *observer);
} soh_front_end_t;

extern const soh_front_end_t soh_whole_phase_front_end;
extern const soh_front_end_t soh_slice_front_end;
extern const soh_front_end_t soh_landmarks_front_end;

/* By kind. The loader refuses a kind that has none. */
#define SOH_FRONT_END_SLOTS 5
extern const soh_front_end_t *const soh_front_ends[SOH_FRONT_END_SLOTS];

static inline const soh_front_end_t *soh_front_end(const soh_settings_t *settings) {
    return soh_front_ends[settings->front_end];
}

/* True if the voltage has come as far as the level, in the direction that the phases move it. */
static inline bool soh_reached(const soh_settings_t *settings, int32_t voltage_mv,
                               int32_t level_mv) {
    return settings->direction * (voltage_mv - level_mv) >= 0;
}

static inline void soh_phase_fault(soh_phase_t *phase, soh_status_t status) {
    if (phase->status == (uint8_t)SOH_STATUS_OK) {
        phase->status = (uint8_t)status;
    }
}

static inline void soh_phase_note_extremes(soh_phase_t *phase, uint32_t rate_q8,
                                           int32_t temperature_dc) {
    if (rate_q8 > phase->peak_rate_q8) {
        phase->peak_rate_q8 = (uint16_t)rate_q8;
    }
    if (temperature_dc == SOH_NO_TEMPERATURE) {
        phase->lacks_temperature = 1u;
        return;
    }
    if (temperature_dc < phase->min_temperature_dc) {
        phase->min_temperature_dc = (int16_t)temperature_dc;
    }
    if (temperature_dc > phase->max_temperature_dc) {
        phase->max_temperature_dc = (int16_t)temperature_dc;
    }
}

/* Divides by 2^15 and carries the rest over, so that sums of tiny steps lose nothing. */
static inline int64_t soh_carry_q15(int64_t fine, uint16_t *remainder) {
    fine += (int64_t)*remainder;
    *remainder = (uint16_t)((uint64_t)fine & 0x7FFFu);
    return fine >> 15;
}

#endif
