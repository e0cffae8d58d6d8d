import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    max_examples=50,
    derandomize=True,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
gc.set_threshold(50_000)  # at Python's 700, searching for garbage takes much of each import


def pytest_configure():
    """`make sanitize` would pass on the ordinary extension too, and prove nothing."""
    if "libasan" in os.environ.get("LD_PRELOAD", ""):
        from c_kernels import _native

        code = Path(_native.__file__).read_bytes()
        if b"__asan_report" not in code or b"__ubsan_handle" not in code:
            raise pytest.UsageError(f"{_native.__file__} was built without the sanitizers.")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real cells, which the project does not ship."""
    folder = os.environ.get("EDGESOH_DATA")
    if not folder:
        pytest.skip("needs real cells: set EDGESOH_DATA")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def run_edgesoh():
    """Runs the command line as a user does, and checks its exit code."""

    def run(*arguments, exit_code=0, **options):
        command = [sys.executable, "-m", "edgesoh", *map(str, arguments)]
        result = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
        assert result.returncode == exit_code, result.stdout + result.stderr
        assert "Traceback" not in result.stderr
        assert "error: unexpected" not in result.stderr
        return result

    return run
