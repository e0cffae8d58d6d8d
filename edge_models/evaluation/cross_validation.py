"""Trains once for each fold, and scores every cell with a model that never saw it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from edge_models.base.errors import LogError
from edge_models.base.progress import Progress, no_progress, side_by_side
from edge_models.cells.labelled import LabelledCell, labelled_cells
from edge_models.evaluation import in_use
from edge_models.evaluation.charge import ChargeScore, ChargeTrace, score_charge
from edge_models.evaluation.fold import FoldResult, run_fold
from edge_models.evaluation.life import LifeScore, score_life
from edge_models.evaluation.scores import (
    ByCycle,
    Contest,
    Score,
    Trust,
    resistance_errors_pct,
    score,
    score_trust,
    scored_labels,
)
from edge_models.evaluation.trainings import require_labels, start_trainers, usable_logs
from edge_models.fitting.job import require_tensorflow
from edge_models.logs.log import Log
from edge_models.logs.read import OnError, stop_at
from edge_models.methods.cycle.recipe import CycleRecipe
from edge_models.methods.cycle.training.importance import mean_importance
from edge_models.methods.cycle.training.steps import MIN_CELLS
from edge_models.methods.estimator import Recipe
from edge_models.methods.recipe import load_recipe, with_life_options
from edge_models.references.estimates import Prediction
from edge_models.training.train import tool_versions
from edge_models.workers import Workers

MAX_FOLDS = 6


@dataclass(frozen=True)
class ScoredCell:
    """One cell, as the fold that never saw it estimated it."""

    fingerprint: str
    labels_pct: dict[int, float]  # SOH of the scored cycles
    last_cycle: int | None  # the end of life, if the recipe forecasts and the log gets there
    predictions: list[Prediction]
    answers: dict[str, ByCycle]  # by method
    labels_mohm: dict[int, float] = field(default_factory=dict)
    charge: ChargeTrace | None = None  # if its log has a reference


@dataclass(frozen=True)
class Evaluation:
    """`methods` holds int8, float, base (the float model without its networks) and plain.

    A host recipe has no int8, and its `image_bytes` are None. A gauge's base runs in integers.
    `folds` names the cells that each training was scored on.
    """

    recipe: str
    seed: int
    folds: list[list[str]]
    plain_method: str
    methods: dict[str, Score]
    trust: Trust
    sensor_errors: dict[str, Score]
    image_bytes: list[int | None]  # for each fold
    tools: dict[str, str]
    cells: dict[str, ScoredCell] = field(repr=False)
    importance: dict[str, float] = field(default_factory=dict)  # the mean of the folds' bundles
    estimator: str = "cycle"
    trained_on: list[str] = field(default_factory=list)  # each fold leaves out its own
    resistance_error_pct: dict[str, float] = field(default_factory=dict)  # by cell, where labelled
    charge: dict[str, ChargeScore] = field(default_factory=dict)  # a gauge's SOC, by method
    life: dict[str, LifeScore] = field(default_factory=dict)  # if a scored cell's life ends

    @property
    def scores_only_charge(self) -> bool:
        """True if no log has a label of health to score."""
        return "int8" in self.charge and not any(cell.labels_pct for cell in self.cells.values())

    @property
    def charge_contest(self) -> Contest | None:
        errors = {method: score.rmse_pp for method, score in self.charge.items()}
        model, plain, base = map(errors.get, ("int8", "plain", "base"))
        return None if model is None else Contest("SOC", "RMSE, pp", model, plain, base)

    def to_json(self) -> dict[str, Any]:
        """Everything but `cells`."""
        document = asdict(replace(self, cells={}))
        del document["cells"]
        return document


def _merged(tables: Iterable[dict[str, dict[str, ByCycle]]]) -> dict[str, dict[str, ByCycle]]:
    merged: dict[str, dict[str, ByCycle]] = defaultdict(dict)
    for table in tables:
        for name, by_cell in table.items():
            merged[name] |= by_cell
    return merged


def _fold(
    recipe: Recipe,
    logs: Sequence[Log],
    cells: Sequence[LabelledCell],
    seed: int,
    sensor_errors: bool,
    left_out: list[str],
    progress: Progress,
) -> tuple[FoldResult, dict[str, str]]:
    """Runs on a worker, whose tools are the ones that count."""
    require_tensorflow()
    training = [log for log in logs if log.cell not in left_out]
    unseen = [cell for cell in cells if cell.name in left_out]
    if isinstance(recipe, CycleRecipe):
        labelled = list(map(LabelledCell.of, training))
        result = run_fold(recipe, labelled, unseen, seed, sensor_errors, progress)
    else:
        result = in_use.run_fold(recipe, training, unseen, seed, sensor_errors, progress)
    return result, tool_versions()


def score_folds(
    workers: Workers,
    recipe: Recipe,
    cells: Sequence[LabelledCell],
    folds: list[list[str]],
    seed: int,
    sensor_errors: bool = False,
    progress: Progress = no_progress,
    training: Sequence[Log] = (),
) -> Evaluation:
    """Scores the cells that each fold names, with a model trained on all the others.

    With `training`, the others are those among these logs.
    """
    training = training or [cell.log for cell in cells]
    task = partial(_fold, recipe, training, cells, seed, sensor_errors)
    done = workers.map(task, folds, side_by_side(progress, len(folds), "folds: "))
    results, tools = zip(*done, strict=True)
    direction = results[0].mask_direction
    cells = [cell for cell in cells if any(cell.name in unseen for unseen in folds)]
    fingerprints = {cell.name: cell.fingerprint() for cell in cells}
    end_of_life_pct = None
    if not isinstance(recipe, CycleRecipe):
        cells = list(map(in_use.once_settled, cells))
    elif recipe.forecast:
        end_of_life_pct = recipe.forecast.end_of_life_pct
    rules = (direction, end_of_life_pct)
    methods = _merged(result.methods for result in results)
    predictions = {cell: rows for result in results for cell, rows in result.predictions.items()}
    traces = {cell: trace for result in results for cell, trace in result.charge.items()}
    return Evaluation(
        recipe=recipe.name,
        seed=seed,
        folds=folds,
        plain_method=results[0].plain_method,
        methods={name: score(cells, answers, *rules) for name, answers in methods.items()},
        trust=score_trust(cells, predictions, *rules),
        sensor_errors={
            name: score(cells, answers, *rules)
            for name, answers in _merged(result.sensor_errors for result in results).items()
        },
        image_bytes=[result.image_bytes for result in results],
        tools=tools[0],
        importance=mean_importance([result.importance for result in results]),
        estimator=recipe.estimator,
        trained_on=[log.cell for log in training],
        resistance_error_pct=resistance_errors_pct(cells, predictions),
        charge=score_charge(traces),
        life=score_life(trial for result in results for trial in result.life),
        cells={
            cell.name: ScoredCell(
                fingerprints[cell.name],
                scored_labels(cell, direction),
                cell.last_cycle(end_of_life_pct) if end_of_life_pct else None,
                predictions[cell.name],
                {name: answers[cell.name] for name, answers in methods.items()},
                cell.resistance_mohm_by_cycle(),
                traces.get(cell.name),
            )
            for cell in cells
        },
    )


def _folds_apart(training: Sequence[Log], scored: Sequence[Log], least: int) -> list[list[str]]:
    """One for each distinct set of training cells, which lacks any of the scored cell's name."""
    names = {log.cell for log in training}
    shared = [log.cell for log in scored if log.cell in names]
    others = [log.cell for log in scored if log.cell not in names]
    if not scored:
        raise LogError("There is no cell to score. Give logs with labels after --on.")
    if (left := len(names) - bool(shared)) < least:
        without = f" once {shared[0]}, which is scored, is left out" if shared else ""
        raise LogError(
            f"Too few cells: training needs at least {least} and has {left}{without}. Give more "
            "logs, or rename a log that is not the same cell as its namesake."
        )
    return [others] * bool(others) + [[name] for name in shared]


def evaluate(
    recipe: str | Path | Recipe,
    logs: Iterable[Log],
    *,
    on: Iterable[Log] | None = None,
    ageing: str | Path | None = None,
    end_of_life_pct: float | None = None,
    seed: int = 0,
    sensor_errors: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_error: OnError = stop_at,
    progress: Progress = no_progress,
) -> Evaluation:
    """Leaves one cell out at a time, or with more than six cells, every sixth in order of name.

    With `on`, it trains on `logs` and scores those cells instead, each with a model that saw no
    cell of its name. A gauge is scored by its latest estimate at each cycle's end, from day 15,
    and by its state of charge wherever a log has a column of that. Its life left is scored on
    cells whose life ends; `ageing` and `end_of_life_pct` are as for `train`.

    The folds run on the local cores, or `jobs` of them, or on the Dask cluster at `scheduler`.
    A cell that cannot be used raises LogError, unless `on_error` takes it.
    """
    chosen = with_life_options(load_recipe(recipe), ageing, end_of_life_pct)
    if scheduler is None:
        require_tensorflow()
    teaches, scores, least = in_use.require_teachable, in_use.require_scored_days, 1
    cell_of = in_use.scored_cell
    if isinstance(chosen, CycleRecipe):
        teaches, scores, least = require_labels, require_labels, MIN_CELLS
        cell_of = LabelledCell.of
    if on is None:
        training = usable_logs(usable_logs(logs, scores, on_error), teaches, on_error)
        cells = labelled_cells(training, least + 1, "cross-validation", cell_of)
        names = [cell.name for cell in cells]
        folds = [names[first::MAX_FOLDS] for first in range(min(len(cells), MAX_FOLDS))]
    else:
        training, scored = usable_logs(logs, teaches, on_error), usable_logs(on, scores, on_error)
        cells, folds = list(map(cell_of, scored)), _folds_apart(training, scored, least)
    held = {*training, *(cell.log for cell in cells)}
    with start_trainers(jobs, scheduler, len(folds), held) as workers:
        return score_folds(workers, chosen, cells, folds, seed, sensor_errors, progress, training)
