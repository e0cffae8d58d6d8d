"""The import rule, for C."""

import graphlib
import re
from collections import defaultdict
from pathlib import PurePath

import pytest

from c_kernels.sources import SOURCE_DIR
from firmware_bridge.boards.toolchain import FIRMWARE_DIR

# A folder may include its own headers, and those of lower ranks. Any other is an estimator's.
RANKS = defaultdict(lambda: 3, base=0, runtime=1, interface=2, image=4, cell=4)


def includes(folder=SOURCE_DIR):
    for file in folder.rglob("*.[ch]"):
        for header in re.findall(r'#include "(.*)"', file.read_text()):
            if header not in ("soh.h", "soh_config.h"):
                yield file.relative_to(folder), PurePath(header)


def test_includes_point_down():
    for file, header in includes():
        own, other = file.parts[0], header.parts[0]
        assert own == other or RANKS[own] > RANKS[other], f"{file} includes {header}"


@pytest.mark.parametrize("folder", [SOURCE_DIR, FIRMWARE_DIR / "agent"], ids=["library", "agent"])
def test_no_modules_need_each_other(folder):
    needs = graphlib.TopologicalSorter()
    for file, header in includes(folder):
        if file.with_suffix(".h") != header:
            needs.add(file.with_suffix(""), header.with_suffix(""))
    needs.prepare()  # raises CycleError


def test_no_two_sources_share_a_name():
    """Some IDEs put every object file in one folder."""
    names = [file.name for file in SOURCE_DIR.rglob("*.c")]
    assert len(names) == len(set(names))
