from dataclasses import replace

import numpy as np
import pytest

from edge_models.base.errors import LogError
from edge_models.logs import Log, labels_for
from edge_models.logs.labels import counted_labels
from tests.edge_models.logs import samples
from tests.edge_models.logs.samples import rows_of

LOG = samples.cell(8)


def _without(rows):
    arrays = (LOG.time_s, LOG.voltage_v, LOG.current_a, LOG.cycle_count)
    return Log("cell", *(np.delete(array, rows) for array in arrays), rated_ah=2.0)


def _masked(flags):
    return (np.flatnonzero(~flags) + 1).tolist()


def test_own_labels_come_first():
    assert labels_for(LOG) is LOG.labels


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
@pytest.mark.parametrize("rating_known", [True, False])
def test_counted_capacity_is_the_true_one(chemistry, rating_known):
    made = samples.cell(8, chemistry)
    labels = labels_for(
        replace(made, labels=None, rated_ah=made.rated_ah if rating_known else None)
    )
    np.testing.assert_allclose(labels.capacity_ah, made.labels.capacity_ah, atol=5e-4)
    assert labels.label_ok.all() and _masked(labels.full_charge) == [1]


@pytest.mark.parametrize(
    ("rows", "not_ok", "not_full"),
    [
        (rows_of(LOG, 3, 5)[-40:], [3], [1, 4]),
        (rows_of(LOG, 3, 5)[50:90], [3], [1]),
        (rows_of(LOG, 3, 3), [3], [1, 3]),
        (rows_of(LOG, 3, 2)[50:90], [], [1, 3]),
        (np.r_[rows_of(LOG, 3, 2), rows_of(LOG, 3, 3)], [3], [1, 3]),
    ],
    ids=["stops short", "interrupted", "no hold", "charge interrupted", "charge not logged"],
)
def test_masks(rows, not_ok, not_full):
    labels = labels_for(_without(rows))
    assert (_masked(labels.label_ok), _masked(labels.full_charge)) == (not_ok, not_full)


def test_a_protocol_without_a_hold_is_judged_by_itself():
    holds = np.concatenate([rows_of(LOG, cycle, 3) for cycle in range(1, 9)])
    assert labels_for(_without(holds)).label_ok.all()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (LOG.current_a < 0.1, "no discharge was logged"),
        ((LOG.current_a < -0.1) & (LOG.voltage_v < 3.6), "no discharge runs from a full charge"),
    ],
)
def test_no_way_to_label(rows, message):
    with pytest.raises(LogError, match=rf"{message}.*cell\.cycles\.csv"):
        labels_for(_without(np.flatnonzero(rows)))


def _only(log, rows, rated=True):
    arrays = (log.time_s, log.voltage_v, log.current_a, log.cycle_count)
    return Log("cell", *(array[rows] for array in arrays), rated_ah=log.rated_ah if rated else None)


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
@pytest.mark.parametrize("rated", [True, False])
def test_a_lone_discharge_is_a_label_only_from_full(chemistry, rated):
    log = samples.cell(8, chemistry)
    rows = rows_of(log, 2, 5)
    whole = counted_labels(_only(log, np.r_[rows_of(log, 2, 4), rows], rated))
    assert whole.label_ok.tolist() == [True]
    for share in (0.25, 0.5):
        part = counted_labels(_only(log, rows[int(share * len(rows)) :], rated))
        assert part.label_ok.tolist() == [False]


def test_a_charge_that_stops_half_way_is_no_sign_of_full():
    charge, discharge = rows_of(LOG, 2, 2), rows_of(LOG, 2, 5)
    rows = np.r_[charge[: len(charge) * 2 // 3], discharge[len(discharge) * 2 // 5 :]]
    assert counted_labels(_only(LOG, rows)).label_ok.tolist() == [False]
