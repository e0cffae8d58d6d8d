"""The public calls of soh.h, on trained models."""

import dataclasses
import struct
import subprocess
import zlib

import numpy as np
import pytest
from c_kernels._native import ffi, lib
from hypothesis import given
from hypothesis import strategies as st

from c_kernels import NO_VOLTAGE, Cell, KernelError, Model, Status
from c_kernels.binding.cell import summarize_pack
from c_kernels.binding.layout import pack_image
from c_kernels.binding.model import allocate
from c_kernels.sources import INCLUDE_DIR
from edge_models.cells.rows import cycle_rows, select_cycles
from edge_models.cells.samples import to_samples
from edge_models.compiler import compile_network
from edge_models.compiler.image import build_image
from edge_models.inference.prediction import predict
from edge_models.references.integer_reference import integer_reference
from testbed.tflite_models import Graph
from tests import bundles

RECIPES = pytest.mark.parametrize("recipe", [*bundles.RECIPES, "dsta-gru"])


def cycles_of(log):
    samples = to_samples(log)
    return [samples[rows] for _, rows in cycle_rows(log.cycle_count)]


def without_held_charges(outcomes):
    return [o.estimate for o in outcomes if o.estimate.status != Status.AWAITING_DISCHARGE]


def estimates(cell, cycles):
    return without_held_charges(cell.feed(np.concatenate(cycles)) + cell.flush())


def fresh(recipe):
    return Cell(bundles.bundle(recipe).model)


def refusal(call, *arguments):
    with pytest.raises(KernelError) as caught:
        call(*arguments)
    return caught.value.result.removeprefix("SOH_ERROR_")


def changed_image(image, offset, value):
    """With its CRC repaired."""
    data = bytearray(image)
    struct.pack_into("<i", data, offset, value)
    struct.pack_into("<I", data, 4, zlib.crc32(data[8:]))
    return bytes(data)


@RECIPES
def test_estimates_follow_the_float_reference(recipe):
    bundle, log = bundles.bundle(recipe), bundles.unseen_cell()
    phases = integer_reference(bundle.model, log)
    pairs = [
        (phase.estimate, answer)
        for phase, answer in zip(
            phases, bundle.estimator.float_reference(bundle.files, log, phases), strict=True
        )
        if phase.estimate.status == Status.OK
    ]
    assert len(pairs) > 25
    for estimate, answer in pairs:
        assert estimate.soh_cpct / 100 == pytest.approx(answer.soh_pct, abs=bundle.tolerance_pp)
        assert estimate.soh_low_cpct < estimate.soh_cpct < estimate.soh_high_cpct
        knots_pct = np.array(estimate.curve_cpct[: estimate.knots]) / 100
        assert knots_pct == pytest.approx(answer.curve_pct, abs=0.1)
        assert estimate.rul_cycles == pytest.approx(answer.rul_cycles or 0, abs=1)
        assert estimate.rul_low_cycles <= estimate.rul_cycles <= estimate.rul_high_cycles


@pytest.mark.parametrize(
    ("recipe", "first"), [("lstm", 1), ("partial", 1), ("tops", 25), ("dsta-gru", 1)]
)
def test_the_first_estimate(recipe, first):
    results = estimates(fresh(recipe), cycles_of(bundles.unseen_cell()))
    assert [e.given for e in results] == [False] * (first - 1) + [True] * (
        bundles.CYCLES - first + 1
    )


@RECIPES
def test_a_faulty_cycle_leaves_no_trace(recipe):
    cycles = cycles_of(bundles.unseen_cell())
    without = estimates(fresh(recipe), cycles[:30] + cycles[31:])
    for row in range(20, 23):
        cycles[30]["voltage_mv"][row:-20:10] = NO_VOLTAGE
    faulty = estimates(fresh(recipe), cycles)
    assert [e for e in faulty if e.status != Status.SENSOR_ABSENT] == without
    assert len(faulty) > len(without)


@pytest.mark.parametrize("recipe", ["lstm", "partial"])
@pytest.mark.parametrize(
    ("change", "status"),
    [
        (lambda log: {"temperature_c": log.temperature_c - 20}, Status.UNFAMILIAR_TEMPERATURE),
        (lambda log: {"temperature_c": None}, Status.NO_TEMPERATURE),
        (
            lambda log: {"current_a": log.current_a * 2, "time_s": log.time_s / 2},
            Status.UNFAMILIAR_CURRENT,
        ),
        (lambda log: {"time_s": log.time_s * 0.45}, Status.UNFAMILIAR_FEATURES),
    ],
)
def test_an_unfamiliar_cycle_keeps_its_estimate_and_says_why(recipe, change, status):
    log = bundles.unseen_cell()
    results = estimates(fresh(recipe), cycles_of(dataclasses.replace(log, **change(log)))[:10])
    assert [(e.status, e.soh_cpct > 0) for e in results] == [(status, True)] * 10


@RECIPES
def test_pushing_while_a_phase_waits_changes_nothing(recipe):
    cycles = cycles_of(bundles.unseen_cell())[:30]
    cell, late = fresh(recipe), []
    for samples in cycles:
        for sample in ffi.from_buffer("soh_sample_t[]", samples):
            lib.soh_cell_push(cell.handle, ffi.addressof(sample))
        late += cell.flush()
    assert without_held_charges(late) == estimates(fresh(recipe), cycles)


def test_a_phase_that_ends_while_another_waits_is_dropped():
    cycles = cycles_of(bundles.unseen_cell())[:3]
    cell, samples = fresh("lstm"), np.concatenate(cycles).astype(cycles[0].dtype)
    for sample in ffi.from_buffer("soh_sample_t[]", samples):
        lib.soh_cell_push(cell.handle, ffi.addressof(sample))
    assert [outcome.estimate for outcome in cell.flush()] == estimates(fresh("lstm"), cycles[:1])
    assert cell.flush() == []


@RECIPES
def test_after_a_power_cut_between_any_cycles_estimates_equal_an_unbroken_run(recipe):
    cycles = cycles_of(bundles.unseen_cell())[:35]
    results, state = [], fresh(recipe).save()
    for samples in cycles:
        cell = fresh(recipe)
        cell.restore(state)
        assert cell.last_estimate() == (results[-1] if results and results[-1].given else None)
        results += estimates(cell, [samples])
        state = cell.save()
    assert results == estimates(fresh(recipe), cycles)


@given(st.data())
def test_a_damaged_state_is_refused_and_the_cell_starts_afresh(data):
    cell = fresh("partial")
    estimates(cell, cycles_of(bundles.unseen_cell())[:3])
    state = bytearray(cell.save())
    place = data.draw(st.integers(0, len(state) - 1))
    if data.draw(st.booleans()):
        state[place] ^= data.draw(st.integers(1, 255))
    else:
        del state[place:]
    assert refusal(cell.restore, bytes(state)) == "DAMAGED"
    assert cell.save() == fresh("partial").save()


def test_another_models_state_and_a_newer_one_are_refused():
    assert refusal(fresh("lstm").restore, fresh("partial").save()) == "OTHER_MODEL"
    newer = bytearray(fresh("lstm").save()[:-4])
    newer[4] += 1
    assert (
        refusal(fresh("lstm").restore, bytes(newer) + struct.pack("<I", zlib.crc32(newer)))
        == "VERSION"
    )


def test_a_state_may_sit_in_a_larger_flash_page():
    cell, restored = fresh("partial"), fresh("partial")
    estimates(cell, cycles_of(bundles.unseen_cell())[:3])
    restored.restore(cell.save().ljust(1024, b"\xff"))
    assert restored.save() == cell.save()


def test_a_pack_names_its_weakest_cell_and_its_spread():
    cells = [fresh("partial") for _ in range(4)]
    assert summarize_pack(cells) is None
    cycles = cycles_of(bundles.unseen_cell())
    soh = [
        estimates(c, cycles[:n])[-1].soh_cpct for c, n in zip(cells[1:], (5, 58, 30), strict=True)
    ]
    assert summarize_pack(cells) == (3, 2, soh[1], soh[0] - soh[1])


def test_a_partial_cell_fits_512_bytes_with_its_handle():
    assert bundles.bundle("partial").model.cell_bytes + 2 * 4 <= 512


def test_the_loader_refuses_damage_other_versions_and_bad_fields():
    image = bundles.bundle("lstm").image
    assert refusal(Model, image[:-1]) == "DAMAGED"
    assert refusal(Model, image[:500] + bytes([image[500] ^ 1]) + image[501:]) == "DAMAGED"
    assert refusal(Model, changed_image(image, 12, 4)) == "VERSION"
    assert refusal(pack_image, {}) == "MALFORMED"
    settings = ffi.buffer(bundles.bundle("lstm").model.handle.settings, 16)[:]
    for field, value in [("direction", 0), ("voltage_bins", 33), ("history_cycles", 9)]:
        offset = image.index(settings) + ffi.offsetof("soh_settings_t", field)
        assert refusal(Model, changed_image(image, offset, value)) == "MALFORMED"
    assert Model(image + b"\xff" * 100).identity == Model(image).identity


@RECIPES
def test_the_self_test_passes_and_can_fail(recipe):
    image = bundles.bundle(recipe).image
    Model(image).self_test()
    assert refusal(Model(changed_image(image, 16, 1)).self_test) == "SELF_TEST"


def test_small_or_misaligned_buffers_and_wrong_ratings_are_refused():
    model, cell, estimate = bundles.bundle("lstm").model, fresh("lstm"), ffi.new("soh_estimate_t *")
    memory, size, handle = allocate(model.cell_bytes + 4), model.cell_bytes, ffi.new("soh_cell_t *")
    for start, length in [(memory, size - 1), (memory + 1, size), (ffi.NULL, size)]:
        assert lib.soh_cell_init(handle, model.handle, 0, start, length) == lib.SOH_ERROR_MEMORY
    too_small = model.scratch_bytes - 1
    assert lib.soh_cell_estimate(cell.handle, memory, too_small, estimate) == lib.SOH_ERROR_MEMORY
    assert lib.soh_cell_estimate(cell.handle, memory, size, estimate) == lib.SOH_ERROR_NOT_READY
    assert lib.soh_cell_save(cell.handle, memory, model.state_bytes - 1) == lib.SOH_ERROR_MEMORY
    assert refusal(Cell, model, 19) == "RATING"


def halve_the_clock(cycles, which):
    """Those cycles seem to hold half the charge."""
    log = bundles.unseen_cell()
    steps_s = np.diff(log.time_s, prepend=0) * np.where(np.isin(log.cycle_count, which), 0.45, 1)
    return select_cycles(dataclasses.replace(log, time_s=steps_s.cumsum()), 1, cycles)


@RECIPES
def test_one_unfamiliar_cycle_changes_no_later_estimate(recipe):
    cycles = cycles_of(halve_the_clock(36, [31]))
    results = estimates(fresh(recipe), cycles)
    assert results.pop(30).status == Status.UNFAMILIAR_FEATURES
    assert results == estimates(fresh(recipe), cycles[:30] + cycles[31:])


@pytest.mark.parametrize("odd", [1, 20])
def test_an_unfamiliar_cycle_in_the_warm_up_changes_no_later_estimate(odd):
    cycles = cycles_of(halve_the_clock(30, [odd]))
    results = estimates(fresh("tops"), cycles)
    assert results.pop(odd - 1).status == Status.UNFAMILIAR_WARM_UP
    assert results == estimates(fresh("tops"), cycles[: odd - 1] + cycles[odd:])
    assert results[-1].status == Status.OK


def test_a_first_cycle_of_the_usual_size_is_kept_whatever_its_shape():
    cycles = cycles_of(bundles.unseen_cell())[:2]
    for samples in cycles:
        samples["voltage_mv"][np.argmax(samples["current_ma"] < -500)] -= 150
    statuses = [estimate.status for estimate in estimates(fresh("tops"), cycles)]
    assert statuses == [Status.WARMING_UP, Status.UNFAMILIAR_WARM_UP]


def test_a_doubtful_estimate_replaces_no_good_one_and_stays_out_of_the_pack_summary():
    cycles, cells = cycles_of(halve_the_clock(6, [6])), [fresh("lstm"), fresh("lstm")]
    *_, good, doubtful = estimates(cells[0], cycles)
    assert (good.status, doubtful.status) == (Status.OK, Status.UNFAMILIAR_FEATURES)
    assert cells[0].last_estimate() == good
    assert estimates(cells[1], cycles[5:]) == [cells[1].last_estimate()]
    assert summarize_pack(cells) == (1, 0, good.soh_cpct, 0)


def test_a_pack_without_temperature_sensors_has_a_summary():
    cell, log = fresh("lstm"), dataclasses.replace(bundles.unseen_cell(), temperature_c=None)
    latest = estimates(cell, cycles_of(log)[:3])[-1]
    assert summarize_pack([cell]) == (1, 0, latest.soh_cpct, 0)


def test_a_zeroed_estimate_holds_no_numbers_and_a_refusal_does_not_leave_it_ok():
    cell, estimate = fresh("lstm"), ffi.new("soh_estimate_t *")
    assert not lib.soh_estimate_given(estimate)
    size = bundles.bundle("lstm").model.scratch_bytes
    assert lib.soh_cell_estimate(cell.handle, allocate(size), size, estimate) != lib.SOH_OK
    assert estimate.status == Status.WARMING_UP


@pytest.mark.compiles
@pytest.mark.parametrize("cast", ["", "(void)"])
def test_ignoring_the_result_of_an_estimate_gives_a_warning_unless_it_is_meant(cast):
    source = f'#include "soh.h"\nvoid f(soh_cell_t *c) {{ {cast}soh_cell_estimate(c, 0, 0, 0); }}'
    command = ["gcc", "-I", INCLUDE_DIR, "-S", "-o", "-", "-xc", "-"]
    result = subprocess.run(command, input=source, capture_output=True, text=True, check=True)
    assert ("unused-result" in result.stderr) == (not cast)


@RECIPES
def test_one_voltage_in_a_hundred_may_read_0(recipe):
    bundle, log = bundles.bundle(recipe), bundles.unseen_cell()
    lost = np.random.default_rng(0).random(len(log.time_s)) < 0.01
    dirty = dataclasses.replace(log, voltage_v=np.where(lost, 0, log.voltage_v))
    clean, found = (
        {row.cycle_count: row.soh_pct for row in predict(bundle, each) if row.status == "ok"}
        for each in (log, dirty)
    )
    assert len(found) >= 0.9 * len(clean)
    assert max(abs(found[cycle] - clean[cycle]) for cycle in found.keys() & clean) < 0.5


@pytest.mark.parametrize("recipe", bundles.RECIPES)  # those with running means
def test_a_lasting_change_is_followed_and_flagged_until_it_has_faded(recipe):
    bundle, log = bundles.bundle(recipe), halve_the_clock(58, [27, 28, 29, 30])
    phases = integer_reference(bundle.model, log)
    statuses = [phase.estimate.status for phase in phases]
    assert set(statuses[26:38]) == {Status.UNFAMILIAR_FEATURES}
    assert recipe == "tops" or statuses[-1] == Status.OK
    last = bundle.estimator.float_reference(bundle.files, log, phases)[-1]
    assert phases[-1].estimate.soh_cpct / 100 == pytest.approx(last.soh_pct, abs=0.25)


def test_a_cold_spell_is_flagged_until_it_has_faded():
    log = select_cycles(bundles.unseen_cell(), 1, 30)
    colder_c = 15 * np.isin(log.cycle_count, range(11, 16))
    log = dataclasses.replace(log, temperature_c=log.temperature_c - colder_c)
    statuses = [estimate.status for estimate in estimates(fresh("partial"), cycles_of(log))]
    assert set(statuses[10:15]) == {Status.UNFAMILIAR_TEMPERATURE}
    assert set(statuses[15:23]) == {Status.UNFAMILIAR_FEATURES}
    assert statuses[9] == statuses[23] == Status.OK


@pytest.mark.parametrize(("step_pp", "status"), [(0.001, "unfamiliar_features"), (0.0002, "ok")])
def test_a_saturated_correction_is_flagged_if_it_is_large_enough_to_matter(step_pp, status):
    bundle = bundles.bundle("lstm")
    estimator, tiny_scale = bundle.manifest.estimator, 1e-5
    encoder = compile_network(bundle.files["encoder.int8.tflite"])
    graph = Graph((1, bundle.model.input_bytes), scale=1 / 128, zero_point=0)
    saturating = graph.dense(graph.input, 1, scale=tiny_scale, zero_point=0)
    readout = estimator.readout.model_copy(update={"head_gains": (step_pp / tiny_scale,)})
    networks = {"encoder": encoder, "head": compile_network(graph.to_bytes(saturating))}
    image = build_image(
        estimator.model_copy(update={"readout": readout}).sections(networks), networks
    )
    phases = integer_reference(Model(image), select_cycles(bundles.unseen_cell(), 1, 2))
    assert {phase.estimate.status.word for phase in phases} == {status}
