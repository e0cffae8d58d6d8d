"""board, flash, verify and firmware, as a user runs them."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import pytest

from edge_models.logs import write_log
from testbed.line import at_bytes, cable
from testbed.material import cell_log, copy_board


@pytest.fixture(scope="module")
def files(tmp_path_factory, grid_bundle, pack_bundle):
    folder = tmp_path_factory.mktemp("files")
    grid_bundle.save(folder / "grid.soh")
    pack_bundle.save(folder / "pack.soh")
    write_log(cell_log(), folder / "short.csv")
    write_log(cell_log(cycles=40), folder / "long.parquet")
    return folder


@contextmanager
def started(*arguments):
    command = [sys.executable, "-m", "edgesoh", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def living(pid):
    """A process's name and parent, or None once it has ended."""
    try:
        name, _, rest = Path(f"/proc/{pid}/stat").read_text().partition("(")[2].rpartition(") ")
    except OSError:
        return None
    state, parent = rest.split()[:2]
    return None if state == "Z" else (name, int(parent))


def emulator_of(process):
    pids = (path.name for path in Path("/proc").glob("[0-9]*"))
    return next((pid for pid in pids if living(pid) == ("qemu-system-arm", process.pid)), None)


def test_flash_verify_and_roll_back_on_a_started_board(run_edgesoh, files, tmp_path):
    reports = {"--json": tmp_path / "r.json", "--junit": tmp_path / "r.xml"}
    with started("board", "--board", "host") as board:
        port = ("--port", board.stdout.readline().strip())
        assert "Flashed model" in run_edgesoh("flash", files / "pack.soh", *port).stdout
        flags = [*port, "--cycles", "2:5", *(part for pair in reports.items() for part in pair)]
        summary = run_edgesoh("verify", files / "grid.soh", files / "short.csv", *flags).stdout
        assert "Rolled back to" in run_edgesoh("flash", "--rollback", *port).stdout
    assert summary.startswith("PASSED on host")
    report = json.loads(reports["--json"].read_text())
    contract = {name: report[name] for name in ("passed", "board", "cycles", "mismatches")}
    assert contract == {"passed": True, "board": "host", "cycles": 4, "mismatches": 0}
    assert "max_float_error_pp" in report
    assert ElementTree.parse(reports["--junit"]).getroot().get("failures") == "0"


def test_no_cycle_exits_1_and_replays(run_edgesoh, files, tmp_path):
    arguments = ("verify", files / "grid.soh", files / "short.csv", "--cycles", "90:")
    run_edgesoh(*arguments, "--board", "host", "--record", tmp_path / "w", exit_code=1)
    replayed = run_edgesoh(*arguments, "--replay", tmp_path / "w", exit_code=1)
    assert "No cycle was compared" in replayed.stderr


def test_of_several_boards_each_gets_its_own_verdict(run_edgesoh, files, tmp_path, host):
    absent, out = tmp_path / "ttyACM7", tmp_path / "r.json"
    places = ("--port", host.port, "--port", absent, "--board", "m0")
    arguments = ("verify", files / "grid.soh", files / "short.csv", *places, "--json", out)
    assert f"Cannot open {absent}" in run_edgesoh(*arguments, exit_code=3).stderr
    report = json.loads(out.read_text())
    assert not report["passed"]
    assert [board["passed"] for board in report["boards"]] == [True, False, True]
    assert report["boards"][0]["cells"] == report["boards"][2]["cells"]


def test_a_board_that_dies_exits_3_and_its_results_replace_an_old_pass(
    run_edgesoh, files, tmp_path, host, clean_report
):
    out = tmp_path / "r.json"
    out.write_text('{"passed": true}')
    with cable(host.port, at_bytes([clean_report.link.sent_bytes // 2], host.process.kill)) as port:
        arguments = (files / "grid.soh", files / "long.parquet", "--port", port, "--json", out)
        result = run_edgesoh("verify", *arguments, "--timeout", 3, exit_code=3)
    assert "stopped answering" in result.stderr
    report = json.loads(out.read_text())
    assert not report["passed"]
    assert 10 < report["cycles"] == len(report["cells"][0]["results"]) < 30


@pytest.mark.parametrize(
    ("command", "sent"),
    [("verify", signal.SIGINT), ("verify", signal.SIGTERM), ("board", signal.SIGKILL)],
)
def test_no_emulator_outlives_its_command(files, command, sent):
    inputs = (files / "grid.soh", files / "long.parquet") if command == "verify" else ()
    with started(command, *inputs) as process:
        emulator = wait_for(lambda: emulator_of(process))
        process.send_signal(sent)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == (-sent if sent == signal.SIGKILL else 130)
    assert "Traceback" not in errors
    assert wait_for(lambda: not living(emulator))


def test_without_qemu_only_an_unnamed_board_falls_back(run_edgesoh, files, tmp_path):
    for tool in ("cc", "gcc", "as", "ld", "clang"):
        if path := shutil.which(tool):
            (tmp_path / tool).symlink_to(path)
    environment = os.environ | {"PATH": str(tmp_path)}
    arguments = ("verify", files / "grid.soh", files / "short.csv")
    result = run_edgesoh(*arguments, env=environment)
    assert "using the host board" in result.stderr
    assert result.stdout.startswith("PASSED on host")
    named = run_edgesoh(*arguments, "--board", "m4", env=environment, exit_code=3)
    assert "qemu-system-arm" in named.stderr


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("verify b.soh log --cycles 7", "Give FIRST:LAST"),
        ("verify b.soh log --cycles 7:3", "runs backwards"),
        ("verify b.soh log --board m44", "Did you mean 'm4'"),
        ("verify b.soh log --json .", "it is a folder"),
        ("flash --port nowhere", "either a bundle to flash or --rollback"),
    ],
)
def test_bad_flags_exit_2(run_edgesoh, arguments, complaint):
    assert complaint in run_edgesoh(*arguments.split(), exit_code=2).stderr


def test_a_report_never_replaces_an_input(run_edgesoh, files):
    log = files / "short.csv"
    for named in (log, files):
        result = run_edgesoh("verify", files / "grid.soh", named, "--json", log, exit_code=2)
        assert "also uses that file" in result.stderr


def test_firmware_for_a_users_folder(run_edgesoh, tmp_path):
    run_edgesoh("firmware", "--board", copy_board("stm32f4", tmp_path), "--out", tmp_path / "out")
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "agent.bin",
        "agent.elf",
        "agent.hex",
    ]
