"""What each duty asks of a cell in one day. Currents are C-rates, and charge is positive."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice, repeat
from math import exp, inf, pi, sin

import numpy as np

from edge_models.simulation.bench import Bench

LAB = "lab"
DAY_S = 86_400.0

_HOUR_S = 3600.0
_LAB_CHARGE_C_RATES = (0.5, 1.0, 0.25)
_LAB_DISCHARGE_C_RATES = (1 / 3, 1.0, 0.2, 2.0)
_LAB_AMBIENTS_C = (25.0, 10.0, 40.0)


@dataclass(frozen=True)
class Day:
    number: int  # from 0
    cell_index: int
    random: np.random.Generator

    def at(self, hour: float, spread_h: float = 0.0) -> float:
        """The log's time at that hour of this day, give or take the spread."""
        return self.number * DAY_S + (hour + self.random.uniform(-spread_h, spread_h)) * _HOUR_S


def _traffic(mean_c_rate: float, random: np.random.Generator) -> Iterator[float]:
    """An endless drive of about that mean discharge: cruising, bursts, braking and standing."""
    while True:
        kind = random.random()
        level = 0.0 if kind < 0.15 else 0.8 if kind < 0.3 else -1.2 if kind < 0.85 else -3.0
        spell = random.uniform(0.6, 1.4, random.integers(1, 8 if level == -1.2 else 4))
        yield from (level * mean_c_rate * spell).tolist()


def _drive(bench: Bench, day: Day, minutes: float, mean_c_rate: float, period_s: float) -> None:
    steps = round(minutes * day.random.uniform(0.75, 1.25) * 60 / period_s)
    traffic = _traffic(mean_c_rate * day.random.uniform(0.8, 1.2), day.random)
    bench.load(islice(traffic, steps), period_s, floor_soc=0.08)


def _commuter(bench: Bench, day: Day) -> None:
    """Two drives, or one at the weekend. A slow charge when low, one time in four to full."""
    weekend = day.number % 7 >= 5
    for hour in (11.0,) if weekend else (7.5, 17.0):
        with bench.awake_from(day.at(hour, 0.7)):
            _drive(bench, day, minutes=25, mean_c_rate=0.3, period_s=10)
    if bench.soc < day.random.uniform(0.3, 0.5):
        with bench.awake_from(day.at(18.7, 0.2)):
            to_soc = np.inf if day.random.random() < 0.25 else day.random.uniform(0.75, 0.9)
            bench.charge(0.25, to_soc, until_s=day.at(23.8))


def _taxi(bench: Bench, day: Day) -> None:
    """Two long shifts, each followed by a fast charge in steps that stops short of full."""
    for hour in (6.5, 14.5):
        with bench.awake_from(day.at(hour, 1.0)):
            for _ in range(3):
                _drive(bench, day, minutes=45, mean_c_rate=0.23, period_s=20)
                bench.rest(day.random.uniform(120, 600))
            for c_rate, to_soc in ((1.4, 0.5), (0.9, 0.68), (0.5, day.random.uniform(0.78, 0.88))):
                bench.charge(c_rate, to_soc)


def _storage(bench: Bench, day: Day) -> None:
    """Sun by day and a household's load, kept between 10 and 95 % charge. It never sleeps."""
    sun_c_rate, cloud, appliance_c_rate = day.random.uniform(0.06, 0.22), 1.0, 0.0
    midnight_s = day.at(0)
    for change, level in day.random.random((round(DAY_S / 60), 2)).tolist():
        hour = (bench.time_s - midnight_s) / _HOUR_S
        if change < 0.05:
            cloud = 0.4 + 0.8 * level
        elif change < 0.15:
            appliance_c_rate = 0.15 * level**6
        house_c_rate = 0.012 + 0.05 * exp(-(((hour - 19.5) / 2) ** 2)) + appliance_c_rate
        c_rate = sun_c_rate * cloud * max(sin(pi * (hour - 6) / 12), 0) - house_c_rate
        allowed = bench.soc < 0.95 if c_rate > 0 else bench.soc > 0.1
        bench.flow(c_rate if allowed else 0.0, 60)


def _shallow(bench: Bench, day: Day) -> None:
    """Swings of a few minutes either way, steered back to half charge. It never sleeps."""
    c_rate = 0.0
    for _ in range(round(DAY_S / 60)):
        if day.random.random() < 0.15:
            c_rate = day.random.normal(2.5 * (0.5 - bench.soc), 0.2)
        bench.flow(c_rate, 60)


def _standby(bench: Bench, day: Day) -> None:
    """Held full, but for a minute's test each night. About once a fortnight the mains fail."""
    outage_s = day.at(12, 6) if day.random.random() < 1 / 14 else inf
    bench.flow(-0.5, 60)
    for _ in range(round(DAY_S / 60) - 1):
        bench.flow(-0.5 if 0 <= bench.time_s - outage_s < 1800 else 0.1, 60)


def _burst(random: np.random.Generator) -> list[float]:
    return random.uniform(-3.0, -1.2, random.integers(2, 10)).tolist()


def _tool(bench: Bench, day: Day) -> None:
    """Hard bursts with pauses, at times to the cut-off. Then a charge, most often to full."""
    with bench.awake_from(day.at(10, 2.0)):
        floor_soc = day.random.uniform(-0.1, 0.5)
        while bench.load(_burst(day.random), 10, floor_soc):
            bench.rest(day.random.uniform(10, 120), period_s=10)
    with bench.awake_from(day.at(17, 2.0)):
        bench.charge(1.0, np.inf if day.random.random() < 0.7 else day.random.uniform(0.7, 0.9))


def _pulse_test(bench: Bench) -> None:
    """Down to the cut-off in steps, each with a rest and a pulse either way."""
    while bench.load(repeat(-1.0, 12), period_s=30):
        bench.rest(1200)
        for c_rate in (-2.0, 1.0):
            bench.load(repeat(c_rate, 3), period_s=10)
            bench.rest(60, period_s=10)


def _varying_load_test(bench: Bench, random: np.random.Generator) -> None:
    while bench.load(islice(_traffic(random.uniform(0.3, 1.0), random), 90), period_s=10):
        bench.rest(600)


def _lab(bench: Bench, day: Day) -> None:
    """One cycle from empty. Of every six, one is a pulse test and one has a varying load."""
    with bench.awake_from(day.at(1)):
        # Nine cells in a row meet every pairing of temperature and charge rate.
        bench.charge(_LAB_CHARGE_C_RATES[(day.cell_index + day.cell_index // 3) % 3])
        bench.rest(1800)
        if day.number % 6 == 1:
            _pulse_test(bench)
        elif day.number % 6 == 4:
            _varying_load_test(bench, day.random)
        else:
            c_rate = _LAB_DISCHARGE_C_RATES[day.number * 2 // 3 % 4]
            bench.load(repeat(-c_rate), period_s=min(60, 30 / c_rate))
        bench.rest(1800)


def lab_ambient_c(cell_index: int) -> float:
    return _LAB_AMBIENTS_C[cell_index % 3]


DUTIES: dict[str, Callable[[Bench, Day], None]] = {
    LAB: _lab,
    "commuter": _commuter,
    "taxi": _taxi,
    "storage": _storage,
    "tool": _tool,
    "shallow": _shallow,
    "standby": _standby,
}
