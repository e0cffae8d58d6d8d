"""The report of `evaluate`."""

from collections.abc import Mapping
from pathlib import Path
from statistics import fmean

from edge_models.base.wording import counted
from edge_models.evaluation import Evaluation, in_use
from edge_models.evaluation.life import ORIGINS_PCT, RULE, LifeScore
from edge_models.evaluation.scores import BASES, SCORED, Contest, Score, contests_of, shipped_method
from edge_models.evaluation.shortcomings import false_confidence, large_errors
from edgesoh.reports.cells import cell_section
from edgesoh.reports.charge import charge_sections
from edgesoh.reports.identity import identity_section, tools_facts
from edgesoh.reports.inside import evenly, importance_sections
from edgesoh.reports.life import Life, life_charts
from edgesoh.reports.overview import DETAILED_CELLS, LISTED_CELLS, outline, overview
from edgesoh.reports.page import (
    Facts,
    Mark,
    Page,
    Row,
    Section,
    Table,
    Tile,
    Verdict,
    bars,
    error_text,
    number,
    write_page,
)

_MIN_ESTIMATED_PCT = {"cycle": 90, "gauge": 95}


def _scored(evaluation: Evaluation) -> str:
    return f"of the scored {SCORED[evaluation.estimator]}"


def _mark(contest: Contest, is_accurate: bool) -> Mark:
    if contest.lost is None:
        return Mark("plain", "not scored")
    if contest.lost:
        return Mark("doubtful", "loses")
    return Mark("good" if is_accurate else "plain", "holds")


def _verdict(evaluation: Evaluation, contests: list[Contest]) -> Verdict:
    shipped = shipped_method(evaluation.methods)
    score, soh = evaluation.methods[shipped], contests[0]
    if soh.model is None:
        return Verdict("bad", "NO ESTIMATE", f"The model estimated none {_scored(evaluation)}.")
    of_what = " of SOC" if evaluation.scores_only_charge else ""
    summary = (
        f"On {counted(len(evaluation.cells), 'cell')} that it never saw, the {shipped} model's "
        f"RMSE{of_what} is {error_text(soh.model, 'pp')}, and the plain method's "
        f"{error_text(soh.plain, 'pp')}."
    )
    too_large = large_errors(evaluation)
    reasons = [*too_large, *false_confidence(evaluation)]
    losses = [contest.name for contest in contests if contest.lost]
    wins = any(contest.lost is False for contest in contests)
    if losses:
        reasons.append(f"It loses to the plain method on: {', '.join(losses)}.")
    if harmed := [contest.name for contest in contests if contest.lost_to_base]:
        reasons.append(f"It does better without its networks on: {', '.join(harmed)}.")
    if better := sorted({method for life in evaluation.life.values() for method in life.lost_to}):
        reasons.append(f"Its forecast of the life left loses to: {', '.join(better)}.")
    if (
        not evaluation.scores_only_charge
        and score.estimated_pct < _MIN_ESTIMATED_PCT[evaluation.estimator]
    ):
        reasons.append(f"It estimated only {score.estimated_pct:.1f} % {_scored(evaluation)}.")
    if losses and not wins:
        return Verdict("doubtful", "LOSES TO THE PLAIN METHOD", summary, reasons)
    if too_large:
        return Verdict("doubtful", "LARGE ERROR", summary, reasons)
    if reasons or not wins:
        return Verdict("doubtful", "MIXED RESULT", summary, reasons)
    return Verdict("good", "AS GOOD AS THE PLAIN METHOD, OR BETTER", summary)


def _tiles(evaluation: Evaluation) -> list[Tile]:
    score, trust = evaluation.methods[shipped_method(evaluation.methods)], evaluation.trust
    if (worst := score.worst_cell) is None:
        return []
    width = f"of the labels; {error_text(trust.interval_width_pp, 'pp')} wide"
    tiles = [
        Tile("RMSE", error_text(score.rmse_pp, "pp"), "mean over cells"),
        Tile("Worst cell", error_text(score.cell_rmse_pp[worst], "pp"), worst),
        Tile("Estimated", number(score.estimated_pct, 1, "%"), _scored(evaluation)),
        Tile("Status ok", number(trust.ok_pct, 1, "%"), _scored(evaluation)),
        Tile("90 % interval holds", number(trust.coverage_pct, 1, "%"), width),
    ]
    if trust.rul_coverage_pct is not None:
        held = number(trust.rul_coverage_pct, 1, "%")
        tiles.append(Tile("RUL interval holds", held, "of the true values"))
    if errors := evaluation.resistance_error_pct:
        error = number(fmean(errors.values()), 1, "%")
        tiles.append(Tile("Resistance error", error, "RMS, mean over cells"))
    return tiles


def _scores_table(title: str, column: str, scores: Mapping[str, Score], caption: str) -> Table:
    rows: list[Row] = [
        (
            name,
            number(score.estimated_pct, 1),
            error_text(max(score.cell_rmse_pp.values(), default=None)),
            error_text(score.rmse_pp),
            bar,
        )
        for (name, score), bar in zip(
            scores.items(), bars([score.rmse_pp for score in scores.values()]), strict=True
        )
    ]
    return Table(title, (column, "estimated, %", "worst cell, pp", "RMSE, pp", ""), rows, caption)


def _life_table(score: LifeScore) -> Table:
    header = ("method", *(f"at {origin} %" for origin in ORIGINS_PCT))
    rows = [(method, *map(error_text, errors)) for method, errors in score.errors_pct.items()]
    caption = f"{RULE} Its interval holds {score.coverage_pct:.0f} % of the time."
    if score.lost_to:
        caption += f" It loses to: {', '.join(score.lost_to)}."
    return Table("Life left", header, rows, caption)


def _scores_section(evaluation: Evaluation, contests: list[Contest]) -> Section:
    shipped, is_accurate = shipped_method(evaluation.methods), not large_errors(evaluation)
    rows = [
        (f"{x.name} {x.unit}", error_text(x.model), error_text(x.plain), _mark(x, is_accurate))
        for x in contests
    ]
    origins = "Forecasts start at cycle 25 (early), half of life (mid) and 90 % of life (late)."
    has_base = "base" in evaluation.methods
    base = f"base is {BASES[evaluation.estimator]}." if has_base else ""
    blocks = [
        Table(
            "Against the plain method",
            ("error", shipped, "plain", ""),
            rows,
            origins if evaluation.methods["plain"].forecast else "",
        ),
        _scores_table("SOH by method", "method", evaluation.methods, base),
    ]
    blocks += map(_life_table, evaluation.life.values())
    if evaluation.sensor_errors:
        scores = {"none": evaluation.methods[shipped], **evaluation.sensor_errors}
        blocks.append(_scores_table("With simulated sensor errors", "error", scores, ""))
    rule = f"{in_use.RULE} " if evaluation.estimator == "gauge" else ""
    return Section("Scores", blocks, f"{rule}The plain method: {evaluation.plain_method}.")


def _life(evaluation: Evaluation, name: str) -> Life:
    cell, shipped = evaluation.cells[name], shipped_method(evaluation.methods)
    float_pct, plain_pct = (
        {cycle: answer.soh_pct for cycle, answer in cell.answers[method].items()}
        for method in ("float", "plain")
    )
    return Life(
        name,
        shipped,
        cell.predictions,
        cell.labels_pct,
        float_pct if shipped == "int8" else {},
        plain_pct,
        cell.last_cycle,
        by_time=evaluation.estimator == "gauge",
        labels_mohm=cell.labels_mohm,
    )


def _cell_sections(evaluation: Evaluation) -> list[Section]:
    errors = evaluation.methods[shipped_method(evaluation.methods)].cell_rmse_pp
    plain = evaluation.methods["plain"].cell_rmse_pp
    folds = {cell: fold for fold, cells in enumerate(evaluation.folds, start=1) for cell in cells}
    ranked = sorted(evaluation.cells, key=lambda name: -errors.get(name, float("inf")))
    outlines = [
        outline(
            _life(evaluation, name),
            {"RMSE, pp": error_text(errors.get(name)), "plain, pp": error_text(plain.get(name))},
            {"fold": str(folds[name])},
        )
        for name in ranked[:LISTED_CELLS]
    ]
    sections = overview(outlines, len(ranked), "The largest error first")
    scored = [name for name in ranked if name in errors]
    for rank in evenly(len(scored), DETAILED_CELLS):
        life = _life(evaluation, scored[rank])
        note = f"Number {rank + 1} of {len(scored):,}, counting from the largest error."
        sections.append(cell_section(life, life_charts(life), note, folded=rank > 0))
    return sections


def _run_facts(evaluation: Evaluation) -> Facts:
    sizes = [size for size in evaluation.image_bytes if size is not None]
    pairs = [
        ("recipe", f"{evaluation.recipe}, seed {evaluation.seed}"),
        ("folds", f"{len(evaluation.folds)}, by cell"),
        ("trained on", f"{counted(len(evaluation.trained_on), 'cell')}, less any that is scored"),
        ("image", f"at most {max(sizes):,} bytes" if sizes else "none: a host recipe"),
    ]
    return Facts("The run", pairs)


def write_evaluation(evaluation: Evaluation, path: str | Path) -> None:
    """Reports the scores beside the plain method's, and cells from the worst to the best."""
    contests = contests_of(evaluation.methods)
    if contest := evaluation.charge_contest:
        contests = [contest] if evaluation.scores_only_charge else [*contests, contest]
    fingerprints = {name: cell.fingerprint for name, cell in evaluation.cells.items()}
    sections = charge_sections(evaluation)
    if not evaluation.scores_only_charge:
        sections = [_scores_section(evaluation, contests), *sections, *_cell_sections(evaluation)]
    sections += [
        *importance_sections(evaluation.importance),
        identity_section([_run_facts(evaluation), tools_facts(evaluation.tools)], fingerprints),
    ]
    verdict = _verdict(evaluation, contests)
    write_page(Page("evaluate", evaluation.recipe, verdict, _tiles(evaluation), sections), path)
