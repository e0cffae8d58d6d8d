"""The figures of docs/charge.md, from the int8 model in the C library.

python -m tools.reading_trials DATA [PART ...]
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge_models.bundle import Bundle
from edge_models.cells.rows import select_rows
from edge_models.inference.prediction import predict
from edge_models.logs import read_log
from edge_models.logs.log import Flags, Floats, Integers, Log
from edge_models.simulation.simulator import simulate_cells
from edge_models.training.train import train
from testbed.balanced_pack import BalancedPack
from tools.trial_scores import DAY_S, between, cells, from_laboratory, run_parts

Figures = Iterator[tuple[str, str]]

SOC_COLUMNS = ("soc_pct", "soc_low_pct", "soc_high_pct")
SKKU_EMPTY_V, HG2_EMPTY_V = 2.65, 2.8
SKKU_FOLDS = ("ABE", "CDF")  # each has a cell with poor contacts, and one with random loads


def columns(bundle: Bundle, log: Log, every_s: float, *names: str) -> list[Floats]:
    """The time, and these columns of `predict`."""
    rows = predict(bundle, log, every_s=every_s)
    return [
        np.array([getattr(row, name) for row in rows], float)
        for name in ("test_time_second", *names)
    ]


def runs(flags: Flags, log: Log, longest_pause_s: float) -> list[Integers]:
    rows = np.flatnonzero(flags)
    return np.split(rows, np.flatnonzero(np.diff(log.time_s[rows]) > longest_pause_s) + 1)


def drives(log: Log) -> Iterator[Log]:
    """Each discharge with a varying load that moves over 30 points."""
    assert log.bms_soc_pct is not None
    for rows in runs(log.current_a < -0.05, log, 1500):
        drive = select_rows(log, np.arange(rows[0], rows[-1] + 1))
        if np.ptp(log.bms_soc_pct[rows]) > 30 and log.current_a[rows].std() > 0.1:
            yield drive


def counted(data: Path, folder: str) -> Iterator[Log]:
    """With the true SOC, which `predict` does not read."""
    for path in sorted((data / folder).glob("*.parquet")):
        yield read_log(path, soc_column="counted_soc_percent")


def _misses(given: Sequence[Floats], log: Log) -> Floats:
    """Of SOC and the ends of its interval, in the rows that lie within this log."""
    assert log.bms_soc_pct is not None
    row_s, *soc_pct = np.compress(
        (given[0] >= log.time_s[0]) & (given[0] <= log.time_s[-1]), given, axis=1
    )
    return np.asarray(soc_pct - np.interp(row_s, log.time_s, log.bms_soc_pct))


def _rms(misses: Floats) -> float:
    return float(np.sqrt(np.nanmean(misses**2)))


def _soc_score(misses: Sequence[Floats]) -> str:
    errors, (middle, low, high) = [_rms(each[0]) for each in misses], np.hstack(misses)
    return (
        f"{len(errors)} drives, error {np.mean(errors):.2f}, worst {max(errors):.2f}, "
        f"given {100 * np.isfinite(middle).mean():.0f} %, "
        f"covers {100 * np.mean((low <= 0) & (high >= 0)):.0f} %, width {np.mean(high - low):.1f}"
    )


def charge(data: Path) -> Figures:
    """With 0.5 % of gain and 0.002C of offset on the current. A join is 30 % into a drive."""
    for name in ("hg2", "a123"):
        bundle, followed, joined = from_laboratory(data, name), [], []
        for log in counted(data, f"{name}_use"):
            log = replace(log, current_a=1.005 * log.current_a + 0.002 * (log.rated_ah or 0))
            given = columns(bundle, log, 10, *SOC_COLUMNS)
            for drive in drives(log):
                late = select_rows(
                    drive, np.arange(len(drive.time_s))[len(drive.time_s) * 3 // 10 :]
                )
                followed.append(_misses(given, drive))
                joined.append(_misses(columns(bundle, late, 10, *SOC_COLUMNS), late))
        yield f"{name}, followed", _soc_score(followed)
        yield f"{name}, joined", _soc_score(joined)


def drift(data: Path) -> Figures:
    """At the end of each hour that has samples, from day 15."""
    for name in ("nmc", "lfp"):
        bundle, errors = from_laboratory(data, name), []
        for log in counted(data, f"{name}_more"):
            assert log.bms_soc_pct is not None
            row_s, soc_pct = columns(bundle, log, 3600, "soc_pct")
            latest = log.time_s.searchsorted(row_s, "right") - 1
            scored = (row_s > 15 * DAY_S) & (row_s - log.time_s[latest] <= 3600)
            errors.append(_rms((soc_pct - log.bms_soc_pct[latest])[scored]))
        yield name, f"{len(errors)} cells, error {np.mean(errors):.2f}, worst {max(errors):.2f}"


def _still_to_come(values: Floats, time_s: Floats) -> Floats:
    hours = np.cumsum(values * np.diff(time_s, prepend=time_s[0])) / 3600
    return np.asarray(hours[-1] - hours)


def _skku_cell(bundle: Bundle, log: Log) -> str:
    names = ("usable_ah", "usable_wh", "shown_pct", "to_empty_s", "to_full_s")
    row_s, *given = columns(bundle, log, 30, *names)
    found: dict[str, list[float]] = {
        name: [] for name in ("usable", "energy", "at empty", "to empty", "at full", "to full")
    }
    steps, rated_ah = [], log.rated_ah or 0
    settled = log.time_s > 3 * DAY_S
    for rows in (
        *runs(settled & (log.current_a < -0.02), log, 100),
        *runs(settled & (log.current_a > 0.02), log, 100),
    ):
        time_s, current_a = log.time_s[rows], log.current_a[rows]
        during = np.flatnonzero((row_s >= time_s[0]) & (row_s <= time_s[-1]))
        left_ah = _still_to_come(-current_a, time_s)
        if abs(left_ah[0]) < 0.4 * rated_ah:  # a check-up's tail, or a piece of a cycle
            continue
        usable_ah, usable_wh, shown_pct, to_empty_s, to_full_s = (each[during] for each in given)
        late, half = slice(len(during) // 4, None), len(during) // 2
        left_s = time_s[-1] - row_s[during]
        if left_ah[0] > 0 and log.voltage_v[rows[-1]] < SKKU_EMPTY_V + 0.01:
            left_wh = _still_to_come(-current_a * log.voltage_v[rows], time_s)
            errors_ah = usable_ah - np.interp(row_s[during], time_s, left_ah)
            errors_wh = usable_wh - np.interp(row_s[during], time_s, left_wh)
            found["usable"].append(100 * np.abs(errors_ah[late]).mean() / rated_ah)
            found["energy"].append(100 * np.abs(errors_wh[late]).mean() / (3.6 * rated_ah))
            found["at empty"].append(shown_pct[-1])
            found["to empty"].append(100 * abs(to_empty_s[half] / left_s[half] - 1))
            steps.append(np.diff(shown_pct))
        elif left_ah[0] < 0 and current_a[-1] < 0.05 * rated_ah:
            found["at full"].append(shown_pct[-1])
            found["to full"].append(100 * abs(to_full_s[half] / left_s[half] - 1))
    means = ", ".join(f"{name} {np.mean(values):.1f}" for name, values in found.items())
    every = np.concatenate(steps)
    return f"{means}, largest fall {-every.min():.2f}, largest rise {every.max():.2f}"


def usable(data: Path) -> Figures:
    """Errors in points of the rating, the display in percent, and times in percent at half time."""
    logs = cells(data, "skku")
    for fold in SKKU_FOLDS:
        others = [log for log in logs if log.cell not in fold]
        bundle = train("gauge", others).with_voltages(SKKU_EMPTY_V)
        for log in (log for log in logs if log.cell in fold):
            yield f"skku {log.cell}", _skku_cell(bundle, between(log, 0, 30 * DAY_S))


def limits(data: Path) -> Figures:
    """The limit 10 s before the voltage fell to its own, over the highest current since."""
    bundle = from_laboratory(data, "hg2").with_voltages(HG2_EMPTY_V)
    (log,) = counted(data, "hg2_use")
    shares, falls, rises = [], [], []
    for drive in drives(log):
        row_s, limit_a, shown_pct = columns(bundle, drive, 1, "discharge_limit_a", "shown_pct")
        low = drive.voltage_v <= HG2_EMPTY_V + 0.005
        for row in np.flatnonzero(low & (np.convolve(low, np.ones(20))[: len(low)] == 1)):
            if row >= 19:
                before = row_s.searchsorted(drive.time_s[row] - 10, "right") - 1
                shares.append(limit_a[before] / -drive.current_a[row - 9 : row + 1].min())
        shown_pct = shown_pct[row_s > row_s[0] + 15]
        falls.append((shown_pct[:-30] - shown_pct[30:]).max())
        rises.append(np.diff(shown_pct).max())
    safe_pct = 100 * np.mean(np.less_equal(shares, 1))
    yield "dips", f"{len(shares)}, safe {safe_pct:.0f} %, median share {np.median(shares):.3f}"
    yield "display after 15 s", f"largest fall in 30 s {max(falls):.1f}, rise {max(rises):.2f}"


def balancing(_data: Path) -> Figures:
    bundle = train("gauge", simulate_cells(6, duty="lab", days=24))
    for seed in range(5):
        pack = BalancedPack(bundle, 8, seed)
        spreads_pp = [pack.spread_pp]
        for _ in range(3):
            pack.live_a_day()
            spreads_pp.append(pack.spread_pp)
        yield f"simulated pack {seed}, spread by day", ", ".join(f"{x:.2f}" for x in spreads_pp)


if __name__ == "__main__":
    run_parts(__doc__, charge, drift, usable, limits, balancing)
