"""A gauge's outputs in the replies to queries. firmware/agent/query_commands.c writes them."""

from typing import NamedTuple, TypeVar

from c_kernels.binding.cell import PackHealth
from c_kernels.binding.reading import PackReading
from c_kernels.description import WIRE_LAYOUTS, Details, Health, Life, Reading
from firmware_bridge.wire.protocol import Fields, Status

_Output = TypeVar("_Output", Details, Health, Reading, Life)


class CellOutputs(NamedTuple):
    """None where the library's call failed."""

    health: Health | None
    details: Details | None
    reading: Reading | None
    life: Life | None


class PackOutputs(NamedTuple):
    """The same. Only cells in series have the last two."""

    health: PackHealth | None
    reading: PackReading | None = None
    balance_crc: int | None = None  # of soh_pack_balance's words


def _succeeded(reply: Fields) -> bool:
    return reply.number("B") == Status.OK


def _fields(reply: Fields, kind: type[_Output]) -> _Output:
    return kind._make(reply.take(WIRE_LAYOUTS[kind]))


def _output(reply: Fields, kind: type[_Output]) -> _Output | None:
    given, output = _succeeded(reply), _fields(reply, kind)
    return output if given else None


def read_cell_outputs(reply: Fields) -> CellOutputs:
    health, details = _output(reply, Health), _output(reply, Details)
    return CellOutputs(health, details, _output(reply, Reading), _output(reply, Life))


def read_pack_outputs(reply: Fields) -> PackOutputs:
    has_health, (estimated, doubtful, weakest) = _succeeded(reply), reply.take("3H")
    health = PackHealth(estimated, doubtful, weakest, _fields(reply, Health), *reply.take("2H"))
    has_reading = _succeeded(reply)
    reading = PackReading(_fields(reply, Reading), *reply.take("2H"))
    has_balance, balance_crc = _succeeded(reply), reply.number("I")
    return PackOutputs(
        health if has_health else None,
        reading if has_reading else None,
        balance_crc if has_balance else None,
    )
