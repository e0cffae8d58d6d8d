"""The library agrees with the float gauge, and a wrong number anywhere is found."""

import dataclasses

import numpy as np
import pytest

from c_kernels import Stage, Status
from c_kernels.description import MEASUREMENT
from edge_models.cells.rows import select_rows
from edge_models.references.agreement import disagreements
from edge_models.references.integer_reference import integer_reference
from tests import bundles
from tools.trial_scores import between


def findings(bundle, log, outcomes, estimator=None):
    checks = (estimator or bundle.estimator).compare(bundle.files, log, outcomes)
    pairs = list(zip(outcomes, checks, strict=True))
    gaps_pp = [
        o.estimate.soh_cpct / 100 - c.soh_pct for o, c in pairs if o.estimate.status == Status.OK
    ]
    return [text for o, c in pairs for text in disagreements(o.estimate, c)], np.abs(gaps_pp)


def with_lost_readings(log):
    lost = np.random.default_rng(0).random((2, len(log.time_s))) < 0.05
    lost[0, 900:1000], lost[1, 1500:1700] = True, True
    voltage_v, current_a = np.where(lost, np.nan, [log.voltage_v, log.current_a])
    return dataclasses.replace(log, voltage_v=voltage_v, current_a=current_a)


def with_holes(log):
    return select_rows(log, np.flatnonzero(log.time_s % 7000 < 5000))


def dense_and_noisy(log):
    log = between(log, 0, 3 * 86400)
    rows = np.repeat(np.arange(len(log.time_s)), 40)
    step_s = np.minimum(np.diff(log.time_s, append=log.time_s[-1]), 60)[rows]
    dense = select_rows(log, rows)
    noise_a = np.random.default_rng(0).normal(0, 0.02 * log.rated_ah, len(rows))
    time_s = dense.time_s + step_s * (np.arange(len(rows)) % 40) / 40
    return dataclasses.replace(dense, time_s=time_s, current_a=dense.current_a + noise_a)


def without_temperature(log):
    return dataclasses.replace(log, temperature_c=None)


@pytest.mark.parametrize(
    "change",
    [dataclasses.replace, with_lost_readings, with_holes, dense_and_noisy, without_temperature],
)
def test_every_number_agrees_with_float(change):
    bundle, log = bundles.bundle("gauge"), change(bundles.cell_in_use())
    outcomes = integer_reference(bundle.model, log)
    faults, gaps_pp = findings(bundle, log, outcomes)
    assert sum(outcome.estimate.given for outcome in outcomes) > 50
    assert not faults
    assert gaps_pp.max(initial=0) < bundle.tolerance_pp


@pytest.mark.parametrize(
    ("field", "by", "named"),
    [
        ("curve", 1.001, "after one step"),
        ("noise_v", 1.3, "after one step"),
        ("output_volts", 1.3, "after one step"),
        ("input_gains", 0.7, "head output"),
        ("margin_floor", 1.1, "end of SOH"),
        ("resistance_v", 1.01, "resistance"),
        ("misfit_limit", 0.01, "status"),
        ("credible_ages", 0.001, "status"),
    ],
)
def test_a_setting_that_the_library_has_wrong_is_found(field, by, named):
    bundle, log = bundles.bundle("gauge"), between(bundles.cell_in_use(), 0, 3 * 86400)
    changed = np.multiply(getattr(bundle.estimator, field), by).tolist()
    estimator = bundle.estimator.model_copy(update={field: changed})
    faults, _ = findings(bundle, log, integer_reference(bundle.model, log), estimator)
    assert any(named in text for text in faults)


def test_a_fault_while_warming_up_is_reported_with_the_first_estimate():
    bundle, log = bundles.bundle("gauge"), between(bundles.cell_in_use(), 0, 3 * 86400)
    outcomes = integer_reference(bundle.model, log)
    record = np.frombuffer(outcomes[3].stages[Stage.PHASE], MEASUREMENT).copy()
    record["voltage_q24"] += 1 << 14  # a millivolt
    outcomes[3].stages[Stage.PHASE] = record.tobytes()
    assert not outcomes[3].estimate.given
    assert any("the record's voltage" in text for text in findings(bundle, log, outcomes)[0])
