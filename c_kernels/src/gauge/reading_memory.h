/* What the reading adds to a gauge's memory.
 *
 * The control task may interrupt the writing of a snapshot, and cannot wait for its end. So the
 * background task first copies the old one to a spare, which serves while the stamp is odd. It
 * writes one cell at a time, so a pack needs only one spare. */
#ifndef SOH_GAUGE_READING_MEMORY_H
#define SOH_GAUGE_READING_MEMORY_H

#include "gauge/snapshot.h"

#define SOH_SNAPSHOT_WORDS 9u
#define SOH_ENDS_WORDS 3u

typedef union {
    soh_snapshot_t snapshot;
    uint32_t words[SOH_SNAPSHOT_WORDS];
} soh_snapshot_words_t;

typedef union {
    soh_ends_t ends;
    uint32_t words[SOH_ENDS_WORDS];
} soh_ends_words_t;

typedef struct {
    soh_snapshot_words_t published;
    /* The background task's own. */
    uint16_t scale_q14; /* of the tables' overpotential */
    uint16_t peak_q10;  /* the recent peaks of the discharge, as a size */
    uint16_t window_s;  /* the time that the recent mean covers */
    /* The control task writes it once, with the first sample. */
    uint16_t first_mv;
} soh_reading_cell_t;

/* The first sample since the start that had a current, and a voltage in the first cell. */
typedef struct {
    int32_t rate_q16;
    uint16_t count_q14;
    bool after_gap; /* and not just after a brief restart */
} soh_first_sample_t;

typedef struct {
    /* The control task writes these. */
    volatile uint32_t started; /* 1 once the first sample is kept */
    soh_first_sample_t first;
    uint32_t shown_count_q16; /* the count, with play upward so that braking raises no display */

    /* The background task writes these. */
    volatile uint32_t stamp;
    volatile uint32_t spare_of; /* as soh_reading_name gives it */
    soh_snapshot_words_t spare;
    soh_ends_words_t ends;
} soh_reading_shared_t;

/* Two cells' addresses differ in their low 32 bits, since no pack is larger. */
static inline uint32_t soh_reading_name(const soh_reading_cell_t *cell) {
    const uint8_t *address = (const uint8_t *)cell;
    return (uint32_t)(uintptr_t)address;
}

#endif
