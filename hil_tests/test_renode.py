"""The Nucleo port on a second emulator, with its own flash driver. `make renode` runs this."""

import shutil

import pytest

import edgesoh
from edge_models.base.errors import BoardError, InputError
from firmware_bridge.boards.toolchain import find_board
from testbed.material import cell_log, copy_board, edit
from tests import bundles


@pytest.mark.skipif(not shutil.which("renode"), reason="needs Renode: run `make renode`")
def test_a_model_is_flashed_outlives_a_reset_and_passes_verify():
    bundle = bundles.bundle("gauge")
    with edgesoh.connect(board="renode", timeout_s=60) as board:
        identity = board.flash(bundle).identity
        board.emulator.press_reset()
        board.reset()
        assert board.image().identity == identity
        report = edgesoh.verify(board, bundle, cell_log(cycles=1))
    assert report.passed, report
    assert (report.board, report.emulated) == ("renode", True)


def test_without_renode_the_message_says_where_to_get_it(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(BoardError, match="renode-cli"):
        edgesoh.connect(board="renode")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"stm32f4"', '"stm32"', "'sources' is no built-in board"),
        ("renode_uart", 'machine = "virt"\nrenode_uart', "either machine or renode_platform"),
        ('"usart2"', '"usart2; quit"', "renode_uart"),
    ],
)
def test_a_wrong_board_file_is_refused(tmp_path, old, new, message):
    folder = copy_board("renode", tmp_path)
    edit(folder / "board.toml", old, new)
    with pytest.raises(InputError, match=message):
        find_board(folder)
