"""From the training table to what TensorFlow fits, and from its answers back to errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_models.cells.labelled import LabelledCell
from edge_models.fitting.job import Job
from edge_models.logs.log import Flags, Floats, Integers
from edge_models.methods.cycle.decomposition import decompose
from edge_models.methods.cycle.recipe import CycleRecipe
from edge_models.methods.cycle.settings import Readout, Scaling, Settings, Spread
from edge_models.methods.cycle.training.calibration import HeldOut
from edge_models.methods.cycle.training.dataset import SIMULATED, Dataset
from edge_models.methods.cycle.training.linear_base import fit_base, fit_means, fit_scaling
from edge_models.methods.cycle.training.spread import fit_spread

_LATE_WEIGHT = 3  # added to that of an early cycle


@dataclass(frozen=True)
class Fit:
    """One training of the networks. Every fit of a job has the same shapes."""

    inputs: NDArray[np.float32]  # the table that histories point into
    targets: NDArray[np.float32]  # for each row, any local outputs last; NaN where unknown
    probability: Floats  # of drawing each row; 0 for a cell that is held out
    asked: Integers  # the rows to predict afterwards


@dataclass(frozen=True)
class CycleJob(Job):
    """Its findings are each fit's predictions, and its files the last fit's networks."""

    module = "edge_models.methods.cycle.training.trainer"

    recipe: CycleRecipe
    histories: Integers  # for each row
    fits: list[Fit]
    grid_segments: int = 0
    exports: bool = True

    @property
    def outputs(self) -> int:
        return self.fits[0].targets.shape[1] - self.recipe.network.local_outputs


class Prepared(NamedTuple):
    settings: Settings
    scaling: Scaling
    readout: Readout
    spread: Spread
    fit: Fit


def learn_settings(recipe: CycleRecipe, cells: Sequence[LabelledCell]) -> Settings:
    learned = recipe.front_end.learn(cells)
    chosen = recipe.trends.model_dump() | {
        "history_cycles": recipe.network.history_cycles,
        "familiar_q12": round(recipe.training.familiar_range * 2**12),
        "min_cycles": recipe.network.min_cycles,
        "end_of_life_cpct": round(100 * recipe.forecast.end_of_life_pct) if recipe.forecast else 0,
        "adds_count": learned.adds_count and recipe.training.linear_base,
    }
    return learned.model_copy(update=chosen)


def _lateness(data: Dataset, corrected_share: float) -> Floats:
    """0 before the last share of life, rising to 1 halfway through it.

    Earlier, what the base misses is peculiar to each cell, and a network would learn it by heart.
    """
    share_left = data.rul_cycles / np.maximum(data.rul_cycles + data.cycle_count, 1)
    return np.clip(2 - 2 * share_left / corrected_share, 0, 1) * np.isfinite(data.targets[:, 1])


def prepare(recipe: CycleRecipe, settings: Settings, data: Dataset, held_out: Flags) -> Prepared:
    """Everything is fitted without the held-out rows, the scaling included."""
    rows = data.labelled & ~held_out
    as_lived = rows & ~data.stretched
    real = as_lived & (data.cell != SIMULATED)
    scaling = fit_scaling(settings, data.features[as_lived], recipe.network.reads_grid_bins)
    inputs = scaled = scaling.apply(data.features)
    if recipe.network.reads_modes:
        inputs = np.vstack(list(decompose(data.features[data.histories], scaling)))
    linear = recipe.training.linear_base
    readout = fit_base(settings, data, scaled, real) if linear else fit_means(data, real)
    residuals = (data.targets - readout.base(scaled)) / readout.head_gains
    weight = data.weight * rows
    if linear and recipe.forecast and recipe.forecast.corrected_share < 1:
        lateness = _lateness(data, recipe.forecast.corrected_share)
        residuals[:, 1:] *= lateness[:, None]
        weight = weight * (1 + _LATE_WEIGHT * lateness)
    fit = Fit(
        inputs.astype(np.float32),
        np.hstack([residuals, residuals[data.earlier, 0]]).astype(np.float32),
        weight / weight.sum(),
        np.flatnonzero(held_out & data.scored),
    )
    return Prepared(settings, scaling, readout, fit_spread(settings, data, scaled, real), fit)


def job_for(
    recipe: CycleRecipe,
    seed: int,
    data: Dataset,
    prepared: Sequence[Prepared],
    exports: bool = True,
) -> CycleJob:
    histories = data.histories
    if recipe.network.reads_modes:  # each history has its own decomposition
        histories = np.arange(histories.size).reshape(histories.shape)
    fits = [each.fit for each in prepared]
    return CycleJob(seed, recipe, histories, fits, prepared[0].settings.grid_segments, exports)


def held_out_errors(
    data: Dataset, folds: Sequence[Prepared], predictions: Sequence[Floats]
) -> HeldOut:
    parts = []
    for (settings, scaling, readout, spread, fit), predicted in zip(
        folds, predictions, strict=True
    ):
        scaled = scaling.apply(data.features[fit.asked])
        base_errors = data.targets[fit.asked] - readout.base(scaled)
        soh_pct = data.soh_pct(settings)[fit.asked]
        parts.append(
            (
                data.cell[fit.asked],
                soh_pct - settings.end_of_life_cpct / 100,
                data.targets[fit.asked],
                base_errors,
                predicted * readout.head_gains,
                spread.margins_pp(scaled, soh_pct - base_errors[:, 0]),
            )
        )
    return HeldOut(*map(np.concatenate, zip(*parts, strict=True)))
