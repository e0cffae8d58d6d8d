"""One cell whose test was saved in several files, as CALCE's Arbin workbooks are."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from edge_models.logs.formats import arbin
from edge_models.logs.recording import (
    Recording,
    StoredRecording,
    cell_named_by,
    changes,
    concatenate,
    filled_forward,
)

# CALCE ends a name with month, day and year; MITS Pro numbers the workbooks of a long test.
_PART_NAME = re.compile(
    r"(.+?)(?:_\d\d?_\d\d?_(?:\d\d|\d{4})|_Wb_\d+)(?: ?\(\d+\))?", re.IGNORECASE
)
_CLOCK_SLACK_S = 2 * 3600.0  # Summer time, and the drift of the test clock.
_SHORTEST_DISCHARGE_SHARE = 0.1  # of the highest current


def cell_of_part(path: Path) -> str | None:
    """The cell's name, if the file is named as one part of its test."""
    match = _PART_NAME.fullmatch(cell_named_by(path))
    return match[1] if match else None


def can_be_part(recording: Recording | StoredRecording) -> bool:
    is_arbin = recording.source.format == arbin.LAYOUT.name
    return is_arbin and recording.rows(slice(0, 1)).wall_s is not None


def _start_s(part: Recording) -> float:
    assert part.wall_s is not None
    return float(filled_forward(part.wall_s)[0])


def _end_s(part: Recording) -> float:
    assert part.wall_s is not None
    return float(np.nanmax(part.wall_s))


def _repeats(part: Recording, longer: Recording) -> bool:
    """True of a copy, and of an export made earlier in the same session."""
    start_v = longer.voltage_v[: len(part.voltage_v)]
    return _start_s(part) == _start_s(longer) and np.array_equal(part.voltage_v, start_v, True)


def _distinct(parts: list[Recording]) -> tuple[list[Recording], list[str]]:
    kept: list[Recording] = []
    warnings = []
    for part in sorted(parts, key=lambda part: (_start_s(part), -len(part.time_s))):
        if kept and _repeats(part, kept[-1]):
            names = (recording.source.files[0].name for recording in (part, kept[-1]))
            warnings.append("dropped {}, which repeats {}".format(*names))
        else:
            kept.append(part)
    return kept, warnings


def follow_each_other(parts: list[Recording]) -> bool:
    """False if two ran at the same time, and so cannot be of one cell."""
    pairs = pairwise(_distinct(parts)[0])
    return all(_start_s(later) > _end_s(earlier) - _CLOCK_SLACK_S for earlier, later in pairs)


def _renumber(whole: Recording, new_part: np.ndarray) -> None:
    """Counters restart in each file. A charge that no discharge follows joins the next cycle."""
    if whole.step is not None:
        whole.step = np.cumsum(changes(filled_forward(whole.step)) | new_part).astype(float)
    if whole.cycle is not None:
        opens = changes(filled_forward(whole.cycle)) | new_part
        lowest_a = np.fmin.reduceat(whole.current_a, np.flatnonzero(opens))
        highest_a = np.fmax.accumulate(
            np.fmax.reduceat(np.abs(whole.current_a), np.flatnonzero(opens))
        )
        discharges = lowest_a < -_SHORTEST_DISCHARGE_SHARE * highest_a
        numbers = 1.0 + np.cumsum(discharges) - discharges
        whole.cycle = numbers[np.cumsum(opens) - 1]


def join_sessions(parts: list[Recording], cell: str) -> Recording:
    """Places each file by its first date, and follows its own test clock from there."""
    kept, warnings = _distinct(parts)
    placed, end_s = [], 0.0
    for part in kept:
        start_s = max(_start_s(part) - _start_s(kept[0]), end_s)
        time_s = part.time_s - filled_forward(part.time_s)[0] + start_s
        end_s = float(filled_forward(time_s)[-1])
        named = [f"{part.source.files[0].name}: {warning}" for warning in part.warnings]
        placed.append(replace(part, cell=cell, time_s=time_s, warnings=named))
    whole = concatenate(placed)
    whole.warnings += warnings
    if len(kept) > 1:
        lengths = [len(part.time_s) for part in kept]
        _renumber(whole, changes(np.repeat(np.arange(len(kept)), lengths)))
    return whole
