#include "gauge/cell_sums.h"

#include "gauge/fixed_math.h"

#define HOTTEST_CELL_DC 1000
#define AWAITED 1u /* the lowest bit of temperature_and_age */
#define ONE_AGE 2u
#define AGE_MS 240000u /* eight of these make a temperature stale */

/* A voltage may move so far between two samples, and further for each C that the current does. */
#define STEADY_MV 20
#define MV_PER_RATE 250u

#define USUAL_LOWEST_MV 1024u
#define USUAL_SPAN_MV 4096u

#define FEWEST_TICKS 8u

void soh_cell_sums_init(soh_cell_sums_t *sums) {
    *sums = (soh_cell_sums_t){.blind_ticks = SOH_ALL_BLIND,
                              .temperature_and_age = SOH_TEMPERATURE_STALE | AWAITED};
}

static void hold_voltage(soh_cell_sums_t *sums, uint32_t ticks) {
    SOH_SHARE(sums->voltage_sum, sums->voltage_sum + (2u * (uint32_t)sums->last_mv * ticks));
}

void soh_miss_voltage(soh_cell_sums_t *sums, uint32_t ticks_before, uint32_t ticks_after) {
    const uint32_t blind = (ticks_after / 16u) - (ticks_before / 16u);
    hold_voltage(sums, ticks_after - ticks_before);
    SOH_SHARE(sums->blind_ticks, (uint16_t)(sums->blind_ticks + blind));
    SOH_SHARE(sums->skipped_voltages, (uint16_t)(sums->skipped_voltages + 1u));
}

SOH_NOINLINE void add_any_voltages(soh_gauge_cell_t *cells, const uint16_t *read_mv, uint32_t count,
                                   const soh_ticks_t *ticks) {
    for (uint32_t i = 0u; i < count; i++) {
        soh_add_voltage(&cells[i].sums, read_mv[i], *ticks);
    }
}

/* This loop is most of a pack's push, so it takes four cells a turn, and one test tells whether all
 * four lie in a narrower range whose length is a power of two. */
void soh_add_voltages(soh_gauge_shared_t *shared, const uint16_t *read_mv, soh_ticks_t ticks) {
    soh_gauge_cell_t *four = soh_gauge_cells(shared);
    const uint16_t *four_mv = read_mv;
    const uint16_t *end_mv = &read_mv[shared->cell_count & ~3u];
    const uint32_t added_ticks = ticks.after - ticks.before;
    while (four_mv != end_mv) {
        uint32_t mv[4];
        uint32_t above_mv = 0u;
        SOH_UNROLLED
        for (uint32_t i = 0u; i < 4u; i++) {
            mv[i] = four_mv[i];
            above_mv |= mv[i] - USUAL_LOWEST_MV;
        }
        if (SOH_LIKELY(above_mv < USUAL_SPAN_MV)) {
            SOH_UNROLLED
            for (uint32_t i = 0u; i < 4u; i++) {
                soh_add_possible_voltage(&four[i].sums, mv[i], added_ticks);
            }
        } else {
            add_any_voltages(four, four_mv, 4u, &ticks);
        }
        four = &four[4];
        four_mv = &four_mv[4];
    }
    if ((shared->cell_count % 4u) != 0u) {
        add_any_voltages(four, four_mv, shared->cell_count % 4u, &ticks);
    }
}

uint32_t soh_lengthen_ticks(soh_gauge_shared_t *shared, uint32_t measured_ms) {
    soh_gauge_cell_t *cells = soh_gauge_cells(shared);
    const uint32_t ticks = (measured_ms + 15u) / 16u;
    const uint32_t twice_padding_ms = 2u * ((16u * ticks) - measured_ms);
    const uint32_t cell_count = shared->cell_count;
    for (uint32_t i = 0u; i < cell_count; i++) {
        soh_cell_sums_t *sums = &cells[i].sums;
        const uint32_t blind = sums->blind_ticks;
        SOH_SHARE(sums->voltage_sum,
                  (sums->voltage_sum + (sums->last_mv * twice_padding_ms)) / 16u);
        if (blind != 0u) {
            /* Rounded so that a stretch without any reading is still known as that. */
            const bool all = (blind % SOH_ALL_BLIND) == (measured_ms / 16u);
            const uint32_t longer = all ? (ticks / 16u) : ((blind % SOH_ALL_BLIND) / 16u);
            SOH_SHARE(sums->blind_ticks, (uint16_t)((blind & SOH_ALL_BLIND) | longer));
        }
    }
    return ticks;
}

void soh_restart_voltages(soh_gauge_shared_t *shared, const uint16_t *read_mv) {
    soh_gauge_cell_t *cells = soh_gauge_cells(shared);
    const uint32_t cell_count = shared->cell_count;
    for (uint32_t i = 0u; i < cell_count; i++) {
        soh_cell_sums_t *sums = &cells[i].sums;
        const uint32_t first_mv = read_mv[i];
        if (SOH_LIKELY(soh_is_cell_voltage(first_mv))) {
            SOH_SHARE(sums->blind_ticks, 0u);
            soh_keep_voltage(sums, first_mv);
        } else {
            SOH_SHARE(sums->blind_ticks, (uint16_t)SOH_ALL_BLIND);
            soh_miss_voltage(sums, 0u, 0u);
        }
    }
}

static int32_t explained_mv(const soh_gauge_shared_t *shared, const soh_pack_sample_t *sample) {
    const int32_t step_ma = sample->current_ma - shared->recorder.recent.current.last_ma;
    const uint64_t step_mv = (uint64_t)MV_PER_RATE * (uint32_t)soh_magnitude(step_ma);
    return STEADY_MV + (int32_t)soh_whole_quotient(step_mv, shared->recorder.scales.rated_mah);
}

static bool is_jump(const soh_cell_sums_t *sums, uint32_t read_mv, int32_t most_mv) {
    return soh_is_cell_voltage(read_mv) &&
           (soh_magnitude((int32_t)read_mv - (int32_t)sums->last_mv) > most_mv);
}

void soh_replace_first_voltages(soh_gauge_shared_t *shared, const soh_pack_sample_t *second) {
    const uint16_t *second_mv = second->voltages_mv;
    const int32_t most_mv = explained_mv(shared, second);
    soh_gauge_cell_t *cells = soh_gauge_cells(shared);
    const uint32_t cell_count = shared->cell_count;
    for (uint32_t i = 0u; i < cell_count; i++) {
        soh_cell_sums_t *sums = &cells[i].sums;
        if (is_jump(sums, second_mv[i], (sums->blind_ticks != 0u) ? -1 : most_mv)) {
            SOH_SHARE(sums->blind_ticks, 0u);
            soh_keep_voltage(sums, second_mv[i]);
        }
    }
}

void soh_add_checked_voltages(soh_gauge_shared_t *shared, const soh_pack_sample_t *sample,
                              soh_ticks_t ticks) {
    const uint16_t *read_mv = sample->voltages_mv;
    const int32_t most_mv = explained_mv(shared, sample);
    soh_gauge_cell_t *cells = soh_gauge_cells(shared);
    const uint32_t cell_count = shared->cell_count;
    for (uint32_t i = 0u; i < cell_count; i++) {
        soh_cell_sums_t *sums = &cells[i].sums;
        if ((sums->blind_ticks < SOH_ALL_BLIND) && is_jump(sums, read_mv[i], most_mv)) {
            hold_voltage(sums, ticks.after - ticks.before);
        } else {
            soh_add_voltage(sums, read_mv[i], ticks);
        }
    }
}

/* If no reading came, the next stretch would start from a voltage of unknown age. */
SOH_INLINE void carry_blindness(soh_cell_sums_t *sums, uint32_t ticks) {
    const uint32_t blind = sums->blind_ticks;
    const bool none_came = (blind % SOH_ALL_BLIND) == (ticks / 16u);
    SOH_SHARE(sums->blind_ticks, (uint16_t)(none_came ? SOH_ALL_BLIND : 0u));
}

SOH_INLINE void clear_sums(soh_cell_sums_t *sums) {
    SOH_SHARE(sums->voltage_sum, 0u);
    SOH_SHARE(sums->voltage_changed, 0u);
}

void soh_finish_voltages(soh_gauge_shared_t *shared, uint32_t slot) {
    const uint32_t ticks = soh_ticks_in(shared->recorder.recent.current.sums.measured_ms);
    /* Scaled so that each cell needs one product and no division. */
    const uint32_t bits = 31u - soh_leading_zeros(ticks | FEWEST_TICKS);
    const bool has_mean = ticks >= FEWEST_TICKS;
    const uint32_t per_tick =
        has_mean ? soh_whole_quotient((0x100000000uLL << bits) - 1u, ticks) : 0u;
    const uint32_t dropped_bits = bits - 2u;
    const uint32_t half = (uint32_t)1 << (dropped_bits - 1u);
    soh_gauge_cell_t *cells = soh_gauge_cells(shared);
    const soh_gauge_cell_t *end = &cells[shared->cell_count];
    for (soh_gauge_cell_t *own = cells; own != end; own = &own[1]) {
        soh_cell_sums_t *sums = &own->sums;
        const uint32_t scaled = (uint32_t)(((uint64_t)sums->voltage_sum * per_tick) >> 32);
        uint32_t voltage_mv_q3 = (scaled + half) >> dropped_bits;
        uint32_t flags = sums->voltage_changed;
        if (!SOH_LIKELY((sums->blind_ticks | (has_mean ? 0u : 1u)) == 0u)) {
            /* A held voltage does not follow the current, so over an eighth of it, with a
             * little room for rounding, leaves no evidence. */
            const bool blind = sums->blind_ticks > (((ticks + (ticks / 32u)) / 16u) / 8u);
            flags |= blind ? SOH_SLOT_BLIND : 0u;
            voltage_mv_q3 = (blind || !has_mean) ? (8u * (uint32_t)sums->last_mv) : voltage_mv_q3;
            if (sums->blind_ticks != 0u) {
                carry_blindness(sums, ticks);
            }
        }
        sums->slots[slot].voltage_mv_q3 = (uint16_t)voltage_mv_q3;
        sums->slots[slot].temperature_and_flags =
            (uint16_t)((sums->temperature_and_age & ~(SOH_TEMPERATURE_STALE - 1u)) | flags);
        clear_sums(sums);
    }
}

void soh_drop_voltages(soh_gauge_shared_t *shared) {
    const uint32_t ticks = soh_ticks_in(shared->recorder.recent.current.sums.measured_ms);
    soh_gauge_cell_t *cells = soh_gauge_cells(shared);
    const uint32_t cell_count = shared->cell_count;
    for (uint32_t i = 0u; i < cell_count; i++) {
        if (cells[i].sums.blind_ticks != 0u) {
            carry_blindness(&cells[i].sums, ticks);
        }
        clear_sums(&cells[i].sums);
    }
}

/* Keeps the reading before, which may grow older. */
static void miss_temperature(soh_cell_sums_t *sums, bool older) {
    const uint32_t packed = sums->temperature_and_age | AWAITED;
    const bool ages = older && ((packed & SOH_TEMPERATURE_STALE) == 0u);
    SOH_SHARE(sums->temperature_and_age, (uint16_t)(packed + (ages ? ONE_AGE : 0u)));
}

SOH_INLINE bool took_temperature(soh_cell_sums_t *sums, int32_t read_dc) {
    const uint32_t above_coldest_dc = (uint32_t)(read_dc - SOH_COLDEST_CELL_DC);
    const bool possible = above_coldest_dc <= (uint32_t)(HOTTEST_CELL_DC - SOH_COLDEST_CELL_DC);
    if (SOH_LIKELY(possible)) {
        SOH_SHARE(sums->temperature_and_age, (uint16_t)(above_coldest_dc << SOH_TEMPERATURE_SHIFT));
    }
    return possible;
}

void soh_read_temperatures(soh_gauge_shared_t *shared, const int16_t *read_dc) {
    soh_temperature_clock_t *timing = &shared->temperatures;
    const bool all = timing->due == SOH_TEMPERATURES_ALL_DUE;
    const bool older = all && (timing->unaged_ms >= AGE_MS);
    soh_gauge_cell_t *cells = soh_gauge_cells(shared);
    const uint32_t cell_count = shared->cell_count;
    uint32_t due = 0u;
    uint32_t i = 0u;
    /* The first loop is the usual case. The second takes over at the first reading that is lost. */
    if (all && (read_dc != NULL)) {
        while ((i < cell_count) && took_temperature(&cells[i].sums, read_dc[i])) {
            i++;
        }
    }
    for (; i < cell_count; i++) {
        soh_cell_sums_t *sums = &cells[i].sums;
        const bool wanted = all || ((sums->temperature_and_age & AWAITED) != 0u);
        if (wanted && ((read_dc == NULL) || !took_temperature(sums, read_dc[i]))) {
            miss_temperature(sums, older);
            due = SOH_TEMPERATURES_AWAITED;
        }
    }
    SOH_SHARE(timing->due, due);
    if (older) {
        SOH_SHARE(timing->unaged_ms, 0u);
    }
}

/* Time is counted in ticks in which 1 mA moves 2^-28 of the rating, whatever that is. They are
 * those of the clock, so no part of one is lost between samples. */
void soh_add_balancing(soh_gauge_shared_t *shared, const soh_pack_sample_t *sample,
                       uint32_t since_ms) {
    const int16_t *drawn_ma = sample->balancing_ma;
    const uint32_t per_ms_q29 = (uint32_t)shared->recorder.scales.charge_per_area_q58;
    const uint32_t begun_q29 = ((sample->time_ms - since_ms) * per_ms_q29) & 0x1FFFFFFFu;
    const int32_t ticks = (int32_t)((((uint64_t)since_ms * per_ms_q29) + begun_q29) >> 29);
    soh_gauge_cell_t *cells = soh_gauge_cells(shared);
    const uint32_t cell_count = (ticks > 0) ? shared->cell_count : 0u;
    for (uint32_t i = 0u; i < cell_count; i++) {
        if (drawn_ma[i] != 0) {
            soh_cell_sums_t *sums = &cells[i].sums;
            SOH_SHARE(sums->balancing_q28,
                      soh_saturate(sums->balancing_q28 + ((int64_t)drawn_ma[i] * ticks)));
            shared->balanced = true;
        }
    }
}

/* What is too little or too much for this record stays for the next. */
void soh_hand_over_balancing(soh_gauge_shared_t *shared) {
    soh_gauge_cell_t *cells = soh_gauge_cells(shared);
    const uint32_t cell_count = shared->cell_count;
    for (uint32_t i = 0u; i < cell_count; i++) {
        soh_cell_sums_t *sums = &cells[i].sums;
        const int32_t whole_q16 = soh_limit(sums->balancing_q28 / 4096, -INT16_MAX, INT16_MAX);
        sums->balanced_q16 = (int16_t)whole_q16;
        SOH_SHARE(sums->balancing_q28, sums->balancing_q28 - (whole_q16 * 4096));
    }
}
