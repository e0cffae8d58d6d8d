"""life_forecast.c in float, for many histories at once."""

from typing import NamedTuple

import numpy as np

from edge_models.logs.log import Floats
from edge_models.methods.gauge.life.float_match import Match, Points, match
from edge_models.methods.gauge.life.settings import INPUT_SCALE, INPUT_STEPS, NETWORK, LifeSettings
from edge_models.references.networks import Files, network_file, run_float

GAIN_PER_DOUBT = 0.6
_HIGHEST_INPUT_PCT = 110
_LEAST_SHARE_OF_LIFE = 1 / 20


class Left(NamedTuple):
    """The cycles left, and their 90 % interval."""

    low: Floats
    likely: Floats
    high: Floats


def _compressed(difference_pp: Floats) -> Floats:
    return np.asarray(np.sign(difference_pp) * np.log2(1 + np.abs(difference_pp)) / 4)


def network_inputs(life: LifeSettings, points: Points, found: Match) -> Floats:
    """By history, point and feature."""
    health_pct, end_pct = points.health_pct, life.end_of_life_pct
    log2_span = np.log2(points.span_cycles)[:, None]
    features = np.broadcast_arrays(
        _compressed(health_pct - health_pct[:, :1]),
        _compressed(health_pct - health_pct[:, -1:]),
        2 * (health_pct - end_pct) / (_HIGHEST_INPUT_PCT - end_pct) - 1,
        (np.log2(np.maximum(100 * points.margin_pp, 1)) - 7) / 3,
        (log2_span - life.log2_usual_life + 1) / 3,
        (found.likely[:, None] - log2_span) / 5,
        (found.high - found.low)[:, None] / 3 - 1,
    )
    return np.stack(features, axis=-1).clip(-1, 1) * INPUT_STEPS * INPUT_SCALE


def corrections(life: LifeSettings, files: Files, points: Points, found: Match) -> Floats:
    """The network's, to log2 of the cycles left."""
    if tflite := files.get(network_file(NETWORK, "float")):
        return run_float(tflite, network_inputs(life, points, found))[:, 0]
    return np.zeros(len(found.likely))


def signs_of_ageing(life: LifeSettings, points: Points) -> Floats:
    """Positive where a history shows enough for more than a lower bound."""
    first_pct, today_pct = points.health_pct[:, 0], points.health_pct[:, -1]
    signs = first_pct - today_pct - points.margin_pp[:, -1]
    if life.has_usual_life:
        long = np.log2(points.span_cycles / _LEAST_SHARE_OF_LIFE) - life.log2_usual_life
        signs = np.maximum(signs, long)
    return np.where(today_pct <= life.end_of_life_pct + 1e-6, 1, signs)


def read_out(life: LifeSettings, points: Points, found: Match, correction: Floats) -> Left:
    likely = found.likely + correction * (1 - found.doubt)
    more = GAIN_PER_DOUBT * found.doubt
    low = likely - (life.low_gain + more) * (found.likely - found.low).clip(0)
    high = likely + (life.high_gain + more) * (found.high - found.likely).clip(0)
    above_pp = points.health_pct[:, -1] - life.end_of_life_pct - 1e-6
    lives, may_live = above_pp > 0, above_pp > -points.margin_pp[:, -1]
    return Left(2**low * lives, 2**likely * lives, 2**high * may_live)


def forecast(life: LifeSettings, files: Files, points: Points) -> Left:
    """Where a history shows nothing yet, the likely figure is the lower bound."""
    found = match(life, points)
    low, likely, high = read_out(life, points, found, corrections(life, files, points, found))
    shows = signs_of_ageing(life, points) > 0
    return Left(low, np.where(shows, likely, low), np.where(shows, high, np.inf))
