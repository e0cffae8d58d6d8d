"""Where the C library's files are, for everything that compiles or copies them."""

import itertools
import re
from pathlib import Path

LIBRARY_DIR = Path(__file__).resolve().parent
INCLUDE_DIR = LIBRARY_DIR / "include"
SOURCE_DIR = LIBRARY_DIR / "src"
CONFIGURATION = "soh_config.h"

WARNING_FLAGS = (
    "-std=c99",
    "-Wall",
    "-Wextra",
    "-Wpedantic",
    "-Wshadow",
    "-Wconversion",
    "-Wstrict-prototypes",
    "-Wmissing-prototypes",
    "-Wvla",
)


def c_files() -> list[Path]:
    return sorted(SOURCE_DIR.rglob("*.c"))


def configuration(parts: int, longest_row: int | None = None) -> str:
    """soh_config.h with only these parts, as soh_model_open sets their bits."""
    bits, text = itertools.count(), (INCLUDE_DIR / CONFIGURATION).read_text()
    if longest_row is not None:
        text = re.sub(r"(?<=#define SOH_LONGEST_ROW )\d+", str(longest_row), text)
    return re.sub(
        r"^(#define SOH_WITH_\w+) 1$",
        lambda line: f"{line[1]} {parts >> next(bits) & 1}",
        text,
        flags=re.MULTILINE,
    )
