"""The shortest cycler test that teaches a gauge, as steps to enter and as a simulated run.

Only the two slow discharges run from full to empty, because every one that does counts as a
measurement of capacity.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from edge_models.base.errors import InputError
from edge_models.logs.log import Log
from edge_models.simulation.bench import Bench
from edge_models.simulation.cell import ROOM_C, draw_life
from edge_models.simulation.chemistry import Chemistry, chemistry_named
from edge_models.simulation.days import sensed_log

TAPER_C = 1 / 50

_HOUR_S = 3600
_CHARGE_C, _CHECKUP_C = 0.5, 0.2
_LONGEST_HOLD_S = 2 * _HOUR_S
_TESTED_CELSIUS = (-30, 60)
_SAMPLES_A_STEP, _LONGEST_PERIOD_S = 5, 30


class Step(NamedTuple):
    rate_c: float  # charge is positive
    seconds: int | None = None  # without any, it runs to empty, or is held at full


class Part(NamedTuple):
    purpose: str
    steps: Sequence[Step]
    times: int = 1
    celsius: float = ROOM_C

    @property
    def longest_s(self) -> float:
        return self.times * sum(
            step.seconds or _HOUR_S / abs(step.rate_c) + _LONGEST_HOLD_S * (step.rate_c > 0)
            for step in self.steps
        )


_REST = Step(0, _HOUR_S)
_FILL = Part("Fill", [Step(_CHARGE_C), _REST])
_CAPACITY = Part("Measure capacity", [Step(-_CHECKUP_C), _REST])
_PULSES = [Step(-1, 30), Step(0, 60), Step(-0.5, 660), Step(0, 1800)]
_VARYING = [Step(-1, 60), Step(0, 30), Step(-0.3, 120), Step(_CHARGE_C, 15)]


def plan_for(further_celsius: Sequence[float] = ()) -> list[Part]:
    """A cell is only ever charged at room temperature, since cold would plate lithium."""
    parts = [
        _FILL,
        _CAPACITY,
        Part("Charge in steps", [Step(_CHARGE_C, 720), Step(0, 1800)], times=8),
        _FILL,
        Part("Discharge in steps, with pulses", _PULSES, times=8),
        _FILL,
        Part("Vary the load", _VARYING, times=32),
    ]
    for celsius in dict.fromkeys(further_celsius):
        if not _TESTED_CELSIUS[0] <= celsius <= _TESTED_CELSIUS[1]:
            raise InputError(
                f"Cannot plan a test at {celsius:g} °C. Choose {_TESTED_CELSIUS[0]} to "
                f"{_TESTED_CELSIUS[1]}, within what the cell's maker allows."
            )
        if celsius != ROOM_C:
            settle = [Step(0, 3 * _HOUR_S)]
            parts += [
                _FILL,
                Part("Settle", settle, celsius=celsius),
                Part("Discharge in steps, with pulses", _PULSES, 7, celsius),
                Part("Settle", settle),
            ]
    return [*parts, _FILL, _CAPACITY]


def like(
    chemistry: str, rated_ah: float, full_v: float, empty_v: float, drop_v: float | None
) -> Chemistry:
    """The nearest simulated type of cell, with a datasheet's figures."""
    nearest = chemistry_named("lfp" if chemistry == "lfp" else "nmc")
    resistance_ohm = (drop_v or nearest.resistance_ohm * nearest.rated_ah) / rated_ah
    return dataclasses.replace(
        nearest, rated_ah=rated_ah, full_v=full_v, cutoff_v=empty_v, resistance_ohm=resistance_ohm
    )


def _take(bench: Bench, step: Step) -> None:
    if step.seconds:
        period_s = min(step.seconds / _SAMPLES_A_STEP, _LONGEST_PERIOD_S)
        for _ in range(round(step.seconds / period_s)):
            if bench.flow(step.rate_c, period_s) > step.rate_c:  # the cut-off
                break
    elif step.rate_c > 0:
        bench.charge(step.rate_c)
    else:
        bench.load(repeat(step.rate_c), _LONGEST_PERIOD_S)


def _run(
    name: str, parts: Sequence[Part], chemistry: Chemistry, random: np.random.Generator
) -> Log:
    (cell,) = draw_life(chemistry, np.zeros(1), random)
    chamber_c = [ROOM_C]
    bench, cycles = Bench(cell, 0.4, lambda _: chamber_c[0]), []
    for part in parts:
        chamber_c[0] = part.celsius
        for step in list(part.steps) * part.times:
            _take(bench, step)
        if part is _FILL:
            cycles.append(len(bench.samples))
    log = sensed_log(name, [cell], [np.array(bench.samples)], True, random)
    cycle_count = 1 + np.searchsorted(cycles[1:], np.arange(len(log.time_s)), "right")
    # As from a cycler, which gives no labels.
    return dataclasses.replace(log, cycle_count=cycle_count, labels=None)


def planned_logs(
    parts: Sequence[Part], chemistry: Chemistry, count: int, seed: int
) -> Iterator[Log]:
    """New cells that have each been through the plan."""
    for index in range(count):
        yield _run(f"plan{index + 1:02}", parts, chemistry, np.random.default_rng([seed, index]))
