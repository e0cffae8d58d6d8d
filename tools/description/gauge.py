"""The gauge's states, records, tuning and outputs. rows.py explains the kinds of row.

A rate is current over rated capacity, in C. A charge is a share of the rated capacity.
"""

from tools.description.rows import Choice, Column, Constant, Field, State, Struct, tag_of, tuning

# fmt: off

# ---- The Kalman filter's states. Each is scaled so that its variance is about 1 while unknown.

STATES = (
    State("soc", 1 / 4, "state of charge, as a share of today's capacity", (-0.4, 4.4)),
    State("health", 1 / 8, "capacity, as a share of the rated capacity", (2.4, 10)),
    State("trend", 1 / 512, "change of health for each day of wear", (-16, 0)),
    State("offset", 1 / 64, "of the current sensor, in C"),
    State("resistance", 1 / 16, "beyond what is usual, in volts at 1C"),
    State("shape", 1, "a way in which cells of equal health differ, in deviations"),
    State("second_shape", 1, "another such way"),
    State("bias", 1 / 256, "of the voltage sensor, in volts"),
    State("transient", 1, "how much more than usual the voltage lags behind a change of load",
          first_variance=0.9**2, wear_variance=0.009**2),
    State("lost_capacity", 1 / 8, "lost with no change in the curve, as when a parallel cell fails",
          (-2, 4.8), first_variance=(8 * 0.005) ** 2, wear_variance=(8 * 0.0004) ** 2),
)
TRAINED_STATES = 8  # so many of the first have their priors in SETTINGS; the rest, in their rows

# ---- Constants, which no image can change. C puts SOH_ before each name.

FINE_KNOTS, COARSE_KNOTS, LOAD_TERMS, INPUTS, OUTPUTS, LAGS = 81, 11, 11, 12, 5, 3

CONSTANTS: tuple[Constant, ...] = (
    Constant("FINE_KNOTS", FINE_KNOTS, "tables run over SOC, from -1/8 to 9/8"),
    Constant("COARSE_KNOTS", COARSE_KNOTS),
    Constant("LOAD_TERMS", LOAD_TERMS, "five loads, the same times the cold, and the hysteresis"),
    Constant("GAUGE_INPUTS", INPUTS, "of the network, besides age"),
    Constant("STEPS_PER_AGE", 64, "of that input"),
    Constant("GAUGE_OUTPUTS", OUTPUTS),
    Constant("INPUT_STEPS", 127, "to each side of an input's centre"),
    Constant("GRID_PER_FULL", 192, "the model is read on a grid of SOC: a step of its int8 input"),
    Constant("NETWORK_POINTS", 5, "grid points at which the network runs while SOC is unsure"),
    Constant("TRACKING_STRIDE", 4, "between the two at which it runs otherwise"),
    Constant("WIDEST_STRIDE", 32),
    Constant("SEARCH_MARGIN", 12, "grid points at each end of the tables that a search leaves out"),
    Constant("KNEE_INDEX", 184, "where a flat curve, as LFP's, turns up towards full"),
    Constant("STEEPEST_CURVE_Q24", 4, "in volts for each unit of the SOC state"),
    Constant("LOADED_SHARE_Q24", 0.8, "of the overpotential grows with the load"),
    Constant("LOST_SOC_Q24", 4 * 0.55, "the SOC state while it is unknown"),
    Constant("LOST_VARIANCE_Q30", (4 * 0.3) ** 2),
    Constant("NARROWEST_VARIANCE_Q30", 2**-24, "rounding must not take a variance below 0"),
    Constant("WIDEST_VARIANCE_Q30", 1.5),
    Constant("TAIL_WEIGHT", 7, "the degrees of freedom of the Student's t that weighs grid points"),
    Constant("LONGEST_SLEEP_S", 100_000_000, "a longer one wears a cell no more"),
    Constant("LONGEST_IDLE_MINUTES", 30 * 1440, "that can count as a usual pause"),
    Constant("GLIMPSE_GUESSED_Q24", 0.95, "that load's mean in a guess's first minute"),
    Constant("WARM_Q8", 50, "whole records before the first estimate: one rated capacity"),
    Constant("MONITOR_SPAN_Q8", 250, "whole records that the monitors average"),
    Constant("VOLTAGE_STUCK_AT", 3, "records in which the current disagreed"),
    Constant("CURRENT_STUCK_AT", 12, "records in which the voltage disagreed"),
    Constant("STUCK_AT_REST", 4, "one that reads exactly the same rest counts as so many"),
    Constant("CURRENT_CLIPPED_AT", 96, "a score that falls by 1 with each other record"),
    Constant("CLIPPING_SHOWN", 32, "it rises so when the voltage passes a plateau of current"),
    Constant("CLIPPING_DENIED", 8, "and falls so when it does not"),

    Constant("GAUGE_GAP_MS", 600_000, "samples further apart have a gap between them"),
    Constant("GAUGE_LAGS", LAGS),
    Constant("TAG_LIFE", tag_of("life") & 0xFFFF, "of the history, in a saved state"),
)

# Those of the fuel gauge's reading.
FIRST_LOAD, LOAD_WINDOW_S = 0.2, 1200
CONSTANTS += (
    Constant("LOWEST_END_MV", 1000, "of an empty or a full voltage"),
    Constant("HIGHEST_END_MV", 5500),
    Constant("LEAST_SPAN_MV", 100, "from empty to full"),
    Constant("CHECKUP_RATE_Q16", 0.2, "at which the tables give an empty voltage, if none is set"),
    Constant("USUAL_TAPER_RATE_Q16", 0.05, "at which a charge ends, if none is set"),
    Constant("NEARLY_FULL_MV", 25, "a voltage this close to full counts as full"),
    Constant("NEARLY_FULL_Q14", 0.02, "and so does a charge, at the end of a taper"),

    Constant("FIRST_LOAD_Q16", FIRST_LOAD, "the recent load, until there has been one"),
    Constant("DISCHARGING_Q16", 1 / 1024, "a smaller rate is no discharge"),
    Constant("CHARGING_Q16", 1 / 256, "and no charge"),
    Constant("LOAD_WINDOW_S", LOAD_WINDOW_S, "the recent load is a mean over about this time"),
    Constant("YOUNG_WINDOW_S", 300, "until a discharge has lasted so long, old peaks fade at once"),
    Constant("PEAK_FADING", 5, "later, by this share for each rated capacity that comes out"),
    Constant("NEW_DISCHARGE_Q16", 1 / 128, "a record that takes in so much ends a discharge"),

    Constant("SCALE_NOISE_V_Q16", 0.02, "a smaller overpotential says little of its own scale"),
    Constant("SCALE_SURE_RATE", 2, "from this rate on, a record says all that one can of it"),
    Constant("LEAST_SCALE_Q16", 0.25),
    Constant("MOST_SCALE_Q16", 3.99),
    Constant("OFFSET_PER_RATE", 50, "the share of a miss that is taken to last, for each C"),
    Constant("SLOPE_SPAN_Q16", 1 / 32, "of SOC, to each side, over which a slope is read"),

    Constant("LIMIT_S", 10, "for which a current limit holds"),
    Constant("LIMIT_SHARE_Q6", 31 / 32, "of the model's limit is given, as a margin"),
    Constant("FAST_SHARE_Q16", 0.313, "how far each lag follows in 15 s: a margin, for cold cells"),
    Constant("SLOW_SHARE_Q16", 0.049),
    Constant("SLOWEST_SHARE_Q16", 0.007),
    Constant("BEND_SHARE_Q16", 0.75, "of the tables' bend that a pulse is taken to follow"),
    Constant("LIMIT_PASSES", 3, "of the search for a limit, from 1C"),
    Constant("MOST_LIMIT_Q8", 50),

    Constant("TAPER_SPAN_Q16", 0.25, "of SOC below full, whose rise sets the pace of a taper"),
    Constant("TAPER_START_Q16", 0.5, "the rate at which its resistance is read"),
    Constant("LEAST_TAPER_RISE_V_Q16", 0.025),

    Constant("GUESS_NOISE_V_Q16", 0.02, "of a first sample, besides hysteresis and load"),
    Constant("GUESS_PAST_RATE_Q16", 0.25, "a load that may just have ended, besides its own"),
    Constant("GUESS_REST_RATE_Q16", 1 / 32, "from this rate on, its hysteresis is the load's"),
    Constant("LEAST_GUESS_MARGIN_Q16", 0.03),

    Constant("OWN_MARGIN_CPCT", 10_000, "for balancing: one deviation, as cells share much of it"),
    Constant("LEAST_OWN_MARGIN_CPCT", 30),

    Constant("SHOWN_PLAY_Q16", 0.01, "the display rises only once so much has come back in"),
    Constant("SHOWN_EARLY_Q14", 0.015, "and so heads for 100 this far short of full"),
    Constant("STEEPEST_CPCT", 18_500, "it moves no more for each rated capacity"),
    Constant("STEEPEST_EVEN_CPCT", 12_000, "or, if that is more, for each usable capacity"),
    Constant("SHOWN_JUMP_CPCT", 1000, "it jumps if it is this far out, after a break"),
    Constant("CHARGE_JUMP_Q14", 0.15, "or, unless discharging, after a correction of so much"),
)

# ---- Records

LOADS = Choice("load", "The means that describe a record's current.", {
    "rate": "",
    "bent": "rate / (1 + |rate|), since a cell resists large currents less",
    "fast": "the rate, lagging by 40 s",
    "slow": "by 300 s",
    "slowest": "by 2,000 s",
    "hysteresis": "1 after charging, -1 after discharging",
    "size": "|rate|",
    "guessed": "1 when the lags had to be guessed, and fading from then",
})

BREAKS = Choice("break", "What came between a record and the one before, by rising doubt.", {
    "none": "",
    "sleep": "a gap with no current on either side",
    "reset": "a restart under load, of a length that nobody told",
    "doubtful": "current on one side: charge may have moved unseen",
    "lost": "current on both sides, or a dead sensor: it has",
})

RECORD = Struct("record", "A lead-in, which is only counted, then a short stretch with means.", (
    Field("start_ms", "u32", "the time of the stretch's first sample"),  # first, for the host
    Field("end_ms", "u32", "and of its last"),
    Field("measured_ms", "u32", "the time that the means cover; 0 if they are one sample's"),
    Field("lead_in_ms", "u32", "more time over which charge was counted, since the record before"),
    Field("unseen_s", "u32", "the gaps since the record before"),
    Field("unseen_q16", "u32", "a deviation of charge that naps, restarts and rare samples hide"),
    Field("break_kind", "u32", "the most doubtful soh_break_t since the record before"),
    Field("before_gap_q16", "i32", "the rate just before that break"),
    Field("after_gap_q16", "i32", "and just after it"),
    Field("current_absent", "u32", "1 if the current sensor is dead, so there is no stretch"),
    Field("charged_q16", "i32", "in rated capacities, over the lead-in and the stretch"),
    Field("discharged_q16", "i32", "likewise"),
    Field("middle_q16", "i32", "the mean charge, counted from that at the end"),
    Field("charge_rate_q16", "i32", "the rate at which the mean unit of charge went in"),
    Field("discharge_rate_q16", "i32", "and came out, which is negative"),
    Field("loads_q16", "i32", "by soh_load_t", (len(LOADS.members),)),
    Field("highest_q16", "i32", "the highest rate of the stretch's samples"),
    Field("lowest_q16", "i32", "and the lowest"),
    Field("at_highest_ms", "u32", "the time between samples that both read exactly the highest"),
    Field("at_lowest_ms", "u32", "and the lowest"),
))

RECENT_LOAD = Struct("recent_load", "What every release takes through a restart.", (
    Field("lags_q24", "i32", "the three lagging rates, in C", (LAGS,), within=(-50, 50)),
    Field("hysteresis_q24", "i32", "as in soh_load_t", within=(-1, 1)),
    Field("open_charges_q16", "i32", "in and out, which the filter has not taken in yet", (2,)),
))

MEASUREMENT = Struct("measurement", "A record, and what one cell adds: SOH_STAGE_PHASE's data.", (
    Field("record", RECORD),
    Field("voltage_q24", "i32", "the mean, in volts; 0 if too many readings were lost"),
    Field("temperature_dc", "i32", "in tenths of a degree"),
    Field("balanced_q16", "i32", "the charge that its balancer drew"),
    Field("voltage_unchanged", "u32", "1 if all readings equalled the last one before them"),
))

# ---- What is kept of each cell. Every byte here is RAM for every cell of a pack.

MONITORS = Choice("monitor", "Running means over the latest records.", {
    "misfit": "the innovation's size, in deviations",
    "odd_temperature": "the share of use at temperatures that training did not see",
    "odd_rate": "and under such loads",
})

DRIFTS = Choice("drift", "The states whose corrections are tested for a lasting sign.", {
    "health": "", "offset": "", "resistance": "", "bias": "",
})

COMPARED = Choice("compared", "What the cells of a pack are compared by.", {
    "loss": "charge that left the cell uncounted in one record",
    "offset": "that state",
    "resistance": "in volts at 1C",
    "doubt": "two deviations of the charge that the cell lacks",
})

PACK_MEANS = Struct("pack_means", "Over the cells of a pack whose health is known.", (
    Field("means_q24", "i32", "by soh_compared_t", (len(COMPARED.members),)),
    Field("cells", "u32", "how many those are", within=(0, 4096)),
))

ALERTS = Choice("alert", "", {  # a bit each, so add at the end
    "leak": "the cell loses charge that its neighbours keep",
    "sudden_loss": "its capacity fell faster than wear explains",
    "high_resistance": "its resistance is far above what is usual",
    "current_sensor": "the current is absent, stuck, clipped or offset",
    "voltage_sensor": "the voltage is absent, stuck or offset",
})

WARMING_UP = 16  # as in soh_status_t

KALMAN = Struct("kalman", "The filter's estimate of the states.", (
    Field("means_q24", "i32", "by soh_gauge_state_t", (len(STATES),)),
    Field("covariances_q30", "i32", "the lower triangle, row by row",
          (len(STATES) * (len(STATES) + 1) // 2,)),
))

CELL_STATE = Struct("cell_state", "All that the gauge has learned of one cell.", (
    Field("kalman", KALMAN),  # first, for packed_state.c
    Field("charges_q16", "u32", "in and out over its life, in rated capacities", (2,)),
    Field("energies_q14", "u32", "the same, times volts", (2,)),
    Field("kept_ms", "u32", "the time of the estimate that soh_cell_last_estimate gives"),
    Field("kept_cpct", "u16", "its SOH"),
    Field("kept_margin_cpct", "u16", "half the width of its interval"),
    Field("kept_status", "u8", "its status", initial=WARMING_UP),
    Field("status", "u8", "of the newest estimate", initial=WARMING_UP),
    Field("age_minutes", "u16", "since an estimate last gave numbers"),
    Field("alerts", "u8", "soh_alert_t bits"),
    Field("evidence_q8", "u16", "whole records with a voltage, up to the span of the monitors"),
    Field("monitors_q14", "u16", "by soh_monitor_t", (len(MONITORS.members),), was="monitors_q12"),
    Field("latest_misfit_q14", "u16", "as that monitor, over the last few records"),
    Field("information_q16", "i32", "a record's mean 1 / variance of health", initial=100),
    Field("drifts_q11", "i16", "by soh_drift_t", (len(DRIFTS.members),)),
    Field("moved_q8", "u8", "how far SOC has moved of late, in records", initial=255 / 256),
    Field("idle_minutes", "u16", "since charge last moved"),
    Field("usual_idle_minutes", "u16", "the longest such pause of late"),
    Field("current_stuck", "u8", "counts towards SOH_CURRENT_STUCK_AT"),
    Field("current_clipped", "u8", "towards SOH_CURRENT_CLIPPED_AT"),
    Field("current_lively", "u8", "counts down, in records, from the last load that varied"),
    Field("voltage_stuck", "u8", "towards SOH_VOLTAGE_STUCK_AT"),
    Field("least_health_q24", "i32", "that wear alone could have left, in that state's unit"),
    Field("usual_resistance_q24", "i32", "that state, lagging by days", initial=2),
    Field("leak_q24", "i32", "charge lost beyond the neighbours', in rated capacities"),
    Field("outliers", "u8", "innovations in a row that were too large"),
    Field("glimpsed", "u8", "1 if SOC rests on a few seconds of load alone"),
    Field("blind_records", "u8", "records in a row without a voltage"),
))

FINDINGS = Struct("findings", "How a record was read: SOH_STAGE_INDICATORS's data.", (
    Field("first_index", "i32", "the first grid point at which the model was read"),
    Field("stride", "i32", "between those points"),
    Field("points", "i32", "how many there were; 0 if the record's voltage was not read"),
    Field("break_kind", "i32", "as the filter judged it, knowing the offset"),
    Field("soc_reset", "i32", "1 if the record showed that SOC was lost"),
    Field("reached_full", "i32", "1 if full came unforeseen"),
    Field("resistance_uohm", "u32", "as in soh_details_t"),
    Field("soc_cpct", "u32", "as in soh_details_t"),
    Field("latest_voltage_q24", "i32", "the record's mean, or else the latest reading, in volts"),
    Field("cell_state", CELL_STATE),
))

SAVED_READING = Struct("saved_reading", "What the reading takes through a restart.", (
    Field("load_q16", "i32", "the recent discharge's mean", within=(0, 51), initial=FIRST_LOAD),
    Field("scale_q14", "u16", "of the tables' overpotential", initial=1),
    Field("peak_q10", "u16", "the recent peaks of the discharge, in C"),
    Field("window_s", "u16", "the time that the mean covers", within=(0, LOAD_WINDOW_S)),
    Field("shown_cpct", "u16", "over 100 % if nothing was shown", initial=65_535),
))

SAVED = Struct("saved", "What soh_cell_save keeps, field by field.", (
    Field("rated_mah", "u32", "the cell's rating", within=(20, 2_000_000)),
    Field("resistance_q24", "i32", "in volts at 1C, for another model to take over", within=(0, 4)),
    Field("recent", RECENT_LOAD),
    Field("intake", "u32", "a soh_saved_intake_t; a new layout takes a new name", (90,)),
    Field("pack", PACK_MEANS),
    Field("cell_state", CELL_STATE),
    Field("reading", SAVED_READING),
))

# ---- Outputs. A released struct never changes, so a new output goes in a new struct.

DETAILS = Struct("details", "", (
    Field("charged_mah", "u64", "over its life, given a saved state at each restart",
          column=Column("charged_ah", 1000)),
    Field("discharged_mah", "u64", column=Column("discharged_ah", 1000)),
    Field("charged_mwh", "u64", column=Column("charged_wh", 1000)),
    Field("discharged_mwh", "u64", column=Column("discharged_wh", 1000)),
    Field("resistance_uohm", "u32", "as the training logs' labels define it",
          column=Column("resistance_mohm", 1000, "has_resistance")),
    Field("soc_cpct", "u16", "state of charge, as a share of today's capacity",
          column=Column("soc_pct", 100, "has_soc")),
    Field("has_soc", "bool", "false at the start, and while it is being found again"),
    Field("has_resistance", "bool", "false while the gauge is warming up"),
), public=True)

HEALTH = Struct("health", "", (
    Field("age_s", "u32", "from the last numbers given to the latest sample; at most 45 days"),
    Field("soh_cpct", "u16", "0 until there has been an estimate, like the next two"),
    Field("soh_low_cpct", "u16"),
    Field("soh_high_cpct", "u16"),
    Field("alerts", "u16", "soh_alert_t bits", column=Column("alerts")),
    Field("status", "u8", "a soh_status_t"),
), public=True)

READING = Struct("reading", "", (
    Field("usable_mah", "u32", "what will come out before the cut-off",
          column=Column("usable_ah", 1000)),
    Field("usable_mwh", "u32", column=Column("usable_wh", 1000)),
    Field("full_mah", "u32", "what usable_mah would be after a full charge"),
    Field("to_empty_s", "u32", "at the recent load; SOH_NO_TIME unless discharging",
          column=Column("to_empty_s")),
    Field("to_full_s", "u32", "with a charger's taper; SOH_NO_TIME unless charging",
          column=Column("to_full_s")),
    Field("discharge_limit_ma", "u32", "for 10 s above the empty voltage; no safety limit",
          column=Column("discharge_limit_a", 1000)),
    Field("charge_limit_ma", "u32", "and below the full voltage",
          column=Column("charge_limit_a", 1000)),
    Field("soc_cpct", "u16", "the charge in the cell over today's capacity",
          column=Column("soc_pct", 100)),
    Field("soc_low_cpct", "u16", "its 90 % interval", column=Column("soc_low_pct", 100)),
    Field("soc_high_cpct", "u16", column=Column("soc_high_pct", 100)),
    Field("shown_cpct", "u16", "for a display: 0 at the cut-off, and never rising in a discharge",
          column=Column("shown_pct", 100)),
), public=True)

LIFE = Struct("life", "", (
    Field("life_h", "u32", "at the recent rate of use",
          column=Column("life_days", 24, "has_figure")),
    Field("life_low_h", "u32", column=Column("life_low_days", 24, "status")),
    Field("life_high_h", "u32", column=Column("life_high_days", 24, "has_figure")),
    Field("rul_cycles", "u16"),
    Field("rul_low_cycles", "u16"),
    Field("rul_high_cycles", "u16"),
    Field("weakest_cell", "u16", "of a pack that keeps one history; otherwise 0"),
    Field("status", "u16", "a soh_life_status_t", column=Column("life_status", 1, "status")),
    Field("has_figure", "bool", "false while there is no more than the low ends"),
    Field("is_own", "bool", "false if it is that of another cell of the pack"),
), public=True)

CHOICES = (LOADS, BREAKS, MONITORS, DRIFTS, COMPARED)
STRUCTS = (
    RECORD, RECENT_LOAD, MEASUREMENT, KALMAN, PACK_MEANS, CELL_STATE, FINDINGS, SAVED_READING, SAVED
)
OBSERVED = (MEASUREMENT, FINDINGS)  # these get a NumPy type
PUBLIC = (DETAILS, HEALTH, READING, LIFE)  # each fills in its typedef in soh.h

# Columns keep these places. Any other follows, in the order of its row.
RELEASED_COLUMNS = (
    "resistance_mohm", "soc_pct", "charged_ah", "discharged_ah", "charged_wh", "discharged_wh",
)

# ---- Tuning, which the image holds. Variances and deviations are in the states' units.

TUNING = (
    tuning("counting_variance_q30", (4 * 0.0011) ** 2, 0, 1, "of SOC, for each capacity counted"),
    tuning("doubt_variance_q30", (4 * 0.015) ** 2, 0, 1, "of SOC, for a doubtful break"),
    tuning("unseen_health_variance_q30", (8 * 0.009) ** 2, 0, 1, "for use that nobody saw"),
    tuning("unseen_trend_variance_q30", (512 * 0.00012) ** 2, 0, 1, "for the same"),
    tuning("trend_minutes", 3 * 1440, 0, 65_535, "the trend holds so far past the usual pause"),
    tuning("wear_per_rated_q24", 0.1, 0, 10, "days of wear for each rated capacity that passes"),
    tuning("noise_rate_q24", 0.005, 0, 1, "a smaller current, in C, is no use of the cell"),
    tuning("rest_rate_q24", 0.03, 0, 1, "and a larger one is a load"),
    tuning("least_deviation_q24", 1 / 2.25, 0, 1, "of an innovation, as a share of its size"),
    tuning("doubted_deviation_q24", 0.31, 0, 1, "of SOC, as a share of its miss at full"),
    tuning("most_doubt_q24", 64, 1, 64, "that doubt multiplies a deviation by no more"),
    tuning("widest_doubted_health_q24", 8 * 0.09, 0, 1, "and takes that of health no further"),
    tuning("full_noise_q24", 4 * 0.007, 0.001, 1, "of full, as a reading of SOC"),
    tuning("past_the_knee_q24", 4 * 0.99, 0, 4.4, "SOC once a flat curve has turned up"),

    tuning("weigh_above_q24", 4 * 0.01, 0.02, 2, "a deviation of SOC that calls for five points"),
    tuning("search_above_q24", 4 * 0.03, 0.02, 2, "and one that calls for a search"),
    tuning("transient_noise_q24", 0.2, 0, 10, "noise for each volt of the transient"),
    tuning("guessed_noise_q24", 0.3, 0, 10, "of the overpotential, if an unsteady past is guessed"),
    tuning("tables_noise_v_q24", 0.01, 0, 1, "what the tables miss without the network"),
    tuning("odd_rate_v_q24", 0.03, 0, 1, "noise for each C beyond what training saw"),
    tuning("odd_temperature_v_q24", 0.0003, 0, 0.01, "and for each tenth of a degree, times C"),
    tuning("freshly_found_q24", 1 / 256, 0, 1, "SOC is fresh while the guessed load is above this"),
    tuning("fresh_noise_q24", 0.43, 0, 1, "the share of the noise then, since no error repeats"),
    tuning("late_noise_q24", 0.7, 0, 1, "the same, for a record that a late estimate takes"),
    tuning("curve_shift_q24", 4 * 0.0015, 0, 1, "how far along SOC the model's curve may be off"),
    tuning("unsure_health_v_q24", 0.19 / 8, 0, 1, "noise for each deviation of health"),

    tuning("disagreement_q24", 2, 0.1, 100, "more deviations than this indict a frozen sensor"),
    tuning("voltage_moving_rate_q16", 0.2, 0, 100, "a step of current that must move the voltage"),
    tuning("least_clipped_rate_q24", 0.05, 0, 100, "no sensor clips below this, in C"),
    tuning("clipped_v_q24", 0.21, 0, 10, "noise for each C on a plateau that may be clipped"),
    tuning("clipped_soc_q24", 4 * 2.2, 0, 100, "deviation of SOC for each capacity counted there"),
    tuning("stuck_soc_variance_q30", (4 * 0.1) ** 2, 0, 1, "of SOC, from voltage alone"),

    tuning("moved_kept_q24", 0.7, 0, 1, "the share of `moved` that outlasts a record"),
    tuning("enough_information_q16", 6, 0.001, 4000, "with less, health takes part of its gain"),
    tuning("latest_records_q24", 7, 1, 100, "that the latest misfit averages"),
    tuning("surprise_above_q24", 0.35, 0, 4, "it surprises this far above twice the usual misfit"),
    tuning("surprise_capacity_variance_q30", (8 * 0.024) ** 2, 0, 1, "for a surprise of 1"),
    tuning("surprise_soc_variance_q30", (4 * 0.02) ** 2, 0, 1, "likewise"),
    tuning("surprise_offset_variance_q30", (64 * 0.0018) ** 2, 0, 1, "likewise"),
    tuning("surprise_resistance_variance_q30", (16 * 0.036) ** 2, 0, 1, "likewise"),
    tuning("surprise_bias_variance_q30", (256 * 0.0024) ** 2, 0, 1, "likewise"),
    tuning("drift_pace_q24", 2.1, 0, 10, "a drift spans 2 / this squared of the filter's memory"),
    tuning("drift_pull_q24", 2.25, 0, 10, "no innovation adds more deviations to it"),
    tuning("health_drift_q11", 4, 0.1, 15, "a larger drift widens the state's variance"),
    tuning("offset_drift_q11", 3.4, 0.1, 15, "likewise"),
    tuning("resistance_drift_q11", 9, 0.1, 15, "likewise"),
    tuning("bias_drift_q11", 7, 0.1, 15, "likewise"),
    tuning("drift_growth_q24", 4, 0, 100, "by so many times itself, for an excess of 1"),
    tuning("drift_trend_variance_q30", (512 * 0.00055) ** 2, 0, 1, "with that of health"),
    tuning("drift_resistance_share_q24", 4 * 0.25**2, 0, 10, "of what that of health gains"),

    tuning("outlier_q24", 3.5, 1, 100, "an innovation of more deviations is an outlier"),
    tuning("outliers_to_reset_soc", 4, 1, 200, "after so many in a row, the next resets SOC"),
    tuning("blind_records_to_fault", 8, 1, 255, "records without a voltage that make a fault"),
    tuning("odd_temperature_dc", 100, 0, 1000, "this far beyond training is unfamiliar"),
    tuning("odd_rate_q24", 0.5, 0, 50, "and so is this, in C"),
    tuning("credible_bias_q24", 4, 0, 127, "a larger bias state is unfamiliar"),
    tuning("credible_shape_q24", 5, 0, 127, "and so is a larger shape"),
    tuning("usual_misfit_q14", 0.4, 0, 4, "a misfit up to this widens no interval"),
    tuning("margin_per_monitor_q24", 0.08, 0, 1, "of the rating, for each 1 beyond what is usual"),
    tuning("widest_useful_cpct", 1000, 0, 10_000, "a wider margin is `unsure`"),
    tuning("margin_per_surprise_q24", 0.28, 0, 1, "of the rating, for a surprise of 1"),
    tuning("margin_per_drift_q24", 0.015, 0, 1, "for each 1 of health's drift beyond the next"),
    tuning("usual_drift_q11", 2.35, 0, 15, "a drift up to this widens no interval"),
    tuning("margin_per_wear_q24", 0, 0, 1, "for health below the usual, if ageing is assumed"),
    tuning("margin_by_information_q24", 0.165, 0, 10, "of the rating, over the mean information"),
    tuning("widest_by_information_q24", 0.25, 0, 1, "that adds no more"),
    tuning("soc_margin_floor_q24", 0.017, 0, 1, "what the model's own error adds to SOC's margin"),

    tuning("alert_offset_q24", 64 * 0.015, 0, 100, "a larger offset state raises current_sensor"),
    tuning("fastest_wear_q24", 8 * 0.003, 0, 8, "of health in a day, besides twice the trend"),
    tuning("alert_loss_q24", 8 * 0.03, 0, 8, "health this far below that raises sudden_loss"),
    tuning("resistance_lag_days", 10, 1, 10_000, "of its usual value; a capacity is a day too"),
    tuning("alert_rise_q24", 0.2, 0, 10, "a rise by this share raises high_resistance"),
    tuning("alert_above_pack_q24", 0.5, 0, 10, "and so does this share above the pack's mean"),
    tuning("allowed_leak_q24", 0.001, 0, 1, "of the rating in a day, beyond the neighbours' loss"),
    tuning("alert_leak_q24", 0.03, 0, 1, "so much more in all raises leak"),
    tuning("compared_health_q24", 8 * 0.05, 0, 8, "cells with more doubt of health are left out"),

    tuning("initial_soh_cpct", 0, 0, 12_500, "a cell starts as by soh_cell_set_soh, unless 0"),
    tuning("initial_margin_cpct", 300, 1, 3000, "with this margin"),

    tuning("empty_v_q24", 0, 0, 6, "where a discharge ends; 0 takes it from the model"),
    tuning("full_v_q24", 0, 0, 6, "where a charge ends; 0 likewise"),
    tuning("taper_rate_q24", 0, 0, 10, "the rate at which a voltage hold ends; 0 likewise"),
    tuning("taper_gain_q24", 1, 0.125, 8, "how much longer a hold lasts than the tables say"),
)

# ---- The start of the image's GAUG section. It never changes: a new value is a row of TUNING.

_BY_STATE = (TRAINED_STATES,)


def _learned(name: str, meaning: str, *shape: int, initial: float = 0) -> Field:
    return Field(name, "i32", meaning, shape, initial=initial, bits=24)


SETTINGS = Struct("gauge_settings", "What training learned. Unless named otherwise, all is Q24.", (
    Field("rated_mah", "i32", "of the training cells"),
    _learned("curve", "the voltage at rest", FINE_KNOTS),
    _learned("curve_by_age", "volts for each unit of age: health less usual_health", FINE_KNOTS),
    _learned("by_load", "volts for each unit of a load term", LOAD_TERMS, COARSE_KNOTS),
    _learned("by_rate_and_age", "volts for each C times age", COARSE_KNOTS),
    Field("is_flat", "i32", "1 if the curve hardly rises before full, as LFP's", within=(0, 1)),
    _learned("usual_health", "the training cells' mean"),
    _learned("shape_stretch", "how far the first shape scales the overpotential"),
    _learned("input_centres", "an input is (value - centre) * gain, in int8 steps", INPUTS),
    Field("input_gains_q16", "i32", "", (INPUTS,)),
    Field("output_zero_point", "i32", "of the int8 network"),
    _learned("output_steps", "volts for a step of each output", OUTPUTS),
    _learned("ages", "the lowest and the highest that training saw", 2),
    _learned("credible_ages", "an estimate outside these is unfamiliar", 2),
    _learned("rates", "the lowest and the highest that training saw", 2),
    Field("temperatures_dc", "i32", "likewise", (2,), initial=250),
    Field("reads_temperature", "i32", "0 or 1", within=(0, 1), initial=1),
    _learned("gentlest_rate", "a load below this is unfamiliar"),
    _learned("sharpest_change", "and so is one further from its fast lag", initial=100),
    _learned("first_means", "the filter's prior", *_BY_STATE),
    Field("first_variances_q30", "i32", "", _BY_STATE),
    Field("wear_variances_q30", "i32", "added for each day of wear", _BY_STATE),
    _learned("noise_v", "of a whole record's voltage"),
    _learned("noise_by_rate_v", "more for each C"),
    _learned("resistance_v", "at 1C, when every state is 0"),
    _learned("resistance_by_state_v", "more for each unit of a state", *_BY_STATE),
    _learned("margin_gain", "times the deviation of health: the filter's part of the margin"),
    _learned("margin_floor", "the least margin, as a share of the rating"),
    _learned("misfit_limit", "a larger misfit is unfamiliar"),
))
FROM_THE_NETWORK = ("output_zero_point", "output_steps")  # so no manifest holds them

# The self-test's cell. It need only take the arithmetic through every path.
SELF_TEST_SETTINGS: dict[str, float | list[float]] = {
    "rated_mah": 1000,
    "curve": [3.3 + 0.008 * knot + 0.00004 * knot**2 for knot in range(FINE_KNOTS)],
    "curve_by_age": [0.01 - 0.0002 * knot for knot in range(FINE_KNOTS)],
    "by_load": [0.012 - 0.0001 * entry for entry in range(LOAD_TERMS * COARSE_KNOTS)],
    "by_rate_and_age": -0.01, "is_flat": 1, "usual_health": 7, "shape_stretch": 0.3,
    "input_centres": 0.1, "input_gains_q16": 90, "output_zero_point": 3, "output_steps": 1e-4,
    "ages": [-1, 1], "credible_ages": [-3, 2], "rates": [-0.5, 0.5], "temperatures_dc": [0, 400],
    "first_means": [0, 6.5, -0.4, 0, 0, 0, 0, 0], "first_variances_q30": 0.6,
    "wear_variances_q30": 0.001, "noise_v": 0.01, "noise_by_rate_v": 0.005, "resistance_v": 0.1,
    "resistance_by_state_v": 0.003, "margin_gain": 2, "margin_floor": 0.01, "misfit_limit": 1,
}

# Release 0.2.0 saved these fields, of so many bytes, in this order and without tags.
UNTAGGED_STATES = (
    "soc", "health", "trend", "offset", "resistance", "shape", "second_shape", "bias",
)
UNTAGGED_FIELDS = {
    "rated_mah": 4, "resistance_q24": 4,
    "recent.lags_q24": 12, "recent.hysteresis_q24": 4, "recent.open_charges_q16": 8,
    "cell_state.kalman.means_q24": 32, "cell_state.kalman.covariances_q30": 144,
    "cell_state.charges_q16": 8, "cell_state.energies_q14": 8, "cell_state.kept_ms": 4,
    "cell_state.kept_cpct": 2, "cell_state.kept_margin_cpct": 2, "cell_state.kept_status": 1,
    "padding": 1, "cell_state.evidence_q8": 2, "cell_state.monitors_q12": 6,
    "cell_state.outliers": 1, "cell_state.blind_records": 1,
}
