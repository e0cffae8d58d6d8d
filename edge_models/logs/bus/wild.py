"""Readings that are none: a decoded "not available", or a lone value far past its stated range.

Stated ranges are often wrong, so whatever else lies past one is kept, with a warning.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import chain, pairwise

import numpy as np

from edge_models.base.wording import counted
from edge_models.logs.bus.signals import NO_READINGS, Batch
from edge_models.logs.log import Flags, Floats
from edge_models.logs.recording import changes, spans
from edge_models.logs.tables.word_ends import word_ends_among

_LONE_READINGS = 2  # in a row, at most
_MOST_LONE_SHARE = 0.2  # With more of them, it is the range that is wrong.


class _Judge:
    """Of one signal."""

    def __init__(self, limits: tuple[float, float]) -> None:
        slack = 1e-6 * (limits[1] - limits[0])
        self._low, self._high = limits[0] - slack, limits[1] + slack
        self._before = np.empty(0)
        self._extremes = np.empty(0)  # of the sound readings so far

    def outside(self, values: Floats) -> Flags:
        return (values < self._low) | (values > self._high)

    def _lone(self, values: Floats) -> Flags:
        outside = self.outside(values)
        firsts, ends = spans(changes(outside))
        lone = outside & np.repeat(ends - firsts <= _LONE_READINGS, ends - firsts)
        return lone & (lone.sum() <= max(_LONE_READINGS, _MOST_LONE_SHARE * len(values)))

    def wild(self, own: Floats, coming: Floats) -> Flags:
        values, start = np.r_[self._before, own, coming], len(self._before)
        self._before = np.r_[self._before, own][-_LONE_READINGS:]
        wild = np.isin(values, word_ends_among(np.r_[self._extremes, values]))
        lone = self._lone(np.where(wild, np.nan, values))
        sound = np.r_[self._extremes, values[~wild & ~lone & np.isfinite(values)]]
        if len(sound):
            lowest, highest = self._extremes = np.array([sound.min(), sound.max()])
            # Further from all the other readings than those are from each other.
            wild |= lone & (np.maximum(lowest - values, values - highest) > highest - lowest)
        return wild[start : start + len(own)]


class WildReadings:
    def __init__(self, names: list[str], ranges: Mapping[str, tuple[float, float]]) -> None:
        self._ranges = ranges
        self._judges = {name: _Judge(ranges.get(name, (-np.inf, np.inf))) for name in names}
        self._counts: dict[str, Counter[str]] = {"dropped": Counter(), "kept": Counter()}
        self._examples: dict[str, tuple[str, float]] = {}

    def _note(self, kind: str, name: str, values: Floats) -> None:
        if len(values):
            self._counts[kind][name] += len(values)
            self._examples.setdefault(kind, (name, values[np.abs(values).argmax()]))

    def removed_from(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        """A batch waits for the next, which shows whether its last readings are lone."""
        end: list[Batch] = [{}]
        for batch, coming in pairwise(chain(batches, end)):
            for name, readings in batch.items():
                if len(values := readings.values):
                    judge = self._judges[name]
                    wild = judge.wild(values, coming.get(name, NO_READINGS).values)
                    self._note("dropped", name, values[wild])
                    self._note("kept", name, values[judge.outside(values) & ~wild])
                    batch[name] = readings._replace(values=np.where(wild, np.nan, values))
            yield batch

    def warnings(self) -> list[str]:
        found = []
        for kind, (name, value) in self._examples.items():
            counts = self._counts[kind]
            more = f" and {counted(len(counts) - 1, 'other signal')}" * (len(counts) > 1)
            which = f"{counted(counts.total(), 'reading')} of {name}{more}"
            if kind == "dropped":
                found.append(f"dropped {which} far from all others, such as {value:.7g}")
            else:
                low, high = self._ranges[name]
                found.append(
                    f"kept {which} outside the stated range of {low:g} to {high:g}, such as "
                    f"{value:.7g}; check that range and the signal's scale"
                )
        return found
