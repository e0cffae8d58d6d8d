"""The link over CAN: python-can's SLCAN client, and the host board behind a pseudo-terminal."""

import random
import subprocess
import sys
from contextlib import contextmanager

import pytest

import edgesoh
from edge_models.base.errors import InputError, LinkError
from firmware_bridge.boards.emulator import Emulator
from firmware_bridge.boards.toolchain import build_firmware
from firmware_bridge.wire.can_bus import CanWire
from testbed.line import cable
from testbed.material import cell_log, estimates, small_image
from tests import bundles

pytest.importorskip("can")

# Among them, the link's own numbers as extended and as remote frames.
OTHER_TRAFFIC = [
    *(b"t1238DEADBEEF00000000", b"t6C1100", b"t6C9100", b"T18FF50E5400010203"),
    *(b"T000006C03010000", b"T000006C83010000", b"r6C08", b"r6C88"),
]


class Bus:
    """One way of a shared bus. It notes each identifier, and loses and repeats some frames."""

    def __init__(self, seed, fault_rate):
        self.identifiers, self.commands, self.faults = set(), [], 0
        self._dice, self._fault_rate, self._unfinished = random.Random(seed), fault_rate, b""

    def __call__(self, data):
        *lines, self._unfinished = (self._unfinished + data).split(b"\r")
        passed = []
        for line in lines:
            copies = 1
            if line[:1] in (b"t", b"T", b"r", b"R"):
                self.identifiers.add(line[: 4 if line[:1].islower() else 9].decode())
                if self._dice.random() < self._fault_rate:
                    self.faults += 1
                    copies = self._dice.choice([0, 0, 2])
            else:
                self.commands.append(line.decode())
            passed += [line] * copies + [self._dice.choice(OTHER_TRAFFIC)]
        return b"".join(line + b"\r" for line in passed)


@contextmanager
def on_a_bus(request_id, reply_id, fault_rate=0.0, asked_id=None):
    out, back = Bus(1, fault_rate), Bus(2, fault_rate)
    with (
        Emulator(build_firmware("host"), ["--can", request_id, reply_id]) as emulator,
        cable(emulator.port, out, back) as adapter,
    ):
        options = f"request_id={asked_id or request_id}&reply_id={reply_id}&bitrate=500000"
        yield f"can://slcan/{adapter}?{options}&adapter.sleep_after_open=0", out, back


@pytest.mark.parametrize(
    ("request_id", "reply_id", "fault_rate", "frames"),
    [
        ("0x6C0", "0x6C8", 0.01, ({"t6C0"}, {"t6C8"})),
        ("0x18FF01F1", "0x18FFF101", 0, ({"T18FF01F1"}, {"T18FFF101"})),
    ],
)
def test_flash_and_verify_on_a_busy_bus(grid_bundle, request_id, reply_id, fault_rate, frames):
    with edgesoh.connect(board="host") as board:
        expected = edgesoh.verify(board, grid_bundle, cell_log())
    with (
        on_a_bus(request_id, reply_id, fault_rate) as (port, out, back),
        edgesoh.connect(port) as board,
    ):
        board.flash(grid_bundle)
        report = edgesoh.verify(board, grid_bundle, cell_log())
    assert report.passed, report
    assert estimates(report) == estimates(expected)
    assert (out.identifiers, back.identifiers) == frames
    assert "S6" in out.commands  # 500 kbit/s
    assert (min(out.faults, back.faults) > 0) == (report.link.retries > 0) == (fault_rate > 0)


def test_the_board_answers_no_other_identifier():
    with (
        on_a_bus("0x6C0", "0x6C8", asked_id="0x6C2") as (port, out, back),
        pytest.raises(LinkError, match=r"no valid reply.*both identifiers"),
    ):
        edgesoh.connect(port, timeout_s=0.1)
    assert (out.identifiers, back.identifiers) == ({"t6C2"}, set())


def test_an_adapter_that_is_pulled_out():
    with Emulator.start("host", can=True) as emulator, edgesoh.connect(emulator.port) as board:
        emulator.close()
        with pytest.raises(LinkError, match="plugged in"):
            board.flash(small_image(1))


@pytest.mark.parametrize(
    ("identifier", "warned"),
    [
        ("0x6C0", False),
        ("0x7DF", True),
        ("0x7EF", True),
        ("0x1CDA10F1", True),
        ("0x18FF10F1", False),
    ],
)
def test_a_diagnostic_address_gets_a_warning(identifier, warned, caplog):
    CanWire(f"can://virtual/bus?request_id={identifier}&reply_id=2").close()
    assert ("diagnostic address" in caplog.text) == warned


def test_the_emulated_bus_still_answers_on_the_earlier_identifiers(run_edgesoh):
    with Emulator.start("host", can=True) as emulator:
        port = emulator.port.replace("0x6C", "0x7E")
        result = run_edgesoh("flash", bundles.bundle_path("partial"), "--port", port)
    assert "warning: 0x7E0 is a vehicle's diagnostic address" in result.stderr


def test_the_commands_reach_a_board_on_can(run_edgesoh):
    command = [sys.executable, "-m", "edgesoh", "board", "--board", "host", "--can"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as started:
        try:
            port = started.stdout.readline().strip()
            result = run_edgesoh("flash", bundles.bundle_path("partial"), "--port", port)
        finally:
            started.terminate()
    assert port.startswith("can://slcan/")
    assert "Flashed model" in result.stdout


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("virtual/bus", "two identifiers"),
        ("virtual/bus?request_id=1", "two identifiers"),
        ("virtual?request_id=1&reply_id=2", "a channel"),
        ("virtual/bus?request_id=6C0&reply_id=2", "request_id=6C0"),
        ("virtual/bus?request_id=1&reply_id=0x20000000", "reply_id=0x20000000"),
        ("virtual/bus?request_id=1&reply_id=1", "the same"),
        ("virtual/bus?request_id=1&reply_id=2&bitrate=500", "bitrate=500"),
        ("virtual/bus?request_id=1&reply_id=2&bitrat=500000", "no option 'bitrat'"),
    ],
)
def test_a_wrong_address_opens_nothing(rest, message, monkeypatch):
    monkeypatch.setattr("can.Bus", lambda *_, **__: pytest.fail("a bus was opened"))
    with pytest.raises(InputError, match=message):
        edgesoh.connect(f"can://{rest}")


def test_an_adapter_that_is_absent(tmp_path):
    for place in ("nonsense/0", f"slcan/{tmp_path / 'ttyACM9'}"):
        with pytest.raises(LinkError, match=r"Cannot open.*Check the adapter"):
            edgesoh.connect(f"can://{place}?request_id=1&reply_id=2")
