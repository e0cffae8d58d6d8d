"""A pack's reading, and its balancing advice."""

import numpy as np
import pytest

from c_kernels.binding.pack import Series
from edge_models.methods.gauge.reading.comparison import in_float
from edge_models.methods.gauge.reading.reading import FloatReadings
from testbed.balanced_pack import BalancedPack
from tests import bundles


def test_the_cell_that_ends_first_sets_each_figure():
    pack = BalancedPack(bundles.bundle("gauge"), 5, seed=0)
    shown = []
    for rate in (-0.5, -0.5, -0.5, 0.4, 0.4):
        pack.run(rate, 0.4)
        whole, cells = pack.series.read(), [cell.read() for cell in pack.series.cells]
        wanted = FloatReadings.of_pack([in_float([each], 2000) for each in cells])
        assert np.ravel(in_float([whole.reading], 2000)) == pytest.approx(
            np.ravel(wanted), abs=3e-3
        )
        assert whole.emptiest_cell == np.argmin([each.usable_mah for each in cells])
        assert whole.fullest_cell == np.argmin([each.full_mah - each.usable_mah for each in cells])
        assert whole.reading.usable_mwh < sum(each.usable_mwh for each in cells)
        shown.append(whole.reading.shown_cpct)
    assert shown[0] > shown[1] > shown[2] < shown[3] < shown[4]


def test_following_the_advice_balances_a_pack():
    pack = BalancedPack(bundles.bundle("gauge"), 6, seed=1)
    assert pack.spread_pp > 5
    for _ in range(3):
        pack.live_a_day()
    assert pack.spread_pp < 1.5
    assert max(pack.series.balance()) <= 30


def test_no_advice_rests_on_one_sample_or_on_sensor_offsets():
    unequal = BalancedPack(bundles.bundle("gauge"), 6, seed=1)
    unequal.run(0, 1 / 120)
    assert unequal.series.balance() == [0] * 6
    equal = BalancedPack(bundles.bundle("gauge"), 6, seed=1, socs=(0.75, 0.75))
    equal.run(0, 3)
    assert equal.series.balance() == [0] * 6


def test_bled_charge_counts_before_its_record_ends():
    pack = BalancedPack(bundles.bundle("gauge"), 2, seed=0)
    pack.run(0, 0.1)
    before = [cell.read().usable_mah for cell in pack.series.cells]
    pack.run(0, 0.3, [10, 0])
    after = [cell.read().usable_mah for cell in pack.series.cells]
    assert np.subtract(before, after) == pytest.approx([10, 0], abs=1.01)


def test_a_pack_without_samples_or_a_gauge_has_neither():
    for recipe in ("gauge", "partial"):
        series = Series(bundles.bundle(recipe).model, 3)
        assert series.read() is series.balance() is None
