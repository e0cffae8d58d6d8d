"""The reading, through predict, export and evaluate."""

import json
import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import edgesoh
from edge_models.base.errors import InputError
from edge_models.cells.rows import select_rows
from edge_models.cells.samples import rated_mah
from edge_models.evaluation import in_use
from edge_models.logs.write import write_log
from edge_models.methods.gauge.reading.snapshot import ends_of
from edge_models.methods.gauge.training.dataset import CellDataset
from edge_models.methods.gauge.training.ends import usual_ends
from edge_models.simulation.simulator import simulate_cells
from edgesoh.cli.main import app
from edgesoh.reports import write_evaluation
from tests import bundles
from tests.edgesoh.test_export import run


@pytest.fixture(scope="module")
def laboratory():
    return simulate_cells(1, duty="lab", days=6)[0]


def test_a_higher_cut_off_leaves_less_but_the_same_charge(tmp_path):
    log, tables = select_rows(bundles.cell_in_use(), np.arange(400)), []
    write_log(log, tmp_path / "cell.csv")
    for flags in ([], ["--empty-v", "3.4", "--full-v", "4.1"]):
        command = ["predict", bundles.bundle_path("gauge"), tmp_path / "cell.csv", "--every", "1s"]
        done = CliRunner().invoke(
            app, [*map(str, command), "--out", str(tmp_path / "o.csv"), *flags]
        )
        assert done.exit_code == 0, done.output
        tables.append(pl.read_csv(tmp_path / "o.csv", infer_schema_length=None))
    usual, own = tables
    assert own["soc_pct"].null_count() == 0 and own["soc_pct"].equals(usual["soc_pct"])
    for column in ("usable_ah", "usable_wh", "discharge_limit_a", "charge_limit_a"):
        assert (own[column] < usual[column]).all()
    assert own["to_empty_s"].count() > 100 and own["bleed_ah"].count() == 0


@pytest.mark.parametrize("volts", [(2800, None), (4.3, None), (None, 0), (np.nan, 4), (3, np.inf)])
def test_voltages_that_no_cell_has_are_refused(volts):
    with pytest.raises(InputError, match="in volts for one cell"):
        bundles.bundle("gauge").with_voltages(*volts)


def test_only_a_gauge_takes_voltages_and_its_bundle_keeps_them(tmp_path):
    with pytest.raises(InputError, match="train the recipe `gauge`"):
        bundles.bundle("lstm").with_voltages(3)
    bundles.bundle("gauge").with_voltages(3.1).with_voltages(full_v=4.05).save(tmp_path / "b.soh")
    assert ends_of(edgesoh.Bundle.load(tmp_path / "b.soh").estimator)[:2] == (3.1, 4.05)


def test_training_takes_the_ends_from_its_logs(laboratory):
    cell = CellDataset.of(laboratory, np.random.default_rng(0))
    ends = usual_ends([cell], bundles.bundle("gauge").estimator)
    assert 0.5 < ends.pop("taper_gain") < 2
    assert ends == pytest.approx({"empty_v": 2.7, "full_v": 4.2, "taper_rate": 0.018}, abs=0.004)


def test_a_packs_rows_hold_its_reading_and_advice():
    log = bundles.cell_in_use(days=1)
    logs = [replace(log, cell=f"c{n}", voltage_v=log.voltage_v + 0.03 * n) for n in range(2)]
    low, high = (rows[-1] for rows in edgesoh.predict_pack(bundles.bundle("gauge"), logs))
    assert low.pack_usable_ah == high.pack_usable_ah == low.usable_ah < high.usable_ah
    assert high.pack_charge_limit_a == high.charge_limit_a < low.charge_limit_a
    assert low.bleed_ah == 0 < high.bleed_ah


@pytest.mark.compiles
def test_an_export_for_health_alone_gives_the_same_health_in_less_memory(tmp_path):
    bundle, soh = bundles.bundle("gauge"), tmp_path / "soh"
    edgesoh.export(bundle, tmp_path / "whole")
    edgesoh.export(bundle, soh, single_file=True, health_only=True)
    header = (soh / "soh_model.h").read_text()
    assert int(re.search(r"CELL_BYTES (\d+)", header)[1]) < bundle.model.cell_bytes - 40

    example = tmp_path / "whole" / "example" / "main.c"
    run("gcc", f"-I{soh}", soh / "soh_model.c", example, "-lm", "-o", tmp_path / "example")
    write_log(log := bundles.cell_in_use(days=2), tmp_path / "cell.csv")
    output = run(str(tmp_path / "example"), tmp_path / "cell.csv", rated_mah(log))
    soh_cpct = int(output.splitlines()[-1].split(",")[2])
    assert soh_cpct / 100 == edgesoh.predict(bundle, log)[-1].soh_pct


def test_evaluate_scores_charge_in_a_log_without_labels(laboratory, monkeypatch, tmp_path):
    monkeypatch.setattr(in_use, "train", lambda *_, **__: bundles.bundle("gauge"))
    truth = CellDataset.of(laboratory, np.random.default_rng(0)).truth
    rows = np.flatnonzero((laboratory.cycle_count == 3) & (truth.soc > 0.3))
    log = replace(select_rows(laboratory, rows), cell="drive", labels=None)
    errors = {}
    for shift_pct in (0, -10):
        scored = replace(log, bms_soc_pct=100 * truth.soc[rows] + shift_pct)
        result = edgesoh.evaluate("gauge", [laboratory], on=[scored], jobs=1)
        errors[shift_pct] = {method: score.rmse_pp for method, score in result.charge.items()}
    assert errors[0].keys() == {"int8", "base", "plain"} and max(errors[0].values()) < 4
    assert errors[-10]["int8"] == pytest.approx(10, abs=2)
    assert result.scores_only_charge and result.charge["int8"].coverage_pct < 20
    assert json.dumps(result.to_json(), allow_nan=False)
    write_evaluation(result, tmp_path / "report.html")
    assert "State of charge of drive" in (tmp_path / "report.html").read_text()
