"""The byte stream over a CAN bus, eight bytes to a frame, through any adapter of python-can."""

import logging
import re
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from edge_models.base.errors import InputError, LinkError
from firmware_bridge.wire.framing import FRAME_END
from firmware_bridge.wire.holders import refuse_if_held
from firmware_bridge.wire.ports import POLL_S, WRITE_TIMEOUT_S, random_session, split_options

SCHEME = "can://"

_EXAMPLE = '"can://socketcan/can0?request_id=0x6C0&reply_id=0x6C8"'
_ADAPTER_PREFIX = "adapter."
_FRAME_BYTES = 8
_MAX_STANDARD_ID = 0x7FF
_MAX_EXTENDED_ID = 0x1FFFFFFF
_ASSUMED_BITRATE = 125_000
_SERIAL_BITS_PER_BIT = 0.5  # at worst, a frame takes 160 bits for what a UART sends in 80
_MAX_FRAMES_A_READ = 64
_QUEUE_PAUSE_S = 0.002

# ISO 15765-4's: to all control units and to each, with 11 bits and with 29.
_DIAGNOSTIC_IDS = range(0x7DF, 0x7F0)
_DIAGNOSTIC_FORMATS = (0xDA, 0xDB)  # in bits 16 to 25


def _is_diagnostic(identifier: int) -> bool:
    return identifier in _DIAGNOSTIC_IDS or (identifier >> 16) & 0x3FF in _DIAGNOSTIC_FORMATS


def _number(options: dict[str, str], key: str, lowest: int, highest: int) -> int:
    text = options.pop(key)
    with suppress(ValueError):
        if lowest <= (number := int(text, 0)) <= highest:
            return number
    raise InputError(
        f"Cannot use {key}={text}. Give a number from {lowest} to {highest}, in hex after 0x."
    )


@dataclass(frozen=True)
class CanAddress:
    """An identifier above 0x7FF is an extended one."""

    interface: str
    channel: str
    request_id: int
    reply_id: int
    adapter_options: dict[str, Any]

    @classmethod
    def parse(cls, name: str) -> Self:
        from can.util import cast_from_string

        place, options = split_options(name, lambda key: True)
        match = re.fullmatch(r"(\w+)/(.+)", place[len(SCHEME) :])
        # No identifier is safe on every bus, so there is no default.
        if match is None or not {"request_id", "reply_id"} <= options.keys():
            raise InputError(
                f"{name} needs an interface, a channel, and two identifiers that nothing else on "
                f"the bus uses, as in {_EXAMPLE}. Keep the quotes in a shell."
            )
        ids = [_number(options, key, 0, _MAX_EXTENDED_ID) for key in ("request_id", "reply_id")]
        if ids[0] == ids[1]:
            raise InputError("request_id and reply_id are the same. Give each its own.")
        adapter: dict[str, Any] = {}
        if "bitrate" in options:
            adapter["bitrate"] = _number(options, "bitrate", 5_000, 1_000_000)
        for key, text in options.items():
            if not key.startswith(_ADAPTER_PREFIX):
                raise InputError(
                    f"A CAN port has no option '{key}'. Use request_id, reply_id, bitrate, "
                    f"or {_ADAPTER_PREFIX}NAME for an argument of python-can."
                )
            adapter[key.removeprefix(_ADAPTER_PREFIX)] = cast_from_string(text)
        return cls(match[1], match[2], ids[0], ids[1], adapter)


class CanWire:
    """Sends on the request identifier alone, and hears the reply identifier alone."""

    def __init__(self, name: str) -> None:
        try:
            import can
        except ImportError as error:
            raise InputError(
                'A CAN port needs python-can. Install the extra: pip install ".[can]"'
            ) from error
        self._address = address = CanAddress.parse(name)
        self.name = name
        for identifier in filter(_is_diagnostic, (address.request_id, address.reply_id)):
            logging.getLogger("edgesoh").warning(
                "0x%X is a vehicle's diagnostic address, so a control unit on this bus may take "
                "the link's frames for commands. Choose an identifier that nothing on it uses.",
                identifier,
            )
        bitrate = address.adapter_options.get("bitrate", _ASSUMED_BITRATE)
        self.baud = round(bitrate * _SERIAL_BITS_PER_BIT)
        self.first_session = random_session()
        refuse_if_held(address.channel)
        only_replies: can.typechecking.CanFilter = {
            "can_id": address.reply_id,
            "can_mask": _MAX_EXTENDED_ID,
            "extended": address.reply_id > _MAX_STANDARD_ID,
        }
        try:
            self._bus = can.Bus(
                int(address.channel) if address.channel.isdecimal() else address.channel,
                address.interface,
                ignore_config=True,
                can_filters=[only_replies],
                **address.adapter_options,
            )
        except Exception as error:  # each of python-can's back ends has its own
            raise LinkError(
                f"Cannot open {name}: {str(error).rstrip('.')}. "
                "Check the adapter, its driver, and the names of the interface and the channel."
            ) from error

    def _failure(self, error: Exception) -> LinkError:
        return LinkError(
            f"The adapter of {self.name} failed: {str(error).rstrip('.')}. Check that it is "
            "plugged in, and the bus's bit rate and termination."
        )

    def now(self) -> float:
        return time.monotonic()

    def _send(self, data: bytes) -> None:
        import can

        request_id = self._address.request_id
        frame = can.Message(
            arbitration_id=request_id, is_extended_id=request_id > _MAX_STANDARD_ID, data=data
        )
        deadline = self.now() + WRITE_TIMEOUT_S
        while True:
            try:
                return self._bus.send(frame, WRITE_TIMEOUT_S)
            except (can.CanError, OSError) as error:  # a request can outrun the adapter's queue
                if self.now() > deadline:
                    raise self._failure(error) from error
                time.sleep(_QUEUE_PAUSE_S)

    def write(self, data: bytes) -> None:
        for start in range(0, len(data), _FRAME_BYTES):
            self._send(data[start : start + _FRAME_BYTES])
        if data.endswith(FRAME_END):
            self._send(FRAME_END)  # again, so that losing the frame that held it costs no time-out

    def read(self) -> bytes:
        import can

        data = b""
        for _ in range(_MAX_FRAMES_A_READ):
            try:
                frame = self._bus.recv(0 if data else POLL_S)
            except (ValueError, IndexError):
                continue  # a damaged line from a serial adapter is one more lost frame
            except (can.CanError, OSError) as error:
                raise self._failure(error) from error
            if frame is None:
                break
            if not (frame.is_error_frame or frame.is_remote_frame):
                data += frame.data
        return data

    def close(self) -> None:
        import can

        with suppress(can.CanError, OSError):
            self._bus.shutdown()
