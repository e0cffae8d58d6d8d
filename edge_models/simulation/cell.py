"""The cell behind the duties, at one moment of its life.

Its voltage is the open-circuit curve, read at a surface charge that lags the stored charge, plus
hysteresis, an ohmic drop, and a polarisation that grows less than in proportion to the current.
Cold slows it, by Arrhenius' law. Steps use plain floats, which are quicker than NumPy one by one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import copysign, exp, sqrt
from typing import NamedTuple

import numpy as np

from edge_models.logs.log import Floats
from edge_models.simulation.chemistry import SOC_GRID, Chemistry, draw_soh

ROOM_C = 25.0

_KELVIN = 273.15
_ACTIVATION_K = 3300.0
_OHMIC_SHARE = 0.55  # of a new cell's resistance; polarisation is the rest
_OHMIC_COLD_SHARE = 0.3  # the part of the ohmic drop that depends on temperature
_POLARISATION_TIME_S = 25.0
_POLARISATION_BEND_V = 0.06
_LAG_SOC_PER_C_RATE = 0.035
_LAG_TIME_S = 450.0
_HYSTERESIS_SOC = 0.04  # the charge that takes hysteresis 63 % of the way to its other side
_THERMAL_TIME_S = 600.0
_HEATING_C_PER_W = 14.0
_STORED_PER_USABLE = 1.02  # a check-up cannot reach the very ends of the curve
_SOC_STEP = float(SOC_GRID[1])


class State(NamedTuple):
    stored_ah: float
    temperature_c: float
    lag_soc: float = 0.0  # surface minus mean state of charge
    polarisation_v: float = 0.0
    hysteresis: float = -1.0  # -1 after a long discharge, 1 after a long charge


@dataclass(frozen=True)
class Cell:
    chemistry: Chemistry
    capacity_ah: float
    ohmic_ohm: float
    polarisation_ohm: float
    lag_soc_per_a: float
    ocv_v: list[float]  # at each point of SOC_GRID

    @property
    def soh(self) -> float:
        """About what a check-up would give, as a share of the rating."""
        return self.capacity_ah / _STORED_PER_USABLE / self.chemistry.rated_ah

    def open_circuit_v(self, soc: float) -> float:
        """Beyond its ends the curve runs straight on, so that every voltage limit is met."""
        place = soc / _SOC_STEP
        below = min(max(int(place), 0), len(self.ocv_v) - 2)
        return self.ocv_v[below] + (self.ocv_v[below + 1] - self.ocv_v[below]) * (place - below)

    def step(
        self, state: State, current_a: float, duration_s: float, ambient_c: float
    ) -> tuple[State, float]:
        """The state and the voltage after a constant current. Charge is positive."""
        stored_ah, temperature_c, lag_soc, polarisation_v, hysteresis = state
        slowness = exp(_ACTIVATION_K * (1 / (temperature_c + _KELVIN) - 1 / (ROOM_C + _KELVIN)))
        moved_ah = current_a * duration_s / 3600
        stored_ah += moved_ah
        soc = stored_ah / self.capacity_ah

        ohmic_v = current_a * self.ohmic_ohm * (1 + _OHMIC_COLD_SHARE * (slowness - 1))
        # Polarisation is least at half charge, and half as much again at either end.
        linear_v = current_a * self.polarisation_ohm * slowness * (1 + 2 * (soc - 0.5) ** 2)
        settled_v = linear_v / sqrt(1 + abs(linear_v) / _POLARISATION_BEND_V)
        polarisation_v = _settle(polarisation_v, settled_v, duration_s / _POLARISATION_TIME_S)
        settled_soc = current_a * self.lag_soc_per_a * sqrt(slowness)
        lag_soc = _settle(lag_soc, settled_soc, duration_s / _LAG_TIME_S)
        moved_soc = abs(moved_ah) / self.capacity_ah
        hysteresis = _settle(hysteresis, copysign(1, current_a), moved_soc / _HYSTERESIS_SOC)
        settled_c = ambient_c + current_a * (ohmic_v + settled_v) * _HEATING_C_PER_W
        temperature_c = _settle(temperature_c, settled_c, duration_s / _THERMAL_TIME_S)

        rest_v = self.open_circuit_v(soc + lag_soc) + hysteresis * self.chemistry.hysteresis_v
        state = State(stored_ah, temperature_c, lag_soc, polarisation_v, hysteresis)
        return state, rest_v + ohmic_v + polarisation_v


def _settle(value: float, settled: float, time_constants: float) -> float:
    return settled + (value - settled) * exp(-time_constants)


def draw_life(chemistry: Chemistry, ages: Floats, random: np.random.Generator) -> Iterator[Cell]:
    """One cell at each of the ages. How much each kind of wear shows is that cell's own."""
    new_soh, *sohs = draw_soh(np.append(0.0, ages), random).tolist()
    new_ohm = chemistry.resistance_ohm * random.uniform(0.92, 1.08)
    ohmic_growth, polarisation_growth, lag_growth = random.uniform((1, 2, 1), (3, 5, 2)).tolist()
    # The curve ages in two ways: its middle slips towards full, and its lower part sags.
    slip_soc = random.uniform(0.03, 0.12) * np.sin(np.pi * SOC_GRID.clip(max=1))
    sag_v = random.uniform(0.05, 0.3) * (1 - SOC_GRID.clip(max=1)) ** 3
    for soh in sohs:
        wear = new_soh - soh
        ocv_v = np.interp(SOC_GRID - wear * slip_soc, SOC_GRID, chemistry.ocv_v) - wear * sag_v
        yield Cell(
            chemistry,
            capacity_ah=chemistry.rated_ah * soh * _STORED_PER_USABLE,
            ohmic_ohm=new_ohm * _OHMIC_SHARE * (1 + wear * ohmic_growth),
            polarisation_ohm=new_ohm * (1 - _OHMIC_SHARE) * (1 + wear * polarisation_growth),
            lag_soc_per_a=_LAG_SOC_PER_C_RATE / chemistry.rated_ah * (1 + wear * lag_growth),
            ocv_v=ocv_v.tolist(),
        )
