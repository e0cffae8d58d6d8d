#include "slcan.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_LINE_BYTES 32u
#define MAX_STANDARD_ID 0x7FFu
#define MAX_PAIRS 2u

static const board_t *port;
static struct {
    uint32_t request_id;
    uint32_t reply_id;
} pairs[MAX_PAIRS];
static size_t pair_count;
static size_t pair_in_use;

static int id_digits(bool extended) {
    return extended ? 8 : 3;
}

static uint32_t read_hex(const char *text, size_t digits) {
    char field[9] = {0};
    memcpy(field, text, digits);
    return (uint32_t)strtoul(field, NULL, 16);
}

/* "t6C020102" is two bytes on identifier 0x6C0. With T, the identifier has eight digits. */
static bool parse(const char *line, size_t length, board_can_frame_t *frame) {
    frame->extended = line[0] == 'T';
    const size_t digits = (size_t)id_digits(frame->extended);
    if ((line[0] != 't' && line[0] != 'T') || length < digits + 2u) {
        return false;
    }
    frame->id = read_hex(line + 1, digits);
    frame->count = (uint8_t)read_hex(line + 1 + digits, 1);
    if (frame->count > BOARD_CAN_BYTES || length != digits + 2u + 2u * frame->count) {
        return false;
    }
    for (size_t i = 0; i < frame->count; i++) {
        frame->data[i] = (uint8_t)read_hex(line + digits + 2u + 2u * i, 2);
    }
    return true;
}

/* The agent knows only the first pair, so a request of another is handed to it as that. */
static void choose_pair(board_can_frame_t *frame) {
    for (size_t i = 0; i < pair_count; i++) {
        if (frame->id == pairs[i].request_id && frame->extended == (frame->id > MAX_STANDARD_ID)) {
            pair_in_use = i;
            frame->id = pairs[0].request_id;
            return;
        }
    }
}

/* Any other line, such as one that sets the bit rate, is only acknowledged. */
static void receive(board_can_frame_t *frame) {
    for (;;) {
        char line[MAX_LINE_BYTES] = {0};
        size_t length = 0;
        for (uint8_t byte = port->receive(); byte != '\r'; byte = port->receive()) {
            if (length < sizeof line) {
                line[length++] = (char)byte;
            }
        }
        if (parse(line, length, frame)) {
            choose_pair(frame);
            return;
        }
        port->send((const uint8_t *)"\r", 1);
    }
}

static void send(const board_can_frame_t *frame) {
    char line[MAX_LINE_BYTES];
    int length = sprintf(line, "%c%0*lX%u", frame->extended ? 'T' : 't', id_digits(frame->extended),
                         (unsigned long)pairs[pair_in_use].reply_id, (unsigned)frame->count);
    for (size_t i = 0; i < frame->count; i++) {
        length += sprintf(line + length, "%02X", (unsigned)frame->data[i]);
    }
    line[length] = '\r';
    port->send((const uint8_t *)line, (size_t)length + 1u);
}

void slcan_attach(board_t *board, uint32_t request_id, uint32_t reply_id) {
    port = board;
    if (pair_count < MAX_PAIRS) {
        pairs[pair_count].request_id = request_id;
        pairs[pair_count].reply_id = reply_id;
        pair_count++;
    }
    board->can = (board_can_t){pairs[0].request_id, pairs[0].reply_id, receive, send};
}
