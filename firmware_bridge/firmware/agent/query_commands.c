/* What the library says of a cell or a pack when asked. Each call's result goes before its output,
 * and the output is there even if the call failed. */
#include "base/crc32.h"
#include "commands.h"
#include "output_writers.h"
#include "ram.h"

status_t handle_query_cell(agent_t *agent, reader_t *request, writer_t *reply) {
    const uint32_t index = read_u16(request);
    if (!read_exactly(request) || index >= agent->cell_count) {
        return STATUS_BAD_REQUEST;
    }
    const soh_cell_t *cell = &cell_handles(agent)[index];
    soh_health_t health = {0};
    write_u8(reply, soh_cell_health(cell, &health));
    write_health(reply, &health);
    soh_details_t details = {0};
    write_u8(reply, soh_cell_details(cell, &details));
    write_details(reply, &details);
    soh_reading_t reading = {0};
    write_u8(reply, soh_cell_read(cell, &reading));
    write_reading(reply, &reading);
    soh_life_t life = {0};
    write_u8(reply, soh_cell_life(cell, &life));
    write_life(reply, &life);
    return STATUS_OK;
}

status_t handle_time_read(agent_t *agent, reader_t *request, writer_t *reply) {
    const uint32_t index = read_u16(request);
    if (!read_exactly(request) || index >= agent->cell_count) {
        return STATUS_BAD_REQUEST;
    }
    const soh_cell_t *cell = &cell_handles(agent)[index];
    soh_reading_t reading;
    uint32_t (*const ticks)(void) = agent->board->counter.ticks;
    const uint32_t start = ticks();
    const soh_result_t result = soh_cell_read(cell, &reading);
    write_u32(reply, ticks() - start);
    write_u8(reply, result);
    return STATUS_OK;
}

static void write_pack_health(const agent_t *agent, writer_t *reply) {
    soh_pack_health_t pack = {0};
    write_u8(reply, soh_pack_health(cell_handles(agent), agent->cell_count, &pack));
    write_u16(reply, (uint32_t)pack.estimated_cells);
    write_u16(reply, (uint32_t)pack.doubtful_cells);
    write_u16(reply, (uint32_t)pack.weakest_cell);
    write_health(reply, &pack.weakest);
    write_u16(reply, pack.spread_cpct);
    write_u16(reply, pack.alerts);
}

static void write_pack_reading(const agent_t *agent, writer_t *reply) {
    soh_pack_reading_t pack = {0};
    write_u8(reply,
             in_series(agent) ? soh_pack_read(&agent->series.pack, &pack) : SOH_ERROR_NOT_READY);
    write_reading(reply, &pack.reading);
    write_u16(reply, (uint32_t)pack.emptiest_cell);
    write_u16(reply, (uint32_t)pack.fullest_cell);
}

/* The advice for many cells would not fit a reply. It borrows the scratch, which is idle now. */
static void write_balance_digest(const agent_t *agent, writer_t *reply) {
    void *scratch = agent->ram;
    uint32_t *bleed_mah = scratch;
    soh_result_t result = in_series(agent) ? SOH_ERROR_MEMORY : SOH_ERROR_NOT_READY;
    if (in_series(agent) && agent->cell_count <= agent->model.scratch_bytes / sizeof *bleed_mah) {
        result = soh_pack_balance(&agent->series.pack, bleed_mah);
    }
    uint32_t crc = 0;
    for (uint32_t cell = 0; result == SOH_OK && cell < agent->cell_count; cell++) {
        uint8_t bytes[sizeof *bleed_mah];
        writer_t word = {bytes, sizeof bytes};
        write_u32(&word, bleed_mah[cell]);
        crc = soh_crc32(crc, bytes, sizeof bytes);
    }
    write_u8(reply, result);
    write_u32(reply, crc);
}

status_t handle_query_pack(agent_t *agent, reader_t *request, writer_t *reply) {
    if (!read_exactly(request) || agent->cell_count == 0u) {
        return STATUS_BAD_REQUEST;
    }
    write_pack_health(agent, reply);
    write_pack_reading(agent, reply);
    write_balance_digest(agent, reply);
    return STATUS_OK;
}
