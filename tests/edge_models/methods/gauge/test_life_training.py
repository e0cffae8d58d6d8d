import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from edge_models.base.errors import LogError, RecipeError
from edge_models.base.progress import no_progress
from edge_models.cells.capacity_curves import CapacityCurve, read_ageing
from edge_models.evaluation import evaluate_life
from edge_models.methods.gauge.life.curves import from_lives
from edge_models.methods.gauge.life.lives import lives_of_curves
from edge_models.methods.gauge.life.recipe import LifeRecipe
from edge_models.methods.gauge.life.training import fit_life
from edge_models.methods.recipe import load_recipe, with_life_options
from edgesoh.cli.main import app
from tests import lives

HEADER = "cell,cycle_count,capacity_ah"


def table(path: Path, curves):
    rows = (
        f"{curve.cell},{cycle:.0f},{capacity_ah:.5f}"
        for curve in curves
        for cycle, capacity_ah in zip(curve.cycle_count, curve.capacity_ah, strict=True)
    )
    path.write_text("\n".join([HEADER, *rows]))
    return path


def straight(last_pct, first_pct=100, name="a"):
    return CapacityCurve(name, np.arange(101.0), np.linspace(first_pct, last_pct, 101) / 100)


@pytest.mark.parametrize(("last_pct", "cycles"), [(60, 45), (81, 94.7), (90, None), (100, None)])
def test_a_life_ends_where_its_curve_does_or_nearly_does(last_pct, cycles):
    found = [life.length for life in lives_of_curves([straight(last_pct)], 1, 80)]
    assert found == ([pytest.approx(cycles, rel=0.01)] if cycles else [])


def test_one_bad_cycle_ends_no_life_and_a_used_cell_teaches_none():
    dipped = straight(60)
    dipped.capacity_ah[10] = 0.5
    found = lives_of_curves([dipped, straight(60, name="b"), straight(60, 85, "used")], 1, 80)
    assert [(life.cell, round(life.length)) for life in found] == [("a", 45), ("b", 45)]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "needs rows under the columns"),
        ("cell,cycle_count\na,1", "needs rows under the columns"),
        (f"{HEADER}\na,1,2\na,1,1.9", "'a'.*lists cycle 1 twice"),
        (f"{HEADER}\na,one,2", "no cycle number"),
        (f"{HEADER}\na,-5,2", "from the start"),
        (f"{HEADER},rated_ah\na,1,2,0", "rated_ah must be"),
        (f"{HEADER}\na,1,2000\na,2,1990", "Write capacity_ah in Ah"),
    ],
)
def test_a_bad_table_gets_its_cause(tmp_path, text, said):
    (tmp_path / "ageing.csv").write_text(text)
    with pytest.raises(LogError, match=said):
        lives_of_curves(read_ageing(tmp_path / "ageing.csv"), 2, 80)


def test_options_need_a_gauge_and_a_percentage_and_stay_out_of_the_manifest(tmp_path):
    with pytest.raises(RecipeError, match="train `gauge`"):
        with_life_options(load_recipe("tops"), None, 70)
    with pytest.raises(RecipeError, match="in percent"):
        with_life_options(load_recipe("gauge"), None, 0.8)
    path = table(tmp_path / "ageing.csv", lives.capacity_curves(3))
    recipe = with_life_options(load_recipe("gauge"), path, 85)
    assert recipe.model_dump()["life"] == LifeRecipe(end_of_life_pct=85).model_dump()
    assert [c.cell for c in recipe.life.without({"cell-01"}).ageing.curves] == [
        "cell-00",
        "cell-02",
    ]


@pytest.mark.parametrize(("count", "said"), [(2, "by the trend alone"), (3, "without a network")])
def test_training_says_what_the_forecast_rests_on(count, said):
    taught = lives_of_curves(lives.capacity_curves(count), None, 80)
    assert said in fit_life(LifeRecipe(), taught, 0, no_progress).settings.described


def test_evaluate_scores_curves_alone_beside_the_plain_methods(tmp_path):
    path, scores = (
        table(tmp_path / "a.csv", lives.capacity_curves(4, 300, 0.4)),
        tmp_path / "s.json",
    )
    words = ["evaluate", "gauge", "--ageing", path, "--rated-ah", "2", "--json", scores]
    result = CliRunner().invoke(app, list(map(str, words)))
    assert "first third unseen" in result.output
    whole = json.loads(scores.read_text())["life"]["whole history"]
    errors = whole["errors_pct"]
    assert errors["int8"] == pytest.approx(errors["float"], abs=0.3)
    assert sum(errors["int8"]) < min(sum(errors["usual life"]), sum(errors["line"]))
    assert whole["coverage_pct"] > 80
    with pytest.raises(LogError, match="no life to score"):
        evaluate_life("gauge", path, rated_ah=2, end_of_life_pct=50)


@pytest.mark.parametrize("count", [3, 4])
def test_a_few_lives_are_joined_by_a_shape_on_each_side_of_their_mean(count):
    found = from_lives(lives_of_curves(lives.capacity_curves(count), None, 80), 80).curves
    *own, below, above = np.array([curve.health_pct for curve in found])
    assert sum(curve.share for curve in found) == pytest.approx(1)
    assert (below[0], below[-1]) == (above[0], above[-1])
    assert below[16] < np.mean(own, axis=0)[16] < above[16]
