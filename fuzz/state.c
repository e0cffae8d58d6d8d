/* Any bytes as a saved state, as they are and then with a correct length and CRC. The cell
 * then runs on. */
#include <stdlib.h>
#include <string.h>

#include "base/crc32.h"
#include "support.h"

#define LENGTH_AT 8u
#define CRC_BYTES 4u

static void try_state(const soh_model_t *model, const uint8_t *state, size_t size) {
    soh_cell_t cell;
    uint8_t *memory = allocate(model->cell_bytes);
    uint8_t *fresh = allocate(model->state_bytes);
    uint8_t *saved = allocate(model->state_bytes);
    REQUIRE(soh_cell_init(&cell, model, 0, memory, model->cell_bytes) == SOH_OK);
    REQUIRE(soh_cell_save(&cell, fresh, model->state_bytes) == SOH_OK);

    const soh_result_t result = soh_cell_restore(&cell, state, size);
    REQUIRE(soh_cell_save(&cell, saved, model->state_bytes) == SOH_OK);
    soh_details_t details;
    if (result == SOH_OK && soh_cell_details(&cell, &details) == SOH_OK) {
        /* A gauge adapts the state of another model or rating, but only once. */
        REQUIRE(soh_cell_restore(&cell, saved, model->state_bytes) == SOH_OK);
        REQUIRE(soh_cell_save(&cell, fresh, model->state_bytes) == SOH_OK);
        state = fresh;
    }
    REQUIRE(memcmp(saved, result == SOH_OK ? state : fresh, model->state_bytes) == 0);
    if (result == SOH_OK) {
        soh_pack_summary_t summary;
        REQUIRE(soh_pack_summarize(&cell, 1, &summary) != SOH_ERROR_MEMORY);
        soh_pack_health_t health;
        REQUIRE(soh_pack_health(&cell, 1, &health) != SOH_ERROR_MEMORY);
        REQUIRE(health.weakest.soh_low_cpct <= health.weakest.soh_high_cpct);
        run_cycles(&cell, model, 2);
    }
    free(saved);
    free(fresh);
    free(memory);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    const soh_model_t *models;
    const size_t model_count = seed_models(&models);
    uint8_t *repaired = allocate(size);
    memcpy(repaired, data, size);
    if (size >= LENGTH_AT + 4u + CRC_BYTES) {
        put_u32(repaired + LENGTH_AT, (uint32_t)size);
        put_u32(repaired + size - CRC_BYTES, soh_crc32(0, repaired, size - CRC_BYTES));
    }
    for (size_t i = 0; i < model_count; i++) {
        try_state(&models[i], data, size);
        try_state(&models[i], repaired, size);
    }
    free(repaired);
    return 0;
}
