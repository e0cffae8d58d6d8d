"""What the gauge's trials share: their logs, the score of health at each day's end, and a main."""

import argparse
import dataclasses
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

import edgesoh
from edge_models.bundle import Bundle
from edge_models.cells.rows import select_rows
from edge_models.logs import read_log
from edge_models.logs.log import Flags, Floats, Log

DAY_S = 86400
FIRST_SCORED_DAY = 15
LOWEST_SCORED_PCT, MISLED_BEYOND_PP = 55, 2


class Score(NamedTuple):
    """Shares are of the scored days, or for `covered`, of those with an estimate."""

    error_pp: float
    worst_pp: float
    covered: float
    width_pp: float
    ok: float
    misled: float  # `ok`, with the truth well outside the interval

    def __str__(self) -> str:
        return (
            f"{self.error_pp:.2f} pp, worst cell {self.worst_pp:.1f}; the interval covers "
            f"{self.covered:.0%} and is {self.width_pp:.1f} pp wide; ok {self.ok:.0%}, "
            f"misled {self.misled:.1%}"
        )


@cache
def cells(data: Path, folder: str) -> list[Log]:
    return [read_log(path) for path in sorted((data / folder).glob("*.parquet"))]


@cache
def from_laboratory(data: Path, chemistry: str) -> Bundle:
    return edgesoh.train("gauge", cells(data, f"{chemistry}_lab"))


def between(log: Log, start_s: float, end_s: float = np.inf) -> Log:
    return select_rows(log, np.flatnonzero((log.time_s >= start_s) & (log.time_s < end_s)))


def in_checkup(log: Log) -> Flags:
    assert log.source
    table = pl.read_parquet(log.source.files[0])
    marks = table.get_column("is_checkup", default=None)
    return np.zeros(len(table), bool) if marks is None else marks.to_numpy() != 0


def in_use(log: Log, first_day: float = 0) -> Log:
    return between(select_rows(log, np.flatnonzero(~in_checkup(log))), first_day * DAY_S)


def true_soh_pct(log: Log) -> Floats:
    assert log.rated_ah
    if labels := log.labels:
        by_cycle = np.full(max(log.cycle_count.max(), labels.cycle_count.max()) + 1, np.nan)
        by_cycle[labels.cycle_count[labels.label_ok]] = labels.capacity_ah[labels.label_ok]
        return 100 * by_cycle[log.cycle_count] / log.rated_ah
    assert log.checkups
    return 100 * np.interp(log.time_s, log.checkups.time_s, log.checkups.capacity_ah) / log.rated_ah


def _days(bundle: Bundle, log: Log, first_day: int) -> Floats:
    """For each scored day: the error, how far the truth lies outside, the width, and if ok."""
    log_s, true_pct, days = log.time_s - log.time_s[0], true_soh_pct(log), []
    for row in edgesoh.predict(bundle, dataclasses.replace(log, time_s=log_s), every_s=DAY_S):
        end_s = row.test_time_second or 0
        last = np.searchsorted(log_s, end_s) - 1
        scored = end_s >= first_day * DAY_S and end_s - log_s[last] <= DAY_S
        if scored and (truth := true_pct[last]) >= LOWEST_SCORED_PCT:
            soh, low, high = np.array([row.soh_pct, row.soh_low_pct, row.soh_high_pct], float)
            days.append(
                (soh - truth, max(low - truth, truth - high), high - low, row.status == "ok")
            )
    return np.array(days)


def health(bundle: Bundle, logs: Sequence[Log], first_day: int = FIRST_SCORED_DAY) -> Score:
    by_cell = [_days(bundle, log, first_day) for log in logs]
    errors = [np.sqrt(np.nanmean(days[:, 0] ** 2)) for days in by_cell]
    _, outside, width, ok = np.concatenate(by_cell).T
    covered = np.mean(outside[np.isfinite(outside)] <= 0)
    misled = np.mean(ok * (outside > MISLED_BEYOND_PP))
    return Score(
        *map(float, (np.mean(errors), max(errors), covered, np.nanmean(width), ok.mean(), misled))
    )


def run_parts(usage: str | None, *trials: Callable[[Path], Iterable[tuple[str, object]]]) -> None:
    """Prints the figures of those that the command line names."""
    parts = {part.__name__: part for part in trials}
    parser = argparse.ArgumentParser(description=usage)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - parts.keys():
        parser.error(f"there is no part {min(unknown)}; choose from {', '.join(parts)}")
    for name in arguments.parts or parts:
        for label, figure in parts[name](arguments.data):
            print(f"{label}: {figure}", flush=True)
