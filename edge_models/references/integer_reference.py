"""The integer reference: a log through the C library on the host, as a board runs it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from c_kernels import Cell, Model, Outcome, Stage
from c_kernels.binding.pack import PackSamples, Series
from c_kernels.binding.reading import Tape
from edge_models.cells.packs import pack_samples
from edge_models.cells.samples import BoardClock, Sampler, Samples, Wake, rated_mah, wakes
from edge_models.logs.log import Flags, Integers, Log
from edge_models.logs.pieces import joined, rows_of
from edge_models.references.readings import Readings

_CLOCK_SPAN_MS = 1 << 32
_LONGEST_DELAY_MS = 1 << 24  # from a sample to its outcome: the longest pause that settings allow
_BLOCK_ROWS = 1 << 15  # A gauge's outcomes take far more memory than their rows.

Block = tuple[Log, Samples | PackSamples]
"""A log's next rows, and what is pushed for them: for that cell, or for its whole string."""

Marker = Callable[[Log], Flags]
"""Says after which of a log's next rows to take a gauge's readings."""


class Stretch(NamedTuple):
    """Rows of a log, in whole cycles unless these are a gauge's and long.

    The outcomes' rows count from the first of these.
    """

    log: Log
    outcomes: list[Outcome]
    readings: Readings | None = None  # of every cell


class Firmware:
    """Calls the library as firmware does: for a cell alone, or for so many `in_series`."""

    def __init__(
        self, model: Model, rating_mah: int, in_series: int = 0, observe: bool = True
    ) -> None:
        self._model, self._rating_mah, self._in_series = model, rating_mah, in_series
        self._observe = observe
        self._pushed = 0
        self._start()
        self.outcomes: list[list[Outcome]] = [[] for _ in self.cells]

    def _start(self) -> None:
        self._pushed_at_start = self._pushed
        self.series = None
        if self._in_series:
            self.series = Series(self._model, self._in_series, self._rating_mah)
        self.cells: Sequence[Cell] = (
            self.series.cells if self.series else [Cell(self._model, self._rating_mah)]
        )

    def _keep(self, found: Iterable[tuple[int, Outcome]]) -> None:
        for cell, outcome in found:
            if self._pushed_at_start:
                outcome = outcome._replace(pushed=self._pushed_at_start + outcome.pushed)
            self.outcomes[cell].append(outcome)

    def _push(self, samples: Samples | PackSamples, tape: Tape | None) -> None:
        if isinstance(samples, PackSamples):
            assert self.series
            self._keep(self.series.feed(samples, self._observe, tape))
        else:
            self._keep((0, each) for each in self.cells[0].feed(samples, self._observe, tape))
        self._pushed += len(samples)

    def flush(self) -> None:
        if self.series:
            self._keep(self.series.flush(self._observe))
        else:
            self._keep((0, each) for each in self.cells[0].flush(self._observe))

    def save(self) -> list[bytes]:
        return [cell.save() for cell in self.cells]

    def restart(self) -> None:
        states = self.save()
        self._start()
        for cell, state in zip(self.cells, states, strict=True):
            cell.restore(state)

    def _wake(self, wake: Wake) -> None:
        if wake.restarted:
            self.flush()
            self.restart()
        self.cells[0].slept(wake.asleep_s)

    def feed(
        self, samples: Samples | PackSamples, woken: Iterable[Wake] = (), tape: Tape | None = None
    ) -> None:
        row = 0
        for wake in woken:
            self._push(samples[row : wake.row], tape)
            self._wake(wake)
            row = wake.row
        self._push(samples[row:], tape)


def _rows_at(time_ms: Integers, wrapped_ms: int, pushed: int) -> tuple[int, int]:
    """The rows that carry this board time, among the first `pushed`."""
    now_ms = int(time_ms[pushed - 1])
    then_ms = now_ms - (now_ms - wrapped_ms) % _CLOCK_SPAN_MS
    stop = min(int(time_ms.searchsorted(then_ms, "right")), pushed)
    return int(time_ms.searchsorted(then_ms, "left")), stop


def _placed(outcome: Outcome, log: Log, time_ms: Integers, rows_before: int) -> Outcome:
    pushed = outcome.pushed - rows_before
    last, stop = _rows_at(time_ms, outcome.estimate.time_ms, pushed)
    start = last
    if measured := outcome.stages.get(Stage.PHASE):
        start, _ = _rows_at(time_ms, int.from_bytes(measured[:4], "little"), pushed)
    # The next cycle's first row may share the time stamp, so the earliest row decides.
    cycle_count = int(log.cycle_count[last])
    return outcome._replace(pushed=pushed, cycle_count=cycle_count, rows=slice(start, stop))


class _Run:
    """Cells that are fed block by block, and the rows that they may yet speak of."""

    def __init__(
        self, model: Model, first: Block, observe: bool, marker: Marker | None = None
    ) -> None:
        log, samples = first
        in_series = samples.cell_count if isinstance(samples, PackSamples) else 0
        self._firmware = Firmware(model, rated_mah(log), in_series, observe)
        self._in_series, self._marker = in_series, marker
        self._most_rows = _BLOCK_ROWS // max(in_series, 1)
        self._readings: list[Readings] = []
        self._clock = BoardClock()
        self._last_s: float | None = None
        self._pieces: list[Log] = []
        self._times_ms: list[Integers] = []
        self._rows_before = 0
        self.feed(first)

    def feed(self, block: Block) -> None:
        piece, samples = block
        tape = None
        if self._marker:
            tape = Tape(marks := self._marker(piece), self._in_series)
            rows = np.flatnonzero(marks) + sum(map(len, self._times_ms))
            self._readings.append(Readings(rows, tape.entries))
        self._pieces.append(piece)
        self._times_ms.append(self._clock.advance(piece.time_s))
        self._firmware.feed(samples, wakes(piece, self._last_s), tape)
        if len(piece.time_s):
            self._last_s = float(piece.time_s[-1])

    def _held(self) -> tuple[Log, Integers, list[list[Outcome]]]:
        log, time_ms = joined(self._pieces), np.concatenate(self._times_ms)
        placed = [
            [_placed(each, log, time_ms, self._rows_before) for each in outcomes]
            for outcomes in self._firmware.outcomes
        ]
        return log, time_ms, placed

    def _settled_rows(self) -> int:
        """How many no later sample can add an outcome to. Only a gauge's may end in mid-cycle."""
        time_ms = np.concatenate(self._times_ms)
        # A few samples without a current leave a record open, however far apart they are.
        current_a = np.concatenate([piece.current_a for piece in self._pieces])
        unread = int(np.isfinite(current_a[::-1][: self._most_rows]).argmax())
        row = int(time_ms.searchsorted(time_ms[-1 - unread] - _LONGEST_DELAY_MS))
        cycle_count = np.concatenate([piece.cycle_count for piece in self._pieces])
        cycle_start = int(cycle_count.searchsorted(cycle_count[row]))
        return row if self._marker and row - cycle_start > self._most_rows else cycle_start

    def _take_readings(self, end_row: int) -> Readings | None:
        if not self._readings:
            return None
        taken, *self._readings = Readings.joined(self._readings).split(end_row)
        return taken

    def take_settled(self) -> list[Stretch]:
        """For each cell, the settled rows, if there are any."""
        if not (end := self._settled_rows()):
            return []
        log, time_ms, placed = self._held()
        last_cycle = log.cycle_count[end - 1]
        in_mid_cycle = last_cycle == log.cycle_count[end]
        self._pieces, self._times_ms = [rows_of(log, end)], [time_ms[end:]]
        self._rows_before += end
        settled, readings, stretches = rows_of(log, 0, end), self._take_readings(end), []
        for own, held in zip(placed, self._firmware.outcomes, strict=True):
            if in_mid_cycle:
                count = sum(outcome.rows.stop <= end for outcome in own)
            else:
                count = sum(outcome.cycle_count <= last_cycle for outcome in own)
            # An outcome's rows take in the next cycle's first, if that shares their last stamp.
            within = [
                each._replace(rows=slice(each.rows.start, min(each.rows.stop, end)))
                for each in own[:count]
            ]
            stretches.append(Stretch(settled, within, readings))
            del held[:count]
        return stretches

    def finish(self) -> list[Stretch]:
        self._firmware.flush()
        log, _, placed = self._held()
        readings = self._take_readings(len(log.time_s))
        return [Stretch(log, own, readings) for own in placed]


def integer_reference(model: Model, log: Log, observe: bool = True) -> list[Outcome]:
    return _Run(model, (log, Sampler().advance(log)), observe).finish()[0].outcomes


def pack_reference(model: Model, logs: Sequence[Log], observe: bool = True) -> list[list[Outcome]]:
    """For each of some cells in series. The cycles are numbered as in the first log."""
    stretches = _Run(model, (logs[0], pack_samples(logs)), observe).finish()
    return [stretch.outcomes for stretch in stretches]


def pack_stretches_of(
    model: Model, blocks: Iterable[Block], marker: Marker | None = None
) -> Iterator[list[Stretch]]:
    """The integer reference of a log of any length, in the memory of its longest stretch.

    Each list has a stretch for each cell, and all of them hold the blocks' own log.
    """
    blocks = iter(blocks)
    run = _Run(model, next(blocks), observe=False, marker=marker)
    for block in blocks:
        if settled := run.take_settled():
            yield settled
        run.feed(block)
    yield run.finish()


def _parts_of(piece: Log, samples: Samples) -> Iterator[tuple[Log, Samples]]:
    for start in range(0, max(len(samples), 1), _BLOCK_ROWS):
        yield rows_of(piece, start, start + _BLOCK_ROWS), samples[start : start + _BLOCK_ROWS]


def stretches_of(
    model: Model, pieces: Iterable[Log], marker: Marker | None = None
) -> Iterator[Stretch]:
    """The same for a cell alone."""
    sampler = Sampler()
    blocks = ((piece, sampler.advance(piece)) for piece in pieces)
    if marker:
        blocks = (part for block in blocks for part in _parts_of(*block))
    return (stretch for (stretch,) in pack_stretches_of(model, blocks, marker))
