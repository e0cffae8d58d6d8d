"""Small images, logs and firmware builds for the board tests."""

import functools
import shutil
import struct
import zlib
from contextlib import contextmanager

from c_kernels.sources import LIBRARY_DIR
from edge_models.compiler import compile_network
from edge_models.compiler.image import bare_image
from edge_models.simulation.simulator import simulate_cell
from firmware_bridge.boards.board import connect
from firmware_bridge.boards.emulator import Emulator
from firmware_bridge.boards.toolchain import FIRMWARE_DIR, build_firmware
from testbed.tflite_models import dense_model

_CRC_AT, _CHECKED_FROM, _KNOWN_ANSWER_AT = 4, 8, 16


def image_of_network(tflite):
    return bare_image(compile_network(tflite))


@functools.cache
def small_image(seed):
    return image_of_network(dense_model(inputs=24, layers=(16, 3), seed=seed))


def with_wrong_answer(image):
    """An intact image whose self-test no board can pass."""
    changed = bytearray(image)
    changed[_KNOWN_ANSWER_AT] ^= 1
    struct.pack_into("<I", changed, _CRC_AT, zlib.crc32(changed[_CHECKED_FROM:]))
    return bytes(changed)


@functools.cache
def cell_log(seed=1, cycles=6):
    return simulate_cell(f"cell{seed}", 900 + seed, cycles)


def estimates(report):
    return [cell.results for cell in report.cells]


def edit(file, old, new):
    text = file.read_text()
    assert old in text, f"{file} has changed; choose another place for the fault"
    file.write_text(text.replace(old, new))


def copy_board(name, folder):
    return shutil.copytree(FIRMWARE_DIR / "boards" / name, folder / f"my-{name}")


@contextmanager
def faulty_board(folder, file, old, new):
    """The host board, built from a library with one fault put in."""
    for part in ("include", "src"):
        shutil.copytree(LIBRARY_DIR / part, folder / part)
    edit(folder / "src" / file, old, new)
    with (
        Emulator(build_firmware("host", library_dir=folder)) as emulator,
        connect(emulator.port) as board,
    ):
        yield board
