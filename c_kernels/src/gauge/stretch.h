/* Follows the current: counts its charge, and sums what a record says of a stretch of it.
 *
 * A rate is current over rated capacity, in C. A charge is a share of the rated capacity. In each
 * pair, the first is for charging and the second for discharging. */
#ifndef SOH_GAUGE_STRETCH_H
#define SOH_GAUGE_STRETCH_H

#include "base/fixed_point.h"
#include "base/shared.h"
#include "gauge/generated/description.h"

/* Faster samples are averaged into steps of this length first, which keeps most pushes short. */
#define SOH_GAUGE_STEP_MS 2000u
#define SOH_GAUGE_MOST_RATE 50

/* The lags, and after them how far they are still a guess. */
#define SOH_GAUGE_FADING 4u

/* 64 bits that another task may read, and that need no more than a word's alignment. */
typedef struct {
    uint32_t low;
    uint32_t high;
} soh_wide_t;

static inline uint64_t soh_wide(const soh_wide_t *wide) {
    return ((uint64_t)wide->high << 32) | wide->low;
}

static inline void soh_set_wide(soh_wide_t *wide, uint64_t value) {
    SOH_SHARE(wide->low, (uint32_t)value);
    SOH_SHARE(wide->high, (uint32_t)(value >> 32));
}

/* An area is the sum of two currents in mA, times the ms between them: twice a charge, exactly. */
typedef struct {
    uint32_t rated_mah;
    int32_t rate_per_ma_q32;
    int32_t charge_per_area_q58;
    uint32_t kept_ms;                   /* the latest step's length, which seldom changes */
    int32_t kept_q31[SOH_GAUGE_FADING]; /* the share that each lag keeps over that time */
} soh_scales_t;

typedef struct {
    uint32_t measured_ms; /* with the step's */
    uint32_t step_ms;
    soh_wide_t step_area;
    uint32_t at_highest_ms;
    uint32_t at_lowest_ms;
    soh_wide_t moment_q27; /* each step's charge, times the ms into the stretch at which it moved */
    soh_wide_t bent_q16;   /* this and the next are times ms */
    soh_wide_t hysteresis_q25;
} soh_stretch_sums_t;

/* Charging or discharging. */
typedef struct {
    soh_wide_t total_q48; /* it wraps */
    soh_wide_t start_total_q48;
    soh_wide_t squares_q16; /* of the stretch's rates, times ms */
} soh_way_t;

typedef struct {
    soh_way_t ways[2];
    int32_t lags_q24[SOH_GAUGE_FADING];
    int32_t hysteresis_q24;
    int32_t last_ma;

    /* The open stretch. */
    int32_t start_lags_q24[SOH_GAUGE_FADING];
    int32_t highest_ma;
    int32_t lowest_ma;
    soh_wide_t room_area; /* for whole steps in either direction; negative once it is full */
    soh_stretch_sums_t sums;
} soh_current_t;

void soh_scales_init(soh_scales_t *scales, uint32_t rated_mah);

static inline int32_t soh_rate_q16(const soh_scales_t *scales, int32_t current_ma) {
    return (int32_t)soh_drop_bits((int64_t)current_ma * scales->rate_per_ma_q32, 16u);
}

/* The net charge up to the latest sample, which wraps. Safe while another task pushes. */
uint32_t soh_current_count_q24(const soh_current_t *current, const soh_scales_t *scales);

/* Starts a stretch at the latest sample. The step must have ended. */
void soh_stretch_start(soh_current_t *current, uint32_t rated_mah);

/* Joins the latest sample to this one by a straight line. */
void soh_stretch_add(soh_current_t *current, soh_scales_t *scales, int32_t current_ma,
                     uint32_t since_ms);
void soh_stretch_end_step(soh_current_t *current, soh_scales_t *scales);

/* Fills in the measured time, the means and the extremes. The step must have ended. */
void soh_stretch_describe(const soh_current_t *current, const soh_scales_t *scales,
                          soh_record_t *record);

/* Lets the lags fade, as if no current flowed. */
void soh_current_rest(soh_current_t *current, soh_scales_t *scales, uint32_t rest_s);

/* Takes the latest current to have flowed for long. */
void soh_current_guess_past(soh_current_t *current, const soh_scales_t *scales, bool loaded);

#endif
