"""Choosing among a file's signals, and presenting the chosen ones as a table."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from edge_models.base.errors import LogError, suggestion
from edge_models.logs.bus.signals import Batch, Signals, Start, rows_of
from edge_models.logs.bus.wild import WildReadings
from edge_models.logs.log import Floats
from edge_models.logs.options import ReadOptions
from edge_models.logs.recording import natural_order
from edge_models.logs.tables.calendar import as_utc
from edge_models.logs.tables.header import header_from
from edge_models.logs.tables.layout import (
    CLOCKS,
    PLAIN_NAMES,
    QUANTITY_OF,
    Chunks,
    Column,
    Layout,
    base_of,
)
from edge_models.logs.tables.packs import is_pattern, names_fitting
from edge_models.logs.units import key_of, unit_named

_LIKELY = {
    "voltage": r"volt|^(cell|[uv])_?\d+|^[uv]_?(cell|pack|bat)|^cell_?(id|name)?$",
    "current": r"curr|^i_?(pack|bat)",
    "temperature": r"temp|^(t|ntc)_?\d+$",
    "soc": r"soc(?![a-z])|state_?of_?charge",
}
_UNLIKELY = re.compile(r"(?i)fault|flag|err|warn|alarm|lim|req|status|valid|max|min|target")
_MOST_LISTED = 8  # of each quantity
_TIME, _START = "time of frame", "start of file"
_EARLIEST_START_S = 6e8  # A logger without a clock starts in 1970 or 1980.


class SignalsNotChosenError(LogError):
    """The flags must name signals, and `likely` helps with that."""

    likely: tuple[tuple[str, str], ...] = ()


def _quantity(name: str, unit: str) -> str | None:
    by_unit = (q for q in ("voltage", "current", "temperature") if unit_named(q, unit))
    by_name = (q for q, words in _LIKELY.items() if re.search(words, name, re.IGNORECASE))
    return next(by_unit, None) or next(by_name, None)


def _range(values: Floats, unit: str) -> str:
    if np.isnan(values).all():
        return "no reading"
    return f"{np.nanmin(values):.5g} to {np.nanmax(values):.5g} {unit}".strip()


def _digitless(name: str) -> str:
    return re.sub(r"\d+", "*", name)


def _likely(signals: Signals) -> tuple[tuple[str, str], ...]:
    """Numbered signals are listed as one pattern."""
    listed = []
    for quantity in _LIKELY:
        sets: dict[str, list[str]] = {}
        for name in sorted(signals.present, key=natural_order):
            if _quantity(name, signals.units[name]) == quantity:
                sets.setdefault(_digitless(name), []).append(name)
        ranked = sorted(
            sets.items(),
            key=lambda item: (bool(_UNLIKELY.search(item[0])), not signals.units[item[1][0]]),
        )
        for pattern, names in ranked[:_MOST_LISTED]:
            text = _range(
                np.concatenate(list(map(signals.at_start, names))), signals.units[names[0]]
            )
            listed.append(
                (names[0], text) if len(names) == 1 else (pattern, f"{len(names)} signals, {text}")
            )
    return tuple(listed)


def _as_listed(wanted: str, signals: Signals) -> str:
    """A pattern also finds the signals that are listed with their message's name."""
    forms = (wanted, f"*.{wanted}") if is_pattern(wanted) else ()
    return next((form for form in forms if names_fitting(form, signals.units)), wanted)


def _named_by(flag: str, wanted: str, signals: Signals) -> list[str]:
    """Where messages share a signal's name, the name alone means the one that the trace has."""
    names = names_fitting(wanted, signals.units)
    names = [wanted] if wanted in signals.units else names
    names = names or [name for name in signals.present if name.endswith(f".{wanted}")]
    names = names or [name for name in signals.units if key_of(name) == key_of(wanted)]
    names = names or [name for name in signals.units if wanted.endswith(f".{name}")]
    if not names:
        advice = suggestion(wanted, signals.present)
        advice = advice if advice.startswith("Did") else "`edgesoh inspect` lists the likely ones."
        raise LogError(f"it has no signal '{wanted}' for {flag}. {advice}")
    return names


def _unix_start_s(start: Start | None, zone: str | None) -> float | None:
    if start is None or not _EARLIEST_START_S < start.seconds < 10 * _EARLIEST_START_S:
        return None
    if start.is_utc:
        return start.seconds
    return float(next(as_utc(iter([np.array([start.seconds])]), zone))[0]) if zone else None


def _dates(seconds: Floats, zone: str | None) -> pl.Series:
    return (
        pl.Series((seconds * 1e6).round())
        .cast(pl.Int64, strict=False)
        .cast(pl.Datetime("us", zone))
    )


class SignalTable:
    def __init__(self, signals: Signals, options: ReadOptions) -> None:
        self._signals = signals
        self.warnings: list[str] = []
        # A numbered signal may be too slow to have come yet.
        stems = {_digitless(n) for n in signals.present if _quantity(n, signals.units[n])}
        names = [name for name in signals.units if _digitless(name) in stems]
        flags = {"time_column": _TIME}
        for role in PLAIN_NAMES.keys() - CLOCKS:
            if (wanted := options.column(role)) and wanted.casefold() != "none":
                wanted = _as_listed(wanted, signals)
                named = _named_by(f"--{role}-column", wanted, signals)
                if len(named) > 1 and all(name.endswith(f".{wanted}") for name in named):
                    raise LogError(
                        f"several signals are named {wanted}. Give --{role}-column one of: "
                        f"{', '.join(named)}."
                    )
                flags[f"{role}_column"] = named[0] if len(named) == 1 else wanted
                names += named
        names = [_TIME, *dict.fromkeys(names)]
        header = header_from(names, replace(options, **flags))
        for role, guess in signals.guesses.items():
            if role not in header.columns and options.column(role) is None:
                flags[f"{role}_column"] = guess
                names = list(dict.fromkeys(names + _named_by(role, guess, signals)))
        header = header_from(names, replace(options, **flags))
        self._start_s = _unix_start_s(signals.start, options.time_zone)
        columns = {role: self._with_unit(role, c) for role, c in header.columns.items()}
        if self._start_s is not None:
            columns["date"] = Column(len(names), _START)
        self.header = replace(
            header, columns=columns, layout=Layout(signals.format), likely=_likely(signals)
        )
        self._check_chosen()

    def _with_unit(self, role: str, column: Column) -> Column:
        if role == "time":
            return replace(column, unit=self._signals.time_unit)
        stated, quantity = self._signals.units[column.name], QUANTITY_OF.get(base_of(role))
        unit = unit_named(quantity, stated) if quantity else "%" if "%" in stated else None
        return replace(column, unit=unit or column.unit)

    def _check_chosen(self) -> None:
        header = self.header
        unclear = [r for r in ("voltage", "current") if r in header.missing or r in header.rivals]
        if unclear:
            likely = "; ".join(
                f"{name} ({text})" for name, text in header.likely[: 2 * _MOST_LISTED]
            )
            error = SignalsNotChosenError(
                f"it is not plain which signal is the battery's {' and which its '.join(unclear)}. "
                f"Give {' and '.join(f'--{role}-column' for role in unclear)}"
                + (f", probably from: {likely}." if likely else ".")
            )
            error.likely = header.likely
            raise error

    def _frame(self, columns: dict[str, Floats]) -> pl.DataFrame:
        frame, time_s = pl.DataFrame(columns), columns["time"]
        if self._start_s is not None:
            frame = frame.with_columns(date=_dates(self._start_s + time_s, "UTC"))
        if self._signals.has_local_dates:
            frame = frame.with_columns(time=_dates(time_s, None))
        return frame

    def chunks(self) -> Chunks:
        signals, voltages = self._signals, self.header.roles("voltage")
        names = {role: c.name for role, c in self.header.columns.items() if role not in CLOCKS}
        wild = WildReadings(list(names.values()), signals.ranges)
        heard: set[str] = set()

        def batches() -> Iterator[Batch]:
            for batch in wild.removed_from(signals.batches(names)):
                heard.update(
                    n for n, readings in batch.items() if np.isfinite(readings.values).any()
                )
                yield batch

        yield from map(self._frame, rows_of(batches(), names, voltages))
        self.warnings += signals.warnings() + wild.warnings()
        self.header = replace(self.header, contents=signals.contents())
        for roles in (["current"], voltages):
            if not any(names[role] in heard for role in roles):
                why = signals.why_absent(names[roles[0]]) or (
                    'that is never sent, or always "not available". Name another signal with '
                    f"--{roles[0]}-column"
                )
                raise LogError(f"it has no reading of {names[roles[0]]}: {why}.")
        for role, name in names.items():
            if name not in heard and ((cause := signals.why_absent(name)) or role not in voltages):
                self.warnings.append(f"it has no reading of {name}" + f": {cause}" * bool(cause))
