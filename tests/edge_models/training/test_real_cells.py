"""One fold of each data set. `edgesoh evaluate` runs all of the folds.

Each bound is a tenth or so above what is reached, since training's sums depend on the processor.
"""

from edge_models.cells.labelled import labelled_cells
from edge_models.evaluation.fold import run_fold
from edge_models.evaluation.scores import score
from edge_models.logs import read_logs
from edge_models.methods.recipe import load_recipe
from edge_models.training import train
from tools.benchmarks.cells import HOT_OR_COLD_NASA, count_trusted

NASA = [f"nasa/{name}.bdf.parquet" for name in ("B0005", "B0006", "B0007", "B0018")]


def unseen_scores(data_dir, recipe_name, paths, unseen, sensor_errors=False):
    """By method or sensor error."""
    recipe = load_recipe(recipe_name)
    cells = labelled_cells(read_logs([data_dir / path for path in paths]), 3, "the test")
    training = [cell for cell in cells if cell not in cells[unseen]]
    fold = run_fold(recipe, training, cells[unseen], seed=0, sensor_errors=sensor_errors)
    rules = fold.mask_direction, recipe.forecast and recipe.forecast.end_of_life_pct
    answers = fold.methods | fold.sensor_errors
    return {name: score(cells[unseen], answers[name], *rules) for name in answers}


def test_lstm_on_the_hardest_nasa_cell(data_dir):
    scores = unseen_scores(data_dir, "lstm", NASA, slice(1, 2))
    assert scores["int8"].rmse_pp < 0.03
    assert scores["plain"].rmse_pp < 0.03, "by the model's rule, the bare count is as good"
    assert scores["int8"].estimated_pct == 100


def test_partial_on_the_calce_cell_with_more_resistance(data_dir):
    scores = unseen_scores(data_dir, "partial", ["calce"], slice(1, 2), sensor_errors=True)
    assert scores["int8"].rmse_pp < min(1.8, scores["plain"].rmse_pp / 3)
    noisy = scores["noise of 2 mV and 0.005C"]
    assert noisy.rmse_pp < 1.9
    assert min(scores["int8"].estimated_pct, noisy.estimated_pct) > 99


def test_partial_trusts_a_familiar_cell_and_is_seldom_wrong_on_hot_or_cold_ones(data_dir):
    logs = {log.cell: log for log in read_logs([data_dir / "nasa"])}
    bundle = train("partial", [logs[name] for name in ("B0005", "B0007", "B0018")])
    cycles, ok, _ = count_trusted(bundle, [logs["B0006"]])
    assert ok > 0.9 * cycles
    cycles, _, wrong = count_trusted(bundle, [logs[name] for name in HOT_OR_COLD_NASA])
    assert wrong < 0.05 * cycles


def test_tops_on_a_sixth_of_the_mit_cells(data_dir):
    scores = unseen_scores(data_dir, "tops", ["mit"], slice(0, None, 6))
    assert scores["int8"].rmse_pp < min(0.17, scores["base"].rmse_pp)
    limits = {"early": (0.8, 45), "mid": (0.8, 35), "late": (0.55, 10)}
    for origin, (limit_pp, limit_cycles) in limits.items():
        forecast = scores["int8"].forecast[origin]
        assert forecast.cells == 4
        assert forecast.curve_mae_pp < limit_pp
        assert forecast.rul_mae_cycles < limit_cycles
