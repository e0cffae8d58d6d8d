"""How a forecast of the life left is scored: at three ages, in percent of each cell's life."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from c_kernels import Model, Outcome
from c_kernels.binding.life import forecast_life
from c_kernels.binding.values import LifeStatus
from edge_models.base.errors import InputError, LogError
from edge_models.base.progress import Progress, no_progress
from edge_models.compiler.image import build_image
from edge_models.logs.log import Floats, Log
from edge_models.methods.estimator import Recipe
from edge_models.methods.gauge.estimator import GaugeEstimator
from edge_models.methods.gauge.life import histories
from edge_models.methods.gauge.life.float_forecast import forecast
from edge_models.methods.gauge.life.float_history import Moment, follow, moment_at, points_of
from edge_models.methods.gauge.life.float_match import POINT_SHARES
from edge_models.methods.gauge.life.lives import Life, life_of_log
from edge_models.methods.gauge.life.settings import LifeSettings
from edge_models.methods.gauge.life.training import fit_life, taught_lives
from edge_models.methods.gauge.recipe import GaugeRecipe
from edge_models.methods.recipe import load_recipe, with_life_options
from edge_models.references.networks import Files, compiled_networks

ORIGINS_PCT = (50, 75, 90)
WHOLE, LATE = "whole history", "first third unseen"
RULE = (
    "The life left is scored at 50, 75 and 90 % of each life, by its mean absolute error in "
    "percent of that life. base is the forecast without its network."
)

FOLDS, DRAWS = 6, 5
_DEVIATION_PP = 0.5
_LINE_POINTS = 4  # the last quarter of the history
_SLACK = 1.05
_LONGEST_LINE = 3  # times the longest life


class Trial(NamedTuple):
    """One forecast by each method. A lower bound counts as the figure, and so does 0 for none."""

    history: str
    origin_pct: int
    errors_pct: dict[str, float]
    covered: bool
    has_figure: bool


@dataclass(frozen=True)
class LifeScore:
    """`errors_pct` has each method's mean absolute error at 50, 75 and 90 % of life."""

    errors_pct: dict[str, list[float]]
    coverage_pct: float  # of the shipped model's interval
    figure_pct: float  # of its forecasts that gave more than a lower bound

    @property
    def lost_to(self) -> list[str]:
        """The methods that do better over the three ages, by more than rounding accounts for."""
        totals = {method: sum(errors) for method, errors in self.errors_pct.items()}
        rivals = ("base", "usual life", "line")
        return [method for method in rivals if totals["int8"] > _SLACK * totals[method]]


def score_life(trials: Iterable[Trial]) -> dict[str, LifeScore]:
    """By how much of the history was seen."""
    by_history = defaultdict(list)
    for trial in trials:
        by_history[trial.history].append(trial)
    return {
        history: LifeScore(
            {
                method: [
                    float(np.mean([t.errors_pct[method] for t in found if t.origin_pct == origin]))
                    for origin in ORIGINS_PCT
                ]
                for method in found[0].errors_pct
            },
            100 * float(np.mean([trial.covered for trial in found])),
            100 * float(np.mean([trial.has_figure for trial in found])),
        )
        for history, found in by_history.items()
    }


def _rivals(
    life: LifeSettings, files: Files, lengths: Floats, moment: Moment | None
) -> dict[str, float]:
    """The cycles left by every method but the library."""
    if moment is None:
        return dict.fromkeys(("float", "base", "usual life", "line"), 0)
    points, span = points_of([moment]), moment.span_cycles
    slope, today_pct = np.polyfit(
        span * (POINT_SHARES[-_LINE_POINTS:] - 1), moment.health_pct[-_LINE_POINTS:], 1
    )
    by_line = max(today_pct - life.end_of_life_pct, 0) / max(-slope, 1e-9)
    longer = lengths[lengths > span]
    return {
        "float": forecast(life, files, points).likely[0],
        "base": forecast(life, {}, points).likely[0],
        "usual life": float(np.median(longer)) - span if len(longer) else 0,
        "line": min(by_line, _LONGEST_LINE * lengths.max(initial=span)),
    }


def _trial(
    history: str,
    origin_pct: int,
    whole: float,
    left: float,
    interval: tuple[float, float, float] | None,
    rivals: Mapping[str, float],
) -> Trial:
    low, likely, high = interval or (0, 0, np.inf)
    guesses = {"int8": likely, **rivals}
    errors_pct = {method: 100 * abs(guess - left) / whole for method, guess in guesses.items()}
    return Trial(history, origin_pct, errors_pct, low <= left <= high, high < np.inf)


def _interval(status: int, low: float, likely: float, high: float) -> tuple[float, float, float]:
    return (low, likely, high) if status > LifeStatus.AT_LEAST else (low, low, np.inf)


def log_trials(
    life: LifeSettings, files: Files, taught: Sequence[Life], log: Log, outcomes: Sequence[Outcome]
) -> Iterator[Trial]:
    """In time, from the gauge's own history. None unless the labels reach the end of life."""
    if not outcomes or not (truth := life_of_log(log, life.end_of_life_pct)):
        return
    lengths = np.array([each.length for each in taught])
    followed, moments = follow([outcomes])
    times_s = log.time_s[[outcomes[each.record].rows.stop - 1 for each in followed]]
    whole_h = (truth.scale[-1] - log.time_s[0]) / 3600
    for origin_pct in ORIGINS_PCT:
        interval, moment = None, None
        count = times_s.searchsorted(log.time_s[0] + 36 * origin_pct * whole_h, "right")
        if count and (latest := followed[count - 1]).forecast is not None:
            moment = moments[latest.forecast]
            if given := outcomes[latest.record].life:
                interval = _interval(
                    given.status, given.life_low_h, given.life_h, given.life_high_h
                )
        hours = moment.hours_per_cycle if moment else 0
        rivals = {
            name: hours * left for name, left in _rivals(life, files, lengths, moment).items()
        }
        yield _trial(WHOLE, origin_pct, whole_h, whole_h * (1 - origin_pct / 100), interval, rivals)


def drawn_health(life: Life, random: np.random.Generator) -> tuple[Floats, Floats]:
    """At each of the table's own cycles: the true health, and a simulated gauge's."""
    cycles = np.arange(max(round(life.scale[-1]), 1)) + 1
    true_pct = np.interp(cycles, life.scale, life.health_pct)
    return true_pct, histories.as_estimated(true_pct, 1, _DEVIATION_PP, random)


def starts_of(whole_cycles: int) -> dict[str, int]:
    """The cycle at which each scored history starts."""
    return {WHOLE: 0, LATE: whole_cycles // 3}


def _curve_trials(
    life: LifeSettings,
    files: Files,
    model: Model,
    lengths: Floats,
    truth: Life,
    random: np.random.Generator,
) -> Iterator[Trial]:
    """In the table's own cycles, each of which passes less charge as the cell fades."""
    true_pct, seen_pct = drawn_health(truth, random)
    whole, margin_pp = len(true_pct), histories.margin_pp(_DEVIATION_PP)
    for history, start in starts_of(whole).items():
        for origin_pct in ORIGINS_PCT:
            age = whole * origin_pct // 100
            cycles, health_pct = true_pct[start:age] / 100, seen_pct[start:age]
            interval, moment, each = None, None, 1.0
            if cycles.sum() > 2.01:
                given, heights = forecast_life(model, cycles, health_pct, margin_pp)
                fall_pp = max(health_pct[-1] - life.end_of_life_pct, 0)
                each = (life.end_of_life_pct + fall_pp * heights.mean()) / 100
                figures = (given.rul_low_cycles, given.rul_cycles, given.rul_high_cycles)
                interval = _interval(given.status, *(figure / each for figure in figures))
                sums = histories.sums_of(cycles, health_pct, margin_pp)
                moment = moment_at(sums, len(cycles), health_pct[-1], margin_pp)
            rivals = {
                name: left / each for name, left in _rivals(life, files, lengths, moment).items()
            }
            yield _trial(history, origin_pct, whole, whole - age, interval, rivals)


def evaluate_life(
    recipe: str | Path | Recipe,
    ageing: str | Path,
    *,
    end_of_life_pct: float | None = None,
    rated_ah: float | None = None,
    seed: int = 0,
    progress: Progress = no_progress,
) -> dict[str, LifeScore]:
    """Scores a gauge's life forecast on capacity curves alone, in six folds by cell.

    Each history has a simulated gauge's error, drawn five times: a bias, and an error that wanders
    over 20 cycles, each with a deviation of 0.5 points.
    """
    chosen = cast(GaugeRecipe, with_life_options(load_recipe(recipe), ageing, end_of_life_pct))
    if not 0 <= seed < 1 << 31:
        raise InputError(f"The seed {seed} is out of range. Choose 0 to {(1 << 31) - 1}.")
    end_pct = chosen.life.end_of_life_pct
    if not (lives := taught_lives(chosen.life, (), rated_ah)):
        raise LogError(
            f"No cell of the ageing table falls to {end_pct:g} %, so there is no life to score. "
            "Give longer tests, or a higher --end-of-life."
        )
    random, folds = np.random.default_rng(seed), min(FOLDS, len(lives))
    trials: list[Trial] = []
    for fold in range(folds):
        progress(f"fold {fold + 1} of {folds}", fold / folds)
        taught = [life for index, life in enumerate(lives) if index % folds != fold]
        life, files, _ = fit_life(chosen.life, taught, seed, no_progress)
        networks = compiled_networks(files)
        gauge = GaugeEstimator(rated_mah=1000, life=life)
        model = Model(build_image(gauge.sections(networks), networks))
        lengths = np.array([each.length for each in taught])
        for truth in lives[fold::folds] * DRAWS:
            trials += _curve_trials(life, files, model, lengths, truth, random)
    return score_life(trials)
