/* No sum can overflow: a rate is below 2^22, a step moves under 9 rated capacities, and a stretch
 * is below 2^23 ms. */
#include "gauge/stretch.h"

#include "gauge/fixed_math.h"
#include "runtime/rounding.h"

#define AREA_PER_MAH 144031u /* of a stretch: a hair over 2 % */
#define HYSTERESIS_TURNS_PER_RATED 25u

#define FAST_MS 40000
#define SLOW_MS 300000
#define SLOWEST_MS 2000000
#define GUESS_MS 600000

/* Each of those goes into this a whole number of times, so one exponential gives all four. */
#define COMMON_MS 6000000.0
#define PER_COMMON_MS_Q52 ((uint32_t)(4503599627370496.0 / COMMON_MS))
#define LONGEST_FADING_S 100000

/* In place of an interval: it adds no time, and ends the step however short that is. */
#define END_OF_STEP 0x80000000u

#define SHORT_MS 1000u
#define SMALL_Q32 0x20000000u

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
    return (peek_q24(&current->ways[0].total_q48) - peek_q24(&current->ways[1].total_q48)) +
           (uint32_t)(step_q58 >> 34);
}

void soh_stretch_start(soh_current_t *current, uint32_t rated_mah) {
    uint32_t *words = (uint32_t *)&current->sums;
    SOH_UNROLLED
    for (size_t i = 0u; i < (sizeof current->sums / sizeof *words); i++) {
        SOH_SHARE(words[i], 0u);
    }
    SOH_UNROLLED
    for (uint32_t i = 0u; i < SOH_GAUGE_FADING; i++) {
        SOH_SHARE(current->start_lags_q24[i], current->lags_q24[i]);
    }
    for (uint32_t i = 0u; i < 2u; i++) {
        soh_way_t *way = &current->ways[i];
        soh_set_wide(&way->start_total_q48, soh_wide(&way->total_q48));
        soh_set_wide(&way->squares_q16, 0u);
    }
    soh_set_wide(&current->room_area, ((uint64_t)rated_mah * AREA_PER_MAH) - 1u);
    SOH_SHARE(current->highest_ma, current->last_ma);
    SOH_SHARE(current->lowest_ma, current->last_ma);
}

SOH_INLINE uint32_t times_q32(uint32_t a, uint32_t b) {
    return (uint32_t)(((uint64_t)a * b) >> 32);
}

/* exp(-x), to 2^-22. */
SOH_INLINE uint32_t small_decay_q32(uint32_t x_q32) {
    uint32_t terms_q32 = (UINT32_MAX / 6u) - times_q32(x_q32, UINT32_MAX / 24u);
    terms_q32 = (UINT32_MAX / 2u) - times_q32(x_q32, terms_q32);
    return ~times_q32(x_q32, ~times_q32(x_q32, terms_q32));
}

/* Halves x until it is small, then squares back. */
SOH_NOINLINE uint32_t decay_q32(uint64_t x_q32) {
    uint32_t halvings = 0u;
    while ((x_q32 >> halvings) >= SMALL_Q32) {
        halvings++;
    }
    uint32_t kept_q32 = small_decay_q32((uint32_t)(x_q32 >> halvings));
    for (; halvings > 0u; halvings--) {
        kept_q32 = times_q32(kept_q32, kept_q32);
    }
    return kept_q32;
}

SOH_INLINE int32_t approached(int32_t value_q24, int32_t goal_q24, int32_t kept_q31) {
    return goal_q24 + (2 * soh_add_high_product(0, value_q24 - goal_q24, kept_q31));
}

SOH_NOINLINE void find_shares_kept(soh_scales_t *scales, uint32_t passed_ms) {
    const uint64_t x_q32 = ((uint64_t)passed_ms * PER_COMMON_MS_Q52) >> 20;
    const uint32_t once = (passed_ms <= (uint32_t)SOH_GAUGE_GAP_MS)
                              ? small_decay_q32((uint32_t)x_q32)
                              : decay_q32(x_q32);
    const uint32_t twice = times_q32(once, once);
    const uint32_t thrice = times_q32(twice, once);
    const uint32_t five = times_q32(thrice, twice);
    const uint32_t ten = times_q32(five, five);
    const uint32_t twenty = times_q32(ten, ten);
    const uint32_t thirty = times_q32(twenty, ten);
    const uint32_t sixty = times_q32(thirty, thirty);
    scales->kept_ms = passed_ms;
    scales->kept_q31[0] = (int32_t)(times_q32(times_q32(sixty, sixty), thirty) / 2u);
    scales->kept_q31[1] = (int32_t)(twenty / 2u);
    scales->kept_q31[2] = (int32_t)(thrice / 2u);
    scales->kept_q31[3] = (int32_t)(ten / 2u);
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
                  approached(current->lags_q24[i], goal_q24, scales->kept_q31[i]));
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

/* What a step moved, and how fast. */
typedef struct {
    uint64_t area; /* which gives its charge exactly */
    uint32_t time_ms;
    int32_t size_q16;
    bool out;
} step_t;

/* The step's time has been added to the measured time. */
SOH_INLINE void take_step(soh_current_t *current, soh_scales_t *scales, step_t step) {
    soh_stretch_sums_t *sums = &current->sums;
    const int32_t sign = step.out ? (int32_t)-1 : 1;
    const int32_t size_q16 = step.size_q16;
    const uint32_t step_ms = step.time_ms;
    const uint64_t passed_q58 = step.area * (uint32_t)scales->charge_per_area_q58;
    const int32_t passed_q26 = (int32_t)(passed_q58 >> 32);
    soh_way_t *way = step.out ? &current->ways[1] : &current->ways[0];
    soh_set_wide(&current->room_area, soh_wide(&current->room_area) - step.area);
    add_to(&way->total_q48, (int64_t)(passed_q58 >> 10));
    add_to(&sums->moment_q27, held_for(sign * passed_q26, (2u * sums->measured_ms) - step_ms));

    const int32_t bent_q16 =
        (int32_t)(UINT16_MAX - (UINT32_MAX / ((uint32_t)size_q16 + (uint32_t)SOH_ONE_Q16)));
    add_to(&sums->bent_q16, held_for(sign * bent_q16, step_ms));
    add_to(&way->squares_q16,
           held_for((int32_t)soh_drop_bits((int64_t)size_q16 * size_q16, 16u), step_ms));

    const bool is_small = (uint32_t)passed_q26 < (SMALL_Q32 / (64u * HYSTERESIS_TURNS_PER_RATED));
    const uint32_t kept_q32 =
        SOH_LIKELY(is_small)
            ? small_decay_q32((uint32_t)(passed_q58 >> 26) * HYSTERESIS_TURNS_PER_RATED)
            : decay_q32((uint64_t)passed_q26 * (64u * HYSTERESIS_TURNS_PER_RATED));
    const int32_t before_q24 = current->hysteresis_q24;
    const int32_t after_q24 = approached(before_q24, sign * SOH_ONE_Q24, (int32_t)(kept_q32 / 2u));
    SOH_SHARE(current->hysteresis_q24, after_q24);
    add_to(&sums->hysteresis_q25, held_for(before_q24 + after_q24, step_ms));
    follow(current, scales, sign * size_q16, step_ms);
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
    const uint32_t both_size_ma = (both_ma < 0) ? (0u - (uint32_t)both_ma) : (uint32_t)both_ma;
    step_t step = {.time_ms = since_ms & ~END_OF_STEP, .out = both_ma < 0};
    note_extremes(current, current_ma, step.time_ms);
    SOH_SHARE(current->last_ma, current_ma);
    SOH_SHARE(sums->measured_ms, sums->measured_ms + step.time_ms);
    if ((sums->step_ms == 0u) && (step.time_ms >= SOH_GAUGE_STEP_MS)) {
        /* A sample that is a step by itself needs no division. */
        step.area = (uint64_t)both_size_ma * step.time_ms;
        step.size_q16 =
            (int32_t)((((uint64_t)both_size_ma * (uint32_t)scales->rate_per_ma_q32) + 0x10000u) >>
                      17);
    } else {
        const int64_t area = (int64_t)soh_wide(&sums->step_area) + held_for(both_ma, step.time_ms);
        step.time_ms += sums->step_ms;
        if (((since_ms & END_OF_STEP) | step.time_ms) < SOH_GAUGE_STEP_MS) {
            soh_set_wide(&sums->step_area, (uint64_t)area);
            SOH_SHARE(sums->step_ms, step.time_ms);
            return;
        }
        soh_set_wide(&sums->step_area, 0u);
        SOH_SHARE(sums->step_ms, 0u);
        step.out = area < 0;
        step.area = (uint64_t)(step.out ? -area : area);
        step.size_q16 = soh_quotient(
            (int64_t)((step.area * (uint32_t)scales->rate_per_ma_q32) >> 17), step.time_ms);
    }
    take_step(current, scales, step);
}

void soh_stretch_end_step(soh_current_t *current, soh_scales_t *scales) {
    if (current->sums.step_ms > 0u) {
        soh_stretch_add(current, scales, current->last_ma, END_OF_STEP);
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
        ways[way] = as_rate_ms(soh_wide(&current->ways[way].total_q48) -
                               soh_wide(&current->ways[way].start_total_q48));
    }
    const int64_t net = ways[0] - ways[1];
    loads_q16[SOH_LOAD_RATE] = soh_quotient(net, measured_ms);
    loads_q16[SOH_LOAD_SIZE] = soh_quotient(ways[0] + ways[1], measured_ms);
    loads_q16[SOH_LOAD_BENT] = mean_of(&sums->bent_q16, measured_ms);
    loads_q16[SOH_LOAD_HYSTERESIS] = mean_of(&sums->hysteresis_q25, measured_ms) / 512;
    /* A lag's integral is that of its goal, less its time constant times its own change. Over a
     * moment that would magnify rounding, and the lag is straight. */
    for (uint32_t i = 0u; i < SOH_GAUGE_FADING; i++) {
        const int32_t change_q24 = current->lags_q24[i] - current->start_lags_q24[i];
        const int64_t goal = (i < (uint32_t)SOH_GAUGE_LAGS) ? net : 0;
        loads_q16[LOADS[i]] =
            (measured_ms < SHORT_MS)
                ? ((current->lags_q24[i] - (change_q24 / 2)) / 256)
                : soh_quotient(goal - (((int64_t)change_q24 * LAGS_MS[i]) / 256), measured_ms);
    }
    record->middle_q16 = -soh_quotient((int64_t)soh_wide(&sums->moment_q27) / 2048, measured_ms);
    record->charge_rate_q16 = weighted_rate_q16(&current->ways[0].squares_q16, ways[0]);
    record->discharge_rate_q16 = -weighted_rate_q16(&current->ways[1].squares_q16, ways[1]);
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
