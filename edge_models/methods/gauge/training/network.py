"""Fits the network to what the tables miss. Only the child process imports this.

Each training cell gets a resistance and two shapes of its own, which change slowly with its health
and are fitted along with the weights. So the network learns how cells differ, and the filter can
later find those same numbers for a cell that it has never seen.

Steps in the curve move along it as a cell ages, so the network reads age too. It is given a blurred
age, the anchor, and answers with a parabola about that, which gives the filter its slope.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import tensorflow as tf
import tf_keras

from c_kernels.description import GAUGE_INPUTS, GAUGE_OUTPUTS, INPUT_STEPS, STEPS_PER_AGE
from edge_models.fitting.convert import export_network
from edge_models.fitting.job import Product
from edge_models.logs.log import Floats
from edge_models.methods.gauge import cell_model
from edge_models.methods.gauge.records import Load
from edge_models.methods.gauge.settings import SHAPES
from edge_models.methods.gauge.training.network_job import Fitted, NetworkJob
from edge_models.methods.gauge.training.tables import LIFE_KNOTS, Tables

_UNIT_V = 0.02  # of everything that is fitted here
_BATCH, _STEPS_PER_CALL = 256, 500
_LEARNING_RATE, _WARM_UP_STEPS = 6e-3, 100
_WEIGHT_DECAY, _OWN_DECAY, _RUN_DECAY = 1e-4, 0.02, 2.0
_TAIL_WEIGHT = 4.0
_LEAST_LOG_NOISE = float(np.log(0.001 / _UNIT_V))
_RUN_BIAS_SHARE = 0.3
_EXAMPLES = 2000
# Few records, as from one new cell, would be learned by heart, which misleads on a worn cell.
_RECORDS_PER_STEP = 1
_FOLD_SHARE = 0.4  # of the steps, for the fits that only calibrate

# The first layer is fitted on inputs of about equal worth, and rescaled for int8 afterwards.
_CENTRES = np.array([0.5, 0.5, 0.5, 0, 0, 0, 0, 0, 0, 0, 0, 250 / 1024])
_GAINS = np.array([3.2, 4, 4, 1, 2, 1, 1.5, 2, 1, 1, 1, 1024 / 150])
# A laboratory repeats a few loads at a few temperatures. Unblurred, the network would tell them
# apart by details, such as a cell's self-heating, that mean something else in use.
_BLUR = np.array([0, 0, 0, *[0.125] * 7, 0, 0.45, 0.4])  # the last is of age
# But a test of new cells from frost to heat shows a steep change, which so much blur would smear.
_WIDE_SPAN_DC, _WIDE_TEST_BLUR = 350, 0.3
_AGE_GAIN, _INPUTS = 1.5, GAUGE_INPUTS + 1


def _variable(values: Floats) -> Any:
    return tf.Variable(values.astype(np.float32))


def _chances(loads: Floats) -> Floats:
    """Of being drawn. Rare kinds of load, such as rests and pulses, get more than their share."""
    rate = loads[:, Load.RATE]
    mixed = np.abs(loads[:, Load.SIZE] - np.abs(rate)) > 0.02
    changing = np.abs(loads[:, Load.FAST] - loads[:, Load.SLOW]) > 0.1
    kinds = np.rint(4 * rate) * 4 + 2 * mixed + changing
    _, kind, counts = np.unique(kinds, return_inverse=True, return_counts=True)
    chances = 1 / (counts[kind] + len(kind) / 200)
    return chances / chances.sum()


def _blur(tables: Tables) -> Floats:
    is_wide = not tables.ageing and np.ptp(tables.dataset.temperature_dc) > _WIDE_SPAN_DC
    return _BLUR * (_WIDE_TEST_BLUR if is_wide else 1)


class _Fit:
    def __init__(self, tables: Tables, units: int, random: np.random.Generator) -> None:
        dataset = tables.dataset
        self.tables, self.random = tables, random
        self.raw = cell_model.raw_inputs(dataset.soc, dataset.loads, dataset.temperature_dc)
        self.inputs = tf.constant((self.raw - _CENTRES) * _GAINS, tf.float32)
        columns = (tables.remainder_v / _UNIT_V, dataset.loads[:, Load.RATE], tables.age)
        self.columns = tf.constant(np.column_stack([*columns, tables.life.data[1::2]]), tf.float32)
        self.owners = tf.constant(
            np.column_stack([tables.life.indices[::2], dataset.run]), tf.int32
        )

        # One more output says how far to trust each record, which keeps steep ends from ruling.
        layers = ((_INPUTS, units, 1), (units, units, 1), (units, GAUGE_OUTPUTS + 1, 0.1))
        self.weights = [_variable(random.normal(0, g / n**0.5, (n, m))) for n, m, g in layers]
        self.biases = [_variable(np.zeros(m)) for _, m, _ in layers]
        self.shapes = _variable(random.normal(0, 0.3, (tables.life.shape[1], SHAPES)))
        self.resistances = _variable(tables.own_resistance_v[:, None] / _UNIT_V)
        self.runs = _variable(np.zeros((dataset.run.max() + 1, 2)))
        self.variables = [*self.weights, *self.biases, self.shapes, self.resistances, self.runs]
        self.moments = [[tf.Variable(tf.zeros_like(v)) for _ in range(2)] for v in self.variables]
        reach = INPUT_STEPS / STEPS_PER_AGE
        self.anchors = np.clip([tables.age.min(), tables.age.max()], -reach, reach).tolist()

    def outputs(self, inputs: Any, anchor: Any) -> Any:
        values = tf.concat([inputs, _AGE_GAIN * anchor[:, None]], axis=1)
        for weights, biases in zip(self.weights[:-1], self.biases[:-1], strict=True):
            values = tf.tanh(values @ weights + biases)
        return values @ self.weights[-1] + self.biases[-1]

    def misses(self, rows: Any, blur: Any) -> tuple[Any, Any, Any]:
        """With the logarithm of each one's expected size, and what its run adds."""
        remainder, rate, age, share = tf.unstack(tf.gather(self.columns, rows), axis=1)
        knot, run = tf.unstack(tf.gather(self.owners, rows), axis=1)
        anchor = tf.clip_by_value(age + blur[:, -1], *self.anchors)
        outputs = self.outputs(tf.gather(self.inputs, rows) + blur[:, :-1], anchor)
        age -= anchor
        own = tf.concat([self.shapes, self.resistances], axis=1) * float(self.tables.cells_differ)
        own = (
            tf.gather(own, knot) * (1 - share[:, None]) + tf.gather(own, knot + 1) * share[:, None]
        )
        of_run = tf.gather(self.runs, run)
        expected = (
            outputs[:, 0]
            + age * (outputs[:, 1] + age * outputs[:, 2])
            + tf.reduce_sum(outputs[:, 3:GAUGE_OUTPUTS] * own[:, :SHAPES], axis=1)
            + rate * (own[:, SHAPES] + of_run[:, 0])
            + _RUN_BIAS_SHARE * of_run[:, 1]
        )
        return (
            remainder - expected,
            tf.maximum(outputs[:, GAUGE_OUTPUTS] - 1, _LEAST_LOG_NOISE),
            of_run,
        )

    def loss(self, rows: Any, blur: Any) -> Any:
        misses, log_noise, of_run = self.misses(rows, blur)
        scores = misses * tf.exp(-log_noise)
        nll = log_noise + (_TAIL_WEIGHT + 1) / 2 * tf.math.log1p(scores**2 / _TAIL_WEIGHT)
        # Likelihood alone would give up on the records that are hard to fit.
        effort = tf.stop_gradient(tf.minimum(tf.exp(log_noise), 1))
        lives = tf.reshape(self.shapes, (-1, LIFE_KNOTS, SHAPES))
        own = tf.reduce_mean(lives**2) + 2 * tf.reduce_mean((lives[:, 1:] - lives[:, :-1]) ** 2)
        return (
            tf.reduce_sum(effort * nll) / tf.reduce_sum(effort)
            + _WEIGHT_DECAY * sum(tf.reduce_sum(weights**2) for weights in self.weights)
            + _OWN_DECAY * (own + tf.reduce_mean(self.resistances**2))
            + _RUN_DECAY * tf.reduce_mean(of_run**2)
        )

    def descend(self, batches: Any, blurs: Any, learning_rates: Any) -> None:
        """Adam, written out so that many steps compile into one call."""
        for step in tf.range(_STEPS_PER_CALL):
            with tf.GradientTape() as tape:
                loss = self.loss(batches[step], blurs[step])
            slopes = map(tf.convert_to_tensor, tape.gradient(loss, self.variables))
            for value, slope, (mean, square) in zip(self.variables, slopes, self.moments):  # noqa: B905
                mean.assign(0.9 * mean + 0.1 * slope)
                square.assign(0.99 * square + 0.01 * slope**2)
                value.assign_sub(learning_rates[step] * mean / (tf.sqrt(square) + 1e-6))

    def train(self, total: int) -> Iterator[int]:
        """Yields how many steps are done."""
        descend = tf.function(self.descend, jit_compile=True)
        chances, shape = _chances(self.tables.dataset.loads), (_STEPS_PER_CALL, _BATCH)
        blurs = tf.constant(
            self.random.normal(0, _blur(self.tables), (*shape, _INPUTS)), tf.float32
        )
        for done in range(0, total, _STEPS_PER_CALL):
            steps = np.minimum(done + np.arange(1, _STEPS_PER_CALL + 1), total)
            rates = np.minimum(steps / _WARM_UP_STEPS, 1) * (1 + np.cos(np.pi * steps / total))
            batches = tf.constant(self.random.choice(len(chances), shape, p=chances), tf.int32)
            descend(batches, blurs, tf.constant(_LEARNING_RATE / 2 * rates, tf.float32))
            yield int(steps[-1])


def _standard_shapes(fit: _Fit) -> tuple[Floats, Floats]:
    """Shapes that are unrelated and of variance 1, and what turns the outputs to suit them."""
    shapes = fit.tables.life @ fit.shapes.numpy().astype(float)
    turn = np.zeros((GAUGE_OUTPUTS + 1, GAUGE_OUTPUTS))
    turn[:3, :3] = np.diag([1, fit.tables.ageing, fit.tables.ageing])
    if not fit.tables.cells_differ:
        return 0 * shapes, turn
    variances, axes = np.linalg.eigh(np.cov(shapes.T))
    deviations = np.sqrt(np.maximum(variances, 1e-9))
    turn[3:GAUGE_OUTPUTS, 0], turn[3:GAUGE_OUTPUTS, 3:] = shapes.mean(axis=0), axes * deviations
    return (shapes - shapes.mean(axis=0)) @ axes / deviations, turn


def _keras_model(fit: _Fit, last_turn: Floats) -> Any:
    settings = fit.tables.settings
    weights = [each.numpy().astype(float) for each in fit.weights]
    biases = [each.numpy().astype(float) for each in fit.biases]
    biases[0] += ((settings.input_centres - _CENTRES) * _GAINS) @ weights[0][:-1]
    per_step = np.r_[_GAINS / settings.input_gains, _AGE_GAIN / STEPS_PER_AGE]
    weights[0] *= (per_step / cell_model.INPUT_PER_STEP)[:, None]
    weights[-1], biases[-1] = weights[-1] @ last_turn, biases[-1] @ last_turn
    model = tf_keras.Sequential([tf_keras.Input((_INPUTS,), batch_size=1)])
    for matrix, bias, activation in zip(weights, biases, ("tanh", "tanh", None), strict=True):
        model.add(tf_keras.layers.Dense(len(bias), activation))
        # On int8's own grid, so that the float and int8 files differ only in their activations.
        steps = np.maximum(np.abs(matrix).max(axis=0), 1e-6) / 127
        model.layers[-1].set_weights([np.rint(matrix / steps) * steps, bias])
    return model


def _export(fit: _Fit) -> Fitted:
    tables = fit.tables
    shapes, turn = _standard_shapes(fit)
    # The outputs share one int8 scale, so each is stretched to fill it.
    anchors = np.clip(tables.age, *fit.anchors)
    outputs = fit.outputs(fit.inputs, tf.constant(anchors, tf.float32)).numpy() @ turn
    ranges = np.maximum(np.percentile(np.abs(outputs), 99.9, axis=0), 0.05)
    inside = np.flatnonzero((np.abs(outputs) <= ranges).all(axis=1))
    rows = fit.random.choice(inside, _EXAMPLES)
    inputs = cell_model.network_inputs(tables.settings, fit.raw[rows], anchors[rows])
    examples = inputs.astype(np.float32)
    # One step either side of the highest and lowest input gives a zero point of 0.
    examples[0, 0], examples[1, 0] = np.array([-128, 127]) * cell_model.INPUT_PER_STEP
    misses, _, of_run = fit.misses(tf.range(len(outputs)), tf.zeros((1, _INPUTS)))
    own_resistance = tables.life @ fit.resistances.numpy()[:, 0] * tables.cells_differ
    return Fitted(
        files=export_network("head", _keras_model(fit, turn / ranges), examples),
        output_volts=ranges * _UNIT_V,
        shapes=shapes,
        own_resistance_v=own_resistance * _UNIT_V,
        resistance_jitter_v=float(np.std(of_run[:, 0]) * _UNIT_V),
        miss_v=float(1.48 * np.median(np.abs(misses)) * _UNIT_V),
    )


def run(job: NetworkJob, report: Callable[[float], None]) -> Product:
    enough = max(len(job.tables[0].age) // _RECORDS_PER_STEP, _STEPS_PER_CALL)
    steps = min(job.recipe.training.steps, enough)
    totals = [steps] + [math.ceil(steps * _FOLD_SHARE)] * (len(job.tables) - 1)
    fitted = []
    for number, tables in enumerate(job.tables):
        fit = _Fit(tables, job.recipe.network.units, np.random.default_rng([job.seed, number]))
        for done in fit.train(totals[number]):
            report(0.9 * (sum(totals[:number]) + done) / sum(totals))
        fitted.append(_export(fit))
    return Product(fitted[0].files, fitted)
