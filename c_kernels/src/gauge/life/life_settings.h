/* The image's LIFE section: the settings, then their curves. Every field is little-endian. */
#ifndef SOH_LIFE_SETTINGS_H
#define SOH_LIFE_SETTINGS_H

#include "soh.h"

#define SOH_LIFE_MAX_CURVES 6
#define SOH_LIFE_CURVE_KNOTS 33

/* The network reads a row of features for each point of the history. */
#define SOH_LIFE_POINTS 8
#define SOH_LIFE_FEATURES 7

/* Lives are in equivalent full cycles. */
typedef struct {
    int32_t end_of_life_cpct;
    int32_t each_cell;               /* 1 if every cell of a pack keeps a history; else 0 */
    int32_t has_usual_life;          /* 0 if the curves are assumed, and give only shapes; else 1 */
    int32_t log2_usual_life_q16;     /* over all the curves */
    int32_t log2_life_deviation_q16; /* of a cell from its curve */
    int32_t low_gain_q16;            /* on each side of the interval, from held-out lives */
    int32_t high_gain_q16;
    int32_t output_zero_point; /* the network's correction to log2 of the life left */
    int32_t output_step_q16;
    int32_t curve_count;
} soh_life_settings_t;

/* The mean of training lives that are alike. */
typedef struct {
    int32_t log2_life_q16;
    int32_t log2_share_q16;  /* of all the lives */
    int32_t health_cpct[33]; /* evenly spaced from new to the end of life */
} soh_life_curve_t;

#endif
