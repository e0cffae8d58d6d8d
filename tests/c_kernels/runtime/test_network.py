"""The loader trusts no field of a program."""

import os
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
from c_kernels._native import ffi, lib

from c_kernels.binding.network import Network
from c_kernels.sources import INCLUDE_DIR, SOURCE_DIR
from edge_models.compiler import compile_network
from edge_models.compiler.steps import Kernel
from testbed.tflite_models import dense_model, every_operator, transformer_model

HEADER_BYTES = 24
DENSE = compile_network(dense_model(12, (5,))).program
PROGRAMS = [compile_network(graph.to_bytes(output)).program for graph, output in every_operator()]
PROGRAMS.append(compile_network(dense_model(300, (34, 2))).program)


def changed(program, offset, layout, *values):
    result = bytearray(program)
    struct.pack_into(layout, result, offset, *values)
    return bytes(result)


def entries(program):
    """Each entry's kernel, and where it ends."""
    offset = HEADER_BYTES
    for _ in range(struct.unpack_from("<H", program, 2)[0]):
        kernel, size = struct.unpack_from("<HH", program, offset)
        offset += size
        yield kernel, offset


def test_the_seed_programs_use_every_kernel():
    used = {kernel for program in PROGRAMS for kernel, _ in entries(program)}
    assert used == {kernel.number for kernel in Kernel}


@pytest.mark.parametrize(
    ("offset", "layout", "value", "result"),
    [
        (0, "<H", 2, "VERSION"),
        (0, "<H", 0, "MALFORMED"),
        (4, "<I", 8, "MALFORMED"),  # scratch bytes
        (4, "<I", 2**22 + 4, "MALFORMED"),
        (8, "<I", 2**32 - 1, "MALFORMED"),  # input offset
        (20, "<I", 0, "MALFORMED"),  # output bytes
        (24, "<H", len(Kernel), "VERSION"),
        (26, "<H", 64, "MALFORMED"),  # entry bytes
        (28, "<I", 0, "MALFORMED"),  # rows
        (28, "<I", 2**22, "MALFORMED"),  # in bounds, because a lone row has no step, but too long
        (36, "<I", 2**31, "MALFORMED"),  # an output in flash
        (56, "<i", -100, "MALFORMED"),  # the input's column step
        (68, "<I", 2**31 + 86, "MALFORMED"),  # weights that are not aligned
        (72, "<I", 0, "MALFORMED"),  # scales in scratch, where they could change after the check
    ],
)
def test_a_bad_field_is_refused(offset, layout, value, result):
    with pytest.raises(ValueError, match=result):
        Network(changed(DENSE, offset, layout, value))


def test_a_cut_program_is_refused():
    for size in range(1, len(DENSE) - 3):
        with pytest.raises(ValueError, match="MALFORMED"):
            Network(DENSE[:size])


def test_a_program_must_be_aligned():
    words = ffi.new("uint32_t[]", len(DENSE))
    start = ffi.cast("uint8_t *", words) + 2
    ffi.memmove(start, DENSE, len(DENSE))
    assert (
        lib.soh_network_open(ffi.new("soh_network_t *"), start, len(DENSE)) == lib.SOH_ERROR_MEMORY
    )


def test_the_observer_hears_of_each_named_entry():
    compiled = compile_network(transformer_model())
    heard = []
    callback = ffi.callback(
        "void(void *, soh_stage_t, const void *, size_t)",
        lambda _context, stage, _data, size: heard.append((stage, size)),
    )
    program, network = ffi.new("uint8_t[]", compiled.program), ffi.new("soh_network_t *")
    assert lib.soh_network_open(network, program, len(compiled.program)) == lib.SOH_OK
    scratch = ffi.new("uint8_t[]", network.scratch_bytes)
    lib.soh_network_run(network, scratch, ffi.new("soh_observer_t *", [callback]))
    assert heard == [(lib.SOH_STAGE_OPERATOR, 0)] * len(compiled.operators)


@pytest.mark.parametrize("inputs", [np.zeros((2, 11), np.int8), np.zeros((2, 12), np.float32)])
def test_other_inputs_are_refused(inputs):
    with pytest.raises(ValueError, match="12 int8 values"):
        Network(DENSE).run(inputs)


@pytest.mark.compiles
@pytest.mark.skipif(not shutil.which("clang"), reason="needs clang")
def test_whatever_opens_runs_cleanly_under_the_sanitizers(tmp_path):
    """EDGESOH_FUZZ_SECONDS turns the short seeded run into a long one."""
    environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    sources = [Path(__file__).with_name("fuzz_network.c"), *SOURCE_DIR.glob("runtime/*.c")]
    flags = ["-O1", "-g", "-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all"]
    build = ["clang", *flags, f"-I{INCLUDE_DIR}", f"-I{SOURCE_DIR}", *sources, "-o", "fuzzer"]
    subprocess.run(build, cwd=tmp_path, env=environment, check=True)

    # Besides the programs, each with one word of its table pushed to an edge.
    corpus = tmp_path / "corpus"
    corpus.mkdir()
    rng = np.random.default_rng(0)
    for index, program in enumerate(PROGRAMS):
        (corpus / str(index)).write_bytes(program)
        for offset in range(4, max(end for _, end in entries(program)), 4):
            word = struct.unpack_from("<I", program, offset)[0]
            for value in (word + 1, word + 4, rng.choice([0, 31, 32, 2**31 - 1, 2**31, -1, -32])):
                edge = changed(program, offset, "<I", int(value) % 2**32)
                (corpus / f"{index}-{offset}-{value}").write_bytes(edge)

    seconds = os.environ.get("EDGESOH_FUZZ_SECONDS")
    length = f"-max_total_time={seconds}" if seconds else "-runs=12000"
    run = ["./fuzzer", "-seed=1", "-timeout=60", length, "corpus"]
    done = subprocess.run(run, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-4000:]
