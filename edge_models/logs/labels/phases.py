"""A log's charges and discharges, each reduced to the figures that labelling needs.

Currents are judged against C, the rated capacity per hour.
"""

from typing import NamedTuple

import numpy as np

from edge_models.logs.flow import possible_current, possible_voltage
from edge_models.logs.log import Flags, Integers, Log
from edge_models.logs.recording import changes, spans, typical, typical_interval

_LOAD_C, _REST_C = 1 / 10, 1 / 100
_LONGEST_PAUSE_S = 180.0
_SHORTEST_PHASE_S = 60.0
_EARLY_S = 180.0
_STEADY_RATIO = 1.6  # It allows for constant power, and for constant resistance.
_NEARLY_EMPTY_PCT = 95


class Charge(NamedTuple):
    cycle: int
    uninterrupted: bool
    resumes: bool  # briefly, after its end and before the next phase
    end_v: float
    end_a: float
    peak_a: float


class Discharge(NamedTuple):
    cycle: int
    uninterrupted: bool
    capacity_ah: float
    rest_v: float  # just before it, or its first if it opens a stretch of logging
    rest_load_a: float  # the current that flowed at `rest_v`
    plateau_v: tuple[float, float]  # when 30 % and 70 % of its charge had left
    early_v: float  # the lowest of its first three minutes
    nearly_empty_v: float  # the lowest until 95 % of its charge had left
    lowest_v: float
    last_step_v: float  # from the lowest reading to the next lowest
    is_steady: bool  # Most of the charge left at one current, be it in pulses.
    plunges: bool  # The last tenth of the charge cost twice the voltage of a tenth in the middle.


class _Span(NamedTuple):
    """From the first to the last row under load, and `end` is where its tail of current ends."""

    direction: int
    cycle: int
    first: int
    last: int
    end: int
    resumes: bool  # briefly, after that and before the next phase


class Phases:
    def __init__(self, log: Log, one_c_a: float, first_charge_as: float) -> None:
        """A piece carries on the sum of charge, so that it is rounded as in the whole log."""
        self.log = log
        self.voltage_v = np.where(possible_voltage(log.voltage_v), log.voltage_v, np.nan)
        possible = possible_current(log.current_a, log.rated_ah)
        self.current_a = np.where(possible, log.current_a, 0.0)
        self.doubtful = ~possible
        for fault in log.faults:
            self.doubtful[fault.rows] = True
        self.interval_s = np.diff(log.time_s, prepend=log.time_s[0])
        self.pause_s = float(np.fmax(_LONGEST_PAUSE_S, 3 * typical_interval(log.time_s)))
        # Each current is held over the interval before it, as a cycler's counter does.
        counts = self.interval_s <= self.pause_s
        moved_as = self.current_a * self.interval_s * counts
        moved_as[:1] = first_charge_as
        self.charge_as = np.cumsum(moved_as)
        self.charge_ah = self.charge_as / 3600
        self.one_c_a = one_c_a or log.rated_ah or self._rough_capacity_ah()
        self.spans = self._spans()

    def _rough_capacity_ah(self) -> float:
        firsts = np.flatnonzero(changes(self.log.cycle_count))
        swings_ah = np.maximum.reduceat(self.charge_ah, firsts) - np.minimum.reduceat(
            self.charge_ah, firsts
        )
        return float(np.percentile(swings_ah, 95))

    def _new_cycle(self, rows: Integers) -> Flags:
        """A counted cycle can open some minutes into its charge, which does not split that."""
        paused = np.diff(self.log.time_s[rows], prepend=-np.inf) > self.pause_s
        return changes(self.log.cycle_count[rows]) & (paused | (self.current_a[rows] < 0))

    def _spans(self) -> list[_Span]:
        log, current_a = self.log, self.current_a
        # A slow test is under load below C/10 too.
        flowing_a = np.abs(current_a[np.abs(current_a) > _REST_C * self.one_c_a])
        load_a = _LOAD_C * self.one_c_a
        if len(flowing_a):
            usual_a = (typical(flowing_a), typical(-current_a[current_a < -_REST_C * self.one_c_a]))
            load_a = min(load_a, np.nanmin(usual_a[1:] if usual_a[1] > 0 else usual_a) / 2)
        sign = (current_a > load_a).astype(np.int8) - (current_a < -load_a)
        # One sample against the current that follows it is a spike, not part of the phase before.
        sign[:-1][changes(sign)[:-1] & (sign[:-1] == -sign[1:])] = 0
        rows = np.flatnonzero(sign)
        for brief_ones_dropped in (False, True):
            if not len(rows):
                return []
            firsts, ends = spans(changes(current_a[rows] > 0) | self._new_cycle(rows))
            if not brief_ones_dropped:
                lasting = log.time_s[rows[ends - 1]] - log.time_s[rows[firsts]] >= _SHORTEST_PHASE_S
                rows = rows[np.repeat(lasting, ends - firsts)]
        found = []
        limits = [*rows[firsts[1:]], len(current_a)]
        for first, last, limit in zip(rows[firsts], rows[ends - 1], limits, strict=True):
            direction = 1 if current_a[first] > 0 else -1
            tail = direction * current_a[last:limit] > _REST_C * self.one_c_a
            tail &= log.cycle_count[last:limit] == log.cycle_count[last]
            end = limit if tail.all() else last + tail.argmin()
            resumes = bool((direction * current_a[end:limit] > load_a).any())
            cycle = int(log.cycle_count[last])
            found.append(_Span(direction, cycle, first, last, int(end), resumes))
        return found

    def _uninterrupted(self, phase: _Span) -> bool:
        rows = np.arange(phase.first, phase.last + 1)
        if self.doubtful[rows].any():
            return False
        rows = rows[np.abs(self.current_a[rows]) > _REST_C * self.one_c_a]
        paused = np.diff(self.log.time_s[rows]) > self.pause_s
        # Cyclers log a voltage hold sparsely.
        held = (np.diff(rows) == 1) & (np.abs(np.diff(self.voltage_v[rows])) < 0.005)
        held &= np.diff(np.abs(self.current_a[rows])) < 0
        return not (paused & ~held).any()

    def _discharge(self, span: _Span) -> Discharge:
        first, rows = span.first, slice(span.first, span.last + 1)
        voltage_v, time_s = self.voltage_v[rows], self.log.time_s[rows]
        delivered_ah = np.maximum.accumulate(self.charge_ah[first] - self.charge_ah[rows])
        # The row at each hundredth of the charge.
        at_pct = np.searchsorted(delivered_ah, np.arange(100) / 100 * delivered_ah[-1])
        loads_a = np.sort(-self.current_a[rows][at_pct[2::2]])
        lowest_v, next_v = np.partition(voltage_v, 1)[:2]
        early_v, late_v, near_end_v = voltage_v[at_pct[[30, 70, 90]]]
        is_logged = bool(first > 0 and self.interval_s[first] <= self.pause_s)
        return Discharge(
            span.cycle,
            self._uninterrupted(span),
            capacity_ah=self.charge_ah[max(first - 1, 0)] - self.charge_ah[span.end - 1],
            rest_v=self.voltage_v[first - is_logged],
            rest_load_a=-self.current_a[first - is_logged],
            plateau_v=(early_v, late_v),
            early_v=np.fmin.reduce(voltage_v[time_s - time_s[0] < _EARLY_S]),
            nearly_empty_v=np.fmin.reduce(voltage_v[: at_pct[_NEARLY_EMPTY_PCT] + 1]),
            lowest_v=lowest_v,
            last_step_v=np.nan_to_num(next_v - lowest_v),
            is_steady=loads_a[-5] <= _STEADY_RATIO * loads_a[4],
            plunges=near_end_v - lowest_v > (early_v - late_v) / 2,
        )

    def measure(self, span: _Span) -> Charge | Discharge:
        if span.direction < 0:
            return self._discharge(span)
        end_v, end_a = self.voltage_v[span.end - 1], self.current_a[span.end - 1]
        peak_a = self.current_a[span.first : span.end].max()
        return Charge(span.cycle, self._uninterrupted(span), span.resumes, end_v, end_a, peak_a)
