"""The ready bundles among the fixtures, and cells that they have not seen."""

from functools import cache
from pathlib import Path

from edge_models.bundle import Bundle
from edge_models.simulation.simulator import simulate_cell, simulate_cells

FIXTURES = Path(__file__).parents[1] / "tests" / "fixtures" / "v3"  # of the coming release
RECIPES = ("lstm", "tops", "partial")  # of the cycle estimator
GAUGE = "gauge"
CYCLES = 60


def bundle_path(name):
    """From the newest folder that has it."""
    return max(FIXTURES.parent.glob(f"v*/{name}.soh"), key=lambda path: int(path.parent.name[1:]))


@cache
def bundle(name):
    return Bundle.load(bundle_path(name))


@cache
def unseen_cell(number=0):
    """A cell of the same type and life as those that the bundles were trained on."""
    return simulate_cell(f"unseen{number}", seed=1000 + number, cycles=CYCLES)


@cache
def cell_in_use(duty="taxi", days=7, age=0.7):
    """A cell of the gauge's type in daily use, of which training saw none."""
    return simulate_cells(1, seed=1000, duty=duty, days=days, age=age)[0]
