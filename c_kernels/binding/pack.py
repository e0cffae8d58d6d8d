"""Cells in series, run on the host by the same C as on a board."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from c_kernels._native import ffi, lib
from c_kernels.binding.cell import Cell, Outcome, output_of
from c_kernels.binding.model import Model, allocate, check
from c_kernels.binding.reading import PackReading, Reading, Tape
from c_kernels.binding.values import NO_CURRENT, SAMPLE

NO_TEMPERATURE: int = lib.SOH_NO_TEMPERATURE
MAX_PACK_CELLS: int = lib.SOH_MAX_PACK_CELLS


@dataclass(frozen=True)
class PackSamples:
    """A row for each soh_pack_sample_t. The last three have a column for each cell."""

    time_ms: NDArray[np.uint32]
    current_ma: NDArray[np.int32]
    voltages_mv: NDArray[np.uint16]
    temperatures_dc: NDArray[np.int16] | None = None
    balancing_ma: NDArray[np.int16] | None = None

    def __len__(self) -> int:
        return len(self.time_ms)

    def __getitem__(self, rows: slice) -> Self:
        columns: Any = (None if each is None else each[rows] for each in vars(self).values())
        return type(self)(*columns)

    @property
    def cell_count(self) -> int:
        return int(self.voltages_mv.shape[1])

    def of_cell(self, index: int) -> NDArray[np.void]:
        """What that cell would be pushed alone."""
        samples = np.zeros(len(self), SAMPLE)
        samples["time_ms"], samples["current_ma"] = self.time_ms, self.current_ma
        samples["voltage_mv"] = self.voltages_mv[:, index]
        if self.balancing_ma is not None:
            own_ma = self.current_ma.astype(np.int64) - self.balancing_ma[:, index]
            read = self.current_ma != NO_CURRENT
            samples["current_ma"][read] = own_ma[read].clip(NO_CURRENT + 1, -NO_CURRENT - 1)
        if self.temperatures_dc is not None:
            read = self.temperatures_dc[:, index] != NO_TEMPERATURE
            samples["temperature_dc"][read] = self.temperatures_dc[read, index]
            samples["has_temperature"] = read
        return samples


def _c_array(values: NDArray[Any] | None, dtype: str) -> Any:
    if values is None:
        return ffi.NULL
    return ffi.from_buffer(f"{dtype}_t[]", np.ascontiguousarray(values, dtype))


class _Member(Cell):
    """A cell of a pack. It keeps the pack's C memory alive, which a pointer into it does not."""

    def __init__(self, model: Model, handles: Any, index: int, memory: Any) -> None:
        super().__init__(model)
        self._memory = (handles, memory)
        self.handle = handles + index


class Series:
    """A soh_pack_t. A `rated_mah` of 0 takes the model's."""

    def __init__(self, model: Model, cell_count: int, rated_mah: int = 0) -> None:
        size = model.pack_bytes(cell_count)
        self._memory = allocate(size)
        self._handles = ffi.new("soh_cell_t[]", cell_count)
        self._pushed = 0
        self.handle = ffi.new("soh_pack_t *")
        check(
            lib.soh_pack_init(
                self.handle, model.handle, rated_mah, self._handles, cell_count, self._memory, size
            )
        )
        self.cells = [_Member(model, self._handles, i, self._memory) for i in range(cell_count)]

    def feed(
        self, samples: PackSamples, observe: bool = True, tape: Tape | None = None
    ) -> list[tuple[int, Outcome]]:
        """Pushes the samples, and after each estimates for every cell that is ready."""
        if samples.cell_count != len(self.cells):
            raise ValueError(f"Samples of {samples.cell_count} cells, for {len(self.cells)}.")
        columns = (
            _c_array(samples.time_ms, "uint32"),
            _c_array(samples.current_ma, "int32"),
            _c_array(samples.voltages_mv, "uint16"),
            _c_array(samples.temperatures_dc, "int16"),
            _c_array(samples.balancing_ma, "int16"),
        )
        outcomes, row, taped = [], 0, tape.handle if tape else ffi.NULL
        while row < len(samples):
            reached = lib.binding_push_pack_until_ready(
                self.handle, *columns, row, len(samples), taped
            )
            self._pushed += reached - row
            row = reached
            if found := self._collect(observe):
                outcomes += found
                lib.binding_tape_pack(taped, self.handle)
        return outcomes

    def read(self) -> PackReading | None:
        """None unless every cell has a reading."""
        whole = ffi.new("soh_pack_reading_t *")
        if lib.soh_pack_read(self.handle, whole) != lib.SOH_OK:
            return None
        return output_of(PackReading, whole)._replace(reading=output_of(Reading, whole.reading))

    def balance(self) -> list[int] | None:
        """The mAh to bleed from each cell. None unless every cell has a reading."""
        bleed_mah = ffi.new("uint32_t[]", len(self.cells))
        given = lib.soh_pack_balance(self.handle, bleed_mah) == lib.SOH_OK
        return list(bleed_mah) if given else None

    def flush(self, observe: bool = True) -> list[tuple[int, Outcome]]:
        lib.soh_pack_flush(self.handle)
        return self._collect(observe)

    def _collect(self, observe: bool) -> list[tuple[int, Outcome]]:
        return [
            (index, outcome._replace(pushed=self._pushed))
            for index, cell in enumerate(self.cells)
            for outcome in cell.collect(observe)
        ]
