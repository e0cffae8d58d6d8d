"""Repeats single steps of the library's filter in float, from the library's own state.

Over a whole log the int8 network leads the two gauges some way apart, and a small fault would hide
in that. Here float has the library's record and network outputs, so only arithmetic can differ.
"""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from c_kernels import Outcome, Stage
from c_kernels.description import GAUGE_OUTPUTS, Break
from edge_models.compiler import CompiledNetwork
from edge_models.logs.log import Floats
from edge_models.methods.gauge import following
from edge_models.methods.gauge.reference import alerts, cell_state
from edge_models.methods.gauge.reference.step import Gauge, Record
from edge_models.methods.gauge.reference.update import update

_FIRST_RECORDS, _THEN_EVERY = 100, 8
_SHARE_OF_ALLOWED = 1 / 20  # of what a whole log may differ by
# The leak and the alerts need the neighbours, and the status is no part of the step.
_REPEATED = ~np.isin(following.COLUMN_NAMES, ("leak", "alerts", "status"))


class Repeated(NamedTuple):
    """Rows as following.library_rows. Where a step was not repeated, they are the library's."""

    rows: Floats
    allowed: Floats
    grids_apart: Floats  # in the first grid point that was read, and in the stride


def _chosen(findings: NDArray[np.void]) -> list[int]:
    """A reset runs the network twice, and only the second outputs are observed."""
    numbers = np.arange(len(findings))
    wanted = (numbers < _FIRST_RECORDS) | (numbers % _THEN_EVERY == 0)
    wanted |= (findings["break_kind"] != Break.NONE) | (findings["reached_full"] != 0)
    return list(np.flatnonzero(wanted & (findings["soc_reset"] == 0)).tolist())


def _with_outputs(gauge: Gauge, outcome: Outcome, head: CompiledNetwork | None) -> Gauge:
    steps = np.frombuffer(outcome.stages.get(Stage.HEAD, b""), np.int8).reshape(-1, GAUGE_OUTPUTS)
    if head is None or not len(steps):
        return gauge
    rows = cycle((steps.astype(float) - head.output.zero_point) * head.output.scale)
    return gauge._replace(network=lambda _: next(rows))


def repeat(
    gauge: Gauge,
    head: CompiledNetwork | None,
    outcomes: Sequence[Outcome],
    records: Sequence[Record],
    findings: NDArray[np.void],
) -> Repeated:
    """The records are the library's own."""
    rows, chosen = following.library_rows(findings), _chosen(findings)
    grids_apart = np.zeros((len(rows), 2))
    for number, before in zip(
        chosen, following.states_found(findings[np.array(chosen, int) - 1]), strict=True
    ):
        cell, finding = before if number else cell_state.start(gauge), findings[number]
        depth = alerts.depth(cell.kalman)
        step = update(cell, _with_outputs(gauge, outcomes[number], head), records[number])
        alerts.update(cell, step, depth, neighbours=[])
        if step.decider.marginal:
            continue
        grid = finding["first_index"], finding["stride"]
        grids_apart[number] = np.subtract(grid, step.innovation[:2])
        if not grids_apart[number].any():
            np.copyto(rows[number], following.float_row(cell, step), where=_REPEATED)
    return Repeated(rows, _SHARE_OF_ALLOWED * following.allowed_about(rows), grids_apart)
