/* No sum can overflow: a rate is below 2^22, a step moves under 9 rated capacities, and a stretch
 * is below 2^23 ms. */
#include "gauge/stretch.h"

#include "gauge/fixed_math.h"
#include "runtime/target.h"

#define HYSTERESIS_TURNS_PER_RATED 25u
#define LONGEST_FADING_S 1000000

#define PER_MS_Q40(time_ms) ((uint32_t)(1099511627776.0 / (time_ms)))
#define FAST_MS 40000
#define SLOW_MS 300000
#define SLOWEST_MS 2000000
#define GUESS_MS 600000

void soh_scales_init(soh_scales_t *scales, uint32_t rated_mah) {
    const int64_t rated_area = (int64_t)rated_mah * 7200000;
    *scales = (soh_scales_t){
        .rated_mah = rated_mah,
        .rate_per_ma_q32 = soh_quotient((int64_t)SOH_ONE_Q16 * SOH_ONE_Q16, rated_mah),
        .charge_per_area_q58 = soh_quotient((int64_t)SOH_ONE_Q24 * SOH_ONE_Q24 * 1024, rated_area),
        .kept_ms = UINT32_MAX};
}

SOH_INLINE void add_to(soh_wide_t *sum, int64_t amount) {
    soh_set_wide(sum, soh_wide(sum) + (uint64_t)amount);
}

SOH_INLINE int64_t held_for(int32_t value, uint32_t time_ms) {
    return (int64_t)value * (int32_t)time_ms;
}

static uint32_t peek_q24(const soh_wide_t *total_q48) {
    return (SOH_PEEK(total_q48->high) << 8) | (SOH_PEEK(total_q48->low) >> 24);
}

uint32_t soh_current_count_q24(const soh_current_t *current, const soh_scales_t *scales) {
    const soh_wide_t *step = &current->sums.step_area;
    const uint64_t area = ((uint64_t)SOH_PEEK(step->high) << 32) | SOH_PEEK(step->low);
    const int64_t step_q58 = (int64_t)(area * (uint32_t)scales->charge_per_area_q58);
    return (peek_q24(&current->totals_q48[0]) - peek_q24(&current->totals_q48[1])) +
           (uint32_t)(step_q58 >> 34);
}

void soh_stretch_start(soh_current_t *current) {
    uint32_t *words = (uint32_t *)&current->sums;
    SOH_UNROLLED
    for (size_t i = 0u; i < (sizeof current->sums / sizeof *words); i++) {
        SOH_SHARE(words[i], 0u);
    }
    SOH_UNROLLED
    for (uint32_t i = 0u; i < SOH_GAUGE_FADING; i++) {
        SOH_SHARE(current->start_lags_q24[i], current->lags_q24[i]);
    }
    soh_set_wide(&current->start_totals_q48[0], soh_wide(&current->totals_q48[0]));
    soh_set_wide(&current->start_totals_q48[1], soh_wide(&current->totals_q48[1]));
    SOH_SHARE(current->highest_ma, current->last_ma);
    SOH_SHARE(current->lowest_ma, current->last_ma);
}

static int32_t share_kept_q24(uint64_t passed_q24) {
    return soh_decay_q24((passed_q24 < (uint64_t)INT32_MAX) ? (int32_t)passed_q24 : INT32_MAX);
}

SOH_INLINE int32_t approached(int32_t value_q24, int32_t goal_q24, int32_t kept_q24) {
    return goal_q24 + (int32_t)soh_drop_bits((int64_t)(value_q24 - goal_q24) * kept_q24, 24u);
}

SOH_NOINLINE void find_shares_kept(soh_scales_t *scales, uint32_t passed_ms) {
    static const uint32_t PER_MS[SOH_GAUGE_FADING] = {PER_MS_Q40(FAST_MS), PER_MS_Q40(SLOW_MS),
                                                      PER_MS_Q40(SLOWEST_MS), PER_MS_Q40(GUESS_MS)};
    scales->kept_ms = passed_ms;
    for (uint32_t i = 0u; i < SOH_GAUGE_FADING; i++) {
        scales->kept_q24[i] = share_kept_q24((((uint64_t)passed_ms * PER_MS[i]) + 0x8000u) >> 16);
    }
}

SOH_INLINE void follow(soh_current_t *current, soh_scales_t *scales, int32_t rate_q16,
                       uint32_t passed_ms) {
    if (passed_ms != scales->kept_ms) {
        find_shares_kept(scales, passed_ms);
    }
    SOH_UNROLLED
    for (uint32_t i = 0u; i < SOH_GAUGE_FADING; i++) {
        const int32_t goal_q24 = (i < (uint32_t)SOH_GAUGE_LAGS) ? (rate_q16 * 256) : 0;
        SOH_SHARE(current->lags_q24[i],
                  approached(current->lags_q24[i], goal_q24, scales->kept_q24[i]));
    }
}

void soh_current_rest(soh_current_t *current, soh_scales_t *scales, uint32_t rest_s) {
    follow(current, scales, 0, (uint32_t)soh_limit(rest_s, 0, LONGEST_FADING_S) * 1000u);
}

void soh_current_guess_past(soh_current_t *current, const soh_scales_t *scales, bool loaded) {
    const int32_t rate_q16 = soh_rate_q16(scales, current->last_ma);
    const int32_t turned_q24 = (rate_q16 < 0) ? -SOH_ONE_Q24 : SOH_ONE_Q24;
    for (uint32_t i = 0u; i < (uint32_t)SOH_GAUGE_LAGS; i++) {
        SOH_SHARE(current->lags_q24[i], rate_q16 * 256);
    }
    SOH_SHARE(current->lags_q24[SOH_GAUGE_LAGS], SOH_ONE_Q24);
    SOH_SHARE(current->hysteresis_q24, loaded ? turned_q24 : 0);
}

/* A charge as a rate in Q16, times ms. An hour is 28,125 times 2^7 ms. */
static int64_t as_rate_ms(uint64_t charge_q48) {
    return (int64_t)(((charge_q48 >> 8) * 28125u) >> 17);
}

/* The step's area, which is not yet in `sums`, gives its charge exactly, and its mean rate. */
static void take_step(soh_current_t *current, soh_scales_t *scales, int64_t area, uint32_t step_ms,
                      int32_t rate_q16) {
    soh_stretch_sums_t *sums = &current->sums;
    const bool out = area < 0;
    const uint32_t way = out ? (uint32_t)1 : 0u;
    const int64_t passed_area = out ? -area : area;
    const uint64_t passed_q48 =
        ((uint64_t)passed_area * (uint32_t)scales->charge_per_area_q58) >> 10;
    add_to(&sums->passed_area, passed_area);
    add_to(&current->totals_q48[way], (int64_t)passed_q48);

    const int32_t passed_q24 = (int32_t)((passed_q48 + 0x800000u) >> 24);
    const int32_t moved_q24 = out ? -passed_q24 : passed_q24;
    add_to(&sums->counted_sum_q24, held_for(sums->counted_q24 + (moved_q24 / 2), step_ms));
    SOH_SHARE(sums->counted_q24, sums->counted_q24 + moved_q24);

    const int32_t size_q16 = soh_magnitude(rate_q16);
    const int32_t bent_q16 =
        (int32_t)(UINT16_MAX - (UINT32_MAX / ((uint32_t)size_q16 + (uint32_t)SOH_ONE_Q16)));
    add_to(&sums->bent_q16, held_for(out ? -bent_q16 : bent_q16, step_ms));
    add_to(&sums->squares_q16[way],
           held_for((int32_t)soh_drop_bits((int64_t)size_q16 * size_q16, 16u), step_ms));

    const int32_t before_q24 = current->hysteresis_q24;
    const int32_t after_q24 =
        approached(before_q24, out ? -SOH_ONE_Q24 : SOH_ONE_Q24,
                   share_kept_q24(((passed_q48 * HYSTERESIS_TURNS_PER_RATED) + 0x800000u) >> 24));
    SOH_SHARE(current->hysteresis_q24, after_q24);
    add_to(&sums->hysteresis_q25, held_for(before_q24 + after_q24, step_ms));
    follow(current, scales, rate_q16, step_ms);
}

void soh_stretch_end_step(soh_current_t *current, soh_scales_t *scales) {
    soh_stretch_sums_t *sums = &current->sums;
    const uint32_t step_ms = sums->step_ms;
    if (step_ms > 0u) {
        const int64_t area = (int64_t)soh_wide(&sums->step_area);
        const int64_t rate_ms_q17 = (area * scales->rate_per_ma_q32) / SOH_ONE_Q16;
        soh_set_wide(&sums->step_area, 0u);
        SOH_SHARE(sums->step_ms, 0u);
        take_step(current, scales, area, step_ms, soh_quotient(rate_ms_q17, 2 * (int64_t)step_ms));
    }
}

SOH_INLINE void note_extremes(soh_current_t *current, int32_t current_ma, uint32_t since_ms) {
    soh_stretch_sums_t *sums = &current->sums;
    if (current_ma == current->last_ma) {
        if (current_ma == current->highest_ma) {
            SOH_SHARE(sums->at_highest_ms, sums->at_highest_ms + since_ms);
        }
        if (current_ma == current->lowest_ma) {
            SOH_SHARE(sums->at_lowest_ms, sums->at_lowest_ms + since_ms);
        }
    } else if (current_ma > current->highest_ma) {
        SOH_SHARE(current->highest_ma, current_ma);
        SOH_SHARE(sums->at_highest_ms, 0u);
    } else if (current_ma < current->lowest_ma) {
        SOH_SHARE(current->lowest_ma, current_ma);
        SOH_SHARE(sums->at_lowest_ms, 0u);
    } else {
        /* It lies between them. */
    }
}

void soh_stretch_add(soh_current_t *current, soh_scales_t *scales, int32_t current_ma,
                     uint32_t since_ms) {
    soh_stretch_sums_t *sums = &current->sums;
    const int32_t both_ma = current_ma + current->last_ma;
    const int64_t area = held_for(both_ma, since_ms);
    note_extremes(current, current_ma, since_ms);
    SOH_SHARE(current->last_ma, current_ma);
    SOH_SHARE(sums->measured_ms, sums->measured_ms + since_ms);
    if ((sums->step_ms == 0u) && (since_ms >= SOH_GAUGE_STEP_MS)) {
        /* A step by itself needs no division. */
        take_step(current, scales, area, since_ms,
                  (int32_t)soh_drop_bits((int64_t)both_ma * scales->rate_per_ma_q32, 17u));
    } else {
        add_to(&sums->step_area, area);
        SOH_SHARE(sums->step_ms, sums->step_ms + since_ms);
        if (sums->step_ms >= SOH_GAUGE_STEP_MS) {
            soh_stretch_end_step(current, scales);
        }
    }
}

static int32_t mean_of(const soh_wide_t *sum, uint32_t measured_ms) {
    return soh_quotient((int64_t)soh_wide(sum), measured_ms);
}

/* The rate at which the mean unit of charge moved. */
static int32_t weighted_rate_q16(const soh_wide_t *squares_q16, int64_t rate_ms) {
    const int64_t charge = rate_ms / 256;
    return (charge > 0) ? soh_quotient((int64_t)soh_wide(squares_q16) * 256, charge) : 0;
}

static void write_means(const soh_current_t *current, soh_record_t *record) {
    static const int32_t LAGS_MS[SOH_GAUGE_FADING] = {FAST_MS, SLOW_MS, SLOWEST_MS, GUESS_MS};
    static const uint8_t LOADS[SOH_GAUGE_FADING] = {(uint8_t)SOH_LOAD_FAST, (uint8_t)SOH_LOAD_SLOW,
                                                    (uint8_t)SOH_LOAD_SLOWEST,
                                                    (uint8_t)SOH_LOAD_GUESSED};
    const soh_stretch_sums_t *sums = &current->sums;
    const uint32_t measured_ms = sums->measured_ms;
    int32_t *loads_q16 = record->loads_q16;
    int64_t ways[2];
    for (uint32_t way = 0u; way < 2u; way++) {
        ways[way] = as_rate_ms(soh_wide(&current->totals_q48[way]) -
                               soh_wide(&current->start_totals_q48[way]));
    }
    const int64_t net = ways[0] - ways[1];
    loads_q16[SOH_LOAD_RATE] = soh_quotient(net, measured_ms);
    loads_q16[SOH_LOAD_SIZE] = soh_quotient(ways[0] + ways[1], measured_ms);
    loads_q16[SOH_LOAD_BENT] = mean_of(&sums->bent_q16, measured_ms);
    loads_q16[SOH_LOAD_HYSTERESIS] = mean_of(&sums->hysteresis_q25, measured_ms) / 512;
    /* A lag's integral is that of its goal, less its time constant times its own change. */
    for (uint32_t i = 0u; i < SOH_GAUGE_FADING; i++) {
        const int32_t change_q24 = current->lags_q24[i] - current->start_lags_q24[i];
        const int64_t goal = (i < (uint32_t)SOH_GAUGE_LAGS) ? net : 0;
        loads_q16[LOADS[i]] =
            soh_quotient(goal - (((int64_t)change_q24 * LAGS_MS[i]) / 256), measured_ms);
    }
    record->middle_q16 = (int32_t)soh_drop_bits(
        (int64_t)mean_of(&sums->counted_sum_q24, measured_ms) - sums->counted_q24, 8u);
    record->charge_rate_q16 = weighted_rate_q16(&sums->squares_q16[0], ways[0]);
    record->discharge_rate_q16 = -weighted_rate_q16(&sums->squares_q16[1], ways[1]);
}

/* Of a stretch that is one sample. */
static void write_moment(const soh_current_t *current, int32_t rate_q16, soh_record_t *record) {
    int32_t *loads_q16 = record->loads_q16;
    const int32_t size_q16 = soh_magnitude(rate_q16);
    loads_q16[SOH_LOAD_RATE] = rate_q16;
    loads_q16[SOH_LOAD_SIZE] = size_q16;
    loads_q16[SOH_LOAD_BENT] =
        soh_quotient((int64_t)rate_q16 * SOH_ONE_Q16, size_q16 + SOH_ONE_Q16);
    loads_q16[SOH_LOAD_HYSTERESIS] = current->hysteresis_q24 / 256;
    for (uint32_t i = 0u; i < (uint32_t)SOH_GAUGE_LAGS; i++) {
        loads_q16[(uint32_t)SOH_LOAD_FAST + i] = current->lags_q24[i] / 256;
    }
    loads_q16[SOH_LOAD_GUESSED] = current->lags_q24[SOH_GAUGE_LAGS] / 256;
    record->middle_q16 = 0;
    record->charge_rate_q16 = 0;
    record->discharge_rate_q16 = 0;
}

void soh_stretch_describe(const soh_current_t *current, const soh_scales_t *scales,
                          soh_record_t *record) {
    record->measured_ms = current->sums.measured_ms;
    record->highest_q16 = soh_rate_q16(scales, current->highest_ma);
    record->lowest_q16 = soh_rate_q16(scales, current->lowest_ma);
    record->at_highest_ms = current->sums.at_highest_ms;
    record->at_lowest_ms = current->sums.at_lowest_ms;
    if (record->measured_ms > 0u) {
        write_means(current, record);
    } else {
        write_moment(current, soh_rate_q16(scales, current->last_ma), record);
    }
}
