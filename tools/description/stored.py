"""How the description's values are tagged in an image and in a saved state."""

from collections.abc import Iterable
from typing import NamedTuple

from tools.description import gauge
from tools.description.rows import Field, Struct, tag_of

STATE_TAGS = "states"  # the saved field that says which states the filter had
FIELD_HEADER_BYTES = 4
_FILLER = ""  # the key whose tag is 0


def _by_state(name: str, values: Iterable[float], within: tuple[float, float]) -> Field:
    return Field(name, "i32", "by soh_gauge_state_t", (len(gauge.STATES),), within, tuple(values))


PRIORS = (
    _by_state("first_means_q24", (state.first_mean for state in gauge.STATES), (-127, 127)),
    _by_state("first_variances_q30", (state.first_variance for state in gauge.STATES), (0, 1.5)),
    _by_state("wear_variances_q30", (state.wear_variance for state in gauge.STATES), (0, 1.5)),
)
TUNING = Struct("tuning", "The image's tuning, or the library's.", (*gauge.TUNING, *PRIORS))


class Word(NamedTuple):
    """One value of tuning that an image can hold."""

    key: str
    field: Field
    entry: int  # of the field
    place: int  # in soh_tuning_t, in words

    @property
    def default(self) -> int:
        return self.field.fixed(self.field.initials[self.entry])

    @property
    def limits(self) -> tuple[int, int]:
        assert self.field.within, f"{self.key} needs a range"
        return self.field.fixed(self.field.within[0]), self.field.fixed(self.field.within[1])


def tuning_words() -> list[Word]:
    words, place = [], 0
    for _, field in TUNING.leaves():
        prior = field.name in [each.name for each in PRIORS]
        for entry in range(gauge.TRAINED_STATES if prior else 0, field.count):
            ending = f".{gauge.STATES[entry].name if prior else entry}" if field.shape else ""
            words.append(Word(field.was + ending, field, entry, place + entry))
        place += field.count
    for word in words:
        assert word.limits[0] <= word.default <= word.limits[1] < 2**31, f"{word.key}: bad range"
    return words


def short_tag(key: str) -> int:
    return tag_of(key) & 0xFFFF


def saved_fields() -> list[tuple[str, Field]]:
    """All but the filter, whose size varies."""
    leaves = [pair for pair in gauge.SAVED.leaves() if not pair[0].endswith("_spare")]
    keys = {
        _FILLER,
        STATE_TAGS,
        "life",
        *gauge.UNTAGGED_FIELDS,
        *(field.was for _, field in leaves),
    }
    for names in (keys, {*gauge.UNTAGGED_STATES, *(state.name for state in gauge.STATES)}):
        assert len(set(map(short_tag, names))) == len(names), "Two names share a tag. Change one."
    assert all(field.width <= 4 for _, field in leaves), "A saved field has at most 32 bits."
    return [(path, field) for path, field in leaves if ".kalman." not in path]


def saved_bytes() -> int:
    fields = [field for _, field in saved_fields()] + list(gauge.KALMAN.fields)
    sizes = [2 * len(gauge.STATES), *(field.width * field.count for field in fields)]
    total = 4 + sum(FIELD_HEADER_BYTES + size for size in sizes)
    return total + FIELD_HEADER_BYTES + -total % 4 if total % 4 else total
