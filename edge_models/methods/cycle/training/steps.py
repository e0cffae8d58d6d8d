"""The cycle estimator's part of training: reading, fitting and calibrating."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edge_models.base.errors import LogError
from edge_models.base.progress import Progress
from edge_models.cells.labelled import LabelledCell, labelled_cells
from edge_models.fitting.job import Product, require_tensorflow, run_job
from edge_models.logs.log import Floats, Log
from edge_models.methods.cycle.completion import LIBRARY, build_library
from edge_models.methods.cycle.recipe import CycleRecipe
from edge_models.methods.cycle.settings import Learned
from edge_models.methods.cycle.training import calibration, fits
from edge_models.methods.cycle.training.calibration import HeldOut
from edge_models.methods.cycle.training.dataset import Dataset, build_dataset
from edge_models.methods.cycle.training.fits import Prepared
from edge_models.methods.cycle.training.spread import widened
from edge_models.methods.estimator import Examples, Scores, TrainingCell

MIN_CELLS = 2  # the interval comes from a cell that a model has not seen
_RESTRAINTS = (1, 0.7, 0.4, 0.1)


@dataclass(frozen=True)
class CycleExamples(Examples):
    recipe: CycleRecipe
    seed: int
    data: Dataset
    prepared: list[Prepared]  # each fold, then all cells
    files: dict[str, bytes]


def _teaching_cells(recipe: CycleRecipe, data: Dataset, cells: Sequence[LabelledCell]) -> list[int]:
    """The cells with a cycle that teaches every output."""
    complete = data.scored & np.isfinite(data.targets).all(axis=1)
    teaching = np.unique(data.cell[complete]).tolist()
    if len(teaching) >= MIN_CELLS:
        return teaching
    needed = "a usable cycle with a label"
    if recipe.forecast:
        needed += (
            f" from its {recipe.network.min_cycles}th on, and must then fall below "
            f"{recipe.forecast.end_of_life_pct:g} % SOH"
        )
    raise LogError(
        f"Too few cells to train on: {len(teaching)} of {len(cells)} qualify, and {MIN_CELLS} are "
        f"needed. A cell needs {needed}. See what `edgesoh inspect` finds in them."
    )


def read(recipe: CycleRecipe, logs: Iterable[Log], seed: int) -> CycleExamples:
    require_tensorflow()
    cells = labelled_cells(logs, MIN_CELLS, "training")
    settings = fits.learn_settings(recipe, cells)
    data = build_dataset(recipe, settings, cells, seed)
    teaching = _teaching_cells(recipe, data, cells)
    files = {}
    if recipe.completion:
        files[LIBRARY] = build_library(settings, cells, recipe.completion.kept_discharges)
    # Each fold is trained only to be wrong about the cells left out of it; the last fit ships.
    fold_count = min(recipe.training.calibration_folds, len(teaching))
    left_out = [*(teaching[fold::fold_count] for fold in range(fold_count)), []]
    prepared = [fits.prepare(recipe, settings, data, np.isin(data.cell, out)) for out in left_out]
    scored_cycles = np.bincount(data.cell[data.scored], minlength=len(cells)).tolist()
    listed = tuple(
        TrainingCell(cell=cell.name, sha256=cell.fingerprint(), cycles=cycles)
        for cell, cycles in zip(cells, scored_cycles, strict=True)
    )
    return CycleExamples([cell.log for cell in cells], listed, recipe, seed, data, prepared, files)


def fit(examples: CycleExamples, progress: Progress) -> Product:
    job = fits.job_for(examples.recipe, examples.seed, examples.data, examples.prepared)
    product = run_job(job, progress)
    return Product(examples.files | product.files, product.findings)


def _learned(
    recipe: CycleRecipe, data: Dataset, final: Prepared, held_out: HeldOut, shares: Floats
) -> Learned:
    settings = final.settings
    low_rate = np.percentile([record.peak_rate_q8 for record in data.records], 5) / 256
    calibrated: dict[str, Any] = calibration.interval_settings(
        held_out, shares, low_rate * settings.rated_mah
    )
    calibrated |= calibration.familiar_settings(settings, data.records)
    if charge := settings.charge:
        familiar = calibration.familiar_settings(charge, data.charge_records)
        calibrated["charge"] = charge.model_copy(update=familiar)
    head_gains = tuple((shares * final.readout.head_gains).tolist())
    return Learned(
        settings=settings.model_copy(update=calibrated),
        scaling=final.scaling,
        readout=final.readout.model_copy(update={"head_gains": head_gains}),
        spread=widened(final.spread, calibration.width_factor(settings, held_out, shares)),
        reads_modes=recipe.network.reads_modes,
    )


def _held_out_scores(held_out: HeldOut, shares: Floats) -> Scores:
    errors = held_out.errors(shares)
    squares = calibration.mean_over_cells(errors[:, 0] ** 2, held_out.cell)
    scores = {"held_out_rmse_pp": float(np.sqrt(squares).mean())}
    if errors.shape[1] > 1:
        paces = calibration.mean_over_cells(np.abs(errors[:, 1]), held_out.cell)
        scores["held_out_log2_rul_mae"] = float(paces.mean())
    return scores


def calibrate(examples: CycleExamples, product: Product) -> Iterator[tuple[Learned, Scores]]:
    """The int8 error grows with the head's correction, so each candidate uses less of it."""
    recipe, data, (*folds, final) = examples.recipe, examples.data, examples.prepared
    held_out = fits.held_out_errors(data, folds, product.findings[:-1])
    candidates = [np.ones(data.targets.shape[1])]
    if recipe.training.linear_base:
        candidates = [restraint * calibration.network_shares(held_out) for restraint in _RESTRAINTS]
    for shares in candidates:
        yield _learned(recipe, data, final, held_out, shares), _held_out_scores(held_out, shares)
