"""A gauge's readings at many rows of a log, as columns of `predict`."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from c_kernels.binding.reading import NO_TIME
from c_kernels.description import COLUMNS, Reading
from edge_models.logs.log import Flags, Integers

Entries = NDArray[np.void]

_OF_THE_PACK = ("usable_ah", "usable_wh", "shown_pct", "discharge_limit_a", "charge_limit_a")


def _column(values: NDArray[Any], per: float, given: Flags) -> NDArray[np.object_]:
    return np.where(
        given & (values != NO_TIME), values / per if per != 1 else values, np.array(None)
    )


def _columns(entries: Entries) -> Iterator[tuple[str, NDArray[np.object_]]]:
    for field, name, per, _ in COLUMNS[Reading]:
        yield name, _column(entries["reading"][field], per, entries["given"] != 0)


class Readings(NamedTuple):
    """The entries of a Tape, and the row of the log after which each was taken."""

    rows: Integers
    entries: Entries

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def split(self, row: int) -> tuple[Self, Self]:
        """Those before a row, and the rest, whose rows then count from it."""
        at, cls = self.rows.searchsorted(row), type(self)
        return cls(self.rows[:at], self.entries[:at]), cls(self.rows[at:] - row, self.entries[at:])

    def columns(self, cell: int) -> dict[str, NDArray[np.object_]]:
        """By the fields of Prediction, with None where nothing was given."""
        own, pack = self.entries[:, cell], self.entries[:, -1]
        columns = dict(_columns(own))
        if self.entries.shape[1] > 2:
            columns |= {f"pack_{name}": x for name, x in _columns(pack) if name in _OF_THE_PACK}
            columns["bleed_ah"] = _column(own["bleed_mah"], 1000, pack["given"] != 0)
        return columns
