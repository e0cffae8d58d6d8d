/* Writing, testing, activating and rolling back images. */
#include "base/crc32.h"
#include "commands.h"
#include "ram.h"

static uint32_t other_slot(uint32_t slot) {
    return SLOT_COUNT - 1u - slot;
}

static status_t lack(writer_t *reply, status_t status, uint32_t needed_bytes, uint32_t free_bytes) {
    write_u32(reply, needed_bytes);
    write_u32(reply, free_bytes);
    return status;
}

/* Leaves the open image as it is unless the new one opens and fits. */
static status_t open_image(agent_t *agent, uint32_t slot, const slot_record_t *record,
                           image_state_t state, writer_t *reply) {
    soh_model_t model;
    const uint8_t *image = slot_image(&agent->board->flash, slot);
    const soh_result_t result = soh_model_open(&model, image, record->image_bytes);
    if (result != SOH_OK) {
        return (status_t)result;
    }
    const uint32_t needed_bytes = ram_needed(&model, model.cell_bytes > 0 ? 1u : 0u);
    if (needed_bytes > agent->ram_bytes) {
        return lack(reply, STATUS_NO_RAM, needed_bytes, agent->ram_bytes);
    }
#if SOH_BIG_ENDIAN
    if (soh_model_open(&agent->model, image, record->image_bytes) != SOH_OK) { /* no copy works */
        agent->image_state = IMAGE_NONE;
        return STATUS_FLASH_FAILED;
    }
#else
    agent->model = model;
#endif
    agent->record = *record;
    agent->image_state = state;
    agent->cell_count = 0;
    return STATUS_OK;
}

static bool open_committed(agent_t *agent, uint32_t slot, image_state_t state) {
    const slot_record_t record = slot_record(&agent->board->flash, slot);
    writer_t nowhere = {NULL, 0};
    return record.generation > 0 && open_image(agent, slot, &record, state, &nowhere) == STATUS_OK;
}

static status_t self_test(const agent_t *agent) {
    return (status_t)soh_model_self_test(&agent->model, agent->ram, agent->model.scratch_bytes);
}

void open_active_image(agent_t *agent) {
    const board_flash_t *flash = &agent->board->flash;
    const uint32_t newer =
        slot_record(flash, 1).generation > slot_record(flash, 0).generation ? 1u : 0u;
    agent->image_state = IMAGE_NONE;
    agent->update_bytes = 0;
    agent->spare_slot = other_slot(newer);
    if (!open_committed(agent, newer, IMAGE_ACTIVE)) {
        /* Its flash has decayed, or it suits another firmware, so it is the one to overwrite. */
        agent->spare_slot = newer;
        (void)open_committed(agent, other_slot(newer), IMAGE_ACTIVE);
    }
}

status_t handle_describe(agent_t *agent, reader_t *request, writer_t *reply) {
    if (!read_exactly(request)) {
        return STATUS_BAD_REQUEST;
    }
    const soh_model_t *model = &agent->model;
    write_u8(reply, agent->image_state == IMAGE_ACTIVE);
    write_u32(reply, model->identity);
    write_u32(reply, agent->record.generation);
    write_u32(reply, agent->record.image_bytes);
    write_u32(reply, agent->record.image_crc);
    write_u32(reply, model->scratch_bytes);
    write_u32(reply, model->cell_bytes);
    write_u32(reply, model->state_bytes);
    write_u32(reply, model->head.input_bytes);
    write_u32(reply, model->head.output_bytes);
    write_u32(reply, max_cells(agent));
    write_u32(reply, max_cells_in_series(agent));
    write_u8(reply, LAST_COMMAND);
    return STATUS_OK;
}

status_t handle_begin(agent_t *agent, reader_t *request, writer_t *reply) {
    const board_flash_t *flash = &agent->board->flash;
    const uint32_t image_bytes = read_u32(request);
    if (!read_exactly(request) || image_bytes == 0) {
        return STATUS_BAD_REQUEST;
    }
    if (image_bytes > slot_capacity(flash)) {
        return lack(reply, STATUS_NO_FLASH_SPACE, image_bytes, slot_capacity(flash));
    }
    open_active_image(agent); /* an image on trial lies in the slot about to be erased */
    if (!slot_begin(flash, agent->spare_slot)) {
        return STATUS_FLASH_FAILED;
    }
    agent->update_bytes = image_bytes;
    agent->written_bytes = 0;
    return STATUS_OK;
}

status_t handle_program(agent_t *agent, reader_t *request, writer_t *reply) {
    (void)reply;
    const uint32_t count = (uint32_t)request->left;
    const uint32_t missing = agent->update_bytes - agent->written_bytes;
    if (agent->update_bytes == 0 || count > missing ||
        (count < missing && count % BOARD_PROGRAM_UNIT_BYTES != 0)) {
        return STATUS_BAD_REQUEST;
    }
    if (!slot_append(&agent->board->flash, agent->spare_slot, agent->written_bytes, request->next,
                     count)) {
        agent->update_bytes = 0;
        return STATUS_FLASH_FAILED;
    }
    agent->written_bytes += count;
    return STATUS_OK;
}

status_t handle_open(agent_t *agent, reader_t *request, writer_t *reply) {
    const board_flash_t *flash = &agent->board->flash;
    const uint32_t slot = agent->spare_slot;
    const slot_record_t record = {slot_record(flash, other_slot(slot)).generation + 1u,
                                  agent->update_bytes, read_u32(request)};
    if (!read_exactly(request) || record.image_bytes == 0 ||
        agent->written_bytes != record.image_bytes) {
        return STATUS_BAD_REQUEST;
    }
    agent->update_bytes = 0;
    if (soh_crc32(0, slot_image(flash, slot), record.image_bytes) != record.image_crc) {
        return STATUS_FLASH_FAILED;
    }
    return open_image(agent, slot, &record, IMAGE_ON_TRIAL, reply);
}

status_t handle_self_test(agent_t *agent, reader_t *request, writer_t *reply) {
    (void)reply;
    if (!read_exactly(request)) {
        return STATUS_BAD_REQUEST;
    }
    const status_t status = self_test(agent);
    if (agent->image_state != IMAGE_ACTIVE) {
        agent->image_state = status == STATUS_OK ? IMAGE_TESTED : IMAGE_ON_TRIAL;
    }
    return status;
}

status_t handle_activate(agent_t *agent, reader_t *request, writer_t *reply) {
    (void)reply;
    if (!read_exactly(request) || agent->image_state != IMAGE_TESTED) {
        return STATUS_BAD_REQUEST;
    }
    const bool committed = slot_commit(&agent->board->flash, agent->spare_slot, &agent->record);
    open_active_image(agent);
    return committed ? STATUS_OK : STATUS_FLASH_FAILED;
}

/* The request names the generation to leave, so that asking again after a reset does no harm. */
status_t handle_roll_back(agent_t *agent, reader_t *request, writer_t *reply) {
    (void)reply;
    const uint32_t generation = read_u32(request);
    if (!read_exactly(request) || agent->image_state != IMAGE_ACTIVE) {
        return STATUS_BAD_REQUEST;
    }
    if (generation != agent->record.generation) {
        return STATUS_OK;
    }
    if (!open_committed(agent, agent->spare_slot, IMAGE_ON_TRIAL)) {
        return STATUS_NO_IMAGE;
    }
    status_t status = self_test(agent);
    if (status == STATUS_OK && !slot_revoke(&agent->board->flash, other_slot(agent->spare_slot))) {
        status = STATUS_FLASH_FAILED;
    }
    open_active_image(agent);
    return status;
}
