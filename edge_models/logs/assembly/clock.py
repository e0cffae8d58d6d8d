"""Putting time in order. A row's time depends only on that row and those before it."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from edge_models.base.errors import LogError
from edge_models.base.wording import counted, listed
from edge_models.logs.log import Fault, Flags, Floats
from edge_models.logs.recording import Recording, changes, filled_forward

# Minutes and seconds, the time of day, and millisecond ticks of 31 and 32 bits.
_WRAPS_S = (3600.0, 86_400.0, 2**31 / 1000, 2**32 / 1000)
_UNLOGGED_GAP_S = 3600.0
_LONGEST_INTERVAL_S = 600.0
_MOST_JUMPS_SHARE = 0.2
ROWS_TO_RETURN = 100
_CHANCE_REPEATS_SHARE = 0.0003


def runs_backwards(time_s: Floats) -> bool:
    """True of a log that has its newest row first."""
    return len(time_s) > 2 and time_s[0] > time_s[-1] and not (time_s[1:] > time_s[:-1]).any()


class _Mender:
    def __init__(
        self, recording: Recording, raw_s: Floats, direction: NDArray[np.int8], new_step: Flags
    ) -> None:
        self._raw_s, self._direction, self._new_step = raw_s, direction, new_step
        self._wall_s, self._cycle = recording.wall_s, recording.cycle
        self.time_s = raw_s.copy()
        self.rows: dict[str, list[int]] = {"stray": [], "wrap": [], "restart": [], "jump": []}
        self._offset_s = 0.0
        self._offset_before_s = 0.0  # what applies again if the clock returns to where it was

    def _wrap_s(self, row: int) -> float | None:
        """The period, if the clock went over its top and ticked on as before."""
        raw_s = self._raw_s
        interval_s = raw_s[row - 1] - raw_s[row - 2] if row > 1 else 0.0
        for period_s in _WRAPS_S:
            step_s = raw_s[row] + period_s - raw_s[row - 1]
            at_top = raw_s[row - 1] <= period_s and not self._new_step[row]
            if at_top and 0 < step_s <= max(2 * interval_s, 1.0):
                return period_s
        return None

    def _in_phase(self, row: int) -> bool:
        return bool(self._direction[row] and self._direction[row] == self._direction[row - 1])

    def _pause_s(self, row: int) -> float | None:
        """How long before this row the one before it was, if anything but the clock says so."""
        raw_s = self._raw_s
        if self._wall_s is not None and self._wall_s[row] >= self._wall_s[row - 1]:
            return float(self._wall_s[row] - self._wall_s[row - 1])
        if not self._new_step[row] or raw_s[row] < 0:
            return None
        new_cycle = self._cycle is not None and self._cycle[row] != self._cycle[row - 1]
        if new_cycle and self._in_phase(row):
            return _UNLOGGED_GAP_S  # Charge follows charge, so the discharge was not logged.
        # A clock that restarts with a step shows one interval in that step's first row.
        is_one_interval = raw_s[row] < min(raw_s[row - 1] / 2, _LONGEST_INTERVAL_S)
        return float(raw_s[row]) if is_one_interval else 0.0

    def _returning_row(self, row: int, end: int) -> int | None:
        """Where the clock leaps back to the course that it left at `row`."""
        rows = np.arange(row + 1, min(end, row + ROWS_TO_RETURN))
        raw_s = self._raw_s
        on_course = raw_s[rows] + self._offset_before_s >= self.time_s[row - 1]
        leaps = raw_s[rows] - raw_s[rows - 1] >= raw_s[row - 1] - raw_s[row]
        return int(rows[np.argmax(on_course & leaps)]) if (on_course & leaps).any() else None

    def mend(self, row: int, end: int, follows_a_jump: bool) -> None:
        """Sets the time of the rows from a backward jump up to the next one."""
        raw_s, time_s = self._raw_s, self.time_s
        if period_s := self._wrap_s(row):
            self._offset_s += period_s
            time_s[row:end] = raw_s[row:end] + self._offset_s
            self.rows["wrap"].append(row)
            return
        if not follows_a_jump:
            self._offset_before_s = self._offset_s
        pause_s = self._pause_s(row)
        # Whether this stamp is a stray or starts a new count shows only in the next row.
        believed = pause_s is not None and self._new_step[row] and raw_s[row] >= 0
        on_course = row + 1 < end and raw_s[row + 1] + self._offset_before_s >= time_s[row - 1]
        time_s[row] = time_s[row - 1] + ((pause_s or 0.0) if believed else 0.0)
        if row + 1 == end or (on_course and not believed):
            back = row + 1
            self._offset_s = time_s[row] - raw_s[row]
        else:
            self._offset_s = time_s[row - 1] + (pause_s or 0.0) - raw_s[row]
            time_s[row + 1 : end] = raw_s[row + 1 : end] + self._offset_s
            back = self._returning_row(row, end) or end
        if back < end:
            self._offset_s = self._offset_before_s
            time_s[back:end] = raw_s[back:end] + self._offset_s
        if back == row + 1:
            self.rows["stray"].append(row)
        else:
            self.rows["jump" if pause_s is None and self._in_phase(row) else "restart"].append(row)


_EXPLANATIONS = {
    "absent": "no time in {rows}; a neighbour's stands in",
    "stray": "a backward time stamp took the value before it, in {rows}",
    "wrap": "the clock wraps around in {rows}; time carries on from there",
    "restart": "the clock restarts in {rows}; time carries on from there",
    "jump": "the clock jumps back while current flows, in {rows}; status time_jump",
}


def check_advances(time_s: Floats) -> None:
    if np.isnan(time_s).all() or (len(time_s) > 1 and np.nanmin(time_s) == np.nanmax(time_s)):
        raise LogError("its time never advances. Name the right column with --time-column.")


class Clock:
    """Takes a log window by window, and keeps the rows in which time needed mending."""

    def __init__(self) -> None:
        self._rows: dict[str, list[int]] = {kind: [] for kind in _EXPLANATIONS}
        self._length = self._repeats = 0
        self._last_s = 0.0

    def _note(self, kind: str, rows: Iterable[int], own: slice) -> list[int]:
        """Returns those that are the window's own, counted from the first of these."""
        kept = [int(row) - own.start for row in rows if own.start <= row < own.stop]
        self._rows[kind] += [self._length + row + 1 for row in kept]
        return kept

    def put_in_order(
        self, window: Recording, direction: NDArray[np.int8], new_step: Flags, own: slice
    ) -> tuple[Floats, list[Fault]]:
        """The time of all the window's rows, and the faults of its own."""
        time_s = raw_s = filled_forward(window.time_s)
        self._note("absent", np.flatnonzero(np.isnan(window.time_s)), own)
        jumps = np.flatnonzero(raw_s[1:] < raw_s[:-1]) + 1
        if len(jumps) > max(2, _MOST_JUMPS_SHARE * len(raw_s)):
            raise LogError(
                f"its time cannot be put in order: it goes back in {len(jumps):,} of "
                f"{len(raw_s):,} rows. Sort the rows by time, or name the right column with "
                "--time-column, or with --cell-column if it holds several cells."
            )
        repeats = ~(changes(window.time_s) | changes(direction) | new_step)
        self._repeats += int(np.count_nonzero(repeats[own]))
        faults = []
        if len(jumps):
            mender = _Mender(window, raw_s, direction, new_step)
            for at, (row, end) in enumerate(zip(jumps, [*jumps[1:], len(raw_s)], strict=True)):
                mender.mend(int(row), int(end), follows_a_jump=at > 0 and jumps[at - 1] == row - 1)
            # A clock that returns to its course can land just before the time allowed for it.
            time_s = np.maximum.accumulate(mender.time_s, out=mender.time_s)
            noted = {kind: self._note(kind, rows, own) for kind, rows in mender.rows.items()}
            faults = [Fault("time_jump", slice(row + 1, row + 2)) for row in noted["jump"]]
        if own.start and (offset_s := self._last_s - time_s[own.start - 1]):
            time_s = time_s + offset_s
            time_s[own] = np.maximum(time_s[own], self._last_s)  # despite rounding
        self._length, self._last_s = self._length + own.stop - own.start, time_s[own.stop - 1]
        return time_s, faults

    def warnings(self) -> list[str]:
        found = [
            _EXPLANATIONS[kind].format(rows=listed("row", rows))
            for kind, rows in self._rows.items()
            if rows
        ]
        # A logger that also writes on events has, now and then, two samples within one tick.
        if self._repeats > _CHANCE_REPEATS_SHARE * self._length:
            found.append(f"the time stamp repeats in {counted(self._repeats, 'row')}, all kept")
        return found
