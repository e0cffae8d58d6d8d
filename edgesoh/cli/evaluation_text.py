"""An evaluation, as the terminal shows it."""

from collections.abc import Mapping
from statistics import fmean
from typing import TYPE_CHECKING

from edgesoh.cli.console import say, show_table

if TYPE_CHECKING:
    from edge_models.evaluation import Evaluation, LifeScore
    from edge_models.evaluation.scores import Score

_LISTED_CELLS = 20


def _number(value: float | None, decimals: int = 2) -> str:
    return "-" if value is None else f"{value:.{decimals}f}"


def _show_scores(title: str, scores: Mapping[str, "Score"]) -> None:
    origins = list(next(iter(scores.values())).forecast)
    rows = []
    for name, score in scores.items():
        worst = score.worst_cell
        rows.append(
            [
                name,
                _number(score.rmse_pp),
                f"{score.cell_rmse_pp[worst]:.2f} {worst}" if worst else "-",
                f"{score.estimated_pct:.1f} %",
                *(
                    f"{_number(at.curve_mae_pp)}, {_number(at.rul_mae_cycles, 0)}"
                    for at in score.forecast.values()
                ),
            ]
        )
    say("")
    show_table([title, "RMSE, pp", "worst cell", "estimated", *origins], rows)


def _show_cells(evaluation: "Evaluation") -> None:
    """Batteries in use differ far more by their duty than laboratory cells do."""
    errors = [score.cell_rmse_pp for score in evaluation.methods.values()]
    rows = [[cell, *(_number(each.get(cell)) for each in errors)] for cell in evaluation.cells]
    if 1 < len(rows) <= _LISTED_CELLS:
        say("")
        show_table(["RMSE by cell, pp", *evaluation.methods], rows)


def show_methods(
    methods: Mapping[str, "Score"], plain_method: str, estimator: str = "cycle"
) -> None:
    from edge_models.evaluation.scores import BASES, contests_of

    _show_scores("method", methods)
    say("")
    if methods["plain"].forecast:
        say("early, mid, late: mean absolute error of the curve in pp, and of RUL in cycles")
    if "base" in methods:
        say(f"base: {BASES[estimator]}")
    say(f"plain: {plain_method}")
    if losses := [contest.name for contest in contests_of(methods) if contest.lost]:
        say(f"The model loses to the plain method on: {', '.join(losses)}.")
    if losses := [contest.name for contest in contests_of(methods) if contest.lost_to_base]:
        say(f"The model does better without its networks on: {', '.join(losses)}.")


def _show_charge(evaluation: "Evaluation") -> None:
    from edge_models.evaluation.charge import RULE

    rows = [
        [
            method,
            _number(score.rmse_pp),
            "{1:.2f} {0}".format(*max(score.cell_rmse_pp.items(), key=lambda pair: pair[1])),
            f"{score.given_pct:.1f} %",
        ]
        for method, score in evaluation.charge.items()
    ]
    say("")
    say(RULE)
    show_table(["state of charge", "RMSE, pp", "worst cell", "given"], rows)
    if shipped := evaluation.charge.get("int8"):
        say(
            f"Its 90 % interval holds {_number(shipped.coverage_pct, 1)} % of the time, and is "
            f"{_number(shipped.interval_width_pp)} pp wide."
        )
    if (contest := evaluation.charge_contest) and contest.lost:
        say("The model loses to the plain method on: SOC.")


def _show_health(evaluation: "Evaluation") -> None:
    from edge_models.evaluation.in_use import RULE
    from edge_models.evaluation.scores import SCORED, shipped_method

    methods, trust = evaluation.methods, evaluation.trust
    if evaluation.estimator == "gauge":
        say(RULE)
        _show_cells(evaluation)
    show_methods(methods, evaluation.plain_method, evaluation.estimator)
    say(f"Status ok: {trust.ok_pct:.1f} % of the scored {SCORED[evaluation.estimator]}.")
    say(
        f"The 90 % interval holds {_number(trust.coverage_pct, 1)} % of the labels, and is "
        f"{_number(trust.interval_width_pp)} pp wide."
    )
    if trust.rul_coverage_pct is not None:
        say(f"The interval for RUL holds {trust.rul_coverage_pct:.1f} %.")
    if errors := evaluation.resistance_error_pct:
        worst = max(errors, key=errors.__getitem__)
        say(
            f"Resistance is {fmean(errors.values()):.1f} % off its labels (RMS), and "
            f"{errors[worst]:.1f} % in the worst cell, {worst}."
        )
    if evaluation.sensor_errors:
        _show_scores(
            "simulated sensor error",
            {"none": methods[shipped_method(methods)], **evaluation.sensor_errors},
        )


def show_life(scores: Mapping[str, "LifeScore"]) -> None:
    from edge_models.evaluation.life import ORIGINS_PCT, RULE

    say("")
    say(RULE)
    for history, score in scores.items():
        rows = [[name, *map(_number, errors)] for name, errors in score.errors_pct.items()]
        say("")
        show_table([history, *(f"at {origin} %" for origin in ORIGINS_PCT)], rows)
        say(
            f"Its 90 % interval holds {score.coverage_pct:.1f} % of the time, and "
            f"{score.figure_pct:.1f} % of forecasts are more than a lower bound."
        )
        if score.lost_to:
            say(f"The forecast loses to: {', '.join(score.lost_to)}.")


def show_evaluation(evaluation: "Evaluation") -> None:
    from edge_models.base.wording import counted
    from edge_models.evaluation.shortcomings import false_confidence, large_errors

    cells = counted(sum(map(len, evaluation.folds)), "unseen cell")
    folds = counted(len(evaluation.folds), "fold")
    say(f"{evaluation.recipe} on {cells}, {folds}, seed {evaluation.seed}")
    if not evaluation.scores_only_charge:
        _show_health(evaluation)
    if evaluation.charge:
        _show_charge(evaluation)
    if evaluation.life:
        show_life(evaluation.life)
    for shortcoming in (*large_errors(evaluation), *false_confidence(evaluation)):
        say(shortcoming)
