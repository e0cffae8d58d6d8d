#include "agent.h"

#include <string.h>

#include "can_link.h"
#include "commands.h"
#include "core.h"

static void write_text(writer_t *writer, const char *text) {
    write_bytes(writer, text, strlen(text) + 1u);
}

/* The request is not read, so that a later host may put more in it and still learn our version. */
static status_t handle_hello(agent_t *agent, reader_t *request, writer_t *reply) {
    (void)request;
    const board_t *board = agent->board;
    open_active_image(agent);
    write_u8(reply, PROTOCOL_VERSION);
    write_u8(reply, board->counter.kind);
    write_u32(reply, board->counter.hz);
    write_u32(reply, agent->ram_bytes);
    write_u32(reply, slot_capacity(&board->flash));
    write_u32(reply, core_take_crash());
    write_text(reply, board->name);
    write_text(reply, agent_version);
    return STATUS_OK;
}

static status_t handle_reset(agent_t *agent, reader_t *request, writer_t *reply) {
    (void)reply;
    agent->wants_reset = read_exactly(request);
    return agent->wants_reset ? STATUS_OK : STATUS_BAD_REQUEST;
}

static const struct {
    handler_t *handle;
    bool needs_image;
} commands[] = {
    [COMMAND_HELLO] = {handle_hello, false},
    [COMMAND_RESET] = {handle_reset, false},
    [COMMAND_DESCRIBE] = {handle_describe, true},
    [COMMAND_BEGIN] = {handle_begin, false},
    [COMMAND_PROGRAM] = {handle_program, false},
    [COMMAND_OPEN] = {handle_open, false},
    [COMMAND_SELF_TEST] = {handle_self_test, true},
    [COMMAND_ACTIVATE] = {handle_activate, true},
    [COMMAND_ROLL_BACK] = {handle_roll_back, true},
    [COMMAND_WRITE] = {handle_write, true},
    [COMMAND_READ] = {handle_read, true},
    [COMMAND_INVOKE] = {handle_invoke, true},
    [COMMAND_START_PACK] = {handle_start_pack, true},
    [COMMAND_START_CELL] = {handle_start_cell, true},
    [COMMAND_PUSH] = {handle_push, true},
    [COMMAND_FLUSH] = {handle_flush, true},
    [COMMAND_SAVE] = {handle_save, true},
    [COMMAND_RESTORE] = {handle_restore, true},
    [COMMAND_SUMMARIZE] = {handle_summarize, true},
    [COMMAND_TIME_LOOP] = {handle_time_loop, false},
    [COMMAND_START_SERIES] = {handle_start_series, true},
    [COMMAND_PUSH_SERIES] = {handle_push_series, true},
    [COMMAND_COLLECT] = {handle_collect, true},
    [COMMAND_SLEPT] = {handle_slept, true},
    [COMMAND_QUERY_CELL] = {handle_query_cell, true},
    [COMMAND_QUERY_PACK] = {handle_query_pack, true},
    [COMMAND_TIME_READ] = {handle_time_read, true},
};

static status_t run_command(agent_t *agent, uint8_t command, reader_t *request, writer_t *reply) {
    if (command >= sizeof commands / sizeof commands[0] || commands[command].handle == NULL) {
        return STATUS_UNKNOWN_COMMAND;
    }
    if (commands[command].needs_image && agent->image_state == IMAGE_NONE) {
        return STATUS_NO_IMAGE;
    }
    return commands[command].handle(agent, request, reply);
}

static void write_header(uint8_t *message, uint32_t session, uint16_t sequence, status_t status) {
    writer_t header = {message, HEADER_BYTES};
    write_u32(&header, session);
    write_u16(&header, sequence);
    write_u8(&header, REPLY_FLAG | (uint32_t)status);
}

static void send_message(const agent_t *agent, const uint8_t *message, size_t bytes) {
    uint8_t frame[MAX_FRAME_BYTES];
    const size_t frame_bytes = frame_encode(frame, message, bytes);
    if (agent->board->can.send != NULL) {
        can_link_send(&agent->board->can, frame, frame_bytes);
    } else {
        agent->board->send(frame, frame_bytes);
    }
}

/* Leaves the kept reply alone: the request that it answers may yet be repeated. */
static void refuse(const agent_t *agent, uint32_t session, uint16_t sequence, status_t status) {
    uint8_t message[HEADER_BYTES];
    write_header(message, session, sequence, status);
    send_message(agent, message, sizeof message);
}

static void serve_request(agent_t *agent, reader_t *request) {
    const uint32_t session = read_u32(request);
    const uint16_t sequence = read_u16(request);
    const uint8_t command = read_u8(request);
    if (command >= REPLY_FLAG || session == 0) {
        return; /* our own words, on a line that echoes */
    }

    const bool in_session = session == agent->session;
    const bool is_next =
        in_session ? sequence == (uint16_t)(agent->sequence + 1u) : command == COMMAND_HELLO;
    if (is_next) {
        writer_t reply = {agent->reply + HEADER_BYTES, MAX_PAYLOAD_BYTES};
        const status_t status = run_command(agent, command, request, &reply);
        write_header(agent->reply, session, sequence, status);
        agent->reply_bytes = MAX_MESSAGE_BYTES - reply.left;
        agent->session = session;
        agent->sequence = sequence;
    } else if (!in_session || sequence != agent->sequence) {
        refuse(agent, session, sequence, STATUS_NO_SESSION);
        return;
    }
    send_message(agent, agent->reply, agent->reply_bytes);
}

void agent_init(agent_t *agent, const board_t *board, void *ram, uint32_t ram_bytes) {
    memset(agent, 0, sizeof *agent);
    agent->board = board;
    agent->ram = ram;
    agent->ram_bytes = ram_bytes;
}

void agent_receive(agent_t *agent, uint8_t byte) {
    reader_t request;
    const frame_event_t event = deframer_feed(&agent->deframer, byte, &request);
    if (event == FRAME_RECEIVED) {
        serve_request(agent, &request);
    } else if (event == FRAME_GARBLED) {
        refuse(agent, 0, 0, STATUS_GARBLED);
    }
}

void agent_serve(const board_t *board, void *ram, uint32_t ram_bytes) {
    static agent_t agent;
    agent_init(&agent, board, ram, ram_bytes);
    while (!agent.wants_reset) {
        if (board->can.receive != NULL) {
            board_can_frame_t frame;
            can_link_receive(&board->can, &frame);
            for (size_t i = 0; i < frame.count; i++) {
                agent_receive(&agent, frame.data[i]);
            }
        } else {
            agent_receive(&agent, board->receive());
        }
    }
}
