"""A pack at a glance: a map of its cells, the weakest, and how far apart they drift."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from os.path import commonprefix
from pathlib import Path
from string import digits

from edge_models.base.wording import counted
from edge_models.inference.findings import range_text, weakest_of
from edge_models.logs.log import Source
from edge_models.references.estimates import Prediction
from edgesoh.reports.life import Life
from edgesoh.reports.page import Block, Chart, Map, Place, Section, number
from edgesoh.reports.plotting import BLUE, ORANGE, Plot, chart

_DRAWN_PACKS = 3
_LEAST_SHADED_PP = 2.0  # so that an even pack looks even


@dataclass
class _Pack:
    name: str
    latest_pct: dict[str, float | None] = field(default_factory=dict)  # by cell, in order
    lowest_pct: dict[int, float] = field(default_factory=dict)  # by cycle
    highest_pct: dict[int, float] = field(default_factory=dict)
    latest: list[Prediction] = field(default_factory=list)
    weakest: Life | None = None  # by however little
    weakest_pct: float = float("inf")

    def add(self, life: Life) -> None:
        latest_pct = life.latest.soh_pct if life.latest else None
        self.latest_pct[life.cell] = latest_pct
        self.latest += filter(None, [life.latest])
        if latest_pct is not None and latest_pct < self.weakest_pct:
            self.weakest, self.weakest_pct = life, latest_pct
        for cycle, soh_pct in life.soh_pct.items():
            self.lowest_pct[cycle] = min(soh_pct, self.lowest_pct.get(cycle, soh_pct))
            self.highest_pct[cycle] = max(soh_pct, self.highest_pct.get(cycle, soh_pct))

    @property
    def best_pct(self) -> float:
        return max((pct for pct in self.latest_pct.values() if pct is not None), default=0.0)


def _map(pack: _Pack) -> Map:
    best_pct = pack.best_pct
    range_pp = max(best_pct - pack.weakest_pct, _LEAST_SHADED_PP)
    stem = commonprefix(list(pack.latest_pct)).rstrip(digits)  # noqa: RUF071 (no paths)
    places = [
        Place(
            cell.removeprefix(stem) or cell,
            number(soh_pct, 1),
            None if soh_pct is None else (best_pct - soh_pct) / range_pp,
        )
        for cell, soh_pct in pack.latest_pct.items()
    ]
    caption = f"The latest SOH of each {stem}*, in %. Darker is weaker; grey has no estimate."
    return Map("Map of the cells", places, caption)


def _charts(pack: _Pack, weakest: Life) -> list[Chart]:
    def range_of_cells(plot: Plot) -> None:
        plot.band(weakest.points(pack.lowest_pct), weakest.points(pack.highest_pct), "all cells")
        if weakest_of(pack.latest):
            plot.line(weakest.points(weakest.soh_pct), ORANGE, weakest.cell)

    def spread(plot: Plot) -> None:
        apart_pp = {cycle: pct - pack.lowest_pct[cycle] for cycle, pct in pack.highest_pct.items()}
        plot.line(weakest.points(apart_pp), BLUE)
        plot.axes.set_ylim(0, 1.1 * max(*apart_pp.values(), _LEAST_SHADED_PP))

    caption = "Among the cells that have an estimate then."
    title = "The weakest cell and the rest" if weakest_of(pack.latest) else "The cells' range"
    return [
        chart(title, (weakest.axis, "SOH, %"), range_of_cells),
        chart("Spread over time", (weakest.axis, "best - weakest, pp"), spread, caption),
    ]


def _section(pack: _Pack, more: str) -> Section:
    blocks: list[Block] = [_map(pack)]
    intro = f"None of its {len(pack.latest_pct):,} cells has an estimate."
    if pack.weakest:
        blocks += _charts(pack, pack.weakest)
        intro = (
            f"None of its {len(pack.latest_pct):,} cells is clearly the weakest. Their estimates "
            f"lie from {range_text(pack.latest)}."
        )
    if pack.weakest and weakest_of(pack.latest):
        intro = (
            f"The weakest of its {len(pack.latest_pct):,} cells is {pack.weakest.cell}, at "
            f"{pack.weakest_pct:.2f} %. That is {pack.best_pct - pack.weakest_pct:.2f} pp below "
            "the best."
        )
    if blind := len(pack.latest_pct) - len(pack.latest) if pack.latest else 0:
        intro += f" It may hide a weaker one: there is no estimate for {counted(blind, 'cell')}."
    return Section(f"Pack {pack.name}", blocks, intro + more)


class Packs:
    """Gathers the cells that came as columns of one table."""

    def __init__(self) -> None:
        self._packs: dict[tuple[Sequence[Path], str], _Pack] = {}

    def add(self, life: Life, source: Source | None) -> None:
        if source and source.pack:
            self._packs.setdefault((source.files, source.pack), _Pack(source.pack)).add(life)

    def sections(self) -> list[Section]:
        ranked = sorted(self._packs.values(), key=lambda pack: pack.weakest_pct)
        more = ""
        if len(ranked) > _DRAWN_PACKS:
            more = f" This is one of the {_DRAWN_PACKS} weakest of {len(ranked):,} packs."
        return [_section(pack, more) for pack in ranked[:_DRAWN_PACKS]]
