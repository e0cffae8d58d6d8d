"""A pack's table runs as a pack, and the library hears of sleeps and restarts."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import edgesoh
from edge_models.cells.packs import StoredCells, strings_among
from edge_models.cells.samples import Wake, wakes
from edge_models.inference.prediction import predict_pieces
from edge_models.logs import recording
from edge_models.logs.pieces import rows_of
from edge_models.references.integer_reference import integer_reference, pack_reference
from tests import bundles

DAY_S = 86400


def cells_in_series(count=3):
    log = bundles.cell_in_use(days=2)
    return [replace(log, cell=f"c{i}", voltage_v=log.voltage_v + 0.004 * i) for i in range(count)]


def table_of(logs, path):
    shared = {"time_s": logs[0].time_s, "current_a": logs[0].current_a}
    pl.DataFrame(shared | {f"Cell{i + 1}": log.voltage_v for i, log in enumerate(logs)}).write_csv(
        path
    )
    return path


def test_a_table_gives_the_results_of_the_pack_calls_in_blocks_of_any_size(tmp_path, monkeypatch):
    gauge, path = bundles.bundle("gauge"), table_of(cells_in_series(), tmp_path / "p.csv")
    logs = edgesoh.read_logs(path)
    whole = edgesoh.predict_pack(gauge, logs, every_s=3600)
    for rows, outcomes in zip(whole, pack_reference(gauge.model, logs), strict=True):
        assert rows[-1].soh_pct == outcomes[-1].estimate.soh_cpct / 100
    monkeypatch.setattr(recording, "PIECE_ROWS", 1500)
    monkeypatch.setattr(StoredCells, "_BLOCK_READINGS", 2000)
    found = list(edgesoh.predict_files(gauge, path, every_s=3600))
    assert [cell.cell for cell in found] == ["p_Cell1", "p_Cell2", "p_Cell3"]
    assert [cell.predictions for cell in found] == whole


@pytest.mark.parametrize("every_s", [None, 3600])
def test_a_gauge_holds_only_part_of_an_endless_cycle(every_s, monkeypatch):
    gauge, log = bundles.bundle("gauge"), bundles.cell_in_use(days=2)
    log = edgesoh.add_faults(log, ["brief_wakes", "restarts,size=20000", "long_sleep,day=1"])
    log = replace(log, cycle_count=np.ones_like(log.cycle_count))
    whole, shown = edgesoh.predict(gauge, log, every_s=every_s), []
    monkeypatch.setattr("edge_models.references.integer_reference._BLOCK_ROWS", 100)
    assert predict_pieces(gauge, [log], every_s, watch=shown.append)[0] == whole
    assert max(map(len, shown)) < sum(map(len, shown)) / 2


def test_only_logs_that_share_time_current_and_rating_are_in_series():
    a, b, c = cells_in_series()
    others = [replace(a, current_a=-a.current_a), replace(a, rated_ah=3.0)]
    assert strings_among([a, others[0], b, others[1], c]) == [[0, 2, 4], [1], [3]]
    assert strings_among([a, b, c, a], most_cells=3) == [[0, 1], [2, 3]]


@pytest.mark.parametrize("count", [1, 2])
def test_a_balancers_charge_is_counted(count):
    logs = cells_in_series(count)
    charging = logs[0].current_a > 0.2
    bled = [replace(logs[0], balancing_a=0.05 * charging), *logs[1:]]
    before, after = (edgesoh.predict_pack(bundles.bundle("gauge"), each) for each in (logs, bled))
    net_ah = [rows[0][-1].charged_ah - rows[0][-1].discharged_ah for rows in (before, after)]
    steps_s = np.diff(logs[0].time_s)[charging[1:] & charging[:-1]]
    assert net_ah[0] - net_ah[1] == pytest.approx(0.05 * steps_s.sum() / 3600, rel=0.1)


def asleep(log, row, days):
    return replace(log, time_s=log.time_s + days * DAY_S * (np.arange(len(log.time_s)) >= row))


@pytest.mark.parametrize("days", [13, 130])
def test_a_long_sleep_is_told_whole_even_between_pieces(days, monkeypatch):
    log, told = bundles.cell_in_use(days=2), []
    row = int(np.diff(log.time_s).argmax()) + 1
    log = asleep(log, row, days)
    pause_s = round(log.time_s[row] - log.time_s[row - 1])
    assert wakes(log) == [Wake(row, pause_s, restarted=False)]
    monkeypatch.setattr("c_kernels.Cell.slept", lambda _, asleep_s: told.append(asleep_s))
    predict_pieces(bundles.bundle("gauge"), [rows_of(log, 0, row), rows_of(log, row)])
    assert told == [pause_s]


def test_a_restart_keeps_what_was_learned_and_each_outcomes_place():
    log, model = bundles.cell_in_use(days=2), bundles.bundle("gauge").model
    restarted = np.diff(log.time_s, prepend=log.time_s[0]) > 3600
    assert restarted.any()
    plain = integer_reference(model, log)[-1]
    last = integer_reference(model, replace(log, restarted=restarted))[-1]
    assert (last.pushed, last.rows.stop) == (plain.pushed, plain.rows.stop)
    assert last.estimate.soh_cpct == pytest.approx(plain.estimate.soh_cpct, abs=20)
