"""The control task reads while the background task publishes."""

import os
import subprocess
from pathlib import Path

import pytest

import edgesoh
from tests import bundles


@pytest.mark.compiles
def test_no_reading_tears_wherever_the_tasks_interleave(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    edgesoh.export(bundles.bundle("gauge"), tmp_path, single_file=True)
    source = Path(__file__).with_name("interleaved_reading.c")
    subprocess.run(["gcc", "-I.", source, "-o", "run"], cwd=tmp_path, env=environment, check=True)
    done = subprocess.run([tmp_path / "run"], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) > 1000
