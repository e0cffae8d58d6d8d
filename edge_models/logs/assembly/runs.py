"""Measuring runs: stretches of current in one direction, within a cycle and without a gap.

A proof is the first row at which a run is shown wrong, judging only by that row and earlier ones.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from edge_models.logs.flow import possible_current, possible_voltage
from edge_models.logs.log import Flags, Floats, Integers
from edge_models.logs.recording import Recording, changes, spans

_BATCH_ROWS = 30_000  # so that the working arrays stay in the processor's cache
_SHORTEST_ROWS, _SHORTEST_S = 8, 240.0
_SETTLING_S = 120.0
_MOVEMENT_V = 0.15
_UNDIMINISHED = 0.8
_COUNTER_TOLERANCE, _COUNTER_LAG_S = 1.15, 60.0
_STUCK_ROWS, _STUCK_S = 30, 900.0
_STUCK_SHARE = 0.1  # of the rating; less can pass within a millivolt on LFP's plateau


class Runs:
    """Consecutive whole runs, measured together. Results have one entry for each run."""

    def __init__(
        self,
        recording: Recording,
        firsts: Integers,
        ends: Integers,
        direction: NDArray[np.int8],
        voltage_before_v: Floats,
        rated_ah: float | None,
    ) -> None:
        rows = slice(firsts[0], ends[-1])
        self.firsts, self.ends, self._rated_ah = firsts, ends, rated_ah
        self._starts, self._lengths = firsts - firsts[0], ends - firsts
        self._time_s = recording.time_s[rows]
        self._moved_ah = None if recording.moved_ah is None else recording.moved_ah[rows]
        voltage_v, current_a = recording.voltage_v[rows], recording.current_a[rows]
        self._current_a = np.where(possible_current(current_a, rated_ah), np.abs(current_a), np.nan)
        # Signed so that it rises in every sound run.
        self._progress_v: Floats = (
            np.where(possible_voltage(voltage_v), voltage_v, np.nan) * direction[rows]
        )
        self._before_v = voltage_before_v * direction[firsts]
        self._interval_h = np.diff(self._time_s, prepend=0.0) / 3600
        self._interval_h[self._starts] = 0.0
        elapsed_s = self._time_s - self._per_row(self._time_s[self._starts])
        self._early = elapsed_s <= _SETTLING_S
        self._judged = (elapsed_s >= _SHORTEST_S) & (direction[rows] != 0)
        self._judged &= np.arange(len(elapsed_s)) >= self._per_row(
            self._starts + _SHORTEST_ROWS - 1
        )
        self._counted_ah = self._sum_so_far(self._current_a * self._interval_h)
        self.is_judged: Flags = self._judged[self._starts + self._lengths - 1]
        self.charge_ah: Floats = self._counted_ah[self._starts + self._lengths - 1]
        self._top_v: Floats = np.fmax.reduceat(self._progress_v, self._starts)
        self.sweep_v: Floats = self._top_v - np.fmin.reduceat(self._progress_v, self._starts)

    def _per_row(self, per_run: Floats | Integers) -> Floats:
        return np.repeat(per_run, self._lengths).astype(float, copy=False)

    def _sum_so_far(self, values: Floats) -> Floats:
        total = np.cumsum(np.fmax(values, 0.0))
        total -= self._per_row(total[self._starts])
        return total

    def _early_extreme(self, extreme: np.ufunc, values: Floats) -> Floats:
        return np.asarray(extreme.reduceat(np.where(self._early, values, np.nan), self._starts))

    def _proofs(self, shown: Flags) -> Iterator[slice]:
        """From each run's first row that shows it wrong, to its end."""
        rows = np.flatnonzero(shown & self._judged) + self.firsts[0]
        runs, first = np.unique(np.searchsorted(self.ends, rows, "right"), return_index=True)
        return map(slice, rows[first].tolist(), self.ends[runs].tolist())

    def move_with_current(self) -> Flags:
        early_v = self._early_extreme(np.fmax, self._progress_v)
        return self.is_judged & (self._top_v > early_v + _MOVEMENT_V)

    def move_against_current(self) -> Iterator[slice]:
        """Measured from the worst that the voltage was early on or at rest before.

        That allows for relaxation, and for the recovery of a cold cell as it warms itself.
        """
        early_v = np.fmin(self._early_extreme(np.fmin, self._progress_v), self._before_v)
        against = self._progress_v < self._per_row(early_v - _MOVEMENT_V)
        if against.any():
            early_a = self._early_extreme(np.fmax, self._current_a)
            against &= self._current_a >= self._per_row(_UNDIMINISHED * early_a)
            against[2:] &= against[1:-1] & against[:-2]  # A glitch proves nothing.
        return self._proofs(against)

    def move_more_than(self, charge_ah: float) -> Iterator[slice]:
        return self._proofs(self._counted_ah > charge_ah)

    def leave_counter(self) -> Iterator[slice]:
        if (moved_ah := self._moved_ah) is None:
            return iter(())
        # Between two samples the current lay anywhere between their values.
        ends_a = self._current_a, np.roll(self._current_a, 1)
        interval_h = np.where(np.isnan(moved_ah), np.nan, self._interval_h)
        least_ah, most_ah = (bound(*ends_a) * interval_h for bound in (np.minimum, np.maximum))
        counter_ah = self._sum_so_far(np.where(np.isnan(most_ah), np.nan, moved_ah))
        slack_ah = 2 * moved_ah + self._current_a * (_COUNTER_LAG_S / 3600)
        too_high = counter_ah > self._sum_so_far(most_ah) * _COUNTER_TOLERANCE + slack_ah
        too_low = counter_ah < self._sum_so_far(least_ah) / _COUNTER_TOLERANCE - slack_ah
        return self._proofs((too_high | too_low) & (moved_ah > 0))

    def stuck_rows(self) -> Integers:
        firsts, ends = spans(changes(self._progress_v))
        long = ends - firsts >= _STUCK_ROWS
        firsts, lasts = firsts[long], ends[long] - 1
        stuck = self._judged[lasts] & (self._time_s[lasts] - self._time_s[firsts] > _STUCK_S)
        stuck &= self._current_a[lasts] > 0.95 * self._current_a[firsts]  # It falls in a hold.
        moved_ah = self._counted_ah[lasts] - self._counted_ah[firsts]
        stuck &= moved_ah >= _STUCK_SHARE * (self._rated_ah or 0.0)
        return np.asarray(firsts[stuck] + self.firsts[0])


def runs_of(
    recording: Recording,
    cycle: Integers,
    direction: NDArray[np.int8],
    is_gap: Flags,
    rated_ah: float | None,
) -> Iterator[Runs]:
    firsts, ends = spans(changes(direction) | changes(cycle) | is_gap)
    rested = (firsts > 0) & ~is_gap[firsts] & (direction[firsts - 1] == 0)
    before_v = np.where(rested, recording.voltage_v[firsts - 1], np.nan)
    for batch in map(slice, *spans(changes(firsts // _BATCH_ROWS))):
        yield Runs(recording, firsts[batch], ends[batch], direction, before_v[batch], rated_ah)
