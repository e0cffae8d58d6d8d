/* No sum can overflow: a table's entry is below 2^31, and a term below 2^28. */
#include "gauge/loaded_voltage.h"

#include "base/fixed_point.h"
#include "gauge/fixed_math.h"
#include "runtime/target.h"

#define LOADS 5u
#define HYSTERESIS_TERM 10u
#define MOST_RATE (50 * SOH_ONE_Q16)
#define MOST_VOLTS (8 * SOH_ONE_Q16)
#define FIRST_SOC (-SOH_ONE_Q16 / 8)
#define LAST_SOC (SOH_ONE_Q16 + (SOH_ONE_Q16 / 8))
#define FINE_BITS 10u /* knots are 2 to this power apart */
#define COARSE_BITS 13u

static int32_t scaled_by(int32_t a, int32_t b) {
    return (int32_t)(((int64_t)a * b) >> 16);
}

SOH_COLD void soh_loaded_start(soh_loaded_t *cell, const soh_gauge_settings_t *settings,
                               int32_t health, int32_t temperature_dc) {
    const int32_t seen_dc =
        soh_limit(temperature_dc, settings->temperatures_dc[0], settings->temperatures_dc[1]);
    *cell = (soh_loaded_t){.settings = settings,
                           .age = soh_limit((8 * health) - (settings->usual_health / 256),
                                            -8 * SOH_ONE_Q16, 8 * SOH_ONE_Q16),
                           .cold = soh_cold_q24(seen_dc) / 256,
                           .load_factor = SOH_ONE_Q16,
                           .scale = SOH_ONE_Q16};
}

SOH_COLD void soh_loaded_set_loads(soh_loaded_t *cell, const int32_t *loads) {
    for (uint32_t i = 0u; i < LOADS; i++) {
        const int32_t load = soh_product(loads[i], cell->load_factor, 16u);
        cell->terms[i] = scaled_by(soh_limit(load, -MOST_RATE, MOST_RATE), cell->scale);
        cell->terms[LOADS + i] = scaled_by(cell->terms[i], cell->cold);
    }
    cell->terms[2u * LOADS] = scaled_by(cell->terms[SOH_LOAD_RATE], cell->age);
}

SOH_COLD void soh_loaded_set_rates(soh_loaded_t *cell, int32_t rate, int32_t lasting_rate) {
    const int32_t bent = (rate * 256) / ((SOH_ONE_Q16 + soh_magnitude(rate)) / 256);
    const int32_t loads[LOADS] = {rate, bent, lasting_rate, lasting_rate, lasting_rate};
    soh_loaded_set_loads(cell, loads);
}

/* From the first knot, and short of the last. */
static uint32_t along_tables(int32_t soc) {
    const int32_t along = soh_limit(soc, FIRST_SOC, LAST_SOC - 1) - FIRST_SOC;
    return (uint32_t)along;
}

/* From Q40, and limited to MOST_VOLTS. The high word alone shows whether that is needed. */
static int32_t volts_of(int64_t value_q40) {
    const int32_t high_q8 = (int32_t)(value_q40 >> 32);
    if (soh_within(high_q8, -MOST_VOLTS / 256, (MOST_VOLTS / 256) - 1)) {
        return (int32_t)(value_q40 >> 24);
    }
    return (high_q8 < 0) ? -MOST_VOLTS : MOST_VOLTS;
}

/* Between two knots' values in Q40. */
SOH_NOINLINE int32_t between_knots(int64_t lower_q40, int64_t upper_q40, uint32_t along,
                                   uint32_t bits) {
    const int32_t lower = volts_of(lower_q40);
    const int32_t upper = volts_of(upper_q40);
    const uint32_t share = (along << (16u - bits)) & 0xFFFFu;
    return lower + scaled_by(upper - lower, (int32_t)share);
}

int32_t soh_loaded_resting(const soh_loaded_t *cell, int32_t soc) {
    const soh_gauge_settings_t *settings = cell->settings;
    const uint32_t along = along_tables(soc);
    const int32_t *curve = &settings->curve[along >> FINE_BITS];
    const int32_t *by_age = &settings->curve_by_age[along >> FINE_BITS];
    const int32_t *by_side = &settings->by_load[HYSTERESIS_TERM][along >> COARSE_BITS];
    const int32_t voltage =
        between_knots(((int64_t)curve[0] * SOH_ONE_Q16) + ((int64_t)by_age[0] * cell->age),
                      ((int64_t)curve[1] * SOH_ONE_Q16) + ((int64_t)by_age[1] * cell->age), along,
                      FINE_BITS) +
        between_knots((int64_t)by_side[0] * cell->hysteresis,
                      (int64_t)by_side[1] * cell->hysteresis, along, COARSE_BITS);
    return soh_limit(voltage + cell->offset, -MOST_VOLTS, MOST_VOLTS);
}

int32_t soh_loaded_overpotential(const soh_loaded_t *cell, int32_t soc) {
    const soh_gauge_settings_t *settings = cell->settings;
    const uint32_t along = along_tables(soc);
    const uint32_t knot = along >> COARSE_BITS;
    int64_t lower_q40 = (int64_t)settings->by_rate_and_age[knot] * cell->terms[2u * LOADS];
    int64_t upper_q40 = (int64_t)settings->by_rate_and_age[knot + 1u] * cell->terms[2u * LOADS];
    for (uint32_t i = 0u; i < (2u * LOADS); i++) {
        lower_q40 += (int64_t)settings->by_load[i][knot] * cell->terms[i];
        upper_q40 += (int64_t)settings->by_load[i][knot + 1u] * cell->terms[i];
    }
    return between_knots(lower_q40, upper_q40, along, COARSE_BITS);
}

int32_t soh_loaded_voltage(const soh_loaded_t *cell, int32_t soc) {
    return soh_loaded_resting(cell, soc) + soh_loaded_overpotential(cell, soc);
}

/* Halves the range down to two neighbouring knots, between which the voltage is a straight line. */
SOH_COLD int32_t soh_loaded_soc_at(const soh_loaded_t *cell, int32_t voltage) {
    const int32_t knot_step = SOH_ONE_Q16 / 64;
    int32_t soc = 0;
    for (int32_t step = SOH_ONE_Q16 / 2; step >= knot_step; step /= 2) {
        if (soh_loaded_voltage(cell, soc + step) <= voltage) {
            soc += step;
        }
    }
    const int32_t lower = soh_loaded_voltage(cell, soc);
    const int32_t rise =
        soh_limit(soh_loaded_voltage(cell, soc + knot_step) - lower, 1, MOST_VOLTS);
    return soc + ((soh_limit(voltage - lower, 0, rise) * knot_step) / rise);
}
