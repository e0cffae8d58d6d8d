import json
import re

from edge_models.logs import write_logs
from edge_models.simulation.simulator import simulate_cells
from testbed.browser import chromium, open_report, titles


def charts_of_a_pass(result, out, cycles):
    verdict = json.loads((out / "verify.json").read_text())
    assert (verdict["passed"], verdict["board"], verdict["mismatches"]) == (True, "m4", 0)
    assert verdict["cycles"] == len((out / "estimates.csv").read_text().splitlines()) - 1 == cycles
    assert "never saw" in result.stdout
    assert result.stderr == ""
    with chromium() as browser:
        page = open_report(browser, out / "report.html")
        assert page.inner_text("h1") == "PASSED"
        return set(titles(page))


def test_the_demo_shows_the_gauge_closing_on_the_truth(run_edgesoh, tmp_path):
    result = run_edgesoh("demo", "--out", tmp_path)
    charts = charts_of_a_pass(result, tmp_path, cycles=42)
    assert "Latency by stage" in charts
    assert any(title.startswith("SOH") for title in charts)
    rows = re.findall(r"^(?:first|day \d+) +(\S+) +(\S+) to (\S+) +(\S+)", result.stdout, re.M)
    (_, first_low, first_high, _), *_, (soh, low, high, truth) = (map(float, row) for row in rows)
    assert low <= truth <= high
    assert abs(soh - truth) < 1.5
    assert high - low < (first_high - first_low) * 0.75
    assert (tmp_path / "gauge.soh").exists()
    assert "Weakest cell of taxi_pack: taxi_pack_Cell4," in result.stdout
    assert "cells is taxi_pack_Cell4," in (tmp_path / "pack.html").read_text()


def test_with_data_it_trains_lstm(run_edgesoh, tmp_path):
    write_logs(simulate_cells(6, cycles=100), tmp_path / "cells")
    result = run_edgesoh("demo", "--data", tmp_path / "cells", "--out", tmp_path)
    charts = charts_of_a_pass(result, tmp_path, cycles=100)
    assert {"SOH over life", "EDVCS curve", "Latency by stage"} <= charts
    assert (tmp_path / "lstm.soh").exists()


def test_a_recipe_for_the_host_is_refused_before_any_work(run_edgesoh, tmp_path):
    result = run_edgesoh("demo", "--recipe", "emd-hybrid", "--out", tmp_path, exit_code=2)
    assert "does not run on a board" in result.stderr
    assert not any(tmp_path.iterdir())
