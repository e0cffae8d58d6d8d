"""Learns the life forecast from whole lives, as far as their number allows."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from edge_models.base.progress import Progress
from edge_models.logs.log import Flags, Floats, Log
from edge_models.methods.gauge.life import curves
from edge_models.methods.gauge.life.float_forecast import GAIN_PER_DOUBT, network_inputs
from edge_models.methods.gauge.life.float_match import Match, Points, match
from edge_models.methods.gauge.life.histories import Histories, simulated
from edge_models.methods.gauge.life.lives import Life, lives_of_curves, lives_of_logs
from edge_models.methods.gauge.life.network import Lesson, fit_network
from edge_models.methods.gauge.life.recipe import LifeFromAgeing, LifeRecipe
from edge_models.methods.gauge.life.settings import LEAST_LIVES, LifeSettings

LEAST_LIVES_FOR_NETWORK = 20
_FOLDS = 3
_HISTORIES, _HISTORIES_FOR_NETWORK = 360, 4500
_MISSED_ON_EACH_SIDE = 0.045
_LEAST_GAIN_WITH_NETWORK, _MOST_GAIN = 0.5, 4


class TrainedLife(NamedTuple):
    settings: LifeSettings
    files: dict[str, bytes]
    scores: dict[str, float]


def _rows(points: Points, rows: Flags) -> Points:
    return Points(*(column[rows] for column in points))


def _error_pct(seen: Histories, log2_left: Floats) -> float:
    return float(100 * np.mean(np.abs(2**log2_left - seen.left_cycles) / seen.whole_cycles))


def _gain(misses: Floats, distances: Floats, doubt: Floats, least: float) -> float:
    needed = misses / distances.clip(0.01) - GAIN_PER_DOUBT * doubt
    return float(np.clip(np.quantile(needed, 1 - _MISSED_ON_EACH_SIDE), least, _MOST_GAIN))


def _gains(seen: Histories, held: Match, likely: Floats, least: float) -> dict[str, float]:
    misses = np.log2(seen.left_cycles) - likely
    return {
        "low_gain": _gain(-misses, held.likely - held.low, held.doubt, least),
        "high_gain": _gain(misses, held.high - held.likely, held.doubt, least),
    }


def _lesson(settings: LifeSettings, seen: Histories, held_out: Flags) -> Lesson:
    found = match(settings, seen.points)
    corrections = np.log2(seen.left_cycles) - found.likely
    # A life that is shorter than the match expects weighs more, as its error is a larger share.
    weights = 2 ** -corrections.clip(-1.5, 1.5)
    return Lesson(network_inputs(settings, seen.points, found), corrections, weights, held_out)


def _learned(
    recipe: LifeRecipe, lives: Sequence[Life], seed: int, progress: Progress
) -> TrainedLife:
    """Each fold's lives are forecast from the others', which sets the interval."""
    may_have_network = (
        recipe.steps and len(lives) >= LEAST_LIVES_FOR_NETWORK and find_spec("tf_keras")
    )
    count = _HISTORIES_FOR_NETWORK if may_have_network else _HISTORIES
    seen = simulated(lives, count, np.random.default_rng(seed))
    settings = curves.from_lives(lives, recipe.end_of_life_pct)
    folds = []
    for fold in range(_FOLDS):
        others = [life for index, life in enumerate(lives) if index % _FOLDS != fold]
        folds.append(
            (curves.from_lives(others, recipe.end_of_life_pct), seen.life % _FOLDS == fold)
        )
    order = np.argsort(np.concatenate([np.flatnonzero(rows) for _, rows in folds]))
    matches = [match(without, _rows(seen.points, rows)) for without, rows in folds]
    held = Match(*(np.concatenate(parts)[order] for parts in zip(*matches, strict=True)))

    error_pct, files = _error_pct(seen, held.likely), dict[str, bytes]()
    # Few lives cannot show that the match's own interval is too wide.
    gains = _gains(seen, held, held.likely, least=1)
    if may_have_network:
        folds.append((settings, np.zeros(len(order), bool)))
        lessons = [_lesson(each, seen, rows) for each, rows in folds]
        fitted, corrections = fit_network(lessons, recipe.steps, seed, progress)
        likely = held.likely + np.concatenate(corrections)[order] * (1 - held.doubt)
        if _error_pct(seen, likely) < error_pct:
            error_pct, files = _error_pct(seen, likely), fitted
            gains = _gains(seen, held, likely, _LEAST_GAIN_WITH_NETWORK)
    return TrainedLife(
        settings.model_copy(update=gains), files, {"held_out_life_error_pct": error_pct}
    )


def taught_lives(recipe: LifeRecipe, logs: Sequence[Log], rated_ah: float | None) -> list[Life]:
    """The ageing table's if there is one, and otherwise the logs' own. Raises LogError."""
    if isinstance(recipe, LifeFromAgeing):
        return lives_of_curves(recipe.ageing.curves, rated_ah, recipe.end_of_life_pct)
    return lives_of_logs(logs, recipe.end_of_life_pct)


def fit_life(
    recipe: LifeRecipe, lives: Sequence[Life], seed: int, progress: Progress
) -> TrainedLife:
    if len(lives) < LEAST_LIVES:
        trained = TrainedLife(curves.trend(recipe.end_of_life_pct), {}, {})
    else:
        trained = _learned(recipe, lives, seed, progress)
    chosen = {
        "each_cell": recipe.each_cell,
        "lives": len(lives),
        "has_network": bool(trained.files),
    }
    return trained._replace(settings=trained.settings.model_copy(update=chosen))
