"""Each operator against TensorFlow Lite Micro, bit for bit."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from c_kernels.binding.network import Network
from edge_models.compiler import compile_network, streaming
from edge_models.compiler.tflm import run_tflm, tflm_available
from testbed.tflite_models import (
    RELU,
    RELU6,
    RELU_N1_TO_1,
    SAME,
    VALID,
    Graph,
    every_operator,
    lstm_model,
    random_inputs,
    transformer_model,
)

pytestmark = pytest.mark.skipif(not tflm_available(), reason="needs the tflite-micro wheel")

seeds = st.integers(0, 2**32)
zero_points = st.sampled_from([-128, 0, 127]) | st.integers(-128, 127)
activations = st.sampled_from([0, RELU, RELU6, RELU_N1_TO_1])
# Powers of two, and small multiples of them, make rounding ties common.
tie_scales = st.builds(lambda n, bits: n * 2.0**-bits, st.sampled_from([1, 3]), st.integers(3, 8))
scales = tie_scales | st.integers(1, 10**6).map(lambda n: 0.002 * 100 ** (n * 0.618034 % 1))
quantizations = st.tuples(scales, zero_points)
shapes = st.lists(st.integers(1, 6), min_size=1, max_size=4).map(tuple)
EVERY_INT8 = np.arange(-128, 128).astype(np.int8)


def assert_exact(model, inputs=None):
    network = compile_network(model)
    if inputs is None:
        inputs = random_inputs(network.input.shape)
    expected = run_tflm(model, inputs)
    np.testing.assert_array_equal(Network(network.program).run(inputs), expected)
    return expected


@pytest.mark.parametrize(
    "name", ["ABS", "LEAKY_RELU", "LOGISTIC", "QUANTIZE", "RELU", "RELU6", "RSQRT", "TANH"]
)
@given(source=quantizations, output=quantizations)
def test_unary_on_every_value(name, source, output):
    graph = Graph((256,), 0, *source)
    output = {"LOGISTIC": (1 / 256, -128), "TANH": (1 / 128, 0), "RELU6": source}.get(name, output)
    options = {"Alpha": 0.3} if name == "LEAKY_RELU" else {}
    model = graph.to_bytes(graph.apply(name, [graph.input], None, *output, **options))
    assert_exact(model, np.maximum(EVERY_INT8, source[1] if name == "RSQRT" else -128)[None])


BINARY = ["ADD", "SUB", "MUL", "SQUARED_DIFFERENCE"]


def fused(name, activation):
    return {} if name == "SQUARED_DIFFERENCE" else {"FusedActivationFunction": activation}


@pytest.mark.parametrize("name", BINARY)
@settings(max_examples=60)
@given(quantizations, quantizations, quantizations, activations, st.sampled_from([0, 1, 2]))
def test_binary_on_every_pair(name, first, second, output, activation, broadcast):
    """The second operand runs along the rows, along the columns, or is a full matrix."""
    values = [EVERY_INT8[:, None], EVERY_INT8[None], np.tile(EVERY_INT8, (256, 1))][broadcast]
    source = np.tile(EVERY_INT8, (256, 1))
    graph = Graph(source.shape, 0, *first)
    operands = [graph.input, graph.tensor(values.shape, *second, data=values)]
    if first[1] % 2:
        operands.reverse()
    result = graph.apply(name, operands, None, *output, **fused(name, activation))
    assert_exact(graph.to_bytes(result), np.stack([source, source.T]))


@given(st.sampled_from(BINARY), shapes, activations, seeds, st.data())
def test_binary_broadcasts(name, shape, activation, seed, data):
    first, second = ([data.draw(st.sampled_from([size, 1])) for size in shape] for _ in range(2))
    graph = Graph(first, seed)
    other = graph.constant(second[data.draw(st.integers(0, len(shape))) :])
    operands = data.draw(st.permutations([graph.input, other]))
    assert_exact(graph.to_bytes(graph.apply(name, operands, **fused(name, activation))))


@given(
    rows=st.integers(1, 5),
    depth=st.integers(1, 70) | st.sampled_from([255, 256, 257, 512, 1151]),
    units=st.integers(1, 70),
    bias=st.booleans(),
    per_channel=st.booleans(),
    activation=activations,
    source=quantizations,
    output=quantizations,
    seed=seeds,
)
def test_fully_connected(rows, depth, units, bias, per_channel, activation, source, output, seed):
    graph = Graph((rows, depth), seed, *source)
    result = graph.dense(
        graph.input, units, bias, per_channel, activation, scale=output[0], zero_point=output[1]
    )
    assert_exact(graph.to_bytes(result))


@pytest.mark.parametrize("per_channel", [False, True])
@pytest.mark.parametrize("factor", [4, 1.5, 1, 0.75, 0.5, 0.375, 0.25, 0.125, 3 / 64, 2**-7])
def test_fully_connected_rounds_ties_of_both_signs(factor, per_channel):
    graph = Graph((256, 1), scale=factor, zero_point=0)
    data = np.array([[1], [-1], [2], [3], [-64]], np.int8)
    weights = graph.tensor(data.shape, np.ones(5) if per_channel else 1.0, 0, data=data)
    result = graph.apply("FULLY_CONNECTED", [graph.input, weights, None], (256, 5), 1.0, 0)
    assert_exact(graph.to_bytes(result), EVERY_INT8[None])


def test_rescaling_rounds_twice():
    graph = Graph((1, 1), scale=1583594044 / 2**40, zero_point=0)
    weights = graph.tensor((1, 1), 1.0, 0, data=np.ones((1, 1), np.int8))
    bias = graph.tensor((1,), graph.input.scale, 0, "INT32", np.array([7984], "<i4"))
    result = graph.apply("FULLY_CONNECTED", [graph.input, weights, bias], (1, 1), 1.0, 0)
    assert assert_exact(graph.to_bytes(result), np.zeros((1, 1), np.int8)) == 12


@pytest.mark.parametrize("depth", [256, 257, 1024])
@pytest.mark.parametrize("zero_point", [-128, 127])
def test_largest_sums_do_not_overflow(depth, zero_point):
    graph = Graph((1, depth), scale=1.0, zero_point=zero_point)
    data = np.repeat(np.array([-128, -128, 127, 127, -128, 127, 127, -128], np.int8), depth)
    weights = graph.tensor((8, depth), 1.0, 0, data=data)
    result = graph.apply("FULLY_CONNECTED", [graph.input, weights, None], (1, 8), 300 * depth, 0)
    assert np.abs(assert_exact(graph.to_bytes(result))).max() > 100


@given(
    st.tuples(*[st.integers(1, 37)] * 3),
    st.sampled_from([((), ()), ((2,), (2,)), ((2, 3), (1, 3)), ((1,), (2,)), ((3,), ())]),
    st.tuples(*[st.booleans()] * 3),
    st.tuples(quantizations, quantizations, quantizations),
)
def test_batch_matmul(sizes, batches, choices, quantization):
    (rows, depth, columns), (adjoint_x, adjoint_y, constant_right) = sizes, choices
    left = (*batches[0], *((depth, rows) if adjoint_x else (rows, depth)))
    right = (*batches[1], *((columns, depth) if adjoint_y else (depth, columns)))
    if constant_right:
        graph = Graph(left, 0, *quantization[0])
        operands = [graph.input, graph.constant(right, *quantization[1])]
    else:
        graph = Graph(right, 0, *quantization[1])
        operands = [graph.constant(left, *quantization[0]), graph.input]
    shape = (*np.broadcast_shapes(*batches), rows, columns)
    scale, zero_point = quantization[2]
    options = {"AdjX": adjoint_x, "AdjY": adjoint_y}
    result = graph.apply("BATCH_MATMUL", operands, shape, 8 * scale, zero_point, **options)
    assert_exact(graph.to_bytes(result))


def window_count(length, span, stride, padding):
    return -(-(length if padding == SAME else length - span + 1) // stride)


@given(
    st.tuples(st.integers(1, 3), st.integers(1, 20), st.integers(1, 5)),
    st.tuples(st.integers(1, 9), st.integers(1, 2), st.integers(1, 5)),
    st.tuples(st.integers(1, 3), st.integers(1, 2), st.sampled_from([SAME, VALID])),
    activations,
    seeds,
)
def test_convolution(image, filters, walk, activation, seed):
    stride, dilation, padding = walk
    height = window_count(image[0], filters[1], 1, padding)
    width = window_count(image[1], (filters[2] - 1) * dilation + 1, stride, padding)
    assume(height > 0 and width > 0)
    graph = Graph((1, *image), seed)
    weights = graph.weights((*filters, image[2]), per_channel=True)
    result = graph.apply(
        "CONV_2D",
        [graph.input, weights, graph.bias(graph.input, weights)],
        (1, height, width, filters[0]),
        Padding=padding,
        StrideH=1,
        StrideW=stride,
        DilationWFactor=dilation,
        FusedActivationFunction=activation,
    )
    assert_exact(graph.to_bytes(result))


@pytest.mark.parametrize("name", ["MEAN", "SUM"])
@given(shapes | st.tuples(st.integers(1, 40), st.integers(1, 70)), quantizations, st.data())
def test_reduce(name, shape, source, data):
    axes = data.draw(st.lists(st.integers(0, len(shape) - 1), min_size=1, unique=True))
    output = data.draw(st.just(source) | quantizations)
    graph = Graph(shape, 0, *source)
    assert_exact(graph.to_bytes(graph.reduce(name, graph.input, axes, *output)))


@given(shapes, st.data())
def test_reduce_max(shape, data):
    axes = data.draw(st.lists(st.integers(0, len(shape) - 1), min_size=1, unique=True))
    graph = Graph(shape, 0, 0.03, 5)
    assert_exact(graph.to_bytes(graph.reduce("REDUCE_MAX", graph.input, axes, 0.03, 5)))


@given(st.tuples(*[st.integers(1, 4)] * 5), st.sampled_from([SAME, VALID]), activations)
def test_max_pool(sizes, padding, activation):
    height, width, stride_y, stride_x, channels = sizes
    graph = Graph((1, 5, 11, channels))
    counts = window_count(5, height, stride_y, padding), window_count(11, width, stride_x, padding)
    result = graph.move(
        "MAX_POOL_2D",
        [graph.input],
        (1, *counts, channels),
        Padding=padding,
        StrideH=stride_y,
        StrideW=stride_x,
        FilterHeight=height,
        FilterWidth=width,
        FusedActivationFunction=activation,
    )
    assert_exact(graph.to_bytes(result))


@pytest.mark.parametrize("tabulated", [False, True])
@given(
    st.integers(1, 30),
    st.integers(1, 40) | st.just(511),
    quantizations,
    st.sampled_from([0.01, 0.25, 1, 7.5]),
)
def test_softmax(tabulated, rows, columns, source, beta):
    """The compiler spends 1 kB on a table only if the program stays smaller than the file."""
    graph = Graph((rows, columns), 0, *source)
    assert_exact(graph.to_bytes(graph.softmax(graph.input, beta)) + bytes(1024 * tabulated))


@given(
    shape=st.tuples(st.integers(1, 3), st.integers(1, 12), st.integers(1, 9) | st.just(259)),
    units=st.integers(1, 40),
    cell_bits=st.integers(8, 15),
    gain=st.sampled_from([0.1, 1, 4, 30]),
    bias=st.sampled_from([0, 1, 20]),
    clip=st.sampled_from([0, 0.7, 10]),
    time_major=st.booleans(),
    source=quantizations,
    seed=seeds,
)
def test_lstm(shape, units, cell_bits, gain, bias, clip, time_major, source, seed):
    graph = Graph(shape, seed, *source)
    result = graph.lstm(graph.input, units, 2**-cell_bits, gain, bias, clip, TimeMajor=time_major)
    assert_exact(graph.to_bytes(result))


def test_lstm_rounds_ties_of_both_signs():
    graph = Graph((1, 20, 2), scale=2**-5)
    result = graph.lstm(graph.input, 9)
    for tensor in graph.tensors:
        tensor.scale = 2 ** np.round(np.log2(tensor.scale))
    assert_exact(graph.to_bytes(result), random_inputs((1, 20, 2), 200))


def test_lstm_cell_saturates():
    graph = Graph((1, 60, 1))
    assert_exact(graph.to_bytes(graph.lstm(graph.input, 48, 2**-11, bias=20, clip=0)))


@given(st.lists(st.integers(1, 4), min_size=2, max_size=4), st.data())
def test_uneven_split_between_added_and_dropped_axes(sizes, data):
    graph = Graph((3, sum(sizes)))
    x = graph.move("EXPAND_DIMS", [graph.input, graph.integers(1)], (3, 1, sum(sizes)))
    pieces = [graph.tensor((3, 1, size), x.scale, x.zero_point) for size in sizes]
    operands = [x, graph.integers(sizes), graph.integers(2)]
    graph.add_operator("SPLIT_V", operands, pieces, NumSplits=len(sizes))
    piece = data.draw(st.sampled_from(pieces))
    shape = [size for size in piece.shape if size > 1]
    assert_exact(graph.to_bytes(graph.move("SQUEEZE", [piece], shape)))


def test_every_operator_together():
    for graph, output in every_operator():
        assert_exact(graph.to_bytes(output))


def rearrange(graph, x, draw):
    """One random operator that moves values."""
    rank = len(x.shape)
    axis = draw(st.integers(0, rank - 1))
    size, before, after = x.shape[axis], x.shape[:axis], x.shape[axis + 1 :]
    match draw(st.integers(0, 9)):
        case 0:
            return graph.transpose(x, draw(st.permutations(range(rank))))
        case 1:
            return graph.reshape(x, draw(st.permutations(x.shape)))
        case 2:
            cuts = [draw(st.slices(n).filter(lambda s, n=n: range(n)[s])) for n in x.shape]
            return graph.slice(x, *cuts)
        case 3:
            other = graph.constant((*before, 2, *after), x.scale, x.zero_point)
            return graph.move(
                "CONCATENATION", [x, other, x], (*before, 2 * size + 2, *after), Axis=axis
            )
        case 4 if rank < 4:
            shape = (*before, 2, size, *after)
            return graph.move("PACK", [x, x], shape, Axis=axis, ValuesCount=2)
        case 5 if rank > 1 and size < 10:
            pieces = [graph.tensor(before + after, x.scale, x.zero_point) for _ in range(size)]
            graph.add_operator("UNPACK", [x], pieces, Axis=axis, Num=size)
            return draw(st.sampled_from(pieces))
        case 6 if size % 2 == 0:
            pieces = [
                graph.tensor((*before, size // 2, *after), x.scale, x.zero_point) for _ in "ab"
            ]
            graph.add_operator("SPLIT", [graph.integers(axis), x], pieces, NumSplits=2)
            return graph.apply("SUB", pieces)
        case 7:
            margins = [[draw(st.integers(0, 1)) for _ in "ab"] for _ in range(rank)]
            return graph.move("PAD", [x, graph.integers(margins)], np.sum(margins, 1) + x.shape)
        case 8:
            return graph.move("REVERSE_V2", [x, graph.integers([axis])], x.shape)
        case _:
            begins = [draw(st.integers(0, n - 1)) for n in x.shape]
            shape = np.subtract(x.shape, begins)
            return graph.move("SLICE", [x, graph.integers(begins), graph.integers(shape)], shape)


def compute(graph, x, earlier, draw):
    """One random operator that changes values."""
    match draw(st.integers(0, 5)):
        case 0:
            return graph.dense(x, draw(st.integers(1, 12)), activation=draw(activations))
        case 1:
            return graph.apply("TANH", [x], None, 1 / 128, 0)
        case 2:
            return graph.softmax(x)
        case 3 if len(x.shape) > 1:
            return graph.reduce("MEAN", x, [draw(st.integers(0, len(x.shape) - 1))])
        case 4 if len(x.shape) == 3:
            return graph.lstm(x, draw(st.integers(1, 5)))
        case _:
            other = draw(st.sampled_from([each for each in earlier if each.shape == x.shape]))
            return graph.apply(draw(st.sampled_from(BINARY)), [x, other])


@settings(max_examples=400)
@given(shapes, seeds, st.lists(st.booleans(), min_size=1, max_size=8), st.data())
def test_random_graphs(shape, seed, moves, data):
    """Every kernel on strided views, and the planner on tensors that are read again later."""
    graph = Graph(shape, seed)
    tensors = [graph.input]
    for move in moves:
        x = data.draw(st.just(tensors[-1]) | st.sampled_from(tensors))
        tensors.append(
            rearrange(graph, x, data.draw) if move else compute(graph, x, tensors, data.draw)
        )
    assert_exact(graph.to_bytes(tensors[-1]))


@settings(max_examples=25)
@given(st.integers(1, 40), st.integers(1, 4), st.integers(2, 17), st.integers(1, 130), seeds)
def test_transformers(steps, heads, head_width, hidden, seed):
    model = transformer_model(steps, heads * head_width, heads, hidden, 1 + seed % 2, 9, seed)
    assert len(np.unique(assert_exact(model))) > 5


@pytest.mark.parametrize(
    ("steps", "width", "heads"), [(40, 48, 2), (33, 64, 8), (64, 33, 1), (48, 42, 3), (32, 64, 2)]
)
def test_transformers_large_enough_to_stream(steps, width, heads):
    assert_exact(transformer_model(steps, width, heads, 2 * width, blocks=2))


@settings(max_examples=60)
@given(st.integers(1, 14), st.integers(1, 3), st.sampled_from([1, 3, 4, 5, 8, 9]), seeds)
def test_streaming_on_small_shapes(steps, heads, head_width, seed):
    """With its thresholds out of the way, streaming meets the odd shapes that are quick to run."""
    graph = Graph((1, steps, heads * head_width), seed)
    x = graph.attention(graph.input, heads)
    model = graph.to_bytes(graph.dense(graph.softmax(graph.dense(x, 11)), 5))
    eager = {"_MIN_TILE_BYTES": 2, "_SPLIT_HEADS_FROM_BYTES": 0, "_WORTHWHILE_SHARE": 10}
    with mock.patch.multiple(streaming, **eager):
        assert_exact(model + bytes(50_000))


@settings(max_examples=25)
@given(st.integers(1, 20), st.integers(1, 9), st.lists(st.integers(1, 40), min_size=1, max_size=3))
def test_stacked_lstms(steps, features, layers):
    assert_exact(lstm_model(steps, features, layers))
