"""Broken sensors, hard use and failing cells, added to any log. Its labels are changed to match."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np

from edge_models.base.errors import InputError, suggestion
from edge_models.logs.log import Log
from edge_models.simulation import broken_sensors, hard_use
from edge_models.simulation.damage import Damage, damaged
from edge_models.simulation.duties import DAY_S
from edge_models.simulation.spell import Spell

_KNEE_DAYS = 60
_LEAST_SHARE = 0.2  # of its capacity, that a knee leaves a cell


class _Kind(NamedTuple):
    """It has one of `alter` and `damage`."""

    meaning: str  # with a place for the size
    size: float  # unless one is given
    sizes: tuple[float, float]  # the least and the most
    alter: Callable[[Log, Spell], Log] | None = None
    # From the size, the days since it began and the cell's SOH on that day, as a share.
    damage: Callable[[float, np.ndarray, float], Damage] | None = None
    of_string: bool = False  # It befalls all the cells of a pack.


def _knee(size: float, days: np.ndarray, _: float) -> Damage:
    return Damage(capacity=np.maximum(1 - size * (days / _KNEE_DAYS) ** 2, _LEAST_SHARE))


# In the order that they are added: a sensor reads what the cell does.
KINDS = {
    "awake_at_rest": _Kind(
        "A rest of {:g} days is put in, with samples",
        180,
        (0.01, 3650),
        hard_use.awake_at_rest,
        of_string=True,
    ),
    "long_sleep": _Kind(
        "A rest of {:g} days is put in, without any",
        130,
        (0.01, 3650),
        hard_use.long_sleep,
        of_string=True,
    ),
    "sudden_loss": _Kind(
        "A share of {:g} of the capacity goes at once",
        0.25,
        (0, 0.8),
        damage=lambda size, *_: Damage(capacity=1 - size),
    ),
    "knee": _Kind("A share of {:g} goes in 60 days, ever faster", 0.25, (0, 0.8), damage=_knee),
    "replaced": _Kind(
        "Another cell is put in, with {:g} of the rated capacity",
        1,
        (0.2, 1.2),
        damage=lambda size, _, soh: Damage(capacity=size / soh),
    ),
    "leak": _Kind(
        "A share of {:g} of the rated charge leaks away each day",
        0.005,
        (0, 1),
        damage=lambda size, *_: Damage(leak_per_day=size),
    ),
    "high_resistance": _Kind(
        "The resistance rises by a share of {:g}",
        0.5,
        (0, 10),
        damage=lambda size, *_: Damage(resistance=1 + size),
    ),
    "brief_wakes": _Kind(
        "Sleeps are broken every {:g} s for one sample",
        3600,
        (60, DAY_S),
        hard_use.brief_wakes,
        of_string=True,
    ),
    "sparse_rows": _Kind(
        "Only one row in {:g} s is kept", 900, (1, DAY_S), hard_use.sparse_rows, of_string=True
    ),
    "restarts": _Kind(
        "The BMS restarts every {:g} s; from Python only",
        600,
        (1, 365 * DAY_S),
        hard_use.restarts,
        of_string=True,
    ),
    "current_stuck": _Kind(
        "The current reads a fixed {:g}C",
        0,
        (-10, 10),
        broken_sensors.current_stuck,
        of_string=True,
    ),
    "current_offset": _Kind(
        "The current reads {:g}C high", 0.03, (-1, 1), broken_sensors.current_offset, of_string=True
    ),
    "current_clipped": _Kind(
        "The current's range ends at {:g} of its peaks",
        0.6,
        (0.01, 1),
        broken_sensors.current_clipped,
        of_string=True,
    ),
    "current_glitches": _Kind(
        "A share of {:g} of currents is wild",
        0.002,
        (0, 1),
        broken_sensors.current_glitches,
        of_string=True,
    ),
    "voltage_stuck": _Kind(
        "The voltage keeps its last reading", 0, (0, 0), broken_sensors.voltage_stuck
    ),
    "voltage_offset": _Kind(
        "The voltage reads {:g} V high", 0.03, (-1, 1), broken_sensors.voltage_offset
    ),
    "voltage_glitches": _Kind(
        "A share of {:g} of voltages is wild", 0.002, (0, 1), broken_sensors.voltage_glitches
    ),
    "low_on_waking": _Kind(
        "The first voltage after a sleep is low by a share of {:g}",
        0.2,
        (0, 0.9),
        broken_sensors.low_on_waking,
    ),
    "no_temperature": _Kind("The temperature is missing", 0, (0, 0), broken_sensors.no_temperature),
}


@dataclass(frozen=True)
class SimulatedFault:
    """It begins `day` days into a log, by default after a third of it, and lasts for `days`.

    `edgesoh simulate --fault list` gives the names, and what `size` means for each.
    `cell` counts from 1.
    """

    name: str
    day: float | None = None
    days: float = math.inf
    size: float | None = None
    cell: int | None = None

    def __post_init__(self) -> None:
        if self.name not in KINDS:
            raise InputError(f"Unknown fault '{self.name}'. {suggestion(self.name, KINDS)}")
        least, most = self.kind.sizes
        if self.size is not None and not least <= self.size <= most:
            advice = f"Choose {least:g} to {most:g}." if least < most else "Leave the size out."
            raise InputError(f"{self.name} cannot have a size of {self.size:g}. {advice}")
        if not (0 <= (self.day or 0) < math.inf and self.days > 0):
            raise InputError(f"{self.name} needs a day of 0 or more, and days above 0.")

    @classmethod
    def parse(cls, text: str) -> Self:
        """From text such as 'leak,day=20,size=0.01,cell=2'."""
        name, *settings = (part.strip() for part in text.split(","))
        keys = [field.name for field in fields(cls)[1:]]
        try:
            given = dict(setting.split("=") for setting in settings)
            numbers = {key: (int if key == "cell" else float)(given[key]) for key in given}
            return cls(name, **numbers)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            raise InputError(
                f"Cannot read the fault '{text}'. Give a name, and then any of {', '.join(keys)}, "
                "as in leak,day=20,cell=2."
            ) from None

    @property
    def kind(self) -> _Kind:
        return KINDS[self.name]

    def spell(self, first_s: float, last_s: float) -> Spell:
        """In a log between these times."""
        length_days = (last_s - first_s) / DAY_S
        day = math.ceil(length_days) // 3 if self.day is None else self.day
        if day >= length_days:
            raise InputError(
                f"{self.name} would begin after {day:g} days, but the log lasts {length_days:.1f}. "
                "Give an earlier day."
            )
        size = self.kind.size if self.size is None else self.size
        return Spell(first_s + day * DAY_S, first_s + (day + self.days) * DAY_S, size)

    def damage_at(self, spell: Spell, time_s: np.ndarray, soh: float) -> Damage:
        """`soh` is the cell's when the spell begins, as a share of its rating."""
        assert self.kind.damage
        days = np.maximum(time_s - spell.start_s, 0) / DAY_S
        return self.kind.damage(spell.size, days, soh).only(spell.covers(time_s))


Faults = Iterable[SimulatedFault | str]


def parsed(faults: Faults | str) -> list[SimulatedFault]:
    listed = [faults] if isinstance(faults, str) else faults
    return [SimulatedFault.parse(each) if isinstance(each, str) else each for each in listed]


def _soh_at(log: Log, time_s: float) -> float:
    """1 if the log has no labels."""
    assert log.rated_ah
    if log.labels and (ok := log.labels.label_ok).any():
        cycle = log.cycle_count[min(int(log.time_s.searchsorted(time_s)), len(log.time_s) - 1)]
        known = (log.labels.cycle_count[ok], log.labels.capacity_ah[ok])
        return float(np.interp(cycle, *known)) / log.rated_ah
    if log.checkups and (ok := np.isfinite(log.checkups.capacity_ah)).any():
        known_at = (log.checkups.time_s[ok], log.checkups.capacity_ah[ok])
        return float(np.interp(time_s, *known_at)) / log.rated_ah
    return 1.0


def _with_fault(log: Log, fault: SimulatedFault, first_s: float) -> Log:
    spell = fault.spell(first_s, float(log.time_s[-1]))
    if fault.kind.alter:
        return fault.kind.alter(log, spell)
    soh = _soh_at(log, spell.start_s)
    return damaged(log, lambda time_s: fault.damage_at(spell, time_s, soh))


def add_faults(log: Log, faults: Faults | str, first_s: float | None = None) -> Log:
    """The log of a cell alone with these faults, such as "knee" or "current_stuck,day=60,days=3".

    Days count from `first_s`, or else from the first sample. The same log always gives the same.
    """
    for fault in sorted(parsed(faults), key=lambda fault: list(KINDS).index(fault.name)):
        if not (log.rated_ah and len(log.time_s)):
            raise InputError(f"{log.cell} needs samples and a rated capacity to be given a fault.")
        log = _with_fault(log, fault, float(log.time_s[0]) if first_s is None else first_s)
        log = replace(log, stated_capacity_ah=None)
    return log
