"""Builds a C test program with the agent, the library and the sanitizers."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from c_kernels.sources import INCLUDE_DIR, SOURCE_DIR, WARNING_FLAGS, c_files
from firmware_bridge.boards.toolchain import FIRMWARE_DIR, tool_environment

FUZZ_DIR = Path(__file__).resolve().parents[1] / "fuzz"
AGENT_DIR = FIRMWARE_DIR / "agent"
SANITIZERS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")


def bench_sources():
    agent = [*AGENT_DIR.glob("*.c"), FIRMWARE_DIR / "cores/native/core.c"]
    return [*c_files(), *agent, FUZZ_DIR / "support.c", FUZZ_DIR / "bench.c"]


def run(command, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, env=tool_environment(), **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def compile_objects(compiler, sources, folder):
    """`compiler` is the command with its flags. Returns the object files."""
    includes = [f"-I{path}" for path in (INCLUDE_DIR, SOURCE_DIR, AGENT_DIR, FUZZ_DIR)]
    objects = [folder / f"{source.parent.name}_{source.stem}.o" for source in sources]
    flags = [*compiler, *WARNING_FLAGS, "-Werror", "-g", *includes]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(lambda source, to: run([*flags, "-c", source, "-o", to]), sources, objects))
    return objects


def build_program(sources, folder, *flags):
    compiler = ["cc", "-O1", *SANITIZERS, "-ffunction-sections", *flags]
    program = folder / "program"
    run(
        [*compiler, *compile_objects(compiler, sources, folder), "-Wl,--gc-sections", "-o", program]
    )
    return program
