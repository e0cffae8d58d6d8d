"""A parsed table's columns in base units, with a record of how each was understood.

A column is given as a `Channel`, which reads any rows on demand. What a column means is decided
once, from a sample, so a table of any length takes the same memory.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from edge_models.base.errors import LogError
from edge_models.logs import recording
from edge_models.logs.log import Floats
from edge_models.logs.options import ReadOptions
from edge_models.logs.tables.layout import CLOCKS, QUANTITY_OF, base_of
from edge_models.logs.tables.parse import Table, parse_table
from edge_models.logs.units import UNITS

Channel = Callable[[slice], Floats]


def mapped(channel: Channel, change: Callable[[Floats], Floats]) -> Channel:
    return lambda rows: change(channel(rows))


class Columns:
    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.header, self.options = table.header, options
        self.parsed = parse_table(table, options)
        self.length, self.warnings = self.parsed.length, self.parsed.warnings
        self._store = store = self.parsed.store
        self.raw: dict[str, Channel] = {
            name: partial(store.read, name)
            for name in store.names()
            if store.length(name) == self.length and not np.isnan(store.range(name)[0])
        }
        self.shown: dict[str, str] = {}
        self.assumed: set[str] = set()
        self._mended: dict[str, str] = {}

    def name(self, role: str) -> str:
        return f"'{self.header.columns[role].name}'"

    def range(self, role: str) -> tuple[float, float]:
        return self._store.range(self._mended.get(role, role))

    def mend(self, role: str, change: Callable[[Floats], Floats]) -> None:
        """Changes a column's raw values, and its range with them."""
        name = self._mended[role] = f"{self._mended.get(role, role)} mended"
        self.raw[role] = self.stored(name, map(change, self.blocks(self.raw[role])))

    def sample(self, channel: Channel) -> Floats:
        """All the rows, or of a long table, stretches from all over it."""
        return np.concatenate([channel(rows) for rows in recording.sampled_rows(self.length)])

    def blocks(self, channel: Channel) -> Iterator[Floats]:
        size = recording.PIECE_ROWS
        return (channel(slice(start, start + size)) for start in range(0, self.length, size))

    def stored(self, name: str, blocks: Iterator[Floats]) -> Channel:
        """For values that are costly, or that depend on the rows before."""
        for block in blocks:
            self._store.append(name, block)
        return partial(self._store.read, name)

    def stated_unit(self, role: str, flag: str | None = None) -> str | None:
        return (
            self.options.unit(flag or base_of(role))
            or self.parsed.typed_units.get(role)
            or self.header.columns[role].unit
            or self.header.layout.units.get(QUANTITY_OF[base_of(role)])
        )

    def converted(self, role: str, unit: str, how: str = "") -> Channel:
        self.shown[role] = f"{self.name(role)} in {unit}{how}"
        return mapped(self.raw[role], UNITS[QUANTITY_OF[base_of(role)]][unit].to_base)

    def reading(self, role: str, usual_unit: str) -> Channel:
        if unit := self.stated_unit(role):
            return self.converted(role, unit)
        self.assumed.add(base_of(role))
        return self.converted(role, usual_unit, " (assumed)")

    def unreadable(self, role: str) -> LogError:
        role_flag = "time" if role in CLOCKS else role
        example = next((f" ({w})" for w in self.warnings if self.name(role) in w), "")
        or_format = ", or give --time-format" if role in CLOCKS else ""
        return LogError(
            f"column {self.name(role)} holds no {role_flag} that can be read{example}. "
            f"Name another with --{role_flag}-column{or_format}."
        )
