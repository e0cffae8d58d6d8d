"""How an integer estimate is held to the float reference. Training and `verify` share it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from c_kernels import Estimate
from edge_models.compiler import TensorSpec
from edge_models.logs.log import Floats


class Comparison(NamedTuple):
    """One number that the C library gave, beside what it should be."""

    name: str
    unit: str
    integer: float
    reference: float
    allowed: float

    @property
    def holds(self) -> bool:
        return abs(self.integer - self.reference) <= self.allowed  # false of a NaN

    def __str__(self) -> str:
        return (
            f"{self.name} is {self.integer:.6g}, which is {abs(self.integer - self.reference):.3g} "
            f"{self.unit} from its reference, and {self.allowed:.3g} is allowed"
        )


class FloatCheck(NamedTuple):
    """For one estimate. If that is `ok`, its SOH is held to `soh_pct` by the bundle's tolerance."""

    soh_pct: float
    comparisons: Sequence[Comparison]
    rejoined: int = 0  # times since the last check that float went on from the library's state


def compare_worst(
    name: str, unit: str, integers: ArrayLike, references: ArrayLike, allowed: ArrayLike
) -> Comparison:
    """Of a vector, the element that is furthest past its allowance, or nearest to it."""
    integers, references, allowed = np.broadcast_arrays(integers, references, allowed)
    at = int(np.argmax(np.abs(integers - references) - allowed))  # a NaN comes first
    numbers = (float(values[at]) for values in (integers, references, allowed))
    return Comparison(f"{name} {at}" if len(integers) > 1 else name, unit, *numbers)


def in_steps(in_float: ArrayLike, tensor: TensorSpec) -> Floats:
    """What an int8 tensor would hold, unrounded."""
    return np.clip(np.divide(in_float, tensor.scale) + tensor.zero_point, -128, 127)


def disagreements(estimate: Estimate, check: FloatCheck | None) -> list[str]:
    """All but that with the bundle's tolerance. An estimate that nothing checks is one."""
    if not estimate.given:
        return ["the float reference has an estimate, and the library none"] if check else []
    if check is None or not check.comparisons:
        return ["the float reference has no estimate to compare"]
    return [str(comparison) for comparison in check.comparisons if not comparison.holds]
