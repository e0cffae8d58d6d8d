"""The latest estimate and reading at the end of each cycle, or at even steps of time."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from c_kernels import Status
from edge_models.base.errors import InputError, LogError
from edge_models.cells.rows import cycle_rows
from edge_models.logs.log import Flags, Floats, Integers, Log
from edge_models.references.estimates import Prediction
from edge_models.references.readings import Readings

_MOST_ROWS = 2_000_000  # of one cell, which are held together
_ROUNDING = 1e-6  # of a step


def check_interval(every_s: float | None) -> None:
    if every_s is not None and not 1 <= every_s < math.inf:
        raise InputError(f"Rows cannot be {every_s:g} s apart. Give --every of 1s or more.")


class Timetable:
    """Takes a log stretch by stretch. An estimate stands until the next, in whichever that is."""

    def __init__(self, every_s: float | None, cell: int = 0) -> None:
        check_interval(every_s)
        self._every_s, self._cell = every_s, cell
        self._rows: list[Prediction] = []
        self._standing: Prediction | None = None  # at the last sample so far
        self._next_step = 0

    def marks(self, log: Log) -> Flags:
        """The rows whose readings `add` may need: each that is the last before one of its own."""
        periods: Floats | Integers = log.cycle_count
        if self._every_s:
            # Either way, lest rounding put a step on the other side of a row.
            steps = log.time_s / self._every_s
            periods = np.ceil(steps - _ROUNDING) + np.ceil(steps + _ROUNDING)
        return np.diff(periods, append=np.inf) != 0

    def add(
        self, log: Log, updates: Sequence[Prediction], readings: Readings | None = None
    ) -> None:
        """`updates` are the estimator's rows for this stretch, in order."""
        if not len(log.time_s):
            return
        if self._standing is None:
            self._standing = Prediction(log.cell, int(log.cycle_count[0]), Status.WARMING_UP.word)
            self._next_step = math.floor(log.time_s[0] / (self._every_s or math.inf)) + 1
        if self._every_s:
            times_s = self._steps_before(log, self._every_s)
            rows_before = np.searchsorted(log.time_s, times_s, "right")
            made_s = np.array([row.test_time_second for row in updates], float)
            latest = np.searchsorted(made_s, times_s, "right")
        else:
            if self._rows and self._rows[-1].cycle_count == log.cycle_count[0]:
                self._rows.pop()  # The cycle goes on.
            rows_before = np.array([rows.stop for _, rows in cycle_rows(log.cycle_count)])
            times_s, cycles = log.time_s[rows_before - 1], log.cycle_count[rows_before - 1]
            # Not by time, since the next cycle's first sample may share this one's last time stamp.
            latest = np.searchsorted([row.cycle_count for row in updates], cycles, "right")
        # One more row, at the last sample, stands for the next stretch.
        rows_before = np.r_[rows_before, len(log.time_s)]
        known = [self._standing, *updates]
        picked = [known[at] for at in (*latest.tolist(), -1)]
        columns: dict[str, Iterable[Any]] = dict(
            zip(Prediction._fields, zip(*picked, strict=True), strict=True)
        )
        columns["cycle_count"] = np.r_[known[0].cycle_count, log.cycle_count][rows_before].tolist()
        columns["test_time_second"] = np.r_[times_s, log.time_s[-1]].tolist()
        if readings:
            taken = readings.rows.searchsorted(rows_before)
            for name, values in readings.columns(self._cell).items():
                columns[name] = np.append(getattr(known[0], name), values)[taken].tolist()
        *rows, self._standing = map(Prediction._make, zip(*columns.values(), strict=True))
        self._rows += rows

    def _steps_before(self, log: Log, every_s: float) -> Floats:
        """Those still to come before the stretch's last sample."""
        first, end = self._next_step, max(math.ceil(log.time_s[-1] / every_s), self._next_step)
        if len(self._rows) + end - first > _MOST_ROWS:
            raise LogError(
                f"{log.cell} would get over {_MOST_ROWS:,} rows, {every_s:g} s apart. Give a "
                "longer --every."
            )
        self._next_step = end
        return np.arange(first, end) * float(every_s)

    def finish(self) -> list[Prediction]:
        """The step in which the log ends has a row too, as the cycle in which it ends has."""
        if self._every_s and self._standing:
            last_s = self._next_step * float(self._every_s)
            return [*self._rows, self._standing._replace(test_time_second=last_s)]
        return self._rows
