import secrets
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from elftools.elf.elffile import ELFFile

from edge_models.base.errors import BoardError, InputError
from firmware_bridge.boards.toolchain import (
    build_firmware,
    built_in_boards,
    export_firmware,
    find_board,
)
from firmware_bridge.profiling.code_size import code_size
from testbed.material import copy_board, edit


@pytest.mark.parametrize("name", built_in_boards())
def test_every_board_builds_without_a_warning(name):
    firmware = build_firmware(name, emulated=True)
    assert firmware.warnings == ""
    assert "library/base/crc32.o" in firmware.map.read_text()


def test_builds_at_once_share_one_result_and_a_change_makes_another(tmp_path):
    folder = copy_board("m0", tmp_path / "with space")
    edit(folder / "board.c", '"m0";', f'"{secrets.token_hex()}";')  # new to the cache
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(build_firmware, [folder, folder])
    assert first == second
    made_at = first.elf.stat().st_mtime_ns
    assert build_firmware(folder).elf.stat().st_mtime_ns == made_at

    first.elf.unlink()
    assert build_firmware(folder).elf.exists()

    edit(folder / "memory.ld", "= 2K", "= 3K")
    assert build_firmware(folder).elf.read_bytes() != first.elf.read_bytes()

    (folder / "cortex_m.h").write_text("#error a header counts too")
    with pytest.raises(BoardError, match=r"(?s)does not build.*a header counts too"):
        build_firmware(folder)


def test_a_cache_that_cannot_be_written_is_explained(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("EDGESOH_CACHE", str(tmp_path / "file"))
    with pytest.raises(BoardError, match="set EDGESOH_CACHE to a writable folder"):
        build_firmware("host")


def test_the_host_board_obeys_cflags(monkeypatch):
    monkeypatch.setenv("CFLAGS", "-fno-such-flag")
    with pytest.raises(BoardError, match="such-flag"):
        build_firmware("host")


def test_elf_hex_and_bin_start_at_the_chips_flash(tmp_path):
    elf, hex_file, bin_file = export_firmware(build_firmware("stm32f4"), tmp_path / "out")
    with elf.open("rb") as file:
        entry = ELFFile(file).header.e_entry
    assert hex_file.read_text().startswith(":020000040800")
    assert int.from_bytes(bin_file.read_bytes()[4:8], "little") == entry > 0x08000000
    assert bin_file.stat().st_size < 128 * 1024  # what the manual tells a port to give it


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [(None, "Cannot read"), ("flags = [", "Cannot read"), ("flag = []", "'flag': Extra")],
)
def test_a_bad_board_folder_is_explained(tmp_path, settings, complaint):
    if settings is not None:
        (tmp_path / "board.toml").write_text(settings)
    with pytest.raises(InputError, match=complaint):
        find_board(tmp_path)


def test_a_mistyped_board_gets_the_nearest_name():
    with pytest.raises(InputError, match="Did you mean 'stm32f4'"):
        find_board("stm32")


def test_a_missing_compiler_names_its_package(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert shutil.which("arm-none-eabi-gcc") is None
    with pytest.raises(BoardError, match="Install gcc-arm-none-eabi"):
        build_firmware("m4")


def test_apples_linker_gets_none_of_gnus_flags(tmp_path, monkeypatch):
    """A stand-in notes the link's arguments; no Apple linker runs here."""
    compiler = tmp_path / "cc"
    compiler.write_text('#!/bin/sh\necho "$@" > arguments\ntouch unit.o agent.elf\n')
    compiler.chmod(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CC", str(compiler))
    monkeypatch.setenv("EDGESOH_CACHE", str(tmp_path))
    monkeypatch.setattr("sys.platform", "darwin")
    firmware = build_firmware("host")
    arguments = (firmware.folder / "arguments").read_text().split()
    assert [each for each in arguments if each.startswith("-Wl")] == ["-Wl,-dead_strip"]
    with pytest.raises(BoardError, match="no GNU map"):
        code_size(firmware)
