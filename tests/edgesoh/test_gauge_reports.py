"""A gauge's reports speak of days and records, with labels of any kind or none."""

from dataclasses import replace

import numpy as np

import edgesoh
from edge_models.logs.log import Checkups, Source
from edge_models.references.integer_reference import integer_reference
from testbed.browser import figure, open_report, titles
from tests import bundles

CHARTS = {"SOH over life", "Resistance", "State of charge", "What the model reads"}


def legend(page, title):
    return set(figure(page, title).locator("li").all_inner_texts())


def test_verify_draws_the_boards_records_by_time(browser, path):
    bundle, log = bundles.bundle("gauge"), bundles.cell_in_use()
    with edgesoh.connect(board="host") as board:
        report, profile = edgesoh.verify(board, bundle, log), edgesoh.profile(board, bundle)
    results, row = report.to_dict()["cells"][0]["results"], edgesoh.predict(bundle, log)[-1]
    for name in ("test_time_second", "resistance_mohm", "alerts"):
        assert results[-1][name] == getattr(row, name)
    assert results[-1]["soc_pct"] == integer_reference(bundle.model, log)[-1].details.soc_cpct / 100
    assert list(profile.stages) == [
        "push",
        "reading",
        "reading before an estimate",
        "head",
        "filter",
        "rest",
        "life",
    ]

    edgesoh.write_verification(report, bundle, log, path, costs=[profile])
    page = open_report(browser, path)
    assert f"every stage of {len(results):,} records" in page.inner_text("header")
    assert set(titles(page)) >= CHARTS
    assert legend(page, "SOH over life") >= {"label", "board", "90 % interval"}
    assert legend(page, "Resistance") == {"label", "board"}
    for title in CHARTS:
        assert "days" in figure(page, title).text_content()
    assert "phase" not in page.inner_text("body") and "indicators" not in page.inner_text("body")


def test_predict_does_with_check_ups_or_no_labels(browser, path):
    bare = replace(bundles.cell_in_use(), cell="bare", labels=None)
    times_s = bare.time_s[[100, -100]]
    checkups = Checkups(times_s, np.full(2, 0.9 * bare.rated_ah), np.array([np.nan, 0.05]))
    logs = [bare, replace(bare, cell="checked", checkups=checkups)]
    edgesoh.write_predictions(bundles.bundle("gauge"), logs, path)
    page = open_report(browser, path)
    assert set(titles(page)) >= CHARTS | {"Error against the labels"}
    text = page.inner_text("body")
    assert "The log has no labels." in text and "an estimate for 2 of 2 cells" in text
    assert "cycle" not in page.inner_text("header")


def test_a_report_leads_with_alerts_and_names_no_weakest_of_equals(browser, path, monkeypatch):
    bundle, source = bundles.bundle("gauge"), Source("simulated", (), pack="even")
    logs = [replace(bundles.cell_in_use(days=2), cell=name, source=source) for name in "ab"]
    honest = type(bundle.estimator).predictions

    def leaking(estimator, log, outcomes):
        alerts = "leak" if log.cell == "b" else ""
        return [row._replace(alerts=alerts) for row in honest(estimator, log, outcomes)]

    monkeypatch.setattr(type(bundle.estimator), "predictions", leaking)
    edgesoh.write_predictions(bundle, logs, path)
    page = open_report(browser, path)
    assert page.inner_text("h1") == "ALERT" and "leak in b," in page.inner_text("header")
    assert page.locator("h2").all_inner_texts()[:4] == [
        "Alerts",
        "Pack even",
        "All 2 cells",
        "Cell b",
    ]
    text = page.inner_text("main")
    assert "None of its 2 cells is clearly the weakest" in text and "Weakest" not in text
    last_day = logs[0].time_s[-1] / 86400
    assert f"to {last_day:.1f} days" in figure(page, "State of charge").inner_text()
