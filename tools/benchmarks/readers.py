"""How fast logs are read, with how much memory, and how soon oversized ones are refused.

Each file is made from a simulated cell and read in a process of its own, checks included.
"""

import gzip
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from edge_models.simulation.simulator import simulate_cell

_READ = """
import re, sys, time
from edge_models.base.errors import LogError
from edge_models.logs import read_log
start, cpu = time.perf_counter(), time.process_time()
try:
    outcome = len(read_log(sys.argv[1], rated_ah=2.0).time_s)
except LogError as error:
    outcome = str(error).split(": ", 1)[1].split(". ")[0]
peak_kb = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(time.perf_counter() - start, time.process_time() - cpu, peak_kb, outcome)
"""
_HEADER = b"test_time_second,voltage_volt,current_ampere\n"


def _samples(rows: int) -> pl.DataFrame:
    log = simulate_cell("bench", seed=0)
    life, row = np.divmod(np.arange(rows), len(log.time_s))
    assert log.temperature_c is not None
    return pl.DataFrame(
        {
            "test_time_second": (log.time_s[row] + life * log.time_s[-1]).round(3),
            "voltage_volt": log.voltage_v[row],
            "current_ampere": log.current_a[row],
            "cycle_count": log.cycle_count[row] + life * log.cycle_count[-1],
            "surface_temperature_celsius": log.temperature_c[row],
        }
    )


def _write_arbin(samples: pl.DataFrame, path: Path) -> None:
    time, voltage, current, cycle, temperature = map(pl.nth, range(5))
    moved_ah = current * time.diff().fill_null(0) / 3600
    samples.select(
        Data_Point=pl.int_range(pl.len()),
        Test_Time=time,
        DateTime=time + 1.7e9,
        Step_Time=time % 1000,
        Step_Index=current.round().abs().cast(pl.Int8),
        Cycle_Index=cycle,
        Current=current,
        Voltage=voltage,
        Charge_Capacity=moved_ah.clip(0).cum_sum(),
        Discharge_Capacity=(-moved_ah).clip(0).cum_sum(),
        Charge_Energy=(moved_ah * voltage).clip(0).cum_sum(),
        Discharge_Energy=(-moved_ah * voltage).clip(0).cum_sum(),
        Temperature=temperature,
    ).write_csv(path, float_precision=5)


def _write_bms(samples: pl.DataFrame, path: Path) -> None:
    dates = pl.from_epoch((pl.nth(0) * 1000 + 1.7e12).cast(pl.Int64), "ms")
    samples.select(
        timestamp=dates.dt.to_string("%d.%m.%Y %H:%M:%S%.3f"),
        voltage_v=pl.nth(1).cast(pl.String).str.replace(".", ",", literal=True),
        current_a=pl.nth(2).cast(pl.String).str.replace(".", ",", literal=True),
    ).write_csv(path, separator=";", line_terminator="\r\n")


_WRITERS: dict[str, Callable[[pl.DataFrame, Path], object]] = {
    "Battery Data Format CSV": lambda samples, path: samples.write_csv(path),
    "Arbin CSV, 13 columns": _write_arbin,
    "dates, decimal commas, no cycles": _write_bms,
    "Parquet": lambda samples, path: samples.write_parquet(path),
}


def _write_sparse(path: Path) -> None:
    with path.open("wb") as file:
        file.write(_HEADER)
        file.truncate(5_000_000_000)


def _write_gzip(path: Path) -> None:
    block = gzip.compress(b"1,3.7,1\n" * 2_000_000)
    path.write_bytes(gzip.compress(_HEADER) + block * 400)


def _write_workbook(path: Path) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as package:
        package.writestr("[Content_Types].xml", "")
        with package.open("xl/worksheets/sheet1.xml", "w") as sheet:
            for _ in range(110):
                sheet.write(bytes(10_000_000))


_OVERSIZED: dict[str, Callable[[Path], object]] = {
    "5 GB of text": _write_sparse,
    "100,000 columns": lambda path: path.write_bytes((b"a," * 100_000 + b"\n") * 50),
    "one line of 200 MB": lambda path: path.write_bytes(b"1," * 100_000_000),
    "51 million rows": lambda path: path.write_bytes(_HEADER + b"1,3.7,1\n" * 51_000_000),
    "gzip that unpacks to 6.4 GB": _write_gzip,
    "workbook that unpacks to 1.1 GB": _write_workbook,
}


def _measure(path: Path, repeats: int) -> tuple[float, float, float, str]:
    """Seconds, CPU seconds, peak GB and the outcome, of the fastest run."""
    runs = []
    for _ in range(repeats):
        printed = subprocess.check_output([sys.executable, "-c", _READ, path], text=True)
        seconds, cpu_s, peak_kb, outcome = printed.strip().split(" ", 3)
        runs.append((float(seconds), float(cpu_s), int(peak_kb) * 1024 / 1e9, outcome))
    return min(runs)


def run(most_rows: int = 10_000_000, repeats: int = 3) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bench")
        for rows in (most_rows // 10, most_rows):
            samples = _samples(rows)
            for name, write in _WRITERS.items():
                write(samples, path)
                seconds, cpu_s, peak_gb, outcome = _measure(path, repeats)
                if outcome != str(rows):
                    raise SystemExit(f"{name}: {outcome}")
                print(
                    f"{name:34}{rows:>11,} rows {seconds:6.2f} s ({cpu_s:5.2f} s of CPU) "
                    f"{rows / seconds / 1e6:5.1f} M rows/s {peak_gb:5.2f} GB",
                    flush=True,
                )
        for name, write_oversized in _OVERSIZED.items():
            write_oversized(path)
            seconds, _, _, outcome = _measure(path, 1)
            print(f"{name:34}{seconds:6.2f} s  {outcome}", flush=True)
