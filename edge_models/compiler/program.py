"""Writes the bytes of a network program; program.h reads them."""

import struct

from c_kernels import Model
from edge_models.compiler.planner import Plan
from edge_models.compiler.steps import Field, Kernel
from edge_models.compiler.views import Buffer, View

_VERSION = 1
_IN_PROGRAM = 1 << 31
_HEADER = struct.Struct("<HH5I")
_ENTRY_START = "<HHII" + 2 * "Iii"


def write_program(plan: Plan) -> bytes:
    steps = plan.steps
    layouts = [struct.Struct(_ENTRY_START + step.kernel.layout) for step in steps]
    table_end = _HEADER.size + sum(layout.size for layout in layouts)
    constants = bytearray()
    stored: dict[bytes, int] = {}

    def address(buffer: Buffer) -> int:
        if buffer.data is None:
            return plan.offsets[buffer]
        if buffer.data not in stored:
            stored[buffer.data] = _IN_PROGRAM + table_end + len(constants)
            constants.extend(buffer.data + bytes(-buffer.size % 4))
        return stored[buffer.data]

    def numbers(field: Field) -> list[int]:
        if isinstance(field, Buffer):
            return [address(field)]
        if isinstance(field, View):
            # The step along an axis of one is never taken, and kernels ask for contiguous columns.
            (rows, columns), (row_step, column_step) = field.shape, field.strides
            strides = [row_step if rows > 1 else 0, column_step if columns > 1 else 1]
            return [address(field.buffer) + field.offset, *strides]
        return [field]

    tensors = [
        n
        for view in (plan.source, plan.result)
        for n in (address(view.buffer) + view.offset, view.size)
    ]
    parts = [_HEADER.pack(_VERSION, len(steps), plan.scratch_bytes, *tensors)]
    for step, layout in zip(steps, layouts, strict=True):
        values = [n for field in (step.output, step.input, *step.fields) for n in numbers(field)]
        parts.append(layout.pack(step.kernel.number, layout.size, *step.extent, *values))
    return b"".join([*parts, constants])


def longest_row(model: Model) -> int:
    """The most weights that any one sum of the model's networks has."""
    longest, start = 0, struct.Struct(_ENTRY_START)
    for network in (model.handle.encoder, model.handle.head):
        program, at = network.program, _HEADER.size
        for _ in range(network.operator_count):
            kernel, entry_bytes, _, columns = start.unpack(bytes(program[at : at + start.size]))[:4]
            if kernel in (Kernel.DENSE.number, Kernel.LSTM.number):
                inputs = int.from_bytes(program[at + start.size : at + start.size + 4], "little")
                longest = max(longest, inputs, columns if kernel == Kernel.LSTM.number else 0)
            at += entry_bytes
    return longest
