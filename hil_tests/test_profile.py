"""Profiles, budgets and the benchmark."""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import edgesoh
from c_kernels import Cell, Model, Stage, Status
from edge_models.compiler import compile_network
from edge_models.compiler.image import bare_image
from edge_models.methods.cycle.image import front_end_image
from edge_models.methods.cycle.synthetic import synthetic_samples
from edgesoh.cli.costs import show_profile
from firmware_bridge.boards.emulator import Emulator
from firmware_bridge.boards.toolchain import build_firmware
from firmware_bridge.profiling.code_size import code_size
from firmware_bridge.wire.protocol import CounterKind
from testbed.material import cell_log, copy_board, edit
from testbed.tflite_models import Graph, dense_model, lstm_model, random_inputs
from tests import bundles

TOOLS = Path(__file__).parents[1] / "tools"
NETWORK = lstm_model()


def vectors_of(tflite):
    network = compile_network(tflite)
    inputs = random_inputs(network.input.shape, count=4)
    return {"inputs": inputs, "outputs": Model(bare_image(network)).invoke(inputs)}


@pytest.fixture
def files(tmp_path):
    (tmp_path / "m.tflite").write_bytes(NETWORK)
    np.savez(tmp_path / "m.npz", **vectors_of(NETWORK))
    return tmp_path


@pytest.fixture(scope="module")
def m4():
    with edgesoh.connect(board="m4") as board:
        yield board


def run_tool(name, *arguments, exit_code=0):
    command = [sys.executable, TOOLS / name, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == exit_code, done.stdout + done.stderr
    return done.stdout


def test_a_network_on_every_board(board):
    report = edgesoh.profile(board, NETWORK, vectors=vectors_of(NETWORK))
    network = compile_network(NETWORK)
    assert report.passed
    assert (report.vectors, report.mismatches) == (4, 0)
    assert report.image_bytes == len(bare_image(network))
    assert tuple(operator.name for operator in report.operators) == network.operators
    assert (report.instructions is not None) == board.info.emulated
    if board.info.counter_kind is CounterKind.HOST_CLOCK:
        assert report.cycles is report.microseconds is report.stack_bytes is None
    else:
        assert report.ram_bytes == Model(bare_image(network)).scratch_bytes + report.stack_bytes
        parts = sum(operator.latency.mean for operator in report.operators)
        assert parts == pytest.approx(report.total.mean, rel=0.05)


@pytest.mark.parametrize("recipe", ["lstm", "partial"])
def test_a_bundles_stages_add_up(m4, recipe):
    report = edgesoh.profile(m4, bundles.bundle(recipe), cell_log(cycles=3))
    push, *parts = report.stages.values()
    grid = ["edvcs", "grid"] if recipe == "lstm" else []
    assert list(report.stages) == ["push", *grid, "indicators", "encoder", "head", "rest"]
    assert push.runs == len(cell_log(cycles=3).time_s)
    assert sum(part.mean for part in parts) == pytest.approx(report.instructions, rel=0.005)
    for network in ("encoder", "head"):
        operators = sum(o.latency.mean for o in report.operator_totals if o.network == network)
        assert operators == pytest.approx(report.stages[network].mean, abs=30)
    assert report.ram_bytes == report.scratch_bytes + report.cell_bytes + report.stack_bytes
    assert report.code_bytes == report.library_bytes > report.runtime_bytes


def test_vectors_check_a_bundles_head(m4):
    bundle = bundles.bundle("partial")
    inputs = random_inputs((bundle.model.input_bytes,), count=3)
    outputs = bundle.model.invoke(inputs)
    outputs[0] ^= 1
    report = edgesoh.profile(m4, bundle, vectors={"inputs": inputs, "outputs": outputs})
    assert (report.vectors, report.mismatches, report.passed) == (3, 1, False)


def test_a_bundle_needs_no_log(run_edgesoh, tmp_path):
    path = tmp_path / "p.json"
    result = run_edgesoh("profile", bundles.bundle_path("tops"), "--board", "host", "--json", path)
    report = json.loads(path.read_text())
    assert "say nothing about a microcontroller" in result.stdout
    assert report["instructions"] is None and "mismatches" not in report
    assert report["stages"]["head"]["runs"] == 8


LFP = {"min_voltage_mv": 500, "max_voltage_mv": 4200, "max_peak_rate_q8": 2000}
WHOLE_CHARGE = {"direction": 1, "start_rest_mv": 2900, "start_load_mv": 3200, "end_mv": 3570}


@pytest.mark.parametrize(
    ("recipe", "changes"),
    [
        ("lstm", {"stop_mv": 2700, "reads_temperature": False, "temperature_moves": False}),
        ("lstm", {"rated_mah": 20, "gap_ms": 2000}),
        ("lstm", {"min_peak_rate_q8": 10, "max_peak_rate_q8": 14, "min_cycles": 80}),
        ("lstm", LFP | WHOLE_CHARGE | {"top_mv": 3600, "end_rate_q16": 2700}),
        ("partial", LFP | {"voltage_edges_mv": (3355, 3595), "max_slice_rate_q16": 78643}),
        ("partial", {"voltage_edges_mv": (40_000, 48_000), "max_voltage_mv": 49_000}),
        ("partial", {"voltage_edges_mv": (3900, 3901)}),
    ],
)
def test_synthetic_cycles_suit_other_protocols(recipe, changes):
    settings = bundles.bundle(recipe).manifest.estimator.settings.model_copy(update=changes)
    samples, rated_mah = synthetic_samples(settings)
    outcomes = Cell(Model(front_end_image(settings)), rated_mah).feed(samples)
    assert [o.estimate.status for o in outcomes] == [Status.WARMING_UP] * len(outcomes)
    assert len(outcomes) >= settings.min_cycles + 7
    assert all(Stage.INDICATORS in outcome.stages for outcome in outcomes)


@pytest.mark.parametrize("core", ["m4", "m0"])
def test_code_size_is_that_of_the_runtime_linked_alone(core, tmp_path):
    firmware = build_firmware(core, emulated=True)
    library = firmware.folder / "library"
    loader = [
        file for part in ("base", "interface", "image") for file in library.glob(f"{part}/*.o")
    ]
    roots = ("open", "self_test", "input", "invoke", "output")
    subprocess.run(
        [
            *("arm-none-eabi-gcc", "-mthumb", f"-mcpu=cortex-{core}", "-nostartfiles"),
            *(*loader, *library.glob("runtime/*.o"), "-o", tmp_path / "alone.elf"),
            *(f"-Wl,-u,soh_model_{name}" for name in roots),
            "-Wl,--gc-sections,--unresolved-symbols=ignore-all,-e,soh_model_open",
        ],
        check=True,
    )
    sizes = subprocess.check_output(["arm-none-eabi-size", tmp_path / "alone.elf", firmware.elf])
    alone, whole = (int(line.split()[0]) for line in sizes.splitlines()[1:])
    size = code_size(firmware)
    assert size.runtime_bytes == pytest.approx(alone, rel=0.02)
    assert size.runtime_bytes < size.library_bytes < whole


def test_code_size_over_a_port_needs_the_very_firmware(tmp_path):
    folder = copy_board("host", tmp_path)
    edit(folder / "board.c", "#include", "/* Another build. */\n#include")
    with Emulator.start(folder) as emulator, edgesoh.connect(emulator.port) as board:
        unknown = edgesoh.profile(board, NETWORK)
        known = edgesoh.profile(board, NETWORK, firmware=folder)
    assert unknown.code_bytes is None and "size is unknown" in unknown.notes[0]
    assert known.code_bytes == code_size(emulator.firmware).runtime_bytes


@pytest.mark.parametrize(("icount_shift", "plausible"), [(6, True), (0, False)])
def test_a_cycle_counter_gives_time_and_is_checked(tmp_path, capsys, icount_shift, plausible):
    """No real board is at hand, so an emulated one claims that its timer counts cycles."""
    folder = copy_board("m4", tmp_path)
    edit(folder / "board.c", "COUNTER_INSTRUCTIONS", "COUNTER_SYSTICK")
    edit(folder / "board.toml", "icount_shift = 8", f"icount_shift = {icount_shift}")
    with edgesoh.connect(board=folder) as board:
        report = edgesoh.profile(board, NETWORK)
    assert report.instructions is None
    assert report.microseconds == pytest.approx(report.cycles / 25, abs=0.05)
    assert report.counter_check.passed is report.passed is plausible
    show_profile(report)
    assert "worst us" in capsys.readouterr().out


def test_budgets_and_baselines(files, run_edgesoh):
    model, first, second = files / "m.tflite", files / "a.json", files / "b.json"
    printed = run_tool("profile.py", model, "--vectors", files / "m.npz", "--json", first)
    report = json.loads(first.read_text())
    assert "emulated: it counts instructions" in printed
    assert report["passed"] and report["mismatches"] == 0
    assert report["flash_bytes"] == report["code_bytes"] + report["image_bytes"]

    def run(spare, exit_code):
        limits = {"instructions": "instructions", "ram": "ram_bytes", "flash": "flash_bytes"}
        flags = [f"--max-{flag}={report[figure] + spare}" for flag, figure in limits.items()]
        flags += ["--baseline", first, "--max-growth", 0, "--vectors", files / "m.npz"]
        run_edgesoh("profile", model, *flags, "--json", second, exit_code=exit_code)
        return [failure.split()[0] for failure in json.loads(second.read_text())["failures"]]

    assert run(spare=0, exit_code=0) == []
    first.write_text(json.dumps(report | {"code_bytes": report["code_bytes"] - 1}))
    assert run(spare=-1, exit_code=1) == ["instructions", "ram_bytes", "flash_bytes", "code_bytes"]
    for flag in ("--max-instructions=9", "--max-ram=99999", f"--baseline={first}"):
        run_edgesoh("profile", model, "--board", "host", flag, exit_code=2)


def test_a_budget_and_a_baseline_of_the_first_release_still_hold(tmp_path, run_edgesoh):
    bundle, report = bundles.FIXTURES.parent / "v1" / "lstm.soh", tmp_path / "now.json"
    released = {"version": 1, "board": "m4", "unit": "instructions", "code_bytes": 26_700}
    unknown = dict.fromkeys(("instructions", "cycles", "ram_bytes", "image_bytes"))
    (baseline := tmp_path / "last.json").write_text(json.dumps(released | unknown))
    limits = ("--max-flash", 40_000, "--baseline", baseline, "--max-growth", 2)
    run_edgesoh("profile", bundle, *limits, "--json", report)
    now = json.loads(report.read_text())
    assert now["flash_bytes"] == now["linked_code_bytes"] + now["image_bytes"]
    assert now["code_bytes"] > 40_000


def test_a_mismatch_exits_1(files, run_edgesoh):
    vectors = vectors_of(NETWORK)
    vectors["outputs"][2, -1] ^= 1
    np.savez(files / "m.npz", **vectors)
    flags = ("--board", "host", "--vectors", "m.npz", "--json", "p.json")
    run_edgesoh("profile", "m.tflite", *flags, cwd=files, exit_code=1)
    report = json.loads((files / "p.json").read_text())
    assert (report["mismatches"], report["passed"]) == (1, False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda i, o: {"inputs": i}, "no array 'outputs'"),
        (lambda i, o: {"inputs": i / 2, "outputs": o}, "Quantize"),
        (lambda i, o: {"inputs": i.astype(int) + 200, "outputs": o}, "Quantize"),
        (lambda i, o: {"inputs": i[:, 1:], "outputs": o}, "shape"),
        (lambda i, o: {"inputs": i[:0], "outputs": o[:0]}, "shape"),
        (lambda i, o: {"inputs": i[1:], "outputs": o}, "3 inputs and 4 outputs"),
        (lambda i, o: {"inputs": i.astype(object), "outputs": o}, "Cannot read"),
    ],
)
def test_bad_vectors_are_refused(m4, tmp_path, change, message):
    np.savez(tmp_path / "v.npz", **change(*vectors_of(NETWORK).values()))
    with pytest.raises(edgesoh.InputError, match=message):
        edgesoh.profile(m4, NETWORK, vectors=tmp_path / "v.npz")


def with_operator(name):
    graph = Graph((1, 4))
    output = graph.tensor((1, 4))
    graph.add_operator(name, [graph.input], [output])
    return graph.to_bytes(output)


def float_model():
    graph = Graph((1, 4))
    output = graph.apply("RELU", [graph.input])
    graph.input.type = output.type = "FLOAT32"
    return graph.to_bytes(output)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (float_model(), "FLOAT32"),
        (with_operator("WHILE"), "WHILE"),
        (with_operator("COS"), "COS"),
        (dense_model(400, (300,)), "bytes of flash and"),
        (b"", "not a .tflite"),
    ],
    ids=["float", "loop", "unknown", "large", "empty"],
)
def test_models_that_cannot_run_exit_2(tmp_path, run_edgesoh, content, message):
    (tmp_path / "m.tflite").write_bytes(content)
    flags = ("--board", "m0", "--json", tmp_path / "p.json")
    assert message in run_edgesoh("profile", tmp_path / "m.tflite", *flags, exit_code=2).stderr
    assert not (tmp_path / "p.json").exists()


def test_logs_without_an_estimate_are_refused(m4):
    log = cell_log(cycles=3)
    with pytest.raises(edgesoh.InputError, match="3 warming_up"):
        edgesoh.profile(m4, bundles.bundle("tops"), log)
    with pytest.raises(edgesoh.InputError, match="no estimate"):
        edgesoh.profile(
            m4, bundles.bundle("lstm"), dataclasses.replace(log, current_a=log.time_s * 0)
        )


def test_the_benchmark_divides_the_peers_figures_by_ours(files, m4):
    ours = edgesoh.profile(m4, NETWORK, vectors=files / "m.npz").instructions
    (files / "peer.csv").write_text(
        "model,m4_instructions,m0_instructions,arena_bytes,m4_code_bytes,m0_code_bytes\n"
        f"m,{2 * ours},1,1,1,1\nm,{8 * ours},1,1,1,1\n"
    )
    lines = run_tool("bench.py", files).splitlines()
    assert lines[3].split()[1:4] == [f"{ours:,}", f"{2 * ours:,}", "2.00"]
    assert lines[5].split()[:3] == ["geometric", "mean", "4.00"]
    run_tool("bench.py", "runtime", files / "absent", exit_code=2)


def test_scripts_beside_the_tool_still_get_the_standard_profile_module():
    script = "import cProfile, profile; cProfile.run('1'); assert profile.Profile"
    subprocess.run([sys.executable, "-c", script], cwd=TOOLS, check=True, capture_output=True)


def test_an_export_links_less_than_the_library(m4):
    dense, lstm = (edgesoh.profile(m4, network) for network in (dense_model(), NETWORK))
    assert 2000 < dense.linked_code_bytes < lstm.linked_code_bytes - 2000
    assert lstm.linked_code_bytes < lstm.code_bytes
