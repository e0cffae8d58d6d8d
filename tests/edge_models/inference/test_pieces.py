"""A log that is read and estimated piece by piece gives what the whole log gives."""

from dataclasses import astuple, replace

import numpy as np
import pytest

from edge_models.cells.labelled import LabelledCell
from edge_models.inference.prediction import predict, predict_pieces
from edge_models.logs import Fault, read_log, recording, write_log
from edge_models.logs.pieces import joined, rows_of
from edge_models.logs.read import open_logs
from edge_models.logs.summary import describe
from edge_models.references.integer_reference import stretches_of
from edgesoh.reports.cells import Labeller
from tests import bundles
from tests.edge_models.logs import samples

LOG = bundles.unseen_cell()
DAY_S = 86_400


def sound(table):
    pass


def without_cycles(table):
    del table["cycle_count"]


def with_long_rests(table):
    table["test_time_second"] += 40 * DAY_S * (LOG.cycle_count // 10)


def with_restarts(table):
    later = LOG.cycle_count > 30
    table["test_time_second"][later] -= table["test_time_second"][later][0]
    table["cycle_count"][later] -= 30


def with_faults(table):
    table["current_ampere"][samples.rows_of(LOG, 20, 5)] *= -1
    table["voltage_volt"][samples.rows_of(LOG, 33, 5)] = np.nan
    table["test_time_second"][samples.rows_of(LOG, 41, 5)[50] :] -= 500


def newest_first(table):
    table.update({name: values[::-1] for name, values in table.items()})


def in_pieces(path, monkeypatch, rows, rated_ah=None):
    monkeypatch.setattr(recording, "PIECE_ROWS", rows)
    (log,) = open_logs(path, rated_ah)
    return log, list(log)


@pytest.mark.parametrize(
    "change", [sound, without_cycles, with_long_rests, with_restarts, with_faults, newest_first]
)
def test_pieces_make_no_difference(tmp_path, monkeypatch, change):
    table = samples.columns(LOG) | {"temperature": LOG.temperature_c}
    change(table)
    path = samples.write_table(tmp_path / "a.csv", table)
    whole = read_log(path, LOG.rated_ah)
    fingerprint, described = LabelledCell.of(whole).fingerprint(), describe(whole)
    log, pieces = in_pieces(path, monkeypatch, 3001, LOG.rated_ah)
    assert len(pieces) > 5

    again = joined(pieces)
    samples.assert_same_samples(again, whole, 1e-6)
    np.testing.assert_array_equal(again.cycle_count, whole.cycle_count)
    assert (again.faults, again.warnings) == (whole.faults, whole.warnings)
    assert describe(log) == described
    for name in ("tops", "partial"):
        bundle, expected = bundles.bundle(name), predict(bundles.bundle(name), whole)
        assert predict_pieces(bundle, pieces)[0] == expected
        assert sum(row.soh_pct is not None for row in expected) > 30
    for every_s in (None, 7200):
        expected = predict(bundles.bundle("gauge"), whole, every_s=every_s)
        assert predict_pieces(bundles.bundle("gauge"), pieces, every_s)[0] == expected
        assert sum(row.soh_pct is not None for row in expected) > 30
    labeller = Labeller(bundle)
    *_, end = labeller.watching(pieces)
    assert labeller.fingerprint(labeller.cell(end).labels) == fingerprint


def test_a_fault_in_a_pieces_last_row_reaches_into_the_next():
    row, bundle = samples.rows_of(LOG, 5, 5)[40], bundles.bundle("lstm")
    log = replace(LOG, faults=(Fault("time_jump", slice(row, row + 1)),))
    rows, _ = predict_pieces(bundle, [rows_of(log, 0, row + 1), rows_of(log, row + 1)])
    assert rows == predict(bundle, log) and rows[4].status == "time_jump"


def test_only_the_latest_cycles_are_held(tmp_path, monkeypatch):
    write_log(LOG, tmp_path / "a.parquet")
    _, pieces = in_pieces(tmp_path / "a.parquet", monkeypatch, 2000)
    lengths = [len(log.time_s) for log, *_ in stretches_of(bundles.bundle("lstm").model, pieces)]
    assert sum(lengths) == len(LOG.time_s) and max(lengths) < len(LOG.time_s) / 4


@pytest.mark.parametrize("name", ["calce/CS2_35", "nasa/B0005"])
def test_real_cells_have_the_same_labels_in_pieces(data_dir, monkeypatch, name):
    path = data_dir / f"{name}.bdf.parquet"
    expected = LabelledCell.of(replace(read_log(path), labels=None)).labels
    labeller = Labeller(bundles.bundle("lstm"))
    for piece in in_pieces(path, monkeypatch, 20_000)[1]:
        labeller.add(end := replace(piece, labels=None))
    np.testing.assert_equal(astuple(labeller.cell(end).labels), astuple(expected))
