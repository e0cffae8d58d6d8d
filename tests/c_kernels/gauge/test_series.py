"""Gauges on cells in series."""

from dataclasses import replace

import numpy as np
import pytest

from c_kernels import NO_VOLTAGE, Cell, Stage, Status
from c_kernels.binding.cell import summarize_pack
from c_kernels.binding.pack import PackSamples, Series
from edge_models.methods.gauge.records import findings_of
from testbed import packs
from tests import bundles, gauges
from tests.gauges import HOUR_S, IdealCell, holds
from tests.saved_states import changed

HEALTHS = (0.9, 0.72, 1.0)


def ideal_string(hours=12):
    table = np.column_stack([IdealCell(health).samples(hours) for health in HEALTHS])
    shared = (table[name][:, 0] for name in ("time_ms", "current_ma"))
    return PackSamples(*shared, table["voltage_mv"], table["temperature_dc"])


def after(samples):
    series = Series(gauges.model(), samples.cell_count)
    series.feed(samples)
    series.flush()
    return series.cells


def own_state(cell):
    """Without what only a comparison with its neighbours gives, and the pack's one history."""
    compared = ("cell_state.leak_q24", "pack.means_q24", "pack.cells", "life")
    return changed(cell.save(), dict.fromkeys(compared))


def own_outcome(outcome):
    """The same. Only the weakest cell of a pack has a life left."""
    findings = findings_of([outcome]).copy()
    findings["leak_q24"] = 0
    stages = outcome.stages | {Stage.INDICATORS: findings.tobytes(), Stage.ENCODER: b""}
    no_life = dict.fromkeys(("knots", "rul_cycles", "rul_low_cycles", "rul_high_cycles"), 0)
    estimate = outcome.estimate._replace(**no_life, curve_cpct=())
    return outcome._replace(estimate=estimate, stages=stages, life=None)


@pytest.mark.parametrize("change", [None, packs.without_temperatures, packs.faulty])
def test_a_pack_gives_what_each_cell_gives_alone(change):
    model = bundles.bundle("gauge").model
    for seed in range(5 if change is packs.faulty else 1):
        samples = packs.string_of(bundles.cell_in_use(days=3), seed)
        if change:
            samples = change(samples, np.random.default_rng(seed))
        series = Series(model, packs.CELLS)
        together = series.feed(samples) + series.flush()
        assert any(outcome.estimate.given for _, outcome in together)
        for index, member in enumerate(series.cells):
            cell = Cell(model)
            alone = gauges.run(samples.of_cell(index), cell)
            in_pack = [outcome for at, outcome in together if at == index]
            assert list(map(own_outcome, in_pack)) == list(map(own_outcome, alone))
            assert own_state(member) == own_state(cell)
            assert member.skipped_samples == cell.skipped_samples


def test_the_summary_names_the_weakest_cell_and_leaves_out_a_blind_one():
    samples = ideal_string()
    assert summarize_pack(after(samples[:100])) is None
    assert summarize_pack(after(samples)) == pytest.approx((3, 1, 7200, 2800), rel=0.01)
    samples.voltages_mv[:, 1] = NO_VOLTAGE
    assert summarize_pack(after(samples)) == pytest.approx((2, 0, 9000, 1000), rel=0.02)


def test_what_a_balancer_draws_is_taken_from_its_cell_alone():
    samples, ideal = ideal_string(hours=6), IdealCell(HEALTHS[0])
    time_s = samples.time_ms / 1000
    drawn_ma = np.zeros(samples.voltages_mv.shape, np.int16)
    drawn_ma[:, 0] = 100 * (ideal.rate_c(time_s) > 0.3)
    drawn = np.cumsum(drawn_ma[:, 0]) * 10 / HOUR_S / gauges.RATED_MAH / ideal.health
    soc = ideal.soc(time_s) - drawn
    voltage_v = gauges.open_circuit_v(soc) + ideal.drop_v * ideal.rate_c(time_s)
    samples.voltages_mv[:, 0] = np.rint(1000 * voltage_v)

    told, untold = after(replace(samples, balancing_ma=drawn_ma)), after(samples)
    assert holds(told[0].last_estimate(), ideal.health)
    assert told[0].details().soc_cpct / 1e4 == pytest.approx(soc[-1], abs=0.003)
    assert untold[0].last_estimate().soh_cpct / 1e4 > ideal.health + 0.03
    assert list(map(own_state, told[1:])) == list(map(own_state, untold[1:]))


@pytest.mark.parametrize(
    ("string_ma", "drawn_ma", "in_and_out_mah"),
    [(500, 100, (400, 0)), (0, 100, (0, 100)), (-500, 100, (0, 600)), (-50, -150, (100, 0))],
)
def test_lifetime_counters_hold_the_current_through_the_cell(string_ma, drawn_ma, in_and_out_mah):
    time_ms = np.arange(0, 1000 * HOUR_S + 1, 10_000, dtype=np.uint32)
    column = np.ones((len(time_ms), 1), np.int16)
    samples = PackSamples(
        time_ms,
        np.full(len(time_ms), string_ma, np.int32),
        (3700 * column).astype(np.uint16),
        None,
        drawn_ma * column,
    )
    details = after(samples)[0].details()
    assert (details.charged_mah, details.discharged_mah) == pytest.approx(in_and_out_mah, abs=1)
    wanted_mwh = [3.7 * mah for mah in in_and_out_mah]
    assert [details.charged_mwh, details.discharged_mwh] == pytest.approx(wanted_mwh, rel=0.02)


def test_a_pack_goes_on_after_a_reboot_with_one_cell_replaced():
    series, states = Series(gauges.model(), 3), [cell.save() for cell in after(ideal_string())]
    for cell, state in zip(series.cells[1:], states[1:], strict=True):
        cell.restore(state)
    series.cells[2].slept(20 * gauges.DAY_S)  # one cell's call serves all
    first = dict(reversed(series.feed(ideal_string())))
    assert [first[at].estimate.status for at in range(3)] == [Status.WARMING_UP, *[Status.OK] * 2]
    assert gauges.width(first[1].estimate) > 2 * gauges.width(
        after(ideal_string())[1].last_estimate()
    )
    assert all(map(holds, (cell.last_estimate() for cell in series.cells), HEALTHS))
