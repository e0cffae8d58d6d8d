"""The voltages and the current at which the training logs' discharges and charges end."""

from collections.abc import Iterator, Sequence

import numpy as np

from edge_models.logs.log import Flags, Integers
from edge_models.methods.gauge.training.dataset import CellDataset

_EMPTY_SOC, _PART_WAY_SOC, _FULL_SOC = 0.03, 0.3, 0.97
_TRICKLE_C, _TAPERED_C = 0.008, 0.2
_LEAST_CHARGE = 0.1  # of the rating; less is braking, or a pulse
_HELD_V = 0.02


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


def _charge_ends(cell: CellDataset) -> Iterator[tuple[float, float]]:
    """The voltage and the rate at the end of each charge to full."""
    log, truth = cell.log, cell.truth
    rate = log.current_a / (log.rated_ah or 1)
    for rows in _runs(rate > _TRICKLE_C):
        voltage_v = log.voltage_v[rows]
        long = truth.passed[rows[-1]] - truth.passed[rows[0]] > _LEAST_CHARGE
        if long and truth.soc[rows[-1]] > _FULL_SOC and np.isfinite(voltage_v).any():
            held = voltage_v > np.nanmax(voltage_v) - _HELD_V
            yield float(np.median(voltage_v[held])), float(rate[rows[-1]])


def usual_ends(cells: Sequence[CellDataset]) -> dict[str, float]:
    """As tuning. What the logs do not show is left out, and the library takes it from the curve."""
    found = {}
    if cutoffs_v := [each for cell in cells for each in _cutoffs_v(cell, _EMPTY_SOC)]:
        found["empty_v"] = float(np.median(cutoffs_v))
    elif cutoffs_v := [each for cell in cells for each in _cutoffs_v(cell, _PART_WAY_SOC)]:
        found["empty_v"] = min(cutoffs_v)
    if ends := [each for cell in cells for each in _charge_ends(cell)]:
        full_v, rate = np.median(ends, axis=0).tolist()
        found |= {"full_v": full_v} | ({"taper_rate": rate} if rate < _TAPERED_C else {})
    return {name: round(value, 3) for name, value in found.items()}
