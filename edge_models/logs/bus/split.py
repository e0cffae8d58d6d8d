"""One recording that a logger split over numbered files."""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from edge_models.base.errors import LogError
from edge_models.logs.bus.frames import Trace
from edge_models.logs.bus.mdf import MdfSignals
from edge_models.logs.bus.signals import Batch, Readings, Signals, Start
from edge_models.logs.log import Floats
from edge_models.logs.recording import cell_named_by

_DATE = r"\d{4}-?\d\d-?\d\d(?:[T_ -]\d\d[-_]?\d\d(?:[-_]?\d\d)?)?"
_NUMBERED = re.compile(rf"(.*?)[-_ ]*({_DATE})?[-_ #]*(?:\d+|\(\d+\))?")
# After these words, a number is more likely the battery's than the file's.
_BATTERY = re.compile(
    r"(?i)(cell|pack|bat|batt|battery|module|bms|unit|dut|car|bike|vehicle|^[a-z]{1,2})$"
)
_COUNTER = re.compile(r"\d{8}")  # CANedge saves as DEVICE/SESSION/SPLIT.MF4.
_OVERLAP_S = 2.0  # as much as a start that is rounded to the second explains
_PAUSE_S = 60.0


class SeparateRecordingsError(Exception):
    """The files turn out not to be parts of one. Its text says why."""


def is_in_session_folder(path: Path) -> bool:
    is_counted = _COUNTER.fullmatch(path.stem) and _COUNTER.fullmatch(path.parent.name)
    return bool(is_counted) and path.suffix.lower() == ".mf4"


def _stem_and_date(path: Path) -> tuple[str, str | None]:
    match = _NUMBERED.fullmatch(cell_named_by(path))
    return (match[1], match[2]) if match else (path.name, None)


class Whole(NamedTuple):
    """What the parts of one recording have in common."""

    folder: Path
    stem: str
    extension: str

    @classmethod
    def of(cls, path: Path) -> "Whole":
        folder = path.parent.parent if is_in_session_folder(path) else path.parent
        kinds = (suffix for suffix in path.suffixes if not re.fullmatch(r"\.(\d+|gz)", suffix))
        return cls(folder, _stem_and_date(path)[0], "".join(kinds).lower())

    @property
    def cell(self) -> str:
        return self.stem or self.folder.resolve().name


class _Part(NamedTuple):
    path: Path
    start: Start | None
    first_s: float

    @property
    def start_s(self) -> float:
        return self.start.seconds if self.start else 0.0


class _Timeline:
    """Puts the parts in order, and their times on the first part's clock."""

    def __init__(
        self, paths: list[Path], peek: Callable[[Path], _Part | None], notes: list[str]
    ) -> None:
        self._notes, self._offset_s = notes, 0.0
        self._floor_s = self._end_s = -np.inf  # the ends of the part before, and of this one
        self._latest: _Part | None = None
        self.parts = []
        for path in paths:
            try:
                if not (part := peek(path)):
                    raise LogError("it holds nothing to read")
                self.parts.append(part)
            except LogError as error:
                notes.append(f"left out {path.name}: {str(error).partition('. ')[0]}")
        if not self.parts:
            raise SeparateRecordingsError("none of them can be read")
        self.parts.sort(key=lambda part: part.start_s + part.first_s)

    def enter(self, part: _Part) -> None:
        before, self._latest = self._latest, part
        self._floor_s = self._end_s
        if before is None:
            return
        # Some loggers date each file anew, though its times carry on from the file before.
        apart_s = (part.start_s - before.start_s) - (part.first_s - before.first_s)
        if abs(apart_s) > _OVERLAP_S or part.first_s + self._offset_s < self._end_s:
            self._offset_s = part.start_s - self.parts[0].start_s
        pause_s = part.first_s + self._offset_s - self._end_s
        names = f"{before.path.name} and {part.path.name}"
        if pause_s < -_OVERLAP_S:
            raise SeparateRecordingsError(f"{names} overlap in time")
        if pause_s > _PAUSE_S:
            stem, date = _stem_and_date(part.path)
            if _BATTERY.search(stem) and not date:
                raise SeparateRecordingsError(
                    f"{names} are named like batteries, with a pause between them; to join them, "
                    "name the files by number alone"
                )
            self._notes.append(
                f"its {len(self.parts)} files are read as one battery, though logging pauses "
                "between some; if they are several, put each in a folder of its own"
            )

    def placed(self, time_s: Floats) -> Floats:
        time_s = (time_s + self._offset_s).round(6)
        overlaps = (time_s < self._floor_s) & (time_s >= self._floor_s - _OVERLAP_S)
        self._end_s = np.fmax.reduce(time_s, initial=self._end_s)
        return np.where(overlaps, self._floor_s, time_s)


def read_parts(
    paths: list[Path], opened: Callable[[Path], AbstractContextManager[Trace]], whole: Trace
) -> Iterator[pl.DataFrame]:
    """As `Trace.read`."""

    def peek(path: Path) -> _Part | None:
        with opened(path) as trace:
            first = next(filter(len, trace.read(trace)), None)
            return None if first is None else _Part(path, trace.start, first["time_s"][0])

    timeline = _Timeline(paths, peek, whole.account.notes)
    whole.start = timeline.parts[0].start
    for part in timeline.parts:
        timeline.enter(part)
        with opened(part.path) as trace:
            trace.account = whole.account
            for frames in trace.read(trace):
                whole.has_local_dates = trace.has_local_dates
                yield frames.with_columns(time_s=timeline.placed(frames["time_s"].to_numpy()))


class JoinedSignals(Signals):
    """Of MDF files that hold decoded signals. `known` lends its names and units to all."""

    def __init__(
        self,
        known: MdfSignals,
        paths: list[Path],
        opened: Callable[[Path], AbstractContextManager[MdfSignals]],
    ) -> None:
        self._known, self._opened = known, opened
        self.format, self.units, self.present = known.format, known.units, known.present
        self.ranges, self._notes = known.ranges, list[str]()
        self._timeline = _Timeline(paths, self._peek, self._notes)
        self.start = self._timeline.parts[0].start

    def _peek(self, path: Path) -> _Part | None:
        with self._opened(path) as file:
            return _Part(path, file.start, file.first_s()) if file.present else None

    def at_start(self, name: str) -> Floats:
        return self._known.at_start(name)

    def batches(self, names: dict[str, str]) -> Iterator[Batch]:
        for part in self._timeline.parts:
            self._timeline.enter(part)
            with self._opened(part.path) as signals:
                for batch in signals.batches(names):
                    yield {
                        name: Readings(time_s, time_s, readings.values)
                        for name, readings in batch.items()
                        for time_s in [self._timeline.placed(readings.time_s)]
                    }

    def warnings(self) -> list[str]:
        return list(dict.fromkeys(self._notes))
