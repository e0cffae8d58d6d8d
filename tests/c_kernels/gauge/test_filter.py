"""What the gauge finds out about a cell that follows its model exactly."""

import numpy as np
import pytest

from c_kernels import Cell, Status
from c_kernels.binding.values import MAX_RATED_MAH
from edge_models.cells.samples import to_samples
from edge_models.methods.gauge.following import states_found
from edge_models.methods.gauge.records import GAP_MS, findings_of
from testbed.late_task import push_unattended
from tests import bundles, gauges
from tests.gauges import HOUR_S, IdealCell, holds, run, samples_of, width


@pytest.mark.parametrize(("health", "drop_v"), [(1.02, 0.08), (0.8, 0.12), (0.65, 0.16)])
def test_it_finds_health_resistance_and_charge(health, drop_v):
    ideal = IdealCell(health, drop_v)
    outcomes = run(ideal.samples(hours=13))
    estimate, details = outcomes[-1].estimate, outcomes[-1].details
    assert estimate.status == Status.OK
    assert estimate.soh_cpct / 1e4 == pytest.approx(health, abs=0.003)
    assert details.resistance_uohm == pytest.approx(ideal.resistance_uohm, rel=0.01)
    assert details.soc_cpct / 1e4 == pytest.approx(ideal.soc(13 * HOUR_S), abs=0.003)
    given = [outcome.estimate for outcome in outcomes if outcome.estimate.given]
    assert holds(estimate, health)
    assert width(estimate) < width(given[0])


def test_it_gives_nothing_until_one_capacity_has_passed():
    cell = Cell(gauges.model())
    assert not any(cell.details()._replace(resistance_uohm=0, soc_cpct=0))
    assert cell.last_estimate() is None
    resting = samples_of(np.arange(-gauges.DAY_S, 0, 60), 0, IdealCell().voltage_v(0))
    for outcome in run(np.r_[resting, IdealCell().samples(hours=6)], cell):
        passed = sum(outcome.details[:2]) / gauges.RATED_MAH
        if abs(passed - 1) > 0.01:
            assert outcome.estimate.status == (Status.OK if passed > 1 else Status.WARMING_UP)
            assert outcome.details.has_resistance == (passed > 1)


@pytest.mark.parametrize("rated_mah", [500, 280_000, MAX_RATED_MAH])
def test_lifetime_charge_and_energy_are_the_integrals(rated_mah):
    ideal = IdealCell(rated_mah=rated_mah)
    details = run(ideal.samples(hours=48), Cell(gauges.model(), rated_mah))[-1].details
    assert details[:4] == pytest.approx(ideal.totals(hours=48), rel=1e-3)


def test_a_trickle_is_not_rounded_away():
    rated_mah, days = 280_000, 40
    samples = samples_of(
        np.arange(days * gauges.DAY_S + 1, step=300), -9 / rated_mah, 3.7, rated_mah
    )
    details = run(samples, Cell(gauges.model(), rated_mah))[-1].details
    assert details.discharged_mah == pytest.approx(9 * 24 * days, abs=5)


@pytest.mark.parametrize("period_s", [0.01, 0.7, 30, 120])
def test_any_sample_rate_gives_the_same_answer(period_s):
    ideal = IdealCell()
    usual, last = (run(ideal.samples(6, each_s))[-1] for each_s in (10, period_s))
    assert holds(last.estimate, ideal.health)
    assert last.estimate.soh_cpct == pytest.approx(usual.estimate.soh_cpct, abs=15)
    # Straight lines between slow samples cut the corners of the current.
    assert last.details[:4] == pytest.approx(ideal.totals(6), rel=0.015 if period_s > 10 else 1e-3)


@pytest.mark.parametrize("period_ms", [500, 120_000])
def test_a_trained_gauge_agrees_within_its_interval_at_another_rate(period_ms):
    model, samples = bundles.bundle("gauge").model, to_samples(bundles.cell_in_use("commuter", 14))
    logged_ms = samples["time_ms"].astype(int)
    time_ms = np.arange(logged_ms[0] + 1, logged_ms[-1], period_ms)
    rows = logged_ms.searchsorted(time_ms)
    awake = logged_ms[rows] - logged_ms[rows - 1] <= GAP_MS
    resampled = samples[rows[awake]]
    resampled["time_ms"] = time_ms[awake]
    usual, other = (run(each, Cell(model))[-1].estimate for each in (samples, resampled))
    assert holds(usual, other.soh_cpct / 1e4)
    assert holds(other, usual.soh_cpct / 1e4)


@pytest.mark.parametrize("late_hours", [0.25, 3, 20])
@pytest.mark.parametrize("with_gap", [False, True])
def test_a_late_background_task_loses_no_charge(late_hours, with_gap):
    ideal, late, prompt = IdealCell(), gauges.settled(), gauges.settled()
    samples = ideal.samples(late_hours + 1, first_hour=12)
    samples["time_ms"][60:] += with_gap * 3_600_000
    push_unattended(late, samples[:-360])
    late.collect()
    got, wanted = run(samples[-360:], late)[-1], run(samples, prompt)[-1]
    assert got.details[:2] == pytest.approx(wanted.details[:2], abs=1)
    assert got.details[2:4] == pytest.approx(wanted.details[2:4], rel=0.02)
    assert holds(got.estimate, ideal.health)


@pytest.mark.parametrize("moved", [-0.15, 0.1, 0.2])
@pytest.mark.parametrize("seen_as", ["gap under load", "sleep", "nothing"])
def test_a_lost_soc_is_found_again_and_does_not_move_health(moved, seen_as):
    cell, after = gauges.settled(), IdealCell(first_soc=0.2 + moved)
    first_hour = 12
    if seen_as == "gap under load":
        cell.feed(IdealCell().samples(hours=0.5, first_hour=12))
        first_hour = 15.5
    elif seen_as == "sleep":
        first_hour = 15
    outcomes = run(after.samples(hours=1, first_hour=first_hour), cell)
    # Without a break, a surprise may widen SOC before the outliers reset it.
    resets = {"gap under load": {0}, "sleep": {1}, "nothing": {0, 1}}[seen_as]
    assert findings_of(outcomes)["soc_reset"].sum() in resets
    soc = after.soc((first_hour + 1) * HOUR_S)
    assert outcomes[-1].details.has_soc
    assert outcomes[-1].details.soc_cpct / 1e4 == pytest.approx(soc, abs=0.005)
    assert holds(outcomes[-1].estimate, after.health)


def frozen_voltage(samples):
    samples["voltage_mv"] = 3700


def reversed_current(samples):
    samples["current_ma"] *= -1


def wrong_shunt(samples):
    samples["current_ma"] //= 4


@pytest.mark.parametrize(
    ("spoil", "status"),
    [
        (frozen_voltage, Status.SENSOR_STUCK),
        (reversed_current, Status.UNFAMILIAR_FEATURES),
        (wrong_shunt, Status.UNFAMILIAR_FEATURES),
    ],
)
def test_readings_that_no_such_cell_gives_are_never_ok(spoil, status):
    samples = IdealCell().samples(hours=48)
    spoil(samples)
    statuses = {outcome.estimate.status for outcome in run(samples)}
    assert statuses == {Status.WARMING_UP, status}


def test_unfamiliar_conditions_are_named():
    samples = IdealCell().samples()
    gentle = Cell(gauges.model(rates=(-2, -1.5)))
    assert run(samples, gentle)[-1].estimate.status == Status.UNFAMILIAR_CURRENT
    assert run(samples, Cell(gauges.model(margin_floor=0.11)))[-1].estimate.status == Status.UNSURE
    samples["temperature_dc"] = -50
    assert run(samples)[-1].estimate.status == Status.UNFAMILIAR_TEMPERATURE


@pytest.mark.parametrize("unseen", [{"gentlest_rate": 0.8}, {"sharpest_change": 0.005}])
def test_a_kind_of_load_that_training_never_saw_is_named_and_widens_the_interval(unseen):
    estimate = run(IdealCell().samples(), Cell(gauges.model(**unseen)))[-1].estimate
    assert estimate.status == Status.UNFAMILIAR_CURRENT
    assert 1000 < width(estimate) < 1650


def test_the_interval_widens_with_misfit_before_the_status_changes():
    samples = IdealCell().samples()
    usual = run(samples)[-1].estimate
    ripple_mv = 8 * np.sin(samples["time_ms"] / 500_000)
    samples["voltage_mv"] = samples["voltage_mv"] + ripple_mv
    rippled = run(samples)[-1].estimate
    assert rippled.status == Status.OK
    assert width(rippled) > 3 * width(usual)


def test_another_estimator_has_no_details_and_ignores_a_sleep():
    cell = Cell(bundles.bundle("partial").model)
    fresh = cell.save()
    cell.slept(1000)
    assert (cell.details(), cell.save()) == (None, fresh)


def test_a_year_of_rest_leaves_covariances_that_variables_can_have():
    """Rest ties the states ever closer together, in steps that are easily lost."""
    resting = samples_of(np.arange(365 * gauges.DAY_S, step=600), 0, 3.7)
    findings = findings_of(run(resting, Cell(bundles.bundle("gauge").model)))
    covariances = [cell.kalman.covariances for cell in states_found(findings)]
    assert np.linalg.eigvalsh(covariances).min() > 0
