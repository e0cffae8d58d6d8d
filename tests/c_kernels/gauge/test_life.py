from functools import cache

import numpy as np
import pytest
from c_kernels._native import ffi, lib

from c_kernels import Cell, KernelError, Model, Stage
from c_kernels.binding.layout import pack_image
from c_kernels.binding.life import forecast_life
from c_kernels.binding.pack import PackSamples, Series
from c_kernels.binding.values import LifeStatus
from edge_models.methods.gauge.life.comparison import with_life
from edge_models.methods.gauge.life.settings import life_sections
from edge_models.methods.gauge.settings import sections
from edge_models.references.agreement import FloatCheck
from tests import gauges, lives

END = lives.cycles_to_the_end()
HOURS = 4


def live(first, last, whole=lives.USUAL_CYCLES, lower=0, **choices):
    return lives.live(Cell(lives.model(**choices)), first, last, whole, lower)


@cache
def whole_life():
    return live(0, 1.1 * END)


def at(outcomes, share):
    return next(each for each in outcomes if each.pushed >= share * END * HOURS * 30)


def history_of(cell):
    history = ffi.new("soh_cell_history_t *")
    assert lib.soh_cell_history(cell.handle, history) == lib.SOH_OK
    return history


def faults(cells, life=None):
    blank = [[FloatCheck(0, ()) if each.estimate.given else None for each in own] for own in cells]
    checks = with_life(life or lives.life_settings(), {}, cells, blank)
    return [
        str(c)
        for own in checks
        for check in filter(None, own)
        for c in check.comparisons
        if not c.holds
    ]


@pytest.mark.parametrize("share", [0.3, 0.5, 0.75, 0.9])
def test_a_cell_like_the_curves_is_told_its_life_left(share):
    estimate, life = at(whole_life(), share).estimate, at(whole_life(), share).life
    left_h = (1 - share) * END * HOURS
    assert life.status == LifeStatus.OK
    assert life.life_low_h <= left_h <= life.life_high_h
    assert life.life_h == pytest.approx(left_h, abs=0.08 * END * HOURS)
    assert life.life_h == pytest.approx(estimate.rul_cycles / 0.7 * HOURS, rel=0.1)
    assert (estimate.curve_cpct[0], estimate.curve_cpct[-1]) == (estimate.soh_cpct, 8000)
    assert (np.diff(estimate.curve_cpct) < 0).all()


def test_it_says_nothing_then_a_lower_bound_and_at_last_zero():
    first, early, last = (at(whole_life(), share) for share in (0.02, 0.06, 1.09))
    assert (first.life.status, first.estimate.knots) == (LifeStatus.UNKNOWN, 0)
    flat = live(0, 10, whole=1e6, trend=True)[-1]
    assert (flat.life.status, flat.life.life_h, flat.estimate.knots) == (LifeStatus.AT_LEAST, 0, 0)
    assert flat.life.life_low_h > 0
    assert early.life.life_low_h < END * HOURS
    assert (last.life.has_figure, last.life.life_h, last.estimate.rul_cycles) == (True, 0, 0)


def test_a_history_may_start_in_mid_life():
    life = live(0.5 * END, 0.75 * END)[-1].life
    assert life.life_low_h <= 0.25 * END * HOURS <= life.life_high_h < 0.6 * END * HOURS


def test_a_pace_unlike_the_curves_is_named_and_widens_the_interval():
    cycles = 0.75 * lives.cycles_to_the_end(15)
    life, usual = live(0, cycles, whole=15)[-1].life, at(whole_life(), 0.75).life
    assert life.status == LifeStatus.UNFAMILIAR
    assert life.life_low_h <= cycles / 3 * HOURS <= life.life_high_h
    assert life.life_high_h / life.life_low_h > 1.5 * usual.life_high_h / usual.life_low_h


def test_the_trend_says_so_and_a_later_end_comes_later():
    life, longer = (live(0, 0.75 * END, trend=True, end_pct=pct)[-1].life for pct in (80, 70))
    assert life.status == LifeStatus.TREND
    assert life.life_low_h <= 0.25 * END * HOURS <= life.life_high_h
    assert longer.life_h > 1.2 * life.life_h


def test_the_history_holds_a_whole_life_in_its_entries():
    cell = Cell(lives.model())
    lives.live(cell, 0, END)
    history = history_of(cell)
    assert (history.entry_mcycles, history.count) == (4000, 13)
    for index in range(2, history.count):
        entry, used = history.entries[index], (index + 0.7) * 4 / 0.7 / END
        assert entry.soh_cpct == pytest.approx(10_000 * lives.health(used), abs=100)
        assert entry.duration_s == pytest.approx(4 / 0.7 * HOURS * 3600, rel=0.1)
        assert entry.resistance_uohm == pytest.approx(50_000, rel=0.1)


def test_a_replaced_cell_starts_a_new_history():
    cell = Cell(lives.model())
    before = lives.live(cell, 0.8 * END, END)
    cell.set_soh(10_000, 100)
    fresh = lives.samples(0, 1)
    fresh["time_ms"] += before[-1].estimate.time_ms + 1000
    after = gauges.run(fresh, cell)
    assert (before[-1].life.has_figure, after[-1].life.status) == (True, LifeStatus.UNKNOWN)
    assert history_of(cell).entry_mcycles == 125


def test_a_day_of_unseen_use_counts_as_a_cycle():
    days = [lives.samples(0, 0.25)[5:] for _ in range(30)]
    for day, samples in enumerate(days):
        samples["time_ms"] += np.uint32(day * gauges.DAY_S * 1000)
    cell = Cell(lives.model())
    outcomes = gauges.run(np.concatenate(days), cell)
    history, given = history_of(cell), [each.estimate for each in outcomes if each.estimate.given]
    wanted = (given[-1].time_ms - given[0].time_ms) / 86.4e6 * given[-1].soh_cpct / 10
    assert history.count * history.entry_mcycles == pytest.approx(wanted, rel=0.15)
    assert not faults([outcomes])


def test_a_saved_state_keeps_the_history_and_another_model_reads_it_anew():
    cell, same, other = Cell(lives.model()), Cell(lives.model()), Cell(lives.model(end_pct=85))
    lives.live(cell, 0, 40)
    same.restore(cell.save())
    other.restore(cell.save())
    assert (same.life(), same.last_estimate()) == (cell.life(), cell.last_estimate())
    assert same.last_estimate().knots == 9
    assert other.life().status == LifeStatus.UNKNOWN
    assert 0 < lives.live(other, 40, 41)[-1].life.rul_cycles < 0.85 * cell.life().rul_cycles

    without = Cell(gauges.model())
    without.restore(cell.save())
    assert without.life() is None
    same.restore(without.save())


def pack_of(last, lower, **choices):
    series, found = Series(lives.model(**choices), len(lower)), []
    for cells in lives.by_cycle(series.cells, 0, last, lower=lower):
        table = np.column_stack(cells)
        columns = (table["voltage_mv"], table["temperature_dc"])
        found += series.feed(
            PackSamples(table["time_ms"][:, 0], table["current_ma"][:, 0], *columns)
        )
    return series, [[each for cell, each in found if cell == own] for own in range(len(lower))]


def test_a_pack_keeps_one_history_of_its_weakest_cell():
    lower = (0, 0.05, 0.02)
    series, outcomes = pack_of(20, lower)
    assert [each[-1].estimate.knots for each in outcomes] == [0, 9, 0]
    assert {cell.life().weakest_cell for cell in series.cells} == {1}
    assert outcomes[1][-1].life.life_h == pytest.approx(
        live(0, 20, lower=0.05)[-1].life.life_h, rel=0.05
    )
    assert lives.model().pack_bytes(96) - gauges.model().pack_bytes(96) < 400
    assert not faults(outcomes)

    stale = pack_of(8, lower)[0].cells[2].save()
    restored = Series(lives.model(), 3)
    restored.cells[0].restore(series.cells[0].save())
    restored.cells[2].restore(stale)
    assert restored.cells[1].life() == series.cells[1].life()


def test_with_each_cell_a_pack_gives_what_its_cells_give_alone():
    for lower, own in zip((0, 0.05), pack_of(10, (0, 0.05), each_cell=True)[1], strict=True):
        alone = live(0, 10, lower=lower, each_cell=True)
        assert (own[-1].life, own[-1].estimate) == (alone[-1].life, alone[-1].estimate)
        assert own[-1].life.has_figure


def test_it_agrees_with_float_and_a_wrong_setting_shows():
    assert not faults([whole_life()])
    assert sum(Stage.ENCODER in each.stages for each in whole_life()) > 50
    life = lives.life_settings()
    for change in ({"log2_life_deviation": 0.3}, {"high_gain": 1.1}, {"end_of_life_pct": 80.5}):
        assert faults([whole_life()[:2500]], life.model_copy(update=change))


@pytest.mark.parametrize("trend", [False, True])
def test_any_samples_agree_with_float(trend):
    random = np.random.default_rng(0)
    for _ in range(15):
        samples = np.concatenate([lives.samples(0, 5), gauges.wild_samples(random, 2000)])
        assert not faults(
            [gauges.run(samples, Cell(lives.model(trend=trend)))], lives.life_settings(trend=trend)
        )


@pytest.mark.parametrize(("cycles", "soh_pct"), [(0.2, 655), (200, 0), (200, 95)])
def test_an_absurd_history_gives_an_ordered_interval(cycles, soh_pct):
    life, _ = forecast_life(lives.model(), [cycles] * 3000, [soh_pct] * 3000, 0)
    assert life.rul_low_cycles <= life.rul_cycles <= life.rul_high_cycles


@pytest.mark.parametrize("word", [0, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 44])
def test_a_field_out_of_bounds_is_refused(word):
    words = np.frombuffer(life_sections(lives.life_settings(), {})["LIFE"], "<i4").copy()
    words[word] = 2**30
    with pytest.raises(KernelError):
        Model(pack_image(sections(gauges.settings(), {}) | {"LIFE": words.tobytes()}))
