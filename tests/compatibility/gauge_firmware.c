/* Firmware for three cells in series, which uses each of the gauge's calls.
 *
 *   gauge_firmware IMAGE ROWS STATES save|restore
 *
 * A row is five int32: the time, the current, and each cell's voltage. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "soh.h"

#define CELLS 3u
#define REQUIRE(holds) ((holds) ? (void)0 : fail(#holds))

static soh_model_t model;
static soh_cell_t cells[CELLS];
static soh_pack_t pack;

static void fail(const char *check) {
    fprintf(stderr, "failed: %s\n", check);
    exit(1);
}

static void *contents(const char *path, size_t *bytes) {
    enum {
        MOST_BYTES = 1 << 22
    };
    void *data = malloc(MOST_BYTES);
    FILE *file = fopen(path, "rb");
    REQUIRE(data != NULL && file != NULL);
    *bytes = fread(data, 1, MOST_BYTES, file);
    fclose(file);
    return data;
}

static void estimate_all(void *scratch) {
    size_t index;
    soh_estimate_t estimate;
    while (soh_pack_estimate(&pack, scratch, model.scratch_bytes, &index, &estimate) == SOH_OK) {
        REQUIRE(index < CELLS);
    }
}

static void run(const char *path, void *scratch) {
    size_t bytes;
    int32_t *rows = contents(path, &bytes);
    for (const int32_t *row = rows; row < rows + bytes / 4u; row += 2u + CELLS) {
        const uint16_t voltages_mv[CELLS] = {(uint16_t)row[2], (uint16_t)row[3], (uint16_t)row[4]};
        const int16_t temperatures_dc[CELLS] = {250, 255, 260};
        const soh_pack_sample_t sample = {(uint32_t)row[0], row[1], voltages_mv, temperatures_dc,
                                          NULL};
        soh_pack_push(&pack, &sample);
        estimate_all(scratch);
    }
    soh_pack_flush(&pack);
    estimate_all(scratch);
    free(rows);
}

/* A line for each cell: its SOH, that interval, its SOC and the charge in and out. */
static void show(void) {
    soh_pack_summary_t summary;
    for (size_t i = 0; i < CELLS; i++) {
        soh_estimate_t last;
        soh_details_t details;
        REQUIRE(soh_cell_last_estimate(&cells[i], &last) == SOH_OK && soh_estimate_given(&last));
        REQUIRE(soh_cell_details(&cells[i], &details) == SOH_OK && details.has_soc);
        printf("%u %u %u %u %lu %lu\n", last.soh_cpct, last.soh_low_cpct, last.soh_high_cpct,
               details.soc_cpct, (unsigned long)details.charged_mah,
               (unsigned long)details.discharged_mah);
    }
    REQUIRE(soh_pack_summarize(cells, CELLS, &summary) == SOH_OK && summary.weakest_cell < CELLS);
}

static void save(const char *path) {
    void *state = malloc(model.state_bytes);
    FILE *file = fopen(path, "wb");
    REQUIRE(file != NULL);
    for (size_t i = 0; i < CELLS; i++) {
        REQUIRE(soh_cell_save(&cells[i], state, model.state_bytes) == SOH_OK);
        REQUIRE(fwrite(state, model.state_bytes, 1, file) == 1u);
    }
    fclose(file);
    free(state);
}

static void restore(const char *path) {
    size_t bytes;
    uint8_t *states = contents(path, &bytes);
    for (size_t i = 0; i < CELLS; i++) {
        REQUIRE(soh_cell_restore(&cells[i], &states[i * (bytes / CELLS)], bytes / CELLS) == SOH_OK);
    }
    soh_cell_slept(&cells[0], 10);
    free(states);
}

int main(int count, char **arguments) {
    size_t image_bytes;
    REQUIRE(count == 5);
    void *image = contents(arguments[1], &image_bytes);
    REQUIRE(soh_model_open(&model, image, image_bytes) == SOH_OK);
    const size_t pack_bytes = soh_pack_bytes(&model, CELLS);
    void *scratch = malloc(model.scratch_bytes);
    void *memory = malloc(pack_bytes);
    REQUIRE(soh_model_self_test(&model, scratch, model.scratch_bytes) == SOH_OK);
    REQUIRE(soh_pack_init(&pack, &model, 0, cells, CELLS, memory, pack_bytes) == SOH_OK);
    printf("%zu %zu %zu %zu %zu %zu\n", sizeof model, sizeof pack, sizeof cells[0],
           sizeof(soh_estimate_t), sizeof(soh_details_t), sizeof(soh_pack_summary_t));
    if (strcmp(arguments[4], "save") == 0) {
        run(arguments[2], scratch);
        save(arguments[3]);
    } else {
        restore(arguments[3]);
        show();
        run(arguments[2], scratch);
        show();
    }
    free(memory);
    free(scratch);
    free(image);
    return 0;
}
