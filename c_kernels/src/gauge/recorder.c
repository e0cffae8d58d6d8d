/* No sum can overflow: a rate is below 2^22, a step below 2^22 ms, and a record below 2^25 ms. */
#include "gauge/recorder.h"

#include "base/fixed_point.h"
#include "gauge/fixed_math.h"

#define MS_PER_HOUR 3600000
#define MAX_RATE_Q16 (50 * SOH_ONE_Q16)
#define REST_RATE_Q16 1966 /* 0.03C */

#define STEP_MS 2000u /* faster samples are averaged first, which keeps most pushes short */
#define RECORD_MS 1800000u
#define RECORD_CHARGE ((int64_t)1311 * MS_PER_HOUR) /* 2 % */
#define LONGEST_RECORD_MS 28800000u
#define REST_MS 10000u
#define PRESUMED_SLEEP_S 43200u

/* Cyclers log a voltage hold only when its small current changes, which is no gap. */
#define HOLD_GAP_MS 2400000u
#define HOLD_LOW_Q16 1311
#define HOLD_HIGH_Q16 19661

#define HYSTERESIS_TURNS_PER_RATED 25

/* Last is how fast a guess fades. */
static const int32_t LAGS_MS[SOH_GAUGE_LAGS + 1] = {40000, 300000, 2000000, 600000};

void soh_recorder_init(soh_recorder_t *recorder, uint32_t rated_mah) {
    *recorder = (soh_recorder_t){.kept_ms = -1};
    recorder->rate_per_ma_q32 = soh_quotient((int64_t)SOH_ONE_Q16 * SOH_ONE_Q16, rated_mah);
}

static int32_t share_kept_q24(int64_t passed_q24, int32_t constant) {
    return soh_decay_q24(soh_quotient(passed_q24, constant));
}

static void approach(int32_t *value_q24, int32_t goal_q24, int32_t kept_q24) {
    const int32_t left_q24 = *value_q24 - goal_q24;
    *value_q24 = goal_q24 + (int32_t)soh_drop_bits((int64_t)left_q24 * kept_q24, 24u);
}

static void follow_current(soh_recorder_t *recorder, int32_t rate_q16, int32_t passed_ms) {
    if (passed_ms != recorder->kept_ms) {
        recorder->kept_ms = passed_ms;
        for (uint32_t i = 0u; i <= (uint32_t)SOH_GAUGE_LAGS; i++) {
            recorder->kept_q24[i] = share_kept_q24((int64_t)passed_ms * SOH_ONE_Q24, LAGS_MS[i]);
        }
    }
    for (uint32_t i = 0u; i < (uint32_t)SOH_GAUGE_LAGS; i++) {
        approach(&recorder->lags_q24[i], rate_q16 * 256, recorder->kept_q24[i]);
    }
    approach(&recorder->guessed_q24, 0, recorder->kept_q24[SOH_GAUGE_LAGS]);
}

static int64_t held_for(int32_t value, int32_t time_ms) {
    return (int64_t)value * time_ms;
}

static void end_step(soh_recorder_t *recorder) {
    soh_record_sums_t *sums = &recorder->sums;
    const int32_t step_ms = (int32_t)recorder->step_ms;
    const int32_t rate_q16 = soh_quotient(recorder->step_sum, 2 * (int64_t)step_ms);
    const int32_t size_q16 = soh_magnitude(rate_q16);
    const int64_t passed = held_for(size_q16, step_ms);
    const int64_t moved = held_for(rate_q16, step_ms);
    const uint32_t direction = (rate_q16 < 0) ? (uint32_t)1 : 0u;
    const int32_t hysteresis_before_q24 = recorder->hysteresis_q24;
    const int32_t guessed_before_q24 = recorder->guessed_q24;

    follow_current(recorder, rate_q16, step_ms);
    approach(
        &recorder->hysteresis_q24, (rate_q16 < 0) ? -SOH_ONE_Q24 : SOH_ONE_Q24,
        share_kept_q24((passed / 256) * SOH_ONE_Q16, MS_PER_HOUR / HYSTERESIS_TURNS_PER_RATED));

    sums->charges[direction] += passed;
    sums->squares[direction] +=
        held_for((int32_t)soh_drop_bits((int64_t)size_q16 * size_q16, 16u), step_ms);
    sums->middle += held_for(soh_quotient(sums->counted + (moved / 2), MS_PER_HOUR), step_ms);
    sums->counted += moved;
    sums->passed += passed;
    sums->bent +=
        held_for(soh_quotient((int64_t)rate_q16 * SOH_ONE_Q16, size_q16 + SOH_ONE_Q16), step_ms);
    sums->hysteresis += held_for((hysteresis_before_q24 + recorder->hysteresis_q24) / 512, step_ms);
    sums->guessed += held_for((guessed_before_q24 + recorder->guessed_q24) / 512, step_ms);
    recorder->step_sum = 0;
    recorder->step_ms = 0u;
}

/* Keeps the charges, which the next record hands over. */
static void restart_means(soh_recorder_t *recorder) {
    soh_record_sums_t *sums = &recorder->sums;
    *sums = (soh_record_sums_t){.charges = {sums->charges[0], sums->charges[1]}};
    for (uint32_t i = 0u; i < (uint32_t)SOH_GAUGE_LAGS; i++) {
        recorder->start_lags_q24[i] = recorder->lags_q24[i];
    }
    recorder->record_ms = 0u;
    recorder->start_ms = recorder->last_ms;
}

static int32_t take_charge_q16(int64_t *charge) {
    const int32_t whole_q16 = soh_quotient(*charge, MS_PER_HOUR);
    *charge -= (int64_t)whole_q16 * MS_PER_HOUR;
    return whole_q16;
}

static int32_t weighted_rate_q16(const soh_record_sums_t *sums, uint32_t direction) {
    const int64_t charge = sums->charges[direction] / 256;
    return (charge > 0) ? soh_quotient(sums->squares[direction] * 256, charge) : 0;
}

static void write_means(const soh_recorder_t *recorder, soh_record_t *record) {
    const soh_record_sums_t *sums = &recorder->sums;
    const int64_t record_ms = (int64_t)recorder->record_ms;
    int32_t *loads_q16 = record->loads_q16;
    loads_q16[SOH_LOAD_RATE] = soh_quotient(sums->counted, record_ms);
    loads_q16[SOH_LOAD_BENT] = soh_quotient(sums->bent, record_ms);
    loads_q16[SOH_LOAD_HYSTERESIS] = soh_quotient(sums->hysteresis, record_ms);
    loads_q16[SOH_LOAD_SIZE] = soh_quotient(sums->passed, record_ms);
    loads_q16[SOH_LOAD_GUESSED] = soh_quotient(sums->guessed, record_ms);
    /* A lag's integral is the rate's, less its time constant times its own change. */
    for (uint32_t i = 0u; i < (uint32_t)SOH_GAUGE_LAGS; i++) {
        const int64_t change_q24 = (int64_t)recorder->lags_q24[i] - recorder->start_lags_q24[i];
        loads_q16[(uint32_t)SOH_LOAD_FAST + i] =
            soh_quotient(sums->counted - ((change_q24 * LAGS_MS[i]) / 256), record_ms);
    }
    record->middle_q16 =
        soh_quotient(sums->middle, record_ms) - soh_quotient(sums->counted, MS_PER_HOUR);
    record->charge_rate_q16 = weighted_rate_q16(sums, 0u);
    record->discharge_rate_q16 = -weighted_rate_q16(sums, 1u);
}

static void hand_over_record(soh_recorder_t *recorder, soh_record_t *finished) {
    *finished = (soh_record_t){.start_ms = recorder->start_ms,
                               .end_ms = recorder->last_ms,
                               .measured_ms = recorder->record_ms,
                               .unseen_s = recorder->unseen_s,
                               .break_kind = recorder->break_kind};
    if (recorder->record_ms > 0u) {
        write_means(recorder, finished);
    }
    finished->charged_q16 = take_charge_q16(&recorder->sums.charges[0]);
    finished->discharged_q16 = take_charge_q16(&recorder->sums.charges[1]);
    recorder->unseen_s = 0u;
    recorder->break_kind = (uint8_t)SOH_BREAK_NONE;
    restart_means(recorder);
}

bool soh_recorder_close(soh_recorder_t *recorder, soh_record_t *finished) {
    if (recorder->step_ms > 0u) {
        end_step(recorder);
    }
    const bool closes = (finished != NULL) && (recorder->record_ms > 0u);
    if (closes) {
        hand_over_record(recorder, finished);
    }
    return closes;
}

static void note_break(soh_recorder_t *recorder, soh_break_t kind) {
    if ((uint8_t)kind > recorder->break_kind) {
        recorder->break_kind = (uint8_t)kind;
    }
}

void soh_recorder_slept(soh_recorder_t *recorder, uint32_t asleep_s) {
    recorder->told_s = asleep_s;
    recorder->told = true;
}

void soh_recorder_recent(const volatile soh_recorder_t *recorder, soh_recent_load_t *recent) {
    for (uint32_t i = 0u; i < (uint32_t)SOH_GAUGE_LAGS; i++) {
        recent->lags_q24[i] = recorder->lags_q24[i];
    }
    recent->hysteresis_q24 = recorder->hysteresis_q24;
    for (uint32_t way = 0u; way < 2u; way++) {
        /* A push may come between the two words of a sum, so it is read until it holds still. */
        int64_t charge = recorder->sums.charges[way];
        int64_t again = recorder->sums.charges[way];
        while (again != charge) {
            charge = again;
            again = recorder->sums.charges[way];
        }
        recent->open_charges_q16[way] = soh_quotient(charge, MS_PER_HOUR);
    }
}

void soh_recorder_remember(soh_recorder_t *recorder, const soh_recent_load_t *recent) {
    if (!recorder->running) {
        for (uint32_t i = 0u; i < (uint32_t)SOH_GAUGE_LAGS; i++) {
            recorder->lags_q24[i] = recent->lags_q24[i];
        }
        recorder->hysteresis_q24 = recent->hysteresis_q24;
        for (uint32_t way = 0u; way < 2u; way++) {
            const int32_t charge_q16 = soh_limit(recent->open_charges_q16[way], 0, SOH_ONE_Q24);
            recorder->sums.charges[way] = (int64_t)charge_q16 * MS_PER_HOUR;
        }
        recorder->remembered = true;
    }
}

static bool is_loaded(int32_t rate_q16) {
    return soh_magnitude(rate_q16) > REST_RATE_Q16;
}

static bool is_gap(const soh_recorder_t *recorder, uint32_t since_ms, int32_t rate_q16) {
    const bool holding = soh_within(rate_q16, HOLD_LOW_Q16, HOLD_HIGH_Q16) &&
                         soh_within(recorder->last_rate_q16, HOLD_LOW_Q16, HOLD_HIGH_Q16);
    return !recorder->running || recorder->sensor_dead || recorder->told ||
           (since_ms > (holding ? HOLD_GAP_MS : (uint32_t)SOH_GAUGE_GAP_MS));
}

/* Takes the present current to have flowed for long. */
static void guess_lags(soh_recorder_t *recorder, int32_t rate_q16) {
    for (uint32_t i = 0u; i < (uint32_t)SOH_GAUGE_LAGS; i++) {
        recorder->lags_q24[i] = rate_q16 * 256;
    }
    recorder->hysteresis_q24 = 0;
    if (is_loaded(rate_q16)) {
        recorder->hysteresis_q24 = (rate_q16 < 0) ? -SOH_ONE_Q24 : SOH_ONE_Q24;
    }
    recorder->guessed_q24 = SOH_ONE_Q24;
}

static void pass_unseen(soh_recorder_t *recorder, uint32_t unseen_s) {
    const uint32_t room_s = UINT32_MAX - recorder->unseen_s;
    recorder->unseen_s += (unseen_s < room_s) ? unseen_s : room_s;
    follow_current(recorder, 0, soh_limit(unseen_s, 0, 1000000) * 1000);
}

static void cross_gap(soh_recorder_t *recorder, uint32_t since_ms, int32_t rate_q16) {
    const bool before = is_loaded(recorder->last_rate_q16);
    const bool after = is_loaded(rate_q16);
    const bool first = !recorder->running && !recorder->remembered;
    /* A restart or a clock that steps back gives no length. If the cell wakes at rest it has
     * probably slept, and if under load it has probably just been reset. */
    uint32_t gap_s = (after || first) ? (uint32_t)0 : PRESUMED_SLEEP_S;
    if (recorder->told) {
        gap_s = recorder->told_s;
    } else if (recorder->running && (since_ms <= (uint32_t)INT32_MAX)) {
        gap_s = (since_ms + 500u) / 1000u;
    } else {
        /* The guess stands. */
    }
    pass_unseen(recorder, gap_s);
    if (first || recorder->sensor_dead || (recorder->break_kind == (uint8_t)SOH_BREAK_LOST) ||
        (before && after && (gap_s >= ((uint32_t)SOH_GAUGE_GAP_MS / 1000u)))) {
        note_break(recorder, SOH_BREAK_LOST);
        guess_lags(recorder, rate_q16);
    } else if (before || after) {
        note_break(recorder, recorder->running ? SOH_BREAK_DOUBTFUL : SOH_BREAK_RESET);
    } else {
        note_break(recorder, SOH_BREAK_SLEEP);
    }
    recorder->running = true;
    recorder->sensor_dead = false;
    recorder->told = false;
    recorder->rest_ms = 0u;
}

/* A few missing currents are bridged. Each gap's length of them gives an empty record, which
 * reports the fault. */
static soh_recorder_order_t miss_current(soh_recorder_t *recorder, uint32_t time_ms,
                                         soh_record_t *finished) {
    soh_recorder_order_t order = {.skip = true};
    const uint32_t since_ms = time_ms - recorder->missed_ms;
    if (!recorder->missing) {
        recorder->missing_ms = 0u;
    } else if ((since_ms <= (uint32_t)SOH_GAUGE_GAP_MS) && (recorder->missing_ms < RECORD_MS)) {
        recorder->missing_ms += since_ms;
    } else {
        /* Time asleep says nothing of the sensor. */
    }
    recorder->missing = true;
    recorder->missed_ms = time_ms;
    if ((recorder->missing_ms > (uint32_t)SOH_GAUGE_GAP_MS) && (finished != NULL)) {
        recorder->sensor_dead = true;
        if (!soh_recorder_close(recorder, finished)) {
            *finished = (soh_record_t){
                .start_ms = time_ms, .end_ms = time_ms, .break_kind = (uint32_t)SOH_BREAK_LOST};
            recorder->missing_ms = 0u;
        }
        order.close_before = true;
    }
    return order;
}

soh_recorder_order_t soh_recorder_push(soh_recorder_t *recorder, uint32_t time_ms,
                                       int32_t current_ma, soh_record_t *finished) {
    const int32_t rate_q16 = soh_limit(
        soh_drop_bits((int64_t)current_ma * recorder->rate_per_ma_q32, 16u), -INT32_MAX, INT32_MAX);
    if ((current_ma == SOH_NO_CURRENT) || (soh_magnitude(rate_q16) > MAX_RATE_Q16)) {
        return miss_current(recorder, time_ms, finished);
    }
    soh_recorder_order_t order = {0};
    recorder->missing = false;
    const uint32_t since_ms = time_ms - recorder->last_ms;
    const bool loaded = is_loaded(rate_q16);
    const bool gap = is_gap(recorder, since_ms, rate_q16);
    const bool overdue = recorder->record_ms > LONGEST_RECORD_MS;
    if (gap || overdue || (loaded && (recorder->rest_ms >= REST_MS))) {
        order.close_before = soh_recorder_close(recorder, finished);
    }
    recorder->last_ms = time_ms;
    if (gap) {
        cross_gap(recorder, since_ms, rate_q16);
    }
    if (gap || (overdue && !order.close_before)) {
        restart_means(recorder);
        order.restart = true;
    }
    if (!gap) {
        order.weight_ms = since_ms;
        recorder->step_sum += ((int64_t)rate_q16 + recorder->last_rate_q16) * (int64_t)since_ms;
        recorder->step_ms += since_ms;
        recorder->record_ms += since_ms;
        const bool resting = !loaded && !is_loaded(recorder->last_rate_q16);
        recorder->rest_ms =
            resting ? (uint32_t)soh_limit(recorder->rest_ms + since_ms, 0, REST_MS) : 0u;
    }
    recorder->last_rate_q16 = rate_q16;
    if (recorder->step_ms >= STEP_MS) {
        end_step(recorder);
        const bool full =
            (recorder->sums.passed >= RECORD_CHARGE) || (recorder->record_ms >= RECORD_MS);
        order.close_after = full && !order.close_before && soh_recorder_close(recorder, finished);
    }
    return order;
}
