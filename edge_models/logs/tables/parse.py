"""From a table's columns of text or numbers to arrays, in the file's own units."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import polars as pl

from edge_models.base.errors import LogError
from edge_models.base.wording import counted
from edge_models.logs.files import limits
from edge_models.logs.log import Flags, Floats
from edge_models.logs.options import ReadOptions
from edge_models.logs.tables import numbers, times
from edge_models.logs.tables.header import Header
from edge_models.logs.tables.layout import (
    CLOCKS,
    FIRST,
    OVERFLOW,
    QUANTITY_OF,
    Chunks,
    base_of,
)
from edge_models.logs.tables.store import Store
from edge_models.logs.units import unit_named

_WORDS = ("state", "cell", FIRST, OVERFLOW)
_SUMMARY_ROW = r"(?i)^\s*((grand |sub)?totals?|sum|summe|gesamt|average|mean|min|max)\W*$"
_STATE = r"(?i)^(c[cvpr_ -]*)?({})([ _-]*c[cvpr]+)?$|^({})$"  # as in 'CCCV_Chg' and 'Charge CC'
_CHARGE = _STATE.format("chg|charge|charging", "c|ch|.*充电")
_DISCHARGE = _STATE.format("dchg|dsg|dch|dischg|discharge|discharging", "d|dis|.*放电")


class Table(Protocol):
    header: Header
    warnings: list[str]

    def chunks(self) -> Chunks: ...


@dataclass
class Parsed:
    """Columns by role. Dates that may have either order have one for each, as 'date dmy'.

    'state' is 1 for charge, -1 for discharge and 0 otherwise; 'cell' is an index into `cells`.
    """

    store: Store = field(default_factory=Store)
    length: int = 0
    time_kinds: dict[str, str] = field(default_factory=dict)
    typed_units: dict[str, str] = field(default_factory=dict)  # as in '3.7 V'
    zoned: set[str] = field(default_factory=set)
    cells: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@dataclass
class _Tally:
    count: int = 0
    first: str = ""

    def add(self, texts: pl.Series) -> None:
        if len(texts):
            self.first = self.first or str(texts[0])[:40]
            self.count += len(texts)


def formatted_role(header: Header, options: ReadOptions) -> str | None:
    """The clock that --time-format describes."""
    if options.time_format is None:
        return None
    is_named = options.time_column is not None and "time" in header.columns
    return "time" if is_named or "date" not in header.columns else "date"


class _Parser:
    def __init__(self, header: Header, options: ReadOptions) -> None:
        self.result = Parsed()
        self._header, self._options = header, options
        self._marks: dict[str, str] = {}
        self._orders: dict[str, tuple[str, ...]] = {}
        self._unreadable = {role: _Tally() for role in header.columns}
        self._text_rows, self._long_rows = _Tally(), _Tally()
        self._has_comma = False
        self._formatted = times.FormattedClock(options.time_format or "")

    def _decimal_mark(self, role: str, frame: pl.DataFrame) -> str:
        if role not in self._marks:
            texts = [c for c in frame if c.dtype == pl.String and c.name not in _WORDS]
            if not self._options.decimal and not self._has_comma:
                return "point"
            mark = (
                self._options.decimal
                or numbers.decimal_mark([frame[role]])
                or numbers.decimal_mark(texts)
            )
            if mark is None and not any(map(numbers.first_doubtful, texts)):
                return "point"
            self._marks[role] = mark or self._mark_by_voltage(texts)
        return self._marks[role]

    def _mark_by_voltage(self, texts: list[pl.Series]) -> str:
        """No cell has 3,700 V or 3.7 mV, so a stated unit settles what the comma means."""
        doubtful = {column.name: numbers.first_doubtful(column) for column in texts}
        if doubtful.get("voltage") and (
            unit := self._options.unit("voltage") or self._header.columns["voltage"].unit
        ):
            return "comma" if unit == "V" else "point"
        if any(column.str.contains(".", literal=True).any() for column in texts):
            return "point"
        role, value = next((role, value) for role, value in doubtful.items() if value)
        raise LogError(
            f"'{value}' in column '{self._header.columns[role].name}' can be read in two ways. "
            "Give --decimal comma, or --decimal point if the comma groups thousands."
        )

    def _clock(self, role: str, frame: pl.DataFrame) -> dict[str, Floats]:
        values, kinds = frame[role], self.result.time_kinds
        if values.dtype.is_temporal():
            dated = values.dtype in (pl.Date, pl.Datetime)
            kinds[role] = "date" if dated else "h:mm:ss"
            if getattr(values.dtype, "time_zone", None):
                self.result.zoned.add(role)
            if dated:
                return {role: numbers.to_floats(values.dt.epoch("us")) / 1e6}
            return {role: numbers.to_floats(values.cast(pl.Duration("ns")).to_physical()) / 1e9}
        if role == formatted_role(self._header, self._options):
            kinds[role] = "date" if self._formatted.has_date else "h:mm:ss"
            if self._formatted.has_zone:
                self.result.zoned.add(role)
            return {role: self._formatted.seconds(values)}
        if values.dtype != pl.String:
            return {role: numbers.to_floats(values)}
        if role not in kinds and values.null_count() < len(values):
            kinds[role] = times.kind_of_time(values)
            given = self._options.date_order
            either = not given and times.order_matters(values)
            self._orders[role] = times.DATE_ORDERS if either else (given or "dmy",)
            if times.has_zone(values):
                self.result.zoned.add(role)
        if kinds.get(role, "number") == "number":
            return {role: numbers.parse_numbers(values, self._decimal_mark(role, frame))}
        if kinds[role] != "date":
            return {role: times.parse_durations(values)}
        orders = self._orders[role]
        return {
            f"{role} {order}" if len(orders) > 1 else role: times.parse_dates(values, order)
            for order in orders
        }

    def _without_unit(self, values: pl.Series) -> pl.Series:
        if base_of(values.name) not in QUANTITY_OF or values.dtype != pl.String:
            return values
        endings = values.head(20).str.extract(r"^[^:]*\d\s*([^\d\s:]+)\s*$").drop_nulls()
        unit = unit_named(QUANTITY_OF[base_of(values.name)], endings[0]) if len(endings) else None
        if unit and self.result.typed_units.setdefault(values.name, unit) == unit:
            return values.str.strip_chars().str.strip_suffix(endings[0])
        return values

    def _cell_indices(self, names: pl.Series) -> Floats:
        names, cells = names.cast(pl.String).str.strip_chars().replace("", None), self.result.cells
        for name in names.drop_nulls().unique(maintain_order=True):
            cells.setdefault(name, len(cells))
        return numbers.to_floats(names.replace_strict(cells, default=None, return_dtype=pl.Int64))

    def _column(self, role: str, frame: pl.DataFrame) -> dict[str, Floats]:
        values = frame[role]
        if role in CLOCKS:
            return self._clock(role, frame)
        if role == "cell":
            return {role: self._cell_indices(values)}
        if role == "state":
            words = values.cast(pl.String).str.strip_chars(' \t"').fill_null("")
            signs = words.str.contains(_CHARGE).cast(int) - words.str.contains(_DISCHARGE).cast(int)
            return {role: numbers.to_floats(signs)}
        if values.dtype != pl.String:
            return {role: numbers.to_floats(values)}
        return {role: numbers.parse_numbers(values, self._decimal_mark(role, frame))}

    def _sample_rows(self, frame: pl.DataFrame, absent: dict[str, Flags]) -> Flags:
        """Notes the rows and values that hold text where numbers belong."""
        essential = [role for role in absent if role in (*CLOCKS, *self._header.layout.required)]
        is_sample = ~np.logical_and.reduce([absent[role] for role in essential])
        if frame.schema.get(FIRST) == pl.String:
            # People add their totals at the end.
            last = frame[FIRST].tail(10)
            is_total = last.str.contains(_SUMMARY_ROW).fill_null(False)
            self._text_rows.add(last.filter(is_total & pl.Series(is_sample[-10:])))
        else:
            is_total = pl.Series([], dtype=pl.Boolean)
        if not is_sample.all():
            others = frame.filter(~is_sample).select(pl.col(essential).cast(pl.String))
            texts = pl.DataFrame([numbers.tidy(column) for column in others])
            self._text_rows.add(texts.select(pl.coalesce(pl.all())).to_series().drop_nulls())
        is_sample[len(frame) - len(is_total) :] &= ~is_total.to_numpy()
        for role, tally in self._unreadable.items():
            if role not in _WORDS and frame[role].dtype == pl.String and absent[role].any():
                tally.add(numbers.tidy(frame[role].filter(absent[role] & is_sample)).drop_nulls())
        return np.asarray(is_sample)

    def parse(self, frame: pl.DataFrame) -> dict[str, Floats]:
        frame = frame.with_columns(pl.col(pl.Categorical, pl.Enum, pl.Binary).cast(pl.String))
        frame = frame.with_columns(map(self._without_unit, frame))
        texts = (c for c in frame if c.dtype == pl.String and c.name not in _WORDS)
        self._has_comma = any(map(numbers.has_comma, texts))
        arrays: dict[str, Floats] = {}
        absent = {}
        for role in self._header.columns:
            readings = self._column(role, frame)
            absent[role] = np.logical_and.reduce([np.isnan(a) for a in readings.values()])
            arrays |= readings
        is_sample = self._sample_rows(frame, absent)
        if OVERFLOW in frame.columns and frame[OVERFLOW].null_count() < len(frame):
            # Such a row has run into the next or has its fields shifted, so no reading is trusted.
            extra = numbers.tidy(frame[OVERFLOW])
            shifted = extra.is_not_null().to_numpy() & is_sample
            self._long_rows.add(extra.filter(shifted))
            arrays = {name: np.where(shifted, np.nan, array) for name, array in arrays.items()}
        return arrays if is_sample.all() else {name: a[is_sample] for name, a in arrays.items()}

    def report(self) -> None:
        warnings = self.result.warnings
        if (rows := self._text_rows).count:
            warnings.append(
                f"skipped {counted(rows.count, 'row')} of text among the samples, "
                f"such as '{rows.first}'"
            )
        if (rows := self._long_rows).count:
            warnings.append(
                f"more fields than the header names in {counted(rows.count, 'row')}, "
                "whose readings count as absent"
            )
        for role, tally in self._unreadable.items():
            if tally.count:
                warnings.append(
                    f"cannot read {counted(tally.count, 'value')} in column "
                    f"'{self._header.columns[role].name}', such as '{tally.first}'"
                )


def parse_table(table: Table, options: ReadOptions) -> Parsed:
    parser = _Parser(table.header, options)
    parsed, store = parser.result, parser.result.store
    for frame in (table.header.records_only or iter)(table.chunks()):
        arrays = parser.parse(frame)
        for name, array in arrays.items():
            if not store.length(name):
                store.append(name, np.full(parsed.length, np.nan))
            store.append(name, array)
        parsed.length += len(next(iter(arrays.values())))
        limits.ROWS.check(parsed.length)
    if not parsed.length:
        raise LogError("it has a header but no samples. Export the log again, with its records.")
    parser.report()
    parsed.warnings += table.warnings
    return parsed
