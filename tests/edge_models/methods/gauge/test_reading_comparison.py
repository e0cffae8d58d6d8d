"""The library's readings agree with float, and a wrong one does not."""

from dataclasses import replace

import numpy as np
import pytest

from c_kernels.binding.reading import NO_TIME
from c_kernels.description import CHARGING, DISCHARGING, Reading
from edge_models.cells.rows import select_rows
from edge_models.methods.gauge.following import states_found
from edge_models.methods.gauge.reading import comparison
from edge_models.methods.gauge.records import findings_of
from edge_models.methods.gauge.reference.cell_voltage import gauge_of
from edge_models.references.integer_reference import integer_reference
from tests import bundles


def failures(bundle, log, outcomes):
    found = states_found(findings_of(outcomes))
    known = comparison.known_of(gauge_of(bundle.estimator, None), found)
    return [
        name
        for name, _, given, wanted, allowed in comparison.links(
            bundle.estimator, log, outcomes, known
        )
        if not np.all(np.abs(np.subtract(given, wanted, dtype=float)) <= allowed)
    ]


@pytest.mark.parametrize("duty", ["tool", "commuter", "storage"])
def test_they_agree_through_restarts_and_lost_readings(duty):
    bundle, log = bundles.bundle("gauge").with_voltages(3.1, 4.1), bundles.cell_in_use(duty, 2)
    restarted, no_voltage, no_current = np.random.default_rng(0).random((3, len(log.time_s))) < 0.01
    no_voltage[:2] = True
    voltage_v, current_a = (
        np.where(lost, np.nan, values)
        for lost, values in ((no_voltage, log.voltage_v), (no_current, log.current_a))
    )
    log = replace(log, voltage_v=voltage_v, current_a=current_a, restarted=restarted)
    assert failures(bundle, log, integer_reference(bundle.model, log)) == []


def test_they_agree_when_a_log_ends_just_after_a_load_starts():
    """The last sample gives one estimate before its step is counted, and the flush another."""
    bundle, log = bundles.bundle("gauge"), select_rows(bundles.cell_in_use(days=1), np.arange(40))
    time_s, current_a = np.r_[10 * np.arange(39), 381.0], np.r_[np.full(39, -0.003), 2]
    log = replace(log, time_s=time_s, current_a=current_a, voltage_v=np.full(40, 3.8))
    outcomes = integer_reference(bundle.model, log)
    assert outcomes[-2].pushed == outcomes[-1].pushed
    assert failures(bundle, log, outcomes) == []


@pytest.mark.parametrize("rate_c", [CHARGING, -CHARGING, -DISCHARGING, -DISCHARGING / 1.5])
def test_they_agree_at_a_rate_where_a_time_comes_and_goes(rate_c):
    bundle, log = bundles.bundle("gauge"), bundles.cell_in_use(days=1)
    rng, rows = np.random.default_rng(0), len(log.time_s)
    current_a = np.repeat(rng.normal(rate_c, 3e-5, rows), 30)[:rows] * 200
    log = replace(log, current_a=current_a, voltage_v=np.full(rows, 3.8), rated_ah=200.0)
    log = replace(log, time_s=60.0 * np.arange(rows))
    assert failures(bundle, log, integer_reference(bundle.model, log)) == []


@pytest.mark.parametrize("field", Reading._fields)
def test_a_figure_that_is_a_twentieth_low_fails(field):
    bundle, log = bundles.bundle("gauge"), bundles.cell_in_use(days=1)
    outcomes = integer_reference(bundle.model, log)
    assert failures(bundle, log, outcomes) == []

    def spoiled(reading):
        value = getattr(reading, field)
        return reading._replace(**{field: value if value == NO_TIME else int(0.95 * value)})

    outcomes = [
        each._replace(readings=(spoiled(each.readings[0]), each.readings[1])) for each in outcomes
    ]
    assert any("before an estimate" in name for name in failures(bundle, log, outcomes))
