from functools import cache

import numpy as np
import pytest

from edge_models.base.errors import InputError
from edge_models.logs import read_log, write_logs
from edge_models.simulation import days
from edge_models.simulation.chemistry import SOC_GRID, chemistry_named
from edge_models.simulation.duties import DUTIES
from edge_models.simulation.simulator import simulate_cells

CHEMISTRIES = ["nmc", "lfp"]
SLEEP_S = 900


@cache
def _cell(duty, chemistry="nmc"):
    return simulate_cells(1, chemistry=chemistry, duty=duty, days=42 if duty == "lab" else 14)[0]


def _intervals_s(log):
    return np.diff(log.time_s, prepend=0)


def _moved_ah(log):
    interval_s = _intervals_s(log)
    return np.where(interval_s < SLEEP_S, log.current_a * interval_s / 3600, 0)


@pytest.fixture
def exact_sensors(monkeypatch):
    monkeypatch.setattr(days, "_sensed", lambda exact, *_: exact)


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
@pytest.mark.parametrize("duty", DUTIES)
@pytest.mark.parametrize("age", [0.0, 1.0])
def test_limits_days_and_sleeps(duty, chemistry, age, exact_sensors):
    cell_type = chemistry_named(chemistry)
    age = None if duty == "lab" else age
    for log in simulate_cells(2, chemistry=chemistry, duty=duty, days=7, age=age):
        assert cell_type.cutoff_v - 1e-3 < log.voltage_v.min()
        assert log.voltage_v.max() < cell_type.full_v + 1e-3
        np.testing.assert_array_equal(log.cycle_count, np.ceil(log.time_s / 86_400))
        np.testing.assert_array_equal(np.unique(log.cycle_count), log.labels.cycle_count)
        interval_s = _intervals_s(log)
        asleep = interval_s >= SLEEP_S
        assert interval_s.min() > 0 and interval_s[~asleep].max() < 60.01
        assert asleep.any() == (duty not in ("storage", "shallow", "standby"))
        assert not log.current_a[np.convolve(asleep, np.ones(7), "same") > 0].any()


@pytest.mark.parametrize("duty", ["commuter", "taxi", "tool"])
def test_counted_charge_gives_the_voltage_on_every_waking(duty, exact_sensors):
    """Were charge lost in a sleep or at midnight, the count would leave the curve."""
    log = simulate_cells(1, duty=duty, days=21, age=0.0)[0]
    waking = _intervals_s(log) > 3600
    soc = np.interp(log.voltage_v[waking], chemistry_named("nmc").ocv_v, SOC_GRID)
    stored_ah = soc * log.labels.capacity_ah[log.cycle_count[waking] - 1] * 1.02
    assert np.ptp(stored_ah) > 0.25 * log.rated_ah
    # Hysteresis alone is worth 2 % of charge where the curve is flattest.
    assert np.ptp(stored_ah - np.cumsum(_moved_ah(log))[waking]) < 0.025 * log.rated_ah


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_a_laboratory_cell_discharges_its_label_over_a_whole_life(chemistry):
    log = _cell("lab", chemistry)
    out_ah = -np.bincount(log.cycle_count, _moved_ah(log) * (log.current_a < -0.02))[1:]
    at_a_third = slice(0, None, 6)
    np.testing.assert_allclose(out_ah[at_a_third], log.labels.capacity_ah[at_a_third], rtol=1e-3)
    soh = log.labels.capacity_ah / log.rated_ah
    assert soh[0] > 0.95 and soh[-1] < 0.8 and (np.diff(soh) < 0).all()
    assert (np.diff(log.labels.resistance_ohm) > 0).all()
    held = (log.voltage_v > chemistry_named(chemistry).full_v - 0.002) & (log.current_a > 0.005)
    tapered = held & (log.current_a < log.rated_ah / 20)
    assert len(np.unique(log.cycle_count[tapered])) == 42


def test_nine_laboratory_cells_pair_every_temperature_with_every_charge_rate():
    logs = simulate_cells(9, duty="lab", days=1)
    pairs = {(round(log.temperature_c[0]), round(log.current_a[10] * 2)) for log in logs}
    assert pairs == {(t, quarters) for t in (10, 25, 40) for quarters in (1, 2, 4)}


def test_sensors_in_use_are_off_by_little(request):
    sensed = _cell("storage")
    request.getfixturevalue("exact_sensors")
    exact = simulate_cells(1, duty="storage", days=14)[0]
    gain, offset_a = np.polyfit(exact.current_a, sensed.current_a, 1)
    error_v = sensed.voltage_v - exact.voltage_v
    assert 5e-4 < abs(gain - 1) < 0.0055 and 1e-4 < abs(offset_a) < 0.0011 * exact.rated_ah
    assert 1e-4 < abs(error_v.mean()) < 0.0021 and error_v.std() == pytest.approx(0.001, rel=0.05)


def test_age_chooses_the_stretch_of_life():
    new, middle, old = (
        simulate_cells(1, duty="commuter", days=5, age=age)[0].labels.capacity_ah / 2
        for age in (0, 0.6, 1)
    )
    assert new[0] > 0.96 > middle[0] > middle[-1] > 0.85
    assert old[0] == pytest.approx(0.8, abs=0.015)


def test_six_weeks_of_commuting_are_short_enough_to_stream():
    assert 12_000 < len(simulate_cells(1, duty="commuter")[0].time_s) < 16_000


def test_the_seed_and_the_duty_decide_each_cell():
    first, second = simulate_cells(2, seed=7, duty="tool", days=2, age=0)
    again = simulate_cells(3, seed=7, duty="tool", days=2, age=0)[1]
    np.testing.assert_array_equal(again.voltage_v, second.voltage_v)
    cells = [first, second, *simulate_cells(2, seed=8, duty="tool", days=2, age=0)]
    cells += simulate_cells(2, seed=7, duty="lab", days=2)
    assert len({log.labels.capacity_ah[0] for log in cells}) == 6


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
@pytest.mark.parametrize("duty", DUTIES)
def test_written_logs_read_back_without_a_fault(duty, chemistry, tmp_path):
    log = _cell(duty, chemistry)
    read = read_log(write_logs([log], tmp_path)[0])
    assert not read.faults
    np.testing.assert_allclose(read.current_a, log.current_a)
    np.testing.assert_array_equal(read.cycle_count, log.cycle_count)
    np.testing.assert_allclose(read.labels.resistance_ohm, log.labels.resistance_ohm)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"duty": "comuter"}, "commuter"),
        ({"days": 0}, "0 days"),
        ({"cycles": 40}, "days in place of cycles"),
        ({"age": 90}, "age of 90"),
        ({"age": float("nan")}, "age of nan"),
        ({"duty": "lab", "age": 0.5}, "whole life"),
        ({"duty": None, "days": 3}, "need a duty"),
        ({"seed": -1}, "negative"),
        ({"chemistry": "lead"}, "Unknown chemistry"),
    ],
)
def test_wrong_settings(wrong, message):
    with pytest.raises(InputError, match=message):
        simulate_cells(**{"duty": "taxi"} | wrong)


def test_straight_lines_between_samples_count_a_pulse_test_rightly():
    (log,) = simulate_cells(1, duty="lab", days=6)
    pulsed = log.cycle_count == 2
    time_s, current_a = log.time_s[pulsed], log.current_a[pulsed]
    held_ah = np.diff(time_s) @ current_a[1:] / 3600
    assert np.trapezoid(current_a, time_s) / 3600 == pytest.approx(
        held_ah, abs=0.005 * log.rated_ah
    )
