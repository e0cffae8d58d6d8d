"""The figures of docs/day-one.md: gauges from a datasheet or one new cell, scored on use.

python -m tools.day_one_trials DATA [PART ...]
"""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import edgesoh
from edge_models.bundle import Bundle
from edge_models.cells.rows import select_cycles
from edge_models.logs.log import Checkups, Log
from tools.trial_scores import DAY_S, Score, between, cells, health, in_checkup, in_use, run_parts

SENSOR_GAIN, SENSOR_OFFSET_C = 1.005, 0.002
DRIVE_A, DRIVE_PAUSE_S, LEAST_DRIVE_PP = -0.05, 1500, 30


def first_days(log: Log, days: float) -> Log:
    assert log.checkups
    known = log.checkups.time_s < days * DAY_S
    checkups = Checkups(*(column[known] for column in dataclasses.astuple(log.checkups)))
    return dataclasses.replace(between(log, 0, days * DAY_S), checkups=checkups)


def _drive_errors(bundle: Bundle, log: Log) -> Iterator[float]:
    assert log.rated_ah and log.bms_soc_pct is not None
    current_a = SENSOR_GAIN * log.current_a + SENSOR_OFFSET_C * log.rated_ah
    sensed = dataclasses.replace(log, current_a=current_a, bms_soc_pct=None)
    rows = edgesoh.predict(bundle, sensed, every_s=10)
    at_s, soc_pct = np.array([(row.test_time_second, row.soc_pct) for row in rows], float).T
    errors = soc_pct - np.interp(at_s, log.time_s, log.bms_soc_pct)
    loaded = np.flatnonzero(~in_checkup(log) & (current_a < DRIVE_A))
    for drive in np.split(loaded, np.flatnonzero(np.diff(log.time_s[loaded]) > DRIVE_PAUSE_S) + 1):
        if np.ptp(log.bms_soc_pct[drive]) > LEAST_DRIVE_PP:
            during = (at_s >= log.time_s[drive[0]]) & (at_s <= log.time_s[drive[-1]])
            yield float(np.sqrt(np.nanmean(errors[during] ** 2)))


def charge_pp(bundle: Bundle, logs: Sequence[Log]) -> float:
    """Each drive's RMSE of the state of charge, averaged, with an imperfect current sensor."""
    return float(np.mean([error for log in logs for error in _drive_errors(bundle, log)]))


def from_datasheet(data: Path, name: str) -> Bundle:
    return edgesoh.train("gauge", cell=data / "datasheets" / f"{name}.toml")


def datasheets(data: Path) -> Iterator[tuple[str, object]]:
    for name in ("hg2", "a123"):
        error_pp = charge_pp(from_datasheet(data, name), cells(data, f"{name}_use"))
        yield f"{name}.toml, charge", f"{error_pp:.1f} pp"
    yield "skku.toml", health(from_datasheet(data, "skku"), cells(data, "skku_use"))


def nasa(data: Path) -> Iterator[tuple[str, object]]:
    (log,) = cells(data, "nasa_rw")
    yield "RW26, 3 days", health(edgesoh.train("gauge", [first_days(log, 3)]), [in_use(log, 3)])


def skku(data: Path) -> Iterator[tuple[str, object]]:
    scores = []
    for log in cells(data, "skku"):
        others = [other for other in cells(data, "skku_use") if other.cell != log.cell]
        scores.append(health(edgesoh.train("gauge", [first_days(log, 3)]), others))
        yield f"skku {log.cell}, 3 days", scores[-1]
    yield "skku, the mean", Score(*np.mean(scores, axis=0))


def calce(data: Path) -> Iterator[tuple[str, object]]:
    new = select_cycles(edgesoh.read_log(data / "calce" / "CS2_35.bdf.parquet"), None, 10)
    others = [log for log in cells(data, "calce_fragments") if log.cell != new.cell]
    yield "CS2_35, 10 cycles", health(edgesoh.train("gauge", [new]), others)


def from_two_cycles(data: Path, chemistry: str) -> Score:
    log = edgesoh.read_log(data / f"{chemistry}_lab" / "lab-5.bdf.parquet")
    bundle = edgesoh.train("gauge", [select_cycles(log, None, 2)])
    return health(bundle, cells(data, f"{chemistry}_use"))


def simulated(data: Path) -> Iterator[tuple[str, object]]:
    for chemistry in ("nmc", "lfp"):
        yield f"{chemistry}, 2 cycles", from_two_cycles(data, chemistry)


if __name__ == "__main__":
    run_parts(__doc__, datasheets, nasa, skku, calce, simulated)
