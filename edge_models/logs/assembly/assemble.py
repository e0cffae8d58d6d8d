"""From what a reader found to a checked log, piece by piece.

Each piece is worked on in a window that has a few rows before it and some after it. A piece ends
where current changes direction or rests, so the checks see each run of current whole.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from edge_models.base.errors import LogError
from edge_models.base.wording import counted
from edge_models.logs import flow, recording
from edge_models.logs.assembly.checks import Checks, check_scales
from edge_models.logs.assembly.clock import ROWS_TO_RETURN, Clock, check_advances, runs_backwards
from edge_models.logs.log import Checkups, Flags, Floats, Integers, Labels, Log
from edge_models.logs.options import DISCHARGE_POSITIVE, ReadOptions
from edge_models.logs.recording import (
    Recording,
    StoredRecording,
    changes,
    concatenate,
    filled_forward,
    sampled_rows,
)

_ROWS_BEFORE = 4  # as many as it takes to tell a gap from the usual interval


def _filled(numbers: Floats, before: float) -> Floats:
    return filled_forward(np.r_[before, numbers])[1:] if np.isnan(numbers).any() else numbers


def _check_cycle_numbers(cycle: Floats) -> None:
    if (wrong := (cycle != np.floor(cycle)) | (np.abs(cycle) > 1e12)).any():
        raise LogError(
            f"{cycle[wrong][0]:g} is no cycle number. Name the right column with --cycle-column, "
            "or give --cycle-column none to have cycles counted."
        )


def _end_of_piece(window: Recording, direction: NDArray[np.int8]) -> int | None:
    """The last row that can open the next piece: well clear of the clock's jumps."""
    can_open = changes(direction) | (direction == 0)
    can_open &= np.isfinite(window.current_a)
    unsound = np.cumsum(~(np.diff(window.time_s, prepend=-np.inf) >= 0))
    rows = np.flatnonzero(can_open[: -2 * ROWS_TO_RETURN])
    rows = rows[rows > ROWS_TO_RETURN + _ROWS_BEFORE]
    rows = rows[unsound[rows + _ROWS_BEFORE] == unsound[rows - ROWS_TO_RETURN]]
    return int(rows[-1]) if len(rows) else None


class _Assembler:
    def __init__(
        self, source: Recording | StoredRecording, rated_ah: float | None, options: ReadOptions
    ) -> None:
        self._source, self._rated_ah, self._options = source, rated_ah, options
        stretches = [source.rows(rows) for rows in sampled_rows(source.length)]
        sample = stretches[0] if len(stretches) == 1 else concatenate(stretches)
        self._whole = sample if len(stretches) == 1 else None
        self.warnings = list(sample.warnings)
        self._is_reversed = runs_backwards(sample.time_s)
        self._earliest_s = sample.time_s[-1]
        if self._is_reversed:
            self.warnings.append("the newest row comes first, so the rows were reversed")
        self._has_temperature = check_scales(sample, rated_ah, self.warnings)
        check_advances(sample.time_s)
        self._cycle, self._step = (
            None if numbers is None or np.isnan(numbers).all() else filled_forward(numbers)[0]
            for numbers in (sample.cycle, sample.step)
        )
        self._clock, self._checks = Clock(), Checks(self._signed(sample), rated_ah)
        self._own_cycles, self._counter = flow.OwnCycles(), flow.CycleCounter(rated_ah)
        self._highest_a, self._step_count, self._steps_rise = 0.0, 0, True
        self._direction_before = np.empty(0, np.int8)

    def _signed(self, rows: Recording) -> Recording:
        if self._options.current_sign == DISCHARGE_POSITIVE:
            return replace(rows, current_a=0.0 - rows.current_a)
        return rows

    def _window(self, start: int, stop: int) -> Recording:
        length = self._source.length
        rows = slice(length - stop, length - start) if self._is_reversed else slice(start, stop)
        window = replace(self._whole) if self._whole else self._source.rows(rows)
        if self._is_reversed:
            window = window.rows(slice(None, None, -1))
            window.time_s, window.moved_ah = window.time_s - min(self._earliest_s, 0), None
        window = self._signed(window)
        if not self._has_temperature:
            window.temperature_c = None
        for name, before in (("cycle", self._cycle), ("step", self._step)):
            numbers = None if before is None else _filled(getattr(window, name), before)
            setattr(window, name, numbers)
        return window

    def _step_counts(self, step: Floats, new_step: Flags) -> Integers:
        """A cycler's step index repeats with its schedule, while a step count only rises."""
        assert self._step is not None
        self._steps_rise &= bool((np.diff(step, prepend=self._step) >= 0).all() and step[-1] < 1e12)
        counts = (
            step.astype(np.int64) if self._steps_rise else self._step_count + np.cumsum(new_step)
        )
        self._step, self._step_count = step[-1], counts[-1]
        return counts

    def _piece(self, window: Recording, direction: NDArray[np.int8], own: slice) -> Log:
        """The log of the window's `own` rows."""
        new_step = np.zeros(window.length, bool)
        for numbers in (window.cycle, window.step):
            if numbers is not None:
                new_step |= changes(numbers)
        window.time_s, faults = self._clock.put_in_order(window, direction, new_step, own)
        is_gap = flow.gaps(window.time_s)
        is_gap[: own.start] = False
        if window.cycle is not None:
            _check_cycle_numbers(window.cycle)
            cycle, self._cycle = self._own_cycles.of(window.cycle, own), window.cycle[own][-1]
        else:
            cycle = self._counter.of(window, direction, is_gap, own)
        ended = slice(own.stop)
        faults += self._checks.add(
            window.rows(ended), cycle[ended], direction[ended], is_gap[ended], own.start
        )
        rows = window.rows(own)
        return Log(
            cell=rows.cell,
            time_s=rows.time_s,
            voltage_v=rows.voltage_v,
            current_a=rows.current_a,
            cycle_count=cycle[own],
            temperature_c=rows.temperature_c,
            rated_ah=self._rated_ah,
            faults=tuple(sorted(faults, key=lambda fault: fault.rows.start)),
            step_count=None if rows.step is None else self._step_counts(rows.step, new_step[own]),
            unix_time_s=rows.wall_s if rows.wall_is_utc else None,
            ambient_c=rows.ambient_c,
            stated_capacity_ah=rows.stated_capacity_ah,
            source=rows.source,
            bms_soc_pct=rows.soc_pct,
            balancing_a=rows.balancing_a,
        )

    def next_piece(self, start: int) -> Log:
        before, size, end = min(start, _ROWS_BEFORE), recording.PIECE_ROWS, None
        while end is None:
            stop = min(start + size, self._source.length)
            window = self._window(start - before, stop)
            highest_a = flow.highest_so_far(window.current_a, self._highest_a)
            direction = flow.directions(window.current_a, highest_a, self._rated_ah)
            direction[:before] = self._direction_before
            end = window.length if stop == self._source.length else _end_of_piece(window, direction)
            size *= 2
        self._highest_a = highest_a[end - 1]
        self._direction_before = direction[end - _ROWS_BEFORE : end].copy()
        return self._piece(window, direction, slice(before, end))

    def finish(self) -> None:
        self.warnings += self._clock.warnings() + self._own_cycles.warnings()
        self.warnings += self._checks.finish(sign_is_given=self._options.current_sign is not None)


def _about_checkups(checkups: Checkups | None, start_s: float, end_s: float) -> Iterator[str]:
    if checkups and (outside := (checkups.time_s < start_s) | (checkups.time_s > end_s)).any():
        yield (
            f"the log runs from {start_s:.0f} to {end_s:.0f} s, so no cycle is labelled by "
            f"{counted(int(outside.sum()), 'check-up')} outside that"
        )


def assemble(
    source: Recording | StoredRecording,
    rated_ah: float | None,
    labels: Labels | None,
    checkups: Checkups | None,
    options: ReadOptions,
) -> Iterator[Log]:
    """The log's pieces, as `LogInPieces` describes them."""
    assembler, rows, start_s = _Assembler(source, rated_ah, options), 0, np.inf
    while rows < source.length:
        piece, warnings = assembler.next_piece(rows), []
        rows, start_s = rows + len(piece.time_s), min(start_s, piece.time_s[0])
        if rows == source.length:
            assembler.finish()
            warnings = [*assembler.warnings, *_about_checkups(checkups, start_s, piece.time_s[-1])]
        yield replace(piece, labels=labels, checkups=checkups, warnings=tuple(warnings))
