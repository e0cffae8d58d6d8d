"""Judges laboratory logs before a gauge learns from them: what is wrong, and what it will cost."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np

from edge_models.base.errors import LogError
from edge_models.cells.datasheet import Datasheet
from edge_models.cells.labelled import require_rating
from edge_models.logs.labels import counted_labels, known_labels
from edge_models.logs.log import Floats, Labels, Log
from edge_models.methods.gauge.records import Load
from edge_models.methods.gauge.training.built_in import ENOUGH_AGEING
from edge_models.methods.gauge.training.dataset import CellDataset, newest, require_range
from edge_models.methods.gauge.training.repairs import Finding, repaired

LEAST_CALIBRATION_CELLS = 3

_MIDDLE_SOC = (0.25, 0.75)
_LEAST_MIDDLE_RECORDS = 10
_LFP_BELOW_V, _OTHER_CURVE_V = 3.45, 0.08  # at rest, at half charge
_LFP_TOP_V = 3.95  # a cold or worn cell of another chemistry sags as low, but charges higher
_OTHER_RATING = 0.02
_OVER_FULL_V = 0.05
_MOST_DELIVERED, _MOST_DRIFT, _LEAST_COMPARED = 1.02, 0.03, 6  # of discharges, over their labels
_LEAST_SCATTER, _FAR_BETTER, _AS_COUNTED = 0.015, 2, 0.004
_COLD_C, _OTHER_TEMPERATURE_C, _OTHER_CAPACITY = 16, 10, 0.025
_REST_C, _PULSE_C, _LEAST_SHARE = 0.03, 0.02, 0.004
_DOUBT_WITHOUT_PULSES = 0.015
_UNLABELLED_DAYS, _UNLABELLED_SHARE, _USUAL_FADE_PER_DAY = 20, 1 / 3, 8e-4


class Review(NamedTuple):
    cells: list[CellDataset]  # repaired
    findings: list[Finding]


def _names(cells: Iterable[CellDataset]) -> str:
    names = [cell.log.cell for cell in cells]
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def _half_charge_v(cell: CellDataset) -> float:
    """At rest and while new, by a plane through the middle records. NaN if there are too few."""
    new = newest(cell.whole)
    rows = (new.soc > _MIDDLE_SOC[0]) & (new.soc < _MIDDLE_SOC[1])
    if rows.sum() < _LEAST_MIDDLE_RECORDS:
        return np.nan
    rate = new.loads[rows, Load.RATE]
    # One more row holds the resistance to a usual one, where all the load is the same.
    terms = np.vstack([np.column_stack([rate**0, new.soc[rows] - 0.5, rate]), [0, 0, 0.3]])
    return float(np.linalg.lstsq(terms, np.r_[new.voltage_v[rows], 0.3 * 0.12], rcond=None)[0][0])


def _top_v(cell: CellDataset) -> float:
    return float(np.nanpercentile(cell.log.voltage_v, 99))


def _one_chemistry(cells: Sequence[CellDataset], sheet: Datasheet | None) -> Iterator[Finding]:
    half_v = {cell: volts for cell in cells if np.isfinite(volts := _half_charge_v(cell))}
    lfp = [
        cell for cell, volts in half_v.items() if volts < _LFP_BELOW_V and _top_v(cell) < _LFP_TOP_V
    ]
    others = [cell for cell in half_v if cell not in lfp]
    if lfp and others:
        raise LogError(
            f"The logs hold two chemistries. At half charge, {_names(lfp)} rest near "
            f"{half_v[lfp[0]]:.2f} V, as LFP does, and {_names(others)} near "
            f"{half_v[others[0]]:.2f} V. A gauge is for one type of cell: train one for each."
        )
    if sheet and (wrong := others if sheet.chemistry == "lfp" else lfp):
        raise LogError(
            f"The datasheet's 'chemistry' is {sheet.chemistry}, but at half charge "
            f"{_names(wrong)} rest near {half_v[wrong[0]]:.2f} V. Give these cells' datasheet."
        )
    half_v = {cell: volts for cell, volts in half_v.items() if not _celsius(cell) < _COLD_C}
    if half_v and np.ptp(list(half_v.values())) > _OTHER_CURVE_V:
        low, *_, high = sorted(half_v, key=half_v.__getitem__)
        yield Finding(
            f"The logs may hold two chemistries: at half charge {low.log.cell} rests near "
            f"{half_v[low]:.2f} V, and {high.log.cell} near {half_v[high]:.2f} V. One gauge for "
            "both is less accurate on each. If they are different types, train one for each."
        )


def _rated_by(sheet: Datasheet, log: Log) -> Log:
    if log.rated_ah is None:
        return dataclasses.replace(log, rated_ah=sheet.rated_ah)
    if abs(log.rated_ah / sheet.rated_ah - 1) > _OTHER_RATING:
        raise LogError(
            f"The datasheet's 'rated_ah' is {sheet.rated_ah:g}, but {log.cell} is rated "
            f"{log.rated_ah:g} Ah by --rated-ah or cells.csv. Correct one of them."
        )
    return log


def _charged_as_stated(cells: Sequence[CellDataset], sheet: Datasheet) -> Iterator[Finding]:
    top_v = max(map(_top_v, cells))
    if abs(top_v - sheet.full_v) > _OVER_FULL_V and sheet.chemistry != "lfp":
        yield Finding(
            f"The datasheet's 'full_v' is {sheet.full_v:g}, but the logs are charged to "
            f"{top_v:.2f} V, which the gauge will call full. Test to the product's limits."
        )


def _delivered(counted: Labels, labels: Labels) -> Floats:
    """What each complete discharge gave, over that cycle's label."""
    cycles = counted.cycle_count[counted.label_ok], labels.cycle_count[labels.label_ok]
    _, own, given = np.intersect1d(*cycles, return_indices=True)
    return counted.capacity_ah[counted.label_ok][own] / labels.capacity_ah[labels.label_ok][given]


def _celsius(cell: CellDataset) -> float:
    """The chamber's, since a load only warms a cell. NaN if it was not logged, or was changed."""
    if (read_c := cell.log.temperature_c) is None or not np.isfinite(read_c).any():
        return np.nan
    low_c, high_c = np.nanpercentile(read_c, [10, 70])
    return float(low_c) if high_c - low_c < _OTHER_TEMPERATURE_C else np.nan


def _scatter(delivered: Floats, cycles: int) -> float:
    """NaN unless it covers most of so many cycles: over a few, any labels would do."""
    enough = len(delivered) >= max(_LEAST_COMPARED, cycles / 2)
    return float(np.ptp(np.percentile(delivered, [10, 90]))) if enough else np.nan


def _labels_of(cell: CellDataset, labels: Mapping[str, Labels]) -> Iterator[Finding]:
    """`labels` are every cell's, by name."""
    name, counted = cell.log.cell, counted_labels(cell.log)
    if not len(delivered := _delivered(counted, labels[name])):
        return
    # The gentlest discharges come nearest to a check-up.
    thirds = np.array_split(delivered, 3) if len(delivered) >= _LEAST_COMPARED else [delivered]
    shares = [float(np.percentile(third, 75)) for third in thirds]
    scatters = {
        other: _scatter(_delivered(counted, each), len(delivered)) for other, each in labels.items()
    }
    own_scatter = scatters[name] if scatters[name] > _LEAST_SCATTER else 0
    better = [other for other, scatter in scatters.items() if scatter < own_scatter / _FAR_BETTER]
    if better:
        yield Finding(
            f"{name}: its discharges follow the labels of {min(better, key=scatters.__getitem__)} "
            "far better than its own. If its labels belong to another cell, health is about "
            f"{100 * own_scatter:.0f} points off. Check the files' names.",
            doubt=own_scatter / 2,
        )
    elif (drift := float(np.ptp(shares))) > _MOST_DRIFT:
        yield Finding(
            f"{name}: its labels do not follow its discharges, which give {100 * shares[0]:.0f} "
            f"% of them at first and {100 * shares[-1]:.0f} % at the end. If the labels belong to "
            f"another cell, health is up to {100 * drift:.0f} points off. Check the files' names.",
            doubt=drift / 2,
        )
    elif max(shares) > _MOST_DELIVERED:
        yield Finding(
            f"{name}: its discharges give {100 * (max(shares) - 1):.0f} % more than its labels, "
            "and health will read that much low. The labels were measured at a lower temperature, "
            "a higher current or a higher cut-off, or belong to another cell. Measure at 25 °C.",
            doubt=max(shares) - 1,
        )
    elif np.median(np.abs(delivered - 1)) < _AS_COUNTED and (celsius := _celsius(cell)) < _COLD_C:
        yield Finding(
            f"{name}: its labels are what it gave at a temperature of {celsius:.0f} °C, where a "
            "cell gives less, so health will read a few points low. Give check-ups at 25 °C.",
            doubt=0.002 * (25 - celsius),
        )


def _labels_between(cells: Sequence[CellDataset]) -> Iterator[Finding]:
    for first, second in combinations(cells, 2):
        own, other = first.log.labels, second.log.labels
        if own and other and np.unique(own.capacity_ah).size >= _LEAST_COMPARED:  # noqa: SIM102
            if np.array_equal(own.capacity_ah, other.capacity_ah, equal_nan=True):
                yield Finding(
                    f"{first.log.cell} and {second.log.cell} have the same labels, so those of "
                    "one belong to another cell, and teach a wrong health. Check the files."
                )
    celsius = np.array([_celsius(cell) for cell in cells])
    if (known := np.isfinite(celsius)).sum() < 2:
        return
    new = np.array([cell.truth.health[0] for cell in cells])
    cold = new[celsius < celsius[known].min() + _OTHER_TEMPERATURE_C / 2]
    warm = new[celsius > celsius[known].max() - _OTHER_TEMPERATURE_C / 2]
    gap = float(warm.mean() - cold.mean())
    if (
        np.ptp(celsius[known]) > _OTHER_TEMPERATURE_C
        and warm.min() > cold.max()
        and gap > _OTHER_CAPACITY
    ):
        yield Finding(
            f"The coldest cells start with labels {100 * gap:.0f} points below the warmest cells'. "
            "If each was measured at its own test's temperature, the gauge will take cold for "
            "wear. Measure every label at 25 °C.",
            doubt=gap / 2,
        )


def _lacking_loads(cells: Sequence[CellDataset]) -> list[str]:
    """Rests and steps at full and empty, which every test has, say nothing of those in between."""
    loads = np.concatenate(
        [
            c.whole.loads[(c.whole.soc > _MIDDLE_SOC[0]) & (c.whole.soc < _MIDDLE_SOC[1])]
            for c in cells
        ]
    )
    seen = {
        "pulses": np.abs(loads[:, Load.RATE] - loads[:, Load.FAST]) > _PULSE_C,
        "rests": loads[:, Load.SIZE] < _REST_C,
    }
    return [kind for kind, rows in seen.items() if rows.sum() <= _LEAST_SHARE * len(rows)]


def _loads(cells: Sequence[CellDataset]) -> Iterator[Finding]:
    if lacking := _lacking_loads(cells):
        yield Finding(
            f"The logs hold no {' or '.join(lacking)} between full and empty, and daily use is "
            "full of them. That can triple the error, so the interval is wider. Add the test that "
            "`edgesoh plan` prints.",
            doubt=_DOUBT_WITHOUT_PULSES * len(lacking) / 2,
        )


def _stale_checkups(cell: CellDataset) -> Iterator[Finding]:
    log, passed = cell.log, cell.truth.passed
    if log.labels or not log.checkups or not len(log.checkups.time_s):
        return
    last_s = log.checkups.time_s.max()
    days = (log.time_s[-1] - last_s) / 86400
    share = 1 - np.interp(last_s, log.time_s, passed) / passed[-1]
    if days > _UNLABELLED_DAYS and share > _UNLABELLED_SHARE:
        yield Finding(
            f"{log.cell} is used for {days:.0f} days after its last check-up. What it lost "
            "meanwhile is unknown, so health may read high, and the interval is wider. Add a "
            "check-up at the log's end.",
            doubt=days * _USUAL_FADE_PER_DAY,
        )


def _repaired_cell(log: Log, random: np.random.Generator) -> Review:
    mended, findings = repaired(log, require_rating(log))
    return Review([CellDataset.of(mended, random)], findings)


def _together(parts: Sequence[Review], sheet: Datasheet | None) -> Review:
    cells = [cell for part in parts for cell in part.cells]
    require_range(cells)
    cells = [cell for cell in cells if len(cell.whole.soc)]
    findings = [finding for part in parts for finding in part.findings]
    findings += _one_chemistry(cells, sheet)
    findings += _charged_as_stated(cells, sheet) if sheet else ()
    labels = {cell.log.cell: known_labels(cell.log) for cell in cells}
    findings += [finding for cell in cells for finding in _labels_of(cell, labels)]
    findings += [finding for cell in cells for finding in _stale_checkups(cell)]
    return Review(cells, [*findings, *_labels_between(cells), *_loads(cells)])


def review(logs: Iterable[Log], sheet: Datasheet | None, random: np.random.Generator) -> Review:
    """Raises LogError if a gauge cannot learn from them."""
    # In order of name, so that the order of the files does not change the result.
    ordered = sorted(logs, key=lambda log: log.cell)
    parts = [_repaired_cell(_rated_by(sheet, log) if sheet else log, random) for log in ordered]
    return _together(parts, sheet) if parts else Review([], [])


def _missing(cells: Sequence[CellDataset]) -> Iterator[str]:
    span = np.ptp(np.concatenate([cell.whole.health for cell in cells]))
    if span < ENOUGH_AGEING:
        yield (
            f"ageing: health spans {100 * span:.0f} points, and {100 * ENOUGH_AGEING:.0f} would "
            "replace built-in knowledge of it, which has two to four times the error"
        )
    if span < ENOUGH_AGEING or len(cells) < LEAST_CALIBRATION_CELLS:
        yield "three ageing cells, without which the interval is assumed, and about 10 points wide"
    read_c = [cell.log.temperature_c for cell in cells]
    if any(each is None or np.isnan(each).all() for each in read_c):
        yield "the cell's temperature, without which the gauge takes cold for resistance"
    elif (
        np.ptp(np.percentile(np.concatenate([c.whole.temperature_dc for c in cells]), [1, 99]))
        < 150
    ):
        yield "a second temperature, without which resistance is rough away from the first"


def described(logs: Sequence[Log]) -> list[tuple[str, str]]:
    """For `inspect`. Logs that could teach nothing, as most from the field, are passed over."""
    parts, random = [], np.random.default_rng(0)
    for log in logs:
        with suppress(LogError):
            parts.append(_repaired_cell(log, random))
    if not parts:
        return []
    try:
        cells, findings = _together(parts, None)
    except LogError as error:
        return [("to train a gauge", str(error))]
    return [
        ("to train a gauge", f"{_names(cells)} will serve"),
        *(("  missing", text) for text in _missing(cells)),
        *(("  warning", finding.text) for finding in findings),
    ]
