"""What a push costs on real cells, on the emulated m4: the last table of docs/speed.md."""

from pathlib import Path

from edge_models.cells.rows import select_cycles
from edge_models.training.train import train
from firmware_bridge.boards.board import Board, connect
from firmware_bridge.profiling import profile
from tools.papers.common import changed, read_cells

_REAL_CELLS = {
    "nasa": ("B0005", "B0006"),
    "calce": ("CS2_35", "CS2_36"),
    "mit": ("b4c01", "b4c03"),
}


def _print_row(*cells: object) -> None:
    texts = (f"{cell:,.0f}" if isinstance(cell, int | float) else str(cell) for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)


def front_ends(m4: Board, data: Path) -> None:
    for data_set, names in _REAL_CELLS.items():
        cells = read_cells(data, data_set, *names)
        name = "partial-lfp" if data_set == "mit" else "partial"
        recipe = changed(name, training={"steps": 50})  # only the front end is measured
        bundle = train(recipe, [cell.log for cell in cells])
        log = select_cycles(cells[0].log, 3, 6)
        one, pack = (profile(m4, bundle, log, cells=count).stages["push"] for count in (1, 96))
        _print_row(names[0], f"`{name}`", one.mean, one.worst, pack.mean, pack.worst)


def run(data: Path) -> None:
    """DATA holds nasa/, calce/ and mit/."""
    with connect(board="m4") as m4:
        front_ends(m4, data)
