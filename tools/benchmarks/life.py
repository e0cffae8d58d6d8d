"""The strongest plain rival in docs/life.md: extra trees on straight lines through a history.

It needs scikit-learn, which is why `edgesoh evaluate` leaves it out.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from edge_models.base.errors import InputError
from edge_models.cells.capacity_curves import read_ageing
from edge_models.evaluation.life import DRAWS, FOLDS, ORIGINS_PCT, drawn_health, starts_of
from edge_models.logs.log import Floats
from edge_models.methods.gauge.life.histories import drawn_start
from edge_models.methods.gauge.life.lives import Life, lives_of_curves
from edgesoh.cli.console import show_table

_LINE_CYCLES = (10, 30, 100, 300)
_HISTORIES_PER_LIFE, _ORIGINS = 60, (0.2, 0.99)


def _features(seen_pct: Floats) -> list[float]:
    """The history's length and fall, then the slope and the end of each line through its last."""
    features = [len(seen_pct), seen_pct[:30].mean() - seen_pct[-10:].mean()]
    for part in (seen_pct[-cycles:] for cycles in _LINE_CYCLES):
        cycle = np.arange(len(part)) - (len(part) - 1) / 2
        slope = cycle @ part / max(cycle @ cycle, 1)
        features += [slope, part.mean() + slope * cycle[-1]]
    return features


def _trees(lives: Sequence[Life], random: np.random.Generator) -> Any:
    """They give the log of the cycles left. As many histories start late as the network's do."""
    try:
        from sklearn.ensemble import ExtraTreesRegressor
    except ImportError:
        raise InputError("The trees need scikit-learn. Install it with pip.") from None
    rows, left = [], []
    for life in [*lives] * _HISTORIES_PER_LIFE:
        _, seen_pct = drawn_health(life, random)
        age = max(int(random.uniform(*_ORIGINS) * len(seen_pct)), 1)
        rows.append(_features(seen_pct[drawn_start(age, random) : age]))
        left.append(len(seen_pct) - age)
    return ExtraTreesRegressor(min_samples_leaf=5, random_state=0).fit(rows, np.log(left))


def run(ageing: Path, rated_ah: float | None = None, end_of_life: float = 80) -> None:
    """The task, folds and arguments of `edgesoh evaluate gauge --ageing`."""
    lives = lives_of_curves(read_ageing(ageing), rated_ah, end_of_life)
    if len(lives) < FOLDS:
        raise InputError(f"The trees need {FOLDS} whole lives, and {ageing} has {len(lives)}.")
    random, errors_pct = np.random.default_rng(0), []
    for fold in range(FOLDS):
        trees = _trees([life for index, life in enumerate(lives) if index % FOLDS != fold], random)
        rows, left, wholes = [], [], []
        for life in lives[fold::FOLDS] * DRAWS:
            _, seen_pct = drawn_health(life, random)
            whole = len(seen_pct)
            for start in starts_of(whole).values():
                for age in (whole * origin_pct // 100 for origin_pct in ORIGINS_PCT):
                    rows.append(_features(seen_pct[start:age]))
                    left.append(whole - age)
                    wholes.append(whole)
        errors_pct += list(100 * np.abs(np.exp(trees.predict(rows)) - left) / wholes)
    names = list(starts_of(0))
    means = np.reshape(errors_pct, (-1, len(names), len(ORIGINS_PCT))).mean(axis=0)
    show_table(
        ("trees", *(f"at {origin_pct} %" for origin_pct in ORIGINS_PCT)),
        [[name, *(f"{e:.2f}" for e in row)] for name, row in zip(names, means, strict=True)],
    )
