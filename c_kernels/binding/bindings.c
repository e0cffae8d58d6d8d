#include "bindings.h"

#include <string.h>

#include "base/parts.h"
#include "gauge/life/life_forecast.h"
#include "gauge/reading_memory.h"

const size_t binding_reading_shared_bytes = sizeof(soh_reading_shared_t);
const size_t binding_reading_member_bytes = sizeof(soh_reading_cell_t);
const uint32_t binding_reading_part = 1u << SOH_PART_READING;

static bool take_mark(binding_tape_t *tape) {
    if (tape == NULL || tape->marks_left == 0) {
        return false;
    }
    tape->marks_left--;
    return *tape->marks++;
}

static void write_entry(binding_tape_t *tape, const soh_cell_t *cell, uint32_t bleed_mah) {
    binding_entry_t *entry = tape->entries++;
    entry->given = soh_cell_read(cell, &entry->reading) == SOH_OK;
    entry->bleed_mah = bleed_mah;
}

void binding_tape_cell(binding_tape_t *tape, const soh_cell_t *cell) {
    if (take_mark(tape)) {
        write_entry(tape, cell, 0);
    }
}

void binding_tape_pack(binding_tape_t *tape, const soh_pack_t *pack) {
    if (take_mark(tape)) {
        soh_pack_reading_t whole;
        const bool given = soh_pack_read(pack, &whole) == SOH_OK &&
                           soh_pack_balance(pack, tape->bleed_mah) == SOH_OK;
        for (size_t i = 0; i < pack->cell_count; i++) {
            write_entry(tape, &pack->cells[i], tape->bleed_mah[i]);
        }
        *tape->entries++ = (binding_entry_t){.reading = whole.reading, .given = given};
    }
}

size_t binding_push_until_ready(soh_cell_t *cell, const soh_sample_t *samples, size_t count,
                                binding_tape_t *tape) {
    size_t pushed = 0;
    while (pushed < count) {
        soh_cell_push(cell, &samples[pushed++]);
        if (soh_cell_ready(cell)) {
            break;
        }
        binding_tape_cell(tape, cell);
    }
    return pushed;
}

static void record_stage(void *context, soh_stage_t stage, const void *data, size_t bytes) {
    binding_stages_t *stages = context;
    if (stage != SOH_STAGE_OPERATOR && bytes <= stages->slot_bytes) {
        memcpy(stages->slots + (size_t)stage * stages->slot_bytes, data, bytes);
        stages->bytes[stage] = bytes;
    }
}

soh_result_t binding_estimate_recorded(soh_cell_t *cell, void *scratch, size_t scratch_bytes,
                                       soh_estimate_t *estimate, binding_stages_t *stages) {
    const soh_observer_t observer = {record_stage, stages};
    memset(stages->bytes, 0, sizeof stages->bytes);
    return soh_cell_estimate_observed(cell, scratch, scratch_bytes, estimate, &observer);
}

size_t binding_push_pack_until_ready(soh_pack_t *pack, const uint32_t *time_ms,
                                     const int32_t *current_ma, const uint16_t *voltages_mv,
                                     const int16_t *temperatures_dc, const int16_t *balancing_ma,
                                     size_t row, size_t row_count, binding_tape_t *tape) {
    bool ready = false;
    for (; row < row_count && !ready; row++) {
        const size_t first = row * pack->cell_count;
        const soh_pack_sample_t sample = {time_ms[row], current_ma[row], &voltages_mv[first],
                                          temperatures_dc != NULL ? &temperatures_dc[first] : NULL,
                                          balancing_ma != NULL ? &balancing_ma[first] : NULL};
        soh_pack_push(pack, &sample);
        for (size_t i = 0; i < pack->cell_count && !ready; i++) {
            ready = soh_cell_ready(&pack->cells[i]);
        }
        if (!ready) {
            binding_tape_pack(tape, pack);
        }
    }
    return row;
}

void binding_forecast_life(const soh_model_t *model, const uint32_t *cycles_q16,
                           const uint16_t *soh_cpct, size_t count, uint16_t margin_cpct,
                           uint8_t *scratch, soh_life_t *life, int32_t *heights_q16) {
    soh_life_history_t history = {.count = 0};
    soh_history_entry_t today = {.margin_cpct = margin_cpct};
    soh_life_findings_t findings;
    for (size_t i = 0; i < count; i++) {
        today.soh_cpct = soh_cpct[i];
        soh_life_history_add(&history, cycles_q16[i], &today);
    }
    soh_life_forecast(model, &history, &today, scratch, &findings);
    *life = findings.life;
    memcpy(heights_q16, findings.match.heights_q16, sizeof findings.match.heights_q16);
}
