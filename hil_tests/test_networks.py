"""Bare networks on each board against TensorFlow Lite Micro, bit for bit."""

import shutil
import subprocess
from itertools import product

import numpy as np
import pytest

from c_kernels.sources import CONFIGURATION, INCLUDE_DIR, SOURCE_DIR, configuration
from edge_models.compiler import compile_network
from edge_models.compiler.image import bare_image
from edge_models.compiler.tflm import run_tflm, tflm_available
from firmware_bridge.boards.board import connect
from firmware_bridge.boards.emulator import Emulator, missing_tools
from firmware_bridge.boards.toolchain import build_firmware, find_board, tool_environment
from testbed.tflite_models import (
    Graph,
    dense_model,
    every_operator,
    lstm_model,
    random_inputs,
    transformer_model,
)

needs_tflm = pytest.mark.skipif(not tflm_available(), reason="needs the tflite-micro wheel")


def of_depths(*depths):
    """Each way into and out of the dot product's unrolled loops, with and without biases."""
    graph = Graph((1, 520))
    parts = []
    for depth in depths:
        x = graph.slice(graph.input, 0, slice(depth % 3, depth % 3 + depth))
        units = 8 if depth < 20 else 4
        parts.append(graph.dense(x, units, depth % 5 > 1, False, scale=0.05, zero_point=0))
    while len(parts) > 1:  # the reference joins at most ten tensors at once
        size = sum(part.shape[0] for part in parts[:10])
        parts[:10] = [graph.move("CONCATENATION", parts[:10], (size,))]
    return graph.to_bytes(parts[0])


def sequence(steps, features, units, powers_of_two=False, **options):
    graph = Graph((1, steps, features))
    output = graph.lstm(graph.input, units, **options)
    for tensor in graph.tensors if powers_of_two else ():
        tensor.scale = 2 ** np.round(np.log2(tensor.scale))
    return graph.to_bytes(output)


def largest_sums():
    graph = Graph((1, 256), scale=1.0, zero_point=127)
    data = np.repeat(np.array([-128, -128, 127, 127, -128, 127, 127, -128], np.int8), 256)
    weights = graph.tensor((8, 256), 1.0, 0, data=data)
    return graph.to_bytes(graph.apply("FULLY_CONNECTED", [graph.input, weights], (1, 8), 7e4, 0))


def rounding_ties():
    graph = Graph((64, 1), scale=1.0, zero_point=0)
    factors = np.array([4, 1.5, 0.5, 0.375, 0.25, 0.125, 3 / 64, 2**-31])
    results = []
    for scales in (factors, factors[3:], 0.5, 0.25, 0.125):
        data = np.resize(np.array([1, -3], np.int8), (np.size(scales), 1))
        weights = graph.tensor(data.shape, scales, 0, data=data)
        results.append(
            graph.apply("FULLY_CONNECTED", [graph.input, weights], (64, len(data)), 1, 0)
        )
    return graph.to_bytes(graph.move("CONCATENATION", results, (64, 16), Axis=1))


MODELS = {
    **{
        f"operators {n}": graph.to_bytes(output)
        for n, (graph, output) in enumerate(every_operator())
    },
    # In two, so that each fits the smallest slot.
    "short rows": of_depths(*range(1, 20), *range(28, 38), 39, 40, 64, 65, 66, 72, 80, 132),
    "long rows": of_depths(*range(255, 260), 514),
    "largest sums": largest_sums(),
    "rounding ties": rounding_ties(),
    "dense without biases": dense_model(9, (37, 6), bias=False),
    "LSTM of 32 units": sequence(4, 2, 32),
    "one unit": sequence(9, 1, 1),
    "stacked LSTMs": lstm_model(5, 7, (19, 33), outputs=9),
    "LSTM with ties": sequence(20, 2, 9, powers_of_two=True),
    "saturating LSTM": sequence(40, 2, 18, gain=30, bias=20, clip=0, cell_scale=2**-11),
    "clipped LSTM": sequence(20, 3, 16, gain=4, clip=0.7, cell_scale=2**-15),
    "transformer": transformer_model(13, 18, heads=3, hidden=31),
    "streamed transformer": transformer_model(40, 8, heads=2, hidden=90),
}


def assert_exact(board, model, inputs, expected):
    board.flash(bare_image(compile_network(model)))
    outputs = np.stack([board.invoke(values) for values in inputs])
    np.testing.assert_array_equal(outputs, expected.reshape(outputs.shape))


def assert_matches_tflm(board, model):
    inputs = random_inputs(compile_network(model).input.shape, count=5)
    expected = run_tflm(model, inputs)
    assert len(np.unique(expected)) > 2
    assert_exact(board, model, inputs, expected)


@needs_tflm
@pytest.mark.parametrize("name", MODELS)
def test_generated_model(board, name):
    assert_matches_tflm(board, MODELS[name])


@needs_tflm
def test_lstms_of_random_scales(board):
    """Each core rounds, saturates and clips in assembly of its own."""
    rng = np.random.default_rng(0)
    for seed in range(20):
        graph = Graph((1, 24, 3), seed, 2 ** rng.uniform(-10, -1), int(rng.integers(-128, 128)))
        options = rng.choice([0.1, 1, 4, 30]), rng.choice([0, 1, 20]), rng.choice([0, 0.7, 10])
        model = graph.to_bytes(graph.lstm(graph.input, 17, 2.0 ** -rng.integers(6, 17), *options))
        inputs = random_inputs((1, 24, 3), count=3)
        assert_exact(board, model, inputs, run_tflm(model, inputs))


@pytest.mark.parametrize(
    "name", ["lstm_t10_f2_h32", "lstm_t10_f2_h128", "lstm_t25_f64_h64", "tops_t25_w32"]
)
def test_benchmark_model(board, data_dir, name):
    file = data_dir.parent / "benchmark" / f"{name}.tflite"
    model, vectors = file.read_bytes(), np.load(file.with_suffix(".npz"))
    too_large = len(bare_image(compile_network(model))) > board.info.slot_bytes
    if too_large and board.info.name not in ("host", "m4", "m0"):
        pytest.skip(f"does not fit the flash of board {board.info.name}")
    assert_exact(board, model, vectors["inputs"][:4], vectors["outputs"][:4])


INSTRUMENTED = "arm-none-eabi-gcc -O1 -fstack-protector-all --coverage -finstrument-functions"
# What instrumented code calls. The hooks use their right to overwrite the argument registers.
HOOKS = r"""
const unsigned long __stack_chk_guard = 0x5AFE57ACu;
void __stack_chk_fail(void) { __builtin_trap(); }
void __gcov_init(void) {}
void __gcov_exit(void) {}
void __gcov_merge_add(void) {}
void __cyg_profile_func_exit(void) { __asm__("movs r0, #0; movs r1, #0; movs r2, #0"); }
void __cyg_profile_func_enter(void) { __cyg_profile_func_exit(); }
"""


@needs_tflm
@pytest.mark.skipif(bool(missing_tools()), reason="needs QEMU and the cross-compiler")
@pytest.mark.parametrize(
    ("name", "compiler"),
    [
        *product(["m4", "m0"], ["arm-none-eabi-gcc -O0", "clang --target=arm-none-eabi -Os"]),
        *product(["m4", "m55"], [INSTRUMENTED]),
        ("m4", f"{INSTRUMENTED} -mcpu=cortex-m0"),  # too large for m0's flash
    ],
)
def test_other_compilers_and_flags(name, compiler, tmp_path):
    """The agent is built as usual, around a runtime that the other compiler turned to assembly.

    Flashing runs the self-test. The dot product is unrolled as for a small model.
    """
    command = compiler.split()
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}")
    if command[0] == "clang":
        command += ["-fno-addrsig", "-fshort-enums", "-fno-unwind-tables"]
    for folder in (INCLUDE_DIR, SOURCE_DIR):
        shutil.copytree(folder, tmp_path / folder.name)
    command[1:1] = find_board(name).settings.flags
    command += ["-mthumb", "-ffreestanding", "-I.", "-Iinclude", "-Isrc"]
    (tmp_path / CONFIGURATION).write_text(configuration(parts=-1, longest_row=13))
    for source in tmp_path.glob("src/runtime/*.c"):
        arguments = ["-S", source, "-o", source.with_suffix(".S")]
        subprocess.run([*command, *arguments], cwd=tmp_path, env=tool_environment(), check=True)
        source.unlink()
    (tmp_path / "src" / "hooks.c").write_text(HOOKS)
    firmware = build_firmware(name, emulated=True, library_dir=tmp_path)
    with Emulator(firmware) as emulator, connect(emulator.port) as board:
        for case in (
            "operators 6",
            "short rows",
            "long rows",
            "rounding ties",
            "saturating LSTM",
            "transformer",
        ):
            assert_matches_tflm(board, MODELS[case])
