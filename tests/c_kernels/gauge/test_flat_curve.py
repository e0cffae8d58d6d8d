"""A cell whose voltage says nothing until it is nearly empty or full, as LFP's."""

import numpy as np
import pytest

from c_kernels import Model
from c_kernels.binding.layout import pack_image
from edge_models.logs.log import Log
from edge_models.methods.gauge import comparison
from edge_models.methods.gauge.cell_model import FINE_SOC
from edge_models.methods.gauge.records import findings_of
from edge_models.methods.gauge.settings import sections
from edge_models.references.agreement import disagreements
from edge_models.references.integer_reference import integer_reference
from tests import gauges


def open_circuit_v(soc):
    return np.interp(soc, [-1 / 8, 1 / 8, 31 / 32, 1, 9 / 8], [2.5, 3.25, 3.3, 3.6, 3.7])


SETTINGS = gauges.settings(curve=open_circuit_v(FINE_SOC).tolist(), is_flat=True)


def cycled(healths):
    """From full to 5 % and back at C/2, once at each health, with a short rest after each way."""
    soc, rate_c = [], []
    for health in healths:
        down = np.linspace(1, 0.05, round(0.95 * health * 720))
        for way, path in ((-0.5, down), (0.5, down[::-1])):
            soc += [*path, *[path[-1]] * 200]
            rate_c += [way] * len(path) + [0] * 200
    soc, rate_c, rated_ah = np.array(soc), np.array(rate_c), gauges.RATED_MAH / 1000
    voltage_v = open_circuit_v(soc) + gauges.USUAL_DROP_V * rate_c
    rows = np.arange(len(soc))
    log = Log("flat", 10.0 * rows, voltage_v, rate_c * rated_ah, 0 * rows, 25.0 + 0 * soc, rated_ah)
    return log, integer_reference(Model(pack_image(sections(SETTINGS, {}))), log)


@pytest.mark.parametrize("health", [0.8, 0.7])
def test_a_filter_that_is_sure_and_too_high_is_put_right_by_an_early_full(health):
    log, outcomes = cycled([0.95] * 4 + [health] * 4)
    assert outcomes[-1].estimate.soh_cpct / 1e4 == pytest.approx(health, abs=0.02)
    findings = findings_of(outcomes)
    jumps = np.diff(findings["soc_cpct"].astype(int)) * findings["reached_full"][1:]
    before, after = outcomes[jumps.argmax() :][:2]
    assert after.estimate.soh_cpct < before.estimate.soh_cpct - 100
    assert after.details.soc_cpct > before.details.soc_cpct + 800
    sure = outcomes[len(outcomes) // 2].estimate
    assert gauges.width(after.estimate) > 10 * gauges.width(sure)
    assert gauges.holds(after.estimate, health)
    checks = comparison.compare(SETTINGS, {}, [log], [outcomes], in_series=False)[0]
    pairs = zip(outcomes, checks, strict=True)
    assert not [text for each, check in pairs for text in disagreements(each.estimate, check)]
