"""What a gauge makes of its training logs, and what it says of those that cannot teach it."""

import dataclasses

import numpy as np
import pytest

import edgesoh
from edge_models.base.errors import LogError
from edge_models.cells.rows import select_rows
from edge_models.logs.log import Checkups, Log
from edge_models.methods.gauge.training.dataset import CellDataset

RATED_AH, CAPACITY_AH = 2.0, 1.8


def cycled(swing=(0.0, 1.0), cycles=3, **fields):
    """A cell whose state of charge is known exactly. Its charges taper, and it rests after each."""
    rate = np.r_[np.full(300, 0.5), np.geomspace(0.5, 0.03, 100), np.zeros(30)]
    rate = np.r_[rate, np.full(300, -rate.sum() / 300), np.zeros(30)]
    rate = np.tile(rate, cycles)
    counted = np.r_[0, np.cumsum(rate[1:] + rate[:-1]) / 2]
    soc = swing[0] + (swing[1] - swing[0]) * counted / counted.max()
    step_s = (swing[1] - swing[0]) * CAPACITY_AH / RATED_AH * 3600 / counted.max()
    log = Log(
        cell="a",
        time_s=np.arange(len(rate)) * step_s,
        voltage_v=3.0 + 1.2 * soc + 0.02 * rate,
        current_a=rate * RATED_AH,
        cycle_count=np.repeat(np.arange(cycles) + 1, len(rate) // cycles),
        rated_ah=RATED_AH,
    )
    return dataclasses.replace(log, **fields), soc


def checkups(*capacities_ah, until_s=0):
    time_s = np.linspace(0, until_s, len(capacities_ah))
    return Checkups(time_s, np.array(capacities_ah), np.full(len(time_s), 0.05))


def truth(log):
    return CellDataset.of(log, np.random.default_rng(0)).truth


def test_complete_discharges_give_health_and_full_charges_the_state_of_charge():
    log, soc = cycled()
    found = truth(log)
    assert found.health == pytest.approx(0.9, abs=0.005)
    assert np.isfinite(found.soc).mean() > 0.95
    assert np.nanmax(np.abs(found.soc - soc)) < 0.015
    assert np.isnan(found.resistance_v).all()


def test_sparse_checkups_are_joined_by_straight_lines():
    log, _ = cycled()
    found = truth(dataclasses.replace(log, checkups=checkups(1.9, 1.7, until_s=log.time_s[-1])))
    assert found.health == pytest.approx(np.linspace(0.95, 0.85, len(log.time_s)))
    assert found.resistance_v == pytest.approx(0.1)


def test_a_bms_teaches_a_battery_that_is_never_full_or_empty():
    log, soc = cycled(swing=(0.3, 0.8))
    found = truth(dataclasses.replace(log, bms_soc_pct=100 * soc))
    assert found.health == pytest.approx(0.9, abs=0.005)
    assert found.soc == pytest.approx(soc)


def test_a_pause_before_the_voltage_hold_is_no_full_charge():
    log, soc = cycled(checkups=checkups(CAPACITY_AH))
    rows = np.sort(np.r_[np.arange(len(soc)), 299 + 760 * np.arange(3)])
    paused = select_rows(log, rows)
    paused.current_a[np.flatnonzero(np.diff(rows) == 0) + 1] = 0
    paused.voltage_v[soc[rows] > soc[290]] = 4.2
    assert np.nanmax(np.abs(truth(paused).soc - soc[rows])) < 0.015


def test_the_state_of_charge_is_not_counted_across_charge_that_moved_unseen():
    log, soc = cycled(checkups=checkups(CAPACITY_AH))
    rows = np.r_[:500, 650 : len(soc)]
    found = truth(select_rows(log, rows))
    assert np.nanmax(np.abs(found.soc - soc[rows])) < 0.015


def test_full_is_the_end_of_the_taper():
    log, soc = cycled(checkups=checkups(CAPACITY_AH))
    assert np.nanmax(truth(log).soc) <= 1.001
    assert np.nanmax(np.abs(truth(log).soc - soc)) < 0.005


def test_a_log_that_opens_at_rest_when_full_needs_no_charge():
    log, soc = cycled(checkups=checkups(CAPACITY_AH))
    rows = np.arange(410, 650)
    assert truth(select_rows(log, rows)).soc == pytest.approx(soc[rows], abs=0.005)


def test_a_count_that_passes_full_is_dropped():
    log, soc = cycled(checkups=checkups(CAPACITY_AH))
    rows = np.r_[:425, 740:1000]  # the discharge is missing, between two rests
    found = truth(select_rows(log, rows))
    assert np.nanmax(np.abs(found.soc - soc[rows])) < 0.015


def _changed(log, **changes):
    return dataclasses.replace(log, **{k: make(getattr(log, k)) for k, make in changes.items()})


LABELLED = cycled(checkups=checkups(CAPACITY_AH))[0]


@pytest.mark.parametrize(
    ("logs", "advice"),
    [
        ([], "Give a log"),
        ([cycled(rated_ah=None)[0]], "--rated-ah"),
        ([cycled(swing=(0.4, 0.8))[0]], "a.checkups.csv"),
        ([_changed(LABELLED, current_a=lambda a: 0 * a)], "No current flows"),
        ([_changed(LABELLED, current_a=lambda a: np.nan * a)], "No current flows"),
        ([_changed(LABELLED, voltage_v=lambda v: 96 * v)], "--series"),
        ([_changed(LABELLED, time_s=lambda s: 500 * s)], "Log more often"),
        ([cycled(checkups=checkups(1800))[0]], "unit of the labels"),
        ([select_rows(LABELLED, np.arange(430, 730))], "Add a full charge"),
        ([cycled(swing=(0.8, 1), cycles=9, checkups=checkups(CAPACITY_AH))[0]], "needs 40 points"),
    ],
)
def test_logs_that_cannot_teach_say_what_to_add(logs, advice):
    with pytest.raises(LogError, match=advice):
        edgesoh.train("gauge", logs)
