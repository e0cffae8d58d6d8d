"""Fits the tables that carry the voltage curve, by robust least squares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from c_kernels.description import COARSE_KNOTS, FINE_KNOTS, INPUT_STEPS, LOAD_TERMS
from edge_models.logs.log import Floats
from edge_models.methods.gauge import cell_model
from edge_models.methods.gauge.cell_model import COARSE_SOC, FINE_SOC
from edge_models.methods.gauge.records import Load
from edge_models.methods.gauge.settings import HEALTH_UNIT, Settings
from edge_models.methods.gauge.training.dataset import Dataset

LIFE_KNOTS = 4  # at which each cell has a resistance and a shape of its own
LEAST_AGEING = 0.05

_ROBUST_PASSES = 4
_LEAST_INPUT_RANGE = 0.02
_MIDDLE_SOC = (0.2, 0.8)
_FLAT_BETWEEN_SOC, _FLAT_RISE_V = (0.65, 0.85), 0.08


class Tables(NamedTuple):
    settings: Settings
    dataset: Dataset  # with the temperatures that the model reads
    age: Floats  # 0 throughout if the cells show no ageing
    life: sparse.csr_array  # each record's two knots in its cell's life
    own_resistance_v: Floats  # at each of those knots
    remainder_v: Floats  # what the tables miss, with the cells' own resistance left in

    @property
    def ageing(self) -> bool:
        return bool(self.age.any())

    @property
    def cells_differ(self) -> bool:
        """True if there is enough to learn how cells of equal health differ."""
        return self.ageing and self.life.shape[1] > LIFE_KNOTS


def _between(values: Floats, knots: Floats) -> sparse.csr_array:
    """Each value's share of its two neighbouring knots."""
    at = np.interp(values, knots, np.arange(len(knots)))
    lower = np.minimum(at.astype(int), len(knots) - 2)
    shares = np.column_stack([lower + 1 - at, at - lower]).ravel()
    columns = np.column_stack([lower, lower + 1]).ravel()
    starts = np.arange(0, len(shares) + 1, 2)
    return sparse.csr_array((shares, columns, starts), (len(values), len(knots)))


def _life_knots(dataset: Dataset) -> sparse.csr_array:
    knots = np.linspace(dataset.health.min() - 1e-6, dataset.health.max() + 1e-6, LIFE_KNOTS)
    shares = _between(dataset.health, knots)
    columns = shares.indices + np.repeat(dataset.cell, 2) * LIFE_KNOTS
    shape = (len(dataset.cell), (dataset.cell.max() + 1) * LIFE_KNOTS)
    return sparse.csr_array((shares.data, columns, shares.indptr), shape)


def _penalty(knots: int, order: int, roughness: float, size: float) -> Floats:
    differences = np.diff(np.eye(knots), order, axis=0)
    return roughness * differences.T @ differences + size * np.eye(knots)


def _solve(terms: sparse.csr_array, voltage_v: Floats, penalty: Floats) -> Floats:
    weights = np.ones(len(voltage_v))
    for _ in range(_ROBUST_PASSES):
        weighted = sparse.diags_array(weights) @ terms
        solution = np.linalg.solve((terms.T @ weighted).toarray() + penalty, weighted.T @ voltage_v)
        misses = np.abs(voltage_v - terms @ solution)
        weights = 1 / (1 + (misses / (4.5 * np.median(misses) + 1e-4)) ** 2)
    return solution


def _input_scaling(dataset: Dataset) -> dict[str, object]:
    raw = cell_model.raw_inputs(dataset.soc, dataset.loads, dataset.temperature_dc)
    lowest, highest = np.percentile(raw, [0.05, 99.95], axis=0)
    centres = (lowest + highest) / 2
    gains = 2 * INPUT_STEPS / np.maximum(highest - lowest, _LEAST_INPUT_RANGE)
    centres[0], gains[0] = 0.5, cell_model.GRID_PER_FULL
    return {"input_centres": centres.tolist(), "input_gains": gains.tolist()}


def _familiar_loads(dataset: Dataset) -> dict[str, float]:
    """Rests and steps at full and empty, which every test has, say nothing of those in between."""
    middle = (dataset.soc > _MIDDLE_SOC[0]) & (dataset.soc < _MIDDLE_SOC[1])
    loads = dataset.loads[middle] if middle.any() else dataset.loads
    changes = np.abs(loads[:, Load.RATE] - loads[:, Load.FAST])
    return {
        "gentlest_rate": float(np.percentile(loads[:, Load.SIZE], 2)) / 2,
        "sharpest_change": 0.01 + 4 * float(np.percentile(changes, 98)),
    }


def fit_tables(
    dataset: Dataset,
    start: Settings,
    learns_age: bool = True,
    firmness: Sequence[float] = (1,) * LOAD_TERMS,
) -> Tables:
    """`start` has the rating, and the tables from which the fit moves as far as the logs show.

    `firmness` says how hard each load term's table is held to its start.
    """
    seen_dc = np.rint(np.percentile(dataset.temperature_dc, [1, 99])).astype(int)
    seen_dc = seen_dc if start.reads_temperature else np.array([250, 250])
    dataset = dataset._replace(temperature_dc=np.clip(dataset.temperature_dc, *seen_dc))
    usual = float(dataset.health.mean())
    ages = (dataset.health - usual) / HEALTH_UNIT
    age = ages * (learns_age and np.ptp(dataset.health) > LEAST_AGEING)
    rate, life = dataset.loads[:, Load.RATE], _life_knots(dataset)

    fine, coarse = _between(dataset.soc, FINE_SOC), _between(dataset.soc, COARSE_SOC)
    load_terms = [*cell_model.load_terms(dataset.loads, dataset.temperature_dc).T, rate * age]
    own_rate = rate * (dataset.cell.max() > 0)
    scaled = [(fine, age), *((coarse, term) for term in load_terms), (life, own_rate)]
    terms = sparse.hstack([fine, *(sparse.diags_array(by) @ part for part, by in scaled)], "csr")
    # Where the logs say nothing, these carry a curve without a start straight on, and hold all
    # other changes level.
    penalty = linalg.block_diag(
        _penalty(FINE_KNOTS, 2, 0.09, 1e-7) + any(start.curve) * _penalty(FINE_KNOTS, 1, 0.1, 0),
        _penalty(FINE_KNOTS, 1, 3, 1e-3),
        *(firm * _penalty(COARSE_KNOTS, 1, 3, 0.3) for firm in (*firmness, 1)),
        10 * np.eye(life.shape[1]),
    )
    started = cell_model.from_tables(start, dataset.soc, dataset.loads, dataset.temperature_dc)
    unexplained_v = dataset.voltage_v - started.usual - started.by_age * ages
    solution = _solve(terms, unexplained_v, penalty)
    ends = np.cumsum([FINE_KNOTS, FINE_KNOTS, LOAD_TERMS * COARSE_KNOTS, COARSE_KNOTS])
    curve, by_age, by_load, by_rate_and_age, own_v = np.split(solution, ends)
    curve = curve + start.curve
    settings = Settings.model_validate(
        dict(start)
        | {
            "curve": curve.tolist(),
            "curve_by_age": (by_age + start.curve_by_age).tolist(),
            "by_load": (by_load.reshape(LOAD_TERMS, -1) + start.by_load).tolist(),
            "by_rate_and_age": (by_rate_and_age + start.by_rate_and_age).tolist(),
            "is_flat": bool(np.ptp(np.interp(_FLAT_BETWEEN_SOC, FINE_SOC, curve)) < _FLAT_RISE_V),
            "usual_health": usual / HEALTH_UNIT,
            "ages": (ages.min(), ages.max()),
            "rates": np.percentile(rate, [0.5, 99.5]).tolist(),
            "temperatures_dc": seen_dc.tolist(),
            **_familiar_loads(dataset),
            **_input_scaling(dataset),
        }
    )
    remainder_v = unexplained_v - terms @ solution + own_rate * (life @ own_v)
    return Tables(settings, dataset, age, life, own_v, remainder_v)
