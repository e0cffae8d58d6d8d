#include "gauge/life/life_history.h"

#include "base/fixed_point.h"
#include "base/power_of_two.h"
#include "gauge/fixed_math.h"
#include "runtime/target.h"

#define RECENT_ENTRIES 4u
#define LOG2_SECONDS_PER_HOUR_Q16 774228

const uint8_t soh_life_point_shares[SOH_LIFE_POINTS] = {4u, 16u, 29u, 40u, 49u, 56u, 61u, 64u};

static uint32_t add_seconds(uint32_t a_s, uint32_t b_s) {
    return (b_s < (UINT32_MAX - a_s)) ? (a_s + b_s) : UINT32_MAX;
}

static uint16_t mean_of_two(uint32_t a, uint32_t b) {
    return (uint16_t)((a + b + 1u) / 2u);
}

static void merge_neighbours(soh_life_history_t *history) {
    history->count = (uint32_t)SOH_HISTORY_ENTRIES / 2u;
    for (uint32_t i = 0u; i < history->count; i++) {
        const soh_history_entry_t older = history->entries[2u * i];
        soh_history_entry_t merged = history->entries[(2u * i) + 1u];
        merged.soh_cpct = mean_of_two(older.soh_cpct, merged.soh_cpct);
        merged.margin_cpct = mean_of_two(older.margin_cpct, merged.margin_cpct);
        merged.duration_s = add_seconds(older.duration_s, merged.duration_s);
        history->entries[i] = merged;
    }
    if (history->doublings < SOH_LIFE_MOST_DOUBLINGS) {
        history->doublings++;
    }
}

static soh_history_entry_t open_entry(const soh_life_history_t *history, uint32_t resistance_uohm) {
    return (soh_history_entry_t){.soh_cpct = (uint16_t)soh_drop_bits(history->open_health_q14, 14u),
                                 .margin_cpct =
                                     (uint16_t)soh_drop_bits(history->open_margin_q14, 14u),
                                 .resistance_uohm = resistance_uohm,
                                 .duration_s = history->open_s};
}

static void close_entry(soh_life_history_t *history, uint32_t resistance_uohm) {
    history->entries[history->count] = open_entry(history, resistance_uohm);
    history->count++;
    history->open_cycles_q16 = 0u;
    history->open_s = 0u;
    if (history->count == (uint32_t)SOH_HISTORY_ENTRIES) {
        merge_neighbours(history);
    }
}

static int32_t moved_mean_q14(int32_t mean_q14, int32_t value, uint32_t part, uint32_t whole) {
    return mean_q14 + soh_quotient((((int64_t)value * 16384) - mean_q14) * (int64_t)part, whole);
}

void soh_life_history_add(soh_life_history_t *history, uint32_t cycles_q16,
                          const soh_history_entry_t *today) {
    uint32_t left_q16 = cycles_q16;
    uint32_t left_s = today->duration_s;
    while (left_q16 > 0u) {
        const uint32_t room_q16 = soh_life_entry_cycles_q16(history) - history->open_cycles_q16;
        const uint32_t part_q16 = (left_q16 < room_q16) ? left_q16 : room_q16;
        const uint32_t part_s = soh_whole_quotient((uint64_t)left_s * part_q16, left_q16);
        history->open_cycles_q16 += part_q16;
        history->open_s = add_seconds(history->open_s, part_s);
        history->open_health_q14 = moved_mean_q14(
            history->open_health_q14, (int32_t)today->soh_cpct, part_q16, history->open_cycles_q16);
        history->open_margin_q14 =
            moved_mean_q14(history->open_margin_q14, (int32_t)today->margin_cpct, part_q16,
                           history->open_cycles_q16);
        left_q16 -= part_q16;
        left_s -= part_s;
        if (part_q16 == room_q16) {
            close_entry(history, today->resistance_uohm);
        }
    }
    history->open_s = add_seconds(history->open_s, left_s);
}

static uint32_t latest_cycles_q8(const soh_life_history_t *history, uint32_t whole_entries) {
    return (whole_entries * (soh_life_entry_cycles_q16(history) >> 8)) +
           (history->open_cycles_q16 >> 8);
}

uint32_t soh_life_span_q8(const soh_life_history_t *history) {
    return latest_cycles_q8(history, history->count);
}

/* A mean, and the middle of the cycles that it covers. */
typedef struct {
    int32_t at_q8;
    soh_history_entry_t entry;
} history_node_t;

/* The whole entries, the open one, and then today. */
static history_node_t node_of(const soh_life_history_t *history, const soh_history_entry_t *today,
                              uint32_t index) {
    const uint32_t entry_q8 = soh_life_entry_cycles_q16(history) >> 8;
    uint32_t at_q8 = soh_life_span_q8(history);
    soh_history_entry_t entry = *today;
    if (index < history->count) {
        at_q8 = (index * entry_q8) + (entry_q8 / 2u);
        entry = history->entries[index];
    } else if ((index == history->count) && (history->open_cycles_q16 >= 512u)) {
        at_q8 -= history->open_cycles_q16 >> 9;
        entry = open_entry(history, 0u);
    } else {
        /* Today. */
    }
    return (history_node_t){(int32_t)at_q8, entry};
}

static int32_t between(int32_t from, int32_t to, int32_t part, int32_t whole) {
    return from + soh_quotient((int64_t)(to - from) * soh_limit(part, 0, whole), whole);
}

SOH_COLD void soh_life_history_points(const soh_life_history_t *history,
                                      const soh_history_entry_t *today, soh_life_points_t *points) {
    const uint32_t span_q8 = soh_life_span_q8(history);
    uint32_t next = 1u;
    for (uint32_t i = 0u; i < (uint32_t)SOH_LIFE_POINTS; i++) {
        const uint32_t share_q8 = (span_q8 * soh_life_point_shares[i]) / 64u;
        const int32_t at_q8 = (int32_t)share_q8;
        while (node_of(history, today, next).at_q8 < at_q8) {
            next++;
        }
        const history_node_t older = node_of(history, today, next - 1u);
        const history_node_t newer = node_of(history, today, next);
        const int32_t part = at_q8 - older.at_q8;
        const int32_t whole = newer.at_q8 - older.at_q8;
        points->health_cpct[i] =
            between((int32_t)older.entry.soh_cpct, (int32_t)newer.entry.soh_cpct, part, whole);
        points->margin_cpct[i] = between((int32_t)older.entry.margin_cpct,
                                         (int32_t)newer.entry.margin_cpct, part, whole);
    }
    points->log2_span_q16 = soh_log2_q16(span_q8) - (8 * SOH_ONE_Q16);
}

int32_t soh_life_log2_hours_q16(const soh_life_history_t *history) {
    const uint32_t entries = (history->count < RECENT_ENTRIES) ? history->count : RECENT_ENTRIES;
    uint32_t recent_s = history->open_s;
    for (uint32_t i = history->count - entries; i < history->count; i++) {
        recent_s = add_seconds(recent_s, history->entries[i].duration_s);
    }
    return (soh_log2_q16(recent_s) - LOG2_SECONDS_PER_HOUR_Q16) -
           (soh_log2_q16(latest_cycles_q8(history, entries)) - (8 * SOH_ONE_Q16));
}
