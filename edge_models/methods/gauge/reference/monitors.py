"""Running tests of the innovations: the fit, the information, and any change."""

import numpy as np

from c_kernels.description import MONITOR_SPAN, Drift, Load, Monitor, State, Tuning
from edge_models.logs.log import Floats
from edge_models.methods.gauge.reference import filter
from edge_models.methods.gauge.reference.kalman import Kalman, limit
from edge_models.methods.gauge.reference.step import CellState, Step
from edge_models.methods.gauge.settings import HEALTH_UNIT

_DRIFTING = [State[drift.name] for drift in Drift]
_OF_HEALTH = [State.HEALTH, State.TREND, State.LOST_CAPACITY]
_WORST_MISFIT, _MOST_INFORMATION = 4, 64**2


def _is_odd_temperature(step: Step) -> bool:
    odd_dc = step.temperature_dc - limit(step.temperature_dc, *step.gauge.settings.temperatures_dc)
    return abs(odd_dc) > step.gauge.tuning.odd_temperature_dc


def _is_odd_load(step: Step) -> bool:
    settings, loads = step.gauge.settings, step.usage.loads
    rate = loads[Load.RATE]
    return (
        loads[Load.SIZE] < settings.gentlest_rate
        or abs(rate - loads[Load.FAST]) > settings.sharpest_change
        or abs(rate - limit(rate, *settings.rates)) > step.gauge.tuning.odd_rate
    )


def _add_to_means(cell: CellState, step: Step) -> float:
    tuning, records = step.gauge.tuning, step.usage.records
    weight = records / (cell.evidence + records + 2**-24)
    # In 256ths. While there are few, their rounding decides the next weight.
    cell.evidence = min(cell.evidence + round(256 * records) / 256, MONITOR_SPAN)
    step.decider.marginal |= records > 0 and cell.evidence < 1
    misfit, odd_temperature = min(step.innovation.misfit, _WORST_MISFIT), _is_odd_temperature(step)
    latest = misfit, odd_temperature, _is_odd_load(step)
    pairs = zip(cell.monitors, latest, strict=True)
    cell.monitors = [mean + (value - mean) * weight for mean, value in pairs]
    away = (0 if odd_temperature else misfit) - cell.latest_misfit
    cell.latest_misfit += away * records / (tuning.latest_records + records)
    return weight


def _shares(cell: CellState, tuning: Tuning, trusted: bool) -> Floats:
    shares = np.full(len(State), cell.moved * trusted, float)
    shares[State.SOC] = shares[State.OFFSET] = 1
    shares[_OF_HEALTH] *= min(cell.information / tuning.enough_information, 1)
    return shares


def add(cell: CellState, step: Step, trusted: bool) -> Floats:
    """Returns each state's share of the correction."""
    tuning, innovation, kalman = step.gauge.tuning, step.innovation, cell.kalman
    weight = _add_to_means(cell, step)
    deviation = filter.robust_deviation(tuning, innovation)
    gains = (innovation.covariances / deviation).tolist()
    correlations = [limit(gains[state] / kalman.deviation(state), -1, 1) for state in _DRIFTING]
    health_deviation = HEALTH_UNIT * kalman.deviation(State.HEALTH)
    information = min((correlations[Drift.HEALTH] / health_deviation) ** 2, _MOST_INFORMATION)
    cell.information += (information - cell.information) * weight
    shares = _shares(cell, tuning, trusted)

    pull = 0 if _is_odd_temperature(step) else tuning.drift_pull
    score = limit(innovation.value / deviation, -pull, pull)
    for drift, state in enumerate(_DRIFTING):
        pace = correlations[drift] * float(shares[state]) * tuning.drift_pace
        cell.drifts[drift] = cell.drifts[drift] * max(1 - pace**2 / 2, 0) + pace * score
    return shares


def surprise(cell: CellState, tuning: Tuning) -> float:
    return max(cell.latest_misfit - 2 * cell.monitors[Monitor.MISFIT] - tuning.surprise_above, 0)


def _reopen_drifting(kalman: Kalman, tuning: Tuning, state: State, excess: float) -> None:
    added = kalman.variance(state) * tuning.drift_growth * excess
    if state == State.HEALTH:
        filter.doubt_capacity(kalman, added)
        kalman.add_variance(State.TREND, tuning.drift_trend_variance * excess)
        kalman.add_variance(State.RESISTANCE, added * tuning.drift_resistance_share)
    else:
        kalman.add_variance(state, added)


def reopen(cell: CellState, step: Step) -> None:
    tuning, kalman = step.gauge.tuning, cell.kalman
    if amount := surprise(cell, tuning) ** 2 * step.usage.records:
        filter.doubt_capacity(kalman, tuning.surprise_capacity_variance * amount)
        kalman.add_variance(State.SOC, tuning.surprise_soc_variance * amount)
        kalman.add_variance(State.OFFSET, tuning.surprise_offset_variance * amount)
        kalman.add_variance(State.RESISTANCE, tuning.surprise_resistance_variance * amount)
        kalman.add_variance(State.BIAS, tuning.surprise_bias_variance * amount)
    limits = tuning.health_drift, tuning.offset_drift, tuning.resistance_drift, tuning.bias_drift
    for drift, (state, most) in enumerate(zip(_DRIFTING, limits, strict=True)):
        if step.decider.above(abs(cell.drifts[drift]), most, most / 8):
            _reopen_drifting(kalman, tuning, state, min(abs(cell.drifts[drift]) - most, 1))
            cell.drifts[drift] = limit(cell.drifts[drift], -most, most)
