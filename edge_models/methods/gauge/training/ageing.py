"""How a cell's curve changes with age, worked out on its two electrodes.

A cell loses lithium, and active material from each electrode, in shares that no test of a new cell
shows. So many lives are drawn. Their mean gives the tables by age, and the two main ways in which
they differ from it give the shapes, which the filter then finds for each cell in use.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from edge_models.logs.log import Floats
from edge_models.methods.gauge.cell_model import FINE_SOC
from edge_models.methods.gauge.settings import HEALTH_UNIT, SHAPES
from edge_models.methods.gauge.training.electrodes import taken_until
from edge_models.methods.gauge.training.typical_cell import TypicalCell

_LIVES = 200
_LITHIUM_LOST = (0.05, 0.25)
# For each share of lithium that is lost: the share of each electrode's material, and the growth of
# the cell's own resistance.
_POSITIVE_LOST, _NEGATIVE_LOST, _GROWTH = (0.15, 1.05), (0.2, 1.1), (2.0, 10.0)
_UNREACHED = (0.0, 0.08)  # and the charge that slower diffusion keeps from a check-up
_BLEND_LOST = (0.1, 0.9)  # silicon wears first, which spares the graphite
_CHECKUP_C = 0.5
_BLUR_KNOTS = 1.5  # uneven wear rounds every step of the curve
_COMPARED_SOC = (0.04, 0.97)  # the steep ends would rule the shapes, and use seldom reaches them


class Ageing(NamedTuple):
    """Volts, at each of FINE_SOC."""

    by_age: Floats
    by_shape: Floats  # for one deviation of each
    by_rate_and_age: float


def ageing_of(cell: TypicalCell, curve_v: Floats, health: float, doubts_v: Floats) -> Ageing:
    """Of a cell that has this curve at this health, give or take each row of `doubts_v`."""
    inside = (FINE_SOC > -1e-9) & (FINE_SOC < 1 + 1e-9)
    new = cell.electrodes.bent_to((1 - FINE_SOC[inside]) * health, curve_v[inside])
    depth, taken = 1 - FINE_SOC.clip(0, 1), np.linspace(0, 1.2 * health, 601)
    new_v, own_v = new.resting_v(depth * health), cell.losses.own_drop_v

    random = np.random.default_rng(0)
    negative_lost = _BLEND_LOST if cell.is_blend else _NEGATIVE_LOST
    ranges = [_LITHIUM_LOST, _POSITIVE_LOST, negative_lost, _GROWTH, _UNREACHED]
    lowest, highest = np.transpose(ranges)
    lives = random.uniform(lowest, highest, (_LIVES, len(lowest)))
    ages, changes_v = np.empty(_LIVES), np.empty((_LIVES, len(depth)))
    grown_v = own_v * lives[:, 0] * lives[:, 3]
    for number, (lost, positive, negative, _, unreached) in enumerate(lives):
        worn = new.worn(lost, lost * positive, lost * negative)
        # More resistance brings the check-up to its cut-off sooner.
        empty_v = new_v[0] + _CHECKUP_C * grown_v[number]
        left = taken_until(empty_v, taken, worn.resting_v(taken)) * (1 - lost * unreached)
        ages[number] = (left - health) / HEALTH_UNIT
        changes_v[number] = worn.resting_v(depth * left) - new_v

    changes_v = gaussian_filter1d(changes_v, _BLUR_KNOTS, mode="nearest")
    by_age = ages @ changes_v / (ages @ ages)
    others_v = changes_v - np.outer(ages, by_age)
    others_v += random.normal(size=(_LIVES, len(doubts_v))) @ doubts_v
    compared = (_COMPARED_SOC[0] < FINE_SOC) & (_COMPARED_SOC[1] > FINE_SOC)
    shapes = np.linalg.svd(others_v[:, compared], full_matrices=False)[0][:, :SHAPES]
    by_shape = shapes.T @ others_v / np.sqrt(_LIVES)
    by_shape *= np.where(by_shape[:, compared].sum(axis=1, keepdims=True) < 0, -1, 1)
    return Ageing(by_age, by_shape, float(ages @ grown_v / (ages @ ages)))
