"""Holds the library's readings, just before and just after each estimate, to float.

The float reading starts from the samples, and from records and states of the filter that are held
to float elsewhere. Each step of the display starts from the library's last.

A cut-off on a flat curve, or a decision at its threshold, can turn on a rounding. So float runs
three times, with its inputs nudged to either side, and the library must lie among the results.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from c_kernels import Outcome
from c_kernels import description as given
from c_kernels.binding.reading import NO_TIME
from c_kernels.description import Reading
from edge_models.cells.samples import rated_mah, to_samples, wakes
from edge_models.logs.log import Flags, Floats, Log
from edge_models.methods.gauge.float_records import Presents, float_presents
from edge_models.methods.gauge.reading import publisher
from edge_models.methods.gauge.reading.loaded_voltage import Loaded
from edge_models.methods.gauge.reading.publisher import Known, Recent
from edge_models.methods.gauge.reading.reading import FloatReadings, Moments, fill
from edge_models.methods.gauge.reading.snapshot import (
    Ends,
    Snapshots,
    ends_of,
    guessed_soc,
    project,
)
from edge_models.methods.gauge.records import Records
from edge_models.methods.gauge.reference import cell_state
from edge_models.methods.gauge.reference.cell_voltage import curve_health
from edge_models.methods.gauge.reference.step import CellState, Gauge
from edge_models.methods.gauge.settings import HEALTH_UNIT, SOC_UNIT, Settings

_NUDGE_V, _NUDGE_CHARGE, _NUDGE_RATE, _NUDGE_LOAD_SHARE = 0.0015, 3e-4, 1e-4, 0.005
_CHARGE, _SHARE, _TIME_SHARE, _LIMIT_SHARE, _LIMIT_C = 3e-4, 5e-4, 0.03, 0.02, 0.012
_HEALTHS = 0.25, 1.28
_STEP_HOURS = 4 / 3600  # the display follows whole steps, and may be two behind

Link = tuple[str, str, ArrayLike, ArrayLike, ArrayLike]
"""A name and a unit, then the library's numbers, their references, and what is allowed."""

_UNITS = FloatReadings._make(
    ["capacities", "capacities times V", "capacities", "s", "s", "C", "C", *["of full"] * 4]
)


def in_float(readings: Sequence[Reading | None], rating_mah: int) -> FloatReadings:
    """NaN marks a reading that was not given."""
    table = np.array([each or [np.nan] * len(Reading._fields) for each in readings], float).T
    per = [*[rating_mah] * 3, 1, 1, rating_mah, rating_mah, *[1e4] * 4]
    return FloatReadings(*table / np.array(per)[:, None])


class _Run(NamedTuple):
    settings: Settings
    records: Records
    known: Known
    recent: Recent
    counts: Floats  # at each record's end
    now: Presents  # at each estimate
    first: Presents
    before: FloatReadings  # the library's
    after: FloatReadings

    def _guess(self, ends: Ends, nudge: int) -> Snapshots:
        settings, first = self.settings, self.first
        usual = settings.first_means[given.State.HEALTH] * HEALTH_UNIT
        health = np.clip([settings.tuned.initial_soh_cpct / 1e4 or usual], *_HEALTHS)
        cell = Loaded.start(settings, health, self.records.temperature_dc[:1])
        soc, margin = guessed_soc(cell, first.rate, first.voltage_v - nudge * _NUDGE_V / 3)
        load, held = np.array([given.FIRST_LOAD]), soc * health - nudge * _NUDGE_CHARGE
        started = Snapshots.started(load, first.counted, held, health, margin)
        return project(started, cell, ends, np.zeros(1))

    def nudged(self, nudge: int) -> tuple[FloatReadings, FloatReadings, Snapshots]:
        """Before each estimate and after it. A positive nudge is towards empty."""
        ends, more = ends_of(self.settings, nudge * _NUDGE_V), 1 + nudge * _NUDGE_LOAD_SHARE
        known = self.known._replace(soc=self.known.soc - nudge * _NUDGE_CHARGE)
        load, peak, cell = self.recent
        recent = Recent(more * load, more * peak + 20 * nudge * _NUDGE_RATE, cell)
        new = publisher.snapshots_of(known, recent, ends, self.counts)
        guess = self._guess(ends, nudge)
        old = Snapshots(*(np.r_[first, rest[:-1]] for first, rest in zip(guess, new, strict=True)))

        count, shown_count, voltage_v, *rates = self.now[:6]
        now = Moments(count, shown_count, voltage_v, *(x - nudge * _NUDGE_RATE for x in rates))
        start = np.r_[guess.usable_share(ends), self.after.shown[:-1]]
        shown = old.shown_after(ends, start, (np.r_[guess.counted, shown_count[:-1]], shown_count))
        slack = nudge * _NUDGE_CHARGE
        settled = publisher.next_shown(new, ends, self.records, now.rate, self.before.shown, slack)
        return fill(old, ends, now, shown), fill(new, ends, now, settled), new


def _allowed(run: _Run, snapshots: Snapshots, wanted: FloatReadings, step: float) -> FloatReadings:
    """`step` is one mAh or mA, in the float's units."""
    peak = np.abs(run.records.extremes).max(axis=1)
    peak = np.maximum(np.maximum(peak, np.roll(peak, 1)), np.abs(run.now.rate))
    span = np.maximum(np.minimum(wanted.full, np.roll(wanted.full, 1)), 2**-14)
    pace = np.maximum(given.STEEPEST_EVEN_CPCT / span, given.STEEPEST_CPCT) / 1e4
    # Each drop is kept to an eighth of a millivolt for each C, and a rate to C/256.
    held_v = np.minimum(snapshots.held_v, np.roll(snapshots.held_v, 1))
    rounding = (1 + peak + np.maximum(wanted.discharge_limit, wanted.charge_limit)) / 4000 / held_v
    limit_c = (
        step
        + _LIMIT_C
        + rounding
        + np.maximum(snapshots.bent_v, np.roll(snapshots.bent_v, 1)) / 200 / held_v
    )
    shown = _SHARE + pace * (peak * _STEP_HOURS + _CHARGE)
    charge_s = 3600 * _CHARGE / np.maximum(np.abs(run.now.rate), given.CHARGING)
    times_s = (np.where(x < NO_TIME, 2 + charge_s + _TIME_SHARE * x, 0) for x in wanted[3:5])
    limits_c = (limit_c + _LIMIT_SHARE * x for x in wanted[5:7])
    charge, energy = _CHARGE + step, 5 * _CHARGE + step + 0.001 * wanted.usable
    return FloatReadings._make([charge, energy, charge, *times_s, *limits_c, *[_SHARE] * 3, shown])


def links(
    settings: Settings,
    log: Log,
    outcomes: Sequence[Outcome],
    known: Known,
    first_in_series: Log | None = None,
) -> Iterator[Link]:
    """A cell in series shares the count of its string, and starts with the first cell."""
    rating_mah, records = rated_mah(log) or settings.rated_mah, Records.of(outcomes)
    samples = to_samples(replace(log, balancing_a=None) if first_in_series else log)
    leading_mv = to_samples(first_in_series)["voltage_mv"] if first_in_series else None
    presents = float_presents(samples, rating_mah, wakes(log), leading_mv)
    rows = np.array([outcome.pushed - 1 for outcome in outcomes])
    now, first_rows = presents.at(rows, records.last_row), np.zeros(1, int)
    before, after = (in_float([x.readings[at] for x in outcomes], rating_mah) for at in (0, 1))
    recent = publisher.follow(settings, records, known)
    counts = np.cumsum(records.charges @ [1, -1])
    first = presents.at(first_rows, first_rows)
    run = _Run(settings, records, known, recent, counts, now, first, before, after)
    results = [run.nudged(nudge) for nudge in (0, 1, -1)]

    # Until the first estimate after a restart, the reading rests on a saved state.
    continues: Flags = np.diff(now.restarts, prepend=-1) == 0
    guessed = run.first.started[0] and run.first.voltage_v[0] > 0 and rows[0] == records.last_row[0]
    continues[0] = guessed and now.restarts[0] == 0
    due = continues & now.started & (now.voltage_v > 0)
    yield "the lack of a reading", "times", due & np.isnan(after.soc), 0, 0

    for at, (moment, own) in enumerate((("before an estimate", before), ("after it", after))):
        table = np.minimum([result[at] for result in results], NO_TIME)
        wanted = FloatReadings(*table[0])
        # Where only a nudged run has a time, that one says how much is allowed.
        soonest = FloatReadings(*table.min(axis=0))
        wanted = wanted._replace(
            to_empty_s=np.where(wanted.to_empty_s < NO_TIME, wanted.to_empty_s, soonest.to_empty_s),
            to_full_s=np.where(wanted.to_full_s < NO_TIME, wanted.to_full_s, soonest.to_full_s),
        )
        allowed = _allowed(run, results[0][2], wanted, 1 / rating_mah)
        for index, name in enumerate(FloatReadings._fields):
            compared = np.isfinite(own.soc) & (continues | (at == 1 and name != "shown"))
            compared &= np.isfinite(before.soc) | (name != "shown")
            compared &= ~(now.voltage_doubted & name.endswith("limit"))
            compared[1:] &= np.isfinite(after.soc[:-1]) | (at == 1)
            nearest = np.clip(own[index], table[:, index].min(axis=0), table[:, index].max(axis=0))
            label = f"the reading's {name.removesuffix('_s').replace('_', ' ')} {moment}"
            pair = (np.where(compared, each, 0) for each in (own[index], nearest))
            yield label, str(_UNITS[index]), next(pair), next(pair), allowed[index]


def known_of(gauge: Gauge, cells: Sequence[CellState]) -> Known:
    """From the states of the library's filter."""
    rows = [
        (
            SOC_UNIT * cell.kalman.means[given.State.SOC],
            cell_state.health(cell),
            cell_state.soc_margin(cell, gauge),
            HEALTH_UNIT * curve_health(cell.kalman.means),
        )
        for cell in cells
    ]
    return Known(*np.transpose(rows))
