/* A gauge's saved state, which another model of the same cell can take over. */
#include "base/fixed_point.h"
#include "gauge/fixed_math.h"
#include "gauge/life/life.h"
#include "gauge/publisher.h"
#include "gauge/saved_intake.h"
#include "gauge/tagged_fields.h"
#include "runtime/target.h"

/* Another model reads the same cell a little differently: by 5 points of charge, 1 of health. */
#define NEW_MODEL_SOC_Q30 42949673
#define NEW_MODEL_HEALTH_Q30 6871948

uint32_t soh_gauge_state_bytes(void) {
    return SOH_SAVED_BYTES;
}

SOH_COLD void soh_gauge_save(const soh_cell_t *cell, uint8_t *payload) {
    const soh_gauge_shared_t *shared = soh_gauge_shared(cell);
    const soh_gauge_cell_t *own = (const soh_gauge_cell_t *)cell->memory;
    soh_saved_t state;
    state.rated_mah = shared->recorder.scales.rated_mah;
    soh_intake_save(cell, &state);
    soh_cell_state_unpack(&state.cell_state, &own->packed);
    state.resistance_q24 =
        soh_cell_state_resistance_q24(&state.cell_state, soh_gauge_settings(cell->model));
#if SOH_WITH_READING
    soh_publisher_save(cell, &state.reading);
#else
    state.reading = (soh_saved_reading_t)SOH_SAVED_READING_INITIAL;
#endif
    state.pack = shared->neighbours.last;
    soh_saved_write(payload, &state);
    if (soh_has_life(cell->model)) {
        soh_life_save(cell, &payload[SOH_SAVED_BYTES]);
    }
}

static bool is_status(uint8_t status, soh_status_t highest) {
    return (status <= (uint8_t)SOH_STATUS_UNSURE) ||
           soh_within(status, (int32_t)SOH_STATUS_WARMING_UP, (int32_t)highest);
}

/* What the fields' own ranges cannot say. A state without a rating has 0. */
static bool is_sound(const soh_saved_t *state) {
    return (state->rated_mah > 0u) &&
           is_status(state->cell_state.kept_status, SOH_STATUS_WARMING_UP) &&
           is_status(state->cell_state.status, SOH_STATUS_UNFAMILIAR_WARM_UP);
}

static uint32_t rerated(uint32_t value, uint32_t old_mah, uint32_t new_mah, uint32_t most) {
    const uint32_t half_mah = new_mah / 2u;
    const uint32_t scaled = soh_whole_quotient(((uint64_t)value * old_mah) + half_mah, new_mah);
    return (scaled < most) ? scaled : most;
}

/* What is true of the cell carries over. What describes it in the old model's terms starts anew. */
static void carry_over(soh_saved_t *state, const soh_gauge_t *gauge, uint32_t rated_mah) {
    soh_cell_state_t *cell_state = &state->cell_state;
    const uint32_t old_mah = state->rated_mah;
    soh_kalman_t *kalman = &cell_state->kalman;
    int32_t *means = kalman->means_q24;
    for (uint32_t i = (uint32_t)SOH_STATE_RESISTANCE; i <= (uint32_t)SOH_STATE_TRANSIENT; i++) {
        means[i] = (i < SOH_TRAINED_STATES) ? 0 : gauge->tuning.first_means_q24[i];
        soh_kalman_decorrelate(kalman, i, gauge->tuning.first_variances_q30[i]);
    }
    soh_kalman_add_variance(kalman, SOH_STATE_SOC, NEW_MODEL_SOC_Q30);
    soh_kalman_add_variance(kalman, SOH_STATE_HEALTH, NEW_MODEL_HEALTH_Q30);
    soh_cell_state_shorten_monitors(cell_state);
    cell_state->least_health_q24 = 0;

    means[SOH_STATE_HEALTH] =
        soh_quotient((int64_t)means[SOH_STATE_HEALTH] * (int64_t)old_mah, rated_mah);
    cell_state->kept_cpct =
        (uint16_t)rerated(cell_state->kept_cpct, old_mah, rated_mah, UINT16_MAX);
    for (uint32_t way = 0u; way < 2u; way++) {
        cell_state->charges_q16[way] =
            rerated(cell_state->charges_q16[way], old_mah, rated_mah, UINT32_MAX);
        cell_state->energies_q14[way] =
            rerated(cell_state->energies_q14[way], old_mah, rated_mah, UINT32_MAX);
    }
    const int64_t resistance =
        soh_quotient((int64_t)state->resistance_q24 * (int64_t)rated_mah, old_mah);
    const int64_t lacking = resistance - soh_cell_state_resistance_q24(cell_state, gauge->settings);
    means[SOH_STATE_RESISTANCE] =
        soh_quotient(16 * lacking * SOH_ONE_Q24, soh_load_factor_q24(means));
}

/* Release 0.2.0 kept no newest status, a finer offset, and coarser monitors. */
static void migrate_untagged(soh_cell_state_t *cell_state) {
    cell_state->status = cell_state->kept_status;
    cell_state->kalman.means_q24[SOH_STATE_OFFSET] /= 16;
    soh_kalman_scale_deviation(&cell_state->kalman, SOH_STATE_OFFSET, SOH_ONE_Q24 / 16);
    for (uint32_t i = 0u; i < (uint32_t)SOH_MONITOR_COUNT; i++) {
        cell_state->monitors_q14[i] =
            (uint16_t)soh_limit(4 * (int32_t)cell_state->monitors_q14[i], 0, UINT16_MAX);
    }
}

/* This and the next are not inlined, so that the tuning is off the stack between them. */
SOH_COLD SOH_NOINLINE void start_state(soh_saved_t *state, const soh_model_t *model) {
    soh_gauge_t gauge;
    soh_gauge_from_model(&gauge, model);
    soh_cell_state_start(&state->cell_state, &gauge);
}

SOH_COLD SOH_NOINLINE void take_over(soh_cell_t *cell, soh_saved_t *state, bool same_terms) {
    soh_gauge_shared_t *shared = soh_gauge_shared(cell);
    soh_gauge_cell_t *own = (soh_gauge_cell_t *)cell->memory;
    soh_gauge_t gauge;
    soh_gauge_from_model(&gauge, cell->model);
    if (!same_terms) {
        carry_over(state, &gauge, shared->recorder.scales.rated_mah);
    }
    soh_cell_state_pack(&own->packed, &state->cell_state);
    shared->neighbours.last = state->pack;
#if SOH_WITH_READING
    soh_publisher_start(cell, &gauge, &state->cell_state, state);
#endif
}

SOH_COLD soh_result_t soh_gauge_restore(soh_cell_t *cell, const uint8_t *payload,
                                        uint32_t payload_bytes, bool same_image) {
    const soh_span_t fields = {payload, payload_bytes};
    if (!soh_is_gauge_payload(fields)) {
        return same_image ? SOH_ERROR_MALFORMED : SOH_ERROR_OTHER_MODEL;
    }
    soh_saved_t state = SOH_SAVED_INITIAL;
    start_state(&state, cell->model);
    if (!soh_saved_read(&state, fields) || !is_sound(&state) || !soh_intake_restore(cell, &state)) {
        return SOH_ERROR_MALFORMED;
    }
    if (soh_field_find(fields, SOH_TAG_STATUS).data == NULL) {
        migrate_untagged(&state.cell_state);
    }
    const bool same_rating = state.rated_mah == soh_gauge_shared(cell)->recorder.scales.rated_mah;
    take_over(cell, &state, same_image && same_rating);
    if (soh_has_life(cell->model) && same_rating) {
        soh_life_restore(cell, fields, same_image);
    }
    return SOH_OK;
}
