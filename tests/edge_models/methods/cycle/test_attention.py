import numpy as np
import pytest
from ai_edge_litert.interpreter import Interpreter, OpResolverType
from scipy.special import softmax

from edge_models.methods.cycle.attention import attention_over_cycles, has_attention
from edge_models.methods.cycle.float_reference import head_inputs
from edge_models.references.integer_reference import integer_reference
from testbed.tflite_models import Graph
from tests import bundles

CYCLES, WIDTH = 6, 12
HISTORIES = np.random.default_rng(0).normal(size=(3, CYCLES, WIDTH))


def head_with_softmaxes(*shapes):
    """Each softmax takes as many of the input's first values as it has room for."""
    graph = Graph((1, CYCLES, WIDTH))
    flat = graph.reshape(graph.input, (CYCLES * WIDTH,))
    for shape in shapes:
        weights = graph.softmax(graph.reshape(graph.slice(flat, slice(0, np.prod(shape))), shape))
    output = graph.apply("TANH", [weights])
    for tensor in graph.tensors:
        if tensor.type == "INT8":
            tensor.type, tensor.scale = "FLOAT32", ()
    return graph.to_bytes(output)


def expected(heads, queries):
    scores = HISTORIES.reshape(3, -1)[:, : heads * queries * CYCLES]
    return softmax(scores.reshape(3, heads, queries, CYCLES), axis=-1).mean(axis=2)


@pytest.mark.parametrize(
    ("shape", "heads", "queries"),
    [
        ((1, 2, CYCLES, CYCLES), 2, CYCLES),
        ((1, 3, 4, CYCLES), 3, 4),
        ((3, 4, CYCLES), 3, 4),
        ((1, CYCLES), 1, 1),
        ((CYCLES,), 1, 1),
    ],
)
def test_self_cross_and_pooling_attention(shape, heads, queries):
    weights = attention_over_cycles(head_with_softmaxes(shape), HISTORIES)
    np.testing.assert_allclose(weights, expected(heads, queries), atol=1e-6)


def test_layers_follow_one_another_and_other_softmaxes_are_left_out():
    head = head_with_softmaxes((1, 2, 3, CYCLES), (1, CYCLES, WIDTH), (1, CYCLES))
    both = np.concatenate([expected(2, 3), expected(1, 1)], axis=1)
    np.testing.assert_allclose(attention_over_cycles(head, HISTORIES), both, atol=1e-6)
    assert not has_attention(head_with_softmaxes((1, CYCLES, WIDTH)), CYCLES)


@pytest.mark.parametrize(("recipe", "attends"), [("tops", True), ("lstm", False)])
def test_which_trained_heads_attend(recipe, attends):
    bundle = bundles.bundle(recipe)
    cycles = bundle.manifest.estimator.settings.history_cycles
    assert has_attention(bundle.files["head.float.tflite"], cycles) is attends


@pytest.mark.filterwarnings("ignore:.*experimental_preserve_all_tensors")
def test_a_trained_heads_weights_are_those_of_its_unchanged_file():
    bundle, log = bundles.bundle("tops"), bundles.unseen_cell()
    head = bundle.files["head.float.tflite"]
    *_, history = head_inputs(
        bundle.estimator, bundle.files, log, integer_reference(bundle.model, log)
    ).values()
    interpreter = Interpreter(
        model_content=head,
        experimental_op_resolver_type=OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES,
        experimental_preserve_all_tensors=True,
    )
    interpreter.allocate_tensors()
    interpreter.set_tensor(interpreter.get_input_details()[0]["index"], np.float32(history[None]))
    interpreter.invoke()
    (index,) = (t["index"] for t in interpreter.get_tensor_details() if "Softmax" in t["name"])
    preserved = interpreter.get_tensor(index).mean(axis=2)
    np.testing.assert_allclose(attention_over_cycles(head, history[None]), preserved, atol=1e-6)
