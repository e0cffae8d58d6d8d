"""Writing logs in Battery Data Format, with their side files."""

import csv
import gzip
import io
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import IO, Any

import polars as pl
from numpy.typing import NDArray

from edge_models.base.errors import InputError
from edge_models.base.files import atomic_path, spreadsheet_text, write_atomically
from edge_models.logs.log import Log
from edge_models.logs.recording import cell_named_by
from edge_models.logs.tables.text import small_table
from edge_models.logs.units import key_of

_SUFFIXES = (".csv", ".parquet", ".bdf", ".gz")
_TEXT_ROWS = 100_000


def check_log_suffix(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(
            f"Cannot tell which format {path} should have. End it in .csv or .parquet."
        )


def _frame(columns: Mapping[str, NDArray[Any] | None]) -> pl.DataFrame:
    present = {name: values for name, values in columns.items() if values is not None}
    return pl.DataFrame(present, nan_to_null=True)


def _samples(log: Log) -> pl.DataFrame:
    columns = {
        "test_time_second": log.time_s,
        "voltage_volt": log.voltage_v,
        "current_ampere": log.current_a,
        "cycle_count": log.cycle_count,
        "step_count": log.step_count,
        "unix_time_second": log.unix_time_s,
        "surface_temperature_celsius": log.temperature_c,
        "ambient_temperature_celsius": log.ambient_c,
        "bms_soc_percent": log.bms_soc_pct,
        "balancing_current_ampere": log.balancing_a,
    }
    return _frame(columns)


def _write_parquet(frames: Iterator[pl.DataFrame], file: IO[bytes]) -> None:
    """Polars cannot add to a file, but it can join files without loading them."""
    first, second = next(frames), next(frames, None)
    if second is None:
        first.write_parquet(file)
        return
    with tempfile.TemporaryDirectory(prefix="edgesoh-") as folder:
        parts = []
        for index, frame in enumerate(chain([first, second], frames)):
            parts.append(Path(folder, f"{index}.parquet"))
            frame.write_parquet(parts[-1], compression="lz4")
        pl.scan_parquet(parts, glob=False).sink_parquet(file)


def _write_text(frames: Iterator[pl.DataFrame], file: IO[bytes] | gzip.GzipFile) -> None:
    parts = (part for frame in frames for part in frame.iter_slices(_TEXT_ROWS))
    for index, part in enumerate(parts):
        file.write(part.write_csv(include_header=index == 0).encode())


def write_pieces(pieces: Iterable[Log], path: Path) -> tuple[Log, int]:
    """As `write_log`. Returns the last piece, and the number of rows in all."""
    check_log_suffix(path)
    last: list[Log] = []
    lengths = []

    def frames() -> Iterator[pl.DataFrame]:
        for piece in pieces:
            last[:] = [piece]
            lengths.append(len(piece.time_s))
            yield _samples(piece)

    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if path.suffix.lower() == ".parquet":
            _write_parquet(frames(), file)
        elif path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
                _write_text(frames(), packed)
        else:
            _write_text(frames(), file)
    return last[0], sum(lengths)


def write_log(log: Log, path: str | os.PathLike[str]) -> None:
    """Writes every sample row. The name decides: .parquet, or text as .csv, .bdf or .gz."""
    write_pieces([log], Path(path))


def side_files_of(log: Log, path: Path) -> dict[Path, str]:
    """The text of the labels and check-ups that belong beside the log when it is at `path`."""
    tables: dict[str, dict[str, NDArray[Any] | None]] = {}
    if labels := log.labels:
        tables["cycles"] = {
            "cycle_count": labels.cycle_count,
            "capacity_ah": labels.capacity_ah,
            "label_ok": labels.label_ok.astype(int),
            "full_charge": labels.full_charge.astype(int),
            "resistance_ohm": labels.resistance_ohm,
        }
    if checkups := log.checkups:
        tables["checkups"] = {
            "test_time_second": checkups.time_s,
            "capacity_ah": checkups.capacity_ah,
            "resistance_ohm": checkups.resistance_ohm,
        }
    return {
        path.with_name(f"{cell_named_by(path)}.{kind}.csv"): _frame(columns).write_csv()
        for kind, columns in tables.items()
    }


def write_ratings(rated_ah: Mapping[str, float], folder: Path) -> None:
    """Adds cells to the folder's `cells.csv`, keeping the rows and columns that it already has."""
    path = folder / "cells.csv"
    header, *rows = (small_table(path, "cell") if path.is_file() else []) or [["cell"]]
    if path.is_file() and path.stat().st_size and len(header) == 1:
        raise InputError(f"Cannot add to {path}: it is no list of cells. Choose another folder.")
    if "ratedah" not in map(key_of, header):
        header.append("rated_ah")
    cell_at, rated_at = (list(map(key_of, header)).index(key) for key in ("cell", "ratedah"))
    rows = [row + [""] * (len(header) - len(row)) for row in rows]
    row_of = {row[cell_at]: row for row in rows}
    for cell, rating in rated_ah.items():
        row = row_of.get(cell) or row_of.get(spreadsheet_text(cell))
        if row is None:
            rows.append(row := [""] * len(header))
        row[cell_at], row[rated_at] = spreadsheet_text(cell), str(rating)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    write_atomically(path, text.getvalue())


def write_logs(
    logs: Iterable[Log | Iterable[Log]], folder: Path, suffix: str = ".csv"
) -> list[Path]:
    """Writes a folder that reads back as it was: each cell, its labels, and `cells.csv`.

    A log may come as its pieces. The cells of a pack are always written as CSV.
    """
    paths: dict[str, Path] = {}
    ratings = {}
    for log in logs:
        pieces = iter([log] if isinstance(log, Log) else log)
        first = next(pieces)
        # A name from inside a file may hold anything, and a cell's name ends at the first dot.
        name = re.sub(r'^~|[\0-\x1f./\\:*?"<>|]', "_", first.cell)[:100] or "cell"
        while name.casefold() in paths:
            name += "_"
        is_of_pack = first.source and first.source.pack
        paths[name.casefold()] = path = folder / f"{name}.bdf{'.csv' if is_of_pack else suffix}"
        last, _ = write_pieces(chain([first], pieces), path)
        for side_file, text in side_files_of(last, path).items():
            write_atomically(side_file, text)
        if last.rated_ah:
            ratings[name] = last.rated_ah
    if ratings:
        write_ratings(ratings, folder)
    return list(paths.values())
