/* The board behind a serial CAN adapter, which speaks SLCAN: a line of text for each frame. */
#ifndef HOST_SLCAN_H
#define HOST_SLCAN_H

#include "board.h"

/* Turns the board's byte port into the adapter's, and gives the board the bus behind it.
 * A second call adds a pair of identifiers, of the same length, on which it also answers. */
void slcan_attach(board_t *board, uint32_t request_id, uint32_t reply_id);

#endif
