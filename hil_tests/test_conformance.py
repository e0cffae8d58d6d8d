"""What every port of the agent must do. Point it at yours with --port; it overwrites both slots."""

import struct
import time
import zlib

import numpy as np
import pytest

import edgesoh
from c_kernels import Model
from edge_models.base.errors import CheckError, InputError
from firmware_bridge.boards.meter import INSTRUCTIONS_PER_TURN, Meter
from firmware_bridge.wire.framing import Deframer, encode_frame
from firmware_bridge.wire.protocol import HEADER, REPLY_FLAG, Command, Status
from firmware_bridge.wire.session import RefusedError
from testbed.material import cell_log, image_of_network, small_image, with_wrong_answer
from testbed.tflite_models import dense_model, lstm_model, random_inputs, transformer_model

NETWORKS = {
    "tensors larger than a frame": lambda: dense_model(inputs=500, layers=(4, 300)),
    "lstm": lstm_model,
    "transformer": transformer_model,
}


def assert_runs(board, image):
    model = Model(image)
    assert board.image().identity == model.identity
    inputs = random_inputs((model.input_bytes,), count=3)
    np.testing.assert_array_equal([board.invoke(row) for row in inputs], model.invoke(inputs))


def refusal(board, command, payload=b""):
    with pytest.raises(RefusedError) as refused:
        board.session.request(command, payload)
    return refused.value.status


def test_the_handshake_describes_the_board(board):
    assert board.info.name
    assert board.info.firmware_version[0].isdigit()
    assert board.info.counter_hz >= 1000
    assert board.info.ram_bytes >= 8192
    assert board.info.slot_bytes >= 8192


def test_the_counter_follows_a_loop_of_known_length(board):
    meter = Meter(board)
    turns = 1_000_000
    started = time.monotonic()
    count = meter.loop(turns)
    elapsed_s = time.monotonic() - started
    if board.info.emulated:
        assert count == pytest.approx(turns * INSTRUCTIONS_PER_TURN, rel=1e-4)
        assert meter.loop(777) == pytest.approx(777 * INSTRUCTIONS_PER_TURN, abs=8)
    else:
        # A rate stated too low would have the loop outlast the request that ran it.
        assert 0 < count / board.info.counter_hz <= elapsed_s * 1.05
    if meter.unit == "cycles":
        assert 1 <= count / turns <= 12


@pytest.mark.parametrize("network", NETWORKS)
def test_networks_give_the_hosts_answers(board, network):
    image = image_of_network(NETWORKS[network]())
    board.flash(image)
    assert_runs(board, image)


def test_each_slots_model_outlives_a_reset(board):
    for seed in (1, 2, 3):
        board.flash(small_image(seed))
        board.reset()
        assert_runs(board, small_image(seed))


def test_rollback_returns_to_the_previous_image_once(board):
    board.flash(small_image(4))
    board.flash(small_image(5))
    board.flash(small_image(5))  # already there, so it must not push the other one out
    board.rollback()
    board.reset()
    assert_runs(board, small_image(4))
    with pytest.raises(InputError, match="no previous image"):
        board.rollback()
    assert_runs(board, small_image(4))


def test_a_rollback_asked_for_twice_happens_once(board):
    board.flash(small_image(1))
    leaving = struct.pack("<I", board.flash(small_image(2)).generation)
    for _ in range(2):
        board.session.request(Command.ROLL_BACK, leaving)
        board.reset()
    assert_runs(board, small_image(1))


def test_an_image_that_fails_its_self_test_is_never_activated(board):
    board.flash(small_image(1))
    with pytest.raises(CheckError, match="self-test failed"):
        board.flash(with_wrong_answer(small_image(2)))
    assert refusal(board, Command.ACTIVATE) == Status.BAD_REQUEST
    board.reset()
    assert_runs(board, small_image(1))


def test_an_unfinished_or_damaged_update_changes_nothing(board):
    board.flash(small_image(1))
    start = small_image(2)[:240]
    for promised, crc, status in (
        (480, zlib.crc32(start), Status.BAD_REQUEST),
        (240, zlib.crc32(start) ^ 1, Status.FLASH_FAILED),
        (240, zlib.crc32(start), Status.DAMAGED),
    ):
        board.session.request(Command.BEGIN, struct.pack("<I", promised))
        board.session.request(Command.PROGRAM, start)
        assert refusal(board, Command.OPEN, struct.pack("<I", crc)) == status
        assert refusal(board, Command.ACTIVATE) == Status.BAD_REQUEST
    board.reset()
    assert_runs(board, small_image(1))


def test_requests_out_of_bounds_are_refused(board):
    image = board.flash(small_image(1))
    too_large = struct.pack("<I", board.info.slot_bytes + 1)
    assert refusal(board, Command.BEGIN, too_large) == Status.NO_FLASH_SPACE
    past_the_input = struct.pack("<BI", 0, image.input_bytes - 1) + b"ab"
    assert refusal(board, Command.WRITE, past_the_input) == Status.BAD_REQUEST
    assert refusal(board, Command.FLUSH, bytes(3)) == Status.BAD_REQUEST
    assert refusal(board, Command.START_PACK, b"\1\0") == Status.WRONG_KIND
    assert board.session.link.exchange(127)[0] == Status.UNKNOWN_COMMAND


def test_a_repeated_request_is_answered_again_and_run_once(board):
    wire, deframer = board.session.link.wire, Deframer()

    def ask(sequence, command, payload=b"", junk=b""):
        wire.write(junk + encode_frame(HEADER.pack(77, sequence, command) + payload))
        deadline = time.monotonic() + 8
        while time.monotonic() < deadline:
            for reply in filter(None, deframer.feed(wire.read())):
                return HEADER.unpack_from(reply)[2] - REPLY_FLAG
        pytest.fail("no reply")

    assert ask(1, Command.HELLO) == Status.OK
    assert ask(2, Command.BEGIN, struct.pack("<I", 16)) == Status.OK
    assert ask(3, Command.PROGRAM, bytes(16), junk=b"j" * 300) == Status.GARBLED
    assert ask(3, Command.PROGRAM, bytes(16)) == Status.OK
    assert ask(2, Command.BEGIN, struct.pack("<I", 16)) == Status.NO_SESSION
    assert ask(3, Command.PROGRAM, bytes(16)) == Status.OK
    assert ask(4, Command.PROGRAM, bytes(16)) == Status.BAD_REQUEST  # as a second run would be


def test_every_stage_matches_the_reference(board, grid_bundle):
    board.flash(grid_bundle)
    report = edgesoh.verify(board, grid_bundle, cell_log())
    assert report.passed, report
    assert (report.cycles, report.mismatches) == (6, 0)


def test_a_pack_matches_the_reference_through_a_power_cut(board, pack_bundle):
    report = edgesoh.verify(board, pack_bundle, [cell_log(seed, cycles=2) for seed in (1, 2, 3)])
    assert report.passed, report
    assert [cell.power_cut_cycle for cell in report.cells] == [1, 1, 1]
