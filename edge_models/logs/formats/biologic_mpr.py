"""BioLogic's own .mpr files.

BioLogic publishes no layout, and the libraries that read it are under the GPL. A file is a series
of modules. That of data lists its columns by number, and then holds records of a fixed size.
"""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from edge_models.base.errors import LogError
from edge_models.logs.files import limits
from edge_models.logs.formats import biologic
from edge_models.logs.options import ReadOptions
from edge_models.logs.tables.native import NativeTable

START = b"BIO-LOGIC MODULAR FILE"
_FIRST_MODULE = 52
_ADVICE = "Export it from EC-Lab or BT-Lab as text (.mpt)."
_FIRST_RECORD = {0: 100, 2: 405, 3: 406, 10: 1007, 11: 1007}  # by version of the module
_FLAGS = {1, 2, 3, 21, 31, 65}  # These share one byte.
_NAMED = {
    4: "time/s",
    6: "Ewe/V",
    7: "dq/mA.h",
    8: "I/mA",
    9: "Ece/V",
    11: "<I>/mA",
    23: "dq/mA.h",
    24: "cycle number",
    76: "<I>/mA",
    77: "<Ewe>/V",
    131: "Ns",
    174: "<Ewe>/V",
    462: "Temperature/C",
}
# By the number's low byte, except where the whole number says otherwise. The rest are "<f4".
_TYPES = {
    **dict.fromkeys((4, 7, 11, 13, 23, 24, 74, 110, 112, 115, 116, 182, 211), "<f8"),
    **dict.fromkeys((123, 124, 125, 126, 498, 499, 500, 501, 502), "<f8"),
    **dict.fromkeys((39, 131), "<u2"),
    **dict.fromkeys((212, 213), "<u4"),
    253: "u1",
}


def _modules(content: bytes) -> Iterator[tuple[bytes, int, int, int]]:
    """Each one's name, version, first byte and stated length."""
    at = _FIRST_MODULE
    while content.startswith(b"MODULE", at):
        name, length, version = struct.unpack_from("<10s25xII", content, at + 6)
        at += 57
        if length == 0xFFFFFFFF:  # the longer header of EC-Lab 11.50 and later
            length, old_version, version = struct.unpack_from("<III", content, at - 12)
            version, at = version or old_version, at + 8
        yield name.strip(), version, at, length
        at += length


def _record_type(content: bytes, version: int, at: int) -> np.dtype[np.void]:
    code, first = "<u2" if version else "u1", at + (6 if version >= 10 else 5)
    numbers = np.frombuffer(content, code, content[at + 4], first).tolist()
    fields: dict[str, str] = {}
    for place, number in enumerate(numbers):
        name = "flags" if number in _FLAGS else _NAMED.get(number, f"column {number}")
        if name in fields and name != "flags":
            name = f"column {number} at {place}"
        fields[name] = (
            "u1" if number in _FLAGS else _TYPES.get(number) or _TYPES.get(number % 256, "<f4")
        )
    return np.dtype(list(fields.items()))


def _records(content: bytes, warnings: list[str]) -> np.ndarray[tuple[int], np.dtype[np.void]]:
    module = next((module for module in _modules(content) if module[0] == b"VMP data"), None)
    if module is None:
        raise LogError("it is cut off before its samples. Copy it again.")
    _, version, at, length = module
    if version not in _FIRST_RECORD:
        raise LogError(f"its data are of version {version}, which is not known. {_ADVICE}")
    (count,), record = struct.unpack_from("<I", content, at), _record_type(content, version, at)
    start = at + _FIRST_RECORD[version]
    # A column of unknown size would shift the others, and this shows it.
    if count * record.itemsize != at + length - start:
        raise LogError(f"it has columns that are not known, or is damaged. {_ADVICE}")
    if (whole := (len(content) - start) // record.itemsize) < count:
        warnings.append(
            f"the file is cut off; {max(whole, 0):,} of its {count:,} samples were read"
        )
    return np.frombuffer(content, record, max(min(count, whole), 0), start)


def read_table(path: Path, options: ReadOptions) -> NativeTable:
    limits.UNPACKED_BYTES.check(path.stat().st_size)
    warnings: list[str] = []
    try:
        records = _records(path.read_bytes(), warnings)
    except (struct.error, ValueError, IndexError) as error:
        raise LogError("it is cut off before its samples. Copy it again.") from error
    names = records.dtype.names or ()
    frame = pl.DataFrame({name: records[name].astype(float) for name in names if name != "flags"})
    if {"Ewe/V", "Ece/V"} <= set(names):
        frame = frame.with_columns((pl.col("Ewe/V") - pl.col("Ece/V")).alias("Ewe-Ece/V"))
    if {"time/s", "dq/mA.h"} <= set(names) and not {"I/mA", "<I>/mA"} & set(names):
        # Galvanostatic cycling stores the charge since the record before, and no current.
        interval_h = pl.col("time/s").diff() / 3600
        current_ma = pl.when(interval_h > 0).then(pl.col("dq/mA.h") / interval_h)
        frame = frame.with_columns(current_ma.forward_fill().fill_null(0.0).alias("<I>/mA"))
    # With both, the reading is preferred to its mean.
    for reading in ("I/mA", "Ewe/V"):
        mean = "<{}>/{}".format(*reading.split("/"))
        frame = frame.drop(mean, strict=False) if reading in names else frame
    return NativeTable("BioLogic .mpr", frame, biologic.LAYOUT.names, options, warnings)
