"""Simulated cells with labels: cycled to the end of their life, or under a duty, day by day."""

from collections.abc import Iterator

import numpy as np

from edge_models.base.errors import InputError, suggestion
from edge_models.logs.log import Log
from edge_models.simulation.chemistry import chemistry_named
from edge_models.simulation.circuit import cycled_log
from edge_models.simulation.days import duty_log
from edge_models.simulation.duties import DUTIES, LAB
from edge_models.simulation.faults import Faults, SimulatedFault, add_faults, parsed
from edge_models.simulation.packs import pack_logs

MAX_CYCLES = 10_000
MAX_DAYS = 3_650
MAX_PACK_CELLS = 256
DEFAULT_CYCLES = 150
DEFAULT_DAYS = 42


def _check_seed(seed: int) -> None:
    if seed < 0:
        raise InputError(f"The seed {seed} is negative. Choose 0 or more.")


def _check_duty(duty: str, days: int, age: float | None) -> None:
    if duty not in DUTIES:
        raise InputError(f"Unknown duty '{duty}'. {suggestion(duty, DUTIES)}")
    if not 1 <= days <= MAX_DAYS:
        raise InputError(f"Cannot simulate {days} days. Choose 1 to {MAX_DAYS}.")
    if age is not None and duty == LAB:
        raise InputError(f"The duty '{LAB}' covers a cell's whole life. Leave out the age.")
    if age is not None and not 0 <= age <= 1:
        raise InputError(f"Cannot start at an age of {age}. Choose 0 (new) to 1 (80 % SOH).")


def _checked_faults(faults: Faults, cell_count: int) -> list[SimulatedFault]:
    for fault in (listed := parsed(faults)):
        if fault.cell is not None and not 1 <= fault.cell <= cell_count:
            raise InputError(
                f"There is no cell {fault.cell} for {fault.name}. Choose 1 to {cell_count}."
            )
    return listed


def simulate_cell(
    name: str, seed: int, cycles: int = DEFAULT_CYCLES, chemistry: str = "nmc"
) -> Log:
    """One cell's life, with labels. From 40 cycles up, it passes 80 % SOH just before the end."""
    cell_type = chemistry_named(chemistry)
    if not 1 <= cycles <= MAX_CYCLES:
        raise InputError(f"Cannot simulate {cycles} cycles. Choose 1 to {MAX_CYCLES}.")
    _check_seed(seed)
    return cycled_log(name, cell_type, cycles, np.random.default_rng(seed))


def _sound_cells(
    count: int,
    cycles: int,
    seed: int,
    chemistry: str,
    duty: str | None,
    days: int | None,
    age: float | None,
) -> Iterator[Log]:
    if duty is None:
        if days is not None or age is not None:
            raise InputError(f"Days and age need a duty. Choose one of {', '.join(DUTIES)}.")
        for index in range(count):
            yield simulate_cell(f"sim{index + 1:02}", seed * 100_003 + index, cycles, chemistry)
        return
    if cycles != DEFAULT_CYCLES:
        raise InputError("A duty lasts a number of days. Give days in place of cycles.")
    days = DEFAULT_DAYS if days is None else days
    _check_duty(duty, days, age)
    _check_seed(seed)
    for index in range(count):
        # The duty is part of the seed, so that no cell in use is also a laboratory cell.
        random = np.random.default_rng([seed, index, *duty.encode()])
        yield duty_log(duty, index, chemistry_named(chemistry), days, age, random)


def iter_cells(
    count: int,
    cycles: int,
    seed: int,
    chemistry: str = "nmc",
    *,
    duty: str | None = None,
    days: int | None = None,
    age: float | None = None,
    faults: Faults = (),
) -> Iterator[Log]:
    """A cell depends only on the seed and its place, so asking for more keeps the first ones."""
    listed = _checked_faults(faults, count)
    for number, log in enumerate(_sound_cells(count, cycles, seed, chemistry, duty, days, age), 1):
        yield add_faults(log, [each for each in listed if each.cell in (None, number)], first_s=0)


def simulate_cells(
    count: int = 6,
    cycles: int = DEFAULT_CYCLES,
    seed: int = 0,
    chemistry: str = "nmc",
    *,
    duty: str | None = None,
    days: int | None = None,
    age: float | None = None,
    faults: Faults = (),
) -> list[Log]:
    """Cells of one type that age at different rates, named sim01, sim02 and so on.

    With a `duty` (such as lab or commuter) they are named after it, and are seen for
    `days`, 42 by default. `age` is the share of its life that a cell in use has behind it on the
    first day: 0 is new, and 1 is about 80 % SOH. By default each cell has its own.
    `faults` are as for `add_faults`. Each befalls every cell, unless it names one.
    """
    return list(
        iter_cells(count, cycles, seed, chemistry, duty=duty, days=days, age=age, faults=faults)
    )


def simulate_pack(
    count: int = 8,
    seed: int = 0,
    chemistry: str = "nmc",
    *,
    duty: str = "taxi",
    days: int | None = None,
    age: float | None = None,
    faults: Faults = (),
) -> list[Log]:
    """As `simulate_cells`, but in series. A fault such as "leak,cell=2" befalls that cell."""
    days = DEFAULT_DAYS if days is None else days
    _check_duty(duty, days, age)
    _check_seed(seed)
    if duty == LAB:
        raise InputError(f"The duty '{LAB}' tests cells one by one. Give a pack another duty.")
    if not 2 <= count <= MAX_PACK_CELLS:
        raise InputError(f"Cannot simulate a pack of {count}. Choose 2 to {MAX_PACK_CELLS} cells.")
    random = np.random.default_rng([seed, *f"pack of {duty}".encode()])
    listed = _checked_faults(faults, count)
    return pack_logs(duty, count, chemistry_named(chemistry), days, age, listed, random)
