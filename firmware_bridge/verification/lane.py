"""One log on its way through one cell of the board.

A reset loses the board's cells, so each lane keeps states that the board saved on the way. A state
leaves out the open phase; the lane goes on from one only where the integer reference shows that
doing so changes no later result. Otherwise it starts again from the first sample.
"""

from collections import deque
from dataclasses import dataclass
from itertools import count

import numpy as np

from c_kernels import Cell, Model, Outcome
from edge_models.cells.samples import Wake
from edge_models.references.integer_reference import Firmware
from firmware_bridge.boards.pack import Pack
from firmware_bridge.verification.comparison import cell_difference
from firmware_bridge.verification.tally import Tally

# Saving a state this seldom adds a few percent to the traffic.
_SAMPLES_PER_STATE_BYTE = 10
_PUSHES_PER_QUERY = 4  # which adds about a tenth
_KEPT_CHECKPOINTS = 4
_POWER_CUT_ATTEMPTS = 4
_TRIAL_BLOCK_SAMPLES = 4096


@dataclass(frozen=True)
class _Checkpoint:
    state: bytes
    results: int  # how many the state has seen
    sample: int  # the one whose push ended the last of their phases


def _wakes_within(wakes: list[Wake], start: int, end: int) -> list[Wake]:
    return [wake._replace(row=wake.row - start) for wake in wakes if start <= wake.row < end]


def _same(one: Outcome, other: Outcome) -> bool:
    return (one.estimate, one.stages) == (other.estimate, other.stages)


class Lane:
    def __init__(self, model: Model, tally: Tally) -> None:
        self.tally = tally
        self._model = model
        self._reference = tally.reference
        self._samples = tally.reference.samples
        self._expected = tally.expected
        self._checkpoints: deque[_Checkpoint] = deque(maxlen=_KEPT_CHECKPOINTS)
        self._power_cut_attempts = 0
        self._pushes = count()
        self._final_state = b""
        self._go_to(None, 0, 0)

    def _reference_cell(self, state: bytes | None) -> Cell:
        cell = Cell(self._model, self._reference.rated_mah)
        if state is not None:
            cell.restore(state)
        return cell

    def _go_to(self, state: bytes | None, sample: int, results: int) -> None:
        self._next_sample = self._twin_sample = sample
        self._wakes = deque(wake for wake in self._reference.wakes if wake.row >= sample)
        self.tally.next_result = results
        self._twin = self._reference_cell(state)

    def twin(self) -> Cell:
        """A cell on the host that has been through all that the board's has."""
        self._twin.feed(self._samples[self._twin_sample : self._next_sample], observe=False)
        self._twin_sample = self._next_sample
        return self._twin

    def _restart_cell(self, pack: Pack, cell: int, state: bytes | None) -> None:
        pack.start(cell, self._reference.rated_mah)
        if state is not None and not pack.restore(cell, state):
            self.tally.note("state", "the board refuses its own state")

    def _changes_nothing(self, checkpoint: _Checkpoint, sample: int) -> bool:
        trial = Firmware(self._model, self._reference.rated_mah)
        trial.cells[0].restore(checkpoint.state)
        (found,), wanted = trial.outcomes, deque(self._expected[checkpoint.results :])
        for start in range(sample, len(self._samples), _TRIAL_BLOCK_SAMPLES):
            end = start + _TRIAL_BLOCK_SAMPLES
            trial.feed(self._samples[start:end], _wakes_within(self._reference.wakes, start, end))
            if not all(wanted and _same(outcome, wanted.popleft()) for outcome in found):
                return False
            found.clear()
        trial.flush()
        return len(found) == len(wanted) and all(map(_same, found, wanted))

    def _resume_sample(self, checkpoint: _Checkpoint) -> int | None:
        end_ms = self._expected[checkpoint.results - 1].estimate.time_ms
        ends = np.flatnonzero(self._samples["time_ms"][: checkpoint.sample + 1] == end_ms)
        candidates = dict.fromkeys([checkpoint.sample, *(int(end) + 1 for end in ends[-1:])])
        return next((at for at in candidates if self._changes_nothing(checkpoint, at)), None)

    def _resume(self, pack: Pack, cell: int, checkpoint: _Checkpoint) -> bool:
        sample = self._resume_sample(checkpoint)
        if sample is not None:
            self._go_to(checkpoint.state, sample, checkpoint.results)
            self._restart_cell(pack, cell, checkpoint.state)
        return sample is not None

    def begin(self, pack: Pack, cell: int) -> None:
        """Takes a fresh cell: at first, and again after each reset."""
        if self.tally.complete:
            self._restart_cell(pack, cell, self._final_state)
            return
        while self._checkpoints:
            if self._resume(pack, cell, self._checkpoints[-1]):
                return
            self._checkpoints.pop()
        self._go_to(None, 0, 0)
        self._restart_cell(pack, cell, None)

    def advance(self, pack: Pack, cell: int) -> None:
        """Sends one request's worth of samples, or wakes the cell, or ends the log."""
        start, end = self._next_sample, self._wakes[0].row if self._wakes else len(self._samples)
        if start == len(self._samples):
            self._finish(pack, cell)
            return
        if start == end:
            self._wake(pack, cell, self._wakes.popleft())
            return
        pushed = pack.push(cell, self._samples[start:end])
        self._next_sample += pushed.count
        self.tally.reached(self._next_sample)
        for result in pushed.results:
            self.tally.compare(*result)
        if next(self._pushes) % _PUSHES_PER_QUERY == 0:
            self._query(pack, cell)
        if pushed.results and self.tally.agrees:
            self._consider_checkpoint(pack, cell)

    def _query(self, pack: Pack, cell: int) -> None:
        self.tally.note_answer(cell_difference(pack, cell, self.twin()))

    def _flush(self, pack: Pack, cell: int) -> None:
        for result in pack.flush(cell):
            self.tally.compare(*result)
        self.twin().flush(observe=False)
        self._query(pack, cell)

    def _checked_state(self, pack: Pack, cell: int) -> bytes:
        state = pack.save(cell)
        self.tally.compare_state(state, self.twin().save())
        return state

    def _restart(self, pack: Pack, cell: int, state: bytes) -> None:
        self._restart_cell(pack, cell, state)
        self._twin = self._reference_cell(self.twin().save())
        self._query(pack, cell)

    def _wake(self, pack: Pack, cell: int, wake: Wake) -> None:
        if wake.restarted:
            self._flush(pack, cell)
            self._restart(pack, cell, self._checked_state(pack, cell))
        pack.slept(cell, wake.asleep_s)
        self.twin().slept(wake.asleep_s)

    def _consider_checkpoint(self, pack: Pack, cell: int) -> None:
        tally = self.tally
        trigger = self._expected[tally.next_result - 1].pushed - 1
        since = trigger - (self._checkpoints[-1].sample if self._checkpoints else 0)
        cut_due = (
            tally.power_cut_cycle is None
            and self._power_cut_attempts < _POWER_CUT_ATTEMPTS
            and len(self._expected) <= 2 * tally.next_result < 2 * len(self._expected)
        )
        if not cut_due and since < _SAMPLES_PER_STATE_BYTE * self._model.state_bytes:
            return
        state = self._checked_state(pack, cell)
        if not tally.agrees:
            return
        self._checkpoints.append(_Checkpoint(state, tally.next_result, trigger))
        if cut_due:
            self._power_cut_attempts += 1
            if self._resume(pack, cell, self._checkpoints[-1]):
                tally.power_cut_cycle = self._expected[tally.next_result - 1].cycle_count

    def _finish(self, pack: Pack, cell: int) -> None:
        self._flush(pack, cell)
        self.tally.note_missed_results()
        state = self._checked_state(pack, cell)
        damaged = bytearray(state)
        damaged[len(state) // 2] ^= 1
        pack.start(cell, self._reference.rated_mah)
        if pack.restore(cell, bytes(damaged)):
            self.tally.note("state", "the board accepts a damaged state")
        self._restart(pack, cell, state)
        if pack.save(cell) != state:
            self.tally.note("state", "restoring and saving again changes it")
        self._final_state = state
        self.tally.complete = True
