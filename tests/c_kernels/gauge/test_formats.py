"""Images and saved states of other releases, which know more fields or fewer."""

import struct
import zlib

import numpy as np
import pytest

from c_kernels import Cell, KernelError, Model, Status
from c_kernels.binding.layout import pack_image, unpack_image
from c_kernels.description import STATES, TUNING, State
from edge_models.methods.gauge.settings import sections
from tests import bundles, gauges
from tests.gauges import IdealCell, run
from tests.saved_states import changed, fields_of, sealed
from tools.description import gauge
from tools.description.stored import STATE_TAGS, short_tag

MEANS, COVARIANCES = "cell_state.kalman.means_q24", "cell_state.kalman.covariances_q30"
RELEASED = bundles.FIXTURES.parent / "v2"


def model_with(settings):
    return Model(pack_image(sections(settings, {})))


def estimates(settings):
    outcomes = run(IdealCell().samples(hours=6, period_s=60), Cell(model_with(settings)))
    return [outcome.estimate for outcome in outcomes]


def test_tuning_that_an_image_lacks_is_the_librarys_and_what_the_library_lacks_is_skipped():
    plain = gauges.settings()
    reordered = dict(reversed(plain.with_tuning().tuning.items())) | {"of_a_later_release": -7}
    assert estimates(plain) == estimates(plain.with_tuning())
    assert estimates(plain) == estimates(gauges.settings(tuning=reordered))


def test_the_images_tuning_is_used_and_leaves_the_self_test_alone():
    retuned = gauges.settings().with_tuning(widest_useful_cpct=1)
    assert retuned.tuned.widest_useful_cpct == 1
    assert estimates(gauges.settings())[-1].status == Status.OK
    assert estimates(retuned)[-1].status == Status.UNSURE
    model_with(retuned).self_test()
    assert model_with(retuned).known_answer() == gauges.model().known_answer()


@pytest.mark.parametrize("row", gauge.TUNING, ids=lambda row: row.name)
def test_tuning_outside_its_range_is_refused(row):
    lowest, highest = map(row.fixed, row.within)
    for value in (lowest - 1, highest + 1):
        with pytest.raises(KernelError, match="MALFORMED"):
            model_with(gauges.settings(tuning={row.was or row.name: value}))


def test_a_count_of_tuning_that_the_section_does_not_hold_is_refused():
    section = sections(gauges.settings(), {})["GAUG"]
    for count in (1, 2**29, 2**32 - 1):
        with pytest.raises(KernelError, match="MALFORMED"):
            pack_image({"GAUG": section[:-4] + struct.pack("<I", count)})


def test_a_trained_gauge_holds_all_its_tuning_in_the_order_of_the_table():
    assert list(gauges.settings().with_tuning().tuning) == list(TUNING)


def test_the_images_answer_covers_the_network():
    image = pack_image(unpack_image((RELEASED / "gauge.image").read_bytes()))
    Model(image).self_test()
    checked = image[8:16] + bytes([image[16] ^ 1]) + image[17:]
    with pytest.raises(KernelError, match="SELF_TEST"):
        Model(image[:4] + struct.pack("<I", zlib.crc32(checked)) + checked).self_test()


def saved_again(state):
    cell = Cell(gauges.model())
    cell.restore(state)
    return cell.save()


@pytest.fixture(scope="module")
def state():
    return gauges.settled().save()


def test_a_state_is_whole_words(state):
    assert len(state) % 4 == 0


def test_a_field_of_a_later_release_is_skipped(state):
    assert saved_again(changed(state, {"of_a_later_release": b"odd"})) == state


@pytest.mark.parametrize("data", [None, bytes(4)], ids=["missing", "of another size"])
def test_a_field_that_cannot_be_read_starts_afresh_and_the_rest_is_kept(state, data):
    name = "cell_state.charges_q16"
    assert saved_again(changed(state, {name: data})) == changed(state, {name: bytes(8)}) != state


def kalman_of(state):
    fields, covariances = fields_of(state), np.zeros((STATES, STATES), "<i4")
    covariances[np.tril_indices(STATES)] = np.frombuffer(fields[short_tag(COVARIANCES)], "<i4")
    covariances += np.tril(covariances, -1).T
    tags = np.frombuffer(fields[short_tag(STATE_TAGS)], "<u2")
    return tags, np.frombuffer(fields[short_tag(MEANS)], "<i4"), covariances


def with_states(state, order, unknown=()):
    tags, means, covariances = kalman_of(state)
    tags = tags[order]
    tags[list(unknown)] = short_tag("of_a_later_release")
    lower = covariances[np.ix_(order, order)][np.tril_indices(len(order))]
    arrays = {STATE_TAGS: tags, MEANS: means[order], COVARIANCES: lower}
    return changed(state, {name: array.tobytes() for name, array in arrays.items()})


def test_the_filters_states_are_matched_by_tag(state):
    assert saved_again(with_states(state, [1, *reversed(range(STATES))], unknown=[0])) == state


def test_a_state_that_the_filter_has_gained_starts_from_its_prior(state):
    others = [each for each in State if each != State.RESISTANCE]
    _, means, covariances = kalman_of(saved_again(with_states(state, others)))
    _, old_means, old_covariances = kalman_of(state)
    _, first_means, first_covariances = kalman_of(Cell(gauges.model()).save())
    assert means[State.RESISTANCE] == first_means[State.RESISTANCE] != old_means[State.RESISTANCE]
    assert (covariances[State.RESISTANCE] == first_covariances[State.RESISTANCE]).all()
    assert (means[others] == old_means[others]).all()
    assert (covariances[np.ix_(others, others)] == old_covariances[np.ix_(others, others)]).all()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda state: sealed(state, state[16:-5]),
        lambda state: sealed(state, state[16:-4] + b"x"),
        lambda state: changed(state, {MEANS: bytes(4)}),
        lambda state: changed(state, {STATE_TAGS: None}),
        lambda state: changed(state, {"rated_mah": None}),
        lambda state: changed(state, {"rated_mah": struct.pack("<I", 2**31)}),
        lambda state: changed(state, {"resistance_q24": struct.pack("<i", -1)}),
        lambda state: changed(state, {"cell_state.status": b"\x0f"}),
    ],
)
def test_an_intact_state_that_does_not_hang_together_is_refused(state, spoil):
    with pytest.raises(KernelError, match="MALFORMED"):
        saved_again(spoil(state))
