"""A cell's resting voltage, as its positive electrode's potential less its negative's.

The potentials are published fits, against lithium, over the share of an electrode's sites that
lithium fills:

- Graphite and NMC: Mohtat, Lee, Sulzer, Siegel and Stefanopoulou, J. Electrochem. Soc. 167, 110561
  (2020).
- NCA: Kim, Smith, Lee, Santhanagopalan and Pesaran, J. Electrochem. Soc. 158, A955 (2011).
- LCO: Ramadass, Haran, Gomadam, White and Popov, J. Electrochem. Soc. 151, A196 (2004).
- LFP: Safari and Delacourt, J. Electrochem. Soc. 158, A562 (2011).

The coefficients of the first three are as PyBaMM's parameter sets give them.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from edge_models.logs.log import Floats

FILLED = np.linspace(-0.3, 1.3, 1601)

_STEEPEST_V = 12  # for all of an electrode's sites, where its fit ends
_SILICON_FILLED = 0.1
_BLUR_FILLED = 0.015


def _graphite_v(filled: Floats) -> Floats:
    steps = (
        (0.0120, 0.127, 0.016),
        (0.0118, 0.155, 0.016),
        (0.0095, 0.190, 0.013),
        (0.0035, 0.220, 0.020),
        (0.0145, 0.490, 0.020),
        (0.0800, 1.030, 0.055),
    )
    fallen_v = sum(size * np.tanh((filled - at) / width) for size, at, width in steps)
    return np.asarray(0.063 + 0.8 * np.exp(-75 * (filled + 0.001)) - fallen_v)


def _nmc_v(filled: Floats) -> Floats:
    smooth_v = np.polyval([-2.2166, 3.5146, -2.0843, 1.6225, -1.6518, 4.3452], filled)
    return smooth_v - 0.5623e-4 * np.exp(109.451 * filled - 100.006)


def _nca_v(filled: Floats) -> Floats:
    high = [1.638, -2.222, 15.056, -23.488, 81.246, -344.566]
    smooth_v = np.polyval([*high, 621.3475, -554.774, 264.427, -66.3691, 11.8058], filled)
    return smooth_v - 0.61386 * np.exp(5.8201 * filled**136.4)


def _lco_v(filled: Floats) -> Floats:
    above = np.polyval([433.434, -462.471, 342.909, -401.119, 88.669, -4.656], filled**2)
    return above / np.polyval([95.96, -73.083, 37.311, -79.532, 18.933, -1], filled**2)


def _lfp_v(filled: Floats) -> Floats:
    free = 1 - filled
    return (
        3.4323
        - 0.8428 * np.exp(-80.2493 * free**1.3198)
        - 3.2474e-6 * np.exp(20.2645 * free**3.8003)
        + 3.2482e-6 * np.exp(20.2646 * free**3.7995)
    )


# Each with the range over which it is read.
_FITS: dict[str, tuple[Callable[[Floats], Floats], float, float]] = {
    "graphite": (_graphite_v, 0, 1),
    "nmc": (_nmc_v, 0, 0.995),
    "nca": (_nca_v, 0.33, 0.982),
    "lco": (_lco_v, 0.49, 0.995),
    "lfp": (_lfp_v, 0, 0.99),
}


@cache
def _potential_v(material: str) -> Floats:
    """At each of FILLED. It runs straight on past its fit, and never rises."""
    fit, lowest, highest = _FITS[material]
    inside = np.clip(FILLED, lowest, highest)
    ends = np.array([lowest, highest - 1e-3])
    slopes = np.maximum((fit(ends + 1e-3) - fit(ends)) / 1e-3, -_STEEPEST_V)
    volts = fit(inside) + (FILLED - inside) * np.where(lowest > FILLED, *slopes)
    # A whole electrode does not fill evenly, which rounds the steps of a small sample's curve.
    bell = np.exp(-0.5 * (np.arange(-45, 46) * (FILLED[1] - FILLED[0]) / _BLUR_FILLED) ** 2)
    blurred = np.convolve(np.pad(volts, 45, "reflect", reflect_type="odd"), bell, "valid")
    return np.minimum.accumulate(blurred / bell.sum()) - 1e-4 * FILLED


class Electrode(NamedTuple):
    potential_v: Floats  # at each of FILLED
    size: float  # rated capacities that its sites hold
    at_full: float  # the share of them that lithium fills when the cell is full

    def at(self, gained: Floats) -> Floats:
        """Its potential once it has gained that much lithium, in rated capacities."""
        return np.interp(self.at_full + gained / self.size, FILLED, self.potential_v)

    def raised(self, gained: Floats, by_v: Floats) -> Self:
        filled = self.at_full + gained / self.size
        order = np.argsort(filled)
        added_v = np.interp(FILLED, filled[order], by_v[order])
        return self._replace(potential_v=self.potential_v + added_v)


class Balance(NamedTuple):
    """How a maker has matched the two electrodes."""

    top_v: float  # the resting voltage when full
    lithium: float  # rated capacities that the negative then holds
    negative_at_full: float
    positive_at_empty: float  # once the negative has none left
    silicon_v: float  # a blend with silicon, or a hard carbon, raises the end of the negative


class Electrodes(NamedTuple):
    positive: Electrode
    negative: Electrode

    @classmethod
    def of(cls, chemistry: str, balance: Balance) -> Self:
        tail_v = balance.silicon_v * np.exp(-np.maximum(FILLED, 0) / _SILICON_FILLED)
        size = balance.lithium / balance.negative_at_full
        negative = Electrode(_potential_v("graphite") + tail_v, size, balance.negative_at_full)
        positive_v = _potential_v(chemistry)
        at_full = float(
            np.interp(-balance.top_v - negative.at(np.zeros(1))[0], -positive_v, FILLED)
        )
        size = balance.lithium / max(balance.positive_at_empty - at_full, 0.1)
        return cls(Electrode(positive_v, size, at_full), negative)

    def resting_v(self, taken: Floats) -> Floats:
        """After that much charge, in rated capacities, has been taken from the full cell."""
        return self.positive.at(taken) - self.negative.at(-taken)

    def bent_to(self, taken: Floats, resting_v: Floats) -> Self:
        """With a measured curve. The steeper electrode at each point takes more of the change."""
        missed_v = resting_v - self.resting_v(taken)
        positive_slope = np.abs(np.gradient(self.positive.at(taken))) + 1e-4
        negative_slope = np.abs(np.gradient(self.negative.at(-taken))) + 1e-4
        share = positive_slope / (positive_slope + negative_slope)
        return type(self)(
            self.positive.raised(taken, share * missed_v),
            self.negative.raised(-taken, (share - 1) * missed_v),
        )

    def worn(self, lithium_lost: float, positive_lost: float, negative_lost: float) -> Self:
        """After it has lost those shares, and has been charged to the same voltage as before."""
        positive = self.positive._replace(size=self.positive.size * (1 - positive_lost))
        negative = self.negative._replace(
            size=self.negative.size * (1 - negative_lost),
            at_full=self.negative.at_full * (1 - lithium_lost) / (1 - negative_lost),
        )
        near = np.linspace(-0.2, 0.2, 201)
        near_v = np.minimum.accumulate(type(self)(positive, negative).resting_v(near))
        taken = float(np.interp(-self.resting_v(np.zeros(1))[0], -near_v, near))
        return type(self)(
            positive._replace(at_full=positive.at_full + taken / positive.size),
            negative._replace(at_full=negative.at_full - taken / negative.size),
        )


def taken_until(voltage_v: float, taken: Floats, along_v: Floats) -> float:
    """Where a discharge first falls to that voltage."""
    return float(np.interp(-voltage_v, -np.minimum.accumulate(along_v), taken))
