"""Scores a gauge's state of charge against the reference column of a log."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np

from c_kernels import Model
from edge_models.cells.samples import rated_mah
from edge_models.evaluation import plain_filter
from edge_models.logs.log import Flags, Floats, Integers, Log
from edge_models.methods.gauge.records import GAP_MS, Records
from edge_models.references.integer_reference import integer_reference, stretches_of

STEP_S = 10
RULE = (
    f"State of charge is scored against the log's own column, every {STEP_S} s that it has a "
    "sample. The plain filter is given the capacity which that column implies."
)

_LEAST_SPAN_PCT = 5


class ChargeTrace(NamedTuple):
    """One cell, at the scored moments. NaN marks where a method gave nothing."""

    time_s: Floats
    reference_pct: Floats
    soc_pct: dict[str, Floats]  # by method
    low_pct: Floats  # of int8
    high_pct: Floats


@dataclass(frozen=True)
class ChargeScore:
    """Each figure is taken for a cell, then averaged. Only int8 is scored for its interval."""

    rmse_pp: float
    cell_rmse_pp: dict[str, float]
    given_pct: float
    coverage_pct: float | None = None
    interval_width_pp: float | None = None


def has_reference(log: Log) -> bool:
    reference_pct = log.bms_soc_pct
    if reference_pct is None or not np.isfinite(reference_pct).any():
        return False
    return bool(np.nanmax(reference_pct) - np.nanmin(reference_pct) >= _LEAST_SPAN_PCT)


def _int8_pct(model: Model, log: Log, marks: Flags) -> Floats:
    """Three rows: the state of charge, and the ends of its interval."""
    (stretch,) = stretches_of(model, [log], lambda _: marks)
    assert stretch.readings
    entries = stretch.readings.entries[:, 0]
    fields = [entries["reading"][f"soc{end}_cpct"] for end in ("", "_low", "_high")]
    return np.where(entries["given"], np.divide(fields, 100), np.nan)


def _plain_pct(
    model: Model, circuit: plain_filter.Circuit, log: Log, reference_pct: Floats, rows: Integers
) -> Floats:
    """The filter's latest estimate, and the charge counted since."""
    if not (outcomes := integer_reference(model, log)):
        return np.full(len(rows), np.nan)
    records = Records.of(outcomes)
    rate = np.nan_to_num(log.current_a) * 1000 / (rated_mah(log) or model.handle.rated_mah)
    steps_s = np.diff(log.time_s)
    moved = (rate[1:] + rate[:-1]) / 2 * np.where(steps_s <= GAP_MS / 1000, steps_s, 0) / 3600
    counted = np.r_[0, moved.cumsum()]

    counts = counted[records.last_row] - counted[records.first_row]
    rises = (reference_pct[records.last_row] - reference_pct[records.first_row]) / 100
    agree = counts * rises > 0
    health = np.abs(counts[agree]).sum() / np.abs(rises[agree]).sum() if agree.any() else None
    soc, healths = plain_filter.filtered(circuit, records, health)
    made = np.searchsorted([outcome.pushed for outcome in outcomes], rows + 1, "right") - 1
    since = (counted[rows] - counted[records.last_row[made]]) / healths[made]
    return np.where(made >= 0, 100 * np.clip(soc[made] + since, 0, 1), np.nan)


def trace_of(model: Model, bare: Model, circuit: plain_filter.Circuit, log: Log) -> ChargeTrace:
    """`bare` is the model without its network."""
    assert log.bms_soc_pct is not None
    marks = (np.diff(log.time_s // STEP_S, append=np.inf) != 0) & np.isfinite(log.bms_soc_pct)
    soc_pct, low_pct, high_pct = _int8_pct(model, log, marks)
    by_method = {
        "int8": soc_pct,
        "base": _int8_pct(bare, log, marks)[0],
        "plain": _plain_pct(model, circuit, log, log.bms_soc_pct, np.flatnonzero(marks)),
    }
    reference_pct = np.clip(log.bms_soc_pct[marks], 0, 100)
    return ChargeTrace(log.time_s[marks], reference_pct, by_method, low_pct, high_pct)


def _score(traces: Mapping[str, ChargeTrace], method: str) -> ChargeScore | None:
    errors = {cell: each.soc_pct[method] - each.reference_pct for cell, each in traces.items()}
    given = {cell: np.isfinite(error) for cell, error in errors.items()}
    cells = [cell for cell in traces if given[cell].any()]
    if not cells:
        return None
    rmse_pp = {cell: float(np.sqrt(np.nanmean(errors[cell] ** 2))) for cell in cells}
    figures = fmean(rmse_pp.values()), rmse_pp, fmean(100 * each.mean() for each in given.values())
    if method != "int8":
        return ChargeScore(*figures)
    shipped = [traces[cell] for cell in cells]
    covered = ((x.low_pct <= x.reference_pct) & (x.reference_pct <= x.high_pct) for x in shipped)
    width_pp = fmean(np.nanmean(each.high_pct - each.low_pct) for each in shipped)
    return ChargeScore(*figures, fmean(100 * each.mean() for each in covered), width_pp)


def score_charge(traces: Mapping[str, ChargeTrace]) -> dict[str, ChargeScore]:
    """By method. It is empty if no log has a reference."""
    scores = {method: _score(traces, method) for method in ("int8", "base", "plain")}
    return {method: score for method, score in scores.items() if score}
