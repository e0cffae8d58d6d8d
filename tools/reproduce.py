"""Runs each paper under its own protocol and under ours, and writes the tables of docs/papers.md.

It takes over an hour of one core. Each finished experiment is kept, so a run that is stopped goes
on from there, and several runs with different --only can share the work.
"""

import argparse
import hashlib
import json
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from edge_models.base.errors import EdgesohError, InputError, suggestion
from edge_models.base.files import write_atomically
from edge_models.evaluation import evaluate
from edge_models.methods.recipe import load_cycle_recipe
from edge_models.training.train import train
from firmware_bridge.boards.board import connect
from firmware_bridge.profiling import profile
from tools.papers import arbaoui, cui, lien, liu, tables, tasnim
from tools.papers.common import Figures, changed, read_cells

Experiment = Callable[[Path], Figures]

_UNSEEN = {
    "lstm-indicators": ("nasa", "calce"),
    "dsta-gru": ("nasa", "calce"),
    "dual-stream": ("nasa", "calce"),
    "emd-hybrid": ("nasa", "calce"),
    "tops-i": ("mit",),
    "tops-io": ("mit",),
    "lstm-osoh": ("mit",),
}


def unseen(data: Path, recipe: str, data_set: str) -> Figures:
    """Each cell is left out in turn. MIT's are many, so one training is scored on every third."""
    logs = [cell.log for cell in read_cells(data, data_set)]
    if data_set != "mit":
        return evaluate(recipe, logs, jobs=1).to_json()
    training = [log for index, log in enumerate(logs) if index % 3]
    return evaluate(recipe, training, on=logs[::3], jobs=1).to_json()


def cost(data: Path, recipe: str) -> Figures:
    """Size and instructions hardly depend on the weights, so a short training will do."""
    short = changed(recipe, training={"steps": 50, "calibration_folds": 2, "simulated_cells": 0})
    cells = read_cells(data, "nasa")
    bundle = train(short, [cell.log for cell in cells])
    if not bundle.has_image:
        return {"bytes": sum(map(len, bundle.files.values())), "instructions": None}
    with connect(board="m4") as board:
        return {"bytes": len(bundle.image), "instructions": profile(board, bundle).instructions}


def experiments() -> dict[str, Experiment]:
    """Each name starts with the recipe that it depends on."""
    found: dict[str, Experiment] = {
        "lstm-indicators.paper": liu.protocol,
        "dsta-gru.paper": cui.protocol,
        "emd-hybrid.paper": lien.protocol,
        "dual-stream.during": tasnim.during_a_discharge,
    }
    for variant in tasnim.VARIANTS:
        found[f"dual-stream.ablation.{variant}"] = partial(tasnim.ablation, variant=variant)
    for recipe in arbaoui.STEPS:
        found[f"{recipe}.paper"] = partial(arbaoui.protocol, name=recipe)
    for recipe, data_sets in _UNSEEN.items():
        found[f"{recipe}.cost"] = partial(cost, recipe=recipe)
        for data_set in data_sets:
            found[f"{recipe}.unseen.{data_set}"] = partial(unseen, recipe=recipe, data_set=data_set)
    return found


def _kept_path(cache: Path, data: Path, name: str) -> Path:
    """A changed recipe or data file gives another path. After changing code, empty the cache."""
    digest = hashlib.sha256(load_cycle_recipe(name.partition(".")[0]).model_dump_json().encode())
    for data_set in ("nasa", "calce", "mit"):
        if not (data / data_set).is_dir():
            raise InputError(f"{data} has no folder {data_set}. See docs/data.md for the layout.")
        for path in sorted((data / data_set).iterdir()):
            digest.update(f"{path.name} {path.stat().st_size}".encode())
    return cache / f"{name}.{digest.hexdigest()[:12]}.json"


def run(data: Path, cache: Path, chosen: dict[str, Experiment]) -> None:
    for name, experiment in chosen.items():
        if not (path := _kept_path(cache, data, name)).exists():
            print(f"{name} ...", end=" ", file=sys.stderr, flush=True)
            started_s = time.monotonic()
            figures = experiment(data)
            cache.mkdir(parents=True, exist_ok=True)
            write_atomically(path, json.dumps(figures, indent=1))
            print(f"{time.monotonic() - started_s:.0f} s", file=sys.stderr)


def kept(data: Path, cache: Path) -> dict[str, Figures]:
    paths = {name: _kept_path(cache, data, name) for name in experiments()}
    return {name: json.loads(path.read_text()) for name, path in paths.items() if path.exists()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds nasa/, calce/ and mit/ as Parquet files")
    parser.add_argument("--cache", type=Path, default=Path("build/reproduce"), metavar="DIR")
    parser.add_argument("--out", type=Path, metavar="F.md", help="default: standard output")
    parser.add_argument(
        "--only", nargs="*", metavar="NAME", help="recipes or experiments; none writes what is kept"
    )
    options = parser.parse_args()
    known = experiments()
    chosen = dict(known) if options.only is None else {}
    for wanted in options.only or ():
        matches = {name: known[name] for name in known if f"{name}.".startswith(f"{wanted}.")}
        if not matches:
            names = [*known, *_UNSEEN]
            parser.error(f"There is no experiment '{wanted}'. {suggestion(wanted, names)}")
        chosen |= matches
    try:
        run(options.data, options.cache, chosen)
        text = tables.markdown(kept(options.data, options.cache))
        write_atomically(options.out, text) if options.out else print(text)
    except EdgesohError as error:
        parser.exit(error.exit_code, f"error: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130)


if __name__ == "__main__":
    main()
