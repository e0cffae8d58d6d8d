#include "gauge/saved_intake.h"

#include <string.h>

#include "gauge/cell_sums.h"
#include "gauge/fixed_math.h"

#define COPY_TRIES 4u

/* No stretch is longer, or passes more. */
#define LONGEST_STRETCH_MS (2u * (SOH_GAUGE_HOLD_GAP_MS + SOH_GAUGE_STEP_MS))
#define MOST_PASSED_Q16 (20u * (uint32_t)SOH_ONE_Q16)
#define MOST_RATE_Q16 ((SOH_GAUGE_MOST_RATE * SOH_ONE_Q16) + 1024)

/* It is 32-bit words only. */
typedef struct {
    soh_recent_t recent; /* a held stretch has become lead-in */
    soh_temperature_clock_t temperatures;
    uint32_t told_s;
    uint32_t handed_totals_q16[2];

    /* The cell's own, as in soh_cell_sums_t. */
    uint32_t voltage_sum;
    int32_t balancing_q28;
    uint32_t last_mv_and_blind_ticks;
    uint32_t temperature_and_changed;

    /* The record that it has yet to take, or zeros. */
    uint32_t waiting;
    uint32_t slot;
    int32_t balanced_q16;
    soh_record_t record;
} soh_saved_intake_t;

/* If this does not compile, resize and rename the description's field. */
typedef uint8_t
    fills_its_field_t[(sizeof(soh_saved_intake_t) == sizeof(((soh_saved_t *)NULL)->intake)) ? 1
                                                                                            : -1];

static void peek_words(void *copy, const void *place, size_t bytes) {
    uint32_t *to = (uint32_t *)copy;
    const uint32_t *from = (const uint32_t *)place;
    for (size_t i = 0u; i < (bytes / sizeof *to); i++) {
        to[i] = SOH_PEEK(from[i]);
    }
}

static uint32_t halves(uint16_t low, uint16_t high) {
    return ((uint32_t)high << 16) | low;
}

/* Returns false if a push came between. What concerns the waiting record is whole even then. */
static bool try_to_copy(const soh_gauge_shared_t *shared, const soh_cell_sums_t *sums,
                        soh_saved_intake_t *saved) {
    const soh_recorder_t *recorder = &shared->recorder;
    const uint32_t stamp = soh_acquire(&recorder->recent.stamp);
    const uint32_t handed = soh_acquire(&shared->handed);
    const uint32_t *totals_q16 = shared->taken_totals_q16;
    *saved = (soh_saved_intake_t){0};
    if ((uint8_t)handed != sums->taken) {
        const soh_cell_slot_t *own = &sums->slots[handed & 1u];
        saved->waiting = 1u;
        saved->slot = halves(own->voltage_mv_q3, own->temperature_and_flags);
        saved->balanced_q16 = sums->balanced_q16;
        saved->record = shared->slots[handed & 1u].record;
        totals_q16 = shared->slots[handed & 1u].totals_q16;
    }
    saved->handed_totals_q16[0] = totals_q16[0];
    saved->handed_totals_q16[1] = totals_q16[1];

    soh_lead_in_t lead_in;
    peek_words(&lead_in, &shared->held_lead_in, sizeof lead_in);
    peek_words(&saved->recent, &recorder->recent, sizeof saved->recent);
    peek_words(&saved->temperatures, &shared->temperatures, sizeof saved->temperatures);
    soh_lead_in_join(&lead_in, &saved->recent.lead_in);
    saved->recent.lead_in = lead_in;
    saved->told_s = SOH_PEEK(recorder->told_s);
    saved->voltage_sum = SOH_PEEK(sums->voltage_sum);
    saved->balancing_q28 = SOH_PEEK(sums->balancing_q28);
    saved->last_mv_and_blind_ticks = halves(SOH_PEEK(sums->last_mv), SOH_PEEK(sums->blind_ticks));
    saved->temperature_and_changed =
        halves(SOH_PEEK(sums->temperature_and_age), SOH_PEEK(sums->voltage_changed));
    return soh_read_whole(&recorder->recent.stamp, stamp);
}

/* Makes lead-in of the open stretch's whole steps, and starts another from the open step. */
static void give_up_means(soh_saved_intake_t *saved, uint32_t rated_mah) {
    soh_current_t *current = &saved->recent.current;
    const soh_wide_t step_area = current->sums.step_area;
    const uint32_t step_ms = current->sums.step_ms;
    const soh_lead_in_t steps = {.lead_in_ms = current->sums.measured_ms - step_ms};
    soh_lead_in_join(&saved->recent.lead_in, &steps);
    soh_stretch_start(current, rated_mah);
    current->sums.step_area = step_area;
    current->sums.step_ms = step_ms;
    current->sums.measured_ms = step_ms;
    saved->voltage_sum = 0u;
    saved->last_mv_and_blind_ticks =
        halves((uint16_t)saved->last_mv_and_blind_ticks, (uint16_t)SOH_ALL_BLIND);
}

static void copy_intake(const soh_cell_t *cell, soh_saved_intake_t *saved) {
    const soh_cell_sums_t *sums = &((const soh_gauge_cell_t *)cell->memory)->sums;
    bool whole = false;
    for (uint32_t tries = 0u; (tries < COPY_TRIES) && !whole; tries++) {
        whole = try_to_copy(soh_gauge_shared(cell), sums, saved);
    }
    if (!whole) {
        soh_stretch_sums_t *open = &saved->recent.current.sums;
        saved->recent.stamp &= ~1u;
        open->step_ms = 0u;
        open->step_area = (soh_wide_t){0u, 0u};
        give_up_means(saved, soh_gauge_shared(cell)->recorder.scales.rated_mah);
    }
    /* After a restore, some cell of a pack may lack its temperature. */
    if (saved->temperatures.due == 0u) {
        saved->temperatures.due = SOH_TEMPERATURES_AWAITED;
    }
}

/* In or out: the waiting record's, and all since. */
static int64_t unread_q16(const soh_saved_intake_t *saved, uint32_t way) {
    const uint32_t open_q16 =
        saved->recent.current.ways[way].total_q48.high - saved->handed_totals_q16[way];
    const int32_t waiting_q16 =
        (way == 0u) ? saved->record.charged_q16 : saved->record.discharged_q16;
    return (int64_t)open_q16 + waiting_q16;
}

SOH_COLD void soh_intake_save(const soh_cell_t *cell, soh_saved_t *state) {
    soh_saved_intake_t saved;
    copy_intake(cell, &saved);
    (void)memcpy((uint8_t *)state->intake, (const uint8_t *)&saved, sizeof saved);
    for (uint32_t i = 0u; i < (uint32_t)SOH_GAUGE_LAGS; i++) {
        state->recent.lags_q24[i] =
            soh_limit(saved.recent.current.lags_q24[i], SOH_Q24(-50), SOH_Q24(50));
    }
    state->recent.hysteresis_q24 = saved.recent.current.hysteresis_q24;
    for (uint32_t way = 0u; way < 2u; way++) {
        state->recent.open_charges_q16[way] = soh_saturate(unread_q16(&saved, way));
    }
}

/* For a state of another release, which has no more than this in common with ours. */
static void start_from(soh_saved_intake_t *saved, const soh_recent_load_t *recent,
                       uint32_t rated_mah) {
    soh_recent_init(&saved->recent, rated_mah);
    saved->temperature_and_changed = SOH_TEMPERATURE_STALE;
    saved->temperatures.due = SOH_TEMPERATURES_ALL_DUE;
    saved->recent.last_sample = (uint32_t)SOH_LAST_JOINED;
    soh_current_t *current = &saved->recent.current;
    for (uint32_t i = 0u; i < (uint32_t)SOH_GAUGE_LAGS; i++) {
        current->lags_q24[i] = recent->lags_q24[i];
    }
    current->hysteresis_q24 = recent->hysteresis_q24;
    for (uint32_t way = 0u; way < 2u; way++) {
        current->ways[way].total_q48.high =
            (uint32_t)soh_limit(recent->open_charges_q16[way], 0, SOH_ONE_Q24);
    }
    give_up_means(saved, rated_mah);
}

static bool all_within(const int32_t *values, uint32_t count, int32_t most) {
    bool within = true;
    for (uint32_t i = 0u; i < count; i++) {
        within = within && soh_within(values[i], -most, most);
    }
    return within;
}

static bool is_sum(const soh_wide_t *sum) {
    return soh_within((int32_t)sum->high, -0x1FFFFF, 0x1FFFFF);
}

static bool is_sound_current(const soh_current_t *current, int32_t most_ma) {
    const soh_stretch_sums_t *sums = &current->sums;
    const int32_t currents_ma[3] = {current->last_ma, current->highest_ma, current->lowest_ma};
    const int64_t step_area = (int64_t)soh_wide(&sums->step_area);
    const int64_t most_area = 2 * (int64_t)most_ma * (int64_t)sums->step_ms;
    bool sound = all_within(current->lags_q24, SOH_GAUGE_FADING, 256 * MOST_RATE_Q16) &&
                 all_within(current->start_lags_q24, SOH_GAUGE_FADING, 256 * MOST_RATE_Q16) &&
                 all_within(&current->hysteresis_q24, 1u, SOH_ONE_Q24) &&
                 all_within(currents_ma, 3u, most_ma) &&
                 (sums->measured_ms <= LONGEST_STRETCH_MS) && (sums->step_ms < SOH_GAUGE_STEP_MS) &&
                 (sums->step_ms <= sums->measured_ms) && (step_area >= -most_area) &&
                 (step_area <= most_area) && is_sum(&sums->moment_q27) && is_sum(&sums->bent_q16) &&
                 is_sum(&sums->hysteresis_q25);
    for (uint32_t way = 0u; way < 2u; way++) {
        const uint64_t passed_q48 =
            soh_wide(&current->ways[way].total_q48) - soh_wide(&current->ways[way].start_total_q48);
        sound = sound && ((passed_q48 >> 32) <= MOST_PASSED_Q16) &&
                is_sum(&current->ways[way].squares_q16);
    }
    return sound;
}

static bool is_sound_record(const soh_record_t *record) {
    const int32_t rates_q16[4] = {record->highest_q16, record->lowest_q16, record->before_gap_q16,
                                  record->after_gap_q16};
    return all_within(record->loads_q16, (uint32_t)SOH_LOAD_COUNT, INT32_MAX) &&
           all_within(rates_q16, 4u, MOST_RATE_Q16) &&
           all_within(&record->middle_q16, 1u, INT32_MAX) &&
           all_within(&record->charge_rate_q16, 1u, INT32_MAX) &&
           all_within(&record->discharge_rate_q16, 1u, INT32_MAX) && (record->charged_q16 >= 0) &&
           (record->discharged_q16 >= 0) && (record->measured_ms <= LONGEST_STRETCH_MS) &&
           (record->break_kind <= (uint32_t)SOH_BREAK_LOST);
}

static bool intake_is_sound(const soh_saved_intake_t *saved, uint32_t rated_mah) {
    const soh_recent_t *recent = &saved->recent;
    const int32_t most_ma = SOH_GAUGE_MOST_RATE * (int32_t)rated_mah;
    const int32_t gap_ma[2] = {recent->lead_in.before_gap_ma, recent->lead_in.after_gap_ma};
    return is_sound_current(&recent->current, most_ma) && is_sound_record(&saved->record) &&
           all_within(gap_ma, 2u, most_ma) && all_within(&saved->balanced_q16, 1u, INT16_MAX) &&
           ((recent->stamp & 1u) == 0u) && (recent->last_sample <= (uint32_t)SOH_LAST_JOINED) &&
           (recent->lead_in.break_kind <= (uint32_t)SOH_BREAK_LOST) &&
           (recent->usual_ms <= SOH_GAUGE_HOLD_GAP_MS) &&
           (recent->longest_ms <= SOH_GAUGE_STRETCH_MS);
}

/* The waiting record's means are in the old rating's terms, so it becomes lead-in too. */
static void change_rating(soh_saved_intake_t *saved, uint32_t old_mah,
                          const soh_recorder_t *recorder) {
    const uint32_t new_mah = recorder->scales.rated_mah;
    const int32_t most_ma = recorder->most_ma;
    const soh_record_t *record = &saved->record;
    soh_recent_t *recent = &saved->recent;
    soh_current_t *current = &recent->current;
    soh_scales_t old;
    soh_scales_init(&old, old_mah);
    soh_stretch_end_step(current, &old);
    const soh_lead_in_t waiting = {.lead_in_ms = record->lead_in_ms + record->measured_ms,
                                   .unseen_s = record->unseen_s,
                                   .unseen_q16 = record->unseen_q16,
                                   .break_kind = record->break_kind};
    soh_lead_in_join(&recent->lead_in, &waiting);
    for (uint32_t way = 0u; way < 2u; way++) {
        current->ways[way].total_q48.high =
            (uint32_t)soh_quotient(unread_q16(saved, way) * (int64_t)old_mah, new_mah);
        saved->handed_totals_q16[way] = 0u;
    }
    const int64_t drawn_q28 = saved->balancing_q28 + ((int64_t)saved->balanced_q16 * 4096);
    saved->balancing_q28 = soh_quotient(drawn_q28 * (int64_t)old_mah, new_mah);
    saved->waiting = 0u;
    current->last_ma = soh_limit(current->last_ma, -most_ma, most_ma);
    recent->lead_in.before_gap_ma = soh_limit(recent->lead_in.before_gap_ma, -most_ma, most_ma);
    recent->lead_in.after_gap_ma = soh_limit(recent->lead_in.after_gap_ma, -most_ma, most_ma);
    give_up_means(saved, new_mah);
}

/* Above 0 if the first is the newer. Only states of one moment are equal. */
static int32_t compare(const soh_recent_t *one, const soh_recent_t *other) {
    const uint32_t *ones = (const uint32_t *)one;
    const uint32_t *others = (const uint32_t *)other;
    const size_t last = ((size_t)offsetof(soh_recent_t, lead_in) / sizeof *ones) - 1u;
    size_t i = 0u;
    while ((i < last) && (ones[i] == others[i])) {
        i++;
    }
    return (ones[i] > others[i]) ? 1 : ((ones[i] < others[i]) ? -1 : 0);
}

/* The net charge that no record holds yet. */
static int64_t open_q28(const soh_recent_t *recent, const soh_scales_t *scales,
                        const uint32_t *handed_totals_q16) {
    const uint32_t handed_q24 = (handed_totals_q16[0] - handed_totals_q16[1]) << 8;
    return (int64_t)(int32_t)(soh_current_count_q24(&recent->current, scales) - handed_q24) * 16;
}

static int64_t waiting_q28(const soh_record_t *record, int32_t balanced_q16) {
    return (((int64_t)record->charged_q16 - record->discharged_q16) - balanced_q16) * 4096;
}

/* For a cell that was not saved with the shared stretch. What that has too much is taken off as if
 * by its balancer. */
static void set_apart(soh_cell_sums_t *sums, int64_t excess_q28) {
    sums->balancing_q28 = soh_saturate(sums->balancing_q28 + excess_q28);
    sums->voltage_sum = 0u;
    sums->blind_ticks = (uint16_t)SOH_ALL_BLIND;
}

static void adopt(soh_gauge_shared_t *shared, const soh_saved_intake_t *saved, int64_t more_q28) {
    soh_record_slot_t *slot = &shared->slots[0];
    soh_gauge_cell_t *cells = soh_gauge_cells(shared);
    for (uint32_t i = 0u; i < shared->cell_count; i++) {
        soh_cell_sums_t *sums = &cells[i].sums;
        const bool waits = sums->taken != 0u;
        set_apart(sums, more_q28 - (waits ? waiting_q28(&slot->record, sums->balanced_q16) : 0));
        sums->taken = 0u;
    }
    shared->cells_to_take = 0u;
    shared->recorder.recent = saved->recent;
    shared->temperatures = saved->temperatures;
    shared->balanced = true;
    for (uint32_t way = 0u; way < 2u; way++) {
        slot->totals_q16[way] = saved->handed_totals_q16[way];
        shared->taken_totals_q16[way] = saved->handed_totals_q16[way];
    }
    if (saved->told_s > shared->recorder.told_s) {
        shared->recorder.told_s = saved->told_s;
    }
}

static void restore_own(soh_gauge_shared_t *shared, soh_cell_sums_t *sums,
                        const soh_saved_intake_t *saved, bool waits) {
    const uint32_t others = shared->cells_to_take - ((sums->taken != 0u) ? 1u : 0u);
    shared->cells_to_take = others + (waits ? 1u : 0u);
    sums->voltage_sum = saved->voltage_sum;
    sums->balancing_q28 = saved->balancing_q28;
    sums->last_mv = (uint16_t)saved->last_mv_and_blind_ticks;
    sums->blind_ticks = (uint16_t)(saved->last_mv_and_blind_ticks >> 16);
    sums->temperature_and_age = (uint16_t)saved->temperature_and_changed;
    sums->voltage_changed = (uint8_t)((saved->temperature_and_changed >> 16) & SOH_SLOT_CHANGED);
    sums->taken = waits ? (uint8_t)UINT8_MAX : 0u;
    if (waits) {
        shared->slots[0].record = saved->record;
        sums->slots[0] = (soh_cell_slot_t){(uint16_t)saved->slot, (uint16_t)(saved->slot >> 16)};
        sums->balanced_q16 = (int16_t)saved->balanced_q16;
    }
}

static void restore_intake(soh_cell_t *cell, soh_saved_intake_t *saved, uint32_t rated_mah) {
    soh_gauge_shared_t *shared = soh_gauge_shared(cell);
    soh_cell_sums_t *sums = &((soh_gauge_cell_t *)cell->memory)->sums;
    soh_recorder_t *recorder = &shared->recorder;
    if (rated_mah != recorder->scales.rated_mah) {
        change_rating(saved, rated_mah, recorder);
    }
    const int32_t order = shared->restored ? compare(&saved->recent, &recorder->recent) : 1;
    const int64_t more_q28 =
        open_q28(&saved->recent, &recorder->scales, saved->handed_totals_q16) -
        open_q28(&recorder->recent, &recorder->scales, shared->taken_totals_q16);
    if (order > 0) {
        adopt(shared, saved, more_q28);
    }
    const bool waits = saved->waiting != 0u;
    restore_own(shared, sums, saved, waits && (order >= 0));
    if (order < 0) {
        set_apart(sums, -more_q28 - (waits ? waiting_q28(&saved->record, saved->balanced_q16) : 0));
    }
    if (shared->restored && (order != 0)) {
        const soh_lead_in_t doubt = {.break_kind = (uint32_t)SOH_BREAK_DOUBTFUL};
        soh_lead_in_join(&recorder->recent.lead_in, &doubt);
    }
    shared->restored = true;
}

SOH_COLD bool soh_intake_restore(soh_cell_t *cell, const soh_saved_t *state) {
    const soh_gauge_shared_t *shared = soh_gauge_shared(cell);
    soh_saved_intake_t saved;
    (void)memcpy((uint8_t *)&saved, (const uint8_t *)state->intake, sizeof saved);
    if (saved.recent.longest_ms == 0u) {
        saved = (soh_saved_intake_t){0};
        start_from(&saved, &state->recent, state->rated_mah);
    }
    const bool sound = intake_is_sound(&saved, state->rated_mah);
    if (sound && !SOH_PEEK(shared->recorder.running) && (SOH_PEEK(shared->handed) == 0u)) {
        restore_intake(cell, &saved, state->rated_mah);
    }
    return sound;
}
