/* Turning a raw sample into a reading, unless it cannot be true. */
#ifndef SOH_SENSORS_H
#define SOH_SENSORS_H

#include "base/fixed_point.h"
#include "cycle/front_end/front_end.h"

#define SOH_MIN_TEMPERATURE_DC (-400)
#define SOH_MAX_TEMPERATURE_DC 1000

/* The factor for soh_sensors_read. It fits 32 bits because the rating is at least 20 mAh. */
static inline uint32_t soh_rate_per_ma_q36(uint32_t rated_mah) {
    /* In two steps, so that no 64-bit division is linked. */
    const uint32_t top = (uint32_t)1u << 31;
    return top / rated_mah * 32u + (top % rated_mah * 32u + rated_mah / 2u) / rated_mah;
}

/* One cell's part of a pack's sample. */
static inline soh_sample_t soh_sample_of_cell(const soh_pack_sample_t *sample, size_t index) {
    soh_sample_t own = {sample->time_ms, sample->current_ma, sample->voltages_mv[index], 0, false};
    if (sample->balancing_ma != NULL && sample->current_ma != SOH_NO_CURRENT) {
        own.current_ma = soh_limit((int64_t)sample->current_ma - sample->balancing_ma[index],
                                   -INT32_MAX, INT32_MAX);
    }
    if (sample->temperatures_dc != NULL) {
        own.temperature_dc = sample->temperatures_dc[index];
        own.has_temperature = own.temperature_dc != SOH_NO_TEMPERATURE;
    }
    return own;
}

/* Returns false if the current is absent or impossible. */
static inline bool soh_sensors_rate(const soh_settings_t *settings, uint32_t rate_per_ma_q36,
                                    int32_t current_ma, int32_t *rate_q16) {
    /* The sign of current in the direction that the model reads, which is 1 or -1. */
    int32_t sign = settings->direction;
    uint32_t size_ma = (uint32_t)current_ma;
    if (current_ma < 0) {
        sign = -sign;
        size_ma = 0u - size_ma;
    }
    /* SOH_NO_CURRENT is over 1000C at any rating, so it needs no test of its own. */
    const uint64_t size_q36 = (uint64_t)size_ma * rate_per_ma_q36 + (1u << 19);
    const uint32_t size_q16 = (uint32_t)(size_q36 >> 20);
    if (size_q36 >> 52 != 0u || size_q16 > (uint32_t)settings->max_rate_q16) {
        return false;
    }
    *rate_q16 = sign * (int32_t)size_q16;
    return true;
}

/* Returns SOH_STATUS_OK and fills in the reading, or says which fault the sample has. */
static inline soh_status_t soh_sensors_read(const soh_settings_t *settings,
                                            uint32_t rate_per_ma_q36, const soh_sample_t *sample,
                                            soh_checked_t *reading) {
    if (sample->voltage_mv == (uint16_t)SOH_NO_VOLTAGE || sample->current_ma == SOH_NO_CURRENT) {
        return SOH_STATUS_SENSOR_ABSENT;
    }
    int32_t rate_q16;
    if (!soh_sensors_rate(settings, rate_per_ma_q36, sample->current_ma, &rate_q16) ||
        !soh_within(sample->voltage_mv, settings->min_voltage_mv, settings->max_voltage_mv)) {
        return SOH_STATUS_SENSOR_IMPOSSIBLE;
    }
    int16_t temperature_dc = SOH_NO_TEMPERATURE;
    if (sample->has_temperature && settings->reads_temperature != 0) {
        temperature_dc = sample->temperature_dc;
        if (!soh_within(temperature_dc, SOH_MIN_TEMPERATURE_DC, SOH_MAX_TEMPERATURE_DC)) {
            return SOH_STATUS_SENSOR_IMPOSSIBLE;
        }
    }
    *reading = (soh_checked_t){.time_ms = sample->time_ms,
                               .rate_q16 = rate_q16,
                               .voltage_mv = sample->voltage_mv,
                               .temperature_dc = temperature_dc};
    return SOH_STATUS_OK;
}

#endif
