"""life_match.c in float, for many histories at once. Its header explains the method."""

from typing import NamedTuple

import numpy as np

from edge_models.logs.log import Floats
from edge_models.methods.gauge.life.settings import CURVE_KNOTS, LifeSettings

POINT_SHARES = np.array([4, 16, 29, 40, 49, 56, 61, 64]) / 64
FORECAST_KNOTS = 9

MARGIN_PER_DEVIATION = 1.645
_WANDERING_SHARE = 0.7
_CURVE_MISFIT_PP, _CURVE_OFFSET_PP = 0.6, 0.7
_ODD_SHARE, _ODD_DEVIATION, _LATE_SHARE = 0.15, 2, 0.5
_USUAL_CHI_SQUARE, _WORST_CHI_SQUARE = 12, 36

_STEP = 0.5
_LOG2_ODDS = np.arange(-10, 13) * _STEP  # of the life that is used, against that which is left
_USED = 1 / (1 + 2**-_LOG2_ODDS)
_LATE_DOUBLINGS, _LATE_WIDTHS = np.array([0.5, 1.5, 2.5, 4]), np.array([1, 1, 1.25, 2])
_BINS = np.arange(-12, 26) * _STEP  # log2 of the life left over the history's span
_BATCH = 32


class Points(NamedTuple):
    """A row for each history, read at POINT_SHARES of its span."""

    health_pct: Floats
    margin_pp: Floats
    span_cycles: Floats


class Match(NamedTuple):
    """The first three are log2 of the cycles left."""

    low: Floats
    likely: Floats
    high: Floats
    doubt: Floats  # 1 where the history is quite unlike the curves
    heights: Floats  # above the end of life at each knot, as a share of today's


def _density(deviations: Floats, deviation: float) -> Floats:
    return np.exp(-0.5 * (deviations / deviation) ** 2) / (deviation * np.sqrt(2 * np.pi))


def _health_at(life: LifeSettings, used: Floats) -> Floats:
    """The first axis of `used` runs over the curves."""
    knots = np.linspace(0, 1, CURVE_KNOTS)
    return np.stack(
        [np.interp(used[k], knots, curve.health_pct) for k, curve in enumerate(life.curves)]
    )


def _placings(life: LifeSettings, log2_span: Floats) -> tuple[Floats, Floats, Floats]:
    """By curve, history, share used and start: log2 of the age over the span, then the prior
    weights at the curves' pace and at any other."""
    usual = np.array([curve.log2_life for curve in life.curves])[:, None, None, None]
    shares = np.array([curve.share for curve in life.curves])[:, None, None, None]
    used, deviation = _USED[:, None], life.log2_life_deviation
    if_new = log2_span[:, None, None] - np.log2(used) - usual  # its life against the usual
    like = (1 - _ODD_SHARE) * life.has_usual_life
    late = _LATE_SHARE * used * np.log(2)

    at_pace = np.array([-deviation, deviation]) - if_new
    at_any_pace = np.broadcast_to(_LATE_DOUBLINGS, (*if_new.shape[:-1], len(_LATE_DOUBLINGS)))
    doublings = np.concatenate([0 * if_new, at_pace.clip(0), at_any_pace], axis=-1)
    alike, odd = np.zeros((2, *doublings.shape))
    alike[..., :1] = like * (1 - _LATE_SHARE) * _density(if_new, deviation)
    alike[..., 1:3] = like * late / 2 * (4 * at_pace).clip(0, 1)
    odd[..., :1] = _ODD_SHARE * (1 - _LATE_SHARE) * _density(if_new, _ODD_DEVIATION)
    odd[..., 3:] = _ODD_SHARE * late * 2**-_LATE_DOUBLINGS * _LATE_WIDTHS
    odd[..., 3:] *= _density(if_new + _LATE_DOUBLINGS, _ODD_DEVIATION)
    # A longer life is less likely to be met on any one day of it.
    common = shares * (1 - used) * used * 2**-doublings
    return doublings, alike * common, odd * common


def _chi_square(life: LifeSettings, points: Points, doublings: Floats) -> Floats:
    used = _USED[:, None, None] * (1 - 2 ** -doublings[..., None] * (1 - POINT_SHARES))
    misses = points.health_pct[:, None, None] - _health_at(life, used)
    own = _WANDERING_SHARE * points.margin_pp[:, None, None] / MARGIN_PER_DEVIATION
    weights = 1 / (_CURVE_MISFIT_PP**2 + own**2)
    total = weights.sum(-1) + 1 / (_CURVE_OFFSET_PP**2 + own[..., -1] ** 2)
    weighted = weights * misses
    return np.asarray((weighted * misses).sum(-1) - weighted.sum(-1) ** 2 / total)


def _histogram(log2_left: Floats, weights: Floats) -> Floats:
    """Each weight is split between the two nearest bins."""
    place = ((log2_left - _BINS[0]) / _STEP).clip(0, len(_BINS) - 1.001)
    count = weights.shape[1]
    first = place.astype(int) + len(_BINS) * np.arange(count)[:, None, None]
    sums = [
        np.bincount(index.ravel(), (weights * share).ravel(), count * len(_BINS))
        for index, share in ((first, 1 - place % 1), (first + 1, place % 1))
    ]
    return np.sum(sums, axis=0).reshape(count, -1)


def _quantile(histogram: Floats, level: float) -> Floats:
    wanted = level * histogram.sum(axis=1, keepdims=True) - (histogram.cumsum(axis=1) - histogram)
    filled = (wanted / np.maximum(histogram, 1e-300)).clip(0, 1)
    return np.asarray(_BINS[0] + _STEP * (filled.sum(axis=1) - 0.5))


def _heights(life: LifeSettings, weights: Floats) -> Floats:
    ahead = _USED[:, None] + (1 - _USED[:, None]) * np.linspace(0, 1, FORECAST_KNOTS)
    health = _health_at(life, np.broadcast_to(ahead, (len(life.curves), *ahead.shape)))
    above = np.einsum("knu,kuj->nj", weights.sum(-1), (health - life.end_of_life_pct).clip(0))
    return np.asarray((above / np.maximum(above[:, :1], 1e-300)).clip(0, 1))


class Posterior(NamedTuple):
    log2_span: Floats
    histogram: Floats
    doubt: Floats
    heights: Floats

    def match(self, shift: float = 0) -> Match:
        """`shift` moves the level of every quantile."""
        return Match(
            self.log2_span + _quantile(self.histogram, 0.05 + shift),
            self.log2_span + _quantile(self.histogram / (1 + 2**_BINS), 0.5 + shift),
            self.log2_span + _quantile(self.histogram, 0.95 + shift),
            self.doubt,
            self.heights,
        )


def _posterior_batch(life: LifeSettings, points: Points) -> Posterior:
    log2_span = np.log2(points.span_cycles)
    doublings, alike, odd = _placings(life, log2_span)
    chi_square = _chi_square(life, points, doublings)
    with np.errstate(divide="ignore"):
        logs = np.log([alike, odd]) - chi_square / 2
    alike, odd = np.exp(logs - logs.max(axis=(0, 1, 3, 4), keepdims=True))
    weights = (alike + odd) / (alike + odd).sum(axis=(0, 2, 3), keepdims=True)

    histogram = _histogram(doublings - _LOG2_ODDS[:, None], weights)
    misfit = (weights * np.minimum(chi_square, _WORST_CHI_SQUARE)).sum(axis=(0, 2, 3))
    doubt = (misfit - _USUAL_CHI_SQUARE) / (_WORST_CHI_SQUARE - _USUAL_CHI_SQUARE)
    if life.has_usual_life:
        doubt = np.maximum(doubt, 1 - 2 * alike.sum((0, 2, 3)) / (alike + odd).sum((0, 2, 3)))
    return Posterior(log2_span, histogram, doubt.clip(0, 1), _heights(life, weights))


def posterior(life: LifeSettings, points: Points) -> Posterior:
    starts = range(0, len(points.span_cycles), _BATCH)
    batches = (Points(*(column[at : at + _BATCH] for column in points)) for at in starts)
    found = [_posterior_batch(life, batch) for batch in batches]
    return Posterior(*map(np.concatenate, zip(*found, strict=True)))


def match(life: LifeSettings, points: Points) -> Match:
    return posterior(life, points).match()
