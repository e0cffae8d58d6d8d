"""What bare networks cost on the emulated boards. See docs/speed.md."""

import csv
from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import Annotated, NamedTuple

import numpy as np
import typer

from c_kernels import Model
from edge_models.base.errors import CheckError, InputError
from edge_models.compiler import compile_network
from edge_models.compiler.image import bare_image
from edge_models.compiler.tflm import run_tflm, tflm_available
from edgesoh.cli.console import say, show_table
from firmware_bridge.boards.board import connect
from firmware_bridge.profiling import Profile, profile
from firmware_bridge.profiling.workload import VectorSource

_BOARDS = ("m4", "m0")
_PEER_COLUMNS = (
    "m4_instructions",
    "m0_instructions",
    "arena_bytes",
    "m4_code_bytes",
    "m0_code_bytes",
)
_GENERATED_VECTORS = 8


class Case(NamedTuple):
    name: str
    tflite: bytes
    vectors: VectorSource
    peer: dict[str, int]


def _peer_cases(folder: Path) -> list[Case]:
    try:
        cases = [
            Case(
                row["model"],
                (folder / f"{row['model']}.tflite").read_bytes(),
                folder / f"{row['model']}.npz",
                {column: int(row[column]) for column in _PEER_COLUMNS},
            )
            for row in csv.DictReader((folder / "peer.csv").read_text("utf-8-sig").splitlines())
        ]
    except OSError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from error
    except (KeyError, TypeError, ValueError):
        cases = []
    if not cases or any(min(case.peer.values()) <= 0 for case in cases):
        raise InputError(
            f"{folder / 'peer.csv'} needs a row for each model, with its name under 'model' and "
            f"counts under {', '.join(_PEER_COLUMNS)}."
        )
    return cases


def _generated_cases() -> list[Case]:
    from testbed.tflite_models import dense_model, lstm_model, transformer_model

    models = {
        "dense 96-48-8": dense_model(96, (48, 8)),
        "LSTM 10 x 2, 32 units": lstm_model(10, 2, (32,)),
        "LSTM 25 x 16, 48 and 24 units": lstm_model(25, 16, (48, 24)),
        "transformer 25 x 16": transformer_model(25, 16, 2, 32),
    }
    reference = "TensorFlow Lite Micro" if tflm_available() else "the library on this computer"
    say(f"Generated models. The outputs to expect come from {reference}.")
    cases = []
    for name, tflite in models.items():
        network = compile_network(tflite)
        shape = (_GENERATED_VECTORS, *network.input.shape)
        inputs = np.random.default_rng(0).integers(-128, 128, shape, dtype=np.int8)
        if tflm_available():
            outputs = run_tflm(tflite, inputs)
        else:
            outputs = Model(bare_image(network)).invoke(inputs)
        cases.append(Case(name, tflite, {"inputs": inputs, "outputs": outputs}, {}))
    return cases


def _show(board: str, cases: Sequence[Case], reports: Sequence[Profile]) -> None:
    """Each ratio is the peer's figure over ours, so that more is better."""
    columns = {"model": [case.name for case in cases]}
    means = {"model": "geometric mean"}
    for figure, peer_column in (
        ("instructions", f"{board}_instructions"),
        ("ram_bytes", "arena_bytes"),
        ("linked_code_bytes", f"{board}_code_bytes"),
        ("image_bytes", None),
    ):
        ours = [getattr(report, figure) for report in reports]
        columns[figure] = [f"{value:,}" for value in ours]
        if cases[0].peer:
            theirs = [c.peer[peer_column] if peer_column else len(c.tflite) for c in cases]
            ratios = np.divide(theirs, ours)
            columns[f"{figure}:{'peer' if peer_column else '.tflite'}"] = [f"{n:,}" for n in theirs]
            columns[f"{figure}:ratio"] = [f"{ratio:.2f}" for ratio in ratios]
            means[f"{figure}:ratio"] = f"{geometric_mean(ratios):.2f}"
    columns["mismatches"] = [str(report.mismatches) for report in reports]
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    if cases[0].peer:
        rows.append([means.get(name, "") for name in columns])
    say(f"\nBoard {board}, emulated: instructions are not cycles or time.")
    show_table([name.rpartition(":")[2] for name in columns], rows)


def run(folder: Annotated[Path | None, typer.Argument()] = None) -> None:
    """FOLDER holds peer.csv, and for each model in it a .tflite file and its vectors as .npz.

    Without it, the models are generated. Any mismatch exits 1.
    """
    cases = _peer_cases(folder) if folder else _generated_cases()
    failures = []
    for name in _BOARDS:
        with connect(board=name) as board:
            reports = [profile(board, case.tflite, vectors=case.vectors) for case in cases]
        _show(name, cases, reports)
        failures += [failure for report in reports for failure in report.failures]
    if failures:
        raise CheckError(failures[0])
