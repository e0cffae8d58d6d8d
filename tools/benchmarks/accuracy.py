"""The README's figure that needs no data: the gauge on the simulator's cells in daily use."""

from edge_models.evaluation import evaluate
from edge_models.logs import Log
from edge_models.simulation.simulator import simulate_cells
from edgesoh.cli.console import progress_bar
from edgesoh.cli.evaluation_text import show_evaluation

_DUTIES = ("commuter", "taxi", "storage", "tool")
_CELLS_OF_A_DUTY, _DAYS = 2, 28


def _cells_in_use() -> list[Log]:
    return [
        log
        for duty in _DUTIES
        for log in simulate_cells(_CELLS_OF_A_DUTY, seed=100, duty=duty, days=_DAYS)
    ]


def run(seed: int = 0) -> None:
    """Trains the demo's gauge, and scores it on cells and duties that it never saw."""
    laboratory = simulate_cells(6, duty="lab", days=24)
    with progress_bar() as progress:
        evaluation = evaluate(
            "gauge", laboratory, on=_cells_in_use(), seed=seed, jobs=1, progress=progress
        )
    show_evaluation(evaluation)
