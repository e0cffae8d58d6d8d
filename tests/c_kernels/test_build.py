"""What soh.h promises of the library as a whole, checked on its object code."""

import re
import shutil
import subprocess

import pytest

from c_kernels.sources import INCLUDE_DIR, SOURCE_DIR, WARNING_FLAGS, c_files

pytestmark = pytest.mark.compiles

COMPILERS = {
    "host": "gcc -O2",
    "m4": "arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 -O2",
    "m0": "arm-none-eabi-gcc -mthumb -mcpu=cortex-m0 -Os",
    "r5": "arm-none-eabi-gcc -mcpu=cortex-r5 -mbig-endian -O2",
}
# Copying memory, and integer arithmetic that a core lacks. No heap, no libm, no floats.
ALLOWED = re.compile(
    r"mem(cpy|set|move|cmp)|__aeabi_(u?idiv(mod)?|u?ldivmod|lmul|l?lsl|llsr|lasr)"
    r"|__gnu_thumb1_case_\w+|__clzsi2"
)


def output(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


@pytest.mark.parametrize("target", COMPILERS)
def test_no_warning_no_global_state_and_no_library_but_memcpy(target, tmp_path):
    flags = [*WARNING_FLAGS, "-Werror", f"-I{INCLUDE_DIR}", f"-I{SOURCE_DIR}"]
    joined = tmp_path / "library.o"
    output(*COMPILERS[target].split(), *flags, "-r", "-nostdlib", *c_files(), "-o", joined)
    if target != "host":
        symbols = [line.split()[-2:] for line in output("arm-none-eabi-nm", joined).splitlines()]
        assert [name for kind, name in symbols if kind in "bBdDC"] == []
        assert [name for kind, name in symbols if kind == "U" and not ALLOWED.fullmatch(name)] == []
        assert [
            name for kind, name in symbols if kind in "TR" and not name.startswith("soh_")
        ] == []


def try_port(compiler, *flags, text="void hand_over(void) { SOH_BARRIER(); }", language="c"):
    """Compiles a use of soh.h to assembly."""
    if not shutil.which(compiler):
        pytest.skip(f"needs {compiler}")
    return subprocess.run(
        [compiler, *flags, "-ffreestanding", f"-I{INCLUDE_DIR}", "-S", "-o-", f"-x{language}", "-"],
        input=f'#include "soh.h"\n{text}',
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize("compiler", ["g++", "clang++"])
@pytest.mark.parametrize("standard", ["c++98", "c++03", "c++11"])
def test_the_header_serves_old_cpp(compiler, standard):
    flags = (f"-std={standard}", "-Wall", "-Wextra", "-pedantic-errors", "-Werror")
    text = "void f(soh_model_t *model) { (void)soh_model_open(model, NULL, 0); }\n"
    result = try_port(compiler, *flags, text=text, language="c++")
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    ("command", "instruction"),
    [
        ("arm-none-eabi-gcc -mthumb -mcpu=cortex-m0", "dmb"),
        ("arm-none-eabi-gcc -mcpu=cortex-r5 -mbig-endian", "dmb"),
        ("clang --target=riscv32 -march=rv32imac", "fence"),
        ("gcc -U__ATOMIC_ACQ_REL -DSOH_BARRIER()=my_own_barrier()", "my_own_barrier"),
    ],
)
def test_the_barrier_reaches_another_core(command, instruction):
    assert instruction in try_port(*command.split()).stdout


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("clang --target=msp430", "an int of at least 32 bits"),
        ("gcc -U__ATOMIC_ACQ_REL", "Define SOH_BARRIER()"),
        ("gcc -U__BYTE_ORDER__", "Define SOH_BIG_ENDIAN"),
        ("gcc -DSOH_ENTER_CRITICAL()=lock()", "Define both"),
    ],
)
def test_the_build_stops_where_the_port_cannot_know(command, message):
    result = try_port(*command.split())
    assert result.returncode != 0
    assert message in result.stderr
