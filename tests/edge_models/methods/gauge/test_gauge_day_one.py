"""A gauge from a datasheet, or from the planned test of one new cell."""

import re
from functools import cache

import numpy as np
import pytest

import edgesoh
from edge_models.base.errors import InputError
from edge_models.methods.gauge.training import steps
from edge_models.methods.gauge.training.electrodes import Balance, Electrodes, taken_until
from edge_models.methods.recipe import load_datasheet
from edge_models.simulation.chemistry import chemistry_named
from edge_models.simulation.plan import plan_for, planned_logs
from tests import bundles

BARE = 'chemistry = "nmc"\nrated_ah = 2\nfull_v = 4.2\nempty_v = 2.7\nresistance_mohm = 40\n'


@cache
def planned():
    return next(planned_logs(plan_for(), chemistry_named("nmc"), 1, seed=0))


def plotted():
    """The simulated cell's datasheet, read off its last discharge."""
    log = planned()
    rows = np.flatnonzero((log.cycle_count == log.cycle_count[-1]) & (log.current_a < -0.1))
    taken_ah = (log.time_s[rows] - log.time_s[rows[0]]) * 0.4 / 3600
    ah = np.r_[np.linspace(0, 0.95, 20), 0.98, 1] * taken_ah[-1]
    volts = np.interp(ah, taken_ah, log.voltage_v[rows]).round(2).tolist()
    return f"{BARE}[[discharges]]\ncurrent_a = 0.4\nah = {ah.round(2).tolist()}\nvolts = {volts}\n"


def written(folder, text, encoding="utf-8"):
    (folder / "cell.toml").write_bytes(text.encode(encoding))
    return folder / "cell.toml"


def assert_follows_a_worn_cell(bundle, allowed_pp):
    used = bundles.cell_in_use(days=14)
    true_pct, last = (
        100 * used.labels.capacity_ah[-1] / used.rated_ah,
        edgesoh.predict(bundle, used)[-1],
    )
    assert true_pct < 92
    assert last.status == "ok"
    assert abs(last.soh_pct - true_pct) < allowed_pp
    assert last.soh_low_pct < true_pct < last.soh_high_pct


def test_a_datasheet_is_enough_and_needs_no_tensorflow(tmp_path, monkeypatch):
    monkeypatch.delattr(steps, "run_job")
    monkeypatch.delattr(steps, "require_tensorflow")
    edgesoh.train("gauge", cell=written(tmp_path, plotted())).save(tmp_path / "gauge.soh")
    bundle = edgesoh.Bundle.load(tmp_path / "gauge.soh")
    assert "datasheet" in dict(bundle.describe())["90 % interval"]
    assert bundle.estimator.tuned.empty_v == pytest.approx(2.7)
    assert_follows_a_worn_cell(bundle, allowed_pp=4)


@pytest.mark.parametrize(
    ("chemistry", "full_v", "empty_v", "half_v"),
    [
        ("nmc", 4.2, 2.5, 3.7),
        ("nca", 4.2, 2.5, 3.68),
        ("LCO", 4.35, 3, 3.87),
        ("lfp", 3.65, 2.5, 3.3),
    ],
)
def test_without_a_curve_it_is_typical_and_unsure(tmp_path, chemistry, full_v, empty_v, half_v):
    text = f'chemistry = "{chemistry}"\nrated_ah = 50\nfull_v = {full_v}\nempty_v = {empty_v}'
    bundle = edgesoh.train("gauge", cell=written(tmp_path, text))
    assert bundle.estimator.curve[40] == pytest.approx(half_v, abs=0.06)
    assert bundle.estimator.margin_floor > 0.1
    assert "no 'discharges'" in dict(bundle.describe())["warning"]


def test_the_planned_test_of_one_new_cell_is_enough(tmp_path):
    bundle = edgesoh.train("gauge", [planned()], cell=written(tmp_path, BARE))
    assert "warning" not in dict(bundle.describe())
    assert "built-in ageing" in dict(bundle.describe())["90 % interval"]
    assert_follows_a_worn_cell(bundle, allowed_pp=3)


def test_the_plan_is_printed_in_amperes_and_simulated_within_its_hours(tmp_path, run_edgesoh):
    sheet = written(tmp_path, BARE.replace("= 2\n", "= 5\n"))
    printed = run_edgesoh("plan", sheet).stdout
    assert "Discharge at 1 A until 2.7 V" in printed
    hours = int(re.search(r"at most (\d+) hours", printed)[1])
    assert np.ptp(planned().time_s) / 3600 < hours <= 72

    run_edgesoh(
        "simulate", "--plan", sheet, "--cells", "1", "--temperature", "0", "--out", tmp_path / "lab"
    )
    (log,) = edgesoh.read_logs([tmp_path / "lab"])
    assert (log.rated_ah, log.current_a.min()) == pytest.approx((5, -5), abs=0.02)
    assert log.temperature_c.min() < 1 < 20 < log.temperature_c[log.current_a > 0.1].min()


def test_losing_a_share_of_everything_only_shrinks_the_curve():
    new, taken = Electrodes.of("nmc", Balance(4.19, 1, 0.8, 0.9, 0.1)), np.linspace(0, 0.95, 96)
    assert new.worn(0.2, 0.2, 0.2).resting_v(0.8 * taken) == pytest.approx(
        new.resting_v(taken), abs=1e-3
    )


def test_lost_lithium_takes_charge_from_the_bottom_of_the_curve():
    new, taken = Electrodes.of("lco", Balance(4.19, 1, 0.8, 0.9, 0)), np.linspace(0, 1.1, 111)
    worn_v = new.worn(0.1, 0, 0).resting_v(taken)
    assert worn_v[:20] == pytest.approx(new.resting_v(taken[:20]), abs=0.005)
    assert taken_until(3, taken, worn_v) == pytest.approx(0.9, abs=0.015)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('"nmc"', '"lto"', "'chemistry'.*lco, lfp, nca, nmc"),
        ('"nmc"', '"lfp"', "'full_v'.*'chemistry'"),
        ("rated_ah = 2", "rated_ah = 2000", "'resistance_mohm'.*'rated_ah'"),
        ("rated_ah = 2", "rated_ah = 1", "'ah'.*'rated_ah'"),
        ("rated_ah = 2", 'rated_ah = "2 Ah"', "'rated_ah'"),
        ("rated_ah = 2\n", "", "lacks 'rated_ah'"),
        ("empty_v = 2.7", "empty_v = 4.3", "'empty_v'"),
        ("full_v = 4.2", "full_v = 4.0", "'volts'.*'full_v'"),
        ("full_v", "ful_v", "Did you mean 'full_v'"),
        ("mohm = 40", "mohm = 0.04", "'resistance_mohm'"),
        ("current_a = 0.4", "current_a = 400", "'current_a'"),
        ("current_a = 0.4", "current_a = -0.4", r"'discharges\[1\].current_a'"),
        ("ah = [0.0,", "ah = [", "'ah' has 21 points"),
        ("ah = [0.0,", "ah = [0.5,", "'ah'.*must rise"),
        ("= 4.2", "= 4,2", "not TOML"),
    ],
)
def test_a_contradiction_names_its_key(tmp_path, old, new, named):
    with pytest.raises(InputError, match=named):
        load_datasheet(written(tmp_path, plotted().replace(old, new)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_datasheet_opens_as_windows_saves_it(tmp_path, encoding):
    text = f"# at 25 °C\n{BARE}".replace("\n", "\r\n")
    assert load_datasheet(written(tmp_path, text, encoding)).rated_ah == 2


def test_only_the_gauge_takes_a_datasheet(tmp_path):
    with pytest.raises(InputError, match="Leave out --cell"):
        edgesoh.train("lstm", cell=written(tmp_path, BARE))
