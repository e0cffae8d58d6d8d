"""The files that follow from the description."""

import os
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path

from tools.description import c_code, python_code, wire_code

ROOT = Path(__file__).resolve().parents[2]
_LIBRARY = ROOT / "c_kernels"
_GENERATED = _LIBRARY / "src" / "gauge" / "generated"
KNOWN_ANSWER = _GENERATED / "expected_answer.h"

_PRINT_ANSWER = """#include <stdio.h>
#include "gauge/known_answer.h"
int main(void) {
    static soh_gauge_scratch_t scratch;
    return printf("%08lx", (unsigned long)soh_gauge_known_answer(&scratch)) < 0;
}
"""


def _formatted(path: Path, text: str) -> str:
    tool, *flags = (
        ("ruff", "format", f"--stdin-filename={path}")
        if path.suffix == ".py"
        else ("clang-format", f"--assume-filename={path}")
    )
    command = [shutil.which(tool, path=sysconfig.get_path("scripts")) or tool, *flags]
    return subprocess.check_output(command, input=text, encoding="utf-8", cwd=ROOT)


def described() -> dict[Path, str]:
    """Each file's text, as it should be."""
    texts = {
        _GENERATED / "description.h": c_code.header(),
        _GENERATED / "description.c": c_code.source(),
        _LIBRARY / "description.py": python_code.module(),
        ROOT / "firmware_bridge/firmware/agent/output_writers.h": wire_code.writers(),
    }
    for path, rewrite in (
        (_LIBRARY / "include" / "soh.h", c_code.public_header),
        (ROOT / "edge_models" / "references" / "estimates.py", python_code.predictions),
        (ROOT / "edge_models" / "methods" / "gauge" / "settings.py", python_code.settings),
    ):
        texts[path] = rewrite(path.read_text("utf-8"))
    return {path: _formatted(path, text) for path, text in texts.items()}


def known_answer_header() -> str:
    """From a build without optimization, which every other build must then agree with."""
    with tempfile.TemporaryDirectory() as folder:
        main, program = Path(folder, "main.c"), Path(folder, "answer")
        main.write_text(_PRINT_ANSWER)
        command = [os.environ.get("CC", "cc"), "-O0", f"-I{_LIBRARY}/include", f"-I{_LIBRARY}/src"]
        subprocess.run([*command, main, *_LIBRARY.glob("src/**/*.c"), "-o", program], check=True)
        answer = subprocess.check_output([program], text=True)
    return f"{c_code.NOTICE}\n#define SOH_GAUGE_EXPECTED_ANSWER 0x{answer}u\n"
