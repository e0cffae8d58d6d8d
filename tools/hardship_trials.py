"""The figures of docs/gauge.md on hardships, other duties, packs and part cycles.

python -m tools.hardship_trials DATA [PART ...]
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import edgesoh
from c_kernels import Cell, Outcome
from edge_models.bundle import Bundle
from edge_models.cells.samples import rated_mah, to_samples
from edge_models.inference.prediction import predict_pack
from edge_models.logs.log import Log
from edge_models.methods.gauge.training.dataset import CellDataset
from testbed.late_task import push_unattended
from tools import gauge_trials
from tools.trial_scores import (
    DAY_S,
    Score,
    between,
    cells,
    from_laboratory,
    health,
    run_parts,
)

Figures = Iterator[tuple[str, object]]

CHEMISTRIES = ("nmc", "lfp")
ONSET_DAY = 60
LATE_S = 6 * 3600
PACK_RATED_AH = 5
ALERT_OF_FAULT = {"leak": "leak", "capacity": "sudden_loss", "resistance": "high_resistance"}
SPLICED_DAYS, LOWEST_SPLICED_SOC = 113, 0.3


def _with(*faults: str) -> Callable[[Log], Log]:
    return partial(edgesoh.add_faults, faults=faults)


def _clipped(log: Log) -> Log:
    """So that a tenth of the samples under load read too little."""
    sizes_a = np.abs(log.current_a)
    range_a = np.percentile(sizes_a[sizes_a > (log.rated_ah or 0) / 100], 90)
    return replace(log, current_a=log.current_a.clip(-range_a, range_a))


HARDSHIPS: dict[str, Callable[[Log], Log]] = {
    "none": _with(),
    "current stuck for 3 days": _with(f"current_stuck,day={ONSET_DAY},days=3"),
    "voltage stuck for 2 days": _with(f"voltage_stuck,day={ONSET_DAY},days=2"),
    "offset of 0.03C": _with("current_offset,day=0"),
    "clipped current": _clipped,
    "low on waking": _with("low_on_waking,day=0"),
    "a quarter lost at once": _with(f"sudden_loss,day={ONSET_DAY}"),
    "a tenth gained at once": _with(f"sudden_loss,day=0,days={ONSET_DAY},size=0.1"),
    "a knee": _with(f"knee,day={ONSET_DAY}"),
    "a restart every 10 minutes": _with("restarts,day=0"),
}


def under(hardship: str, data: Path, chemistry: str) -> Score:
    logs = [HARDSHIPS[hardship](log) for log in cells(data, f"{chemistry}_use")]
    return health(from_laboratory(data, chemistry), logs, ONSET_DAY + 1)


def awake_at_rest(data: Path, chemistry: str) -> Score:
    """Half a year of it, for the cells that ever rest."""
    logs = [log for log in cells(data, f"{chemistry}_use") if not log.cell.startswith("storage")]
    shelved = [edgesoh.add_faults(log, f"awake_at_rest,day={ONSET_DAY}") for log in logs]
    cut = [between(log, 0, (ONSET_DAY + 180) * DAY_S) for log in shelved]
    return health(from_laboratory(data, chemistry), cut, ONSET_DAY + 1)


def called_late(bundle: Bundle, log: Log) -> dict[int, Outcome]:
    """The last outcome of each day, from a background task that runs every six hours."""
    samples, cell = to_samples(log), Cell(bundle.model, rated_mah(log))
    pushed, called_s = 0, 0.0
    by_day: dict[int, Outcome] = {}
    for row, time_s in enumerate(log.time_s.tolist()):
        if time_s - called_s >= LATE_S:
            push_unattended(cell, samples[pushed : row + 1])
            pushed, called_s = row + 1, time_s
            by_day |= {int(log.cycle_count[row]): each for each in cell.collect(observe=False)}
    return by_day


def hardships(data: Path) -> Figures:
    for name in CHEMISTRIES:
        for hardship in HARDSHIPS:
            yield f"{name}, {hardship}", under(hardship, data, name)
        yield f"{name}, awake at rest", awake_at_rest(data, name)
        bundle, logs = from_laboratory(data, name), cells(data, f"{name}_use")
        yield f"{name}, called late, from day 15", gauge_trials.score(bundle, logs, called_late)


def duties(data: Path) -> Figures:
    for name in CHEMISTRIES:
        for folder in (f"{name}_use", f"{name}_more"):
            yield folder, health(from_laboratory(data, name), cells(data, folder))


def pack_days(data: Path, pack: str) -> pl.DataFrame:
    """A row for each cell and day, with its truth and any fault."""
    logs = edgesoh.read_logs([data / "packs" / f"{pack}.parquet"], rated_ah=PACK_RATED_AH)
    by_cell = predict_pack(from_laboratory(data, "nmc"), logs, every_s=DAY_S)
    days = [
        (number, round((row.test_time_second or 0) / DAY_S), row.soh_pct, row.alerts or "")
        for number, rows in enumerate(by_cell, start=1)
        for row in rows
    ]
    truth = pl.read_csv(data / "packs" / f"{pack}.truth.csv", schema_overrides={"fault": pl.String})
    found = pl.DataFrame(days, ["cell", "day", "soh_pct", "alerts"], orient="row")
    error_pp = pl.col("soh_pct") - 100 * pl.col("capacity_ah") / PACK_RATED_AH
    return found.join(truth, on=("cell", "day")).with_columns(error_pp=error_pp)


def days_to_alert(days: pl.DataFrame, fault: str) -> float:
    faulty = days.filter(fault=fault).sort("day")
    raised = faulty["alerts"].str.contains(ALERT_OF_FAULT[fault]).arg_true()
    return raised[0] if len(raised) else np.inf


def packs(data: Path) -> Figures:
    days = pl.concat([pack_days(data, pack) for pack in ("sound-1", "faulty-1")])
    for fault in ALERT_OF_FAULT:
        yield f"days to an alert of {fault}", days_to_alert(days, fault)
    sound = days.filter(pl.col("fault").is_null())
    yield "days with a false alert", (sound["alerts"] != "").sum()
    last_pp = sound.filter(day=pl.col("day").max())["error_pp"].to_numpy()
    yield "sound cells' last error", f"{last_pp.min():.1f} to {last_pp.max():.1f} pp"


def _unspliced(log: Log) -> Log:
    """With the voltages that the part cycles span, but the whole of the current."""
    soc = CellDataset.of(log, np.random.default_rng(0)).truth.soc
    hidden = replace(log, voltage_v=np.where(soc > LOWEST_SPLICED_SOC, log.voltage_v, np.nan))
    return between(hidden, 0, SPLICED_DAYS * DAY_S)


def part_cycles(data: Path) -> Figures:
    scores = []
    for whole, spliced in zip(cells(data, "skku"), cells(data, "skku_use"), strict=True):
        bundle = edgesoh.train("gauge", [log for log in cells(data, "skku") if log is not whole])
        scores.append([health(bundle, [log]) for log in (spliced, _unspliced(whole))])
        yield f"skku {whole.cell}, spliced and not", " | ".join(map(str, scores[-1]))
    for label, means in zip(("spliced", "not spliced"), np.mean(scores, axis=0), strict=True):
        yield f"skku, {label}, the mean", Score(*means)


if __name__ == "__main__":
    run_parts(__doc__, hardships, duties, packs, part_cycles)
