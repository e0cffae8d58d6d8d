/* The image's GAUG section. Every field is Q24 unless its name says otherwise, and any value is
 * safe, because the arithmetic saturates. docs/gauge.md explains the model. */
#ifndef SOH_GAUGE_SETTINGS_H
#define SOH_GAUGE_SETTINGS_H

#include "soh.h"

/* What the filter tracks. Each is scaled so that its variance is about 1 while it is unknown. */
typedef enum {
    SOH_STATE_SOC = 0,        /* 4 is full */
    SOH_STATE_HEALTH = 1,     /* 8 is the rated capacity */
    SOH_STATE_TREND = 2,      /* 1 adds 1/512 of the rated capacity for each day of wear */
    SOH_STATE_OFFSET = 3,     /* of the current sensor; 1 is C/1024 */
    SOH_STATE_RESISTANCE = 4, /* beyond what is usual; 1 is 1/16 V at 1C */
    SOH_STATE_SHAPE = 5,      /* and the next: two ways in which cells of equal health differ */
    SOH_STATE_BIAS = 7,       /* of the voltage sensor; 1 is 1/256 V */
    SOH_STATE_COUNT = 8
} soh_gauge_state_t;

/* Tables run over the state of charge, from -1/8 to 9/8. */
#define SOH_FINE_KNOTS 81
#define SOH_COARSE_KNOTS 11
#define SOH_LOAD_TERMS 11 /* five loads, the same times the cold, and the hysteresis */

#define SOH_GAUGE_INPUTS 12
#define SOH_GAUGE_OUTPUTS 5

typedef struct {
    int32_t rated_mah;

    /* Volts, or volts for each unit of a load term or of age. Age is health less usual_health. */
    int32_t curve[81];
    int32_t curve_by_age[81];
    int32_t by_load[11][11];
    int32_t by_rate_and_age[11];
    int32_t is_flat; /* 1 if the curve hardly rises before full, as LFP's; else 0 */
    int32_t usual_health;
    int32_t shape_stretch; /* how far the first shape scales all that the load adds */

    /* The network's input is (value - centre) * gain, in int8 steps. */
    int32_t input_centres[12];
    int32_t input_gains_q16[12];
    int32_t output_zero_point;
    int32_t output_steps[5]; /* volts */

    /* What training saw. Each pair is the lowest and the highest. */
    int32_t ages[2];
    int32_t credible_ages[2]; /* an estimate outside these is unfamiliar */
    int32_t rates[2];
    int32_t temperatures_dc[2];
    int32_t reads_temperature; /* 0 or 1 */
    int32_t gentlest_rate;     /* a load below this is unfamiliar */
    int32_t sharpest_change;   /* and so is one that differs by more from its fast lag */

    int32_t first_means[8];
    int32_t first_variances_q30[8];
    int32_t wear_variances_q30[8]; /* added for each day of wear */
    int32_t noise_v;               /* of a whole record, apart from the next */
    int32_t noise_by_rate_v;

    int32_t resistance_v; /* at 1C, when every state is 0 */
    int32_t resistance_by_state_v[8];

    /* The interval's half width is the root of a sum of squares: the floor, the gain times the
     * filter's own deviation of health, and what cell_state.c adds for unfamiliar use. */
    int32_t margin_gain;
    int32_t margin_floor;
    int32_t misfit_limit;
} soh_gauge_settings_t;

static inline const soh_gauge_settings_t *soh_gauge_settings(const soh_model_t *model) {
    return (const soh_gauge_settings_t *)model->settings;
}

#endif
