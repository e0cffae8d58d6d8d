"""Runs in a tree with a fault: the end of training on stored networks, and then `verify`.

A gauge's faults must be caught by `verify` alone.
"""

import dataclasses
import sys

import numpy as np

from edge_models.base.errors import CheckError
from edge_models.bundle import IMAGE, Bundle
from edge_models.bundle.archive import read_archive
from edge_models.bundle.bundle import Manifest
from edge_models.cells.rows import select_rows
from edge_models.logs import Log
from edge_models.methods.cycle.estimator import CycleEstimator
from edge_models.methods.cycle.features import indicator_count
from edge_models.methods.cycle.settings import Spread
from edge_models.methods.estimator import Estimator
from edge_models.simulation.faults import add_faults
from edge_models.simulation.simulator import simulate_cell
from edge_models.training.train import compile_and_check
from firmware_bridge.boards.board import connect
from firmware_bridge.verification import verify
from testbed import bundles

CAUGHT, MISSED = "caught by", "missed"

_SLOW_CYCLE, _COLD_CYCLE = 30, 40
_DAY_S = 86_400


def _with_odd_cycles(log: Log) -> Log:
    steps_s = np.diff(log.time_s, prepend=0) * np.where(log.cycle_count == _SLOW_CYCLE, 0.45, 1)
    assert log.temperature_c is not None
    temperature_c = log.temperature_c - 20 * (log.cycle_count == _COLD_CYCLE)
    return dataclasses.replace(log, time_s=steps_s.cumsum(), temperature_c=temperature_c)


def _with_rippled_end(log: Log) -> Log:
    ripple_v = 0.15 * np.sin(log.time_s / 500) * (log.cycle_count >= log.cycle_count[-1] - 1)
    return dataclasses.replace(log, voltage_v=log.voltage_v + ripple_v)


def _gauge_log() -> Log:
    """With sleeps, charge that moved unseen, a surprise, and at last an odd voltage."""
    log = add_faults(bundles.cell_in_use(days=4), "sudden_loss,day=2")
    kept = (log.time_s > _DAY_S) | (log.time_s % 20_000 < 17_000)
    return _with_rippled_end(select_rows(log, np.flatnonzero(kept)))


def _with_spread(estimator: Estimator) -> Estimator:
    """Bundles of the first release have none, and that code must run too."""
    if not isinstance(estimator, CycleEstimator) or estimator.spread:
        return estimator
    rows = tuple((0, *[0] * at, 0.3) for at in range(indicator_count(estimator.settings)))
    spread = Spread(
        base_pp=0.3, per_distance_pp=0.3, new_pct=98, per_wear=0.05, familiar_distance=64, rows=rows
    )
    return estimator.model_copy(update={"spread": spread})


def _verdict(bundle: Bundle, logs: list[Log]) -> str:
    with connect(board="host") as board:
        report = verify(board, bundle, logs)
    return MISSED if report.passed else f"{CAUGHT} verify: {report.failures[0]}"


def trial(recipe: str) -> str:
    if recipe == bundles.GAUGE:
        return _verdict(bundles.bundle(recipe), [_gauge_log()])
    # Not Bundle.load, which would refuse the stored image before either check had its turn.
    contents, files = read_archive(bundles.bundle_path(recipe))
    manifest = Manifest.model_validate(contents)
    del files[IMAGE]
    first, second = (simulate_cell(f"cell{n}", 1000 + n, bundles.CYCLES) for n in range(2))
    try:
        compiled = compile_and_check([first], files, iter([(_with_spread(manifest.estimator), {})]))
    except CheckError as error:
        return f"{CAUGHT} training: {error}"
    learned = {"estimator": compiled.estimator, "tolerance_pp": compiled.tolerance_pp}
    bundle = Bundle(manifest.model_copy(update=learned), compiled.files)
    return _verdict(bundle, [first, _with_odd_cycles(second)])


if __name__ == "__main__":
    print(trial(sys.argv[1]))
