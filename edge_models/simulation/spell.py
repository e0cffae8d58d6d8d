"""When a simulated fault lasts, and how large it is."""

import zlib
from typing import NamedTuple

import numpy as np

from edge_models.logs.log import Flags, Floats, Log

SLEEP_S = 600.0  # a longer pause between two rows


class Spell(NamedTuple):
    start_s: float
    end_s: float
    size: float

    def covers(self, time_s: Floats) -> Flags:
        return (time_s >= self.start_s) & (time_s < self.end_s)


def pauses_s(log: Log) -> Floats:
    """Before each row."""
    return np.diff(log.time_s, prepend=log.time_s[0])


def string_random() -> np.random.Generator:
    """For the current, which must stay the same for all the cells of a pack."""
    return np.random.default_rng(0)


def cell_random(log: Log) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(log.cell.encode(errors="replace")))


def rated_ah(log: Log) -> float:
    assert log.rated_ah
    return log.rated_ah
