"""Whatever the file holds, the compiler gives a program that opens or one ModelError."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from c_kernels.binding.network import Network
from edge_models.base.errors import ModelError
from edge_models.compiler import compile_network, limits, tflm
from testbed.tflite_models import TANH, Graph, Tensor, every_operator, lstm_model, random_inputs

SEEDS = [graph.to_bytes(output) for graph, output in every_operator()]


def refusal(graph, output):
    with pytest.raises(ModelError) as error:
        compile_network(graph.to_bytes(output))
    return str(error.value)


def compiles_or_is_refused(model):
    try:
        compiled = compile_network(model)
    except ModelError as error:
        assert "\n" not in str(error)
        return
    outputs = Network(compiled.program).run(random_inputs(compiled.input.shape, 1))
    assert outputs.size == np.prod(compiled.output.shape)


@pytest.mark.parametrize("kind", ["FLOAT32", "INT16", "UINT8"])
def test_other_types_are_refused_by_name(kind):
    graph = Graph((1, 4))
    graph.input.type = kind
    message = refusal(graph, graph.dense(graph.input, 2))
    assert kind in message and "int8" in message


@pytest.mark.parametrize(
    ("name", "advice"),
    [("WHILE", "tf-keras"), ("DEQUANTIZE", "FLOAT32"), ("GATHER", "FULLY_CONNECTED")],
)
def test_other_operators_are_refused_by_name(name, advice):
    graph = Graph((1, 4))
    message = refusal(graph, graph.apply(name, [graph.input]))
    assert name in message and advice in message


@pytest.mark.parametrize(
    ("position", "feature"), [(9, "peephole"), (16, "projection"), (20, "norm")]
)
def test_lstm_extras_are_refused_by_name(position, feature):
    graph = Graph((1, 3, 2))
    output = graph.lstm(graph.input, 4)
    graph.operators[0][1][position] = graph.constant((4,))
    message = refusal(graph, output)
    assert feature in message and "UNIDIRECTIONAL_SEQUENCE_LSTM" in message


def test_lstms_that_share_a_state_are_refused():
    graph = Graph((1, 3, 4))
    output = graph.lstm(graph.lstm(graph.input, 4), 4)
    graph.operators[1][1][19] = graph.operators[0][1][19]
    assert "of its own" in refusal(graph, output)


def test_a_fused_tanh_is_refused():
    graph = Graph((1, 4))
    assert "fused activation" in refusal(graph, graph.dense(graph.input, 2, activation=TANH))


def with_bias_scale(graph, x, factor):
    output = graph.dense(x, 3, per_channel=False)
    graph.operators[0][1][2].scale *= factor
    return output


POOL = {"FilterHeight": 1, "FilterWidth": 1, "StrideH": 1, "StrideW": 1}
REFUSED_BY_TFLM = {
    "joining other scales": (3, lambda g, x: g.apply("CONCATENATION", [x, x], (4, 2, 2), Axis=0)),
    "joining eleven": (1, lambda g, x: g.move("CONCATENATION", [x] * 11, (22,), Axis=0)),
    "a rescaled maximum": (3, lambda g, x: g.reduce("REDUCE_MAX", x, (0,))),
    "a rescaled pool": (4, lambda g, x: g.apply("MAX_POOL_2D", [x], **POOL)),
    "a shifted logistic": (1, lambda g, x: g.apply("LOGISTIC", [x], None, 1 / 256, 0)),
    "a bias of another scale": (2, lambda g, x: with_bias_scale(g, x, 100)),
    "axes apart": (3, lambda g, x: g.move("REVERSE_V2", [x, g.integers([0, 2])], x.shape)),
    "a misplaced axis": (1, lambda g, x: g.move("EXPAND_DIMS", [x, g.integers(0)], (2, 1))),
    "a slice of five axes": (5, lambda g, x: g.slice(x, *[slice(1)] * 5)),
    "a transpose of six": (6, lambda g, x: g.transpose(x, range(5, -1, -1))),
    "a product of six": (6, lambda g, x: g.apply("BATCH_MATMUL", [x, x])),
    "a second input": (1, lambda g, x: g.apply("TANH", [x, x])),
}


@pytest.mark.parametrize("case", REFUSED_BY_TFLM)
def test_what_tflite_micro_refuses_is_refused(case):
    rank, build = REFUSED_BY_TFLM[case]
    graph = Graph((2,) * rank)
    output = build(graph, graph.input)
    assert "TensorFlow Lite Micro refuses" in refusal(graph, output)
    if tflm.tflm_available():
        with pytest.raises(ModelError, match="cannot run"):
            tflm.run_tflm(graph.to_bytes(output), random_inputs(graph.input.shape, 1))


def test_an_old_tflite_micro_is_no_reference(monkeypatch):
    monkeypatch.setattr(tflm, "version", lambda name: "0.dev20260203175027")
    with pytest.raises(ModelError, match=f"tflite-micro>={tflm.OLDEST_VERSION}"):
        tflm.run_tflm(SEEDS[0], random_inputs((1, 6, 5), 1))
    assert (
        f"tflite-micro>={tflm.OLDEST_VERSION};"
        in (Path(__file__).parents[3] / "pyproject.toml").read_text()
    )


@pytest.mark.parametrize("content", [b"", b"TFL3", b"PK\3\4" + bytes(100), b"\xff" * 64])
def test_other_files_are_refused(content):
    with pytest.raises(ModelError, match=r"not a \.tflite"):
        compile_network(content)


def test_too_large_a_file_is_refused():
    with pytest.raises(ModelError, match="4,194,304 bytes"):
        compile_network(lstm_model() + bytes(limits.MAX_FILE_BYTES))


def chain(shape, length, link):
    graph = Graph(shape)
    x = graph.input
    for _ in range(length):
        x = link(graph, x)
    return graph, x


def relu(graph, x):
    return graph.apply("RELU", [x])


@pytest.mark.parametrize(
    ("shape", "length", "link", "what"),
    [
        ((1,), limits.MAX_OPERATORS + 1, relu, "operators"),
        ((2**31 - 1,) * 2, 1, lambda graph, x: graph.apply("RELU", [x], x.shape), "one tensor"),
        ((1,) * 7, 1, relu, "axes"),
        ((2**20,), 8, relu, "all its tensors"),
        ((1024, 1024), 1, lambda graph, x: graph.dense(x, 256), "work"),
        ((5000, 1, 1), 1, lambda graph, x: graph.apply("BATCH_MATMUL", [x, x]), "entries"),
        ((1, 512), 1, Graph.softmax, "511"),
        ((-1, 4), 1, lambda graph, x: graph.apply("RELU", [x], x.shape), "fixed sizes"),
    ],
)
def test_each_limit_is_named(shape, length, link, what):
    assert what in refusal(*chain(shape, length, link))


WORDS = st.sampled_from([0, 1, 2, 4, 255, 2**16, 2**31 - 1, 2**31, 2**32 - 1, 0x7FC00000])


@settings(max_examples=400)
@given(st.sampled_from(SEEDS), st.data())
def test_damaged_bytes(model, data):
    damaged = bytearray(model)
    places = st.integers(0, 2**32).map(lambda n: n * 2654435761 % (len(model) - 4))
    for place in data.draw(st.lists(places, min_size=1, max_size=4)):
        if data.draw(st.booleans()):
            damaged[place] = data.draw(st.integers(0, 255))
        else:
            damaged[place & ~3 : (place & ~3) + 4] = data.draw(WORDS).to_bytes(4, "little")
    compiles_or_is_refused(bytes(damaged))


@given(st.sampled_from(SEEDS), st.floats(0, 1))
def test_cut_files(model, share):
    compiles_or_is_refused(model[: int(len(model) * share)])


SMALL = st.integers(-3, 9) | st.sampled_from([-(2**31), 2**31 - 1])
SCALES = st.sampled_from(
    [0, -1, 1e-45, 1e-20, 1e-9, 1e-5, 1, 1e4, 1e20, np.inf, np.nan, (), (1, 2)]
)
NARROW_OPTIONS = {
    "AdjY": st.booleans(),
    "FusedActivationFunction": st.integers(0, 6),
    "KeepNumDims": st.booleans(),
    "Padding": st.integers(0, 2),
}


def spoil(graph, draw):
    """One change that leaves a well-formed flatbuffer, and probably a senseless model."""
    _, inputs, outputs, options = draw(st.sampled_from(graph.operators))
    tensor = draw(st.sampled_from([each for each in inputs + outputs if isinstance(each, Tensor)]))
    match draw(st.integers(0, 7)):
        case 0:
            tensor.shape = tuple(draw(st.lists(st.integers(1, 6), max_size=5)))
            if tensor.data is not None:
                tensor.data = np.resize(tensor.data, tensor.shape)
        case 1:
            tensor.shape = tuple(draw(st.permutations(tensor.shape)))
        case 2:
            tensor.scale = draw(SCALES)
        case 3:
            tensor.zero_point = draw(SMALL)
        case 4 if tensor.data is not None and tensor.type == "INT32":
            tensor.data.flat[draw(st.integers(0, tensor.data.size - 1))] = draw(SMALL)
        case 5 if inputs:
            inputs[draw(st.integers(0, len(inputs) - 1))] = draw(
                st.sampled_from([None, *graph.tensors])
            )
        case 6 if options:
            name = draw(st.sampled_from(sorted(options)))
            options[name] = draw(NARROW_OPTIONS.get(name, SMALL))
        case _:
            del inputs[draw(st.integers(0, 3)) :]


@settings(max_examples=600)
@given(st.integers(0, len(SEEDS) - 1), st.integers(1, 3), st.data())
def test_senseless_models(index, changes, data):
    graph, output = every_operator()[index]
    for _ in range(changes):
        spoil(graph, data.draw)
    compiles_or_is_refused(graph.to_bytes(output))
