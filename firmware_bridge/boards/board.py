"""A connected board: its image, updates, and running a bare network."""

import struct
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from c_kernels import KernelError, Model
from edge_models.base.errors import CheckError, InputError, ModelError
from edge_models.base.progress import Progress, no_progress
from edge_models.bundle import Bundle
from firmware_bridge.boards.emulator import Emulator
from firmware_bridge.wire import can_bus
from firmware_bridge.wire.link import DEFAULT_TIMEOUT_S, Link, LinkCounts
from firmware_bridge.wire.ports import DEFAULT_BAUD, SerialWire, Wire
from firmware_bridge.wire.protocol import MAX_PAYLOAD_BYTES, Command, Fields, Region, Status, Watch
from firmware_bridge.wire.recording import RecordingWire, ReplayWire
from firmware_bridge.wire.session import BoardInfo, BoardResetError, RefusedError, Session

_U32 = struct.Struct("<I")


class SelfTestError(CheckError):
    """The board computes something else than the host did."""


@dataclass(frozen=True)
class ImageInfo:
    """What the board says of the image that it runs."""

    active: bool  # false while an image that failed its self-test is on trial
    identity: int
    generation: int
    image_bytes: int
    image_crc: int
    scratch_bytes: int
    cell_bytes: int
    state_bytes: int
    input_bytes: int
    output_bytes: int
    max_cells: int
    max_cells_in_series: int | None = None  # the first release's agent does not say
    last_command: int = 0  # nor does the second's

    def serves(self, command: Command) -> bool:
        """For a command that came after the second release."""
        return command <= self.last_command


def _open_model(image: bytes) -> Model:
    try:
        return Model(image)
    except KernelError as error:
        raise ModelError(f"The image does not open: {error}. Make it again.") from error


class Board:
    """Made by `connect`. Close it, or use it in a `with` block."""

    def __init__(
        self,
        session: Session,
        emulator: Emulator | None = None,
        on_close: Callable[[], None] = lambda: None,
    ) -> None:
        self.session = session
        self.emulator = emulator
        self._on_close = on_close

    @property
    def info(self) -> BoardInfo:
        return self.session.info

    @property
    def port(self) -> str:
        return self.session.link.wire.name

    @property
    def counts(self) -> LinkCounts:
        """Bytes, retries and resets since the port was opened."""
        return self.session.link.counts

    def image(self) -> ImageInfo | None:
        """The image that the board runs now, if any."""
        try:
            reply = self.session.despite_resets(lambda: self.session.request(Command.DESCRIBE))
        except RefusedError as refusal:
            if refusal.status != Status.NO_IMAGE:
                raise
            return None
        fields = reply.take("?10I")
        for appended in "IB":
            fields += reply.take(appended if reply.rest else "")
        return ImageInfo(*fields)

    def required_image(self) -> ImageInfo:
        if (image := self.image()) is None:
            raise InputError(f"Board {self.info.name} holds no model. Flash one first.")
        return image

    def flash(self, bundle: Bundle | bytes, progress: Progress = no_progress) -> ImageInfo:
        """Writes the image, checks its CRC, runs its self-test and only then activates it.

        An image that is active already is only tested. After SelfTestError a new image stays on
        trial, so that `verify` can find the fault, until the next flash, reset or connection.
        """
        image = bundle if isinstance(bundle, bytes) else bundle.image
        model = _open_model(image)
        # The board checks too, but only once the update has overwritten the previous image.
        needed_ram = model.scratch_bytes + model.cell_bytes + model.state_bytes
        self._check_fit("flash", len(image), self.info.slot_bytes)
        self._check_fit("RAM", needed_ram, self.info.ram_bytes)
        self.session.despite_resets(lambda: self._install(image, model.identity, progress))
        return self.required_image()

    def _check_fit(self, memory: str, needed_bytes: int, free_bytes: int) -> None:
        if needed_bytes > free_bytes:
            raise ModelError(
                f"The model does not fit board {self.info.name}: it needs {needed_bytes} bytes of "
                f"{memory} and {free_bytes} are free. Use a smaller model or a larger board."
            )

    def _install(self, image: bytes, identity: int, progress: Progress) -> None:
        held, crc = self.image(), zlib.crc32(image)
        if held and held.active and (held.identity, held.image_crc) == (identity, crc):
            self._test(Command.SELF_TEST)
            return
        self.session.request(Command.BEGIN, _U32.pack(len(image)))
        for offset in range(0, len(image), MAX_PAYLOAD_BYTES):
            progress("Flashing", offset / len(image))
            self.session.request(Command.PROGRAM, image[offset : offset + MAX_PAYLOAD_BYTES])
        try:
            self.session.request(Command.OPEN, _U32.pack(crc))
        except RefusedError as refusal:
            if refusal.status == Status.NO_RAM:
                self._check_fit("RAM", *refusal.details.take("II"))
            raise
        self._test(Command.SELF_TEST)
        self.session.request(Command.ACTIVATE)

    def _test(self, command: Command, payload: bytes = b"") -> None:
        try:
            self.session.request(command, payload)
        except RefusedError as refusal:
            if refusal.status != Status.SELF_TEST:
                raise
            raise SelfTestError(
                f"The image's self-test failed on board {self.info.name}: its firmware computes "
                "something else than the host, so the active image was not changed. "
                "Build the agent again, and check its compiler and flags."
            ) from None

    def rollback(self) -> ImageInfo:
        """Returns to the image that the active one replaced, and gives up the active one."""
        self.session.restart()  # ends any trial
        leaving = _U32.pack(self.required_image().generation)
        try:
            self.session.despite_resets(lambda: self._test(Command.ROLL_BACK, leaving))
        except RefusedError as refusal:
            if refusal.status != Status.NO_IMAGE:
                raise
            raise InputError(
                f"Board {self.info.name} holds no previous image. Flash the bundle that you want."
            ) from None
        return self.required_image()

    def reset(self) -> None:
        """Restarts the board's processor. The active image stays; cells do not."""
        resets = self.counts.resets
        with suppress(BoardResetError):  # the reset may swallow its own reply
            self.session.request(Command.RESET)
            self.session.restart()
        self.counts.resets = resets

    def invoke(self, inputs: ArrayLike) -> NDArray[np.int8]:
        """Runs the image's head once on an int8 tensor of any shape. The output comes flat."""
        return self.session.despite_resets(lambda: self.invoke_watched(inputs, Watch.DIGESTS))[0]

    def invoke_watched(self, inputs: ArrayLike, watch: Watch) -> tuple[NDArray[np.int8], Fields]:
        """The output, and what the board recorded meanwhile. May raise BoardResetError."""
        image, tensor = self.required_image(), np.asarray(inputs)
        if tensor.dtype != np.int8 or tensor.size != image.input_bytes:
            raise InputError(
                f"The network takes {image.input_bytes} int8 values, not {tensor.size} of "
                f"{tensor.dtype}. Give one quantized input at a time."
            )
        self.session.write(Region.INPUT, tensor.tobytes())
        findings = self.session.request(Command.INVOKE, bytes([watch]))
        output = self.session.read(Region.OUTPUT, image.output_bytes)
        return np.frombuffer(output, np.int8).copy(), findings

    def close(self) -> None:
        self._on_close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def connect(
    port: str | Path | None = None,
    *,
    baud: int = DEFAULT_BAUD,
    board: str | Path | None = None,
    replay: str | Path | None = None,
    record: str | Path | None = None,
    timeout_s: float = DEFAULT_TIMEOUT_S,
) -> Board:
    """Opens a `port`, starts an emulated `board` or plays back a `replay`, and shakes hands.

    `record` names a file for everything on the wire. `timeout_s` bounds each request.
    """
    if [port, board, replay].count(None) != 2:
        raise InputError(
            "Give exactly one of a port, a board to emulate and a recording to replay."
        )
    with ExitStack() as stack:
        emulator = None
        wire: Wire
        if replay is not None:
            wire = ReplayWire(Path(replay))
        elif board is not None:
            emulator = stack.enter_context(Emulator.start(board))
            wire = SerialWire(emulator.port, baud, emulator.last_words)
        elif str(port).startswith(can_bus.SCHEME):
            wire = can_bus.CanWire(str(port))
        else:
            wire = SerialWire(str(port), baud)
        stack.callback(wire.close)
        if record is not None:
            wire = RecordingWire(wire, Path(record))
            stack.callback(wire.close)
        return Board(Session(Link(wire, timeout_s)), emulator, stack.pop_all().close)
