"""A profile: its figures, and their form as JSON."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from statistics import fmean
from typing import Any, Self

REPORT_VERSION = 1

# Among a gauge's stages, though like "push" they are no part of an estimate.
READING_STAGES = ("reading", "reading before an estimate")


@dataclass(frozen=True)
class Latency:
    """In the profile's unit."""

    mean: float
    worst: int
    runs: int

    @classmethod
    def of(cls, counts: Sequence[int]) -> Self:
        return cls(round(fmean(counts), 1), max(counts), len(counts))


@dataclass(frozen=True)
class Operator:
    """One entry of a network's operator table, or all of its entries of one name."""

    network: str
    name: str
    entries: int
    latency: Latency


@dataclass(frozen=True)
class CounterCheck:
    """The counter against a loop of known length, with the loop's call taken out."""

    loop_instructions: int
    counted: int
    passed: bool | None  # None where the counter's unit says nothing about instructions


@dataclass(frozen=True)
class Profile:
    """What one model costs on one board. A figure that the board cannot measure is None."""

    model: str
    image_identity: str
    image_sha256: str
    workload: str
    board: str
    firmware: str
    unit: str  # of every latency: instructions, (clock) cycles, ticks or nanoseconds
    counter_hz: int | None  # None unless counts are time on a real board
    counter_check: CounterCheck
    total: Latency  # one inference of a bare network, or one whole estimate of a bundle
    stages: dict[str, Latency]
    operators: tuple[Operator, ...]
    operator_totals: tuple[Operator, ...]
    scratch_bytes: int  # with the input and output tensors
    stage_scratch_bytes: dict[str, int]  # of a bundle: what each stage needs of it, in its turn
    cell_bytes: int
    state_bytes: int
    stack_bytes: int | None  # painted, in this run
    worst_stack_bytes: int | None  # of any call and any input, from the call graph
    code_bytes: int | None  # runtime_bytes for a bare network, library_bytes for a bundle
    runtime_bytes: int | None
    library_bytes: int | None
    image_bytes: int
    vectors: int | None
    mismatches: int | None  # vectors whose output differs in any value
    notes: tuple[str, ...]
    linked_code_bytes: int | None = None  # of an export, which leaves out what the model lacks
    cells: int = 1
    pack_bytes: int | None = None  # of several cells in series: their memory and handles

    @property
    def instructions(self) -> int | None:
        """The mean of `total`, on an emulated board."""
        return round(self.total.mean) if self.unit == "instructions" else None

    @property
    def cycles(self) -> int | None:
        """The mean of `total`, on a real board."""
        return round(self.total.mean) if self.unit == "cycles" else None

    @property
    def microseconds(self) -> float | None:
        return self.to_microseconds(self.total.mean)

    @property
    def ram_bytes(self) -> int:
        """Scratch, one cell or the whole pack, and the stack, which the host board leaves out."""
        return self.scratch_bytes + (self.pack_bytes or self.cell_bytes) + (self.stack_bytes or 0)

    @property
    def flash_bytes(self) -> int | None:
        """The image, and the code that a bundle's export links, or else `code_bytes`."""
        code_bytes = (self.cell_bytes and self.linked_code_bytes) or self.code_bytes
        return None if code_bytes is None else code_bytes + self.image_bytes

    @property
    def failures(self) -> list[str]:
        found = []
        if self.mismatches:
            found.append(
                f"{self.mismatches} of {self.vectors} vectors gave other outputs on board "
                f"{self.board}. Check that they are TensorFlow Lite Micro's answers for this "
                "model, each from a reset state; desktop LiteRT's differ."
            )
        if self.counter_check.passed is False:
            found.append(
                f"The counter of board {self.board} gave {self.counter_check.counted:,} "
                f"{self.unit} for a loop of {self.counter_check.loop_instructions:,} instructions, "
                "so no latency can be trusted. Check the counter in its board.c."
            )
        return found

    @property
    def passed(self) -> bool:
        return not self.failures

    def to_microseconds(self, count: float) -> float | None:
        return round(count * 1e6 / self.counter_hz, 2) if self.counter_hz else None

    def to_dict(self) -> dict[str, Any]:
        """The JSON report; see docs/speed.md."""
        derived = ("instructions", "cycles", "microseconds", "ram_bytes", "flash_bytes")
        document = {
            "version": REPORT_VERSION,
            "passed": self.passed,
            "failures": self.failures,
            "emulated": self.unit == "instructions",
            **{name: getattr(self, name) for name in derived},
            **asdict(self),
        }
        if self.vectors is None:
            del document["vectors"], document["mismatches"]
        return document
