"""Tables with a row for each reading, as Home Assistant and InfluxDB export them.

A signal that never repeats a value is written only when it changes, so it holds until the next.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from edge_models.base.errors import LogError
from edge_models.logs.bus.signals import BURST_SHARE, STALE_PERIODS, Batch, Readings, Signals
from edge_models.logs.log import Floats, Integers
from edge_models.logs.options import ReadOptions
from edge_models.logs.recording import changes, spans, typical_interval
from edge_models.logs.tables.clocks import clocks_of
from edge_models.logs.tables.columns import Columns
from edge_models.logs.tables.layout import Chunks, base_of
from edge_models.logs.tables.long_header import LONG
from edge_models.logs.tables.parse import Table
from edge_models.logs.units import UNITS, key_of, unit_named

_BETWEEN = "\x1f"
_ANNOTATIONS = "^#(group|datatype|default)$"  # InfluxDB's, above each header
_ENDINGS = {
    "voltage": r"volt(age|s)?|cell(?=\W?_?\d)|[uv]_?bat+",
    "current": r"current|amps|i_?bat+",
    "temperature": r"temp(erature)?",
    "soc": r"soc|state_of_charge",
}
_NOT_THE_BATTERYS = re.compile(
    r"(?<![a-z])(solar|pv|grid|mains|ac|load|inverter|charger|out(door|side)?"
    r"|room|ambient|mos(fet)?|cpu|min|max|delta|average|limit|target|balanc\w*)(?![a-z])"
    r"|charg(e|ing)_current"
)
_OF_A_BATTERY = re.compile("cell|bat|bms|pack")
_REPEATS_OF_A_TIMER = 0.02
_LONG_HOLD_PERIODS = 10


class _Named:
    """The table with all that tells its signals apart in one column."""

    def __init__(self, table: Table) -> None:
        self._table, self._parts = table, table.header.roles("cell")
        columns = {r: c for r, c in table.header.columns.items() if r not in self._parts[1:]}
        self.header = replace(table.header, columns=columns)
        self.warnings = table.warnings

    def _without_headers(self, frame: pl.DataFrame) -> pl.DataFrame:
        """InfluxDB repeats the header before each further table."""
        columns = self._table.header.columns
        texts = {r: pl.col(r).cast(pl.String).fill_null("").str.strip_chars() for r in columns}
        is_own = [text == columns[role].name for role, text in texts.items()]
        is_header = pl.any_horizontal(
            t.is_in(["_time", "_value", "_field"]) for t in texts.values()
        )
        if len(frame.filter(is_header & ~pl.all_horizontal(is_own))):
            raise LogError(
                "its tables have different columns. Export them with the same ones, as by "
                'keep(columns: ["_time", "_value", "_field"]).'
            )
        is_annotation = texts["cell"].str.contains(_ANNOTATIONS)
        return frame.filter(~pl.all_horizontal(is_own), ~is_annotation)

    def chunks(self) -> Chunks:
        parts = pl.col(self._parts).cast(pl.String).fill_null("").str.strip_chars()
        name = pl.concat_str(pl.lit("<"), pl.concat_str(parts, separator=_BETWEEN), pl.lit(">"))
        for frame in self._table.chunks():
            yield self._without_headers(frame).with_columns(cell=name).drop(self._parts[1:])


def _is_unit(text: str) -> bool:
    return text == "%" or any(
        unit_named(quantity, text) for quantity in UNITS if quantity != "time"
    )


def _names_and_units(keys: list[str], titles: list[str]) -> list[tuple[str, str]]:
    """A name is made of the parts that differ between signals."""
    rows = [key[1:-1].split(_BETWEEN) for key in keys]
    units = [""] * len(rows)
    kept = []
    for title, parts in zip(map(key_of, titles), zip(*rows, strict=True), strict=True):
        # Home Assistant files a reading in InfluxDB under its unit.
        is_by_unit = title in ("measurement", "name") and "entityid" in map(key_of, titles)
        if title.startswith("unit") or (is_by_unit and any(map(_is_unit, parts))):
            units = list(parts)
        elif len(set(parts)) > 1:
            kept.append((title == "field", parts))
    ordered = [parts for _, parts in sorted(kept, key=lambda each: each[0])]
    names = [
        ".".join(filter(None, parts))
        for parts in zip(*ordered or [tuple(r[-1] for r in rows)], strict=True)
    ]
    return [
        (f"{name}.{unit}" if names.count(name) > 1 else name, unit)
        for name, unit in zip(names, units, strict=True)
    ]


def _guess(role: str, names: list[str]) -> str | None:
    """The one name, or the one numbered set, that ends in the quantity."""
    ending = rf"(?<![a-z])({_ENDINGS[role]})(\W?_?\d+)?([_ ]\(?m?[vac]\)?)?$"
    fitting = [
        name
        for name in names
        if re.search(ending, name.lower()) and not _NOT_THE_BATTERYS.search(name.lower())
    ]
    if role in ("temperature", "soc"):  # which a house has of other things too
        fitting = [name for name in fitting if _OF_A_BATTERY.search(name.lower())]
    if len(fitting) == 1:
        return fitting[0]
    numbered = [name for name in fitting if re.search(r"(?i)(cell|temp)\D*\d", name)]
    patterns = {re.sub(r"\d+(?=\D*$)", "*", name) for name in numbered}
    is_set = len(patterns) == 1 and len(numbered) > 1 and role in ("voltage", "temperature")
    return patterns.pop() if is_set else None


def _latest(time_s: Floats, rows_s: Floats, reach_s: float) -> tuple[Integers, Floats]:
    """For each row a reading and its age: the last, or one that follows more closely."""
    padded_s = np.r_[-np.inf, time_s, np.inf]
    at = np.searchsorted(time_s, rows_s, "right")
    age_s, wait_s = rows_s - padded_s[at], padded_s[at + 1] - rows_s
    follows = (wait_s <= reach_s) & (wait_s < age_s)
    return at - 1 + follows, np.where(follows, wait_s, age_s)


class LongSignals(Signals):
    """The whole table is held in memory, since each signal's rows may stand together."""

    format = LONG.name

    def __init__(self, table: Table, options: ReadOptions) -> None:
        columns = Columns(_Named(table), options)
        if "value" not in columns.raw or "cell" not in columns.raw:
            raise LogError(f"column {columns.name('value')} holds no number. Export it again.")
        clocks, everything = clocks_of(columns), slice(0, columns.length)
        self.has_local_dates = bool(clocks.wall_s) and not clocks.wall_is_utc
        self.time_unit = None if "time" in columns.assumed else "s"
        # Words such as 'unavailable' are a missing reading, which the checks count.
        self._warnings = [w for w in columns.warnings if f"column {columns.name('value')}" not in w]
        self._longest_hold = 0.0, ""
        self._is_on_change = "lastchanged" in map(key_of, table.header.names)
        time_s = (clocks.wall_s or clocks.time_s)(everything)
        signal, values = columns.raw["cell"](everything), columns.raw["value"](everything)
        order = np.lexsort((time_s, signal))
        order = order[np.isfinite(time_s[order] + signal[order])]
        titles = [table.header.columns[role].name for role in table.header.roles("cell")]
        named = _names_and_units(list(columns.parsed.cells), titles)
        self._readings: dict[str, Readings] = {}
        self.units = {}
        for first, end in zip(*spans(changes(signal[order])), strict=True):
            rows, (name, unit) = order[first:end], named[int(signal[order[first]])]
            self._readings[name] = Readings(time_s[rows], time_s[rows], values[rows])
            self.units[name] = unit
        self.present = list(self.units)
        self.guesses = {role: guess for role in _ENDINGS if (guess := _guess(role, self.present))}

    def at_start(self, name: str) -> Floats:
        return self._readings[name].values

    def _rows_s(self, current_s: Floats, voltages_s: list[Floats]) -> tuple[Floats, float]:
        """A row for each current, and for each round of voltages that comes without one."""
        periods_s = np.array([typical_interval(time_s) for time_s in (current_s, *voltages_s)])
        period_s = float(np.nan_to_num(np.fmin.reduce(periods_s), nan=1.0))
        reach_s = BURST_SHARE * period_s
        others_s = np.unique(np.concatenate(voltages_s))
        others_s = others_s[_latest(current_s, others_s, period_s / 2)[1] > period_s / 2]
        if len(voltages_s) > 1 and len(others_s):
            # A round opens after a pause, or where they never pause, once in each period.
            opens = np.diff(others_s, prepend=-np.inf) > reach_s
            since_s = others_s - np.maximum.accumulate(np.where(opens, others_s, -np.inf))
            others_s = others_s[opens | changes(since_s // period_s)]
        rows_s = np.union1d(current_s, others_s)
        begun_s = max(current_s[0], min(time_s[0] for time_s in voltages_s))
        return rows_s[rows_s >= begun_s - reach_s], reach_s

    def _held(self, name: str, rows_s: Floats, reach_s: float) -> Readings:
        _, time_s, values = self._readings[name]
        at, age_s = _latest(time_s, rows_s, reach_s)
        held = np.append(values, np.nan)[at]
        period_s = typical_interval(time_s)
        repeats = (np.diff(values) == 0).sum() > _REPEATS_OF_A_TIMER * len(values)
        if repeats and not self._is_on_change:
            held[age_s > STALE_PERIODS * period_s] = np.nan
        elif (longest_s := age_s[np.isfinite(held)].max(initial=0)) > _LONG_HOLD_PERIODS * period_s:
            self._longest_hold = max(self._longest_hold, (longest_s, name))
        return Readings(rows_s, rows_s, held)

    def batches(self, names: dict[str, str]) -> Iterator[Batch]:
        voltages = [name for role, name in names.items() if base_of(role) == "voltage"]
        rows_s, reach_s = self._rows_s(
            self._readings[names["current"]].time_s, [self._readings[v].time_s for v in voltages]
        )
        yield {name: self._held(name, rows_s, reach_s) for name in names.values()}

    def warnings(self) -> list[str]:
        longest_s, name = self._longest_hold
        held = f"each value is taken to hold until the next: {name} for up to {longest_s:,.0f} s"
        return self._warnings + [held] * bool(longest_s)
