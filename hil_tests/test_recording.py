import pytest

import edgesoh
from edge_models.base.errors import InputError, LinkError
from testbed.line import at_bytes, cable, noise
from testbed.material import cell_log


def without_replay_mark(report):
    return report.to_dict() | {"replayed": None}


def replay(recording, bundle, log):
    with edgesoh.connect(replay=recording) as board:
        return edgesoh.verify(board, bundle, log)


@pytest.fixture
def recorded(tmp_path, host, grid_bundle):
    """A run with noise and a reset in it, and its recording."""
    recording = tmp_path / "run.wire"
    with (
        cable(host.port, at_bytes([2000], host.press_reset), noise(0.01, 1)) as port,
        edgesoh.connect(port, record=recording) as board,
    ):
        return edgesoh.verify(board, grid_bundle, cell_log()), recording


def test_a_replay_takes_the_same_turns_and_says_what_it_is(recorded, grid_bundle):
    live, recording = recorded
    replayed = replay(recording, grid_bundle, cell_log())
    assert live.link.retries > 0 and live.link.resets == 1
    assert without_replay_mark(replayed) == without_replay_mark(live)
    assert "replayed from a recording" in str(replayed)
    assert "replayed" not in str(live)


def test_a_recording_cannot_pass_another_run(recorded, grid_bundle):
    with pytest.raises(InputError, match=r"departs from .* at line \d+"):
        replay(recorded[1], grid_bundle, cell_log(seed=2))


def test_a_boards_death_is_replayed(tmp_path, grid_bundle):
    recording = tmp_path / "run.wire"
    with (
        edgesoh.connect(board="host", record=recording) as board,
        pytest.raises(edgesoh.IncompleteRunError, match="died with signal 9") as live,
    ):
        kill = board.emulator.process.kill
        edgesoh.verify(
            board,
            grid_bundle,
            cell_log(),
            progress=lambda a, done: a[0] == "S" and done > 0.6 and kill(),
        )
    with pytest.raises(edgesoh.IncompleteRunError) as replayed:
        replay(recording, grid_bundle, cell_log())
    assert live.value.report.cycles > 0
    assert without_replay_mark(replayed.value.report) == without_replay_mark(live.value.report)


def test_a_bad_recording_is_explained(recorded):
    recording = recorded[1]
    header, first, *_ = recording.read_text().splitlines(keepends=True)
    for text, error, complaint in (
        ("", InputError, "not a recording"),
        (header.replace('"version": 1', '"version": 2'), InputError, "newer release"),
        (header + first + '[0.1, "sent", "xyz"]\n', InputError, "damaged at line 3"),
        (header + first, LinkError, "ends before this run does"),
    ):
        recording.write_text(text)
        with pytest.raises(error, match=complaint):
            edgesoh.connect(replay=recording)
