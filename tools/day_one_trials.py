"""The figures of docs/day-one.md: gauges from a datasheet or one new cell, scored on use.

python -m tools.day_one_trials DATA [PART ...]
"""

import argparse
import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

import edgesoh
from edge_models.bundle import Bundle
from edge_models.cells.rows import select_cycles, select_rows
from edge_models.logs.log import Checkups, Flags, Floats, Log
from tools.gauge_trials import DAY_S, FIRST_SCORED_DAY, between, cells

LOWEST_SCORED_PCT, MISLED_BEYOND_PP = 55, 2
SENSOR_GAIN, SENSOR_OFFSET_C = 1.005, 0.002
DRIVE_A, DRIVE_PAUSE_S, LEAST_DRIVE_PP = -0.05, 1500, 30


class Score(NamedTuple):
    """Shares are of the scored days."""

    error_pp: float
    worst_pp: float
    covered: float
    width_pp: float
    ok: float
    misled: float  # `ok`, with the truth well outside the interval

    def __str__(self) -> str:
        return (
            f"{self.error_pp:.1f} pp, worst cell {self.worst_pp:.1f}; the interval covers "
            f"{self.covered:.0%} and is {self.width_pp:.0f} pp wide; ok {self.ok:.0%}, "
            f"misled {self.misled:.1%}"
        )


def _in_checkup(log: Log) -> Flags:
    assert log.source
    table = pl.read_parquet(log.source.files[0])
    marks = table.get_column("is_checkup", default=None)
    return np.zeros(len(table), bool) if marks is None else marks.to_numpy() != 0


def in_use(log: Log, first_day: float = 0) -> Log:
    return between(select_rows(log, np.flatnonzero(~_in_checkup(log))), first_day * DAY_S)


def first_days(log: Log, days: float) -> Log:
    assert log.checkups
    known = log.checkups.time_s < days * DAY_S
    checkups = Checkups(*(column[known] for column in dataclasses.astuple(log.checkups)))
    return dataclasses.replace(between(log, 0, days * DAY_S), checkups=checkups)


def _true_pct(log: Log) -> Floats:
    assert log.rated_ah
    if labels := log.labels:
        by_cycle = np.full(max(log.cycle_count.max(), labels.cycle_count.max()) + 1, np.nan)
        by_cycle[labels.cycle_count[labels.label_ok]] = labels.capacity_ah[labels.label_ok]
        return 100 * by_cycle[log.cycle_count] / log.rated_ah
    assert log.checkups
    return 100 * np.interp(log.time_s, log.checkups.time_s, log.checkups.capacity_ah) / log.rated_ah


def _days(bundle: Bundle, log: Log) -> Floats:
    """For each scored day: the error, how far the truth lies outside, the width, and if ok."""
    log_s, true_pct, days = log.time_s - log.time_s[0], _true_pct(log), []
    for row in edgesoh.predict(bundle, dataclasses.replace(log, time_s=log_s), every_s=DAY_S):
        end_s = row.test_time_second or 0
        last = np.searchsorted(log_s, end_s) - 1
        scored = end_s >= FIRST_SCORED_DAY * DAY_S and end_s - log_s[last] <= DAY_S
        if scored and (truth := true_pct[last]) >= LOWEST_SCORED_PCT:
            soh, low, high = np.array([row.soh_pct, row.soh_low_pct, row.soh_high_pct], float)
            days.append(
                (soh - truth, max(low - truth, truth - high), high - low, row.status == "ok")
            )
    return np.array(days)


def health(bundle: Bundle, logs: Sequence[Log]) -> Score:
    by_cell = [_days(bundle, log) for log in logs]
    errors = [np.sqrt(np.nanmean(days[:, 0] ** 2)) for days in by_cell]
    _, outside, width, ok = np.concatenate(by_cell).T
    covered, misled = np.mean(outside <= 0), np.mean(ok * (outside > MISLED_BEYOND_PP))
    return Score(
        *map(float, (np.mean(errors), max(errors), covered, np.nanmean(width), ok.mean(), misled))
    )


def _drive_errors(bundle: Bundle, log: Log) -> Iterator[float]:
    assert log.rated_ah and log.bms_soc_pct is not None
    current_a = SENSOR_GAIN * log.current_a + SENSOR_OFFSET_C * log.rated_ah
    sensed = dataclasses.replace(log, current_a=current_a, bms_soc_pct=None)
    rows = edgesoh.predict(bundle, sensed, every_s=10)
    at_s, soc_pct = np.array([(row.test_time_second, row.soc_pct) for row in rows], float).T
    errors = soc_pct - np.interp(at_s, log.time_s, log.bms_soc_pct)
    loaded = np.flatnonzero(~_in_checkup(log) & (current_a < DRIVE_A))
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


def main() -> None:
    parts = {part.__name__: part for part in (datasheets, nasa, skku, calce, simulated)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - parts.keys():
        parser.error(f"there is no part {min(unknown)}; choose from {', '.join(parts)}")
    for name in arguments.parts or parts:
        for label, figure in parts[name](arguments.data):
            print(f"{label}: {figure}", flush=True)


if __name__ == "__main__":
    main()
