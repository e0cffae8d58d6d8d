"""The figures of docs/gauge.md, with a margin for another machine's rounding in training."""

import pytest

import edgesoh
from c_kernels import Status
from tools import gauge_trials as trials
from tools import hardship_trials


@pytest.mark.parametrize(
    ("chemistry", "other", "rmse_pp", "worst_pp"),
    [("nmc", "lfp", 0.6, 1.2), ("lfp", "nmc", 1.05, 1.8)],
)
def test_daily_use(data_dir, chemistry, other, rmse_pp, worst_pp):
    bundle = trials.from_laboratory(data_dir, chemistry)
    logs = trials.cells(data_dir, f"{chemistry}_use")
    found = trials.score(bundle, logs)
    assert found.rmse_pp < rmse_pp
    assert found.worst_pp < worst_pp
    assert 0.85 < found.covered < 0.98
    assert found.width_pp < 5 * found.rmse_pp
    assert found.resistance_error < 0.07
    assert found.rmse_pp < 0.7 * trials.score(bundle, logs, trials.without_network).rmse_pp
    for day, late_worst_pp in ((60, 4), (84, 5)):
        late = trials.score(bundle, logs, trials.from_day(day))
        assert late.worst_pp < late_worst_pp
        assert late.covered > 0.7
    for run in (trials.with_lost_readings, trials.rebooted_daily):
        assert trials.score(bundle, logs, run).rmse_pp < found.rmse_pp + 0.3
    assert trials.share_ok(bundle, trials.cells(data_dir, f"{other}_use")[::2]) == 0
    for hardship, misled in (("a knee", 0.01), ("a quarter lost at once", 0.03)):
        assert hardship_trials.under(hardship, data_dir, chemistry).misled <= misled


@pytest.mark.parametrize(
    ("folder", "training", "scored", "rmse_pp"),
    [
        ("nasa", ("B0005", "B0006", "B0018"), "B0007", 2.6),
        ("calce", ("CS2_33", "CS2_36"), "CS2_35", 2.5),
    ],
)
def test_fragments_of_real_cells(data_dir, folder, training, scored, rmse_pp):
    logs = [edgesoh.read_log(data_dir / folder / f"{name}.bdf.parquet") for name in training]
    unseen = edgesoh.read_log(data_dir / f"{folder}_fragments" / f"{scored}.bdf.parquet")
    methods = edgesoh.evaluate("gauge", logs, on=[unseen], jobs=1).methods
    assert methods["int8"].rmse_pp < min(rmse_pp, methods["plain"].rmse_pp)
    assert methods["int8"].estimated_pct == 100


def test_a_car_learns_from_its_own_log(data_dir):
    first, scaled = trials.halves_of_car(data_dir)
    bundle = edgesoh.train("gauge", [first])
    for by, log in scaled.items():
        last = trials.outcomes_of(bundle, log)[-1].estimate
        assert last.status == Status.OK
        assert last.soh_cpct / 100 == pytest.approx(100 * 138.1 / 150 * by, abs=1.2)


def test_another_bus_is_never_ok(data_dir):
    bus_10, bus_8, _ = trials.cells(data_dir, "vehicles")
    assert trials.share_ok(edgesoh.train("gauge", [bus_8]), [bus_10]) == 0


@pytest.fixture(scope="module")
def panasonic(data_dir):
    """The last estimate, and the check-up that came after it."""
    first, later = trials.parts_of_panasonic(data_dir)
    last = trials.outcomes_of(edgesoh.train("gauge", [first]), later)[-1].estimate
    return last, 10_000 * 2.43 / 2.9


def test_a_real_cell_stays_in_the_interval_from_its_first_tests(panasonic):
    last, true_cpct = panasonic
    assert last.soh_low_cpct < true_cpct < last.soh_high_cpct


@pytest.mark.xfail(reason="It reads 5 points high: training has no check-up after the second day.")
def test_a_real_cell_is_followed_from_its_first_tests(panasonic):
    last, true_cpct = panasonic
    assert abs(last.soh_cpct - true_cpct) < 400
