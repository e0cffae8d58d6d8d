"""Measures the link on a bundle and a log: its speed, and what noise and length cost."""

import time
from multiprocessing import Pipe, Process
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from edge_models.bundle import Bundle
from edge_models.logs import Log, read_log
from firmware_bridge.boards.board import connect
from firmware_bridge.boards.emulator import Emulator
from firmware_bridge.verification import Report, verify
from testbed.line import cable, noise, unchanged

_DAMAGE_RATE = 0.001
_REPEATS = 10
_REST_S = 3600.0


def _serve_cable(port: str, rate: float, pipe: Connection) -> None:
    filters = [noise(rate, seed) if rate else unchanged for seed in (1, 2)]
    with cable(port, *filters) as near_end:
        pipe.send(near_end)
        pipe.recv()


def _timed(name: str, port: str, bundle: Bundle, log: Log) -> tuple[Report, float]:
    with connect(port) as board:
        board.flash(bundle)
        started_s = time.monotonic()
        report = verify(board, bundle, log)
        seconds = time.monotonic() - started_s
    print(
        f"{name:<12} {seconds:7.1f} s {report.samples:10,} samples "
        f"{report.stream_bytes / report.samples:5.2f} bytes each {report.link.retries:6,} retries "
        f"{report.mismatches} mismatches, {'passed' if report.passed else 'failed'}",
        flush=True,
    )
    return report, seconds


def _through_cable(
    name: str, port: str, rate: float, bundle: Bundle, log: Log
) -> tuple[Report, float]:
    """The cable is a process of its own, so that it does not wait for our interpreter."""
    ours, theirs = Pipe()
    process = Process(target=_serve_cable, args=(port, rate, theirs), daemon=True)
    process.start()
    try:
        return _timed(name, ours.recv(), bundle, log)
    finally:
        ours.send("stop")
        process.join()


def _repeated(log: Log) -> Log:
    turn = np.repeat(np.arange(_REPEATS), len(log.time_s))
    return Log(
        log.cell,
        np.tile(log.time_s, _REPEATS) + turn * (np.ptp(log.time_s) + _REST_S),
        np.tile(log.voltage_v, _REPEATS),
        np.tile(log.current_a, _REPEATS),
        np.tile(log.cycle_count, _REPEATS) + turn * (log.cycle_count.max() + 1),
        None if log.temperature_c is None else np.tile(log.temperature_c, _REPEATS),
        log.rated_ah,
    )


def _resident_kb(emulator: Emulator) -> int:
    status = Path(f"/proc/{emulator.process.pid}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0])


def run(bundle_path: Path, log_path: Path, board: str = "host") -> None:
    bundle, log = Bundle.load(bundle_path), read_log(log_path)

    with Emulator.start(board) as emulator:
        clean, clean_s = _through_cable("clean", emulator.port, 0.0, bundle, log)
        noisy, noisy_s = _through_cable("noisy", emulator.port, _DAMAGE_RATE, bundle, log)
        same = (noisy.passed, noisy.cells) == (clean.passed, clean.cells)
        print(f"Noise: {noisy_s / clean_s:.2f} times as long; same verdict and estimates: {same}")
        if emulator.firmware.board.native:
            _, once_s = _timed("once", emulator.port, bundle, log)
            before_kb = _resident_kb(emulator)
            _, long_s = _timed(f"{_REPEATS} times", emulator.port, bundle, _repeated(log))
            print(
                f"Length: {long_s / once_s:.1f} times as long; the board's memory went from "
                f"{before_kb} to {_resident_kb(emulator)} kB"
            )
