"""Cells in series on a board: the wire, verify and profile."""

import dataclasses
import struct

import numpy as np
import pytest

import edgesoh
from c_kernels.binding.pack import Series
from edge_models.base.errors import InputError, ModelError
from firmware_bridge.boards.series import BoardSeries
from firmware_bridge.verification.comparison import first_difference
from firmware_bridge.wire import row_coding
from firmware_bridge.wire.protocol import Command, Status
from firmware_bridge.wire.session import RefusedError
from testbed import packs
from testbed.material import cell_log, faulty_board
from tests import bundles


def logs_in_series(count=3):
    log = cell_log(cycles=4)
    return [
        dataclasses.replace(log, cell=f"cell {i}", voltage_v=log.voltage_v + 0.002 * i)
        for i in range(count)
    ]


def test_the_board_gives_what_the_host_gives(board, monkeypatch):
    monkeypatch.setattr(row_coding, "_BLOCK_VALUES", 1000)
    bundle, rng = bundles.bundle("partial"), np.random.default_rng(0)
    samples = packs.balanced(packs.faulty(packs.string_of_cells(cycles=3), rng), rng)
    host = Series(bundle.model, packs.CELLS)
    wanted = host.feed(samples) + host.flush()
    board.flash(bundle)
    got = [result for pushed in BoardSeries(board, samples).stream() for result in pushed.results]
    assert any(outcome.estimate.given for _, outcome in wanted)
    for (cell, estimate, findings), (wanted_cell, outcome) in zip(got, wanted, strict=True):
        assert (cell, first_difference(estimate, findings, outcome)) == (wanted_cell, None)


def test_requests_that_do_not_fit_the_series_are_refused(board):
    board.flash(bundles.bundle("partial"))
    BoardSeries(board, packs.without_temperatures(packs.string_of_cells(cycles=1), None))
    beyond_the_row = row_coding.encode_runs(np.array([[0, 2 + packs.CELLS]], np.int32), 8)[1]
    for command, request in (
        (Command.PUSH_SERIES, struct.pack("<H", 1) + beyond_the_row),
        (Command.PUSH_SERIES, struct.pack("<H", 9) + b"\x11"),
        (Command.START_CELL, struct.pack("<HI", 0, 0)),
        (Command.START_SERIES, struct.pack("<HIB", 0, 0, 0)),
    ):
        with pytest.raises(RefusedError) as refusal:
            board.session.request(command, request)
        assert refusal.value.status == Status.BAD_REQUEST


def test_verify_runs_logs_that_share_their_current_in_series():
    with edgesoh.connect(board="m0") as board:
        logs = [*logs_in_series(), cell_log(2, cycles=4)]
        report = edgesoh.verify(board, bundles.bundle("partial"), logs)
    assert report.passed
    assert report.cells_in_series == 3


def test_verify_finds_a_fault_of_the_pack_call_alone(tmp_path):
    fault = ("push(pack->cells, pack->cell_count,", "push(pack->cells, 2,")
    with faulty_board(tmp_path, "cell/pack.c", *fault) as board:
        report = edgesoh.verify(board, bundles.bundle("partial"), logs_in_series())
    assert not report.passed
    assert (report.first_mismatch.cell, report.first_mismatch.stage) == ("cell 2", "pack")


def test_a_profile_of_a_pack():
    bundle = bundles.bundle("partial")
    with edgesoh.connect(board="m0") as board:
        one, six = (edgesoh.profile(board, bundle, cells=cells) for cells in (1, 6))
        with pytest.raises(ModelError, match="96 cells need"):
            edgesoh.profile(board, bundle, cells=96)
        with pytest.raises(InputError, match="5000 cells"):
            edgesoh.profile(board, bundle, cells=5000)
    assert six.stages["push"].runs == one.stages["push"].runs
    assert six.stages["push"].mean > one.stages["push"].mean
    assert six.total.runs == 6 * one.total.runs
    assert six.ram_bytes > six.scratch_bytes + bundle.model.pack_bytes(6) + six.stack_bytes
