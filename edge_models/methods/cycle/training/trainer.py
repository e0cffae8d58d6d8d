"""Fits the networks of a CycleJob and exports the last fit. Importing this imports TensorFlow."""

from collections.abc import Callable, Iterator

import numpy as np
import tensorflow as tf
import tf_keras

from edge_models.fitting.job import Product
from edge_models.logs.log import Floats
from edge_models.methods.cycle.networks.base import Tensor
from edge_models.methods.cycle.training.fits import CycleJob, Fit
from edge_models.methods.cycle.training.keras_models import build_networks, export_networks

_STEPS_PER_CALL = 50
_PREDICTION_BATCH = 512
_LOCAL_IMPORTANCE = 0.01  # gamma in Tasnim et al. (2024)
_LOSSES = {
    "huber": lambda errors: tf.where(errors < 1, errors**2 / 2, errors - 0.5),
    "squared": lambda errors: errors**2 / 2,
    "absolute": lambda errors: errors,
}


class Trainer:
    """Compiles the training step once, and resets the weights for each fit."""

    def __init__(self, job: CycleJob) -> None:
        self._job = job
        self._options = options = job.recipe.training
        self._calls = -(-options.steps // _STEPS_PER_CALL)
        self._inputs = tf.Variable(job.fits[0].inputs, trainable=False)
        self.networks = build_networks(job, for_export=False)
        # SOH, RUL and all the knots together each weigh the same.
        importance = [1, 1, *[1 / max(job.outputs - 2, 1)] * job.outputs][: job.outputs]
        importance += [_LOCAL_IMPORTANCE] * job.recipe.network.local_outputs
        self._importance = np.array(importance, np.float32)
        self._weights = [v for model in self.networks if model for v in model.trainable_weights]
        self._rate = tf_keras.optimizers.schedules.CosineDecay(
            options.learning_rate, self._calls * _STEPS_PER_CALL
        )
        # Networks this small are bound by the number of operations, not their size. The legacy
        # optimizer is one operation for each tensor, and XLA is three times slower here.
        self._optimizer = tf_keras.optimizers.legacy.Adam(self._rate)
        self._run_steps = tf.function(self._steps)
        self._first_weights = [variable.numpy() for variable in self._weights]

    def _loss(self, histories: Tensor, offsets: Tensor, targets: Tensor) -> Tensor:
        encoder, head, decoder = self.networks
        codes = inputs = tf.gather(self._inputs, histories) + offsets[:, None]
        batch, cycles, features = inputs.shape
        if encoder:
            codes = tf.reshape(encoder(tf.reshape(inputs, (-1, features))), (batch, cycles, -1))
        rebuilding = 0.0
        if decoder:
            rebuilding = tf.reduce_mean((decoder(codes[:, -1]) - inputs[:, -1]) ** 2)
            codes = tf.stop_gradient(codes)
        known = tf.math.is_finite(targets)
        errors = tf.where(known, tf.abs(head(codes) - tf.where(known, targets, 0.0)), 0.0)
        return rebuilding + tf.reduce_mean(_LOSSES[self._options.loss](errors) * self._importance)

    def _steps(self, histories: Tensor, offsets: Tensor, targets: Tensor) -> None:
        decay = self._options.weight_decay * self._rate(self._optimizer.iterations)
        for variable in self._weights:
            variable.assign(variable * (1 - decay) ** _STEPS_PER_CALL)
        for step in tf.range(_STEPS_PER_CALL):
            with tf.GradientTape() as tape:
                loss = self._loss(histories[step], offsets[step], targets[step])
            gradients = tape.gradient(loss, self._weights)
            self._optimizer.apply_gradients(zip(gradients, self._weights, strict=True))

    def fit(self, fit: Fit) -> Iterator[float]:
        """Yields the fraction done."""
        for variable, value in zip(self._weights, self._first_weights, strict=True):
            variable.assign(value)
        for variable in self._optimizer.variables():
            variable.assign(tf.zeros_like(variable))
        random = np.random.default_rng(self._job.seed)
        shape = (_STEPS_PER_CALL, self._options.batch_size)
        noise = self._options.input_noise * random.standard_normal(fit.inputs.shape, np.float32)
        for call in range(self._calls):
            self._inputs.assign(fit.inputs + np.roll(noise, random.integers(noise.size)))
            rows = random.choice(len(fit.targets), shape, p=fit.probability)
            # One offset for a whole history looks like another cell with the same trend.
            offsets = random.standard_normal((*shape, fit.inputs.shape[1]), np.float32)
            offsets *= self._options.cell_noise
            self._run_steps(self._job.histories[rows], offsets, fit.targets[rows])
            yield (call + 1) / self._calls

    def predict(self, fit: Fit) -> Floats:
        encoder, head, _ = self.networks
        codes = encoder(fit.inputs).numpy() if encoder else fit.inputs
        batches = np.array_split(fit.asked, len(fit.asked) // _PREDICTION_BATCH + 1)
        outputs = [head(codes[self._job.histories[batch]]) for batch in batches if len(batch)]
        return np.vstack([np.empty((0, fit.targets.shape[1])), *outputs])[:, : self._job.outputs]


def run(job: CycleJob, report: Callable[[float], None]) -> Product:
    trainer = Trainer(job)
    predictions = []
    for index, fit in enumerate(job.fits):
        for done in trainer.fit(fit):
            report((index + done) / (len(job.fits) + 1))
        predictions.append(trainer.predict(fit))
    return Product(export_networks(job, trainer.networks) if job.exports else {}, predictions)
