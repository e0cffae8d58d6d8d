"""Ways of resting, waking and sampling that are hard on a gauge. The cell stays sound."""

from dataclasses import replace

import numpy as np

from edge_models.base.errors import InputError
from edge_models.cells.rows import select_rows
from edge_models.logs.log import Flags, Floats, Log
from edge_models.simulation.duties import DAY_S
from edge_models.simulation.spell import Spell, cell_random, pauses_s, rated_ah, string_random

_REST_C_RATE = 0.02
_SETTLED_S = 600.0
_IDLE_PERIOD_S = 120.0
_NOISE_V, _NOISE_C_RATE = 0.001, 0.002


def _resting(log: Log) -> Flags:
    return np.abs(log.current_a) < _REST_C_RATE * rated_ah(log)


def _settled_row(log: Log, spell: Spell) -> int:
    """The first in the spell at which the cell has rested a while."""
    loaded_s = np.maximum.accumulate(np.where(_resting(log), log.time_s[0], log.time_s))
    settled = (log.time_s - loaded_s >= _SETTLED_S) & spell.covers(log.time_s)
    if not settled.any():
        raise InputError(
            f"{log.cell} never rests for {_SETTLED_S / 60:.0f} minutes in that time, so no longer "
            "rest can be put in. Choose an earlier day, or a duty with rests."
        )
    return int(settled.argmax())


def _delayed(log: Log, row: int, delay_s: float) -> Log:
    """All that follows the row comes so much later."""
    later_s = delay_s * (np.arange(len(log.time_s)) > row)
    if checkups := log.checkups:
        moved_s = checkups.time_s + delay_s * (checkups.time_s > log.time_s[row])
        checkups = replace(checkups, time_s=moved_s)
    unix_time_s = None if log.unix_time_s is None else log.unix_time_s + later_s
    return replace(log, time_s=log.time_s + later_s, unix_time_s=unix_time_s, checkups=checkups)


def _with_idle_rows(log: Log, like: np.ndarray, time_s: Floats) -> Log:
    """A new row at each time, which reads as the row `like` does, but for noise."""
    every_s = np.r_[log.time_s, time_s]
    order = every_s.argsort(kind="stable")
    rows = np.r_[np.arange(len(log.time_s)), like][order]
    longer, new = select_rows(log, rows), order >= len(log.time_s)
    offset_a = np.median(log.current_a[_resting(log)])
    noise_a = string_random().normal(0, _NOISE_C_RATE * rated_ah(log), len(time_s))
    longer.current_a[new] = (offset_a + noise_a).round(4)
    longer.voltage_v[new] += cell_random(log).normal(0, _NOISE_V, len(time_s)).round(4)
    if longer.unix_time_s is not None:
        longer.unix_time_s[:] += every_s[order] - longer.time_s
    if longer.restarted is not None:
        longer.restarted[new] = False
    return replace(longer, time_s=every_s[order])


def long_sleep(log: Log, spell: Spell) -> Log:
    return _delayed(log, _settled_row(log, spell), spell.size * DAY_S)


def awake_at_rest(log: Log, spell: Spell) -> Log:
    """The cell neither ages nor loses charge meanwhile, and then the log goes on."""
    row = _settled_row(log, spell)
    after_s = np.arange(_IDLE_PERIOD_S, spell.size * DAY_S, _IDLE_PERIOD_S)
    delayed = _delayed(log, row, spell.size * DAY_S)
    return _with_idle_rows(delayed, np.full(len(after_s), row), log.time_s[row] + after_s)


def brief_wakes(log: Log, spell: Spell) -> Log:
    """One sample at even steps through each sleep. It reads as the one that ends the sleep."""
    ends = np.flatnonzero((pauses_s(log) > spell.size) & spell.covers(log.time_s) & _resting(log))
    if not len(ends):
        raise InputError(f"{log.cell} never sleeps for {spell.size:g} s. Choose a duty that does.")
    times_s = [np.arange(log.time_s[end - 1], log.time_s[end], spell.size)[1:] for end in ends]
    return _with_idle_rows(log, np.repeat(ends, list(map(len, times_s))), np.concatenate(times_s))


def _opens_a_period(log: Log, spell: Spell) -> Flags:
    periods = (log.time_s - spell.start_s) // spell.size
    return np.asarray(np.diff(periods, prepend=periods[0]) > 0)


def sparse_rows(log: Log, spell: Spell) -> Log:
    kept = _opens_a_period(log, spell) | ~spell.covers(log.time_s)
    kept[0] = True
    return select_rows(log, np.flatnonzero(kept))


def restarts(log: Log, spell: Spell) -> Log:
    restarted = _opens_a_period(log, spell) & spell.covers(log.time_s)
    return replace(log, restarted=restarted if log.restarted is None else restarted | log.restarted)
