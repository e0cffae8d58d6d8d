from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import edgesoh
from edge_models.base.errors import InputError
from edge_models.cells.packs import strings_among
from edge_models.logs.log import Checkups
from edge_models.simulation.faults import KINDS, add_faults
from edge_models.simulation.packs import write_pack
from edge_models.simulation.simulator import simulate_cells, simulate_pack

DAY_S = 86_400


@cache
def sound():
    return simulate_cells(1, duty="taxi", days=6, age=0.8)[0]


def faulty(text):
    return add_faults(sound(), text, first_s=0)


def net_ah(log):
    pauses_s = np.diff(log.time_s, prepend=0)
    return (log.current_a * pauses_s)[pauses_s < 600].sum() / 3600


@pytest.mark.parametrize("name", KINDS)
def test_a_fault_changes_the_log_from_its_day_on_and_spares_the_original(name):
    fields = ("time_s", "voltage_v", "current_a", "temperature_c", "restarted")
    before = [np.copy(getattr(sound(), field)) for field in fields]
    log, early = faulty(f"{name},day=2"), np.sum(sound().time_s < 2 * DAY_S - 8 * 3600)
    after = [np.copy(getattr(log, field)) for field in fields]
    assert all(map(np.array_equal, before, (getattr(sound(), field) for field in fields)))
    assert not all(map(np.array_equal, before, after))
    for one, other in zip(before[:4], after, strict=False):
        np.testing.assert_array_equal(one[:early], other[:early])
    assert (np.diff(log.time_s) >= 0).all() and (np.diff(log.cycle_count) >= 0).all()


def test_a_sensor_recovers():
    log = faulty("current_stuck,day=2,days=1")
    np.testing.assert_array_equal(log.current_a, sound().current_a * (log.cycle_count != 3))
    assert log.labels is sound().labels


def test_labels_and_checkups_follow_the_cell():
    lost = faulty("sudden_loss,day=2").labels.capacity_ah / sound().labels.capacity_ah
    np.testing.assert_allclose(lost, [1, 1, 0.75, 0.75, 0.75, 0.75])
    assert faulty("replaced,day=2").labels.capacity_ah[2] == pytest.approx(sound().rated_ah)
    checkups = Checkups(np.array([0.0, 5 * DAY_S]), np.full(2, 2.0), np.full(2, 0.1))
    log = replace(sound(), labels=None, checkups=checkups)
    found = add_faults(log, ["high_resistance,day=2", "long_sleep,day=1,size=10"]).checkups
    np.testing.assert_allclose(found.resistance_ohm, [0.1, 0.15])
    np.testing.assert_allclose(found.time_s, [0, 15 * DAY_S])


def test_a_cell_alone_takes_in_what_it_leaks():
    leaked_ah = net_ah(faulty("leak,day=0,size=0.01")) - net_ah(sound())
    assert leaked_ah == pytest.approx(0.01 * sound().rated_ah * np.ptp(sound().time_s) / DAY_S)


def test_a_packs_faults_show_in_their_own_cells_and_labels(tmp_path):
    faults = ["leak,cell=1,day=1,size=0.03", "sudden_loss,cell=2,day=2", "high_resistance,cell=3"]
    good, bad = (simulate_pack(4, days=4, age=0.3, faults=each) for each in ((), faults))
    pairs = [(one.labels, other.labels) for one, other in zip(bad, good, strict=True)]
    shares = [one.capacity_ah[-1] / other.capacity_ah[-1] for one, other in pairs]
    np.testing.assert_allclose(shares, [1, 0.75, 1, 1], atol=0.01)
    rise = pairs[2][0].resistance_ohm[-1] / pairs[2][1].resistance_ohm[-1]
    assert rise == pytest.approx(1.5, abs=0.05)
    behind_v = [(pack[3].voltage_v - pack[0].voltage_v)[-1] for pack in (good, bad)]
    assert behind_v[1] - behind_v[0] > 0.04
    read = edgesoh.read_logs(write_pack(bad, tmp_path))
    assert [log.cell for log in read] == [log.cell for log in bad]
    for back, log in zip(read, bad, strict=True):
        np.testing.assert_allclose(back.voltage_v, log.voltage_v)
        np.testing.assert_allclose(back.temperature_c, log.temperature_c)
        np.testing.assert_allclose(back.labels.capacity_ah, log.labels.capacity_ah)


def test_a_pack_keeps_one_time_and_current_through_every_fault():
    faults = [name for name in KINDS if name != "current_stuck"]
    faults = [
        f"{name},size=1" if name in ("awake_at_rest", "long_sleep") else name for name in faults
    ]
    assert strings_among(simulate_pack(2, days=3, faults=faults)) == [[0, 1]]


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("leek", "Did you mean"),
        ("leak,when=3", "any of day, days"),
        ("leak,day", "as in"),
        ("leak,day=nan", "0 or more"),
        ("leak,day=9", "earlier day"),
        ("sudden_loss,size=25", "0 to 0.8"),
        ("leak,cell=2", "no cell 2"),
    ],
)
def test_a_bad_fault_is_refused_with_advice(text, advice):
    with pytest.raises(InputError, match=advice):
        simulate_cells(1, duty="commuter", days=1, faults=[text])
