"""Writes the C and Python that follow from the description, then the self-test's answer.

python -m tools.description

It needs no built extension. Run it after any change to the description or the gauge's arithmetic.
"""

import subprocess
import sys
from pathlib import Path

from tools.description import files


def write(path: Path, text: str) -> None:
    if not path.exists() or path.read_text("utf-8") != text:
        path.write_text(text, "utf-8")
        print(f"Wrote {path.relative_to(files.ROOT)}")


for path, text in files.described().items():
    write(path, text)
try:
    write(files.KNOWN_ANSWER, files.known_answer_header())
except subprocess.CalledProcessError:
    sys.exit("The library does not build or run, so the self-test's answer is stale. Run again.")
