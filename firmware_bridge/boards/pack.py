"""The cells of a pack on a board: streaming samples to them, and saving and restoring them."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field

from c_kernels import Estimate
from c_kernels.binding.cell import PackSummary
from c_kernels.binding.values import ESTIMATE_BYTES
from edge_models.base.errors import BoardError, ModelError
from firmware_bridge.boards.board import Board
from firmware_bridge.wire.outputs import (
    CellOutputs,
    PackOutputs,
    read_cell_outputs,
    read_pack_outputs,
)
from firmware_bridge.wire.protocol import (
    MAX_PAYLOAD_BYTES,
    REBUILD_ADVICE,
    Command,
    Fields,
    Region,
    Status,
    Watch,
)
from firmware_bridge.wire.sample_coding import Samples, encode_samples
from firmware_bridge.wire.session import RefusedError, Session

_PUSH = struct.Struct("<HBB")  # cell, watch, sample count
_CELL = struct.Struct("<H")
_CELL_AND_NUMBER = struct.Struct("<HI")
_TRACE_EVENT = struct.Struct("<BI")


@dataclass(frozen=True)
class Findings:
    """What the board recorded during one estimate or inference. Each `Watch` fills its own part."""

    digests: dict[int, int] = field(default_factory=dict)  # each stage's CRC-32
    ticks: int = 0
    stack_bytes: int = 0
    trace: tuple[tuple[int, int], ...] = ()  # each stage as it ended, and the ticks since the last


@dataclass(frozen=True)
class Pushed:
    """The answer to one request. The ticks are those of the pushes, under `Watch.COST`."""

    count: int
    results: list[tuple[Estimate, Findings]]
    total_ticks: int = 0
    worst_ticks: int = 0


def read_findings(session: Session, reply: Fields, watch: Watch) -> Findings:
    if watch is Watch.DIGESTS:
        return Findings(digests=dict(reply.take("BI") for _ in range(reply.number("B"))))
    if watch is Watch.COST:
        return Findings(ticks=reply.number("I"), stack_bytes=reply.number("I"))
    trace_bytes, free_bytes = reply.take("II")
    if trace_bytes > free_bytes:
        raise ModelError(
            f"The trace needs {trace_bytes} bytes of RAM on board {session.info.name} and "
            f"{free_bytes} are free. Use a larger board."
        )
    events = _TRACE_EVENT.iter_unpack(session.read(Region.TRANSFER, trace_bytes))
    return Findings(trace=tuple(events))


def start_cells(board: Board, cell_count: int, command: Command, request: bytes) -> Fields:
    try:
        return board.session.request(command, request)
    except RefusedError as refusal:
        if refusal.status != Status.NO_RAM:
            raise
        needed_bytes, free_bytes = refusal.details.take("II")
        raise ModelError(
            f"{cell_count} cells need {needed_bytes} bytes of RAM on board {board.info.name} "
            f"and {free_bytes} are free. Use fewer cells or a larger board."
        ) from None


def read_estimate(reply: Fields) -> Estimate:
    try:
        return Estimate.from_bytes(reply.take(f"{ESTIMATE_BYTES}s")[0])
    except ValueError as error:
        raise BoardError(
            f"The board gave an estimate that this release cannot read: {error}. {REBUILD_ADVICE}"
        ) from error


class BoardCells:
    """The calls that suit cells alone and cells in series."""

    def __init__(self, board: Board) -> None:
        self._session = board.session
        self.image = board.required_image()

    def slept(self, cell: int, asleep_s: int) -> None:
        """An earlier release's agent cannot be told, and goes by the samples' clock."""
        if self.image.serves(Command.SLEPT):
            self._session.request(Command.SLEPT, _CELL_AND_NUMBER.pack(cell, asleep_s))

    @property
    def answers_queries(self) -> bool:
        return self.image.serves(Command.QUERY_PACK)

    def query(self, cell: int) -> CellOutputs:
        """A gauge's newest estimate with its alerts, its details, reading and life left."""
        return read_cell_outputs(self._session.request(Command.QUERY_CELL, _CELL.pack(cell)))

    def query_pack(self) -> PackOutputs:
        return read_pack_outputs(self._session.request(Command.QUERY_PACK))

    def save(self, cell: int) -> bytes:
        self._session.request(Command.SAVE, _CELL.pack(cell))
        return self._session.read(Region.TRANSFER, self.image.state_bytes)

    def restore(self, cell: int, state: bytes) -> bool:
        """Call it straight after the cell was started. False if the library refuses the state."""
        self._session.write(Region.TRANSFER, state)
        try:
            self._session.request(Command.RESTORE, _CELL_AND_NUMBER.pack(cell, len(state)))
        except RefusedError as refusal:
            if refusal.status >= Status.GARBLED:
                raise
            return False
        return True

    def summarize(self) -> PackSummary | None:
        """None while no cell has an estimate."""
        try:
            summary = PackSummary(*self._session.request(Command.SUMMARIZE).take("4H"))
        except RefusedError as refusal:
            if refusal.status != Status.NOT_READY:
                raise
            return None
        return summary if summary.estimated_cells else None


class Pack(BoardCells):
    """Starts fresh cells. A reset loses them, and the next call raises BoardResetError."""

    def __init__(self, board: Board, cell_count: int, watch: Watch = Watch.DIGESTS) -> None:
        super().__init__(board)
        self._watch = watch
        start_cells(board, cell_count, Command.START_PACK, _CELL.pack(cell_count))

    def start(self, cell: int, rated_mah: int = 0) -> None:
        """Starts one cell afresh. A rating of 0 takes the model's."""
        self._session.request(Command.START_CELL, _CELL_AND_NUMBER.pack(cell, rated_mah))

    def _read_results(self, reply: Fields) -> list[tuple[Estimate, Findings]]:
        results = []
        while reply.rest:
            findings = read_findings(self._session, reply, self._watch)
            results.append((read_estimate(reply), findings))
        return results

    def push(self, cell: int, samples: Samples) -> Pushed:
        """Sends one request's worth of the first samples. The answer says how many went in."""
        sent, encoded = encode_samples(samples, MAX_PAYLOAD_BYTES - _PUSH.size)
        reply = self._session.request(Command.PUSH, _PUSH.pack(cell, self._watch, sent) + encoded)
        count = reply.number("B")
        if not min(sent, 1) <= count <= sent:
            raise BoardError(
                f"Board {self._session.info.name} took {count} of {sent} samples. {REBUILD_ADVICE}"
            )
        ticks = reply.take("II") if self._watch is Watch.COST else ()
        return Pushed(count, self._read_results(reply), *ticks)

    def flush(self, cell: int) -> list[tuple[Estimate, Findings]]:
        request = _CELL.pack(cell) + bytes([self._watch])
        return self._read_results(self._session.request(Command.FLUSH, request))

    def stream(self, cell: int, samples: Samples) -> Iterator[Pushed]:
        """Pushes all of the samples, then flushes."""
        while len(samples):
            pushed = self.push(cell, samples)
            samples = samples[pushed.count :]
            yield pushed
        yield Pushed(0, self.flush(cell))
