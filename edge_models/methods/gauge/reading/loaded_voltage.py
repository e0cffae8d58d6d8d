"""The tables' voltage under a load that is yet to come."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from c_kernels.description import Load
from edge_models.logs.log import Floats
from edge_models.methods.gauge.cell_model import COARSE_SOC, FINE_SOC, load_terms
from edge_models.methods.gauge.settings import HEALTH_UNIT, Settings

_KNOT_STEP = 1 / 64


class Loaded(NamedTuple):
    """A row for each moment."""

    settings: Settings
    age: Floats
    temperature_dc: Floats
    loads: Floats  # by Load
    load_factor: Floats | float = 1
    scale: Floats | float = 1  # of the overpotential
    offset_v: Floats | float = 0
    hysteresis: Floats | float = 0

    @classmethod
    def start(cls, settings: Settings, health: Floats, temperature_dc: ArrayLike) -> Self:
        seen_dc = np.clip(temperature_dc, *settings.temperatures_dc) * np.ones_like(health)
        age = health / HEALTH_UNIT - settings.usual_health
        return cls(settings, age, seen_dc, np.zeros((len(health), len(Load))))

    def with_loads(self, *first_five: ArrayLike) -> Self:
        loads = np.zeros_like(self.loads)
        for column, values in enumerate(first_five):
            loads[:, column] = values
        return self._replace(loads=loads)

    def with_rates(self, rate: Floats | float, lasting_rate: Floats | float) -> Self:
        return self.with_loads(rate, rate / (1 + np.abs(rate)), *[lasting_rate] * 3)

    def resting(self, soc: Floats | float) -> Floats:
        settings = self.settings
        aged_v = self.age * np.interp(soc, FINE_SOC, settings.curve_by_age)
        hysteresis_v = self.hysteresis * np.interp(soc, COARSE_SOC, settings.by_load[-1])
        return np.interp(soc, FINE_SOC, settings.curve) + aged_v + hysteresis_v + self.offset_v

    def overpotential(self, soc: Floats | float) -> Floats:
        settings = self.settings
        terms = load_terms(self.loads, self.temperature_dc)
        terms[:, -1] = self.loads[:, Load.RATE] * self.age
        tables = (*settings.by_load[:-1], settings.by_rate_and_age)
        pairs = zip(terms.T, tables, strict=True)
        parts = [term * np.interp(soc, COARSE_SOC, table) for term, table in pairs]
        return self.load_factor * self.scale * np.sum(parts, axis=0)

    def voltage(self, soc: Floats | float) -> Floats:
        return self.resting(soc) + self.overpotential(soc)

    def rise_around(self, soc: Floats | float, span: float) -> Floats:
        return self.resting(soc + span) - self.resting(soc - span)

    def soc_at(self, voltage_v: Floats | float) -> Floats:
        """By halving, which picks the same crossing as the library if there are several."""
        soc = np.zeros_like(self.age)
        for step in 0.5 ** np.arange(1, 7):
            soc += step * (self.voltage(soc + step) <= voltage_v)
        lower_v = self.voltage(soc)
        rise_v = np.maximum(self.voltage(soc + _KNOT_STEP) - lower_v, 1e-5)
        return soc + _KNOT_STEP * np.clip((voltage_v - lower_v) / rise_v, 0, 1)
