"""Notices a sensor that is stuck or clipped, when the other sensor disagrees with it."""

import math

from c_kernels import description
from c_kernels.description import Break, Load, State
from edge_models.methods.gauge.reference import filter
from edge_models.methods.gauge.reference.kalman import limit
from edge_models.methods.gauge.reference.step import CellState, Step

_STEADY_SHARE, _MOST_SCORE, _ROUNDING = 0.9, 255, 2**-14


def current_is_stuck(cell: CellState) -> bool:
    return cell.current_stuck >= description.CURRENT_STUCK_AT


def current_is_clipped(cell: CellState) -> bool:
    return cell.current_clipped >= description.CURRENT_CLIPPED_AT


def voltage_is_stuck(cell: CellState) -> bool:
    return cell.voltage_stuck >= description.VOLTAGE_STUCK_AT


def _plateau(step: Step) -> tuple[float, float]:
    """The extreme rate at which the current stood for longest, and its share of the time."""
    record, above = step.record, step.decider.above
    (highest, lowest), (high_ms, low_ms) = record.extremes, record.at_extremes_ms
    high = highest > 0 and (lowest >= 0 or high_ms > low_ms)
    rate, time_ms = (highest, high_ms) if high else (lowest, low_ms)
    if not time_ms or not above(abs(rate), step.gauge.tuning.least_clipped_rate, _ROUNDING):
        return rate, 0
    share = time_ms / record.measured_ms
    varied = above(4 * (highest - lowest), abs(rate), 4 * _ROUNDING)
    return rate, share if above(share, _STEADY_SHARE, _ROUNDING) or varied else 0


def before(cell: CellState, step: Step) -> None:
    tuning, record = step.gauge.tuning, step.record
    if current_is_stuck(cell):
        filter.reset_soc(cell.kalman)
        cell.kalman.add_variance(State.HEALTH, tuning.unseen_health_variance * step.usage.days)
    if not (_is_frozen(step) or _reads_no_load(step)):
        cell.current_stuck = 0
    if not record.voltage_unchanged:
        cell.voltage_stuck = 0
    rate, share = _plateau(step)
    if step.decider.above(step.usage.records, 0.5, 0.02):
        varies = not share and not _is_frozen(step)
        cell.current_lively = _MOST_SCORE if varies else max(cell.current_lively - 1, 0)
    if cell.current_lively and (current_is_clipped(cell) or share <= _STEADY_SHARE):
        step.clipped_rate = abs(rate) * share
        deviation = step.clipped_rate * step.usage.hours * tuning.clipped_soc
        cell.kalman.add_variance(State.SOC, deviation**2)


def _is_frozen(step: Step) -> bool:
    highest, lowest = step.record.extremes
    step.decider.marginal |= 0 < highest - lowest <= 2**-16
    return highest == lowest


def _reads_no_load(step: Step) -> bool:
    highest, lowest = step.record.extremes
    return not step.decider.above(max(highest, -lowest), step.gauge.tuning.rest_rate, _ROUNDING)


def _check_clipping(cell: CellState, step: Step) -> None:
    innovation, above = step.innovation, step.decider.above
    rate, share = _plateau(step)
    change = 0
    if share and cell.current_lively and step.usage.break_kind != Break.LOST:
        allowed_v = step.gauge.tuning.clipped_v * step.clipped_rate
        deviation = math.sqrt(max(innovation.deviation**2 - allowed_v**2, 1e-12))
        excess = math.copysign(1, rate) * innovation.value / deviation
        if above(excess, 1, 0.3):
            change = description.CLIPPING_SHOWN
        elif above(share, 0.5, _ROUNDING) and not above(excess, 0.5, 0.3):
            change = -description.CLIPPING_DENIED
    elif cell.current_clipped and above(step.usage.records, 0.5, 0.02):
        change = -1
    cell.current_clipped = int(limit(cell.current_clipped + change, 0, _MOST_SCORE))


def _check_voltage(cell: CellState, step: Step) -> None:
    tuning, loads, (highest, lowest) = step.gauge.tuning, step.usage.loads, step.record.extremes
    if not step.record.voltage_unchanged or not step.rate_above(loads[Load.SIZE], tuning.rest_rate):
        return
    stepped = lowest < 0 and step.rate_above(highest - lowest, tuning.voltage_moving_rate)
    if cell.voltage_stuck:
        cell.voltage_stuck += step.rate_above(0, loads[Load.RATE])
    elif stepped or step.misfit_above(tuning.disagreement):
        cell.voltage_stuck = 1


def after(cell: CellState, step: Step) -> bool:
    """False if the current is in doubt."""
    tuning = step.gauge.tuning
    _check_clipping(cell, step)
    _check_voltage(cell, step)
    frozen, idle = _is_frozen(step), _reads_no_load(step)
    suspect = (frozen or idle) and step.usage.break_kind == Break.NONE and not cell.voltage_stuck
    if suspect := suspect and step.misfit_above(tuning.disagreement):
        counted = cell.current_stuck + (description.STUCK_AT_REST if frozen and idle else 1)
        cell.current_stuck = min(counted, description.CURRENT_STUCK_AT)
    if suspect and not frozen:
        cell.kalman.add_variance(State.SOC, tuning.doubt_variance)
    always_steady = not (idle or cell.current_lively)
    return (always_steady or not suspect) and not current_is_stuck(cell)
