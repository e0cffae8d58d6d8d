/* The gauge behind the common interface, and the background task's step for one record. */
#include "gauge/gauge.h"

#include "base/fixed_point.h"
#include "base/observer.h"
#include "base/parts.h"
#include "gauge/fixed_math.h"
#include "gauge/generated/expected_answer.h"
#include "gauge/hand_over.h"
#include "gauge/known_answer.h"
#include "gauge/life/life.h"
#include "gauge/publisher.h"
#include "gauge/update.h"
#include "runtime/target.h"

static soh_gauge_scratch_t *own_scratch(const soh_model_t *model, uint8_t *scratch) {
    void *after_network = &scratch[soh_whole_words(model->head.scratch_bytes)];
    return (soh_gauge_scratch_t *)after_network;
}

SOH_COLD static soh_result_t gauge_open(soh_model_t *model, uint32_t settings_bytes,
                                        soh_sections_t *sections) {
    sections->parts |= (SOH_WITH_READING != 0) ? soh_part_bit(SOH_PART_READING) : 0u;
    sections->parts |= (sections->version < 3u) ? soh_part_bit(SOH_PART_UNTUNED_GAUGE) : 0u;
    model->parts = sections->parts;
    const soh_gauge_settings_t *settings = soh_gauge_settings(model);
    const soh_network_t *head = &model->head;
    if (!soh_gauge_open_settings(model, settings_bytes) ||
        ((head->program != NULL) && (((head->input_bytes - (uint32_t)SOH_GAUGE_INPUTS) > 1u) ||
                                     (head->output_bytes != (uint32_t)SOH_GAUGE_OUTPUTS)))) {
        return SOH_ERROR_MALFORMED;
    }
    model->rated_mah = (uint32_t)settings->rated_mah;
    model->scratch_bytes =
        soh_whole_words(head->scratch_bytes) + (uint32_t)sizeof(soh_gauge_scratch_t);
    model->shared_bytes = SOH_GAUGE_SHARED_BYTES;
    model->member_bytes = (uint32_t)sizeof(soh_gauge_cell_t);
    model->cell_bytes = model->shared_bytes + model->member_bytes;
    model->state_bytes = soh_gauge_state_bytes();
    return soh_life_open(model, sections);
}

static bool gauge_passes_own_test(const soh_model_t *model, uint8_t *scratch) {
    return (soh_gauge_known_answer(own_scratch(model, scratch)) == SOH_GAUGE_EXPECTED_ANSWER) &&
           (!soh_has_life(model) || soh_life_passes_own_test());
}

SOH_COLD static void gauge_forget(soh_cell_t *cell) {
    soh_gauge_cell_t *own = (soh_gauge_cell_t *)cell->memory;
    soh_cell_state_t cell_state;
    soh_gauge_t gauge;
    soh_gauge_from_model(&gauge, cell->model);
    soh_cell_state_start(&cell_state, &gauge);
    if (gauge.tuning.initial_soh_cpct >= SOH_MIN_INITIAL_CPCT) {
        soh_cell_state_set_soh(&cell_state, &gauge, (uint16_t)gauge.tuning.initial_soh_cpct,
                               (uint16_t)gauge.tuning.initial_margin_cpct);
    }
#if SOH_WITH_READING
    soh_publisher_start(cell, &gauge, &cell_state, NULL);
#endif
    soh_cell_state_pack(&own->packed, &cell_state);
    if (soh_has_life(cell->model)) {
        soh_life_forget(cell);
    }
}

static void gauge_init(soh_cell_t *cell, uint32_t rated_mah) {
    soh_gauge_start_intake(cell, rated_mah);
    gauge_forget(cell);
}

static void gauge_details(const soh_cell_t *cell, soh_details_t *details) {
    const soh_gauge_cell_t *own = (const soh_gauge_cell_t *)cell->memory;
    soh_cell_state_t cell_state;
    soh_cell_state_unpack(&cell_state, &own->packed);
    soh_cell_state_details(&cell_state, soh_gauge_settings(cell->model),
                           soh_gauge_shared(cell)->recorder.scales.rated_mah, details);
}

/* Not inlined, so that its copy of the cell state adds to no estimate's stack. */
SOH_NOINLINE void observe_findings(const soh_cell_t *cell, const soh_step_t *step,
                                   soh_findings_t *findings) {
    const soh_gauge_cell_t *own = (const soh_gauge_cell_t *)cell->memory;
    soh_details_t details;
    gauge_details(cell, &details);
    soh_cell_state_unpack(&findings->cell_state, &own->packed);
    findings->first_index = step->innovation.first_index;
    findings->stride = step->innovation.stride;
    findings->points = step->innovation.points;
    findings->break_kind = (int32_t)step->usage.break_kind;
    findings->soc_reset = step->soc_reset ? (int32_t)1 : 0;
    findings->reached_full = step->reached_full ? (int32_t)1 : 0;
    findings->resistance_uohm = details.resistance_uohm;
    findings->soc_cpct = details.soc_cpct;
    soh_observe_fields(step->observer, SOH_STAGE_INDICATORS, findings, sizeof *findings,
                       SOH_FINDINGS_LAYOUT);
}

/* Not inlined, so that its stack does not add to the forecast's. */
SOH_NOINLINE void filter_record(soh_cell_t *cell, uint8_t *scratch, soh_measurement_t *measurement,
                                soh_estimate_t *estimate, const soh_observer_t *observer) {
    const soh_gauge_settings_t *settings = soh_gauge_settings(cell->model);
    soh_gauge_cell_t *own = (soh_gauge_cell_t *)cell->memory;
    const int32_t latest_voltage_q24 = soh_gauge_take_record(cell, measurement);
    const bool has_temperature = measurement->temperature_dc != SOH_NO_TEMPERATURE;
    if (!has_temperature || (settings->reads_temperature == 0)) {
        measurement->temperature_dc =
            soh_limit(250, settings->temperatures_dc[0], settings->temperatures_dc[1]);
    }
    soh_observe_fields(observer, SOH_STAGE_PHASE, measurement, sizeof *measurement,
                       SOH_MEASUREMENT_LAYOUT);

    soh_gauge_scratch_t *memory = own_scratch(cell->model, scratch);
    soh_cell_state_t *cell_state = &memory->cell_state;
    soh_gauge_t gauge;
    soh_gauge_from_model(&gauge, cell->model);
    soh_cell_state_unpack(cell_state, &own->packed);
    soh_step_t step = {.gauge = &gauge,
                       .measurement = measurement,
                       .observer = observer,
                       .scratch = scratch,
                       .work = &memory->work.filter};
    soh_gauge_shared_t *shared = soh_gauge_shared(cell);
    const int32_t depth_q24 = soh_depth_q24(&cell_state->kalman);
    soh_update(cell_state, &step);
    soh_alerts_update(cell_state, &step, depth_q24, &shared->neighbours, shared->cell_count);
    soh_cell_state_count(cell_state, settings, measurement, latest_voltage_q24);
    soh_cell_state_report(cell_state, &step, has_temperature, estimate);
    soh_cell_state_pack(&own->packed, cell_state);
#if SOH_WITH_READING
    soh_publisher_update(cell, &gauge, cell_state, measurement);
#endif
    if (observer != NULL) {
        soh_findings_t *findings = &memory->work.findings;
        findings->latest_voltage_q24 = latest_voltage_q24;
        observe_findings(cell, &step, findings);
    }
}

static void gauge_estimate(soh_cell_t *cell, uint8_t *scratch, soh_estimate_t *estimate,
                           const soh_observer_t *observer) {
    soh_measurement_t measurement;
    filter_record(cell, scratch, &measurement, estimate, observer);
    if (soh_has_life(cell->model)) {
        soh_details_t details;
        soh_cell_state_details(&own_scratch(cell->model, scratch)->cell_state,
                               soh_gauge_settings(cell->model),
                               soh_gauge_shared(cell)->recorder.scales.rated_mah, &details);
        soh_life_update(cell, &measurement.record, details.resistance_uohm, scratch, estimate,
                        observer);
    }
}

static void gauge_last_estimate(const soh_cell_t *cell, soh_estimate_t *estimate) {
    const soh_gauge_cell_t *own = (const soh_gauge_cell_t *)cell->memory;
    soh_cell_state_t cell_state;
    soh_cell_state_unpack_rest(&cell_state, &own->packed);
    soh_cell_state_kept(&cell_state, estimate);
    if (soh_has_life(cell->model)) {
        soh_life_fill(cell, estimate);
    }
}

static void gauge_health(const soh_cell_t *cell, soh_health_t *health) {
    const soh_gauge_cell_t *own = (const soh_gauge_cell_t *)cell->memory;
    soh_gauge_t gauge;
    soh_cell_state_t cell_state;
    soh_gauge_from_model(&gauge, cell->model);
    soh_cell_state_unpack(&cell_state, &own->packed);
    soh_cell_state_health(&cell_state, &gauge, health);
    health->age_s = (uint32_t)soh_limit((int64_t)(health->age_s + soh_gauge_untaken_s(cell)), 0,
                                        60 * (int32_t)UINT16_MAX);
}

static void gauge_set_soh(soh_cell_t *cell, uint16_t soh_cpct, uint16_t margin_cpct) {
    soh_gauge_cell_t *own = (soh_gauge_cell_t *)cell->memory;
    soh_gauge_t gauge;
    soh_cell_state_t cell_state;
    soh_gauge_from_model(&gauge, cell->model);
    soh_cell_state_unpack(&cell_state, &own->packed);
    soh_cell_state_set_soh(&cell_state, &gauge, soh_cpct, margin_cpct);
    soh_cell_state_pack(&own->packed, &cell_state);
}

const soh_estimator_t soh_gauge_estimator = {
    .open = gauge_open,
    .passes_own_test = gauge_passes_own_test,
    .init = gauge_init,
    .push = soh_gauge_push,
    .flush = soh_gauge_flush,
    .ready = soh_gauge_ready,
    .estimate = gauge_estimate,
    .last_estimate = gauge_last_estimate,
    .skipped_samples = soh_gauge_skipped_samples,
    .save = soh_gauge_save,
    .restore = soh_gauge_restore,
    .forget = gauge_forget,
    .details = gauge_details,
    .slept = soh_gauge_slept,
    .health = gauge_health,
    .set_soh = gauge_set_soh,
};

const soh_pack_intake_t soh_gauge_pack_intake = {.push = soh_gauge_push_pack,
                                                 .flush = soh_gauge_flush_pack};
