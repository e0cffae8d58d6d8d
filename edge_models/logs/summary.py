"""What `inspect` says about a log."""

from collections.abc import Sequence

import numpy as np

from edge_models.base.wording import counted, listed
from edge_models.logs.labels import LabelCounter
from edge_models.logs.log import Labels, Log, Source
from edge_models.logs.pieces import LogInPieces, pieces_of
from edge_models.logs.recording import changes, typical_interval

_ROLE_NAMES = {
    "date": "date",
    "time": "time",
    "step_time": "step time",
    "voltage": "voltage",
    "current": "current",
    "temperature": "temperature",
    "ambient": "ambient",
    "soc": "state of charge",
    "balancing": "balancing current",
    "cycle": "cycle",
    "step": "step",
    "cell": "cell name",
    "charged": "charge counter",
    "discharged": "discharge counter",
    "moved": "counter",
}
_POINTS_OF_LIFE = 8


def _duration(seconds: float) -> str:
    for unit, size_s in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:.1f} {unit}"
    return f"{seconds:.3g} s"


def _range(lowest: float, highest: float, unit: str) -> str:
    return "none" if np.isnan(lowest) else f"{lowest:.4g} to {highest:.4g} {unit}"


def _life(labels: Labels, rated_ah: float | None) -> list[tuple[str, str]]:
    trusted = np.flatnonzero(labels.label_ok)
    shown = trusted if len(trusted) else np.flatnonzero(np.isfinite(labels.capacity_ah))
    points = np.linspace(0, len(shown) - 1, min(len(shown), _POINTS_OF_LIFE)).round().astype(int)
    rows = []
    for at in shown[points]:
        text = f"{labels.capacity_ah[at]:.4g} Ah"
        if not labels.label_ok[at]:
            text += ", not a complete discharge"
        elif rated_ah:
            text += f", {100 * labels.capacity_ah[at] / rated_ah:.1f} % SOH"
        rows.append((f"  cycle {labels.cycle_count[at]}", text))
    return rows


def _capacity(log: Log, counter: LabelCounter) -> list[tuple[str, str]]:
    given = counter.given()
    labels = given or counter.counted()
    if not len(labels.cycle_count):
        return [("capacity", f"unknown: no discharge, and no {log.cell}.cycles.csv")]
    origin = "as the file states it" if log.stated_capacity_ah else "counted from discharges"
    if given:
        origin = f"from the {'labels' if log.labels else 'check-ups'} beside the log"
    usable = f"{labels.label_ok.sum():,} of {counted(len(labels.cycle_count), 'label')} usable"
    return [("capacity", f"{origin}; {usable}"), *_life(labels, log.rated_ah)]


def _origin(source: Source) -> list[tuple[str, str]]:
    columns, (first, *others) = dict(source.columns), source.files
    return [
        ("file", f"{first} and {len(others)} more" if others else str(first)),
        ("format", source.format),
        *([("contents", source.contents)] if source.contents else []),
        ("columns", ""),
        *((f"  {name}", columns[role]) for role, name in _ROLE_NAMES.items() if role in columns),
        *likely_signals(source.likely),
    ]


def likely_signals(likely: Sequence[tuple[str, str]]) -> list[tuple[str, str]]:
    title = [("likely signals", "with their ranges at the start of the trace")] if likely else []
    return title + [(f"  {name}", text) for name, text in likely]


def describe(log: Log | LogInPieces) -> list[tuple[str, str]]:
    """Pairs of label and text."""
    counter, length = LabelCounter(), 0
    ranges = dict.fromkeys(("V", "A", "C"), (np.nan, np.nan))
    cycles: set[int] = set()
    faulty: dict[str, list[int]] = {}
    for piece in pieces_of(log):
        if not length:
            start_s, interval_s = piece.time_s[0], typical_interval(piece.time_s)
        length += len(piece.time_s)
        counter.add(piece)
        cycles.update(piece.cycle_count[changes(piece.cycle_count)].tolist())
        readings = {"V": piece.voltage_v, "A": piece.current_a, "C": piece.temperature_c}
        for unit, values in readings.items():
            if values is not None:
                values = np.r_[values, ranges[unit]]
                ranges[unit] = np.fmin.reduce(values), np.fmax.reduce(values)
        for fault in piece.faults:
            faulty.setdefault(fault.status, []).extend(piece.cycle_count[fault.rows][:1])
    samples = f"{length:,} over {_duration(piece.time_s[-1] - start_s)}"
    if length > 1:
        samples += f", typically {_duration(interval_s)} apart"
    return [
        ("cell", piece.cell),
        *(_origin(piece.source) if piece.source else []),
        ("samples", samples),
        ("voltage", _range(*ranges["V"], "V")),
        ("current", _range(*ranges["A"], "A")),
        ("temperature", _range(*ranges["C"], "C")),
        ("cycles", f"{len(cycles):,}, numbered {min(cycles)} to {max(cycles)}"),
        ("rated", f"{piece.rated_ah:g} Ah" if piece.rated_ah else "unknown; give --rated-ah"),
        *_capacity(piece, counter),
        *(("fault", f"{status} in {listed('cycle', where)}") for status, where in faulty.items()),
        *(("warning", warning) for warning in piece.warnings),
    ]
