import pytest

from firmware_bridge.boards.board import connect
from firmware_bridge.boards.emulator import Emulator
from firmware_bridge.verification import verify
from testbed.material import cell_log
from tests import bundles

collect_ignore = ["windows"]  # `make windows` runs it


@pytest.fixture(scope="session")
def grid_bundle():
    """Runs every stage, from the first cycle on."""
    return bundles.bundle("lstm")


@pytest.fixture(scope="session")
def pack_bundle():
    """Needs little RAM for each cell."""
    return bundles.bundle("partial")


@pytest.fixture
def host():
    """A new host board, with nothing in its flash."""
    with Emulator.start("host") as emulator:
        yield emulator


@pytest.fixture(scope="session")
def clean_report(grid_bundle):
    """The verdict on a long log over a faultless line."""
    with connect(board="host") as board:
        report = verify(board, grid_bundle, cell_log(cycles=40))
    assert report.passed, report
    return report
