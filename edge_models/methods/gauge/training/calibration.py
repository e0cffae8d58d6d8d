"""Sets the interval, and how much misfit is unfamiliar, from cells that a model has not seen.

The filter's own variance is too small, because a cell that is unlike the training cells misleads it
in the same way on every day. A laboratory log is also kinder than use. So each held-out cell is
tried three ways: as logged, with no voltage near full or empty, and in short pieces.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from c_kernels import Model
from c_kernels.description import Monitor, State
from edge_models.cells.labelled import MIN_SCORED_SOH_PCT
from edge_models.compiler.image import build_image
from edge_models.logs.log import Floats, Integers, Log
from edge_models.methods.estimator import Scores
from edge_models.methods.gauge.records import GAP_MS, Records, findings_of, means_and_deviations
from edge_models.methods.gauge.settings import HEALTH_UNIT, Settings, sections
from edge_models.methods.gauge.training.dataset import CellDataset, in_pieces
from edge_models.references.integer_reference import integer_reference
from edge_models.references.networks import Files, compiled_networks

# The gain comes from the trials without full and empty, where the filter is as unsure as in use.
# It rises with their error over the filter's own deviation: from what holds 90 % of a normal
# distribution, and faster than that ratio, since use repeats the model's errors more often.
_RATIOS, _GAINS = (1.5, 4.4), (1.645, 6)
_LEAST_FLAT_GAIN = 3.3  # on a plateau, a few held-out cells often hide how far one can be off
# The floor is the typical trial's error times the first, plus the second over the number of cells.
# Trials are harsher than use, but a few cells may all happen to be alike.
_FLOOR_SHARE, _FEW_CELLS = 0.19, 2.6
_LEAST_FLOOR = 0.0047  # a current sensor's gain within 0.5 % moves an estimate by less

_TRIED_PASSED = 150  # rated capacities; longer logs are thinned to this
_LONG_PIECE, _SHORT_PIECES = 10, (0.2, 0.4)
_MIDDLE_SOC = (0.25, 0.85)
_SETTLING_PASSED = 3
_FADE_IN_USE = 0.0015  # of the rated capacity, for each day
_REST_C, _PASSED_PER_SLEEP = 0.02, 0.7
_MISFIT_PERCENTILE, _LEAST_MISFIT_LIMIT = 95, 0.8


class Trial(NamedTuple):
    """The error and the filter's own deviation are RMS shares of the rated capacity."""

    middle_only: bool
    error: float
    deviation: float
    misfits: Floats


def _trial_logs(
    cell: CellDataset, random: np.random.Generator
) -> Iterator[tuple[Log, Integers, bool]]:
    """Each with the rows of the cell's log that it keeps, and whether it hides full and empty."""
    log, passed = cell.log, cell.truth.passed
    rows, spare = np.arange(len(passed)), max(passed[-1] / _TRIED_PASSED - 1, 0)
    if spare > 0.5:
        dropped = (spare * _LONG_PIECE / 2, spare * _LONG_PIECE * 3 / 2)
        log, rows = in_pieces(log, passed, (_LONG_PIECE, _LONG_PIECE), dropped, random)
    yield log, rows, False
    soc = cell.truth.soc[rows]
    middle = (soc > _MIDDLE_SOC[0]) & (soc < _MIDDLE_SOC[1])
    yield dataclasses.replace(log, voltage_v=np.where(middle, log.voltage_v, np.nan)), rows, True
    yield *in_pieces(cell.log, passed, _SHORT_PIECES, (0, 0.5 + spare), random), False


def _slowed(log: Log, health: Floats, passed: Floats) -> Log:
    """A laboratory ages a cell faster than use does, so sleeps are put in where the log pauses."""
    resting = np.abs(log.current_a) < _REST_C * (log.rated_ah or 0)
    paused = np.r_[False, (resting[1:] & resting[:-1]) | (np.diff(log.time_s) > GAP_MS / 1000)]
    rows = np.flatnonzero(paused)
    rows = rows[np.unique(passed[rows] // _PASSED_PER_SLEEP, return_index=True)[1]]
    lacking_s = np.ptp(health) / _FADE_IN_USE * 86400 - np.ptp(log.time_s)
    asleep_s = np.zeros(len(health))
    asleep_s[rows] = max(lacking_s, 0) / max(len(rows), 1)
    return dataclasses.replace(log, time_s=log.time_s + asleep_s.cumsum())


def trials(
    settings: Settings, files: Files, cell: CellDataset, random: np.random.Generator
) -> Iterator[Trial]:
    networks = compiled_networks(files)
    model = Model(build_image(sections(settings, networks), networks))
    for log, rows, middle_only in _trial_logs(cell, random):
        if not len(rows):
            continue
        health = cell.truth.health[rows]
        outcomes = integer_reference(model, _slowed(log, health, cell.truth.passed[rows]))
        records, findings = Records.of(outcomes), findings_of(outcomes)
        health = health[records.last_row]
        scored = records.charges.sum(axis=1).cumsum() > _SETTLING_PASSED
        scored &= (100 * health >= MIN_SCORED_SOH_PCT) & (records.voltage_v > 0)
        if scored.any():
            means, deviations = means_and_deviations(findings[scored])
            errors = means[:, State.HEALTH] * HEALTH_UNIT - health[scored]
            deviations = deviations[:, State.HEALTH] * HEALTH_UNIT
            error, deviation = np.sqrt(np.mean(np.square([errors, deviations]), axis=1))
            yield Trial(
                middle_only,
                error,
                deviation,
                findings["monitors_q14"][scored, Monitor.MISFIT] / 2**14,
            )


def calibrated(settings: Settings, tried: Sequence[Trial], cells: int) -> tuple[Settings, Scores]:
    errors = [trial.error for trial in tried]
    ratios = [trial.error / trial.deviation for trial in tried if trial.middle_only]
    if not ratios:
        return settings, {}
    floor = float(np.median(errors)) * (_FLOOR_SHARE + _FEW_CELLS / cells)
    misfit = float(
        np.percentile(np.concatenate([trial.misfits for trial in tried]), _MISFIT_PERCENTILE)
    )
    gain = float(np.interp(np.median(ratios), _RATIOS, _GAINS))
    changes = {
        "margin_gain": max(gain, _LEAST_FLAT_GAIN) if settings.is_flat else gain,
        "margin_floor": max(floor, _LEAST_FLOOR),
        "misfit_limit": max(misfit, _LEAST_MISFIT_LIMIT),
        "interval_assumed": False,
    }
    return settings.model_copy(update=changes), {"held_out_rmse_pp": 100 * float(np.mean(errors))}
