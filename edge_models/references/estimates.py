"""An estimate in ordinary units. c_kernels.Estimate is the same in the library's integers."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from c_kernels import Estimate
from c_kernels.binding.values import LifeStatus
from c_kernels.description import COLUMNS, Alert, Details
from edge_models.logs.log import Floats


class FloatEstimate(NamedTuple):
    """Unrounded, with no status. The curve's knots run evenly from today to the end of life."""

    soh_pct: float
    rul_cycles: float | None = None
    curve_pct: tuple[float, ...] = ()
    pace: float = 0  # cycles for each point of the fall to the end of life
    margin_pp: float = 0  # half the width of SOH's interval


@cache
def _alert_words(bits: int) -> str:
    return "+".join(name.lower() for name, alert in Alert.__members__.items() if bits & alert)


class Prediction(NamedTuple):
    """The numbers are None where the status says that there is no estimate, or no forecast.

    Each low and high pair is a 90 % interval. The fields after the time are a gauge's. Its
    charges and energies count from the start of the log, and its alerts are names joined by `+`.
    """

    cell: str
    cycle_count: int
    status: str
    soh_pct: float | None = None
    soh_low_pct: float | None = None
    soh_high_pct: float | None = None
    rul_cycles: int | None = None
    rul_low_cycles: int | None = None
    rul_high_cycles: int | None = None
    knots_pct: tuple[float, ...] = ()
    test_time_second: float | None = None  # the moment that the row speaks of
    # From tools/description:
    resistance_mohm: float | None = None
    soc_pct: float | None = None
    charged_ah: float | None = None
    discharged_ah: float | None = None
    charged_wh: float | None = None
    discharged_wh: float | None = None
    alerts: str | None = None
    usable_ah: float | None = None
    usable_wh: float | None = None
    to_empty_s: int | None = None
    to_full_s: int | None = None
    discharge_limit_a: float | None = None
    charge_limit_a: float | None = None
    soc_low_pct: float | None = None
    soc_high_pct: float | None = None
    shown_pct: float | None = None
    life_days: float | None = None
    life_low_days: float | None = None
    life_high_days: float | None = None
    life_status: str | None = None
    # End of those.
    pack_usable_ah: float | None = None  # like bleed_ah and each pack_*, for cells in series
    pack_usable_wh: float | None = None
    pack_shown_pct: float | None = None
    pack_discharge_limit_a: float | None = None
    pack_charge_limit_a: float | None = None
    bleed_ah: float | None = None

    @classmethod
    def of(cls, cell: str, cycle_count: int, estimate: Estimate) -> Self:
        row = (cell, cycle_count, estimate.status.word)
        if not estimate.given:
            return cls(*row)
        soh = (estimate.soh_cpct / 100, estimate.soh_low_cpct / 100, estimate.soh_high_cpct / 100)
        if not estimate.knots:
            return cls(*row, *soh)
        rul = (estimate.rul_cycles, estimate.rul_low_cycles, estimate.rul_high_cycles)
        knots_pct = tuple(knot / 100 for knot in estimate.curve_cpct[: estimate.knots])
        return cls(*row, *soh, *rul, knots_pct)

    def with_details(self, details: Details | None) -> Self:
        return self.with_outputs(details)

    def with_outputs(self, *outputs: tuple[Any, ...] | None) -> Self:
        """Fills in the columns that come from these results of the C library."""
        columns: dict[str, Any] = {}
        for output in filter(None, outputs):
            for field, column, per, flag in COLUMNS[type(output)]:
                value = getattr(output, field)
                if flag and not getattr(output, flag):
                    value = None
                elif column == "alerts":
                    value = _alert_words(value)
                elif column == "life_status":
                    value = LifeStatus(value).name.lower()
                elif per != 1:
                    value /= per
                columns[column] = value
        return self._replace(**columns) if columns else self

    def curve_pct(self) -> Floats:
        """Forecast SOH for today and each cycle ahead, up to the end of life."""
        if self.rul_cycles is None:
            return np.empty(0)
        return curve_from_knots(self.knots_pct, self.rul_cycles, self.rul_cycles)


def curve_from_knots(knots_pct: Sequence[float], rul_cycles: float, cycles_ahead: int) -> Floats:
    """SOH from 0 to `cycles_ahead`. Past the end of life, the curve holds its last value."""
    knot_cycles = np.linspace(0, max(rul_cycles, 1), len(knots_pct))
    return np.interp(np.arange(cycles_ahead + 1), knot_cycles, knots_pct)
