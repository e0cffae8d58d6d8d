"""The NASA battery set's MATLAB files: a struct for each cell, which lists its operations."""

import datetime
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from edge_models.base.errors import LogError
from edge_models.base.wording import counted
from edge_models.logs.files import limits
from edge_models.logs.log import Floats, Source
from edge_models.logs.recording import NotALogError, Recording

FIELDS = {
    "time": "Time",
    "voltage": "Voltage_measured",
    "current": "Current_measured",
    "temperature": "Temperature_measured",
}
KINDS = ("charge", "discharge")  # Impedance sweeps have no samples in time.

_UNITS = {"time": "s", "voltage": "V", "current": "A", "temperature": "C"}
_HEADER_BYTES = 128
_COMPRESSED = 15


@dataclass(frozen=True)
class Operation:
    kind: str
    start: Sequence[float]  # year, month, day, hour, minute, second
    ambient_c: float
    capacity_ah: float
    samples: dict[str, Floats]  # by the keys of FIELDS, with time from the operation's start


def _seconds(start: Sequence[float]) -> float:
    year, month, day, hour, minute, second = start
    midnight = datetime.datetime(int(year), int(month), int(day), tzinfo=datetime.UTC)
    return midnight.timestamp() + hour * 3600 + minute * 60 + second


def recording_from(cell: str, operations: list[Operation], form: str, path: Path) -> Recording:
    """A cycle is any charges plus the discharge after them, and each operation is a step."""
    empty = sum(not len(operation.samples["time"]) for operation in operations)
    operations = [operation for operation in operations if len(operation.samples["time"])]
    if not operations:
        raise LogError(f"cell {cell} has no charge or discharge. Check that the file is complete.")
    lengths = [len(operation.samples["time"]) for operation in operations]
    is_discharge = np.array([operation.kind == "discharge" for operation in operations])
    cycles = 1 + np.cumsum(is_discharge) - is_discharge
    starts_s = np.array([_seconds(operation.start) for operation in operations])

    def joined(role: str) -> Floats:
        parts = [operation.samples[role] for operation in operations]
        if [len(part) for part in parts] != lengths:
            raise LogError(f"'{FIELDS[role]}' and 'Time' differ in length. Get the file again.")
        return np.concatenate(parts)

    def per_row(values: Any) -> Floats:
        return np.repeat(np.asarray(values, float), lengths)

    columns = tuple((role, f"'{name}' in {_UNITS[role]}") for role, name in FIELDS.items())
    return Recording(
        cell=cell,
        source=Source(form, (path,), columns),
        time_s=joined("time") + per_row((starts_s - starts_s[0]).round(3)),
        voltage_v=joined("voltage"),
        current_a=joined("current"),
        cycle=per_row(cycles),
        step=per_row(range(1, len(operations) + 1)),
        temperature_c=joined("temperature"),
        ambient_c=per_row([operation.ambient_c for operation in operations]),
        stated_capacity_ah={
            int(cycle): operation.capacity_ah
            for cycle, operation in zip(cycles, operations, strict=True)
            if operation.kind == "discharge"
        },
        warnings=[f"skipped {counted(empty, 'operation')} without samples"] if empty else [],
    )


def _check_unpacked_size(path: Path) -> None:
    """Each variable starts with its own size, so only its first bytes need unpacking."""
    total = 0
    with path.open("rb") as file:
        tag = "<II" if file.read(_HEADER_BYTES).endswith(b"IM") else ">II"
        while len(start := file.read(8)) == 8:
            kind, size = struct.unpack(tag, start)
            end = file.tell() + size
            if kind == _COMPRESSED:
                size = struct.unpack(tag, zlib.decompressobj().decompress(file.read(4096), 8))[1]
            total += size
            limits.UNPACKED_BYTES.check(total)
            file.seek(end)


def _floats(value: Any) -> Floats:
    return np.real(np.ravel(value)).astype(float)


def _first(value: Any) -> float:
    return float(next(iter(_floats(value)), np.nan))


def _operations(entries: Any) -> Iterator[Operation]:
    for entry in [entries] if isinstance(entries, dict) else entries:
        if entry["type"] in KINDS:
            data = entry["data"]
            yield Operation(
                entry["type"],
                list(_floats(entry["time"])),
                _first(entry.get("ambient_temperature", [])),
                _first(data.get("Capacity", [])),
                {role: _floats(data[name]) for role, name in FIELDS.items()},
            )


def read_mat(path: Path) -> list[Recording]:
    from scipy.io import loadmat  # Importing SciPy takes longer than reading most logs.
    from scipy.io.matlab import MatReadError

    damage = (MatReadError, OSError, ValueError, TypeError, IndexError, zlib.error, struct.error)
    try:
        _check_unpacked_size(path)
        with path.open("rb") as file:
            variables = loadmat(file, simplify_cells=True)
    except damage as error:
        raise LogError(f"it is a damaged MATLAB file ({error}). Copy it again.") from error
    cells = {
        name: value["cycle"]
        for name, value in variables.items()
        if isinstance(value, dict) and "cycle" in value
    }
    if not cells:
        raise NotALogError(
            "it is a MATLAB file, but without the NASA set's struct of 'cycle' operations. "
            "Export time, voltage and current as CSV."
        )
    try:
        return [
            recording_from(cell, list(_operations(entries)), "NASA MATLAB", path)
            for cell, entries in cells.items()
        ]
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise LogError(
            f"it is not laid out as the NASA set is ({type(error).__name__}: {error}). "
            "Export time, voltage and current as CSV."
        ) from error
