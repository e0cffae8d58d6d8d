/* A gauge's memory. The control task fills a record and sets each cell's `pending`; the background
 * task reads it and clears that. The next record closes only once no cell is pending. */
#ifndef SOH_GAUGE_MEMORY_H
#define SOH_GAUGE_MEMORY_H

#include "gauge/packed_state.h"
#include "gauge/recorder.h"

typedef struct {
    soh_recorder_t recorder;
    soh_record_t finished;
    uint32_t rated_mah;
    uint32_t cells_done; /* so many of the first cells are known not to be pending */
    uint16_t skipped_currents;
} soh_gauge_shared_t;

/* Shared memory is only 4-byte aligned, and the recorder's sums may need 8. */
#define SOH_GAUGE_SHARED_BYTES ((uint32_t)sizeof(soh_gauge_shared_t) + 4u)

typedef struct {
    /* The open record. The sum is of twice the millivolts times ms, low word first. */
    uint32_t sum[2];
    uint32_t blind_ms;
    int32_t balanced_ma_ms;
    uint16_t last_mv;
    uint16_t skipped_voltages;
    int16_t temperature_dc;
    uint8_t temperature_age; /* in records */

    /* The finished one. */
    volatile uint8_t pending;
    uint16_t finished_mv_q3;
    uint16_t finished_last_mv;
    int16_t finished_temperature_dc;
    int16_t finished_balanced_q16;

    soh_packed_state_t packed;
} soh_gauge_cell_t;

static inline soh_gauge_shared_t *soh_gauge_shared(const soh_cell_t *cell) {
    uint8_t *start = (cell->shared != NULL) ? (uint8_t *)cell->shared
                                            : ((uint8_t *)cell->memory - SOH_GAUGE_SHARED_BYTES);
    void *aligned = &start[(uintptr_t)start & 4u];
    return (soh_gauge_shared_t *)aligned;
}

/* The control task's side, in intake.c. */
void soh_gauge_start_intake(soh_gauge_cell_t *own);
void soh_gauge_push(soh_cell_t *cell, const soh_sample_t *sample);
void soh_gauge_push_pack(soh_cell_t *cells, size_t cell_count, const soh_pack_sample_t *sample);
void soh_gauge_flush(soh_cell_t *cell);
void soh_gauge_flush_pack(soh_cell_t *cells, size_t cell_count);

/* Saved states, in saved_state.c. */
uint32_t soh_gauge_state_bytes(void);
void soh_gauge_save(const soh_cell_t *cell, uint8_t *payload);
soh_result_t soh_gauge_restore(soh_cell_t *cell, const uint8_t *payload, uint32_t payload_bytes,
                               bool same_image);

#endif
