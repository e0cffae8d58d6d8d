"""The Nucleo port, as far as QEMU's netduinoplus2 models its chip."""

import struct
import zlib

import numpy as np
import pytest

import edgesoh
from c_kernels import Model
from edge_models.base.errors import BoardError
from firmware_bridge.boards.emulator import Emulator
from firmware_bridge.boards.toolchain import build_firmware
from firmware_bridge.wire.protocol import CounterKind
from testbed.material import small_image
from testbed.tflite_models import random_inputs

SECTOR_7 = 0x08060000


def test_the_firmware_for_silicon_runs_a_model_from_its_flash(tmp_path):
    image = small_image(1)
    record = struct.pack("<III", 1, len(image), zlib.crc32(image))
    slot = tmp_path / "slot.bin"
    slot.write_bytes(record + struct.pack("<I", zlib.crc32(record)) + image)
    loader = ["-device", f"loader,file={slot},addr={SECTOR_7:#x},force-raw=on"]
    inputs = random_inputs((Model(image).input_bytes,), count=4)
    with (
        Emulator(build_firmware("stm32f4"), loader) as emulator,
        edgesoh.connect(emulator.port) as board,
    ):
        # QEMU has no DWT, so this is the fallback at work.
        assert (board.info.counter_kind, board.info.counter_hz) == (CounterKind.SYSTICK, 16_000_000)
        assert board.info.slot_bytes == 128 * 1024 - 16
        # Nor has it a flash controller: to the agent, that is flash which has failed.
        with pytest.raises(BoardError, match="flash does not hold what was written"):
            board.flash(small_image(2))
        board.reset()
        outputs = [board.invoke(row) for row in inputs]
    np.testing.assert_array_equal(outputs, Model(image).invoke(inputs))
