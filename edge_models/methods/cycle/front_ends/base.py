"""What every front end provides. An instance is the `[front_end]` table of a recipe."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from c_kernels import NO_CURRENT, NO_VOLTAGE, Status
from edge_models.base.frozen import Frozen
from edge_models.cells.labelled import LabelledCell
from edge_models.cells.samples import clock_ms, rated_mah, to_samples
from edge_models.logs.log import Floats, Log
from edge_models.methods.cycle.settings import ONE_Q16, Settings

# Indicators have the C library's units.
MPCT_PER_RATED = 100_000
TENTHS = 10

_POSSIBLE_TEMPERATURES_C = (-40, 100)


class Signals(NamedTuple):
    """The integer samples that a board receives, as floats. NaN is an absent reading."""

    time_s: Floats
    voltage_mv: Floats
    c_rate: Floats  # charge is positive
    temperature_c: Floats

    @classmethod
    def of(cls, log: Log, default_rated_mah: int = 0) -> "Signals":
        samples = to_samples(log)
        has_current = samples["current_ma"] != NO_CURRENT
        present = has_current & (samples["voltage_mv"] != NO_VOLTAGE)
        rating_mah = rated_mah(log) or default_rated_mah
        return cls(
            clock_ms(log) / 1000,
            np.where(present, samples["voltage_mv"], np.nan),
            np.where(has_current, samples["current_ma"] / rating_mah, np.nan),
            np.where(samples["has_temperature"], samples["temperature_dc"] / 10, np.nan),
        )

    def screened(self, settings: Settings) -> "Signals":
        """A sample that the C library skips has no voltage here, but keeps a possible current."""
        possible_rate = np.abs(self.c_rate) <= settings.max_rate_q16 / ONE_Q16
        good = possible_rate & (self.voltage_mv >= settings.min_voltage_mv)
        good &= self.voltage_mv <= settings.max_voltage_mv
        if settings.reads_temperature:
            low_c, high_c = _POSSIBLE_TEMPERATURES_C
            good &= ~((self.temperature_c < low_c) | (self.temperature_c > high_c))
        return self._replace(
            voltage_mv=np.where(good, self.voltage_mv, np.nan),
            c_rate=np.where(possible_rate, self.c_rate, np.nan),
        )

    def take(self, rows: Any) -> "Signals":
        return Signals(*(column[rows] for column in self))


class Description(NamedTuple):
    """One phase through a float front end."""

    indicators: Floats
    grid_features: Floats


class FrontEnd(Frozen):
    pause_s: float = Field(default=180, ge=0, le=16_000)  # a longer rest ends a phase
    # A longer interval between samples is a gap; learned unless given.
    gap_s: float | None = Field(default=None, ge=0.001, le=16_000)

    has_grid: ClassVar[bool] = False
    reads_whole_phases: ClassVar[bool] = True
    status_if_cut: ClassVar[Status] = Status.INCOMPLETE
    familiar_rate_margin: ClassVar[float] = 1.25  # around the training cells' currents
    interval_level: ClassVar[float] = 0.925  # of the held-out errors of many cells, for 90 %
    familiar_distance: ClassVar[float] = 64  # any: a whole phase holds for a curve of any shape

    @abstractmethod
    def learn(self, cells: Sequence[LabelledCell]) -> Settings:
        """Thresholds that follow the training cells' own protocol."""

    def augment(self, settings: Settings, cell: LabelledCell, seed: int) -> list[tuple[Log, float]]:
        """Altered copies of a training cell that keep its labels, each with its weight."""
        return []

    @staticmethod
    @abstractmethod
    def indicator_names(settings: Settings) -> list[str]:
        """One for each indicator. The bins of a histogram share theirs."""

    @staticmethod
    @abstractmethod
    def describe(settings: Settings, signals: Signals, rows: slice) -> Description | None:
        """The float reference for the phase in these rows; None if its energy is out of range."""


def interval_charges(time_s: Floats, c_rate: Floats, hold_current: bool) -> Floats:
    """The charge of each interval between samples, as a share of the rating."""
    mean_rate = c_rate[1:] if hold_current else (c_rate[1:] + c_rate[:-1]) / 2
    return mean_rate * np.diff(time_s) / 3600


def histogram(edges: Floats, starts: Floats, ends: Floats, charges: Floats) -> Floats:
    """Charge by level, where the level moves evenly over each interval.

    The end bins also take what lies beyond them.
    """
    low, high = np.minimum(starts, ends)[:, None], np.maximum(starts, ends)[:, None]
    inner = edges[1:-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        below = np.where(high > low, np.clip((inner - low) / (high - low), 0, 1), low < inner)
    charges = np.maximum(charges, 0)
    return np.diff([0, *(charges @ below), charges.sum()])
