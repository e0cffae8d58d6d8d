"""A table that a reader of a maker's own files has in memory."""

from collections.abc import Mapping, Sequence

import polars as pl

from edge_models.base.errors import LogError
from edge_models.logs.files import limits
from edge_models.logs.options import ReadOptions
from edge_models.logs.tables.header import header_from
from edge_models.logs.tables.layout import Chunks, Layout


class NativeTable:
    """`names` are as in a Layout, and the flags overrule them as in any table."""

    def __init__(
        self,
        format: str,
        frame: pl.DataFrame,
        names: Mapping[str, Sequence[str]],
        options: ReadOptions,
        warnings: list[str],
        is_native: bool = True,
    ) -> None:
        if frame.is_empty():
            raise LogError(
                "it holds no samples: it is cut off, or the test had not begun. Copy it again."
            )
        limits.ROWS.check(len(frame))
        self._frame, self.warnings = frame, warnings
        units = {"time": "s", "voltage": "V", "current": "A", "temperature": "C", "charge": "Ah"}
        layout = Layout(format, names=names, units=units, is_native=is_native)
        self.header = header_from(frame.columns, options, layout)
        self.header.check(options)

    def chunks(self) -> Chunks:
        columns = self.header.columns.items()
        yield self._frame.select(pl.nth(column.index).alias(role) for role, column in columns)
