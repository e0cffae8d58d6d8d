"""An opened image."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from c_kernels._native import ffi, lib

READING_PART: int = lib.binding_reading_part


class KernelError(ValueError):
    """The C library refused. `result` is the name of its soh_result_t."""

    def __init__(self, result: str) -> None:
        super().__init__(result)
        self.result = result


def check(result: int) -> None:
    if result != lib.SOH_OK:
        raise KernelError(ffi.string(ffi.cast("soh_result_t", result)))


def allocate(size: int) -> Any:
    """Exactly `size` bytes from malloc, so aligned, and so that ASan sees any overrun."""
    return ffi.new_allocator()("uint8_t[]", size)


class Model:
    """Raises KernelError if the C library refuses the image."""

    def __init__(self, image: bytes) -> None:
        self._image = allocate(len(image))
        ffi.memmove(self._image, image, len(image))
        self.handle = ffi.new("soh_model_t *")
        check(lib.soh_model_open(self.handle, self._image, len(image)))
        self.identity: int = self.handle.identity
        self.scratch_bytes: int = self.handle.scratch_bytes
        self.cell_bytes: int = self.handle.cell_bytes
        self.state_bytes: int = self.handle.state_bytes
        self.parts: int = self.handle.parts  # a bit for each line of soh_config.h that it needs
        self.input_bytes: int = self.handle.head.input_bytes
        self.output_bytes: int = self.handle.head.output_bytes

    @property
    def has_reading(self) -> bool:
        return bool(self.parts & READING_PART)

    def memory_bytes(self, health_only: bool = False) -> tuple[int, int, int]:
        """For a cell alone; then for a pack once, and for each of its cells."""
        spared = health_only and self.has_reading
        shared: int = spared * lib.binding_reading_shared_bytes
        member: int = spared * lib.binding_reading_member_bytes
        alone = self.cell_bytes - shared - member
        return alone, self.handle.shared_bytes - shared, self.handle.member_bytes - member

    def pack_bytes(self, cell_count: int) -> int:
        return int(lib.soh_pack_bytes(self.handle, cell_count))

    def self_test(self) -> None:
        scratch = allocate(self.scratch_bytes)
        check(lib.soh_model_self_test(self.handle, scratch, self.scratch_bytes))

    def known_answer(self) -> int:
        """What the self-test computes here, whatever the image expects."""
        return int(lib.soh_known_answer(self.handle, allocate(self.scratch_bytes)))

    def invoke(self, inputs: NDArray[np.int8]) -> NDArray[np.int8]:
        """Runs the head on each of the inputs along the first axis."""
        scratch = allocate(self.scratch_bytes)
        outputs = np.empty((len(inputs), self.output_bytes), np.int8)
        rows = inputs.astype(np.int8, casting="equiv").reshape(len(inputs), self.input_bytes)
        for row, output in zip(rows, outputs, strict=True):
            ffi.memmove(lib.soh_model_input(self.handle, scratch), row.tobytes(), row.size)
            check(lib.soh_model_invoke(self.handle, scratch, self.scratch_bytes, ffi.NULL))
            ffi.memmove(output, lib.soh_model_output(self.handle, scratch), output.size)
        return outputs
