import pytest

from testbed.browser import chromium


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"
