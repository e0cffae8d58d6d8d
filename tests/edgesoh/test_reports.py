"""Reports written from Python, as a browser shows them."""

import hashlib
import re
from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
import pytest

import edgesoh
from edge_models.cells.labelled import LabelledCell
from edge_models.cells.rows import select_cycles, select_rows
from edge_models.evaluation import Evaluation, ScoredCell
from edge_models.evaluation.charge import ChargeScore
from edge_models.evaluation.scores import (
    contests_of,
    given_by_cycle,
    score,
    score_trust,
    scored_labels,
)
from edge_models.logs import recording, write_log
from edge_models.logs.read import open_logs
from edge_models.methods.cycle.training.importance import mean_importance
from edge_models.references.estimates import Prediction
from edgesoh.reports import predictions
from edgesoh.reports.evaluation import _verdict
from edgesoh.reports.life import Life, life_charts
from edgesoh.reports.overview import LISTED_CELLS, outline, overview
from edgesoh.reports.page import Page, Section, Verdict, write_page
from edgesoh.reports.plotting import BLUE, INK, chart, thinned
from firmware_bridge.verification.report import Mismatch
from testbed.browser import figure, load, open_report, titles
from testbed.material import faulty_board
from tests import bundles
from tests.edge_models.logs.samples import write_table

LIFE = {"SOH over life", "Error against the labels", "Integers against floats"}
FORECAST = {"Forecast", "Remaining useful life"}
GRID = {"EDVCS curve", "The grid over life"}
ATTENTION = {"Attention over cycles"}


@cache
def verified(recipe):
    with edgesoh.connect(board="host") as board:
        return edgesoh.verify(board, bundles.bundle(recipe), bundles.unseen_cell())


def with_manifest(bundle, **changes):
    return replace(bundle, manifest=bundle.manifest.model_copy(update=changes))


def test_the_browser_notices_a_request_and_an_error(browser, path):
    path.write_text('<img src="absent.png"><script>console.error("logged"); absent()</script>')
    kinds = {event.split()[0] for event in load(browser, path)[1]}
    assert kinds == {"request", "console", "error"}


@pytest.mark.parametrize(
    ("recipe", "parts"),
    [
        ("tops", FORECAST | GRID | ATTENTION),
        ("lstm", GRID),
        ("partial", set()),
        ("dsta-gru", ATTENTION),
    ],
)
def test_a_pass_shows_what_the_bundle_has(browser, path, recipe, parts):
    bundle, log = bundles.bundle(recipe), bundles.unseen_cell()
    edgesoh.write_verification(verified(recipe), bundle, log, path)
    page = open_report(browser, path)
    assert page.inner_text("h1") == "PASSED"
    assert "not a microcontroller" in page.inner_text("header")
    assert set(titles(page)) & (LIFE | FORECAST | GRID | ATTENTION) == LIFE | parts
    assert "First mismatch" not in titles(page)
    assert ("Importance" in titles(page)) == bool(bundle.manifest.importance)
    legend = figure(page, "SOH over life").locator("li").all_inner_texts()
    assert {"label", "float", "board", "90 % interval"} <= set(legend)
    for text in (
        hashlib.sha256(bundle.image).hexdigest(),
        LabelledCell.of(log).fingerprint(),
        verified(recipe).firmware,
        "No training cell has this name",
    ):
        assert text in page.inner_text("main")


@pytest.mark.parametrize("name", bundles.SHRUNK)
def test_other_front_ends_and_host_recipes(browser, path, name):
    bundle = bundles.bundle(name)
    edgesoh.write_predictions(bundle, bundles.unseen_cell(), path)
    shown = set(titles(open_report(browser, path)))
    assert {"SOH over life", "What the model reads", "Importance"} <= shown
    assert ("Integers against floats" in shown) == bundle.has_image
    assert (shown >= GRID) == bool(bundle.manifest.estimator.settings.grid_segments)
    # The others attend over the points of a grid, or over pooled steps, which are no cycles.
    assert (shown >= ATTENTION) == (name == "dsta-gru")


def test_a_faulty_board_fails_and_its_first_mismatch_leads(browser, path, tmp_path):
    bundle, log = bundles.bundle("lstm"), select_cycles(bundles.unseen_cell(), 3, 8)
    fault = ("return (uint8_t)from_top;", "return (uint8_t)(from_top + 1);")
    with faulty_board(tmp_path, "cycle/front_end/grid.c", *fault) as board:
        report = edgesoh.verify(board, bundle, log)
    edgesoh.write_verification([verified("lstm"), report], bundle, log, path)
    page = open_report(browser, path)
    assert (page.inner_text("h1"), titles(page)[0]) == ("FAILED", "First mismatch")
    place = figure(page, "Where").locator("dd").all_inner_texts()
    assert place == [f"host on {report.port}", log.cell, "3", "grid", report.first_mismatch.detail]
    assert "first mismatch" in figure(page, "SOH over life").inner_text()
    assert figure(page, "Board by board").locator(".mark").all_inner_texts() == ["passed", "failed"]


def _broken(report, how):
    (cell,) = report.cells
    if how == "stopped":
        return replace(report, error="It died.", cells=(replace(cell, complete=False),))
    if how == "stopped after a mismatch":
        cell = replace(cell, mismatches=(Mismatch(cell.cell, None, "pack", "It differs."),))
        return replace(report, error="It died.", cells=(cell,))
    if how == "self-test":
        return replace(report, self_test_failed=True)
    if how == "no cycle":
        return replace(report, cells=(replace(cell, results=()),))
    results = tuple(replace(result, float_soh_pct=float("nan")) for result in cell.results)
    return replace(report, cells=(replace(cell, results=results),))


@pytest.mark.parametrize(
    ("how", "word"),
    [
        ("stopped", "INCOMPLETE"),
        ("stopped after a mismatch", "FAILED"),
        ("self-test", "FAILED"),
        ("no cycle", "FAILED"),
        ("floats are NaN", "FAILED"),
    ],
)
def test_nothing_else_looks_like_a_pass(browser, path, how, word):
    report = _broken(verified("partial"), how)
    edgesoh.write_verification(report, bundles.bundle("partial"), bundles.unseen_cell(), path)
    page = open_report(browser, path)
    assert page.inner_text("h1") == page.title().split(":")[0] == word
    assert page.locator(".good").count() == 0
    assert "PASSED" not in page.content()
    assert (report.error or report.failures[0]) in page.inner_text("header")


def test_a_report_of_another_bundle_or_log_is_refused(path):
    report, log = verified("partial"), bundles.unseen_cell()
    with pytest.raises(edgesoh.InputError, match="another model"):
        edgesoh.write_verification(report, bundles.bundle("lstm"), log, path)
    with pytest.raises(edgesoh.InputError, match="no log does"):
        edgesoh.write_verification(report, bundles.bundle("partial"), [], path)
    assert not path.exists()


def test_a_training_cell_is_called_one_and_importance_is_ranked(browser, path):
    log = bundles.unseen_cell()
    bundle = bundles.bundle("partial")
    seen = bundle.manifest.cells[0].model_copy(
        update={"sha256": LabelledCell.of(log).fingerprint()}
    )
    bundle = with_manifest(bundle, cells=(seen,), importance={"age": 0.5, "<b>": 2, "noise": 0})
    edgesoh.write_predictions(bundle, log, path)
    page = open_report(browser, path)
    assert page.inner_text("h1") == "ESTIMATED"
    assert "was trained on this cell" in page.inner_text("main")
    table = figure(page, "Importance")
    assert table.locator("td:first-child").all_inner_texts() == ["<b>", "age", "noise"]
    widths = table.locator(".bar i").evaluate_all("bars => bars.map(bar => bar.style.width)")
    assert widths == ["100%", "25%", "0%"]


def test_a_pack_with_odd_cells_puts_the_weakest_first(browser, path):
    whole = bundles.unseen_cell()
    charges = select_rows(whole, np.flatnonzero(whole.current_a >= 0))
    logs = [
        replace(select_cycles(whole, 1, 1), cell="one cycle"),
        replace(select_rows(whole, np.arange(3)), cell="three rows\x00\udc80"),
        replace(charges, cell="no labels", labels=None, rated_ah=None),
        replace(select_cycles(whole, 1, 30), cell="half"),
    ]
    edgesoh.write_predictions(bundles.bundle("partial"), iter(logs), path)
    page = open_report(browser, path)
    listed = figure(page, "Cell by cell").locator("td:first-child").all_inner_texts()
    assert listed == ["no labels", "half", "one cycle", "three rows\ufffd\ufffd"]
    assert [title[5:] for title in page.locator("h2").all_inner_texts()[1:4]] == listed[:3]
    assert figure(page, "Cell by cell").get_by_role("cell", name="no", exact=True).count() == 4
    assert "The log has no labels." in page.inner_text("main")

    edgesoh.write_predictions(bundles.bundle("partial"), logs[1], path)
    assert open_report(browser, path).inner_text("h1") == "NO ESTIMATE"


def test_a_packs_table_gets_a_map_and_its_spread(browser, path, run_edgesoh):
    log, table = bundles.unseen_cell(), path.with_name("<i>.csv")
    voltages = {f"Cell{n}": log.voltage_v + n / 2000 for n in range(1, 12)}
    voltages["Cell7"] = 4.2 - 1.2 * (4.2 - log.voltage_v)  # less charge for each volt
    voltages["Cell9"] = np.where(log.current_a > 0, np.nan, log.voltage_v)
    write_table(table, {"time_s": log.time_s, "current_a": log.current_a} | voltages)
    out = path.with_name("out.csv")
    run_edgesoh("predict", bundles.bundle_path("partial"), table, "--out", out, "--html", path)
    latest = pl.read_csv(out).drop_nulls("soh_pct").group_by("cell").last().sort("soh_pct")
    (weakest, weakest_pct), *_, (_, best_pct) = latest.select("cell", "soh_pct").rows()
    assert weakest == "<i>_Cell7"

    page = open_report(browser, path)
    places = [text.split() for text in page.locator(".map li").all_inner_texts()]
    assert [name for name, _ in places] == [str(n) for n in range(1, 12)]
    assert places[6][1] == f"{weakest_pct:.1f}" and places[8][1] == "\N{EN DASH}"
    said = f"is {weakest}, at {weakest_pct:.2f} %. That is {best_pct - weakest_pct:.2f} pp"
    assert said in page.inner_text("main")
    assert {"Pack <i>", "The weakest cell and the rest", "Spread over time"} <= set(titles(page))


def test_a_long_log_is_drawn_whole_and_its_floats_in_part(browser, path, monkeypatch):
    write_log(bundles.unseen_cell(), log_path := path.with_name("long.parquet"))
    monkeypatch.setattr(recording, "PIECE_ROWS", 3000)
    monkeypatch.setattr(predictions, "_DETAILED_ROWS", 5000)
    edgesoh.write_predictions(bundles.bundle("lstm"), open_logs(log_path, 2.0), path)
    page = open_report(browser, path)
    assert f"of {bundles.CYCLES} cycles" in page.inner_text("header")
    assert "what the model reads stop at cycle" in page.inner_text("main")
    assert set(titles(page)) >= LIFE


def evaluation(plain_offset_pp, methods=("int8", "float")):
    """Of a ready bundle, against a plain method that is off by a known amount."""
    cells = [LabelledCell.of(bundles.unseen_cell(number)) for number in range(4)]
    bundle = bundles.bundle("tops")
    rules = (bundle.manifest.estimator.settings.direction, 80)
    rows = {cell.name: edgesoh.predict(bundle, cell.log) for cell in cells}
    ours = {name: given_by_cycle(rows[name]) for name in rows}
    answers = dict.fromkeys(methods, ours) | {"plain": {}}
    for cell in cells:
        labels = scored_labels(cell, rules[0])
        answers["plain"][cell.name] = {
            cycle: answer._replace(soh_pct=labels[cycle] + plain_offset_pp)
            for cycle, answer in ours[cell.name].items()
            if cycle in labels
        }
    scores = {method: score(cells, given, *rules) for method, given in answers.items()}
    return Evaluation(
        recipe="tops",
        seed=0,
        folds=[[name] for name in rows],
        plain_method="the label, shifted",
        methods=scores,
        trust=score_trust(cells, rows, *rules),
        sensor_errors={"voltage +5 mV": scores["plain"]},
        image_bytes=[1000 if "int8" in methods else None] * len(cells),
        tools={"tensorflow": "2.22.0"},
        importance=mean_importance([{"age": 1, "duration": 0.5}, {"duration": 2.5}]),
        cells={
            cell.name: ScoredCell(
                cell.fingerprint(),
                scored_labels(cell, rules[0]),
                cell.last_cycle(80),
                rows[cell.name],
                {method: given[cell.name] for method, given in answers.items()},
            )
            for cell in cells
        },
    )


@pytest.mark.parametrize("methods", [("int8", "float"), ("float",)])
def test_an_evaluation_says_where_the_model_loses(browser, path, methods):
    scored = evaluation(0, methods)
    edgesoh.write_evaluation(scored, path)
    page = open_report(browser, path)
    shipped = scored.methods[methods[0]]
    assert page.locator("header.good").count() == 0
    assert "loses to the plain method on: SOH." in page.inner_text("header")
    assert f"{methods[0]} model's RMSE is {shipped.rmse_pp:.3f} pp" in page.inner_text("header")
    assert {"With simulated sensor errors", *FORECAST} <= set(titles(page))
    assert ("Integers against floats" in titles(page)) == ("int8" in methods)
    moves = figure(page, "Importance").locator("td").all_inner_texts()
    assert list(filter(None, moves)) == ["duration", "1.500", "age", "0.500"]
    detailed = [title[5:] for title in page.locator("h2").all_inner_texts() if "Cell " in title]
    assert detailed[0] == shipped.worst_cell
    assert detailed[-1] == min(shipped.cell_rmse_pp, key=shipped.cell_rmse_pp.get)


@pytest.mark.parametrize(("estimated_pct", "tone"), [(95, "good"), (60, "doubtful")])
def test_a_win_counts_only_with_enough_estimates(browser, path, estimated_pct, tone):
    scored = evaluation(5)
    scored.methods["int8"] = replace(scored.methods["int8"], estimated_pct=estimated_pct)
    edgesoh.write_evaluation(scored, path)
    assert open_report(browser, path).get_attribute("header", "class") == tone


def clear_win():
    scored = evaluation(9)
    scored.methods["int8"] = replace(scored.methods["int8"], estimated_pct=100)
    return scored


def test_a_win_with_a_large_error_or_a_narrow_interval_is_not_green(path):
    scored = clear_win()
    edgesoh.write_evaluation(replace(scored, trust=replace(scored.trust, coverage_pct=60)), path)
    assert "<h1>MIXED RESULT</h1>" in path.read_text()
    scored.methods["int8"] = replace(scored.methods["int8"], rmse_pp=6.0)
    edgesoh.write_evaluation(scored, path)
    assert "<h1>LARGE ERROR</h1>" in path.read_text()
    assert not re.search(r'class="[^"]*good', path.read_text())


def test_the_state_of_charge_counts_in_the_verdict():
    scored = clear_win()
    for rmse_pp, coverage_pct, word in ((1, 90, "AS GOOD"), (6, 90, "LARGE"), (1, 60, "MIXED")):
        charge = {
            method: ChargeScore(error_pp, {"a": error_pp}, 100, coverage_pct)
            for method, error_pp in (("int8", rmse_pp), ("plain", 9))
        }
        assert word in _verdict(replace(scored, charge=charge), contests_of(scored.methods)).word


def long_life(name, cycles):
    noise = np.random.default_rng(cycles).normal(size=cycles)
    soh_pct = np.linspace(100, 79, cycles) + noise
    rows = [
        Prediction(name, at, "ok", soh, soh - 1, soh + 1, cycles - at, 0, cycles, (soh, 85, 80))
        for at, soh in enumerate(soh_pct.tolist())
    ]
    return Life(name, "board", rows, dict(enumerate(soh_pct - noise)), dict(enumerate(soh_pct)))


def test_neither_more_cycles_nor_more_cells_make_a_report_larger(browser, path):
    sizes = []
    for cycles, cells in ((2000, LISTED_CELLS), (20_000, 5000)):
        life = long_life("cell", cycles)
        sections = [
            *overview([outline(life, {}, {})] * cells, cells, ""),
            Section("", life_charts(life)),
        ]
        write_page(Page("", "", Verdict("plain", "SIZE", ""), sections=sections), path)
        sizes.append(path.stat().st_size)
    assert sizes[1] < 1.05 * sizes[0] < 800_000
    assert f"hold the first {LISTED_CELLS}" in open_report(browser, path).inner_text("main")


def test_the_longest_mit_life_with_every_chart_is_small(browser, path, data_dir):
    names = ("b4c45", "b4c03", "b4c06")
    log, *training = (edgesoh.read_log(data_dir / "mit" / f"{name}.bdf.parquet") for name in names)
    bundle = edgesoh.train(bundles.recipe("tops", steps=50, calibration_folds=2), training)
    with edgesoh.connect(board="host") as board:
        edgesoh.write_verification(edgesoh.verify(board, bundle, log), bundle, log, path)
    assert set(titles(open_report(browser, path))) >= LIFE | FORECAST | GRID | ATTENTION
    assert path.stat().st_size < 600_000


def test_thinning_keeps_the_ends_and_a_lone_outlier():
    y = np.random.default_rng(0).normal(size=50_000)
    y[[123, 45_678]] = 99, -99
    x, _ = thinned((np.arange(len(y)), y))
    assert len(x) <= 1000
    assert {0, 123, 45_678, len(y) - 1} <= set(x)


def test_compacting_keeps_every_point_in_its_place():
    points = ([0, 1, 2, 4], [5, 5, 7, 9])
    svg = chart("", ("x", "y"), lambda p: (p.line(points, BLUE), p.dots(points, INK))).svg
    paths = (re.search(f'<path d="([^"]*)"[^>]*stroke: {colour}', svg)[1] for colour in (BLUE, INK))
    line, dots = (np.array(re.findall(r"([\d.]+) ([\d.]+)", d), float) for d in paths)
    np.testing.assert_array_equal(line, dots)
    shares = (line - line[0]) / (line[-1] - line[0])
    np.testing.assert_allclose(shares.T, [[0, 0.25, 0.5, 1], [0, 0, 0.5, 1]], atol=0.002)
