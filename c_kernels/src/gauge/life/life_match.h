/* Lays a history on the image's curves, to find how much life is left.
 *
 * A placing is a curve, the share of life that is used today, and the age at which the history
 * began. It fixes the life left. Each placing weighs by Bayes' rule: how well it fits the history,
 * but for an offset common to all points, times how usual a life of that length is. The cell may
 * age at the curves' pace or, less probably, at any other. */
#ifndef SOH_LIFE_MATCH_H
#define SOH_LIFE_MATCH_H

#include "gauge/life/life_history.h"

/* The first three are log2 of the cycles left. */
typedef struct {
    int32_t low_q16;
    int32_t likely_q16; /* with the least error as a share of the whole life, so on the safe side */
    int32_t high_q16;
    int32_t doubt_q16; /* 1 if the history is quite unlike the curves, in shape or in pace */
    int32_t heights_q16[SOH_MAX_KNOTS]; /* above the end of life, as a share of today's */
} soh_life_match_t;

/* The settings are in this core's byte order, and the curves lie in the image. */
void soh_life_match(const soh_life_settings_t *settings, const soh_life_curve_t *curves,
                    const soh_life_points_t *points, soh_life_match_t *match);

#endif
