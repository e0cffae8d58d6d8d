"""What a verification found, as an object, as text and as JSON."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from edge_models.base.wording import counted
from edge_models.inference.findings import Alerts, range_text, weakest_of
from edge_models.references.estimates import Prediction
from firmware_bridge.wire.link import LinkCounts
from firmware_bridge.wire.protocol import REBUILD_ADVICE

REPORT_VERSION = 1

_LISTED_FAILURES = 5


@dataclass(frozen=True)
class Mismatch:
    """A place where the board and the integer reference differ."""

    cell: str
    cycle_count: int | None
    stage: str  # the first that differs: the library's, "estimate", "outputs", "state" or "pack"
    detail: str

    @property
    def place(self) -> str:
        cycle = "" if self.cycle_count is None else f"cycle {self.cycle_count}, "
        return f"{cycle}stage {self.stage}"

    def __str__(self) -> str:
        return f"{self.cell}, {self.place}: {self.detail}"


@dataclass(frozen=True)
class CycleResult:
    """One phase, or a gauge's record, as the board judged it. None marks what it did not give."""

    cycle_count: int
    status: str
    soh_pct: float | None
    soh_low_pct: float | None
    soh_high_pct: float | None
    rul_cycles: int | None
    float_soh_pct: float | None
    rul_low_cycles: int | None = None
    rul_high_cycles: int | None = None
    knots_pct: tuple[float, ...] = ()
    disagreements: tuple[str, ...] = ()  # with float, of any output or any step towards one
    test_time_second: float | None = None
    resistance_mohm: float | None = None
    soc_pct: float | None = None
    alerts: str | None = None
    rejoins: int = 0  # since the estimate before: times that float went on from the board's state

    def row(self, cell: str) -> Prediction:
        shared = (name for name in Prediction._fields if hasattr(self, name))
        return Prediction(cell, **{name: getattr(self, name) for name in shared})

    @property
    def float_error_pp(self) -> float | None:
        """Only where the bundle's tolerance applies."""
        if self.status != "ok" or self.soh_pct is None or self.float_soh_pct is None:
            return None
        return abs(self.soh_pct - self.float_soh_pct)


@dataclass(frozen=True)
class CellReport:
    cell: str
    samples: int  # streamed so far
    complete: bool
    power_cut_cycle: int | None  # after which the cell went on from its saved state
    results: tuple[CycleResult, ...]
    mismatches: tuple[Mismatch, ...]
    restarted: "CellReport | None" = None  # a gauge's second run, with restarts put into the log

    @property
    def cycles(self) -> int:
        return len({result.cycle_count for result in self.results})

    def _latest(self) -> Prediction | None:
        given = (result for result in reversed(self.results) if result.soh_pct is not None)
        return next((result.row(self.cell) for result in given), None)

    @property
    def soh_pct(self) -> float | None:
        """The latest estimate."""
        return latest.soh_pct if (latest := self._latest()) else None

    def failures(self, tolerance_pp: float) -> list[str]:
        found = [f"The board differs from the integer reference at {m}." for m in self.mismatches]
        for result in self.results:
            place = f"{self.cell}, cycle {result.cycle_count}"
            found += [f"{place}: {text}." for text in result.disagreements]
            # Written so that a NaN fails.
            if result.float_error_pp is not None and not result.float_error_pp <= tolerance_pp:
                found.append(
                    f"{place}: the board's {result.soh_pct:.2f} % "
                    f"is {result.float_error_pp:.3f} pp from the float reference, and the bundle "
                    f"allows {tolerance_pp:g}."
                )
        if self.restarted and not found:
            found += [f"With restarts: {text}" for text in self.restarted.failures(tolerance_pp)]
        return found


@dataclass(frozen=True, repr=False)
class Report:
    """The verdict on one board. Printed, it is a summary for people."""

    board: str
    port: str
    tolerance_pp: float
    firmware: str = ""
    emulated: bool = False
    replayed: bool = False
    model: str = ""  # the image's identity
    cells: tuple[CellReport, ...] = ()
    rounds: int = 0
    self_test_failed: bool = False
    models_lost: int = 0  # resets after which the board had to be flashed again
    error: str | None = None  # why the run stopped before its end
    link: LinkCounts = field(default_factory=LinkCounts)
    stream_bytes: int = 0  # both ways, without the flashing
    seconds: float = 0.0
    cells_in_series: int = 0  # those that also went through soh_pack_push
    continuous: bool = False  # the results are a gauge's records, and not cycles
    older_agent: bool = False  # the board runs an earlier release
    repeated_samples: int = 0  # streamed once more, in series or with restarts

    @property
    def cycles(self) -> int:
        return sum(cell.cycles for cell in self.cells)

    def compared(self) -> tuple[int, str]:
        """How many were compared, and of what: cycle or record."""
        if self.continuous:
            return sum(len(cell.results) for cell in self.cells), "record"
        return self.cycles, "cycle"

    @property
    def samples(self) -> int:
        return sum(cell.samples for cell in self.cells)

    @property
    def bytes_per_sample(self) -> float | None:
        return self.stream_bytes / (self.samples + self.repeated_samples) if self.samples else None

    def _runs(self) -> list[CellReport]:
        return [*self.cells, *(cell.restarted for cell in self.cells if cell.restarted)]

    def _all_mismatches(self) -> list[Mismatch]:
        return [mismatch for run in self._runs() for mismatch in run.mismatches]

    @property
    def mismatches(self) -> int:
        return len(self._all_mismatches())

    @property
    def first_mismatch(self) -> Mismatch | None:
        return next(iter(self._all_mismatches()), None)

    @property
    def float_estimates(self) -> int:
        """How many had every output compared with float."""
        results = (result for cell in self.cells for result in cell.results)
        return sum(None not in (result.soh_pct, result.float_soh_pct) for result in results)

    @property
    def max_float_error_pp(self) -> float | None:
        errors = (result.float_error_pp for cell in self.cells for result in cell.results)
        return max((error for error in errors if error is not None), default=None)

    @property
    def rejoins(self) -> int:
        """How often rounding turned a decision, and float went on from the board's state."""
        return sum(result.rejoins for run in self._runs() for result in run.results)

    def alerts(self) -> Alerts:
        """A gauge's. They speak of the cells, and have no part in the verdict."""
        return Alerts(result.row(cell.cell) for cell in self.cells for result in cell.results)

    @property
    def weakest_cell(self) -> CellReport | None:
        """That with the lowest latest estimate, by however little."""
        estimated = (cell for cell in self.cells if cell.soh_pct is not None)
        return min(estimated, key=lambda cell: cell.soh_pct or 0.0, default=None)

    @property
    def spread_pp(self) -> float | None:
        """The strongest cell's latest estimate minus the weakest's."""
        latest = [cell.soh_pct for cell in self.cells if cell.soh_pct is not None]
        return round(max(latest) - min(latest), 2) if latest else None

    @property
    def run_failures(self) -> list[str]:
        """The failed checks that are no single cell's."""
        found = []
        if self.self_test_failed:
            found.append("The image's self-test failed on the board. Check the firmware's build.")
        if self.older_agent and self.mismatches:
            found.append(
                f"The board runs an earlier release, which computes otherwise. {REBUILD_ADVICE}"
            )
        if self.error is None and self.continuous and self.weakest_cell is None:
            found.append(
                "No record gave an estimate, so the gauge went unchecked. Give logs in which more "
                "than one rated capacity passes."
            )
        elif self.error is None and self.cycles == 0:
            found.append(
                "No cycle was compared. Give logs, and a range of cycles, that hold a charge or "
                "discharge of the kind that the model reads."
            )
        elif self.error is None and self.weakest_cell is None:
            found.append(
                "No cycle gave an estimate, so the networks went unchecked. Give more cycles, or "
                "logs like those that the model was trained on."
            )
        elif self.error is None and self.float_estimates == 0:
            found.append("No estimate was compared with the float reference. Report this.")
        return found

    @property
    def failures(self) -> list[str]:
        """Every failed check, in words."""
        of_cells = [text for cell in self.cells for text in cell.failures(self.tolerance_pp)]
        # An earlier release explains the rest.
        return self.run_failures + of_cells if self.older_agent else of_cells + self.run_failures

    @property
    def passed(self) -> bool:
        return self.error is None and not self.failures

    @property
    def verdict(self) -> str:
        """A check that failed counts for more than the run's stopping afterwards."""
        return "FAILED" if self.failures else "PASSED" if self.passed else "INCOMPLETE"

    @property
    def caveats(self) -> list[str]:
        """Why this is not a run on silicon."""
        return ["emulated"] * self.emulated + ["replayed from a recording"] * self.replayed

    def __bool__(self) -> bool:
        # Otherwise `assert edgesoh.verify(...)` could never fail.
        return self.passed

    def to_dict(self) -> dict[str, Any]:
        """The JSON report."""
        weakest, first = self.weakest_cell, self.first_mismatch
        return {
            "version": REPORT_VERSION,
            "passed": self.passed,
            "board": self.board,
            "cycles": self.cycles,
            "mismatches": self.mismatches,
            "max_float_error_pp": self.max_float_error_pp,
            "tolerance_pp": self.tolerance_pp,
            "float_estimates": self.float_estimates,
            "rejoins": self.rejoins,
            "first_mismatch": asdict(first) if first else None,
            "failures": self.failures,
            "error": self.error,
            "port": self.port,
            "firmware": self.firmware,
            "emulated": self.emulated,
            "replayed": self.replayed,
            "model": self.model,
            "weakest_cell": weakest.cell if weakest else None,
            "weakest_soh_pct": weakest.soh_pct if weakest else None,
            "weakest_is_clear": weakest_of(self._latest_rows()) is not None,
            "spread_pp": self.spread_pp,
            "alerts": [asdict(alert) for alert in self.alerts().raised()],
            "rounds": self.rounds,
            "cells_in_series": self.cells_in_series,
            "samples": self.samples,
            "bytes_per_sample": self.bytes_per_sample,
            **asdict(self.link),
            "models_lost": self.models_lost,
            "seconds": round(self.seconds, 3),
            "cells": [
                {"cycles": cell.cycles, "soh_pct": cell.soh_pct, **asdict(cell)}
                for cell in self.cells
            ],
        }

    def _latest_rows(self) -> list[Prediction]:
        return [row for cell in self.cells if (row := cell._latest())]

    def _latest_text(self, latest: Sequence[Prediction]) -> str:
        if len(self.cells) == 1:
            return f"{latest[0].soh_pct:.2f} %"
        text = f"{range_text(latest)}, and no cell is clearly the weakest"
        if weakest := weakest_of(latest):
            text = f"{weakest.soh_pct:.2f} % in the weakest cell, {weakest.cell}"
        rounds = counted(self.rounds, "round")
        return f"{text}; spread {self.spread_pp:.2f} pp; streamed as a pack in {rounds}"

    def facts(self) -> dict[str, str]:
        statuses = Counter(result.status for cell in self.cells for result in cell.results)
        count, noun = self.compared()
        facts = {
            "Model": f"{self.model}, on firmware {self.firmware}",
            f"{noun.capitalize()}s": f"{count:,} of {counted(len(self.cells), 'cell')}",
            "Statuses": ", ".join(f"{count:,} {word}" for word, count in statuses.most_common()),
            "Mismatches": f"{self.mismatches:,} against the integer reference, at every stage",
        }
        if (error_pp := self.max_float_error_pp) is not None:
            facts["Float error"] = f"{error_pp:.3f} pp at most; {self.tolerance_pp:g} is allowed"
        if self.continuous and self.float_estimates:
            facts["Rejoins"] = (
                f"{self.rejoins:,}; float takes the board's state if rounding turns a decision"
            )
        if latest := self._latest_rows():
            facts["Latest SOH"] = self._latest_text(latest)
        facts["Alerts"] = " ".join(self.alerts().sentences())
        if self.cells_in_series:
            facts["In series"] = f"{self.cells_in_series} cells went through soh_pack_push"
        if cut := sum(cell.power_cut_cycle is not None for cell in self.cells):
            facts["Power cut"] = f"{counted(cut, 'cell')} restored from saved state in mid-run"
        if restarted := sum(cell.restarted is not None for cell in self.cells):
            facts["Restarts"] = (
                f"{counted(restarted, 'cell')} ran again with restarts: saved, restored and told "
                "of the sleep"
            )
        if self.samples:
            facts["Link"] = (
                f"{self.samples:,} samples at {self.bytes_per_sample:.2f} bytes each, "
                f"{self.seconds:.1f} s; retries {self.link.retries:,}, resets {self.link.resets:,}"
            )
        if self.models_lost:
            facts["Warning"] = (
                f"the board lost its model in {counted(self.models_lost, 'reset')} and was "
                "flashed again; check its flash"
            )
        return facts

    def __str__(self) -> str:
        lines = [f"{self.verdict} on {self.board} ({', '.join([self.port, *self.caveats])})"]
        if self.firmware:
            lines += [f"  {name:<12} {fact}" for name, fact in self.facts().items() if fact]
        of_cells = [text for cell in self.cells for text in cell.failures(self.tolerance_pp)]
        lines += of_cells[:_LISTED_FAILURES]
        if len(of_cells) > _LISTED_FAILURES:
            lines.append(f"And {len(of_cells) - _LISTED_FAILURES:,} more, which --json lists.")
        return "\n".join(lines + self.run_failures)

    def __repr__(self) -> str:
        """What pytest shows for `assert report.passed, report`: the cause first, as it cuts it."""
        return self.error or next(iter(self.failures), str(self))


def to_json(reports: Sequence[Report]) -> str:
    """One board's report as it is. Of several, their totals, with each one under `boards`."""
    document = reports[0].to_dict()
    if len(reports) > 1:
        errors = [report.max_float_error_pp for report in reports]
        document = {
            "version": REPORT_VERSION,
            "passed": all(report.passed for report in reports),
            "board": ", ".join(report.board for report in reports),
            "cycles": sum(report.cycles for report in reports),
            "mismatches": sum(report.mismatches for report in reports),
            "max_float_error_pp": max((e for e in errors if e is not None), default=None),
            "rejoins": sum(report.rejoins for report in reports),
            "retries": sum(report.link.retries for report in reports),
            "resets": sum(report.link.resets for report in reports),
            "boards": [report.to_dict() for report in reports],
        }
    # JSON has no NaN, so a round trip turns any into null.
    return (
        json.dumps(json.loads(json.dumps(document), parse_constant=lambda _: None), indent=1) + "\n"
    )
