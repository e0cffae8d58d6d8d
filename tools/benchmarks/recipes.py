"""What the laboratory recipes cost for a cell and for a pack, on the emulated m4."""

from collections import Counter

from edge_models.bundle import Bundle
from edge_models.cells.rows import select_cycles
from edge_models.logs import Log
from edgesoh.cli.console import say, show_table
from firmware_bridge.boards.board import Board, connect
from firmware_bridge.boards.toolchain import build_firmware, run_binutil
from firmware_bridge.profiling import profile
from firmware_bridge.profiling.code_size import link_export
from testbed import bundles

PACK_CELLS = 96
_HEADER = (
    *("recipe", "samples", "cells", "push", "worst push", "estimate"),
    *("RAM", "a cell", "linked code", "image", "state"),
)
# The first that a symbol's source file matches takes it.
_CODE_PARTS = {
    "network": ("/runtime/",),
    "estimator": ("/src/cycle/", "/src/gauge/"),
    "loader and calls": ("/src/base/", "/src/cell/", "/src/image/", "/src/interface/"),
    "compiler's helpers": ("",),
}


def cost_row(board: Board, bundle: Bundle, cells: int, log: Log | None = None) -> list[str]:
    cost = profile(board, bundle, log or (), cells=cells)
    push = cost.stages["push"]
    figures = (
        *(cells, push.mean, push.worst, cost.instructions, cost.ram_bytes, cost.cell_bytes),
        *(cost.linked_code_bytes, cost.image_bytes, cost.state_bytes),
    )
    samples = "simulated" if log else "synthetic"
    return [bundle.recipe_name, samples, *(f"{figure:,.0f}" for figure in figures)]


def show_costs(rows: list[list[str]]) -> None:
    say("\nBoard m4, emulated. Pushes and estimates are in instructions, and the rest in bytes.")
    show_table(_HEADER, rows)


def show_code(bundle: Bundle) -> None:
    """What one cell links, by symbol, which leaves out padding and strings."""
    firmware = build_firmware("m4", emulated=True)
    linked = link_export(firmware, bundle.model)
    sizes: Counter[str] = Counter()
    for line in run_binutil(firmware, "nm", ["-Sl", "--size-sort", str(linked)]).splitlines():
        part = next(p for p, paths in _CODE_PARTS.items() if any(path in line for path in paths))
        sizes[part] += int(line.split()[1], 16)
    parts = ", ".join(f"{part} {sizes[part]:,}" for part in _CODE_PARTS)
    say(f"\nThe linked code of {bundle.recipe_name}, in bytes: {parts}.")


def run() -> None:
    partial = bundles.bundle("partial")
    logs = (None, select_cycles(bundles.unseen_cell(), 1, 4))
    with connect(board="m4") as board:
        rows = [cost_row(board, bundles.bundle(name), 1) for name in bundles.RECIPES]
        rows += [cost_row(board, partial, PACK_CELLS, log) for log in logs]
    show_costs(rows)
    show_code(partial)
