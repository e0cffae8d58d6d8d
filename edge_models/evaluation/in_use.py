"""How a gauge is scored: by its latest estimate at the end of each labelled day, from the 15th.

A day here is a cycle of the log, which is how logs of batteries in use are labelled.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from c_kernels import Model, Outcome
from edge_models.base.errors import LogError
from edge_models.base.progress import Progress
from edge_models.bundle import Bundle
from edge_models.cells.labelled import DISCHARGE, LabelledCell, require_rating
from edge_models.cells.rows import cycle_ends_s
from edge_models.cells.samples import rated_mah
from edge_models.compiler.image import build_image
from edge_models.evaluation import charge, plain_filter
from edge_models.evaluation.fold import FoldResult
from edge_models.evaluation.life import log_trials
from edge_models.evaluation.scores import ByCycle, given_by_cycle, scored_labels
from edge_models.evaluation.sensor_errors import SENSOR_ERRORS
from edge_models.inference.prediction import predict
from edge_models.logs.labels import known_labels
from edge_models.logs.log import Log
from edge_models.methods.estimator import Recipe
from edge_models.methods.gauge.estimator import GaugeEstimator
from edge_models.methods.gauge.life.training import taught_lives
from edge_models.methods.gauge.recipe import GaugeRecipe
from edge_models.methods.gauge.records import Records
from edge_models.methods.gauge.training.dataset import CellDataset
from edge_models.references.estimates import FloatEstimate, Prediction
from edge_models.references.integer_reference import integer_reference
from edge_models.training.train import train

FIRST_DAY = 15
RULE = f"The latest estimate is scored at the end of each labelled cycle, from day {FIRST_DAY}."

_SETTLING_DAYS = FIRST_DAY - 1
_DAY_S = 86_400
_T = TypeVar("_T")


def require_teachable(log: Log) -> None:
    """A gauge also learns from logs that have no labels to score."""
    CellDataset.of(log, np.random.default_rng(0))


def once_settled(cell: LabelledCell) -> LabelledCell:
    """With only the labels from the log's 15th day on, or from its 15th cycle if that is sooner."""
    log, cycles = cell.log, cell.labels.cycle_count
    # The first and last days of a test may show nothing. A log that lacks more was cut from it.
    start_s = log.time_s[0] if log.time_s[0] > _SETTLING_DAYS * _DAY_S else 0
    within = (cycles >= log.cycle_count[0]) & (cycles <= log.cycle_count[-1] + _SETTLING_DAYS)
    ends_s = cycle_ends_s(log)
    days = (np.interp(cycles, list(ends_s), list(ends_s.values())) - start_s) / _DAY_S
    settled = np.maximum(days, cycles - log.cycle_count[0]) >= _SETTLING_DAYS
    label_ok = cell.labels.label_ok & within & settled
    return replace(cell, labels=replace(cell.labels, label_ok=label_ok))


def scored_cell(log: Log) -> LabelledCell:
    """A log with a reference for its state of charge needs no labels."""
    if charge.has_reference(log) and not (labels := known_labels(log)).label_ok.any():
        return LabelledCell(log, labels, require_rating(log))
    return LabelledCell.of(log)


def require_scored_days(log: Log) -> None:
    cell = scored_cell(log)
    rated_mah(log)
    if not (charge.has_reference(log) or scored_labels(once_settled(cell), DISCHARGE)):
        raise LogError(
            f"A gauge is scored from day {FIRST_DAY} of a log, and {log.cell} has no usable "
            "label from then on. Give a longer log, or add a later check-up. To score only its "
            "state of charge, give --soc-column."
        )


def standing(made: Mapping[int, _T], days: Iterable[int]) -> dict[int, _T]:
    """On each day, the latest that has been made, as a BMS would show."""
    made_on, wanted = sorted(made), sorted(days)
    counts = np.searchsorted(made_on, wanted, "right").tolist()
    return {day: made[made_on[n - 1]] for day, n in zip(wanted, counts, strict=True) if n}


def _daily_rows(bundle: Bundle, log: Log, days: Iterable[int]) -> list[Prediction]:
    """The rows of `predict`, and on scored days that they give no estimate for, the one before."""
    rows = {row.cycle_count: row for row in predict(bundle, log)}
    ends_s = cycle_ends_s(log)
    given = {cycle: row for cycle, row in rows.items() if row.soh_pct is not None}
    for day, row in standing(given, set(days) - given.keys()).items():
        time_s = float(np.interp(day, list(ends_s), list(ends_s.values())))
        rows[day] = row._replace(cycle_count=day, test_time_second=time_s)
    return [rows[cycle] for cycle in sorted(rows)]


def _latest(outcomes: Sequence[Outcome], soh_pct: Iterable[float | None]) -> ByCycle:
    pairs = zip(outcomes, soh_pct, strict=True)
    return {each.cycle_count: FloatEstimate(pct) for each, pct in pairs if pct is not None}


def _rivals(
    bundle: Bundle,
    bare: Model,
    circuit: plain_filter.Circuit,
    log: Log,
    outcomes: Sequence[Outcome],
) -> dict[str, ByCycle]:
    floats = bundle.estimator.float_reference(bundle.files, log, outcomes)
    base = [each for each in integer_reference(bare, log, observe=False) if each.estimate.given]
    return {
        "float": _latest(outcomes, (each.soh_pct if each else None for each in floats)),
        "base": _latest(base, (each.estimate.soh_cpct / 100 for each in base)),
        "plain": _latest(
            outcomes, plain_filter.filtered_soh_pct(circuit, Records.of(outcomes)).tolist()
        ),
    }


def run_fold(
    recipe: Recipe,
    training: Sequence[Log],
    unseen: Sequence[LabelledCell],
    seed: int,
    sensor_errors: bool,
    progress: Progress,
) -> FoldResult:
    taught = cast(GaugeRecipe, recipe).life.without({cell.name for cell in unseen})
    recipe = recipe.model_copy(update={"life": taught})
    bundle = train(recipe, training, seed=seed, progress=progress)
    lives = taught_lives(taught, training, bundle.estimator.traits.rated_mah / 1000)
    circuit = plain_filter.Circuit.fitted(training, seed)
    bare = Model(build_image(bundle.estimator.sections({}), {}))
    result = FoldResult(DISCHARGE, plain_filter.NAME, len(bundle.image), bundle.manifest.importance)
    for cell in unseen:
        progress(f"scoring {cell.name}", 0.98)
        days = scored_labels(once_settled(cell), DISCHARGE)
        result.predictions[cell.name] = rows = _daily_rows(bundle, cell.log, days)
        result.methods["int8"][cell.name] = given_by_cycle(rows)
        outcomes = integer_reference(bundle.model, cell.log)
        if life := cast(GaugeEstimator, bundle.estimator).life:
            result.life += log_trials(life, bundle.files, lives, cell.log, outcomes)
        for method, answers in _rivals(bundle, bare, circuit, cell.log, outcomes).items():
            result.methods[method][cell.name] = standing(answers, {*days, *answers})
        if charge.has_reference(cell.log):
            result.charge[cell.name] = charge.trace_of(bundle.model, bare, circuit, cell.log)
        for name, disturb in SENSOR_ERRORS.items() if sensor_errors else ():
            rows = _daily_rows(bundle, disturb(cell.log), days)
            result.sensor_errors[name][cell.name] = given_by_cycle(rows)
    return result
