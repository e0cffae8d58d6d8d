"""One real search. The others swap training and the board for a formula."""

import dataclasses
import json
from pathlib import Path
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

import edgesoh
from edge_models.evaluation.scores import Score
from edge_models.logs import write_logs
from edge_models.methods.recipe import cycle_recipe_names, load_recipe, recipe_text
from edgesoh.cli.main import app
from edgesoh.searching import run, trial
from edgesoh.searching.space import Space
from testbed.cluster import dask_cluster
from tests import bundles, tasks

BOARD = SimpleNamespace(info=SimpleNamespace(name="formula", firmware_version="1"))
BUDGET = {"flash_bytes": 1300}


@pytest.fixture(scope="module")
def cells():
    return edgesoh.simulate_cells(8, 3)


@pytest.fixture
def calls(monkeypatch):
    """What was measured, and which folds were scored. Set `stop_after` to interrupt."""
    calls = SimpleNamespace(measured=[], folds=[], stop_after=None)

    def measure(board, bundle, budget, firmware):
        if len(calls.measured) == calls.stop_after:
            raise KeyboardInterrupt
        calls.measured.append(bundle)
        return bundle.costs

    def score_folds(workers, recipe, cells, folds, seed, progress):
        calls.folds += folds
        methods = {"int8": Score(2, None, {}, 100, {})}
        return SimpleNamespace(plain_method="a line", methods=methods)

    monkeypatch.setattr(run, "train_trial", tasks.quick_trial)
    monkeypatch.setattr(run, "measure_costs", measure)
    monkeypatch.setattr(run, "score_folds", score_folds)
    return calls


def search(cells, **changes):
    return edgesoh.search(BOARD, cells, **{"budget": BUDGET, "trials": 18, "jobs": 1} | changes)


def test_a_real_search_writes_a_recipe_that_keeps_to_the_budget(run_edgesoh, tmp_path):
    write_logs(edgesoh.simulate_cells(3, 40), logs := tmp_path / "logs", ".parquet")
    (start := tmp_path / "quick.toml").write_text(
        recipe_text("lstm").replace("steps = 1000", "steps = 50")
    )
    # The starting recipe has the sizes of this bundle, and the budget is too tight for them.
    with edgesoh.connect(board="m4") as board:
        usual = edgesoh.profile(board, bundles.bundle("lstm"))
    limit = usual.flash_bytes - usual.image_bytes // 3
    best, report = tmp_path / "best.toml", tmp_path / "search.json"
    command = ["search", logs, "--recipe", start, "--out", best, "--json", report, "--trials", 2]
    printed = run_edgesoh(*command, "--max-flash", limit).stdout
    result = json.loads(report.read_text())
    first, smallest = result["trials"]
    assert (first["fits"], smallest["fits"], result["winner"]) == (False, True, 1)
    assert smallest["costs"]["flash_bytes"] <= limit < first["costs"]["flash_bytes"]
    assert smallest["costs"]["instructions"] < first["costs"]["instructions"]
    assert (result["search_cells"], result["unseen_cells"]) == (["sim01", "sim02"], ["sim03"])
    for method in ("int8", "plain"):
        assert list(result["unseen"]["methods"][method]["cell_rmse_pp"]) == ["sim03"]
        assert result["unseen"]["methods"][method]["rmse_pp"] < 0.5
    assert load_recipe(best).network.units == smallest["choice"]["network.units"] == 4
    assert run_edgesoh(*command, "--max-flash", limit).stdout == printed


def test_the_winner_has_the_lowest_error_that_fits_and_is_scored_on_other_cells(cells, calls):
    result = search(cells, trials=40)
    fitting = [t for t in result.measured if t.costs["flash_bytes"] <= 1300]
    assert result.winner.error == min(t.error for t in fitting) < result.trials[0].error
    assert min(t.error for t in result.measured) < result.winner.error
    assert {t.failure for t in result.trials} == {None, "too long a history"}
    assert len({str(t.choice) for t in result.trials}) == 40
    assert list(result.unseen.methods["plain"].cell_rmse_pp) == ["sim04", "sim08"]
    assert calls.folds == [["sim04", "sim08"]]
    trained_on = {name for bundle in calls.measured for name in bundle.trained_on}
    assert trained_on == {cell.cell for cell in cells} - {"sim04", "sim08"}


def test_the_pareto_front_leaves_out_only_trials_that_another_beats(cells, calls):
    result = search(cells, trials=1)
    figures = [(1, 20, 5), (2, 10, 5), (2, 20, 5), (3, 30, 1), (1, 20, 6)]
    trials = [
        run.Trial(number=at, choice={}, error=error, costs={"flash_bytes": flash, "ram_bytes": ram})
        for at, (error, flash, ram) in enumerate(figures)
    ]
    assert dataclasses.replace(result, trials=trials).pareto_front == [0, 1, 3]


def test_the_result_depends_on_the_seed_and_not_on_the_workers(cells, calls, tmp_path):
    expected = search(cells).to_json()
    assert search(cells, jobs=2).to_json() == expected
    with dask_cluster(tmp_path / "cluster", workers=2) as cluster:
        assert search(cells, jobs=None, scheduler=cluster.address).to_json() == expected
    assert search(cells, seed=1).to_json()["trials"] != expected["trials"]


def test_an_interrupted_search_resumes_to_the_same_result(cells, calls, tmp_path):
    expected, study = search(cells).to_json(), tmp_path / "study.json"
    once = len(calls.measured)
    for calls.stop_after in (once + 2, once + 13):
        with pytest.raises(KeyboardInterrupt):
            search(cells, study=study)
    calls.stop_after = None
    assert len(search(cells, study=study, trials=3).trials) == 3
    assert search(cells, study=study).to_json() == expected
    assert len(calls.measured) == 2 * once


def test_another_study_is_refused_and_kept(cells, calls, tmp_path):
    search(cells, trials=2, study=(study := tmp_path / "study.json"))
    saved = study.read_bytes()
    altered = [dataclasses.replace(cells[0], voltage_v=cells[0].voltage_v + 0.001), *cells[1:]]
    with pytest.raises(edgesoh.InputError, match="differs in its cells"):
        search(altered, study=study)
    for name, value in {"seed": 1, "budget": {}, "recipe": "partial", "batch": 2}.items():
        with pytest.raises(edgesoh.InputError, match=f"differs in its {name}"):
            search(cells, study=study, **{name: value})
    with pytest.raises(edgesoh.InputError, match="host recipe"):
        search(cells, study=study, recipe="lstm-osoh")
    with pytest.raises(edgesoh.InputError, match="is a gauge, and this works only with"):
        search(cells, study=study, recipe="gauge")
    assert study.read_bytes() == saved
    study.write_bytes(saved[:100])
    with pytest.raises(edgesoh.InputError, match="damaged"):
        search(cells, study=study)


@pytest.mark.parametrize("name", cycle_recipe_names())
def test_every_recipe_varies_in_size_and_training_but_keeps_its_task(name, cells, calls, tmp_path):
    start = load_recipe(name)
    space, taken = Space(start), []
    while len(taken) < 6:
        taken.append(space.propose(0, taken, {}))
    recipes = [space.recipe(choice) for choice in taken]
    assert recipes[0] == start
    assert len({recipe.network for recipe in recipes}) > 3
    assert len({recipe.training for recipe in recipes}) > 3
    assert {(r.network.min_cycles, r.forecast) for r in recipes} == {
        (start.network.min_cycles, start.forecast)
    }
    result = dataclasses.replace(search(cells, trials=1), recipe=recipes[-1])
    (path := tmp_path / f"{name}.toml").write_text(result.to_toml())
    assert load_recipe(path) == recipes[-1]


def test_the_command_shows_error_against_cost_and_goes_on_without_a_bad_log(
    cells, calls, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    write_logs(cells, Path("logs"), ".parquet")
    command = ["search", "logs", "--board", "host", "--jobs", "1", "--trials", "8", "--out"]

    nothing = CliRunner().invoke(app, [*command, "none.toml", "--max-flash", "900"])
    assert nothing.exception.exit_code == 1
    assert "smallest costs found: flash_bytes 1,016 (limit 900)" in str(nothing.exception)
    assert not Path("none.toml").exists()

    Path("logs/sim02.bdf.parquet").write_bytes(b"PAR1")
    found = CliRunner().invoke(app, [*command, "best.toml", "--max-flash", "1300"])
    assert found.exit_code == 2
    assert "sim02.bdf.parquet" in found.stderr
    (row,) = [line.split() for line in found.stdout.splitlines() if line.endswith("  winner")]
    assert row[-2] == "*"
    assert "loses to the plain method" in found.stdout
    assert load_recipe("best.toml").name == "best"


def test_a_limit_that_the_board_cannot_measure_is_refused():
    with edgesoh.connect(board="host") as board, pytest.raises(edgesoh.InputError, match="limit"):
        trial.measure_costs(board, bundles.bundle("lstm"), {"instructions": 10**9}, None)
