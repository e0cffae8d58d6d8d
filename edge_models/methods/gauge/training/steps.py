"""The gauge's three steps of training: read, fit and calibrate."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from edge_models.base.errors import LogError
from edge_models.base.progress import Progress
from edge_models.cells.datasheet import Datasheet
from edge_models.cells.labelled import LabelledCell
from edge_models.cells.rows import select_rows
from edge_models.fitting.job import Product, require_tensorflow, run_job
from edge_models.logs.labels import known_labels
from edge_models.logs.log import Log
from edge_models.methods.estimator import Examples, Scores, TrainingCell
from edge_models.methods.gauge.life.lives import Life
from edge_models.methods.gauge.recipe import GaugeRecipe
from edge_models.methods.gauge.settings import Settings
from edge_models.methods.gauge.training import built_in
from edge_models.methods.gauge.training.assumptions import (
    with_assumptions,
    with_few_cells,
    without_network,
)
from edge_models.methods.gauge.training.calibration import Trial, calibrated, trials
from edge_models.methods.gauge.training.dataset import CellDataset, pooled
from edge_models.methods.gauge.training.ends import usual_ends
from edge_models.methods.gauge.training.network_job import NetworkJob
from edge_models.methods.gauge.training.priors import with_priors
from edge_models.methods.gauge.training.repairs import Finding
from edge_models.methods.gauge.training.review import LEAST_CALIBRATION_CELLS, review
from edge_models.methods.gauge.training.tables import Tables, fit_tables

_MOST_DOUBT = 0.08  # a wider interval would never be `ok`
_LEAST_RECORDS_FOR_NETWORK = 2500
_CHECKED_PASSED = 40  # rated capacities of each log, on which int8 is held to float
_NO_CURVE = Finding(
    "The datasheet has no 'discharges', and cells of one chemistry differ widely. The gauge gives "
    "a rough charge, but its health is always `unsure`. Add one curve from the maker's plot."
)


@dataclass(frozen=True)
class GaugeExamples(Examples):
    recipe: GaugeRecipe
    seed: int
    tables: Tables
    folds: tuple[tuple[Tables, list[CellDataset]], ...]  # each with the cells that it has not seen
    findings: Sequence[Finding]
    ends: Mapping[str, float] = field(default_factory=dict)  # as tuning
    lives: Sequence[Life] = ()


def _described(cell: CellDataset) -> TrainingCell:
    log = cell.log
    sha256 = LabelledCell(log, known_labels(log), log.rated_ah or 0).fingerprint()
    return TrainingCell(cell=log.cell, sha256=sha256, cycles=len(np.unique(log.cycle_count)))


def _blank(cells: Sequence[CellDataset]) -> Settings:
    temperatures = [cell.log.temperature_c for cell in cells]
    return Settings(
        rated_mah=round(1000 * float(np.median([cell.log.rated_ah or 0 for cell in cells]))),
        reads_temperature=all(t is not None and np.isfinite(t).mean() > 0.5 for t in temperatures),
    )


def _needs_network(tables: Tables) -> bool:
    """A weekend's test holds too little to teach one more than the tables have."""
    return tables.settings.basis == "logs" or len(tables.age) >= _LEAST_RECORDS_FOR_NETWORK


def _from_datasheet(recipe: GaugeRecipe, sheet: Datasheet, seed: int) -> GaugeExamples:
    tables = built_in.from_datasheet(sheet)
    findings = [] if sheet.discharges else [_NO_CURVE]
    checked = [built_in.modelled_log(tables.settings)]
    return GaugeExamples(checked, (), recipe, seed, tables, (), findings)


def read(recipe: GaugeRecipe, logs: Iterable[Log], seed: int) -> GaugeExamples:
    random, sheet = np.random.default_rng(seed), recipe.cell
    cells, findings = review(logs, sheet, random)
    if not cells and sheet:
        return _from_datasheet(recipe, sheet, seed)
    if not cells:
        raise LogError(
            "A gauge learns from at least one cell, and got none. Give a log, or a datasheet "
            "with --cell."
        )
    dataset, start, folds = pooled(cells, random), _blank(cells), []
    worn = np.ptp(dataset.health) >= built_in.ENOUGH_AGEING
    tables = fit_tables(dataset, start) if worn else built_in.from_new_cells(dataset, sheet, start)
    if _needs_network(tables):
        require_tensorflow()
    if worn and len(cells) >= LEAST_CALIBRATION_CELLS:
        count = min(recipe.training.calibration_folds, len(cells))
        # Neighbours by name were often tested alike, so each fold takes a diagonal through them.
        numbers = np.arange(len(cells))
        fold_of = (numbers + numbers // count) % count
        for fold in range(count):
            held = [cells[number] for number in numbers[fold_of == fold]]
            others = pooled([cell for cell in cells if cell not in held], random)
            folds.append((fit_tables(others, start), held))
    checked = [
        select_rows(cell.log, np.flatnonzero(cell.truth.passed <= _CHECKED_PASSED))
        for cell in cells
    ]
    if not worn:  # A short log may end before the filter has settled.
        checked.insert(0, built_in.modelled_log(tables.settings))
    described, ends = tuple(map(_described, cells)), usual_ends(cells, tables.settings)
    return GaugeExamples(checked, described, recipe, seed, tables, tuple(folds), findings, ends)


def fit(examples: GaugeExamples, progress: Progress) -> Product:
    if not _needs_network(examples.tables):
        return Product({}, [without_network(examples.tables)])
    tables = (examples.tables, *(tables for tables, _ in examples.folds))
    return run_job(NetworkJob(examples.seed, examples.recipe, tables), progress)


def _with_findings(settings: Settings, findings: Sequence[Finding]) -> Settings:
    doubt = max((finding.doubt for finding in findings), default=0)
    floor = float(np.hypot(settings.margin_floor, min(doubt, _MOST_DOUBT)))
    warnings = tuple(finding.text for finding in findings)
    return settings.model_copy(update={"margin_floor": floor, "warnings": warnings})


def calibrate(examples: GaugeExamples, product: Product) -> tuple[Settings, Scores]:
    settings = with_priors(examples.tables, product.findings[0])
    random = np.random.default_rng(examples.seed)
    tried: list[Trial] = []
    for (tables, held), fitted in zip(examples.folds, product.findings[1:], strict=True):
        for cell in held:
            tried += trials(with_priors(tables, fitted), fitted.files, cell, random)
    settings, scores = calibrated(settings, tried, len(examples.cells))
    settings = settings if tried else with_few_cells(settings)
    settings = settings.with_tuning(**examples.ends)
    if sheet := examples.recipe.cell:
        settings = settings.with_tuning(empty_v=sheet.empty_v, full_v=sheet.full_v)
    return _with_findings(with_assumptions(settings), examples.findings), scores
