#include "gauge/life/life.h"

#include <string.h>

#include "base/fixed_point.h"
#include "base/observer.h"
#include "gauge/fixed_math.h"
#include "gauge/life/life_forecast.h"
#include "interface/estimator.h"
#include "runtime/target.h"

#define DAY_S 86400u
#define ONE_CYCLE_Q16 65536u
#define MOST_STEP_Q16 0xC80000u     /* 200 cycles */
#define MOST_UNSEEN_S (14u * DAY_S) /* the rest of a longer gap is taken to be storage */
#define LONGEST_GAP_S 0x7FFFFFFFu
#define LEAST_SPAN_Q8 512u
#define REPLACED_CPCT 1000u /* health that is surely higher by this much is another cell's */
#define SILENT_RECORDS 3u

typedef struct {
    soh_life_history_t history;
    soh_history_entry_t today; /* the followed cell's latest numbers */
    uint32_t records;          /* of all time, to tell which of two saved states is the later */
    uint32_t seen_q16;         /* cycles since the battery was last in use unseen */
    uint32_t waited_q16;       /* cycles since the latest forecast */
    uint32_t waited_s;
    soh_life_t life;
    uint16_t heights_q15[SOH_MAX_KNOTS];
    uint16_t followed;         /* the cell, of a pack */
    uint16_t followed_cpct;    /* the top of its interval; 0 while it has none */
    uint16_t silent_records;   /* since it last had one */
    uint16_t lowest_high_cpct; /* in the whole history; 0 until that starts */
    uint16_t life_spare;
} life_memory_t;

/* Saved as it is, so a change to it takes a new SOH_TAG_LIFE. */
#define FOUR_ENTRIES                                                                               \
    SOH_LIFE_ENTRY_LAYOUT SOH_LIFE_ENTRY_LAYOUT SOH_LIFE_ENTRY_LAYOUT SOH_LIFE_ENTRY_LAYOUT
#define HISTORY_LAYOUT FOUR_ENTRIES FOUR_ENTRIES FOUR_ENTRIES FOUR_ENTRIES "6I"
#define LIFE_MEMORY_LAYOUT HISTORY_LAYOUT SOH_LIFE_ENTRY_LAYOUT "4I" SOH_LIFE_LAYOUT "H"

uint32_t soh_life_member_bytes(const soh_model_t *model) {
    const soh_life_settings_t *settings = (const soh_life_settings_t *)model->tables;
    return (settings->each_cell != 0) ? (uint32_t)sizeof(life_memory_t) : 0u;
}

static bool is_shared(const soh_cell_t *cell) {
    return (cell->shared != NULL) && (soh_life_member_bytes(cell->model) == 0u);
}

static uint32_t index_in_pack(const soh_cell_t *cell) {
    const soh_model_t *model = cell->model;
    const uint8_t *own = (const uint8_t *)cell->memory;
    const uint8_t *shared = (const uint8_t *)cell->shared;
    const uintptr_t from_first = ((uintptr_t)own - (uintptr_t)shared) - model->shared_bytes;
    return (uint32_t)from_first / (model->member_bytes - soh_life_member_bytes(model));
}

/* Among those that share its history. */
static uint16_t life_index(const soh_cell_t *cell) {
    return is_shared(cell) ? (uint16_t)index_in_pack(cell) : 0u;
}

static life_memory_t *life_memory(const soh_cell_t *cell) {
    const soh_model_t *model = cell->model;
    uint8_t *own = (uint8_t *)cell->memory;
    uint8_t *shared = (uint8_t *)cell->shared;
    void *memory = NULL;
    if (is_shared(cell)) {
        memory = &shared[model->shared_bytes - sizeof(life_memory_t)];
    } else if (shared != NULL) {
        memory = shared - ((index_in_pack(cell) + 1u) * sizeof(life_memory_t));
    } else if (soh_life_member_bytes(model) > 0u) {
        memory = &own[model->member_bytes - sizeof(life_memory_t)];
    } else {
        memory = own - (model->cell_bytes - model->member_bytes);
    }
    return (life_memory_t *)memory;
}

soh_result_t soh_life_open_section(soh_model_t *model, const soh_section_t *section,
                                   soh_sections_t *sections) {
    model->tables = section->data;
    const soh_result_t result = soh_take_network(sections, "LIFN", &model->encoder);
    if (result != SOH_OK) {
        return result;
    }
    if (!soh_life_is_sound(model, section->bytes)) {
        return SOH_ERROR_MALFORMED;
    }
    const soh_life_settings_t *settings = (const soh_life_settings_t *)model->tables;
    uint32_t *grown_bytes =
        (settings->each_cell != 0) ? &model->member_bytes : &model->shared_bytes;
    *grown_bytes += (uint32_t)sizeof(life_memory_t);
    model->cell_bytes += (uint32_t)sizeof(life_memory_t);
    model->state_bytes += SOH_FIELD_HEADER_BYTES + (uint32_t)sizeof(life_memory_t);
    if (model->scratch_bytes < model->encoder.scratch_bytes) {
        model->scratch_bytes = soh_whole_words(model->encoder.scratch_bytes);
    }
    return SOH_OK;
}

void soh_life_forget(soh_cell_t *cell) {
    if (!is_shared(cell)) {
        (void)memset(life_memory(cell), 0, sizeof(life_memory_t));
    }
}

/* The weakest cell is the one whose interval ends lowest, so doubt alone makes no cell weakest. */
static bool follows(life_memory_t *memory, uint16_t index, const soh_estimate_t *estimate) {
    const bool vacant = (memory->followed_cpct == 0u) || (memory->silent_records >= SILENT_RECORDS);
    const bool followed = soh_estimate_given(estimate) && (estimate->soh_high_cpct > 0u) &&
                          (vacant || (index == memory->followed) ||
                           (estimate->soh_high_cpct < memory->followed_cpct));
    if (followed) {
        memory->followed = index;
        memory->followed_cpct = estimate->soh_high_cpct;
        memory->silent_records = 0u;
    }
    return followed;
}

static void note_health(life_memory_t *memory, const soh_estimate_t *estimate,
                        uint32_t resistance_uohm) {
    if ((uint32_t)estimate->soh_low_cpct > ((uint32_t)memory->lowest_high_cpct + REPLACED_CPCT)) {
        (void)memset(&memory->history, 0, sizeof memory->history);
        (void)memset(&memory->life, 0, sizeof memory->life);
        memory->lowest_high_cpct = 0u;
    }
    if ((memory->lowest_high_cpct == 0u) || (estimate->soh_high_cpct < memory->lowest_high_cpct)) {
        memory->lowest_high_cpct = estimate->soh_high_cpct;
    }
    memory->today = (soh_history_entry_t){
        .soh_cpct = estimate->soh_cpct,
        .margin_cpct = (uint16_t)((uint32_t)estimate->soh_high_cpct - estimate->soh_cpct),
        .resistance_uohm = resistance_uohm};
}

static uint32_t at_most(uint32_t value, uint32_t most) {
    return (value < most) ? value : most;
}

/* Use that nobody saw is taken to bring each such day up to one whole discharge. */
static void note_use(life_memory_t *memory, const soh_record_t *record) {
    const uint32_t seen_q16 =
        (uint32_t)soh_limit(record->discharged_q16, 0, (int32_t)MOST_STEP_Q16);
    const uint32_t duration_s =
        at_most(record->unseen_s, LONGEST_GAP_S) + (((record->measured_ms / 500u) + 1u) / 2u);
    uint32_t cycles_q16 = seen_q16;
    if (record->break_kind == (uint32_t)SOH_BREAK_LOST) {
        const uint64_t health_s =
            (uint64_t)at_most(record->unseen_s, MOST_UNSEEN_S) * (uint64_t)memory->today.soh_cpct;
        const uint32_t usual_q16 =
            soh_whole_quotient(health_s * ONE_CYCLE_Q16, (uint64_t)DAY_S * 10000u);
        cycles_q16 += usual_q16 - at_most(memory->seen_q16, usual_q16);
        memory->seen_q16 = 0u;
    }
    memory->seen_q16 = at_most(memory->seen_q16 + seen_q16, MOST_STEP_Q16);
    memory->waited_q16 = at_most(memory->waited_q16 + cycles_q16, ONE_CYCLE_Q16);
    memory->waited_s = at_most(memory->waited_s + at_most(duration_s, DAY_S), DAY_S);

    soh_history_entry_t today = memory->today;
    today.duration_s = duration_s;
    soh_life_history_add(&memory->history, cycles_q16, &today);
}

/* Not inlined, so that it adds to the stack of no other step. */
SOH_NOINLINE void forecast_life(const soh_model_t *model, life_memory_t *memory, uint8_t *scratch,
                                const soh_observer_t *observer) {
    soh_life_findings_t findings;
    soh_life_forecast(model, &memory->history, &memory->today, scratch, &findings);
    memory->life = findings.life;
    for (uint32_t knot = 0u; knot < (uint32_t)SOH_MAX_KNOTS; knot++) {
        memory->heights_q15[knot] = (uint16_t)soh_drop_bits(findings.match.heights_q16[knot], 1u);
    }
    memory->waited_q16 = 0u;
    memory->waited_s = 0u;
    soh_observe_fields(observer, SOH_STAGE_ENCODER, &findings, sizeof findings,
                       SOH_LIFE_FINDINGS_LAYOUT);
}

SOH_COLD void soh_life_update(soh_cell_t *cell, const soh_record_t *record,
                              uint32_t resistance_uohm, uint8_t *scratch, soh_estimate_t *estimate,
                              const soh_observer_t *observer) {
    life_memory_t *memory = life_memory(cell);
    const uint16_t index = life_index(cell);
    const bool followed = follows(memory, index, estimate);
    if (followed) {
        note_health(memory, estimate, resistance_uohm);
    }
    /* Cells in series have the same records, so the first counts them for all. */
    if ((index == 0u) && (memory->lowest_high_cpct > 0u)) {
        memory->records++;
        memory->silent_records = (uint16_t)at_most(memory->silent_records + 1u, SILENT_RECORDS);
        note_use(memory, record);
    }
    const bool due = (memory->waited_q16 == ONE_CYCLE_Q16) || (memory->waited_s == DAY_S);
    if (followed && due && (soh_life_span_q8(&memory->history) >= LEAST_SPAN_Q8)) {
        forecast_life(cell->model, memory, scratch, observer);
    }
    soh_life_fill(cell, estimate);
}

void soh_life_fill(const soh_cell_t *cell, soh_estimate_t *estimate) {
    const life_memory_t *memory = life_memory(cell);
    const soh_life_t *life = &memory->life;
    if (soh_estimate_given(estimate) && (life->status > (uint16_t)SOH_LIFE_AT_LEAST) &&
        (life_index(cell) == memory->followed)) {
        const soh_life_settings_t *settings = (const soh_life_settings_t *)cell->model->tables;
        const int32_t today_cpct = (int32_t)estimate->soh_cpct;
        const int32_t end_cpct =
            soh_limit(soh_le32_signed(settings->end_of_life_cpct), 0, today_cpct);
        estimate->knots = (uint8_t)SOH_MAX_KNOTS;
        estimate->rul_cycles = life->rul_cycles;
        estimate->rul_low_cycles = life->rul_low_cycles;
        estimate->rul_high_cycles = life->rul_high_cycles;
        estimate->curve_cpct[0] = estimate->soh_cpct;
        for (uint32_t knot = 1u; knot < (uint32_t)SOH_MAX_KNOTS; knot++) {
            const int32_t health_cpct =
                end_cpct +
                soh_product(today_cpct - end_cpct, (int32_t)memory->heights_q15[knot], 15u);
            estimate->curve_cpct[knot] = (uint16_t)health_cpct;
        }
    }
}

void soh_life_save(const soh_cell_t *cell, uint8_t *field) {
    (void)soh_field_write(field, SOH_TAG_LIFE, life_memory(cell), sizeof(life_memory_t), 1u);
    soh_reorder(&field[SOH_FIELD_HEADER_BYTES], sizeof(life_memory_t), LIFE_MEMORY_LAYOUT);
}

static bool memory_is_sound(const life_memory_t *memory) {
    const soh_life_history_t *history = &memory->history;
    const int32_t most_q14 = (int32_t)UINT16_MAX * 16384;
    return (history->count < (uint32_t)SOH_HISTORY_ENTRIES) &&
           (history->doublings <= SOH_LIFE_MOST_DOUBLINGS) &&
           ((history->count > 0u) || (history->doublings == 0u)) &&
           (history->open_cycles_q16 < soh_life_entry_cycles_q16(history)) &&
           soh_within(history->open_health_q14, 0, most_q14) &&
           soh_within(history->open_margin_q14, 0, most_q14) &&
           (memory->life.status <= (uint16_t)SOH_LIFE_OK);
}

void soh_life_restore(soh_cell_t *cell, soh_span_t payload, bool same_image) {
    const soh_span_t field = soh_field_find(payload, SOH_TAG_LIFE);
    if (field.bytes != sizeof(life_memory_t)) {
        return;
    }
    life_memory_t *memory = life_memory(cell);
    life_memory_t restored;
    (void)memcpy((uint8_t *)&restored, field.data, sizeof restored);
    soh_reorder(&restored, sizeof restored, LIFE_MEMORY_LAYOUT);
    if (!same_image) {
        (void)memset(&restored.life, 0, sizeof restored.life);
        restored.waited_s = DAY_S;
    }
    if (!is_shared(cell)) {
        restored.followed = 0u;
    }
    if (memory_is_sound(&restored) && (!is_shared(cell) || (restored.records >= memory->records))) {
        *memory = restored;
    }
}

soh_result_t soh_cell_life(const soh_cell_t *cell, soh_life_t *life) {
    (void)memset(life, 0, sizeof *life);
    if (!soh_has_life(cell->model)) {
        return SOH_ERROR_WRONG_KIND;
    }
    const life_memory_t *memory = life_memory(cell);
    *life = memory->life;
    life->weakest_cell = memory->followed;
    life->has_figure = life->status > (uint16_t)SOH_LIFE_AT_LEAST;
    life->is_own = life_index(cell) == memory->followed;
    return SOH_OK;
}

soh_result_t soh_cell_history(const soh_cell_t *cell, soh_cell_history_t *history) {
    (void)memset(history, 0, sizeof *history);
    if (!soh_has_life(cell->model)) {
        return SOH_ERROR_WRONG_KIND;
    }
    const soh_life_history_t *kept = &life_memory(cell)->history;
    history->count = kept->count;
    history->entry_mcycles = (uint32_t)125 << kept->doublings;
    (void)memcpy(history->entries, kept->entries, kept->count * sizeof kept->entries[0]);
    return SOH_OK;
}
