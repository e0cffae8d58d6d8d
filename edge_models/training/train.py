"""From logs to a bundle, in five steps."""

from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from c_kernels import Model
from edge_models.base.errors import InputError
from edge_models.base.progress import Progress, no_progress
from edge_models.bundle import IMAGE, MAX_TOLERANCE_PP, Bundle, Manifest
from edge_models.compiler.image import build_image
from edge_models.compiler.tflm import tflm_available
from edge_models.logs.log import Log
from edge_models.methods.estimator import Estimator, Examples, Recipe, Scores
from edge_models.methods.estimators import ESTIMATORS, AnyEstimator
from edge_models.methods.recipe import load_recipe, with_datasheet, with_life_options
from edge_models.references.networks import Files, compiled_networks, network_file
from edge_models.training import checks

_TOOLS = ("edgesoh", "tensorflow", "tf-keras", "tflite-micro", "numpy")


def train(
    recipe: str | Path | Recipe,
    logs: Iterable[Log] = (),
    *,
    cell: str | Path | None = None,
    ageing: str | Path | None = None,
    end_of_life_pct: float | None = None,
    seed: int = 0,
    progress: Progress = no_progress,
) -> Bundle:
    """Trains a built-in recipe, or the one in a TOML file, on labelled cells.

    `cell` is the path of a datasheet, with which a gauge needs no logs. `ageing` is that of a
    table of capacity by cycle, from which it learns the life left in place of the logs' labels.
    """
    recipe = with_datasheet(load_recipe(recipe), cell) if cell else load_recipe(recipe)
    recipe = with_life_options(recipe, ageing, end_of_life_pct)
    if not 0 <= seed < 1 << 31:
        raise InputError(f"The seed {seed} is out of range. Choose 0 to {(1 << 31) - 1}.")
    kind = ESTIMATORS[recipe.estimator]
    progress("finding cycles", 0)
    examples = kind.read(recipe, logs, seed)
    product = kind.fit(examples, progress)
    progress("checking", 0.95)
    candidates = kind.calibrate(examples, product)
    if recipe.runs_on == "host":
        compiled = Compiled(*next(candidates), product.files)
    else:
        compiled = compile_and_check(examples.logs, product.files, candidates)
    return _bundle(recipe, seed, examples, compiled)


class Compiled(NamedTuple):
    estimator: Estimator
    scores: Scores
    files: Files
    tolerance_pp: float = MAX_TOLERANCE_PP


def compile_and_check(
    logs: Sequence[Log], files: Files, candidates: Iterator[tuple[Estimator, Scores]]
) -> Compiled:
    """The first candidate whose image agrees with its float reference. Raises CheckError."""
    networks = compiled_networks(files)
    for name, network in networks.items() if tflm_available() else ():
        checks.check_exact(name, files[network_file(name, "int8")], network)
    for estimator, scores in candidates:  # noqa: B007
        image = build_image(estimator.sections(networks), networks)
        tolerance_pp = round(min(estimator.tolerance_pp(networks), MAX_TOLERANCE_PP), 2)
        agreement = checks.measure_agreement(estimator, files, Model(image), logs)
        if np.abs(agreement.gaps_pp).max(initial=0) <= tolerance_pp:
            break
    checks.require_agreement(agreement, tolerance_pp)
    scores = scores | {
        "int8_vs_float_rms_pp": float(np.sqrt(np.mean(agreement.gaps_pp**2))),
        "int8_vs_float_max_pp": float(np.abs(agreement.gaps_pp).max()),
    }
    return Compiled(estimator, scores, {**files, IMAGE: image}, tolerance_pp)


def _bundle(recipe: Recipe, seed: int, examples: Examples, compiled: Compiled) -> Bundle:
    manifest = Manifest(
        recipe=recipe.model_dump(mode="json"),
        runs_on=recipe.runs_on,
        seed=seed,
        cells=examples.cells,
        tools=tool_versions(),
        scores=compiled.scores,
        tolerance_pp=compiled.tolerance_pp,
        estimator=cast(AnyEstimator, compiled.estimator),
        importance=compiled.estimator.importance(compiled.files, examples),
    )
    return Bundle(manifest, compiled.files)


def tool_versions() -> dict[str, str]:
    versions = {}
    for tool in _TOOLS:
        try:
            versions[tool] = version(tool)
        except PackageNotFoundError:
            versions[tool] = "absent"
    return versions
