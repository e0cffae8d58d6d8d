"""Numbers as people and spreadsheets write them."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from edge_models.logs.log import Floats

# What writers put where there is no reading.
_BLANKS = ["", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "[]", "nat"]
_OVERLOAD = 1e30  # Instruments write 9.9e37 or infinity for a reading out of range.
_GROUPED = {
    "point": r"^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$",
    "comma": r"^[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$",
}
_OTHER_MINUS = r"^[\u2212\u2013](.+)$|^\((.+)\)$|^(\d.*)-$"
EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_WITH_MARK = {
    "point": r"^[-+]?[\d,]*\.\d+$|^[-+]?\d+(,\d{3}){2,}$",
    "comma": r"^[-+]?[\d.]*,\d+([eE][-+]?\d+)?$|^[-+]?\d+(\.\d{3}){2,}$",
}


def tidy(texts: pl.Series) -> pl.Series:
    """Without padding and stray quotes, and with null for every kind of blank."""
    stripped = texts.str.normalize("NFKC").str.strip_chars(" \t\r\"'\0\x1a\ufeff")
    return stripped.set(stripped.str.to_lowercase().is_in(_BLANKS).fill_null(False), None)


def _compact(texts: pl.Series) -> pl.Series:
    grouped = tidy(texts).str.replace_all(r"(\d)[ '\u2019](\d{3})", "${1}${2}")
    digits = grouped.str.replace_all(r"(\d) (\d{3})", "${1}${2}")
    return digits.str.replace(_OTHER_MINUS, "-${1}${2}${3}")


def decimal_mark(columns: Iterable[pl.Series]) -> str | None:
    """'point' or 'comma', if the values show which. 1,234 and 1.234 alone show nothing."""
    votes = dict.fromkeys(_WITH_MARK, 0)
    for texts in columns:
        sample = _compact(texts.gather_every(max(1, len(texts) // 2000)))
        telling = sample.filter(~sample.str.contains(EITHER_WAY))
        for mark, pattern in _WITH_MARK.items():
            votes[mark] += int(telling.str.contains(pattern).sum())
    return max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None


def has_comma(texts: pl.Series) -> bool:
    return bool(texts.str.contains(",", literal=True).any())


def first_doubtful(texts: pl.Series) -> str | None:
    """A value such as 1,234, whose comma may group thousands or mark decimals."""
    with_comma = _compact(texts.filter(texts.str.contains(",", literal=True)))
    doubtful = with_comma.filter(with_comma.str.contains(EITHER_WAY))
    return doubtful[0] if len(doubtful) else None


def to_floats(values: pl.Series) -> Floats:
    floats = (values if values.dtype == pl.Float64 else values.cast(pl.Float64)).to_numpy()
    overloads = (floats > _OVERLOAD) | (floats < -_OVERLOAD)
    return np.where(overloads, np.nan, floats) if overloads.any() else floats


def parse_numbers(texts: pl.Series, mark: str) -> Floats:
    """NaN where the text is no number. The mark decides only what 1,234 and 1.234 mean."""
    if mark == "point" or not texts.str.contains(".", literal=True).any():
        quick = texts if mark == "point" else texts.str.replace(",", ".", literal=True)
        numbers = quick.cast(pl.Float64, strict=False)
        if numbers.null_count() > texts.null_count():
            numbers = quick.str.strip_chars().cast(pl.Float64, strict=False)
        left = (numbers.is_null() & texts.is_not_null()).arg_true()
        if len(left):
            numbers = numbers.scatter(left, _parse_slowly(texts.gather(left), mark))
        return to_floats(numbers)
    return to_floats(_parse_slowly(texts, mark))


def _parse_slowly(texts: pl.Series, mark: str) -> pl.Series:
    compact = _compact(texts)
    ungrouped = compact.str.replace_all("," if mark == "point" else ".", "", literal=True)
    plain = ungrouped.zip_with(compact.str.contains(_GROUPED[mark]).fill_null(False), compact)
    return plain.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
