"""Files that earlier releases wrote still open, and give the answers that they gave then.

The gauge's filter may improve under a released image, so test_released_gauges.py holds those
answers to a tolerance. All others are held bit for bit.
"""

import json
from dataclasses import replace

import pytest

import edgesoh
from firmware_bridge.verification.report import Mismatch
from firmware_bridge.wire.protocol import REPLY_FLAG, Command
from tests import bundles
from tests.compatibility import answers
from tests.compatibility.answers import is_released_gauge, stored_beside
from tests.compatibility.outputs import run

RELEASES = bundles.FIXTURES.parent
FLOAT_NOISE_PP = 0.011  # one step of rounding; LiteRT's sums depend on the processor


def each(suffix):
    paths = sorted(RELEASES.glob(f"*/*{suffix}"))
    paths = [path for path in paths if not is_released_gauge(path)]
    assert paths
    return pytest.mark.parametrize(
        "path", paths, ids=lambda path: f"{path.parent.name}/{path.name}"
    )


@each(".soh")
def test_a_bundle_predicts_as_it_did(path):
    stored, log = stored_beside(path)
    bundle = edgesoh.Bundle.load(path)
    rows = answers.predictions(bundle, log)
    if bundle.has_image:
        assert rows == stored["predictions"]
        assert bundle.image == path.with_suffix(".image").read_bytes()
        return
    for row, expected in zip(rows, stored["predictions"], strict=True):
        for name, value in expected.items():
            allowed = 1 if name.startswith("rul") else FLOAT_NOISE_PP
            assert row[name] == pytest.approx(value, abs=allowed), (row["cycle_count"], name)


@each(".image")
def test_an_image_estimates_as_it_did(path):
    stored, log = stored_beside(path)
    assert answers.estimates(path.read_bytes(), log) == stored["estimates"]


@each(".image")
def test_todays_agent_verifies_an_old_bundle(path):
    stored, log = stored_beside(path)
    with edgesoh.connect(board="host") as board:
        report = edgesoh.verify(board, edgesoh.Bundle.load(path.with_suffix(".soh")), log)
    assert report.passed, report
    assert report.cells[0].soh_pct == stored["predictions"][-1]["soh_pct"]


@each(".head")
def test_a_bare_network_answers_as_it_did(path):
    stored, _ = stored_beside(path)
    outputs = answers.network_outputs(path.read_bytes(), stored["head_inputs"])
    assert outputs == stored["head_outputs"]


@each(".state")
def test_a_cell_goes_on_from_a_saved_state(path):
    stored, log = stored_beside(path)
    image, first_sample = path.with_suffix(".image").read_bytes(), stored["samples_before_state"]
    resumed = answers.estimates(image, log, path.read_bytes(), first_sample)
    assert resumed == stored["estimates_from_state"]
    assert resumed[0] in stored["estimates"][1:]
    details = answers.details(image, log, path.read_bytes(), first_sample)
    assert details == stored.get("details_from_state")


@each(".wire")
def test_todays_host_works_with_the_recorded_board(path, tmp_path):
    stored, _ = stored_beside(path)
    inputs, report = (path.with_suffix(".soh"), path.parent / stored["cell"]), tmp_path / "r.json"
    run("verify", *inputs, "--replay", path, "--json", report)
    assert answers.verdict(json.loads(report.read_text())) == stored["verdict"]


@each(".wire")
def test_todays_agent_works_with_the_recorded_host(path):
    """A later agent may append to a reply, and its hello names its own build."""
    with edgesoh.connect(board="host") as board:
        link = board.session.link
        for (command, payload), (code, expected) in answers.conversation(path):
            if command == Command.HELLO:
                link.new_session()
            status, reply = link.exchange(command, payload)
            assert status == code - REPLY_FLAG, Command(command)
            assert command == Command.HELLO or reply.startswith(expected), Command(command)


@each(".wire")
def test_a_mismatch_with_an_earlier_agent_names_that_cause(path):
    _, log = stored_beside(path)
    with edgesoh.connect(replay=path) as board:
        report = edgesoh.verify(board, edgesoh.Bundle.load(path.with_suffix(".soh")), log)
    cell = replace(report.cells[0], mismatches=(Mismatch(log.cell, None, "pack", "differs"),))
    assert report.passed
    has_changed = path.parent.name == "v1" or (path.parent.name == "v2" and report.continuous)
    assert ("earlier release" in str(replace(report, cells=(cell,)))) == has_changed
