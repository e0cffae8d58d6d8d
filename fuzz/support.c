#include "support.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/crc32.h"
#include "image/image.h"

#define STEPS_PER_PHASE 120
#define CONSTANT_CURRENT_STEPS 105
#define REST_STEPS 20
#define STEP_MS 30000u

void fail(const char *condition, const char *file, int line) {
    fprintf(stderr, "%s:%d: %s does not hold\n", file, line, condition);
    abort();
}

uint8_t *allocate(size_t count) {
    uint8_t *bytes = malloc(count);
    REQUIRE(bytes != NULL);
    return bytes;
}

blob_t read_file(const char *path) {
    FILE *file = fopen(path, "rb");
    REQUIRE(file != NULL);
    REQUIRE(fseek(file, 0, SEEK_END) == 0);
    const size_t count = (size_t)ftell(file);
    uint8_t *bytes = allocate(count);
    rewind(file);
    REQUIRE(fread(bytes, 1, count, file) == count);
    fclose(file);
    return (blob_t){bytes, count};
}

size_t seed_images(const blob_t **images) {
    static blob_t loaded[MAX_SEED_IMAGES];
    static size_t count;
    if (count == 0) {
        char *paths = getenv("FUZZ_IMAGES");
        REQUIRE(paths != NULL);
        for (const char *path = strtok(paths, ":"); path != NULL; path = strtok(NULL, ":")) {
            REQUIRE(count < MAX_SEED_IMAGES);
            loaded[count++] = read_file(path);
        }
    }
    *images = loaded;
    return count;
}

size_t seed_models(const soh_model_t **models) {
    static soh_model_t opened[MAX_SEED_IMAGES];
    static size_t count;
    const blob_t *images;
    for (const size_t image_count = seed_images(&images); count < image_count; count++) {
        REQUIRE(soh_model_open(&opened[count], images[count].bytes, images[count].count) == SOH_OK);
    }
    *models = opened;
    return count;
}

void put_u32(uint8_t *bytes, uint32_t value) {
    memcpy(bytes, &value, sizeof value);
}

/* Reads every byte, so that the sanitizer checks what a stage claims to hold. */
static void read_stage(void *context, soh_stage_t stage, const void *data, size_t bytes) {
    (void)stage;
    uint32_t *crc = context;
    *crc = soh_crc32(*crc, data, bytes);
}

static void estimate_if_ready(soh_cell_t *cell, const soh_model_t *model, uint8_t *scratch) {
    while (soh_cell_ready(cell)) {
        uint32_t crc = 0;
        const soh_observer_t observer = {read_stage, &crc};
        soh_estimate_t estimate;
        REQUIRE(soh_cell_estimate_observed(cell, scratch, model->scratch_bytes, &estimate,
                                           &observer) == SOH_OK);
        REQUIRE(estimate.knots <= SOH_MAX_KNOTS);
    }
}

/* A 2 Ah cell at 1C, from one end of its voltage range to the other and then at rest. A charge
 * ends in a taper, which makes it whole. */
static soh_sample_t sample_at(uint32_t step) {
    const int32_t phase_steps = STEPS_PER_PHASE + REST_STEPS;
    const int32_t within = (int32_t)step % phase_steps;
    const bool charging = (int32_t)step / phase_steps % 2 == 0;
    const bool resting = within > STEPS_PER_PHASE;
    const int32_t done = resting ? STEPS_PER_PHASE : within;
    const int32_t knee_mv = done > 110 ? (done - 110) * 90 : 0;
    const int32_t held = done > CONSTANT_CURRENT_STEPS ? done - CONSTANT_CURRENT_STEPS : 0;
    return (soh_sample_t){
        .time_ms = step * STEP_MS,
        .current_ma = resting ? 0 : (charging ? 2000 - 129 * held : -2000),
        .voltage_mv = (uint16_t)(charging ? 3360 + 8 * (done - held) : 4120 - 6 * done - knee_mv),
        .temperature_dc = (int16_t)(250 + done / 3),
        .has_temperature = true,
    };
}

void run_cycles(soh_cell_t *cell, const soh_model_t *model, uint32_t cycles) {
    uint8_t *scratch = allocate(model->scratch_bytes);
    for (uint32_t step = 0; step < cycles * 2u * (STEPS_PER_PHASE + REST_STEPS); step++) {
        const soh_sample_t sample = sample_at(step);
        soh_cell_push(cell, &sample);
        estimate_if_ready(cell, model, scratch);
    }
    soh_cell_flush(cell);
    estimate_if_ready(cell, model, scratch);
    free(scratch);
}

void seal_image(uint8_t *image, size_t size) {
    const size_t checked_from = offsetof(soh_image_header_t, image_bytes);
    put_u32(image + checked_from, (uint32_t)size);
    put_u32(image + offsetof(soh_image_header_t, crc),
            soh_crc32(0, image + checked_from, size - checked_from));
}
