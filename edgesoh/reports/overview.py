"""Many cells at a glance, in a size that does not grow past a fixed number of them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from edgesoh.reports.life import MILLIOHM, Life
from edgesoh.reports.page import Block, Mark, Row, Section, Table, bars, error_text, number
from edgesoh.reports.plotting import BLUE, ORANGE, Plot, Points, chart, thinned

LISTED_CELLS = 200
DETAILED_CELLS = 3

_POINTS_PER_CELL = 80


Columns = dict[str, str | Mark]


class Outline(NamedTuple):
    """The little that is kept of a cell that is not shown in detail."""

    cell: str
    columns: Columns
    rmse_pp: float | None
    soh_pct: Points | None
    errors_pp: Points | None
    axis: str


def outline(life: Life, first: Columns, last: Columns) -> Outline:
    """With further columns for the table, before and after its own."""
    latest = life.latest
    columns = first | {"latest SOH, %": number(latest.soh_pct if latest else None, 2)}
    if latest and latest.rul_cycles is not None:
        columns["RUL, cycles"] = number(latest.rul_cycles)
    if not life.by_time:
        columns |= {"estimates": number(len(life.soh_pct)), "flagged": number(len(life.flagged))}
    elif life.rows:
        columns[f"resistance, {MILLIOHM}"] = number(life.rows[-1].resistance_mohm, 2)
        columns["status"] = life.rows[-1].status
        if alerts := life.rows[-1].alerts:
            columns["alerts"] = Mark("bad", alerts)
    if life.rmse_pp is not None:
        columns["RMSE, pp"] = error_text(life.rmse_pp)
    soh_pct, errors_pp = (
        thinned(life.points(values), _POINTS_PER_CELL) if values else None
        for values in (life.soh_pct, life.errors_pp)
    )
    return Outline(life.cell, columns | last, life.rmse_pp, soh_pct, errors_pp, life.axis)


def _lines(lines: Sequence[tuple[str, Points]]) -> Callable[[Plot], None]:
    def draw(plot: Plot) -> None:
        (first_cell, first), *others = lines
        for index, (_, points) in enumerate(others):
            plot.line(points, f"{BLUE}70", "" if index else "other cells", width=0.9)
        plot.line(first, ORANGE, first_cell)

    return draw


def _table(outlines: Sequence[Outline], caption: str) -> Table:
    names = list(dict.fromkeys(name for each in outlines for name in each.columns))
    header = ["cell", *names]
    rows: list[Row] = [
        [each.cell, *(each.columns.get(name, number(None)) for name in names)] for each in outlines
    ]
    errors = [each.rmse_pp for each in outlines]
    if any(error is not None for error in errors):
        header.append("RMSE")
        rows = [[*row, bar] for row, bar in zip(rows, bars(errors), strict=True)]
    return Table("Cell by cell", header, rows, caption, wide=True)


def overview(outlines: Sequence[Outline], cells: int, order: str) -> list[Section]:
    """Of the first of `cells`, which stand in this `order`. One cell alone needs none."""
    if cells < 2:
        return []
    outlines = outlines[:LISTED_CELLS]
    estimates = [(each.cell, each.soh_pct) for each in outlines if each.soh_pct]
    errors = [(each.cell, each.errors_pp) for each in outlines if each.errors_pp]
    blocks: list[Block] = []
    if estimates:
        labels = (outlines[0].axis, "SOH, %")
        blocks.append(chart("SOH over life", labels, _lines(estimates), wide=not errors))
    if errors:
        labels = (outlines[0].axis, "estimate - label, pp")
        blocks.append(chart("Error against the labels", labels, _lines(errors)))
    intro = f"{order}."
    if cells > len(outlines):
        intro += f" The charts and the table hold the first {len(outlines)}."
    caption = ""
    if cells > DETAILED_CELLS:
        caption = f"{DETAILED_CELLS} of them are shown in detail below."
    return [Section(f"All {cells:,} cells", [*blocks, _table(outlines, caption)], intro)]
