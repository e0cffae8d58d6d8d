"""How time and memory grow with a log's length. See docs/logs.md.

Each log is made from a simulated cell, at one and at ten times a length.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from testbed import bundles

DAY_S = 86_400
CELLS = 96
CELLS_IN_A_FRAME = 3
TRACE_BYTES = 100_000_000

_DBC = """BO_ 256 Pack: 8 BMS
 SG_ Current : 0|16@1- (0.001,0) [0|0] "A" X
BO_ 257 Cells: 8 BMS
 SG_ Group M : 0|8@1+ (1,0) [0|0] "" X
""" + "".join(
    f' SG_ Cell{cell + 1} m{group} : {8 + 16 * place}|16@1+ (1,0) [0|0] "mV" X\n'
    for cell in range(CELLS)
    for group, place in [divmod(cell, CELLS_IN_A_FRAME)]
)


def _readings(time_s: np.ndarray) -> pl.DataFrame:
    """The cell lives its life again and again."""
    log = bundles.unseen_cell()
    within_s = time_s % log.time_s[-1]
    return pl.DataFrame(
        {
            "time_s": time_s,
            "current_a": log.current_a[log.time_s.searchsorted(within_s)],
            "voltage_v": np.interp(within_s, log.time_s, log.voltage_v).round(4),
            "temperature_c": np.interp(within_s, log.time_s, log.temperature_c).round(1),
        }
    )


def write_cell(path: Path, scale: int) -> None:
    _readings(np.arange(10.0 * DAY_S * scale)).write_parquet(path)


def write_pack(path: Path, scale: int) -> None:
    voltages = {f"Cell{n + 1}": pl.col("voltage_v") + (n % 7 - 3) / 1000 for n in range(CELLS)}
    with path.open("wb") as file:
        for day in range(scale):
            rows = _readings(np.arange(DAY_S) + float(day * DAY_S))
            table = rows.select("time_s", "current_a", "temperature_c", **voltages)
            table.write_csv(file, include_header=day == 0, float_precision=3)


def _candump_blocks() -> Iterator[bytes]:
    """Each second has a round of the cells, ten readings of the current, and other traffic."""
    groups, ticks = CELLS // CELLS_IN_A_FRAME, 200
    words = pl.Series([word.to_bytes(2, "little").hex().upper() for word in range(1 << 16)])
    for start_s in range(0, sys.maxsize, 1000):
        tick = np.arange(1000 * ticks) % ticks
        rows = _readings(start_s + np.arange(len(tick)) / ticks)
        ma, mv = ((rows[name] * 1000).round().cast(int) % (1 << 16) for name in rows.columns[1:3])
        cells = (
            "101#" + words.gather(tick).str.head(2) + words.gather(mv).repeat_by(3).list.join("")
        )
        frame = (
            pl.when(pl.Series(tick < groups))
            .then(cells + "00")
            .when(pl.Series(tick % 16 == 1))
            .then("100#" + words.gather(ma) + "0" * 12)
            .otherwise(pl.lit("18FF50E5#0011223344556677"))
        )
        stamp = (pl.col("time_s") + 1.7e9).cast(pl.Decimal(16, 6))
        lines = rows.select(pl.format("({}) can0 {}\n", stamp, frame)).to_series()
        yield lines.str.join().item().encode()


def write_trace(path: Path, scale: int) -> None:
    path.with_name("bus.dbc").write_text(_DBC)
    with path.open("wb") as file:
        for block in _candump_blocks():
            if file.write(block) and file.tell() >= TRACE_BYTES * scale:
                return


_PREDICT = f"predict {bundles.bundle_path('lstm').name} --out out.csv"
_CASES: dict[str, tuple[Callable[[Path, int], None], list[str]]] = {
    "cell.parquet": (write_cell, ["inspect", _PREDICT, f"{_PREDICT} --html out.html"]),
    "pack.csv": (write_pack, [_PREDICT, f"{_PREDICT} --html out.html"]),
    "trace.log": (write_trace, ["convert --dbc bus.dbc --out cells"]),
}


def _measure(command: str, log: Path) -> str:
    arguments = [sys.executable, "-m", "edgesoh", *command.split(), log.name, "--rated-ah", "2"]
    start_s = time.perf_counter()
    process = subprocess.Popen(arguments, cwd=log.parent, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"edgesoh {command} failed")
    return (
        f"{time.perf_counter() - start_s:6.1f} s, CPU {usage.ru_utime + usage.ru_stime:6.1f} s, "
        f"peak {usage.ru_maxrss * 1024 / 1e6:4.0f} MB"
    )


def run(only: str = "") -> None:
    """ONLY is cell, pack or trace."""
    for name, (write, commands) in _CASES.items():
        for scale in (1, 10) if only in name else ():
            with tempfile.TemporaryDirectory(prefix="edgesoh-") as folder:
                log, bundle = Path(folder, name), bundles.bundle_path("lstm")
                log.with_name(bundle.name).symlink_to(bundle.resolve())
                # Elsewhere, since a child's peak memory starts at its parent's.
                writer = multiprocessing.get_context("spawn").Process(
                    None, write, args=(log, scale)
                )
                writer.start()
                writer.join()
                for command in commands:
                    size = f"{name} x{scale}, {log.stat().st_size / 1e6:,.0f} MB"
                    print(f"{size:26}{command:50}{_measure(command, log)}", flush=True)
