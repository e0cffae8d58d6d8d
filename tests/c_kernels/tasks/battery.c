#include "battery.h"

#include <stdlib.h>

#include "base/crc32.h"

static soh_model_t model;
static const soh_sample_t *samples;
static uint32_t rated_mah;
static uint8_t *scratch;
static uint8_t *saved;

size_t load(char **arguments) {
    const blob_t image = read_file(arguments[0]);
    const blob_t table = read_file(arguments[1]);
    REQUIRE(soh_model_open(&model, image.bytes, image.count) == SOH_OK);
    samples = (const void *)table.bytes;
    rated_mah = (uint32_t)atoi(arguments[2]);
    scratch = allocate(model.scratch_bytes);
    saved = allocate(model.state_bytes);
    return table.count / sizeof *samples;
}

void start(battery_t *battery, size_t count) {
    const size_t bytes = count > 1 ? soh_pack_bytes(&model, count) : model.cell_bytes;
    uint8_t *memory = allocate(bytes);
    *battery = (battery_t){.count = count, .memory = memory, .memory_bytes = bytes};
    REQUIRE((count > 1
                 ? soh_pack_init(&battery->pack, &model, rated_mah, battery->cells, count, memory,
                                 bytes)
                 : soh_cell_init(battery->cells, &model, rated_mah, memory, bytes)) == SOH_OK);
}

uint32_t push(battery_t *battery) {
    const soh_sample_t *sample = &samples[battery->pushed++];
    uint16_t voltages_mv[MOST_CELLS];
    int16_t temperatures_dc[MOST_CELLS];
    const int16_t balancing_ma[MOST_CELLS] = {0, 20};
    for (size_t i = 0; i < MOST_CELLS; i++) {
        voltages_mv[i] = (uint16_t)(sample->voltage_mv + i);
        temperatures_dc[i] = sample->temperature_dc;
    }
    const soh_pack_sample_t moment = {sample->time_ms, sample->current_ma, voltages_mv,
                                      sample->has_temperature ? temperatures_dc : NULL,
                                      balancing_ma};
    soh_cell_push(battery->cells, sample); /* one of the two does nothing */
    soh_pack_push(&battery->pack, &moment);
    return 0;
}

uint32_t flush(battery_t *battery) {
    soh_cell_flush(battery->cells);
    soh_pack_flush(&battery->pack);
    return 0;
}

uint32_t take_reading(battery_t *battery) {
    soh_reading_t reading;
    const soh_result_t result = soh_cell_read(battery->cells, &reading);
    battery->shown_cpct = reading.shown_cpct;
    reading.shown_cpct = 0;
    return soh_crc32((uint32_t)result, &reading, sizeof reading);
}

bool estimate_next(battery_t *battery) {
    soh_estimate_t found;
    size_t index;
    return battery->count > 1 ? soh_pack_estimate(&battery->pack, scratch, model.scratch_bytes,
                                                  &index, &found) == SOH_OK
                              : estimate_first(battery) != 0u;
}

static uint32_t estimate(soh_cell_t *cell) {
    soh_estimate_t found = {0};
    soh_details_t details;
    const soh_result_t result = soh_cell_estimate(cell, scratch, model.scratch_bytes, &found);
    REQUIRE(result == SOH_OK || result == SOH_ERROR_NOT_READY);
    const bool counts = soh_cell_details(cell, &details) == SOH_OK;
    const uint64_t numbers[] = {found.time_ms,    found.status,           found.soh_cpct,
                                details.soc_cpct, details.discharged_mwh, details.resistance_uohm};
    return result == SOH_OK ? soh_crc32(counts, numbers, sizeof numbers) : 0u;
}

uint32_t estimate_first(battery_t *battery) {
    return estimate(battery->cells);
}

uint32_t estimate_last(battery_t *battery) {
    return estimate(&battery->cells[battery->count - 1]);
}

uint32_t look(battery_t *battery) {
    const soh_cell_t *cell = battery->cells;
    soh_details_t details;
    soh_estimate_t last;
    soh_life_t life;
    soh_cell_history_t history;
    soh_pack_summary_t summary;
    soh_pack_health_t health;
    const soh_result_t results[] = {soh_cell_details(cell, &details),
                                    soh_cell_last_estimate(cell, &last),
                                    soh_cell_life(cell, &life),
                                    soh_cell_history(cell, &history),
                                    soh_pack_summarize(cell, battery->count, &summary),
                                    soh_pack_health(cell, battery->count, &health)};
    const uint64_t numbers[] = {details.charged_mah, details.discharged_mah,
                                details.soc_cpct,    last.time_ms,
                                summary.spread_cpct, soh_cell_skipped_samples(cell)};
    return soh_crc32(soh_crc32(0, results, sizeof results), numbers, sizeof numbers);
}

blob_t save(battery_t *battery) {
    REQUIRE(soh_cell_save(battery->cells, saved, model.state_bytes) == SOH_OK);
    return (blob_t){saved, model.state_bytes};
}

uint64_t saved_mah(blob_t state) {
    battery_t restarted;
    soh_details_t details;
    start(&restarted, 1);
    REQUIRE(soh_cell_restore(restarted.cells, state.bytes, state.count) == SOH_OK);
    do {
        flush(&restarted);
    } while (estimate_next(&restarted));
    const bool counts = soh_cell_details(restarted.cells, &details) == SOH_OK;
    free(restarted.memory);
    return counts ? details.charged_mah + details.discharged_mah : 0u;
}
