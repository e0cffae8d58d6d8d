"""What a gauge's recipe may say."""

from typing import Literal

from pydantic import Field

from edge_models.base.frozen import Frozen
from edge_models.cells.datasheet import Datasheet
from edge_models.methods.estimator import Recipe
from edge_models.methods.gauge.life.recipe import LifeRecipe


class Network(Frozen):
    units: int = Field(default=48, ge=4, le=96)  # in each of its two hidden layers


class Training(Frozen):
    steps: int = Field(default=20_000, ge=1, le=1_000_000)  # of the optimizer; fewer on short logs
    calibration_folds: int = Field(default=3, ge=2, le=20)  # fits that each leave cells out


class GaugeRecipe(Recipe):
    estimator: Literal["gauge"] = "gauge"
    runs_on: Literal["board"] = "board"
    network: Network = Network()
    training: Training = Training()
    life: LifeRecipe = LifeRecipe()
    cell: Datasheet | None = None
