"""One cell's results on the board, held against its references as they come."""

from dataclasses import fields

from c_kernels import Estimate
from edge_models.inference.expected import Expected
from edge_models.references.agreement import disagreements
from edge_models.references.estimates import Prediction
from firmware_bridge.boards.pack import Findings
from firmware_bridge.verification.comparison import first_difference
from firmware_bridge.verification.report import CellReport, CycleResult, Mismatch

_CYCLE_FIELDS = {field.name for field in fields(CycleResult)}


class Tally:
    def __init__(self, name: str, reference: Expected) -> None:
        self.name, self.reference, self.expected = name, reference, reference.outcomes
        self.next_result = 0  # After a reset, it is set back.
        self.furthest_sample = 0
        self.complete = False
        self.power_cut_cycle: int | None = None
        self._estimates: dict[int, Estimate] = {}
        # By result and kind. A later pass over the same samples never takes one back.
        self._mismatches: dict[tuple[int, str], Mismatch] = {}

    @property
    def mismatches(self) -> tuple[Mismatch, ...]:
        return tuple(self._mismatches[key] for key in sorted(self._mismatches))

    @property
    def agrees(self) -> bool:
        return not self._mismatches

    def reached(self, sample: int) -> None:
        self.furthest_sample = max(self.furthest_sample, sample)

    def _note(self, position: int, kind: str, stage: str, detail: str) -> None:
        nearest = self.expected[max(min(position, len(self.expected) - 1), 0) : position + 1]
        cycle_count = nearest[0].cycle_count if nearest else None
        self._mismatches.setdefault(
            (position, kind), Mismatch(self.name, cycle_count, stage, detail)
        )

    def note(self, stage: str, detail: str) -> None:
        """Of something that was asked after the latest result."""
        self._note(self.next_result - 1, stage, stage, detail)

    def note_pack_mismatch(self, detail: str) -> None:
        self._mismatches[len(self.expected), "pack"] = Mismatch(self.name, None, "pack", detail)

    def compare(self, estimate: Estimate, findings: Findings) -> None:
        position = self.next_result
        self.next_result += 1
        if position >= len(self.expected):
            self._note(position, "", "phase", "the board found one more than the reference")
            return
        self._estimates.setdefault(position, estimate)
        if difference := first_difference(estimate, findings, self.expected[position]):
            self._note(position, "", *difference)

    def note_answer(self, difference: str | None) -> None:
        """Of a query. After a first mismatch, its answer would only repeat that."""
        if difference and self.agrees:
            self.note("outputs", difference)

    def compare_state(self, state: bytes, wanted: bytes) -> None:
        if state != wanted and self.agrees:
            self.note("state", "the saved bytes differ")

    def note_missed_results(self) -> None:
        for missed in range(self.next_result, len(self.expected)):
            self._note(missed, "", "phase", "the board did not find it")

    def _cycle_result(self, position: int) -> CycleResult:
        outcome, time_s = self.expected[position], self.reference.times_s[position]
        row = Prediction.of(self.name, outcome.cycle_count, self._estimates[position])
        # The details and checks are the integer reference's. The board's stages and answers
        # hold the same numbers, or it has failed.
        row = row.with_outputs(outcome.details, outcome.health, outcome.life)
        row = row._replace(test_time_second=time_s)
        shared = {name: value for name, value in row._asdict().items() if name in _CYCLE_FIELDS}
        check = self.reference.checks[position]
        return CycleResult(
            **shared,
            float_soh_pct=check.soh_pct if check else None,
            rejoins=check.rejoined if check else 0,
            disagreements=tuple(disagreements(outcome.estimate, check)),
        )

    def report(self) -> CellReport:
        return CellReport(
            cell=self.name,
            samples=self.furthest_sample,
            complete=self.complete,
            power_cut_cycle=self.power_cut_cycle,
            results=tuple(self._cycle_result(position) for position in sorted(self._estimates)),
            mismatches=self.mismatches,
        )
