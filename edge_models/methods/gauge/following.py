"""Runs the float gauge beside the library's results, and rejoins the two where rounding parts them.

The float gauge takes every decision by itself. One that lies within rounding of its threshold may
fall the other way in integers, and neither side is then wrong. If the two differ soon after such a
decision, or after the start, float goes on from the library's state, and that is counted. Any other
difference stands. It is a fault once it is three times what would have been rejoined: a turned
decision can leave a difference too small for a rejoin, and that may grow.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from c_kernels import Status
from c_kernels.description import GRID_PER_FULL, NETWORK_POINTS, STATES, Drift, Monitor, State
from edge_models.logs.log import Flags, Floats
from edge_models.methods.gauge.records import means_and_deviations
from edge_models.methods.gauge.reference import cell_state
from edge_models.methods.gauge.reference.gauge import FloatGauge
from edge_models.methods.gauge.reference.kalman import Kalman
from edge_models.methods.gauge.reference.step import CellState, Record, Step
from edge_models.methods.gauge.settings import HEALTH_UNIT, SOC_UNIT

_SOON = 25  # records
FAULT_PER_ALLOWED = 3
_WIDEST_HEALTH = 0.004 / HEALTH_UNIT  # however unsure, so that SOH keeps the bundle's tolerance
_MEAN_DEVIATIONS, _DEVIATION_SHARE, _FINEST_STATE = 0.5, 0.2, 3e-4
# Where the curve is steep, SOC's deviation is less than a grid step, by which the two may differ.
_FINEST_SOC = 1 / GRID_PER_FULL / SOC_UNIT / FAULT_PER_ALLOWED
_FINEST_MEANS = np.where(np.arange(STATES) == State.SOC, _FINEST_SOC, _FINEST_STATE)


class _Kept(NamedTuple):
    """A field of CellState, and how near the library's must be."""

    name: str
    finding: str
    allowed: float = 0
    allowed_share: float = 0
    parts: Sequence[str] = ()


_KEPT = (
    _Kept("evidence", "evidence_q8", 0.5, 0.02),
    _Kept("monitors", "monitors_q14", 0.04, 0.1, [each.name.lower() for each in Monitor]),
    _Kept("latest_misfit", "latest_misfit_q14", 0.15, 0.1),
    _Kept("information", "information_q16", 1, 0.3),
    _Kept("drifts", "drifts_q11", 1.5, 0, [each.name.lower() for each in Drift]),
    _Kept("moved", "moved_q8", 0.1),  # a single step may round it the other way, by 1 in 255
    _Kept("idle_minutes", "idle_minutes", 30, 0.2),
    _Kept("usual_idle_minutes", "usual_idle_minutes", 60, 0.2),
    _Kept("least_health", "least_health_q24", 0.25),
    _Kept("usual_resistance", "usual_resistance_q24", 0.05, 0.05),
    _Kept("leak", "leak_q24", 0.01),
    *(
        _Kept(name, name)
        for name in (
            *("outliers", "blind_records", "current_stuck", "current_clipped", "voltage_stuck"),
            *("current_lively", "glimpsed", "alerts", "status"),
        )
    ),
)
_DECIDED = ("points", "break_kind", "soc_reset", "reached_full")
_COLUMNS = [(each, part) for each in _KEPT for part in each.parts or [""]]

COLUMN_NAMES = [
    name.strip().replace("_", " ").lower()
    for name in (
        *(state.name for state in State),
        *(f"deviation of {state.name}" for state in State),
        *(f"{each.name} {part}" for each, part in _COLUMNS),
        *_DECIDED,
    )
]
_ALLOWED = np.array([each.allowed for each, _ in _COLUMNS] + [0] * len(_DECIDED))
_ALLOWED_SHARE = np.array([each.allowed_share for each, _ in _COLUMNS] + [0] * len(_DECIDED))


def _scaled(findings: NDArray[np.void], name: str) -> Floats:
    _, has_bits, bits = name.rpartition("_q")
    one = 255 if name == "moved_q8" else 2 ** (int(bits) if has_bits else 0)
    return np.asarray(findings[name] / one)


def library_rows(findings: NDArray[np.void]) -> Floats:
    """For each record, the numbers that COLUMN_NAMES names."""
    names = (*(each.finding for each in _KEPT), *_DECIDED)
    return np.column_stack(
        [*means_and_deviations(findings), *(_scaled(findings, x) for x in names)]
    )


def float_row(cell: CellState, step: Step) -> Floats:
    deviations = np.sqrt(np.maximum(cell.kalman.covariances.diagonal(), 0))
    decided = step.innovation.points, step.usage.break_kind, step.soc_reset, step.reached_full
    kept = [getattr(cell, each.name) for each in _KEPT]
    flat = [x for value in kept for x in (value if isinstance(value, list) else [value])]
    return np.concatenate([cell.kalman.means, deviations, flat, decided])


def allowed_about(rows: Floats) -> Floats:
    """For one row of the float gauge's, or a table of them."""
    deviations, rest = rows[..., STATES : 2 * STATES], np.abs(rows[..., 2 * STATES :])
    of_states = (
        _MEAN_DEVIATIONS * deviations + _FINEST_MEANS,
        _DEVIATION_SHARE * deviations + _FINEST_STATE,
    )
    return np.concatenate([*of_states, _ALLOWED + _ALLOWED_SHARE * rest], axis=-1)


def states_found(findings: NDArray[np.void]) -> list[CellState]:
    rows, columns = np.tril_indices(STATES)
    covariances = np.zeros((len(findings), STATES, STATES))
    covariances[:, rows, columns] = _scaled(findings, "covariances_q30")
    covariances[:, columns, rows] = covariances[:, rows, columns]
    fields = {
        each.name: _scaled(findings, each.finding) if each.allowed else findings[each.name]
        for each in _KEPT
    }
    fields["has_estimate"] = findings["kept_status"] < Status.WARMING_UP
    kalmans = map(Kalman, _scaled(findings, "means_q24"), covariances)
    return [
        CellState(kalman, **dict(zip(fields, values, strict=True)))
        for kalman, *values in zip(kalmans, *(x.tolist() for x in fields.values()), strict=True)
    ]


class Followed(NamedTuple):
    """One cell of the float gauge, with a row for each record."""

    rows: Floats  # as library_rows
    grids: Floats  # the middle of the grid points that were read, and their stride
    outputs: list[Floats | None]
    margins: Floats
    rejoined: Flags


class _Follower:
    def __init__(self, findings: NDArray[np.void] | None) -> None:
        self._findings = findings
        self._wanted = None if findings is None else library_rows(findings)
        self._last_marginal = 0  # at the start so little is known that any int8 step counts
        self.table: list[tuple[Floats, tuple[float, int], Floats | None, float, bool]] = []

    def _has_parted(self, step: Step, row: Floats, marginal: bool) -> bool:
        number, innovation = len(self.table), step.innovation
        if self._findings is None or self._wanted is None:
            return False
        finding = self._findings[number]
        grid = finding["first_index"], finding["stride"]
        rounded = (
            innovation.points == NETWORK_POINTS == finding["points"] and grid != innovation[:2]
        )
        if marginal or rounded:
            self._last_marginal = number
        if number - self._last_marginal >= _SOON:
            return False
        apart = np.abs(row - self._wanted[number])
        return bool(apart[State.HEALTH] > _WIDEST_HEALTH or (apart > allowed_about(row)).any())

    def note(self, cell: CellState, step: Step, marginal: bool) -> CellState:
        """Returns the state to go on from."""
        row, innovation = float_row(cell, step), step.innovation
        if parted := self._has_parted(step, row, marginal):
            assert self._findings is not None and self._wanted is not None
            number = len(self.table)
            (cell,), row = states_found(self._findings[number : number + 1]), self._wanted[number]
        grid = innovation.first_index + innovation.stride * (innovation.points - 1) / 2
        margin = cell_state.margin(cell, step.gauge)
        self.table.append((row, (grid, innovation.stride), innovation.outputs, margin, parted))
        return cell


def follow(
    gauge: FloatGauge,
    records: Sequence[Iterable[Record]],
    findings: Sequence[NDArray[np.void] | None],
) -> list[Followed]:
    """For each cell, of which each has a record or more. Without findings, none rejoins."""
    followers = [_Follower(each) for each in findings]
    for moment in zip(*records, strict=True):
        steps = gauge.take(moment)
        for index, (follower, step) in enumerate(zip(followers, steps, strict=True)):
            gauge.cells[index] = follower.note(gauge.cells[index], step, step.decider.marginal)
    tables = (zip(*follower.table, strict=True) for follower in followers)
    return [
        Followed(
            np.array(rows), np.array(grids), list(outputs), np.array(margins), np.array(parted)
        )
        for rows, grids, outputs, margins, parted in tables
    ]
