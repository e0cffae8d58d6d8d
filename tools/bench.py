"""Runs one benchmark: python -m tools.bench NAME [ARGUMENTS]"""

import sys
from importlib import import_module
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import typer

from edge_models.base.errors import EdgesohError

BENCHMARKS = {
    "accuracy": "the gauge's error of SOH on simulated cells in daily use",
    "runtime": "bare networks on the emulated m4 and m0, beside a peer's figures",
    "helium": "an LSTM with and without Helium",
    "gauge": "the gauge's push, estimate, RAM and code on the emulated m4",
    "recipes": "the same for the laboratory recipes",
    "functions": "where a model's instructions and bytes go, by function",
    "pushes": "the laboratory recipes' push on real cells",
    "link": "the link to a board: its speed, and what noise and length cost",
    "predict": "the speed of `predict`, on one core and on two workers",
    "readers": "the speed of each reader of logs",
    "long-logs": "how time and memory grow with a log's length",
    "life": "trees as a rival to the gauge's life left, on a table of capacity curves",
    "cells": "figures on real cells that `evaluate` does not give",
}


def main(words: list[str]) -> int:
    if words and Path(words[0]).is_dir() and words[0] not in BENCHMARKS:
        words = ["runtime", *words]
    if not words or words[0] not in BENCHMARKS:
        print(__doc__, *(f"  {name:10} {text}" for name, text in BENCHMARKS.items()), sep="\n")
        return 0 if words == ["--help"] else 2
    name, *arguments = words
    # Only the one that runs is imported, because some need an extra.
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    app.command()(import_module(f"tools.benchmarks.{name.replace('-', '_')}").run)
    try:
        app(arguments, prog_name=f"python -m tools.bench {name}")
    except EdgesohError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_code
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
