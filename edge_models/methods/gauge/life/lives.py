"""Whole lives to learn from: health against equivalent full cycles, from new to the end."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from edge_models.base.errors import LogError
from edge_models.cells.capacity_curves import CapacityCurve
from edge_models.logs.labels import known_labels
from edge_models.logs.log import Floats, Log

_LEAST_LABELS, _LEAST_CYCLES = 3, 5
_DENSE_LABELS, _SMOOTHED_LABELS = 40, 5
_NEARLY_ALL_THE_FALL = 0.85  # many tests stop just short of the end of life
_LAST_SHARE = 0.05  # of the cycles, over which the last slope is taken
_USED_BEFORE_PP = 8  # a cell that starts so far below the usual is not new
_CREDIBLE_NEW_PCT = (60, 150)
_LONGEST_STEP_S = 2400


class Life(NamedTuple):
    """The last point is the end of life. `scale` is the source's own count at each point."""

    cell: str
    cycles: Floats
    health_pct: Floats
    scale: Floats

    @property
    def length(self) -> float:
        return float(self.cycles[-1])


def _to_the_end(whole: Life, end_pct: float) -> Life | None:
    if len(whole.cycles) < _LEAST_LABELS:
        return None
    health_pct = whole.health_pct
    if len(health_pct) >= _DENSE_LABELS:  # so that one bad cycle ends no life
        health_pct = median_filter(health_pct, _SMOOTHED_LABELS, mode="nearest")
    if health_pct[0] <= end_pct:
        return None
    if (spent := health_pct < end_pct).any():
        after = int(spent.argmax())
        before, kept = after - 1, after
    elif health_pct[0] - health_pct[-1] >= _NEARLY_ALL_THE_FALL * (health_pct[0] - end_pct):
        after, kept = len(health_pct) - 1, len(health_pct)
        before = min(int(whole.cycles.searchsorted((1 - _LAST_SHARE) * whole.length)), after - 1)
    else:
        return None
    if (fall_pp := health_pct[before] - health_pct[after]) <= 0:
        return None
    share = (health_pct[before] - end_pct) / fall_pp
    cycles, scale = (
        np.append(values[:kept], values[before] + share * (values[after] - values[before]))
        for values in (whole.cycles, whole.scale)
    )
    # A test that levelled off above the end of life does not say when that comes.
    if not _LEAST_CYCLES <= cycles[-1] <= whole.length / _NEARLY_ALL_THE_FALL:
        return None
    return Life(whole.cell, cycles, np.append(health_pct[:kept], end_pct), scale)


def _from_new(lives: Iterable[Life | None]) -> list[Life]:
    whole = [life for life in lives if life]
    usual_pct = np.median([life.health_pct[0] for life in whole]) if whole else 0
    return [life for life in whole if life.health_pct[0] > usual_pct - _USED_BEFORE_PP]


def _of_curve(curve: CapacityCurve, rated_ah: float | None) -> Life:
    if not (rated_ah := curve.rated_ah or rated_ah):
        raise LogError(
            f"The rated capacity of {curve.cell} is not known. Give --rated-ah, or add a column "
            "rated_ah to the ageing table."
        )
    health_pct = 100 * curve.capacity_ah / rated_ah
    new_pct = np.percentile(health_pct, 95) if len(health_pct) else 100
    if not _CREDIBLE_NEW_PCT[0] <= new_pct <= _CREDIBLE_NEW_PCT[1]:
        raise LogError(
            f"In the ageing table, {curve.cell} holds {new_pct:.0f} % of the rated {rated_ah:g} Ah "
            "at its best. Write capacity_ah in Ah, or add a column rated_ah."
        )
    between_pct = (health_pct + np.r_[health_pct[:1], health_pct[:-1]]) / 2
    cycles = np.cumsum(np.diff(curve.cycle_count, prepend=0) * between_pct / 100)
    return Life(curve.cell, cycles, health_pct, curve.cycle_count)


def lives_of_curves(
    curves: Sequence[CapacityCurve], rated_ah: float | None, end_pct: float
) -> list[Life]:
    """Their scale is the cycle count. Raises LogError."""
    return _from_new(_to_the_end(_of_curve(curve, rated_ah), end_pct) for curve in curves)


def life_of_log(log: Log, end_pct: float) -> Life | None:
    """Its scale is the log's time. None unless its labels reach the end of life."""
    if log.checkups and not log.labels:
        time_s, capacity_ah = log.checkups.time_s, log.checkups.capacity_ah
    else:
        labels = known_labels(log)
        rows = log.cycle_count.searchsorted(labels.cycle_count, "right") - 1
        within = labels.label_ok & (rows >= 0) & (log.cycle_count[rows] == labels.cycle_count)
        time_s, capacity_ah = log.time_s[rows[within]], labels.capacity_ah[within]
    if not log.rated_ah or not (known := capacity_ah > 0).any():
        return None
    time_s, health = time_s[known], capacity_ah[known] / log.rated_ah

    step_s = np.diff(log.time_s, prepend=log.time_s[0])
    drawn = np.nan_to_num(-log.current_a).clip(0) * step_s * (step_s < _LONGEST_STEP_S) / 3600
    # A log may leave out whole cycles of its test.
    left_out = (np.diff(log.cycle_count, prepend=log.cycle_count[0]) - 1).clip(0)
    used = np.cumsum(drawn / log.rated_ah + left_out * np.interp(log.time_s, time_s, health))
    whole = Life(log.cell, np.interp(time_s, log.time_s, used), 100 * health, time_s)
    return _to_the_end(whole, end_pct)


def lives_of_logs(logs: Iterable[Log], end_pct: float) -> list[Life]:
    return _from_new(life_of_log(log, end_pct) for log in sorted(logs, key=lambda log: log.cell))
