"""Worksheets of samples in .xlsx, .xlsb, .xls and .ods workbooks."""

import datetime
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import polars as pl
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from edge_models.base.errors import LogError, suggestion
from edge_models.logs.files import limits
from edge_models.logs.options import ReadOptions
from edge_models.logs.recording import NotALogError
from edge_models.logs.tables.header import ROWS_SEARCHED, Header, find_header
from edge_models.logs.tables.layout import FIRST, Chunks

_DAY_ZERO = datetime.datetime(1899, 12, 31)
_CHUNK_ROWS = 100_000
# Cyclers add sheets with one row for each cycle or step, under the same names as the samples.
_SUMMARY_SHEET = re.compile(r"statis|(cycle|step)(_[\d_]+)?$", re.IGNORECASE)
_DIMENSION = re.compile(rb'<dimension ref="(?:\w+:)?([A-Z]+)(\d+)"')


def _check_package(path: Path) -> None:
    with zipfile.ZipFile(path) as package:
        if not {"[Content_Types].xml", "mimetype"} & set(package.namelist()):
            raise NotALogError("it is a zip archive, not a workbook. Unpack it first.")
        limits.UNPACKED_BYTES.check(sum(member.file_size for member in package.infolist()))
        for name in package.namelist():
            if name.startswith("xl/worksheets/"):
                with package.open(name) as sheet:
                    size = _DIMENSION.search(sheet.read(4096))
                if size:
                    # A sheet is held as a full rectangle, however few of its cells are filled.
                    width = sum((code - 64) * 26**at for at, code in enumerate(size[1][::-1]))
                    limits.SHEET_CELLS.check(width * int(size[2]))


def _text(value: object) -> str:
    if isinstance(value, float):
        # An exponent keeps 1.234 from being taken for a grouped 1234 beside typed-in text.
        return str(int(value)) if value.is_integer() else f"{value:.17e}"
    if type(value) is datetime.date:
        value = datetime.datetime.combine(value, datetime.time())
    if isinstance(value, datetime.datetime) and value.year == 1900:
        # A duration of over a day, formatted as a time of day. Excel counts a 29 February 1900.
        value = value - _DAY_ZERO + datetime.timedelta(days=value.month > 2)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value)


def _series(role: str, values: list[object]) -> pl.Series:
    if role != "cell" and all(type(value) is float for value in values):
        return pl.Series(role, values, pl.Float64)
    return pl.Series(role, [_text(value) or None for value in values], pl.String)


@dataclass
class Sheet:
    name: str
    header: Header
    _sheet: CalamineSheet
    warnings: list[str] = field(default_factory=list)

    def chunks(self) -> Chunks:
        rows = islice(self._sheet.iter_rows(), self.header.first_data_row, None)
        wanted = {FIRST: 0} | {role: column.index for role, column in self.header.columns.items()}
        while part := list(islice(rows, _CHUNK_ROWS)):
            yield pl.DataFrame(
                _series(role, [row[index] for row in part]) for role, index in wanted.items()
            )


def _sheets(path: Path, options: ReadOptions) -> Iterator[Sheet]:
    if zipfile.is_zipfile(path):
        _check_package(path)
    else:
        limits.UNPACKED_BYTES.check(path.stat().st_size)
    # From an open file the kind of workbook is judged by content, and not by the extension.
    with path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
    names = workbook.sheet_names
    if options.sheet is not None and options.sheet not in names:
        raise LogError(f"it has no sheet '{options.sheet}'. {suggestion(options.sheet, names)}")
    for name in names if options.sheet is None else [options.sheet]:
        sheet = workbook.get_sheet_by_name(name)
        if sheet.height:
            head = islice(sheet.iter_rows(), ROWS_SEARCHED + 50)
            yield Sheet(name, find_header([list(map(_text, row)) for row in head], options), sheet)


def sample_sheets(path: Path, options: ReadOptions) -> list[Sheet]:
    try:
        sheets = list(_sheets(path, options))
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise LogError(
            f"it cannot be opened as a workbook ({error}). Save it again, without a password."
        ) from error
    if not sheets:
        raise NotALogError("it is empty. Export the log again.")
    complete = [sheet for sheet in sheets if not sheet.header.missing]
    chosen = [sheet for sheet in complete if not _SUMMARY_SHEET.match(sheet.name)] or complete
    for sheet in chosen or [min(sheets, key=lambda sheet: len(sheet.header.missing))]:
        sheet.header.check(options)
    return chosen
