"""Made-up lives, and a hand-made gauge that forecasts from them."""

from functools import cache

import numpy as np

from c_kernels import Model
from c_kernels.binding.layout import pack_image
from edge_models.cells.capacity_curves import CapacityCurve
from edge_models.methods.gauge.life import curves
from edge_models.methods.gauge.life.lives import lives_of_curves
from edge_models.methods.gauge.life.settings import life_sections
from edge_models.methods.gauge.settings import sections
from tests import gauges

USUAL_CYCLES = 60


def health(used, knee=0.5):
    """80 % where all of the life is used."""
    return 1 - 0.2 * ((1 - knee) * used + knee * used**4)


def capacity_curves(count, cycles=USUAL_CYCLES, spread=0.1, seed=0):
    random, found = np.random.default_rng(seed), []
    for number in range(count):
        whole = cycles * np.exp(random.normal(0, spread))
        cycle_count = np.arange(1.0, 1.1 * whole)
        capacity_ah = 2 * health(cycle_count / whole, random.uniform(0.4, 0.6))
        found.append(CapacityCurve(f"cell-{number:02}", cycle_count, capacity_ah, 2))
    return found


@cache
def life_settings(trend=False, end_pct=80, each_cell=False):
    taught = lives_of_curves(capacity_curves(5), None, end_pct)
    life = curves.trend(end_pct) if trend else curves.from_lives(taught, end_pct)
    return life.model_copy(update={"each_cell": each_cell})


def model_of(life):
    gauge = gauges.settings(margin_floor=0.01)
    return Model(pack_image(sections(gauge, {}) | life_sections(life, {})))


@cache
def model(**choices):
    return model_of(life_settings(**choices))


def samples(first, last, whole=USUAL_CYCLES, cycle_s=4 * gauges.HOUR_S, lower=0):
    """Cycles of 0.7 of the rating, each of which uses 0.7 / 0.92 of one of `whole` whole ones."""
    time_s = np.arange(first * cycle_s, last * cycle_s, 120.0)
    turn = 2 * np.pi * time_s / cycle_s
    rate_c = 0.35 * 2 * np.pi * gauges.HOUR_S / cycle_s * np.sin(turn)
    soc = 0.5 - 0.35 * np.cos(turn) / (health(time_s / cycle_s / cycles_to_the_end(whole)) - lower)
    voltage_v = gauges.open_circuit_v(soc) + gauges.USUAL_DROP_V * rate_c
    return gauges.samples_of(time_s, rate_c, voltage_v)


def by_cycle(cells, first, last, whole=USUAL_CYCLES, lower=(0,)):
    """Each cycle's samples for each cell. The cells are told their SOH, so that what is tested
    does not hang on how well the filter follows so fast a fade."""
    for cycle in range(round(first), round(last)):
        for cell, below in zip(cells, lower, strict=True):
            cell.set_soh(round(1e4 * (health((cycle + 0.5) / cycles_to_the_end(whole)) - below)), 5)
        yield [samples(cycle, cycle + 1, whole, lower=below) for below in lower]


def live(cell, first, last, whole=USUAL_CYCLES, lower=0):
    cycles = by_cycle([cell], first, last, whole, (lower,))
    return [outcome for (own,) in cycles for outcome in cell.feed(own)]


def cycles_to_the_end(whole=USUAL_CYCLES):
    return whole * 0.93 / 0.7
