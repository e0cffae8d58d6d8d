"""Runs the agent behind a pseudo-terminal: under QEMU or Renode, or as a process of its own."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

from edge_models.base.errors import BoardError, InputError
from firmware_bridge.boards import renode
from firmware_bridge.boards.toolchain import (
    CORES,
    BoardFolder,
    Core,
    EmulatorSettings,
    Firmware,
    build_firmware,
    find_board,
    tool_environment,
)

_OUTPUT_FLAGS = 1  # in a list from termios.tcgetattr
_QUOTED_CHARACTERS = 2000
_DYING_S = 1.0
_REQUEST_ID, _REPLY_ID = "0x6C0", "0x6C8"
_EARLIER_IDS = ("0x7E0", "0x7E8")  # which programs for earlier releases may name


def check_terminals() -> None:
    try:
        import termios  # noqa: F401
    except ImportError:
        raise InputError(
            "Emulated boards need POSIX terminals, which this system lacks. "
            "Give a board's --port, or run under WSL."
        ) from None


def missing_tools(core: Core = CORES["cortex_m"]) -> list[str]:
    """What an emulated board needs and this computer lacks."""
    return [tool for tool in (core.compiler, core.qemu[0]) if shutil.which(tool) is None]


def _qemu_command(firmware: Firmware, settings: EmulatorSettings, monitor_fd: int) -> list[str]:
    return [
        *firmware.board.core.qemu,
        *("-machine", settings.machine, "-kernel", str(firmware.elf)),
        *(word for each in settings.properties for word in ("-global", each)),
        *("-nodefaults", "-display", "none", "-icount", f"shift={settings.icount_shift}"),
        *("-chardev", f"socket,id=monitor,fd={monitor_fd}", "-mon", "monitor"),
        *("-serial", "null") * settings.serial_index,
        *("-chardev", "stdio,id=port,signal=off", "-serial", "chardev:port"),
    ]


def _spawn(command: list[str], **options: Any) -> "subprocess.Popen[bytes]":
    """Starts a process that Linux kills when we die, even by SIGKILL.

    The kernel ties it to the thread that started it, so that thread lives as long as it does.
    """
    if shutil.which("setpriv"):
        command = ["setpriv", "--pdeathsig", "KILL", *command]
    started: Future[subprocess.Popen[bytes]] = Future()

    def keep() -> None:
        try:
            # In a session of its own, so that Ctrl-C reaches us and we stop it in good order.
            process = subprocess.Popen(command, start_new_session=True, **options)
        except OSError as error:
            started.set_exception(BoardError(f"Cannot start {command[0]}: {error.strerror}."))
        else:
            started.set_result(process)
            process.wait()

    threading.Thread(target=keep, daemon=True).start()
    return started.result()


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """With its children, because an emulator's launcher may be a script."""
    if process.poll() is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def _uses_renode(board: BoardFolder) -> bool:
    return bool(board.settings.emulator and board.settings.emulator.renode_platform)


def _open_terminal() -> tuple[int, int]:
    """The board's end, and the host's for writing only, so that it does not count as busy."""
    import termios
    import tty

    board_end, host_end = os.openpty()
    tty.setraw(host_end)
    # QEMU switches output processing on; with no flags under it, it changes no byte.
    attributes = termios.tcgetattr(host_end)
    attributes[_OUTPUT_FLAGS] = 0
    termios.tcsetattr(host_end, termios.TCSANOW, attributes)
    try:
        return board_end, os.open(os.ttyname(host_end), os.O_WRONLY | os.O_NOCTTY)
    finally:
        os.close(host_end)


class Emulator:
    """A running board. `port` opens like any serial port, any number of times."""

    def __init__(
        self, firmware: Firmware, arguments: Sequence[str] = (), launcher: Sequence[str] = ()
    ) -> None:
        """A `launcher` runs a native board that was built for another processor or system."""
        self.firmware = firmware
        settings = firmware.board.settings.emulator
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="edgesoh-")))
            self._said = folder / "said.txt"
            self._monitor, their_monitor = map(stack.enter_context, socket.socketpair())
            environment = {"UBSAN_OPTIONS": "halt_on_error=1", **tool_environment()}
            said = stack.enter_context(self._said.open("wb"))

            def spawn(command: list[str], **options: Any) -> None:
                self.process = _spawn([*command, *arguments], stderr=said, **options)
                stack.callback(self.process.wait)
                stack.callback(_kill, self.process)

            if settings and settings.renode_platform:
                command = renode.prepare(firmware, settings, folder)
                environment |= {"TMPDIR": str(folder)}
                spawn(command, stdin=their_monitor, stdout=said, cwd=folder, env=environment)
                self.port = renode.await_port(self.process, folder, self._said) or ""
                if not self.port:
                    raise BoardError(f"Renode does not start. It reported:\n{self._quote()}")
            else:
                command = [*launcher, str(firmware.elf)]
                if settings:
                    command = _qemu_command(firmware, settings, their_monitor.fileno())
                board_end, host_end = _open_terminal()
                # Held open, so that the board never sees a hang-up between two runs.
                stack.callback(os.close, host_end)
                self.port = os.ttyname(host_end)
                try:
                    ends = {"stdin": board_end, "stdout": board_end}
                    spawn(command, **ends, pass_fds=[their_monitor.fileno()], env=environment)
                finally:
                    os.close(board_end)
            self._resources = stack.pop_all()

    @classmethod
    def start(cls, board: str | Path, *, can: bool = False) -> Self:
        """Builds the board's agent if need be, and runs it, with `can` behind an SLCAN adapter."""
        folder = find_board(board)
        check_terminals()
        if not folder.native and folder.settings.emulator is None:
            raise InputError(
                f"Board {folder.name} has no [emulator] table in its board.toml. "
                "Load its firmware on the hardware, and give its port."
            )
        if _uses_renode(folder):
            if shutil.which(renode.PROGRAM) is None:
                raise BoardError(
                    f"Board {folder.name} needs Renode. Install it, as conda-forge's renode-cli "
                    "or from its makers, so that `renode` is on the PATH."
                )
        elif not folder.native and (missing := missing_tools(folder.core)):
            raise BoardError(
                f"Board {folder.name} needs {' and '.join(missing)}. Install "
                f"{folder.core.qemu_package}, {folder.core.compiler_packages}, "
                "or use the host board."
            )
        if can and not folder.native:
            raise InputError(f"Board {folder.name} has no emulated CAN bus. Use --board host.")
        firmware = build_firmware(board, emulated=True)
        if not can:
            return cls(firmware)
        emulator = cls(firmware, ["--can", _REQUEST_ID, _REPLY_ID, "--can", *_EARLIER_IDS])
        emulator.port = (
            f"can://slcan/{emulator.port}?request_id={_REQUEST_ID}&reply_id={_REPLY_ID}"
            "&adapter.sleep_after_open=0"
        )
        return emulator

    def press_reset(self) -> None:
        if self.firmware.board.native:
            self.process.send_signal(signal.SIGUSR1)
        else:
            in_renode = _uses_renode(self.firmware.board)
            self._monitor.sendall(renode.RESET if in_renode else b"system_reset\n")

    def _quote(self) -> str:
        with self._said.open("rb") as file:
            return file.read(_QUOTED_CHARACTERS).decode(errors="replace").strip()

    def last_words(self) -> str:
        """Why the process has ended, or nothing if it has not."""
        try:
            code = self.process.wait(_DYING_S)
        except subprocess.TimeoutExpired:
            return ""
        said = self._quote()
        cause = f"signal {-code}" if code < 0 else f"exit code {code}"
        advice = f"Fix what it reported, and run again:\n{said}" if said else "Run again."
        return f"Board {self.firmware.board.name} died with {cause}. {advice}"

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
