"""Takes a cell through the days of a duty, and gives the log that its sensors would."""

from collections.abc import Callable, Sequence
from math import cos, tau

import numpy as np

from edge_models.logs.log import Floats, Labels, Log
from edge_models.simulation.bench import Bench, checkup_capacity_ah, checkup_resistance_ohm
from edge_models.simulation.cell import Cell, draw_life
from edge_models.simulation.chemistry import Chemistry
from edge_models.simulation.duties import DAY_S, DUTIES, LAB, Day, lab_ambient_c

_OLDEST_AGE = 1.1
_LIFE_DAYS = (600, 1200)
_OFFSET_V, _OFFSET_C_RATE, _GAIN_ERROR = 0.002, 0.001, 0.005  # at most, either way
_NOISE_V, _NOISE_C_RATE, _NOISE_C = 0.001, 0.002, 0.1
_LAB_NOISE_SHARE = 0.3


def ages_in_use(days: int, first_age: float | None, random: np.random.Generator) -> Floats:
    """A cell that would be worn out before the last day ages more slowly."""
    drawn_age, life_days = random.uniform(0, 0.85), random.uniform(*_LIFE_DAYS)
    age = drawn_age if first_age is None else first_age
    return np.linspace(age, min(age + (days - 1) / life_days, _OLDEST_AGE), days)


def climate(random: np.random.Generator) -> Callable[[float], float]:
    """Ambient temperature by the log's time: the season, spells of weather, and the hour."""
    mean_c, season, spell = random.uniform(18, 24), random.uniform(0, tau), random.uniform(0, tau)

    def ambient_c(time_s: float) -> float:
        turn = tau * time_s / DAY_S
        slow_c = 7 * cos(turn / 365 + season) + 2 * cos(turn / 9 + spell)
        return mean_c + slow_c + 4 * cos(turn - tau * 15 / 24)

    return ambient_c


def _sensed(
    exact: Floats, rated_ah: float, calibrated: bool, random: np.random.Generator
) -> Floats:
    """Rows of voltage, current and temperature, as one set of sensors reads them."""
    noise = np.array([[_NOISE_V], [_NOISE_C_RATE * rated_ah], [_NOISE_C]])
    if calibrated:
        return exact + random.normal(0, noise * _LAB_NOISE_SHARE, exact.shape)
    gain = 1 + random.uniform(-1, 1) * np.array([[0], [_GAIN_ERROR], [0]])
    offset = random.uniform(-1, 1, (3, 1)) * [[_OFFSET_V], [_OFFSET_C_RATE * rated_ah], [0]]
    return exact * gain + offset + random.normal(0, noise, exact.shape)


def sensed_log(
    name: str,
    cells: Sequence[Cell],
    each_day: Sequence[Floats],
    calibrated: bool,
    random: np.random.Generator,
) -> Log:
    """From the cell of each day, and that day's exact samples."""
    chemistry = cells[0].chemistry
    exact = np.concatenate(each_day).T
    voltage_v, current_a, temperature_c = _sensed(exact[1:], chemistry.rated_ah, calibrated, random)
    numbers = np.arange(1, len(cells) + 1)
    return Log(
        cell=name,
        time_s=exact[0].round(3),
        voltage_v=voltage_v.round(4),
        current_a=current_a.round(4),
        cycle_count=np.repeat(numbers, [len(samples) for samples in each_day]),
        temperature_c=temperature_c.round(2),
        rated_ah=chemistry.rated_ah,
        labels=Labels(
            numbers,
            capacity_ah=np.round([checkup_capacity_ah(cell) for cell in cells], 6),
            label_ok=np.ones(len(cells), bool),
            full_charge=np.ones(len(cells), bool),
            resistance_ohm=np.round([checkup_resistance_ohm(cell) for cell in cells], 6),
        ),
    )


def duty_log(
    duty: str,
    cell_index: int,
    chemistry: Chemistry,
    days: int,
    first_age: float | None,
    random: np.random.Generator,
) -> Log:
    """The cell ages once a day, so each day's labels hold for all of its samples."""
    # Separate streams, so that the days and the age do not change the cell or its sensors.
    life_random, duty_random, sensor_random = random.spawn(3)
    if duty == LAB:
        cells = list(draw_life(chemistry, np.linspace(0, _OLDEST_AGE, days), life_random))
        bench = Bench(cells[0], 0.03, lambda _: lab_ambient_c(cell_index))
    else:
        cells = list(draw_life(chemistry, ages_in_use(days, first_age, life_random), life_random))
        bench = Bench(cells[0], duty_random.uniform(0.55, 0.85), climate(duty_random))
    each_day = []
    for number, cell in enumerate(cells):
        bench.cell = cell
        DUTIES[duty](bench, Day(number, cell_index, duty_random))
        each_day.append(np.array(bench.samples))
        bench.samples.clear()
    return sensed_log(f"{duty}{cell_index + 1:02}", cells, each_day, duty == LAB, sensor_random)
