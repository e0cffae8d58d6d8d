"""Alerts: a cell against its own past, and against its neighbours in a pack."""

from typing import NamedTuple

from c_kernels.description import WARM, Alert, Load, State
from edge_models.methods.gauge.reference import cell_state, sensor_checks
from edge_models.methods.gauge.reference.kalman import Kalman, limit
from edge_models.methods.gauge.reference.step import CellState, Step
from edge_models.methods.gauge.settings import (
    HEALTH_UNIT,
    OFFSET_UNIT_C,
    RESISTANCE_UNIT_V,
    SOC_UNIT,
    TREND_UNIT,
)


class Compared(NamedTuple):
    """Of one cell, or the mean of a pack's."""

    loss: float = 0
    offset: float = 0
    resistance_v: float = 0
    doubt: float = 0


def pack_means(cells: list[Compared]) -> Compared:
    return Compared(*(sum(values) / len(cells) for values in zip(*cells, strict=True)))


def depth(kalman: Kalman) -> float:
    soc, health = kalman.means[State.SOC] * SOC_UNIT, kalman.means[State.HEALTH] * HEALTH_UNIT
    return float((1 - soc) * health)


def _decide(cell: CellState, alert: Alert, raised: bool, cleared: bool = True) -> None:
    if raised:
        cell.alerts |= alert
    elif cleared:
        cell.alerts &= ~alert.value


def _check_sensors(cell: CellState, step: Step) -> None:
    tuning, kalman, above = step.gauge.tuning, cell.kalman, step.decider.above
    unsure = kalman.deviation(State.OFFSET)
    offset = above(abs(kalman.means[State.OFFSET]) - 2 * unsure, tuning.alert_offset, unsure + 0.01)
    if offset and not cell.alerts & Alert.CURRENT_SENSOR:
        offset = step.rate_above(tuning.rest_rate, step.usage.loads[Load.SIZE])
    broken = sensor_checks.current_is_stuck(cell) or sensor_checks.current_is_clipped(cell)
    _decide(cell, Alert.CURRENT_SENSOR, broken or offset or step.record.current_absent)
    biased = above(abs(kalman.means[State.BIAS]), tuning.credible_bias, 0.3)
    blind = cell.blind_records >= tuning.blind_records_to_fault
    _decide(cell, Alert.VOLTAGE_SENSOR, sensor_checks.voltage_is_stuck(cell) or biased or blind)


def _check_capacity(cell: CellState, step: Step) -> None:
    tuning, kalman, above = step.gauge.tuning, cell.kalman, step.decider.above
    health, unsure = float(kalman.means[State.HEALTH]), kalman.deviation(State.HEALTH)
    if not cell.alerts & Alert.SUDDEN_LOSS:
        pace = tuning.fastest_wear - 2 * float(kalman.means[State.TREND]) * TREND_UNIT / HEALTH_UNIT
        lowest = health - cell_state.margin(cell, step.gauge) / HEALTH_UNIT
        cell.least_health = max(cell.least_health - pace * step.usage.days, lowest)
        raised = above(cell.least_health, health + 2 * unsure + tuning.alert_loss, 0.05 + unsure)
        _decide(cell, Alert.SUDDEN_LOSS, raised)
    else:
        _decide(cell, Alert.SUDDEN_LOSS, not above(health, cell.least_health, 0.05 + unsure))


def _check_resistance(cell: CellState, step: Step, own_v: float, pack: Compared | None) -> None:
    tuning, usage = step.gauge.tuning, step.usage
    state = float(cell.kalman.means[State.RESISTANCE])
    doubt = 2 * cell.kalman.deviation(State.RESISTANCE)
    if not cell_state.is_warm(cell, step, 3 * WARM):
        cell.usual_resistance = state + doubt
    elif not cell.alerts & Alert.HIGH_RESISTANCE:
        share = min((usage.days + usage.passed) / tuning.resistance_lag_days, 1)
        cell.usual_resistance += (state - cell.usual_resistance) * share
    rise_v, doubt_v = (state - cell.usual_resistance) * RESISTANCE_UNIT_V, doubt * RESISTANCE_UNIT_V
    tests = [(rise_v, (own_v - rise_v) * tuning.alert_rise)]
    if pack:
        tests.append((own_v - pack.resistance_v, pack.resistance_v * tuning.alert_above_pack))

    def above(excess_v: float, allowed_v: float) -> bool:
        return step.decider.above(excess_v, allowed_v, doubt_v / 2 + allowed_v / 20)

    raised = any(above(excess_v - doubt_v, allowed_v) for excess_v, allowed_v in tests)
    if not raised and cell.alerts & Alert.HIGH_RESISTANCE:
        raised = any(above(excess_v, allowed_v / 2) for excess_v, allowed_v in tests)
    _decide(cell, Alert.HIGH_RESISTANCE, raised)


def _check_leak(cell: CellState, step: Step, own: Compared, pack: Compared) -> None:
    most, above = step.gauge.tuning.alert_leak, step.decider.above
    leak = cell.leak - pack.loss - step.gauge.tuning.allowed_leak * step.usage.days
    doubt = own.doubt + pack.doubt
    disputed = cell.outliers or step.soc_reset or step.reached_full
    if above(2 * most, doubt, most / 5) and not disputed:
        raised = above(leak, 0 if cell.alerts & Alert.LEAK else max(most, doubt), most / 5)
        _decide(cell, Alert.LEAK, raised)
        leak = limit(leak, 0, 2 * most)
    cell.leak = leak + own.loss


def update(
    cell: CellState, step: Step, depth_before: float, neighbours: list[Compared]
) -> Compared | None:
    """`neighbours` are from the record before. Returns this cell's entry for the next, if any."""
    tuning, kalman = step.gauge.tuning, cell.kalman
    means = pack_means(neighbours)
    pack = means if len(neighbours) > 1 else None
    own_v = cell_state.resistance_v(cell, step.gauge)
    health_doubt, most = 2 * kalman.deviation(State.HEALTH), tuning.compared_health
    _check_sensors(cell, step)
    if warm := cell_state.is_warm(cell, step):
        _check_capacity(cell, step)
        _check_resistance(cell, step, own_v, pack)
    if not warm or not step.decider.above(most, health_doubt, most / 10):
        cell.leak = tuning.alert_leak if cell.alerts & Alert.LEAK else 0
        return None
    counted = step.usage.counted - means.offset * OFFSET_UNIT_C * step.usage.hours
    own = Compared(
        loss=depth(kalman) - depth_before + counted,
        offset=float(kalman.means[State.OFFSET]),
        resistance_v=own_v,
        doubt=2 * SOC_UNIT * kalman.deviation(State.SOC) + HEALTH_UNIT * health_doubt / 2,
    )
    if pack:
        _check_leak(cell, step, own, pack)
    return own
