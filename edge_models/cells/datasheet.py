"""What a cell's datasheet says, as the small TOML file that `--cell` takes."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from c_kernels.binding.values import MAX_RATED_MAH, MIN_RATED_MAH
from edge_models.base.errors import suggestion
from edge_models.base.frozen import Frozen

# With a graphite anode: the lowest and highest charging voltage, and the highest cut-off.
_LIMITS_V = {
    "nmc": (3.9, 4.45, 3.5),
    "nca": (3.9, 4.35, 3.5),
    "lco": (4.0, 4.5, 3.6),
    "lfp": (3.4, 3.9, 3.1),
}
_OTHER_NAMES = {"ncm": "nmc", "lifepo4": "lfp", "licoo2": "lco"}
_CREDIBLE_DROP_V = (0.003, 0.8)  # at 1C
_MOST_CAPACITY, _LEAST_CAPACITY = 1.3, 0.6  # of the rating
_GENTLE_C, _MILD_CELSIUS, _FASTEST_C = 1.0, 15.0, 30.0
_READING_V = 0.03  # how well a plot can be read
_MIDDLE_SHARES, _LFP_BELOW_V = (0.2, 0.5), 3.4
_FLAT_FALL_V = 0.1

Number = Annotated[float, Field(strict=True)]


class Discharge(Frozen):
    """A curve of the datasheet: from full, at a constant current."""

    current_a: Number = Field(gt=0)  # without a sign
    temperature_c: Number = Field(default=25, ge=-40, le=80)  # of the cell in that test
    ah: tuple[Number, ...]  # charge taken out at each point, rising
    volts: tuple[Number, ...]  # the voltage at each point

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if len(self.ah) != len(self.volts):
            raise ValueError(f"'ah' has {len(self.ah)} points, and 'volts' has {len(self.volts)}")
        if len(self.ah) < 3:
            raise ValueError("'ah' and 'volts' need three points or more")
        if self.ah[0] < 0 or any(after <= before for before, after in pairwise(self.ah)):
            raise ValueError("'ah' is the charge taken out, so it must rise, from 0 or more")
        if self.volts[-1] >= self.volts[0]:
            raise ValueError("'volts' must fall from the first point to the last")
        return self

    def is_flat(self) -> bool:
        """As LFP's is, between a fifth and a half of the way."""
        high_v, low_v = np.interp(np.multiply(_MIDDLE_SHARES, self.ah[-1]), self.ah, self.volts)
        return bool(high_v < _LFP_BELOW_V and high_v - low_v < _FLAT_FALL_V)


class Datasheet(Frozen):
    """What `--cell` reads from a file of its own, where these keys stand at the top."""

    chemistry: str  # one of nmc, nca, lco and lfp, each with a graphite anode
    rated_ah: Number = Field(ge=MIN_RATED_MAH / 1000, le=MAX_RATED_MAH / 1000)  # of one cell
    full_v: Number  # at which a charge is held
    empty_v: Number = Field(ge=1.5)  # at which a discharge ends
    resistance_mohm: Number | None = Field(default=None, gt=0)  # DC, at half charge and 25 °C
    discharges: tuple[Discharge, ...] = ()

    @field_validator("chemistry")
    @classmethod
    def _is_known(cls, written: str) -> str:
        name = written.strip().lower()
        if (name := _OTHER_NAMES.get(name, name)) not in _LIMITS_V:
            choices = suggestion("", _LIMITS_V).lower().rstrip(".")
            raise ValueError(
                f"'{written:.40}' is not built in, so train on logs alone or {choices}"
            )
        return name

    @model_validator(mode="after")
    def _agrees_with_itself(self) -> Self:
        lowest_v, highest_v, highest_empty_v = _LIMITS_V[self.chemistry]
        if not lowest_v <= self.full_v <= highest_v:
            raise ValueError(
                f"'full_v' is {self.full_v:g}, but one cell of the 'chemistry' {self.chemistry} is "
                f"charged to between {lowest_v:g} and {highest_v:g} V"
            )
        if self.empty_v > highest_empty_v:
            raise ValueError(
                f"'empty_v' is {self.empty_v:g}, but one cell of the 'chemistry' {self.chemistry} "
                f"is empty only at {highest_empty_v:g} V or less"
            )
        if (drop_v := self.drop_v) and not _CREDIBLE_DROP_V[0] <= drop_v <= _CREDIBLE_DROP_V[1]:
            raise ValueError(
                f"'resistance_mohm' is {self.resistance_mohm:g}, by which a cell whose 'rated_ah' "
                f"is {self.rated_ah:g} would drop {drop_v:.2g} V at 1C; the unit is the milliohm"
            )
        for number, discharge in enumerate(self.discharges, start=1):
            if fault := self._contradiction(discharge):
                raise ValueError(f"in number {number} of 'discharges', {fault}")
        return self

    def _contradiction(self, discharge: Discharge) -> str | None:
        rate, share = discharge.current_a / self.rated_ah, discharge.ah[-1] / self.rated_ah
        gentle = rate <= _GENTLE_C and discharge.temperature_c >= _MILD_CELSIUS
        complete = gentle and discharge.volts[-1] <= self.empty_v + _READING_V
        if rate > _FASTEST_C:
            return f"'current_a' is {rate:.0f} times 'rated_ah'; the unit is the ampere"
        if share > _MOST_CAPACITY or (complete and share < _LEAST_CAPACITY):
            return f"'ah' ends at {discharge.ah[-1]:g}, but 'rated_ah' is {self.rated_ah:g}"
        if max(discharge.volts) > self.full_v + _READING_V:
            return f"'volts' reaches {max(discharge.volts):g}, above 'full_v'"
        if min(discharge.volts) < 1 or discharge.volts[0] <= self.empty_v:
            return "'volts' lies below 'empty_v'"
        if gentle and np.diff(discharge.volts).max() > _READING_V:
            return f"'volts' rises after {discharge.ah[np.diff(discharge.volts).argmax()]:g} Ah"
        if complete and discharge.is_flat() != (self.chemistry == "lfp"):
            return f"'volts' is no curve of the 'chemistry' {self.chemistry}"
        return None

    @property
    def drop_v(self) -> float | None:
        """Over the resistance, at 1C."""
        return self.resistance_mohm and self.resistance_mohm / 1000 * self.rated_ah
