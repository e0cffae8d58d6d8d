/* For the Python wrapper only: the loops that would be slow across cffi. Not part of the library.
 */
#ifndef SOH_BINDINGS_H
#define SOH_BINDINGS_H

#include "soh.h"

/* What a build without the reading spares: of a pack's shared memory, and of each cell's. */
extern const size_t binding_reading_shared_bytes;
extern const size_t binding_reading_member_bytes;
extern const uint32_t binding_reading_part;

typedef struct {
    soh_reading_t reading;
    uint32_t bleed_mah;
    uint32_t given;
} binding_entry_t;

/* Says after which of the next samples to read, and where to write. */
typedef struct {
    const bool *marks;
    size_t marks_left;
    binding_entry_t *entries;
    uint32_t *bleed_mah; /* room for soh_pack_balance */
} binding_tape_t;

/* Each passes one sample's mark. The loops below do that themselves, but for a sample that makes a
 * cell ready: its reading must follow the estimate. The tape may be NULL. */
void binding_tape_cell(binding_tape_t *tape, const soh_cell_t *cell);
void binding_tape_pack(binding_tape_t *tape, const soh_pack_t *pack);

/* Pushes until the cell is ready or the samples run out, and returns how many were pushed. Like the
 * agent, it looks only after a push, so a second waiting phase comes one sample after the first. */
size_t binding_push_until_ready(soh_cell_t *cell, const soh_sample_t *samples, size_t count,
                                binding_tape_t *tape);

/* The same for a pack, from `row` of its columns until any cell is ready. Returns the next row. */
size_t binding_push_pack_until_ready(soh_pack_t *pack, const uint32_t *time_ms,
                                     const int32_t *current_ma, const uint16_t *voltages_mv,
                                     const int16_t *temperatures_dc, const int16_t *balancing_ma,
                                     size_t row, size_t row_count, binding_tape_t *tape);

/* Each stage's result, in a slot of its own. A stage that did not run has 0 bytes. */
typedef struct {
    uint8_t *slots;
    size_t slot_bytes;
    size_t bytes[6];
} binding_stages_t;

soh_result_t binding_estimate_recorded(soh_cell_t *cell, void *scratch, size_t scratch_bytes,
                                       soh_estimate_t *estimate, binding_stages_t *stages);

/* The forecast at the end of a history of at least two cycles, from each step's cycles and SOH. */
void binding_forecast_life(const soh_model_t *model, const uint32_t *cycles_q16,
                           const uint16_t *soh_cpct, size_t count, uint16_t margin_cpct,
                           uint8_t *scratch, soh_life_t *life, int32_t *heights_q16);

#endif
