/* The gauge's history and its forecast of the life left, for an image with a LIFE section.
 *
 * Its memory lies outside the gauge's own: at the end of a pack's shared bytes, or at the start of
 * a cell that is alone. If each cell has its own, those of a pack come before the shared bytes,
 * last cell first, since the control task walks the rest as one array; a cell alone has it at its
 * end. Only the background task touches it. */
#ifndef SOH_LIFE_H
#define SOH_LIFE_H

#include "base/parts.h"
#include "gauge/tagged_fields.h"
#include "interface/sections.h"

static inline bool soh_has_life(const soh_model_t *model) {
    return (SOH_WITH_LIFE != 0) && ((model->parts & soh_part_bit(SOH_PART_LIFE)) != 0u);
}

soh_result_t soh_life_open_section(soh_model_t *model, const soh_section_t *section,
                                   soh_sections_t *sections);

/* Takes its sections, if there are any, and adds to the model's sizes. */
static inline soh_result_t soh_life_open(soh_model_t *model, soh_sections_t *sections) {
    const soh_section_t *section = soh_take_section(sections, "LIFE");
    if (section == NULL) {
        return SOH_OK;
    }
    sections->parts |= soh_part_bit(SOH_PART_LIFE);
    return (SOH_WITH_LIFE != 0) ? soh_life_open_section(model, section, sections)
                                : SOH_ERROR_VERSION;
}

/* The rest are only for a model of which soh_has_life is true. */

/* The part of model->member_bytes that is a history. */
uint32_t soh_life_member_bytes(const soh_model_t *model);

/* Leaves a pack's one history alone, since the other cells share it. */
void soh_life_forget(soh_cell_t *cell);

/* After each estimate of each cell. It forecasts once a cycle or once a day. */
void soh_life_update(soh_cell_t *cell, const soh_record_t *record, uint32_t resistance_uohm,
                     uint8_t *scratch, soh_estimate_t *estimate, const soh_observer_t *observer);

/* Adds the latest forecast to an estimate, if the history follows this cell. */
void soh_life_fill(const soh_cell_t *cell, soh_estimate_t *estimate);

/* Writes one more field of a saved state. */
void soh_life_save(const soh_cell_t *cell, uint8_t *field);

/* A state without a sound history changes nothing. A pack keeps the latest that it is given. */
void soh_life_restore(soh_cell_t *cell, soh_span_t payload, bool same_image);

/* A made-up history gives the answer that it gave on the host. */
bool soh_life_passes_own_test(void);

#endif
