"""Fills in, from built-in knowledge, what a datasheet or the logs of new cells cannot show."""

import numpy as np

from c_kernels.description import COARSE_KNOTS, LOAD_TERMS
from edge_models.cells.datasheet import Datasheet
from edge_models.logs.log import Floats, Log
from edge_models.methods.gauge import cell_model
from edge_models.methods.gauge.settings import HEALTH_UNIT, Settings
from edge_models.methods.gauge.training.ageing import ageing_of
from edge_models.methods.gauge.training.assumptions import ASSUMED
from edge_models.methods.gauge.training.dataset import Dataset
from edge_models.methods.gauge.training.tables import LEAST_AGEING, Tables, fit_tables
from edge_models.methods.gauge.training.typical_cell import (
    CHECKUP_C,
    Points,
    TypicalCell,
    datasheet_points,
    extremes_of,
    fit_cell,
    steady_discharge,
)

ENOUGH_AGEING = 0.15  # of health; errors on younger cells say little of those on worn ones

_LOWEST_HEALTH = 0.7
_RATES_C = (-2.0, 1.0)
_TEMPERATURES_DC = (50, 450)
# Under a few steady loads, the terms can stand in for each other, and hysteresis for them all.
_FIRMNESS = (3,) * (LOAD_TERMS - 1) + (100,)
_PINNED_DEPTH = 0.03  # the charger sets the voltage at full
_MODELLED_C, _MODELLED_SOC, _MODELLED_ROWS = 0.5, (0.95, 0.15), 200


def _spanning(seen: tuple[float, float], assumed: tuple[float, float]) -> tuple[float, float]:
    return min(seen[0], assumed[0]), max(seen[1], assumed[1])


def _rising(curve_v: tuple[float, ...]) -> list[float]:
    """Few records leave ripples, and where a curve falls the filter moves the wrong way."""
    highest_v, lowest_v = np.maximum.accumulate(curve_v), np.minimum.accumulate(curve_v[::-1])
    return list((highest_v + lowest_v[::-1]) / 2)


def _with_ageing(dataset: Dataset, cell: TypicalCell, blank: Settings, *doubts_v: Floats) -> Tables:
    """What ageing the logs show counts for more as their span of health grows."""
    health = float(dataset.health.mean())
    typical = {"curve": cell.curve(health).tolist(), "by_load": cell.by_load(health).tolist()}
    start = blank.model_copy(update=typical)
    seen = fit_tables(dataset, start, firmness=_FIRMNESS).settings
    level_v = ASSUMED[blank.basis].level_v * np.clip(
        (1 - cell_model.FINE_SOC) / _PINNED_DEPTH, 0, 1
    )
    ageing = ageing_of(cell, np.array(seen.curve), health, np.array([level_v, *doubts_v]))
    trust = np.interp(np.ptp(dataset.health), (LEAST_AGEING, ENOUGH_AGEING), (0, 1))

    def blended(measured: tuple[float, ...], built_in: object) -> list[float]:
        return list(trust * np.array(measured) + (1 - trust) * np.array(built_in))

    by_age = {
        "curve_by_age": blended(seen.curve_by_age, ageing.by_age),
        "by_rate_and_age": blended(seen.by_rate_and_age, [ageing.by_rate_and_age] * COARSE_KNOTS),
    }
    start = start.model_copy(update=by_age)
    tables = fit_tables(dataset, start, learns_age=False, firmness=_FIRMNESS)
    settings = tables.settings
    known = {
        "curve": _rising(settings.curve),
        "curve_by_shape": ageing.by_shape.tolist(),
        "ages": _spanning(settings.ages, ((_LOWEST_HEALTH - health) / HEALTH_UNIT, 0)),
        "rates": _spanning(settings.rates, _RATES_C),
        "gentlest_rate": blank.gentlest_rate,
        "sharpest_change": blank.sharpest_change,
    }
    if settings.reads_temperature:
        known["temperatures_dc"] = _spanning(settings.temperatures_dc, _TEMPERATURES_DC)
    return tables._replace(settings=settings.model_copy(update=known))


def _as_records(points: Points, health: float) -> Dataset:
    soc, none = 1 - points.taken / health, np.zeros(len(points.taken), int)
    dataset = Dataset(*points[1:], soc, none + health, none + np.nan, none, none)
    return dataset.take(np.flatnonzero(soc > cell_model.SOC_RANGE[0]))


def from_datasheet(sheet: Datasheet) -> Tables:
    cell, rated_mah = fit_cell(sheet, None), round(1000 * sheet.rated_ah)
    if sheet.discharges:
        dataset = _as_records(datasheet_points(sheet), cell.health(sheet.empty_v))
        return _with_ageing(dataset, cell, Settings(rated_mah=rated_mah, basis="datasheet"))
    # The curve is then midway between the chemistry's extremes, and a shape leads to each.
    flat, steep = extremes_of(sheet)
    taken = np.linspace(0, 1, _MODELLED_ROWS)
    conditions = taken, steady_discharge(taken, CHECKUP_C), np.full(len(taken), 250.0)
    points = Points(*conditions, (flat.voltage_v(*conditions) + steep.voltage_v(*conditions)) / 2)
    blank = Settings(rated_mah=rated_mah, basis="chemistry")
    return _with_ageing(_as_records(points, 1), cell, blank, (steep.curve(1) - flat.curve(1)) / 2)


def from_new_cells(dataset: Dataset, sheet: Datasheet | None, blank: Settings) -> Tables:
    blank = blank.model_copy(update={"basis": "new_cells"})
    return _with_ageing(dataset, fit_cell(sheet, dataset), blank)


def modelled_log(settings: Settings) -> Log:
    """Twice down and up the model's own curve, to hold the C to float where there is no log."""
    down = np.linspace(*_MODELLED_SOC, _MODELLED_ROWS)
    soc, way = np.tile(np.r_[down, down[::-1]], 2), np.tile(np.repeat([-1, 1], len(down)), 2)
    loads = steady_discharge(np.ones(len(soc)), _MODELLED_C) * -way[:, None]
    voltage_v = cell_model.from_tables(settings, soc, loads, np.full(len(soc), 250)).usual
    step_s = 3600 * (down[0] - down[1]) * settings.usual_health * HEALTH_UNIT / _MODELLED_C
    rated_ah, rows = settings.rated_mah / 1000, np.arange(len(soc))
    current_a, cycles = way * _MODELLED_C * rated_ah, 1 + rows // (2 * len(down))
    return Log("the model", step_s * rows, voltage_v, current_a, cycles, 0 * soc + 25, rated_ah)
