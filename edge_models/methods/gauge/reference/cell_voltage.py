"""The model of a cell: what voltage a record would have at some state of charge."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from c_kernels.description import (
    GAUGE_INPUTS,
    GRID_PER_FULL,
    INPUT_STEPS,
    STATE_LIMITS,
    STEPS_PER_AGE,
    Load,
    State,
)
from edge_models.logs.log import Floats, Integers
from edge_models.methods.gauge import cell_model
from edge_models.methods.gauge.reference.kalman import limit
from edge_models.methods.gauge.reference.step import Gauge
from edge_models.methods.gauge.settings import SHAPES, Settings

GRID_FIRST, GRID_LAST = (round(soc * GRID_PER_FULL) for soc in cell_model.SOC_RANGE)

_GRID_SOC = np.arange(GRID_FIRST, GRID_LAST + 1) / GRID_PER_FULL
_BY_SOC = cell_model.soc_inputs(_GRID_SOC)
_LEAST_SIZE = 0.01


def gauge_of(
    settings: Settings, network: Callable[[Floats], Floats] | None, inputs: int = GAUGE_INPUTS
) -> Gauge:
    shapes = settings.curve_by_shape or np.zeros((SHAPES, len(settings.curve)))
    fine = (settings.curve, settings.curve_by_age, *shapes)
    coarse = (*settings.by_load, settings.by_rate_and_age)
    return Gauge(
        settings,
        settings.tuned,
        np.column_stack([np.interp(_GRID_SOC, cell_model.FINE_SOC, table) for table in fine]),
        np.column_stack([np.interp(_GRID_SOC, cell_model.COARSE_SOC, table) for table in coarse]),
        network,
        reads_age=inputs > GAUGE_INPUTS,
    )


def curve_health(means: Floats) -> float:
    health = float(means[State.HEALTH] + means[State.LOST_CAPACITY])
    return max(health, STATE_LIMITS[State.HEALTH][0] / 2)


def load_factor(means: Floats) -> float:
    return curve_health(means) / float(means[State.HEALTH])


class Conditions(NamedTuple):
    loads: list[float]
    temperature_dc: float
    age: float
    terms: Floats  # columns that give the overpotential, its transient, and its change with age


class Points(NamedTuple):
    indices: Integers
    voltage: Floats
    overpotential: Floats
    transient: Floats
    by_age: Floats
    by_shape: Floats
    outputs: Floats | None = None


def conditions_of(
    gauge: Gauge, read: list[float], temperature_dc: float, means: Floats
) -> Conditions:
    factor = load_factor(means)
    loads = [load * factor for load in read]
    loads[Load.HYSTERESIS], loads[Load.GUESSED] = read[Load.HYSTERESIS], read[Load.GUESSED]
    loads[Load.BENT] *= (1 + read[Load.SIZE]) / (1 + loads[Load.SIZE])
    rate, hysteresis = loads[Load.RATE], loads[Load.HYSTERESIS]
    direction = rate / (loads[Load.SIZE] + _LEAST_SIZE)
    cold = math.expm1((250 - temperature_dc) / 300)

    def terms(lagged: list[float], of_hysteresis: float) -> list[float]:
        return [*lagged, *(load * cold for load in lagged), of_hysteresis, 0]

    loaded = terms(loads[: Load.HYSTERESIS], hysteresis)
    behind = [0, 0, *(lag - rate for lag in loads[Load.FAST : Load.HYSTERESIS])]
    unsettled = terms(behind, hysteresis * abs(direction) - direction)
    by_age = [0.0] * (len(loaded) - 1) + [rate]
    age = curve_health(means) - gauge.settings.usual_health
    return Conditions(loads, temperature_dc, age, np.array([loaded, unsettled, by_age]).T)


def from_tables(gauge: Gauge, conditions: Conditions, indices: Integers) -> Points:
    rows = indices - GRID_FIRST
    fine = gauge.fine[rows]
    overpotential, transient, by_rate = (gauge.coarse[rows] @ conditions.terms).T
    by_age, by_shape = fine[:, 1] + by_rate, fine[:, 2:]
    by_shape[:, 0] += overpotential * gauge.settings.shape_stretch
    voltage = fine[:, 0] + overpotential + by_age * conditions.age
    return Points(indices, voltage, overpotential, transient, by_age, by_shape)


def with_network(gauge: Gauge, conditions: Conditions, points: Points) -> Points:
    if gauge.network is None:
        return points
    settings = gauge.settings
    raw = np.empty((len(points.indices), GAUGE_INPUTS))
    raw[:, :3] = _BY_SOC[points.indices - GRID_FIRST]
    raw[:, 3:] = [*conditions.loads, conditions.temperature_dc / 1024]
    seen_age, anchor = limit(conditions.age, *settings.ages), 0.0
    if gauge.reads_age:
        anchor = limit(round(seen_age * STEPS_PER_AGE), -INPUT_STEPS, INPUT_STEPS) / STEPS_PER_AGE
    inputs = cell_model.network_inputs(settings, raw, np.full(len(raw), anchor))
    outputs = np.array([gauge.network(row) for row in inputs[:, : GAUGE_INPUTS + gauge.reads_age]])
    volts = outputs * settings.output_volts
    bend = volts[:, 2] * (seen_age - anchor)
    slope = volts[:, 1] + 2 * bend
    added = volts[:, 0] - bend * (seen_age - anchor) + slope * (conditions.age - anchor)
    return points._replace(
        voltage=points.voltage + added,
        by_age=points.by_age + slope,
        by_shape=points.by_shape + volts[:, 3:],
        outputs=outputs,
    )
