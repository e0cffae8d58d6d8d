/* A lone cell or a pack, and every call that each of the two tasks may make on it. */
#ifndef BATTERY_H
#define BATTERY_H

#include "support.h"

#define MOST_CELLS 5u

/* Copying this and the memory back returns a battery to an earlier moment. */
typedef struct {
    soh_pack_t pack;
    soh_cell_t cells[MOST_CELLS];
    size_t count; /* 1 is a cell in no pack */
    uint8_t *memory;
    size_t memory_bytes;
    size_t pushed;
    int shown_cpct; /* of the latest reading, whose CRC leaves it out */
} battery_t;

/* The arguments are an image, a file of soh_sample_t, and the rating. Returns how many samples. */
size_t load(char **arguments);

void start(battery_t *battery, size_t count);

/* Each returns a CRC of what it was given. These are the control task's. */
uint32_t push(battery_t *battery);
uint32_t flush(battery_t *battery);
uint32_t take_reading(battery_t *battery);

/* These are the background task's. An estimate gives 0 if its cell was not ready. */
uint32_t estimate_first(battery_t *battery);
uint32_t estimate_last(battery_t *battery);
uint32_t look(battery_t *battery);

/* Returns false if no cell was ready. */
bool estimate_next(battery_t *battery);

/* Of the first cell. It lasts until the next call. */
blob_t save(battery_t *battery);

/* The charge, both ways, of a lone cell that restores this state and works off all that is in it.
 */
uint64_t saved_mah(blob_t state);

#endif
