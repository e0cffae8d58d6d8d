"""One answer of the board against the same one of the integer reference."""

import zlib
from collections.abc import Sequence

from c_kernels import Cell, Estimate, Outcome, Stage
from c_kernels.binding.cell import summarize_pack
from firmware_bridge.boards.pack import BoardCells, Findings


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


def summary_difference(cells: BoardCells, twins: Sequence[Cell]) -> str | None:
    got, wanted = cells.summarize(), summarize_pack(twins)
    return None if got == wanted else f"the summary is {got} instead of {wanted}"
