/* The public calls on cells in series. */
#include <string.h>

#include "base/parts.h"
#include "cycle/cycle.h"
#include "gauge/gauge.h"
#include "gauge/life/life.h"

static const soh_pack_intake_t *intake_of(const soh_model_t *model) {
    /* In the order of soh_config.h. */
    static const soh_pack_intake_t *const INTAKES[] = {
        SOH_IF_LINKED(SOH_WITH_CYCLE, &soh_cycle_pack_intake),
        SOH_IF_LINKED(SOH_WITH_GAUGE, &soh_gauge_pack_intake),
    };
    const soh_pack_intake_t *intake = NULL;
    for (uint32_t i = 0; i < sizeof INTAKES / sizeof INTAKES[0]; i++) {
        if ((model->parts & soh_part_bit(SOH_PART_FIRST_ESTIMATOR + i)) != 0u) {
            intake = INTAKES[i];
        }
    }
    return intake;
}

size_t soh_pack_bytes(const soh_model_t *model, size_t cell_count) {
    if (cell_count == 0u || cell_count > (size_t)SOH_MAX_PACK_CELLS) {
        return 0;
    }
    const uint64_t bytes = model->shared_bytes + (uint64_t)model->member_bytes * cell_count;
    return bytes <= UINT32_MAX ? (size_t)bytes : 0u;
}

soh_result_t soh_pack_init(soh_pack_t *pack, const soh_model_t *model, uint32_t rated_mah,
                           soh_cell_t *cells, size_t cell_count, void *memory,
                           size_t memory_bytes) {
    *pack = (soh_pack_t){0}; /* a pack that did not start takes no samples and is never ready */
    const size_t needed_bytes = cells != NULL ? soh_pack_bytes(model, cell_count) : 0u;
    const soh_result_t result =
        soh_check_start(model, &rated_mah, memory, memory_bytes, needed_bytes);
    if (result != SOH_OK) {
        return result;
    }
    const size_t apart_bytes = soh_has_life(model) ? soh_life_member_bytes(model) : 0u;
    const size_t own_bytes = model->member_bytes - apart_bytes;
    uint8_t *all = (uint8_t *)memory;
    uint8_t *bytes = &all[apart_bytes * cell_count];
    (void)memset(bytes, 0, model->shared_bytes);
    for (size_t i = 0; i < cell_count; i++) {
        cells[i] = (soh_cell_t){model, &bytes[model->shared_bytes + i * own_bytes], bytes};
        model->estimator->init(&cells[i], rated_mah);
    }
    *pack = (soh_pack_t){.intake = intake_of(model), .cells = cells, .cell_count = cell_count};
    return SOH_OK;
}

void soh_pack_push(soh_pack_t *pack, const soh_pack_sample_t *sample) {
    if (pack->cell_count > 0u) {
        pack->intake->push(pack->cells, pack->cell_count, sample);
    }
}

void soh_pack_flush(soh_pack_t *pack) {
    if (pack->cell_count > 0u) {
        pack->intake->flush(pack->cells, pack->cell_count);
    }
}

soh_result_t soh_pack_estimate(soh_pack_t *pack, void *scratch, size_t scratch_bytes,
                               size_t *cell_index, soh_estimate_t *estimate) {
    for (size_t tried = 0; tried < pack->cell_count; tried++) {
        const size_t index = pack->next_cell;
        pack->next_cell = index + 1u < pack->cell_count ? index + 1u : 0u;
        if (soh_cell_ready(&pack->cells[index])) {
            *cell_index = index;
            return soh_cell_estimate(&pack->cells[index], scratch, scratch_bytes, estimate);
        }
    }
    return soh_refuse_estimate(estimate, SOH_ERROR_NOT_READY);
}

soh_result_t soh_pack_summarize(const soh_cell_t *cells, size_t cell_count,
                                soh_pack_summary_t *summary) {
    uint16_t strongest_cpct = 0;
    *summary = (soh_pack_summary_t){0};
    for (size_t i = 0; i < cell_count; i++) {
        soh_estimate_t estimate;
        if (soh_cell_last_estimate(&cells[i], &estimate) != SOH_OK || !soh_is_familiar(&estimate)) {
            continue;
        }
        if (summary->estimated_cells == 0u || estimate.soh_cpct < summary->weakest_cpct) {
            summary->weakest_cell = i;
            summary->weakest_cpct = estimate.soh_cpct;
        }
        if (estimate.soh_cpct > strongest_cpct) {
            strongest_cpct = estimate.soh_cpct;
        }
        summary->estimated_cells++;
    }
    summary->spread_cpct = (uint16_t)(strongest_cpct - summary->weakest_cpct);
    return summary->estimated_cells > 0u ? SOH_OK : SOH_ERROR_NOT_READY;
}

soh_result_t soh_pack_health(const soh_cell_t *cells, size_t cell_count, soh_pack_health_t *pack) {
    uint16_t strongest_cpct = 0;
    *pack = (soh_pack_health_t){.weakest = {.status = (uint8_t)SOH_STATUS_WARMING_UP}};
    for (size_t i = 0; i < cell_count; i++) {
        soh_health_t health;
        const soh_result_t result = soh_cell_health(&cells[i], &health);
        if (result != SOH_OK) {
            return result;
        }
        pack->alerts |= health.alerts;
        if (health.status != (uint8_t)SOH_STATUS_OK) {
            pack->doubtful_cells++;
        }
        if (health.soh_cpct > 0u) {
            if (pack->estimated_cells == 0u || health.soh_cpct < pack->weakest.soh_cpct) {
                pack->weakest_cell = i;
                pack->weakest = health;
            }
            strongest_cpct = health.soh_cpct > strongest_cpct ? health.soh_cpct : strongest_cpct;
            pack->estimated_cells++;
        }
    }
    pack->spread_cpct = (uint16_t)(strongest_cpct - pack->weakest.soh_cpct);
    return SOH_OK;
}
