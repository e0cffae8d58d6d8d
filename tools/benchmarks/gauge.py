"""The gauge's figures in docs/speed.md."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from edge_models.base.errors import CheckError
from edge_models.bundle import Bundle
from edgesoh.cli.console import say
from firmware_bridge.boards.board import connect
from firmware_bridge.verification.run import verify
from testbed import bundles
from tools.benchmarks.recipes import PACK_CELLS, cost_row, show_code, show_costs

_SMALL_PACK_CELLS = 4


def _verify_on_m0(bundle: Bundle) -> None:
    log = bundles.cell_in_use(days=1)
    logs = [
        replace(log, cell=f"cell {index}", voltage_v=log.voltage_v + index / 1000)
        for index in range(_SMALL_PACK_CELLS)
    ]
    with connect(board="m0") as board:
        report = verify(board, bundle, logs)
    say(f"\nThe gauge for {len(logs)} cells in series on m0:\n{report}")
    if not report.passed:
        raise CheckError("The gauge failed on m0.")


def run(bundle_path: Annotated[Path | None, typer.Argument()] = None, quick: bool = False) -> None:
    """Of the tests' gauge, or of the one given. --quick leaves out the simulated day, and m0."""
    bundle = Bundle.load(bundle_path) if bundle_path else bundles.bundle(bundles.GAUGE)
    with connect(board="m4") as board:
        rows = [cost_row(board, bundle, cells) for cells in (1, PACK_CELLS)]
        if not quick:
            rows.append(cost_row(board, bundle, PACK_CELLS, bundles.cell_in_use(days=1)))
    show_costs(rows)
    show_code(bundle)
    if not quick:
        _verify_on_m0(bundle)
