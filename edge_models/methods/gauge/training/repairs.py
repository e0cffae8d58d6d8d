"""Faults of a laboratory log's samples, which would miscount charge in the same way every cycle."""

import dataclasses
from typing import NamedTuple

import numpy as np

from edge_models.cells.rows import select_rows
from edge_models.logs.labels import known_labels
from edge_models.logs.log import Floats, Log
from edge_models.methods.gauge.records import GAP_MS, Break
from edge_models.methods.gauge.training.truth import Flow, fulls_of

_REST_C, _LOAD_C = 0.025, 0.1
_PROMPT_S, _EDGE_S = 5.0, 0.1
_LATE_REST, _LATE_LOG = 1.5, 2  # times the wait for a load's first sample
_LEAST_MISCOUNT = 0.002  # of the rating, in each cycle
_UNRELAXED = 0.25  # of the step of voltage, just after it
_HOLD_V = 0.01
_LEAST_OFFSET_C, _LEAST_IMBALANCE_C = 0.0012, 0.003
_LEAST_PASSED_BETWEEN_FULLS, _LEAST_CYCLES = 0.5, 3


class Finding(NamedTuple):
    text: str  # what is wrong, what it costs and what to do
    doubt: float = 0  # of health, which widens the interval


def _plain_flow(log: Log, rated_ah: float) -> Flow:
    rate = np.nan_to_num(log.current_a) / rated_ah
    step_s = np.diff(log.time_s, prepend=log.time_s[0])
    unseen = (step_s > GAP_MS / 1000) | np.isnan(log.current_a)
    moved = (rate + np.roll(rate, 1)) / 2 * step_s / 3600 * ~unseen
    asleep = np.maximum(np.abs(rate), np.abs(np.roll(rate, 1))) < _REST_C
    breaks = np.select([~unseen, asleep], [Break.NONE, Break.SLEEP], Break.LOST)
    return Flow(rate, moved, breaks, np.abs(moved).cumsum())


def _awake_h(log: Log, flow: Flow) -> Floats:
    return np.cumsum(np.diff(log.time_s, prepend=log.time_s[0]) * (flow.breaks == 0)) / 3600


def _imbalances_c(log: Log, flow: Flow) -> Floats:
    """The mean current from each full charge to the next."""
    fulls = fulls_of(log, flow).rows
    whole = np.diff(np.cumsum(flow.breaks == Break.LOST)[fulls]) == 0
    whole &= np.diff(flow.passed[fulls]) > _LEAST_PASSED_BETWEEN_FULLS
    return np.diff(flow.moved.cumsum()[fulls])[whole] / np.diff(_awake_h(log, flow)[fulls])[whole]


def _fade_c(log: Log, flow: Flow, rated_ah: float) -> float:
    """How far a sound log's mean current can lie from nothing, since a worn cell takes less."""
    labels = known_labels(log)
    capacity_ah = labels.capacity_ah[labels.label_ok]
    lost_ah = max(capacity_ah[0] - capacity_ah[-1], 0) if len(capacity_ah) else 0
    return float(lost_ah / rated_ah / _awake_h(log, flow)[-1])


def _resting_c(log: Log, flow: Flow) -> float:
    """What the current reads at rest. A voltage hold also ends in a small current."""
    lowest_v, highest_v = np.nanpercentile(log.voltage_v, [0.5, 97])
    free = (log.voltage_v > lowest_v + _HOLD_V) & (log.voltage_v < highest_v - _HOLD_V)
    resting = free & (np.abs(flow.rate) < _REST_C) & (flow.breaks == 0)
    return float(np.median(flow.rate[resting])) if resting.any() else np.nan


def without_offset(log: Log, rated_ah: float) -> tuple[Log, list[Finding]]:
    """A small load is no offset, so rests and the balance of charge must tell the same story."""
    flow = _plain_flow(log, rated_ah)
    if not len(imbalances_c := _imbalances_c(log, flow)):
        return log, []
    low_c, imbalance_c, high_c = np.percentile(imbalances_c, [25, 50, 75])
    fade_c = _fade_c(log, flow, rated_ah)
    steady = len(imbalances_c) >= _LEAST_CYCLES and high_c - low_c < abs(imbalance_c)
    steady &= not -_LEAST_IMBALANCE_C - fade_c < imbalance_c < _LEAST_IMBALANCE_C
    if np.isnan(offset_c := _resting_c(log, flow)):
        offset_c = imbalance_c * steady
    allowed_c = 0.6 * abs(offset_c)
    if abs(offset_c) > _LEAST_OFFSET_C and -allowed_c - fade_c < imbalance_c - offset_c < allowed_c:
        offset_a = offset_c * rated_ah
        text = (
            f"{log.cell}: the current has an offset of {1000 * offset_a:+.3g} mA, or "
            f"{offset_c:+.4f}C, so charge in differs from charge out. Training takes it off. Zero "
            "the channel, and correct any labels that it counted."
        )
        return dataclasses.replace(log, current_a=log.current_a - offset_a), [Finding(text)]
    if not steady:
        return log, []
    text = (
        f"{log.cell}: from one full charge to the next, charge in differs from charge out as by a "
        f"current offset of {imbalance_c:+.4f}C, which the rests do not show. Health may be off by "
        "a few points. Calibrate the channel in both directions, and log every step."
    )
    return log, [Finding(text, doubt=min(3 * abs(imbalance_c), 0.05))]


def with_prompt_rests(log: Log, rated_ah: float) -> tuple[Log, list[Finding]]:
    """Charge is counted along straight lines, so a load seems to run on into a rest's first sample.

    A logger on a timer is as late for loads as for rests, which cancels, and is left alone.
    """
    flow, step_s = _plain_flow(log, rated_ah), np.diff(log.time_s)
    size = np.abs(flow.rate)
    seen = (flow.breaks[1:] == 0) & np.isfinite(log.current_a[:-1])
    stops = seen & (size[:-1] > _LOAD_C) & (size[1:] < _REST_C)
    starts = seen & (size[:-1] < _REST_C) & (size[1:] > _LOAD_C)
    if not (stops.any() and starts.any()):
        return log, []
    stop_s = np.average(step_s[stops], weights=size[:-1][stops])
    start_s = np.average(step_s[starts], weights=size[1:][starts])
    late = np.flatnonzero(stops & (step_s > max(_PROMPT_S, _LATE_REST * start_s)))
    miscount = np.abs(flow.moved[late + 1]).sum() / max(flow.passed[-1] / 2, 1)
    if stop_s < _LATE_LOG * start_s or miscount < _LEAST_MISCOUNT:
        return log, []

    # Where some loads start as late, mending only the rests would undo what cancels.
    steps = np.union1d(late, np.flatnonzero(starts & (step_s > np.median(step_s[late]) / 2)))
    mended = select_rows(log, np.sort(np.r_[np.arange(len(size)), steps]))
    added = steps + np.arange(1, len(steps) + 1)
    mended.time_s[added] += _EDGE_S
    mended.current_a[added] = log.current_a[steps + 1]
    mended.voltage_v[added] += (1 - _UNRELAXED) * np.diff(log.voltage_v)[steps]
    text = (
        f"{log.cell}: the first sample of {len(late):,} rests comes about "
        f"{np.median(step_s[late]):.0f} s late, which miscounts {100 * miscount:.1f} % of the "
        "rating in each cycle. Training ends each load at its last sample. Log at every step."
    )
    return mended, [Finding(text)]


def repaired(log: Log, rated_ah: float) -> tuple[Log, list[Finding]]:
    if len(log.time_s) < 2 or not np.isfinite(log.voltage_v).any():
        return log, []
    log, late = with_prompt_rests(log, rated_ah)
    log, offset = without_offset(log, rated_ah)
    return log, late + offset
