/* Written by `python -m tools.description`. Edit tools/description/gauge.py instead. */
#ifndef AGENT_OUTPUT_WRITERS_H
#define AGENT_OUTPUT_WRITERS_H

#include "bytes.h"
#include "soh.h"

static inline void write_details(writer_t *reply, const soh_details_t *details) {
    write_u64(reply, details->charged_mah);
    write_u64(reply, details->discharged_mah);
    write_u64(reply, details->charged_mwh);
    write_u64(reply, details->discharged_mwh);
    write_u32(reply, details->resistance_uohm);
    write_u16(reply, details->soc_cpct);
    write_u8(reply, details->has_soc);
    write_u8(reply, details->has_resistance);
}

static inline void write_health(writer_t *reply, const soh_health_t *health) {
    write_u32(reply, health->age_s);
    write_u16(reply, health->soh_cpct);
    write_u16(reply, health->soh_low_cpct);
    write_u16(reply, health->soh_high_cpct);
    write_u16(reply, health->alerts);
    write_u8(reply, health->status);
}

static inline void write_reading(writer_t *reply, const soh_reading_t *reading) {
    write_u32(reply, reading->usable_mah);
    write_u32(reply, reading->usable_mwh);
    write_u32(reply, reading->full_mah);
    write_u32(reply, reading->to_empty_s);
    write_u32(reply, reading->to_full_s);
    write_u32(reply, reading->discharge_limit_ma);
    write_u32(reply, reading->charge_limit_ma);
    write_u16(reply, reading->soc_cpct);
    write_u16(reply, reading->soc_low_cpct);
    write_u16(reply, reading->soc_high_cpct);
    write_u16(reply, reading->shown_cpct);
}

static inline void write_life(writer_t *reply, const soh_life_t *life) {
    write_u32(reply, life->life_h);
    write_u32(reply, life->life_low_h);
    write_u32(reply, life->life_high_h);
    write_u16(reply, life->rul_cycles);
    write_u16(reply, life->rul_low_cycles);
    write_u16(reply, life->rul_high_cycles);
    write_u16(reply, life->weakest_cell);
    write_u16(reply, life->status);
    write_u8(reply, life->has_figure);
    write_u8(reply, life->is_own);
}

#endif
