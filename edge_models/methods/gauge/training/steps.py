"""The gauge's three steps of training: read, fit and calibrate."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from edge_models.base.errors import LogError
from edge_models.base.progress import Progress
from edge_models.cells.labelled import LabelledCell
from edge_models.cells.rows import select_rows
from edge_models.fitting.job import Product, require_tensorflow, run_job
from edge_models.logs.labels import known_labels
from edge_models.logs.log import Log
from edge_models.methods.estimator import Examples, Scores, TrainingCell
from edge_models.methods.gauge.recipe import GaugeRecipe
from edge_models.methods.gauge.settings import Settings
from edge_models.methods.gauge.training.calibration import Trial, calibrated, trials
from edge_models.methods.gauge.training.dataset import CellDataset, pooled, require_range
from edge_models.methods.gauge.training.network_job import NetworkJob
from edge_models.methods.gauge.training.priors import with_priors
from edge_models.methods.gauge.training.tables import Tables, fit_tables

_LEAST_CALIBRATION_CELLS = 3
_LEAST_CALIBRATION_SPAN = 0.15  # of health; errors on young cells say little of those on worn ones
_CHECKED_PASSED = 40  # rated capacities of each log, on which int8 is held to float


@dataclass(frozen=True)
class GaugeExamples(Examples):
    recipe: GaugeRecipe
    seed: int
    tables: Tables
    folds: tuple[tuple[Tables, list[CellDataset]], ...]  # each with the cells that it has not seen


def _described(cell: CellDataset) -> TrainingCell:
    log = cell.log
    sha256 = LabelledCell(log, known_labels(log), log.rated_ah or 0).fingerprint()
    return TrainingCell(cell=log.cell, sha256=sha256, cycles=len(np.unique(log.cycle_count)))


def read(recipe: GaugeRecipe, logs: Iterable[Log], seed: int) -> GaugeExamples:
    require_tensorflow()
    random = np.random.default_rng(seed)
    # In order of name, so that the order of the files does not change the result.
    cells = [CellDataset.of(log, random) for log in sorted(logs, key=lambda log: log.cell)]
    if not cells:
        raise LogError("A gauge learns from at least one cell, and got none. Give a log.")
    require_range(cells)
    cells = [cell for cell in cells if len(cell.whole.soc)]
    rated_mah = round(1000 * float(np.median([cell.log.rated_ah or 0 for cell in cells])))
    temperatures = [cell.log.temperature_c for cell in cells]
    reads_temperature = all(t is not None and np.isfinite(t).mean() > 0.5 for t in temperatures)

    def tables_of(trained: list[CellDataset]) -> Tables:
        return fit_tables(pooled(trained, random), rated_mah, reads_temperature)

    tables, folds = tables_of(cells), []
    worn = np.ptp(tables.dataset.health) >= _LEAST_CALIBRATION_SPAN
    if worn and len(cells) >= _LEAST_CALIBRATION_CELLS:
        count = min(recipe.training.calibration_folds, len(cells))
        # Neighbours by name were often tested alike, so each fold takes a diagonal through them.
        numbers = np.arange(len(cells))
        fold_of = (numbers + numbers // count) % count
        for fold in range(count):
            held = [cells[number] for number in numbers[fold_of == fold]]
            folds.append((tables_of([cell for cell in cells if cell not in held]), held))
    checked = [
        select_rows(cell.log, np.flatnonzero(cell.truth.passed <= _CHECKED_PASSED))
        for cell in cells
    ]
    return GaugeExamples(checked, tuple(map(_described, cells)), recipe, seed, tables, tuple(folds))


def fit(examples: GaugeExamples, progress: Progress) -> Product:
    tables = (examples.tables, *(tables for tables, _ in examples.folds))
    return run_job(NetworkJob(examples.seed, examples.recipe, tables), progress)


def calibrate(examples: GaugeExamples, product: Product) -> tuple[Settings, Scores]:
    settings = with_priors(examples.tables, product.findings[0])
    random = np.random.default_rng(examples.seed)
    tried: list[Trial] = []
    for (tables, held), fitted in zip(examples.folds, product.findings[1:], strict=True):
        for cell in held:
            tried += trials(with_priors(tables, fitted), fitted.files, cell, random)
    return calibrated(settings, tried, len(examples.cells))
