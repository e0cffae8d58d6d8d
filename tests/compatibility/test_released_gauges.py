"""Released gauges on today's filter: what they stored is exact, and what follows is close."""

import json

import numpy as np
import pytest

import edgesoh
from c_kernels import Estimate
from c_kernels.sources import INCLUDE_DIR
from firmware_bridge.verification.run import Verification
from firmware_bridge.wire.protocol import REPLY_FLAG, Command
from tests import bundles
from tests.compatibility import answers, firmware
from tests.compatibility.answers import is_released_gauge, stored_beside

# About half the width of the interval that release 0.2.0 gave on this log.
SOH_PP = 1.0
SOC_PP = 2.0
COUNTED_SHARE = 0.01

BUNDLES = sorted(bundles.FIXTURES.parent.glob("*/gauge.soh"))
each_release = pytest.mark.parametrize(
    "path", list(filter(is_released_gauge, BUNDLES)), ids=lambda path: path.parent.name
)


def soh_pct(text):
    return Estimate.from_bytes(bytes.fromhex(text)).soh_cpct / 100


@each_release
def test_a_bundle_predicts_and_verifies(path):
    stored, log = stored_beside(path)
    bundle = edgesoh.Bundle.load(path)
    assert bundle.image == path.with_suffix(".image").read_bytes()
    rows = answers.predictions(bundle, log)
    for row, then in zip(rows, stored["predictions"], strict=True):
        assert (row["cycle_count"], row["status"]) == (then["cycle_count"], then["status"])
        assert row["soh_pct"] == pytest.approx(then["soh_pct"], abs=SOH_PP)
    with edgesoh.connect(board="host") as board:
        report = edgesoh.verify(board, bundle, log)
    assert report.passed, report
    assert report.cells[0].soh_pct == rows[-1]["soh_pct"]


@each_release
def test_a_cell_goes_on_from_a_saved_state(path):
    stored, log = stored_beside(path)
    image, state = (path.with_suffix(suffix).read_bytes() for suffix in (".image", ".state"))
    arguments = (image, log, state, stored["samples_before_state"])
    now, then = answers.estimates(*arguments), stored["estimates_from_state"]
    assert now[0] == then[0]
    assert soh_pct(now[-1]) == pytest.approx(soh_pct(then[-1]), abs=SOH_PP)
    restored, at_the_end = answers.details(*arguments)
    assert restored == stored["details_from_state"][0]
    then = stored["details_from_state"][1]
    assert at_the_end[:4] == pytest.approx(then[:4], rel=COUNTED_SHARE)
    assert at_the_end[5] == pytest.approx(then[5], abs=100 * SOC_PP)


@each_release
def test_todays_agent_grants_each_request_of_the_recorded_host(path):
    with edgesoh.connect(board="host") as board:
        link = board.session.link
        for (command, payload), (code, _) in answers.conversation(path.with_suffix(".wire")):
            if command == Command.HELLO:
                link.new_session()
            assert link.exchange(command, payload)[0] == code - REPLY_FLAG, Command(command)


@each_release
def test_todays_host_knows_that_the_recorded_board_has_another_filter(path):
    with edgesoh.connect(replay=path.with_suffix(".wire")) as board:
        verification = Verification(board, edgesoh.Bundle.load(path))
        verification.flash()
        assert verification.report().older_agent


@pytest.fixture(scope="module")
def objects(tmp_path_factory):
    return firmware.library(tmp_path_factory.mktemp("library"))


@pytest.mark.compiles
@pytest.mark.parametrize("path", BUNDLES, ids=lambda path: path.parent.name)
def test_firmware_restores_its_pack_with_its_own_header_or_todays(path, objects, tmp_path):
    release = path.parent
    then = json.loads((release / firmware.PRINTED).read_text())
    now = firmware.run(release, release, objects, "restore", tmp_path)
    assert now == firmware.run(release, INCLUDE_DIR, objects, "restore", tmp_path)
    assert now["restored"] == then["restored"]
    cells, were = np.array(now["at_the_end"]), np.array(then["at_the_end"])
    assert cells[:, 0] == pytest.approx(were[:, 0], abs=100 * SOH_PP)
    assert cells[:, 3] == pytest.approx(were[:, 3], abs=100 * SOC_PP)
    assert cells[:, 4:] == pytest.approx(were[:, 4:], rel=COUNTED_SHARE)
