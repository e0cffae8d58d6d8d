"""Neware's own files, .nda and .ndax, through fastnda."""

import shutil
import struct
import tempfile
import zipfile
from pathlib import Path

import polars as pl

from edge_models.logs.files import limits
from edge_models.logs.files.libraries import CUT_OFF, complaints_of, damaged, library
from edge_models.logs.options import ReadOptions
from edge_models.logs.tables.native import NativeTable

_HEAD_BYTES, _VERSION_AT, _FIRST_BTS9_VERSION = 128, 14, 129
_NAMES = {
    "time": ("totaltime",),
    "step": ("stepcount",),
    "temperature": (r"aux\d*temperature\d*",),
}


def kind_of(path: Path, start: bytes) -> str | None:
    if start.startswith(b"NEWARE") and b"\0" in start:
        return ".nda"
    if not start.startswith(b"PK"):
        return None
    if not zipfile.is_zipfile(path):  # as when it is cut off
        return ".ndax" if path.suffix.lower() == ".ndax" else None
    with zipfile.ZipFile(path) as package:
        if "data.ndc" not in package.namelist():
            return None
        limits.UNPACKED_BYTES.check(sum(member.file_size for member in package.infolist()))
    return ".ndax"


def _is_cut_off(path: Path) -> bool:
    """An .nda's header says where its records start, and their length. BTS 9 has it elsewhere."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES).ljust(_HEAD_BYTES, b"\0")
    layout, at = ("<QQ", 82) if head[_VERSION_AT] >= _FIRST_BTS9_VERSION else ("<II", 64)
    return sum(struct.unpack_from(layout, head, at)) > path.stat().st_size


def read_table(path: Path, kind: str, options: ReadOptions) -> NativeTable:
    fastnda = library("fastnda", "cyclers")
    with tempfile.TemporaryDirectory(prefix="edgesoh-") as folder, complaints_of(fastnda) as said:
        # fastnda goes by the extension.
        named = path if path.suffix == kind else shutil.copy(path, Path(folder, f"test{kind}"))
        try:
            frame = fastnda.read(named, cycle_mode="raw")
        except (Exception, pl.exceptions.PanicException) as error:
            raise damaged(error, "Copy it again, or export it from BTSDA as CSV.") from error
    if kind == ".nda" and _is_cut_off(path):
        said.append(CUT_OFF)
    return NativeTable(f"Neware {kind}", frame, _NAMES, options, said)
