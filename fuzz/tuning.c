/* Any bytes as what follows a gauge's settings in its image, as they are and then with a correct
 * count of tuning. Whatever opens is run. */
#include <stdlib.h>
#include <string.h>

#include "gauge/gauge.h"
#include "gauge/gauge_settings.h"
#include "image/image.h"
#include "support.h"

#define SETTINGS_AT (sizeof(soh_image_header_t) + sizeof(soh_section_header_t))
#define TUNING_AT (SETTINGS_AT + sizeof(soh_gauge_settings_t))

static const soh_gauge_settings_t *seed_settings(void) {
    const soh_model_t *models;
    size_t left = seed_models(&models);
    while (left > 0u && models[left - 1u].estimator != &soh_gauge_estimator) {
        left--;
    }
    REQUIRE(left > 0u);
    return soh_gauge_settings(&models[left - 1u]);
}

static void try_image(uint8_t *image, size_t size) {
    soh_model_t model;
    soh_cell_t cell;
    seal_image(image, size);
    if (soh_model_open(&model, image, size) == SOH_OK) {
        uint8_t *memory = allocate(model.cell_bytes);
        REQUIRE(soh_cell_init(&cell, &model, 0, memory, model.cell_bytes) == SOH_OK);
        run_cycles(&cell, &model, 1);
        free(memory);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    const size_t tuning_bytes = size - size % 4u;
    const size_t image_bytes = TUNING_AT + tuning_bytes;
    const soh_image_header_t header = {.magic = SOH_IMAGE_MAGIC, .version = SOH_IMAGE_VERSION};
    const soh_section_header_t section = {{'G', 'A', 'U', 'G'},
                                          (uint32_t)(image_bytes - SETTINGS_AT)};
    uint8_t *image = allocate(image_bytes);
    memcpy(image, &header, sizeof header);
    memcpy(image + sizeof header, &section, sizeof section);
    memcpy(image + SETTINGS_AT, seed_settings(), sizeof(soh_gauge_settings_t));
    if (tuning_bytes > 0u) {
        memcpy(image + TUNING_AT, data, tuning_bytes);
        try_image(image, image_bytes);
        put_u32(image + TUNING_AT, (uint32_t)(tuning_bytes / 8u));
    }
    try_image(image, image_bytes);
    free(image);
    return 0;
}
