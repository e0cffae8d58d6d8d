"""Writes every fixture and snapshot of the coming release, from its bundles and without training.

python -m tests.compatibility
"""

import json
import sys

import edgesoh
from c_kernels import Cell
from edge_models.cells.rows import select_cycles
from edge_models.cells.samples import to_samples
from edge_models.logs import write_log
from edge_models.references.networks import network_file
from edge_models.simulation.simulator import simulate_cell
from testbed.material import image_of_network
from testbed.tflite_models import random_inputs
from tests import bundles
from tests.compatibility import answers, firmware
from tests.compatibility.snapshot import SECTIONS

FOLDER = bundles.FIXTURES
CHEMISTRIES = ("nmc", "lfp")
LEAST_ESTIMATES = 4
DAYS_IN_USE = 2


def write_json(name, document):
    """One entry a line, so that a difference shows what changed."""

    def text(value):
        if isinstance(value, list) and len(json.dumps(value)) > 100:
            return "[\n  " + ",\n  ".join(map(json.dumps, value)) + "\n ]"
        return json.dumps(value)

    entries = (f" {json.dumps(key)}: {text(value)}" for key, value in document.items())
    (FOLDER / name).write_text("{\n" + ",\n".join(entries) + "\n}\n")


def write_cell(bundle):
    """The first cycles of a simulated cell that suits the bundle. Stored, as simulators change."""
    if bundle.recipe_name == bundles.GAUGE:
        path = FOLDER / f"taxi-{DAYS_IN_USE}-days.bdf.parquet"
        write_log(bundles.cell_in_use("taxi", DAYS_IN_USE), path)
        return path
    for chemistry in CHEMISTRIES:
        life = simulate_cell(chemistry, 1000, bundles.CYCLES, chemistry)
        given = [row for row in edgesoh.predict(bundle, life) if row.soh_pct is not None]
        if len(given) >= LEAST_ESTIMATES:
            cycles = given[LEAST_ESTIMATES - 1].cycle_count
            path = FOLDER / f"{chemistry}-{cycles}-cycles.bdf.parquet"
            write_log(select_cycles(life, 1, cycles), path)
            return path
    sys.exit(f"No simulated cell gets {LEAST_ESTIMATES} estimates from {bundle.recipe_name}.")


def write_image_and_state(name, bundle, log):
    samples = to_samples(log)
    given = [outcome for outcome in Cell(bundle.model).feed(samples) if outcome.estimate.given]
    cell, cut = Cell(bundle.model), given[1].pushed
    cell.feed(samples[:cut])
    (FOLDER / f"{name}.image").write_bytes(bundle.image)
    (FOLDER / f"{name}.state").write_bytes(cell.save())
    details = answers.details(bundle.image, log, cell.save(), cut)
    return ({"details_from_state": details} if details else {}) | {
        "estimates": answers.estimates(bundle.image, log),
        "samples_before_state": cut,
        "estimates_from_state": answers.estimates(bundle.image, log, cell.save(), cut),
    }


def write_network(name, bundle):
    """The head alone, as the image of a bare network."""
    image = image_of_network(bundle.files[network_file("head", "int8")])
    (FOLDER / f"{name}.head").write_bytes(image)
    inputs = [row.tobytes().hex() for row in random_inputs((bundle.model.input_bytes,), count=4)]
    return {"head_inputs": inputs, "head_outputs": answers.network_outputs(image, inputs)}


def write_recording(name, bundle, log):
    path = FOLDER / f"{name}.wire"
    with edgesoh.connect(board="host", record=path) as board:
        port, report = board.port, edgesoh.verify(board, bundle, log)
    if not report.passed or report.link.retries:
        sys.exit(f"The recording must be of a clean pass. Run again on an idle machine.\n{report}")
    path.write_text(path.read_text().replace(port, "recorded", 1))
    return {"verdict": answers.verdict(report.to_dict())}


def main():
    for path in bundles.writable_fixtures().iterdir():
        if path.suffix != ".soh":
            path.unlink()
    loaded = {path.stem: edgesoh.Bundle.load(path) for path in sorted(FOLDER.glob("*.soh"))}
    for name, bundle in loaded.items():
        cell = write_cell(bundle)
        log = edgesoh.read_log(cell)
        stored = {"cell": cell.name, "predictions": answers.predictions(bundle, log)}
        if bundle.has_image:
            stored |= write_image_and_state(name, bundle, log)
        if name == "lstm":  # it runs every stage, and needs the fewest cycles
            stored |= write_network(name, bundle)
        if name in ("lstm", bundles.GAUGE):
            stored |= write_recording(name, bundle, log)
        write_json(f"{name}.answers.json", stored)
    if bundles.GAUGE in loaded:
        firmware.write(FOLDER)
    for section, facts in SECTIONS.items():
        write_json(f"{section}.snapshot.json", dict(sorted(dict(facts()).items())))
    kilobytes = sum(path.stat().st_size for path in FOLDER.iterdir()) // 1000
    print(
        f"Wrote the fixtures of {', '.join(loaded)} to {FOLDER}: {kilobytes} kB with the bundles."
    )


if __name__ == "__main__":
    main()
