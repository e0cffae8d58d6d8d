"""From whole lives to the few curves that an image holds."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.cluster.vq import kmeans2

from edge_models.logs.log import Floats
from edge_models.methods.gauge.life.lives import Life
from edge_models.methods.gauge.life.settings import CURVE_KNOTS, MAX_CURVES, Curve, LifeSettings

_KNOTS = np.linspace(0, 1, CURVE_KNOTS)
_POINTS_PER_KNOT = 8
_PP_PER_DOUBLING = 2  # of life: how the two weigh in telling lives apart
_LEAST_LOG2_DEVIATION = 0.15  # a few cells of one batch are more alike than those to come
_BOWS = (-0.1, 0.1)  # at mid-life, as shares of the whole fall

# Without lives to learn from: the usual ways to fade to 80 %, each with the SOH that it starts at.
_STRAIGHT, _KNEE, _LATE_KNEE = _KNOTS, (_KNOTS**0.5 + _KNOTS**4) / 2, (_KNOTS + 3 * _KNOTS**7) / 4
_TRENDS = (
    (104, _STRAIGHT),
    (98, _STRAIGHT),
    (104, _KNEE),
    (96, _KNEE),
    (100, _LATE_KNEE),
    (96, _LATE_KNEE),
)
_TRENDS_END_PCT, _LEAST_TREND_FALL_PP = 80, 2
_TREND_LOG2_LIFE = 9
_TREND_GAIN = 1.4  # assumed, for the shapes that these miss


def _shape(life: Life) -> Floats:
    """The knots whose straight lines lie closest to the life's health."""
    used = np.linspace(0, 1, _POINTS_PER_KNOT * CURVE_KNOTS)
    nearness = np.maximum(1 - np.abs(used[:, None] - _KNOTS) * (CURVE_KNOTS - 1), 0)
    health_pct = np.interp(used * life.length, life.cycles, life.health_pct)
    return np.linalg.lstsq(nearness, health_pct, rcond=None)[0]


def _groups(shapes: Floats, log2_lives: Floats, count: int) -> list[list[int]]:
    by_life = np.array_split(np.argsort(log2_lives), min(count, len(shapes)))
    centred = shapes - shapes.mean(axis=1, keepdims=True) / 2
    traits = np.column_stack([centred / np.sqrt(CURVE_KNOTS), _PP_PER_DOUBLING * log2_lives])
    with warnings.catch_warnings(action="ignore"):  # of a group that ends up empty
        _, labels = kmeans2(traits, np.array([traits[group].mean(axis=0) for group in by_life]))
    return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]


def _curve(health_pct: Floats, end_pct: float, log2_life: float, share: float) -> Curve:
    knots = np.append(health_pct[:-1].clip(end_pct, 200), end_pct).round(2)
    return Curve(health_pct=tuple(knots), log2_life=float(np.clip(log2_life, 0, 20)), share=share)


def _bowed(shape: Floats, end_pct: float, log2_life: float, share: float) -> list[Curve]:
    """A few lives show few shapes, so a cell that merely sags more would seem to age faster."""
    bow_pp = (shape[0] - end_pct) * np.sqrt(np.sin(np.pi * _KNOTS).clip(0))
    return [_curve(shape + bow * bow_pp, end_pct, log2_life, share) for bow in _BOWS]


def from_lives(lives: Sequence[Life], end_pct: float) -> LifeSettings:
    shapes = np.array([_shape(life) for life in lives])
    log2_lives = np.log2([life.length for life in lives])
    has_room = len(lives) + len(_BOWS) <= MAX_CURVES
    share = 1 / (len(lives) + has_room * len(_BOWS))
    curves, misses = [], []
    for group in _groups(shapes, log2_lives, MAX_CURVES):
        # A small group's length says little, so the mean of all counts as one more member.
        usual = (log2_lives[group].sum() + log2_lives.mean()) / (len(group) + 1)
        curves.append(_curve(shapes[group].mean(axis=0), end_pct, usual, len(group) * share))
        misses += list(log2_lives[group] - usual)
    deviation = np.sqrt(np.mean(np.square(misses)) * (1 + len(curves) / len(lives)))
    if has_room:
        curves += _bowed(shapes.mean(axis=0), end_pct, log2_lives.mean(), share)
    return LifeSettings(
        end_of_life_pct=end_pct,
        has_usual_life=True,
        log2_life_deviation=float(np.clip(deviation, _LEAST_LOG2_DEVIATION, 8)),
        curves=tuple(curves),
    )


def _trend_curve(new_pct: float, fallen: Floats, end_pct: float) -> Curve:
    """Cut short at a higher end of life, and drawn straight on to a lower one."""
    new_pct = max(new_pct, end_pct + _LEAST_TREND_FALL_PP)
    health_pct = new_pct - (new_pct - _TRENDS_END_PCT) * fallen
    last_slope = (health_pct[-2] - health_pct[-1]) * (CURVE_KNOTS - 1)
    used, health_pct = np.append(_KNOTS, 1 + health_pct[-1] / last_slope), np.append(health_pct, 0)
    length = np.interp(-end_pct, -health_pct, used)
    knots = np.interp(length * _KNOTS, used, health_pct)
    return _curve(knots, end_pct, _TREND_LOG2_LIFE + np.log2(length), 1 / len(_TRENDS))


def trend(end_pct: float) -> LifeSettings:
    return LifeSettings(
        end_of_life_pct=end_pct,
        has_usual_life=False,
        log2_life_deviation=1,
        low_gain=_TREND_GAIN,
        high_gain=_TREND_GAIN,
        curves=tuple(_trend_curve(*each, end_pct) for each in _TRENDS),
    )
