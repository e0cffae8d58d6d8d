"""One cell's estimator, run on the host by the same C as on a board."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from c_kernels._native import ffi, lib
from c_kernels.binding.model import Model, allocate, check
from c_kernels.binding.reading import Reading, Tape
from c_kernels.binding.values import SAMPLE, Details, Estimate, Stage
from c_kernels.description import Health, Life

_Output = TypeVar("_Output", bound=NamedTuple)


def output_of(kind: type[_Output], struct: Any) -> _Output:
    """From the C struct with the same fields."""
    return kind._make([getattr(struct, name) for name in kind._fields])


class Outcome(NamedTuple):
    """One call of soh_cell_estimate. The integer reference fills in its place in the log."""

    estimate: Estimate
    stages: dict[Stage, bytes]
    pushed: int  # the cell's samples up to when it was ready
    cycle_count: int = 0
    rows: slice = slice(0)  # from its first to its last sample's time
    details: Details | None = None  # a gauge's
    readings: tuple[Reading | None, ...] = ()  # if observed: just before the call, and just after
    health: Health | None = None  # a gauge's
    life: Life | None = None  # with an estimate of a cell that a history follows


class Cell:
    """A `rated_mah` of 0 takes the model's."""

    def __init__(self, model: Model, rated_mah: int = 0) -> None:
        self._model = model
        self._memory = allocate(model.cell_bytes)
        self._scratch = allocate(model.scratch_bytes)
        self._estimate = ffi.new("soh_estimate_t *")
        self._details = ffi.new("soh_details_t *")
        self._life = ffi.new("soh_life_t *")
        self._health = ffi.new("soh_health_t *")
        self._reading = ffi.new("soh_reading_t *")
        # A stage's result lies in the scratch buffer or the cell's memory, so none is larger.
        slot_bytes = max(model.scratch_bytes, model.cell_bytes)
        self._slots = allocate(slot_bytes * len(Stage))
        self._stages = ffi.new("binding_stages_t *", [self._slots, slot_bytes])
        self._pushed = 0
        self.handle = ffi.new("soh_cell_t *")
        check(
            lib.soh_cell_init(self.handle, model.handle, rated_mah, self._memory, model.cell_bytes)
        )

    def feed(
        self, samples: NDArray[np.void], observe: bool = True, tape: Tape | None = None
    ) -> list[Outcome]:
        """Pushes the samples, and estimates whenever the cell is ready."""
        buffer = ffi.from_buffer("soh_sample_t[]", np.ascontiguousarray(samples, SAMPLE))
        outcomes = []
        done, taped = 0, tape.handle if tape else ffi.NULL
        while done < len(samples):
            pushed = lib.binding_push_until_ready(
                self.handle, buffer + done, len(samples) - done, taped
            )
            done += pushed
            self._pushed += pushed
            if lib.soh_cell_ready(self.handle):
                outcomes.append(self._finish(observe))
                lib.binding_tape_cell(taped, self.handle)
        return outcomes

    def flush(self, observe: bool = True) -> list[Outcome]:
        lib.soh_cell_flush(self.handle)
        return self.collect(observe)

    def collect(self, observe: bool = True) -> list[Outcome]:
        """Estimates for as long as the cell is ready."""
        outcomes = []
        while lib.soh_cell_ready(self.handle):
            outcomes.append(self._finish(observe))
        return outcomes

    def save(self) -> bytes:
        state = allocate(self._model.state_bytes)
        check(lib.soh_cell_save(self.handle, state, self._model.state_bytes))
        return bytes(ffi.buffer(state))

    def restore(self, state: bytes) -> None:
        """Raises KernelError if the state is refused; the cell has then started afresh."""
        check(lib.soh_cell_restore(self.handle, state, len(state)))

    def slept(self, asleep_s: int) -> None:
        lib.soh_cell_slept(self.handle, asleep_s)

    def details(self) -> Details | None:
        """None unless the model is a gauge."""
        if lib.soh_cell_details(self.handle, self._details) != lib.SOH_OK:
            return None
        return output_of(Details, self._details)

    def health(self) -> Health | None:
        """The newest estimate, with its age and the alerts. None unless the model is a gauge."""
        if lib.soh_cell_health(self.handle, self._health) != lib.SOH_OK:
            return None
        return output_of(Health, self._health)

    def life(self) -> Life | None:
        """The latest forecast of the life left. None unless the model keeps a history."""
        if lib.soh_cell_life(self.handle, self._life) != lib.SOH_OK:
            return None
        return output_of(Life, self._life)

    def set_soh(self, soh_cpct: int, margin_cpct: int) -> None:
        check(lib.soh_cell_set_soh(self.handle, soh_cpct, margin_cpct))

    def read(self) -> Reading | None:
        """None unless the model is a gauge, and a sample has come."""
        if lib.soh_cell_read(self.handle, self._reading) != lib.SOH_OK:
            return None
        return output_of(Reading, self._reading)

    def set_voltages(self, empty_mv: int = 0, full_mv: int = 0) -> None:
        check(lib.soh_cell_set_voltages(self.handle, empty_mv, full_mv))

    @property
    def skipped_samples(self) -> int:
        return int(lib.soh_cell_skipped_samples(self.handle))

    def last_estimate(self) -> Estimate | None:
        if lib.soh_cell_last_estimate(self.handle, self._estimate) != lib.SOH_OK:
            return None
        return Estimate.from_bytes(ffi.buffer(self._estimate)[:])

    def _finish(self, observe: bool) -> Outcome:
        arguments = (self.handle, self._scratch, self._model.scratch_bytes, self._estimate)
        stages = {}
        readings: tuple[Reading | None, ...] = ()
        if observe:
            before = self.read()
            check(lib.binding_estimate_recorded(*arguments, self._stages))
            readings = (before, self.read())
            for stage in Stage:
                if size := self._stages.bytes[stage]:
                    slot = self._slots + stage * self._stages.slot_bytes
                    stages[stage] = ffi.buffer(slot, size)[:]
        else:
            check(lib.soh_cell_estimate(*arguments))
        estimate = Estimate.from_bytes(ffi.buffer(self._estimate)[:])
        life = self.life() if estimate.given else None
        return Outcome(
            estimate,
            stages,
            self._pushed,
            details=self.details(),
            health=self.health(),
            life=life if life and life.is_own else None,
            readings=readings,
        )


class PackSummary(NamedTuple):
    """A soh_pack_summary_t."""

    estimated_cells: int
    weakest_cell: int
    weakest_cpct: int
    spread_cpct: int


def summarize_pack(cells: Sequence[Cell]) -> PackSummary | None:
    """None while no cell has an estimate."""
    handles = ffi.new("soh_cell_t[]", [cell.handle[0] for cell in cells])
    summary = ffi.new("soh_pack_summary_t *")
    if lib.soh_pack_summarize(handles, len(cells), summary) != lib.SOH_OK:
        return None
    return PackSummary(*(getattr(summary, name) for name in PackSummary._fields))


class PackHealth(NamedTuple):
    """A soh_pack_health_t."""

    estimated_cells: int
    doubtful_cells: int
    weakest_cell: int
    weakest: Health
    spread_cpct: int
    alerts: int


def pack_health(cells: Sequence[Cell]) -> PackHealth | None:
    """None unless the model is a gauge."""
    handles = ffi.new("soh_cell_t[]", [cell.handle[0] for cell in cells])
    pack = ffi.new("soh_pack_health_t *")
    if lib.soh_pack_health(handles, len(cells), pack) != lib.SOH_OK:
        return None
    return output_of(PackHealth, pack)._replace(weakest=output_of(Health, pack.weakest))
