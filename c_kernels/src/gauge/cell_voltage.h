/* The model of a cell: what voltage a record would have at some state of charge. */
#ifndef SOH_GAUGE_CELL_VOLTAGE_H
#define SOH_GAUGE_CELL_VOLTAGE_H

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
    int32_t rate;
    int32_t age;
} soh_conditions_t;

typedef struct {
    int32_t grid_index;
    int32_t voltage_q24; /* of a cell with the usual resistance and shape */
    int32_t by_health_q24;
    int32_t by_shape_q24[2];
} soh_point_t;

/* 0 at 25 degrees, and growing as a cell's resistance does in the cold. */
int32_t soh_cold_q24(int32_t temperature_dc);

void soh_conditions_set(soh_conditions_t *conditions, const soh_gauge_t *gauge,
                        const soh_record_t *record, int32_t temperature_dc, int32_t health_q24);

void soh_point_from_tables(const soh_conditions_t *conditions, int32_t grid_index,
                           soh_point_t *point);

/* The network's side of one point: SOH_GAUGE_INPUTS steps in, and SOH_GAUGE_OUTPUTS out. */
void soh_network_inputs(const soh_conditions_t *conditions, int32_t grid_index, int8_t *steps);
void soh_point_add_outputs(const soh_conditions_t *conditions, const int8_t *steps,
                           soh_point_t *point);

/* Adds what the tables miss to SOH_MAX_NETWORK_POINTS points. */
void soh_points_add_network(const soh_conditions_t *conditions, const soh_network_t *network,
                            uint8_t *scratch, soh_point_t *points, const soh_observer_t *observer);

#endif
