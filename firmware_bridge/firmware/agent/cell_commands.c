/* Streaming samples to the cells of a pack, and saving and restoring them. */
#include "commands.h"
#include "ram.h"
#include "samples.h"
#include "watch.h"

/* NULL if the request names no cell of the pack. */
static soh_cell_t *read_cell(const agent_t *agent, reader_t *request) {
    const uint32_t index = read_u16(request);
    return index < agent->cell_count ? &cell_handles(agent)[index] : NULL;
}

static status_t start_cell(agent_t *agent, uint32_t index, uint32_t rated_mah) {
    return (status_t)soh_cell_init(&cell_handles(agent)[index], &agent->model, rated_mah,
                                   cell_memory(agent, index), agent->model.cell_bytes);
}

static void push_timed(const agent_t *agent, soh_cell_t *cell, const soh_sample_t *sample,
                       push_cost_t *cost) {
    uint32_t (*const ticks)(void) = agent->board->counter.ticks;
    const uint32_t start = ticks();
    soh_cell_push(cell, sample);
    add_push_cost(cost, ticks() - start);
}

static bool holds_samples(const reader_t *request, uint32_t count) {
    sample_decoder_t decoder = {.nibbles = {.bytes = *request}};
    soh_sample_t sample;
    for (uint32_t i = 0; i < count; i++) {
        if (!decode_sample(&decoder, &sample)) {
            return false;
        }
    }
    return read_exactly(&decoder.nibbles.bytes);
}

status_t handle_start_pack(agent_t *agent, reader_t *request, writer_t *reply) {
    const uint32_t count = read_u16(request);
    if (!read_exactly(request)) {
        return STATUS_BAD_REQUEST;
    }
    if (agent->model.cell_bytes == 0) {
        return (status_t)SOH_ERROR_WRONG_KIND;
    }
    if (count > max_cells(agent)) {
        write_u32(reply, ram_needed(&agent->model, count));
        write_u32(reply, agent->ram_bytes);
        return STATUS_NO_RAM;
    }
    agent->cell_count = count;
    agent->series.columns = 0;
    for (uint32_t index = 0; index < count; index++) {
        const status_t status = start_cell(agent, index, 0);
        if (status != STATUS_OK) {
            agent->cell_count = 0;
            return status;
        }
    }
    return STATUS_OK;
}

status_t handle_start_cell(agent_t *agent, reader_t *request, writer_t *reply) {
    (void)reply;
    const uint32_t index = read_u16(request);
    const uint32_t rated_mah = read_u32(request);
    if (!read_exactly(request) || index >= agent->cell_count || in_series(agent)) {
        return STATUS_BAD_REQUEST;
    }
    const status_t status = start_cell(agent, index, rated_mah);
    if (status != STATUS_OK) {
        agent->cell_count = 0; /* the library promises nothing about a cell that did not start */
    }
    return status;
}

/* Stops early when the reply could not take another result, or a trace waits to be read. */
status_t handle_push(agent_t *agent, reader_t *request, writer_t *reply) {
    watch_t watch;
    soh_cell_t *cell = read_cell(agent, request);
    const bool known_watch = read_watch(request, &watch);
    const uint32_t count = read_u8(request);
    if (cell == NULL || !known_watch || !holds_samples(request, count)) {
        return STATUS_BAD_REQUEST;
    }

    writer_t summary = write_later(reply, watch == WATCH_COST ? 9u : 1u);
    sample_decoder_t decoder = {.nibbles = {.bytes = *request}};
    push_cost_t cost = {0, 0};
    soh_sample_t sample;
    status_t status = STATUS_OK;
    uint32_t pushed = 0;
    while (pushed < count && decode_sample(&decoder, &sample)) {
        if (watch == WATCH_COST) {
            push_timed(agent, cell, &sample, &cost);
        } else {
            soh_cell_push(cell, &sample);
        }
        pushed++;
        if (soh_cell_ready(cell)) {
            status = write_result(agent, watch, cell, reply);
            if (status != STATUS_OK || watch == WATCH_TRACE || reply->left < MAX_RESULT_BYTES) {
                break;
            }
        }
    }
    write_u8(&summary, pushed);
    if (watch == WATCH_COST) {
        write_u32(&summary, cost.total_ticks);
        write_u32(&summary, cost.worst_ticks);
    }
    return status;
}

status_t handle_flush(agent_t *agent, reader_t *request, writer_t *reply) {
    watch_t watch;
    soh_cell_t *cell = read_cell(agent, request);
    if (!read_watch(request, &watch) || !read_exactly(request) || cell == NULL) {
        return STATUS_BAD_REQUEST;
    }
    soh_cell_flush(cell);
    /* A model that reads both phases may end two, and the reply has room for them. */
    status_t status = STATUS_OK;
    while (status == STATUS_OK && soh_cell_ready(cell)) {
        status = write_result(agent, watch, cell, reply);
        if (watch == WATCH_TRACE) {
            break;
        }
    }
    return status;
}

status_t handle_save(agent_t *agent, reader_t *request, writer_t *reply) {
    (void)reply;
    const soh_cell_t *cell = read_cell(agent, request);
    if (!read_exactly(request) || cell == NULL) {
        return STATUS_BAD_REQUEST;
    }
    return (status_t)soh_cell_save(cell, transfer_region(agent).start, agent->model.state_bytes);
}

status_t handle_restore(agent_t *agent, reader_t *request, writer_t *reply) {
    (void)reply;
    soh_cell_t *cell = read_cell(agent, request);
    const uint32_t state_bytes = read_u32(request);
    const span_t region = transfer_region(agent);
    if (!read_exactly(request) || cell == NULL || state_bytes > region.bytes) {
        return STATUS_BAD_REQUEST;
    }
    return (status_t)soh_cell_restore(cell, region.start, state_bytes);
}

status_t handle_slept(agent_t *agent, reader_t *request, writer_t *reply) {
    (void)reply;
    soh_cell_t *cell = read_cell(agent, request);
    const uint32_t asleep_s = read_u32(request);
    if (!read_exactly(request) || cell == NULL) {
        return STATUS_BAD_REQUEST;
    }
    soh_cell_slept(cell, asleep_s);
    return STATUS_OK;
}

status_t handle_summarize(agent_t *agent, reader_t *request, writer_t *reply) {
    if (!read_exactly(request)) {
        return STATUS_BAD_REQUEST;
    }
    soh_pack_summary_t pack;
    const soh_result_t result = soh_pack_summarize(cell_handles(agent), agent->cell_count, &pack);
    if (result == SOH_OK) {
        write_u16(reply, (uint32_t)pack.estimated_cells);
        write_u16(reply, (uint32_t)pack.weakest_cell);
        write_u16(reply, pack.weakest_cpct);
        write_u16(reply, pack.spread_cpct);
    }
    return (status_t)result;
}
