/* Streaming rows of readings to cells in series, through soh_pack_push. A row may take several
 * requests, so the agent keeps it, and its place in it. */
#include <string.h>

#include "commands.h"
#include "ram.h"
#include "samples.h"
#include "watch.h"

#define WITH_TEMPERATURES 1u
#define WITH_BALANCING 2u
#define CELL_INDEX_BYTES 2u

/* So many columns, each of which changes by this much. */
typedef struct {
    uint32_t change;
    uint32_t columns;
} run_t;

status_t handle_start_series(agent_t *agent, reader_t *request, writer_t *reply) {
    const uint32_t count = read_u16(request);
    const uint32_t rated_mah = read_u32(request);
    const uint32_t flags = read_u8(request);
    if (!read_exactly(request) || count == 0u || count > SOH_MAX_PACK_CELLS ||
        flags > (WITH_TEMPERATURES | WITH_BALANCING)) {
        return STATUS_BAD_REQUEST;
    }
    if (agent->model.cell_bytes == 0u) {
        return (status_t)SOH_ERROR_WRONG_KIND;
    }
    const bool temperatures = (flags & WITH_TEMPERATURES) != 0u;
    const bool balancing = (flags & WITH_BALANCING) != 0u;
    const uint32_t readings = count * (1u + (temperatures ? 1u : 0u) + (balancing ? 1u : 0u));
    const uint32_t needed_bytes = ram_needed_in_series(&agent->model, count, readings);
    if (needed_bytes > agent->ram_bytes) {
        write_u32(reply, needed_bytes);
        write_u32(reply, agent->ram_bytes);
        return STATUS_NO_RAM;
    }

    series_t *series = &agent->series;
    const size_t pack_bytes = soh_pack_bytes(&agent->model, count);
    agent->cell_count = count;
    void *after_pack = cell_memory(agent, 0) + pack_bytes;
    const int16_t *row = memset(after_pack, 0, readings * sizeof(uint16_t));
    *series = (series_t){.readings = after_pack,
                         .columns = SHARED_COLUMNS + readings,
                         .sample = {.voltages_mv = after_pack,
                                    .temperatures_dc = temperatures ? &row[count] : NULL,
                                    .balancing_ma = balancing ? &row[readings - count] : NULL}};
    const soh_result_t result =
        soh_pack_init(&series->pack, &agent->model, rated_mah, cell_handles(agent), count,
                      cell_memory(agent, 0), pack_bytes);
    if (result == SOH_OK) {
        write_u32(reply, (uint32_t)(sizeof(soh_pack_t) + count * sizeof(soh_cell_t) + pack_bytes));
    } else {
        agent->cell_count = 0;
    }
    return (status_t)result;
}

/* False if the bytes run out, or the run goes past the end of its row. */
static bool decode_run(nibble_reader_t *nibbles, uint32_t columns_left, run_t *run) {
    uint32_t further_columns = 0;
    run->change = 0;
    bool valid = add_difference(nibbles, &run->change);
    if (valid && run->change == 0u) {
        valid = add_difference(nibbles, &further_columns);
    }
    run->columns = further_columns + 1u;
    return valid && further_columns < columns_left;
}

static bool holds_runs(const series_t *series, const reader_t *request, uint32_t count) {
    nibble_reader_t nibbles = {.bytes = *request};
    uint32_t column = series->next_column;
    run_t run;
    for (uint32_t i = 0; i < count; i++) {
        if (!decode_run(&nibbles, series->columns - column, &run)) {
            return false;
        }
        column = (column + run.columns) % series->columns;
    }
    return read_exactly(&nibbles.bytes);
}

/* Neighbours move together, so a reading's change is sent less that of the reading before it. */
static void apply_run(series_t *series, const run_t *run) {
    for (uint32_t i = 0; i < run->columns; i++) {
        const uint32_t column = series->next_column + i;
        if (column == 0u) {
            series->sample.time_ms += run->change;
        } else if (column == 1u) {
            const uint32_t current_ma = (uint32_t)series->sample.current_ma + run->change;
            series->sample.current_ma = (int32_t)current_ma;
            series->last_change = 0;
        } else {
            uint16_t *reading = &series->readings[column - SHARED_COLUMNS];
            series->last_change += run->change;
            *reading = (uint16_t)(*reading + series->last_change);
        }
    }
    series->next_column = (series->next_column + run->columns) % series->columns;
}

/* The cell count if there is none. */
static uint32_t first_ready_cell(const agent_t *agent) {
    uint32_t index = 0;
    while (index < agent->cell_count && !soh_cell_ready(&cell_handles(agent)[index])) {
        index++;
    }
    return index;
}

/* Stops after a row that leaves a cell ready. */
status_t handle_push_series(agent_t *agent, reader_t *request, writer_t *reply) {
    series_t *series = &agent->series;
    const uint32_t count = read_u16(request);
    if (!in_series(agent) || !holds_runs(series, request, count)) {
        return STATUS_BAD_REQUEST;
    }
    uint32_t (*const ticks)(void) = agent->board->counter.ticks;
    nibble_reader_t nibbles = {.bytes = *request};
    push_cost_t cost = {0, 0};
    uint32_t taken = 0;
    bool ready = false;
    run_t run;
    while (taken < count && !ready && decode_run(&nibbles, series->columns, &run)) {
        apply_run(series, &run);
        taken++;
        if (series->next_column == 0u) {
            const uint32_t start = ticks();
            soh_pack_push(&series->pack, &series->sample);
            add_push_cost(&cost, ticks() - start);
            ready = first_ready_cell(agent) < agent->cell_count;
        }
    }
    write_u16(reply, taken);
    write_u8(reply, ready ? 1u : 0u);
    write_u32(reply, cost.total_ticks);
    write_u32(reply, cost.worst_ticks);
    return STATUS_OK;
}

status_t handle_collect(agent_t *agent, reader_t *request, writer_t *reply) {
    watch_t watch;
    const bool known_watch = read_watch(request, &watch);
    const uint32_t flushes = read_u8(request);
    if (!read_exactly(request) || !known_watch || flushes > 1u || !in_series(agent)) {
        return STATUS_BAD_REQUEST;
    }
    if (flushes == 1u) {
        soh_pack_flush(&agent->series.pack);
    }
    writer_t more = write_later(reply, 1);
    status_t status = STATUS_OK;
    bool has_room = true;
    uint32_t index = first_ready_cell(agent);
    while (index < agent->cell_count && status == STATUS_OK && has_room) {
        write_u16(reply, index);
        status = write_result(agent, watch, &cell_handles(agent)[index], reply);
        has_room = watch != WATCH_TRACE && reply->left >= CELL_INDEX_BYTES + MAX_RESULT_BYTES;
        index = first_ready_cell(agent);
    }
    write_u8(&more, index < agent->cell_count ? 1u : 0u);
    return status;
}
