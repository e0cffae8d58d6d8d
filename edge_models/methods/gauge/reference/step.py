"""What is kept of a cell, and one record on its way through the filter. Units are the library's."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from c_kernels import Status
from c_kernels.description import Alert, Break, Drift, Monitor, State, Tuning
from edge_models.logs.log import Floats
from edge_models.methods.gauge.records import Records
from edge_models.methods.gauge.reference.kalman import Kalman
from edge_models.methods.gauge.settings import Settings

_FIRST_INFORMATION, _FIRST_USUAL_RESISTANCE = 100, 2


class Record(NamedTuple):
    """A row of Records, with the time of its last sample."""

    end_ms: int
    measured_ms: int
    lead_in_ms: int
    unseen_s: int
    unseen: float
    break_kind: int
    gap_rates: list[float]
    current_absent: bool
    charges: list[float]
    middle: float
    loads: list[float]
    extremes: list[float]
    at_extremes_ms: list[int]
    voltage_v: float
    voltage_unchanged: bool
    temperature_dc: float  # NaN without one
    balanced: float

    @classmethod
    def each(cls, records: Records, clock_ms: Any) -> Iterator[Self]:
        columns = (getattr(records, name).tolist() for name in cls._fields[1:])
        return map(cls._make, zip(clock_ms[records.last_row].tolist(), *columns, strict=True))


class Gauge(NamedTuple):
    """All that the filter reads of a model."""

    settings: Settings
    tuning: Tuning
    fine: Floats  # by grid point: the curve, its change with age, and the two shapes
    coarse: Floats  # by grid point: each load term, and then rate times age
    network: Callable[[Floats], Floats] | None  # from a row of inputs to a row of outputs
    reads_age: bool


@dataclass
class CellState:
    kalman: Kalman
    evidence: float = 0
    monitors: list[float] = field(default_factory=lambda: [0.0] * len(Monitor))
    latest_misfit: float = 0
    information: float = _FIRST_INFORMATION
    drifts: list[float] = field(default_factory=lambda: [0.0] * len(Drift))
    moved: float = 1
    idle_minutes: float = 0
    usual_idle_minutes: float = 0
    least_health: float = 0
    usual_resistance: float = _FIRST_USUAL_RESISTANCE
    leak: float = 0
    outliers: int = 0
    glimpsed: int = 0
    blind_records: int = 0
    current_stuck: int = 0
    current_clipped: int = 0
    current_lively: int = 0
    voltage_stuck: int = 0
    alerts: int = Alert(0)
    status: int = Status.WARMING_UP
    has_estimate: bool = False


class Usage(NamedTuple):
    loads: list[float]
    counted: float
    hours: float
    passed: float
    records: float
    days: float
    minutes: int
    break_kind: Break


class Innovation(NamedTuple):
    first_index: int = 0
    stride: int = 0
    points: int = 0
    value: float = 0
    deviation: float = 1
    misfit: float = 0
    covariances: Floats = np.zeros(len(State))
    outputs: Floats | None = None  # the network's, for each point


class Decider:
    """Notes whether any decision lay so near its threshold that rounding could turn it."""

    def __init__(self) -> None:
        self.marginal = False

    def above(self, value: float, threshold: float, rounding: float) -> bool:
        self.marginal |= abs(value - threshold) <= rounding
        return value > threshold


@dataclass
class Step:
    gauge: Gauge
    record: Record
    temperature_dc: float  # the record's, or else the usual one
    usage: Usage
    decider: Decider
    clipped_rate: float = 0
    innovation: Innovation = field(default_factory=Innovation)
    soc_reset: bool = False
    reached_full: bool = False

    def misfit_above(self, threshold: float) -> bool:
        """The int8 network moves a misfit by up to about a half."""
        return self.decider.above(self.innovation.misfit, threshold, 0.3 + 0.1 * threshold)

    def rate_above(self, rate: float, threshold: float) -> bool:
        return self.decider.above(rate, threshold, 0.001)
