/* The tables' voltage under a load that is yet to come, in few instructions. The network is left
 * out: a scale and an offset, both from the measured voltage, stand in for it.
 *
 * All is Q16: volts, rates in C, and SOC, of which 1 is full. */
#ifndef SOH_GAUGE_LOADED_VOLTAGE_H
#define SOH_GAUGE_LOADED_VOLTAGE_H

#include "gauge/cell_voltage.h"

typedef struct {
    const soh_gauge_settings_t *settings;
    int32_t age;
    int32_t cold;
    int32_t load_factor; /* as the filter's; from 0 to 4 */
    int32_t scale;       /* of the overpotential; likewise */
    int32_t offset;
    int32_t hysteresis;
    int32_t terms[SOH_LOAD_TERMS]; /* five loads, the same times the cold, and rate times age */
} soh_loaded_t;

/* A cell as the tables have it, without a load. Health is what the curve says it is. */
void soh_loaded_start(soh_loaded_t *cell, const soh_gauge_settings_t *settings, int32_t health,
                      int32_t temperature_dc);

/* Takes the first five of soh_load_t. Call it again after a change of scale. */
void soh_loaded_set_loads(soh_loaded_t *cell, const int32_t *loads);

/* For `rate` at this moment, after a long time at `lasting_rate`. Both are below 128C. */
void soh_loaded_set_rates(soh_loaded_t *cell, int32_t rate, int32_t lasting_rate);

/* Each result lies within +/- 8 V, and their sum is the voltage. */
int32_t soh_loaded_resting(const soh_loaded_t *cell, int32_t soc);
int32_t soh_loaded_overpotential(const soh_loaded_t *cell, int32_t soc);
int32_t soh_loaded_voltage(const soh_loaded_t *cell, int32_t soc);

/* The SOC, from 0 to 1, at which the cell has this voltage. */
int32_t soh_loaded_soc_at(const soh_loaded_t *cell, int32_t voltage);

#endif
