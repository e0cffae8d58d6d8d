"""What is worked out after each record. A charge is a share of the rating, and a rate is in C."""

from typing import NamedTuple, Self

import numpy as np

from c_kernels import description as given
from c_kernels.description import Load
from edge_models.logs.log import Flags, Floats
from edge_models.methods.gauge.reading.loaded_voltage import Loaded
from edge_models.methods.gauge.settings import HEALTH_UNIT, Settings

_GAUSS_INSET = (1 - 3**-0.5) / 2
_MOST_DROP_V, _LONGEST_TAPER_S = 65_535 / 8000, 65_535
_STEEPEST_CPCT = 65_535 * 16
_NEARLY_FULL_V = (given.NEARLY_FULL_MV - 0.5) / 1000  # the library compares whole millivolts


class Ends(NamedTuple):
    """Of a discharge and a charge."""

    empty_v: float
    full_v: float
    full_soc: float
    taper_rate: float
    taper_s_per_v: float

    def is_near_full(self, voltage_v: Floats) -> Flags:
        return voltage_v > self.full_v - _NEARLY_FULL_V

    @property
    def are_possible(self) -> bool:
        empty_mv, full_mv = np.rint([1000 * self.empty_v, 1000 * self.full_v])
        highest_empty_mv = full_mv - given.LEAST_SPAN_MV
        return bool(
            given.LOWEST_END_MV <= empty_mv <= highest_empty_mv and full_mv <= given.HIGHEST_END_MV
        )


def ends_of(settings: Settings, slack_v: float = 0) -> Ends:
    tuned = settings.tuned
    taper = min(max(tuned.taper_rate, 1 / 1024), 1) if tuned.taper_rate else given.USUAL_TAPER_RATE
    cell = Loaded.start(settings, np.array([settings.usual_health * HEALTH_UNIT]), 250)
    emptied = cell.with_rates(-given.CHECKUP_RATE, -given.CHECKUP_RATE)._replace(hysteresis=-1)
    filled = cell.with_rates(taper, taper)._replace(hysteresis=1)
    top_v = filled.voltage(1).item()
    empty_v = round(tuned.empty_v or emptied.voltage(0).item(), 3) + slack_v
    full_v = round(tuned.full_v or top_v, 3) + slack_v
    fills = full_v + _NEARLY_FULL_V > top_v
    full_soc = 1 if fills else filled.soc_at(full_v).item()
    rise_v = filled.rise_around(full_soc - given.TAPER_SPAN / 2, given.TAPER_SPAN / 2).item()
    span_s = tuned.taper_gain * 3600 * given.TAPER_SPAN / given.TAPER_START
    return Ends(empty_v, full_v, full_soc, taper, span_s / max(rise_v, given.LEAST_TAPER_RISE_V))


class Snapshots(NamedTuple):
    """A row for each soh_snapshot_t, without its display."""

    load: Floats
    counted: Floats
    held: Floats
    capacity: Floats
    margin: Floats
    cutoff: Floats
    mean_v: Floats
    instant_v: Floats  # these four are for each C
    bent_v: Floats
    lagging_v: Floats
    held_v: Floats
    taper_s: Floats

    @classmethod
    def started(cls, *known: Floats) -> Self:
        """From the first five fields. `project` fills in the rest."""
        return cls(*known, *[np.zeros_like(known[0])] * (len(cls._fields) - len(known)))

    def usable_share(self, ends: Ends) -> Floats:
        span = np.maximum(self.capacity * ends.full_soc - self.cutoff, 2**-14)
        return np.clip((self.held - self.cutoff) / span, 0, 1)

    def shown_after(self, ends: Ends, shown: Floats, counts: tuple[Floats, Floats]) -> Floats:
        """The display, once the count that it follows has gone from the first to the second."""
        moved, start = counts[1] - counts[0], self.held + counts[0] - self.counted
        full, rising = self.capacity * ends.full_soc, moved > 0
        left = np.where(rising, 1 - shown, shown)
        room = np.where(rising, full - given.SHOWN_EARLY - start, start - self.cutoff)
        even = given.STEEPEST_EVEN_CPCT / np.maximum(full - self.cutoff, 2**-14)
        pace = np.minimum(
            left / np.maximum(room, 2**-14),
            np.clip(even, given.STEEPEST_CPCT, _STEEPEST_CPCT) / 1e4,
        )
        return shown + np.sign(moved) * np.minimum(np.abs(moved) * pace, left)


class Anchor(NamedTuple):
    """What a record's voltage says of the scale of the overpotential."""

    tabled_v: Floats
    seen_v: Floats
    wanted: Floats
    gain: Floats
    lasting: Floats  # the share of the rest of the miss that becomes the offset

    @classmethod
    def of(cls, cell: Loaded, loads: Floats, soc: Floats, voltage_v: Floats) -> Self:
        cell = cell._replace(loads=loads, hysteresis=loads[:, Load.HYSTERESIS])
        tabled_v, seen_v = cell.overpotential(soc), voltage_v - cell.resting(soc)
        square, noise = tabled_v**2, given.SCALE_NOISE_V**2
        wanted = (tabled_v * seen_v + noise) / (square + noise)
        by_soc_v = cell.rise_around(soc, given.SLOPE_SPAN) / 4
        gain = np.maximum(square - noise / 4, 0) / (4 * square + noise + by_soc_v**2)
        gain *= np.minimum(np.abs(loads[:, Load.RATE]) / given.SCALE_SURE_RATE, 1)
        lasting = np.clip(-given.OFFSET_PER_RATE * loads[:, Load.RATE], 0, 1)
        measured = voltage_v > 0
        wanted = np.clip(wanted, given.LEAST_SCALE, given.MOST_SCALE)
        return cls(tabled_v, seen_v, wanted, gain * measured, lasting * measured)

    def offset_v(self, scale: Floats) -> Floats:
        return self.lasting * (self.seen_v - scale * self.tabled_v)


def _discharge(snapshots: Snapshots, cell: Loaded, ends: Ends, peak: Floats) -> Snapshots:
    load, cell = snapshots.load, cell._replace(hysteresis=-1)
    cutoff = cell.with_rates(-np.maximum(peak, load), -load).soc_at(ends.empty_v)
    cell = cell.with_rates(-load, -load)
    top = np.clip(snapshots.held / snapshots.capacity, cutoff, 1)
    inset = _GAUSS_INSET * (top - cutoff)
    mean_v = (cell.voltage(cutoff + inset) + cell.voltage(top - inset)) / 2
    mean_v = np.clip(mean_v, given.LOWEST_END_MV / 1000, given.HIGHEST_END_MV / 1000)
    return snapshots._replace(cutoff=cutoff * snapshots.capacity, mean_v=mean_v)


def _limits(snapshots: Snapshots, cell: Loaded) -> Snapshots:
    soc, cell = np.clip(snapshots.held / snapshots.capacity, 0, 1), cell._replace(hysteresis=-1)
    bent_v = cell.with_loads(0, 1).overpotential(soc)
    kept_v = np.clip(given.BEND_SHARE * bent_v, 0, _MOST_DROP_V)
    lags = cell.with_loads(0, 0, given.FAST_SHARE, given.SLOW_SHARE, given.SLOWEST_SHARE)
    slope_v = cell.rise_around(soc, given.SLOPE_SPAN) / (2 * given.SLOPE_SPAN)
    drops_v = (
        cell.with_loads(1).overpotential(soc) + (bent_v - kept_v) / 2,
        kept_v,
        lags.overpotential(soc),
        slope_v * given.LIMIT_S / 3600,
    )
    instant_v, bent_v, lagging_v, emptying_v = np.clip(drops_v, 0, _MOST_DROP_V)
    held_v = np.minimum(1 / 8000 + instant_v + lagging_v + emptying_v, _MOST_DROP_V)
    return snapshots._replace(
        instant_v=instant_v, bent_v=bent_v, lagging_v=lagging_v, held_v=held_v
    )


def taper_s(cell: Loaded, ends: Ends, capacity: Floats) -> Floats:
    """The time constant of the current at constant voltage."""
    cell = cell.with_rates(given.TAPER_START, given.TAPER_START)
    drop_v = cell.overpotential(ends.full_soc - given.TAPER_SPAN / 2)
    return np.clip(drop_v * capacity * ends.taper_s_per_v, 0, _LONGEST_TAPER_S)


def project(snapshots: Snapshots, cell: Loaded, ends: Ends, peak: Floats) -> Snapshots:
    projected = _limits(_discharge(snapshots, cell, ends, peak), cell)
    return projected._replace(taper_s=taper_s(cell, ends, snapshots.capacity))


def guessed_soc(cell: Loaded, rate: Floats, voltage_v: Floats) -> tuple[Floats, Floats]:
    """And its margin, from one sample."""
    doubted = np.abs(rate) + given.GUESS_PAST_RATE
    cell = cell.with_rates(doubted, doubted)
    hysteresis_v = cell._replace(hysteresis=1).resting(0.5) - cell.resting(0.5)
    noise_v = given.GUESS_NOISE_V + np.abs(hysteresis_v) + np.abs(cell.overpotential(0.5)) / 2
    cell = cell.with_rates(rate, rate / 2)
    cell = cell._replace(hysteresis=np.clip(rate / given.GUESS_REST_RATE, -1, 1))
    low, high = cell.soc_at(voltage_v - noise_v), cell.soc_at(voltage_v + noise_v)
    return (low + high) / 2, np.maximum((high - low) / 2, given.LEAST_GUESS_MARGIN)
