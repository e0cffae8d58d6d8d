/* All in 32 bits, for the control task: a charge is below 2^15, and a rate below 2^22. */
#include "gauge/reading.h"

#if SOH_WITH_READING

#include "gauge/publisher.h"
#include "runtime/target.h"

#define S_PER_Q14_AT_Q16 14400 /* the seconds that one step of charge lasts at one step of rate */

/* What the control task knows of this moment. */
typedef struct {
    uint32_t count_q14;
    uint32_t shown_count_q14;
    uint32_t rated_mah;
    int32_t balanced_q14; /* drawn by the cell's balancer since the snapshot */
    int32_t voltage_mv;
    int32_t rate_q16;
    int32_t fast_q16; /* the lags */
    int32_t slow_q16;
} soh_moment_t;

static uint32_t rated(int32_t share_q14, uint32_t rated_mah) {
    return (uint32_t)(((uint64_t)(uint32_t)share_q14 * rated_mah) >> 14);
}

static int32_t greater(int32_t a, int32_t b) {
    return (a > b) ? a : b;
}

static int32_t lesser(int32_t a, int32_t b) {
    return (a < b) ? a : b;
}

/* The recent mean, unless the load has since gone far from it. */
static uint32_t time_to_empty_s(int32_t usable_q14, int32_t mean_q16, const soh_moment_t *now) {
    const int32_t least_q16 = -greater(now->fast_q16, now->slow_q16);
    const int32_t most_q16 = -lesser(now->rate_q16, lesser(now->fast_q16, now->slow_q16));
    const int32_t load_q16 =
        soh_clamp(mean_q16, least_q16 - (least_q16 >> 2), most_q16 + (most_q16 >> 1));
    const int32_t time_s = (usable_q14 * S_PER_Q14_AT_Q16) / greater(load_q16, SOH_DISCHARGING_Q16);
    return (load_q16 >= SOH_DISCHARGING_Q16) ? (uint32_t)time_s : SOH_NO_TIME;
}

/* How much longer a charge takes while its rate decays to the end's, than at the first rate. */
static int32_t taper_stretch_q8(int32_t rate_q16, int32_t end_q16) {
    /* x ln x / (x - 1), where x is 1, 2, 4 and so on. */
    static const uint16_t STRETCHES_Q8[9] = {256, 355, 473, 608, 757, 916, 1082, 1252, 1425};
    int32_t ratio_q8 = soh_clamp((rate_q16 * 256) / end_q16, 256, 65535);
    uint32_t doublings = 0u;
    while (ratio_q8 >= 512) {
        ratio_q8 >>= 1;
        doublings++;
    }
    const int32_t lower_q8 = (int32_t)STRETCHES_Q8[doublings];
    const int32_t upper_q8 = (int32_t)STRETCHES_Q8[doublings + 1u];
    return lower_q8 + (((upper_q8 - lower_q8) * (ratio_q8 - 256)) >> 8);
}

/* The present rate holds until only the taper's charge is left. Once the voltage is held, the rate
 * says better than the count how much that is. */
static uint32_t time_to_full_s(int32_t room_q14, const soh_snapshot_t *snapshot,
                               const soh_ends_t *ends, const soh_moment_t *now) {
    const int32_t rate_q16 = greater(now->rate_q16, now->fast_q16);
    const int32_t end_q16 = (int32_t)ends->taper_rate_q14 * 4;
    const int32_t above_q12 = soh_clamp((rate_q16 - end_q16) >> 4, 0, INT16_MAX);
    const int32_t taper_q14 = lesser((above_q12 * (int32_t)snapshot->taper_s) / 900, INT16_MAX);
    const bool held = now->voltage_mv > ((int32_t)ends->full_mv - SOH_NEARLY_FULL_MV);
    const int32_t stretched_q14 = (held ? 0 : greater(room_q14 - taper_q14, 0)) +
                                  ((taper_q14 * taper_stretch_q8(rate_q16, end_q16)) >> 8);
    return ((uint32_t)stretched_q14 * (uint32_t)S_PER_Q14_AT_Q16) / (uint32_t)rate_q16;
}

/* The rate whose drop is the headroom. Each pass comes closer, from 1C. */
static uint32_t limit_ma(int32_t headroom_mv_q11, const soh_snapshot_t *snapshot,
                         uint32_t rated_mah) {
    const uint32_t headroom = (uint32_t)greater(headroom_mv_q11, 0);
    const uint32_t bent = (uint32_t)snapshot->bent_mv_q3 * 256u;
    uint32_t rate_q8 = 256u;
    SOH_UNROLLED
    for (uint32_t pass = 0u; pass < (uint32_t)SOH_LIMIT_PASSES; pass++) {
        rate_q8 = headroom / (snapshot->held_mv_q3 + (bent / (256u + rate_q8)));
    }
    return rated(SOH_LIMIT_SHARE_Q6 * lesser((int32_t)rate_q8, SOH_MOST_LIMIT_Q8), rated_mah);
}

/* They start from the measured voltage, so an error of SOC hardly reaches them. */
static void fill_limits(soh_reading_t *reading, const soh_snapshot_t *snapshot,
                        const soh_ends_t *ends, const soh_moment_t *now) {
    const int32_t rate_q8 = now->rate_q16 >> 8;
    const int32_t bent_q8 = (rate_q8 * 256) / (256 + soh_magnitude(rate_q8));
    const int32_t unloaded_mv_q11 = (now->voltage_mv * 2048) -
                                    ((int32_t)snapshot->instant_mv_q3 * rate_q8) -
                                    ((int32_t)snapshot->bent_mv_q3 * bent_q8) -
                                    ((int32_t)snapshot->lagging_mv_q3 * (now->fast_q16 >> 8));
    reading->discharge_limit_ma =
        limit_ma(unloaded_mv_q11 - ((int32_t)ends->empty_mv * 2048), snapshot, now->rated_mah);
    reading->charge_limit_ma =
        limit_ma(((int32_t)ends->full_mv * 2048) - unloaded_mv_q11, snapshot, now->rated_mah);
}

static void fill(soh_reading_t *reading, const soh_snapshot_t *snapshot, const soh_ends_t *ends,
                 const soh_moment_t *now) {
    const int32_t capacity_q14 = (int32_t)snapshot->capacity_q14;
    const int32_t moved_q14 =
        soh_counted_q14(snapshot->count_q14, now->count_q14) - now->balanced_q14;
    const int32_t held_q14 = soh_clamp(snapshot->held_q14 + moved_q14, 0, capacity_q14);
    const int32_t soc_cpct = ((held_q14 * SOH_FULL_CPCT) + (capacity_q14 >> 1)) / capacity_q14;
    const int32_t margin_cpct = (int32_t)snapshot->margin_cpct;
    reading->soc_cpct = (uint16_t)soc_cpct;
    reading->soc_low_cpct = (uint16_t)greater(soc_cpct - margin_cpct, 0);
    reading->soc_high_cpct = (uint16_t)lesser(soc_cpct + margin_cpct, SOH_FULL_CPCT);
    reading->shown_cpct = (uint16_t)soh_snapshot_shown_cpct(snapshot, now->shown_count_q14);

    const int32_t cutoff_q14 = (int32_t)snapshot->cutoff_q14;
    const int32_t full_q14 = soh_snapshot_full_q14(snapshot, ends);
    const int32_t usable_q14 = greater(held_q14 - cutoff_q14, 0);
    reading->usable_mah = rated(usable_q14, now->rated_mah);
    reading->usable_mwh = rated((usable_q14 * (int32_t)snapshot->mean_mv) / 1000, now->rated_mah);
    reading->full_mah = rated(greater(full_q14 - cutoff_q14, 0), now->rated_mah);

    if (lesser(now->rate_q16, now->fast_q16) > SOH_CHARGING_Q16) {
        reading->to_empty_s = SOH_NO_TIME;
        reading->to_full_s = time_to_full_s(full_q14 - held_q14, snapshot, ends, now);
    } else {
        reading->to_empty_s = time_to_empty_s(usable_q14, snapshot->load_q16, now);
        reading->to_full_s = SOH_NO_TIME;
    }
    fill_limits(reading, snapshot, ends, now);
}

/* It goes round again only if the background task has meanwhile begun or ended a snapshot. */
static void take_snapshot(const soh_reading_shared_t *shared, const soh_reading_cell_t *own,
                          soh_snapshot_words_t *taken) {
    uint32_t stamp;
    do {
        stamp = soh_acquire(&shared->stamp);
        const uint32_t *words = own->published.words;
        if (((stamp & 1u) != 0u) && (soh_acquire(&shared->spare_of) == soh_reading_name(own))) {
            words = shared->spare.words;
        }
        *taken = (soh_snapshot_words_t){
            .words = {SOH_PEEK(words[0]), SOH_PEEK(words[1]), SOH_PEEK(words[2]),
                      SOH_PEEK(words[3]), SOH_PEEK(words[4]), SOH_PEEK(words[5]),
                      SOH_PEEK(words[6]), SOH_PEEK(words[7]), SOH_PEEK(words[8])}};
        SOH_BARRIER();
    } while (SOH_PEEK(shared->stamp) != stamp);
}

bool soh_reading_take(const soh_cell_t *cell, soh_reading_t *reading, soh_snapshot_words_t *taken) {
    const soh_gauge_shared_t *shared = soh_gauge_shared(cell);
    const soh_gauge_cell_t *own = (const soh_gauge_cell_t *)cell->memory;
    if ((own->sums.last_mv == 0u) || (shared->reading.started == 0u)) {
        return false;
    }
    take_snapshot(&shared->reading, &own->reading, taken);
    const soh_ends_words_t ends = {.words = {SOH_PEEK(shared->reading.ends.words[0]),
                                             SOH_PEEK(shared->reading.ends.words[1]),
                                             SOH_PEEK(shared->reading.ends.words[2])}};
    if (taken->snapshot.own_margin_cpct == 0u) {
        (void)soh_publisher_complete(cell, &taken->snapshot, &ends.ends);
    }
    const soh_recorder_t *recorder = &shared->recorder;
    const soh_current_t *current = &recorder->recent.current;
    const soh_moment_t now = {
        .count_q14 = (current->ways[0].total_q48.high - current->ways[1].total_q48.high) >> 2,
        .shown_count_q14 = shared->reading.shown_count_q16 >> 2,
        .rated_mah = recorder->scales.rated_mah,
        .balanced_q14 = own->sums.balancing_q28 >> 14,
        .voltage_mv = (int32_t)own->sums.last_mv,
        .rate_q16 = soh_rate_q16(&recorder->scales, current->last_ma),
        .fast_q16 = current->lags_q24[0] >> 8,
        .slow_q16 = current->lags_q24[1] >> 8};
    fill(reading, &taken->snapshot, &ends.ends, &now);
    return true;
}

#endif
