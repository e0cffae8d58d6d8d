"""PX4's flight logs (.ulg), through pyulog. The fields are those of its BatteryStatus message."""

import io
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from edge_models.base.errors import LogError
from edge_models.base.wording import counted
from edge_models.logs.files.libraries import damaged, library
from edge_models.logs.flow import MAX_VOLTAGE_V
from edge_models.logs.log import Floats
from edge_models.logs.options import ReadOptions
from edge_models.logs.recording import NotALogError, typical
from edge_models.logs.tables.native import NativeTable

START = b"ULog\x01\x12\x35"
_TOPIC = "battery_status"
_NAMES = {
    "time": ("timestamp",),
    "date": (),
    "voltage": ("voltagev",),
    "current": ("currenta",),
    "temperature": ("temperature",),
    "soc": ("remaining",),
    **dict.fromkeys(("cycle", "state", "cell"), ()),  # The battery's cycle_count is of its life.
}
_UNKNOWN = {"voltage": 0, "current": -1, "remaining": -1}  # by the start of a field's name


def _fields(data: dict[str, Any]) -> dict[str, Floats]:
    fields = {}
    for name, raw in data.items():
        with np.errstate(invalid="ignore", over="ignore"):
            values = raw.astype(float).round(5)  # as far as a 32-bit float goes
        values[values == _UNKNOWN.get(name.partition("_")[0], np.nan)] = np.nan
        fields[name] = values
    if "connected" in fields and fields["connected"].any():
        fields["voltage_v"][fields["connected"] == 0] = np.nan
    fields["timestamp"] /= 1e6
    return fields


def _measured_cells(fields: dict[str, Floats]) -> list[Floats]:
    """A plain power module measures none. PX4 may then write the average for each, or the sum."""
    cells = [values for name, values in fields.items() if name.startswith("voltage_cell_v[")]
    cells = [cell_v for cell_v in cells if typical(cell_v) < MAX_VOLTAGE_V]
    differ = any(not np.array_equal(cell_v, cells[0], equal_nan=True) for cell_v in cells)
    are_all = differ and abs(typical(sum(cells) / fields["voltage_v"]) - 1) < 0.05
    return cells if are_all else []


def _table(
    fields: dict[str, Floats], options: ReadOptions, warnings: list[str]
) -> tuple[NativeTable, ReadOptions]:
    if np.isnan(fields["current_a"]).all():
        raise LogError("its battery's current is unknown throughout. Log with a current sensor.")
    if options.current_sign is None:  # PX4 counts discharge as positive.
        fields |= {name: 0.0 - fields[name] for name in fields if name.startswith("current_")}
    if options.series is None and options.voltage_column is None:
        if cells := _measured_cells(fields):
            fields |= {f"Cell{number}": cell_v for number, cell_v in enumerate(cells, 1)}
            options = replace(options, voltage_column="Cell[0-9]*")
        elif (count := typical(fields.get("cell_count", np.empty(0)))) >= 1:
            options = replace(options, series=int(count))
    frame = pl.DataFrame(fields)
    return NativeTable("PX4 flight log", frame, _NAMES, options, warnings, is_native=False), options


def read_tables(path: Path, options: ReadOptions) -> Iterator[tuple[str, NativeTable, ReadOptions]]:
    """For each battery what its name ends in, its table, and the options that read it."""
    pyulog = library("pyulog", "px4")
    with path.open("rb") as file, redirect_stdout(io.StringIO()):
        try:
            log = pyulog.ULog(file, [_TOPIC])
        except Exception as error:
            raise damaged(error, "Copy it again from the vehicle.") from error
    warnings = ["the file is damaged in places; what is whole was read"] * log.file_corruption
    if dropouts_ms := [dropout.duration for dropout in log.dropouts]:
        lost = f"{sum(dropouts_ms) / 1000:g} s in {counted(len(dropouts_ms), 'dropout')}"
        warnings.append(f"the logger lost {lost}")
    batteries = {
        topic.multi_id + 1: fields
        for topic in log.data_list
        if {"timestamp", "voltage_v", "current_a"} <= topic.data.keys()
        and np.isfinite((fields := _fields(topic.data))["voltage_v"]).any()
    }
    if not batteries:
        raise NotALogError(f"it has no {_TOPIC} of a connected battery. Give a flight's log.")
    metered = {n: f for n, f in batteries.items() if np.isfinite(f["current_a"]).any()} or batteries
    warnings += [
        f"left out battery {n}, which has no current" for n in batteries if n not in metered
    ]
    for number, fields in metered.items():
        ending = f"_battery{number}" if len(metered) > 1 else ""
        yield ending, *_table(fields, options, list(warnings))
