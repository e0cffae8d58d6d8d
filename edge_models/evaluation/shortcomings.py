"""Why a model is not fit for use, however it compares with the plain method."""

from edge_models.evaluation.cross_validation import Evaluation
from edge_models.evaluation.scores import shipped_method

# A cell's whole life is about 20 points, so these are a tenth and a quarter of it.
_MOST_RMSE_PP, _MOST_CELL_RMSE_PP = 2.0, 5.0
_LEAST_COVERAGE_PCT = 75.0


def large_errors(evaluation: Evaluation) -> list[str]:
    score, found = evaluation.methods[shipped_method(evaluation.methods)], []
    if score.rmse_pp is not None and not score.rmse_pp <= _MOST_RMSE_PP:
        found.append(
            f"Its RMSE of {score.rmse_pp:.2f} pp is large: a cell's whole life is about 20. Train "
            "on more cells, or on cells that are used as these are."
        )
    if (worst := score.worst_cell) and not score.cell_rmse_pp[worst] <= _MOST_CELL_RMSE_PP:
        found.append(f"It is {score.cell_rmse_pp[worst]:.2f} pp off in {worst}.")
    return found


def false_confidence(evaluation: Evaluation) -> list[str]:
    coverage_pct = evaluation.trust.coverage_pct
    if coverage_pct is None or coverage_pct >= _LEAST_COVERAGE_PCT:
        return []
    return [f"Its 90 % interval is too narrow: it holds only {coverage_pct:.1f} % of the labels."]
