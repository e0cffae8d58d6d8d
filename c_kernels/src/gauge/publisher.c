#include "gauge/publisher.h"

#if SOH_WITH_READING

#include "gauge/cell_sums.h"
#include "gauge/fixed_math.h"
#include "gauge/hand_over.h"
#include "runtime/target.h"

#define UNKNOWN_MARGIN_CPCT 2500u /* a saved state with a wider one is no help */
#define ROOM_TEMPERATURE_DC 250

static soh_gauge_cell_t *own_of(const soh_cell_t *cell) {
    return (soh_gauge_cell_t *)cell->memory;
}

static int32_t temperature_dc(const soh_gauge_cell_t *own) {
    const int32_t read_dc = soh_temperature_dc(SOH_PEEK(own->sums.temperature_and_age));
    return (read_dc == SOH_NO_TEMPERATURE) ? ROOM_TEMPERATURE_DC : read_dc;
}

SOH_COLD bool soh_publisher_complete(const soh_cell_t *cell, soh_snapshot_t *snapshot,
                                     const soh_ends_t *ends) {
    const soh_first_sample_t *first = &soh_gauge_shared(cell)->reading.first;
    const soh_gauge_cell_t *own = own_of(cell);
    snapshot->count_q14 = first->count_q14;
    snapshot->shown_count_q14 = first->count_q14;
    return (first->after_gap || (snapshot->margin_cpct > UNKNOWN_MARGIN_CPCT)) &&
           (own->reading.first_mv != 0u) &&
           soh_snapshot_guess(snapshot, soh_gauge_settings(cell->model), ends, first->rate_q16,
                              own->reading.first_mv, temperature_dc(own));
}

static void share_words(uint32_t *to, const uint32_t *from, uint32_t count) {
    for (uint32_t i = 0u; i < count; i++) {
        SOH_SHARE(to[i], from[i]);
    }
}

static void publish(soh_cell_t *cell, soh_snapshot_words_t *next) {
    soh_reading_shared_t *shared = &soh_gauge_shared(cell)->reading;
    soh_gauge_cell_t *own = own_of(cell);
    soh_snapshot_aim(&next->snapshot, &shared->ends.ends);
    soh_publish(&shared->spare_of, soh_reading_name(&own->reading));
    SOH_BARRIER();
    share_words(shared->spare.words, own->reading.published.words, SOH_SNAPSHOT_WORDS);
    soh_publish(&shared->stamp, shared->stamp + 1u);
    SOH_BARRIER();
    share_words(own->reading.published.words, next->words, SOH_SNAPSHOT_WORDS);
    soh_publish(&shared->stamp, shared->stamp + 1u);
}

static bool set_ends(soh_cell_t *cell, const soh_gauge_t *gauge, uint32_t empty_mv,
                     uint32_t full_mv) {
    soh_reading_shared_t *shared = &soh_gauge_shared(cell)->reading;
    soh_ends_words_t found;
    const bool possible = soh_ends_find(&found.ends, gauge, empty_mv, full_mv);
    /* Even an untrained model's own must serve. */
    if (possible || (shared->ends.ends.taper_rate_q14 == 0u)) {
        share_words(shared->ends.words, found.words, SOH_ENDS_WORDS);
    }
    return possible;
}

SOH_COLD bool soh_publisher_set_voltages(soh_cell_t *cell, uint32_t empty_mv, uint32_t full_mv) {
    soh_gauge_t gauge;
    soh_gauge_from_model(&gauge, cell->model);
    return set_ends(cell, &gauge, empty_mv, full_mv);
}

/* Takes the charge and the capacity from the filter, and returns the state of charge in Q16. */
static int32_t take_state(soh_snapshot_t *snapshot, const soh_gauge_t *gauge,
                          const soh_cell_state_t *cell_state, int32_t uncounted_q14) {
    const int32_t *means = cell_state->kalman.means_q24;
    const int32_t capacity_q14 =
        soh_clamp(soh_product(means[SOH_STATE_HEALTH], 1, 13u), 4096, 21000);
    const int32_t soc_q16 = soh_product(means[SOH_STATE_SOC], 1, 10u);
    const int32_t held_q14 = soh_product(soc_q16, capacity_q14, 16u) + uncounted_q14;
    snapshot->capacity_q14 = (uint16_t)capacity_q14;
    snapshot->held_q14 =
        (int16_t)soh_clamp(held_q14, -capacity_q14 / 8, capacity_q14 + (capacity_q14 / 8));
    /* No deviation and no floor is so wide that this passes 16 bits. */
    snapshot->margin_cpct =
        (uint16_t)soh_times(SOH_FULL_CPCT, soh_cell_state_soc_margin_q24(cell_state, gauge));
    return soc_q16;
}

static void start_loaded(soh_loaded_t *loaded, const soh_gauge_t *gauge,
                         const soh_reading_cell_t *kept, const soh_cell_state_t *cell_state,
                         int32_t at_dc) {
    const int32_t *means_q24 = cell_state->kalman.means_q24;
    soh_loaded_start(loaded, gauge->settings, soh_curve_health_q24(means_q24) / 2048, at_dc);
    loaded->load_factor = soh_clamp(soh_load_factor_q24(means_q24) / 256, 0, 4 * SOH_ONE_Q16);
    loaded->scale = (int32_t)kept->scale_q14 * 4;
}

SOH_COLD void soh_publisher_start(soh_cell_t *cell, const soh_gauge_t *gauge,
                                  const soh_cell_state_t *cell_state, const soh_saved_t *saved) {
    static const soh_saved_reading_t AFRESH = SOH_SAVED_READING_INITIAL;
    const soh_saved_reading_t *from = (saved != NULL) ? &saved->reading : &AFRESH;
    const soh_ends_t *ends = &soh_gauge_shared(cell)->reading.ends.ends;
    soh_reading_cell_t *kept = &own_of(cell)->reading;
    int32_t uncounted_q14 = 0;
    if (saved != NULL) {
        const int32_t *open_q16 = saved->recent.open_charges_q16;
        uncounted_q14 = (open_q16[0] / 4) - (open_q16[1] / 4);
    }
    if (ends->taper_rate_q14 == 0u) {
        (void)set_ends(cell, gauge, 0u, 0u);
    }
    kept->scale_q14 = from->scale_q14;
    kept->peak_q10 = from->peak_q10;
    kept->window_s = from->window_s;

    soh_snapshot_words_t next = {.snapshot = {.load_q16 = from->load_q16}};
    soh_loaded_t loaded;
    (void)take_state(&next.snapshot, gauge, cell_state, uncounted_q14);
    start_loaded(&loaded, gauge, kept, cell_state, temperature_dc(own_of(cell)));
    soh_snapshot_project(&next.snapshot, &loaded, ends, (int32_t)kept->peak_q10 * 64);
    next.snapshot.shown_cpct = ((int32_t)from->shown_cpct <= SOH_FULL_CPCT)
                                   ? from->shown_cpct
                                   : (uint16_t)soh_snapshot_usable_cpct(&next.snapshot, ends);
    publish(cell, &next);
}

/* The mean is over time, and the peaks fade with the charge that comes out. Through a rest or a
 * charge both stand, so that they describe the next discharge until it can describe itself. */
static void follow_load(soh_reading_cell_t *kept, int32_t *load_q16, const soh_record_t *record) {
    const int32_t rate_q16 = -record->loads_q16[SOH_LOAD_RATE];
    if (rate_q16 >= SOH_DISCHARGING_Q16) {
        /* A load far above the mean is a new use, which a long idle time must not hide. */
        const int32_t old_q8 = soh_clamp(soh_quotient((int64_t)*load_q16 * 1024, rate_q16), 0, 256);
        const int32_t window_s = ((int32_t)kept->window_s * old_q8 * old_q8) / SOH_ONE_Q16;
        const int32_t time_s = 1 + soh_limit(record->measured_ms / 1000u, 0, INT16_MAX);
        *load_q16 += soh_quotient((int64_t)(rate_q16 - *load_q16) * time_s, window_s + time_s);
        kept->window_s = (uint16_t)soh_clamp(window_s + time_s, 0, SOH_LOAD_WINDOW_S);

        const int32_t youth_q8 = soh_clamp(256 - ((window_s * 256) / SOH_YOUNG_WINDOW_S), 0, 256);
        const int32_t fading_q8 = (SOH_PEAK_FADING * 256) + ((50 - SOH_PEAK_FADING) * youth_q8);
        const int32_t rise_q10 =
            soh_clamp(-record->lowest_q16 / 64, 0, 65535) - (int32_t)kept->peak_q10;
        const int32_t share_q16 =
            (rise_q10 > 0)
                ? ((256 + youth_q8) * 128)
                : soh_clamp(soh_product(record->discharged_q16, fading_q8, 8u), 0, SOH_ONE_Q16);
        const int32_t peak_q10 = (int32_t)kept->peak_q10 + soh_product(rise_q10, share_q16, 16u);
        kept->peak_q10 = (uint16_t)peak_q10;
    } else if (((int64_t)record->charged_q16 - record->discharged_q16) > SOH_NEW_DISCHARGE_Q16) {
        kept->window_s = 0u;
    } else {
        /* It is a rest. */
    }
}

static bool has_filled(const soh_snapshot_t *snapshot, const soh_ends_t *ends,
                       const soh_measurement_t *measurement) {
    const soh_record_t *record = &measurement->record;
    const int32_t voltage_mv = soh_times(1000, measurement->voltage_q24);
    const bool near =
        (voltage_mv > ((int32_t)ends->full_mv - SOH_NEARLY_FULL_MV)) ||
        ((soh_snapshot_full_q14(snapshot, ends) - snapshot->held_q14) < SOH_NEARLY_FULL_Q14);
    return near && (record->loads_q16[SOH_LOAD_RATE] <= (8 * (int32_t)ends->taper_rate_q14)) &&
           ((record->charged_q16 > record->discharged_q16) ||
            (record->break_kind != (uint32_t)SOH_BREAK_NONE));
}

/* The display goes on from where it is, but for a full cell, or charge that moved unseen. */
static int32_t next_shown_cpct(const soh_cell_t *cell, const soh_snapshot_t *next,
                               const soh_measurement_t *measurement) {
    const soh_gauge_shared_t *shared = soh_gauge_shared(cell);
    const soh_ends_t *ends = &shared->reading.ends.ends;
    const soh_record_t *record = &measurement->record;
    soh_snapshot_t old = own_of(cell)->reading.published.snapshot;
    bool guessed = false;
    if (old.own_margin_cpct == 0u) {
        old.count_q14 = next->shown_count_q14;
        old.shown_count_q14 = next->shown_count_q14;
        guessed = (soh_acquire(&shared->reading.started) != 0u) &&
                  soh_publisher_complete(cell, &old, ends);
    }
    const int32_t rate_q16 =
        soh_rate_q16(&shared->recorder.scales, SOH_PEEK(shared->recorder.recent.current.last_ma));
    const bool discharging = (rate_q16 < -SOH_CHARGING_Q16) ||
                             (record->loads_q16[SOH_LOAD_RATE] <= -SOH_DISCHARGING_Q16);
    const int32_t shown_cpct = soh_snapshot_shown_cpct(&old, next->shown_count_q14);
    const int32_t usable_cpct = soh_snapshot_usable_cpct(next, ends);
    const int32_t counted_q14 = old.held_q14 + soh_counted_q14(old.count_q14, next->count_q14);
    const bool unseen =
        (record->break_kind != (uint32_t)SOH_BREAK_NONE) ||
        (!discharging && (soh_magnitude(next->held_q14 - counted_q14) > SOH_CHARGE_JUMP_Q14));
    if (!discharging && has_filled(next, ends, measurement)) {
        return SOH_FULL_CPCT;
    }
    const bool far = soh_magnitude(usable_cpct - shown_cpct) > SOH_SHOWN_JUMP_CPCT;
    return ((unseen && far) || (guessed && !discharging)) ? usable_cpct : shown_cpct;
}

static uint16_t shown_count_q14(const soh_gauge_shared_t *shared) {
    const uint32_t count_q16 = (soh_acquire(&shared->reading.started) != 0u)
                                   ? SOH_PEEK(shared->reading.shown_count_q16)
                                   : (soh_recorder_count_q24(&shared->recorder) >> 8);
    return (uint16_t)(count_q16 >> 2);
}

SOH_COLD void soh_publisher_update(soh_cell_t *cell, const soh_gauge_t *gauge,
                                   const soh_cell_state_t *cell_state,
                                   const soh_measurement_t *measurement) {
    const soh_gauge_shared_t *shared = soh_gauge_shared(cell);
    const soh_record_t *record = &measurement->record;
    soh_reading_cell_t *kept = &own_of(cell)->reading;
    soh_snapshot_words_t next = kept->published;
    soh_snapshot_t *snapshot = &next.snapshot;
    const int32_t soc_q16 = take_state(snapshot, gauge, cell_state, 0);
    const int32_t deviation_q26 = soh_kalman_deviation_q24(&cell_state->kalman, SOH_STATE_SOC);
    snapshot->own_margin_cpct =
        (uint16_t)soh_clamp(soh_product(deviation_q26, SOH_OWN_MARGIN_CPCT, 26u),
                            SOH_LEAST_OWN_MARGIN_CPCT, SOH_FULL_CPCT);
    snapshot->count_q14 = (uint16_t)(soh_gauge_taken_count_q24(cell) >> 10);
    follow_load(kept, &snapshot->load_q16, record);

    soh_loaded_t loaded;
    start_loaded(&loaded, gauge, kept, cell_state, measurement->temperature_dc);
    if (measurement->voltage_q24 != 0) {
        const int32_t middle_q16 =
            soh_quotient((int64_t)record->middle_q16 * 16384, snapshot->capacity_q14);
        soh_snapshot_anchor(&loaded, record->loads_q16, soh_plus(soc_q16, middle_q16),
                            measurement->voltage_q24 / 256);
        kept->scale_q14 = (uint16_t)soh_product(loaded.scale, 1, 2u);
    }
    soh_snapshot_project(snapshot, &loaded, &shared->reading.ends.ends,
                         (int32_t)kept->peak_q10 * 64);

    /* Last, so that the display can hardly move between this and the reading that follows. */
    snapshot->shown_count_q14 = shown_count_q14(shared);
    snapshot->shown_cpct = (uint16_t)next_shown_cpct(cell, snapshot, measurement);
    publish(cell, &next);
}

SOH_COLD void soh_publisher_save(const soh_cell_t *cell, soh_saved_reading_t *saved) {
    const soh_gauge_shared_t *shared = soh_gauge_shared(cell);
    const soh_reading_cell_t *kept = &own_of(cell)->reading;
    soh_snapshot_t snapshot = kept->published.snapshot;
    if (soh_acquire(&shared->reading.started) != 0u) {
        if (snapshot.own_margin_cpct == 0u) {
            (void)soh_publisher_complete(cell, &snapshot, &shared->reading.ends.ends);
        }
        snapshot.shown_cpct = (uint16_t)soh_snapshot_shown_cpct(&snapshot, shown_count_q14(shared));
    }
    *saved = (soh_saved_reading_t){.load_q16 = snapshot.load_q16,
                                   .scale_q14 = kept->scale_q14,
                                   .peak_q10 = kept->peak_q10,
                                   .window_s = kept->window_s,
                                   .shown_cpct = snapshot.shown_cpct};
}

#endif
