/* The gauge behind the common interface, and the background task's step for one record. */
#include "gauge/gauge.h"

#include "base/crc32.h"
#include "base/fixed_point.h"
#include "base/observer.h"
#include "base/parts.h"
#include "gauge/fixed_math.h"
#include "gauge/gauge_memory.h"
#include "runtime/target.h"

#define KNOWN_ANSWER_RECORDS 3u

/* The data of SOH_STAGE_INDICATORS: how the record was read, and all that is known after it. */
typedef struct {
    int32_t first_index;
    int32_t stride; /* 0 if the record had no voltage */
    int32_t soc_reset;
    int32_t full_early;
    uint32_t resistance_uohm;
    uint32_t soc_cpct;
    int32_t latest_voltage_q24;
    soh_cell_state_t cell_state;
} gauge_findings_t;

/* In the scratch buffer, after the network's part. */
typedef union {
    soh_filter_work_t filter;  /* cppcheck-suppress unusedStructMember */
    gauge_findings_t findings; /* cppcheck-suppress unusedStructMember */
} gauge_work_t;

static void *work_in(const soh_model_t *model, uint8_t *scratch) {
    return &scratch[soh_whole_words(model->head.scratch_bytes)];
}

static soh_result_t gauge_open(soh_model_t *model, uint32_t settings_bytes,
                               soh_sections_t *sections) {
    sections->parts |= (SOH_WITH_READING != 0) ? soh_part_bit(SOH_PART_READING) : 0u;
    const soh_gauge_settings_t *settings = soh_gauge_settings(model);
    const soh_network_t *head = &model->head;
    if ((settings_bytes != sizeof *settings) ||
        !soh_within(settings->rated_mah, SOH_MIN_RATED_MAH, SOH_MAX_RATED_MAH) ||
        !soh_within(settings->temperatures_dc[0], -500, 1000) ||
        !soh_within(settings->temperatures_dc[1], settings->temperatures_dc[0], 1000) ||
        ((head->program != NULL) && ((head->input_bytes != (uint32_t)SOH_GAUGE_INPUTS) ||
                                     (head->output_bytes != (uint32_t)SOH_GAUGE_OUTPUTS)))) {
        return SOH_ERROR_MALFORMED;
    }
    model->rated_mah = (uint32_t)settings->rated_mah;
    model->scratch_bytes = soh_whole_words(head->scratch_bytes) + (uint32_t)sizeof(gauge_work_t);
    model->shared_bytes = SOH_GAUGE_SHARED_BYTES;
    model->member_bytes = (uint32_t)sizeof(soh_gauge_cell_t);
    model->cell_bytes = model->shared_bytes + model->member_bytes;
    model->state_bytes = soh_gauge_state_bytes();
    return SOH_OK;
}

static bool is_full_early(const soh_cell_state_t *cell_state, const soh_innovation_t *innovation) {
    return (cell_state->outliers > 0u) && (innovation->short_of_full_q24 > 0);
}

/* Returns false if the record showed that the state of charge is lost. */
static bool learn(soh_cell_state_t *cell_state, const soh_model_t *model,
                  const soh_measurement_t *measurement, uint8_t *scratch,
                  soh_innovation_t *innovation, const soh_observer_t *observer) {
    bool tracking = true;
    soh_filter_advance(&cell_state->kalman, soh_gauge_settings(model), measurement);
    if (measurement->voltage_q24 == 0) {
        if (cell_state->blind_records < (uint8_t)UINT8_MAX) {
            cell_state->blind_records++;
        }
    } else {
        cell_state->blind_records = 0u;
        soh_filter_predict_voltage(&cell_state->kalman, model, measurement, scratch,
                                   (soh_filter_work_t *)work_in(model, scratch), innovation,
                                   observer);
        tracking =
            soh_cell_state_monitor(cell_state, soh_gauge_settings(model), measurement, innovation);
        if (!tracking) {
            soh_filter_reset_soc(&cell_state->kalman);
        } else if (is_full_early(cell_state, innovation)) {
            soh_filter_reach_full(&cell_state->kalman, innovation->short_of_full_q24);
        } else {
            soh_filter_correct(&cell_state->kalman, innovation);
        }
    }
    return tracking;
}

/* A short discharge through the recorder, at a voltage from the middle of the model's curve. */
static uint32_t gauge_known_answer(const soh_model_t *model, uint8_t *scratch) {
    const soh_gauge_settings_t *settings = soh_gauge_settings(model);
    soh_recorder_t recorder;
    soh_cell_state_t cell_state;
    soh_innovation_t innovation;
    soh_measurement_t measurement = {.voltage_q24 = settings->curve[SOH_FINE_KNOTS / 2]};
    soh_recorder_init(&recorder, 1000u);
    soh_cell_state_start(&cell_state, settings);
    for (uint32_t sample = 0u; sample <= KNOWN_ANSWER_RECORDS; sample++) {
        const int32_t current_ma = -300 - (100 * (int32_t)sample);
        if (soh_recorder_push(&recorder, sample * 300000u, current_ma, &measurement.record)
                .close_after) {
            (void)learn(&cell_state, model, &measurement, scratch, &innovation, NULL);
        }
    }
    soh_reorder(&cell_state, sizeof cell_state, SOH_CELL_STATE_LAYOUT);
    return soh_crc32(0u, &cell_state, sizeof cell_state);
}

static void gauge_forget(soh_cell_t *cell) {
    soh_gauge_cell_t *own = (soh_gauge_cell_t *)cell->memory;
    soh_cell_state_t cell_state;
    soh_cell_state_start(&cell_state, soh_gauge_settings(cell->model));
    soh_cell_state_pack(&own->packed, &cell_state);
}

static void gauge_init(soh_cell_t *cell, uint32_t rated_mah) {
    soh_gauge_shared_t *shared = soh_gauge_shared(cell);
    *shared = (soh_gauge_shared_t){.rated_mah = rated_mah};
    soh_recorder_init(&shared->recorder, rated_mah);
    soh_gauge_start_intake((soh_gauge_cell_t *)cell->memory);
    gauge_forget(cell);
}

static bool gauge_ready(const soh_cell_t *cell) {
    const soh_gauge_cell_t *own = (const soh_gauge_cell_t *)cell->memory;
    return own->pending != 0u;
}

static void gauge_details(const soh_cell_t *cell, soh_details_t *details) {
    const soh_gauge_cell_t *own = (const soh_gauge_cell_t *)cell->memory;
    soh_cell_state_t cell_state;
    soh_cell_state_unpack(&cell_state, &own->packed);
    soh_cell_state_details(&cell_state, soh_gauge_settings(cell->model),
                           soh_gauge_shared(cell)->rated_mah, details);
}

static int32_t volts_q24(uint32_t mv_q3) {
    return soh_product((int32_t)mv_q3, SOH_Q24(65536.0 / 8000), 16u);
}

/* Not inlined, so that its copy of the cell state adds to no estimate's stack. */
SOH_NOINLINE void observe_findings(const soh_cell_t *cell, const soh_innovation_t *innovation,
                                   bool tracking, gauge_findings_t *findings,
                                   const soh_observer_t *observer) {
    const soh_gauge_cell_t *own = (const soh_gauge_cell_t *)cell->memory;
    soh_details_t details;
    gauge_details(cell, &details);
    soh_cell_state_unpack(&findings->cell_state, &own->packed);
    findings->first_index = innovation->first_index;
    findings->stride = innovation->stride;
    findings->soc_reset = tracking ? (int32_t)0 : 1;
    findings->full_early = is_full_early(&findings->cell_state, innovation) ? (int32_t)1 : 0;
    findings->resistance_uohm = details.resistance_uohm;
    findings->soc_cpct = details.soc_cpct;
    soh_observe_fields(observer, SOH_STAGE_INDICATORS, findings, sizeof *findings,
                       "7I" SOH_CELL_STATE_LAYOUT);
}

static void gauge_estimate(soh_cell_t *cell, uint8_t *scratch, soh_estimate_t *estimate,
                           const soh_observer_t *observer) {
    const soh_gauge_settings_t *settings = soh_gauge_settings(cell->model);
    soh_gauge_cell_t *own = (soh_gauge_cell_t *)cell->memory;
    SOH_BARRIER();
    const bool has_temperature = own->finished_temperature_dc != SOH_NO_TEMPERATURE;
    const int32_t latest_voltage_q24 = volts_q24(own->finished_last_mv * 8u);
    soh_measurement_t measurement = {
        .record = soh_gauge_shared(cell)->finished,
        .voltage_q24 = volts_q24(own->finished_mv_q3),
        .temperature_dc =
            (has_temperature && (settings->reads_temperature != 0))
                ? own->finished_temperature_dc
                : soh_limit(250, settings->temperatures_dc[0], settings->temperatures_dc[1]),
        .balanced_q16 = own->finished_balanced_q16};
    SOH_BARRIER();
    own->pending = 0u;
    soh_observe_fields(observer, SOH_STAGE_PHASE, &measurement, sizeof measurement, "I");

    soh_cell_state_t cell_state;
    soh_innovation_t innovation = {0};
    soh_cell_state_unpack(&cell_state, &own->packed);
    const bool tracking =
        learn(&cell_state, cell->model, &measurement, scratch, &innovation, observer);
    soh_cell_state_count(&cell_state, settings, &measurement, latest_voltage_q24);
    soh_cell_state_report(&cell_state, settings, &measurement.record, has_temperature, estimate);
    soh_cell_state_pack(&own->packed, &cell_state);
    if (observer != NULL) {
        gauge_findings_t *findings = (gauge_findings_t *)work_in(cell->model, scratch);
        findings->latest_voltage_q24 = latest_voltage_q24;
        observe_findings(cell, &innovation, tracking, findings, observer);
    }
}

static void gauge_last_estimate(const soh_cell_t *cell, soh_estimate_t *estimate) {
    const soh_gauge_cell_t *own = (const soh_gauge_cell_t *)cell->memory;
    soh_cell_state_t cell_state;
    soh_cell_state_unpack_rest(&cell_state, &own->packed);
    soh_cell_state_kept(&cell_state, estimate);
}

static uint16_t gauge_skipped_samples(const soh_cell_t *cell) {
    const soh_gauge_cell_t *own = (const soh_gauge_cell_t *)cell->memory;
    return (uint16_t)(own->skipped_voltages + soh_gauge_shared(cell)->skipped_currents);
}

static void gauge_slept(soh_cell_t *cell, uint32_t asleep_s) {
    soh_recorder_slept(&soh_gauge_shared(cell)->recorder, asleep_s);
}

const soh_estimator_t soh_gauge_estimator = {
    .open = gauge_open,
    .known_answer = gauge_known_answer,
    .init = gauge_init,
    .push = soh_gauge_push,
    .flush = soh_gauge_flush,
    .ready = gauge_ready,
    .estimate = gauge_estimate,
    .last_estimate = gauge_last_estimate,
    .skipped_samples = gauge_skipped_samples,
    .save = soh_gauge_save,
    .restore = soh_gauge_restore,
    .forget = gauge_forget,
    .details = gauge_details,
    .slept = gauge_slept,
};

const soh_pack_intake_t soh_gauge_pack_intake = {.push = soh_gauge_push_pack,
                                                 .flush = soh_gauge_flush_pack};
