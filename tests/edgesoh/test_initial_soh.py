"""A gauge that starts from a known SOH."""

import math

import polars as pl
import pytest

import edgesoh
from c_kernels import Cell
from edge_models.logs import write_log
from tests import bundles


def test_the_image_starts_a_cell_as_the_call_does_and_a_state_overrides_it(tmp_path):
    plain = bundles.bundle("gauge")
    plain.with_initial_soh(97.5, 4).save(tmp_path / "new.soh")
    started, called = Cell(edgesoh.Bundle.load(tmp_path / "new.soh").model), Cell(plain.model)
    called.set_soh(9750, 400)
    assert started.health() == called.health()
    called.set_soh(8000, 400)
    started.restore(called.save())
    assert started.health().soh_cpct == 8000


def test_predict_answers_from_its_first_row(run_edgesoh, tmp_path):
    log, table = tmp_path / "taxi.bdf.parquet", tmp_path / "rows.csv"
    write_log(bundles.cell_in_use(days=1), log)
    flags = ("--every", "1h", "--initial-soh", 88, "--jobs", 1, "--out", table)
    run_edgesoh("predict", bundles.bundle_path("gauge"), log, *flags)
    assert pl.read_csv(table)["soh_pct"][0] == pytest.approx(88, abs=1)
    plain = edgesoh.predict(bundles.bundle("gauge"), bundles.cell_in_use(days=1), every_s=3600)
    assert plain[0].status == "warming_up"


def test_a_board_and_the_float_reference_start_there_too():
    started = bundles.bundle("gauge").with_initial_soh(90)
    with edgesoh.connect(board="host") as board:
        report = edgesoh.verify(board, started, bundles.cell_in_use(days=1))
    assert report.passed, report
    assert report.cells[0].results[0].soh_pct == pytest.approx(90, abs=1)


@pytest.mark.parametrize(
    ("recipe", "start", "message"),
    [
        ("gauge", (0.95, None), "in percent"),
        ("gauge", (math.nan, None), "in percent"),
        ("gauge", (95, 0), "margin"),
        ("gauge", (None, 2), "as well"),
        ("partial", (95, None), "for a gauge"),
    ],
)
def test_a_start_that_cannot_be_is_refused(recipe, start, message):
    with pytest.raises(edgesoh.InputError, match=message):
        bundles.bundle(recipe).with_initial_soh(*start)
