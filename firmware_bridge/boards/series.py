"""Cells in series on a board, which takes each row of their readings in one soh_pack_push."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

from c_kernels import Estimate
from c_kernels.binding.pack import PackSamples
from edge_models.base.errors import BoardError
from firmware_bridge.boards.board import Board
from firmware_bridge.boards.pack import (
    BoardCells,
    Findings,
    read_estimate,
    read_findings,
    start_cells,
)
from firmware_bridge.wire.protocol import MAX_PAYLOAD_BYTES, REBUILD_ADVICE, Command, Watch
from firmware_bridge.wire.row_coding import encode_runs, runs_of

_START = struct.Struct("<HIB")  # cells, rating, which readings there are
_RUN_COUNT = struct.Struct("<H")
_MOST_RESULTS_PER_CELL = 8  # between two rows; a board that gives more would never stop

Result = tuple[int, Estimate, Findings]
"""With its cell's index."""


@dataclass(frozen=True)
class RowsPushed:
    """The answer to one request, with the results that it led to."""

    results: list[Result]
    total_ticks: int = 0
    worst_ticks: int = 0


class BoardSeries(BoardCells):
    """Starts fresh cells for these samples. After a reset, the next call raises BoardResetError."""

    def __init__(
        self, board: Board, samples: PackSamples, rated_mah: int = 0, watch: Watch = Watch.DIGESTS
    ) -> None:
        super().__init__(board)
        self._samples = samples
        self._watch = watch
        self._values = 0  # sent so far
        flags = (samples.temperatures_dc is not None) + 2 * (samples.balancing_ma is not None)
        request = _START.pack(samples.cell_count, rated_mah, flags)
        reply = start_cells(board, samples.cell_count, Command.START_SERIES, request)
        self.pack_bytes = reply.number("I")  # its memory and its handles
        self._columns = 2 + samples.cell_count * (1 + flags.bit_count())

    def _disorder(self, what: str) -> BoardError:
        return BoardError(f"Board {self._session.info.name} {what}. {REBUILD_ADVICE}")

    def _collect(self, flush: bool) -> list[Result]:
        results: list[Result] = []
        more = True
        while more:
            reply = self._session.request(Command.COLLECT, bytes([self._watch, flush]))
            more, flush = bool(reply.number("B")), False
            if more and (
                not reply.rest or len(results) > _MOST_RESULTS_PER_CELL * self._samples.cell_count
            ):
                raise self._disorder("never ends its estimates")
            while reply.rest:
                cell = reply.number("H")
                if cell >= self._samples.cell_count:
                    raise self._disorder(f"gave an estimate for cell {cell}, which it lacks")
                findings = read_findings(self._session, reply, self._watch)
                results.append((cell, read_estimate(reply), findings))
        return results

    @property
    def pushed_rows(self) -> int:
        return self._values // self._columns

    def push(self, end_row: int) -> Iterator[RowsPushed]:
        """Goes on from where it was, up to this row."""
        for runs in runs_of(self._samples[:end_row], self.pushed_rows):
            while len(runs):
                sent, encoded = encode_runs(runs, MAX_PAYLOAD_BYTES - _RUN_COUNT.size)
                reply = self._session.request(Command.PUSH_SERIES, _RUN_COUNT.pack(sent) + encoded)
                taken, ready, *ticks = reply.take("HBII")
                if not 1 <= taken <= sent:
                    raise self._disorder(f"took {taken} of {sent} readings")
                self._values += taken + int(runs[:taken, 1].sum())
                runs = runs[taken:]
                yield RowsPushed(self._collect(flush=False) if ready else [], *ticks)

    def flush(self) -> list[Result]:
        return self._collect(flush=True)

    def stream(self) -> Iterator[RowsPushed]:
        """Pushes all of the rows, then flushes."""
        yield from self.push(len(self._samples))
        yield RowsPushed(self.flush())
