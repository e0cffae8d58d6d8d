"""How much of a firmware's flash is the library's, from its ELF file and its linker map."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile

from c_kernels import Model
from c_kernels.binding.model import READING_PART
from c_kernels.sources import INCLUDE_DIR, configuration
from edge_models.base.errors import BoardError
from edge_models.compiler.program import longest_row
from firmware_bridge.boards.toolchain import Firmware, link_library

_LIBRARY = ("library/",)
_READING_CALLS = r"soh_(cell_(read|set_voltages)|pack_(read|balance))"
_RUNTIME = ("library/runtime/", "library/image/", "library/base/", "library/interface/")
_ESTIMATORS_OWN = ("library/base/power_of_two",)

_OUTPUT_SECTION = re.compile(r"^(?=\S)", re.MULTILINE)
# The linker breaks the line after a long name. Padding is named *fill* and has no object.
_INPUT_SECTION = re.compile(r"^ (\S+)\s+0x[0-9a-f]+ +0x([0-9a-f]+) *(.*)$", re.MULTILINE)


class CodeSize(NamedTuple):
    """Code and constants, with all that they pull in from the compiler's libraries."""

    runtime_bytes: int  # the loader, its self-test and every operator
    library_bytes: int  # those, the front ends and the estimator


def _stored_sections(elf: Path) -> dict[str, int]:
    with elf.open("rb") as file:
        return {
            section.name: section["sh_size"]
            for section in ELFFile(file).iter_sections()
            if section["sh_flags"] & SH_FLAGS.SHF_ALLOC and section["sh_type"] != "SHT_NOBITS"
        }


def _bytes_by_object(layout: str, stored: set[str]) -> Counter[str]:
    """Padding counts for the object whose alignment asked for it."""
    sizes: Counter[str] = Counter()
    for block in _OUTPUT_SECTION.split(layout):
        if not block.strip() or block.split(maxsplit=1)[0] not in stored:
            continue
        unclaimed = 0
        for name, size, source in _INPUT_SECTION.findall(block):
            unclaimed += int(size, 16)
            if name != "*fill*":
                sizes[source.strip()] += unclaimed
                unclaimed = 0
    return sizes


def _archive_members_used(cross_references: str) -> dict[str, set[str]]:
    """The table gives each symbol's defining object, and under it those that refer to it."""
    used: dict[str, set[str]] = defaultdict(set)
    definer = ""
    for line in filter(str.strip, cross_references.splitlines()):
        if not line.startswith(" "):
            definer = line.partition(" ")[2].strip()
        elif definer.endswith(")"):
            used[line.strip()].add(definer)
    return used


def code_size(firmware: Firmware) -> CodeSize:
    if not firmware.map.exists():
        raise BoardError("this computer's linker writes no GNU map. Use an emulated board.")
    text = firmware.map.read_text(errors="replace").partition("Linker script and memory map")[2]
    layout, _, cross_references = text.partition("Cross Reference Table")
    sizes = _bytes_by_object(layout, set(_stored_sections(firmware.elf)))
    used = _archive_members_used(cross_references)

    def total(prefixes: tuple[str, ...], but: tuple[str, ...] = ()) -> int:
        reached = {name for name in sizes if name.startswith(prefixes) and not name.startswith(but)}
        while more := set().union(*(used[name] for name in reached)) - reached:
            reached |= more
        return sum(sizes[name] for name in reached)

    return CodeSize(total(_RUNTIME, but=_ESTIMATORS_OWN), total(_LIBRARY))


def _calls_used(model: Model, cells: int) -> list[str]:
    """All of soh.h that serves this kind of model."""
    calls = re.findall(r"^\w.*\b(soh_\w+)\(", (INCLUDE_DIR / "soh.h").read_text(), re.MULTILINE)
    if not model.cell_bytes:
        return [call for call in calls if call.startswith("soh_model_")]
    unused = r"soh_(missing_part|model_(input|invoke|output)|cell_estimate_observed)"
    unused += r"|soh_pack_\w+" if cells == 1 else ""
    return [call for call in calls if not re.fullmatch(unused, call)]


def link_export(
    firmware: Firmware, model: Model, cells: int = 1, health_only: bool = False
) -> Path:
    """An ELF file of what firmware links of an export of this model. Not for a native board."""
    parts, calls = model.parts & ~(health_only * READING_PART), _calls_used(model, cells)
    if not parts & READING_PART:
        calls = [call for call in calls if not re.fullmatch(_READING_CALLS, call)]
    return link_library(firmware, configuration(parts, longest_row(model)), calls)


def linked_code_bytes(linked: Path) -> int:
    return sum(_stored_sections(linked).values())
