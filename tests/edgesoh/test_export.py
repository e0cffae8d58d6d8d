"""Exports, built outside the project as a firmware team would build them."""

import csv
import dataclasses
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import edgesoh
from c_kernels import Status
from c_kernels.binding.pack import Series
from c_kernels.sources import WARNING_FLAGS
from edge_models.cells.rows import select_cycles
from edge_models.cells.samples import rated_mah
from edge_models.logs.write import write_log
from edge_models.references.integer_reference import integer_reference
from edgesoh.exporting.folder import RECORD, write_folder
from firmware_bridge.boards.toolchain import tool_environment
from testbed import packs
from tests import bundles

CXX_FLAGS = ("-std=c++11", "-Wall", "-Wextra", "-Wpedantic", "-Werror", "-fno-exceptions")

# Builds the example twice, as C and as C++. It links as C, since Arm's libstdc++ is optional.
FIRMWARE_PROJECT = """
cmake_minimum_required(VERSION 3.13)
project(firmware C CXX)
add_subdirectory("soh lib" soh)
configure_file("soh lib/example/main.c" main.cpp COPYONLY)
add_executable(from_c "soh lib/example/main.c" ${START})
add_executable(from_cpp ${CMAKE_BINARY_DIR}/main.cpp ${START})
set_target_properties(from_cpp PROPERTIES LINKER_LANGUAGE C)
target_link_libraries(from_c PRIVATE edgesoh m)
target_link_libraries(from_cpp PRIVATE edgesoh m)
"""
ARM_START = """
#include <stdint.h>
void _start(void);
__attribute__((section(".vectors"), used)) static const struct {
    uint32_t stack;
    void (*reset)(void);
} vectors = {0x20010000u, _start};
"""


def run(*command, folder=None, succeeds=True):
    if shutil.which(command[0]) is None:
        pytest.skip(f"needs {command[0]}")
    done = subprocess.run(
        list(map(str, command)),
        cwd=folder,
        env=tool_environment(),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=300,
    )
    output = (done.stdout + done.stderr).decode(errors="replace")
    assert (done.returncode == 0) == succeeds, output
    return output


def compile_c(export, *arguments, **options):
    includes = (f"-I{export / name}" for name in ("include", "model"))
    return run("cc", *WARNING_FLAGS, "-Werror", *includes, *arguments, **options)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def write_cell(folder, cycles):
    log = select_cycles(bundles.unseen_cell(), None, cycles)
    write_log(log, folder / "cell.csv")
    return log


def assert_predicts(output, bundle, log):
    printed = [
        (
            Status(int(row["status"])).word,
            *(int(row[f"soh{end}_cpct"]) / 100 for end in ("", "_low", "_high")),
            int(row["rul_cycles"]) if row["rul_cycles"] else None,
        )
        for row in csv.DictReader(output.splitlines())
        if row["soh_cpct"]
    ]
    expected = [row[2:7] for row in edgesoh.predict(bundle, log) if row.soh_pct is not None]
    assert len(expected) >= 3
    assert printed == expected


def test_the_folder_builds_alone_and_gives_predicts_numbers(tmp_path, run_edgesoh):
    run_edgesoh("export", bundles.bundle_path("partial"), "--out", tmp_path / "soh")
    run("cmake", "-S", tmp_path / "soh", "-B", tmp_path / "build", "-DCMAKE_BUILD_TYPE=Debug")
    run("cmake", "--build", tmp_path / "build")
    example, log = tmp_path / "build" / "soh_example", write_cell(tmp_path, 8)
    assert "passed its self-test" in run(example)
    output = run(example, tmp_path / "cell.csv", rated_mah(log))
    assert_predicts(output, bundles.bundle("partial"), log)

    rows = packs.string_of_cells(cycles=4)
    table = np.column_stack([rows.time_ms, rows.current_ma, rows.voltages_mv, rows.temperatures_dc])
    np.savetxt(tmp_path / "rows.txt", table, "%d")
    output = run("sh", "-c", f"build/soh_pack_example {packs.CELLS} < rows.txt", folder=tmp_path)
    series = Series(bundles.bundle("partial").model, packs.CELLS)
    given = [(i, o.estimate) for i, o in series.feed(rows) + series.flush() if o.estimate.given]
    assert len(given) >= packs.CELLS
    assert sorted(output.split()[1:]) == sorted(
        f"{cell},{e.time_ms},{e.status:d},{e.soh_cpct}" for cell, e in given
    )


@pytest.mark.parametrize(
    ("core", "machine", "recipe"),
    [(None, None, "tops"), ("m4", "mps2-an386", "tops"), ("m0", "mps2-an385", "lstm")],
)
def test_firmware_in_c_and_cpp_gives_predicts_numbers(tmp_path, core, machine, recipe):
    bundle = bundles.bundle(recipe)
    edgesoh.export(bundle, tmp_path / "soh lib")
    (tmp_path / "CMakeLists.txt").write_text(FIRMWARE_PROJECT)
    target, options = "", []
    if core:
        run("arm-none-eabi-g++", "--version")
        (tmp_path / "start.c").write_text(ARM_START)
        target = f"-mthumb -mcpu=cortex-{core}"
        options = [
            "-DCMAKE_SYSTEM_NAME=Generic",
            "-DCMAKE_C_COMPILER=arm-none-eabi-gcc",
            "-DCMAKE_CXX_COMPILER=arm-none-eabi-g++",
            "-DCMAKE_TRY_COMPILE_TARGET_TYPE=STATIC_LIBRARY",
            "-DCMAKE_EXE_LINKER_FLAGS=--specs=rdimon.specs -Wl,--section-start=.vectors=0",
            "-DCMAKE_CXX_IMPLICIT_LINK_LIBRARIES=",
            "-DSTART=start.c",
        ]
    options.append(f"-DCMAKE_C_FLAGS={target} {' '.join(WARNING_FLAGS)} -Werror")
    options.append(f"-DCMAKE_CXX_FLAGS={target} {' '.join(CXX_FLAGS)}")
    run("cmake", "-S", ".", "-B", "build", *options, folder=tmp_path)
    run("cmake", "--build", "build", folder=tmp_path)

    log = write_cell(tmp_path, bundle.manifest.estimator.settings.min_cycles + 3)
    for name in ("from_c", "from_cpp"):
        command = [tmp_path / "build" / name, "cell.csv"]
        if core:
            command = ["qemu-system-arm", "-machine", machine, "-kernel", command[0]]
            command += ["-display", "none", "-semihosting", "-append", "cell.csv"]
        assert_predicts(run(*command, folder=tmp_path), bundle, log)


def test_the_example_gives_a_gauges_estimates_and_details(tmp_path, run_edgesoh):
    run_edgesoh("export", bundles.bundle_path("gauge"), "--out", tmp_path / "soh")
    assert "SOH_WITH_CYCLE 0" in (tmp_path / "soh" / "include" / "soh_config.h").read_text()
    run("cmake", "-S", "soh", "-B", "build", "-DCMAKE_BUILD_TYPE=Debug", folder=tmp_path)
    run("cmake", "--build", "build", "--target", "soh_example", folder=tmp_path)

    def printed_for(log):
        write_log(log, tmp_path / "cell.csv")
        output = run(tmp_path / "build" / "soh_example", tmp_path / "cell.csv", rated_mah(log))
        return list(csv.DictReader(output.splitlines()))

    log = bundles.cell_in_use(days=2)
    rows, outcomes = printed_for(log), integer_reference(bundles.bundle("gauge").model, log)
    for row, outcome in zip(rows, outcomes, strict=True):
        estimate, details = outcome.estimate, outcome.details
        known = dict.fromkeys(("soh_cpct", "soh_low_cpct", "soh_high_cpct"), estimate.given)
        known |= {"rul_cycles": False, "soc_cpct": details.has_soc}
        known |= {"resistance_uohm": details.has_resistance}
        numbers = estimate._asdict() | details._asdict()
        assert row == {name: f"{numbers[name]:d}" * known.get(name, True) for name in row}
    assert [name for name, text in rows[-1].items() if not text] == ["rul_cycles"]
    assert len(rows[-1]) == 12

    # Sixteen turns of the millisecond clock change no sample, so only soh_cell_slept shows them.
    stored_s = (log.cycle_count > 1) * 16 * 2**32 / 1000
    after_storage = printed_for(dataclasses.replace(log, time_s=log.time_s + stored_s))
    woken = next(at for at, outcome in enumerate(outcomes) if outcome.cycle_count > 1)
    widths = [
        int(each[woken]["soh_high_cpct"]) - int(each[woken]["soh_low_cpct"])
        for each in (rows, after_storage)
    ]
    assert after_storage[:woken] == rows[:woken]
    assert widths[1] > widths[0]


def test_the_gap_limit_is_the_shorter_of_a_models_two(tmp_path):
    bundle = bundles.bundle("dsta-gru")
    estimator = bundle.manifest.estimator
    charge = estimator.settings.charge.model_copy(update={"gap_ms": 45_000})
    settings = estimator.settings.model_copy(update={"charge": charge})
    manifest = bundle.manifest.model_copy(
        update={"estimator": estimator.model_copy(update={"settings": settings})}
    )
    edgesoh.export(dataclasses.replace(bundle, manifest=manifest), tmp_path)
    assert "SOH_MODEL_GAP_MS 45000u" in (tmp_path / "model" / "soh_model.h").read_text()


def test_the_manuals_snippets_compile(tmp_path):
    edgesoh.export(bundles.bundle("partial"), tmp_path)
    page = (Path(__file__).parents[2] / "docs" / "integration.md").read_text()
    snippets = re.findall(r"```c\n(.*?)```", page, re.DOTALL)
    assert len(snippets) >= 4
    (tmp_path / "manual.c").write_text("".join(snippets))
    compile_c(tmp_path, "-Wno-missing-prototypes", "-c", "manual.c", folder=tmp_path)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("include/soh.h", "SOH_IMAGE_VERSION ", "SOH_IMAGE_VERSION 9", "another release"),
        ("include/soh.h", "define SOH_IMAGE_VERSION", "define OTHER", "another release"),
        ("model/soh_model.h", "IDENTITY 0x", "IDENTITY 1 + 0x", "another export"),
    ],
)
def test_the_model_refuses_the_wrong_headers(tmp_path, file, old, new, message):
    edgesoh.export(bundles.bundle("partial"), tmp_path)
    check = ("-fsyntax-only", tmp_path / "model" / "soh_model.c")
    compile_c(tmp_path, *check)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    assert message in compile_c(tmp_path, *check, succeeds=False)


def test_names_stay_text(tmp_path):
    name = 'a "pack" */ ??/\n#error @words \\x41 %s Zelle ä 电池1 \\'
    bundle = bundles.bundle("partial")
    cells = tuple(cell.model_copy(update={"cell": name}) for cell in bundle.manifest.cells)
    manifest = bundle.manifest.model_copy(update={"recipe": {"name": name}, "cells": cells})
    edgesoh.export(dataclasses.replace(bundle, manifest=manifest), tmp_path)
    (tmp_path / "name.c").write_text(
        '#include <stdio.h>\n#include "soh_model.h"\n'
        "int main(void) { return fputs(SOH_MODEL_RECIPE, stdout) < 0; }\n"
    )
    compile_c(tmp_path, "name.c", "model/soh_model.c", "-o", "name", folder=tmp_path)
    assert run(tmp_path / "name") == name


def test_a_new_export_replaces_the_last_and_keeps_the_users_files(tmp_path):
    used, fresh = tmp_path / "used", tmp_path / "fresh"
    write_folder(used, {"src/dropped.c": b"old", "src/adopted.c": b"old"})
    (used / "src" / "adopted.c").write_text("edited")
    (used / "notes.txt").write_text("mine")
    edgesoh.export(bundles.bundle("lstm"), used)
    header = used / "model" / "soh_model.h"
    header.write_bytes(header.read_bytes().replace(b"\n", b"\r\n"))

    written = edgesoh.export(bundles.bundle("partial"), used)
    for ours, theirs in zip(written, edgesoh.export(bundles.bundle("partial"), fresh), strict=True):
        assert ours.read_bytes() == theirs.read_bytes()
    others = {path.name for path in used.rglob("*") if path.is_file() and path not in written}
    assert others == {"notes.txt", "adopted.c", RECORD}


@pytest.mark.parametrize("exported_before", [False, True])
@pytest.mark.parametrize("name", ["CMakeLists.txt", "example/main.c"])
def test_a_users_file_is_never_overwritten(tmp_path, run_edgesoh, name, exported_before):
    if exported_before:
        edgesoh.export(bundles.bundle("lstm"), tmp_path)
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    result = run_edgesoh("export", bundles.bundle_path("partial"), "--out", tmp_path, exit_code=2)
    assert name in result.stderr
    assert contents(tmp_path) == before


def test_nothing_outside_the_folder_is_touched(tmp_path):
    write_folder(tmp_path / "other", {"a.c": b"a"})
    write_folder(tmp_path / "out", {})
    record = json.loads((tmp_path / "other" / RECORD).read_text())
    names = ("../other/a.c", str(tmp_path / "other" / "a.c"), "link/a.c")
    record["sha256"] = dict.fromkeys(names, record["sha256"]["a.c"])
    (tmp_path / "out" / RECORD).write_text(json.dumps(record))
    (tmp_path / "out" / "link").symlink_to(tmp_path / "other")
    before = contents(tmp_path / "other")
    with pytest.raises(edgesoh.InputError, match=r"link/b\.c"):
        write_folder(tmp_path / "out", {"link/b.c": b"b"})
    write_folder(tmp_path / "out", {"b.c": b"b"})
    assert contents(tmp_path / "other") == before


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left")])
@pytest.mark.parametrize(("earlier", "moves"), [({"a.c": b"1", "old/b.c": b"2"}, 6), (None, 3)])
def test_a_failure_at_any_point_changes_nothing(tmp_path, monkeypatch, failure, earlier, moves):
    folder, rename = tmp_path / "tree" / "soh", Path.rename
    if earlier:
        write_folder(folder, earlier)
    before = contents(tmp_path)
    for failing in range(moves):
        calls = iter(range(100))

        def rename_or_fail(source, target, failing=failing, calls=calls):
            if next(calls) == failing:
                raise failure
            return rename(source, target)

        monkeypatch.setattr(Path, "rename", rename_or_fail)
        with pytest.raises((KeyboardInterrupt, edgesoh.InputError)):
            write_folder(folder, {"a.c": b"3", "new/c.c": b"4"})
        assert contents(tmp_path) == before


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "out").write_text("mine")
    for folder in (tmp_path / "out", tmp_path / "out" / "inside"):
        with pytest.raises(edgesoh.InputError, match="Cannot export"):
            edgesoh.export(bundles.bundle("partial"), folder)
    assert contents(tmp_path) == {tmp_path / "out": b"mine"}
