"""What the board measures of itself, in the counter's own unit and with the measuring taken out."""

import math
import struct
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from numpy.typing import ArrayLike, NDArray

from c_kernels import Estimate, Stage
from c_kernels.binding.pack import PackSamples
from firmware_bridge.boards.board import Board
from firmware_bridge.boards.pack import Findings, Pack, Pushed, read_findings
from firmware_bridge.boards.series import BoardSeries
from firmware_bridge.wire.protocol import Command, CounterKind, Status, Watch
from firmware_bridge.wire.sample_coding import Samples

INSTRUCTIONS_PER_TURN = 2

_UNITS = {
    CounterKind.HOST_CLOCK: "nanoseconds",
    CounterKind.INSTRUCTIONS: "instructions",
    CounterKind.DWT: "cycles",
    CounterKind.SYSTICK: "cycles",
    CounterKind.TIMER: "ticks",
}
_CALIBRATION_TURNS = 10_000
_CALIBRATION_RUNS = 8
_STEP_NAMES = {stage.value: stage.name.lower() for stage in Stage} | {6: "operator", 255: "rest"}


@dataclass(frozen=True)
class Cost:
    """One unobserved call of the library."""

    count: int
    stack_bytes: int | None  # None on the host board, which cannot paint its stack


@dataclass(frozen=True)
class Step:
    """The work since the step before: up to the end of a stage or an "operator", or the "rest"."""

    name: str
    count: int


@dataclass(frozen=True)
class StreamCost:
    pushes: int
    push_total: int
    push_worst: int
    estimates: list[tuple[Estimate, Cost]]
    pack_bytes: int | None = None  # of cells in series: their memory and handles


class Meter:
    """Counts are in `unit`. Over `board.info.counter_hz` they are seconds, unless emulated."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._session = board.session
        self.unit = _UNITS[board.info.counter_kind]
        runs = [self._time_loop(_CALIBRATION_TURNS) for _ in range(_CALIBRATION_RUNS)]
        loop_ticks, timing_ticks, tracing_ticks = map(fmean, zip(*runs, strict=True))
        self._ticks_per_unit = 1.0
        if board.info.emulated:
            # QEMU's instruction lasts a power of two of nanoseconds; the loop only says which.
            tick_ns = 1e9 / board.info.counter_hz
            loop_ns = max(loop_ticks, 1) * tick_ns
            shift = round(math.log2(loop_ns / (_CALIBRATION_TURNS * INSTRUCTIONS_PER_TURN)))
            self._ticks_per_unit = 2.0**shift / tick_ns
        self._timing_cost = round(timing_ticks / self._ticks_per_unit)
        self._tracing_cost = round(tracing_ticks / self._ticks_per_unit)

    def _time_loop(self, turns: int) -> tuple[int, ...]:
        request = struct.pack("<I", turns)
        return self._session.despite_resets(
            lambda: self._session.request(Command.TIME_LOOP, request).take("III")
        )

    def _count(self, ticks: int, overhead: int) -> int:
        return max(round(ticks / self._ticks_per_unit) - overhead, 0)

    def _cost(self, findings: Findings) -> Cost:
        return Cost(self._count(findings.ticks, self._timing_cost), findings.stack_bytes or None)

    def _steps(self, findings: Findings) -> list[Step]:
        return [
            Step(_STEP_NAMES.get(stage, str(stage)), self._count(ticks, self._tracing_cost))
            for stage, ticks in findings.trace
        ]

    def loop(self, turns: int) -> int:
        """Up to a million turns of INSTRUCTIONS_PER_TURN instructions, and the loop's call."""
        return self._count(self._time_loop(turns)[0], self._timing_cost)

    def _invoke(self, inputs: ArrayLike, watch: Watch) -> tuple[NDArray[np.int8], Findings]:
        def run() -> tuple[NDArray[np.int8], Findings]:
            output, reply = self._board.invoke_watched(inputs, watch)
            return output, read_findings(self._session, reply, watch)

        return self._session.despite_resets(run)

    def inference(self, inputs: ArrayLike) -> tuple[NDArray[np.int8], Cost]:
        """The head's output for one tensor, and what the whole inference cost."""
        output, findings = self._invoke(inputs, Watch.COST)
        return output, self._cost(findings)

    def trace_inference(self, inputs: ArrayLike) -> list[Step]:
        """One step for each entry of the operator table, and the rest."""
        return self._steps(self._invoke(inputs, Watch.TRACE)[1])

    def _stream(self, samples: Samples, rated_mah: int, watch: Watch) -> list[Pushed]:
        def run() -> list[Pushed]:
            pack = Pack(self._board, 1, watch)
            pack.start(0, rated_mah)
            return list(pack.stream(0, samples))

        return self._session.despite_resets(run)

    def stream(self, samples: Samples, rated_mah: int = 0) -> StreamCost:
        """What a fresh cell's pushes and whole estimates cost."""
        replies = self._stream(samples, rated_mah, Watch.COST)
        total_ticks = sum(reply.total_ticks for reply in replies)
        return StreamCost(
            pushes=len(samples),
            push_total=self._count(total_ticks, len(samples) * self._timing_cost),
            push_worst=self._count(max(reply.worst_ticks for reply in replies), self._timing_cost),
            estimates=[
                (estimate, self._cost(findings))
                for reply in replies
                for estimate, findings in reply.results
            ],
        )

    def readings(self, samples: Samples, rated_mah: int = 0) -> tuple[list[int], list[int]]:
        """What soh_cell_read costs along these samples: before the first estimate, and after."""

        def run() -> tuple[list[int], list[int]]:
            pack, pushed, estimated = Pack(self._board, 1, Watch.DIGESTS), 0, False
            pack.start(0, rated_mah)
            counts: tuple[list[int], list[int]] = [], []
            while pushed < len(samples) and pack.image.serves(Command.TIME_READ):
                reply = pack.push(0, samples[pushed:] if pushed else samples[:1])
                pushed, estimated = pushed + reply.count, estimated or bool(reply.results)
                ticks, result = self._session.request(Command.TIME_READ, bytes(2)).take("IB")
                if result == Status.OK:
                    counts[estimated].append(self._count(ticks, self._timing_cost))
            return counts

        return self._session.despite_resets(run)

    def stream_series(self, samples: PackSamples, rated_mah: int = 0) -> StreamCost:
        """The same for fresh cells in series, where a push is one call for all of them."""

        def run() -> StreamCost:
            series = BoardSeries(self._board, samples, rated_mah, Watch.COST)
            replies = list(series.stream())
            total_ticks = sum(reply.total_ticks for reply in replies)
            return StreamCost(
                len(samples),
                self._count(total_ticks, len(samples) * self._timing_cost),
                self._count(max(reply.worst_ticks for reply in replies), self._timing_cost),
                [(e, self._cost(found)) for reply in replies for _, e, found in reply.results],
                series.pack_bytes,
            )

        return self._session.despite_resets(run)

    def trace_stream(
        self, samples: Samples, rated_mah: int = 0
    ) -> list[tuple[Estimate, list[Step]]]:
        """Each estimate's steps. A network's operators come just before its own stage."""
        return [
            (estimate, self._steps(findings))
            for reply in self._stream(samples, rated_mah, Watch.TRACE)
            for estimate, findings in reply.results
        ]
