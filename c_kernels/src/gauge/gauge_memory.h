/* A gauge's memory, and how its two tasks share it.
 *
 * There are two slots for records. The control task writes one and hands it over, and every cell
 * then takes it in the background. Until all have, the other slot holds the best of the stretches
 * that end meanwhile, and the rest become lead-in. Neither task ever waits for the other. */
#ifndef SOH_GAUGE_MEMORY_H
#define SOH_GAUGE_MEMORY_H

#include "gauge/alerts.h"
#include "gauge/packed_state.h"
#include "gauge/reading_memory.h"
#include "gauge/recorder.h"
#include "soh_config.h"

typedef struct {
    soh_record_t record;
    uint32_t totals_q16[2]; /* the recorder's, at the record's end */
} soh_record_slot_t;

/* When the cells' temperatures are read. It is 32-bit words only. */
typedef struct {
    uint32_t unaged_ms; /* since they last grew older */
    uint32_t due;
} soh_temperature_clock_t;

typedef struct {
    soh_recorder_t recorder;
    soh_temperature_clock_t temperatures;
    uint32_t cell_count;
    uint32_t first_cell_offset; /* in bytes, from the start of this */
    uint16_t skipped_currents;
    bool is_flat; /* the model's curve */

    /* The control task's own. */
    bool routine;  /* the latest sample was joined, and nothing is held, told or missing */
    bool balanced; /* some cell has been */
    bool holding;
    uint32_t held_distance_q16;
    soh_lead_in_t held_lead_in; /* with the held stretch's time */

    /* Passed between the two. */
    soh_record_slot_t slots[2];
    volatile uint32_t
        handed; /* records so far; the latest is in the slot of this number's parity */
    volatile uint32_t cells_to_take;

    /* The background task's own. */
    uint32_t taken_totals_q16[2]; /* of the latest record that any cell took */
    soh_neighbours_t neighbours;
    bool restored;

#if SOH_WITH_READING
    soh_reading_shared_t reading;
#endif
} soh_gauge_shared_t;

#define SOH_GAUGE_SHARED_BYTES ((uint32_t)sizeof(soh_gauge_shared_t))

/* One cell's part of a record. See cell_sums.h for its flags. */
typedef struct {
    uint16_t voltage_mv_q3;
    uint16_t temperature_and_flags;
} soh_cell_slot_t;

/* Every cell of a pack has one, so it is packed tight. */
typedef struct {
    uint32_t voltage_sum;  /* twice the mV, times ticks of the stretch */
    int32_t balancing_q28; /* drawn by the balancer, and in no record yet */
    uint16_t last_mv;      /* the latest possible reading; 0 before there is one */
    uint16_t blind_ticks;  /* without one, in sixteens */
    uint16_t temperature_and_age;
    uint16_t skipped_voltages;
    soh_cell_slot_t slots[2];
    int16_t balanced_q16; /* of the record that was handed over */
    uint8_t voltage_changed;
    uint8_t taken; /* the background task's: `handed`, as of this cell's latest estimate */
} soh_cell_sums_t;

typedef struct {
    soh_cell_sums_t sums;
    soh_packed_state_t packed;
#if SOH_WITH_READING
    soh_reading_cell_t reading;
#endif
} soh_gauge_cell_t;

/* Of a cell that is in no pack. */
static inline soh_gauge_shared_t *soh_gauge_shared_alone(const soh_cell_t *cell) {
    void *start = (uint8_t *)cell->memory - SOH_GAUGE_SHARED_BYTES;
    return (soh_gauge_shared_t *)start;
}

static inline soh_gauge_shared_t *soh_gauge_shared(const soh_cell_t *cell) {
    return (cell->shared != NULL) ? (soh_gauge_shared_t *)cell->shared
                                  : soh_gauge_shared_alone(cell);
}

static inline soh_gauge_cell_t *soh_gauge_cells(soh_gauge_shared_t *shared) {
    void *first = &((uint8_t *)shared)[shared->first_cell_offset];
    return (soh_gauge_cell_t *)first;
}

/* The control task's side, in intake.c. */
void soh_gauge_start_intake(soh_cell_t *cell, uint32_t rated_mah);
void soh_gauge_push(soh_cell_t *cell, const soh_sample_t *sample);
void soh_gauge_push_pack(soh_cell_t *cells, size_t cell_count, const soh_pack_sample_t *sample);
void soh_gauge_slept(soh_cell_t *cell, uint32_t asleep_s);
void soh_gauge_flush(soh_cell_t *cell);
void soh_gauge_flush_pack(soh_cell_t *cells, size_t cell_count);

/* Saved states, in saved_state.c. */
uint32_t soh_gauge_state_bytes(void);
void soh_gauge_save(const soh_cell_t *cell, uint8_t *payload);
soh_result_t soh_gauge_restore(soh_cell_t *cell, const uint8_t *payload, uint32_t payload_bytes,
                               bool same_image);

#endif
