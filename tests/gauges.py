"""A gauge with a hand-made model, and a cell that follows that model exactly.

Nothing here is trained, so every answer is known beforehand.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from c_kernels import NO_CURRENT, SAMPLE, Cell, Model
from c_kernels.binding.layout import pack_image
from c_kernels.description import COARSE_KNOTS, LOAD_TERMS, TRAINED_STATES, State
from edge_models.methods.gauge import settings as units
from edge_models.methods.gauge.cell_model import FINE_SOC
from edge_models.methods.gauge.records import Records
from edge_models.methods.gauge.settings import Settings, sections

RATED_MAH = 2000
HOUR_S, DAY_S = 3600, 86_400
USUAL_DROP_V = 0.1  # at 1C


def open_circuit_v(soc):
    return 3.4 + 0.5 * soc + 0.3 * soc**2


def _by_state(**values):
    return [values.get(state.name.lower(), 0) for state in State][:TRAINED_STATES]


def settings(**changes):
    by_load = np.zeros((LOAD_TERMS, COARSE_KNOTS))
    by_load[0] = USUAL_DROP_V
    return Settings.model_validate(
        {
            "rated_mah": RATED_MAH,
            "curve": open_circuit_v(FINE_SOC).tolist(),
            "by_load": by_load.tolist(),
            "usual_health": 0.9 / units.HEALTH_UNIT,
            "credible_ages": (-0.4 / units.HEALTH_UNIT, 0.2 / units.HEALTH_UNIT),
            "rates": (-2, 2),
            "temperatures_dc": (100, 400),
            "first_means": _by_state(health=0.9 / units.HEALTH_UNIT),
            "first_variances": _by_state(health=0.64, trend=0.3, offset=0.5, resistance=0.5),
            "wear_variances": _by_state(health=2e-5, trend=3e-3, resistance=1e-3),
            "noise_v": 0.005,
            "resistance_v": USUAL_DROP_V,
            "resistance_by_state_v": _by_state(resistance=units.RESISTANCE_UNIT_V),
            "margin_gain": 2,
            "margin_floor": 0.002,
            "misfit_limit": 1.5,
        }
        | changes
    )


@cache
def model(**changes):
    return Model(pack_image(sections(settings(**changes), {})))


def samples_of(time_s, rate_c, voltage_v=3.7, rated_mah=RATED_MAH):
    samples = np.zeros(len(time_s), SAMPLE)
    samples["time_ms"] = np.rint(np.multiply(time_s, 1000)).astype(np.int64) % 2**32
    samples["current_ma"] = np.rint(np.multiply(rate_c, rated_mah))
    samples["voltage_mv"] = np.rint(np.multiply(voltage_v, 1000))
    samples["temperature_dc"], samples["has_temperature"] = 250, True
    return samples


def wild_samples(rng, rated_mah, rows=300):
    """Spells of every size of interval, current, voltage and temperature."""

    def spells(values):
        starts = np.arange(rows) * (rng.random(rows) < rng.choice([0.03, 0.3, 1]))
        return rng.choice(values, rows)[np.maximum.accumulate(starts)]

    intervals_ms = spells([0, 1, 1999, 10_000, 600_000, 2_400_000, 2**31 - 1, 2**32 - 1])
    rates_c = spells([0, 0.001, 0.25, 1, 27, 50, 51]) * spells([-1, 1])
    samples = samples_of(np.cumsum(intervals_ms) / 1000, rates_c, rated_mah=rated_mah)
    samples["current_ma"][spells([True, *[False] * 9])] = rng.choice([NO_CURRENT, 2**31 - 1])
    samples["voltage_mv"] = spells([0, 1000, 3300, 3700, 4100, 5500, 65535])
    samples["temperature_dc"] = spells([-32768, -400, 250, 1000, 32767])
    return samples


@dataclass(frozen=True)
class IdealCell:
    """Its current is two sine waves, which never rest. Every third hour it is where it began."""

    health: float = 0.8
    drop_v: float = 0.12
    first_soc: float = 0.2
    rated_mah: int = RATED_MAH

    _WAVES = ((0.45, 3 * HOUR_S), (0.3, HOUR_S / 3))  # the height in C, and the period

    def rate_c(self, time_s):
        return sum(height * np.sin(2 * np.pi * time_s / period) for height, period in self._WAVES)

    def soc(self, time_s):
        charge_s = sum(
            height * period / (2 * np.pi) * (1 - np.cos(2 * np.pi * time_s / period))
            for height, period in self._WAVES
        )
        return self.first_soc + charge_s / HOUR_S / self.health

    def voltage_v(self, time_s):
        return open_circuit_v(self.soc(time_s)) + self.drop_v * self.rate_c(time_s)

    def samples(self, hours=12, period_s=10, first_hour=0):
        time_s = first_hour * HOUR_S + period_s * np.arange(round(hours * HOUR_S / period_s) + 1)
        return samples_of(time_s, self.rate_c(time_s), self.voltage_v(time_s), self.rated_mah)

    def totals(self, hours=12):
        """The first four fields of soh_details_t: mAh in and out, and mWh in and out."""
        time_s = np.arange(0.5, hours * HOUR_S)
        mah = self.rate_c(time_s) * self.rated_mah / HOUR_S
        ways = (mah.clip(min=0), (-mah).clip(min=0))
        return [*(way.sum() for way in ways), *(way @ self.voltage_v(time_s) for way in ways)]

    @property
    def resistance_uohm(self):
        return self.drop_v / self.rated_mah * 1e9


def run(samples, cell=None):
    cell = cell or Cell(model())
    return cell.feed(samples) + cell.flush()


def records_of(outcomes):
    return Records.of([each._replace(rows=slice(0, 1)) for each in outcomes])


def settled(ideal=None):
    """A gauge that has seen twelve hours of the cell."""
    cell = Cell(model())
    run((ideal or IdealCell()).samples(), cell)
    return cell


def holds(estimate, health):
    return estimate.soh_low_cpct <= 10_000 * health <= estimate.soh_high_cpct


def width(estimate):
    return estimate.soh_high_cpct - estimate.soh_low_cpct
