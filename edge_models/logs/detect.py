"""Choosing a file's reader by its content."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import polars as pl

from edge_models.base.errors import LogError
from edge_models.base.progress import Progress
from edge_models.logs.bus import mdf
from edge_models.logs.bus.detect import (
    read_mdf,
    read_parts,
    read_trace,
    signal_recordings,
    trace_in,
)
from edge_models.logs.bus.long_table import LongSignals
from edge_models.logs.files import limits
from edge_models.logs.formats import arbin_res, biologic_mpr, mit, nasa, nasa_csv, neware_nda, px4
from edge_models.logs.options import ReadOptions
from edge_models.logs.recording import Recording, StoredRecording, cell_named_by, concatenate
from edge_models.logs.tables.interpret import recordings_of
from edge_models.logs.tables.long_header import LONG
from edge_models.logs.tables.parquet import ParquetTable
from edge_models.logs.tables.parse import Table
from edge_models.logs.tables.text import TextTable
from edge_models.logs.tables.workbook import sample_sheets

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _in_table(
    table: Table, path: Path, options: ReadOptions
) -> Iterable[Recording | StoredRecording]:
    if table.header.layout is LONG:
        return signal_recordings(LongSignals(table, options), [path], options)
    return recordings_of(table, path, options)


def _continues(earlier: Recording, later: Recording) -> bool:
    if earlier.wall_s is not None and later.wall_s is not None:
        in_order = np.nanmin(later.wall_s) >= np.nanmax(earlier.wall_s)
        return bool(in_order and np.nanmin(later.time_s) >= np.nanmax(earlier.time_s))
    return bool(np.nanmin(later.time_s) >= np.nanmax(earlier.time_s))


def _read_workbook(path: Path, options: ReadOptions) -> list[Recording]:
    """Sheets that carry on each other's time are one cell; others are a cell each."""
    sheets = sample_sheets(path, options)
    found = [
        (sheet.name, part.whole()) for sheet in sheets for part in _in_table(sheet, path, options)
    ]
    parts = [part for _, part in found]
    if len({part.cell for part in parts}) == len(parts):
        return parts
    cells: list[tuple[str, list[Recording]]] = []
    latest: dict[str, list[Recording]] = {}
    for sheet, part in found:
        if part.cell in latest and _continues(latest[part.cell][-1], part):
            latest[part.cell].append(part)
        else:
            latest[part.cell] = [part]
            cells.append((sheet, latest[part.cell]))
    recordings = [concatenate(group) for _, group in cells]
    if len(cells) > len(latest):
        for (sheet, _), recording in zip(cells, recordings, strict=True):
            recording.cell += f"_{sheet}"
            recording.warnings.append(
                f"sheet '{sheet}' has a clock of its own, so it is read as a cell of its own; "
                "choose one sheet with --sheet"
            )
    return recordings


def _read(
    path: Path, options: ReadOptions, read_with: Sequence[Path], progress: Progress
) -> Iterator[Recording | StoredRecording]:
    if mit.is_hdf5(path):
        yield from mit.read_batch(path, read_with)
        return
    with path.open("rb") as file:
        start = file.read(32)
    if (size := path.stat().st_size) > limits.FILE_BYTES.most:
        is_trace = start.startswith(mdf.STARTS) or trace_in(path, start, options, progress)
        (limits.TRACE_BYTES if is_trace else limits.FILE_BYTES).check(size)
    if start.startswith(b"MATLAB 5.0 MAT-file"):
        yield from nasa.read_mat(path)
    elif kind := neware_nda.kind_of(path, start):
        yield from recordings_of(neware_nda.read_table(path, kind, options), path, options)
    elif start.startswith(biologic_mpr.START):
        yield from recordings_of(biologic_mpr.read_table(path, options), path, options)
    elif arbin_res.is_database(start):
        for suffix, table in arbin_res.read_tables(path, options):
            for test in recordings_of(table, path, options):
                yield replace(test.whole(), cell=test.cell + suffix)
    elif start.startswith(px4.START):
        for ending, table, own_options in px4.read_tables(path, options):
            yield from recordings_of(table, path, own_options, cell_named_by(path) + ending)
    elif start.startswith(mdf.STARTS):
        yield from read_mdf(path, options, progress)
    elif start.startswith(_WORKBOOK_STARTS):
        yield from _read_workbook(path, options)
    elif start.startswith(b"PAR1"):
        yield from _in_table(ParquetTable(path, options), path, options)
    elif nasa_csv.is_index(path):
        yield from nasa_csv.read_index(path, options)
    elif trace := trace_in(path, start, options, progress):
        yield from read_trace(trace)
    else:
        yield from _in_table(TextTable(path, options), path, options)


def read_file(
    path: Path, options: ReadOptions, read_with: Sequence[Path], progress: Progress
) -> Iterator[Recording | StoredRecording]:
    """Each cell in the file."""
    with _failures_named(str(path)):
        yield from _read(path, options, read_with, progress)


def read_split(
    paths: list[Path], cell: str, options: ReadOptions, progress: Progress
) -> list[Recording | StoredRecording]:
    """Each cell in a recording that was split over the files."""
    with _failures_named(f"{paths[0]} and {len(paths) - 1} more"):
        return read_parts(paths, cell, options, progress)


@contextmanager
def _failures_named(path: str) -> Iterator[None]:
    """Every way of failing becomes an error that names the file."""
    try:
        yield
    except LogError as error:
        error.args = (f"Cannot read {path}: {error}",)
        raise
    except OSError as error:
        raise LogError(
            f"Cannot read {path}: {error.strerror or error}. Check the file and its permissions."
        ) from error
    except (
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
        UnicodeError,
        BadZipFile,
    ) as error:
        cause = str(error).partition("\n")[0][:200]
        raise LogError(f"Cannot read {path}: it is damaged ({cause}). Export it again.") from error
