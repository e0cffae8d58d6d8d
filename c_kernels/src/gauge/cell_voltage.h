/* The model of a cell: what voltage a record would have at some state of charge. */
#ifndef SOH_GAUGE_CELL_VOLTAGE_H
#define SOH_GAUGE_CELL_VOLTAGE_H

#include "base/fixed_point.h"
#include "gauge/gauge_settings.h"

/* The ends of the tables, on the grid of SOH_GRID_PER_FULL. */
#define SOH_GRID_FIRST (-24)
#define SOH_GRID_LAST 216
#define SOH_MAX_NETWORK_POINTS ((uint32_t)SOH_NETWORK_POINTS)

/* What holds at every grid point. All are Q24. */
typedef struct {
    const soh_gauge_settings_t *settings;
    const soh_shape_tables_t *shapes;
    int32_t inputs[SOH_GAUGE_INPUTS]; /* but for the first three, which depend on SOC */
    int32_t overpotential[SOH_COARSE_KNOTS];
    int32_t transient[SOH_COARSE_KNOTS]; /* what of that would go, were the load to last */
    int32_t rate;
    int32_t age;
    int32_t anchor; /* the age that the network is given, and about which it expands */
} soh_conditions_t;

typedef struct {
    int32_t grid_index;
    int32_t voltage_q24; /* of a cell with the usual resistance, shape and transient */
    int32_t overpotential_q24;
    int32_t transient_q24;
    int32_t by_age_q24;
    int32_t by_shape_q24[2];
} soh_point_t;

/* 0 at 25 degrees, and growing as a cell's resistance does in the cold. */
int32_t soh_cold_q24(int32_t temperature_dc);

/* What the curve says that health is: as if no capacity had been lost without a trace in it. */
static inline int32_t soh_curve_health_q24(const int32_t *means_q24) {
    return soh_limit((int64_t)means_q24[SOH_STATE_HEALTH] + means_q24[SOH_STATE_LOST_CAPACITY],
                     SOH_LOWEST_HEALTH_Q24 / 2, 2 * SOH_HIGHEST_HEALTH_Q24);
}

/* How many times harder a current works what is left of the cell. */
int32_t soh_load_factor_q24(const int32_t *means_q24);

/* For a cell with these means of the filter's states, under loads by soh_load_t. */
void soh_conditions_set(soh_conditions_t *conditions, const soh_gauge_t *gauge,
                        const int32_t *loads_q24, int32_t temperature_dc, const int32_t *means_q24);

/* A load, as the model takes it. */
static inline int32_t soh_conditions_load(const soh_conditions_t *conditions, soh_load_t load) {
    return conditions->inputs[3u + (uint32_t)load];
}

void soh_point_from_tables(const soh_conditions_t *conditions, int32_t grid_index,
                           soh_point_t *point);

/* The network's side of one point: up to SOH_GAUGE_INPUTS + 1 steps in, SOH_GAUGE_OUTPUTS out. */
void soh_network_inputs(const soh_conditions_t *conditions, int32_t grid_index, int8_t *steps,
                        uint32_t count);
void soh_point_add_outputs(const soh_conditions_t *conditions, const int8_t *steps,
                           soh_point_t *point);

/* Adds what the tables miss, to at most SOH_MAX_NETWORK_POINTS points. */
void soh_points_add_network(const soh_conditions_t *conditions, const soh_network_t *network,
                            uint8_t *scratch, soh_point_t *points, uint32_t count,
                            const soh_observer_t *observer);

#endif
