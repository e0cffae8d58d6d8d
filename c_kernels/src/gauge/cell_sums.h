/* What each cell adds to the shared stretch: its voltage, its temperature and its balancing. */
#ifndef SOH_GAUGE_CELL_SUMS_H
#define SOH_GAUGE_CELL_SUMS_H

#include "gauge/gauge_memory.h"
#include "runtime/target.h"

#define SOH_LOWEST_CELL_MV 1000u
#define SOH_CELL_SPAN_MV 4500u

/* A tick is 1 ms, and 16 ms once a stretch is this long. So a sum of voltages fits 32 bits. */
#define SOH_FINE_TICKS_MS 0x40000u

/* In blind_ticks: the stretch began without a voltage of known age. */
#define SOH_ALL_BLIND 0x8000u

/* A temperature is kept above five bits, in tenths of a degree over the coldest. */
#define SOH_COLDEST_CELL_DC (-400)
#define SOH_TEMPERATURE_SHIFT 5u
#define SOH_TEMPERATURE_STALE 16u
#define SOH_SLOT_BLIND 1u /* the voltage is the latest reading, and no mean */
#define SOH_SLOT_CHANGED 2u

/* Values of soh_temperature_clock_t's `due`. */
#define SOH_TEMPERATURES_AWAITED 1u /* of some cells, since the stretch began */
#define SOH_TEMPERATURES_ALL_DUE 2u

static inline int16_t soh_temperature_dc(uint32_t packed) {
    const int32_t above_coldest_dc = (int32_t)(packed >> SOH_TEMPERATURE_SHIFT);
    return (int16_t)(((packed & SOH_TEMPERATURE_STALE) != 0u)
                         ? SOH_NO_TEMPERATURE
                         : (above_coldest_dc + SOH_COLDEST_CELL_DC));
}

static inline bool soh_is_cell_voltage(uint32_t voltage_mv) {
    return (voltage_mv - SOH_LOWEST_CELL_MV) <= SOH_CELL_SPAN_MV;
}

static inline uint32_t soh_ticks_in(uint32_t measured_ms) {
    return (measured_ms < SOH_FINE_TICKS_MS) ? measured_ms : ((measured_ms + 15u) / 16u);
}

/* The stretch's ticks before a sample, and up to it. */
typedef struct {
    uint32_t before;
    uint32_t after;
} soh_ticks_t;

void soh_cell_sums_init(soh_cell_sums_t *sums);

/* Holds the reading before. */
void soh_miss_voltage(soh_cell_sums_t *sums, uint32_t ticks_before, uint32_t ticks_after);

SOH_INLINE void soh_keep_voltage(soh_cell_sums_t *sums, uint32_t read_mv) {
    if (read_mv != sums->last_mv) {
        SOH_SHARE(sums->last_mv, (uint16_t)read_mv);
        SOH_SHARE(sums->voltage_changed, (uint8_t)SOH_SLOT_CHANGED);
    }
}

SOH_INLINE void soh_add_possible_voltage(soh_cell_sums_t *sums, uint32_t read_mv,
                                         uint32_t added_ticks) {
    const uint32_t sum = sums->voltage_sum + ((sums->last_mv + read_mv) * added_ticks);
    soh_keep_voltage(sums, read_mv);
    SOH_SHARE(sums->voltage_sum, sum);
}

SOH_INLINE void soh_add_voltage(soh_cell_sums_t *sums, uint32_t read_mv, soh_ticks_t ticks) {
    if (SOH_LIKELY(soh_is_cell_voltage(read_mv))) {
        soh_add_possible_voltage(sums, read_mv, ticks.after - ticks.before);
    } else {
        soh_miss_voltage(sums, ticks.before, ticks.after);
    }
}

/* For a pack. */
void soh_add_voltages(soh_gauge_shared_t *shared, const uint16_t *read_mv, soh_ticks_t ticks);

/* Changes the sums so far from short ticks to long ones, and returns how many those are. */
uint32_t soh_lengthen_ticks(soh_gauge_shared_t *shared, uint32_t measured_ms);

/* Starts a stretch from these readings. */
void soh_restart_voltages(soh_gauge_shared_t *shared, const uint16_t *read_mv);

/* A converter that has just woken may read far off, so a jump that the step of current does not
 * explain is not believed. After a gap, the second reading then replaces the first. After a brief
 * restart, the reading before it is held. Both come before the recorder joins the sample. */
void soh_replace_first_voltages(soh_gauge_shared_t *shared, const soh_pack_sample_t *second);
void soh_add_checked_voltages(soh_gauge_shared_t *shared, const soh_pack_sample_t *sample,
                              soh_ticks_t ticks);

/* Writes each cell's part of the stretch to this slot, and starts the next stretch. */
void soh_finish_voltages(soh_gauge_shared_t *shared, uint32_t slot);

/* The same, for a stretch that no record is to describe. */
void soh_drop_voltages(soh_gauge_shared_t *shared);

/* Temperature changes slowly, so a stretch's first reading serves it. `read_dc` may be NULL. */
void soh_read_temperatures(soh_gauge_shared_t *shared, const int16_t *read_dc);

void soh_add_balancing(soh_gauge_shared_t *shared, const soh_pack_sample_t *sample,
                       uint32_t since_ms);
void soh_hand_over_balancing(soh_gauge_shared_t *shared);

#endif
