#include "gauge/hand_over.h"

#include "gauge/cell_sums.h"
#include "gauge/fixed_math.h"

static soh_cell_sums_t *sums_of(const soh_cell_t *cell) {
    return &((soh_gauge_cell_t *)cell->memory)->sums;
}

bool soh_gauge_ready(const soh_cell_t *cell) {
    return (uint8_t)soh_acquire(&soh_gauge_shared(cell)->handed) != SOH_PEEK(sums_of(cell)->taken);
}

int32_t soh_gauge_take_record(soh_cell_t *cell, soh_measurement_t *measurement) {
    soh_gauge_shared_t *shared = soh_gauge_shared(cell);
    soh_cell_sums_t *sums = sums_of(cell);
    const uint32_t handed = soh_acquire(&shared->handed);
    const soh_record_slot_t *slot = &shared->slots[handed & 1u];
    const soh_cell_slot_t *own = &sums->slots[handed & 1u];
    const uint32_t flags = own->temperature_and_flags;
    const int32_t voltage_q24 =
        soh_product((int32_t)own->voltage_mv_q3, SOH_Q24(65536.0 / 8000), 16u);
    *measurement = (soh_measurement_t){
        .record = slot->record,
        .voltage_q24 = ((flags & SOH_SLOT_BLIND) != 0u) ? (int32_t)0 : voltage_q24,
        .temperature_dc = soh_temperature_dc(flags),
        .balanced_q16 = sums->balanced_q16,
        .voltage_unchanged = ((flags & SOH_SLOT_CHANGED) != 0u) ? (uint32_t)0 : 1u};
    shared->taken_totals_q16[0] = slot->totals_q16[0];
    shared->taken_totals_q16[1] = slot->totals_q16[1];
    SOH_SHARE(sums->taken, (uint8_t)handed);
    soh_publish(&shared->cells_to_take, SOH_PEEK(shared->cells_to_take) - 1u);
    return voltage_q24;
}

uint32_t soh_gauge_taken_count_q24(const soh_cell_t *cell) {
    const soh_gauge_shared_t *shared = soh_gauge_shared(cell);
    uint32_t count_q16 = shared->taken_totals_q16[0] - shared->taken_totals_q16[1];
    if (soh_gauge_ready(cell)) {
        const soh_record_slot_t *slot = &shared->slots[SOH_PEEK(shared->handed) & 1u];
        count_q16 = (slot->totals_q16[0] - (uint32_t)slot->record.charged_q16) -
                    (slot->totals_q16[1] - (uint32_t)slot->record.discharged_q16);
    }
    return count_q16 << 8;
}

static uint64_t lead_in_s(const soh_lead_in_t *lead_in) {
    return (uint64_t)SOH_PEEK(lead_in->unseen_s) + (SOH_PEEK(lead_in->lead_in_ms) / 1000u);
}

SOH_COLD uint64_t soh_gauge_untaken_s(const soh_cell_t *cell) {
    const soh_gauge_shared_t *shared = soh_gauge_shared(cell);
    const soh_recent_t *recent = &shared->recorder.recent;
    uint64_t untaken_s = lead_in_s(&shared->held_lead_in) + lead_in_s(&recent->lead_in) +
                         (SOH_PEEK(recent->current.sums.measured_ms) / 1000u);
    if (soh_gauge_ready(cell)) {
        const soh_record_t *record = &shared->slots[SOH_PEEK(shared->handed) & 1u].record;
        untaken_s += (uint64_t)record->unseen_s + (record->lead_in_ms / 1000u) +
                     (record->measured_ms / 1000u);
    }
    return untaken_s;
}

uint16_t soh_gauge_skipped_samples(const soh_cell_t *cell) {
    return (uint16_t)(SOH_PEEK(sums_of(cell)->skipped_voltages) +
                      SOH_PEEK(soh_gauge_shared(cell)->skipped_currents));
}
