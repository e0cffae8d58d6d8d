"""Starts Renode, which makes a pseudo-terminal of its own."""

import shutil
import subprocess
import time
from pathlib import Path

from elftools.elf.elffile import ELFFile

from edge_models.base.errors import InputError
from firmware_bridge.boards.toolchain import EmulatorSettings, Firmware

PROGRAM = "renode"
RESET = b"machine Reset\n"

_START_S = 120.0
_POLL_S = 0.05
_SCRIPT = """
logLevel 3
mach create
machine LoadPlatformDescription $ORIGIN/platform.repl
sysbus LoadELF $ORIGIN/agent.elf
macro reset "sysbus.cpu VectorTableOffset {vectors:#x}"
runMacro $reset
emulation CreateUartPtyTerminal "port" "port" true
connector Connect sysbus.{uart} port
start
"""


def prepare(firmware: Firmware, settings: EmulatorSettings, folder: Path) -> list[str]:
    """The command to run in `folder`. Files are copied there, so that no path needs quoting."""
    platform = firmware.board.path / str(settings.renode_platform)
    try:
        shutil.copy(platform, folder / "platform.repl")
    except OSError as error:
        raise InputError(f"Cannot read {platform}: {error.strerror}. Fix board.toml.") from error
    shutil.copy(firmware.elf, folder / "agent.elf")
    with firmware.elf.open("rb") as file:
        text = next(each for each in ELFFile(file).iter_sections() if each.name == ".text")
    script = _SCRIPT.format(vectors=text["sh_addr"], uart=settings.renode_uart)
    (folder / "board.resc").write_text(script)
    # The monitor is on the standard input. Without --console it would listen on the network.
    return [PROGRAM, "--console", "--disable-gui", "--plain", "board.resc"]


def await_port(process: "subprocess.Popen[bytes]", folder: Path, said: Path) -> str | None:
    """None if Renode has ended, or its script has failed."""
    link, deadline = folder / "port", time.monotonic() + _START_S
    while process.poll() is None and time.monotonic() < deadline:
        if link.exists():
            return str(link.resolve())
        if b"error" in said.read_bytes().lower():
            break
        time.sleep(_POLL_S)
    return None
