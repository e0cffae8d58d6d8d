"""The TOPS-SoH head that corrects the match, fitted by the cycle estimator's trainer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge_models.base.progress import Progress
from edge_models.fitting.job import run_job
from edge_models.logs.log import Flags, Floats
from edge_models.methods.cycle.networks.base import Build, Tensor
from edge_models.methods.cycle.networks.transformer import Transformer
from edge_models.methods.cycle.recipe import CycleRecipe, Training
from edge_models.methods.cycle.training.fits import CycleJob, Fit
from edge_models.methods.gauge.life.settings import NETWORK
from edge_models.references.networks import network_file

_WIDTH = 8


class LifeHead(Transformer):
    """Attends between the points of a history. Its first layer takes the place of an encoder."""

    def read(self, history: Tensor, build: Build) -> Tensor:
        from tf_keras import layers

        return super().read(layers.Dense(_WIDTH)(history), build)


class Lesson(NamedTuple):
    inputs: Floats  # by history, point and feature
    corrections: Floats
    weights: Floats
    held_out: Flags


def _fit(lesson: Lesson) -> Fit:
    weights = lesson.weights * ~lesson.held_out
    return Fit(
        lesson.inputs.reshape(-1, lesson.inputs.shape[-1]).astype(np.float32),
        lesson.corrections[:, None].astype(np.float32),
        weights / weights.sum(),
        np.flatnonzero(lesson.held_out),
    )


def fit_network(
    lessons: Sequence[Lesson], steps: int, seed: int, progress: Progress
) -> tuple[dict[str, bytes], list[Floats]]:
    """The last lesson's files, and each one's corrections for the histories that it holds out."""
    count, points, _ = lessons[0].inputs.shape
    head = LifeHead(
        kind="transformer",
        history_cycles=points,
        code_width=0,
        heads=1,
        feed_forward_units=16,
        readout_units=24,
    )
    training = Training(steps=steps, learning_rate=0.008, input_noise=0, loss="absolute")
    # The trainer reads no front end.
    recipe = CycleRecipe.model_construct(network=head, training=training)
    rows = np.arange(count * points).reshape(count, points)
    product = run_job(CycleJob(seed, recipe, rows, list(map(_fit, lessons))), progress)
    files = {
        network_file(NETWORK, precision): product.files[network_file("head", precision)]
        for precision in ("float", "int8")
    }
    return files, [found[:, 0] for found in product.findings]
