"""What a table's columns mean, and which cells they hold."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from edge_models.base.errors import LogError
from edge_models.logs.flow import TEMPERATURES_C
from edge_models.logs.log import Flags, Floats, Source
from edge_models.logs.options import ReadOptions
from edge_models.logs.recording import (
    Recording,
    StoredRecording,
    cell_named_by,
    changes,
    filled_forward,
    typical,
)
from edge_models.logs.tables import packs
from edge_models.logs.tables.clocks import clocks_of
from edge_models.logs.tables.columns import Channel, Columns, mapped
from edge_models.logs.tables.current import counter_rises, current_of
from edge_models.logs.tables.layout import base_of
from edge_models.logs.tables.parse import Table
from edge_models.logs.tables.store import Store
from edge_models.logs.units import UNITS

_LEAST_OF_A_CELL_V = 0.3
_LEAST_BALANCED_V = 2.2
_SOC_PCT = (-10.0, 110.0)  # An unclamped gauge strays a little past its ends.


def _divided(channel: Channel, by: int) -> Channel:
    return channel if by == 1 else mapped(channel, lambda values: values / by)


def _listed(columns: Columns, roles: list[str]) -> str:
    more = f" and {len(roles) - 5} more" if len(roles) > 5 else ""
    return ", ".join(map(columns.name, roles[:5])) + more


def _connected_cells(columns: Columns) -> list[str]:
    """A BMS with more inputs than the pack has cells logs a constant for each spare one."""
    roles = columns.header.roles("voltage")
    read = [role for role in roles if role in columns.raw]
    if not read:
        raise columns.unreadable("voltage")
    usual = np.median(
        [columns.range(role)[1] for role in read if columns.range(role)[1] > 0] or [0]
    )
    connected = [
        role
        for role in read
        if columns.range(role)[1] > usual / 20 and columns.range(role)[0] < 10 * usual
    ] or read
    if spare := [role for role in roles if role not in connected]:
        columns.warnings.append(f"left out {_listed(columns, spare)}: no cell is connected there")
    return connected


def _refuse_no_voltage(columns: Columns, role: str) -> None:
    unit = columns.stated_unit(role) or "V"
    highest_v = columns.range(role)[1] * UNITS["voltage"][unit].size
    if 0 <= highest_v < _LEAST_OF_A_CELL_V and not columns.header.layout.is_native:
        raise LogError(
            f"its voltage {columns.name(role)} never passes {highest_v:.3g} V, so no cell was "
            "measured. Check that the battery was connected, or name another --voltage-column or "
            "--voltage-unit."
        )


def _drop_balancing_marks(columns: Columns) -> None:
    """Some BMSs put a minus sign before the voltage of a cell that they are balancing."""
    roles = [role for role in columns.header.roles("voltage") if role in columns.raw]
    negative = [role for role in roles if columns.range(role)[0] < 0]
    if not negative or columns.header.layout.is_native:
        return
    highest = np.median([top for role in roles if (top := columns.range(role)[1]) > 0] or [0])
    unit = columns.stated_unit(negative[0])
    highest_v = highest * UNITS["voltage"][unit].size if unit else highest
    if highest_v < _LEAST_BALANCED_V:  # An electrode against its reference can be negative.
        return

    def is_marked(values: Floats) -> Flags:
        return (values < -0.5 * highest) & (values > -1.5 * highest)

    marked = [
        r for r in negative if any(is_marked(v).any() for v in columns.blocks(columns.raw[r]))
    ]
    for role in marked:
        columns.mend(role, lambda values: np.where(is_marked(values), -values, values))
    if marked:
        columns.warnings.append(
            f"a minus sign in {_listed(columns, marked)} is taken to mark balancing, and dropped"
        )


def _balancing(columns: Columns, cell: str) -> Channel | None:
    role = cell.replace("voltage", "balancing")
    if role not in columns.raw:
        return None
    if not (unit := columns.stated_unit(role)):
        columns.warnings.append(
            f"balancing currents are left out for want of a unit: add (mA) or (A) to their names, "
            f"as to {columns.name(columns.header.roles('balancing')[0])}"
        )
        return None
    # A blank means that the balancer was off. Whatever its sign, it draws from the cell.
    drawn = mapped(columns.converted(role, unit), lambda values: np.abs(np.nan_to_num(values)))
    return _divided(drawn, columns.options.count("parallel"))


def _voltages(columns: Columns) -> dict[str, Channel]:
    _drop_balancing_marks(columns)
    roles = _connected_cells(columns)
    series = 1 if columns.header.is_pack else columns.options.count("series")
    first = roles[0]
    _refuse_no_voltage(columns, first)
    in_mv = not columns.stated_unit(first) and (
        1000 < typical(columns.sample(columns.raw[first])) / series < 5000
    )
    if not in_mv:
        return {role: _divided(columns.reading(role, "V"), series) for role in roles}
    if not columns.stated_unit("current"):
        raise LogError(
            f"column {columns.name(first)} must be in mV, so {columns.name('current')} may "
            "be in mA. Give --current-unit mA or --current-unit A."
        )
    columns.warnings.append(f"column {columns.name(first)} has no unit, and was read as mV")
    how = " (going by its values)"
    return {role: _divided(columns.converted(role, "mV", how), series) for role in roles}


def _sensors(columns: Columns) -> dict[str, Channel]:
    roles = [role for role in columns.header.roles("temperature") if role in columns.raw]
    # An open input reads 0, or on many boards the bottom of the scale.
    open_readings = [(0, 0), (-40, -40)] if len(roles) > 1 else [(0, 0)]
    if unconnected := [role for role in roles if columns.range(role) in open_readings]:
        columns.warnings.append(
            f"temperature {_listed(columns, unconnected)} is exactly "
            f"{columns.range(unconnected[0])[0]:g} throughout, so it is taken as not connected"
        )
    used = {column.name for column in columns.header.columns.values()}
    likely = [name for name in columns.header.names if "temp" in name.lower() and name not in used]
    if likely and not (
        "temperature" in columns.header.columns or columns.options.temperature_column
    ):
        columns.warnings.append(
            f"no temperature was read; if '{likely[0]}' holds it, give --temperature-column"
        )
    return {role: columns.reading(role, "C") for role in roles if role not in unconnected}


def _mean_c(sensors: list[Channel], rows: slice) -> Floats:
    """Of the possible readings. Without any it is the first, for the checks to explain."""
    first_c = sensors[0](rows)
    total_c, count = np.zeros(len(first_c)), np.zeros(len(first_c))
    for sensor in sensors:
        values_c = sensor(rows)
        possible = (values_c >= TEMPERATURES_C[0]) & (values_c <= TEMPERATURES_C[1])
        total_c += np.where(possible, values_c, 0.0)
        count += possible
    return np.where(count > 0, total_c / np.maximum(count, 1), first_c)


def _temperatures(columns: Columns, cells: list[str]) -> dict[str, tuple[Channel, str]]:
    """For each cell its own sensor or else the mean of all, and how `inspect` shows that."""
    sensors, header = _sensors(columns), columns.header
    if not sensors:
        return {}
    first, *others = sensors
    shared = sensors[first], columns.shown[first]
    if others:
        mean = columns.blocks(partial(_mean_c, list(sensors.values())))
        shown = (
            f"mean of {len(sensors)}: '{header.columns[first].name}' to {columns.shown[others[-1]]}"
        )
        shared = columns.stored("mean temperature", mean), shown
    cell_roles, sensor_roles = header.roles("voltage"), header.roles("temperature")
    pairs = header.is_pack and packs.sensor_of_each(
        *([header.columns[role] for role in roles] for roles in (cell_roles, sensor_roles))
    )
    own = {cell: sensor_roles[at] for cell, at in zip(cell_roles, pairs or (), strict=False)}
    return {
        cell: (sensors[own[cell]], columns.shown[own[cell]]) if own.get(cell) in sensors else shared
        for cell in cells
    }


def _state_of_charge(columns: Columns) -> Channel | None:
    if "soc" not in columns.raw:
        return None
    values = columns.sample(columns.raw["soc"])
    # A BMS sends a value far out of range, such as 255, until it knows.
    known = values[(values >= _SOC_PCT[0]) & (values <= _SOC_PCT[1])]
    if len(known) <= np.isfinite(values).sum() / 2:
        columns.warnings.append(
            f"column {columns.name('soc')} is typically {typical(values):.5g}, which is neither "
            "a percentage nor a fraction, so it is left out"
        )
        return None
    column = columns.header.columns["soc"]
    says_percent = column.unit or re.search("%|percent|pct", column.name, re.IGNORECASE)
    is_fraction = not says_percent and known.max() <= _SOC_PCT[1] / 100
    columns.shown["soc"] = f"{columns.name('soc')} {'as a fraction' if is_fraction else 'in %'}"

    def in_percent(values: Floats) -> Floats:
        percent = (values * 100).round(10) if is_fraction else values
        return np.where((percent >= _SOC_PCT[0]) & (percent <= _SOC_PCT[1]), percent, np.nan)

    return mapped(columns.raw["soc"], in_percent)


def _shared_channels(columns: Columns, voltage: Channel, time: Channel) -> dict[str, Channel]:
    """What all of a pack's cells have in common, by the name of its field in a Recording."""
    rises, parallel = counter_rises(columns), columns.options.count("parallel")
    channels = {
        "current_a": _divided(current_of(columns, rises, time, voltage), parallel),
        "ambient_c": columns.reading("ambient", "C") if "ambient" in columns.raw else None,
        "soc_pct": _state_of_charge(columns),
        "cycle": columns.raw.get("cycle"),
        "step": columns.raw.get("step"),
    }
    if rises:
        channels["moved_ah"] = lambda rows: (
            np.add.reduce([r(rows) for r in rises.values()]) / parallel
        )
    columns.shown |= {
        role: columns.name(role) for role in ("cycle", "step", "cell") if role in columns.raw
    }
    if parallel > 1:
        columns.shown["current"] += f", over {parallel} in parallel"
    return {field: channel for field, channel in channels.items() if channel}


def _stored(channels: dict[str, Channel], facts: dict[str, Any], length: int) -> StoredRecording:
    def load(rows: slice) -> Recording:
        arrays: dict[str, Any] = {field: channel(rows) for field, channel in channels.items()}
        return replace(Recording(**facts, **arrays), warnings=list(facts["warnings"]))

    return StoredRecording(facts["cell"], facts["source"], length, load)


def _sorted_by_cell(columns: Columns, channels: dict[str, Channel]) -> Store:
    """Its columns are named as '3 time_s', by the cell's index and the field."""
    store, before = Store(), filled_forward(columns.sample(columns.raw["cell"]))[0]
    for cell, *arrays in zip(
        *map(columns.blocks, [columns.raw["cell"], *channels.values()]), strict=True
    ):
        cell = filled_forward(np.r_[before, cell])[1:]
        before, order = cell[-1], np.argsort(cell, kind="stable")
        for rows in np.split(order, np.flatnonzero(changes(cell[order]))[1:]):
            for field, values in zip(channels, arrays, strict=True):
                store.append(f"{cell[rows[0]]:.0f} {field}", values[rows])
    return store


def _by_cell_column(
    columns: Columns, channels: dict[str, Channel], facts: dict[str, Any]
) -> Iterator[StoredRecording]:
    if len(columns.parsed.cells) > max(1, columns.length / 5):
        raise LogError(
            f"column {columns.name('cell')} has too many different values to name cells. "
            "Give --cell-column none, or name the right column."
        )
    store = _sorted_by_cell(columns, channels)
    for name, index in columns.parsed.cells.items():
        if length := store.length(f"{index} time_s"):
            own = facts | {"cell": name}
            if pack := facts["source"].pack:
                own["cell"] += facts["cell"].removeprefix(pack)
                own["source"] = replace(facts["source"], pack=name)
            yield _stored({f: partial(store.read, f"{index} {f}") for f in channels}, own, length)


def recordings_of(
    table: Table,
    path: Path,
    options: ReadOptions,
    name: str | None = None,
    further_files: Sequence[Path] = (),
) -> Iterator[Recording | StoredRecording]:
    """One for each cell in the table, which is named after its file unless it has a `name`."""
    columns, header, name = Columns(table, options), table.header, name or cell_named_by(path)
    files = (path, *further_files)
    clocks, voltages = clocks_of(columns), _voltages(columns)
    shared = _shared_channels(columns, next(iter(voltages.values())), clocks.time_s)
    shared |= {"time_s": clocks.time_s} | ({"wall_s": clocks.wall_s} if clocks.wall_s else {})
    temperatures = _temperatures(columns, list(voltages))
    balancing = {role: _balancing(columns, role) for role in voltages}
    for role, voltage in voltages.items():
        channels = shared | {"voltage_v": voltage}
        shown = {r: text for r, text in columns.shown.items() if base_of(r) == r}
        shown["voltage"] = columns.shown[role]
        if not header.is_pack and options.count("series") > 1:
            shown["voltage"] += f", over {options.series} in series"
        shown.pop("balancing", None)
        if drawn := balancing[role]:
            channels["balancing_a"] = drawn
            shown["balancing"] = columns.shown[role.replace("voltage", "balancing")]
        if role in temperatures:
            channels["temperature_c"], shown["temperature"] = temperatures[role]
        pack = name if header.is_pack else None
        cell = f"{pack}_{packs.label_of(header.columns[role].name)}" if pack else name
        source = Source(
            header.layout.name, files, tuple(shown.items()), pack, header.likely, header.contents
        )
        facts = {
            "cell": cell,
            "source": source,
            "wall_is_utc": clocks.wall_is_utc,
            "assumed_units": frozenset(columns.assumed),
            "is_native": header.layout.is_native,
            "warnings": list(dict.fromkeys(columns.warnings)),
        }
        if "cell" in columns.raw:
            yield from _by_cell_column(columns, channels, facts)
        else:
            yield _stored(channels, facts, columns.length)
