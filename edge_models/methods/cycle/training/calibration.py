"""What held-out cells say: how far to trust the network, and how wide the intervals are."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from c_kernels.binding.values import PhaseRecord
from edge_models.logs.log import Floats, Integers
from edge_models.methods.cycle.front_ends import front_end_of
from edge_models.methods.cycle.front_ends.base import FrontEnd
from edge_models.methods.cycle.settings import ONE_Q16, Settings

_CURVE_POINTS = 16

_ROUNDING_PP = 0.01
_ROUNDING_MA = 0.45  # nine times in ten

_TEMPERATURE_MARGIN_DC = 40
_MIN_TEMPERATURE_SWING_DC = 10


@dataclass(frozen=True)
class HeldOut:
    """Scored cycles, each as seen by a model that was fitted without its cell."""

    cell: Integers
    fall_pp: Floats  # from today's SOH to that at the end of life
    targets: Floats  # NaN where there is none
    base_errors: Floats  # target minus linear base
    corrections: Floats  # what the network would add
    widths: Floats  # of SOH's interval, but for a common factor

    def errors(self, shares: Floats) -> Floats:
        return self.base_errors - shares * self.corrections


def mean_over_cells(values: Floats, cell: Integers) -> Floats:
    """One mean for each cell that has values."""
    known = np.isfinite(values)
    counts = np.bincount(cell[known])
    return np.bincount(cell[known], values[known])[counts > 0] / counts[counts > 0]


def _quantile(values: Floats, cell: Integers, level: float) -> float:
    """Every cell weighs the same, however long it lived."""
    known = np.isfinite(values)
    order = np.argsort(values[known])
    weight = np.cumsum(1 / np.bincount(cell[known])[cell[known]][order])
    return float(values[known][order][np.searchsorted(weight, level * weight[-1])])


def _fallen(forecasts: Floats, at: Floats) -> Floats:
    """The share of its fall that each forecast has made at these shares of its remaining life."""
    knots = forecasts.shape[1] + 1
    fallen = np.linspace(0, 1, knots) - np.pad(forecasts[:, 1:], ((0, 0), (1, 1)))
    place = np.minimum(at, 1) * (knots - 1)
    nearness = np.maximum(1 - np.abs(place[..., None] - np.arange(knots)), 0)
    return np.asarray(np.einsum("rpk,rk->rp", nearness, fallen))


def _curve_errors_pp(held_out: HeldOut, errors: Floats) -> Floats:
    """Each forecast's mean distance from the true curve, were today's SOH known."""
    true, at = held_out.targets[:, 1:], (np.arange(_CURVE_POINTS)[None] + 0.5) / _CURVE_POINTS
    apart = _fallen(true, at) - _fallen(true - errors[:, 1:], at * 2 ** errors[:, 1:2])
    return np.asarray(held_out.fall_pp * np.abs(apart).mean(axis=1))


def _costs(held_out: HeldOut, share: float) -> list[float]:
    """For each output, summed over cells: the RMSE of SOH, then the error of the whole curve.

    Errors in the pace and in the knots offset each other, so they are judged together.
    """
    errors = held_out.errors(np.array(share))
    costs = [np.sqrt(mean_over_cells(errors[:, 0] ** 2, held_out.cell)).sum()]
    if forecast_outputs := errors.shape[1] - 1:
        curve_pp = mean_over_cells(_curve_errors_pp(held_out, errors), held_out.cell)
        costs += [curve_pp.sum()] * forecast_outputs
    return costs


def network_shares(held_out: HeldOut) -> Floats:
    """For each output, the share of the network's correction that helps unseen cells most.

    That is none of it if the network only does harm.
    """
    shares = np.linspace(0, 1, 5)
    return shares[np.argmin([_costs(held_out, share) for share in shares], axis=0)]


def _level(held_out: HeldOut, of_many: float = FrontEnd.interval_level) -> float:
    # Errors within a cell move together, so cells understate their spread, and few cells more so.
    return of_many + (1 - of_many) * 2 / 3 / len(np.unique(held_out.cell))


def width_factor(settings: Settings, held_out: HeldOut, shares: Floats) -> float:
    errors_pp = np.abs(held_out.errors(shares)[:, 0]) + _ROUNDING_PP / 2
    level = _level(held_out, front_end_of(settings).interval_level)
    return _quantile(errors_pp / held_out.widths, held_out.cell, level)


def interval_settings(held_out: HeldOut, shares: Floats, lowest_peak_ma: float) -> dict[str, int]:
    errors, level = np.abs(held_out.errors(shares)), _level(held_out)
    # Rounding a constant current to 1 mA biases a whole cell, which a few cells may not show.
    least_pp = 100 * _ROUNDING_MA / lowest_peak_ma
    margins = {"soh_margin_cpct": int(np.clip(round(100 * least_pp), 1, 10_000))}
    if errors.shape[1] > 1:
        margin = _quantile(errors[:, 1], held_out.cell, level)
        margins["log2_pace_margin_q16"] = round(min(margin, 32) * ONE_Q16)
    return margins


def familiar_settings(settings: Settings, records: list[PhaseRecord]) -> dict[str, Any]:
    """The range of what training saw, with room for cells of the same kind."""
    low_rate, high_rate = np.percentile([record.peak_rate_q8 for record in records], [0.1, 99.9])
    margin = front_end_of(settings).familiar_rate_margin
    familiar: dict[str, Any] = {
        "min_peak_rate_q8": int(low_rate / margin),
        "max_peak_rate_q8": int(high_rate * margin) + 1,
    }
    spans_dc = np.array(
        [
            (record.min_temperature_dc, record.max_temperature_dc)
            for record in records
            if not record.lacks_temperature
        ]
    )
    if settings.reads_temperature and len(spans_dc):
        familiar |= {
            "min_temperature_dc": round(np.percentile(spans_dc[:, 0], 0.1))
            - _TEMPERATURE_MARGIN_DC,
            "max_temperature_dc": round(np.percentile(spans_dc[:, 1], 99.9))
            + _TEMPERATURE_MARGIN_DC,
            "temperature_moves": bool(np.ptp(spans_dc, axis=1).min() >= _MIN_TEMPERATURE_SWING_DC),
        }
    return familiar
