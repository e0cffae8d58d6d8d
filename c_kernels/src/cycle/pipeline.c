#include "cycle/pipeline.h"

#include <string.h>

#include "base/fixed_point.h"
#include "base/observer.h"
#include "cycle/feature_vector.h"
#include "cycle/readout.h"
#include "cycle/spread.h"
#include "runtime/network.h"
#include "runtime/target.h"

static uint32_t larger(uint32_t a, uint32_t b) {
    return a > b ? a : b;
}

/* An unfamiliar cycle stays out of the history, or it would bias the estimates after it. So many in
 * a row are a lasting change, which the history must follow. */
#define LASTING_RUN 3u

/* Short of where a scaled feature is clamped. */
#define UNCLAMPED_Q12 8000

/* The front end and the networks take turns in the start of the scratch buffer. A draft of the
 * history and the features follow it, because both are needed at the end. */
static uint32_t work_bytes(const soh_model_t *model) {
    return soh_whole_words(larger(soh_front_end(soh_settings_of(model))->work_bytes,
                                  larger(model->encoder.scratch_bytes, model->head.scratch_bytes)));
}

uint32_t soh_pipeline_scratch_bytes(const soh_model_t *model) {
    return work_bytes(model) + soh_history_bytes(model) +
           soh_feature_count(soh_settings_of(model)) * (uint32_t)sizeof(int32_t);
}

static soh_status_t phase_fault(const soh_settings_t *settings, const soh_phase_t *phase) {
    if (phase->status == (uint8_t)SOH_STATUS_OK && phase->reached_end != 0u &&
        settings->temperature_moves != 0 && phase->lacks_temperature == 0u &&
        phase->min_temperature_dc == phase->max_temperature_dc) {
        return SOH_STATUS_SENSOR_STUCK;
    }
    return (soh_status_t)phase->status;
}

static soh_status_t familiarity(const soh_settings_t *settings, const soh_phase_t *phase,
                                bool features_familiar) {
    if (phase->min_temperature_dc < settings->min_temperature_dc ||
        phase->max_temperature_dc > settings->max_temperature_dc) {
        return SOH_STATUS_UNFAMILIAR_TEMPERATURE;
    }
    if (!soh_within(phase->peak_rate_q8, settings->min_peak_rate_q8, settings->max_peak_rate_q8)) {
        return SOH_STATUS_UNFAMILIAR_CURRENT;
    }
    if (!features_familiar) {
        return SOH_STATUS_UNFAMILIAR_FEATURES;
    }
    return settings->reads_temperature != 0 && phase->lacks_temperature != 0u
               ? SOH_STATUS_NO_TEMPERATURE
               : SOH_STATUS_OK;
}

static bool is_familiar(soh_status_t status) {
    return status == SOH_STATUS_OK || status == SOH_STATUS_NO_TEMPERATURE;
}

static const int8_t *run_network(const soh_network_t *network, soh_stage_t stage, uint8_t *scratch,
                                 const soh_observer_t *observer) {
    soh_network_run(network, scratch, observer);
    soh_observe(observer, stage, scratch + network->output_offset, network->output_bytes);
    return (const int8_t *)(scratch + network->output_offset);
}

/* Without an encoder, the features themselves are the cycle's row in the history. */
static const int8_t *encode_cycle(const soh_model_t *model, const int32_t *scaled_q12,
                                  uint8_t *scratch, const soh_observer_t *observer) {
    int8_t *input = (int8_t *)(scratch + model->encoder.input_offset);
    soh_features_quantize(soh_settings_of(model), scaled_q12, input);
    if (model->encoder.program == NULL) {
        return input;
    }
    return run_network(&model->encoder, SOH_STAGE_ENCODER, scratch, observer);
}

/* Gives the estimate's status, and keeps the draft if the cycle is to be remembered. */
static soh_status_t conclude(const soh_model_t *model, const soh_phase_t *phase,
                             bool features_familiar, soh_history_t *draft, soh_history_t *history) {
    const soh_settings_t *settings = soh_settings_of(model);
    soh_status_t status =
        familiarity(settings, phase, features_familiar && history->settling_cycles == 0u);
    if (settings->with_charge != 0) {
        const soh_status_t of_charge = familiarity(
            soh_settings_charge(settings), &soh_history_held(history, settings)->phase, true);
        if (of_charge != SOH_STATUS_OK && (status == SOH_STATUS_OK || of_charge < status)) {
            status = of_charge; /* the lower number names the nearer cause */
        }
    }
    if (is_familiar(status)) {
        draft->unfamiliar_run = 0;
    } else if (history->unfamiliar_run < LASTING_RUN - 1u) {
        history->unfamiliar_run++;
        return status;
    } else if (!features_familiar || status == SOH_STATUS_UNFAMILIAR_TEMPERATURE) {
        draft->settling_cycles = (uint8_t)soh_limit(2 * settings->recent_cycles, 0, UINT8_MAX);
    } else if (draft->settling_cycles > 0u) {
        draft->settling_cycles--;
    } else {
        /* The change has settled. */
    }
    (void)memcpy(history, draft, soh_history_bytes(model));
    return status;
}

static soh_status_t describe_phase(const soh_settings_t *settings, soh_phase_t *phase,
                                   uint8_t *work, int32_t *features,
                                   const soh_observer_t *observer) {
    soh_observe_fields(observer, SOH_STAGE_PHASE, phase, sizeof *phase, SOH_PHASE_LAYOUT);
    const soh_status_t status = phase_fault(settings, phase);
    if (status != SOH_STATUS_OK) {
        return status;
    }
    int32_t *grid_q8 =
        settings->grid_segments > 0 ? features + soh_first_grid_feature(settings) : NULL;
    return soh_front_end(settings)->describe(settings, phase, work, features, grid_q8, observer);
}

SOH_COLD soh_status_t soh_pipeline_hold_charge(const soh_model_t *model, soh_phase_t *phase,
                                               soh_history_t *history, uint8_t *scratch,
                                               const soh_observer_t *observer) {
    /* A faulty charge, such as a top-up, writes nothing and leaves the one before it in place. */
    soh_held_charge_t *held = soh_history_held(history, soh_settings_of(model));
    const soh_status_t status = describe_phase(soh_settings_charge(soh_settings_of(model)), phase,
                                               scratch, held->indicators, observer);
    if (status != SOH_STATUS_OK) {
        return status;
    }
    held->phase = *phase;
    return SOH_STATUS_AWAITING_DISCHARGE;
}

/* Ends the indicators with the held charge's, which serves one discharge only. */
static bool take_charge(const soh_settings_t *settings, soh_history_t *history,
                        int32_t *indicators) {
    const uint32_t count = soh_indicator_count(soh_settings_charge(settings));
    soh_held_charge_t *held = soh_history_held(history, settings);
    const bool present = held->phase.reached_end != 0u;
    (void)memcpy(indicators + soh_indicator_count(settings) - count, held->indicators,
                 count * sizeof *indicators);
    held->phase.reached_end = 0u;
    return present;
}

static const int8_t *run_head(const soh_model_t *model, const int8_t *rows, uint8_t *scratch,
                              const soh_observer_t *observer) {
    static const int8_t no_correction[SOH_MAX_KNOTS] = {0};
    if (rows == NULL) {
        return no_correction;
    }
    (void)memcpy(scratch + model->head.input_offset, rows, model->head.input_bytes);
    return run_network(&model->head, SOH_STAGE_HEAD, scratch, observer);
}

/* A cell's very first phase starts from storage and has a shape of its own, which then skews the
 * trends. So a warm-up judges the indicators alone, and of the first cycle only the size. */
static bool suits_warm_up(const soh_settings_t *settings, const int32_t *scaled_q12,
                          uint16_t usable_cycles) {
    const uint32_t count = usable_cycles == 1u ? 1u : soh_indicator_count(settings);
    const int32_t limit_q12 = soh_limit(settings->familiar_q12, 0, UNCLAMPED_Q12);
    bool usual = true;
    for (uint32_t i = 0; i < count; i++) {
        if (soh_magnitude(scaled_q12[i]) > limit_q12) {
            usual = false;
        }
    }
    return usual;
}

SOH_COLD soh_status_t soh_pipeline_run(const soh_model_t *model, soh_phase_t *phase,
                                       soh_history_t *history, uint8_t *scratch,
                                       soh_estimate_t *estimate, const soh_observer_t *observer) {
    const soh_settings_t *settings = soh_settings_of(model);
    const uint32_t history_bytes = soh_history_bytes(model);
    soh_history_t *draft = (soh_history_t *)(scratch + work_bytes(model));
    int32_t *features = (int32_t *)((uint8_t *)draft + history_bytes);

    const soh_status_t status = describe_phase(settings, phase, scratch, features, observer);
    const bool lacks_charge =
        settings->with_charge != 0 && !take_charge(settings, history, features);
    if (status != SOH_STATUS_OK) {
        return status;
    }
    if (lacks_charge) {
        return SOH_STATUS_INCOMPLETE;
    }
    (void)memcpy(draft, history, history_bytes);
    if (draft->usable_cycles < UINT16_MAX) {
        draft->usable_cycles++;
    }
    soh_features_extend(settings, features, draft->means_q8, draft->usable_cycles);
    soh_observe_fields(observer, SOH_STAGE_INDICATORS, features,
                       soh_feature_count(settings) * sizeof *features, "i");

    if (settings->outputs > 0) {
        const int32_t counted_mpct = features[0] / 256;
        const bool in_range =
            soh_features_scale(settings, features, phase->lacks_temperature == 0u);
        const uint32_t distance_q10 = soh_spread_distance_q10(model, features);
        const bool familiar = in_range && soh_spread_familiar(model, distance_q10);
        const int8_t *rows = NULL;
        if (model->head.program != NULL) {
            rows =
                soh_history_append(draft, model, encode_cycle(model, features, scratch, observer));
        }
        if ((int32_t)draft->usable_cycles >= settings->min_cycles) {
            const int8_t *head = run_head(model, rows, scratch, observer);
            soh_read_out(model, features, head, counted_mpct, distance_q10, estimate);
            const bool saturated = soh_correction_saturates(settings, head);
            return conclude(model, phase, familiar && !saturated, draft, history);
        }
        const bool usual = suits_warm_up(settings, features, draft->usable_cycles);
        const soh_status_t judged = conclude(model, phase, usual, draft, history);
        return is_familiar(judged) ? SOH_STATUS_WARMING_UP : SOH_STATUS_UNFAMILIAR_WARM_UP;
    }
    (void)memcpy(history, draft, history_bytes);
    return SOH_STATUS_WARMING_UP;
}
