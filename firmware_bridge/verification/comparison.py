"""One answer of the board against the same one of the integer reference."""

import struct
import zlib
from collections.abc import Sequence

from c_kernels import Cell, Estimate, Outcome, Stage
from c_kernels.binding.cell import pack_health, summarize_pack
from c_kernels.binding.pack import Series
from firmware_bridge.boards.pack import BoardCells, Findings
from firmware_bridge.wire.outputs import CellOutputs, PackOutputs

_WORD_BYTES = 4


def _stage_name(number: int) -> str:
    return Stage(number).name.lower() if number in list(Stage) else str(number)


def _describe(digest: int | None) -> str:
    return "nothing" if digest is None else f"CRC {digest:08x}"


def first_difference(
    estimate: Estimate, findings: Findings, expected: Outcome
) -> tuple[str, str] | None:
    """The earliest stage at which they differ, and how."""
    digests = findings.digests
    wanted = {int(stage): zlib.crc32(data) for stage, data in expected.stages.items()}
    for stage in sorted(digests.keys() | wanted.keys()):
        got, want = digests.get(stage), wanted.get(stage)
        if got != want:
            return _stage_name(stage), f"{_describe(got)} instead of {_describe(want)}"
    for name, number, wanted_number in zip(
        Estimate._fields, estimate, expected.estimate, strict=True
    ):
        if number != wanted_number:
            return "estimate", f"{name} is {number} instead of {wanted_number}"
    return None


def _difference(name: str, got: object, wanted: object) -> str | None:
    """Names the first field that differs, however deep it lies."""
    if got == wanted:
        return None
    if isinstance(got, tuple) and isinstance(wanted, tuple):
        for field, *pair in zip(getattr(got, "_fields", ()), got, wanted, strict=False):
            if found := _difference(f"{name}.{field}", *pair):
                return found
    return f"{name} is {got} instead of {wanted}"


# A twin is a cell on the host that has been through all that the board's has.


def cell_difference(cells: BoardCells, index: int, twin: Cell) -> str | None:
    """In what a gauge gives when asked."""
    if not cells.answers_queries or (health := twin.health()) is None:
        return None
    wanted = CellOutputs(health, twin.details(), twin.read(), twin.life())
    return _difference("cell", cells.query(index), wanted)


def _balance_crc(twin: Series) -> int | None:
    if (bleed_mah := twin.balance()) is None:
        return None
    return zlib.crc32(struct.pack(f"<{len(bleed_mah)}I", *bleed_mah))


def pack_difference(
    cells: BoardCells, twins: Sequence[Cell], in_series: Series | None = None
) -> str | None:
    """The same for what it gives of all the cells together."""
    if not cells.answers_queries or (health := pack_health(twins)) is None:
        return None
    wanted = PackOutputs(health)
    if in_series:
        fits = len(twins) <= cells.image.scratch_bytes // _WORD_BYTES
        wanted = PackOutputs(health, in_series.read(), _balance_crc(in_series) if fits else None)
    return _difference("pack", cells.query_pack(), wanted)


def summary_difference(cells: BoardCells, twins: Sequence[Cell]) -> str | None:
    return _difference("summary", cells.summarize(), summarize_pack(twins))
