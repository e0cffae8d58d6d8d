"""How far the filter trusts a model that built-in knowledge has filled in.

The constants are the same for every chemistry, and were chosen with the trials of docs/day-one.md
in view.
"""

from typing import NamedTuple

import numpy as np

from c_kernels.description import GAUGE_OUTPUTS, STATE_UNITS, TRAINED_STATES, State
from edge_models.methods.gauge.cell_model import COARSE_SOC
from edge_models.methods.gauge.settings import HEALTH_UNIT, SHAPES, SOC_UNIT, Basis, Settings
from edge_models.methods.gauge.training.network_job import Fitted
from edge_models.methods.gauge.training.tables import Tables


class Assumed(NamedTuple):
    level_v: float  # how far the whole curve may be off
    noise_v: float
    margin_floor: float


ASSUMED: dict[Basis, Assumed] = {
    "new_cells": Assumed(0.005, 0.012, 0.045),
    "datasheet": Assumed(0.015, 0.03, 0.055),
    "chemistry": Assumed(0.03, 0.04, 0.15),
}

_MARGIN_GAIN = 2
_NOISE_BY_RATE_V = 0.008
_FIRST_WEAR = 0.02
_SOC_FLOOR_WITH_NETWORK, _SOC_FLOOR_WITHOUT = 0.0105, 0.035
# At first, and for each day of wear. The shape tables are for one deviation. Lost capacity is left
# loose, because a cell's curve may age faster or slower than the built-in one.
_DEVIATIONS = {
    State.HEALTH: 0.08,
    State.OFFSET: 0.005,
    State.RESISTANCE: 0.06,
    State.SHAPE: 1,
    State.SECOND_SHAPE: 1,
    State.LOST_CAPACITY: 0.06,
}
_DRIFTS = {
    State.RESISTANCE: 0.007,
    State.SHAPE: 0.03,
    State.SECOND_SHAPE: 0.03,
    State.LOST_CAPACITY: 0.0015,
}
_TUNING = {
    "margin_per_wear": 0.19,
    "curve_shift": 0.01 / SOC_UNIT,  # the knee at empty moves with age and load
    "odd_temperature_v": 0.002,  # or deep cold would pass for wear
}


def without_network(tables: Tables) -> Fitted:
    count, miss_v = len(tables.age), float(1.48 * np.median(np.abs(tables.remainder_v)))
    return Fitted(
        {}, np.zeros(GAUGE_OUTPUTS), np.zeros((count, SHAPES)), np.zeros(count), 0, miss_v
    )


def _with_variances(settings: Settings, name: str, deviations: dict[State, float]) -> Settings:
    """Those of the trained states are settings, and the rest are tuning."""
    trained, tuning = list(getattr(settings, name)), dict(settings.tuning)
    for state, deviation in deviations.items():
        variance = (deviation / STATE_UNITS[state]) ** 2
        if state < TRAINED_STATES:
            trained[state] = variance
        else:
            tuning[f"{name}_q30.{state.name.lower()}"] = round(variance * 2**30)
    return settings.model_copy(update={name: tuple(trained), "tuning": tuning})


def with_few_cells(settings: Settings) -> Settings:
    """One or two ageing cells say little of how curve and capacity go together in another."""
    settings = _with_variances(settings, "first_variances", {State.LOST_CAPACITY: 0.025})
    return _with_variances(settings, "wear_variances", {State.SHAPE: 0.07})


def with_assumptions(settings: Settings) -> Settings:
    """In place of the priors for a model that has learned from ageing cells."""
    if not (assumed := ASSUMED.get(settings.basis)):
        return settings
    soc_floor = _SOC_FLOOR_WITH_NETWORK if any(settings.output_volts) else _SOC_FLOOR_WITHOUT
    settings = settings.with_tuning(**_TUNING, soc_margin_floor=soc_floor)
    settings = _with_variances(settings, "first_variances", _DEVIATIONS)
    settings = _with_variances(settings, "wear_variances", _DRIFTS)
    means, by_state_v = list(settings.first_means), list(settings.resistance_by_state_v)
    means[State.HEALTH] = settings.usual_health - _FIRST_WEAR / HEALTH_UNIT
    usual_v = settings.resistance_v + by_state_v[State.HEALTH] * settings.usual_health
    by_state_v[State.HEALTH] = float(np.interp(0.5, COARSE_SOC, settings.by_rate_and_age))
    by_state_v[State.SHAPE] = 0
    changes = {
        "shape_stretch": 0,
        "first_means": means,
        "noise_v": max(settings.noise_v, assumed.noise_v),
        "noise_by_rate_v": _NOISE_BY_RATE_V,
        "resistance_v": usual_v - by_state_v[State.HEALTH] * settings.usual_health,
        "resistance_by_state_v": by_state_v,
        "margin_gain": _MARGIN_GAIN,
        "margin_floor": assumed.margin_floor,
    }
    return Settings.model_validate(dict(settings) | changes)
