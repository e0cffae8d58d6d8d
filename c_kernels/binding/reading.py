"""The fuel gauge's readings, one at a time or at many rows of a log."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from c_kernels._native import ffi, lib
from c_kernels.description import Reading as Reading

NO_TIME: int = lib.SOH_NO_TIME


class PackReading(NamedTuple):
    """A soh_pack_reading_t."""

    reading: Reading
    emptiest_cell: int
    fullest_cell: int


READING = np.dtype(
    [(name, f"u{ffi.sizeof(field.type)}") for name, field in ffi.typeof("soh_reading_t").fields]
)
# A binding_entry_t. Where nothing was given, the numbers mean nothing.
ENTRY = np.dtype([("reading", READING), ("bleed_mah", "u4"), ("given", "u4")])


class Tape:
    """Takes a reading after each sample that `wanted` marks, and after its estimates.

    `entries` has a row for each mark, and a column for each cell. In a pack, its own comes last.
    """

    def __init__(self, wanted: NDArray[np.bool_], in_series: int = 0) -> None:
        self.entries = np.zeros((np.count_nonzero(wanted), in_series + 1), ENTRY)
        self._marks = ffi.from_buffer("bool[]", np.ascontiguousarray(wanted, bool))
        self._entries = ffi.from_buffer("binding_entry_t[]", self.entries.reshape(-1))
        self._bleed_mah = ffi.new("uint32_t[]", in_series)
        self.handle = ffi.new(
            "binding_tape_t *", [self._marks, len(wanted), self._entries, self._bleed_mah]
        )
