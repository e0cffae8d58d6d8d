"""A cell's snapshots, one for each record, and what its display does at each."""

from typing import NamedTuple

import numpy as np

from c_kernels import description as given
from c_kernels.description import Break, Load
from edge_models.logs.log import Flags, Floats
from edge_models.methods.gauge.reading.loaded_voltage import Loaded
from edge_models.methods.gauge.reading.snapshot import Anchor, Ends, Snapshots, project
from edge_models.methods.gauge.records import Records
from edge_models.methods.gauge.settings import Settings

_RECORDS_PER_RATED = 50


class Known(NamedTuple):
    """What the filter gives the reading after each record."""

    soc: Floats
    health: Floats
    margin: Floats
    curve_health: Floats


class Recent(NamedTuple):
    """What a cell carries from record to record, besides the filter."""

    load: Floats
    peak: Floats
    cell: Loaded  # with its scale and offset


def _follow_load(records: Records) -> Floats:
    """Two rows: the mean and the peak. The latter is kept in steps, as in the library."""
    load, peak, window_s, found = given.FIRST_LOAD, 0.0, 0, []
    columns = -records.loads[:, Load.RATE], -records.extremes[:, 1], records.measured_ms // 1000 + 1
    for rate, own_peak, time_s, charged, discharged in np.column_stack(
        [*columns, records.charges]
    ).tolist():
        if rate >= given.DISCHARGING:
            old_s = int(window_s * min(4 * load / rate, 1) ** 2)
            load += (rate - load) * time_s / (old_s + time_s)
            window_s = min(old_s + time_s, given.LOAD_WINDOW_S)
            youth = max(1 - old_s / given.YOUNG_WINDOW_S, 0)
            fading = given.PEAK_FADING + (_RECORDS_PER_RATED - given.PEAK_FADING) * youth
            share = (1 + youth) / 2 if own_peak > peak else min(discharged * fading, 1)
            peak = round(1024 * (peak + (own_peak - peak) * share)) / 1024
        elif charged - discharged > given.NEW_DISCHARGE:
            window_s = 0
        found.append((load, peak))
    return np.transpose(found)


def follow(settings: Settings, records: Records, known: Known) -> Recent:
    cell = Loaded.start(settings, known.curve_health, records.temperature_dc)
    cell = cell._replace(load_factor=known.curve_health / known.health)
    middle = known.soc + records.middle / known.health
    anchor = Anchor.of(cell, records.loads, middle, records.voltage_v)
    scale, scales = 1.0, []
    for wanted, gain in zip(anchor.wanted.tolist(), anchor.gain.tolist(), strict=True):
        scales.append(scale := scale + gain * (wanted - scale))
    cell = cell._replace(scale=np.array(scales), offset_v=anchor.offset_v(np.array(scales)))
    load, peak = _follow_load(records)
    return Recent(load, peak, cell)


def snapshots_of(known: Known, recent: Recent, ends: Ends, counts: Floats) -> Snapshots:
    held = np.clip(known.soc, -1 / 8, 9 / 8) * known.health
    started = Snapshots.started(recent.load, counts, held, known.health, known.margin)
    return project(started, recent.cell, ends, recent.peak)


def next_shown(
    snapshots: Snapshots, ends: Ends, records: Records, rate: Floats, shown: Floats, slack: float
) -> Floats:
    """From what was shown just before. `slack` is added to each charge that is a threshold."""
    mean_rate, net = records.loads[:, Load.RATE], records.charges @ [1, -1]
    discharging: Flags = (rate < -given.CHARGING) | (mean_rate <= -given.DISCHARGING)
    broken = records.break_kind != Break.NONE
    room = snapshots.capacity * ends.full_soc - snapshots.held
    near = ends.is_near_full(records.voltage_v) | (room < given.NEARLY_FULL - slack)
    filled = near & (mean_rate <= 2 * ends.taper_rate - slack) & ((net > 0) | broken)

    correction = np.diff(snapshots.held - snapshots.counted, prepend=np.inf)
    unseen = broken | (~discharging & (np.abs(correction) > given.CHARGE_JUMP + slack))
    usable = snapshots.usable_share(ends)
    jumps = unseen & (np.abs(usable - shown) > given.SHOWN_JUMP_CPCT / 1e4)
    jumps[0] |= ~discharging[0]
    return np.select([filled & ~discharging, jumps], [1, usable], shown)
