/* The control task's side: it takes each sample, ends stretches, and hands over records. */
#include "gauge/cell_sums.h"
#include "gauge/gauge_settings.h"

/* A later stretch replaces the held one unless it is this much nearer to the last record. */
#define DISTANCE_PLAY_Q16 328u

/* Where samples are rarer than this, a temperature holds for four times as long. */
#define SLOW_INTERVAL_MS 30000u

/* A voltage within this of the one before a restart has not moved. */
#define STEADY_MV 5

typedef enum {
    END_USUAL = 0,
    END_FLUSH = 1, /* the record must bring the count up to date */
    END_DEAD = 2   /* the same, with no stretch: it reports that the current is absent */
} ending_t;

SOH_COLD void soh_gauge_start_intake(soh_cell_t *cell, uint32_t rated_mah) {
    soh_gauge_shared_t *shared = soh_gauge_shared(cell);
    const uint32_t cells_before = (cell->shared != NULL) ? shared->cell_count : 0u;
    *shared =
        (soh_gauge_shared_t){.cell_count = cells_before + 1u,
                             .first_cell_offset = (cell->shared != NULL) ? cell->model->shared_bytes
                                                                         : SOH_GAUGE_SHARED_BYTES};
    shared->is_flat = soh_gauge_settings(cell->model)->is_flat != 0;
    shared->temperatures.due = SOH_TEMPERATURES_ALL_DUE;
    soh_recorder_init(&shared->recorder, rated_mah);
    soh_cell_sums_init(&((soh_gauge_cell_t *)cell->memory)->sums);
}

static void clear_lead_in(soh_lead_in_t *lead_in) {
    SOH_SHARE(lead_in->lead_in_ms, 0u);
    SOH_SHARE(lead_in->unseen_s, 0u);
    SOH_SHARE(lead_in->unseen_q16, 0u);
    SOH_SHARE(lead_in->break_kind, 0u);
    SOH_SHARE(lead_in->before_gap_ma, 0);
    SOH_SHARE(lead_in->after_gap_ma, 0);
}

static bool is_taken(const soh_gauge_shared_t *shared) {
    return soh_acquire(&shared->cells_to_take) == 0u;
}

static void hand_over(soh_gauge_shared_t *shared) {
    if (shared->balanced) {
        soh_hand_over_balancing(shared);
    }
    shared->holding = false;
    SOH_SHARE(shared->cells_to_take, shared->cell_count);
    soh_publish(&shared->handed, shared->handed + 1u);
}

static void offer_held(soh_gauge_shared_t *shared) {
    if (shared->holding && is_taken(shared)) {
        clear_lead_in(&shared->held_lead_in);
        hand_over(shared);
    }
}

/* Since the record that was last handed over. */
static int32_t charge_q16(const soh_gauge_shared_t *shared, uint32_t way) {
    const uint32_t moved_q16 = shared->recorder.recent.current.ways[way].total_q48.high -
                               shared->slots[shared->handed & 1u].totals_q16[way];
    return (moved_q16 < (uint32_t)INT32_MAX) ? (int32_t)moved_q16 : INT32_MAX;
}

static void write_record(soh_gauge_shared_t *shared, const soh_lead_in_t *lead_in, uint32_t end_ms,
                         bool current_absent) {
    const soh_recorder_t *recorder = &shared->recorder;
    const soh_current_t *current = &recorder->recent.current;
    const uint32_t spare = (shared->handed + 1u) & 1u;
    soh_record_slot_t *slot = &shared->slots[spare];
    soh_record_t *record = &slot->record;
    if (current_absent) {
        *record = (soh_record_t){0};
    } else {
        soh_stretch_describe(current, &recorder->scales, record);
    }
    record->start_ms = end_ms - record->measured_ms;
    record->end_ms = end_ms;
    record->lead_in_ms = lead_in->lead_in_ms;
    record->unseen_s = lead_in->unseen_s;
    record->unseen_q16 = lead_in->unseen_q16;
    record->break_kind = lead_in->break_kind;
    record->before_gap_q16 = soh_rate_q16(&recorder->scales, lead_in->before_gap_ma);
    record->after_gap_q16 = soh_rate_q16(&recorder->scales, lead_in->after_gap_ma);
    record->current_absent = current_absent ? (uint32_t)1 : 0u;
    record->charged_q16 = charge_q16(shared, 0u);
    record->discharged_q16 = charge_q16(shared, 1u);
    slot->totals_q16[0] = current->ways[0].total_q48.high;
    slot->totals_q16[1] = current->ways[1].total_q48.high;
    soh_finish_voltages(shared, spare);
}

/* Health shows in the voltages at two states of charge that lie far apart. So of the stretches that
 * end while a record waits, the one furthest from that record is held. But the ends of a charge and
 * of a discharge alone cannot tell health from resistance. So every fifth time it is the latest,
 * unless the curve is flat and only its ends say anything. */
static void hold_if_best(soh_gauge_shared_t *shared, uint32_t end_ms, ending_t ending) {
    soh_lead_in_t *lead_in = &shared->recorder.recent.lead_in;
    const soh_lead_in_t stretch = {.lead_in_ms = shared->recorder.recent.current.sums.measured_ms};
    const uint32_t distance_q16 =
        (uint32_t)soh_magnitude(charge_q16(shared, 0u) - charge_q16(shared, 1u));
    const bool varied = !shared->is_flat && ((shared->handed % 5u) == 0u);
    const bool afresh = !shared->holding || varied || (ending != END_USUAL) ||
                        (lead_in->break_kind == (uint32_t)SOH_BREAK_LOST);
    if (afresh || (distance_q16 > shared->held_distance_q16)) {
        shared->held_distance_q16 = distance_q16;
    }
    if ((distance_q16 + DISTANCE_PLAY_Q16) >= shared->held_distance_q16) {
        soh_lead_in_join(&shared->held_lead_in, lead_in);
        write_record(shared, &shared->held_lead_in, end_ms, ending == END_DEAD);
        soh_lead_in_join(&shared->held_lead_in, &stretch);
        clear_lead_in(lead_in);
        shared->holding = true;
        shared->routine = false;
    } else {
        soh_lead_in_join(lead_in, &stretch);
        soh_drop_voltages(shared);
    }
}

static void end_stretch(soh_gauge_shared_t *shared, uint32_t end_ms, ending_t ending) {
    soh_recent_t *recent = &shared->recorder.recent;
    soh_stretch_end_step(&recent->current, &shared->recorder.scales);
    if (!shared->holding && is_taken(shared)) {
        write_record(shared, &recent->lead_in, end_ms, ending == END_DEAD);
        clear_lead_in(&recent->lead_in);
        hand_over(shared);
    } else {
        hold_if_best(shared, end_ms, ending);
    }
    if (recent->last_sample == (uint32_t)SOH_LAST_LONE) {
        SOH_SHARE(recent->last_sample, (uint32_t)SOH_LAST_RECORDED);
    }
    SOH_SHARE(recent->longest_ms, SOH_GAUGE_STRETCH_MS);
    const uint32_t measured_ms = recent->current.sums.measured_ms;
    const uint32_t older_ms =
        (recent->usual_ms > SLOW_INTERVAL_MS) ? (measured_ms / 4u) : measured_ms;
    SOH_SHARE(shared->temperatures.unaged_ms,
              shared->temperatures.unaged_ms + ((measured_ms > 0u) ? older_ms : SLOW_INTERVAL_MS));
    SOH_SHARE(shared->temperatures.due, SOH_TEMPERATURES_ALL_DUE);
    soh_stretch_start(&recent->current, shared->recorder.scales.rated_mah);
}

/* Returns false if it was empty. */
static bool end_open_stretch(soh_gauge_shared_t *shared, ending_t ending) {
    const soh_recent_t *recent = &shared->recorder.recent;
    const bool is_open =
        (recent->current.sums.measured_ms > 0u) || (recent->last_sample == (uint32_t)SOH_LAST_LONE);
    if (is_open) {
        end_stretch(shared, recent->last_ms, ending);
    }
    return is_open;
}

/* For a record that has no stretch. */
static void end_without_voltages(soh_gauge_shared_t *shared, uint32_t end_ms, ending_t ending) {
    soh_gauge_cell_t *cells = soh_gauge_cells(shared);
    for (uint32_t i = 0u; i < shared->cell_count; i++) {
        SOH_SHARE(cells[i].sums.blind_ticks, (uint16_t)SOH_ALL_BLIND);
    }
    end_stretch(shared, end_ms, ending);
}

/* A few missing currents are bridged. Each gap's length of them gives a record that says so. */
static void miss_current(soh_gauge_shared_t *shared, uint32_t time_ms) {
    soh_recorder_t *recorder = &shared->recorder;
    SOH_SHARE(shared->skipped_currents, (uint16_t)(shared->skipped_currents + 1u));
    if (soh_recorder_miss(recorder, time_ms)) {
        if (!end_open_stretch(shared, END_USUAL)) {
            soh_recorder_report_dead(recorder);
            end_without_voltages(shared, time_ms, END_DEAD);
        }
        SOH_SHARE(recorder->recent.last_sample, (uint32_t)SOH_LAST_DEAD);
    }
}

/* The ticks that the cells are to add, before the recorder adds the time. */
SOH_INLINE soh_ticks_t ticks_of(soh_gauge_shared_t *shared, uint32_t since_ms) {
    const uint32_t before_ms = shared->recorder.recent.current.sums.measured_ms;
    soh_ticks_t ticks = {before_ms, before_ms + since_ms};
    if (ticks.after >= SOH_FINE_TICKS_MS) {
        ticks.before = (before_ms < SOH_FINE_TICKS_MS) ? soh_lengthen_ticks(shared, before_ms)
                                                       : soh_ticks_in(before_ms);
        ticks.after = soh_ticks_in(ticks.after);
    }
    return ticks;
}

SOH_INLINE void follow_temperatures(soh_gauge_shared_t *shared, const int16_t *read_dc) {
    const uint32_t due = shared->temperatures.due;
    if ((due != 0u) && ((read_dc != NULL) || (due == SOH_TEMPERATURES_ALL_DUE))) {
        soh_read_temperatures(shared, read_dc);
    }
}

static void take_after_gap(soh_gauge_shared_t *shared, const soh_pack_sample_t *sample,
                           const soh_pause_t *pause) {
    const bool measured = shared->recorder.recent.current.sums.measured_ms > 0u;
    (void)end_open_stretch(shared, END_USUAL);
    soh_recorder_cross(&shared->recorder, sample->time_ms, sample->current_ma, pause);
    soh_restart_voltages(shared, sample->voltages_mv);
    SOH_SHARE(shared->temperatures.due, SOH_TEMPERATURES_ALL_DUE);
    /* Working out means is enough for one push, so temperatures then wait for the next. */
    if (!measured) {
        follow_temperatures(shared, sample->temperatures_dc);
    }
}

/* Returns true if a load began, which ended the stretch before it. */
static bool cross_pause(soh_gauge_shared_t *shared, const soh_pack_sample_t *sample,
                        const soh_pause_t *pause) {
    soh_recorder_t *recorder = &shared->recorder;
    const bool ended =
        soh_recorder_ends_rest(recorder, sample->current_ma) && end_open_stretch(shared, END_USUAL);
    if (recorder->recent.last_sample != (uint32_t)SOH_LAST_JOINED) {
        soh_replace_first_voltages(shared, sample);
    }
    soh_recorder_cross(recorder, sample->time_ms, sample->current_ma, pause);
    return ended;
}

/* It is the first cell's, since all cells share the decision. */
static bool is_steady(soh_gauge_shared_t *shared, const soh_pack_sample_t *sample) {
    const int32_t last_mv = (int32_t)soh_gauge_cells(shared)->sums.last_mv;
    return soh_magnitude((int32_t)sample->voltages_mv[0] - last_mv) <= STEADY_MV;
}

/* Only a pack has this, so that firmware without one does not link it. */
typedef void add_voltages_t(soh_gauge_shared_t *shared, const uint16_t *read_mv, soh_ticks_t ticks);

static void take_current(soh_gauge_shared_t *shared, const soh_pack_sample_t *sample,
                         add_voltages_t *add_voltages) {
    soh_recorder_t *recorder = &shared->recorder;
    const bool restarted =
        !recorder->running && (recorder->recent.last_sample == (uint32_t)SOH_LAST_JOINED);
    soh_pause_t pause;
    soh_recorder_judge(recorder, sample->time_ms, sample->current_ma, is_steady(shared, sample),
                       &pause);
    if (pause.is_gap) {
        take_after_gap(shared, sample, &pause);
        return;
    }
    const bool ended = cross_pause(shared, sample, &pause);
    const soh_ticks_t ticks = ticks_of(shared, pause.joined_ms);
    if (restarted) {
        soh_add_checked_voltages(shared, sample, ticks);
    } else {
        add_voltages(shared, sample->voltages_mv, ticks);
    }
    soh_recorder_join(recorder, sample->time_ms, sample->current_ma, pause.joined_ms);
    if (sample->balancing_ma != NULL) {
        soh_add_balancing(shared, sample, pause.joined_ms);
    }
    shared->routine =
        !shared->holding && (recorder->recent.last_sample == (uint32_t)SOH_LAST_JOINED);
    if (!ended) {
        follow_temperatures(shared, sample->temperatures_dc);
        if (soh_recorder_is_full(recorder)) {
            end_stretch(shared, sample->time_ms, END_USUAL);
        }
    }
}

#if SOH_WITH_READING
static void keep_first_sample(soh_gauge_shared_t *shared) {
    const soh_recorder_t *recorder = &shared->recorder;
    soh_gauge_cell_t *cells = soh_gauge_cells(shared);
    if (recorder->running && (cells[0].sums.last_mv != 0u)) {
        const uint32_t count_q24 = soh_recorder_count_q24(recorder);
        shared->reading.first = (soh_first_sample_t){
            .rate_q16 = soh_rate_q16(&recorder->scales, recorder->recent.current.last_ma),
            .count_q14 = (uint16_t)(count_q24 >> 10),
            .after_gap = recorder->recent.last_sample != (uint32_t)SOH_LAST_JOINED};
        for (uint32_t i = 0u; i < shared->cell_count; i++) {
            cells[i].reading.first_mv = cells[i].sums.last_mv;
        }
        SOH_SHARE(shared->reading.shown_count_q16, count_q24 >> 8);
        soh_publish(&shared->reading.started, 1u);
    }
}

#endif

/* It follows whole steps. Only the low 24 bits of the counts are compared, as a reading has no
 * more. */
SOH_INLINE void follow_for_display(soh_gauge_shared_t *shared) {
#if SOH_WITH_READING
    const soh_way_t *ways = shared->recorder.recent.current.ways;
    const uint32_t count_q16 = ways[0].total_q48.high - ways[1].total_q48.high;
    const uint32_t above_q24 = (count_q16 - shared->reading.shown_count_q16) << 8;
    if (above_q24 > ((uint32_t)SOH_SHOWN_PLAY_Q16 << 8)) {
        const uint32_t play_q16 = (above_q24 >= 0x80000000u) ? 0u : (uint32_t)SOH_SHOWN_PLAY_Q16;
        SOH_SHARE(shared->reading.shown_count_q16, count_q16 - play_q16);
    }
#else
    (void)shared;
#endif
}

/* Takes any sample. The pushes below have a shorter way for routine ones. */
SOH_COLD static void take(soh_gauge_shared_t *shared, const soh_pack_sample_t *sample,
                          add_voltages_t *add_voltages) {
    shared->routine = false;
    offer_held(shared);
    if (soh_recorder_is_current(&shared->recorder, sample->current_ma)) {
        take_current(shared, sample, add_voltages);
    } else {
        miss_current(shared, sample->time_ms);
    }
#if SOH_WITH_READING
    if (shared->reading.started == 0u) {
        shared->routine = false;
        keep_first_sample(shared);
        return;
    }
#endif
    follow_for_display(shared);
}

void soh_gauge_push_pack(soh_cell_t *cells, size_t cell_count, const soh_pack_sample_t *sample) {
    soh_gauge_shared_t *shared = (soh_gauge_shared_t *)cells->shared;
    soh_recorder_t *recorder = &shared->recorder;
    const uint32_t since_ms = sample->time_ms - recorder->recent.last_ms;
    (void)cell_count;
    soh_begin_writing(&recorder->recent.stamp);
    if (shared->routine && soh_recorder_is_routine(recorder, sample->current_ma, since_ms)) {
        soh_add_voltages(shared, sample->voltages_mv, ticks_of(shared, since_ms));
        soh_recorder_join(recorder, sample->time_ms, sample->current_ma, since_ms);
        if (sample->balancing_ma != NULL) {
            soh_add_balancing(shared, sample, since_ms);
        }
        follow_temperatures(shared, sample->temperatures_dc);
        if (soh_recorder_is_full(recorder)) {
            end_stretch(shared, sample->time_ms, END_USUAL);
        }
        follow_for_display(shared);
    } else {
        take(shared, sample, soh_add_voltages);
    }
    soh_end_writing(&recorder->recent.stamp);
}

static void add_one_voltage(soh_gauge_shared_t *shared, const uint16_t *read_mv,
                            soh_ticks_t ticks) {
    soh_add_voltage(&soh_gauge_cells(shared)->sums, *read_mv, ticks);
}

SOH_INLINE const int16_t *temperature_of(const soh_sample_t *sample) {
    return sample->has_temperature ? &sample->temperature_dc : NULL;
}

SOH_NOINLINE void take_alone(soh_gauge_shared_t *shared, const soh_sample_t *sample) {
    const soh_pack_sample_t alone = {.time_ms = sample->time_ms,
                                     .current_ma = sample->current_ma,
                                     .voltages_mv = &sample->voltage_mv,
                                     .temperatures_dc = temperature_of(sample)};
    take(shared, &alone, add_one_voltage);
}

void soh_gauge_push(soh_cell_t *cell, const soh_sample_t *sample) {
    soh_gauge_shared_t *shared = soh_gauge_shared_alone(cell);
    soh_recorder_t *recorder = &shared->recorder;
    soh_cell_sums_t *sums = &((soh_gauge_cell_t *)cell->memory)->sums;
    soh_begin_writing(&recorder->recent.stamp);
    const uint32_t time_ms = sample->time_ms;
    const int32_t current_ma = sample->current_ma;
    const uint32_t since_ms = time_ms - recorder->recent.last_ms;
    if (SOH_LIKELY(shared->routine && soh_recorder_is_routine(recorder, current_ma, since_ms))) {
        soh_add_voltage(sums, sample->voltage_mv, ticks_of(shared, since_ms));
        soh_recorder_join(recorder, time_ms, current_ma, since_ms);
        if (shared->temperatures.due != 0u) {
            follow_temperatures(shared, temperature_of(sample));
        }
        if (soh_recorder_is_full(recorder)) {
            end_stretch(shared, time_ms, END_USUAL);
        }
        follow_for_display(shared);
    } else {
        take_alone(shared, sample);
    }
    soh_end_writing(&recorder->recent.stamp);
}

void soh_gauge_slept(soh_cell_t *cell, uint32_t asleep_s) {
    soh_gauge_shared_t *shared = soh_gauge_shared(cell);
    shared->routine = false;
    soh_recorder_slept(&shared->recorder, asleep_s);
}

SOH_COLD void soh_gauge_flush(soh_cell_t *cell) {
    soh_gauge_shared_t *shared = soh_gauge_shared(cell);
    soh_recent_t *recent = &shared->recorder.recent;
    soh_begin_writing(&recent->stamp);
    if (!end_open_stretch(shared, END_FLUSH) && (recent->lead_in.lead_in_ms > 0u)) {
        end_without_voltages(shared, recent->last_ms, END_FLUSH);
    }
    offer_held(shared);
    soh_end_writing(&recent->stamp);
}

void soh_gauge_flush_pack(soh_cell_t *cells, size_t cell_count) {
    (void)cell_count;
    soh_gauge_flush(cells);
}
