"""A gauge's outcomes as rows of `predict`, which picks the latest at each moment."""

from collections.abc import Iterator, Sequence

import numpy as np

from c_kernels import Outcome, Status
from edge_models.cells.rows import cycle_rows
from edge_models.logs.log import Log
from edge_models.methods.gauge.records import GAP_MS
from edge_models.references.estimates import Prediction

_LEAST_UNREAD_SAMPLES = 4  # Fewer may be a sleeping battery's roll call.


def latest_by_cycle(outcomes: Sequence[Outcome]) -> dict[int, Outcome]:
    return {outcome.cycle_count: outcome for outcome in outcomes}


def _unread_cycles(log: Log, outcomes: Sequence[Outcome]) -> Iterator[Prediction]:
    """Those that charge and discharge between samples too far apart to count, with no SOH yet."""
    read = latest_by_cycle(
        [each for each in outcomes if each.estimate.given or each.rows.stop - each.rows.start > 1]
    )
    for cycle, rows in cycle_rows(log.cycle_count):
        time_s, current_a = log.time_s[rows], log.current_a[rows]
        if cycle in read or len(time_s) < _LEAST_UNREAD_SAMPLES:
            continue
        used = (current_a > 0).any() and (current_a < 0).any()
        if used and np.median(np.diff(time_s)) > GAP_MS / 1000:
            yield Prediction(log.cell, cycle, Status.GAP.word, test_time_second=float(time_s[-1]))


def predictions_from(log: Log, outcomes: Sequence[Outcome]) -> list[Prediction]:
    rows = [
        Prediction.of(log.cell, outcome.cycle_count, outcome.estimate)
        .with_outputs(outcome.details, outcome.health, outcome.life)
        ._replace(test_time_second=float(log.time_s[outcome.rows.stop - 1]))
        for outcome in outcomes
    ]
    return sorted([*rows, *_unread_cycles(log, outcomes)], key=lambda row: row.cycle_count)
