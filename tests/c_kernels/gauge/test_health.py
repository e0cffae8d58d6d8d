"""The newest estimate, the last familiar one, alerts, and a start from a known SOH."""

import pytest
from c_kernels._native import ffi, lib

from c_kernels import NO_CURRENT, NO_VOLTAGE, Cell, KernelError, Status
from c_kernels.binding.cell import pack_health, summarize_pack
from c_kernels.description import Alert
from edge_models.references.estimates import Prediction
from tests import bundles, gauges
from tests.gauges import HOUR_S, IdealCell, holds, run
from tests.saved_states import changed


def later(ideal=None, hours=12, **columns):
    samples = (ideal or IdealCell()).samples(hours, period_s=30, first_hour=12)
    for name, value in columns.items():
        samples[name] = value
    return samples


def with_alerts(alerts):
    cell = Cell(gauges.model())
    cell.restore(changed(gauges.settled().save(), {"cell_state.alerts": bytes([alerts])}))
    return cell


def test_health_is_the_newest_estimate():
    cell = Cell(gauges.model())
    assert cell.health()[:4] == (0, 0, 0, 0)
    assert cell.health().status == Status.WARMING_UP
    for estimate, health in ((o.estimate, o.health) for o in run(later(), cell)):
        assert health.status == estimate.status
        assert health[1:4] == (estimate.soh_cpct, estimate.soh_low_cpct, estimate.soh_high_cpct)
    assert (health.status, health.age_s) == (Status.OK, 0)


def test_without_a_voltage_health_keeps_its_numbers_and_ages_through_a_restart():
    cell, restarted = gauges.settled(), Cell(gauges.model())
    run(later(hours=9, voltage_mv=NO_VOLTAGE), cell)
    restarted.restore(cell.save())
    assert (health := restarted.health()) == cell.health()
    assert health.status == Status.SENSOR_ABSENT
    assert holds(health, IdealCell().health)
    assert 8 * HOUR_S < health.age_s <= 9 * HOUR_S


def test_health_ages_while_the_current_is_absent():
    cell = gauges.settled()
    run(later(hours=9, current_ma=NO_CURRENT), cell)
    assert cell.health().status == Status.SENSOR_ABSENT
    assert 8 * HOUR_S < cell.health().age_s <= 9 * HOUR_S


def test_health_ages_while_no_estimate_is_asked_for():
    cell = gauges.settled()
    samples = ffi.from_buffer("soh_sample_t[]", later(hours=6))
    for row in range(len(samples)):
        lib.soh_cell_push(cell.handle, samples + row)
    assert cell.health().age_s == pytest.approx(6 * HOUR_S, abs=5)


def test_a_dead_thermistor_freezes_nothing():
    cell = gauges.settled()
    newest = run(later(has_temperature=False), cell)[-1].estimate
    assert newest.status == Status.NO_TEMPERATURE
    assert cell.last_estimate() == newest
    assert summarize_pack([cell]).weakest_cpct == newest.soh_cpct


def test_an_ok_estimate_outlasts_doubtful_ones_that_agree_with_it():
    cell = gauges.settled()
    newest = run(later(temperature_dc=600), cell)[-1].estimate
    assert newest.status == Status.UNFAMILIAR_TEMPERATURE
    assert cell.last_estimate().status == Status.OK


def test_a_cell_that_fails_is_not_hidden_behind_its_last_ok():
    sound, failed = gauges.settled(), gauges.settled()
    run(later(temperature_dc=600), failed)
    worn = IdealCell(health=0.6, first_soc=0.1).samples(72, period_s=60, first_hour=24)
    worn["temperature_dc"] = 600
    newest = run(worn, failed)[-1].estimate
    assert (newest.status != Status.OK, newest.soh_cpct < 7000) == (True, True)
    assert failed.last_estimate() == newest

    pack = pack_health([sound, failed, Cell(gauges.model())])
    assert pack[:4] == (2, 2, 1, failed.health())
    assert pack.spread_cpct == sound.health().soh_cpct - newest.soh_cpct


def test_a_pack_has_the_alerts_of_all_its_cells():
    cells = [with_alerts(Alert.LEAK), with_alerts(0), with_alerts(Alert.VOLTAGE_SENSOR)]
    assert pack_health(cells).alerts == Alert.LEAK | Alert.VOLTAGE_SENSOR


def test_the_alerts_column_joins_their_names():
    row = Prediction("cell", 1, "ok")
    assert row.with_outputs(with_alerts(0).health()).alerts == ""
    both = with_alerts(Alert.HIGH_RESISTANCE | Alert.LEAK).health()
    assert row.with_outputs(both).alerts == "leak+high_resistance"


def test_a_gauge_that_is_told_its_soh_answers_at_once():
    cell = Cell(gauges.model())
    cell.set_soh(8100, 200)
    assert cell.last_estimate()[1:6] == pytest.approx((Status.OK, 0, 8100, 7900, 8300), abs=2)
    outcomes = run(IdealCell().samples(period_s=30), cell)
    assert all(holds(outcome.estimate, IdealCell().health) for outcome in outcomes)


@pytest.mark.parametrize("start", [(3999, 100), (12_501, 100), (9000, 0), (9000, 3001)])
def test_an_impossible_start_changes_nothing(start):
    cell = Cell(gauges.model())
    with pytest.raises(KernelError, match="MALFORMED"):
        cell.set_soh(*start)
    assert cell.save() == Cell(gauges.model()).save()


def test_only_a_gauge_has_these_calls():
    cell = Cell(bundles.bundle("partial").model)
    assert cell.health() is pack_health([cell]) is None
    with pytest.raises(KernelError, match="WRONG_KIND"):
        cell.set_soh(9000, 100)
