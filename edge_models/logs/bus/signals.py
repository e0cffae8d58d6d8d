"""Signals that each have times of their own, and rows made from them.

There is a row for each reading of the current, which holds the latest reading of the others. In a
pack, whose voltages come more slowly, there is a row for each round of them, with the mean current.
"""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from edge_models.logs.log import Flags, Floats, Integers
from edge_models.logs.recording import changes, spans

STALE_PERIODS, _SHORTEST_STALE_S = 3.5, 1.0
_UNKNOWN_PERIOD_S = 10.0  # of a signal that has come only once
_INTERVALS_KEPT = 64
# A reading that follows the current within this share of its period was measured with it.
BURST_SHARE = 0.45


class Readings(NamedTuple):
    order: Floats  # rises through the file, even where the clock does not
    time_s: Floats
    values: Floats  # NaN where the sender said "not available"

    def part(self, which: slice | Integers | Flags) -> "Readings":
        return Readings(*(column[which] for column in self))


Batch = dict[str, Readings]
NO_READINGS = Readings(np.empty(0), np.empty(0), np.empty(0))


class Start(NamedTuple):
    """The moment that a file's times count from."""

    seconds: float  # since 1970
    is_utc: bool  # or else by the logger's local clock

    @classmethod
    def local(cls, *fields: Any) -> "Start | None":
        """From year, month, day, hour, minute and second, if those make a date."""
        try:
            year, month, day, hour, minute = map(int, fields[:5])
            moment = datetime.datetime(year, month, day, hour, minute, tzinfo=datetime.UTC)
            return cls(moment.timestamp() + float(fields[5]), is_utc=False)
        except (ValueError, OverflowError):
            return None


class Signals(ABC):
    """A file's signals, before it is known which are the battery's."""

    format: str
    units: dict[str, str]  # of every signal, by name
    present: list[str]  # those that the start of the file has
    ranges: Mapping[str, tuple[float, float]] = {}  # where the file or its DBC states one
    guesses: Mapping[str, str] = {}  # a name or pattern by role, for where no plain name fits
    start: Start | None = None
    has_local_dates: bool = False  # as its readings' times
    time_unit: str | None = "s"  # None if nothing states it

    @abstractmethod
    def at_start(self, name: str) -> Floats: ...

    @abstractmethod
    def batches(self, names: dict[str, str]) -> Iterator[Batch]:
        """The readings over consecutive stretches of the file. `names` are by role."""

    def why_absent(self, name: str) -> str | None:
        return None

    def warnings(self) -> list[str]:
        return []

    def contents(self) -> str | None:
        """As in Source, once all has been read."""
        return None


def is_not_available(raw: Floats, bits: int, is_signed: bool, values: Floats, unit: str) -> Flags:
    """By custom, either end of a signed word, or all ones unless that is a percentage's 100."""
    if is_signed:
        return (np.abs(raw + 0.5) == 2.0 ** (bits - 1) - 0.5) & (bits > 8)
    is_full_scale = (np.abs(values - 100) < 0.5) & (unit.strip() == "%")
    return (raw == 2.0**bits - 1) & (bits >= 8) & ~is_full_scale


class _Held:
    """A signal's readings that rows may still need. The first stands for "none yet"."""

    def __init__(self) -> None:
        self.readings = Readings(np.full(1, -np.inf), np.full(1, np.nan), np.full(1, np.nan))
        self._intervals_s = np.empty(0)
        self.period_s = _UNKNOWN_PERIOD_S

    def take(self, new: Readings) -> None:
        intervals_s = np.diff(new.time_s, prepend=self.readings.time_s[-1])
        self.readings = Readings(*map(np.append, self.readings, new))
        self._intervals_s = np.r_[
            self._intervals_s[-_INTERVALS_KEPT:], intervals_s[intervals_s > 0]
        ]
        if len(self._intervals_s):
            self.period_s = float(np.percentile(self._intervals_s, 75, method="lower"))

    def since(self, order: float) -> Readings:
        return self.readings.part(slice(max(self.readings.order.searchsorted(order), 1), None))

    def forget_before(self, order: float) -> None:
        self.readings = self.readings.part(slice(self.readings.order.searchsorted(order) - 1, None))

    @property
    def stale_s(self) -> float:
        return max(STALE_PERIODS * self.period_s, _SHORTEST_STALE_S)

    def _around(self, rows: Readings) -> tuple[Integers, Floats, Floats]:
        """For each row the latest reading, its age, and the wait for the next."""
        latest = np.searchsorted(self.readings.order, rows.order, "right") - 1
        time_s = np.append(self.readings.time_s, np.inf)
        age_s, wait_s = (np.abs(rows.time_s - time_s[at]) for at in (latest, latest + 1))
        return latest, np.nan_to_num(age_s, nan=np.inf), wait_s

    def used_by(self, rows: Readings, reach_s: float) -> Integers:
        """The reading that each row holds, or -1 if that is stale."""
        latest, age_s, wait_s = self._around(rows)
        is_same_burst = (wait_s <= reach_s) & (wait_s < age_s)
        return np.where(is_same_burst, latest + 1, np.where(age_s <= self.stale_s, latest, -1))

    def at(self, rows: Readings, reach_s: float) -> Floats:
        return np.append(self.readings.values, np.nan)[self.used_by(rows, reach_s)]

    def is_silent(self, rows: Readings) -> Flags:
        _, age_s, wait_s = self._around(rows)
        return np.minimum(age_s, wait_s) > self.stale_s


class _Rows:
    """The last row of a batch waits for the next, which may add to it."""

    def __init__(self, roles: Iterable[str], voltages: list[str]) -> None:
        self.held = {role: _Held() for role in roles}
        self._current, self._voltages = self.held["current"], [self.held[v] for v in voltages]
        self._done_order = -np.inf  # Every earlier reading has had its row.

    def _leading(self) -> _Held:
        """The first voltage that comes about as often as any."""
        counts = [len(voltage.readings.order) - 1 for voltage in self._voltages]
        return next(v for v, n in zip(self._voltages, counts, strict=True) if 2 * n >= max(counts))

    def _candidates(self, leading: _Held, reach_s: float) -> Readings:
        # While the current is silent, the voltage makes the rows, so that its absence shows.
        extra = leading.since(self._done_order)
        extra = extra.part(self._current.is_silent(extra))
        extra = extra._replace(values=np.full(len(extra.order), np.nan))
        rows = Readings(*map(np.append, self._current.since(self._done_order), extra))
        rows = rows.part(np.argsort(rows.order, kind="stable"))
        if self._done_order > -np.inf or not len(rows.order):
            return rows
        # The trace starts before each voltage has had its turn, which is no fault.
        turns_s = np.concatenate([voltage.readings.time_s[1:2] for voltage in self._voltages])
        turns_s = turns_s[turns_s <= rows.time_s[0] + leading.stale_s]
        begun = rows.time_s + reach_s >= turns_s.max(initial=-np.inf)
        return rows.part(slice(begun.argmax(), None))

    def _starts(self, rows: Readings, leading: _Held, reach_s: float) -> Flags:
        """True in each reading of the current that opens a row."""
        if len(self._voltages) == 1 or leading.period_s <= 1.5 * self._current.period_s:
            return np.ones(len(rows.order), bool)
        rounds = leading.used_by(rows, reach_s)
        return changes(rounds) | ((rounds < 0) & changes(rows.time_s // leading.period_s))

    def take(self, is_last: bool) -> dict[str, Floats] | None:
        leading, reach_s = self._leading(), BURST_SHARE * self._current.period_s
        currents = self._candidates(leading, reach_s)
        if not len(currents.order):
            return None
        firsts, ends = spans(self._starts(currents, leading, reach_s))
        if not (count := len(firsts) - (not is_last)):
            return None
        known = np.add.reduceat(np.isfinite(currents.values).astype(float), firsts)
        total = np.add.reduceat(np.nan_to_num(currents.values), firsts)
        mean = (total / np.where(known, known, np.nan)).round(10)
        rows = currents.part(ends[:count] - 1)
        columns = {role: signal.at(rows, reach_s) for role, signal in self.held.items()}
        self._done_order = currents.order[firsts[-1]]
        for signal in self.held.values():
            signal.forget_before(self._done_order)
        return columns | {"time": rows.time_s, "current": mean[:count]}


def rows_of(
    batches: Iterator[Batch], names: dict[str, str], voltages: list[str]
) -> Iterator[dict[str, Floats]]:
    """Columns by role, with "time". `names` gives each role's signal; `voltages` are roles."""
    rows = _Rows(names, voltages)
    for batch in batches:
        for role, name in names.items():
            rows.held[role].take(batch.get(name, NO_READINGS))
        if columns := rows.take(is_last=False):
            yield columns
    if columns := rows.take(is_last=True):
        yield columns
