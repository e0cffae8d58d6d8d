/* The shape of a phase in fixed memory. When the buffer fills, every other point is dropped and
 * from then on every other sample. The first and the latest sample are always kept. */
#ifndef SOH_TRACE_H
#define SOH_TRACE_H

#include "cycle/front_end/front_end.h"

/* Odd, so that halving moves nothing: point i lives in slot (i * step) % slots, and doubling the
 * step both skips the dropped points and leads on to the slots that they freed. */
#define SOH_LONG_TRACE_SLOTS 255u
#define SOH_SHORT_TRACE_SLOTS 103u

typedef enum {
    SOH_CHANNEL_VOLTAGE_MV,
    SOH_CHANNEL_RATE_Q10,
    SOH_CHANNEL_TEMPERATURE, /* tenths of a degree, plus SOH_TRACE_ZERO_CELSIUS */
    SOH_CHANNELS
} soh_channel_t;

#define SOH_TRACE_ZERO_CELSIUS 32768

/* Halves, so that a point needs no padding. */
typedef struct {
    uint16_t elapsed_ms[2]; /* low and high */
    uint16_t values[SOH_CHANNELS];
} soh_trace_point_t;

/* The other slots follow it in memory. */
typedef struct {
    uint32_t samples_per_point;
    uint32_t samples_to_skip;
    uint8_t slots;
    uint8_t points;
    uint8_t step;
    uint8_t next_slot;
    soh_trace_point_t latest;
    soh_trace_point_t first;
} soh_trace_t;

static inline uint32_t soh_trace_bytes(uint32_t slots) {
    return (uint32_t)(sizeof(soh_trace_t) + (slots - 1u) * sizeof(soh_trace_point_t));
}

static inline uint32_t soh_trace_offset(uint32_t slot) {
    return (uint32_t)offsetof(soh_trace_t, first) + slot * (uint32_t)sizeof(soh_trace_point_t);
}

static inline const soh_trace_point_t *soh_trace_point(const soh_trace_t *trace, uint32_t slot) {
    const void *point = (const uint8_t *)trace + soh_trace_offset(slot);
    return (const soh_trace_point_t *)point;
}

/* The slot of the next point. */
static inline uint32_t soh_trace_after(const soh_trace_t *trace, uint32_t slot) {
    const uint32_t next = slot + trace->step;
    return next < trace->slots ? next : next - trace->slots;
}

static inline uint32_t soh_trace_elapsed_ms(const soh_trace_point_t *point) {
    return point->elapsed_ms[0] | (uint32_t)point->elapsed_ms[1] << 16;
}

static inline void soh_trace_clear(soh_trace_t *trace, uint32_t slots) {
    trace->samples_per_point = 1;
    trace->samples_to_skip = 0;
    trace->slots = (uint8_t)slots;
    trace->points = 0;
    trace->step = 1;
    trace->next_slot = 0;
}

static inline void soh_trace_store(soh_trace_point_t *point, uint32_t elapsed_ms,
                                   const soh_checked_t *reading) {
    point->elapsed_ms[0] = (uint16_t)elapsed_ms;
    point->elapsed_ms[1] = (uint16_t)(elapsed_ms >> 16);
    point->values[SOH_CHANNEL_VOLTAGE_MV] = reading->voltage_mv;
    point->values[SOH_CHANNEL_RATE_Q10] = (uint16_t)((reading->rate_q16 + 32) >> 6);
    point->values[SOH_CHANNEL_TEMPERATURE] =
        (uint16_t)((uint32_t)reading->temperature_dc + (uint32_t)SOH_TRACE_ZERO_CELSIUS);
}

/* Inline, because the control task runs it for every sample. */
static inline void soh_trace_add(soh_trace_t *trace, uint32_t elapsed_ms,
                                 const soh_checked_t *reading) {
    soh_trace_store(&trace->latest, elapsed_ms, reading);
    if (trace->samples_to_skip > 0u) {
        trace->samples_to_skip--;
        return;
    }
    trace->samples_to_skip = trace->samples_per_point - 1u;
    if (trace->points == trace->slots) {
        /* This sample would have been an odd point, so it is dropped with the others. The next
         * takes the slot of the first that was. */
        trace->points = (uint8_t)((trace->slots + 1u) / 2u);
        trace->next_slot = trace->step;
        trace->step = (uint8_t)soh_trace_after(trace, trace->step);
        trace->samples_per_point *= 2u;
        return;
    }
    void *point = (uint8_t *)trace + soh_trace_offset(trace->next_slot);
    trace->next_slot = (uint8_t)soh_trace_after(trace, trace->next_slot);
    trace->points++;
    soh_trace_store((soh_trace_point_t *)point, elapsed_ms, reading);
}

#endif
