"""A copy of the tree, in which one fault at a time is planted, built and tried."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from tools.mutants.faults import NEW_KNOWN_ANSWER, Fault

ROOT = Path(__file__).resolve().parents[2]

_COPIED = ("c_kernels", "edge_models", "firmware_bridge", "edgesoh", "testbed", "tests", "tools")
_EXTENSION = "_native*.so"


class Copy:
    def __init__(self, folder: Path) -> None:
        self._tree = folder / "tree"
        for name in _COPIED:
            shutil.copytree(ROOT / name, self._tree / name)
        build = self._tree / "c_kernels" / "build.py"  # optimizing takes longer than a trial
        build.write_text(build.read_text().replace('"-O3"', '"-O0"'))
        (self._tree / NEW_KNOWN_ANSWER.file).write_text(NEW_KNOWN_ANSWER.planted_in(self._tree))
        self._environment = os.environ | {
            "PYTHONPATH": str(self._tree),
            "PYTHONDONTWRITEBYTECODE": "1",  # an edit within a second would not be noticed
            "EDGESOH_CACHE": str(folder / "cache"),
        }

    def _python(self, *arguments: str) -> str:
        """A crash is no verdict, so it raises."""
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=self._tree,
            env=self._environment,
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode:
            raise RuntimeError(f"{' '.join(arguments)} failed:\n{done.stdout}{done.stderr}")
        return done.stdout.strip()

    def trial(self, recipe: str) -> str:
        return self._python("-m", "tools.mutants.trial", recipe)

    def trial_with(self, fault: Fault) -> str:
        source, library = self._tree / fault.file, self._tree / "c_kernels"
        honest = {path: path.read_bytes() for path in (source, *library.glob(_EXTENSION))}
        source.write_text(fault.planted_in(self._tree))
        try:
            if source.is_relative_to(library):
                self._python("c_kernels/build.py")
            return self.trial(fault.recipe)
        finally:
            for built in library.glob(_EXTENSION):
                built.unlink()
            for path, content in honest.items():
                path.write_bytes(content)
