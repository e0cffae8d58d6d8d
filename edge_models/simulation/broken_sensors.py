"""What a broken sensor makes of a log. The cell is as it was, and so are the labels."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from edge_models.logs.log import Log
from edge_models.simulation.spell import (
    SLEEP_S,
    Spell,
    cell_random,
    pauses_s,
    rated_ah,
    string_random,
)

_GLITCH_C_RATE, _GLITCH_V = 3.0, 0.6  # at most, either way
_PEAK_PERCENTILE = 99


def _reading(log: Log, spell: Spell, field: str, wrong: ArrayLike) -> Log:
    read = np.where(spell.covers(log.time_s), wrong, getattr(log, field))
    return replace(log, **{field: read})  # type: ignore[arg-type]


def _glitches(log: Log, share: float, random: np.random.Generator) -> np.ndarray:
    """0 in most rows, and from -1 to 1 in that share of them."""
    return (random.random(len(log.time_s)) < share) * random.uniform(-1, 1, len(log.time_s))


def current_stuck(log: Log, spell: Spell) -> Log:
    return _reading(log, spell, "current_a", spell.size * rated_ah(log))


def current_offset(log: Log, spell: Spell) -> Log:
    return _reading(log, spell, "current_a", log.current_a + spell.size * rated_ah(log))


def current_clipped(log: Log, spell: Spell) -> Log:
    range_a = spell.size * np.nanpercentile(np.abs(log.current_a), _PEAK_PERCENTILE)
    return _reading(log, spell, "current_a", log.current_a.clip(-range_a, range_a))


def current_glitches(log: Log, spell: Spell) -> Log:
    jumps_a = _GLITCH_C_RATE * rated_ah(log) * _glitches(log, spell.size, string_random())
    return _reading(log, spell, "current_a", log.current_a + jumps_a)


def voltage_stuck(log: Log, spell: Spell) -> Log:
    return _reading(log, spell, "voltage_v", log.voltage_v[log.time_s.searchsorted(spell.start_s)])


def voltage_offset(log: Log, spell: Spell) -> Log:
    return _reading(log, spell, "voltage_v", log.voltage_v + spell.size)


def voltage_glitches(log: Log, spell: Spell) -> Log:
    jumps_v = _GLITCH_V * _glitches(log, spell.size, cell_random(log))
    return _reading(log, spell, "voltage_v", log.voltage_v + jumps_v)


def low_on_waking(log: Log, spell: Spell) -> Log:
    """As from a converter that is read before its input has settled."""
    shares = 1 - spell.size * (pauses_s(log) > SLEEP_S)
    return _reading(log, spell, "voltage_v", log.voltage_v * shares)


def no_temperature(log: Log, spell: Spell) -> Log:
    return log if log.temperature_c is None else _reading(log, spell, "temperature_c", np.nan)
