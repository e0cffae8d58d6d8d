import csv
import dataclasses
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import edgesoh
from edge_models.cells.rows import select_cycles
from edge_models.logs import write_log, write_logs
from edge_models.methods.recipe import recipe_text
from tests import bundles


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cells")
    write_logs(edgesoh.simulate_cells(3, 40), folder, ".parquet")
    return folder


@pytest.fixture
def quick_recipe(tmp_path):
    path = tmp_path / "quick.toml"
    path.write_text(recipe_text("lstm").replace("steps = 1000", "steps = 50"))
    return path


def read_csv(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_help_imports_nothing_heavy():
    script = "import sys, edgesoh.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "polars", "pydantic", "tensorflow"} & set(loaded)


def test_recipes_are_listed_and_printed(run_edgesoh):
    listed = [line.split()[0] for line in run_edgesoh("recipes").stdout.splitlines()]
    assert {"lstm", "tops", "partial", "partial-lfp"} <= set(listed)
    assert run_edgesoh("recipes", "tops").stdout == recipe_text("tops")


def test_train_is_quiet_and_records_how_the_bundle_was_made(
    run_edgesoh, quick_recipe, cells, tmp_path
):
    result = run_edgesoh("train", quick_recipe, cells, "--out", tmp_path / "b.soh", "--seed", 7)
    assert result.stderr == ""
    manifest = edgesoh.Bundle.load(tmp_path / "b.soh").manifest
    assert (manifest.seed, manifest.recipe["name"]) == (7, "quick")
    assert [cell.cell for cell in manifest.cells] == ["sim01", "sim02", "sim03"]
    assert len({cell.sha256 for cell in manifest.cells}) == 3


def test_predict_writes_the_agreed_columns(run_edgesoh, tmp_path):
    log = dataclasses.replace(bundles.unseen_cell(), cell="=1+1")
    write_log(log, path := tmp_path / "=1+1.bdf.parquet")
    out, curves = tmp_path / "out.csv", tmp_path / "curves.csv"
    run_edgesoh("predict", bundles.bundle_path("tops"), path, "--out", out, "--curves", curves)
    rows, expected = read_csv(out), edgesoh.predict(bundles.bundle("tops"), log)
    columns = "cell, cycle_count, status, soh_pct, soh_low_pct, soh_high_pct, rul_cycles"
    assert list(rows[0])[:7] == columns.split(", ")
    assert list(rows[0].values())[:7] == ["'=1+1", "1", "warming_up", "", "", "", ""]
    assert [float(row["soh_pct"]) for row in rows[24:]] == [row.soh_pct for row in expected[24:]]
    curve = [row for row in read_csv(curves) if row["cycle_count"] == "30"]
    assert curve[0] == {
        "cell": "'=1+1",
        "cycle_count": "30",
        "ahead": "0",
        "soh_pct": rows[29]["soh_pct"],
    }
    assert (curve[-1]["ahead"], curve[-1]["soh_pct"]) == (rows[29]["rul_cycles"], "80.00")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train lsmt {cells}", "Did you mean 'lstm'?"),
        ("train lstm {cells}/sim01.bdf.parquet", "Too few cells"),
        ("train lstm {cells}/absent.csv", "absent.csv"),
        ("predict {cells}/cells.csv {cells}", "damaged, or no bundle"),
        ("predict {bundle} {cells}/absent.csv", "absent.csv"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_files_alone(
    run_edgesoh, cells, tmp_path, command, message
):
    out = tmp_path / "earlier"
    out.write_text("kept")
    words = [w.format(cells=cells, bundle=bundles.bundle_path("lstm")) for w in command.split()]
    (line,) = run_edgesoh(*words, "--out", out, exit_code=2).stderr.splitlines()
    assert message in line
    assert (list(tmp_path.iterdir()), out.read_text()) == ([out], "kept")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_training_leaves_nothing_behind(cells, tmp_path, stop):
    command = [sys.executable, "-m", "edgesoh", "train", "lstm", cells, "--out", tmp_path / "b.soh"]
    with subprocess.Popen(
        command,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
        while not (list(tmp_path.glob("*/tensorflow.log")) and (worker := children.read_text())):
            assert process.poll() is None
            time.sleep(0.05)
        time.sleep(0.5)
        process.send_signal(stop)
        assert process.wait(60) == 130
    assert not Path(f"/proc/{worker.split()[0]}").exists()
    assert list(tmp_path.iterdir()) == []


def test_predict_keeps_its_input_and_warns_of_a_life_that_began_before_the_log(
    run_edgesoh, tmp_path
):
    write_log(select_cycles(bundles.unseen_cell(), 20, 22), path := tmp_path / "late.bdf.csv")
    command = ("predict", bundles.bundle_path("tops"), path, "--out")
    assert "also uses that file" in run_edgesoh(*command, path, exit_code=2).stderr
    assert "starts at cycle 20" in run_edgesoh(*command, tmp_path / "out.csv").stderr


def test_swapped_arguments_and_a_wrong_ending_are_named(run_edgesoh, tmp_path):
    bundle, out = bundles.bundle_path("lstm"), tmp_path / "estimates.xlsx"
    for message, arguments in {
        "bundle before the logs": ("predict", tmp_path, bundle, "--out", out),
        "is a bundle, and this needs a recipe": ("evaluate", bundle, tmp_path),
        "predict writes CSV": ("predict", bundle, tmp_path, "--out", out),
    }.items():
        assert message in run_edgesoh(*arguments, exit_code=2).stderr
    assert not out.exists()


def test_predict_appends_a_gauges_columns_and_gives_rows_by_time(run_edgesoh, tmp_path):
    log, out = bundles.cell_in_use(), tmp_path / "out.csv"
    write_log(log, path := tmp_path / "used.bdf.parquet")
    command = ("predict", bundles.bundle_path("gauge"), path, "--out", out, "--every")
    run_edgesoh(*command, "1.5h", "--rated-ah", log.rated_ah)
    rows = read_csv(out)
    expected = edgesoh.predict(bundles.bundle("gauge"), log, every_s=5400)
    assert list(rows[0])[9:12] == ["test_time_second", "resistance_mohm", "soc_pct"]
    assert len(rows) == len(expected)
    assert int(rows[-1]["rul_cycles"]) == expected[-1].rul_cycles
    for name, text in list(rows[-1].items())[9:]:
        if isinstance(value := getattr(expected[-1], name), str | None):
            assert text == (value or "")
        else:
            assert float(text) == pytest.approx(value, abs=0.011)
    assert all(rows[-1][name] for name in ("resistance_mohm", "soc_pct", "usable_wh", "life_days"))
    assert "such as 10min, 1h" in run_edgesoh(*command, "60", exit_code=2).stderr
