/* All that the agent knows between two requests. */
#ifndef AGENT_STATE_H
#define AGENT_STATE_H

#include "board.h"
#include "frame.h"
#include "slots.h"
#include "soh.h"

typedef enum {
    IMAGE_NONE = 0,
    IMAGE_ACTIVE = 1,
    IMAGE_ON_TRIAL = 2, /* opened from the spare slot, until the session ends */
    IMAGE_TESTED = 3    /* the same, and it passed its self-test */
} image_state_t;

#define SHARED_COLUMNS 2u /* time and current */

/* The row of readings that cells in series are being sent. */
typedef struct {
    soh_pack_t pack;
    soh_pack_sample_t sample;
    uint16_t *readings; /* the sample's arrays, one after another */
    uint32_t columns;   /* those, time and current; 0 while the cells stand alone */
    uint32_t next_column;
    uint32_t last_change;
} series_t;

typedef struct {
    const board_t *board;
    uint8_t *ram; /* the model's scratch, then the cells, then the transfer region */
    uint32_t ram_bytes;

    deframer_t deframer;
    uint32_t session; /* 0 until a host says hello */
    uint16_t sequence;
    uint8_t reply[MAX_MESSAGE_BYTES]; /* kept, so that a repeated request is not run again */
    size_t reply_bytes;
    bool wants_reset;

    image_state_t image_state;
    slot_record_t record; /* of the open image */
    soh_model_t model;
    uint32_t spare_slot;
    uint32_t update_bytes; /* 0 unless an update is being written */
    uint32_t written_bytes;

    uint32_t cell_count;
    series_t series;
} agent_t;

static inline bool in_series(const agent_t *agent) {
    return agent->cell_count > 0u && agent->series.columns > 0u;
}

#endif
