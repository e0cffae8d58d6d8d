"""One fold: trains on some cells, and runs every method on the others."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import cast

from edge_models.base.progress import Progress, no_progress
from edge_models.bundle import Bundle
from edge_models.cells.labelled import LabelledCell
from edge_models.evaluation import plain
from edge_models.evaluation.charge import ChargeTrace
from edge_models.evaluation.life import Trial
from edge_models.evaluation.scores import ByCycle, given_by_cycle
from edge_models.evaluation.sensor_errors import SENSOR_ERRORS
from edge_models.inference.prediction import predict
from edge_models.logs.log import Log
from edge_models.methods.cycle.estimator import CycleEstimator
from edge_models.methods.cycle.recipe import CycleRecipe
from edge_models.references.estimates import Prediction
from edge_models.references.integer_reference import integer_reference
from edge_models.training.train import train

_METHODS = ("int8", "float", "base", "plain")


@dataclass
class FoldResult:
    """Answers are by method or sensor error, then by cell."""

    mask_direction: int
    plain_method: str
    image_bytes: int | None  # None for a host recipe
    importance: dict[str, float]
    predictions: dict[str, list[Prediction]] = field(default_factory=dict)
    methods: dict[str, dict[str, ByCycle]] = field(default_factory=lambda: defaultdict(dict))
    sensor_errors: dict[str, dict[str, ByCycle]] = field(default_factory=lambda: defaultdict(dict))
    charge: dict[str, ChargeTrace] = field(default_factory=dict)
    life: list[Trial] = field(default_factory=list)


def _add_cell(result: FoldResult, bundle: Bundle, log: Log, sensor_errors: bool) -> None:
    phases = integer_reference(bundle.model, log)
    for method, files in (("float", bundle.files), ("base", dict[str, bytes]())):
        result.methods[method][log.cell] = bundle.estimator.float_by_cycle(files, log, phases)
    result.predictions[log.cell] = predict(bundle, log)
    if bundle.has_image:
        result.methods["int8"][log.cell] = given_by_cycle(result.predictions[log.cell])
    for name, disturb in SENSOR_ERRORS.items() if sensor_errors else ():
        result.sensor_errors[name][log.cell] = given_by_cycle(predict(bundle, disturb(log)))


def run_fold(
    recipe: CycleRecipe,
    training: Sequence[LabelledCell],
    unseen: Sequence[LabelledCell],
    seed: int,
    sensor_errors: bool,
    progress: Progress = no_progress,
) -> FoldResult:
    bundle = train(recipe, [cell.log for cell in training], seed=seed, progress=progress)
    image_bytes = len(bundle.image) if bundle.has_image else None
    settings = cast(CycleEstimator, bundle.estimator).settings
    result = FoldResult(
        settings.mask_direction,
        plain.name(settings, recipe.forecast),
        image_bytes,
        bundle.manifest.importance,
    )
    for cell in unseen:
        _add_cell(result, bundle, cell.log, sensor_errors)
    result.methods["plain"] = plain.plain_answers(settings, recipe.forecast, training, unseen)
    methods = [name for name in _METHODS if name != "base" or recipe.training.linear_base]
    result.methods = {name: result.methods[name] for name in methods if name in result.methods}
    return result
