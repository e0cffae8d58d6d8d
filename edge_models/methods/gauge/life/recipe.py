"""The `[life]` table of a gauge's recipe."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Self

from pydantic import Field, InstanceOf

from edge_models.base.frozen import Frozen
from edge_models.cells.capacity_curves import CapacityCurve

LOWEST_END_PCT, HIGHEST_END_PCT = 40, 98


class LifeRecipe(Frozen):
    forecast: bool = True  # if false, the gauge keeps no history, and a build leaves that code out
    end_of_life_pct: float = Field(default=80, ge=LOWEST_END_PCT, le=HIGHEST_END_PCT)  # as SOH
    each_cell: bool = False  # every cell of a pack keeps a history, and not only the weakest
    steps: int = Field(default=1500, ge=0, le=1_000_000)  # that train its network; 0 leaves it out

    def without(self, cells: Collection[str]) -> Self:
        """For a training that must not see these cells."""
        return self


@dataclass(frozen=True, eq=False)
class Ageing:
    curves: Sequence[CapacityCurve]


class LifeFromAgeing(LifeRecipe):
    """The table goes wherever the recipe goes, but into no manifest."""

    ageing: InstanceOf[Ageing] = Field(exclude=True)

    def without(self, cells: Collection[str]) -> Self:
        others = [curve for curve in self.ageing.curves if curve.cell not in cells]
        return self.model_copy(update={"ageing": Ageing(others)})
