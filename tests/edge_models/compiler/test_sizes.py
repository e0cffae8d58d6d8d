"""What a compiled network costs in flash and RAM."""

import csv

import numpy as np
import pytest

from c_kernels.binding.network import Network
from edge_models.compiler import compile_network
from edge_models.compiler.image import bare_image
from testbed.tflite_models import Graph, dense_model, every_operator, lstm_model, transformer_model

# More than any build of the runtime has been measured to use at -O2.
STACK_BYTES = 512


def scratch_bytes(model):
    return Network(compile_network(model).program).scratch_bytes


def alone(shape, operator):
    graph = Graph(shape)
    return graph.to_bytes(operator(graph, graph.input))


@pytest.mark.parametrize(
    "model",
    [
        *(graph.to_bytes(output) for graph, output in every_operator()),
        dense_model(1, (1,)),
        dense_model(1151, (2,), bias=False, per_channel=False),
        dense_model(1, (2001,), bias=False, per_channel=False),
        dense_model(3, (500,), bias=False),
        lstm_model(1, 1, (1,)),
        lstm_model(2, 1, (301,)),
        transformer_model(64, 32, 8, 128),
        alone((25, 25), Graph.softmax),
        alone((64,), lambda graph, x: graph.apply("TANH", [x], None, 1 / 128, 0)),
    ],
    ids=lambda model: f"{len(model)} bytes",
)
def test_the_image_is_no_larger_than_the_file(model):
    assert len(bare_image(compile_network(model))) <= len(model)


def test_rearranging_costs_nothing():
    graph = Graph((2, 3, 4))
    x = graph.transpose(graph.reshape(graph.input, (6, 4)), (1, 0))
    x = graph.transpose(graph.apply("RELU", [x]), (1, 0))
    network = compile_network(graph.to_bytes(x))
    assert network.operators == ("RELU",)
    assert Network(network.program).scratch_bytes == 24


def test_an_lstm_keeps_only_the_step_that_is_read():
    assert (
        scratch_bytes(lstm_model(200, 1, (32,))) - scratch_bytes(lstm_model(100, 1, (32,))) == 100
    )


def test_stacked_lstms_overwrite_their_input():
    assert scratch_bytes(lstm_model(100, 1, (32, 32, 32, 32))) < 1.5 * 100 * 32


def test_attention_never_holds_all_its_scores():
    assert scratch_bytes(transformer_model(steps=96, width=8, heads=2)) < 96 * 96


def test_attention_holds_one_head_at_a_time():
    """The input, queries, keys and values would be four tensors of this size."""
    assert scratch_bytes(transformer_model(steps=40, width=64, heads=4)) < 3.25 * 40 * 64


def test_a_wide_hidden_layer_is_never_held_whole():
    assert scratch_bytes(transformer_model(steps=32, width=16, hidden=512)) < 32 * 512 / 3


def test_the_benchmark_models_are_exact_in_half_the_peers_ram(data_dir):
    folder = data_dir.parent / "benchmark"
    rows = list(csv.DictReader((folder / "peer.csv").read_text().splitlines()))
    assert rows
    for row in rows:
        model = (folder / f"{row['model']}.tflite").read_bytes()
        compiled, vectors = compile_network(model), np.load(folder / f"{row['model']}.npz")
        network = Network(compiled.program)
        outputs = network.run(vectors["inputs"])
        np.testing.assert_array_equal(outputs, vectors["outputs"].reshape(outputs.shape))
        assert network.scratch_bytes + STACK_BYTES <= int(row["arena_bytes"]) / 2
        assert len(bare_image(compiled)) <= len(model)
