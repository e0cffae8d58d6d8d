"""The most stack that any call of the library can take, from the call graph of its machine code."""

import re
import struct
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path, PurePath

from elftools.dwarf.callframe import FDE
from elftools.elf.elffile import ELFFile

from firmware_bridge.boards.toolchain import Firmware, run_binutil

_FUNCTION = re.compile(r"^([0-9a-f]+) <(.+)>:\n((?:.+\n)*)", re.MULTILINE)
_SAVES = re.compile(r"\t(?:v?push\S*\t|v?stmdb\S*\tsp!, )\{(.*)\}")
_RESERVES = re.compile(r"\tsub\S*\tsp, (?:sp, )?#(\d+)|\[sp, #-(\d+)\]!|\taddi?\tsp,sp,-(\d+)")
_JUMPS = re.compile(r"\t(?:b|cb|j)\S*\t.*?([0-9a-f]+) <")
_THROUGH_POINTER = re.compile(r"\t(?:bl?x\S*\t(?!lr)|jalr\t|jr\t)\w+$", re.MULTILINE)


@dataclass
class _Function:
    name: str
    frame_bytes: int
    folders: set[PurePath]  # of the sources that define its name
    uses_pointer: bool
    callees: set[int] = field(default_factory=set)


def _register_bytes(listed: str) -> int:
    total = 0
    for registers in listed.split(", "):
        first, *last = (int(number) for number in re.findall(r"\d+", registers) or ["0"])
        total += (last[0] - first + 1 if last else 1) * (8 if registers[0] == "d" else 4)
    return total


def _pushed_bytes(code: str) -> int:
    """As if every push in the function ran, and none was undone."""
    reserved = (int("".join(groups)) for groups in _RESERVES.findall(code))
    return sum(reserved) + sum(map(_register_bytes, _SAVES.findall(code)))


def _declared_frames(elf: ELFFile) -> dict[int, int]:
    """The compiler's own figures cover frames too large for one instruction, but no assembly."""
    entries = (entry for entry in elf.get_dwarf_info().CFI_entries() if isinstance(entry, FDE))
    return {
        entry["initial_location"]: max(row["cfa"].offset or 0 for row in entry.get_decoded().table)
        for entry in entries
    }


def _folders_by_name(firmware: Firmware) -> dict[str, set[PurePath]]:
    library = firmware.folder / "library"
    objects = [path.relative_to(library).as_posix() for path in sorted(library.rglob("*.o"))]
    listing = run_binutil(firmware, "nm", ["-A", "--defined-only", *objects], library)
    folders = defaultdict(set)
    for file, name in re.findall(r"^(.+):[0-9a-f]+ [tT] (\S+)$", listing, re.MULTILINE):
        folders[name].add(PurePath(file).parent)
    return folders


def _read_functions(firmware: Firmware, linked: Path) -> tuple[dict[int, _Function], set[int]]:
    """Each function by its address, and those whose address is stored or computed."""
    with linked.open("rb") as file:
        elf = ELFFile(file)
        frames = _declared_frames(elf)
        text = b"".join(each.data() for each in elf.iter_sections() if each.name == ".text")
    stored = {word & ~1 for (word,) in struct.iter_unpack("<I", text)}
    listing = run_binutil(firmware, "objdump", ["-d", "--no-show-raw-insn", str(linked)])
    stored |= {int(address, 16) for address in re.findall(r"# ([0-9a-f]+) <", listing)}
    folders = _folders_by_name(firmware)
    bodies = {int(start, 16): (name, code) for start, name, code in _FUNCTION.findall(listing)}
    functions = {}
    for start, (name, code) in bodies.items():
        frame_bytes = max(frames.get(start, 0), _pushed_bytes(code))
        function = _Function(name, frame_bytes, folders[name], bool(_THROUGH_POINTER.search(code)))
        for target in {int(address, 16) for address in _JUMPS.findall(code)}:
            function.callees.add(max((at for at in bodies if at <= target), default=start))
        functions[start] = function
    return functions, stored & functions.keys()


def _may_point(caller: PurePath, callee: PurePath) -> bool:
    """The library's tables: of kernels, of estimators, and of an estimator's own parts."""
    if caller.name == "runtime" or callee.name == "runtime":
        return caller == callee
    if caller.name in ("cell", "image"):
        return len(callee.parts) == 1
    return len(callee.parts) > 1 and callee.parts[0] == caller.parts[0]


def worst_stack_bytes(firmware: Firmware, linked: Path) -> int:
    """Of every path in `linked`, taken or not. An observer and interrupts come on top.

    A call through a pointer is taken to reach every function that its kind of table holds. The
    library has no recursion, so a path enters no function twice, nor a table from inside it.
    """
    functions, pointed_at = _read_functions(firmware, linked)

    def deepest(start: int, path: frozenset[int], entered: frozenset[PurePath]) -> int:
        function, path = functions[start], path | {start}
        depths = [deepest(callee, path, entered) for callee in function.callees - path]
        for callee in pointed_at - path if function.uses_pointer else ():
            if function.name == "soh_network_open" and functions[callee].name.startswith("run_"):
                continue  # it only checks kernels
            for folder in functions[callee].folders - entered:
                if any(_may_point(own, folder) for own in function.folders):
                    depths.append(deepest(callee, path, entered | {folder}))
        return function.frame_bytes + max(depths, default=0)

    library = (start for start, function in functions.items() if function.folders)
    return max(deepest(start, frozenset(), frozenset()) for start in library)
