"""Cells in series give what each would give alone."""

from itertools import pairwise

import numpy as np
import pytest
from c_kernels._native import ffi, lib

from c_kernels import NO_CURRENT, NO_VOLTAGE, Cell, KernelError, Stage
from c_kernels.binding.model import allocate
from c_kernels.binding.pack import MAX_PACK_CELLS, NO_TEMPERATURE, PackSamples, Series
from testbed.packs import CELLS, balanced, faulty, string_of_cells, without_temperatures
from tests import bundles, phases


def results(outcomes):
    return [(outcome.estimate, outcome.stages) for outcome in outcomes]


@pytest.mark.parametrize("recipe", [*bundles.RECIPES, "dsta-gru"])
@pytest.mark.parametrize("change", [None, without_temperatures, balanced, faulty])
def test_a_pack_gives_what_each_cell_gives_alone(recipe, change):
    model = bundles.bundle(recipe).model
    for seed in range(10 if change is faulty else 1):
        samples = string_of_cells(seed)
        if change:
            samples = change(samples, np.random.default_rng(seed))
        series = Series(model, CELLS)
        together = series.feed(samples) + series.flush()
        assert len(together) >= 10 * CELLS
        for index, member in enumerate(series.cells):
            cell = Cell(model)
            alone = cell.feed(samples.of_cell(index)) + cell.flush()
            assert results(o for i, o in together if i == index) == results(alone)
            assert member.save() == cell.save()


def restless_pack(rng, rows=3000, cells=9):
    """Wanders through a slice's window, with steps, rests, gaps, stuck and lost readings."""

    def seldom(share, *shape):
        return rng.random((rows, *shape)) < share

    def held(values, share):
        return values[np.maximum.accumulate(np.arange(rows) * seldom(share))]

    steps_mv = held(rng.choice([0, 0, 0.3, 1, 4, 25], rows), 0.02)
    level_mv = 3860 + np.cumsum(steps_mv) % 290
    noise_mv = rng.normal(0, 1, (rows, cells)) * rng.choice([0, 0, 0.5, 3], cells)
    voltages_mv = level_mv[:, None] + rng.integers(-12, 12, cells) + noise_mv
    voltages_mv += seldom(0.0005, cells) * rng.choice([-150, -99, 101, 3000], (rows, cells))
    current_ma = held(rng.choice([-900, 0, 41, 1000, 1000, 1100, 1140, 9000], rows), 0.004)
    current_ma += rng.integers(-3, 4, rows) * rng.integers(2)
    intervals_ms = held(rng.choice([0, 1, 700, 5000, 30_000], rows), 0.01) + seldom(0.001) * 200_000
    temperatures_dc = rng.integers(240, 260, (rows, cells))
    temperatures_dc[seldom(0.0005, cells)] = rng.choice([NO_TEMPERATURE, 1001])
    return PackSamples(
        np.cumsum(intervals_ms).astype(np.uint32) - np.uint32(10**6),
        np.where(seldom(0.001), NO_CURRENT, current_ma).astype(np.int32),
        np.where(seldom(0.0005, cells), NO_VOLTAGE, voltages_mv).astype(np.uint16),
        temperatures_dc.astype(np.int16),
        held(30 * seldom(0.2, cells), 0.01).astype(np.int16) if rng.integers(2) else None,
    )


def odd_slices(rng):
    """Bins that are even, uneven or wider than a slice's largest step, and limits soon reached."""
    inner_mv = sorted(rng.choice(range(3881, 4120), rng.choice([1, 9]), replace=False).tolist())
    choices = {
        "hold_current": (False, True),
        "after_step_down": (False, True),
        "voltage_edges_mv": (phases.SLICES.voltage_edges_mv, (3880, *inner_mv, 4120)),
        "stuck_counts": (phases.SLICES.stuck_counts, int(rng.integers(1, 99_999))),
        "min_counts": (phases.SLICES.min_counts, 1),
    }
    changes = {name: pair[rng.integers(2)] for name, pair in choices.items()}
    return phases.model(phases.SLICES.model_copy(update=changes))


def test_the_short_cut_for_slices_changes_nothing():
    described = 0
    for seed in range(120):
        rng = np.random.default_rng(seed)
        model, samples = odd_slices(rng), restless_pack(rng)
        series = Series(model, samples.cell_count)
        alone = [Cell(model) for _ in series.cells]
        for start, end in pairwise([0, *sorted(rng.integers(len(samples), size=5)), len(samples)]):
            piece, flushes = samples[start:end], rng.integers(2)
            if rng.random() < 0.3:
                piece = without_temperatures(piece, rng)
            together = series.feed(piece) + (series.flush() if flushes else [])
            described += sum(Stage.INDICATORS in outcome.stages for _, outcome in together)
            for index, cell in enumerate(alone):
                own = cell.feed(piece.of_cell(index)) + (cell.flush() if flushes else [])
                assert results(o for i, o in together if i == index) == results(own), seed
                assert series.cells[index].skipped_samples == cell.skipped_samples
    assert described > 1000


def test_a_slice_that_never_ends_saturates_as_it_does_alone():
    rows = np.arange(4000)
    samples = PackSamples(
        (rows * 30_000).astype(np.uint32),
        np.full(len(rows), 5000, np.int32),
        (3900 + rows % 2 + rows // 1500 * 10).astype(np.uint16)[:, None],
    )
    model = phases.model(phases.SLICES)
    series, cell = Series(model, 1), Cell(model)
    together = [outcome for _, outcome in series.feed(samples) + series.flush()]
    assert len(together) == 1
    assert results(together) == results(cell.feed(samples.of_cell(0)) + cell.flush())


def test_each_call_estimates_one_cell_and_they_take_turns():
    model = bundles.bundle("partial").model
    series, samples = Series(model, CELLS), string_of_cells()
    for row in range(len(samples)):
        voltages_mv = ffi.from_buffer("uint16_t[]", samples.voltages_mv[row])
        fields = [samples.time_ms[row], samples.current_ma[row], voltages_mv]
        lib.soh_pack_push(series.handle, ffi.new("soh_pack_sample_t *", fields))
    index, estimate = ffi.new("size_t *"), ffi.new("soh_estimate_t *")
    call = (series.handle, allocate(model.scratch_bytes), model.scratch_bytes, index, estimate)
    served = [(lib.soh_pack_estimate(*call), index[0]) for _ in range(CELLS)]
    assert served == [(lib.SOH_OK, cell) for cell in range(CELLS)]
    assert lib.soh_pack_estimate(*call) == lib.SOH_ERROR_NOT_READY


def test_a_cell_of_a_pack_takes_no_samples_of_its_own():
    member = Series(bundles.bundle("partial").model, CELLS).cells[2]
    assert member.feed(string_of_cells().of_cell(2)) + member.flush() == []


@pytest.mark.parametrize(
    ("cells", "rated_mah", "result"),
    [(0, 0, "MEMORY"), (MAX_PACK_CELLS + 1, 0, "MEMORY"), (2, 1, "RATING")],
)
def test_a_pack_that_cannot_start_is_refused(cells, rated_mah, result):
    with pytest.raises(KernelError, match=result):
        Series(bundles.bundle("partial").model, cells, rated_mah)


def test_too_little_memory_is_refused_and_leaves_a_harmless_pack():
    model = bundles.bundle("partial").model
    pack, size = ffi.new("soh_pack_t *"), model.pack_bytes(CELLS) - 1
    buffers = (ffi.new("soh_cell_t[]", CELLS), CELLS, allocate(size), size)
    assert lib.soh_pack_init(pack, model.handle, 0, *buffers) == lib.SOH_ERROR_MEMORY
    lib.soh_pack_push(pack, ffi.new("soh_pack_sample_t *"))
    lib.soh_pack_flush(pack)
    assert lib.soh_pack_estimate(pack, ffi.NULL, 0, ffi.NULL, ffi.NULL) == lib.SOH_ERROR_NOT_READY
