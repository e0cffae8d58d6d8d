"""That verify can fail, says where, and handles packs and real cells."""

import dataclasses
import re
import struct
import zlib

import numpy as np
import pytest
import tflite

import edgesoh
from c_kernels import KernelError, Model
from edge_models.base.errors import ModelError
from edge_models.cells.rows import select_cycles
from edge_models.references.integer_reference import integer_reference
from firmware_bridge.boards.emulator import Emulator
from firmware_bridge.boards.pack import Pack
from firmware_bridge.boards.toolchain import build_firmware
from testbed.material import cell_log, faulty_board, image_of_network, small_image
from testbed.tflite_models import Graph, dense_model
from tests import bundles, phases


def spoiled(function, parameters, spoil):
    """The edit that makes a function of soh.h run `spoil` after its honest work."""
    names = ", ".join(re.findall(r"(\w+)(?:,|$)", parameters))
    start = f"soh_result_t {function}("
    return start, (
        f"static soh_result_t honest({parameters});\n"
        f"{start}{parameters}) {{\n"
        f"    soh_result_t result = honest({names}); {spoil}; return result;\n}}\n"
        "static soh_result_t honest("
    )


ESTIMATING = "soh_cell_t *cell, void *scratch, size_t n, soh_estimate_t *e, const soh_observer_t *o"
RESTORING = "soh_cell_t *cell, const void *state, size_t n"
SUMMARIZING = "const soh_cell_t *cells, size_t n, soh_pack_summary_t *summary"

# Each is a file of the library, an edit to it, and the cycle and stage that must be named.
FAULTS = {
    "a bin off by one": (
        "cycle/front_end/grid.c",
        ("return (uint8_t)from_top;", "return (uint8_t)(from_top + 1);"),
        (1, "grid"),
    ),
    "a wrong interval": (
        "cell/cell.c",
        spoiled("soh_cell_estimate_observed", ESTIMATING, "e->soh_low_cpct--"),
        (1, "estimate"),
    ),
    "a restore that takes anything": (
        "cell/state.c",
        spoiled("soh_cell_restore", RESTORING, "result = SOH_OK"),
        (6, "state"),
    ),
    "a wrong spread": (
        "cell/pack.c",
        spoiled("soh_pack_summarize", SUMMARIZING, "summary->spread_cpct++"),
        (None, "pack"),
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_the_firmware_is_placed(tmp_path, grid_bundle, fault):
    file, change, place = FAULTS[fault]
    with faulty_board(tmp_path, file, *change) as board:
        report = edgesoh.verify(board, grid_bundle, cell_log())
    assert not report.passed
    assert not report
    assert (report.first_mismatch.cycle_count, report.first_mismatch.stage) == place
    assert str(report.first_mismatch) in str(report)


def test_a_wrong_rounding_in_the_runtime_fails_the_self_test_and_is_placed(tmp_path, grid_bundle):
    change = ("runtime/rounding.h", ", 1) >> 1", ", 0) >> 1")  # down, not to the nearest
    with faulty_board(tmp_path, *change) as board:
        report = edgesoh.verify(board, grid_bundle, cell_log())
        board.reset()
        assert board.image() is None
    assert report.self_test_failed
    assert (report.first_mismatch.cycle_count, report.first_mismatch.stage) == (1, "encoder")


def weight_that_matters(bundle, log):
    """An offset in the head whose change alters some cycle's output, and the first such cycle."""
    honest = integer_reference(bundle.model, log)
    for offset in range(len(bundle.image) - 1, 0, -37):
        image = bytearray(bundle.image)
        image[offset] ^= 0x40
        struct.pack_into("<I", image, 4, zlib.crc32(image[8:]))
        try:
            changed = integer_reference(Model(bytes(image)), log)
        except KernelError:
            continue
        for before, after in zip(honest, changed, strict=True):
            if before.stages != after.stages:
                return offset, before.cycle_count
    raise AssertionError("no weight matters")


def test_a_changed_weight_is_placed(tmp_path, grid_bundle):
    offset, cycle_count = weight_that_matters(grid_bundle, cell_log())
    flash = tmp_path / "flash.bin"

    def decay(activity, done):
        if activity == "Streaming":
            with flash.open("r+b") as file:
                file.seek(file.read().index(grid_bundle.image[:64]) + offset)
                file.write(bytes([grid_bundle.image[offset] ^ 0x40]))

    with (
        Emulator(build_firmware("host"), [str(flash)]) as host,
        edgesoh.connect(host.port) as board,
    ):
        board.flash(small_image(1))
        report = edgesoh.verify(board, grid_bundle, cell_log(), progress=decay)
        board.reset()
        assert board.image().identity == Model(small_image(1)).identity, "the intact one runs"
    assert not report.passed
    assert (report.first_mismatch.cycle_count, report.first_mismatch.stage) == (cycle_count, "head")


def test_straying_from_the_float_reference_fails(host, grid_bundle):
    manifest = grid_bundle.manifest.model_copy(update={"tolerance_pp": 1e-6})
    strict = dataclasses.replace(grid_bundle, manifest=manifest)
    with edgesoh.connect(host.port) as board:
        report = edgesoh.verify(board, strict, cell_log(cycles=40))
    assert (report.passed, report.mismatches) == (False, 0)
    assert "from the float reference" in report.failures[0]


def negated(float_model):
    """With the sign of every weight and bias changed."""
    data = bytearray(float_model)
    model = tflite.Model.GetRootAs(data)
    graph = model.Subgraphs(0)
    for tensor in map(graph.Tensors, range(graph.TensorsLength())):
        buffer = model.Buffers(tensor.Buffer())
        if tensor.Type() == tflite.TensorType.FLOAT32 and buffer.DataLength():
            buffer.DataAsNumpy().view(np.float32)[:] *= -1
    return bytes(data)


def with_bias(bundle, output, added):
    """Its float reference then differs from its image."""
    biases = list(bundle.estimator.readout.biases)
    biases[output] += added
    readout = bundle.estimator.readout.model_copy(update={"biases": tuple(biases)})
    estimator = bundle.estimator.model_copy(update={"readout": readout})
    manifest = bundle.manifest.model_copy(update={"estimator": estimator})
    return dataclasses.replace(bundle, manifest=manifest)


@pytest.mark.parametrize(
    ("output", "added", "colder_c", "named"),
    [(1, 2, 0, "remaining life"), (4, 0.05, 0, "knot 3"), (0, 20, 20, "SOH"), (0, 0.05, 0, "SOH")],
)
def test_every_output_is_held_to_float_on_doubtful_cycles_too(host, output, added, colder_c, named):
    log = select_cycles(bundles.unseen_cell(), 1, 28)
    log = dataclasses.replace(log, temperature_c=log.temperature_c - colder_c)
    with edgesoh.connect(host.port) as board:
        assert edgesoh.verify(board, bundles.bundle("tops"), log)
        report = edgesoh.verify(board, with_bias(bundles.bundle("tops"), output, added), log)
    assert (report.passed, report.mismatches) == (False, 0)
    assert named in report.failures[0]


def test_a_network_that_adds_nothing_is_still_held_to_float(host, grid_bundle):
    other = {"head.float.tflite": negated(grid_bundle.files["head.float.tflite"])}
    changed = dataclasses.replace(grid_bundle, files=grid_bundle.files | other)
    with edgesoh.connect(host.port) as board:
        report = edgesoh.verify(board, changed, cell_log(cycles=40))
    assert report.max_float_error_pp < 0.02
    assert "head output" in report.failures[0]


def test_a_run_that_checked_nothing_fails(host, grid_bundle):
    log = cell_log()
    cut_short = dataclasses.replace(log, voltage_v=log.voltage_v.clip(3.7, None))
    with edgesoh.connect(host.port) as board:
        nothing = [
            edgesoh.verify(board, grid_bundle, log, cycles=(50, 60)),
            edgesoh.verify(board, grid_bundle, []),
        ]
        no_estimate = edgesoh.verify(board, grid_bundle, cut_short)
    for report in nothing:
        assert (report.passed, report.cycles) == (False, 0)
        assert "No cycle was compared" in repr(report)
    assert (no_estimate.passed, no_estimate.cycles, no_estimate.mismatches) == (False, 6, 0)
    assert "No cycle gave an estimate" in repr(no_estimate)


def test_forecasts_match_once_the_history_is_full():
    with edgesoh.connect(board="m4") as board:
        report = edgesoh.verify(
            board, bundles.bundle("tops"), bundles.unseen_cell(), cycles=(1, 26)
        )
    assert report.passed, report
    results = report.cells[0].results
    assert [result.rul_cycles is not None for result in results] == [False] * 24 + [True] * 2


@pytest.mark.parametrize("sensors_fail", [False, True])
def test_a_charge_and_a_discharge_that_end_together(sensors_fail):
    # A cut charge stays open for three minutes, and so does the short discharge after it.
    both_open = np.vstack([phases.rest(3.2), phases.charge()[:200], phases.discharge()[40:48]])
    afterwards = [phases.rest(np.nan), phases.cycle()] if sensors_fail else []
    log = phases.as_log(both_open, *afterwards)
    with edgesoh.connect(board="host") as board:
        report = edgesoh.verify(board, bundles.bundle("dsta-gru"), log)
    assert report.mismatches == 0, report
    assert [result.cycle_count for result in report.cells[0].results[:2]] == [1, 1]


def test_more_logs_than_fit_go_in_rounds(pack_bundle):
    with edgesoh.connect(board="m0") as board:
        fitting = board.flash(pack_bundle).max_cells
        logs = [cell_log(seed, cycles=1) for seed in range(fitting + 2)]
        report = edgesoh.verify(board, pack_bundle, logs)
        with pytest.raises(
            ModelError, match=rf"{fitting + 1} cells need \d+ bytes .* \d+ are free"
        ):
            Pack(board, fitting + 1)
    assert report.passed, report
    assert (report.rounds, report.cycles) == (2, len(logs))
    latest = {
        log.cell: integer_reference(pack_bundle.model, log)[-1].estimate.soh_cpct for log in logs
    }
    assert report.weakest_cell.cell == min(latest, key=latest.get)
    assert report.spread_pp == (max(latest.values()) - min(latest.values())) / 100 > 0


@pytest.mark.parametrize(("name", "cells"), [("m0", 16), ("m4", 96)])
def test_a_pack_of_512_byte_cells_fits(pack_bundle, name, cells):
    with edgesoh.connect(board=name) as board:
        image = board.flash(pack_bundle)
    assert image.max_cells * image.cell_bytes >= cells * max(image.cell_bytes, 512)


def test_what_does_not_fit_is_refused_and_both_slots_are_kept():
    graph = Graph((1, 20_000))
    wide = image_of_network(graph.to_bytes(graph.apply("ADD", [graph.input, graph.input])))
    heavy = image_of_network(dense_model(inputs=400, layers=(300, 1)))
    with edgesoh.connect(board="m0") as board:
        previous = board.flash(small_image(1))
        board.flash(small_image(2))
        in_flash = f"needs {len(heavy)} bytes of flash and {board.info.slot_bytes} are free"
        with pytest.raises(ModelError, match=in_flash):
            board.flash(heavy)
        with pytest.raises(ModelError, match=rf"needs \d+ bytes of RAM and {board.info.ram_bytes}"):
            board.flash(wide)
        assert board.rollback() == previous


@pytest.mark.parametrize("cell", ["nasa/B0018", "calce/CS2_35", "mit/b4c01", "mit_cycles/b1c0"])
def test_real_cells_match_at_every_stage(data_dir, host, grid_bundle, pack_bundle, cell):
    """The bundles know only simulated cells, so exactness is all that can be asked here."""
    log = edgesoh.read_log(data_dir / f"{cell}.bdf.parquet")
    with edgesoh.connect(host.port) as board:
        reports = [edgesoh.verify(board, each, log) for each in (grid_bundle, pack_bundle)]
    assert [report.mismatches for report in reports] == [0, 0]
    assert reports[0].to_dict()["bytes_per_sample"] < 6
    assert sum(report.cycles for report in reports) > 5
