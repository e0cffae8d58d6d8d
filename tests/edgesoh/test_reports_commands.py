"""`--html` as a user gives it, and users' names in all that the commands write."""

import csv
import json
import os
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

import edgesoh
from c_kernels.sources import INCLUDE_DIR, SOURCE_DIR
from edge_models.cells.rows import select_cycles
from edge_models.logs import write_log
from edge_models.methods.cycle.estimator import GRID_WORK_BYTES
from firmware_bridge.verification import rig
from firmware_bridge.verification.run import run_references
from testbed.browser import figure, open_report, titles
from testbed.tflite_models import dense_model
from tests import bundles

NAMES = ("<script>alert(1)</script>", "=1+1", "$x$ $\\frac$", "\"a\" 'b' &amp; {{ 7 }}", "电池 ä Ж")
OLD_PASS = "<h1>PASSED</h1>"


@pytest.fixture
def path(tmp_path):
    (report := tmp_path / "report.html").write_text(OLD_PASS)
    return report


@pytest.fixture(scope="module")
def short_log():
    return select_cycles(bundles.unseen_cell(), 1, 4)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory, short_log):
    write_log(short_log, log := tmp_path_factory.mktemp("logs") / "short.parquet")
    return bundles.bundle_path("lstm"), log


def numbers_by_row(page, title):
    rows = figure(page, title).locator("tbody tr").all_inner_texts()
    return {row.split("\t")[0].strip(): row.split("\t")[1].replace(",", "") for row in rows}


def test_verify_shows_the_emulated_cost_without_tensorflow(
    run_edgesoh, browser, inputs, path, tmp_path
):
    for package in ("tensorflow", "tf_keras", "keras"):
        (tmp_path / f"{package}.py").write_text("raise SystemExit('not in the core install')")
    # Nor may the user's own settings for charts reach the report.
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nsvg.image_inline: False\n")
    search = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": search, "MATPLOTLIBRC": str(tmp_path)}
    result = run_edgesoh("verify", *inputs, "--html", path, env=environment)
    assert "matplotlib" not in result.stderr.lower()
    page = open_report(browser, path)
    assert page.inner_text("h1") == "PASSED"
    assert "m4 (emulated)" in page.inner_text("header")
    assert "counts instructions, which are not cycles or time" in page.inner_text("main")
    assert {"edvcs", "grid", "encoder", "head"} <= numbers_by_row(page, "Latency by stage").keys()
    assert "for the head" in numbers_by_row(page, "RAM by stage, and flash")


def test_html_changes_nothing_on_a_recorded_wire(run_edgesoh, browser, inputs, path, tmp_path):
    run_edgesoh("verify", *inputs, "--board", "host", "--record", tmp_path / "w")
    run_edgesoh("verify", *inputs, "--replay", tmp_path / "w", "--html", path)
    page = open_report(browser, path)
    assert "replayed from a recording" in page.inner_text("header")
    assert "It is not measured while" in page.inner_text("main")


@pytest.mark.parametrize(
    ("command", "flags", "exit_code", "word", "reason"),
    [
        ("verify", "--board host --cycles 90:", 1, "FAILED", "No cycle was compared"),
        ("verify", "--port absent", 3, "INCOMPLETE", "Cannot open absent"),
        ("profile", "--board host --max-flash 9", 1, "FAILED", "over the budget of 9"),
        ("profile", "--port absent", 3, "INCOMPLETE", "Cannot open absent"),
    ],
)
def test_a_run_that_does_not_pass_replaces_an_old_pass(
    run_edgesoh, browser, inputs, path, command, flags, exit_code, word, reason
):
    run_edgesoh(command, *inputs, *flags.split(), "--html", path, exit_code=exit_code)
    page = open_report(browser, path)
    assert page.inner_text("h1") == word
    assert reason in page.inner_text("header")
    assert page.locator(".good").count() == 0


@pytest.mark.parametrize("command", ["verify", "profile"])
@pytest.mark.parametrize(("flags", "exit_code"), [("--port absent", 3), ("--cycles 9:1", 2)])
def test_no_earlier_verdict_outlives_a_run(
    run_edgesoh, inputs, tmp_path, command, flags, exit_code
):
    earlier = {
        "--json": '{"passed": true}',
        "--html": "<title>PASSED: edgesoh verify, lstm</title>",
        "--junit": '<testsuites name="edgesoh verify" failures="0" errors="0"/>',
    }
    paths = {flag: tmp_path / flag[2:] for flag in list(earlier)[: 2 + (command == "verify")]}
    for flag, path in paths.items():
        path.write_text(earlier[flag])
    run_edgesoh(command, *inputs, *flags.split(), *sum(paths.items(), ()), exit_code=exit_code)
    verdict = json.loads(paths.pop("--json").read_text())
    assert verdict["passed"] is False
    assert flags.split()[1] in verdict["error"]
    assert all(flags.split()[1] in path.read_text() for path in paths.values())


@pytest.mark.parametrize("trouble", [edgesoh.LinkError("It fell silent."), KeyboardInterrupt()])
def test_trouble_while_the_cost_is_measured(monkeypatch, short_log, trouble):
    def profile(*arguments, **options):
        raise trouble

    monkeypatch.setattr(rig, "profile", profile)
    bundle = bundles.bundle("lstm")
    station = rig.Station("host", lambda: edgesoh.connect(board="host"))
    running = rig.Rig([station], bundle, measures_cost=True)
    if isinstance(trouble, KeyboardInterrupt):
        with pytest.raises(KeyboardInterrupt):
            running.run(lambda: run_references(bundle, [short_log]))
        assert running.reports[0].verdict == "INCOMPLETE"
    else:
        running.run(lambda: run_references(bundle, [short_log]))
        assert running.reports[0].passed
        assert running.costs == {0: "The cost on host was not measured. It fell silent."}


def test_the_cost_of_a_pack_is_that_of_all_its_cells(short_log):
    bundle = bundles.bundle("partial")
    station = rig.Station("host", lambda: edgesoh.connect(board="host"))
    running = rig.Rig([station], bundle, measures_cost=True)
    running.run(lambda: run_references(bundle, [short_log] * 3))
    assert running.costs[0].cells == 3
    assert "no cell is clearly the weakest" in str(running.reports[0])
    assert running.reports[0].to_dict()["weakest_is_clear"] is False


def test_the_ram_of_separate_cells_is_given_for_all_of_them(short_log, path):
    bundle = bundles.bundle("partial")
    later = replace(short_log, cell="later", time_s=short_log.time_s + 1)
    with edgesoh.connect(board="host") as board:
        report = edgesoh.verify(board, bundle, [short_log, later])
        cost = edgesoh.profile(board, bundle, short_log)
    edgesoh.write_verification(report, bundle, [short_log, later], path, costs=[cost])
    assert f"{cost.ram_bytes + cost.cell_bytes:,} for all 2," in path.read_text()


def test_profile_shows_the_figures_of_its_json(run_edgesoh, browser, inputs, path, tmp_path):
    flags = ("--json", tmp_path / "p.json", "--html", path, "--max-ram", 99_999)
    run_edgesoh("profile", *inputs, *flags)
    page, figures = open_report(browser, path), json.loads((tmp_path / "p.json").read_text())
    assert page.inner_text("h1") == "PASSED"
    assert numbers_by_row(page, "Budgets") == {"ram_bytes": str(figures["ram_bytes"])}
    latency = numbers_by_row(page, "Latency by stage")
    assert int(latency["one estimate"]) == figures["instructions"]
    assert int(latency["head"]) == round(figures["stages"]["head"]["mean"])
    assert max(figures["stage_scratch_bytes"].values()) < figures["scratch_bytes"]
    assert figures["image_sha256"] in page.inner_text("main")


def test_a_bare_network_is_measured_and_wrong_vectors_fail(browser, path):
    network = dense_model(inputs=24, layers=(16, 3), seed=0)
    wrong = {"inputs": np.zeros((2, 24), np.int8), "outputs": np.zeros((2, 3), np.int8)}
    with edgesoh.connect(board="host") as board:
        for vectors, word in ((None, "MEASURED"), (wrong, "FAILED")):
            edgesoh.write_profile(edgesoh.profile(board, network, vectors=vectors), path)
            page = open_report(browser, path)
            assert page.inner_text("h1") == word
            assert "say nothing about a microcontroller" in page.inner_text("header")
            assert "Latency by operator" in titles(page)


@pytest.mark.compiles
def test_the_grids_ram_is_the_librarys():
    source = '#include "cycle/front_end/grid.h"\n'
    source += f'_Static_assert(sizeof(soh_grid_t) == {GRID_WORK_BYTES}, "");'
    command = ["cc", "-fsyntax-only", "-xc", f"-I{INCLUDE_DIR}", f"-I{SOURCE_DIR}", "-"]
    subprocess.run(command, input=source, text=True, check=True)


@pytest.mark.parametrize("command", ["verify", "profile"])
@pytest.mark.parametrize("flag", ["--html", "--json"])
def test_a_report_never_replaces_an_input(run_edgesoh, inputs, command, flag):
    result = run_edgesoh(command, *inputs, flag, inputs[1], exit_code=2)
    assert "also uses that file" in result.stderr


def test_names_stay_text_in_html_junit_and_csv(run_edgesoh, browser, short_log, path, tmp_path):
    columns = ("time_s", "voltage_v", "current_a", "temperature_c", "cycle_count")
    table = pl.DataFrame({name: getattr(short_log, name) for name in columns})
    tables = (table.with_columns(cell=pl.lit(name)) for name in NAMES)
    pl.concat(tables).write_csv(log := tmp_path / "pack.csv")
    arguments = (bundles.bundle_path("lstm"), log, "--cell-column", "cell")
    junit, estimates = tmp_path / "r.xml", tmp_path / "e.csv"
    run_edgesoh("verify", *arguments, "--board", "host", "--html", path, "--junit", junit)
    run_edgesoh("predict", *arguments, "--out", estimates)

    page = open_report(browser, path)
    listed = figure(page, "Cell by cell").locator("td:first-child").all_inner_texts()
    assert sorted(listed) == sorted(NAMES)
    assert f"Cell {listed[0]}" in titles(page)
    assert listed[0] in figure(page, "SOH over life").locator("li").all_inner_texts()
    cases = {case.get("name") for case in ElementTree.parse(junit).iter("testcase")}
    assert cases == {*NAMES, "whole run"}
    with estimates.open(encoding="utf-8", newline="") as file:
        written = {row["cell"] for row in csv.DictReader(file)}
    assert written == {*NAMES, "'=1+1"} - {"=1+1"}


@pytest.mark.compiles
def test_names_stay_text_in_generated_c_and_a_bundles_report(browser, short_log, path, tmp_path):
    name, bundle = " ".join(NAMES), bundles.bundle("partial")
    cells = tuple(cell.model_copy(update={"cell": name}) for cell in bundle.manifest.cells)
    manifest = bundle.manifest.model_copy(update={"recipe": {"name": name}, "cells": cells})
    bundle = replace(bundle, manifest=manifest)
    edgesoh.write_predictions(bundle, replace(short_log, cell=name), path)
    assert open_report(browser, path).title().endswith(name)

    edgesoh.export(bundle, folder := tmp_path / "c")
    source = (
        '#include <stdio.h>\n#include "soh_model.h"\nint main(void) { puts(SOH_MODEL_RECIPE); }'
    )
    command = ["cc", "-Iinclude", "-Imodel", "model/soh_model.c", "-xc", "-", "-o", "name"]
    subprocess.run(command, input=source, text=True, check=True, cwd=folder)
    assert subprocess.check_output(folder / "name", encoding="utf-8") == f"{name}\n"
