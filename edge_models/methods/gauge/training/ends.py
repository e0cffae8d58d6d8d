"""How the training logs' discharges and charges end: at what voltages, and with what taper."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from edge_models.logs.log import Flags, Floats, Integers
from edge_models.methods.gauge.reading.loaded_voltage import Loaded
from edge_models.methods.gauge.reading.snapshot import Anchor, ends_of, taper_s
from edge_models.methods.gauge.settings import Settings
from edge_models.methods.gauge.training.dataset import CellDataset

_EMPTY_SOC, _PART_WAY_SOC, _FULL_SOC = 0.03, 0.3, 0.97
_TRICKLE_C, _TAPERED_C = 0.008, 0.2
_LEAST_CHARGE = 0.1  # of the rating; less is braking, or a pulse
_HELD_V = 0.02
_LEAST_FALL = 2  # of the current, in a hold that shows its pace
_TAPER_GAINS = 0.125, 8
_ROOM_C = 25


def _runs(flags: Flags) -> Iterator[Integers]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return (np.arange(*pair) for pair in edges.reshape(-1, 2))


def _cutoffs_v(cell: CellDataset, below_soc: float) -> Iterator[float]:
    """The lowest voltage under load, each time that the cell was this low."""
    log = cell.log
    for rows in _runs(cell.truth.soc < below_soc):
        loaded_v = log.voltage_v[rows][log.current_a[rows] < 0]
        if np.isfinite(loaded_v).any():
            yield float(np.nanmin(loaded_v))


class _Hold(NamedTuple):
    """At the end of a charge to full."""

    voltage_v: float
    last_rate: float
    taper_s: float  # the time constant of its current; NaN if that hardly fell
    health: float
    temperature_c: float


def _holds(cell: CellDataset) -> Iterator[_Hold]:
    log, truth = cell.log, cell.truth
    rate = log.current_a / (log.rated_ah or 1)
    for rows in _runs(rate > _TRICKLE_C):
        voltage_v, last = log.voltage_v[rows], rows[-1]
        long = truth.passed[last] - truth.passed[rows[0]] > _LEAST_CHARGE
        if long and truth.soc[last] > _FULL_SOC and np.isfinite(voltage_v).any():
            held = rows[voltage_v > np.nanmax(voltage_v) - _HELD_V]
            fall, held_s = rate[held[0]] / rate[last], log.time_s[last] - log.time_s[held[0]]
            yield _Hold(
                float(np.median(log.voltage_v[held])),
                rate[last],
                held_s / np.log(fall) if fall > _LEAST_FALL else np.nan,
                truth.health[last],
                _ROOM_C if log.temperature_c is None else log.temperature_c[held[0]],
            )


def _own_scale(cell: CellDataset, settings: Settings) -> float:
    """Of the tables' overpotential, as the reading would come to find it."""
    records = cell.whole
    tabled = Loaded.start(settings, records.health, records.temperature_dc)
    anchor = Anchor.of(tabled, records.loads, records.soc, records.voltage_v)
    return float(np.average(anchor.wanted, weights=anchor.gain)) if anchor.gain.any() else 1


def _taper_gains(cell: CellDataset, holds: Sequence[_Hold], settings: Settings) -> Floats:
    _, _, found_s, health, temperature_c = np.reshape(holds, (-1, len(_Hold._fields))).T
    tabled = Loaded.start(settings, health, 10 * np.nan_to_num(temperature_c, nan=_ROOM_C))
    tabled_s = taper_s(tabled._replace(scale=_own_scale(cell, settings)), ends_of(settings), health)
    return (found_s / np.maximum(tabled_s, 1))[np.isfinite(found_s)]


def usual_ends(cells: Sequence[CellDataset], settings: Settings) -> dict[str, float]:
    """As tuning. What the logs do not show is left out, and the library takes it from the curve."""
    found = {}
    if cutoffs_v := [each for cell in cells for each in _cutoffs_v(cell, _EMPTY_SOC)]:
        found["empty_v"] = float(np.median(cutoffs_v))
    elif cutoffs_v := [each for cell in cells for each in _cutoffs_v(cell, _PART_WAY_SOC)]:
        found["empty_v"] = min(cutoffs_v)
    holds = [list(_holds(cell)) for cell in cells]
    if ends := [hold[:2] for own in holds for hold in own]:
        full_v, rate = np.median(ends, axis=0).tolist()
        found |= {"full_v": full_v} | ({"taper_rate": rate} if rate < _TAPERED_C else {})
        ended, pairs = settings.with_tuning(**found), zip(cells, holds, strict=True)
        if len(gains := np.concatenate([_taper_gains(*pair, ended) for pair in pairs])):
            found["taper_gain"] = float(np.clip(np.median(gains), *_TAPER_GAINS))
    return {name: round(value, 3) for name, value in found.items()}
