"""Why a model is not fit for use, however it compares with the plain method."""

from edge_models.evaluation.cross_validation import Evaluation
from edge_models.evaluation.scores import shipped_method

# A cell's whole life is about 20 points, so these are a tenth and a quarter of it.
_MOST_RMSE_PP, _MOST_CELL_RMSE_PP = 2.0, 5.0
_MOST_SOC_RMSE_PP = 3.0  # a display shows whole points, and a user notices about so many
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
    if charge := evaluation.charge.get("int8"):
        cell, worst_pp = max(charge.cell_rmse_pp.items(), key=lambda pair: pair[1])
        if not (charge.rmse_pp <= _MOST_SOC_RMSE_PP and worst_pp <= _MOST_CELL_RMSE_PP):
            found.append(
                f"Its state of charge is {charge.rmse_pp:.2f} pp from the logs' own, and "
                f"{worst_pp:.2f} in {cell}. Train on logs like these, or check that column."
            )
    return found


def false_confidence(evaluation: Evaluation) -> list[str]:
    charge = evaluation.charge.get("int8")
    coverages_pct = {
        "the labels": evaluation.trust.coverage_pct,
        "the logs' states of charge": charge.coverage_pct if charge else None,
    }
    return [
        f"Its 90 % interval is too narrow: it holds only {coverage_pct:.1f} % of {truths}."
        for truths, coverage_pct in coverages_pct.items()
        if coverage_pct is not None and coverage_pct < _LEAST_COVERAGE_PCT
    ]
