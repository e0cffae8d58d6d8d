"""The model of a cell's voltage, in float. cell_voltage.c is the same in integers."""

from typing import NamedTuple

import numpy as np

from c_kernels.description import COARSE_KNOTS, FINE_KNOTS, INPUT_STEPS, STEPS_PER_AGE
from c_kernels.description import GRID_PER_FULL as GRID_PER_FULL
from edge_models.logs.log import Floats
from edge_models.methods.gauge.records import Load
from edge_models.methods.gauge.settings import SHAPES, Settings

SOC_RANGE = (-1 / 8, 9 / 8)
FINE_SOC, COARSE_SOC = np.linspace(*SOC_RANGE, FINE_KNOTS), np.linspace(*SOC_RANGE, COARSE_KNOTS)
INPUT_PER_STEP = 2 / 255


def load_terms(loads: Floats, temperature_dc: Floats) -> Floats:
    cold = np.exp((250 - temperature_dc) / 300) - 1
    lagged = loads[:, : Load.HYSTERESIS]
    return np.column_stack([lagged, lagged * cold[:, None], loads[:, Load.HYSTERESIS]])


def soc_inputs(soc: Floats) -> Floats:
    grid_index = soc * GRID_PER_FULL
    ends = np.exp(np.minimum([(grid_index - 198) / 8, -(grid_index + 10) / 16], 0))
    return np.column_stack([soc, *ends])


def raw_inputs(soc: Floats, loads: Floats, temperature_dc: Floats) -> Floats:
    return np.column_stack([soc_inputs(soc), loads, temperature_dc / 1024])


def network_inputs(settings: Settings, raw: Floats, age: Floats) -> Floats:
    steps = np.empty((len(raw), raw.shape[1] + 1))
    steps[:, :-1] = (raw - settings.input_centres) * settings.input_gains
    steps[:, -1] = age * STEPS_PER_AGE
    return np.minimum(np.maximum(steps, -INPUT_STEPS), INPUT_STEPS) * INPUT_PER_STEP


class Tabled(NamedTuple):
    """Volts, from the tables alone."""

    usual: Floats  # at the usual health
    by_age: Floats
    overpotential: Floats  # the part of `usual` that the load adds
    by_shape: Floats  # a row for each shape


def from_tables(settings: Settings, soc: Floats, loads: Floats, temperature_dc: Floats) -> Tabled:
    by_load = [np.interp(soc, COARSE_SOC, table) for table in settings.by_load]
    overpotential = np.einsum("dn,nd->n", by_load, load_terms(loads, temperature_dc))
    by_rate = np.interp(soc, COARSE_SOC, settings.by_rate_and_age) * loads[:, Load.RATE]
    shapes = settings.curve_by_shape or np.zeros((SHAPES, FINE_KNOTS))
    by_shape = np.array([np.interp(soc, FINE_SOC, table) for table in shapes])
    by_shape[0] += overpotential * settings.shape_stretch
    return Tabled(
        usual=np.interp(soc, FINE_SOC, settings.curve) + overpotential,
        by_age=np.interp(soc, FINE_SOC, settings.curve_by_age) + by_rate,
        overpotential=overpotential,
        by_shape=by_shape,
    )
