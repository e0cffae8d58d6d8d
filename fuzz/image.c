/* Any bytes as an image, as they are and then with a correct length and CRC. Whatever opens is run.
 */
#include "image/image.h"

#include <stdlib.h>
#include <string.h>

#include "support.h"

static void run_as_estimator(const soh_model_t *model) {
    soh_cell_t cell;
    uint8_t *memory = allocate(model->cell_bytes);
    uint8_t *state = allocate(model->state_bytes);
    if (soh_cell_init(&cell, model, 0, memory, model->cell_bytes) == SOH_OK) {
        run_cycles(&cell, model, 2);
        REQUIRE(soh_cell_save(&cell, state, model->state_bytes) == SOH_OK);
        REQUIRE(soh_cell_restore(&cell, state, model->state_bytes) == SOH_OK);
    }
    free(state);
    free(memory);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    soh_model_t model;
    uint8_t *image = allocate(size);
    memcpy(image, data, size);
    soh_result_t result = soh_model_open(&model, image, size);
    if (result != SOH_OK && size >= sizeof(soh_image_header_t)) {
        seal_image(image, size);
        result = soh_model_open(&model, image, size);
    }
    if (result == SOH_OK) {
        /* The self-test runs each network, whether or not a cycle gets that far. */
        uint8_t *scratch = allocate(model.scratch_bytes);
        REQUIRE(soh_model_self_test(&model, scratch, model.scratch_bytes) != SOH_ERROR_MEMORY);
        free(scratch);
        run_as_estimator(&model);
    }
    free(image);
    return 0;
}
