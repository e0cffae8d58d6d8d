"""What the boards measure of themselves."""

import numpy as np
import pytest

import edgesoh
from c_kernels import Cell, Model
from edge_models.cells.samples import to_samples
from edge_models.compiler import compile_network
from edge_models.compiler.image import bare_image
from firmware_bridge.boards.meter import Meter
from testbed.material import cell_log
from testbed.tflite_models import random_inputs, transformer_model


@pytest.fixture(scope="module", params=["m4", "m0"])
def emulated(request):
    with edgesoh.connect(board=request.param) as board:
        yield board


def test_instructions_are_counted_one_by_one(emulated):
    meter = Meter(emulated)
    assert meter.unit == "instructions"
    assert [meter.loop(turns) - meter.loop(1) for turns in (2, 3, 5001)] == [2, 4, 10_000]


def test_operators_add_up_to_the_unobserved_inference(emulated):
    network = compile_network(transformer_model())
    image = bare_image(network)
    emulated.flash(image)
    meter, inputs = Meter(emulated), random_inputs(network.input.shape, count=3)[-1:]
    output, cost = meter.inference(inputs)
    np.testing.assert_array_equal([output], Model(image).invoke(inputs))
    assert meter.inference(inputs)[1] == cost
    assert 64 < cost.stack_bytes < 1024

    steps = meter.trace_inference(inputs)
    assert [step.name for step in steps] == ["operator"] * len(network.operators) + ["rest"]
    assert sum(step.count for step in steps) == pytest.approx(cost.count, abs=8 * len(steps))


def test_stages_add_up_to_the_unobserved_estimate(emulated, grid_bundle):
    emulated.flash(grid_bundle)
    meter, samples = Meter(emulated), to_samples(cell_log(cycles=3))
    cell = Cell(Model(grid_bundle.image))
    outcomes = cell.feed(samples) + cell.flush()

    stream = meter.stream(samples)
    assert [estimate for estimate, _ in stream.estimates] == [o.estimate for o in outcomes]
    assert stream.pushes == len(samples)
    assert 20 < stream.push_total / stream.pushes < stream.push_worst < 20_000

    _, cost = stream.estimates[-1]
    _, steps = meter.trace_stream(samples)[-1]
    stages = [step.name for step in steps if step.name not in ("operator", "rest")]
    assert stages == [stage.name.lower() for stage in outcomes[-1].stages]
    assert sum(step.count for step in steps) == pytest.approx(cost.count, abs=12 * len(steps))
    assert 64 < cost.stack_bytes < 1280, "m0 has 2 kB of stack, and the agent needs some of it"
