"""Builds the agent for a board, once for each combination of sources, flags and compiler."""

import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Literal, Self

from platformdirs import user_cache_path
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from c_kernels.sources import CONFIGURATION, LIBRARY_DIR, WARNING_FLAGS
from edge_models.base.errors import BoardError, InputError, suggestion
from edge_models.base.files import check_writable, write_atomically

FIRMWARE_DIR = Path(__file__).resolve().parents[1] / "firmware"

_FLAGS = (*WARNING_FLAGS, "-O2", "-g", "-ffunction-sections", "-fdata-sections")
_BARE_METAL_DIR = FIRMWARE_DIR / "cores" / "bare_metal"
_WARNINGS = "warnings.txt"
_TOOL_TIMEOUT_S = 600
_QUOTED_LINES = 20
_SHRUNK_NOTE = (
    "The agent was built {how}, to fit FLASH in the board's memory.ld. "
    "Give it 128K for the whole library at full speed."
)
_PORTING = "The manual's page on porting lists the keys."


@dataclass(frozen=True)
class Core:
    """What builds and emulates a family of microcontrollers, with Debian's packages for each."""

    tool_prefix: str
    flags: tuple[str, ...]
    compiler_packages: str
    qemu: tuple[str, ...]
    qemu_package: str

    @property
    def compiler(self) -> str:
        return f"{self.tool_prefix}gcc"


CORES = {
    "cortex_m": Core(
        "arm-none-eabi-",
        ("-mthumb",),
        "gcc-arm-none-eabi and libnewlib-arm-none-eabi",
        ("qemu-system-arm",),
        "qemu-system-arm",
    ),
    "riscv": Core(
        "riscv64-unknown-elf-",
        ("--specs=picolibc.specs",),
        "gcc-riscv64-unknown-elf and picolibc-riscv64-unknown-elf",
        ("qemu-system-riscv32", "-bios", "none"),
        "qemu-system-misc",
    ),
}


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class EmulatorSettings(_Strict):
    """For QEMU, or with `renode_platform` for Renode."""

    machine: str = ""
    icount_shift: int = Field(default=8, ge=0, le=10)
    serial_index: int = Field(default=0, ge=0, le=15)
    flags: tuple[str, ...] = ()
    properties: tuple[str, ...] = ()  # of the machine's devices, as QEMU's -global takes them
    renode_platform: str | None = None  # a .repl file in the board's folder
    renode_uart: str = Field(default="uart", pattern=r"^\w+$")

    @model_validator(mode="after")
    def _names_one_emulator(self) -> Self:
        if bool(self.machine) == bool(self.renode_platform):
            raise ValueError("give either machine or renode_platform")
        return self


class BoardSettings(_Strict):
    """A folder's board.toml."""

    core: Literal["cortex_m", "riscv", "native"] = "cortex_m"
    sources: str | None = None  # a built-in board whose code and memory.ld this one runs
    flags: tuple[str, ...] = ()
    emulator: EmulatorSettings | None = None


@dataclass(frozen=True)
class BoardFolder:
    path: Path
    settings: BoardSettings

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def source_dir(self) -> Path:
        shared = self.settings.sources
        return FIRMWARE_DIR / "boards" / shared if shared else self.path

    @property
    def native(self) -> bool:
        return self.settings.core == "native"

    @property
    def core(self) -> Core:
        """Not of a native board."""
        return CORES[self.settings.core]

    @property
    def linker_scripts(self) -> list[Path]:
        scripts = [self.source_dir / "memory.ld", _BARE_METAL_DIR / "sections.ld"]
        return [] if self.native else scripts


@dataclass(frozen=True)
class Firmware:
    """A finished build. The map names the library's objects `library/...`, and they are kept."""

    board: BoardFolder
    folder: Path
    library_dir: Path = LIBRARY_DIR
    shrunk_note: str = ""  # what it gave up to fit the board's flash

    @property
    def elf(self) -> Path:
        return self.folder / "agent.elf"

    @property
    def map(self) -> Path:
        return self.folder / "agent.map"

    @property
    def warnings(self) -> str:
        return (self.folder / _WARNINGS).read_text()


class _FlashFullError(BoardError):
    pass


def built_in_boards() -> list[str]:
    return sorted(path.parent.name for path in FIRMWARE_DIR.glob("boards/*/board.toml"))


def find_board(board: str | Path) -> BoardFolder:
    """A built-in board by its name, or the user's by its folder."""
    path = FIRMWARE_DIR / "boards" / board if board in built_in_boards() else Path(board)
    file = path / "board.toml"
    try:
        if not path.is_dir():
            advice = suggestion(str(board), built_in_boards())
            raise InputError(f"'{board}' is neither a built-in board nor a folder. {advice}")
        settings = BoardSettings.model_validate(tomllib.loads(file.read_text("utf-8-sig")))
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        raise InputError(f"{file}: '{key}': {first['msg']}. {_PORTING}") from error
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {file}: {reason}. {_PORTING}") from error
    if settings.sources not in (None, *built_in_boards()):
        advice = suggestion(str(settings.sources), built_in_boards())
        raise InputError(f"{file}: 'sources' is no built-in board. {advice}")
    return BoardFolder(path.resolve(), settings)


def tool_environment() -> dict[str, str]:
    """A sanitizer that was preloaded for Python must not get into compilers and emulators."""
    return {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}


def _run(command: list[str], folder: Path | None = None) -> str:
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            env=tool_environment(),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=_TOOL_TIMEOUT_S,
        )
    except FileNotFoundError as error:
        cores = (core for core in CORES.values() if command[0].startswith(core.tool_prefix))
        packages = next((core.compiler_packages for core in cores), "gcc")
        raise BoardError(f"{command[0]} is not installed. Install {packages}.") from error
    except (OSError, subprocess.TimeoutExpired) as error:
        raise BoardError(f"Cannot run {command[0]}: {error}. Check its installation.") from error
    if full := re.search(r"region .FLASH. overflowed by (\d+)", done.stdout):
        raise _FlashFullError(
            f"The agent needs at least {int(full[1]):,} bytes more flash. "
            "Enlarge FLASH in the board's memory.ld."
        )
    if done.returncode != 0:
        quoted = "\n".join(done.stdout.splitlines()[:_QUOTED_LINES])
        raise BoardError(f"The agent does not build. Fix what {command[0]} reports:\n{quoted}")
    return done.stdout


def run_binutil(
    firmware: Firmware, tool: str, arguments: list[str], folder: Path | None = None
) -> str:
    """Runs a tool such as objdump, of the firmware's own toolchain, and gives what it printed."""
    return _run([f"{firmware.board.core.tool_prefix}{tool}", *arguments], folder)


def _release() -> str:
    try:
        return version("edgesoh")
    except PackageNotFoundError:
        return "0"


def _digest(*things: object) -> str:
    return hashlib.sha256(repr(things).encode()).hexdigest()[:16]


def _contents(folder: Path, *suffixes: str) -> list[tuple[str, bytes]]:
    files = (file for file in sorted(folder.rglob("*")) if file.suffix in suffixes)
    return [(str(file.relative_to(folder)), file.read_bytes()) for file in files if file.is_file()]


def _cached(folder: Path, product: str, make: Callable[[Path], None]) -> Path:
    """Fills `folder` by one rename, so that of two processes making it, the first serves both."""
    if not (folder / product).exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as workspace:
            made = Path(workspace) / "made"
            made.mkdir()
            make(made)
            try:
                made.rename(folder)
            except OSError:
                if not (folder / product).exists():  # a cache cleaner has left half of it
                    shutil.rmtree(folder)
                    made.rename(folder)
    return folder


@dataclass(frozen=True)
class _Unit:
    """One source file. Its digest covers all that goes into its object."""

    name: str
    command: list[str]
    digest: str

    def compiled(self, cache: Path) -> Path:
        def make(folder: Path) -> None:
            (folder / _WARNINGS).write_text(_run([*self.command, "-o", "unit.o"], folder))

        return _cached(cache / "objects" / self.digest, "unit.o", make)


def _compiler(board: BoardFolder) -> list[str]:
    if not board.native:
        return [board.core.compiler, *board.core.flags, *_FLAGS, *board.settings.flags]
    compiler = shlex.split(os.environ.get("CC") or "cc")
    return [*compiler, *_FLAGS, *board.settings.flags, *shlex.split(os.environ.get("CFLAGS", ""))]


def _units(board: BoardFolder, emulated: bool, library_dir: Path) -> list[_Unit]:
    """Each part sees the headers of those before it, so boards of one core share most objects."""
    emulator = board.settings.emulator
    parts = {
        "interface": (library_dir / "include", ()),
        "library": (library_dir / "src", ()),
        "agent": (FIRMWARE_DIR / "agent", ()),
        **({} if board.native else {"bare_metal": (_BARE_METAL_DIR, ())}),
        "core": (FIRMWARE_DIR / "cores" / board.settings.core, ()),
        "board": (board.source_dir, emulator.flags if emulated and emulator else ()),
    }
    command = _compiler(board)
    seen = _digest(command, _run([*command, "--version"]))
    units = []
    for part, (folder, flags) in parts.items():
        command = [*command, f"-I{folder}", *flags]
        seen = _digest(seen, flags, _contents(folder, ".h", ".inc"))
        for name, text in _contents(folder, ".c", ".S"):
            compile_it = [*command, "-c", str(folder / name)]
            units.append(_Unit(f"{part}/{name[:-2]}.o", compile_it, _digest(seen, name, text)))
    return units


def _link(board: BoardFolder, units: list[_Unit], stamp: str, cache: Path, folder: Path) -> None:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        compiled = list(pool.map(lambda unit: unit.compiled(cache), units))
    for unit, source in zip(units, compiled, strict=True):
        (folder / unit.name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source / "unit.o", folder / unit.name)
    (folder / "version.c").write_text(f'const char agent_version[] = "{stamp}";\n')
    command = [*_compiler(board), "version.c", *(unit.name for unit in units), "-o", "agent.elf"]
    if board.native and sys.platform == "darwin":
        command.append("-Wl,-dead_strip")  # Apple's linker has none of GNU's flags
    else:
        command.append("-Wl,--gc-sections,--cref,-Map=agent.map")
    if not board.native:
        command += ["-nostartfiles", *(f"-T{script}" for script in board.linker_scripts)]
    warnings = [(source / _WARNINGS).read_text() for source in compiled]
    (folder / _WARNINGS).write_text("".join([*warnings, _run(command, folder)]))


def _build(board: BoardFolder, emulated: bool, library_dir: Path, cache: Path) -> Firmware:
    units = _units(board, emulated, library_dir)
    scripts = _contents(board.source_dir, ".ld"), _contents(_BARE_METAL_DIR, ".ld")
    digest = _digest(
        [unit.digest for unit in units], scripts, _release(), Path(__file__).read_bytes()
    )
    link = partial(_link, board, units, f"{_release()}+{digest[:8]}", cache)
    folder = _cached(cache / "firmware" / f"{board.name}-{digest}", "agent.elf", link)
    return Firmware(board, folder, library_dir)


def copy_library_without(part: str, library_dir: Path, folder: Path) -> None:
    """`part` is named as in SOH_WITH_GAUGE."""
    for name in ("include", "src"):
        shutil.copytree(library_dir / name, folder / name)
    config = folder / "include" / CONFIGURATION
    config.write_text(config.read_text().replace(f"SOH_WITH_{part} 1", f"SOH_WITH_{part} 0"))


def _build_shrunk(board: BoardFolder, emulated: bool, library_dir: Path, cache: Path) -> Firmware:
    """For a port that was laid out for an earlier release: 96 KiB, or 48 before the gauge."""
    settings = board.settings.model_copy(update={"flags": (*board.settings.flags, "-Os")})

    def build(library: Path, how: str) -> Firmware:
        built = _build(replace(board, settings=settings), emulated, library, cache)
        return replace(built, shrunk_note=_SHRUNK_NOTE.format(how=how))

    with suppress(_FlashFullError):
        return build(library_dir, "at -Os")
    copy = cache / "libraries" / _digest(_contents(library_dir, ".c", ".h"))
    _cached(copy, f"include/{CONFIGURATION}", partial(copy_library_without, "GAUGE", library_dir))
    return build(copy, "at -Os and without the gauge")


def build_firmware(
    board: str | Path, *, emulated: bool = False, library_dir: Path = LIBRARY_DIR
) -> Firmware:
    """`emulated` adds the flags of the [emulator] table. Native boards obey CC and CFLAGS."""
    found = find_board(board)
    cache = Path(os.environ.get("EDGESOH_CACHE") or user_cache_path("edgesoh")).resolve()
    try:
        try:
            return _build(found, emulated, library_dir.resolve(), cache)
        except _FlashFullError:
            return _build_shrunk(found, emulated, library_dir.resolve(), cache)
    except OSError as error:
        raise BoardError(
            f"Cannot build the agent: {error.filename or cache}: {error.strerror}. "
            "Fix that, or set EDGESOH_CACHE to a writable folder."
        ) from error


def link_library(firmware: Firmware, config_text: str, calls: Sequence[str]) -> Path:
    """An ELF file of what these calls pull in from the firmware's library, with that soh_config.h.

    Only the sources that read the configuration are compiled again.
    """
    # This changes the layout of a gauge's memory.
    health_only = "SOH_WITH_GAUGE 1" in config_text and "SOH_WITH_READING 0" in config_text

    def make(folder: Path) -> None:
        (folder / CONFIGURATION).write_text(config_text)
        source_dir, inputs = firmware.library_dir / "src", []
        for source in sorted(source_dir.rglob("*.c")):
            kept = firmware.folder / "library" / source.relative_to(source_dir).with_suffix(".o")
            text = source.read_text()
            asks = '"base/parts.h"' in text or "soh_has_life(" in text
            changes = asks or (health_only and '#include "gauge/' in text)
            inputs.append(str(source if changes else kept))
        command = [*_compiler(firmware.board), "-I.", f"-I{firmware.library_dir / 'include'}"]
        command += [f"-I{source_dir}", *inputs, "-nostartfiles", "-o", "library.elf"]
        command += [f"-T{script}" for script in firmware.board.linker_scripts]
        command += [f"-Wl,--gc-sections,--entry={calls[0]}", *(f"-u{call}" for call in calls)]
        _run(command, folder)

    try:
        folder = firmware.folder / f"linked-{_digest(config_text, calls)}"
        return _cached(folder, "library.elf", make) / "library.elf"
    except OSError as error:
        raise BoardError(f"Cannot link the library: {error}. Check EDGESOH_CACHE.") from error


def export_firmware(firmware: Firmware, out: Path) -> list[Path]:
    """Writes agent.elf and, for a microcontroller, agent.hex and agent.bin."""
    check_writable(out / "agent.elf")
    files = {"agent.elf": firmware.elf.read_bytes()}
    if not firmware.board.native:
        with tempfile.TemporaryDirectory() as workspace:
            for name, kind in (("agent.hex", "ihex"), ("agent.bin", "binary")):
                converted = Path(workspace) / name
                run_binutil(firmware, "objcopy", ["-O", kind, str(firmware.elf), str(converted)])
                files[name] = converted.read_bytes()
    for name, content in files.items():
        write_atomically(out / name, content)
    if firmware.board.native:
        shutil.copymode(firmware.elf, out / "agent.elf")
    return [out / name for name in files]
