"""Ports that are absent, busy or on the network. The tests start each server, on loopback."""

import select
import socket
import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
import serial
from serial.rfc2217 import PortManager

import edgesoh
from edge_models.base.errors import LinkError
from edgesoh.cli.boards import default_board
from testbed.line import forward, opened, running
from testbed.material import cell_log
from tests import bundles


@contextmanager
def serving(scheme, port, drop_after_bytes=None):
    """Serves the board's port to one client at a time, and yields the URL."""
    client, routes, passed = None, {}, 0

    def count(data):
        nonlocal passed
        passed += len(data)
        if drop_after_bytes and passed > drop_after_bytes:
            passed = 0
            raise ConnectionResetError
        return data

    def accept():
        nonlocal client, routes
        client, _ = listener.accept()
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        inward, outward = count, bytes
        if scheme == "rfc2217":
            # A pseudo-terminal has no modem lines, so the settings go to a port in memory.
            telnet = PortManager(
                serial.serial_for_url("loop://"), SimpleNamespace(write=client.sendall)
            )
            inward = lambda data: b"".join(telnet.filter(data))  # noqa: E731
            outward = lambda data: b"".join(telnet.escape(data))  # noqa: E731
        routes = {client.fileno(): (board, inward), board: (client.fileno(), outward)}

    def step():
        if not routes and select.select([listener], [], [], 0.02)[0]:
            accept()
        try:
            if routes:
                forward(routes)
        except ConnectionError:
            routes.clear()
            client.close()

    with socket.create_server(("127.0.0.1", 0)) as listener, opened(port) as board:
        with running(step):
            yield f"{scheme}://127.0.0.1:{listener.getsockname()[1]}"
        if client:
            client.close()


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial")
@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
def test_a_board_behind_a_serial_server(host, grid_bundle, scheme):
    with serving(scheme, host.port) as url, edgesoh.connect(url) as board:
        report = edgesoh.verify(board, grid_bundle, cell_log())
    assert report.passed, report
    assert report.port == url


def test_a_dropped_connection_is_opened_again(host, grid_bundle, clean_report):
    half = clean_report.link.sent_bytes * 2 // 3
    with serving("socket", host.port, drop_after_bytes=half) as url, edgesoh.connect(url) as board:
        report = edgesoh.verify(board, grid_bundle, cell_log(cycles=40))
    assert report.passed, report
    assert report.link.retries >= 1


def test_a_server_that_is_not_listening():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(LinkError, match=r"refused.*its server is running"):
            edgesoh.connect(f"socket://127.0.0.1:{reserved.getsockname()[1]}")


def test_what_is_no_port_is_refused_and_left_alone(tmp_path):
    file = tmp_path / "notes.txt"
    file.write_text("mine")
    for name in (tmp_path / "ttyUSB9", file, tmp_path, "", "nonsense://x"):
        with pytest.raises(LinkError, match="Cannot open"):
            edgesoh.connect(name)
    assert file.read_text() == "mine"


def test_a_port_serves_one_run_at_a_time(host):
    with edgesoh.connect(host.port), pytest.raises(LinkError, match="another program has it open"):
        edgesoh.connect(host.port)
    with edgesoh.connect(host.port) as board:
        assert board.image() is None


def test_listing_ports_opens_none(monkeypatch):
    from firmware_bridge.wire.ports import list_ports

    found = [SimpleNamespace(device="/dev/ttyACM0", description="STM32 STLink")]
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: found)
    monkeypatch.setattr(serial.Serial, "open", lambda port: pytest.fail("a port was opened"))
    assert list_ports() == [("/dev/ttyACM0", "STM32 STLink")]


def test_a_program_that_reads_the_port_without_a_lock_is_named(host):
    with opened(host.port) as descriptor:
        holder = subprocess.Popen(["sleep", "60"], stdin=descriptor)
    with holder:
        try:
            with pytest.raises(LinkError, match=rf"has it open \('sleep', process {holder.pid}"):
                edgesoh.connect(host.port)
        finally:
            holder.kill()
    edgesoh.connect(host.port).close()


def test_the_program_that_started_the_board_may_keep_its_port_alive(host, run_edgesoh):
    """As `edgesoh board` of the first release does, and many a rig's own script."""
    with opened(host.port):
        run_edgesoh("flash", bundles.bundle_path("lstm"), "--port", host.port)


def test_a_busy_port_on_windows_is_not_blamed_on_the_cable(monkeypatch):
    def refuse(port):
        denied = "PermissionError(13, 'Access is denied.', None, 5)"
        raise serial.SerialException(f"could not open port {port.name!r}: {denied}")

    monkeypatch.setattr(serial.Serial, "open", refuse)
    with pytest.raises(LinkError, match="another program has it open"):
        edgesoh.connect("COM3")


@pytest.mark.parametrize(
    ("options", "levels"),
    [("", (True, True)), ("?dtr=off", (False, True)), ("?dtr=off&rts=off", (False, False))],
)
def test_the_modem_lines_are_set_before_the_port_opens(host, monkeypatch, options, levels):
    seen, real_open = [], serial.Serial.open

    def noting_open(port):
        seen.append((port.dtr, port.rts))
        real_open(port)

    monkeypatch.setattr(serial.Serial, "open", noting_open)
    edgesoh.connect(host.port + options).close()
    with pytest.raises(edgesoh.InputError, match="rts=on or rts=off"):
        edgesoh.connect(f"{host.port}?rts=maybe")
    assert seen == [levels]


def test_without_posix_terminals_only_emulated_boards_are_refused(host, monkeypatch):
    monkeypatch.setitem(sys.modules, "termios", None)
    for attempt in (default_board, lambda: edgesoh.connect(board="host")):
        with pytest.raises(edgesoh.InputError, match="Give a board's --port"):
            attempt()
    edgesoh.connect(host.port).close()
