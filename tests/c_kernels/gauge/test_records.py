"""Where records begin and end, and what they hold."""

import numpy as np
import pytest

from c_kernels import NO_CURRENT, NO_VOLTAGE, Cell, Status
from edge_models.methods.gauge.records import Break, Load
from tests import gauges
from tests.gauges import DAY_S, IdealCell, records_of, run, samples_of


def steady(*spells, period_s=10):
    """Each spell is its first second, its last, and its current in C."""
    times = [np.arange(first_s, last_s + 1, period_s) for first_s, last_s, _ in spells]
    rates = np.repeat([rate_c for *_, rate_c in spells], list(map(len, times)))
    return samples_of(np.concatenate(times), rates)


def records(samples, cell=None):
    return records_of(run(samples, cell))


def spans_s(samples):
    ends_ms = np.array([outcome.estimate.time_ms for outcome in run(samples)]).astype(np.int32)
    starts_ms = ends_ms - records(samples).measured_ms
    return list(zip(starts_ms / 1000, ends_ms / 1000, strict=True))


@pytest.mark.parametrize(
    ("spells", "expected"),
    [
        ([(-20, 200, 1)], [(0, 80), (80, 160), (160, 200)]),  # 2 % takes 72 s
        ([(-20, 100, -2)], [(0, 40), (40, 80), (80, 100)]),
        ([(-20, 40, 1), (50, 100, -1)], [(0, 90), (90, 100)]),  # both ways count
        ([(-20, 4000, 0)], [(0, 1800), (1800, 3600), (3600, 4000)]),
        ([(-20, 300, 0), (310, 340, 1)], [(0, 300), (300, 340)]),  # a load ends a rest
        ([(-20, 20, 1), (30, 30, 0), (40, 50, 1)], [(0, 50)]),  # but not a moment's pause
        ([(-20, 50, 0), (650, 700, 0)], [(0, 700)]),
        ([(-20, 50, 0), (651, 701, 0)], [(0, 50), (651, 671), (671, 701)]),
        ([(-20, 50, 0.03), (2450, 2500, 0.03)], [(0, 2450), (2450, 2500)]),  # a voltage hold
        ([(-20, 50, 0.03), (2451, 2501, 0.03)], [(0, 50), (2451, 2471), (2471, 2501)]),
    ],
)
def test_where_records_begin_and_end(spells, expected):
    assert spans_s(steady(*spells)) == [(-20, 0), *expected]


@pytest.mark.parametrize(("period_s", "first_s"), [(1, 10), (5, 10), (10, 20), (60, 120)])
def test_the_first_record_takes_ten_seconds_and_three_samples(period_s, first_s):
    assert spans_s(steady((0, 600, 0), period_s=period_s)) == [(0, first_s), (first_s, 600)]
    assert spans_s(steady((0, 0, 1))) == [(0, 0)]


@pytest.mark.parametrize(
    ("before_c", "after_c", "kind"),
    [(0, 0, Break.SLEEP), (1, 0, Break.DOUBTFUL), (0, -1, Break.DOUBTFUL), (1, 1, Break.LOST)],
)
def test_a_gap_is_judged_by_the_current_on_each_side_and_adds_no_charge(before_c, after_c, kind):
    found = records(steady((10, 30, before_c), (5030, 5050, after_c)))
    assert found.break_kind.tolist() == [Break.LOST, kind]
    assert found.unseen_s.tolist() == [0, 5000]
    assert found.charges.sum() == pytest.approx((before_c + abs(after_c)) / 180, abs=1e-4)


def test_a_record_holds_the_means_of_its_samples():
    time_s = np.arange(51)
    samples = steady((0, 1000, 0))
    samples = np.r_[samples, samples_of(1000 + time_s, -1, 3.9 - time_s / 500)]
    found = records(samples)[-1]
    assert found.charges == pytest.approx([0, 50 / 3600], abs=2e-5)
    assert found.middle == pytest.approx(25 / 3600, abs=2e-5)
    assert found.voltage_v == pytest.approx(3.85, abs=2e-4)
    assert found.temperature_dc == 250
    constants_s = np.array([40, 300, 2000, 3600 / 25])  # of the lags, and of the side at 1C
    followed = 1 + np.expm1(-50 / constants_s) * constants_s / 50
    assert found.loads[: Load.GUESSED] == pytest.approx([-1, -0.5, *-followed, 1], abs=1e-3)


def test_the_clock_may_start_anywhere_and_wrap():
    samples = IdealCell().samples(hours=6)
    shifted = samples.copy()
    shifted["time_ms"] -= np.uint32(10**7 + 5)
    for one, other in zip(run(samples), run(shifted), strict=True):
        assert (one.estimate[1:], one.details) == (other.estimate[1:], other.details)
        assert (one.estimate.time_ms - other.estimate.time_ms) % 2**32 == 10**7 + 5


@pytest.mark.parametrize("back_s", [1, 10 * DAY_S])
def test_a_clock_that_steps_back_under_load_loses_only_that_interval(back_s):
    found = records(steady((10, 30, 1), (30 - back_s, 50 - back_s, 1)))
    assert found.break_kind[1] == Break.DOUBTFUL
    assert (found.unseen_s.tolist(), found.measured_ms.tolist()) == ([0, 0], [20_000] * 2)


def test_a_repeated_sample_changes_nothing():
    samples = IdealCell().samples(hours=6)
    assert run(np.repeat(samples, 2))[-1].details == run(samples)[-1].details


@pytest.mark.parametrize("told_s", [0, 90 * DAY_S, 2**32 - 1])
def test_a_told_sleep_overrules_the_clock_once(told_s):
    cell = Cell(gauges.model())
    cell.feed(steady((0, 30, 0)))
    cell.slept(told_s)
    found = records(steady((40, 60, 0), (1060, 1080, 0)), cell)
    assert found.unseen_s.tolist() == [0, told_s, 1000]


@pytest.mark.parametrize(
    ("column", "lost"),
    [
        *(("current_ma", lost) for lost in (NO_CURRENT, 2**31 - 1, -51 * gauges.RATED_MAH)),
        *(("voltage_mv", lost) for lost in (NO_VOLTAGE, 999, 65535)),
    ],
)
def test_lost_and_impossible_readings_are_bridged_and_counted(column, lost):
    samples, cell = IdealCell().samples(), Cell(gauges.model())
    clean = run(samples)[-1]
    samples[column][7::20] = lost
    last = run(samples, cell)[-1]
    assert cell.skipped_samples == len(samples[7::20])
    assert last.estimate.status == Status.OK
    assert last.estimate.soh_cpct == pytest.approx(clean.estimate.soh_cpct, abs=15)
    assert last.details[:4] == pytest.approx(clean.details[:4], rel=1e-3)


@pytest.mark.parametrize("lost_rows", range(1, 8))
@pytest.mark.parametrize("slept", [False, True])
def test_no_record_takes_its_voltage_from_before_an_outage(lost_rows, slept):
    before = samples_of([-DAY_S - 60, -DAY_S][: 2 * slept], 0, 3.2)
    after = steady((0, 900, 1), period_s=60)
    after["voltage_mv"][:lost_rows] = NO_VOLTAGE
    voltages_v = records(np.r_[before, after]).voltage_v[slept:]
    assert set(voltages_v.round(3)) == ({0, 3.7} if lost_rows > 1 else {3.7})


@pytest.mark.parametrize(
    ("column", "dead"), [("current_ma", NO_CURRENT), ("voltage_mv", NO_VOLTAGE)]
)
def test_a_dead_sensor_is_reported_and_the_gauge_recovers(column, dead):
    ideal, cell = IdealCell(), gauges.settled()
    samples = ideal.samples(hours=1.5, first_hour=12)
    samples[column] = dead
    outage = run(samples, cell)
    assert outage[-1].estimate.status == Status.SENSOR_ABSENT
    assert not outage[-1].estimate.given
    assert outage[-1].details.has_soc == (column == "voltage_mv")  # it still counts charge
    assert gauges.holds(cell.last_estimate(), ideal.health)

    after = run(ideal.samples(hours=1, first_hour=13.5), cell)
    assert after[-1].estimate.status == Status.OK
    assert all(gauges.holds(outcome.estimate, ideal.health) for outcome in after[1:])
    assert after[-1].details.soc_cpct / 1e4 == pytest.approx(ideal.soc(14.5 * 3600), abs=0.005)


def test_a_missing_temperature_casts_doubt_only_if_the_model_reads_it():
    samples = IdealCell().samples()
    samples["has_temperature"][-360:] = False
    assert run(samples)[-1].estimate.status == Status.NO_TEMPERATURE
    assert (
        run(samples, Cell(gauges.model(reads_temperature=False)))[-1].estimate.status == Status.OK
    )


@pytest.mark.parametrize("period_s", [1, 10, 120])
def test_a_temperature_on_every_thirtieth_sample_is_enough(period_s):
    samples = IdealCell().samples(12, period_s)
    samples["has_temperature"] = np.arange(len(samples)) % 30 == 7
    assert Status.NO_TEMPERATURE not in {outcome.estimate.status for outcome in run(samples)}


def test_a_record_shows_a_clipped_current_and_a_stuck_voltage():
    rates_c = [0.2, 0.5, 0.5, 0.5, -0.1, 0.5, -0.3, 0, 0]
    samples = samples_of(np.r_[0:7, 9000, 9001], rates_c, [3.7, 3.701, *[3.7] * 7])
    found = records(samples)
    assert found.extremes == pytest.approx(np.array([[0.5, -0.3], [0, 0]]), abs=1e-4)
    assert found.at_extremes_ms.tolist() == [[2000, 0], [1000, 1000]]
    assert found.voltage_unchanged.tolist() == [False, True]
    assert found.gap_rates[1] == pytest.approx([-0.3, 0], abs=1e-4)


@pytest.mark.parametrize("first_v", [2.96, 3.6, 4.2])
@pytest.mark.parametrize("pause_s", [10, DAY_S])
def test_a_wrong_first_voltage_after_waking_reaches_no_mean(first_v, pause_s):
    before, cell = Cell(gauges.model()), Cell(gauges.model())
    before.feed(steady((0, 30, -0.5)))
    cell.restore(before.save())
    after = steady((30 + pause_s, 300 + pause_s, -0.5))
    after["voltage_mv"][0] = 1000 * first_v
    assert records(after, cell).voltage_v == pytest.approx(3.7, abs=1e-4)


@pytest.mark.parametrize("rate_c", [0, -0.1])
def test_one_sample_an_hour_gives_records_that_soc_follows(rate_c):
    ideal, socs = IdealCell(), np.linspace(0.9, 0.3, 7)
    voltages_v = gauges.open_circuit_v(socs) + ideal.drop_v * rate_c
    samples = samples_of(DAY_S + 3600 * np.arange(7), rate_c, voltages_v)
    outcomes = run(samples, gauges.settled())
    found = records_of(outcomes)
    assert found.measured_ms.tolist() == [0] * 7
    assert found.voltage_v == pytest.approx(voltages_v, abs=1e-3)
    assert ((found.unseen > 0.009) | (found.break_kind == Break.LOST))[1:].all()
    assert all(outcome.estimate.given for outcome in outcomes)
    if rate_c:
        followed = [outcome.details.soc_cpct / 1e4 for outcome in outcomes]
        assert followed[1:] == pytest.approx(socs[1:], abs=0.02)
