"""Cells in series under a duty. They share a current, so a fault of one shows in its voltage."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from edge_models.base.files import atomic_path, write_atomically
from edge_models.logs.log import Log, Source
from edge_models.logs.write import side_files_of, write_ratings
from edge_models.simulation.bench import Bench
from edge_models.simulation.cell import Cell, State, draw_life
from edge_models.simulation.chemistry import Chemistry
from edge_models.simulation.damage import Damage
from edge_models.simulation.days import ages_in_use, climate, sensed_log
from edge_models.simulation.duties import DAY_S, DUTIES, Day
from edge_models.simulation.faults import SimulatedFault, add_faults

_IMBALANCE_SOC = 0.015  # at most, either way, on the first day


class _StringBench(Bench):
    """The cell that reaches a voltage limit first sets the current of all."""

    def __init__(
        self, cells: Sequence[Cell], socs: Sequence[float], ambient_c: Callable[[float], float]
    ) -> None:
        super().__init__(cells[0], socs[0], ambient_c)
        self.members = [Bench(*pair, ambient_c) for pair in zip(cells, socs, strict=True)]
        self.leaks_a = [0.0] * len(cells)
        self._tried: list[tuple[State, float]] = []

    @property
    def soc(self) -> float:
        return sum(member.soc for member in self.members) / len(self.members)

    def _step(self, c_rate: float, duration_s: float) -> tuple[State, float]:
        self._tried = [member._step(c_rate, duration_s) for member in self.members]
        return (max if c_rate > 0 else min)(self._tried, key=lambda tried: tried[1])

    def _keep(self, c_rate: float, duration_s: float, state: State, voltage_v: float) -> None:
        """Of the step that was tried last."""
        self.time_s += duration_s
        for member, (own, own_v), leak_a in zip(
            self.members, self._tried, self.leaks_a, strict=True
        ):
            member._keep(c_rate, duration_s, own, own_v)
            if leak_a:
                left_ah = max(own.stored_ah - leak_a * duration_s / 3600, 0)
                member.state = own._replace(stored_ah=left_ah)


def _damage_by_day(sound: Sequence[Cell], faults: Sequence[SimulatedFault]) -> Damage:
    """As at each day's noon."""
    days = len(sound)
    total = Damage().only(np.ones(days, bool))
    for fault in faults:
        spell = fault.spell(0, days * DAY_S)
        first = sound[int(spell.start_s // DAY_S)]
        noons_s = (np.arange(days) + 0.5) * DAY_S
        total = total.plus(fault.damage_at(spell, noons_s, first.soh))
    return total


def _damaged(cell: Cell, damage: Damage) -> Cell:
    capacity, resistance = float(damage.capacity), float(damage.resistance)
    return replace(
        cell,
        capacity_ah=cell.capacity_ah * capacity,
        ohmic_ohm=cell.ohmic_ohm * resistance / capacity,
        polarisation_ohm=cell.polarisation_ohm * resistance / capacity,
        lag_soc_per_a=cell.lag_soc_per_a / capacity,
    )


def pack_logs(
    duty: str,
    cell_count: int,
    chemistry: Chemistry,
    days: int,
    first_age: float | None,
    faults: Sequence[SimulatedFault],
    random: np.random.Generator,
) -> list[Log]:
    """A fault of one cell befalls the first, unless it names another."""
    age_random, duty_random, current_random, *randoms = random.spawn(3 + cell_count)
    ages = ages_in_use(days, first_age, age_random)
    own_faults = [
        [fault for fault in faults if fault.kind.of_string or (fault.cell or 1) == index + 1]
        for index in range(cell_count)
    ]
    lives, damages = [], []
    for own, cell_random in zip(own_faults, randoms, strict=True):
        sound = list(draw_life(chemistry, ages, cell_random))
        by_day = np.array(_damage_by_day(sound, [fault for fault in own if fault.kind.damage]))
        damages.append([Damage(*day) for day in by_day.T.tolist()])
        lives.append(list(map(_damaged, sound, damages[-1])))

    first_soc = duty_random.uniform(0.55, 0.8)
    socs = [first_soc + each.uniform(-_IMBALANCE_SOC, _IMBALANCE_SOC) for each in randoms]
    bench = _StringBench([life[0] for life in lives], socs, climate(duty_random))
    each_day: list[list[np.ndarray]] = [[] for _ in lives]
    for day in range(days):
        for index, member in enumerate(bench.members):
            # Capacity that is lost at once takes its charge with it.
            today, before = damages[index][day], damages[index][max(day - 1, 0)]
            stored_ah = member.state.stored_ah * float(today.capacity / before.capacity)
            member.cell, member.state = (
                lives[index][day],
                member.state._replace(stored_ah=stored_ah),
            )
            bench.leaks_a[index] = float(today.leak_per_day) * chemistry.rated_ah / 24
        DUTIES[duty](bench, Day(day, 0, duty_random))
        for member, own_days in zip(bench.members, each_day, strict=True):
            own_days.append(np.array(member.samples))
            member.samples.clear()

    name = f"{duty}_pack"
    current_a = sensed_log(name, lives[0], each_day[0], False, current_random).current_a
    logs = []
    for index, own in enumerate(own_faults):
        log = sensed_log(
            f"{name}_Cell{index + 1}", lives[index], each_day[index], False, randoms[index]
        )
        log = replace(log, current_a=current_a, source=Source("simulated", (), pack=name))
        logs.append(add_faults(log, [fault for fault in own if fault.kind.alter], first_s=0))
    return logs


def write_pack(logs: Sequence[Log], folder: Path) -> Path:
    """One table, which reads back as these cells, with their labels and rating beside it."""
    first = logs[0]
    assert first.source and first.source.pack and first.rated_ah
    columns = {
        "test_time_second": first.time_s,
        "current_ampere": first.current_a,
        "cycle_count": first.cycle_count,
        **{f"Cell{number} (V)": log.voltage_v for number, log in enumerate(logs, 1)},
        **{f"Temp{number} (C)": log.temperature_c for number, log in enumerate(logs, 1)},
    }
    path = folder / f"{first.source.pack}.csv"
    with atomic_path(path) as temporary:
        pl.DataFrame(columns, nan_to_null=True).write_csv(temporary, float_precision=4)
    for log in logs:
        for side_file, text in side_files_of(log, folder / f"{log.cell}.csv").items():
            write_atomically(side_file, text)
    write_ratings({first.source.pack: first.rated_ah}, folder)
    return path
