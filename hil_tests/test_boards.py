"""The built-in boards that the rest of the suite leaves out, and faults on every kind of core."""

import pytest

import edgesoh
from c_kernels import Model
from edge_models.base.errors import BoardError
from firmware_bridge.boards.emulator import missing_tools
from firmware_bridge.boards.toolchain import find_board
from hil_tests.test_conformance import (
    test_each_slots_model_outlives_a_reset,  # noqa: F401
    test_every_stage_matches_the_reference,  # noqa: F401
    test_the_counter_follows_a_loop_of_known_length,  # noqa: F401
)
from hil_tests.test_networks import MODELS, assert_matches_tflm, needs_tflm
from testbed.material import cell_log, copy_board, edit, image_of_network, small_image
from testbed.tflite_models import dense_model, lstm_model
from tests import bundles

FAULTS = """
static bool (*real_erase)(uint32_t offset);

static uint32_t descend(uint32_t depth) {
    volatile uint32_t frame[8] = {depth};
    return depth == 0 ? 0 : descend(depth - 1u) + frame[0];
}

static bool faulty_erase(uint32_t offset) {
    FAULT;
    return real_erase(offset);
}

static void real_init(board_t *board);

void board_init(board_t *board) {
    real_init(board);
    real_erase = board->flash.erase;
    board->flash.erase = faulty_erase;
}

static void real_init(board_t *board) {"""


def connect(board):
    if missing := missing_tools(find_board(board).core):
        pytest.skip(f"needs {missing}")
    return edgesoh.connect(board=board)


@pytest.fixture(scope="module", params=["m7", "m33", "m55", "rv32"])
def board(request):
    with connect(request.param) as connected:
        assert connected.info.name == request.param
        yield connected


@needs_tflm
def test_networks_match_tensorflow_lite_micro(board):
    """Only m55 has kernels of its own. Other tests cover those of the rest in full."""
    few = ("stacked LSTMs", "transformer")
    for name in MODELS if board.info.name == "m55" else few:
        assert_matches_tflm(board, MODELS[name])


def test_a_profile_has_counts_and_sizes(board, tmp_path):
    (tmp_path / "lstm.tflite").write_bytes(lstm_model())
    report = edgesoh.profile(board, tmp_path / "lstm.tflite")
    assert report.unit == "instructions"
    assert 64 < report.stack_bytes <= report.worst_stack_bytes < 2 * report.stack_bytes
    assert report.code_bytes > 4000


def test_the_gauge_matches_the_reference(board):
    report = edgesoh.verify(board, bundles.bundle("gauge"), bundles.cell_in_use(days=1))
    assert report.passed, report


@pytest.mark.parametrize(
    ("name", "fault", "message"),
    [
        *((name, "descend(1000)", "overflowed its stack") for name in ("m0", "m4", "m33", "rv32")),
        ("rv32", "__builtin_trap()", "crashed at address 0x800[0-3][0-9a-f]{4}"),
    ],
)
def test_a_fault_is_reported_and_the_board_lives_on(name, fault, message, tmp_path):
    folder = copy_board(name, tmp_path)
    edit(folder / "board.c", "void board_init(board_t *board) {", FAULTS.replace("FAULT", fault))
    with connect(folder) as board:
        with pytest.raises(BoardError, match=message):
            board.flash(small_image(1))
        assert board.image() is None


def test_m0_holds_two_images_as_large_as_the_first_release_did():
    with connect("m0") as board:
        for seed in range(2):
            image = image_of_network(dense_model(inputs=320, layers=(320,), seed=seed))
            assert 100 * 1024 < len(image) <= 104 * 1024
            board.flash(image)
            assert board.image().identity == Model(image).identity


def test_a_port_with_96_kib_of_flash_keeps_the_gauge(tmp_path):
    folder = copy_board("m0", tmp_path)
    edit(folder / "memory.ld", "LENGTH = 128K", "LENGTH = 96K")
    with connect(folder) as board:
        report = edgesoh.verify(board, bundles.bundle("gauge"), bundles.cell_in_use(days=1))
    assert report.passed, report


def test_a_port_of_the_first_release_still_fits_its_flash(tmp_path, run_edgesoh):
    folder = copy_board("m0", tmp_path)
    edit(folder / "board.c", "bare_metal_", "cortex_m_")
    edit(folder / "memory.ld", "LENGTH = 128K", "LENGTH = 48K")
    with connect(folder) as board:
        report = edgesoh.verify(board, bundles.bundle("lstm"), cell_log())
        assert report.passed, report
        with pytest.raises(BoardError, match="built without"):
            board.flash(bundles.bundle("gauge"))
    built = run_edgesoh("firmware", "--board", folder, "--out", tmp_path / "out")
    assert "without the gauge" in built.stderr

    edit(folder / "memory.ld", "LENGTH = 48K", "LENGTH = 16K")
    with pytest.raises(BoardError, match="bytes more flash"):
        connect(folder)
