/* Cuts a stream of currents into records, each a short stretch of use described by its means.
 *
 * Every decision rests on time and current alone, so cells in series share one recorder. A rate is
 * current over rated capacity, in C. A charge is a share of the rated capacity. */
#ifndef SOH_GAUGE_RECORDER_H
#define SOH_GAUGE_RECORDER_H

#include "gauge/generated/description.h"

/* The first of each pair is for charging, and the second for discharging. */
typedef struct {
    int64_t charges[2]; /* Q16 of C, times ms. What a record rounds away stays for the next. */
    int64_t squares[2]; /* Q16 of C squared, times ms */
    int64_t counted;    /* the net charge since the record began */
    int64_t passed;     /* and that in either direction */
    int64_t middle;     /* Q16 of a charge, times ms */
    int64_t bent;
    int64_t hysteresis;
    int64_t guessed;
} soh_record_sums_t;

typedef struct {
    soh_record_sums_t sums;
    int64_t step_sum;   /* twice the charge of the samples that are not yet in the sums */
    uint32_t step_ms;   /* and their time */
    uint32_t record_ms; /* the open record's time, with the step's */
    uint32_t start_ms;
    uint32_t unseen_s;
    uint32_t last_ms;
    uint32_t rest_ms;
    uint32_t told_s;
    uint32_t missed_ms;  /* the time of the latest sample without a current */
    uint32_t missing_ms; /* how long such samples have kept coming */
    int32_t last_rate_q16;
    int32_t rate_per_ma_q32;
    int32_t lags_q24[3];
    int32_t start_lags_q24[3];
    int32_t hysteresis_q24;
    int32_t guessed_q24;
    int32_t kept_ms;     /* the latest step's length, which seldom changes */
    int32_t kept_q24[4]; /* the share that each lag, and then the guess, keeps over that time */
    uint8_t break_kind;
    bool running;    /* last_ms and last_rate_q16 hold a sample */
    bool remembered; /* before the first sample: the lags and the hysteresis come from a saved state
                      */
    bool missing;    /* the latest sample had no current */
    bool sensor_dead;
    bool told; /* told_s holds the length of the next gap */
} soh_recorder_t;

/* What each cell is to do with its voltage, in this order. */
typedef struct {
    bool skip;          /* nothing at all: the current is missing */
    bool close_before;  /* the record ended with the sample before */
    bool restart;       /* forget the sums so far */
    uint32_t weight_ms; /* add the time since the sample before */
    bool close_after;   /* the record ends with this sample */
} soh_recorder_order_t;

void soh_recorder_init(soh_recorder_t *recorder, uint32_t rated_mah);

/* Writes *finished if the order says to close. While the last record is still being read, pass
 * NULL: the open one then grows longer, and no charge is lost. */
soh_recorder_order_t soh_recorder_push(soh_recorder_t *recorder, uint32_t time_ms,
                                       int32_t current_ma, soh_record_t *finished);

/* Ends the open record. False if it is empty. */
bool soh_recorder_close(soh_recorder_t *recorder, soh_record_t *finished);

/* The next sample comes this long after the last, whatever the clock says. */
void soh_recorder_slept(soh_recorder_t *recorder, uint32_t asleep_s);

/* Safe while another task pushes. */
void soh_recorder_recent(const volatile soh_recorder_t *recorder, soh_recent_load_t *recent);

/* Once a sample has come, it does nothing. */
void soh_recorder_remember(soh_recorder_t *recorder, const soh_recent_load_t *recent);

#endif
