"""No pattern of calls invents or loses charge."""

import itertools

import numpy as np
import pytest
from c_kernels._native import ffi, lib

from c_kernels import Cell, Status
from c_kernels.binding.pack import PackSamples, Series
from edge_models.methods.gauge.records import Break
from testbed.late_task import push_unattended
from tests import gauges
from tests.gauges import HOUR_S, RATED_MAH, IdealCell, records_of, run, samples_of

UNIT = 2**-16  # of a record's charge


def restarted(cell, rated_mah=0):
    fresh = Cell(gauges.model(), rated_mah)
    fresh.restore(cell.save())
    return fresh


def drained(cell):
    return cell.collect() + cell.flush() + cell.flush()


def in_and_out(samples, rated_mah=RATED_MAH):
    current_ma, time_ms = samples["current_ma"].astype(float), samples["time_ms"].astype(float)
    moved = (current_ma[1:] + current_ma[:-1]) / 2 * np.diff(time_ms) / 3.6e6 / rated_mah
    return np.array([moved.clip(min=0).sum(), -moved.clip(max=0).sum()])


@pytest.mark.parametrize("seed", range(40))
def test_charge_and_time_are_conserved_through_any_calls(seed):
    rng = np.random.default_rng(seed)
    rated_mah, period_s = int(rng.choice([20, 2000, 280_000])), rng.choice([0.1, 1, 3])
    cell, outcomes = Cell(gauges.model(), rated_mah), []
    now_s, net, counted_s, unseen_s = 1, 0, 1, 0
    push_unattended(cell, samples_of([0], -1, rated_mah=rated_mah))
    push_unattended(cell, latest := samples_of([1], 1, rated_mah=rated_mah))
    for _ in range(60):
        time_s = now_s + period_s * np.arange(1, rng.integers(12, 200))
        rates_c = rng.choice([-2, 1]) * rng.uniform(0.1, 1, len(time_s))
        call = rng.choice(["none", "estimate", "flush", "restart", "nap", "sleep", "off"])
        if call == "estimate":
            outcomes += cell.collect()
        if call == "flush":
            lib.soh_cell_flush(cell.handle)
        if call in ("restart", "off"):
            cell = restarted(cell, rated_mah)
        if call in ("nap", "sleep", "off"):
            pause_s = int(rng.integers(400, 590) if call == "nap" else rng.integers(10, 10**5))
            if call != "nap":
                cell.slept(pause_s)
            time_s += (pause_s if call == "nap" else 0) - period_s
            unseen_s, latest = unseen_s + pause_s, latest[:0]
        joined = np.r_[latest, samples := samples_of(time_s, rates_c, rated_mah=rated_mah)]
        push_unattended(cell, samples)
        net += in_and_out(joined, rated_mah) @ [1, -1]
        counted_s += np.ptp(joined["time_ms"]) / 1000
        now_s, latest = time_s[-1], samples[-1:]
    found = records_of(outcomes + drained(cell))
    assert found.charges.sum(axis=0) @ [1, -1] == pytest.approx(net, abs=3 * UNIT)
    assert found.counted_ms.sum() == round(1000 * counted_s)
    assert found.unseen_s.sum() == unseen_s


def test_a_nap_is_not_counted_and_leaves_doubt():
    found = records_of(run(samples_of(np.r_[0:11, 550:561], -1000 / RATED_MAH)))
    assert found.charges.sum() * RATED_MAH == pytest.approx(5.56, abs=0.04)
    assert (found.break_kind[1], found.unseen_s[1]) == (Break.DOUBTFUL, 540)
    assert found.unseen[1] * RATED_MAH == pytest.approx(150, abs=0.1)


def test_a_dropout_is_counted_and_leaves_doubt():
    found = records_of(run(samples_of(np.r_[0:101:10, 400:501:10], -0.1)))
    assert found.charges.sum() == pytest.approx(0.1 * 500 / HOUR_S, abs=UNIT)
    assert found.unseen.sum() == pytest.approx(0.1 * 150 / HOUR_S, abs=UNIT)


def test_samples_that_become_rare_for_good_are_counted_again():
    found = records_of(run(samples_of(np.r_[0:21, 320:9021:300], -0.1)))
    assert found.unseen_s.sum() == 600
    assert found.charges.sum() == pytest.approx(0.1 * (9020 - 600) / HOUR_S, abs=UNIT)


def string_of(samples, cells, drawn_ma=None):
    column = np.ones((len(samples), cells), np.int16)
    voltages_mv = (samples["voltage_mv"][:, None] * column).astype(np.uint16)
    drawn_ma = None if drawn_ma is None else drawn_ma * column
    return PackSamples(samples["time_ms"], samples["current_ma"], voltages_mv, None, drawn_ma)


@pytest.mark.parametrize("period_s", [0.1, 10])
@pytest.mark.parametrize(
    ("rated_mah", "rate_c", "drawn_ma"),
    [(280_000, 0, 2000), (280_000, -1, 50), (2_000_000, 0, -32_000), (20, -0.5, 30)],
)
def test_all_that_a_balancer_draws_is_counted(rated_mah, rate_c, drawn_ma, period_s):
    samples = samples_of(np.arange(0, HOUR_S + 0.01, period_s), rate_c, rated_mah=rated_mah)
    series = Series(gauges.model(), 1, rated_mah)
    outcomes = [each for _, each in series.feed(string_of(samples, 1, drawn_ma)) + series.flush()]
    samples["time_ms"] += samples["time_ms"][-1]
    outcomes += [each for _, each in series.feed(string_of(samples, 1))]
    slack = UNIT + abs(drawn_ma) * 2**-28
    assert records_of(outcomes).balanced.sum() == pytest.approx(drawn_ma / rated_mah, abs=slack)


def stages(outcomes):
    return [outcome.stages for outcome in outcomes]


@pytest.mark.parametrize("period_s", [0.7, 10])
def test_restarts_change_no_record_if_the_clock_runs_on(period_s):
    samples, cell, outcomes = IdealCell().samples(2, period_s), Cell(gauges.model()), []
    for part in np.array_split(samples, 47):
        outcomes += cell.feed(part[:-1])
        push_unattended(cell, part[-1:])  # so that now and then a record waits
        cell = restarted(cell)
        outcomes += cell.collect()
    assert stages(outcomes + cell.flush()) == stages(run(samples))


@pytest.mark.parametrize("told_s", [None, 0, 10])
@pytest.mark.parametrize("flushed", [False, True])
def test_restarts_lose_no_charge_if_the_clock_starts_again(told_s, flushed):
    time_s = np.arange(0, HOUR_S, 10)
    samples, cell, outcomes = (
        samples_of(time_s, 0.5 + time_s / HOUR_S / 4),
        Cell(gauges.model()),
        [],
    )
    for part in np.array_split(samples.copy(), 6):
        part["time_ms"] -= part["time_ms"][0]
        outcomes += run(part, cell) if flushed else cell.feed(part)
        cell = restarted(cell)
        if told_s is not None:
            cell.slept(told_s)
    found = records_of(outcomes + cell.flush())
    assert found.charges.sum(axis=0) == pytest.approx(in_and_out(samples), abs=UNIT)
    assert (found.break_kind == Break.RESET).sum() == (5 if told_s is None else 0)
    assert flushed or found.measured_ms.tolist() == records_of(run(samples)).measured_ms.tolist()


@pytest.mark.parametrize("rated_mah", [RATED_MAH, 3000])
def test_a_save_keeps_a_waiting_record_and_all_behind_it(rated_mah):
    cell, samples = Cell(gauges.model()), samples_of(np.r_[0:201:10, 5000:5101:10], -1)
    samples["current_ma"][21] = 0
    push_unattended(cell, samples)
    found = records_of(drained(restarted(cell, rated_mah)))
    assert found.charges.sum() * rated_mah == pytest.approx(295 / HOUR_S * RATED_MAH, abs=0.1)
    assert found.unseen_s.sum() == 4800
    kinds = [Break.LOST, Break.DOUBTFUL] if rated_mah == RATED_MAH else [Break.LOST]
    assert found.break_kind.tolist() == kinds


def test_a_pack_of_unequal_states_is_the_same_in_any_order_and_each_keeps_its_charge():
    samples, series, states = samples_of(np.arange(0, 400, 10), -1), Series(gauges.model(), 4), []
    for cell, (first, stop) in zip(series.cells, [(0, 7), (7, 11), (11, 13)], strict=False):
        series.feed(string_of(samples[first : stop - 1], 4))
        last = string_of(samples[stop - 1 : stop], 4)  # of the second, it ends a record
        voltages_mv = ffi.from_buffer("uint16_t[]", last.voltages_mv)
        row = ffi.new("soh_pack_sample_t *", [last.time_ms[0], last.current_ma[0], voltages_mv])
        lib.soh_pack_push(series.handle, row)
        states.append(cell.save())
        series.feed(last)
    results = set()
    for order in itertools.permutations(range(3)):
        series = Series(gauges.model(), 4)
        for index in order:
            series.cells[index].restore(states[index])
        series.flush()
        series.flush()
        results.add(tuple(cell.save() for cell in series.cells))
        out_mah = [cell.details().discharged_mah for cell in series.cells]
        assert out_mah == [int(RATED_MAH * time_s / HOUR_S) for time_s in (60, 100, 120, 0)]
    assert len(results) == 1


def test_a_late_task_gets_the_stretch_furthest_from_its_last():
    ideal, cell = IdealCell(), Cell(gauges.model())
    samples = ideal.samples(hours=3)  # up and down again
    push_unattended(cell, samples[:-1])
    first, best = cell.collect() + cell.feed(samples[-1:])
    socs = ideal.soc(samples["time_ms"] / 1000)
    assert ideal.soc(best.estimate.time_ms / 1000) == pytest.approx(socs.max(), abs=0.02)
    found = records_of([first, best, *cell.flush()])
    assert found.loads[1, 0] * found.measured_ms[1] < 0.03 * 3.6e6 < found.lead_in_ms[1]
    assert found.charges.sum(axis=0) == pytest.approx(in_and_out(samples), abs=UNIT)


@pytest.mark.parametrize("late_hours", [1, 2.3, 6.7])
def test_one_late_call_now_and_then_finds_the_health(late_hours):
    ideal, cell, outcomes = IdealCell(), Cell(gauges.model()), []
    samples = ideal.samples(hours=96, period_s=30)
    for part in np.array_split(samples, round(96 / late_hours)):
        push_unattended(cell, part)
        outcomes += cell.collect()
    assert outcomes[-1].estimate.status == Status.OK
    assert gauges.holds(outcomes[-1].estimate, ideal.health)
    assert outcomes[-1].estimate.soh_cpct == pytest.approx(10_000 * ideal.health, abs=100)
