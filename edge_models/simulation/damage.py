"""What is wrong with a cell itself, and how that shows in the log of a cell alone.

Such a log keeps its course of voltage, as under a charger and a load that stop at fixed voltages.
Less capacity then means less current, and a leak more charge going in than coming out.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from edge_models.base.errors import InputError
from edge_models.logs.log import Checkups, Flags, Floats, Labels, Log
from edge_models.simulation.duties import DAY_S
from edge_models.simulation.spell import SLEEP_S, pauses_s, rated_ah

_STEP_C_RATE = 0.05
_Measured = TypeVar("_Measured", Labels, Checkups)


class Damage(NamedTuple):
    """At one time or at many. Lost capacity raises the resistance too, as a lost layer would."""

    capacity: Floats | float = 1.0  # over a sound cell's
    resistance: Floats | float = 1.0  # the same, besides that
    leak_per_day: Floats | float = 0.0  # of the rated capacity

    def only(self, where: Flags) -> "Damage":
        pairs = zip(self, Damage(), strict=True)
        return Damage(*(np.where(where, own, sound) for own, sound in pairs))

    def plus(self, other: "Damage") -> "Damage":
        capacity, resistance = self.capacity * other.capacity, self.resistance * other.resistance
        return Damage(capacity, resistance, self.leak_per_day + other.leak_per_day)


def _resistance_ohm(log: Log) -> float:
    """From the labels, or else from how the voltage answers each step of the current."""
    for measured in (log.labels, log.checkups):
        known = None if measured is None else measured.resistance_ohm
        if known is not None and np.isfinite(known).any():
            return float(np.nanmedian(known))
    steps_a, steps_v = np.diff(log.current_a), np.diff(log.voltage_v)
    sharp = (np.abs(steps_a) > _STEP_C_RATE * rated_ah(log)) & (pauses_s(log)[1:] < SLEEP_S)
    if not (sharp := sharp & np.isfinite(steps_v)).any():
        raise InputError(f"The current of {log.cell} never changes, so it shows no resistance.")
    return float(np.median(steps_v[sharp] / steps_a[sharp]))


def _leak_a(log: Log, leak_per_day: Floats) -> Floats:
    """What leaks in a sleep is made up while awake."""
    pause_s = pauses_s(log)
    awake_share = pause_s[pause_s <= SLEEP_S].sum() / max(pause_s.sum(), 1)
    return np.asarray(leak_per_day * rated_ah(log) * 3600 / DAY_S / (awake_share or 1))


def _relabelled(measured: _Measured, damage: Damage, sound_ohm: float) -> _Measured:
    resistance_ohm = measured.resistance_ohm
    if resistance_ohm is not None:
        resistance_ohm = (resistance_ohm + (damage.resistance - 1) * sound_ohm) / damage.capacity
    capacity_ah = measured.capacity_ah * damage.capacity
    return replace(measured, capacity_ah=capacity_ah, resistance_ohm=resistance_ohm)


def damaged(log: Log, damage_at: Callable[[Floats], Damage]) -> Log:
    damage = damage_at(log.time_s)
    sound_ohm = _resistance_ohm(log) if np.any(damage.resistance != 1) else 0.0
    if labels := log.labels:
        firsts = log.cycle_count.searchsorted(labels.cycle_count)
        ends = log.cycle_count.searchsorted(labels.cycle_count, "right")
        middles = np.minimum((firsts + ends) // 2, len(log.time_s) - 1)
        labels = _relabelled(labels, damage_at(log.time_s[middles]), sound_ohm)
    if checkups := log.checkups:
        checkups = _relabelled(checkups, damage_at(checkups.time_s), sound_ohm)
    return replace(
        log,
        current_a=log.current_a * damage.capacity + _leak_a(log, np.asarray(damage.leak_per_day)),
        voltage_v=log.voltage_v
        + (damage.resistance - 1) * sound_ohm * np.nan_to_num(log.current_a),
        labels=labels,
        checkups=checkups,
    )
