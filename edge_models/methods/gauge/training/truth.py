"""What is known to be true at each row of a training log: health, resistance, state of charge."""

from typing import NamedTuple

import numpy as np

from edge_models.base.errors import LogError
from edge_models.logs.labels import known_labels
from edge_models.logs.log import Flags, Floats, Integers, Log
from edge_models.methods.gauge.records import Break, Records

_NEAR_TOP_V, _RESTED_BELOW_TOP_V, _USUAL_TOP_V = 0.02, 0.035, 4.19
_FLAT_FULL_V, _HIGHEST_FLAT_TOP_V = 3.42, 3.9  # for LFP
_TRICKLE_C, _FULL_C, _TAPERED_C = 0.008, 0.02, 0.06
_SHORTEST_CHARGE_S = 300
_LONGEST_TAPER_ROWS, _MOST_LACKING = 4000, 0.01
_POSSIBLE_SOC = (-0.2, 1.05)
_LEAST_BETWEEN_FULLS = 0.1
_MOST_DISAGREEMENT = 0.03  # of the counts from two full charges
_LONGEST_COUNT, _LONGEST_COUNT_PAST_SLEEP = 5, 2.2  # from only one full charge
_LEAST_BMS_RISE = 0.2
_CREDIBLE_HEALTH = (0.3, 1.5)


class Truth(NamedTuple):
    """NaN marks what is not known."""

    health: Floats  # capacity over rated capacity
    resistance_v: Floats  # the drop at 1C
    soc: Floats
    passed: Floats  # rated capacities since the start, in either direction


class Flow(NamedTuple):
    rate: Floats
    moved: Floats  # since the row before; nothing across a gap
    breaks: Integers  # the kind of gap that comes before each row
    passed: Floats  # rated capacities since the start, in either direction


def flow_of(log: Log, records: Records, rated_ah: float) -> Flow:
    edges = np.zeros(len(log.time_s) + 1)
    np.add.at(edges, records.first_row + 1, 1)
    np.add.at(edges, records.last_row + 1, -1)
    read = np.isfinite(log.current_a)
    rate = np.interp(log.time_s, log.time_s[read], log.current_a[read]) / rated_ah
    moved = np.r_[0, (rate[1:] + rate[:-1]) / 2 * np.diff(log.time_s) / 3600]
    breaks = np.zeros(len(rate), int)
    np.maximum.at(breaks, records.first_row, records.break_kind)
    moved *= edges.cumsum()[:-1] > 0
    return Flow(rate, moved, breaks, np.abs(moved).cumsum())


def _spread(at: Floats | Integers, known_at: Floats | Integers, values: Floats) -> Floats:
    known = np.isfinite(values) & (values > 0)
    return (
        np.interp(at, known_at[known], values[known]) if known.any() else np.full(len(at), np.nan)
    )


def _labelled(log: Log) -> tuple[Floats, Floats]:
    """Capacity in Ah and resistance in ohms, joined by straight lines."""
    if (checkups := log.checkups) and not log.labels:
        return (
            _spread(log.time_s, checkups.time_s, checkups.capacity_ah),
            _spread(log.time_s, checkups.time_s, checkups.resistance_ohm),
        )
    labels = known_labels(log)
    capacity_ah = np.where(labels.label_ok, labels.capacity_ah, np.nan)
    resistance_ohm = (
        capacity_ah * np.nan if labels.resistance_ohm is None else labels.resistance_ohm
    )
    return (
        _spread(log.cycle_count, labels.cycle_count, capacity_ah),
        _spread(log.cycle_count, labels.cycle_count, resistance_ohm),
    )


def _health_by_bms(flow: Flow, bms_soc: Floats) -> float:
    """The median, over long charges, of the charge that went in over the rise that the BMS saw."""
    read = np.isfinite(bms_soc)
    ends = np.flatnonzero((flow.rate < -_TAPERED_C) | (flow.breaks >= Break.DOUBTFUL))
    counted, found = flow.moved.cumsum(), []
    for rows in np.split(np.arange(len(read)), ends):
        rows = rows[read[rows] & (flow.rate[rows] > _TRICKLE_C)]
        if len(rows) and (rise := bms_soc[rows[-1]] - bms_soc[rows[0]]) >= _LEAST_BMS_RISE:
            found.append((counted[rows[-1]] - counted[rows[0]]) / rise)
    return float(np.median(found)) if found else np.nan


class Fulls(NamedTuple):
    rows: Integers
    lacking: Floats  # what a hold down to C/50 would still have added, in rated capacities


def _taper_ends(log: Log, flow: Flow, top_v: float) -> Integers:
    """Where a charge at the top voltage has tapered, or as far as this charger lets it."""
    charging: Flags = (flow.rate > _TRICKLE_C) & np.isfinite(log.voltage_v)
    turns = charging & ~np.r_[charging[1:], False]
    # Braking can touch the top voltage long before the cell is full.
    driven_s = np.maximum.accumulate(np.where(flow.rate < -_TAPERED_C, log.time_s, -np.inf))
    at_top = charging & (log.voltage_v > top_v - _NEAR_TOP_V)
    at_top &= log.time_s - driven_s > _SHORTEST_CHARGE_S
    if not (at_top & turns).any():
        return np.empty(0, int)
    # Not the usual end, because some cyclers pause between constant current and constant voltage.
    tapered_c = max(_TAPERED_C, 1.2 * float(np.percentile(flow.rate[at_top & turns], 20)))
    rows = np.flatnonzero(at_top & np.r_[False, charging[:-1]] & (flow.rate <= tapered_c))
    apart = np.diff(flow.passed[rows], append=np.inf) > _LEAST_BETWEEN_FULLS
    gaps = np.cumsum(flow.breaks >= Break.SLEEP)[rows]
    return rows[apart | (np.diff(gaps, append=-1) != 0)]


def _lacking(flow: Flow, row: int) -> float:
    """A taper's current falls in proportion to the charge that it has yet to bring."""
    end_c, before = flow.rate[row], slice(max(row - _LONGEST_TAPER_ROWS, 0), row + 1)
    rates, moved = flow.rate[before][::-1], flow.moved[before][::-1]
    back = int(np.argmax((rates > 1.5 * end_c) | (rates < _TRICKLE_C)))
    if rates[back] <= end_c:
        return 0
    hours = moved[:back].sum() / (rates[back] - end_c)
    return float(np.clip(hours * (end_c - _FULL_C), 0, _MOST_LACKING))


def _wakings_at_full(log: Log, flow: Flow, top_v: float) -> Integers:
    """Where the log opens, or opens again, at rest at a voltage that only a full cell holds."""
    is_flat = np.nanmedian(log.voltage_v) < _FLAT_FULL_V and not top_v > _HIGHEST_FLAT_TOP_V
    full_v = _FLAT_FULL_V if is_flat else np.fmax(top_v, _USUAL_TOP_V) - _RESTED_BELOW_TOP_V
    rows = np.union1d([0], np.flatnonzero(flow.breaks >= Break.SLEEP))
    return rows[(np.abs(flow.rate[rows]) < _FULL_C) & (log.voltage_v[rows] > full_v)]


def fulls_of(log: Log, flow: Flow) -> Fulls:
    charging_v = log.voltage_v[(flow.rate > _TRICKLE_C) & np.isfinite(log.voltage_v)]
    top_v = float(np.percentile(charging_v, 99)) if len(charging_v) else np.nan
    tapers, wakings = _taper_ends(log, flow, top_v), _wakings_at_full(log, flow, top_v)
    # A taper just before or after says better how full the cell is.
    passed = np.r_[-np.inf, flow.passed[tapers], np.inf]
    after = np.searchsorted(tapers, wakings) + 1
    nearest = np.minimum(
        passed[after] - flow.passed[wakings], flow.passed[wakings] - passed[after - 1]
    )
    rows = np.union1d(tapers, wakings[nearest > _LEAST_BETWEEN_FULLS])
    return Fulls(rows, np.array([_lacking(flow, row) if row in tapers else 0 for row in rows]))


def _counted_soc(flow: Flow, fulls: Fulls, health: Floats) -> Floats:
    """Counted on from the full charge before, and back from the next, as far as each holds."""
    counted, passed = np.cumsum(flow.moved / health), flow.passed
    piece = np.cumsum(flow.breaks >= Break.DOUBTFUL)
    sleeps = np.cumsum(flow.breaks >= Break.SLEEP)
    seen = np.searchsorted(fulls.rows, np.arange(len(counted)), "right")
    last, coming = np.maximum(seen - 1, 0), np.minimum(seen, len(fulls.rows) - 1)
    before, after = fulls.rows[last], fulls.rows[coming]
    on = 1 - fulls.lacking[last] + counted - counted[before]
    back = 1 - fulls.lacking[coming] + counted - counted[after]
    has_on = (seen > 0) & (piece[before] == piece)
    has_back = (seen < len(fulls.rows)) & (piece[after] == piece)
    since, until = passed - passed[before], passed[after] - passed
    share = since / np.maximum(since + until, 1e-9)
    sleeps_on: Integers = sleeps - sleeps[before]
    sleeps_back: Integers = sleeps[after] - sleeps

    agree = has_on & has_back & (np.abs(on - back) < _MOST_DISAGREEMENT)
    nearer_on = (sleeps_on < sleeps_back) | ((sleeps_on == sleeps_back) & (share <= 0.55))
    slept_once = has_on & (sleeps_on == 1) & (since < _LONGEST_COUNT_PAST_SLEEP)
    awake_on = has_on & (sleeps_on == 0) & (since < _LONGEST_COUNT)
    trust_on = (awake_on | slept_once) & (~has_back | nearer_on)
    trust_back = has_back & (sleeps_back == 0) & (until < _LONGEST_COUNT)
    soc = np.select([agree, trust_on, trust_back], [on + (back - on) * share, on, back], np.nan)
    # Where a count passes full or empty, charge has moved unseen, and all of that stretch is wrong.
    stretch = seen + sleeps
    impossible = (soc < _POSSIBLE_SOC[0]) | (soc > _POSSIBLE_SOC[1])
    return np.where(np.isin(stretch, stretch[impossible]), np.nan, soc)


def truth_of(log: Log, records: Records, rated_ah: float) -> Truth:
    """Raises LogError if the log does not say enough."""
    flow = flow_of(log, records, rated_ah)
    capacity_ah, resistance_ohm = _labelled(log)
    health, soc = capacity_ah / rated_ah, None
    bms_soc = None if log.bms_soc_pct is None else log.bms_soc_pct / 100
    if bms_soc is not None and np.isnan(health[0]):
        health, soc = np.full(len(health), _health_by_bms(flow, bms_soc)), bms_soc
    if np.isnan(health[0]):
        raise LogError(
            f"The capacity of {log.cell} is unknown. Put {log.cell}.checkups.csv, with the columns "
            "test_time_second and capacity_ah, beside the log; or log a discharge from full to "
            "the cut-off; or give --soc-column, for a log with a charge of at least "
            f"{100 * _LEAST_BMS_RISE:.0f} points."
        )
    if not _CREDIBLE_HEALTH[0] <= np.percentile(health, 90) <= _CREDIBLE_HEALTH[1]:
        raise LogError(
            f"{log.cell} is rated {rated_ah:g} Ah but holds {100 * np.median(health):.0f} % of "
            "that. Check --rated-ah or cells.csv, and the unit of the labels."
        )
    if soc is None and len((fulls := fulls_of(log, flow)).rows):
        soc = _counted_soc(flow, fulls, health)
    # A battery that is never filled reaches its highest voltage at any state of charge.
    if bms_soc is not None and (soc is None or np.nanpercentile(bms_soc, 99.9) < 0.95):
        soc = bms_soc
    if soc is None:
        raise LogError(
            f"{log.cell} is never charged to full, so its state of charge is unknown. Add a full "
            "charge to the log, or give --soc-column with the BMS's own figure."
        )
    return Truth(health, resistance_ohm * rated_ah, soc, flow.passed)
