"""The reading: a snapshot, and what has happened since."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from c_kernels import description as given
from edge_models.logs.log import Floats
from edge_models.methods.gauge.reading.snapshot import Ends, Snapshots


class Moments(NamedTuple):
    """A row for each soh_moment_t. The count is the cell's own, less what its balancer drew."""

    counted: Floats
    shown_count: Floats
    voltage_v: Floats
    rate: Floats
    fast: Floats
    slow: Floats


class FloatReadings(NamedTuple):
    """As soh_reading_t, in shares of the rating, volts, seconds and C. No time is infinite."""

    usable: Floats
    usable_energy: Floats
    full: Floats
    to_empty_s: Floats
    to_full_s: Floats
    discharge_limit: Floats
    charge_limit: Floats
    soc: Floats
    soc_low: Floats
    soc_high: Floats
    shown: Floats

    @classmethod
    def of_pack(cls, cells: Sequence[Self]) -> Self:
        """Each figure is set by the cell that ends first."""
        each = cls(*np.swapaxes(cells, 0, 1))
        least = cls(*np.min(each, axis=1))
        emptiest = np.lexsort((each.soc, each.usable), axis=0)[0], np.arange(len(least.soc))
        lacking = 1 - each.shown.max(axis=0)
        string_v = (each.usable_energy / np.maximum(each.usable, 1e-12)).sum(axis=0)
        return least._replace(
            usable_energy=least.usable * string_v,
            full=least.usable + np.maximum(each.full - each.usable, 0).min(axis=0),
            soc=each.soc[emptiest],
            soc_low=each.soc_low[emptiest],
            soc_high=each.soc_high[emptiest],
            shown=least.shown / np.maximum(least.shown + lacking, 1e-12),
        )


def bleeds(soc: Floats, own_margin: Floats) -> Floats:
    """What to bleed, as a share of each cell's capacity. All have a row for each cell."""
    lowest = soc.argmin(axis=0), np.arange(soc.shape[1])
    above = soc - soc[lowest]
    return above * (above > own_margin + own_margin[lowest])


def _time_to_empty_s(usable: Floats, mean: Floats, now: Moments) -> Floats:
    least = -np.maximum(now.fast, now.slow)
    most = -np.min([now.rate, now.fast, now.slow], axis=0)
    load = np.minimum(np.maximum(mean, 0.75 * least), 1.5 * most)
    time_s = 3600 * usable / np.maximum(load, given.DISCHARGING)
    return np.where(load >= given.DISCHARGING, time_s, np.inf)


def _time_to_full_s(room: Floats, taper_s: Floats, ends: Ends, now: Moments) -> Floats:
    rate = np.maximum(np.maximum(now.rate, now.fast), given.CHARGING)
    taper = np.minimum(np.clip(rate - ends.taper_rate, 0, 8) * taper_s / 3600, 2)
    ratio = np.clip(rate / ends.taper_rate, 1 + 1e-9, 256)
    stretch = ratio * np.log(ratio) / (ratio - 1)
    before = np.where(ends.is_near_full(now.voltage_v), 0, np.maximum(room - taper, 0))
    return 3600 * (before + stretch * taper) / rate


def _limit(headroom_v: Floats, snapshots: Snapshots) -> Floats:
    rate = np.ones_like(headroom_v)
    for _ in range(given.LIMIT_PASSES):
        rate = np.maximum(headroom_v, 0) / (snapshots.held_v + snapshots.bent_v / (1 + rate))
    return given.LIMIT_SHARE * np.minimum(rate, given.MOST_LIMIT)


def fill(snapshots: Snapshots, ends: Ends, now: Moments, shown: Floats) -> FloatReadings:
    held = np.clip(snapshots.held + now.counted - snapshots.counted, 0, snapshots.capacity)
    soc, full = held / snapshots.capacity, snapshots.capacity * ends.full_soc
    usable = np.maximum(held - snapshots.cutoff, 0)
    charging = np.minimum(now.rate, now.fast) > given.CHARGING
    to_full_s = _time_to_full_s(full - held, snapshots.taper_s, ends, now)
    unloaded_v = now.voltage_v - snapshots.lagging_v * now.fast
    unloaded_v -= now.rate * (snapshots.instant_v + snapshots.bent_v / (1 + np.abs(now.rate)))
    return FloatReadings(
        usable=usable,
        usable_energy=usable * snapshots.mean_v,
        full=np.maximum(full - snapshots.cutoff, 0),
        to_empty_s=np.where(charging, np.inf, _time_to_empty_s(usable, snapshots.load, now)),
        to_full_s=np.where(charging, to_full_s, np.inf),
        discharge_limit=_limit(unloaded_v - ends.empty_v, snapshots),
        charge_limit=_limit(ends.full_v - unloaded_v, snapshots),
        soc=soc,
        soc_low=np.maximum(soc - snapshots.margin, 0),
        soc_high=np.minimum(soc + snapshots.margin, 1),
        shown=shown,
    )
