"""The gauge's plain rival: a joint extended Kalman filter on an equivalent circuit, in float.

It learns from the gauge's dataset and reads the gauge's records. The circuit is an open-circuit
curve that moves with health, a series resistance, three resistor-capacitor pairs and hysteresis.
Each resistance depends on the state of charge and the temperature.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from c_kernels.description import GLIMPSE_GUESSED
from edge_models.logs.log import Floats, Log
from edge_models.methods.gauge.records import Break, Load, Records
from edge_models.methods.gauge.training.dataset import CellDataset, pooled

NAME = "a joint extended Kalman filter on an equivalent circuit, in float"

_CURVE_SOC, _RESISTANCE_SOC = np.linspace(-0.1, 1.1, 61), np.linspace(-0.1, 1.1, 7)
_LEAST_AGEING = 0.05
_FITTING_PASSES, _OUTLIER_V = 3, 0.02

# The noises are one compromise for all the tasks in docs/gauge.md, as the gauge's are.
# The states: charge, health, added drop at 1C in V, current offset in C, voltage error in V.
_SOC, _HEALTH, _DROP, _OFFSET, _ERROR = range(5)
_FIRST_MEANS = np.array([0.5, 0.9, 0, 0, 0])
_FIRST_DEVIATIONS = np.array([0.15, 0.1, 0.04, 0.001, 0.004])
_DAILY_DRIFTS = np.array([0.001, 0.005, 0.002, 0, 0])
_BUSY_DAYS = 5  # A cell that is away for longer is taken to be stored.
_COUNTING_DEVIATION = 0.003  # for each capacity that passes
_ERROR_FADES = 0.15  # capacities
_NOISE_V, _NOISE_BY_RATE_V, _NOISE_BY_SLOPE = 0.01, 0.02, 0.01
_GLIMPSE_PASSED = 0.01
_SURPRISE = 4  # deviations, which after a break mean that charge has moved unseen


def _shares(soc: Floats, knots: Floats) -> Floats:
    return np.column_stack([np.interp(soc, knots, each) for each in np.eye(len(knots))])


def _currents(loads: Floats, temperature_dc: Floats) -> Floats:
    """Through each resistance, and again as far as cold raises it. The last is the hysteresis."""
    through = loads[:, [Load.RATE, Load.BENT, Load.FAST, Load.SLOW, Load.SLOWEST]]
    cold = np.expm1((250 - temperature_dc) / 300)
    return np.column_stack([through, through * cold[:, None], loads[:, Load.HYSTERESIS]])


def _smoothness(knots: int, order: int, weight: float) -> Floats:
    steps = np.diff(np.eye(knots), order, axis=0)
    return weight * (steps.T @ steps + 1e-4 * np.eye(knots))


class Circuit(NamedTuple):
    """Volts at each of _CURVE_SOC."""

    open_v: Floats
    by_health_v: Floats
    by_current_v: Floats  # a row for each of _currents
    drop_by_health_v: float  # at 1C
    usual_health: float
    temperatures_dc: tuple[float, float]

    @classmethod
    def fitted(cls, logs: Sequence[Log], seed: int) -> Self:
        random = np.random.default_rng(seed)
        cells = [CellDataset.of(log, random) for log in sorted(logs, key=lambda log: log.cell)]
        dataset = pooled([cell for cell in cells if len(cell.whole.soc)], random)
        dataset = dataset.take(np.flatnonzero(dataset.loads[:, Load.GUESSED] < GLIMPSE_GUESSED))
        usual_health = float(dataset.health.mean())
        age = (dataset.health - usual_health) * (np.ptp(dataset.health) > _LEAST_AGEING)
        curve, coarse = _shares(dataset.soc, _CURVE_SOC), _shares(dataset.soc, _RESISTANCE_SOC)
        currents, rate = _currents(dataset.loads, dataset.temperature_dc).T, dataset.loads[:, 0]
        # Each cell's own contacts, which the filter has a state for.
        own = np.eye(dataset.cell.max() + 1)[dataset.cell] * rate[:, None]
        loaded = [coarse * each[:, None] for each in currents]
        terms = np.column_stack([curve, curve * age[:, None], *loaded, rate * age, own])
        penalty = linalg.block_diag(
            _smoothness(len(_CURVE_SOC), 2, 0.01),
            _smoothness(len(_CURVE_SOC), 1, 0.02),
            *[_smoothness(len(_RESISTANCE_SOC), 1, 2)] * len(currents),
            0.01,
            10 * np.eye(own.shape[1]),
        )
        weights = np.ones(len(terms))
        for _ in range(_FITTING_PASSES):
            weighted = terms.T * weights
            found = np.linalg.solve(weighted @ terms + penalty, weighted @ dataset.voltage_v)
            weights = 1 / (1 + ((dataset.voltage_v - terms @ found) / _OUTLIER_V) ** 2)
        sizes = [len(_CURVE_SOC), len(_CURVE_SOC), len(currents) * len(_RESISTANCE_SOC)]
        open_v, by_health_v, tables, rest = np.split(found, np.cumsum(sizes))
        by_current_v = tables.reshape(len(currents), -1) @ _shares(_CURVE_SOC, _RESISTANCE_SOC).T
        seen_dc = (dataset.temperature_dc.min(), dataset.temperature_dc.max())
        return cls(open_v, by_health_v, by_current_v, rest[0], usual_health, seen_dc)


class _Filter:
    def __init__(self, circuit: Circuit, health: float | None) -> None:
        self._circuit = circuit
        self.means, self._covariance = _FIRST_MEANS.copy(), np.diag(_FIRST_DEVIATIONS**2)
        if health is not None:
            self.means[_HEALTH], self._covariance[_HEALTH, _HEALTH] = health, 0
        self.lost = True

    def advance(self, charged: float, discharged: float, hours: float, days: float) -> None:
        means, change = self.means, np.eye(len(self.means))
        rise = (charged - discharged - means[_OFFSET] * hours) / means[_HEALTH]
        kept = np.exp(-(charged + discharged) / _ERROR_FADES)
        change[_SOC, [_HEALTH, _OFFSET]] = -rise / means[_HEALTH], -hours / means[_HEALTH]
        change[_ERROR, _ERROR] = kept
        means[_SOC] += rise
        means[_ERROR] *= kept
        added = _DAILY_DRIFTS**2 * days
        added[_SOC] += _COUNTING_DEVIATION**2 * (charged + discharged)
        added[_ERROR] = _FIRST_DEVIATIONS[_ERROR] ** 2 * (1 - kept**2)
        self._covariance = change @ self._covariance @ change.T + np.diag(added)

    def _start_again(self, soc: float) -> None:
        self.means[_SOC] = soc
        self._covariance[_SOC] = self._covariance[:, _SOC] = 0
        self._covariance[_SOC, _SOC] = _FIRST_DEVIATIONS[_SOC] ** 2
        self.lost = False

    def correct(
        self, voltage_v: float, loaded_v: Floats, loads: Floats, middle: float, after_break: bool
    ) -> None:
        """`loaded_v` is the curve under this record's load, at the usual health."""
        circuit, means, rate = self._circuit, self.means, loads[Load.RATE]
        by_health_v = circuit.by_health_v + circuit.drop_by_health_v * rate
        curve_v = loaded_v + by_health_v * (means[_HEALTH] - circuit.usual_health)
        curve_v += means[_DROP] * rate + means[_ERROR]
        back = middle / means[_HEALTH]  # from the record's end to its mean
        if was_lost := self.lost:
            rising_v = np.maximum.accumulate(curve_v)
            self._start_again(np.interp(voltage_v, rising_v, _CURVE_SOC) - back)
        soc = means[_SOC] + back
        below_v, here_v, above_v = np.interp([soc - 0.02, soc, soc + 0.02], _CURVE_SOC, curve_v)
        slope_v = (above_v - below_v) / 0.04
        slopes = np.array([slope_v, np.interp(soc, _CURVE_SOC, by_health_v), rate, 0, 1])
        tied = self._covariance @ slopes
        variance = slopes @ tied + _NOISE_V**2 + (_NOISE_BY_RATE_V * loads[Load.SIZE]) ** 2
        variance += (_NOISE_BY_SLOPE * slope_v) ** 2
        miss_v = voltage_v - here_v
        if after_break and not was_lost and miss_v**2 > _SURPRISE**2 * variance:
            self.lost = True
            self.correct(voltage_v, loaded_v, loads, middle, after_break)
            return
        means += tied * miss_v / variance
        self._covariance -= np.outer(tied, tied) / variance
        means[_SOC] = min(max(means[_SOC], -0.05), 1.05)
        means[_HEALTH] = min(max(means[_HEALTH], 0.4), 1.25)


def filtered(circuit: Circuit, records: Records, health: float | None = None) -> Floats:
    """Two rows: the state of charge and the health after each record. It may be told the latter."""
    currents = _currents(records.loads, np.clip(records.temperature_dc, *circuit.temperatures_dc))
    hours = records.counted_ms / 3.6e6
    # Like the gauge, it starts over after a few seconds of a load whose past is unknown.
    glimpses = records.loads[:, Load.GUESSED] > GLIMPSE_GUESSED
    glimpses &= records.charges.sum(axis=1) < _GLIMPSE_PASSED
    days = hours / 24 + np.minimum(records.unseen_s / 86_400, _BUSY_DAYS)
    kalman, found = _Filter(circuit, health), np.empty((2, len(records)))
    for at, kind in enumerate(records.break_kind.tolist()):
        charged, discharged = records.charges[at].tolist()
        kalman.advance(charged, discharged, hours[at], days[at])
        kalman.lost |= kind == Break.LOST
        if (voltage_v := records.voltage_v[at]) > 0:
            loaded_v = circuit.open_v + currents[at] @ circuit.by_current_v
            after_break = kind != Break.NONE
            kalman.correct(voltage_v, loaded_v, records.loads[at], records.middle[at], after_break)
            kalman.lost |= glimpses[at]
        found[:, at] = kalman.means[[_SOC, _HEALTH]]
    return found


def filtered_soh_pct(circuit: Circuit, records: Records) -> Floats:
    """After each record, from knowing nothing of the cell."""
    return 100 * filtered(circuit, records)[1]
