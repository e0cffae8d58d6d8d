"""The `[life]` table of a gauge's recipe."""

from pydantic import Field

from edge_models.base.frozen import Frozen


class LifeRecipe(Frozen):
    forecast: bool = True  # if false, the gauge keeps no history, and a build leaves that code out
    end_of_life_pct: float = Field(default=80, ge=40, le=98)  # the SOH at which life ends
    each_cell: bool = False  # every cell of a pack keeps a history, and not only the weakest
    steps: int = Field(default=1500, ge=0, le=1_000_000)  # that train its network; 0 leaves it out
