"""Parquet tables."""

from pathlib import Path

import polars as pl

from edge_models.logs.files import limits
from edge_models.logs.options import ReadOptions
from edge_models.logs.tables.header import header_from
from edge_models.logs.tables.layout import Chunks

_CHUNK_VALUES = 2_000_000


class ParquetTable:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.warnings: list[str] = []
        self._frame = pl.scan_parquet(path.absolute(), glob=False)
        self._names = self._frame.collect_schema().names()
        limits.COLUMNS.check(len(self._names))
        self._rows = self._frame.select(pl.len()).collect().item()
        limits.ROWS.check(self._rows)
        self.header = header_from(self._names, options)
        self.header.check(options)

    def chunks(self) -> Chunks:
        columns = self.header.columns.items()
        wanted = self._frame.select(pl.nth(column.index).alias(role) for role, column in columns)
        size = _CHUNK_VALUES // len(columns)
        for start in range(0, self._rows, size):
            yield wanted.slice(start, size).collect()
