"""What the gauge reports from all that it has learned of a cell."""

import math

from c_kernels import Status
from c_kernels.description import MONITOR_SPAN, TRAINED_STATES, WARM, Drift, Monitor, State
from edge_models.methods.gauge.reference import filter, monitors, sensor_checks
from edge_models.methods.gauge.reference.cell_voltage import curve_health, load_factor
from edge_models.methods.gauge.reference.kalman import limit
from edge_models.methods.gauge.reference.step import CellState, Gauge, Step
from edge_models.methods.gauge.settings import HEALTH_UNIT, SOC_UNIT

_MOST_RESISTANCE_V, _NORMAL_90 = 4, 1.645


def start(gauge: Gauge) -> CellState:
    tuning = gauge.tuning
    cell = CellState(filter.start(tuning))
    if tuning.initial_soh_cpct:
        deviation_cpct = tuning.initial_margin_cpct / max(gauge.settings.margin_gain, _NORMAL_90)
        cell.kalman.means[State.HEALTH] = tuning.initial_soh_cpct / 1e4 / HEALTH_UNIT
        cell.kalman.decorrelate(State.HEALTH, (deviation_cpct / 1e4 / HEALTH_UNIT) ** 2)
        cell.has_estimate = True
    return cell


def health(cell: CellState) -> float:
    return HEALTH_UNIT * float(cell.kalman.means[State.HEALTH])


def resistance_v(cell: CellState, gauge: Gauge) -> float:
    means, by_state = cell.kalman.means, gauge.settings.resistance_by_state_v
    usual_v = gauge.settings.resistance_v + by_state[State.HEALTH] * means[State.LOST_CAPACITY]
    own_v = float(usual_v + means[:TRAINED_STATES] @ by_state)
    return limit(own_v * load_factor(means), 0, _MOST_RESISTANCE_V)


def margin(cell: CellState, gauge: Gauge) -> float:
    settings, tuning = gauge.settings, gauge.tuning
    by_information = tuning.margin_by_information / max(cell.information, 2**-16)
    misfit, *odd_shares = cell.monitors
    parts = (
        HEALTH_UNIT * cell.kalman.deviation(State.HEALTH) * settings.margin_gain,
        settings.margin_floor,
        min(by_information, tuning.widest_by_information) * cell.evidence / MONITOR_SPAN,
        (HEALTH_UNIT * settings.usual_health - health(cell)) * tuning.margin_per_wear,
        monitors.surprise(cell, tuning) * tuning.margin_per_surprise,
        (abs(cell.drifts[Drift.HEALTH]) - tuning.usual_drift) * tuning.margin_per_drift,
        tuning.margin_per_monitor * cell.current_clipped / 256,
        *(tuning.margin_per_monitor * x for x in (misfit - tuning.usual_misfit, *odd_shares)),
    )
    return math.hypot(*(limit(part, 0, 1) for part in parts))


def soc_margin(cell: CellState, gauge: Gauge) -> float:
    own = _NORMAL_90 * SOC_UNIT * cell.kalman.deviation(State.SOC)
    return math.hypot(own, gauge.tuning.soc_margin_floor)


def is_warm(cell: CellState, step: Step, records: float = WARM) -> bool:
    return not step.decider.above(records, cell.evidence, 0.5)


def _is_incredible(cell: CellState, step: Step) -> bool:
    settings, tuning, kalman = step.gauge.settings, step.gauge.tuning, cell.kalman
    age = curve_health(kalman.means) - settings.usual_health
    (lowest, highest), shape = settings.credible_ages, tuning.credible_shape
    sizes = (
        (State.HEALTH, abs(age - (lowest + highest) / 2), (highest - lowest) / 2),
        (State.SHAPE, abs(kalman.means[State.SHAPE]), shape),
        (State.SECOND_SHAPE, abs(kalman.means[State.SECOND_SHAPE]), shape),
        (State.BIAS, abs(kalman.means[State.BIAS]), tuning.credible_bias),
    )
    return any(step.decider.above(size, most, kalman.deviation(at)) for at, size, most in sizes)


def _status(cell: CellState, step: Step) -> Status:
    settings, tuning, above = step.gauge.settings, step.gauge.tuning, step.decider.above
    if step.record.current_absent or cell.blind_records >= tuning.blind_records_to_fault:
        return Status.SENSOR_ABSENT
    if sensor_checks.current_is_stuck(cell) or sensor_checks.voltage_is_stuck(cell):
        return Status.SENSOR_STUCK
    if not cell.has_estimate and not is_warm(cell, step):
        return Status.WARMING_UP
    if above(cell.monitors[Monitor.ODD_TEMPERATURE], 0.5, 0.03):
        return Status.UNFAMILIAR_TEMPERATURE
    if above(cell.monitors[Monitor.ODD_RATE], 0.5, 0.03):
        return Status.UNFAMILIAR_CURRENT
    misfit = cell.monitors[Monitor.MISFIT]
    if above(misfit, settings.misfit_limit, 0.05) or _is_incredible(cell, step):
        return Status.UNFAMILIAR_FEATURES
    widest = tuning.widest_useful_cpct / 1e4
    if above(margin(cell, step.gauge), widest, widest / 3):
        return Status.UNSURE
    if settings.reads_temperature and math.isnan(step.record.temperature_dc):
        return Status.NO_TEMPERATURE
    return Status.OK


def report(cell: CellState, step: Step) -> None:
    cell.status = _status(cell, step)
    cell.has_estimate |= cell.status < Status.WARMING_UP
