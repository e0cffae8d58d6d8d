#include "gauge/known_answer.h"

#include "base/byte_order.h"
#include "base/crc32.h"
#include "gauge/alerts.h"
#include "gauge/fixed_math.h"
#include "gauge/recorder.h"
#include "gauge/update.h"
#include "runtime/target.h"

#define RECORDS 8u

/* A start from nothing, a discharge that may be clipped, a sleep, and a charge that reaches full
 * too soon and then misses widely. */
static void make_up(soh_measurement_t *measurement, uint32_t number) {
    static const int32_t VOLTAGES_Q24[RECORDS] = {SOH_Q24(3.71), SOH_Q24(3.68), SOH_Q24(3.66),
                                                  SOH_Q24(3.76), SOH_Q24(4.3),  SOH_Q24(4.2),
                                                  SOH_Q24(4.1),  SOH_Q24(4.3)};
    const int32_t rate_q16 = (number < 3u) ? (int32_t)-39000 : 27000;
    soh_record_t *record = &measurement->record;
    *measurement = (soh_measurement_t){.voltage_q24 = VOLTAGES_Q24[number], .temperature_dc = 120};
    record->measured_ms = 150000u;
    record->start_ms = number * record->measured_ms;
    record->end_ms = record->start_ms + record->measured_ms;
    record->middle_q16 = -rate_q16 / 48;
    for (uint32_t load = 0u; load < (uint32_t)SOH_LOAD_SIZE; load++) {
        record->loads_q16[load] = rate_q16 / (1 + (int32_t)load);
    }
    record->loads_q16[SOH_LOAD_SIZE] = (rate_q16 < 0) ? -rate_q16 : rate_q16;
    record->highest_q16 = 30000;
    record->lowest_q16 = -50000;
    record->at_lowest_ms = (number == 1u) ? (uint32_t)20000 : 0u;
    if (rate_q16 < 0) {
        record->discharged_q16 = -rate_q16 / 24;
        record->discharge_rate_q16 = rate_q16;
    } else {
        record->charged_q16 = rate_q16 / 24;
        record->charge_rate_q16 = rate_q16;
    }
    if (number == 0u) {
        record->break_kind = (uint32_t)SOH_BREAK_LOST;
    }
    if (number == 3u) {
        record->break_kind = (uint32_t)SOH_BREAK_SLEEP;
        record->unseen_s = 900000u;
    }
}

/* The arithmetic on each side of the network. Its inputs stand in for its outputs. */
static uint32_t add_network_ends(uint32_t crc, soh_filter_work_t *work) {
    int8_t steps[SOH_GAUGE_INPUTS + 1];
    soh_point_t *point = &work->points[0];
    soh_network_inputs(&work->conditions, point->grid_index, steps, (uint32_t)sizeof steps);
    soh_point_add_outputs(&work->conditions, steps, point);
    soh_reorder(point, sizeof *point, "I");
    return soh_crc32(soh_crc32(crc, steps, sizeof steps), point, sizeof *point);
}

/* The control task's arithmetic, on a stretch that turns from discharge to charge. Not inlined, so
 * that its stack does not add to the filter's. */
SOH_NOINLINE uint32_t recorder_answer(void) {
    soh_recorder_t recorder;
    soh_current_t *current = &recorder.recent.current;
    soh_record_t record = {0};
    soh_recorder_init(&recorder, 2300u);
    for (int32_t sample = 0; sample < 6; sample++) {
        soh_stretch_add(current, &recorder.scales, (sample * 1700) - 5000,
                        SOH_GAUGE_STEP_MS + (1300u * (uint32_t)sample));
    }
    soh_stretch_describe(current, &recorder.scales, &record);
    soh_current_rest(current, &recorder.scales, 90u);
    soh_reorder(&record, sizeof record, SOH_RECORD_LAYOUT);
    soh_reorder(current, sizeof *current, "I");
    return soh_crc32(soh_crc32(0u, &record, sizeof record), current, sizeof *current);
}

SOH_NOINLINE uint32_t filter_answer(soh_gauge_scratch_t *scratch) {
    soh_gauge_t gauge;
    soh_cell_state_t *cell_state = &scratch->cell_state;
    soh_filter_work_t *work = &scratch->work.filter;
    soh_neighbours_t neighbours = {.last = {.cells = 2u}};
    uint32_t crc = 0u;
    soh_gauge_from_settings(&gauge, &soh_self_test_settings);
    soh_cell_state_start(cell_state, &gauge);
    soh_cell_state_set_soh(cell_state, &gauge, 8500u, 200u);
    cell_state->evidence_q8 = (uint16_t)SOH_MONITOR_SPAN_Q8;
    for (uint32_t number = 0u; number < RECORDS; number++) {
        soh_measurement_t measurement;
        soh_step_t step = {.gauge = &gauge, .measurement = &measurement, .work = work};
        soh_estimate_t estimate;
        make_up(&measurement, number);
        const int32_t depth_q24 = soh_depth_q24(&cell_state->kalman);
        soh_update(cell_state, &step);
        soh_alerts_update(cell_state, &step, depth_q24, &neighbours, RECORDS);
        soh_cell_state_count(cell_state, gauge.settings, &measurement, measurement.voltage_q24);
        soh_cell_state_report(cell_state, &step, true, &estimate);
        crc = add_network_ends(crc, work);
        soh_cell_state_pack(&scratch->work.packed, cell_state);
        soh_cell_state_unpack(cell_state, &scratch->work.packed);
        soh_reorder(cell_state, sizeof *cell_state, SOH_CELL_STATE_LAYOUT);
        crc = soh_crc32(crc, cell_state, sizeof *cell_state);
        soh_reorder(cell_state, sizeof *cell_state, SOH_CELL_STATE_LAYOUT);
    }
    return crc;
}

SOH_COLD uint32_t soh_gauge_known_answer(soh_gauge_scratch_t *scratch) {
    return recorder_answer() ^ filter_answer(scratch);
}
