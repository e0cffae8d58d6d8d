"""The files that the manual's examples take for granted, made from simulated cells."""

import json
import shutil

import numpy as np

import edgesoh
from edge_models.logs import write_logs
from edge_models.references.networks import network_file
from edge_models.simulation.cell import State, draw_life
from edge_models.simulation.chemistry import chemistry_named
from testbed.material import copy_board
from testbed.tflite_models import random_inputs
from tests import bundles, lives
from tests.docs import pages
from tests.edge_models.logs import samples, traces

CELLS = 3
CYCLES = 12
WEAKEST = "Cell5"

_PACK_AGES = (0.2, 0.3, 0.1, 0.25, 0.8, 0.15)
_PACK_STEP_S, _PACK_STEPS = 20, 4000
_AMBIENT_C = 25.0


def write_nasa_download(folder):
    names = ("B0005", "B0006", "B0007", "B0018")
    folder.mkdir()
    for name, log in zip(names, edgesoh.simulate_cells(len(names), CYCLES), strict=True):
        samples.write_nasa_mat(folder / f"{name}.mat", samples.nasa_operations(log), name)
    (folder / "cells.csv").write_text("cell,rated_ah\n" + "".join(f"{n},2\n" for n in names))


def _pack_frames():
    """Cells of several ages in series, run down and up between 25 and 85 % of the weakest."""
    random, chemistry = np.random.default_rng(0), chemistry_named("nmc")
    cells = [next(draw_life(chemistry, np.array([age]), random)) for age in _PACK_AGES]
    states = [State(0.8 * cell.capacity_ah, _AMBIENT_C) for cell in cells]
    current_a = -1.0
    for time_s in range(0, _PACK_STEP_S * _PACK_STEPS, _PACK_STEP_S):
        millivolts = {}
        for index, cell in enumerate(cells):
            states[index], voltage_v = cell.step(states[index], current_a, _PACK_STEP_S, _AMBIENT_C)
            millivolts[f"Cell{index + 1}"] = round(1000 * voltage_v)
        names = list(millivolts)
        for group in range(2):
            signals = {name: millivolts[name] for name in names[3 * group : 3 * group + 3]}
            yield traces.frame("Cells", time_s, Group=group, **signals)
        totals = {"PackCurrent": current_a, "PackVoltage": sum(millivolts.values()) / 1000}
        yield traces.frame("Pack", time_s + 0.002, PackTemp=states[0].temperature_c, **totals)
        weakest = names.index(WEAKEST)
        soc = states[weakest].stored_ah / cells[weakest].capacity_ah
        current_a = 1.0 if soc < 0.25 else -1.0 if soc > 0.85 else current_a


def write_pack(folder):
    shutil.copy(bundles.bundle_path("gauge"), folder / "gauge.soh")
    traces.write_trace(folder / "drive.blf", _pack_frames())["dbc"].rename(folder / "bms.dbc")


def write_material(folder):
    (_, datasheet), *_ = pages.examples(pages.ROOT / "docs" / "first-gauge.md")
    (folder / "cell.toml").write_text(datasheet)
    cells = edgesoh.simulate_cells(CELLS, CYCLES)
    write_logs(cells, folder / "logs")
    log = cells[0]
    samples.write_nasa_mat(folder / "B0005.mat", samples.nasa_operations(log), "B0005")
    samples.write_table(folder / "CS2_35" / "CS2_35_8_17_10.csv", samples.arbin_table(log))
    columns = {"tick": log.time_s * 1000, "voltage": log.voltage_v, "current": -log.current_a}
    samples.write_table(folder / "bms.csv", columns)
    rows = [
        f"{curve.cell},{cycle:.0f},{capacity_ah:.4f},{curve.rated_ah}\n"
        for curve in lives.capacity_curves(CELLS)
        for cycle, capacity_ah in zip(curve.cycle_count, curve.capacity_ah, strict=True)
    ]
    (folder / "curves.csv").write_text("cell,cycle_count,capacity_ah,rated_ah\n" + "".join(rows))

    bundle = bundles.bundle("partial")
    shutil.copy(bundles.bundle_path("partial"), folder / "pack.soh")
    (folder / "model.tflite").write_bytes(bundle.files[network_file("head", "int8")])
    inputs = random_inputs((bundle.model.input_bytes,), count=3)
    np.savez(folder / "model.npz", inputs=inputs, outputs=bundle.model.invoke(inputs))
    with edgesoh.connect(board="m4") as board:
        (folder / "last.json").write_text(json.dumps(edgesoh.profile(board, bundle).to_dict()))
    copy_board("stm32f4", folder / "boards").rename(folder / "boards" / "bms-rev-b")
