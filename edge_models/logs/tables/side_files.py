"""The files beside a log: `cells.csv` for rated capacity, `cycles.csv` and `checkups.csv`."""

import math
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from edge_models.base.errors import LogError
from edge_models.base.files import is_side_file, spreadsheet_text
from edge_models.logs.log import Checkups, Floats, Labels
from edge_models.logs.recording import typical
from edge_models.logs.tables import numbers
from edge_models.logs.tables.text import small_table
from edge_models.logs.units import key_of

Record = dict[str, str]
_MOST_OF_RATED = 3
_MOST_DROP_AT_1C_V = 5.0
_COUNTS = ("test_time_second", "cycle_count")
_SMALL_QUANTITIES = ("capacity_ah", "resistance_ohm")  # in which no mark groups thousands
_FLAG_WORDS = {"": True, "true": True, "yes": True, "false": False, "no": False}


def records_of(path: Path, key: str, encoding: str | None = None) -> list[Record]:
    """The rows below the header that has a column matching `key`, by `key_of` each name."""
    header, *rows = small_table(path, key, encoding) or [[]]
    keys = [key_of(name) for name in header]
    if wide := next((row for row in rows if any(row[len(keys) :])), None):
        raise LogError(
            f"the row '{','.join(wide)[:60]}' has more fields than the header. "
            "Put quotes around values that hold the separator."
        )
    return [dict.fromkeys(keys, "") | dict(zip(keys, row, strict=False)) for row in rows]


def number_in(text: str) -> float:
    """NaN unless the text is a finite number, with either decimal mark."""
    try:
        value = float(unicodedata.normalize("NFKC", text).replace(",", "."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _flag(record: Record, column: str) -> bool:
    text = record.get(key_of(column), "")
    if text.lower() in _FLAG_WORDS:
        return _FLAG_WORDS[text.lower()]
    if number_in(text) not in (0, 1):
        raise LogError(f"{column} is '{text}' in cycle {record['cyclecount']}. Write 0 or 1.")
    return number_in(text) == 1


def _decimal_mark(records: list[Record], given: str | None) -> str | None:
    """By the file's own numbers, since it is seldom saved by the program that saved the log."""
    columns = {
        key: pl.Series([record[key] for record in records], dtype=pl.String)
        for key in map(key_of, (*_COUNTS, *_SMALL_QUANTITIES))
        if key in records[0]
    }
    small = "".join("".join(columns.get(key_of(name), ())) for name in _SMALL_QUANTITIES)
    marks = [name for name, mark in (("point", "."), ("comma", ",")) if mark in small]
    return numbers.decimal_mark(columns.values()) or (marks[0] if len(marks) == 1 else given)


def _measured(records: list[Record], column: str, decimal: str | None = None) -> Floats:
    """NaN where the field is empty or holds a word such as n/a."""
    texts = pl.Series([record.get(key_of(column), "") for record in records], dtype=pl.String)
    if column in _SMALL_QUANTITIES:
        values = numbers.parse_numbers(texts.str.replace(",", ".", literal=True), "point")
    elif mark := _decimal_mark(records, decimal):
        values = numbers.parse_numbers(texts, mark)
    elif doubtful := texts.filter(texts.str.contains(numbers.EITHER_WAY)).first():
        raise LogError(
            f"'{doubtful!s}' under {column} can be read in two ways. Write it without a mark "
            "between the thousands, or give --decimal point or --decimal comma."
        )
    else:
        values = numbers.parse_numbers(texts, "point")
    for text in texts.filter(np.isnan(values) & texts.str.contains(r"\d").to_numpy()):
        raise LogError(f"'{text}' under {column} is no number. Write one, without a unit.")
    return np.array(values)


def _resistance_ohm(records: list[Record], rated_ah: float | None) -> Floats:
    resistance_ohm = _measured(records, "resistance_ohm")
    resistance_ohm[resistance_ohm <= 0] = np.nan  # Cyclers write 0 where they measured none.
    if rated_ah and (usual_ohm := typical(resistance_ohm)) * rated_ah > _MOST_DROP_AT_1C_V:
        raise LogError(
            f"resistance_ohm is typically {usual_ohm:g}, which no cell of {rated_ah:g} Ah has. "
            "Write one cell's resistance in ohms, not in milliohms."
        )
    return resistance_ohm


def _check_unit(capacity_ah: Floats, rated_ah: float | None) -> None:
    if rated_ah and (most_ah := np.nanmax(capacity_ah, initial=0)) > _MOST_OF_RATED * rated_ah:
        raise LogError(
            f"capacity_ah reaches {most_ah:g}, but the cell is rated {rated_ah:g} Ah. "
            "Write it in Ah, not in mAh or percent, or correct the rating."
        )


def _checkups(records: list[Record], rated_ah: float | None, decimal: str | None) -> Checkups:
    time_s = _measured(records, "test_time_second", decimal)
    if np.isnan(time_s).any():
        raise LogError("a row has no test_time_second. Write the log's time at that check-up.")
    capacity_ah = _measured(records, "capacity_ah")
    if (capacity_ah <= 0).any():
        raise LogError(
            f"it gives a capacity of {np.nanmin(capacity_ah):g} Ah. Write a number above 0, or "
            "leave the field empty."
        )
    _check_unit(capacity_ah, rated_ah)
    order = np.argsort(time_s, kind="stable")
    return Checkups(time_s[order], capacity_ah[order], _resistance_ohm(records, rated_ah)[order])


def labels_in(records: list[Record], rated_ah: float | None, decimal: str | None = None) -> Labels:
    by_cycle = {}
    for record, cycle in zip(records, _measured(records, "cycle_count", decimal), strict=True):
        if not cycle.is_integer() or abs(cycle) > 1e15:
            raise LogError(f"'{record['cyclecount']}' is no cycle number. Correct that row.")
        if cycle in by_cycle:
            raise LogError(f"it lists cycle {cycle:.0f} twice. Keep one row for each cycle.")
        by_cycle[cycle] = record
    ordered = [by_cycle[cycle] for cycle in sorted(by_cycle)]
    capacity_ah = _measured(ordered, "capacity_ah")
    label_ok = np.array([_flag(record, "label_ok") for record in ordered]) & (capacity_ah > 0)
    _check_unit(capacity_ah[label_ok], rated_ah)
    resistance_ohm = _resistance_ohm(ordered, rated_ah)
    return Labels(
        np.array(sorted(by_cycle), np.int64),
        capacity_ah,
        label_ok,
        np.array([_flag(record, "full_charge") for record in ordered]),
        None if np.isnan(resistance_ohm).all() else resistance_ohm,
    )


def _about(cell: str, records: list[Record]) -> list[Record]:
    return [record for record in records if record["cell"] in (cell, spreadsheet_text(cell))]


class SideFiles:
    """Looks cells up in the side files of some folders, reading each file once."""

    def __init__(self, encoding: str | None, decimal: str | None) -> None:
        self._encoding, self._decimal = encoding, decimal
        self._names: dict[Path, dict[str, Path]] = {}
        self._records: dict[Path, list[Record]] = {}

    def _find(self, folders: list[Path], *names: str) -> Iterator[Path]:
        for folder in folders:
            if folder not in self._names:
                try:
                    files = [path for path in folder.iterdir() if is_side_file(path)]
                except OSError:
                    files = []
                self._names[folder] = {path.name.lower(): path for path in files}
            yield from filter(None, (self._names[folder].get(name.lower()) for name in names))

    def _read(self, path: Path, *columns: str) -> list[Record]:
        if path not in self._records:
            self._records[path] = records_of(path, columns[0].replace("_", ".?"), self._encoding)
        records = self._records[path]
        if not records or any(key_of(column) not in records[0] for column in columns):
            raise LogError(f"it needs rows under the columns {' and '.join(columns)}. Add them.")
        return records

    def rated_ah(self, cell: str, folders: list[Path]) -> float | None:
        for path in self._find(folders, "cells.csv"):
            try:
                records = self._read(path, "cell")
                texts = {record.get("ratedah", "") for record in _about(cell, records)} - {""}
                ratings = {number_in(text) for text in texts}
                if len(ratings) > 1 or not all(rating > 0 for rating in ratings):
                    raise LogError(
                        f"rated_ah of {cell} is '{', '.join(sorted(texts))}'. "
                        "Write one number above 0, or give --rated-ah."
                    )
            except (LogError, OSError) as error:
                raise LogError(f"Cannot read {path}: {error}") from error
            if ratings:
                return ratings.pop()
        return None

    def labels(self, cell: str, folders: list[Path], rated_ah: float | None) -> Labels | None:
        for path in self._find(folders, f"{cell}.cycles.csv", "cycles.csv"):
            try:
                records = self._read(path, "cycle_count", "capacity_ah")
                if path.name.lower() == "cycles.csv":
                    records = _about(cell, self._read(path, "cell"))
                if records:
                    return labels_in(records, rated_ah, self._decimal)
            except (LogError, OSError) as error:
                raise LogError(f"Cannot read {path}: {error}") from error
        return None

    def checkups(self, cell: str, folders: list[Path], rated_ah: float | None) -> Checkups | None:
        for path in self._find(folders, f"{cell}.checkups.csv"):
            try:
                records = self._read(path, "test_time_second", "capacity_ah")
                return _checkups(records, rated_ah, self._decimal)
            except (LogError, OSError) as error:
                raise LogError(f"Cannot read {path}: {error}") from error
        return None
