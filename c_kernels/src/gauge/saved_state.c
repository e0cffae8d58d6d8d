/* A gauge's saved state, which another model of the same cell can take over. */
#include <string.h>

#include "base/byte_order.h"
#include "base/fixed_point.h"
#include "gauge/fixed_math.h"
#include "gauge/gauge_memory.h"

#define GAUGE_STATE_TAG 0x47554147u /* "GAUG" */
#define GAUGE_STATE_LAYOUT "9I" SOH_CELL_STATE_LAYOUT

/* Another model reads the same cell a little differently: by 5 points of charge, 1 of health. */
#define NEW_MODEL_SOC_Q30 42949673
#define NEW_MODEL_HEALTH_Q30 6871948

typedef struct {
    uint32_t tag;
    uint32_t rated_mah;
    int32_t resistance_q24;
    soh_recent_load_t recent;
    soh_cell_state_t cell_state;
} gauge_state_t;

uint32_t soh_gauge_state_bytes(void) {
    return (uint32_t)sizeof(gauge_state_t);
}

void soh_gauge_save(const soh_cell_t *cell, uint8_t *payload) {
    const soh_gauge_shared_t *shared = soh_gauge_shared(cell);
    const soh_gauge_cell_t *own = (const soh_gauge_cell_t *)cell->memory;
    gauge_state_t state;
    state.tag = GAUGE_STATE_TAG;
    state.rated_mah = shared->rated_mah;
    soh_recorder_recent(&shared->recorder, &state.recent);
    soh_cell_state_unpack(&state.cell_state, &own->packed);
    state.resistance_q24 =
        soh_cell_state_resistance_q24(&state.cell_state, soh_gauge_settings(cell->model));
    (void)memcpy(payload, (const uint8_t *)&state, sizeof state);
    soh_reorder(payload, sizeof state, GAUGE_STATE_LAYOUT);
}

static bool is_sound(const gauge_state_t *state) {
    const soh_cell_state_t *cell_state = &state->cell_state;
    const bool kept = cell_state->kept_status <= (uint16_t)SOH_STATUS_UNSURE;
    bool sound = (state->rated_mah >= (uint32_t)SOH_MIN_RATED_MAH) &&
                 (state->rated_mah <= (uint32_t)SOH_MAX_RATED_MAH) &&
                 soh_within(state->resistance_q24, 0, SOH_Q24(4)) &&
                 soh_within(state->recent.hysteresis_q24, -SOH_ONE_Q24, SOH_ONE_Q24) &&
                 (kept || (cell_state->kept_status == (uint16_t)SOH_STATUS_WARMING_UP));
    for (uint32_t i = 0u; i < (uint32_t)SOH_GAUGE_LAGS; i++) {
        sound = sound && soh_within(state->recent.lags_q24[i], SOH_Q24(-50), SOH_Q24(50));
    }
    return sound;
}

static uint32_t rerated(uint32_t value, uint32_t old_mah, uint32_t new_mah, uint32_t most) {
    const uint32_t half_mah = new_mah / 2u;
    const uint32_t scaled = soh_whole_quotient(((uint64_t)value * old_mah) + half_mah, new_mah);
    return (scaled < most) ? scaled : most;
}

/* What is true of the cell carries over. What describes it in the old model's terms starts anew. */
static void carry_over(gauge_state_t *state, const soh_gauge_settings_t *settings,
                       uint32_t rated_mah) {
    soh_cell_state_t *cell_state = &state->cell_state;
    const uint32_t old_mah = state->rated_mah;
    soh_kalman_t *kalman = &cell_state->kalman;
    int32_t *means = kalman->means_q24;
    for (uint32_t i = (uint32_t)SOH_STATE_RESISTANCE; i < SOH_STATES; i++) {
        means[i] = 0;
        soh_kalman_decorrelate(kalman, i, settings->first_variances_q30[i]);
    }
    soh_kalman_add_variance(kalman, SOH_STATE_SOC, NEW_MODEL_SOC_Q30);
    soh_kalman_add_variance(kalman, SOH_STATE_HEALTH, NEW_MODEL_HEALTH_Q30);
    soh_cell_state_shorten_monitors(cell_state);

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
    means[SOH_STATE_RESISTANCE] =
        soh_saturate(16 * (resistance - soh_cell_state_resistance_q24(cell_state, settings)));
}

soh_result_t soh_gauge_restore(soh_cell_t *cell, const uint8_t *payload, uint32_t payload_bytes,
                               bool same_image) {
    gauge_state_t state = {0};
    if (payload_bytes == sizeof state) {
        (void)memcpy((uint8_t *)&state, payload, sizeof state);
        soh_reorder(&state, sizeof state, GAUGE_STATE_LAYOUT);
    }
    if (state.tag != GAUGE_STATE_TAG) {
        return same_image ? SOH_ERROR_MALFORMED : SOH_ERROR_OTHER_MODEL;
    }
    if (!is_sound(&state)) {
        return SOH_ERROR_MALFORMED;
    }
    soh_gauge_shared_t *shared = soh_gauge_shared(cell);
    soh_gauge_cell_t *own = (soh_gauge_cell_t *)cell->memory;
    if (!same_image || (state.rated_mah != shared->rated_mah)) {
        carry_over(&state, soh_gauge_settings(cell->model), shared->rated_mah);
    }
    soh_cell_state_pack(&own->packed, &state.cell_state);
    soh_recorder_remember(&shared->recorder, &state.recent);
    return SOH_OK;
}
