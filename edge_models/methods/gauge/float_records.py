"""Each record's means, in float, from the samples. Where records begin and end is the library's
decision, which tests/c_kernels/gauge checks."""

import dataclasses

import numpy as np

from c_kernels import NO_CURRENT
from edge_models.cells.samples import clock_ms, samples_at
from edge_models.logs.log import Floats, Integers, Log
from edge_models.methods.gauge.records import Break, Load, Records

MS_PER_HOUR = 3.6e6

_STEP_MS = 2000
_LAGS_MS = np.array([40e3, 300e3, 2000e3])
_GUESS_FADES_MS = 600e3
_HYSTERESIS_TURN = 1 / 25
_REST_C, _HIGHEST_C = 1966 / 2**16, 50
_CELL_MV = (1000, 5500)


def _follow(kept: Floats, added: Floats) -> Floats:
    """x[k] = kept[k] * x[k - 1] + added[k], by doubling the reach of each row."""
    kept, values, reach = kept.copy(), added.copy(), 1
    while reach < len(values) and kept[reach:].max() > 1e-12:
        values[reach:] += kept[reach:] * values[:-reach]
        kept[reach:] *= kept[:-reach].copy()
        reach *= 2
    return values


def _integral(time_ms: Integers, values: Floats) -> Floats:
    return np.r_[0, np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(time_ms))]


def _steps(time_ms: Integers, firsts: Integers, lasts: Integers) -> Integers:
    """The record, first row and last row of each step. A record opens with one of no length."""
    ahead = np.searchsorted(time_ms, time_ms + _STEP_MS).tolist()
    steps = []
    for record, (row, last) in enumerate(zip(firsts.tolist(), lasts.tolist(), strict=True)):
        steps.append((record, row, row))
        while row < last:
            steps.append((record, row, row := min(ahead[row], last)))
    return np.array(steps).T


def _memories(
    records: Records, opening: Integers, first_rates: Floats, rate: Floats, step_ms: Floats
) -> Floats:
    """At the end of each step: the three lags, the hysteresis, and how far those are guessed."""
    constants_ms = np.r_[_LAGS_MS, np.inf, _GUESS_FADES_MS]
    passed_ms = step_ms.copy()
    passed_ms[opening] = records.unseen_s * 1000
    kept = np.exp(-passed_ms[:, None] / constants_ms)
    kept[:, 3] = np.exp(-np.abs(rate) * step_ms / MS_PER_HOUR / _HYSTERESIS_TURN)
    goals = np.column_stack([rate, rate, rate, np.where(rate < 0, -1, 1), 0 * rate])

    lost = records.break_kind == Break.LOST
    guessed, rates = opening[lost], first_rates[lost]
    hysteresis = np.sign(rates) * (np.abs(rates) > _REST_C)
    goals[guessed] = np.column_stack([rates, rates, rates, hysteresis, np.ones(len(rates))])
    kept[guessed] = 0
    return _follow(kept, (1 - kept) * goals)


def in_float(records: Records, log: Log, rated_mah: int) -> Records:
    every_ms = clock_ms(log)
    samples = samples_at(every_ms, log)
    rates = samples["current_ma"] / rated_mah
    counted = (samples["current_ma"] != NO_CURRENT) & (np.abs(rates) <= _HIGHEST_C)
    if not (records.measured_ms > 0).any():
        return records
    time_ms, rates, read_mv = every_ms[counted], rates[counted], samples["voltage_mv"][counted]
    possible = (read_mv >= _CELL_MV[0]) & (read_mv <= _CELL_MV[1])
    held_mv = read_mv[np.maximum.accumulate(np.where(possible, np.arange(len(read_mv)), 0))]

    end_ms = every_ms[records.last_row]
    lasts = np.minimum(np.searchsorted(time_ms, end_ms), len(time_ms) - 1)
    firsts = np.minimum(np.searchsorted(time_ms, end_ms - records.measured_ms), lasts)
    record, first, last = _steps(time_ms, firsts, lasts)
    opening = np.flatnonzero(np.diff(record, prepend=-1))
    closing = np.r_[opening[1:], len(record)] - 1
    step_ms = (time_ms[last] - time_ms[first]).astype(float)
    record_ms = np.maximum(records.measured_ms, 1)

    def total(values: Floats) -> Floats:
        return np.add.reduceat(values * step_ms, opening)

    def trapezoid(values: Floats) -> Floats:
        return total((values + np.roll(values, 1)) / 2)

    charge = _integral(time_ms, rates)
    rate = (charge[last] - charge[first]) / np.maximum(step_ms, 1)
    memories = _memories(records, opening, rates[firsts], rate, step_ms)
    lag_sums = total(rate)[:, None] - (memories[closing, :3] - memories[opening, :3]) * _LAGS_MS
    sums = np.empty_like(records.loads)
    sums[:, Load.RATE], sums[:, Load.SIZE] = total(rate), total(np.abs(rate))
    sums[:, Load.BENT] = total(rate / (1 + np.abs(rate)))
    sums[:, Load.FAST : Load.HYSTERESIS] = lag_sums
    sums[:, Load.HYSTERESIS], sums[:, Load.GUESSED] = (
        trapezoid(memories[:, 3]),
        trapezoid(memories[:, 4]),
    )

    ways = (np.maximum(rate, 0), np.maximum(-rate, 0))
    voltage = _integral(time_ms, held_mv / 1000)
    mean_v = (voltage[lasts] - voltage[firsts]) / record_ms
    return dataclasses.replace(
        records,
        charges=np.column_stack([total(way) for way in ways]) / MS_PER_HOUR,
        middle=trapezoid(charge[last] - charge[lasts][record]) / record_ms / MS_PER_HOUR,
        loads=sums / record_ms[:, None],
        voltage_v=np.where(records.voltage_v > 0, mean_v, 0),
    )
