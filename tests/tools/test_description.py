"""What is written from the gauge's description says what the description says today."""

import re
import tomllib

import pytest
from c_kernels._native import lib

from tests import gauges
from tools.description import files

AGAIN = "Run `python -m tools.description`"


def test_no_generated_file_is_stale():
    for path, text in files.described().items():
        assert path.read_text("utf-8") == text, f"{path.name}: {AGAIN}"


def test_the_self_tests_answer_is_not_stale():
    try:
        gauges.model().self_test()
    except ValueError:
        pytest.fail(AGAIN)


def test_python_and_c_name_the_same_release():
    release = tomllib.loads((files.ROOT / "pyproject.toml").read_text())["project"]["version"]
    in_c = [lib.SOH_VERSION_MAJOR, lib.SOH_VERSION_MINOR, lib.SOH_VERSION_PATCH]
    assert list(map(int, re.findall(r"\d+", release))) == in_c
