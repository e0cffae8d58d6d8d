"""Written by `python -m tools.description`. Edit tools/description/gauge.py instead."""

from enum import IntEnum, IntFlag
from typing import NamedTuple

import numpy as np

FINE_KNOTS = 81
COARSE_KNOTS = 11
LOAD_TERMS = 11
GAUGE_INPUTS = 12
STEPS_PER_AGE = 64
GAUGE_OUTPUTS = 5
INPUT_STEPS = 127
GRID_PER_FULL = 192
NETWORK_POINTS = 5
TRACKING_STRIDE = 4
WIDEST_STRIDE = 32
SEARCH_MARGIN = 12
KNEE_INDEX = 184
STEEPEST_CURVE = 4
LOADED_SHARE = 0.8
LOST_SOC = 2.2
LOST_VARIANCE = 1.44
NARROWEST_VARIANCE = 5.960464477539063e-08
WIDEST_VARIANCE = 1.5
TAIL_WEIGHT = 7
LONGEST_SLEEP_S = 100000000
LONGEST_IDLE_MINUTES = 43200
GLIMPSE_GUESSED = 0.95
WARM = 50
MONITOR_SPAN = 250
VOLTAGE_STUCK_AT = 3
CURRENT_STUCK_AT = 12
STUCK_AT_REST = 4
CURRENT_CLIPPED_AT = 96
CLIPPING_SHOWN = 32
CLIPPING_DENIED = 8
GAUGE_GAP_MS = 600000
GAUGE_LAGS = 3
TAG_LIFE = 16126
LOWEST_END_MV = 1000
HIGHEST_END_MV = 5500
LEAST_SPAN_MV = 100
CHECKUP_RATE = 0.2
USUAL_TAPER_RATE = 0.05
NEARLY_FULL_MV = 25
NEARLY_FULL = 0.02
FIRST_LOAD = 0.2
DISCHARGING = 0.0009765625
CHARGING = 0.00390625
LOAD_WINDOW_S = 1200
YOUNG_WINDOW_S = 300
PEAK_FADING = 5
NEW_DISCHARGE = 0.0078125
SCALE_NOISE_V = 0.02
SCALE_SURE_RATE = 2
LEAST_SCALE = 0.25
MOST_SCALE = 3.99
OFFSET_PER_RATE = 50
SLOPE_SPAN = 0.03125
LIMIT_S = 10
LIMIT_SHARE = 0.96875
FAST_SHARE = 0.313
SLOW_SHARE = 0.049
SLOWEST_SHARE = 0.007
BEND_SHARE = 0.75
LIMIT_PASSES = 3
MOST_LIMIT = 50
TAPER_SPAN = 0.25
TAPER_START = 0.5
LEAST_TAPER_RISE_V = 0.025
GUESS_NOISE_V = 0.02
GUESS_PAST_RATE = 0.25
GUESS_REST_RATE = 0.03125
LEAST_GUESS_MARGIN = 0.03
OWN_MARGIN_CPCT = 10000
LEAST_OWN_MARGIN_CPCT = 30
SHOWN_PLAY = 0.01
SHOWN_EARLY = 0.015
STEEPEST_CPCT = 18500
STEEPEST_EVEN_CPCT = 12000
SHOWN_JUMP_CPCT = 1000
CHARGE_JUMP = 0.15

STATES, TRAINED_STATES = 10, 8

STATE_UNITS = (0.25, 0.125, 0.001953125, 0.015625, 0.0625, 1, 1, 0.00390625, 1, 0.125)

STATE_LIMITS = (
    (-0.4, 4.4),
    (2.4, 10),
    (-16, 0),
    (-127, 127),
    (-127, 127),
    (-127, 127),
    (-127, 127),
    (-127, 127),
    (-127, 127),
    (-2, 4.8),
)


class State(IntEnum):
    """The Kalman filter's."""

    SOC = 0
    HEALTH = 1
    TREND = 2
    OFFSET = 3
    RESISTANCE = 4
    SHAPE = 5
    SECOND_SHAPE = 6
    BIAS = 7
    TRANSIENT = 8
    LOST_CAPACITY = 9


class Load(IntEnum):
    """The means that describe a record's current."""

    RATE = 0
    BENT = 1
    FAST = 2
    SLOW = 3
    SLOWEST = 4
    HYSTERESIS = 5
    SIZE = 6
    GUESSED = 7


class Break(IntEnum):
    """What came between a record and the one before, by rising doubt."""

    NONE = 0
    SLEEP = 1
    RESET = 2
    DOUBTFUL = 3
    LOST = 4


class Monitor(IntEnum):
    """Running means over the latest records."""

    MISFIT = 0
    ODD_TEMPERATURE = 1
    ODD_RATE = 2


class Drift(IntEnum):
    """The states whose corrections are tested for a lasting sign."""

    HEALTH = 0
    OFFSET = 1
    RESISTANCE = 2
    BIAS = 3


class Compared(IntEnum):
    """What the cells of a pack are compared by."""

    LOSS = 0
    OFFSET = 1
    RESISTANCE = 2
    DOUBT = 3


class Alert(IntFlag):
    """A soh_alert_t."""

    LEAK = 1
    SUDDEN_LOSS = 2
    HIGH_RESISTANCE = 4
    CURRENT_SENSOR = 8
    VOLTAGE_SENSOR = 16


class Details(NamedTuple):
    """A soh_details_t."""

    charged_mah: int
    discharged_mah: int
    charged_mwh: int
    discharged_mwh: int
    resistance_uohm: int
    soc_cpct: int
    has_soc: bool
    has_resistance: bool


class Health(NamedTuple):
    """A soh_health_t."""

    age_s: int
    soh_cpct: int
    soh_low_cpct: int
    soh_high_cpct: int
    alerts: int
    status: int


class Reading(NamedTuple):
    """A soh_reading_t."""

    usable_mah: int
    usable_mwh: int
    full_mah: int
    to_empty_s: int
    to_full_s: int
    discharge_limit_ma: int
    charge_limit_ma: int
    soc_cpct: int
    soc_low_cpct: int
    soc_high_cpct: int
    shown_cpct: int


class Life(NamedTuple):
    """A soh_life_t."""

    life_h: int
    life_low_h: int
    life_high_h: int
    rul_cycles: int
    rul_low_cycles: int
    rul_high_cycles: int
    weakest_cell: int
    status: int
    has_figure: bool
    is_own: bool


class Tuning(NamedTuple):
    """A soh_tuning_t, in ordinary numbers."""

    counting_variance: float
    doubt_variance: float
    unseen_health_variance: float
    unseen_trend_variance: float
    trend_minutes: float
    wear_per_rated: float
    noise_rate: float
    rest_rate: float
    least_deviation: float
    doubted_deviation: float
    most_doubt: float
    widest_doubted_health: float
    full_noise: float
    past_the_knee: float
    weigh_above: float
    search_above: float
    transient_noise: float
    guessed_noise: float
    tables_noise_v: float
    odd_rate_v: float
    odd_temperature_v: float
    freshly_found: float
    fresh_noise: float
    late_noise: float
    curve_shift: float
    unsure_health_v: float
    disagreement: float
    voltage_moving_rate: float
    least_clipped_rate: float
    clipped_v: float
    clipped_soc: float
    stuck_soc_variance: float
    moved_kept: float
    enough_information: float
    latest_records: float
    surprise_above: float
    surprise_capacity_variance: float
    surprise_soc_variance: float
    surprise_offset_variance: float
    surprise_resistance_variance: float
    surprise_bias_variance: float
    drift_pace: float
    drift_pull: float
    health_drift: float
    offset_drift: float
    resistance_drift: float
    bias_drift: float
    drift_growth: float
    drift_trend_variance: float
    drift_resistance_share: float
    outlier: float
    outliers_to_reset_soc: float
    blind_records_to_fault: float
    odd_temperature_dc: float
    odd_rate: float
    credible_bias: float
    credible_shape: float
    usual_misfit: float
    margin_per_monitor: float
    widest_useful_cpct: float
    margin_per_surprise: float
    margin_per_drift: float
    usual_drift: float
    margin_per_wear: float
    margin_by_information: float
    widest_by_information: float
    soc_margin_floor: float
    alert_offset: float
    fastest_wear: float
    alert_loss: float
    resistance_lag_days: float
    alert_rise: float
    alert_above_pack: float
    allowed_leak: float
    alert_leak: float
    compared_health: float
    initial_soh_cpct: float
    initial_margin_cpct: float
    empty_v: float
    full_v: float
    taper_rate: float
    taper_gain: float
    first_means: tuple[float, ...]
    first_variances: tuple[float, ...]
    wear_variances: tuple[float, ...]


MEASUREMENT = np.dtype(
    [
        ("start_ms", "<u4"),
        ("end_ms", "<u4"),
        ("measured_ms", "<u4"),
        ("lead_in_ms", "<u4"),
        ("unseen_s", "<u4"),
        ("unseen_q16", "<u4"),
        ("break_kind", "<u4"),
        ("before_gap_q16", "<i4"),
        ("after_gap_q16", "<i4"),
        ("current_absent", "<u4"),
        ("charged_q16", "<i4"),
        ("discharged_q16", "<i4"),
        ("middle_q16", "<i4"),
        ("charge_rate_q16", "<i4"),
        ("discharge_rate_q16", "<i4"),
        ("loads_q16", "<i4", (8,)),
        ("highest_q16", "<i4"),
        ("lowest_q16", "<i4"),
        ("at_highest_ms", "<u4"),
        ("at_lowest_ms", "<u4"),
        ("voltage_q24", "<i4"),
        ("temperature_dc", "<i4"),
        ("balanced_q16", "<i4"),
        ("voltage_unchanged", "<u4"),
    ]
)

FINDINGS = np.dtype(
    [
        ("first_index", "<i4"),
        ("stride", "<i4"),
        ("points", "<i4"),
        ("break_kind", "<i4"),
        ("soc_reset", "<i4"),
        ("reached_full", "<i4"),
        ("resistance_uohm", "<u4"),
        ("soc_cpct", "<u4"),
        ("latest_voltage_q24", "<i4"),
        ("means_q24", "<i4", (10,)),
        ("covariances_q30", "<i4", (55,)),
        ("charges_q16", "<u4", (2,)),
        ("energies_q14", "<u4", (2,)),
        ("kept_ms", "<u4"),
        ("information_q16", "<i4"),
        ("least_health_q24", "<i4"),
        ("usual_resistance_q24", "<i4"),
        ("leak_q24", "<i4"),
        ("kept_cpct", "<u2"),
        ("kept_margin_cpct", "<u2"),
        ("age_minutes", "<u2"),
        ("evidence_q8", "<u2"),
        ("monitors_q14", "<u2", (3,)),
        ("latest_misfit_q14", "<u2"),
        ("drifts_q11", "<i2", (4,)),
        ("idle_minutes", "<u2"),
        ("usual_idle_minutes", "<u2"),
        ("kept_status", "<u1"),
        ("status", "<u1"),
        ("alerts", "<u1"),
        ("moved_q8", "<u1"),
        ("current_stuck", "<u1"),
        ("current_clipped", "<u1"),
        ("current_lively", "<u1"),
        ("voltage_stuck", "<u1"),
        ("outliers", "<u1"),
        ("glimpsed", "<u1"),
        ("blind_records", "<u1"),
        ("cell_state_spare", "<u1", (1,)),
    ]
)

# By field: its name in a manifest, and its bits of fraction.
SETTINGS = {
    "rated_mah": ("rated_mah", 0),
    "curve": ("curve", 24),
    "curve_by_age": ("curve_by_age", 24),
    "by_load": ("by_load", 24),
    "by_rate_and_age": ("by_rate_and_age", 24),
    "is_flat": ("is_flat", 0),
    "usual_health": ("usual_health", 24),
    "shape_stretch": ("shape_stretch", 24),
    "input_centres": ("input_centres", 24),
    "input_gains_q16": ("input_gains", 16),
    "output_zero_point": ("output_zero_point", 0),
    "output_steps": ("output_steps", 24),
    "ages": ("ages", 24),
    "credible_ages": ("credible_ages", 24),
    "rates": ("rates", 24),
    "temperatures_dc": ("temperatures_dc", 0),
    "reads_temperature": ("reads_temperature", 0),
    "gentlest_rate": ("gentlest_rate", 24),
    "sharpest_change": ("sharpest_change", 24),
    "first_means": ("first_means", 24),
    "first_variances_q30": ("first_variances", 30),
    "wear_variances_q30": ("wear_variances", 30),
    "noise_v": ("noise_v", 24),
    "noise_by_rate_v": ("noise_by_rate_v", 24),
    "resistance_v": ("resistance_v", 24),
    "resistance_by_state_v": ("resistance_by_state_v", 24),
    "margin_gain": ("margin_gain", 24),
    "margin_floor": ("margin_floor", 24),
    "misfit_limit": ("misfit_limit", 24),
}

# By key: its field of Tuning, its bits of fraction and its default.
TUNING = {
    "counting_variance_q30": ("counting_variance", 30, 20787),
    "doubt_variance_q30": ("doubt_variance", 30, 3865470),
    "unseen_health_variance_q30": ("unseen_health_variance", 30, 5566277),
    "unseen_trend_variance_q30": ("unseen_trend_variance", 30, 4053239),
    "trend_minutes": ("trend_minutes", 0, 4320),
    "wear_per_rated_q24": ("wear_per_rated", 24, 1677721),
    "noise_rate_q24": ("noise_rate", 24, 83886),
    "rest_rate_q24": ("rest_rate", 24, 503316),
    "least_deviation_q24": ("least_deviation", 24, 7456540),
    "doubted_deviation_q24": ("doubted_deviation", 24, 5200936),
    "most_doubt_q24": ("most_doubt", 24, 1073741824),
    "widest_doubted_health_q24": ("widest_doubted_health", 24, 12079595),
    "full_noise_q24": ("full_noise", 24, 469762),
    "past_the_knee_q24": ("past_the_knee", 24, 66437775),
    "weigh_above_q24": ("weigh_above", 24, 671088),
    "search_above_q24": ("search_above", 24, 2013265),
    "transient_noise_q24": ("transient_noise", 24, 3355443),
    "guessed_noise_q24": ("guessed_noise", 24, 5033164),
    "tables_noise_v_q24": ("tables_noise_v", 24, 167772),
    "odd_rate_v_q24": ("odd_rate_v", 24, 503316),
    "odd_temperature_v_q24": ("odd_temperature_v", 24, 5033),
    "freshly_found_q24": ("freshly_found", 24, 65536),
    "fresh_noise_q24": ("fresh_noise", 24, 7214202),
    "late_noise_q24": ("late_noise", 24, 11744051),
    "curve_shift_q24": ("curve_shift", 24, 100663),
    "unsure_health_v_q24": ("unsure_health_v", 24, 398458),
    "disagreement_q24": ("disagreement", 24, 33554432),
    "voltage_moving_rate_q16": ("voltage_moving_rate", 16, 13107),
    "least_clipped_rate_q24": ("least_clipped_rate", 24, 838860),
    "clipped_v_q24": ("clipped_v", 24, 3523215),
    "clipped_soc_q24": ("clipped_soc", 24, 147639500),
    "stuck_soc_variance_q30": ("stuck_soc_variance", 30, 171798691),
    "moved_kept_q24": ("moved_kept", 24, 11744051),
    "enough_information_q16": ("enough_information", 16, 393216),
    "latest_records_q24": ("latest_records", 24, 117440512),
    "surprise_above_q24": ("surprise_above", 24, 5872025),
    "surprise_capacity_variance_q30": ("surprise_capacity_variance", 30, 39582418),
    "surprise_soc_variance_q30": ("surprise_soc_variance", 30, 6871947),
    "surprise_offset_variance_q30": ("surprise_offset_variance", 30, 14249670),
    "surprise_resistance_variance_q30": ("surprise_resistance_variance", 30, 356241767),
    "surprise_bias_variance_q30": ("surprise_bias_variance", 30, 405323966),
    "drift_pace_q24": ("drift_pace", 24, 35232153),
    "drift_pull_q24": ("drift_pull", 24, 37748736),
    "health_drift_q11": ("health_drift", 11, 8192),
    "offset_drift_q11": ("offset_drift", 11, 6963),
    "resistance_drift_q11": ("resistance_drift", 11, 18432),
    "bias_drift_q11": ("bias_drift", 11, 14336),
    "drift_growth_q24": ("drift_growth", 24, 67108864),
    "drift_trend_variance_q30": ("drift_trend_variance", 30, 85146180),
    "drift_resistance_share_q24": ("drift_resistance_share", 24, 4194304),
    "outlier_q24": ("outlier", 24, 58720256),
    "outliers_to_reset_soc": ("outliers_to_reset_soc", 0, 4),
    "blind_records_to_fault": ("blind_records_to_fault", 0, 8),
    "odd_temperature_dc": ("odd_temperature_dc", 0, 100),
    "odd_rate_q24": ("odd_rate", 24, 8388608),
    "credible_bias_q24": ("credible_bias", 24, 67108864),
    "credible_shape_q24": ("credible_shape", 24, 83886080),
    "usual_misfit_q14": ("usual_misfit", 14, 6553),
    "margin_per_monitor_q24": ("margin_per_monitor", 24, 1342177),
    "widest_useful_cpct": ("widest_useful_cpct", 0, 1000),
    "margin_per_surprise_q24": ("margin_per_surprise", 24, 4697620),
    "margin_per_drift_q24": ("margin_per_drift", 24, 251658),
    "usual_drift_q11": ("usual_drift", 11, 4812),
    "margin_per_wear_q24": ("margin_per_wear", 24, 0),
    "margin_by_information_q24": ("margin_by_information", 24, 2768240),
    "widest_by_information_q24": ("widest_by_information", 24, 4194304),
    "soc_margin_floor_q24": ("soc_margin_floor", 24, 285212),
    "alert_offset_q24": ("alert_offset", 24, 16106127),
    "fastest_wear_q24": ("fastest_wear", 24, 402653),
    "alert_loss_q24": ("alert_loss", 24, 4026531),
    "resistance_lag_days": ("resistance_lag_days", 0, 10),
    "alert_rise_q24": ("alert_rise", 24, 3355443),
    "alert_above_pack_q24": ("alert_above_pack", 24, 8388608),
    "allowed_leak_q24": ("allowed_leak", 24, 16777),
    "alert_leak_q24": ("alert_leak", 24, 503316),
    "compared_health_q24": ("compared_health", 24, 6710886),
    "initial_soh_cpct": ("initial_soh_cpct", 0, 0),
    "initial_margin_cpct": ("initial_margin_cpct", 0, 300),
    "empty_v_q24": ("empty_v", 24, 0),
    "full_v_q24": ("full_v", 24, 0),
    "taper_rate_q24": ("taper_rate", 24, 0),
    "taper_gain_q24": ("taper_gain", 24, 16777216),
    "first_means_q24.transient": ("first_means", 24, 0),
    "first_means_q24.lost_capacity": ("first_means", 24, 0),
    "first_variances_q30.transient": ("first_variances", 30, 869730877),
    "first_variances_q30.lost_capacity": ("first_variances", 30, 1717986),
    "wear_variances_q30.transient": ("wear_variances", 30, 86973),
    "wear_variances_q30.lost_capacity": ("wear_variances", 30, 10995),
}

# For the struct module.
WIRE_LAYOUTS: dict[type, str] = {
    Details: "QQQQIH??",
    Health: "IHHHHB",
    Reading: "IIIIIIIHHHH",
    Life: "IIIHHHHH??",
}

# A field, its column, its units in one of the column's, and the flag that it needs.
COLUMNS: dict[type, list[tuple[str, str, float, str]]] = {
    Details: [
        ("resistance_uohm", "resistance_mohm", 1000, "has_resistance"),
        ("soc_cpct", "soc_pct", 100, "has_soc"),
        ("charged_mah", "charged_ah", 1000, ""),
        ("discharged_mah", "discharged_ah", 1000, ""),
        ("charged_mwh", "charged_wh", 1000, ""),
        ("discharged_mwh", "discharged_wh", 1000, ""),
    ],
    Health: [("alerts", "alerts", 1, "")],
    Reading: [
        ("soc_cpct", "soc_pct", 100, ""),
        ("usable_mah", "usable_ah", 1000, ""),
        ("usable_mwh", "usable_wh", 1000, ""),
        ("to_empty_s", "to_empty_s", 1, ""),
        ("to_full_s", "to_full_s", 1, ""),
        ("discharge_limit_ma", "discharge_limit_a", 1000, ""),
        ("charge_limit_ma", "charge_limit_a", 1000, ""),
        ("soc_low_cpct", "soc_low_pct", 100, ""),
        ("soc_high_cpct", "soc_high_pct", 100, ""),
        ("shown_cpct", "shown_pct", 100, ""),
    ],
    Life: [
        ("life_h", "life_days", 24, "has_figure"),
        ("life_low_h", "life_low_days", 24, "status"),
        ("life_high_h", "life_high_days", 24, "has_figure"),
        ("status", "life_status", 1, "status"),
    ],
}
