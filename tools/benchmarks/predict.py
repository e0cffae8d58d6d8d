"""The speed and memory of `predict`, on one core and on two workers. See docs/fleet.md."""

import io
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Annotated

import psutil
import typer

from edge_models.logs import Log, read_logs, write_log
from edge_models.logs.write import write_ratings
from edge_models.methods.recipe import load_cycle_recipe
from edge_models.simulation.simulator import simulate_cells
from edge_models.training import train
from edgesoh.cli.main import app
from testbed import bundles
from testbed.cluster import dask_cluster

REPEATS = 5
FLEET_SIZES = (100, 1000)
DISTINCT_CELLS = 20
SIMULATED_CYCLES = 50
POLL_S = 0.25


def train_briefly(name: str, logs: Sequence[Log], path: Path) -> None:
    """A model's speed depends on its sizes, not on how long it was trained."""
    recipe = load_cycle_recipe(name)
    training = recipe.training.model_copy(update={"steps": 50, "calibration_folds": 2})
    train(recipe.model_copy(update={"training": training}), logs).save(path)


def timed_in_process(arguments: list[str]) -> tuple[float, float]:
    """Median wall and CPU seconds, after a first run that imports everything."""
    times = []
    for _ in range(1 + REPEATS):
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            if app(arguments, standalone_mode=False):
                raise RuntimeError(f"edgesoh {' '.join(arguments)} failed")
        times.append((time.perf_counter() - wall_s, time.process_time() - cpu_s))
    walls_s, cpus_s = zip(*times[1:], strict=True)
    return statistics.median(walls_s), statistics.median(cpus_s)


def one_core(recipe: str, cells: Path, training: slice, folder: Path) -> None:
    logs, bundle, out = read_logs(cells), folder / f"{recipe}.soh", folder / "out.csv"
    train_briefly(recipe, logs[training], bundle)
    arguments = ["predict", str(bundle), str(cells), "--out", str(out), "--jobs", "1"]
    cores = os.sched_getaffinity(0)
    # A new process, since polars counts its cores when it is imported.
    os.sched_setaffinity(0, [max(cores)])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pinned:
        wall_s, cpu_s = pinned.submit(timed_in_process, arguments).result()
    os.sched_setaffinity(0, cores)
    samples = sum(len(log.time_s) for log in logs)
    rows = out.read_text().splitlines()[1:]
    estimated = sum(bool(row.split(",")[3]) for row in rows)
    print(f"{recipe} on {cells.name}: {samples:,} samples, {len(rows):,} cycles", end="")
    print(f", {estimated:,} with an estimate")
    for clock, seconds in {"wall": wall_s, "CPU": cpu_s}.items():
        rates = f"{samples / seconds / 1e6:.2f} million samples, {len(rows) / seconds:,.0f} cycles"
        print(f"  {clock} {seconds:.2f} s: {rates} a second")


def write_fleets(folder: Path) -> dict[int, Path]:
    """Simulating takes longer than predicting, so a few cells stand under many names."""
    cells = simulate_cells(DISTINCT_CELLS, SIMULATED_CYCLES)
    for index, cell in enumerate(cells):
        write_log(cell, folder / f"{index}.parquet")
    fleets = {size: folder / f"fleet{size}" for size in FLEET_SIZES}
    for size, fleet in fleets.items():
        fleet.mkdir()
        for index in range(size):
            original = folder / f"{index % DISTINCT_CELLS}.parquet"
            (fleet / f"cell{index}.bdf.parquet").hardlink_to(original)
        write_ratings({f"cell{index}": cells[0].rated_ah or 0 for index in range(size)}, fleet)
    return fleets


def timed_command(fleet: Path, where: list[str], others: Sequence[int]) -> tuple[float, bytes]:
    """Prints the cost of a whole command and of `others`; returns wall seconds and the output."""
    out = fleet.with_suffix(".csv")
    command = [sys.executable, "-m", "edgesoh", "predict", bundles.bundle_path("lstm"), fleet]
    helpers = [psutil.Process(pid) for pid in others]
    cpu_s = {process.pid: -sum(process.cpu_times()[:2]) for process in helpers}
    before, peak_bytes, start_s = dict(cpu_s), 0, time.perf_counter()
    psutil.cpu_percent()
    client = psutil.Popen([*command, "--out", out, *where], stdout=subprocess.DEVNULL)
    while client.poll() is None:
        with suppress(psutil.Error):
            processes = [client, *client.children(), *helpers]
            peak_bytes = max(peak_bytes, sum(each.memory_info().rss for each in processes))
            for each in processes:
                cpu_s[each.pid] = before.get(each.pid, 0) + sum(each.cpu_times()[:2])
        time.sleep(POLL_S)
    wall_s = time.perf_counter() - start_s
    if client.returncode:
        sys.exit(f"predict exited with {client.returncode}")
    busy_cores = psutil.cpu_percent() / 100 * psutil.cpu_count()
    print(
        f"  {fleet.name:9} {wall_s:5.1f} s, CPU {sum(cpu_s.values()):5.1f} s, peak memory of all "
        f"processes {peak_bytes >> 20} MB; other work took "
        f"{max(busy_cores - sum(cpu_s.values()) / wall_s, 0):.1f} cores"
    )
    return wall_s, out.read_bytes()


def many_cells(folder: Path) -> None:
    fleets, outputs = write_fleets(folder), set()

    def compare(title: str, where: list[str], others: Sequence[int] = ()) -> float:
        print(title)
        *_, (wall_s, output) = (timed_command(fleet, where, others) for fleet in fleets.values())
        outputs.add(output)
        return wall_s

    one_s, two_s = (compare(f"--jobs {jobs}", ["--jobs", jobs]) for jobs in "12")
    print(f"Two local workers are {one_s / two_s:.2f} times as fast as one.")
    with dask_cluster(folder / "cluster", workers=0) as cluster:
        times_s = []
        for count in (1, 2):
            cluster.add_workers(1)
            pids = [process.pid for process in (cluster.scheduler, *cluster.workers)]
            times_s.append(
                compare(f"Dask workers: {count}", ["--scheduler", cluster.address], pids)
            )
    print(f"Two Dask workers are {times_s[0] / times_s[1]:.2f} times as fast as one.")
    if len(outputs) > 1:
        sys.exit("The four runs wrote different files.")


def run(data: Annotated[Path | None, typer.Argument()] = None, fleets: bool = True) -> None:
    """DATA holds nasa/ and mit/. The fleets are simulated."""
    with tempfile.TemporaryDirectory(prefix="edgesoh-") as folder:
        if data:
            one_core("lstm", data / "nasa", slice(4), Path(folder))
            one_core("tops", data / "mit", slice(None, None, 4), Path(folder))
        if fleets:
            many_cells(Path(folder))
