"""Logs that share their time and current, on their way through soh_pack_push."""

from collections.abc import Callable, Iterable, Sequence
from itertools import cycle

from c_kernels import Model
from c_kernels.binding.pack import PackSamples
from edge_models.references.integer_reference import Firmware
from firmware_bridge.boards.board import Board
from firmware_bridge.boards.series import BoardSeries, Result
from firmware_bridge.verification.comparison import (
    cell_difference,
    pack_difference,
    summary_difference,
)
from firmware_bridge.verification.tally import Tally


class StringRun:
    """Starts from the first row. After a reset of the board, make another."""

    def __init__(
        self, board: Board, model: Model, samples: PackSamples, tallies: Sequence[Tally]
    ) -> None:
        self._board, self._samples, self._tallies = board, samples, tallies
        self._reference = tallies[0].reference
        # It goes through all that the board's cells do.
        self._twin = Firmware(model, self._reference.rated_mah, len(tallies), observe=False)
        self._twin_row = 0
        self._turns = cycle(range(len(tallies)))
        for tally in tallies:
            tally.next_result = 0
        self._start(0)

    def _start(self, row: int) -> None:
        self._first_row = row
        self._series = BoardSeries(self._board, self._samples[row:], self._reference.rated_mah)

    @property
    def _row(self) -> int:
        return self._first_row + self._series.pushed_rows

    def _take(self, results: list[Result]) -> None:
        self._twin.feed(self._samples[self._twin_row : self._row])
        self._twin_row = self._row
        for outcomes in self._twin.outcomes:
            outcomes.clear()
        for cell, estimate, findings in results:
            self._tallies[cell].compare(estimate, findings)
        for tally in self._tallies:
            tally.reached(self._row)

    def _query(self, cells: Iterable[int]) -> None:
        series, twin = self._series, self._twin
        for cell in cells:
            self._tallies[cell].note_answer(cell_difference(series, cell, twin.cells[cell]))
        if all(tally.agrees for tally in self._tallies) and (
            difference := pack_difference(series, twin.cells, twin.series)
        ):
            self._tallies[0].note_pack_mismatch(difference)

    def _push(self, end_row: int, on_progress: Callable[[], None]) -> None:
        for pushed in self._series.push(end_row - self._first_row):
            if pushed.results:
                self._take(pushed.results)
                self._query([next(self._turns)])  # All of them would double the traffic.
            on_progress()
        self._take([])

    def _shut_down(self) -> list[bytes]:
        self._take(self._series.flush())
        self._twin.flush()
        self._query(range(len(self._tallies)))
        states = [self._series.save(cell) for cell in range(len(self._tallies))]
        for tally, state, wanted in zip(self._tallies, states, self._twin.save(), strict=True):
            tally.compare_state(state, wanted)
        return states

    def _restart(self) -> None:
        states = self._shut_down()
        self._start(self._row)
        self._twin.restart()
        for cell, (tally, state) in enumerate(zip(self._tallies, states, strict=True)):
            if not self._series.restore(cell, state):
                tally.note("state", "the board refuses its own state")

    def run(self, on_progress: Callable[[], None]) -> None:
        for wake in self._reference.wakes:
            self._push(wake.row, on_progress)
            if wake.restarted:
                self._restart()
            self._series.slept(0, wake.asleep_s)
            self._twin.cells[0].slept(wake.asleep_s)
        self._push(len(self._samples), on_progress)
        self._shut_down()
        for tally in self._tallies:
            tally.note_missed_results()
            tally.complete = True
        if all(tally.agrees for tally in self._tallies) and (
            difference := summary_difference(self._series, self._twin.cells)
        ):
            self._tallies[0].note_pack_mismatch(difference)
