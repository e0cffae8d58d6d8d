"""One board's verification from start to end: flash, stream in rounds, survive resets."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from edge_models.base.errors import BoardError
from edge_models.base.progress import Progress, no_progress
from edge_models.bundle import Bundle
from edge_models.cells.packs import pack_samples, strings_among
from edge_models.cells.rows import select_cycles
from edge_models.inference.expected import Expected
from edge_models.logs import Log
from firmware_bridge.boards.board import Board, ImageInfo, SelfTestError
from firmware_bridge.boards.pack import Pack
from firmware_bridge.verification.comparison import pack_difference, summary_difference
from firmware_bridge.verification.in_series import StringRun
from firmware_bridge.verification.lane import Lane
from firmware_bridge.verification.references import References
from firmware_bridge.verification.report import CellReport, Report
from firmware_bridge.verification.tally import Tally
from firmware_bridge.wire.link import LinkCounts
from firmware_bridge.wire.protocol import Command
from firmware_bridge.wire.recording import ReplayWire
from firmware_bridge.wire.session import MAX_FRUITLESS_RESETS, BoardResetError

_BALANCING_BYTES = 2  # of the agent's RAM, for each cell


class IncompleteRunError(BoardError):
    """The board or the link failed. `report` holds the results up to there, and has not passed."""

    def __init__(self, report: Report) -> None:
        super().__init__(report.error)
        self.report = report


def _traffic(counts: LinkCounts) -> int:
    return counts.sent_bytes + counts.received_bytes


class Verification:
    def __init__(self, board: Board, bundle: Bundle) -> None:
        self._board = board
        self._bundle = bundle
        self._model = bundle.model
        self._is_gauge = bundle.estimator.traits.continuous
        self._tallies: dict[int, Tally] = {}  # by the log's index
        self._restart_tallies: dict[int, Tally] = {}
        self._second_tallies: list[Tally] = []  # of all that is streamed once more
        self.longest_string = 1
        self._rounds = 0
        self._older_agent = False
        self._cells_in_series = 0
        self._models_lost = 0
        self._self_test_failed = False
        self._started_s = board.session.link.wire.now()
        self._flash_bytes = _traffic(board.counts)

    def flash(self, progress: Progress = no_progress) -> ImageInfo:
        """Flashes if needed."""
        before = _traffic(self._board.counts)
        try:
            self._board.flash(self._bundle, progress)
        except SelfTestError:
            # The run has failed, but going on shows the cycle and stage of the fault.
            self._self_test_failed = True
        finally:
            self._flash_bytes += _traffic(self._board.counts) - before
        image = self._board.required_image()
        # Each release has changed the gauge, and only the second changed the cycle estimator.
        self._older_agent = image.max_cells_in_series is None or (
            self._is_gauge and not image.serves(Command.SLEPT)
        )
        return image

    def _strings(self, image: ImageInfo, logs: Sequence[Log]) -> list[list[int]]:
        most_cells = image.max_cells_in_series or 1
        if any(log.balancing_a is not None for log in logs):
            cell_bytes = self._model.pack_bytes(2) - self._model.pack_bytes(1)
            most_cells = most_cells * cell_bytes // (cell_bytes + _BALANCING_BYTES)
        strings = strings_among(logs, most_cells)
        return [each for each in strings if len(each) > 1 and len(logs[each[0]].time_s)]

    def run(self, references: References, progress: Progress = no_progress) -> None:
        """A gauge's cells in series learn from each other, so they run only as a pack."""
        image, logs = self.flash(progress), references.logs
        strings = self._strings(image, logs)
        self.longest_string = max(map(len, strings), default=1)
        packs = strings if self._is_gauge else []
        alone = sorted(set(range(len(logs))).difference(*packs))
        progress("Running the references", 0.0)
        for cells in [*packs, *([cell] for cell in alone)]:
            for cell, reference in zip(cells, references.of(cells), strict=True):
                self._tallies[cell] = Tally(logs[cell].cell, reference)

        at_once = max(image.max_cells, 1)
        for first in range(0, len(alone), at_once):
            self._rounds += 1
            self._run_alone([self._tallies[at] for at in alone[first : first + at_once]], progress)
        for cells in strings:
            own_logs, tallies = [logs[at] for at in cells], [self._tallies[at] for at in cells]
            if self._is_gauge:
                self._rounds += 1
                self._run_in_series(own_logs, tallies, progress)
            else:
                self._repeat_in_series(own_logs, tallies, progress)
            self._cells_in_series += len(cells)
        if self._is_gauge and image.serves(Command.SLEPT):
            self._try_restarts(references, packs, progress)
            self._try_restarts(references, [[cell] for cell in alone], progress)

    def _second_pass(self, logs: Sequence[Log], references: Iterable[Expected]) -> list[Tally]:
        tallies = [Tally(log.cell, each) for log, each in zip(logs, references, strict=True)]
        self._second_tallies += tallies
        return tallies

    def _repeat_in_series(self, logs: list[Log], alone: list[Tally], progress: Progress) -> None:
        again = self._second_pass(logs, (tally.reference for tally in alone))
        self._run_in_series(logs, again, progress)
        for tally, in_series in zip(alone, again, strict=True):
            for first in in_series.mismatches[:1]:
                tally.note_pack_mismatch(f"through soh_pack_push, {first.place}: {first.detail}")

    def _try_restarts(
        self, references: References, groups: list[list[int]], progress: Progress
    ) -> None:
        """With the first of these groups of cells that gives enough estimates."""
        for cells in groups:
            logs, expected = references.with_restarts(cells)
            if tallies := self._second_pass(logs, expected):
                self._restart_tallies |= dict(zip(cells, tallies, strict=True))
                if len(cells) > 1:
                    self._run_in_series(logs, tallies, progress)
                else:
                    self._run_alone(tallies, progress)
                return

    def _show(self, progress: Progress) -> None:
        tallies = self._tallies.values()
        samples = sum(len(tally.reference.samples) for tally in tallies)
        progress("Streaming", sum(tally.furthest_sample for tally in tallies) / max(samples, 1))

    def _run_in_series(self, logs: list[Log], tallies: list[Tally], progress: Progress) -> None:
        samples = pack_samples(logs)

        def stream() -> None:
            StringRun(self._board, self._model, samples, tallies).run(lambda: self._show(progress))

        self._despite_resets(stream, tallies)

    def _run_alone(self, tallies: list[Tally], progress: Progress) -> None:
        lanes = [Lane(self._model, tally) for tally in tallies]
        self._despite_resets(lambda: self._stream(lanes, progress), tallies)

    def _despite_resets(self, stream: Callable[[], None], tallies: list[Tally]) -> None:
        fruitless_resets = 0
        while True:
            reached = [(tally.furthest_sample, tally.complete) for tally in tallies]
            try:
                stream()
                return
            except BoardResetError:
                stuck = reached == [(tally.furthest_sample, tally.complete) for tally in tallies]
                fruitless_resets = fruitless_resets + 1 if stuck else 0
                if fruitless_resets == MAX_FRUITLESS_RESETS:
                    raise
            self._flash_again()

    def _flash_again(self) -> None:
        held = self._board.image()
        # An image on trial is not meant to outlive a reset.
        if not self._self_test_failed and (held is None or held.identity != self._model.identity):
            self._models_lost += 1
        self.flash()

    def _stream(self, lanes: list[Lane], progress: Progress) -> None:
        pack = Pack(self._board, len(lanes))
        for cell, lane in enumerate(lanes):
            lane.begin(pack, cell)
        while running := [pair for pair in enumerate(lanes) if not pair[1].tally.complete]:
            self._show(progress)
            for cell, lane in running:
                lane.advance(pack, cell)
        twins = [lane.twin() for lane in lanes]
        difference = summary_difference(pack, twins) or pack_difference(pack, twins)
        if difference and all(lane.tally.agrees for lane in lanes):
            lanes[0].tally.note_pack_mismatch(difference)

    def _cell_report(self, cell: int) -> CellReport:
        report, again = self._tallies[cell].report(), self._restart_tallies.get(cell)
        return replace(report, restarted=again.report()) if again else report

    def report(self, error: str | None = None) -> Report:
        """`error` says why the run has not reached its end."""
        board, wire = self._board, self._board.session.link.wire
        return Report(
            board=board.info.name,
            port=board.port,
            tolerance_pp=self._bundle.tolerance_pp,
            firmware=board.info.firmware_version,
            emulated=board.info.emulated,
            replayed=isinstance(wire, ReplayWire),
            model=f"{self._model.identity:08x}",
            cells=tuple(map(self._cell_report, sorted(self._tallies))),
            rounds=self._rounds,
            cells_in_series=self._cells_in_series,
            continuous=self._is_gauge,
            older_agent=self._older_agent,
            self_test_failed=self._self_test_failed,
            models_lost=self._models_lost,
            error=error,
            link=replace(board.counts),
            stream_bytes=_traffic(board.counts) - self._flash_bytes,
            repeated_samples=sum(tally.furthest_sample for tally in self._second_tallies),
            seconds=wire.now() - self._started_s,
        )


def run_references(
    bundle: Bundle, logs: Iterable[Log], cycles: tuple[int | None, int | None] | None = None
) -> References:
    return References(bundle, (select_cycles(log, *cycles) if cycles else log for log in logs))


def verify(
    board: Board,
    bundle: Bundle,
    logs: Log | Iterable[Log],
    *,
    cycles: tuple[int | None, int | None] | None = None,
    progress: Progress = no_progress,
) -> Report:
    """Flashes the bundle if needed, streams the logs as a pack and compares every stage.

    `cycles` gives the first and the last to stream. If the board or the link fails on the way,
    IncompleteRunError carries the results so far.
    """
    verification = Verification(board, bundle)
    references = run_references(bundle, [logs] if isinstance(logs, Log) else logs, cycles)
    try:
        verification.run(references, progress)
    except BoardError as error:
        raise IncompleteRunError(verification.report(str(error))) from error
    return verification.report()
