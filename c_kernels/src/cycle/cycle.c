/* A cell's memory holds a tracker, a second for the charge if the model reads both phases, and the
 * history. A saved state holds the history. */
#include "cycle/cycle.h"

#include <string.h>

#include "base/fixed_point.h"
#include "base/parts.h"
#include "cycle/front_end/tracker.h"
#include "cycle/pipeline.h"
#include "cycle/spread.h"
#include "cycle/validation.h"
#include "runtime/target.h"

static soh_tracker_t *own_tracker(const soh_cell_t *cell) {
    return (soh_tracker_t *)cell->memory;
}

static soh_tracker_t *charge_tracker(const soh_cell_t *cell) {
    return soh_settings_charge(soh_settings_of(cell->model)) != NULL
               ? (soh_tracker_t *)soh_tracker_end(own_tracker(cell))
               : NULL;
}

static soh_history_t *history_of(const soh_cell_t *cell) {
    soh_tracker_t *charge = charge_tracker(cell);
    return (soh_history_t *)soh_tracker_end(charge != NULL ? charge : own_tracker(cell));
}

SOH_COLD static soh_result_t open_model(soh_model_t *model, uint32_t settings_bytes,
                                        soh_sections_t *sections) {
    const soh_result_t result = soh_take_network(sections, "ENCO", &model->encoder);
    if (result != SOH_OK) {
        return result;
    }
    const soh_settings_t *settings = soh_settings_of(model);
    if (settings_bytes >= sizeof *settings &&
        soh_within(settings->front_end, 1, SOH_FRONT_END_SLOTS - 1)) {
        static const uint8_t PART_OF_KIND[SOH_FRONT_END_SLOTS] = {0, 0, 1, 2, 0};
        sections->parts |=
            soh_part_bit(SOH_PART_FIRST_FRONT_END + PART_OF_KIND[settings->front_end]);
        if (soh_front_end(settings) == NULL) {
            return SOH_ERROR_VERSION;
        }
    }
    if (!soh_cycle_valid(model, settings_bytes)) {
        return SOH_ERROR_MALFORMED;
    }
    const soh_section_t *spread = soh_take_section(sections, "SPRD");
    if (spread != NULL) {
        if (spread->bytes != soh_spread_bytes(settings)) {
            return SOH_ERROR_MALFORMED;
        }
        model->tables = spread->data;
    }
    const soh_settings_t *charge = soh_settings_charge(settings);
    model->rated_mah = (uint32_t)settings->rated_mah;
    model->scratch_bytes = soh_pipeline_scratch_bytes(model);
    model->state_bytes = soh_history_bytes(model);
    model->cell_bytes = soh_tracker_bytes(settings) + soh_history_bytes(model) +
                        (charge != NULL ? soh_tracker_bytes(charge) : 0u);
    model->member_bytes = model->cell_bytes;
    model->shared_bytes = soh_front_end(settings)->shared_bytes;
    return SOH_OK;
}

static uint32_t known_answer(const soh_model_t *model, uint8_t *scratch) {
    const soh_front_end_t *front_end = soh_front_end(soh_settings_of(model));
    return front_end->known_answer != NULL ? front_end->known_answer(scratch) : 0u;
}

static void push(soh_cell_t *cell, const soh_sample_t *sample) {
    const soh_settings_t *settings = soh_settings_of(cell->model);
    const soh_settings_t *charge = soh_settings_charge(settings);
    if (charge != NULL) {
        soh_tracker_push(charge_tracker(cell), charge, sample);
    }
    soh_tracker_push(own_tracker(cell), settings, sample);
}

static void forget(soh_cell_t *cell) {
    soh_history_clear(history_of(cell), cell->model);
}

SOH_COLD static void init(soh_cell_t *cell, uint32_t rated_mah) {
    const soh_settings_t *charge = soh_settings_charge(soh_settings_of(cell->model));
    soh_tracker_init(own_tracker(cell), soh_settings_of(cell->model), rated_mah);
    if (charge != NULL) {
        soh_tracker_init(charge_tracker(cell), charge, rated_mah);
    }
    forget(cell);
}

static void flush(soh_cell_t *cell) {
    const soh_settings_t *settings = soh_settings_of(cell->model);
    const soh_settings_t *charge = soh_settings_charge(settings);
    if (charge != NULL) {
        soh_tracker_flush(charge_tracker(cell), charge);
    }
    soh_tracker_flush(own_tracker(cell), settings);
}

static bool ready(const soh_cell_t *cell) {
    const soh_tracker_t *own = own_tracker(cell);
    const soh_tracker_t *charge = charge_tracker(cell);
    return SOH_PEEK(own->pending) != 0u || (charge != NULL && SOH_PEEK(charge->pending) != 0u);
}

/* If both have a finished phase, the one whose phase ended first. */
static soh_tracker_t *next_tracker(const soh_cell_t *cell) {
    soh_tracker_t *tracker = charge_tracker(cell);
    const soh_phase_t *charge = tracker != NULL ? soh_tracker_finished(tracker) : NULL;
    const soh_phase_t *own = soh_tracker_finished(own_tracker(cell));
    const bool charge_first =
        charge != NULL && (own == NULL || own->end_ms - charge->end_ms <= (uint32_t)INT32_MAX);
    return charge_first ? tracker : own_tracker(cell);
}

static void estimate_phase(soh_cell_t *cell, uint8_t *scratch, soh_estimate_t *estimate,
                           const soh_observer_t *observer) {
    soh_tracker_t *tracker = next_tracker(cell);
    soh_phase_t *phase = soh_tracker_finished(tracker);
    soh_history_t *history = history_of(cell);
    *estimate = (soh_estimate_t){.time_ms = phase->end_ms};
    const soh_status_t status =
        tracker == own_tracker(cell)
            ? soh_pipeline_run(cell->model, phase, history, scratch, estimate, observer)
            : soh_pipeline_hold_charge(cell->model, phase, history, scratch, observer);
    estimate->status = (uint8_t)status;
    soh_tracker_release(tracker);
    soh_keep_estimate(&history->last_estimate, estimate);
}

static void last_estimate(const soh_cell_t *cell, soh_estimate_t *estimate) {
    const soh_history_t *history = history_of(cell);
    SOH_ENTER_CRITICAL();
    *estimate = history->last_estimate;
    SOH_EXIT_CRITICAL();
}

static uint16_t skipped_samples(const soh_cell_t *cell) {
    const soh_tracker_t *own = own_tracker(cell);
    return SOH_PEEK(own->skipped_samples);
}

static void save(const soh_cell_t *cell, uint8_t *payload) {
    (void)memcpy(payload, (const uint8_t *)history_of(cell), soh_history_bytes(cell->model));
    soh_history_reorder(payload, soh_settings_of(cell->model));
}

/* The history is in the terms of one encoder, so it means nothing to another image. */
SOH_COLD static soh_result_t restore(soh_cell_t *cell, const uint8_t *payload,
                                     uint32_t payload_bytes, bool same_image) {
    if (!same_image) {
        return SOH_ERROR_OTHER_MODEL;
    }
    if (payload_bytes != soh_history_bytes(cell->model)) {
        return SOH_ERROR_MALFORMED;
    }
    (void)memcpy((uint8_t *)history_of(cell), payload, payload_bytes);
    soh_history_reorder((uint8_t *)history_of(cell), soh_settings_of(cell->model));
    return soh_history_in_bounds(history_of(cell), cell->model) ? SOH_OK : SOH_ERROR_MALFORMED;
}

const soh_estimator_t soh_cycle_estimator = {
    .open = open_model,
    .known_answer = known_answer,
    .init = init,
    .push = push,
    .flush = flush,
    .ready = ready,
    .estimate = estimate_phase,
    .last_estimate = last_estimate,
    .skipped_samples = skipped_samples,
    .save = save,
    .restore = restore,
    .forget = forget,
};
