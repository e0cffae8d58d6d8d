"""The fuel gauge's reading, on simulated cells whose truth is known."""

from dataclasses import replace
from functools import cache
from itertools import cycle, repeat

import numpy as np
import pytest

from c_kernels import NO_VOLTAGE, Cell, KernelError, Model
from c_kernels.binding.reading import NO_TIME, READING, Tape
from edge_models.cells.samples import samples_at
from edge_models.compiler.image import build_image
from edge_models.logs.log import Log
from edge_models.methods.gauge.training.dataset import CellDataset
from edge_models.methods.gauge.training.ends import usual_ends
from edge_models.references.networks import compiled_networks
from edge_models.simulation.bench import Bench
from edge_models.simulation.cell import ROOM_C, draw_life
from edge_models.simulation.chemistry import chemistry_named
from edge_models.simulation.simulator import simulate_cells
from testbed.late_task import push_unattended
from tests import bundles

NMC = chemistry_named("nmc")
RATED_MAH = 1000 * NMC.rated_ah


def bench_at(soc, **changes):
    cell = next(draw_life(NMC, np.array([0.4]), np.random.default_rng(3)))
    return Bench(replace(cell, chemistry=replace(NMC, **changes)), soc, lambda _: ROOM_C)


@cache
def model():
    """With the taper of a laboratory log, which a gauge of an earlier release has not learned."""
    bundle, (log,) = bundles.bundle("gauge"), simulate_cells(1, duty="lab", days=6)
    untaught = bundle.estimator.with_tuning(taper_gain=1)
    ends = usual_ends([CellDataset.of(log, np.random.default_rng(0))], untaught)
    networks = compiled_networks(bundle.files)
    return Model(build_image(untaught.with_tuning(**ends).sections(networks), networks))


def new_cell(empty_v=NMC.cutoff_v, full_v=NMC.full_v):
    cell = Cell(model())
    cell.set_voltages(round(1000 * empty_v), round(1000 * full_v))
    return cell


def take_samples(bench):
    time_s, voltage_v, current_a, temperature_c = np.transpose(bench.samples)
    bench.samples.clear()
    log = Log("", time_s, voltage_v, current_a, np.zeros(len(time_s), int), temperature_c)
    return samples_at(np.rint(1000 * time_s).astype(int), log)


def follow(cell, bench):
    """The bench's samples so far, and the reading after each, by field."""
    samples = take_samples(bench)
    tape = Tape(np.ones(len(samples), bool))
    cell.feed(samples, observe=False, tape=tape)
    assert tape.entries["given"].all()
    readings = tape.entries["reading"][:, 0]
    return samples, {name: readings[name].astype(float) for name in READING.names}


def still_to_come(samples, values):
    """The sum of the values times hours, from each sample to the last."""
    hours = np.diff(samples["time_ms"], prepend=samples["time_ms"][0]) / 3.6e6
    return (values * hours).sum() - (values * hours).cumsum()


def settled(soc, empty_v=NMC.cutoff_v, full_v=NMC.full_v):
    """A cell whose gauge has seen a cycle, and which then came to this charge."""
    bench, cell = bench_at(0.9, cutoff_v=empty_v, full_v=full_v), new_cell(empty_v, full_v)
    for floor_soc in (0.1, soc):
        bench.load(repeat(-0.5), 20, floor_soc)
        bench.charge(0.5, to_soc=np.inf if floor_soc == 0.1 else soc)
    bench.rest(600)
    follow(cell, bench)
    return bench, cell


@pytest.mark.parametrize("rate", [0, -1, 0.5])
@pytest.mark.parametrize("soc", [0.2, 0.5, 0.8])
def test_the_first_sample_gives_a_reading(soc, rate):
    bench, cell = bench_at(soc), new_cell()
    assert cell.read() is None
    bench.flow(rate, 1)
    assert cell.feed(take_samples(bench)) == []
    reading = cell.read()
    assert reading.soc_low_cpct <= 1e4 * soc <= reading.soc_high_cpct
    # Under a load, one sample cannot show how far the voltage has sagged yet.
    assert reading.soc_high_cpct - reading.soc_low_cpct < (5000 if rate else 2500)
    assert reading.soc_cpct == pytest.approx(1e4 * soc, abs=2000 if rate else 700)
    assert 0 < reading.usable_mah < reading.full_mah and reading.discharge_limit_ma > 0


def test_there_is_none_without_a_voltage_or_a_gauge():
    bench = bench_at(0.5)
    bench.rest(3, 1)
    samples, cell, other = take_samples(bench), new_cell(), Cell(bundles.bundle("lstm").model)
    samples["voltage_mv"][:2] = NO_VOLTAGE
    cell.feed(samples[:2])
    assert cell.read() is None
    cell.feed(samples[2:])
    other.feed(samples)
    assert cell.read().soc_cpct == pytest.approx(5000, abs=500)
    assert other.read() is None


@pytest.mark.parametrize(
    ("rates", "empty_v"), [([-0.3], 2.7), ([-1.5], 3.3), ([-0.2] * 8 + [-2.5, 0.6], 3.2)]
)
def test_a_discharge_gives_what_was_promised(rates, empty_v):
    bench, cell = settled(1, empty_v)
    bench.load(cycle(rates), 5)
    samples, given = follow(cell, bench)
    late, half = slice(len(samples) // 4, None), len(samples) // 2
    left_mah = still_to_come(samples, -samples["current_ma"])
    left_mwh = still_to_come(samples, -samples["current_ma"] * (samples["voltage_mv"] / 1000))
    assert given["usable_mah"][late] == pytest.approx(left_mah[late], abs=0.05 * RATED_MAH)
    assert given["usable_mwh"][late] == pytest.approx(left_mwh[late], abs=0.18 * RATED_MAH)
    assert given["to_empty_s"][half] == pytest.approx(
        3600 * still_to_come(samples, 1)[half], rel=0.12
    )

    steps = np.diff(given["shown_cpct"])
    assert given["shown_cpct"][0] == 10_000 and given["shown_cpct"][-1] <= 300
    assert steps.max() == 0 and steps.min() > -100


@pytest.mark.parametrize("full_v", [4.2, 4.05])
def test_a_charge_ends_when_and_where_it_was_said_to(full_v):
    bench, cell = settled(0.2, full_v=full_v)
    bench.charge(0.7)
    samples, given = follow(cell, bench)
    half = len(samples) // 2
    assert given["to_full_s"][half] == pytest.approx(
        3600 * still_to_come(samples, 1)[half], rel=0.15
    )
    assert given["to_empty_s"][half] == NO_TIME and np.diff(given["shown_cpct"]).min() == 0
    bench.rest(1900)
    _, given = follow(cell, bench)
    assert given["shown_cpct"][-1] == 10_000 and given["to_full_s"][-1] == NO_TIME
    assert given["soc_cpct"][-1] == pytest.approx(1e4 * bench.soc, abs=300)


@pytest.mark.parametrize("soc", [0.15, 0.5, 0.85])
def test_ten_seconds_at_a_limit_come_near_its_voltage(soc):
    bench, cell = settled(soc, empty_v=3.2)
    bench.load(repeat(-0.5, 30), 5)
    follow(cell, bench)
    reading = cell.read()
    for limit_ma, end_v in ((-reading.discharge_limit_ma, 3.2), (reading.charge_limit_ma, 4.2)):
        rest_v, bearing_v = (
            bench.cell.step(bench.state, current_a, 10, ROOM_C)[1]
            for current_a in (0, limit_ma / 1000)
        )
        assert 0.6 < (bearing_v - rest_v) / (end_v - rest_v) <= 1


def restarted(cell, bench, asleep_s):
    fresh = new_cell()
    fresh.restore(cell.save())
    fresh.slept(asleep_s)
    bench.time_s += asleep_s
    return fresh


@pytest.mark.parametrize("asleep_s", [0, 50_000])
def test_a_restart_moves_nothing(asleep_s):
    bench, cell = settled(0.7)
    bench.load(repeat(-1.0, 77), 5)
    bench.rest(20, 5)
    _, before = follow(cell, bench)
    cell = restarted(cell, bench, asleep_s)
    bench.rest(60, 5)
    _, after = follow(cell, bench)
    assert set(after["shown_cpct"]) == {before["shown_cpct"][-1]}
    assert after["soc_cpct"][0] == pytest.approx(before["soc_cpct"][-1], abs=10)
    assert after["usable_mah"][0] == pytest.approx(before["usable_mah"][-1], abs=0.01 * RATED_MAH)


@pytest.mark.parametrize("switched_off", [True, False])
def test_a_charge_that_it_did_not_see_shows_at_the_first_estimate(switched_off):
    bench, cell = settled(0.1)
    bench.charge(0.5, to_soc=0.9)
    bench.rest(3600)
    bench.samples.clear()
    if switched_off:
        cell = restarted(cell, bench, 9000)
    bench.rest(12, 1)
    _, given = follow(cell, bench)
    right = slice(0 if switched_off else -1, None)
    assert given["soc_cpct"][right] == pytest.approx(1e4 * bench.soc, abs=400)
    assert given["shown_cpct"][right] == pytest.approx(1e4 * bench.soc, abs=600)


def test_a_late_estimate_loses_no_charge():
    bench, cell = settled(0.8)
    late = restarted(cell, bench, 0)
    bench.load(repeat(-1.0, 200), 5)
    samples = take_samples(bench)
    cell.feed(samples)
    push_unattended(late, samples)
    assert late.read().soc_cpct == pytest.approx(cell.read().soc_cpct, abs=150)
    shown_cpct = late.read().shown_cpct
    assert late.collect() and late.read().shown_cpct == shown_cpct
    assert late.read().soc_cpct == pytest.approx(1e4 * bench.soc, abs=200)


@pytest.mark.parametrize(
    "voltages_mv", [(3000, 3050), (4200, 3000), (900, 0), (0, 6000), (4400, 0)]
)
def test_voltages_that_no_cell_has_change_nothing(voltages_mv):
    _, cell = settled(0.5)
    before = cell.read()
    with pytest.raises(KernelError, match="SOH_ERROR_VOLTAGES"):
        cell.set_voltages(*voltages_mv)
    assert cell.read() == before
    cell.set_voltages(3300)
    assert cell.read().discharge_limit_ma < 0.6 * before.discharge_limit_ma
