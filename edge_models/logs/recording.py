"""What a reader hands over: one cell in base units, not yet put in order or checked."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from edge_models.base.errors import LogError
from edge_models.logs.log import Flags, Floats, Integers, Source

PIECE_ROWS = 1 << 18  # as many as are worked on at a time
_SAMPLED_STRETCHES = 32


class NotALogError(LogError):
    """The file is something else altogether, so reading a folder passes over it."""


@dataclass(eq=False)
class Recording:
    cell: str
    source: Source
    time_s: Floats
    voltage_v: Floats
    current_a: Floats
    cycle: Floats | None = None
    step: Floats | None = None
    temperature_c: Floats | None = None
    ambient_c: Floats | None = None
    soc_pct: Floats | None = None
    balancing_a: Floats | None = None
    wall_s: Floats | None = None  # date and time of day, since 1970 in the file's own zone
    wall_is_utc: bool = False
    moved_ah: Floats | None = None  # since the row before, unsigned, by the cycler's counters
    stated_capacity_ah: dict[int, float] | None = None
    assumed_units: frozenset[str] = frozenset()
    is_native: bool = False  # from a cycler's own file, whose units and signs cannot be mistaken
    warnings: list[str] = field(default_factory=list)

    @property
    def length(self) -> int:
        return len(self.time_s)

    def whole(self) -> "Recording":
        return self

    def arrays(self) -> dict[str, Floats]:
        values = {member.name: getattr(self, member.name) for member in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def rows(self, which: slice | Integers) -> "Recording":
        taken: dict[str, Any] = {name: array[which] for name, array in self.arrays().items()}
        return replace(self, warnings=list(self.warnings), **taken)


@dataclass(frozen=True)
class StoredRecording:
    """A recording whose rows are loaded when they are asked for."""

    cell: str
    source: Source
    length: int
    rows: Callable[[slice], Recording]

    def whole(self) -> Recording:
        return self.rows(slice(0, self.length))


def sampled_rows(length: int) -> list[slice]:
    """All the rows, or if they are more than a piece, stretches from the first to the last."""
    if length <= PIECE_ROWS:
        return [slice(0, length)]
    size = PIECE_ROWS // _SAMPLED_STRETCHES
    starts = np.linspace(0, length - size, _SAMPLED_STRETCHES).astype(int).tolist()
    return [slice(start, start + size) for start in starts]


def natural_order(name: str) -> list[str]:
    """A key that sorts cell2 before cell10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def cell_named_by(path: Path) -> str:
    return path.name.lstrip(".").split(".")[0]


def concatenate(parts: list[Recording]) -> Recording:
    """The parts' rows in the order given. A column that a part lacks is absent in its rows."""
    arrays = [part.arrays() for part in parts]
    joined: dict[str, Any] = {
        name: np.concatenate([own.get(name, np.full(len(own["time_s"]), np.nan)) for own in arrays])
        for name in set().union(*arrays)
    }
    files = tuple(dict.fromkeys(file for part in parts for file in part.source.files))
    warnings = list(dict.fromkeys(warning for part in parts for warning in part.warnings))
    return replace(
        parts[0], source=replace(parts[0].source, files=files), warnings=warnings, **joined
    )


def filled_forward(values: Floats) -> Floats:
    """Each NaN takes the value before it. Those at the start take the first value."""
    known = ~np.isnan(values)
    if known.all():
        return values
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))]


def changes(values: np.ndarray[Any, Any]) -> Flags:
    """True in each row that differs from the row before, and in the first."""
    return np.concatenate(([True], values[1:] != values[:-1]))


def spans(starts: Flags) -> tuple[Integers, Integers]:
    """The first row of each span, and the row after its last."""
    first = np.flatnonzero(starts)
    return first, np.append(first[1:], len(starts))


def typical(values: Floats) -> float:
    """The median of a sample of the values, or NaN if there are none."""
    sample = values[:: max(1, len(values) // 100_000)]
    sample = sample[np.isfinite(sample)]
    return float(np.median(sample)) if len(sample) else np.nan


def typical_interval(time: Floats) -> float:
    steps = np.diff(time[:200_000])
    return typical(steps[steps > 0])
