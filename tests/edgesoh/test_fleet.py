"""The same work in one process, on local cores and on a real Dask cluster."""

import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import polars as pl
import psutil
import pytest

import edgesoh
from edge_models.inference import fleet
from edge_models.logs import write_log, write_logs
from edge_models.methods.recipe import recipe_text
from edge_models.workers import cluster as cluster_module
from edge_models.workers import start_workers
from testbed.cluster import dask_cluster, is_alive, trainers_under, wait_for
from tests import bundles, tasks
from tests.edge_models.logs import samples


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Three good cells and a bad one, under a relative path that no Dask worker can open."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(edgesoh.__file__).parents[1]))
    write_logs(edgesoh.simulate_cells(3, 40), Path("logs"), ".parquet")
    Path("logs/sim01b.bdf.parquet").write_bytes(Path("logs/sim01.bdf.parquet").read_bytes()[:999])
    quick = recipe_text("lstm").replace("steps = 1000", "steps = 50")
    Path("quick.toml").write_text(quick.replace("history_cycles = 8", "history_cycles = 2"))
    return tmp_path


@pytest.fixture
def cluster(tmp_path):
    with dask_cluster(tmp_path / "cluster", workers=2) as running:
        yield running


def test_predict_gives_the_same_bytes_and_messages_everywhere(run_edgesoh, here, cluster):
    Path("logs/notes.txt").write_text("Nothing to do with cells.\n")
    Path("logs/again").mkdir()
    write_log(bundles.unseen_cell(), "logs/again/sim02.bdf.csv")
    Path("logs/again/cells.csv").write_text("cell,rated_ah\nsim02,2.2\nwrong,-1\n")
    table = pl.read_parquet("logs/sim03.bdf.parquet")
    several = pl.concat(table.with_columns(cell=pl.lit(name)) for name in ("a", "wrong", "z"))
    several.write_parquet("logs/again/several.parquet")

    runs = []
    for where in (["--jobs", 1], ["--jobs", 2], ["--scheduler", cluster.address]):
        outputs = ["--out", "out.csv", "--curves", "curves.csv"]
        bundle = bundles.bundle_path("tops")
        said = run_edgesoh("predict", bundle, "logs", "gone.csv", *outputs, *where, exit_code=2)
        runs.append(
            [said.stdout, said.stderr, *(Path(name).read_bytes() for name in outputs[1::2])]
        )
        cells = pl.read_csv("out.csv")["cell"].unique(maintain_order=True).to_list()
        assert cells == ["sim01", "sim02", "sim03", "a", "z", "sim02_2"]
        Path("out.csv").unlink()
    assert runs[0] == runs[1] == runs[2]
    errors = [line for line in said.stderr.splitlines() if line.startswith("error: ")]
    names = ("gone.csv", "logs/sim01b.bdf.parquet", "logs/again/cells.csv")
    assert all(name in line for name, line in zip(names, errors, strict=True))
    assert "passed over a file that is no log logs/notes.txt" in said.stderr
    assert "3 bad logs were left out" in said.stdout


def test_the_report_of_predict_leaves_out_a_bad_log_too(run_edgesoh, here):
    outputs = ("--out", "out.csv", "--html", "out.html")
    said = run_edgesoh("predict", bundles.bundle_path("lstm"), "logs", *outputs, exit_code=2)
    assert len(said.stderr.splitlines()) == 1
    assert "of 3 cells" in Path("out.html").read_text()


def test_a_cell_with_one_unreadable_part_is_left_out_whole(here):
    table = samples.arbin_table(edgesoh.simulate_cells(1, 3)[0])
    samples.write_table(here / "parts" / "CS2_35_8_17_10.csv", table)
    Path("parts/CS2_35_8_18_10.xlsx").write_bytes(b"PK\x03\x04 cut short")
    errors = []
    logs = edgesoh.read_logs(["parts", "logs/sim02.bdf.parquet"], on_error=errors.append)
    assert [log.cell for log in logs] == ["sim02"]
    assert "Cannot use CS2_35:" in str(errors[-1])


def test_predict_survives_a_killed_worker(here, cluster, monkeypatch):
    write_logs(edgesoh.simulate_cells(30, 5), Path("many"), ".parquet")
    monkeypatch.setattr(fleet, "_BATCH_BYTES", 1)
    bundle = bundles.bundle("lstm")
    expected = [edgesoh.predict(bundle, log) for log in edgesoh.read_logs("many")]

    # Too large to send, as it seems, so the client reads it.
    with monkeypatch.context() as patch:
        patch.setattr(fleet, "_MAX_SENT_BYTES", 0)
        cells = edgesoh.predict_files(bundle, "many", scheduler=cluster.address)
        assert [cell.predictions for cell in cells] == expected

    found = []
    for cell in edgesoh.predict_files(bundle, "many", scheduler=cluster.address):
        found.append(cell.predictions)
        if len(found) == 3:
            cluster.workers[0].kill()
    assert found == expected
    with pytest.raises(edgesoh.InputError, match="sim01b"):
        list(edgesoh.predict_files(bundle, "logs", scheduler=cluster.address))


def test_evaluate_gives_the_same_scores_when_a_worker_dies_in_training(run_edgesoh, here, cluster):
    evaluate = partial(
        run_edgesoh, "evaluate", "quick.toml", "logs", "--sensor-errors", exit_code=2
    )
    local = evaluate("--json", "local.json", "--html", "local.html")
    assert "sim03" in Path("local.html").read_text()
    scores = json.loads(Path("local.json").read_text())
    assert scores["folds"] == [["sim01"], ["sim02"], ["sim03"]]
    assert list(scores["methods"]) == ["int8", "float", "base", "plain"]
    assert scores["methods"]["int8"]["rmse_pp"] < 0.1
    assert scores["sensor_errors"]["current +1 %"]["rmse_pp"] == pytest.approx(0.9, abs=0.15)
    assert "counted discharge, one fitted line" in local.stdout
    assert "sim01b.bdf.parquet" in local.stderr

    with ThreadPoolExecutor() as threads:
        run = threads.submit(evaluate, "--json", "remote.json", "--scheduler", cluster.address)
        wait_for(lambda: run.done() or trainers_under(cluster.workers[0].pid))
        assert not run.done(), run.result()
        os.killpg(cluster.workers[0].pid, signal.SIGKILL)
        assert run.result().stdout == local.stdout
    assert Path("remote.json").read_bytes() == Path("local.json").read_bytes()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_no_process_and_no_file(here, stop):
    Path("temporary").mkdir()
    Path("endless.toml").write_text(recipe_text("lstm").replace("= 1000", "= 1000000"))
    with subprocess.Popen(
        [sys.executable, "-m", "edgesoh", "evaluate", "endless.toml", "logs", "--jobs", "2"],
        env=os.environ | {"TMPDIR": str(here / "temporary")},
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            wait_for(lambda: len(trainers_under(process.pid)) == 2)
            started = psutil.Process(process.pid).children(recursive=True)
            process.send_signal(stop)
            assert process.wait(60) == 130
        finally:
            process.kill()
        assert not any(map(is_alive, started))
        assert b"Traceback" not in process.stderr.read()
    assert list(Path("temporary").iterdir()) == []


def test_a_cluster_stops_its_work_when_the_client_leaves(cluster, tmp_path):
    mark = tmp_path / "running"

    def items():
        yield mark
        wait_for(mark.exists)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), start_workers(None, cluster.address, 1, 1) as workers:
        list(workers.map(tasks.run_until_stopped, items()))
    wait_for(lambda: not mark.exists(), timeout_s=30)
    assert [worker.poll() for worker in cluster.workers] == [None, None]


def test_a_cluster_that_cannot_do_the_work_is_explained(tmp_path, monkeypatch):
    for name in ("FIRST_WORKER_S", "NEXT_WORKER_S"):
        monkeypatch.setattr(cluster_module, name, 0)

    def square(address):
        with start_workers(None, address, 1, 1) as workers:
            return list(workers.map(tasks.square, [2]))

    with socket.socket() as unanswered, monkeypatch.context() as patch:
        patch.setattr(cluster_module, "CONNECT_S", 0.5)
        unanswered.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{unanswered.getsockname()[1]}", "nonsense://", ""):
            with pytest.raises(edgesoh.InputError, match="No Dask scheduler answers"):
                square(address)

    (record := tmp_path / "other" / "edgesoh-9.9.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text("Name: edgesoh\nVersion: 9.9\n")
    with dask_cluster(tmp_path / "cluster", workers=0) as cluster:
        with pytest.raises(edgesoh.InputError, match="no worker"):
            square(cluster.address)
        cluster.add_workers(1)
        with start_workers(None, cluster.address, 1, 1) as workers:
            with pytest.raises(edgesoh.InputError, match="no worker"):
                list(workers.map(tasks.die, [0]))
            cluster.add_workers(1, first_path=record.parent)
            with pytest.raises(edgesoh.InputError, match=r"has edgesoh 9\.9"):
                list(workers.map(tasks.square, [2]))
            with pytest.raises(edgesoh.InputError, match=r"has edgesoh 9\.9"):
                start_workers(None, cluster.address, 1, 1)
            cluster.scheduler.kill()
            with pytest.raises(edgesoh.InputError, match="Lost the Dask scheduler"):
                list(workers.map(tasks.square, [2]))
