"""Seeded int8 .tflite models for tests, written straight as flatbuffers without TensorFlow.

`Graph` builds any model operator by operator. The functions below it give the shapes that the
converter makes of a Keras model. Scales are chosen so that values spread over the int8 range.
"""

import math
from dataclasses import dataclass

import flatbuffers
import numpy as np
import tflite

RELU, RELU_N1_TO_1, RELU6, TANH = 1, 2, 3, 4
SAME, VALID = 0, 1

_OPTIONS = {
    "BATCH_MATMUL": "BatchMatMulOptions",
    "CONV_2D": "Conv2DOptions",
    "MAX_POOL_2D": "Pool2DOptions",
    "MEAN": "ReducerOptions",
    "REDUCE_MAX": "ReducerOptions",
    "SUM": "ReducerOptions",
    "UNIDIRECTIONAL_SEQUENCE_LSTM": "UnidirectionalSequenceLSTMOptions",
}


@dataclass(eq=False)
class Tensor:
    index: int
    shape: tuple
    scale: object  # a number, or an array with one for each channel
    zero_point: int
    type: str
    data: np.ndarray | None
    variable: bool


class Graph:
    def __init__(self, shape, seed=0, scale=None, zero_point=None):
        self.rng = np.random.default_rng(seed)
        self.tensors = []
        self.operators = []
        self.input = self.tensor(shape, scale, zero_point)

    def tensor(self, shape, scale=None, zero_point=None, type="INT8", data=None, variable=False):
        scale = self.rng.uniform(0.02, 0.04) if scale is None else scale
        zero_point = int(self.rng.integers(-20, 21)) if zero_point is None else zero_point
        shape = tuple(int(size) for size in shape)
        tensor = Tensor(len(self.tensors), shape, scale, zero_point, type, data, variable)
        self.tensors.append(tensor)
        return tensor

    def constant(self, shape, scale=None, zero_point=None):
        data = self.rng.integers(-128, 128, shape).astype(np.int8)
        return self.tensor(shape, scale, zero_point, data=data)

    def integers(self, values):
        data = np.array(values, "<i4")
        return self.tensor(data.shape, (), 0, "INT32", data)

    def weights(self, shape, per_channel=False, gain=1.0):
        spread = self.rng.uniform(0.7, 1.3, shape[0] if per_channel else None)
        return self.constant(shape, gain * spread / (74 * math.sqrt(math.prod(shape[1:]))), 0)

    def bias(self, source, weights, size=0.5):
        scale = np.float32(source.scale) * np.float32(weights.scale)
        data = np.round(self.rng.uniform(-size, size, weights.shape[0]) / scale).astype("<i4")
        return self.tensor(data.shape, scale, 0, "INT32", data)

    def add_operator(self, name, inputs, outputs, **options):
        self.operators.append((name, inputs, outputs, options))

    def apply(self, name, inputs, shape=None, scale=None, zero_point=None, **options):
        """An operator with one output, by default of its inputs' broadcast shape."""
        if shape is None:
            shape = np.broadcast_shapes(*(tensor.shape for tensor in inputs))
        output = self.tensor(shape, scale, zero_point)
        self.add_operator(name, inputs, [output], **options)
        return output

    def move(self, name, inputs, shape, **options):
        """An operator whose output keeps its first input's quantization."""
        return self.apply(name, inputs, shape, inputs[0].scale, inputs[0].zero_point, **options)

    def reshape(self, source, shape):
        return self.move("RESHAPE", [source, self.integers(shape)], shape)

    def transpose(self, source, axes):
        shape = [source.shape[axis] for axis in axes]
        return self.move("TRANSPOSE", [source, self.integers(axes)], shape)

    def slice(self, source, *cuts):
        """A STRIDED_SLICE from one Python index or slice for each axis."""
        slices = [cut if isinstance(cut, slice) else slice(cut, cut + 1) for cut in cuts]
        numbers = [[s.start or 0, s.stop or 0, s.step or 1] for s in slices]
        return self.move(
            "STRIDED_SLICE",
            [source, *map(self.integers, np.transpose(numbers))],
            np.empty(source.shape)[cuts].shape,
            BeginMask=sum((s.start is None) << axis for axis, s in enumerate(slices)),
            EndMask=sum((s.stop is None) << axis for axis, s in enumerate(slices)),
            ShrinkAxisMask=sum(isinstance(cut, int) << axis for axis, cut in enumerate(cuts)),
        )

    def reduce(self, name, source, axes, scale=None, zero_point=None):
        shape = np.zeros(source.shape).sum(tuple(axes)).shape
        return self.apply(name, [source, self.integers(axes)], shape, scale, zero_point)

    def softmax(self, source, beta=1.0):
        return self.apply("SOFTMAX", [source], None, 1 / 256, -128, Beta=beta)

    def dense(self, source, units, bias=True, per_channel=True, activation=0, **quantization):
        weights = self.weights((units, source.shape[-1]), per_channel)
        return self.apply(
            "FULLY_CONNECTED",
            [source, weights, self.bias(source, weights) if bias else None],
            (*source.shape[:-1], units),
            **quantization,
            FusedActivationFunction=activation,
            KeepNumDims=True,
        )

    def lstm(self, source, units, cell_scale=2**-12, gain=1.0, bias=0.5, clip=10.0, **options):
        batches = source.shape[1 if options.get("TimeMajor") else 0]
        inputs = [self.weights((units, source.shape[2]), gain=gain) for _ in range(4)]
        recurrents = [self.weights((units, units), gain=gain) for _ in range(4)]
        biases = [self.bias(source, weights, bias) for weights in inputs]
        hidden = self.tensor((batches, units), self.rng.uniform(0.004, 0.008), variable=True)
        cell = self.tensor((batches, units), cell_scale, 0, "INT16", variable=True)
        operands = [source, *inputs, *recurrents, *[None] * 3, *biases, None, None, hidden, cell]
        return self.apply(
            "UNIDIRECTIONAL_SEQUENCE_LSTM",
            operands + [None] * 4,
            (*source.shape[:2], units),
            hidden.scale,
            hidden.zero_point,
            **{"FusedActivationFunction": TANH, "CellClip": clip, **options},
        )

    def layer_norm(self, source):
        _, steps, width = source.shape
        x = self.transpose(self.reshape(source, (1, steps, width, 1)), (0, 2, 3, 1))
        mean = self.reduce("MEAN", x, (0, 1, 2), self.rng.uniform(0.008, 0.012))
        squares = self.apply("SQUARED_DIFFERENCE", [x, mean], None, 0.1, -128)
        variance = self.reduce("MEAN", squares, (0, 1, 2), 0.04, -128)
        variance = self.apply("ADD", [variance, self.constant((), 4e-6, -128)], None, 0.04, -128)
        gain = self.apply("RSQRT", [variance], None, 0.006, -128)
        shift = self.apply("MUL", [mean, gain], None, 0.01)
        shift = self.apply("SUB", [self.constant((steps,), 4e-9, 0), shift], None, 0.011)
        x = self.apply("ADD", [self.apply("MUL", [x, gain]), shift])
        x = self.reshape(self.transpose(x, (0, 3, 1, 2)), source.shape)
        x = self.apply("MUL", [x, self.constant((width,), 0.006, -128)])
        return self.apply("ADD", [x, self.constant((width,), 0.001)])

    def attention(self, source, heads):
        _, steps, width = source.shape
        split = (1, steps, heads, width // heads)
        query, key, value = (
            self.transpose(self.reshape(self.dense(source, width), split), (0, 2, 1, 3))
            for _ in range(3)
        )
        scores = self.apply("BATCH_MATMUL", [query, key], (1, heads, steps, steps), 0.3, AdjY=True)
        scores = self.apply("MUL", [scores, self.constant((), 0.001, -128)], None, 0.06)
        mixed = self.apply("BATCH_MATMUL", [self.softmax(scores), value], value.shape)
        return self.dense(self.reshape(self.transpose(mixed, (0, 2, 1, 3)), source.shape), width)

    def to_bytes(self, output):
        builder = flatbuffers.Builder()
        names = sorted({operator[0] for operator in self.operators})
        constants = [tensor for tensor in self.tensors if tensor.data is not None]
        buffers = [_table(builder, "Buffer")]
        for tensor in constants:
            builder.Prep(16, tensor.data.nbytes)
            data = builder.CreateByteVector(tensor.data.tobytes())
            buffers.append(_table(builder, "Buffer", Data=data))
        buffer_of = {tensor: index for index, tensor in enumerate(constants, 1)}
        tensors = [_tensor(builder, tensor, buffer_of.get(tensor, 0)) for tensor in self.tensors]
        operators = [_operator(builder, names.index(each[0]), *each) for each in self.operators]
        graph = _table(
            builder,
            "SubGraph",
            Tensors=_tables(builder, tensors),
            Operators=_tables(builder, operators),
            Inputs=_indices(builder, [self.input]),
            Outputs=_indices(builder, [output]),
        )
        codes = [
            _table(builder, "OperatorCode", BuiltinCode=code, DeprecatedBuiltinCode=min(code, 127))
            for code in (getattr(tflite.BuiltinOperator, name) for name in names)
        ]
        model = _table(
            builder,
            "Model",
            Version=3,
            OperatorCodes=_tables(builder, codes),
            Subgraphs=_tables(builder, [graph]),
            Buffers=_tables(builder, buffers),
        )
        builder.Finish(model, b"TFL3")
        return bytes(builder.Output())


def _table(builder, kind, **fields):
    getattr(tflite, f"{kind}Start")(builder)
    for name, value in fields.items():
        getattr(tflite, f"{kind}Add{name}")(builder, value)
    return getattr(tflite, f"{kind}End")(builder)


def _tables(builder, offsets):
    builder.StartVector(4, len(offsets), 4)
    for offset in reversed(offsets):
        builder.PrependUOffsetTRelative(offset)
    return builder.EndVector()


def _indices(builder, tensors):
    return builder.CreateNumpyVector(np.array([t.index if t else -1 for t in tensors], "<i4"))


def _tensor(builder, tensor, buffer):
    scales = np.atleast_1d(np.array(tensor.scale, "<f4"))
    fields = {}
    if len(scales):
        fields["Quantization"] = _table(
            builder,
            "QuantizationParameters",
            Scale=builder.CreateNumpyVector(scales),
            ZeroPoint=builder.CreateNumpyVector(np.full(len(scales), tensor.zero_point, "<i8")),
        )
    return _table(
        builder,
        "Tensor",
        Name=builder.CreateString(f"tensor_{tensor.index}"),
        Shape=builder.CreateNumpyVector(np.array(tensor.shape, "<i4")),
        Type=getattr(tflite.TensorType, tensor.type),
        Buffer=buffer,
        IsVariable=tensor.variable,
        **fields,
    )


def _operator(builder, code_index, name, inputs, outputs, options):
    fields = {}
    kind = _OPTIONS.get(name, name.title().replace("_", "") + "Options")
    if hasattr(tflite.BuiltinOptions, kind) and name != "RESHAPE":
        fields["BuiltinOptionsType"] = getattr(tflite.BuiltinOptions, kind)
        fields["BuiltinOptions"] = _table(builder, kind, **options)
    return _table(
        builder,
        "Operator",
        OpcodeIndex=code_index,
        Inputs=_indices(builder, inputs),
        Outputs=_indices(builder, outputs),
        **fields,
    )


def dense_model(inputs=12, layers=(8, 3), seed=0, **layer_options):
    graph = Graph((1, inputs), seed)
    x = graph.input
    for units in layers[:-1]:
        x = graph.dense(x, units, activation=RELU, zero_point=-128, **layer_options)
    return graph.to_bytes(graph.dense(x, layers[-1], **layer_options))


def lstm_model(steps=6, features=3, layers=(8,), outputs=2, seed=0, **layer_options):
    graph = Graph((1, steps, features), seed)
    x = graph.input
    for units in layers:
        x = graph.lstm(x, units, **layer_options)
    last = graph.slice(x, slice(None), -1, slice(None))
    return graph.to_bytes(graph.dense(last, outputs, scale=0.007))


def transformer_model(steps=7, width=8, heads=2, hidden=12, blocks=1, outputs=4, seed=0):
    graph = Graph((1, steps, width), seed)
    x = graph.apply("ADD", [graph.input, graph.constant((steps, width), 0.005)])
    for _ in range(blocks):
        x = graph.layer_norm(graph.apply("ADD", [x, graph.attention(x, heads)]))
        expanded = graph.dense(x, hidden, activation=RELU, zero_point=-128)
        x = graph.layer_norm(graph.apply("ADD", [x, graph.dense(expanded, width)]))
    return graph.to_bytes(graph.dense(graph.reduce("MEAN", x, (1,), 0.01), outputs, scale=0.01))


def _convolutions(graph):
    x = graph.move("PAD", [graph.input, graph.integers([[0, 0], [2, 0], [0, 0]])], (1, 8, 5))
    x = graph.move("EXPAND_DIMS", [x, graph.integers(1)], (1, 1, 8, 5))
    filters = graph.weights((6, 1, 3, 5), per_channel=True)
    walk = {"StrideH": 1, "StrideW": 2, "Padding": SAME}
    operands = [x, filters, graph.bias(x, filters)]
    x = graph.apply("CONV_2D", operands, (1, 1, 4, 6), DilationWFactor=1, **walk)
    x = graph.move("MAX_POOL_2D", [x], (1, 1, 2, 6), FilterHeight=1, FilterWidth=3, **walk)
    return graph.reduce("REDUCE_MAX", x, (2,), x.scale, x.zero_point)


def _rearrangements(graph):
    x = graph.move("REVERSE_V2", [graph.input, graph.integers([1])], (1, 6, 5))
    halves = [graph.tensor((1, 3, 5), x.scale, x.zero_point) for _ in range(2)]
    graph.add_operator("SPLIT", [graph.integers(1), x], halves, NumSplits=2)
    x = graph.move("CONCATENATION", halves, (1, 3, 10), Axis=2)
    rows = [graph.tensor((1, 10), x.scale, x.zero_point) for _ in range(3)]
    graph.add_operator("UNPACK", [x], rows, Axis=1, Num=3)
    x = graph.move("PACK", rows[::2], (1, 10, 2), Axis=2, ValuesCount=2)
    return graph.move(
        "SLICE", [x, graph.integers([0, 2, 0]), graph.integers([1, 7, -1])], (1, 7, 2)
    )


def _activations(graph):
    x = graph.apply("LEAKY_RELU", [graph.input], Alpha=0.2)
    x = graph.apply("SUB", [x, graph.apply("ABS", [graph.input])], FusedActivationFunction=RELU6)
    x = graph.apply("MUL", [graph.apply("TANH", [x], None, 1 / 128, 0), graph.input])
    x = graph.apply("SQUARED_DIFFERENCE", [x, graph.apply("QUANTIZE", [graph.input])])
    x = graph.reduce("SUM", graph.apply("LOGISTIC", [x], None, 1 / 256, -128), (1,))
    return graph.softmax(x)


def every_operator():
    """Small graphs, each with its output, that together use every kernel of the runtime."""
    recipes = (
        lambda graph: graph.dense(graph.dense(graph.input, 7, per_channel=False), 5),
        lambda graph: graph.slice(graph.lstm(graph.input, 3), slice(None), -1, slice(None)),
        lambda graph: graph.attention(graph.dense(graph.input, 6, bias=False), 2),
        lambda graph: graph.layer_norm(graph.input),
        _convolutions,
        _rearrangements,
        _activations,
    )
    graphs = [Graph((1, 6, 5), seed) for seed in range(len(recipes))]
    return [(graph, recipe(graph)) for graph, recipe in zip(graphs, recipes, strict=True)]


def random_inputs(shape, count=16, seed=0):
    """Uniform values, after one input of all the lowest value and one of all the highest."""
    inputs = np.random.default_rng(seed).integers(-128, 128, (count, *shape)).astype(np.int8)
    inputs[:1], inputs[1:2] = -128, 127
    return inputs
