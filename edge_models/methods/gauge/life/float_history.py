"""life_history.c in float, and life.c's choice of what goes into a history."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from c_kernels import Estimate, Outcome, Stage
from c_kernels.description import MEASUREMENT, Break
from edge_models.logs.log import Floats
from edge_models.methods.gauge.life.float_match import POINT_SHARES, Points

_ENTRIES, _FIRST_ENTRY_CYCLES, _RECENT_ENTRIES = 16, 1 / 8, 4
_DAY_S, _MOST_UNSEEN_S = 86_400, 14 * 86_400
_MOST_STEP_CYCLES, _LEAST_SPAN_CYCLES = 200, 2
_REPLACED_CPCT, _SILENT_RECORDS = 1000, 3


class Sums(NamedTuple):
    """From the start of a history to each of its steps."""

    cycles: Floats
    seconds: Floats
    health: Floats  # this and the next are integrals over the cycles
    margin: Floats


class Moment(NamedTuple):
    """A history as the forecast reads it."""

    health_pct: Floats
    margin_pp: Floats
    span_cycles: float
    hours_per_cycle: float


def points_of(moments: Iterable[Moment]) -> Points:
    return Points(*map(np.array, zip(*(moment[:3] for moment in moments), strict=True)))


def moment_at(sums: Sums, step: int, health_pct: float, margin_pp: float) -> Moment:
    """Works out the entries that the library would hold after this step, and reads them."""
    span = sums.cycles[step]
    doublings = max(np.floor(np.log2(span / _FIRST_ENTRY_CYCLES / _ENTRIES)) + 1, 0)
    whole = np.arange(0, span + 1e-9, _FIRST_ENTRY_CYCLES * 2**doublings)
    edges = np.append(whole, span) if span > whole[-1] else whole
    middles = np.append((edges[1:] + edges[:-1]) / 2, span)

    def read(integral: Floats, today: float) -> Floats:
        means = np.diff(np.interp(edges, sums.cycles, integral)) / np.diff(edges)
        return np.interp(POINT_SHARES * span, middles, np.append(means, today))

    recent = whole[max(len(whole) - 1 - _RECENT_ENTRIES, 0)]
    recent_s = sums.seconds[step] - np.interp(recent - 1e-9, sums.cycles, sums.seconds)
    return Moment(
        read(sums.health, health_pct),
        read(sums.margin, margin_pp),
        span,
        recent_s / 3600 / (span - recent),
    )


@dataclass
class _History:
    """It keeps every step, since a float reference has memory to spare."""

    steps: list[tuple[float, ...]] = field(default_factory=list)  # what each adds to Sums
    span_cycles: float = 0
    today_cpct: tuple[int, int] = (0, 0)  # health and its margin
    followed: int = 0
    _followed_cpct: int = 0
    _silent_records: int = 0
    _lowest_high_cpct: int = 0
    _seen_cycles: float = 0
    _waited_cycles: float = 0
    _waited_s: int = 0

    def follow(self, cell: int, estimate: Estimate) -> bool:
        high_cpct = estimate.soh_high_cpct
        vacant = not self._followed_cpct or self._silent_records >= _SILENT_RECORDS
        weakest = vacant or cell == self.followed or high_cpct < self._followed_cpct
        if not (estimate.given and high_cpct and weakest):
            return False
        self.followed, self._followed_cpct, self._silent_records = cell, high_cpct, 0
        if estimate.soh_low_cpct > self._lowest_high_cpct + _REPLACED_CPCT:
            self.steps, self.span_cycles, self._lowest_high_cpct = [], 0, high_cpct
        self._lowest_high_cpct = min(self._lowest_high_cpct or high_cpct, high_cpct)
        self.today_cpct = estimate.soh_cpct, high_cpct - estimate.soh_cpct
        return True

    def use(self, seen_cycles: float, duration_s: int, used_unseen_s: int | None) -> None:
        if not self._lowest_high_cpct:
            return
        cycles, (health_cpct, margin_cpct) = seen_cycles, self.today_cpct
        if used_unseen_s is not None:
            usual_q16 = used_unseen_s * health_cpct * 2**16 // (_DAY_S * 10_000)
            cycles += max(usual_q16 / 2**16 - self._seen_cycles, 0)
            self._seen_cycles = 0
        self._silent_records += 1
        self._seen_cycles += seen_cycles
        self._waited_cycles += cycles
        self._waited_s += duration_s
        self.span_cycles += cycles
        self.steps.append(
            (cycles, duration_s, cycles * health_cpct / 100, cycles * margin_cpct / 100)
        )

    def take_turn(self) -> bool:
        """True if a forecast is due."""
        waited = self._waited_cycles >= 1 or self._waited_s >= _DAY_S
        if due := waited and self.span_cycles >= _LEAST_SPAN_CYCLES:
            self._waited_cycles, self._waited_s = 0, 0
        return due


class Followed(NamedTuple):
    """An outcome of the cell that the history followed just then."""

    cell: int
    record: int
    forecast: int | None  # the latest one, as an index into the moments
    is_new: bool  # that was made at this outcome


def _uses(outcomes: Sequence[Outcome]) -> Iterable[tuple[float, int, int | None]]:
    records = np.frombuffer(b"".join(each.stages[Stage.PHASE] for each in outcomes), MEASUREMENT)
    durations_s = records["unseen_s"] + (records["measured_ms"].astype(int) + 500) // 1000
    gaps_s = np.minimum(records["unseen_s"], _MOST_UNSEEN_S).tolist()
    lost = records["break_kind"] == Break.LOST
    unseen_s = [gap_s if used else None for gap_s, used in zip(gaps_s, lost, strict=True)]
    cycles = (records["discharged_q16"] / 2**16).clip(0, _MOST_STEP_CYCLES)
    return zip(cycles.tolist(), durations_s.tolist(), unseen_s, strict=True)


def follow(cells: Sequence[Sequence[Outcome]]) -> tuple[list[Followed], list[Moment]]:
    """One history through the observed outcomes of cells in series, and each forecast's moment."""
    history, followed, latest = _History(), list[Followed](), None
    due: list[tuple[list[tuple[float, ...]], int, tuple[int, int]]] = []
    for record, use in enumerate(_uses(cells[0])):
        for cell, outcomes in enumerate(cells):
            follows = history.follow(cell, outcomes[record].estimate)
            if due and due[-1][0] is not history.steps:
                latest = None
            if cell == 0:
                history.use(*use)
            if follows:
                if is_new := history.take_turn():
                    latest = len(due)
                    due.append((history.steps, len(history.steps), history.today_cpct))
                followed.append(Followed(cell, record, latest, is_new))

    lives = {id(steps): steps for steps, _, _ in due}
    sums = {
        key: Sums(*np.cumsum([(0,) * 4, *steps], axis=0).T.copy()) for key, steps in lives.items()
    }
    return followed, [
        moment_at(sums[id(steps)], count, health_cpct / 100, margin_cpct / 100)
        for steps, count, (health_cpct, margin_cpct) in due
    ]
