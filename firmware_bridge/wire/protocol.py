"""The numbers of docs/protocol.md. firmware/agent/protocol.h holds the board's copy."""

import struct
from enum import IntEnum
from typing import Any

from edge_models.base.errors import BoardError

PROTOCOL_VERSION = 1

HEADER = struct.Struct("<IHB")  # session, sequence, command or status
MAX_PAYLOAD_BYTES = 240
CRASH_STACK_OVERFLOW = 0xFFFFFFFF
REPLY_FLAG = 0x80

REBUILD_ADVICE = "Build the agent again with `edgesoh firmware` and load it."


class Command(IntEnum):
    HELLO = 1
    RESET = 2
    DESCRIBE = 3
    BEGIN = 4
    PROGRAM = 5
    OPEN = 6
    SELF_TEST = 7
    ACTIVATE = 8
    ROLL_BACK = 9
    WRITE = 10
    READ = 11
    INVOKE = 12
    START_PACK = 13
    START_CELL = 14
    PUSH = 15
    FLUSH = 16
    SAVE = 17
    RESTORE = 18
    SUMMARIZE = 19
    TIME_LOOP = 20
    START_SERIES = 21
    PUSH_SERIES = 22
    COLLECT = 23
    SLEPT = 24
    QUERY_CELL = 25
    QUERY_PACK = 26
    TIME_READ = 27


class Status(IntEnum):
    """Those below 64 are the library's soh_result_t."""

    OK = 0
    MEMORY = 1
    DAMAGED = 2
    VERSION = 3
    MALFORMED = 4
    SELF_TEST = 5
    WRONG_KIND = 6
    NOT_READY = 7
    OTHER_MODEL = 8
    RATING = 9
    VOLTAGES = 10
    GARBLED = 64
    NO_SESSION = 65
    UNKNOWN_COMMAND = 66
    BAD_REQUEST = 67
    NO_IMAGE = 68
    NO_FLASH_SPACE = 69
    NO_RAM = 70
    FLASH_FAILED = 71


class Region(IntEnum):
    INPUT = 0
    OUTPUT = 1
    TRANSFER = 2


class Watch(IntEnum):
    """What the board records while it estimates or invokes."""

    DIGESTS = 0
    COST = 1
    TRACE = 2


class CounterKind(IntEnum):
    HOST_CLOCK = 0
    INSTRUCTIONS = 1
    DWT = 2
    SYSTICK = 3
    TIMER = 4


class Fields:
    """Reads a reply from front to back. What a later firmware appends is left unread."""

    def __init__(self, payload: bytes) -> None:
        self.rest = payload

    def take(self, layout: str) -> tuple[Any, ...]:
        size = struct.calcsize(f"<{layout}")
        if size > len(self.rest):
            raise BoardError(f"The board's reply is intact but too short. {REBUILD_ADVICE}")
        taken, self.rest = self.rest[:size], self.rest[size:]
        return struct.unpack(f"<{layout}", taken)

    def number(self, layout: str) -> int:
        return int(self.take(layout)[0])

    def text(self) -> str:
        raw, _, self.rest = self.rest.partition(b"\0")
        return "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in raw)
