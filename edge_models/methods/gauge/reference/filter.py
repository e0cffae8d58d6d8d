"""How the states move from one record to the next, and how an innovation corrects them."""

import math

import numpy as np

from c_kernels import description
from c_kernels.description import LOST_SOC, LOST_VARIANCE, Break, State, Tuning
from edge_models.logs.log import Floats
from edge_models.methods.gauge.reference.kalman import Kalman, limit
from edge_models.methods.gauge.reference.step import CellState, Innovation, Step
from edge_models.methods.gauge.settings import HEALTH_UNIT, OFFSET_UNIT_C, SOC_UNIT, TREND_UNIT

_SOC, _HEALTH, _TREND, _OFFSET = State.SOC, State.HEALTH, State.TREND, State.OFFSET
_LOWEST, _HIGHEST = np.array(description.STATE_LIMITS).T
_HEALTH_PER_TREND = TREND_UNIT / HEALTH_UNIT
_MINUTES_PER_DAY, _LONGEST_MINUTES, _MOST_UNSEEN = 1440, 2**16 - 1, 0.2


def reset_soc(kalman: Kalman) -> None:
    kalman.means[_SOC] = LOST_SOC
    kalman.decorrelate(_SOC, LOST_VARIANCE)


def is_lost(step: Step, kalman: Kalman) -> bool:
    return step.decider.above(kalman.variance(_SOC), LOST_VARIANCE / 2, LOST_VARIANCE / 8)


def doubt_capacity(kalman: Kalman, variance: float) -> None:
    kalman.add_opposed(_HEALTH, State.LOST_CAPACITY, variance)


def _keep_possible(kalman: Kalman) -> None:
    np.minimum(np.maximum(kalman.means, _LOWEST), _HIGHEST, out=kalman.means)


def start(tuning: Tuning) -> Kalman:
    kalman = Kalman(np.array(tuning.first_means, float), np.zeros((len(State), len(State))))
    for state, variance in enumerate(tuning.first_variances):
        kalman.decorrelate(state, variance)
    reset_soc(kalman)
    _keep_possible(kalman)
    return kalman


def _count_charge(kalman: Kalman, step: Step) -> None:
    health = float(kalman.means[_HEALTH])
    per_rated = 1 / (health * HEALTH_UNIT * SOC_UNIT)
    by_offset = -step.usage.hours * OFFSET_UNIT_C * per_rated
    rise = step.usage.counted * per_rated + by_offset * float(kalman.means[_OFFSET])
    kalman.means[_SOC] += rise
    kalman.couple(_SOC, _HEALTH, -rise / health)
    kalman.couple(_SOC, _OFFSET, by_offset)


def _pass_time(cell: CellState, step: Step) -> float:
    """Returns the days for which the trend held."""
    kalman, usage = cell.kalman, step.usage
    horizon = step.gauge.tuning.trend_minutes + cell.usual_idle_minutes
    days = limit((horizon - cell.idle_minutes) / _MINUTES_PER_DAY, 0, usage.days)
    idle = min(cell.idle_minutes + usage.minutes, _LONGEST_MINUTES)
    if idle > horizon:
        pace = (float(kalman.means[_TREND]) ** 2 + kalman.variance(_TREND)) * _HEALTH_PER_TREND**2
        beyond_days = (idle - horizon) / _MINUTES_PER_DAY
        kalman.add_variance(_HEALTH, pace * (usage.days - days) * beyond_days / 2)
    ended = round(idle * min(usage.records, 1))
    usual = max(cell.usual_idle_minutes - ended // 2, ended)
    cell.usual_idle_minutes = min(usual, description.LONGEST_IDLE_MINUTES)
    cell.idle_minutes = idle - ended
    return days


def _wear(kalman: Kalman, step: Step, days: float) -> None:
    tuning = step.gauge.tuning
    wear = days + step.usage.passed * tuning.wear_per_rated
    kalman.means[_HEALTH] += kalman.means[_TREND] * wear * _HEALTH_PER_TREND
    kalman.couple(_HEALTH, _TREND, wear * _HEALTH_PER_TREND)
    for state, variance in enumerate(tuning.wear_variances[: State.LOST_CAPACITY]):
        kalman.add_variance(state, variance * (step.usage.days if state == _SOC else wear))
    doubt_capacity(kalman, tuning.wear_variances[State.LOST_CAPACITY] * wear)


def _allow_for_unseen(kalman: Kalman, step: Step) -> None:
    tuning, usage = step.gauge.tuning, step.usage
    variance = (min(step.record.unseen, _MOST_UNSEEN) / SOC_UNIT) ** 2
    variance += tuning.counting_variance * usage.passed
    variance += tuning.doubt_variance * (usage.break_kind == Break.DOUBTFUL)
    kalman.add_variance(_SOC, variance)
    if usage.break_kind == Break.LOST:
        reset_soc(kalman)
        kalman.add_variance(_HEALTH, tuning.unseen_health_variance)
        kalman.add_variance(_TREND, tuning.unseen_trend_variance)


def advance(cell: CellState, step: Step) -> None:
    _count_charge(cell.kalman, step)
    _wear(cell.kalman, step, _pass_time(cell, step))
    _allow_for_unseen(cell.kalman, step)
    _keep_possible(cell.kalman)


def robust_deviation(tuning: Tuning, innovation: Innovation) -> float:
    return max(innovation.deviation, abs(innovation.value) * tuning.least_deviation)


def correct(kalman: Kalman, tuning: Tuning, innovation: Innovation, shares: Floats) -> None:
    deviation = robust_deviation(tuning, innovation)
    kalman.update(innovation.covariances, innovation.value, deviation, shares)
    _keep_possible(kalman)


def reach_full(kalman: Kalman, tuning: Tuning, short_of_full: float, shares: Floats) -> None:
    wanted = short_of_full * tuning.doubted_deviation
    doubt = limit(wanted / kalman.deviation(_SOC), 1, tuning.most_doubt)
    kalman.scale_deviation(_SOC, doubt)
    widest = tuning.widest_doubted_health
    kalman.scale_deviation(_HEALTH, limit(widest / kalman.deviation(_HEALTH), 1, doubt))
    reading = Innovation(
        value=short_of_full,
        deviation=math.hypot(kalman.deviation(_SOC), tuning.full_noise),
        covariances=kalman.covariances[_SOC].copy(),
    )
    correct(kalman, tuning, reading, shares)
