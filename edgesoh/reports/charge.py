"""The section of `evaluate`'s report on the state of charge."""

import numpy as np

from edge_models.evaluation import Evaluation
from edge_models.evaluation.charge import RULE, STEP_S, ChargeTrace
from edge_models.logs.log import Floats
from edgesoh.reports.inside import evenly
from edgesoh.reports.life import INTERVAL
from edgesoh.reports.overview import DETAILED_CELLS
from edgesoh.reports.page import Block, Chart, Row, Section, Table, bars, error_text, number
from edgesoh.reports.plotting import BLUE, GREEN, INK, Plot, Points, chart

_DRAWN_HOURS = 48
_LONGEST_DRAWN_PAUSE_S = 60 * STEP_S


def _charts(cell: str, trace: ChargeTrace) -> list[Chart]:
    hours = np.diff(trace.time_s, prepend=trace.time_s[0]).clip(0, _LONGEST_DRAWN_PAUSE_S).cumsum()
    hours /= 3600

    def points(values: Floats, since_h: float = 0) -> Points:
        drawn = np.isfinite(values) & (hours >= since_h)
        return hours[drawn], values[drawn]

    def draw_charge(plot: Plot) -> None:
        since_h = hours[-1] - _DRAWN_HOURS
        plot.band(points(trace.low_pct, since_h), points(trace.high_pct, since_h), INTERVAL)
        plot.line(points(trace.soc_pct["int8"], since_h), BLUE, "int8")
        plot.line(points(trace.reference_pct, since_h), INK, "reference", width=1, dashed=True)

    def draw_errors(plot: Plot) -> None:
        for method, colour in (("plain", GREEN), ("int8", BLUE)):
            plot.line(points(trace.soc_pct[method] - trace.reference_pct), colour, method, width=1)

    axis = "hours, without sleeps"
    caption = f"Up to the last {_DRAWN_HOURS} hours."
    return [
        chart(f"State of charge of {cell}", (axis, "state of charge, %"), draw_charge, caption),
        chart(f"Its error in {cell}", (axis, "estimate - reference, pp"), draw_errors),
    ]


def charge_sections(evaluation: Evaluation) -> list[Section]:
    """There is one if a log has a reference. It draws cells from the worst to the best."""
    scores = evaluation.charge
    if "int8" not in scores:
        return []
    rows: list[Row] = [
        (
            method,
            number(score.given_pct, 1),
            number(score.coverage_pct, 1),
            error_text(max(score.cell_rmse_pp.values())),
            error_text(score.rmse_pp),
            bar,
        )
        for (method, score), bar in zip(
            scores.items(), bars([score.rmse_pp for score in scores.values()]), strict=True
        )
    ]
    header = ("method", "given, %", "interval holds, %", "worst cell, pp", "RMSE, pp", "")
    blocks: list[Block] = [Table("SOC by method", header, rows, wide=True)]
    errors = scores["int8"].cell_rmse_pp
    ranked = sorted(errors, key=errors.__getitem__, reverse=True)
    for rank in evenly(len(ranked), DETAILED_CELLS):
        if trace := evaluation.cells[ranked[rank]].charge:
            blocks += _charts(ranked[rank], trace)
    return [Section("State of charge", blocks, RULE)]
