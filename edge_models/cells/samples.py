"""A log as the integer samples that a board receives."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from c_kernels import NO_CURRENT, NO_VOLTAGE, SAMPLE
from c_kernels.binding.values import MAX_RATED_MAH, MAX_SKIPPED_RUN, MIN_RATED_MAH
from edge_models.base.errors import LogError
from edge_models.logs.log import Fault, Floats, Integers, Log

Samples = NDArray[np.void]

# The board would take a longer gap for a step back in time, or after 49.7 days for none at all.
_LONGEST_GAP_MS = 1 << 30
_LONGEST_SLEEP_S = 2**32 - 1
_MOST_MA = 2**31 - 1


class Wake(NamedTuple):
    """A call of soh_cell_slept before this row is pushed.

    At a restart, firmware first flushes, estimates, saves, starts afresh and restores.
    """

    row: int
    asleep_s: int
    restarted: bool


def wakes(log: Log, before_s: float | None = None) -> list[Wake]:
    """The log's restarts, and its pauses that are too long for the clock to show.

    For a later piece of a log, `before_s` is the time of the row before it.
    """
    if not len(log.time_s):
        return []
    pauses_s = np.diff(log.time_s, prepend=log.time_s[0] if before_s is None else before_s)
    restarted = np.zeros(len(pauses_s), bool) if log.restarted is None else log.restarted
    rows = np.flatnonzero(restarted | (pauses_s > _LONGEST_GAP_MS / 1000))
    return [
        Wake(row, min(round(pauses_s[row]), _LONGEST_SLEEP_S), bool(restarted[row]))
        for row in rows.tolist()
        if row > 0 or before_s is not None
    ]


class BoardClock:
    """Time before it wraps. It stops 12 days into a pause, and `wakes` tells the true length."""

    def __init__(self) -> None:
        self._origin_s: float | None = None
        self._elapsed_ms = self._now_ms = 0

    def advance(self, time_s: Floats) -> Integers:
        """Of a log's next rows."""
        if not len(time_s):
            return np.empty(0, np.int64)
        if self._origin_s is None:
            self._origin_s = float(time_s[0])
        elapsed = np.subtract(time_s, self._origin_s, dtype=float)
        elapsed *= 1000
        time_ms = np.rint(elapsed, out=elapsed).astype(np.int64)
        before_ms, self._elapsed_ms = self._elapsed_ms, int(time_ms[-1])
        if self._elapsed_ms > _LONGEST_GAP_MS:
            steps_ms = np.diff(time_ms, prepend=before_ms)
            time_ms = self._now_ms + np.minimum(steps_ms, _LONGEST_GAP_MS, out=steps_ms).cumsum()
        self._now_ms = int(time_ms[-1])
        return time_ms


def clock_ms(log: Log) -> Integers:
    return BoardClock().advance(log.time_s)


def _rounded(values: Floats, scale: float, lowest: int, highest: int, absent: int) -> Floats:
    """Saturating leaves a wild reading impossible rather than wrapping it into a plausible one."""
    result = np.multiply(values, float(scale))
    np.clip(np.rint(result, out=result), lowest, highest, out=result)
    result[np.isnan(result)] = absent
    return result


def withheld_rows(fault: Fault) -> slice:
    """A board would skip a shorter run, and see no fault."""
    return slice(fault.rows.start, max(fault.rows.stop, fault.rows.start + MAX_SKIPPED_RUN + 1))


def to_samples(log: Log) -> Samples:
    return samples_at(clock_ms(log), log)


def balancing_ma(balancing_a: Floats) -> NDArray[np.int16]:
    return _rounded(balancing_a, 1000, -32767, 32767, 0).astype(np.int16)


def samples_at(time_ms: Integers, log: Log) -> Samples:
    """For a cell alone, whose current is the string's less its balancer's."""
    samples = np.zeros(len(time_ms), SAMPLE)
    samples["time_ms"] = time_ms.astype(np.uint32)
    samples["voltage_mv"] = _rounded(log.voltage_v, 1000, 1, 65535, NO_VOLTAGE)
    current_ma = _rounded(log.current_a, 1000, -_MOST_MA, _MOST_MA, NO_CURRENT)
    if log.balancing_a is not None:
        own_ma = np.clip(current_ma - balancing_ma(log.balancing_a), -_MOST_MA, _MOST_MA)
        current_ma = np.where(current_ma == NO_CURRENT, NO_CURRENT, own_ma)
    samples["current_ma"] = current_ma
    if log.temperature_c is not None:
        samples["has_temperature"] = ~np.isnan(log.temperature_c)
        samples["temperature_dc"] = _rounded(log.temperature_c, 10, -32767, 32767, 0)
    for fault in log.faults:
        samples["voltage_mv"][withheld_rows(fault)] = NO_VOLTAGE
    return samples


class Sampler:
    """`to_samples`, for a log that comes piece by piece."""

    def __init__(self) -> None:
        self._clock = BoardClock()
        self._withheld = 0  # rows of the next piece, for a fault at the end of the last

    def advance(self, piece: Log) -> Samples:
        samples = samples_at(self._clock.advance(piece.time_s), piece)
        samples["voltage_mv"][: self._withheld] = NO_VOLTAGE
        ends = (withheld_rows(fault).stop - len(samples) for fault in piece.faults)
        self._withheld = max([0, *ends])
        return samples


def rated_mah(log: Log) -> int:
    """0 if the log gives no rating, which takes the model's."""
    if log.rated_ah is None:
        return 0
    rating_mah = round(log.rated_ah * 1000)
    if not MIN_RATED_MAH <= rating_mah <= MAX_RATED_MAH:
        raise LogError(
            f"{log.cell} is rated {log.rated_ah:g} Ah, but the estimator works from "
            f"{MIN_RATED_MAH / 1000:g} to {MAX_RATED_MAH / 1000:g} Ah. Check --rated-ah or "
            "cells.csv: the unit is the ampere-hour."
        )
    return rating_mah
