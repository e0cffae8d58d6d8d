"""Checks against physics.

The estimator sees impossible, absent and stuck readings and gaps for itself, so those only get a
warning here. What it cannot see becomes a fault, from the first row that proves it to the end of
that charge or discharge. Only a file that is wrong throughout is refused.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from edge_models.base.errors import LogError
from edge_models.base.wording import counted, listed
from edge_models.logs.assembly.runs import runs_of
from edge_models.logs.assembly.steps import answers_against_current
from edge_models.logs.flow import (
    MAX_C_RATE,
    MAX_CURRENT_A,
    TEMPERATURES_C,
    possible_current,
    possible_voltage,
)
from edge_models.logs.log import Fault, Flags, Floats, Integers
from edge_models.logs.recording import Recording, changes, spans, typical, typical_interval

_THROUGHOUT = 0.9
_FULL_SWEEP_V = 0.7
_MOST_OF_RATED = 1.5
_STEADY_SHARE = 0.2
_TIME_UNITS = "ns, us, ms, s, min, h or d"
_FAST_TICKS, _SLOW_TICKS = 50, 950  # between rows, as at 20 Hz and at 1 Hz in milliseconds

_MICROSECOND_TICKS = 9500  # as at 100 Hz
_AGAINST_STEPS = "its voltage falls where current steps up, and rises where it steps down"
_FAULTS = {
    "reversed_current": "the voltage moves against the sign of current",
    "over_capacity": f"one phase moves over {_MOST_OF_RATED} times the rated capacity",
    "counter_mismatch": "counted charge is far from the cycler's own counter",
}


def _check_voltage(voltage_v: Floats) -> None:
    known = np.isfinite(voltage_v)
    if possible_voltage(voltage_v).sum() > (1 - _THROUGHOUT) * known.sum():
        return
    usual_v = typical(voltage_v)
    raise LogError(
        f"its voltage is typically {usual_v:.5g} V, which no single cell has. Give "
        "--voltage-unit, or name one cell's voltage with --voltage-column, or if it is a pack's, "
        "give the number of cells with --series."
    )


def check_scales(recording: Recording, rated_ah: float | None, warnings: list[str]) -> bool:
    """Refuses a column whose values cannot be in its unit. False if temperature is of no use."""
    current_a = recording.current_a
    if not recording.is_native:
        _check_voltage(recording.voltage_v)
    sample_a = np.abs(current_a[:: max(1, len(current_a) // 100_000)])
    high_a = np.percentile(sample_a[sample_a > 0], 75) if (sample_a > 0).any() else 0.0
    assumed = "current" in recording.assumed_units
    if high_a > (MAX_C_RATE * rated_ah if rated_ah else 100.0 if assumed else MAX_CURRENT_A):
        rating = f" for a cell of {rated_ah:g} Ah, or --rated-ah is wrong" if rated_ah else ""
        raise LogError(
            f"its current would be {high_a:.5g} A, which is too high{rating}. "
            "Give --current-unit mA, or whichever unit it has, or for a pack --parallel."
        )
    if recording.temperature_c is None:
        return False
    usual_c = typical(recording.temperature_c)
    hottest_c = 65.0 if "temperature" in recording.assumed_units else TEMPERATURES_C[1]
    if hottest_c < usual_c < 600:
        raise LogError(
            f"its temperature would typically be {usual_c:.4g} degrees Celsius. Give "
            "--temperature-unit C, F, K or dC (tenths of a degree), or --temperature-column none."
        )
    low_c, high_c = TEMPERATURES_C
    if not ((recording.temperature_c >= low_c) & (recording.temperature_c <= high_c)).any():
        warnings.append(
            f"no temperature is possible (typically {usual_c:.4g} C), so the column is left out"
        )
        return False
    return True


@dataclass
class _Finding:
    count: int = 0
    cycles: set[int] = field(default_factory=set)
    example: float = np.nan

    def add(self, cycles: Integers) -> None:
        self.count += len(cycles)
        self.cycles.update(np.unique(cycles).tolist())

    def __str__(self) -> str:
        return listed("cycle", list(self.cycles))


class Checks:
    """Takes a log window by window, with its time in order, and at the end judges the whole."""

    def __init__(self, sample: Recording, rated_ah: float | None) -> None:
        self._rated_ah, self._is_native = rated_ah, sample.is_native
        self._time_has_no_unit = "time" in sample.assumed_units
        self._may_be_unix_time = sample.wall_is_utc
        self._interval_s = abs(typical_interval(np.sort(sample.time_s)))
        self._answers_against = not sample.is_native and answers_against_current(sample, rated_ah)
        self._found: defaultdict[str, _Finding] = defaultdict(_Finding)
        self._rows = self._negative_rows = self._sound_runs = 0
        self._charges_ah: list[float] = []  # of each run that is long enough to judge
        self._sweeps_ah: list[float] = []  # of those that span most of the voltage
        self._sweeps_s: list[float] = []

    def _check_readings(self, rows: Recording, cycle: Integers) -> None:
        readings = {
            "voltage": (rows.voltage_v, possible_voltage(rows.voltage_v)),
            "current": (rows.current_a, possible_current(rows.current_a, self._rated_ah)),
        }
        if (temperature_c := rows.temperature_c) is not None:
            possible = (temperature_c >= TEMPERATURES_C[0]) & (temperature_c <= TEMPERATURES_C[1])
            readings["temperature"] = temperature_c, possible
        for name, (values, possible) in readings.items():
            absent = np.isnan(values)
            self._found[f"absent {name} reading"].add(cycle[absent])
            wrong, finding = ~possible & ~absent, self._found[f"impossible {name} reading"]
            if wrong.any() and not finding.count:
                finding.example = values[wrong][0]
            finding.add(cycle[wrong])
        self._rows += rows.length
        self._negative_rows += int((rows.current_a < 0).sum())

    def _check_gaps(
        self, window: Recording, cycle: Integers, direction: NDArray[np.int8], is_gap: Flags
    ) -> None:
        rows = np.flatnonzero(is_gap)
        inside = (direction[rows] != 0) & (direction[rows] == direction[rows - 1])
        inside &= cycle[rows] == cycle[rows - 1]
        if window.step is not None:
            inside &= window.step[rows] == window.step[rows - 1]
        # Under a varying load, a pause is a battery that slept between two uses.
        around_a = window.current_a.take(rows[:, None] + np.arange(-2, 2), mode="clip")
        inside &= np.ptp(around_a, axis=1) <= _STEADY_SHARE * np.abs(around_a).max(axis=1)
        # Cyclers log a voltage hold sparsely, and a cell relaxes if the current paused too.
        inside &= direction[rows] * (window.voltage_v[rows] - window.voltage_v[rows - 1]) > 0.005
        self._found["pause"].add(cycle[rows[inside]])

    def _time_sweeps(self, window: Recording, direction: NDArray[np.int8], is_gap: Flags) -> None:
        time_s, voltage_v = window.time_s, window.voltage_v
        firsts, ends = spans(changes(direction))
        sweeps = (np.abs(voltage_v[ends - 1] - voltage_v[firsts]) > 0.2) & (ends - firsts >= 20)
        sweeps &= direction[firsts] != 0
        logged_s = np.add.reduceat(np.where(is_gap, 0, np.diff(time_s, prepend=time_s[0])), firsts)
        self._sweeps_s += logged_s[sweeps].tolist()

    def add(
        self,
        window: Recording,
        cycle: Integers,
        direction: NDArray[np.int8],
        is_gap: Flags,
        start: int,
    ) -> list[Fault]:
        """The rows before `start` have been checked. The faults' rows count from there."""
        if self._time_has_no_unit:
            self._time_sweeps(window, direction, is_gap)
        self._check_readings(window.rows(slice(start, None)), cycle[start:])
        self._check_gaps(window, cycle, direction, is_gap)
        faults = []
        for runs in runs_of(window, cycle, direction, is_gap, self._rated_ah):
            proofs = {
                "reversed_current": runs.move_against_current(),
                "over_capacity": runs.move_more_than(_MOST_OF_RATED * (self._rated_ah or np.inf)),
                "counter_mismatch": runs.leave_counter(),
            }
            for status in proofs:
                for rows in proofs[status]:
                    faults.append(Fault(status, slice(rows.start - start, rows.stop - start)))
                    self._found[status].add(cycle[rows][:1])
            self._sound_runs += int(runs.move_with_current().sum())
            self._found["stuck"].add(cycle[runs.stuck_rows()])
            self._charges_ah += runs.charge_ah[runs.is_judged].tolist()
            self._sweeps_ah += runs.charge_ah[
                runs.is_judged & (runs.sweep_v > _FULL_SWEEP_V)
            ].tolist()
        return faults

    def _refuse_wrong_time_unit(self) -> None:
        """With no unit stated, a sweep of the voltage must take minutes to days."""
        if self._sweeps_s and (max(self._sweeps_s) < 300 or min(self._sweeps_s) > 60 * 3600):
            raise LogError(
                "its time has no unit, and in seconds a charge or discharge would last "
                f"{np.median(self._sweeps_s):.4g} s. Give --time-unit {_TIME_UNITS}."
            )

    def _judge_ticks(self) -> list[str]:
        """A short log has no sweep to go by, but ms and us come in steps that seconds seldom do."""
        interval_s = self._interval_s
        is_whole_minutes = (interval_s + 1) % 60 <= 2 and (interval_s + 1) % 1000 > 2
        least = _MICROSECOND_TICKS if self._may_be_unix_time else _FAST_TICKS
        if not (self._time_has_no_unit and interval_s >= least) or is_whole_minutes:
            return []
        doubt = f"its time has no unit, and in seconds its rows would be {interval_s:,.0f} s apart"
        if interval_s >= _SLOW_TICKS:
            likely = "ms" if interval_s < _MICROSECOND_TICKS else "us" if interval_s < 2e7 else "ns"
            raise LogError(
                f"{doubt}. Give --time-unit {likely}, or whichever it has of {_TIME_UNITS}."
            )
        return [] if self._sweeps_s else [f"{doubt}, as was assumed; if not, give --time-unit ms"]

    def _refuse_wrong_sign(self) -> None:
        wrong, right = self._found["reversed_current"].count, self._sound_runs
        if wrong and wrong >= _THROUGHOUT * (wrong + right):
            raise LogError(
                "its voltage falls while current is positive, or rises while it is negative. If "
                "discharge is positive in this file, give --current-sign discharge-positive."
            )
        if self._answers_against and not right:
            raise LogError(
                f"{_AGAINST_STEPS}, so discharge seems to be positive in this file. Give "
                "--current-sign discharge-positive, or if it is not, charge-positive."
            )
        if wrong > 1 and wrong >= right / 2 and self._negative_rows <= 0.01 * self._rows:
            raise LogError(
                "its current has no sign: it is positive in discharges too. Add a column 'state' "
                "that says charge or discharge, or make discharge current negative."
            )

    def _check_capacity(self, warnings: list[str]) -> None:
        sweeps_ah, charges_ah = self._sweeps_ah, self._charges_ah
        if not self._rated_ah or not sweeps_ah:
            return
        largest_ah = max(charges_ah)
        rating = f"but the cell is rated {self._rated_ah:g} Ah"
        advice = "Check --rated-ah, --current-unit and --time-unit, and for a pack --parallel."
        too_large = np.mean(np.array(sweeps_ah) > _MOST_OF_RATED * self._rated_ah) >= _THROUGHOUT
        if too_large or largest_ah < 0.05 * self._rated_ah:
            raise LogError(
                f"a whole charge or discharge counts {np.median(sweeps_ah):.4g} Ah, {rating}. "
                + advice
            )
        # Among partial ones, the few that sweep so far are those of a worn or cold cell.
        if largest_ah < 0.4 * self._rated_ah and len(sweeps_ah) > len(charges_ah) / 4:
            warnings.append(
                f"no charge or discharge counts more than {largest_ah:.4g} Ah, {rating}. {advice}"
            )

    def finish(self, sign_is_given: bool) -> list[str]:
        """The warnings, unless the log is wrong throughout."""
        about_time = self._judge_ticks()
        self._refuse_wrong_time_unit()
        if not (sign_is_given or self._is_native):
            self._refuse_wrong_sign()
        if self._found["counter_mismatch"].count >= max(2, _THROUGHOUT * len(self._charges_ah)):
            raise LogError(
                f"{_FAULTS['counter_mismatch']} throughout. Check --current-unit and --time-unit."
            )
        found = {name: finding for name, finding in self._found.items() if finding.count}
        warnings = [
            f"{counted(finding.count, name)} in {finding}"
            + ("" if np.isnan(finding.example) else f", such as {finding.example:.5g}")
            for name, finding in found.items()
            if name.endswith("reading")
        ]
        warnings += about_time
        if self._answers_against and not self._sound_runs:
            warnings.append(f"{_AGAINST_STEPS}; check --current-sign")
        if "pause" in found:
            warnings.append(f"logging pauses while current flows in {found['pause']}")
        self._check_capacity(warnings)
        warnings += [
            f"{what} in {found[status]}; status {status}"
            for status, what in _FAULTS.items()
            if status in found
        ]
        if "stuck" in found:
            warnings.append(f"the voltage is stuck under steady current in {found['stuck']}")
        return warnings
