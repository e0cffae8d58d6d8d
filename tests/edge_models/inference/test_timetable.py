"""Rows hold the latest estimate at their moment, by cycle or by time."""

from dataclasses import replace

import numpy as np
import pytest

from c_kernels import Cell
from c_kernels.binding.reading import NO_TIME
from c_kernels.description import COLUMNS, Reading
from edge_models.base.errors import InputError, LogError
from edge_models.cells.rows import cycle_rows, select_cycles, select_rows
from edge_models.cells.samples import rated_mah, to_samples
from edge_models.inference.prediction import predict, predict_pieces
from edge_models.logs.pieces import rows_of
from edge_models.references.integer_reference import integer_reference
from tests import bundles

HOUR_S = 3600


@pytest.fixture(scope="module")
def gauge():
    return bundles.bundle("gauge")


@pytest.fixture(scope="module")
def log():
    return bundles.cell_in_use()


def numbers(row):
    return row._replace(cycle_count=0, test_time_second=None)


def estimated(row):
    """Without the reading, which moves with every sample."""
    return numbers(row)._replace(**{column: None for _, column, *_ in COLUMNS[Reading]})


def test_a_cycles_row_is_its_last_record(gauge, log):
    last = {each.cycle_count: each for each in integer_reference(gauge.model, log)}
    rows = predict(gauge, log)
    ends = [(cycle, log.time_s[at.stop - 1]) for cycle, at in cycle_rows(log.cycle_count)]
    assert [(row.cycle_count, row.test_time_second) for row in rows] == ends
    for row in rows[1:]:
        outcome = last[row.cycle_count]
        assert row.soh_pct == outcome.estimate.soh_cpct / 100
        assert row.resistance_mohm == outcome.details.resistance_uohm / 1000


@pytest.mark.parametrize("every_s", [None, 7, HOUR_S])
def test_a_row_has_the_reading_after_the_last_sample_before_it(gauge, log, every_s):
    log = select_cycles(log, 1, 2)
    cell, samples, pushed = Cell(gauge.model, rated_mah(log)), to_samples(log), 0
    for row in predict(gauge, log, every_s=every_s)[:2000]:
        end = np.searchsorted(log.time_s, row.test_time_second, "right")
        cell.feed(samples[pushed:end], observe=False)
        reading, pushed = cell.read(), end
        if reading is None:
            assert row.soc_pct is None
            continue
        assert (row.soc_pct, row.usable_wh) == (reading.soc_cpct / 100, reading.usable_mwh / 1000)
        assert (row.to_full_s is None) == (reading.to_full_s == NO_TIME)
    assert row.soc_pct and row.pack_usable_ah is None


def test_the_lifetime_counters_are_the_logs_charge_and_energy(gauge, log):
    hours = np.diff(log.time_s) / HOUR_S
    moved_ah = (log.current_a[1:] + log.current_a[:-1]) / 2 * hours * (hours < 1 / 6)
    moved_wh, last = moved_ah * log.voltage_v[1:], predict(gauge, log)[-1]
    expected = [each.clip(0).sum() for each in (moved_ah, -moved_ah, moved_wh, -moved_wh)]
    given = [last.charged_ah, last.discharged_ah, last.charged_wh, last.discharged_wh]
    assert given == pytest.approx(expected, rel=0.02)


def test_what_is_not_known_yet_is_empty(gauge, log):
    first = predict(gauge, select_rows(log, np.arange(20)))[0]
    assert (first.status, first.soh_pct, first.resistance_mohm) == ("warming_up", None, None)


@pytest.mark.parametrize("every_s", [None, HOUR_S])
def test_neither_the_future_nor_the_labels_change_a_row(gauge, log, every_s):
    cut = replace(select_rows(log, np.arange(int(0.63 * len(log.time_s)))), labels=None)
    *earlier, _ = predict(gauge, cut, every_s=every_s)
    assert earlier == predict(gauge, log, every_s=every_s)[: len(earlier)]
    assert earlier[-1].soh_pct


@pytest.mark.parametrize("every_s", [None, HOUR_S])
def test_an_estimate_stands_through_days_without_a_record(gauge, log, every_s):
    idle = np.isin(log.cycle_count, (4, 5, 6)) & (np.diff(log.cycle_count, prepend=0) == 0)
    log = select_rows(log, np.flatnonzero(~idle))
    # Even a lone sample makes a record, unless it has no current.
    unread = np.isin(log.cycle_count, (4, 5, 6))
    log = replace(log, current_a=np.where(unread, np.nan, log.current_a))
    starts = [rows.start for _, rows in cycle_rows(log.cycle_count)]
    pieces = [rows_of(log, *ends) for ends in zip(starts, [*starts[1:], None], strict=True)]
    rows, _ = predict_pieces(gauge, pieces, every_s)
    assert rows == predict(gauge, log, every_s=every_s)
    (standing,) = {estimated(row) for row in rows if 4 <= row.cycle_count <= 6}
    assert standing == estimated(predict(gauge, log)[2]) and standing.soh_pct


def test_a_cycle_may_start_at_the_last_ones_time_stamp(gauge, log):
    outcomes = integer_reference(gauge.model, log)
    ends = [each.rows.stop - 1 for each in outcomes if each.pushed > each.rows.stop]
    rows = np.sort(np.r_[np.arange(len(log.time_s)), ends])
    starts = np.flatnonzero(np.diff(rows, prepend=-1) == 0)
    cycle_count = starts.searchsorted(np.arange(len(rows)), "right")
    log = replace(select_rows(log, rows), cycle_count=cycle_count, labels=None)
    pieces = [rows_of(log, *ends) for ends in zip([0, *starts], [*starts, None], strict=True)]
    assert predict_pieces(gauge, pieces)[0] == predict(gauge, log)


def test_rows_by_time_are_even_and_end_with_the_last_estimate(gauge, log):
    log = select_cycles(log, 2, None)
    rows = predict(gauge, log, every_s=HOUR_S)
    times_s = np.array([row.test_time_second for row in rows])
    assert (times_s[0] % HOUR_S, set(np.diff(times_s))) == (0, {HOUR_S})
    assert 0 < times_s[0] - log.time_s[0] <= HOUR_S
    assert 0 <= times_s[-1] - log.time_s[-1] < HOUR_S
    assert numbers(rows[-1]) == numbers(predict(gauge, log)[-1])
    assert len(predict(gauge, log, every_s=1e9)) == 1


def test_by_time_a_cycle_recipe_gives_the_latest_finished_cycle():
    bundle, log = bundles.bundle("lstm"), select_cycles(bundles.unseen_cell(), 1, 3)
    first, second, _ = predict(bundle, log)
    assert first.resistance_mohm is first.charged_ah is None
    for row in predict(bundle, log, every_s=600):
        if row.test_time_second < first.test_time_second:
            assert row.status == "warming_up"
        elif row.test_time_second < second.test_time_second:
            assert numbers(row) == numbers(first)


def test_samples_too_far_apart_for_a_gauge_say_so(gauge):
    log = select_cycles(bundles.unseen_cell(), 1, 3)
    coarse = select_rows(log, np.unique(log.time_s // 2700, return_index=True)[1])
    assert predict(gauge, coarse)[1].status == "gap"


def test_an_interval_that_cannot_work_is_refused(gauge, log):
    for every_s in (0, -1, float("nan"), float("inf")):
        with pytest.raises(InputError, match="1s or more"):
            predict(gauge, log, every_s=every_s)
    with pytest.raises(LogError, match="longer --every"):
        predict(gauge, replace(log, time_s=log.time_s * 10), every_s=1)
