/* Lets the other task run at every access to shared memory. A reading must then be the one from
 * before the estimates, or the one from after them. Prints how many were compared. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void (*other_task)(void);

static void interrupt(void) {
    void (*const task)(void) = other_task;
    if (task != NULL) {
        other_task = NULL;
        task();
        other_task = task;
    }
}

#define __atomic_load_n(place, order) (interrupt(), *(place))
#define __atomic_store_n(place, value, order) (*(place) = (value), interrupt())
#include "soh_model.c"

#define CELLS 2u
#define REQUIRE(condition)                                                                         \
    ((condition) ? (void)0 : (fprintf(stderr, "line %d\n", __LINE__), exit(1)))

static struct {
    soh_pack_t pack;
    soh_cell_t cells[CELLS];
    uint32_t memory[SOH_MODEL_PACK_BYTES(CELLS) / 4u];
} now, start;

static soh_reading_t before[CELLS], after[CELLS];
static unsigned compared, accesses_left;

static void estimate(void) {
    static uint32_t scratch[SOH_MODEL_SCRATCH_BYTES / 4u];
    soh_estimate_t found;
    size_t cell;
    while (soh_pack_estimate(&now.pack, scratch, sizeof scratch, &cell, &found) == SOH_OK) {
    }
}

static void estimate_when_due(void) {
    if (--accesses_left == 0u) {
        estimate();
    }
}

static void read_cells(soh_reading_t *readings) {
    for (size_t i = 0u; i < CELLS; i++) {
        REQUIRE(soh_cell_read(&now.cells[i], &readings[i]) == SOH_OK);
    }
}

static void check_readings(void) {
    soh_reading_t readings[CELLS];
    read_cells(readings);
    for (size_t i = 0u; i < CELLS; i++) {
        REQUIRE(memcmp(&readings[i], &before[i], sizeof before[i]) == 0 ||
                memcmp(&readings[i], &after[i], sizeof after[i]) == 0);
        compared++;
    }
}

static void interleave(void) {
    start = now;
    read_cells(before);
    estimate();
    read_cells(after);
    REQUIRE(memcmp(before, after, sizeof before) != 0);

    /* As another core may, the estimates run in the middle of a reading. */
    unsigned due = 0u;
    do {
        now = start;
        accesses_left = ++due;
        other_task = estimate_when_due;
        check_readings();
        other_task = NULL;
    } while ((int)accesses_left <= 0);

    now = start;
    other_task = check_readings;
    estimate();
    other_task = NULL;
}

int main(void) {
    static soh_model_t model;
    REQUIRE(soh_model_open(&model, soh_model_image, SOH_MODEL_IMAGE_BYTES) == SOH_OK);
    REQUIRE(soh_pack_init(&now.pack, &model, 0u, now.cells, CELLS, now.memory, sizeof now.memory) ==
            SOH_OK);
    for (uint32_t step = 0u; step < 120u; step++) {
        const uint16_t voltages_mv[CELLS] = {(uint16_t)(3900u - step), (uint16_t)(3700u - step)};
        const soh_pack_sample_t sample = {5000u * step, -2000 + 10 * (int32_t)step, voltages_mv,
                                          NULL, NULL};
        soh_pack_push(&now.pack, &sample);
        if (soh_cell_ready(&now.cells[0])) {
            interleave();
        }
    }
    printf("%u\n", compared);
    return 0;
}
