"""A trained gauge on simulated cells with broken sensors, hard use and faults of their own."""

import numpy as np
import pytest

import edgesoh
from c_kernels import Cell, Status
from c_kernels.description import Alert
from testbed.late_task import push_unattended
from tests import bundles, gauges
from tests.gauges import DAY_S, HOUR_S, IdealCell, holds, run, samples_of

DAYS, FAULT_DAY = 30, 15


@pytest.fixture(scope="module")
def sound():
    return bundles.cell_in_use("taxi", DAYS)


def days_of(log, fault):
    """From the fault's second day on: each day's last row, and the truth."""
    log = edgesoh.add_faults(log, f"{fault},day={FAULT_DAY}")
    true_pct = dict(zip(log.labels.cycle_count, 100 * log.labels.capacity_ah / log.rated_ah))  # noqa: B905
    rows = edgesoh.predict(bundles.bundle("gauge"), log)
    return [(row, true_pct[row.cycle_count]) for row in rows if row.cycle_count > FAULT_DAY + 1]


def misleads(row, true_pct):
    return row.status == "ok" and not row.soh_low_pct - 2 <= true_pct <= row.soh_high_pct + 2


@pytest.fixture(scope="module")
def sound_error_pp(sound):
    """A taxi never nears full or empty, so this cell's own way of ageing misleads a little."""
    last = edgesoh.predict(bundles.bundle("gauge"), sound)[-1]
    true_pct = 100 * sound.labels.capacity_ah[-1] / sound.rated_ah
    assert last.soh_pct == pytest.approx(true_pct, abs=2)
    return last.soh_pct - true_pct


@pytest.mark.parametrize(
    ("fault", "alerts", "added_pp"),
    [
        ("awake_at_rest,size=60", "", 0.5),
        ("long_sleep", "", 0.5),
        ("brief_wakes", "", 0.5),
        ("restarts", "", 0.5),
        ("low_on_waking", "", 0.5),
        ("voltage_glitches", "", 0.5),
        ("current_glitches", "", 0.5),
        ("current_stuck,days=3", "", 0.5),
        ("voltage_stuck,days=2", "", 0.5),
        ("current_offset", "current_sensor", 0.5),
        ("current_clipped", "current_sensor", 2),
        ("sudden_loss", "sudden_loss", 0.5),
        ("high_resistance", "high_resistance", 0.5),
        ("replaced", "", 0.5),
        ("knee,size=0.8", "", 1.5),
    ],
)
def test_it_is_right_or_says_so_and_ends_as_without_the_hardship(
    sound, sound_error_pp, fault, alerts, added_pp
):
    days = days_of(sound, fault)
    assert not [row.cycle_count for row, true_pct in days if misleads(row, true_pct)]
    last, true_pct = days[-1]
    assert (last.status, last.alerts) == ("ok", alerts)
    assert last.soh_pct - true_pct == pytest.approx(sound_error_pp, abs=added_pp)


@pytest.mark.parametrize(
    ("fault", "alert"),
    [
        ("current_stuck", "current_sensor"),
        ("current_stuck,size=-0.3", "current_sensor"),
        ("voltage_stuck", "voltage_sensor"),
    ],
)
def test_a_stuck_sensor_is_named_for_as_long_as_it_lasts(sound, fault, alert):
    for row, _ in days_of(sound, fault):
        assert (row.status, row.soh_pct) == ("sensor_stuck", None)
        assert alert in row.alerts.split("+")


def test_a_current_that_reads_only_noise_is_stuck_and_health_is_kept():
    cell, later = gauges.settled(), IdealCell().samples(hours=36, first_hour=12)
    later["current_ma"] = np.random.default_rng(0).integers(-5, 6, len(later))
    assert run(later, cell)[-1].estimate.status == Status.SENSOR_STUCK
    assert cell.health().alerts == Alert.CURRENT_SENSOR
    assert cell.health().soh_cpct == pytest.approx(8000, abs=100)


@pytest.mark.parametrize("offset_c", [-0.004, 0, 0.004])
def test_half_a_year_awake_at_rest_moves_no_health_and_widens_the_interval(offset_c):
    cell, ideal = gauges.settled(), IdealCell()
    before = cell.last_estimate()
    time_s = 12 * HOUR_S + np.arange(120, 180 * DAY_S, 120)
    noise_c = np.random.default_rng(0).normal(offset_c, 0.002, len(time_s))
    voltage_v = gauges.open_circuit_v(ideal.soc(12 * HOUR_S)) + 0.003  # which the model lacks
    after = cell.feed(samples_of(time_s, noise_c, voltage_v), observe=False)[-1].estimate
    assert after.soh_cpct == pytest.approx(before.soh_cpct, abs=50)
    assert gauges.width(after) > 5 * gauges.width(before)
    assert cell.health().alerts == 0


@pytest.mark.parametrize("late_hours", [1, 5, 7])
def test_late_estimates_still_find_health(late_hours):
    cell, samples = Cell(gauges.model()), IdealCell().samples(hours=240, period_s=30)
    for part in np.array_split(samples, 240 // late_hours):
        push_unattended(cell, part)
        last = cell.collect()[-1].estimate
        assert last.status != Status.OK or holds(last, 0.8)
    assert last.status == Status.OK
    assert last.soh_cpct == pytest.approx(8000, abs=100)


@pytest.mark.parametrize("told_cpct", [6500, 10_000])
def test_a_wrong_start_is_left_behind(told_cpct):
    cell = Cell(gauges.model())
    cell.set_soh(told_cpct, 100)
    last = run(IdealCell().samples(hours=48), cell)[-1].estimate
    assert last.soh_cpct == pytest.approx(8000, abs=150)
    assert holds(last, 0.8)


def test_in_a_pack_each_failing_cell_gets_its_own_alert_and_no_other_cell_gets_any():
    faults = ["leak,cell=1,size=0.01", "sudden_loss,cell=2", "high_resistance,cell=3"]
    logs = edgesoh.simulate_pack(6, days=DAYS, faults=[f"{x},day={FAULT_DAY}" for x in faults])
    cells = edgesoh.predict_pack(bundles.bundle("gauge"), logs)
    assert not any(row.alerts for rows in cells for row in rows[:FAULT_DAY])
    assert not any(row.alerts for rows in cells[3:] for row in rows)
    leaking, shrunk, resisting = (rows[-1].alerts.split("+") for rows in cells[:3])
    assert (leaking, resisting) == (["leak"], ["high_resistance"])
    assert "sudden_loss" in shrunk


def test_an_alert_survives_a_restart():
    cell = gauges.settled()
    run(IdealCell(health=0.6, drop_v=0.16).samples(hours=24, first_hour=12), cell)
    restarted = Cell(gauges.model())
    restarted.restore(cell.save())
    assert restarted.health().alerts & Alert.SUDDEN_LOSS


def test_a_steady_miss_at_rest_is_no_stuck_current():
    ideal, cell = IdealCell(), gauges.settled()
    time_s = 12 * HOUR_S + np.arange(0, 2 * DAY_S, 60)
    noise_c = np.random.default_rng(0).normal(0, 0.002, len(time_s))
    voltage_v = gauges.open_circuit_v(ideal.first_soc) + 0.02 * (time_s > 14 * HOUR_S)
    outcomes = run(samples_of(time_s, noise_c, voltage_v), cell)
    assert {outcome.health.alerts for outcome in outcomes} == {0}


def test_an_unfamiliar_frost_raises_no_alert():
    cell, samples = gauges.settled(), IdealCell(drop_v=0.5).samples(hours=24, first_hour=12)
    samples["temperature_dc"] = -10
    outcomes = run(samples, cell)
    assert outcomes[-1].estimate.status == Status.UNFAMILIAR_TEMPERATURE
    assert not any(outcome.health.alerts & Alert.SUDDEN_LOSS for outcome in outcomes)
