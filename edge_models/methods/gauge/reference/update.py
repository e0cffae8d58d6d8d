"""One record's whole way through the filter."""

import math

import numpy as np

from c_kernels.description import GLIMPSE_GUESSED, Break, Load, State
from edge_models.methods.gauge.reference import filter, monitors, sensor_checks
from edge_models.methods.gauge.reference.kalman import limit
from edge_models.methods.gauge.reference.measurement import Predictor
from edge_models.methods.gauge.reference.step import CellState, Decider, Gauge, Record, Step
from edge_models.methods.gauge.reference.usage import usage_of

_SOC_ALONE = np.eye(len(State))[State.SOC]
_MOST_COUNTED = 255


def _has_lost_soc(cell: CellState, step: Step) -> bool:
    tuning = step.gauge.tuning
    is_outlier = not filter.is_lost(step, cell.kalman) and step.misfit_above(tuning.outlier)
    after_break = step.usage.break_kind != Break.NONE
    lost = is_outlier and (after_break or cell.outliers >= tuning.outliers_to_reset_soc)
    cell.outliers = cell.outliers + 1 if is_outlier and not lost else 0
    return lost


def _short_of_full(cell: CellState, step: Step, predictor: Predictor) -> float:
    rate, rest_rate = step.usage.loads[Load.RATE], step.gauge.tuning.rest_rate
    if cell.outliers or (
        filter.is_lost(step, cell.kalman) and not step.rate_above(rate, rest_rate)
    ):
        return predictor.short_of_full()
    return 0


def _learn(cell: CellState, step: Step, predictor: Predictor, trusted: bool) -> None:
    tuning, kalman = step.gauge.tuning, cell.kalman
    step.soc_reset = _has_lost_soc(cell, step)
    if step.soc_reset:
        misfit = step.innovation.misfit
        filter.reset_soc(kalman)
        predictor = Predictor(step, kalman)
        step.innovation = predictor.innovation()
        if step.usage.break_kind == Break.NONE:
            step.innovation = step.innovation._replace(misfit=misfit)
    shares = monitors.add(cell, step, trusted)
    short = _short_of_full(cell, step, predictor)
    step.reached_full = short > 0
    if step.reached_full:
        filter.reach_full(kalman, tuning, short, shares)
    else:
        filter.correct(kalman, tuning, step.innovation, shares)
    monitors.reopen(cell, step)


def _is_glimpse(step: Step) -> bool:
    loads, above = step.usage.loads, step.decider.above
    return (
        above(loads[Load.GUESSED], GLIMPSE_GUESSED, 0.002)
        and step.rate_above(loads[Load.SIZE], step.gauge.tuning.rest_rate)
        and above(0.5, step.usage.records, 0.02)
    )


def _allow_for_braking(step: Step) -> None:
    loads, (highest, lowest) = step.usage.loads, step.record.extremes
    if step.rate_above(loads[Load.RATE], 0) and step.decider.above(highest / 2, lowest, 2**-14):
        loads[Load.FAST : Load.SIZE] = [0, 0, 0, -1]


def update(cell: CellState, gauge: Gauge, record: Record) -> Step:
    settings, tuning, decider = gauge.settings, gauge.tuning, Decider()
    temperature_dc = record.temperature_dc
    if math.isnan(temperature_dc) or not settings.reads_temperature:
        temperature_dc = limit(250, *settings.temperatures_dc)
    usage = usage_of(record, cell.kalman, tuning, decider)
    step = Step(gauge, record, temperature_dc, usage, decider)
    filter.advance(cell, step)
    sensor_checks.before(cell, step)
    # In 255ths, so that it falls to 0 in a long rest.
    moved = int(255 * cell.moved * tuning.moved_kept + 1e-3) + round(255 * usage.records)
    cell.moved = min(moved / 255, 1)

    if not record.voltage_v:
        cell.blind_records = min(cell.blind_records + 1, _MOST_COUNTED)
    elif not sensor_checks.voltage_is_stuck(cell):
        cell.blind_records = 0
        if cell.glimpsed:
            filter.reset_soc(cell.kalman)
        cell.glimpsed = int(_is_glimpse(step))
        if cell.glimpsed:
            _allow_for_braking(step)
        predictor = Predictor(step, cell.kalman)
        step.innovation = predictor.innovation()
        trusted = sensor_checks.after(cell, step)
        if sensor_checks.current_is_stuck(cell) or cell.glimpsed:
            filter.correct(cell.kalman, tuning, step.innovation, _SOC_ALONE)
            cell.kalman.add_variance(State.SOC, tuning.stuck_soc_variance)
        elif not cell.voltage_stuck:
            _learn(cell, step, predictor, trusted)
    return step
