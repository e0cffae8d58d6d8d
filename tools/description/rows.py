"""The kinds of row in the description.

A name that ends in `_qN` holds its value times 2^N. Values and ranges are written without that
factor, and Python drops the ending.
"""

import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

WIDTHS = {"bool": 1, "u8": 1, "i8": 1, "u16": 2, "i16": 2, "u32": 4, "i32": 4, "u64": 8}
_FRACTION = re.compile(r"_q(\d+)$", re.IGNORECASE)


def plain_name(name: str) -> str:
    return _FRACTION.sub("", name)


def fraction_bits(name: str) -> int:
    return int(found[1]) if (found := _FRACTION.search(name)) else 0


def tag_of(key: str) -> int:
    """Stored values are found by this, so a value that changes its meaning changes its name."""
    return zlib.crc32(key.encode())


class Constant(NamedTuple):
    name: str
    value: float
    meaning: str = ""


class Choice(NamedTuple):
    """An enumeration. In C, `LOAD` gives soh_load_t, SOH_LOAD_RATE and SOH_LOAD_COUNT."""

    name: str
    meaning: str
    members: dict[str, str]


class State(NamedTuple):
    """One of the Kalman filter's. All but `unit` are in units of the state."""

    name: str
    unit: float  # what 1 is worth
    meaning: str
    within: tuple[float, float] = (-127, 127)
    first_mean: float = 0  # this and the next two are for a state that training does not set
    first_variance: float = 1
    wear_variance: float = 0  # added for each day of wear


class Column(NamedTuple):
    """Of `predict`."""

    name: str
    per: float = 1  # the field's units in one of the column's
    given: str = ""  # a field that is false while there is no value


@dataclass(frozen=True)
class Field:
    name: str
    kind: "str | Struct"  # a key of WIDTHS
    meaning: str = ""
    shape: tuple[int, ...] = ()
    within: tuple[float, float] | None = None  # a stored value outside is refused
    initial: float | tuple[float, ...] = 0  # also where an older image or state lacks it
    bits: int | None = None  # of fraction, where the name does not say
    column: Column | None = None
    was: str = ""  # the name that it is stored under, if it has been renamed

    @property
    def count(self) -> int:
        return self.shape[0] * (self.shape[1] if self.shape[1:] else 1) if self.shape else 1

    @property
    def width(self) -> int:
        return WIDTHS[self.kind] if isinstance(self.kind, str) else self.kind.bytes

    @property
    def alignment(self) -> int:
        return WIDTHS[self.kind] if isinstance(self.kind, str) else self.kind.alignment

    @property
    def fraction_bits(self) -> int:
        return fraction_bits(self.name) if self.bits is None else self.bits

    @property
    def initials(self) -> tuple[float, ...]:
        return self.initial if isinstance(self.initial, tuple) else (self.initial,) * self.count

    def fixed(self, value: float) -> int:
        return int(value * 2**self.fraction_bits)


def tuning(name: str, default: float, lowest: float, highest: float, meaning: str) -> Field:
    """The library must be safe with any value in the range."""
    return Field(name, "i32", meaning, within=(lowest, highest), initial=default)


@dataclass(frozen=True)
class Struct:
    name: str  # `record` gives soh_record_t
    meaning: str
    rows: tuple[Field, ...]
    public: bool = False  # it is in soh.h, so its fields stay in the order given

    @property
    def alignment(self) -> int:
        return max(row.alignment for row in self.rows)

    @property
    def fields(self) -> list[Field]:
        """Widest first and with no hidden padding, so that its bytes are alike on every core."""
        if self.public:
            return list(self.rows)
        fields = sorted(self.rows, key=lambda row: -row.alignment)
        spare = -sum(row.width * row.count for row in fields) % self.alignment
        return [*fields, Field(f"{self.name}_spare", "u8", shape=(spare,))] if spare else fields

    @property
    def bytes(self) -> int:
        return sum(field.width * field.count for field in self.fields)

    def leaves(self) -> Iterator[tuple[str, Field]]:
        """Each field that is no struct, with its path in C. `was` is filled in, as a path too."""
        for field in self.fields:
            stored = field.was or field.name
            if isinstance(field.kind, str):
                yield field.name, replace(field, was=stored)
            else:
                for path, leaf in field.kind.leaves():
                    yield f"{field.name}.{path}", replace(leaf, was=f"{stored}.{leaf.was}")
