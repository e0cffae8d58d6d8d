"""Any setting, saved state or sample is safe. `make sanitize` shows an overflow here as a fault."""

import numpy as np
import pytest

from c_kernels import Cell, KernelError, Model, Status
from c_kernels.binding.layout import pack_image, unpack_image
from c_kernels.binding.pack import PackSamples, Series
from edge_models.methods.gauge import settings
from edge_models.references.networks import compiled_networks
from tests import bundles, gauges
from tests.gauges import IdealCell, run, samples_of, wild_samples
from tests.saved_states import fields_of, with_fields
from tools.description import stored
from tools.description.stored import short_tag

EXTREMES = (-(2**31), -(2**31) + 1, -(2**24), -1, 0, 1, 2**24, 2**30, 2**31 - 1)


def with_extremes(data, rng, share):
    words = np.frombuffer(data, "<i4").copy()
    changed = rng.random(len(words)) < share
    words[changed] = rng.choice([*EXTREMES, *rng.integers(-(2**31), 2**31, 3)], changed.sum())
    return words.tobytes()


def assert_sane(outcomes):
    counters = np.array([outcome.details[:4] for outcome in outcomes], float).reshape(-1, 4)
    assert (np.diff(counters, axis=0) >= 0).all()
    for outcome in outcomes:
        estimate = outcome.estimate
        assert estimate.soh_low_cpct <= estimate.soh_cpct <= estimate.soh_high_cpct
        assert estimate.given == (estimate.status < Status.WARMING_UP) == (estimate.soh_cpct > 0)
        assert outcome.details.soc_cpct <= 10_000


def assert_survives(cell, samples):
    assert_sane(run(samples, cell))
    cell.restore(cell.save())


@pytest.mark.parametrize("rated_mah", [20, 2000, 2_000_000])
def test_any_samples(rated_mah):
    for seed in range(60):
        rng, cell = np.random.default_rng(seed), Cell(bundles.bundle("gauge").model, rated_mah)
        cell.slept(rng.choice([0, 2**32 - 1]))
        assert_survives(cell, wild_samples(rng, rated_mah))


def test_any_balancing():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        one = wild_samples(rng, 20)
        drawn_ma = rng.choice(np.array([-32768, 0, 32767], np.int16), (len(one), 1))
        columns = (one["time_ms"], one["current_ma"], one["voltage_mv"][:, None], None, drawn_ma)
        outcomes = Series(gauges.model(), 1, 20).feed(PackSamples(*columns))
        assert_sane([outcome for _, outcome in outcomes])


def test_a_spike_whose_charge_rounds_away():
    """Its mean rate is a large sum over next to nothing."""
    cell = Cell(gauges.model())
    run(samples_of([0, 0.028], 1), cell)
    spike_c = 26.94
    (outcome,) = run(samples_of([1000, 1002, 1002, 1002.001], np.repeat([-1, spike_c], 2)), cell)
    assert gauges.records_of([outcome]).rates[0, 0] == pytest.approx(spike_c, rel=1e-3)
    assert outcome.details.charged_mwh == 0


def test_any_settings():
    sections, opened = unpack_image(bundles.bundle("gauge").image), 0
    learned = sections["GAUG"][: len(settings.sections(gauges.settings(), {})["GAUG"]) - 4]
    tame, state = IdealCell().samples(hours=4, period_s=120), gauges.settled().save()
    for seed in range(400):
        rng = np.random.default_rng(seed)
        changed = with_extremes(learned, rng, rng.choice([0.01, 0.1, 0.4])) + bytes(4)
        try:
            cell = Cell(Model(pack_image(sections | {"GAUG": changed})), gauges.RATED_MAH)
        except KernelError as error:
            assert error.result == "SOH_ERROR_MALFORMED"
            continue
        opened += 1
        if seed % 2:
            cell.restore(state)
        assert_survives(cell, np.r_[tame, wild_samples(rng, gauges.RATED_MAH, rows=60)])
    assert 200 < opened < 400


def test_any_tuning_within_its_ranges():
    sound = bundles.bundle("gauge")
    head = {"HEAD": unpack_image(sound.image)["HEAD"]}
    networks, words = compiled_networks(sound.files), stored.tuning_words()
    tame = IdealCell().samples(hours=4, period_s=120)
    for seed in range(100):
        rng = np.random.default_rng(seed)
        tuning = {word.key: int(rng.choice([*word.limits, word.default])) for word in words}
        retuned = sound.estimator.model_copy(update={"tuning": tuning})
        cell = Cell(Model(pack_image(retuned.sections(networks) | head)), gauges.RATED_MAH)
        assert_survives(cell, np.r_[tame, wild_samples(rng, gauges.RATED_MAH, rows=60)])


def test_settings_of_another_size_and_a_network_of_another_shape_are_refused():
    sections = unpack_image(bundles.bundle("gauge").image)
    other_head = unpack_image(bundles.bundle("partial").image)["HEAD"]
    for change in (
        {"GAUG": sections["GAUG"][:-4]},
        {"GAUG": sections["GAUG"] + bytes(4)},
        {"HEAD": other_head},
    ):
        with pytest.raises(KernelError, match="MALFORMED"):
            pack_image(sections | change)


def test_any_intact_state():
    state, accepted = gauges.settled().save(), 0
    tame = IdealCell().samples(hours=2, period_s=120)
    for seed in range(1000):
        rng = np.random.default_rng(seed)
        share = rng.choice([0.02, 0.1, 0.3])
        # Nearly every word of the intake has a range, so it takes turns with the other fields.
        fields = fields_of(state) | {
            tag: with_extremes(data + bytes(-len(data) % 4), rng, share)[: len(data)]
            for tag, data in fields_of(state).items()
            if (tag == short_tag("intake")) == (seed % 3 == 0)
        }
        model = bundles.bundle("gauge").model if seed % 2 else gauges.model()
        cell = Cell(model, rng.choice([0, 0, 20, 2_000_000]))
        try:
            cell.restore(with_fields(state, fields))
        except KernelError:
            assert cell.last_estimate() is None
            continue
        accepted += 1
        assert cell.details().soc_cpct <= 10_000
        assert_survives(cell, tame)
    assert 300 < accepted < 1000
