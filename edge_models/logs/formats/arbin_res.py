"""Arbin's own .res files, which are Microsoft Access databases, through access-parser."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from edge_models.logs.files import limits
from edge_models.logs.files.libraries import CUT_OFF, complaints_of, damaged, library
from edge_models.logs.formats import arbin
from edge_models.logs.options import ReadOptions
from edge_models.logs.recording import NotALogError
from edge_models.logs.tables.native import NativeTable

_SAMPLES = "Channel_Normal_Table"
_KEY = ["Test_ID", "Data_Point"]
_TEMPERATURE = 1  # among the types of auxiliary input


def is_database(start: bytes) -> bool:
    return start[4:19] in (b"Standard Jet DB", b"Standard ACE DB")


def _table(database: Any, name: str) -> pl.DataFrame:
    columns = (database.parse_table(name) if name in database.catalog else None) or {}
    return pl.DataFrame(
        {key: values for key, values in columns.items() if len(values)}, strict=False
    )


def _with_temperatures(samples: pl.DataFrame, inputs: pl.DataFrame) -> pl.DataFrame:
    if inputs.is_empty():
        return samples
    sensors = inputs.filter(pl.col("Data_Type") == _TEMPERATURE).sort("Auxiliary_Index")
    for (index,), readings in sensors.group_by("Auxiliary_Index", maintain_order=True):
        column = pl.col("X").alias(f"Aux_Temperature_{index + 1}")
        samples = samples.join(readings.select(*_KEY, column).unique(_KEY), _KEY, "left")
    return samples


def read_tables(path: Path, options: ReadOptions) -> Iterator[tuple[str, NativeTable]]:
    """One for each test in the file, with what sets its cell's name apart."""
    access = library("access_parser", "cyclers")
    limits.UNPACKED_BYTES.check(path.stat().st_size)
    try:
        with complaints_of(access):
            database = access.AccessParser(str(path))
            samples = _table(database, _SAMPLES)
            if len(samples):
                # Access keeps rows in no particular order.
                samples = _with_temperatures(samples, _table(database, "Auxiliary_Table")).sort(
                    _KEY
                )
    except Exception as error:
        raise damaged(error, "Copy it again, or export it from MITS Pro.") from error
    if _SAMPLES not in database.catalog:
        raise NotALogError("it is an Access database, but not an Arbin test. Export it as CSV.")
    tests = samples.partition_by("Test_ID") if len(samples) else [samples]
    for test in tests:
        warnings = []
        if (
            len(test)
            and (lost := test["Data_Point"][-1] - test["Data_Point"][0] + 1 - len(test)) > 0
        ):
            warnings.append(f"{lost:,} of its data points are missing; it may be damaged")
        if path.stat().st_size % database.page_size:
            warnings.append(CUT_OFF)
        suffix = f"_{test['Test_ID'][0]}" if len(tests) > 1 else ""
        yield suffix, NativeTable("Arbin .res", test, arbin.LAYOUT.names, options, warnings)
