"""Values such as 327.67: a sender's "not available", after a decoder scaled it like a reading."""

import numpy as np

from edge_models.logs.log import Floats

_SCALES = np.outer([1, 2, 5], 10.0 ** np.arange(-6, 1)).ravel()
_SIGNED_ENDS = [end for bits in (16, 32) for end in (2 ** (bits - 1) - 1, 2 ** (bits - 1))]
_ENDS = np.outer([*_SIGNED_ENDS, 2**16 - 1, 2**32 - 1], _SCALES).ravel()
_UNSIGNED_TOPS = (2**16 - 1) * _SCALES
_PRECISION = 2e-7  # of a 32-bit float
_LEAST_GAP_SHARE = 0.1


def _is_word_end(value: float) -> bool:
    if (np.abs(_ENDS - abs(value)) <= _PRECISION * _ENDS).any():
        return True
    # An unsigned word holds a current with a round offset, as J1939's -1600 A.
    offsets = _UNSIGNED_TOPS - value
    is_round = np.abs(offsets - offsets.round(-2)) <= _PRECISION * _UNSIGNED_TOPS
    return bool(
        (is_round & (offsets > _UNSIGNED_TOPS / 4) & (offsets < 0.7 * _UNSIGNED_TOPS)).any()
    )


def word_ends_among(values: Floats) -> list[float]:
    """Only those that stand apart from all the rest, since a cell does pass 3.2767 V."""
    values, found = values[np.isfinite(values)], []
    for extreme in (np.max, np.min):
        while len(values) and _is_word_end(end := float(extreme(values))):
            rest = values[values != end]
            if not len(rest) or abs(end - extreme(rest)) < _LEAST_GAP_SHARE * abs(end):
                break
            values = rest
            found.append(end)
    return found
