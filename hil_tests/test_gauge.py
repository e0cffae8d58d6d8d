"""The gauge on boards: verify, power cuts, wild samples and its cost."""

import dataclasses

import numpy as np

import edgesoh
from c_kernels import Cell
from edge_models.cells.rows import select_rows
from edge_models.logs import write_log
from firmware_bridge.boards.meter import Meter
from firmware_bridge.boards.pack import Pack
from firmware_bridge.verification.comparison import first_difference
from testbed.material import faulty_board
from tests import bundles, gauges
from tests.gauges import IdealCell, wild_samples
from tools.benchmarks.gauge import without_life


def assert_streams_as_the_host_does(pack, cell, samples):
    got = [result for reply in pack.stream(0, samples) for result in reply.results]
    assert got
    for (estimate, findings), outcome in zip(got, gauges.run(samples, cell), strict=True):
        assert first_difference(estimate, findings, outcome) is None
    assert pack.save(0) == cell.save()


def test_gauges_in_series_pass_verify(board):
    log = bundles.cell_in_use(days=1)
    twin = dataclasses.replace(log, cell="twin", voltage_v=log.voltage_v + 0.003)
    report = edgesoh.verify(board, bundles.bundle("gauge"), [log, twin])
    assert report.passed, report
    assert report.cells_in_series == 2
    assert report.float_estimates > 100
    assert all(cell.restarted.complete for cell in report.cells)


def test_a_board_sleeps_for_months_and_restarts_where_the_log_says(board):
    log = bundles.cell_in_use(days=2)
    pauses_s = np.diff(log.time_s, prepend=log.time_s[0])
    time_s = log.time_s + 130 * 86400 * (np.arange(len(pauses_s)) >= pauses_s.argmax())
    log = dataclasses.replace(log, time_s=time_s, restarted=np.arange(len(time_s)) % 1500 == 700)
    bled = dataclasses.replace(log, cell="bled", balancing_a=0.03 * (log.current_a > 0.2))
    for logs in ([log], [log, bled]):
        report = edgesoh.verify(board, bundles.bundle("gauge"), logs)
        assert report.passed, report


def test_a_pack_starts_over_after_a_reset_of_the_board():
    logs, pressed = edgesoh.simulate_pack(2, days=1), []
    with edgesoh.connect(board="host") as board:

        def press_once(activity, done):
            if activity == "Streaming" and done > 0.5 and not pressed:
                pressed.append(board.emulator.press_reset())

        report = edgesoh.verify(board, bundles.bundle("gauge"), logs, progress=press_once)
    assert report.passed, report
    assert (report.link.resets, report.cells_in_series) == (1, 2)


def test_verify_finds_a_fault_that_only_a_restart_shows(tmp_path):
    fault = ("slept(cell, asleep_s);", "slept(cell, asleep_s / 10u);")
    with faulty_board(tmp_path, "cell/cell.c", *fault) as board:
        report = edgesoh.verify(board, bundles.bundle("gauge"), bundles.cell_in_use(days=2))
    assert report.failures[0].startswith("With restarts: ")


def test_verify_asks_the_board_for_its_alerts(tmp_path):
    fault = (
        "estimator->health(cell, health);",
        "estimator->health(cell, health); health->alerts ^= 1u;",
    )
    with faulty_board(tmp_path, "cell/cell.c", *fault) as board:
        report = edgesoh.verify(board, bundles.bundle("gauge"), bundles.cell_in_use(days=1))
    assert "stage outputs: cell.health.alerts is 1 instead of 0" in report.failures[0]


def test_too_little_use_does_not_pass(board):
    log = select_rows(bundles.cell_in_use(days=1), np.arange(200))
    report = edgesoh.verify(board, bundles.bundle("gauge"), log)
    assert not report.passed and "more than one rated capacity" in repr(report)


def test_a_gauge_takes_over_another_models_state_and_outlives_a_power_cut(board):
    bundle, state = bundles.bundle("gauge"), gauges.settled().save()
    board.flash(bundle)
    pack, samples = Pack(board, 1), IdealCell().samples(hours=2, period_s=60)
    for part in np.array_split(samples, 2):
        cell = Cell(bundle.model, 2100)
        cell.restore(state)
        pack.start(0, 2100)
        assert pack.restore(0, state)
        assert_streams_as_the_host_does(pack, cell, part)
        state = pack.save(0)


def test_a_gauge_saturates_as_on_the_host(board):
    bundle = bundles.bundle("gauge")
    board.flash(bundle)
    pack = Pack(board, 1)
    for seed, rated_mah in enumerate((20, 2000, 2_000_000)):
        pack.start(0, rated_mah)
        samples = wild_samples(np.random.default_rng(seed), rated_mah, rows=150)
        assert_streams_as_the_host_does(pack, Cell(bundle.model, rated_mah), samples)


def test_the_commands_flash_verify_and_profile_a_gauge(run_edgesoh, host, tmp_path):
    bundle, log = bundles.bundle_path("gauge"), tmp_path / "taxi.csv"
    write_log(bundles.cell_in_use(days=1), log)
    assert "self-test passed" in run_edgesoh("flash", bundle, "--port", host.port).stdout
    verdict = run_edgesoh("verify", bundle, log, "--port", host.port).stdout
    assert "PASSED" in verdict and "Records" in verdict and "Cycles" not in verdict
    assert "push" in run_edgesoh("profile", bundle, log, "--port", host.port).stdout


def test_the_gauge_fits_its_budget_on_the_m4():
    bundle = bundles.bundle("gauge")
    with edgesoh.connect(board="m4") as board:
        profile = edgesoh.profile(board, bundle)
        board.flash(without_life(bundle.image))
        plain = Meter(board).stream(*bundle.estimator.synthetic_samples())
    assert profile.passed
    assert profile.image_bytes <= 24_000
    further_cell_bytes = bundle.model.handle.member_bytes
    assert further_cell_bytes <= 320
    assert profile.cell_bytes - further_cell_bytes <= 1024  # a pack has this part once
    assert max(cost.count for estimate, cost in plain.estimates if estimate.given) <= 150_000
    assert profile.total.worst <= 500_000  # with a forecast of the life left
