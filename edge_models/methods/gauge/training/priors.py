"""What the filter believes before it has seen a cell, and how fast it lets each state drift.

The constants were chosen once, for all chemistries, on the tasks in docs/gauge.md.
"""

import numpy as np

from c_kernels.description import TRAINED_STATES, State
from edge_models.logs.log import Floats
from edge_models.methods.gauge import cell_model
from edge_models.methods.gauge.records import Load
from edge_models.methods.gauge.settings import (
    BIAS_UNIT_V,
    HEALTH_UNIT,
    OFFSET_UNIT_C,
    RESISTANCE_UNIT_V,
    SOC_UNIT,
    TREND_UNIT,
    Settings,
)
from edge_models.methods.gauge.training.network_job import Fitted
from edge_models.methods.gauge.training.tables import Tables

_UNITS = np.array(
    [SOC_UNIT, HEALTH_UNIT, TREND_UNIT, OFFSET_UNIT_C, RESISTANCE_UNIT_V, 1, 1, BIAS_UNIT_V]
)

# Far more than the model misses by on its own cells, since neighbouring records miss alike.
_NOISE_V, _NOISE_PER_MISS, _NOISE_BY_RATE_V = 0.009, 2.2, 0.0025
_LEAST_RESISTANCE_SPREAD_V, _WIDEST_RESISTANCE_SPREAD_V = 0.025, 0.075
_STRETCH = 0.3
# From above, a worn cell can pass for a new one of another shape. So the search starts low, but not
# below what training saw, where the model cannot say which way to go.
_LOWEST_FIRST_HEALTH = 0.7
# For too few cells to calibrate on.
_ASSUMED_GAIN, _ASSUMED_FLOOR, _ASSUMED_MISFIT_LIMIT = 8, 0.045, 1.25
_LOWEST_CREDIBLE, _CREDIBLE_ABOVE_SEEN = 0.45, 0.12


def _pulse_drop_v(settings: Settings) -> tuple[float, float]:
    """By the tables, after 10 s of 1C at half charge and 25 degrees: usually, and by age."""
    loads = np.zeros((1, len(Load)))
    loads[0, : Load.HYSTERESIS] = [1, 0.5, *-np.expm1(-10 / np.array([40, 300, 2000]))]
    temperature_dc = np.array([np.clip(250, *settings.temperatures_dc)], float)
    overpotential = cell_model.from_tables(
        settings, np.array([0.5]), loads, temperature_dc
    ).overpotential
    return float(overpotential[0]), float(
        np.interp(0.5, cell_model.COARSE_SOC, settings.by_rate_and_age)
    )


def _resistance(tables: Tables, fitted: Fitted, stretch: float) -> tuple[float, Floats]:
    labels_v = tables.dataset.resistance_v - fitted.own_resistance_v
    by_state = np.zeros(TRAINED_STATES)
    by_state[State.RESISTANCE] = RESISTANCE_UNIT_V
    if (known := np.isfinite(labels_v)).any():
        terms = np.column_stack([np.ones(len(known)), tables.age, fitted.shapes])
        usual_v, *slopes = np.linalg.lstsq(terms[known], labels_v[known], rcond=1e-3)[0]
        by_state[[State.HEALTH, State.SHAPE, State.SECOND_SHAPE]] = slopes
    else:
        usual_v, by_state[State.HEALTH] = _pulse_drop_v(tables.settings)
    by_state[State.SHAPE] += stretch * usual_v
    return float(usual_v - by_state[State.HEALTH] * tables.settings.usual_health), by_state


def with_priors(tables: Tables, fitted: Fitted) -> Settings:
    settings = tables.settings
    spread_v = 1.5 * fitted.own_resistance_v.std()
    spread_v = np.clip(spread_v, _LEAST_RESISTANCE_SPREAD_V, _WIDEST_RESISTANCE_SPREAD_V)
    drift_v = np.hypot(0.035 * spread_v, 0.55 * fitted.resistance_jitter_v)
    first_health = max(_LOWEST_FIRST_HEALTH, tables.dataset.health.min())
    # By state: charge, health, trend, offset, resistance, two shapes, bias.
    means = np.array([0, first_health, -8e-4, 0, 0, 0, 0, 0])
    deviations = np.array([0, 0.15, 9e-4, 0.011, spread_v, 0.27, 0.22, 2.8e-3])
    drifts = np.array([4e-4, 7e-4, 1.2e-4, 0, 0.7 * drift_v, 0.15, 0.18, 0])

    # Where training cannot show how cells differ, assume that all their losses grow together.
    stretch = 0 if tables.cells_differ else _STRETCH
    resistance_v, by_state = _resistance(tables, fitted, stretch)
    lowest_age = _LOWEST_CREDIBLE / HEALTH_UNIT - settings.usual_health
    highest_age = max(settings.ages[1], 0.95 / HEALTH_UNIT - settings.usual_health)
    return Settings.model_validate(
        dict(settings)
        | {
            "shape_stretch": stretch,
            "output_volts": fitted.output_volts.tolist(),
            "credible_ages": (lowest_age, highest_age + _CREDIBLE_ABOVE_SEEN / HEALTH_UNIT),
            "first_means": (means / _UNITS).tolist(),
            "first_variances": ((deviations / _UNITS) ** 2).tolist(),
            "wear_variances": ((drifts / _UNITS) ** 2).tolist(),
            "noise_v": max(_NOISE_V, _NOISE_PER_MISS * fitted.miss_v),
            "noise_by_rate_v": _NOISE_BY_RATE_V,
            "resistance_v": resistance_v,
            "resistance_by_state_v": by_state.tolist(),
            "margin_gain": _ASSUMED_GAIN,
            "margin_floor": _ASSUMED_FLOOR,
            "misfit_limit": _ASSUMED_MISFIT_LIMIT,
        }
    )
