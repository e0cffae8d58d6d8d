"""Ready bundles, trained on simulated cells by `python -m tests.bundles [NAME...]`.

Those of a released format are never made again: they prove that later releases still open it.
"""

import sys

from edge_models.methods.recipe import load_recipe
from edge_models.simulation.simulator import simulate_cells
from testbed.bundles import (
    CYCLES,
    FIXTURES,
    GAUGE,
    RECIPES,
    bundle,
    bundle_path,
    cell_in_use,
    unseen_cell,
)

__all__ = [
    "CYCLES",
    "FIXTURES",
    "GAUGE",
    "RECIPES",
    "bundle",
    "bundle_path",
    "cell_in_use",
    "unseen_cell",
]

# Shrunk, so that they are small to store: one that reads both phases, and two for the host.
SHRUNK = {
    "dsta-gru": {"filters": 8, "units": 8},
    "dual-stream": {"units": 8, "past_units": 4, "dense_units": 16, "embedding_width": 8},
    "emd-hybrid": {"history_cycles": 12, "read_cycles": 6, "filters": 4, "units": 4},
}


def writable_fixtures():
    if (FIXTURES / "RELEASED").exists():
        sys.exit(
            f"{FIXTURES.name} is released. Point FIXTURES in testbed/bundles.py at a new folder."
        )
    FIXTURES.mkdir(exist_ok=True)
    return FIXTURES


def training_cells():
    return simulate_cells(8, CYCLES, seed=0)


def laboratory_cells():
    """What the gauge is trained on."""
    return simulate_cells(6, duty="lab", days=24)


def recipe(name, network=(), **training):
    """A built-in recipe with some of its keys changed."""
    start = load_recipe(name)
    tables = start.model_dump()
    tables["network"] |= dict(network)
    tables["training"] |= training
    if tables.get("completion"):
        tables["completion"]["kept_discharges"] = 16
    if tables.get("forecast"):
        tables["forecast"]["end_of_life_pct"] = 80  # simulated cells live no further
    return start.model_validate(tables)


if __name__ == "__main__":
    from edge_models.training import train

    folder = writable_fixtures()
    for name in sys.argv[1:] or (*RECIPES, *SHRUNK, GAUGE):
        cells = laboratory_cells() if name == GAUGE else training_cells()
        train(recipe(name, SHRUNK.get(name, ())), cells).save(folder / f"{name}.soh")
