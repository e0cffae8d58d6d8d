"""The link on a bad line, and with boards that reset, crash, die or are not there."""

import os
import random
import time

import pytest

import edgesoh
from edge_models.base.errors import BoardError, LinkError
from firmware_bridge.boards.emulator import Emulator
from firmware_bridge.boards.toolchain import build_firmware
from firmware_bridge.verification import IncompleteRunError
from firmware_bridge.wire import session
from firmware_bridge.wire.framing import FRAME_END
from firmware_bridge.wire.protocol import Command
from testbed.line import at_bytes, cable, forward, noise, running, terminal
from testbed.material import cell_log, copy_board, edit, estimates, small_image

LONG_LOG = cell_log(cycles=40)


def verify_through(port, bundle, log=LONG_LOG, timeout_s=8, **filters):
    with (
        cable(port, **filters) as near_end,
        edgesoh.connect(near_end, timeout_s=timeout_s) as board,
    ):
        return edgesoh.verify(board, bundle, log)


def assert_as_clean(report, clean_report):
    assert report.passed, report
    assert estimates(report) == estimates(clean_report)


def repeating(seed):
    """Passes whole frames on, and now and then one of the last few again."""
    dice, frames, unfinished = random.Random(seed), [], b""

    def repeat(data):
        nonlocal unfinished
        *whole, unfinished = (unfinished + data).split(FRAME_END)
        passed = []
        for frame in whole:
            frames.append(frame + FRAME_END)
            passed += [frames[-1], *([dice.choice(frames[-4:])] if dice.random() < 0.3 else [])]
        return b"".join(passed)

    return repeat


def test_a_clean_line_needs_no_reset_and_few_bytes(clean_report):
    assert clean_report.link.resets == 0
    assert clean_report.to_dict()["bytes_per_sample"] < 6


@pytest.mark.parametrize(("rate", "seed"), [(0.001, 1), (0.001, 2), (0.002, 3)])
def test_damaged_bytes_change_no_estimate(host, grid_bundle, clean_report, rate, seed):
    filters = {"to_board": noise(rate, seed), "to_host": noise(rate, -seed - 9)}
    report = verify_through(host.port, grid_bundle, **filters)
    assert_as_clean(report, clean_report)
    assert report.link.retries > 20
    assert report.link.resets == 0


def test_repeated_and_late_frames_apply_no_sample_twice(host, grid_bundle, clean_report):
    report = verify_through(host.port, grid_bundle, to_board=repeating(1), to_host=repeating(2))
    assert_as_clean(report, clean_report)
    assert report.link.resets == 0


def test_leftovers_of_an_earlier_run_are_ignored(host, grid_bundle, clean_report):
    said, heard = bytearray(), bytearray()

    def keeping(record):
        return lambda data: record.extend(data) or data

    def after(leftovers):
        pending = [bytes(leftovers)]
        return lambda data: (pending.pop() if pending else b"") + data

    earlier = {"to_board": keeping(said), "to_host": keeping(heard)}
    verify_through(host.port, grid_bundle, cell_log(2), **earlier)
    leftovers = {"to_board": after(said[:1000]), "to_host": after(heard[:1000])}
    assert_as_clean(verify_through(host.port, grid_bundle, **leftovers), clean_report)


def test_a_board_that_resets_and_chatters_when_the_port_opens(host, grid_bundle, clean_report):
    awake_at = time.monotonic() + 0.7
    banner = [b"\xff\0Bootloader 2.1\r\n\0\0Starting..."]
    report = verify_through(
        host.port,
        grid_bundle,
        to_board=lambda data: data if time.monotonic() > awake_at else b"",
        to_host=lambda data: (banner.pop() if banner else b"") + data,
    )
    assert_as_clean(report, clean_report)
    assert report.link.retries >= 2


@pytest.mark.parametrize("name", ["host", "m0"])
def test_resets_in_mid_flash_and_mid_stream_lose_nothing(name, grid_bundle, clean_report):
    sent = clean_report.link.sent_bytes
    with Emulator.start(name) as emulator:
        button = at_bytes([1000, sent // 3, sent * 2 // 3, sent * 9 // 10], emulator.press_reset)
        report = verify_through(emulator.port, grid_bundle, to_board=button)
    assert_as_clean(report, clean_report)
    assert report.link.resets == 4


def test_cells_resume_from_their_saved_state(host, grid_bundle, pack_bundle, clean_report):
    sent = clean_report.link.sent_bytes
    button = at_bytes([sent // 4, sent * 9 // 10], host.press_reset)
    assert verify_through(host.port, grid_bundle, to_board=button).link.sent_bytes < 1.2 * sent
    pack = verify_through(host.port, pack_bundle, [cell_log(seed) for seed in (1, 2, 3)])
    assert [cell.power_cut_cycle for cell in pack.cells] == [3, 3, 3]


def test_a_reset_at_any_request_of_a_pack_changes_nothing(host, pack_bundle):
    logs = [cell_log(1, cycles=1), cell_log(2, cycles=2)]
    with edgesoh.connect(host.port) as board:
        board.flash(pack_bundle)
        exchange, left = board.session.link.exchange, -1

        def counting(*request):
            nonlocal left
            if (left := left - 1) == 0:
                host.press_reset()
            return exchange(*request)

        board.session.link.exchange = counting
        clean = edgesoh.verify(board, pack_bundle, logs)
        for request in range(1, -left):
            left = request
            report = edgesoh.verify(board, pack_bundle, logs)
            assert_as_clean(report, clean)
            assert report.link.resets == request


def test_a_model_lost_in_a_reset_is_flashed_again_and_reported(tmp_path, grid_bundle, clean_report):
    flash = tmp_path / "flash.bin"

    def wipe_and_reset():
        with flash.open("r+b") as file:
            file.write(bytes(flash.stat().st_size))
        host.press_reset()

    with Emulator(build_firmware("host"), [str(flash)]) as host:
        button = at_bytes([clean_report.link.sent_bytes // 2], wipe_and_reset)
        report = verify_through(host.port, grid_bundle, to_board=button)
    assert_as_clean(report, clean_report)
    assert "lost its model in 1 reset" in str(report)


def test_a_board_that_only_resets_is_given_up(host, grid_bundle):
    with edgesoh.connect(host.port) as board:
        board.flash(grid_bundle)
    button = at_bytes(range(1000, 100_000, 700), host.press_reset)
    with pytest.raises(IncompleteRunError, match="keeps resetting"):
        verify_through(host.port, grid_bundle, to_board=button)


def test_a_board_that_falls_silent_keeps_its_results(host, grid_bundle, clean_report):
    dead = []
    with pytest.raises(IncompleteRunError, match="stopped answering") as failure:
        verify_through(
            host.port,
            grid_bundle,
            timeout_s=2,
            to_board=at_bytes([clean_report.link.sent_bytes // 2], lambda: dead.append(True)),
            to_host=lambda data: b"" if dead else data,
        )
    report = failure.value.report
    assert not report.passed
    assert 10 < report.cycles < 30
    assert report.cells[0].results == clean_report.cells[0].results[: report.cycles]


def test_a_crash_is_not_taken_for_a_reset(tmp_path):
    folder = copy_board("m0", tmp_path)
    edit(folder / "board.c", "    NVMC_CONFIG = NVMC_ERASE;", '    __asm__ volatile("udf #0");')
    with (
        edgesoh.connect(board=folder) as board,
        pytest.raises(BoardError, match=r"crashed at address 0x000[01][0-9a-f]{4}"),
    ):
        board.flash(small_image(1))


def babble(far_end):
    os.write(far_end, b"$GPGGA,123519\0\0" + random.Random(1).randbytes(40))
    forward({far_end: (far_end, lambda data: b"")})
    time.sleep(0.005)


@pytest.mark.parametrize(
    ("behaviour", "cause"),
    [
        (lambda far_end: time.sleep(0.01), "is silent"),
        (babble, r"is babbling.*GPGGA"),
        (lambda far_end: forward({far_end: (far_end, bytes)}), "only echoes"),
    ],
)
def test_a_port_without_an_agent_is_named_for_what_it_does(behaviour, cause):
    with (
        terminal() as (far_end, port),
        running(lambda: behaviour(far_end)),
        pytest.raises(LinkError, match=cause),
    ):
        edgesoh.connect(port, timeout_s=0.3)


def test_a_line_too_noisy_for_any_frame_is_named(host):
    with (
        cable(host.port, to_board=lambda data: data.replace(b"\1", b"\2")) as port,
        pytest.raises(LinkError, match="too noisy"),
    ):
        edgesoh.connect(port, timeout_s=1)


def test_another_protocol_is_refused(host, monkeypatch):
    monkeypatch.setattr(session, "PROTOCOL_VERSION", 2)
    with pytest.raises(BoardError, match="speaks protocol 1, and this edgesoh speaks 2"):
        edgesoh.connect(host.port)


def test_sequence_numbers_wrap(host):
    with edgesoh.connect(host.port) as board:
        link = board.session.link
        link.new_session()
        link._sequence = 0xFFFD
        link.exchange(Command.HELLO)
        board.flash(small_image(1))
        assert board.counts.resets == 0
