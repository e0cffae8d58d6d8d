"""A cell of a known chemistry in a few numbers, moved from their usual values by what is known.

It gives the tables their start, so that they hold something sensible wherever a datasheet or a
short log says nothing: at other currents, at rest and in the cold.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import least_squares

from edge_models.cells.datasheet import Datasheet
from edge_models.logs.log import Floats
from edge_models.methods.gauge import cell_model
from edge_models.methods.gauge.cell_model import COARSE_SOC, FINE_SOC
from edge_models.methods.gauge.records import Load
from edge_models.methods.gauge.training.dataset import Dataset, newest
from edge_models.methods.gauge.training.electrodes import Balance, Electrodes, taken_until

CHECKUP_C = 0.2  # the rate at which IEC 61960 rates a cell

_LAGS_S = np.array([40, 300, 2000])
_HYSTERESIS_TURNS = 25  # for each rated capacity, as in the recorder
_USUAL_DROP_V = 0.08
_MOST_OWN_DROP_V = 0.1  # any more is taken to be in wires and contacts, which cold does not slow
_RELAXED_V = 0.015
_PAST_EMPTY = 0.025  # rated capacities of lithium that a discharge leaves in the negative
_STEEPEST_BEYOND_V = 0.1  # from knot to knot, past full and empty
_STEEPEST_LAGGED_V = 4
_MISS_V, _INDEPENDENT_POINTS, _MOST_POINTS = 0.01, 40, 1500
_KNEE_BELOW_V, _MISS_AT_KNEE = 0.25, 0.05


class _Usual(NamedTuple):
    top_v: float
    positive_at_empty: float
    silicon_v: float
    hysteresis_v: float


_USUAL = {
    "nmc": _Usual(4.185, 0.9, 0.1, 0.008),
    "nca": _Usual(4.185, 0.93, 0.1, 0.008),
    "lco": _Usual(4.185, 0.95, 0, 0.005),
    "lfp": _Usual(3.55, 0.85, 0, 0.018),
}
# The published NMC has a third of nickel. With much more, its curve is nearer NCA's.
_RELATED = {"nmc": ["nmc", "nca"]}
_MOST_SILICON = 5  # times the usual


class Points(NamedTuple):
    """Voltages of one cell, each after some charge was taken from it, in rated capacities."""

    taken: Floats
    loads: Floats
    temperature_dc: Floats
    voltage_v: Floats

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


def steady_discharge(taken: Floats, rate_c: float) -> Floats:
    """The loads along it, from a rest at full."""
    loads = np.zeros((len(taken), len(Load)))
    loads[:, Load.RATE], loads[:, Load.SIZE] = -rate_c, rate_c
    loads[:, Load.BENT] = -rate_c / (1 + rate_c)
    seconds = 3600 * taken[:, None] / rate_c
    loads[:, Load.FAST : Load.HYSTERESIS] = rate_c * np.expm1(-seconds / _LAGS_S)
    loads[:, Load.HYSTERESIS] = 2 * np.exp(-_HYSTERESIS_TURNS * taken) - 1
    return loads


def _top_v(sheet: Datasheet) -> float:
    usual_v = _USUAL[sheet.chemistry].top_v
    # LFP takes next to no charge from a higher voltage, and soon falls back from it.
    return min(sheet.full_v - _RELAXED_V, usual_v if sheet.chemistry == "lfp" else np.inf)


def datasheet_points(sheet: Datasheet) -> Points:
    def along(taken: Floats, rate_c: float, celsius: float, volts: Sequence[float]) -> Points:
        loads = steady_discharge(taken, rate_c)
        return Points(taken, loads, np.full(len(taken), 10.0 * celsius), np.array(volts))

    rated_ah = sheet.rated_ah
    parts = [
        along(np.divide(d.ah, rated_ah), d.current_a / rated_ah, d.temperature_c, d.volts)
        for d in sheet.discharges
    ]
    at_rest = np.zeros((1, len(Load)))
    at_rest[:, Load.HYSTERESIS] = 1
    parts.append(Points(np.zeros(1), at_rest, np.array([250.0]), np.array([_top_v(sheet)])))
    # Unless a curve shows the knee at empty, the rating says where it is.
    if not any(part.taken[-1] > 0.8 and part.voltage_v[-1] < sheet.empty_v + 0.3 for part in parts):
        parts.append(along(np.ones(1), CHECKUP_C, 25, [sheet.empty_v]))
    return Points.joined(parts)


def newest_points(dataset: Dataset) -> Points:
    new = newest(dataset)
    new = new.take(np.arange(0, len(new.soc), -(-len(new.soc) // _MOST_POINTS)))
    return Points((1 - new.soc) * new.health.mean(), new.loads, new.temperature_dc, new.voltage_v)


class Losses(NamedTuple):
    """What a load costs. Each is fitted as a factor on its usual value."""

    drop_v: float  # after 10 s of 1C
    kinetic: float  # this and the next two are shares of the cell's own drop
    fast: float
    slow: float
    lag: float  # rated capacities by which the particles' surface runs ahead, at 1C
    cold: float  # times the model's term for the cold
    hysteresis_v: float

    @property
    def own_drop_v(self) -> float:
        return min(self.drop_v, _MOST_OWN_DROP_V)

    def by_load_v(self) -> Floats:
        """For each of the model's load terms, but for the lag."""
        kinetic_v, fast_v, slow_v = self.own_drop_v * np.array([self.kinetic, self.fast, self.slow])
        pulse_v = kinetic_v / 2 - fast_v * np.expm1(-10 / _LAGS_S[0])
        warm_v = np.array([self.drop_v - pulse_v, kinetic_v, fast_v, slow_v, 0])
        own_v = np.array([max(self.own_drop_v - pulse_v, 0) / 2, 2 * kinetic_v, fast_v, slow_v, 0])
        return np.r_[warm_v, self.cold * own_v, self.hysteresis_v]

    def lag_by_load(self) -> Floats:
        warm = self.lag * np.array([0, 0, 0, 0.6, 0.4])
        return np.r_[warm, self.cold * warm / 2, 0]


class TypicalCell(NamedTuple):
    chemistry: str
    electrodes: Electrodes
    losses: Losses

    @property
    def is_blend(self) -> bool:
        """True if cells of its chemistry often have silicon beside their graphite."""
        return _USUAL[self.chemistry].silicon_v > 0

    def voltage_v(self, taken: Floats, loads: Floats, temperature_dc: Floats) -> Floats:
        terms = cell_model.load_terms(loads, temperature_dc)
        surface = taken - terms @ self.losses.lag_by_load()
        return self.electrodes.resting_v(surface) + terms @ self.losses.by_load_v()

    def health(self, empty_v: float) -> float:
        taken = np.linspace(0, 1.5, 751)
        loads, mild_dc = steady_discharge(taken, CHECKUP_C), np.full(len(taken), 250.0)
        return taken_until(empty_v, taken, self.voltage_v(taken, loads, mild_dc))

    def curve(self, health: float) -> Floats:
        """At each of FINE_SOC."""
        volts = self.electrodes.resting_v((1 - FINE_SOC) * health)
        rises = np.diff(volts)
        beyond = (FINE_SOC[1:] < 1e-9) | (FINE_SOC[:-1] > 1 - 1e-9)
        limited = np.r_[0, np.where(beyond, rises.clip(max=_STEEPEST_BEYOND_V), rises).cumsum()]
        middle = len(volts) // 2
        return np.asarray(limited + volts[middle] - limited[middle])

    def by_load(self, health: float) -> Floats:
        """For each load term, at each of COARSE_SOC."""
        soc = np.clip(COARSE_SOC[:, None] + [-0.06, 0.06], [0.02, 0.08], [0.8, 0.92])
        rises_v = np.diff(self.electrodes.resting_v((1 - soc) * health))[:, 0]
        slopes_v = np.minimum(rises_v / np.diff(soc)[:, 0] / health, _STEEPEST_LAGGED_V)
        return self.losses.by_load_v()[:, None] + np.outer(self.losses.lag_by_load(), slopes_v)


def _usual(
    chemistry: str, sheet: Datasheet | None, dataset: Dataset | None
) -> tuple[Balance, Losses]:
    usual, drop_v = _USUAL[chemistry], sheet and sheet.drop_v
    top_v = _top_v(sheet) if sheet else usual.top_v
    balance = Balance(top_v, 1, 0.8, usual.positive_at_empty, usual.silicon_v)
    losses = Losses(drop_v or _USUAL_DROP_V, 0.5, 0.4, 0.2, 0.04, 1, usual.hysteresis_v)
    if dataset or not sheet:
        lithium = _PAST_EMPTY + (newest(dataset).health.mean() if dataset else 1)
    else:
        # As much as brings it to the datasheet's deepest point.
        points = datasheet_points(sheet)
        last, taken = int(points.taken.argmax()), np.linspace(0, 1.1, 551)
        cell = TypicalCell(chemistry, Electrodes.of(chemistry, balance), losses)
        along_v = cell.voltage_v(taken, points.loads[[last]], points.temperature_dc[[last]])
        lithium = points.taken[last] / max(taken_until(points.voltage_v[last], taken, along_v), 0.8)
    return balance._replace(lithium=lithium), losses


def _fitted(
    chemistry: str, sheet: Datasheet | None, dataset: Dataset | None
) -> tuple[float, TypicalCell]:
    """With its cost: the misses, and how far its numbers lie from the usual."""
    parts = [datasheet_points(sheet)] if sheet else []
    points = Points.joined(parts + ([newest_points(dataset)] if dataset else []))
    balance, losses = map(np.array, _usual(chemistry, sheet, dataset))
    balance_spreads = np.array(Balance(0.015 if sheet else 0.05, 0.02, 0.06, 0.05, 0.12))
    drop_spread = 0.1 if sheet and sheet.drop_v and not dataset else 0.7
    loss_spreads = np.array(Losses(drop_spread, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3))
    weight = min(1, _INDEPENDENT_POINTS / len(points.taken)) ** 0.5
    # At the knee, a little charge is worth many millivolts.
    below_v = np.maximum(np.median(points.voltage_v) - _KNEE_BELOW_V - points.voltage_v, 0)
    allowed_v = _MISS_V + _MISS_AT_KNEE * below_v

    def cell_at(moves: Floats) -> TypicalCell:
        moved = Balance(*balance + balance_spreads * moves[: len(balance)])
        electrodes = Electrodes.of(chemistry, moved._replace(silicon_v=abs(moved.silicon_v)))
        factors = np.exp(loss_spreads * moves[len(balance) :])
        return TypicalCell(chemistry, electrodes, Losses(*losses * factors))

    def costs(moves: Floats) -> Floats:
        misses = (cell_at(moves).voltage_v(*points[:3]) - points.voltage_v) / allowed_v
        return np.r_[weight * misses / (1 + misses**2 / 4) ** 0.25, moves]  # Huber's loss, rounded

    found = least_squares(costs, np.zeros(len(balance) + len(losses)), bounds=(-5, 5), ftol=1e-4)
    return found.cost, cell_at(found.x)


def fit_cell(sheet: Datasheet | None, dataset: Dataset | None) -> TypicalCell:
    """Without a datasheet, it is of the chemistry that suits the logs best."""
    names = _RELATED.get(sheet.chemistry, [sheet.chemistry]) if sheet else _USUAL
    return min((_fitted(name, sheet, dataset) for name in names), key=lambda fit: fit[0])[1]


def extremes_of(sheet: Datasheet) -> list[TypicalCell]:
    """Two cells that a datasheet without a curve could describe: the flattest and the steepest."""
    names = _RELATED.get(sheet.chemistry, [sheet.chemistry])
    cells = []
    for name, silicon in ((names[0], 0), (names[-1], _MOST_SILICON)):
        balance, losses = _usual(name, sheet, None)
        balance = balance._replace(silicon_v=silicon * balance.silicon_v)
        cells.append(TypicalCell(name, Electrodes.of(name, balance), losses))
    return cells
