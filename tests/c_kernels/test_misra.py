"""cppcheck's MISRA C:2012 addon on an export."""

import re
import shutil
import subprocess
from fnmatch import fnmatch
from pathlib import Path

import pytest

import edgesoh
from firmware_bridge.boards.toolchain import tool_environment
from tests import bundles

pytestmark = [
    pytest.mark.compiles,
    pytest.mark.skipif(not shutil.which("cppcheck"), reason="needs cppcheck"),
]

# Every other rule is mandatory or required.
ADVISORY = re.compile(
    r"1\.2|2\.[3-7]|4\.2|5\.9|8\.(7|9|11|13)|10\.5|11\.[45]|12\.[134]|13\.[34]|15\.[145]"
    r"|17\.[58]|18\.[45]|19\.2|20\.(1|5|10)|21\.12"
)
# Each rule's files. The manual gives the reasons.
DEVIATIONS = {
    "9.3": ["network.c", "lstm.c", "front_end.c", "cell/pack.c"],
    "10.1": ["src/*"],
    "10.8": ["src/gauge/*", "dot_dsp.c", "sigmoid.c"],
    "11.1": ["dot_dsp.c", "dot_thumb1.c"],
    "11.3": ["src/*"],
    "18.7": ["history.h", "slice_record.h", "whole_phase.c"],
    "20.7": ["_dsp.c", "_thumb1.c", "_helium.c", "sigmoid.c"],
}

ARM = "-D__GNUC__=12 -D__OPTIMIZE__ -D__thumb__ -DSOH_BIG_ENDIAN=0"
DSP = f"{ARM} -D__thumb2__ -D__ARM_FEATURE_DSP"
# Each build's definitions, and the words that mark a source as differing in it.
BUILDS = {
    "portable": ("-DSOH_BIG_ENDIAN=0", ""),
    "big-endian": ("-DSOH_BIG_ENDIAN=1", "SOH_BIG_ENDIAN|soh_history_reorder"),
    "DSP": (DSP, "#(el)?if SOH_ARM_DSP"),
    "Thumb-1": (ARM, "#(el)?if SOH_ARM_THUMB1"),
    "Helium": (f"{DSP} -D__ARM_FEATURE_MVE", "#(el)?if SOH_ARM_HELIUM|soh_grow_gate"),
}


def findings(folder, definitions, sources):
    command = ["cppcheck", "--quiet", "--addon=misra", "--enable=style", "--inline-suppr"]
    command += ["--suppress=unusedStructMember"]  # the assembly reads them
    command += ["--std=c99", "--platform=arm32-wchar_t4", "--template={id} {file} {line}"]
    command += ["-Iinclude", "-Isrc", "-Imodel", *definitions.split(), *sources]
    done = subprocess.run(command, cwd=folder, env=tool_environment(), capture_output=True)
    assert (done.returncode, done.stdout) == (0, b"")
    found = (
        line.removeprefix("misra-c2012-").split() for line in done.stderr.decode().splitlines()
    )
    return [
        (rule, file, line)
        for rule, file, line in found
        if not ADVISORY.fullmatch(rule)
        and not any(fnmatch(file, f"*{pattern}") for pattern in DEVIATIONS.get(rule, ()))
    ]


@pytest.mark.parametrize("build", BUILDS)
def test_no_mandatory_or_required_rule_is_broken(build, tmp_path):
    definitions, marks = BUILDS[build]
    files = edgesoh.export(bundles.bundle("partial"), tmp_path, all_parts=True)
    # The addon is slow on the image's words, and they are only numbers.
    image = tmp_path / "model" / "soh_model.c"
    image.write_text(re.sub(r"(    W\(.*\n)+", "0\n", image.read_text()))
    sources = [
        file.relative_to(tmp_path)
        for file in files
        if file.suffix == ".c" and file.parent.name != "example"
        if re.search(marks, file.read_text())
    ]
    assert sources
    found = findings(tmp_path, definitions, sources)
    assert not found, "\n".join(f"{file}:{line}: {rule}" for rule, file, line in found)


def test_a_broken_rule_is_found(tmp_path):
    (tmp_path / "a.c").write_text("int f(unsigned n);\nint f(unsigned n) { return n > 1; }\n")
    assert ("10.4", "a.c", "2") in findings(tmp_path, "", ["a.c"])


def test_the_manual_lists_each_deviation():
    manual = "".join(page.read_text() for page in (Path(__file__).parents[2] / "docs").glob("*.md"))
    assert [rule for rule in DEVIATIONS if f"| {rule} |" not in manual] == []
