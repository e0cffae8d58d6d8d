/* The bench agent: serves the protocol of docs/protocol.md on top of the library. */
#ifndef AGENT_H
#define AGENT_H

#include "agent_state.h"

/* The release and a hash of the sources. The build writes the file that defines it. */
extern const char agent_version[];

/* `ram` must be 8-byte aligned. */
void agent_init(agent_t *agent, const board_t *board, void *ram, uint32_t ram_bytes);

/* Takes one byte from the host, and answers through board->send if it ends a request. */
void agent_receive(agent_t *agent, uint8_t byte);

/* Serves the board's port until the host asks for a reset. */
void agent_serve(const board_t *board, void *ram, uint32_t ram_bytes);

#endif
