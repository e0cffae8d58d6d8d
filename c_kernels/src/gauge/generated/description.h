/* Written by `python -m tools.description`. Edit tools/description/gauge.py instead. */
#ifndef SOH_GAUGE_DESCRIPTION_H
#define SOH_GAUGE_DESCRIPTION_H

#include "soh.h"

#define SOH_FINE_KNOTS 81 /* tables run over SOC, from -1/8 to 9/8 */
#define SOH_COARSE_KNOTS 11
#define SOH_LOAD_TERMS 11    /* five loads, the same times the cold, and the hysteresis */
#define SOH_GAUGE_INPUTS 12  /* of the network, besides age */
#define SOH_STEPS_PER_AGE 64 /* of that input */
#define SOH_GAUGE_OUTPUTS 5
#define SOH_INPUT_STEPS 127   /* to each side of an input's centre */
#define SOH_GRID_PER_FULL 192 /* the model is read on a grid of SOC: a step of its int8 input */
#define SOH_NETWORK_POINTS 5  /* grid points at which the network runs while SOC is unsure */
#define SOH_TRACKING_STRIDE 4 /* between the two at which it runs otherwise */
#define SOH_WIDEST_STRIDE 32
#define SOH_SEARCH_MARGIN 12 /* grid points at each end of the tables that a search leaves out */
#define SOH_KNEE_INDEX 184   /* where a flat curve, as LFP's, turns up towards full */
#define SOH_STEEPEST_CURVE_Q24 67108864 /* in volts for each unit of the SOC state */
#define SOH_LOADED_SHARE_Q24 13421772   /* of the overpotential grows with the load */
#define SOH_LOST_SOC_Q24 36909875       /* the SOC state while it is unknown */
#define SOH_LOST_VARIANCE_Q30 1546188226
#define SOH_NARROWEST_VARIANCE_Q30 64 /* rounding must not take a variance below 0 */
#define SOH_WIDEST_VARIANCE_Q30 1610612736
#define SOH_TAIL_WEIGHT 7 /* the degrees of freedom of the Student's t that weighs grid points */
#define SOH_LONGEST_SLEEP_S 100000000    /* a longer one wears a cell no more */
#define SOH_LONGEST_IDLE_MINUTES 43200   /* that can count as a usual pause */
#define SOH_GLIMPSE_GUESSED_Q24 15938355 /* that load's mean in a guess's first minute */
#define SOH_WARM_Q8 12800         /* whole records before the first estimate: one rated capacity */
#define SOH_MONITOR_SPAN_Q8 64000 /* whole records that the monitors average */
#define SOH_VOLTAGE_STUCK_AT 3    /* records in which the current disagreed */
#define SOH_CURRENT_STUCK_AT 12   /* records in which the voltage disagreed */
#define SOH_STUCK_AT_REST 4       /* one that reads exactly the same rest counts as so many */
#define SOH_CURRENT_CLIPPED_AT 96 /* a score that falls by 1 with each other record */
#define SOH_CLIPPING_SHOWN 32     /* it rises so when the voltage passes a plateau of current */
#define SOH_CLIPPING_DENIED 8     /* and falls so when it does not */
#define SOH_GAUGE_GAP_MS 600000   /* samples further apart have a gap between them */
#define SOH_GAUGE_LAGS 3
#define SOH_TAG_LIFE 16126     /* of the history, in a saved state */
#define SOH_LOWEST_END_MV 1000 /* of an empty or a full voltage */
#define SOH_HIGHEST_END_MV 5500
#define SOH_LEAST_SPAN_MV 100      /* from empty to full */
#define SOH_CHECKUP_RATE_Q16 13107 /* at which the tables give an empty voltage, if none is set */
#define SOH_USUAL_TAPER_RATE_Q16 3276 /* at which a charge ends, if none is set */
#define SOH_NEARLY_FULL_MV 25         /* a voltage this close to full counts as full */
#define SOH_NEARLY_FULL_Q14 327       /* and so does a charge, at the end of a taper */
#define SOH_FIRST_LOAD_Q16 13107      /* the recent load, until there has been one */
#define SOH_DISCHARGING_Q16 64        /* a smaller rate is no discharge */
#define SOH_CHARGING_Q16 256          /* and no charge */
#define SOH_LOAD_WINDOW_S 1200        /* the recent load is a mean over about this time */
#define SOH_YOUNG_WINDOW_S 300    /* until a discharge has lasted so long, old peaks fade at once */
#define SOH_PEAK_FADING 5         /* later, by this share for each rated capacity that comes out */
#define SOH_NEW_DISCHARGE_Q16 512 /* a record that takes in so much ends a discharge */
#define SOH_SCALE_NOISE_V_Q16 1310 /* a smaller overpotential says little of its own scale */
#define SOH_SCALE_SURE_RATE 2      /* from this rate on, a record says all that one can of it */
#define SOH_LEAST_SCALE_Q16 16384
#define SOH_MOST_SCALE_Q16 261488
#define SOH_OFFSET_PER_RATE 50   /* the share of a miss that is taken to last, for each C */
#define SOH_SLOPE_SPAN_Q16 2048  /* of SOC, to each side, over which a slope is read */
#define SOH_LIMIT_S 10           /* for which a current limit holds */
#define SOH_LIMIT_SHARE_Q6 62    /* of the model's limit is given, as a margin */
#define SOH_FAST_SHARE_Q16 20512 /* how far each lag follows in 15 s: a margin, for cold cells */
#define SOH_SLOW_SHARE_Q16 3211
#define SOH_SLOWEST_SHARE_Q16 458
#define SOH_BEND_SHARE_Q16 49152 /* of the tables' bend that a pulse is taken to follow */
#define SOH_LIMIT_PASSES 3       /* of the search for a limit, from 1C */
#define SOH_MOST_LIMIT_Q8 12800
#define SOH_TAPER_SPAN_Q16 16384  /* of SOC below full, whose rise sets the pace of a taper */
#define SOH_TAPER_START_Q16 32768 /* the rate at which its resistance is read */
#define SOH_LEAST_TAPER_RISE_V_Q16 1638
#define SOH_GUESS_NOISE_V_Q16 1310    /* of a first sample, besides hysteresis and load */
#define SOH_GUESS_PAST_RATE_Q16 16384 /* a load that may just have ended, besides its own */
#define SOH_GUESS_REST_RATE_Q16 2048  /* from this rate on, its hysteresis is the load's */
#define SOH_LEAST_GUESS_MARGIN_Q16 1966
#define SOH_OWN_MARGIN_CPCT 10000 /* for balancing: one deviation, as cells share much of it */
#define SOH_LEAST_OWN_MARGIN_CPCT 30
#define SOH_SHOWN_PLAY_Q16 655       /* the display rises only once so much has come back in */
#define SOH_SHOWN_EARLY_Q14 245      /* and so heads for 100 this far short of full */
#define SOH_STEEPEST_CPCT 18500      /* it moves no more for each rated capacity */
#define SOH_STEEPEST_EVEN_CPCT 12000 /* or, if that is more, for each usable capacity */
#define SOH_SHOWN_JUMP_CPCT 1000     /* it jumps if it is this far out, after a break */
#define SOH_CHARGE_JUMP_Q14 2457     /* or, unless discharging, after a correction of so much */

#define SOH_STATES 10u
#define SOH_TRAINED_STATES 8u
#define SOH_LOWEST_SOC_Q24 (-6710886)
#define SOH_HIGHEST_SOC_Q24 73819750
#define SOH_LOWEST_HEALTH_Q24 40265318
#define SOH_HIGHEST_HEALTH_Q24 167772160
#define SOH_LOWEST_TREND_Q24 (-268435456)
#define SOH_HIGHEST_TREND_Q24 0
#define SOH_LOWEST_LOST_CAPACITY_Q24 (-33554432)
#define SOH_HIGHEST_LOST_CAPACITY_Q24 80530636

typedef enum {
    SOH_STATE_SOC = 0,        /* state of charge, as a share of today's capacity; 1 is 0.25 */
    SOH_STATE_HEALTH = 1,     /* capacity, as a share of the rated capacity; 1 is 0.125 */
    SOH_STATE_TREND = 2,      /* change of health for each day of wear; 1 is 0.00195312 */
    SOH_STATE_OFFSET = 3,     /* of the current sensor, in C; 1 is 0.015625 */
    SOH_STATE_RESISTANCE = 4, /* beyond what is usual, in volts at 1C; 1 is 0.0625 */
    SOH_STATE_SHAPE = 5, /* a way in which cells of equal health differ, in deviations; 1 is 1 */
    SOH_STATE_SECOND_SHAPE = 6, /* another such way; 1 is 1 */
    SOH_STATE_BIAS = 7,         /* of the voltage sensor, in volts; 1 is 0.00390625 */
    SOH_STATE_TRANSIENT =
        8, /* how much more than usual the voltage lags behind a change of load; 1 is 1 */
    SOH_STATE_LOST_CAPACITY =
        9 /* lost with no change in the curve, as when a parallel cell fails; 1 is 0.125 */
} soh_gauge_state_t;

/* The means that describe a record's current. */
typedef enum {
    SOH_LOAD_RATE = 0,
    SOH_LOAD_BENT = 1,       /* rate / (1 + |rate|), since a cell resists large currents less */
    SOH_LOAD_FAST = 2,       /* the rate, lagging by 40 s */
    SOH_LOAD_SLOW = 3,       /* by 300 s */
    SOH_LOAD_SLOWEST = 4,    /* by 2,000 s */
    SOH_LOAD_HYSTERESIS = 5, /* 1 after charging, -1 after discharging */
    SOH_LOAD_SIZE = 6,       /* |rate| */
    SOH_LOAD_GUESSED = 7,    /* 1 when the lags had to be guessed, and fading from then */
    SOH_LOAD_COUNT = 8
} soh_load_t;

/* What came between a record and the one before, by rising doubt. */
typedef enum {
    SOH_BREAK_NONE = 0,
    SOH_BREAK_SLEEP = 1,    /* a gap with no current on either side */
    SOH_BREAK_RESET = 2,    /* a restart under load, of a length that nobody told */
    SOH_BREAK_DOUBTFUL = 3, /* current on one side: charge may have moved unseen */
    SOH_BREAK_LOST = 4,     /* current on both sides, or a dead sensor: it has */
    SOH_BREAK_COUNT = 5
} soh_break_t;

/* Running means over the latest records. */
typedef enum {
    SOH_MONITOR_MISFIT = 0, /* the innovation's size, in deviations */
    SOH_MONITOR_ODD_TEMPERATURE =
        1,                    /* the share of use at temperatures that training did not see */
    SOH_MONITOR_ODD_RATE = 2, /* and under such loads */
    SOH_MONITOR_COUNT = 3
} soh_monitor_t;

/* The states whose corrections are tested for a lasting sign. */
typedef enum {
    SOH_DRIFT_HEALTH = 0,
    SOH_DRIFT_OFFSET = 1,
    SOH_DRIFT_RESISTANCE = 2,
    SOH_DRIFT_BIAS = 3,
    SOH_DRIFT_COUNT = 4
} soh_drift_t;

/* What the cells of a pack are compared by. */
typedef enum {
    SOH_COMPARED_LOSS = 0,       /* charge that left the cell uncounted in one record */
    SOH_COMPARED_OFFSET = 1,     /* that state */
    SOH_COMPARED_RESISTANCE = 2, /* in volts at 1C */
    SOH_COMPARED_DOUBT = 3,      /* two deviations of the charge that the cell lacks */
    SOH_COMPARED_COUNT = 4
} soh_compared_t;

/* A lead-in, which is only counted, then a short stretch with means. */
typedef struct {
    uint32_t start_ms;       /* the time of the stretch's first sample */
    uint32_t end_ms;         /* and of its last */
    uint32_t measured_ms;    /* the time that the means cover; 0 if they are one sample's */
    uint32_t lead_in_ms;     /* more time over which charge was counted, since the record before */
    uint32_t unseen_s;       /* the gaps since the record before */
    uint32_t unseen_q16;     /* a deviation of charge that naps, restarts and rare samples hide */
    uint32_t break_kind;     /* the most doubtful soh_break_t since the record before */
    int32_t before_gap_q16;  /* the rate just before that break */
    int32_t after_gap_q16;   /* and just after it */
    uint32_t current_absent; /* 1 if the current sensor is dead, so there is no stretch */
    int32_t charged_q16;     /* in rated capacities, over the lead-in and the stretch */
    int32_t discharged_q16;  /* likewise */
    int32_t middle_q16;      /* the mean charge, counted from that at the end */
    int32_t charge_rate_q16; /* the rate at which the mean unit of charge went in */
    int32_t discharge_rate_q16; /* and came out, which is negative */
    int32_t loads_q16[8];       /* by soh_load_t */
    int32_t highest_q16;        /* the highest rate of the stretch's samples */
    int32_t lowest_q16;         /* and the lowest */
    uint32_t at_highest_ms;     /* the time between samples that both read exactly the highest */
    uint32_t at_lowest_ms;      /* and the lowest */
} soh_record_t;

/* What every release takes through a restart. */
typedef struct {
    int32_t lags_q24[3];         /* the three lagging rates, in C */
    int32_t hysteresis_q24;      /* as in soh_load_t */
    int32_t open_charges_q16[2]; /* in and out, which the filter has not taken in yet */
} soh_recent_load_t;

/* A record, and what one cell adds: SOH_STAGE_PHASE's data. */
typedef struct {
    soh_record_t record;
    int32_t voltage_q24;        /* the mean, in volts; 0 if too many readings were lost */
    int32_t temperature_dc;     /* in tenths of a degree */
    int32_t balanced_q16;       /* the charge that its balancer drew */
    uint32_t voltage_unchanged; /* 1 if all readings equalled the last one before them */
} soh_measurement_t;

/* The filter's estimate of the states. */
typedef struct {
    int32_t means_q24[10];       /* by soh_gauge_state_t */
    int32_t covariances_q30[55]; /* the lower triangle, row by row */
} soh_kalman_t;

/* Over the cells of a pack whose health is known. */
typedef struct {
    int32_t means_q24[4]; /* by soh_compared_t */
    uint32_t cells;       /* how many those are */
} soh_pack_means_t;

/* All that the gauge has learned of one cell. */
typedef struct {
    soh_kalman_t kalman;
    uint32_t charges_q16[2];      /* in and out over its life, in rated capacities */
    uint32_t energies_q14[2];     /* the same, times volts */
    uint32_t kept_ms;             /* the time of the estimate that soh_cell_last_estimate gives */
    int32_t information_q16;      /* a record's mean 1 / variance of health */
    int32_t least_health_q24;     /* that wear alone could have left, in that state's unit */
    int32_t usual_resistance_q24; /* that state, lagging by days */
    int32_t leak_q24;             /* charge lost beyond the neighbours', in rated capacities */
    uint16_t kept_cpct;           /* its SOH */
    uint16_t kept_margin_cpct;    /* half the width of its interval */
    uint16_t age_minutes;         /* since an estimate last gave numbers */
    uint16_t evidence_q8;         /* whole records with a voltage, up to the span of the monitors */
    uint16_t monitors_q14[3];     /* by soh_monitor_t */
    uint16_t latest_misfit_q14;   /* as that monitor, over the last few records */
    int16_t drifts_q11[4];        /* by soh_drift_t */
    uint16_t idle_minutes;        /* since charge last moved */
    uint16_t usual_idle_minutes;  /* the longest such pause of late */
    uint8_t kept_status;          /* its status */
    uint8_t status;               /* of the newest estimate */
    uint8_t alerts;               /* soh_alert_t bits */
    uint8_t moved_q8;             /* how far SOC has moved of late, in records */
    uint8_t current_stuck;        /* counts towards SOH_CURRENT_STUCK_AT */
    uint8_t current_clipped;      /* towards SOH_CURRENT_CLIPPED_AT */
    uint8_t current_lively;       /* counts down, in records, from the last load that varied */
    uint8_t voltage_stuck;        /* towards SOH_VOLTAGE_STUCK_AT */
    uint8_t outliers;             /* innovations in a row that were too large */
    uint8_t glimpsed;             /* 1 if SOC rests on a few seconds of load alone */
    uint8_t blind_records;        /* records in a row without a voltage */
    uint8_t cell_state_spare[1];
} soh_cell_state_t;

/* How a record was read: SOH_STAGE_INDICATORS's data. */
typedef struct {
    int32_t first_index;        /* the first grid point at which the model was read */
    int32_t stride;             /* between those points */
    int32_t points;             /* how many there were; 0 if the record's voltage was not read */
    int32_t break_kind;         /* as the filter judged it, knowing the offset */
    int32_t soc_reset;          /* 1 if the record showed that SOC was lost */
    int32_t reached_full;       /* 1 if full came unforeseen */
    uint32_t resistance_uohm;   /* as in soh_details_t */
    uint32_t soc_cpct;          /* as in soh_details_t */
    int32_t latest_voltage_q24; /* the record's mean, or else the latest reading, in volts */
    soh_cell_state_t cell_state;
} soh_findings_t;

/* What the reading takes through a restart. */
typedef struct {
    int32_t load_q16;    /* the recent discharge's mean */
    uint16_t scale_q14;  /* of the tables' overpotential */
    uint16_t peak_q10;   /* the recent peaks of the discharge, in C */
    uint16_t window_s;   /* the time that the mean covers */
    uint16_t shown_cpct; /* over 100 % if nothing was shown */
} soh_saved_reading_t;

/* What soh_cell_save keeps, field by field. */
typedef struct {
    uint32_t rated_mah;     /* the cell's rating */
    int32_t resistance_q24; /* in volts at 1C, for another model to take over */
    soh_recent_load_t recent;
    uint32_t intake[90]; /* a soh_saved_intake_t; a new layout takes a new name */
    soh_pack_means_t pack;
    soh_cell_state_t cell_state;
    soh_saved_reading_t reading;
} soh_saved_t;

/* The image's tuning, or the library's. */
typedef struct {
    int32_t counting_variance_q30;      /* of SOC, for each capacity counted */
    int32_t doubt_variance_q30;         /* of SOC, for a doubtful break */
    int32_t unseen_health_variance_q30; /* for use that nobody saw */
    int32_t unseen_trend_variance_q30;  /* for the same */
    int32_t trend_minutes;              /* the trend holds so far past the usual pause */
    int32_t wear_per_rated_q24;         /* days of wear for each rated capacity that passes */
    int32_t noise_rate_q24;             /* a smaller current, in C, is no use of the cell */
    int32_t rest_rate_q24;              /* and a larger one is a load */
    int32_t least_deviation_q24;        /* of an innovation, as a share of its size */
    int32_t doubted_deviation_q24;      /* of SOC, as a share of its miss at full */
    int32_t most_doubt_q24;             /* that doubt multiplies a deviation by no more */
    int32_t widest_doubted_health_q24;  /* and takes that of health no further */
    int32_t full_noise_q24;             /* of full, as a reading of SOC */
    int32_t past_the_knee_q24;          /* SOC once a flat curve has turned up */
    int32_t weigh_above_q24;            /* a deviation of SOC that calls for five points */
    int32_t search_above_q24;           /* and one that calls for a search */
    int32_t transient_noise_q24;        /* noise for each volt of the transient */
    int32_t guessed_noise_q24;          /* of the overpotential, if an unsteady past is guessed */
    int32_t tables_noise_v_q24;         /* what the tables miss without the network */
    int32_t odd_rate_v_q24;             /* noise for each C beyond what training saw */
    int32_t odd_temperature_v_q24;      /* and for each tenth of a degree, times C */
    int32_t freshly_found_q24;          /* SOC is fresh while the guessed load is above this */
    int32_t fresh_noise_q24;            /* the share of the noise then, since no error repeats */
    int32_t late_noise_q24;             /* the same, for a record that a late estimate takes */
    int32_t curve_shift_q24;            /* how far along SOC the model's curve may be off */
    int32_t unsure_health_v_q24;        /* noise for each deviation of health */
    int32_t disagreement_q24;           /* more deviations than this indict a frozen sensor */
    int32_t voltage_moving_rate_q16;    /* a step of current that must move the voltage */
    int32_t least_clipped_rate_q24;     /* no sensor clips below this, in C */
    int32_t clipped_v_q24;              /* noise for each C on a plateau that may be clipped */
    int32_t clipped_soc_q24;            /* deviation of SOC for each capacity counted there */
    int32_t stuck_soc_variance_q30;     /* of SOC, from voltage alone */
    int32_t moved_kept_q24;             /* the share of `moved` that outlasts a record */
    int32_t enough_information_q16;     /* with less, health takes part of its gain */
    int32_t latest_records_q24;         /* that the latest misfit averages */
    int32_t surprise_above_q24;         /* it surprises this far above twice the usual misfit */
    int32_t surprise_capacity_variance_q30;   /* for a surprise of 1 */
    int32_t surprise_soc_variance_q30;        /* likewise */
    int32_t surprise_offset_variance_q30;     /* likewise */
    int32_t surprise_resistance_variance_q30; /* likewise */
    int32_t surprise_bias_variance_q30;       /* likewise */
    int32_t drift_pace_q24;             /* a drift spans 2 / this squared of the filter's memory */
    int32_t drift_pull_q24;             /* no innovation adds more deviations to it */
    int32_t health_drift_q11;           /* a larger drift widens the state's variance */
    int32_t offset_drift_q11;           /* likewise */
    int32_t resistance_drift_q11;       /* likewise */
    int32_t bias_drift_q11;             /* likewise */
    int32_t drift_growth_q24;           /* by so many times itself, for an excess of 1 */
    int32_t drift_trend_variance_q30;   /* with that of health */
    int32_t drift_resistance_share_q24; /* of what that of health gains */
    int32_t outlier_q24;                /* an innovation of more deviations is an outlier */
    int32_t outliers_to_reset_soc;      /* after so many in a row, the next resets SOC */
    int32_t blind_records_to_fault;     /* records without a voltage that make a fault */
    int32_t odd_temperature_dc;         /* this far beyond training is unfamiliar */
    int32_t odd_rate_q24;               /* and so is this, in C */
    int32_t credible_bias_q24;          /* a larger bias state is unfamiliar */
    int32_t credible_shape_q24;         /* and so is a larger shape */
    int32_t usual_misfit_q14;           /* a misfit up to this widens no interval */
    int32_t margin_per_monitor_q24;     /* of the rating, for each 1 beyond what is usual */
    int32_t widest_useful_cpct;         /* a wider margin is `unsure` */
    int32_t margin_per_surprise_q24;    /* of the rating, for a surprise of 1 */
    int32_t margin_per_drift_q24;       /* for each 1 of health's drift beyond the next */
    int32_t usual_drift_q11;            /* a drift up to this widens no interval */
    int32_t margin_per_wear_q24;        /* for health below the usual, if ageing is assumed */
    int32_t margin_by_information_q24;  /* of the rating, over the mean information */
    int32_t widest_by_information_q24;  /* that adds no more */
    int32_t soc_margin_floor_q24;       /* what the model's own error adds to SOC's margin */
    int32_t alert_offset_q24;           /* a larger offset state raises current_sensor */
    int32_t fastest_wear_q24;           /* of health in a day, besides twice the trend */
    int32_t alert_loss_q24;             /* health this far below that raises sudden_loss */
    int32_t resistance_lag_days;        /* of its usual value; a capacity is a day too */
    int32_t alert_rise_q24;             /* a rise by this share raises high_resistance */
    int32_t alert_above_pack_q24;       /* and so does this share above the pack's mean */
    int32_t allowed_leak_q24;           /* of the rating in a day, beyond the neighbours' loss */
    int32_t alert_leak_q24;             /* so much more in all raises leak */
    int32_t compared_health_q24;        /* cells with more doubt of health are left out */
    int32_t initial_soh_cpct;           /* a cell starts as by soh_cell_set_soh, unless 0 */
    int32_t initial_margin_cpct;        /* with this margin */
    int32_t empty_v_q24;                /* where a discharge ends; 0 takes it from the model */
    int32_t full_v_q24;                 /* where a charge ends; 0 likewise */
    int32_t taper_rate_q24;             /* the rate at which a voltage hold ends; 0 likewise */
    int32_t taper_gain_q24;             /* how much longer a hold lasts than the tables say */
    int32_t first_means_q24[10];        /* by soh_gauge_state_t */
    int32_t first_variances_q30[10];    /* by soh_gauge_state_t */
    int32_t wear_variances_q30[10];     /* by soh_gauge_state_t */
} soh_tuning_t;

/* What training learned. Unless named otherwise, all is Q24. */
typedef struct {
    int32_t rated_mah;           /* of the training cells */
    int32_t curve[81];           /* the voltage at rest */
    int32_t curve_by_age[81];    /* volts for each unit of age: health less usual_health */
    int32_t by_load[11][11];     /* volts for each unit of a load term */
    int32_t by_rate_and_age[11]; /* volts for each C times age */
    int32_t is_flat;             /* 1 if the curve hardly rises before full, as LFP's */
    int32_t usual_health;        /* the training cells' mean */
    int32_t shape_stretch;       /* how far the first shape scales the overpotential */
    int32_t input_centres[12];   /* an input is (value - centre) * gain, in int8 steps */
    int32_t input_gains_q16[12];
    int32_t output_zero_point;  /* of the int8 network */
    int32_t output_steps[5];    /* volts for a step of each output */
    int32_t ages[2];            /* the lowest and the highest that training saw */
    int32_t credible_ages[2];   /* an estimate outside these is unfamiliar */
    int32_t rates[2];           /* the lowest and the highest that training saw */
    int32_t temperatures_dc[2]; /* likewise */
    int32_t reads_temperature;  /* 0 or 1 */
    int32_t gentlest_rate;      /* a load below this is unfamiliar */
    int32_t sharpest_change;    /* and so is one further from its fast lag */
    int32_t first_means[8];     /* the filter's prior */
    int32_t first_variances_q30[8];
    int32_t wear_variances_q30[8];    /* added for each day of wear */
    int32_t noise_v;                  /* of a whole record's voltage */
    int32_t noise_by_rate_v;          /* more for each C */
    int32_t resistance_v;             /* at 1C, when every state is 0 */
    int32_t resistance_by_state_v[8]; /* more for each unit of a state */
    int32_t margin_gain;  /* times the deviation of health: the filter's part of the margin */
    int32_t margin_floor; /* the least margin, as a share of the rating */
    int32_t misfit_limit; /* a larger misfit is unfamiliar */
} soh_gauge_settings_t;

/* For soh_reorder. */
#define SOH_RECORD_LAYOUT "27I"
#define SOH_RECENT_LOAD_LAYOUT "6I"
#define SOH_MEASUREMENT_LAYOUT "31I"
#define SOH_KALMAN_LAYOUT "65I"
#define SOH_PACK_MEANS_LAYOUT "5I"
#define SOH_CELL_STATE_LAYOUT "74I14H12B"
#define SOH_FINDINGS_LAYOUT "83I14H12B"
#define SOH_SAVED_READING_LAYOUT "1I4H"
#define SOH_SAVED_LAYOUT "177I14H12B1I4H"

#define SOH_CELL_STATE_INITIAL                                                                     \
    {.information_q16 = 6553600,                                                                   \
     .usual_resistance_q24 = 33554432,                                                             \
     .kept_status = 16u,                                                                           \
     .status = 16u,                                                                                \
     .moved_q8 = 255u}
#define SOH_FINDINGS_INITIAL                                                                       \
    {.cell_state = {.information_q16 = 6553600,                                                    \
                    .usual_resistance_q24 = 33554432,                                              \
                    .kept_status = 16u,                                                            \
                    .status = 16u,                                                                 \
                    .moved_q8 = 255u}}
#define SOH_SAVED_READING_INITIAL {.load_q16 = 13107, .scale_q14 = 16384u, .shown_cpct = 65535u}
#define SOH_SAVED_INITIAL                                                                          \
    {.cell_state = {.information_q16 = 6553600,                                                    \
                    .usual_resistance_q24 = 33554432,                                              \
                    .kept_status = 16u,                                                            \
                    .status = 16u,                                                                 \
                    .moved_q8 = 255u},                                                             \
     .reading = {.load_q16 = 13107, .scale_q14 = 16384u, .shown_cpct = 65535u}}

#define SOH_TAG_STATES 0x774du
#define SOH_TAG_MEANS 0x53b8u
#define SOH_TAG_COVARIANCES 0x7354u
#define SOH_TAG_STATUS 0x1aa2u
#define SOH_RANGES 39u
#define SOH_TUNING_WORDS 88u
#define SOH_SAVED_FIELDS 40u
#define SOH_SAVED_BYTES 960u
#define SOH_UNTAGGED_FIELDS 18u
#define SOH_UNTAGGED_STATES 8u
#define SOH_UNTAGGED_BYTES 248u

typedef struct {
    uint32_t tag;
    uint16_t offset; /* in soh_tuning_t */
    uint16_t range;  /* in soh_ranges */
} soh_tuning_word_t;

typedef struct {
    uint16_t tag;
    uint16_t offset; /* in soh_saved_t */
    uint16_t bytes;
    uint8_t width; /* of one value, in bytes */
    bool is_signed;
    uint8_t range; /* in soh_ranges; any value will do if its ends are equal */
} soh_saved_field_t;

typedef struct {
    uint16_t tag;
    uint16_t bytes;
} soh_field_header_t;

extern const int32_t soh_ranges[SOH_RANGES][2]; /* the lowest and the highest */
extern const soh_tuning_t soh_default_tuning;
extern const soh_tuning_word_t soh_tuning_words[SOH_TUNING_WORDS];
extern const soh_saved_field_t soh_saved_fields[SOH_SAVED_FIELDS];
extern const uint16_t soh_state_tags[SOH_STATES];
extern const soh_field_header_t soh_untagged_fields[SOH_UNTAGGED_FIELDS];
extern const uint8_t soh_untagged_state_tags[2u * SOH_UNTAGGED_STATES];
extern const soh_gauge_settings_t soh_self_test_settings;

#endif
