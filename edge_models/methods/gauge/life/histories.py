"""Histories as a gauge would have kept them, made from lives that are known exactly."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from edge_models.logs.log import Floats, Integers
from edge_models.methods.gauge.life.float_history import Sums, moment_at, points_of
from edge_models.methods.gauge.life.float_match import MARGIN_PER_DEVIATION, Points
from edge_models.methods.gauge.life.lives import Life

_WANDERING_CYCLES = 20
_DEVIATIONS_PP = (0.25, 1.5)  # of the bias and of the wandering error; from a good gauge to a poor
_STEPS = 400
_ORIGINS = (0.1, 0.99)  # shares of life
_ORIGINS_PER_RUN = 6
_LATE_SHARE, _LATEST_START = 0.25, 0.85
_LOG2_STRETCH = 0.1  # so that a network cannot learn each life's length by heart


class Histories(NamedTuple):
    points: Points
    life: Integers  # an index into the lives
    left_cycles: Floats
    whole_cycles: Floats


def margin_pp(deviation_pp: float) -> float:
    return float(MARGIN_PER_DEVIATION * np.sqrt(2) * deviation_pp)


def as_estimated(
    health_pct: Floats, cycles_per_step: float, deviation_pp: float, random: np.random.Generator
) -> Floats:
    """With a bias, and an error that wanders; each has this deviation."""
    kept = np.exp(-cycles_per_step / _WANDERING_CYCLES)
    bias_pp, first_pp = random.normal(0, deviation_pp, 2)
    news = random.normal(0, deviation_pp, len(health_pct))
    wandering_pp, _ = lfilter([np.sqrt(1 - kept**2)], [1, -kept], news, zi=[kept * first_pp])
    return np.asarray(health_pct + bias_pp + wandering_pp)


def sums_of(cycles: Floats, health_pct: Floats, margin: float) -> Sums:
    """From each step's cycles and health. A step takes an hour."""
    passed = np.append(0, cycles.cumsum())
    health = np.append(0, (cycles * health_pct).cumsum())
    return Sums(passed, 3600 * np.arange(len(passed), dtype=float), health, margin * passed)


def drawn_start(age: int, random: np.random.Generator) -> int:
    """Most histories start with the life, and some on a battery that was already in use."""
    return int(age * random.uniform(0, _LATEST_START)) * (random.random() < _LATE_SHARE)


def simulated(lives: Sequence[Life], count: int, random: np.random.Generator) -> Histories:
    moments, rows = [], []
    for run in range(max(count // _ORIGINS_PER_RUN, len(lives))):
        life = lives[run % len(lives)]
        step_cycles = life.length * 2 ** random.normal(0, _LOG2_STRETCH) / _STEPS
        true_pct = np.interp(np.linspace(0, life.length, _STEPS), life.cycles, life.health_pct)
        deviation_pp = np.exp(random.uniform(*np.log(_DEVIATIONS_PP)))
        seen_pct = as_estimated(true_pct, step_cycles, deviation_pp, random)
        margin = margin_pp(deviation_pp)
        for age in (_STEPS * random.uniform(*_ORIGINS, _ORIGINS_PER_RUN)).astype(int):
            start = drawn_start(age, random)
            sums = sums_of(np.full(age - start, step_cycles), seen_pct[start:age], margin)
            moments.append(moment_at(sums, age - start, seen_pct[age - 1], margin))
            rows.append((run % len(lives), (_STEPS - age) * step_cycles, _STEPS * step_cycles))
    return Histories(points_of(moments), *map(np.array, zip(*rows, strict=True)))
