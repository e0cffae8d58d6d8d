"""Capacity over life without the samples, as an ageing test's summary or a cell maker gives it."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from edge_models.base.errors import LogError
from edge_models.logs.log import Floats
from edge_models.logs.tables.side_files import Record, labels_in, number_in, records_of
from edge_models.logs.units import key_of

_COLUMNS = ("cell", "cycle_count", "capacity_ah")
_USED = {key_of(name) for name in (*_COLUMNS, "label_ok", "rated_ah")}


class CapacityCurve(NamedTuple):
    """One cell's capacity at some of its cycles, each of which is a whole discharge."""

    cell: str
    cycle_count: Floats
    capacity_ah: Floats
    rated_ah: float | None = None


def _records(path: Path) -> list[Record]:
    if path.suffix.lower() != ".parquet":
        return records_of(path, "cycle.?count")
    table = pl.read_parquet(path, glob=False)
    texts = (
        pl.col(name).cast(pl.String).fill_null("").alias(key_of(name))
        for name in table.columns
        if key_of(name) in _USED
    )
    return table.select(texts).to_dicts()


def _curve(cell: str, records: list[Record]) -> CapacityCurve:
    ratings = {number_in(text) for record in records if (text := record.get("ratedah"))}
    if len(ratings) > 1 or not all(rating > 0 for rating in ratings):
        raise LogError("rated_ah must be one number above 0. Correct it, or leave the column out.")
    labels = labels_in(records, None)
    cycles = labels.cycle_count[labels.label_ok].astype(np.float64)
    if len(cycles) and cycles[0] < 0:
        raise LogError(f"it lists cycle {cycles[0]:.0f}. Count from the start of the cell's life.")
    return CapacityCurve(
        cell, cycles, labels.capacity_ah[labels.label_ok], min(ratings, default=None)
    )


def read_ageing(path: str | Path) -> list[CapacityCurve]:
    """Reads a CSV or Parquet table of `cell`, `cycle_count` and `capacity_ah`.

    `rated_ah` and `label_ok` are optional. Raises LogError.
    """
    place, by_cell, curves = str(path), defaultdict(list), []
    try:
        records = _records(Path(path))
        if not records or any(key_of(column) not in records[0] for column in _COLUMNS):
            raise LogError(
                "it needs rows under the columns cell, cycle_count and capacity_ah. Add them."
            )
        for record in records:
            by_cell[record["cell"]].append(record)
        for cell in sorted(by_cell):
            place = f"the cell '{cell:.40}' in {path}"
            curves.append(_curve(cell, by_cell[cell]))
    except (LogError, OSError, pl.exceptions.PolarsError) as error:
        raise LogError(f"Cannot read {place}: {error}") from error
    return curves
