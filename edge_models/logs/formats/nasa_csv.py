"""The NASA set's common CSV re-export: `metadata.csv` lists operations, each a file in `data/`."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from edge_models.base.errors import LogError
from edge_models.logs.formats.nasa import FIELDS, KINDS, Operation, recording_from
from edge_models.logs.options import ReadOptions
from edge_models.logs.recording import Recording
from edge_models.logs.tables.columns import Columns
from edge_models.logs.tables.side_files import number_in, records_of
from edge_models.logs.tables.text import TextTable
from edge_models.logs.units import key_of

INDEX_NAME = "metadata.csv"
_NEEDED = {"type", "starttime", "batteryid", "filename"}


def is_index(path: Path) -> bool:
    if path.name.lower() != INDEX_NAME:
        return False
    records = records_of(path, "battery.?id")
    return bool(records) and records[0].keys() >= _NEEDED


def _operation(
    record: dict[str, str], folder: Path, options: ReadOptions, warnings: list[str]
) -> Operation:
    name = Path(record["filename"]).name
    file = next((f for f in (folder / "data" / name, folder / name) if f.is_file()), None)
    if file is None:
        raise LogError(f"it lists {name}, which is not in {folder / 'data'}. Copy the whole set.")
    try:
        columns = Columns(TextTable(file, options), options)
    except LogError as error:
        raise LogError(f"in {name}, {error}") from error
    warnings += [f"{name}: {warning}" for warning in columns.warnings]
    arrays = {role: channel(slice(None)) for role, channel in columns.raw.items()}
    absent = np.full(columns.length, np.nan)
    start = [number_in(part) for part in re.split(r",?\s+", record["starttime"].strip("[] "))]
    if len(start) != 6 or not np.isfinite(start).all():
        raise LogError(
            f"the start time '{record['starttime']}' of {name} is not six numbers. Correct it."
        )
    return Operation(
        key_of(record["type"]),
        start,
        number_in(record.get("ambienttemperature", "")),
        number_in(record.get("capacity", "")),
        {role: arrays.get(role, absent) for role in FIELDS},
    )


def read_index(path: Path, options: ReadOptions) -> Iterator[Recording]:
    by_cell: dict[str, list[dict[str, str]]] = {}
    for record in records_of(path, "battery.?id", options.encoding):
        if key_of(record["type"]) in KINDS:
            by_cell.setdefault(record["batteryid"], []).append(record)
        elif record["filename"].lower().endswith(".csv") and key_of(record["type"]) != "impedance":
            raise LogError(
                f"{record['filename']} has the type '{record['type']}'. "
                "Write charge, discharge or impedance."
            )
    for cell, records in by_cell.items():
        records.sort(key=lambda record: number_in(record.get("testid", "0")))
        warnings: list[str] = []
        operations = [_operation(record, path.parent, options, warnings) for record in records]
        recording = recording_from(cell, operations, "NASA CSV export", path)
        recording.warnings += warnings
        yield recording
