"""The `slice` front end: the charge taken in at each voltage of a window, at constant current."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from c_kernels import Status
from c_kernels.binding.layout import MAX_VOLTAGE_BINS
from c_kernels.binding.values import COUNTS_PER_RATED
from edge_models.base.errors import LogError
from edge_models.cells.labelled import CHARGE, LabelledCell
from edge_models.logs.log import Floats, Log
from edge_models.methods.cycle.front_ends.base import (
    MPCT_PER_RATED,
    Description,
    FrontEnd,
    Signals,
    histogram,
    interval_charges,
)
from edge_models.methods.cycle.front_ends.protocol import (
    END_MARGIN_MV,
    REST_RATE,
    Example,
    examples,
    shared_settings,
)
from edge_models.methods.cycle.settings import ONE_Q16, FrontEndKind, Settings

_MIN_SLICE_SHARE = 0.005
_STEP_CHANGE = 1 / 8
_EDGE_TOLERANCE_MV = (10, 60)
_COPY_SPACING_S = 100_000  # longer than any gap limit plus any charge


def _edge_charge(missing_mv: float, rise_mv: float, charge: float) -> float:
    """Between an edge and the nearest sample: at the slope beside it, for under one interval."""
    if not 0 < missing_mv <= np.clip(2 * rise_mv, *_EDGE_TOLERANCE_MV):
        return 0
    return charge * missing_mv / max(rise_mv, missing_mv)


def _carry_on(time_s: Floats, voltage_mv: Floats, to_mv: float, fading: float) -> Floats:
    """Times and voltages that continue a curve from its last sample, in steps of 2 mV.

    The time for each millivolt starts as over the curve's last 10 mV, and every further 10 mV
    multiplies it by `fading`.
    """
    way = np.sign(to_mv - voltage_mv[-1])
    earlier = np.flatnonzero(way * (voltage_mv[-1] - voltage_mv) >= 10)
    if not len(earlier):
        return np.empty((2, 0))
    slope = (time_s[-1] - time_s[earlier[-1]]) / abs(voltage_mv[-1] - voltage_mv[earlier[-1]])
    further_mv = np.arange(2, abs(to_mv - voltage_mv[-1]) + 4, 2)
    steps_s = 2 * slope * fading ** (further_mv / 10)
    return np.array([time_s[-1] + steps_s.cumsum(), voltage_mv[-1] + way * further_mv])


class Slice(FrontEnd):
    kind: Literal["slice"]
    low_v: float = Field(ge=0.1, le=60)  # the bottom of the voltage window
    high_v: float = Field(ge=0.1, le=60)  # its top
    voltage_bins: int = Field(default=24, ge=1, le=MAX_VOLTAGE_BINS)  # bands in the window
    max_c_rate: float = Field(default=10, gt=REST_RATE, le=60)  # faster steps are not read
    # A slice may start inside the window if its voltage first sinks, as after a faster step.
    after_step_down: bool = False
    # Training adds a copy of each cell with its curve moved by each, as by more resistance.
    training_shifts_mv: tuple[Annotated[int, Field(ge=-200, le=200)], ...] = ()
    training_noise_mv: float = Field(default=1.5, ge=0, le=50)  # the most noise in those copies

    reads_whole_phases = False
    status_if_cut = Status.SHORT_WINDOW
    # About one cell in twelve has a lasting bias in its slice, and training may have met none.
    interval_level = 0.96
    familiar_distance = 4.5  # all that a slice has to go on is its shape

    @model_validator(mode="after")
    def _window_holds_the_bins(self) -> Self:
        if round((self.high_v - self.low_v) * 1000) < self.voltage_bins:
            raise ValueError("high_v must lie above low_v by at least 1 mV for each voltage bin")
        return self

    def _step(self, example: Example) -> Signals | None:
        """The constant-current step in which the charge passes the top of the window."""
        _, voltage_mv, c_rate, _ = example.signals
        eligible = (c_rate > REST_RATE) & (c_rate <= self.max_c_rate)
        inside = eligible & (voltage_mv >= self.low_v * 1000) & (voltage_mv <= self.high_v * 1000)
        if inside.sum() < 3:
            return None
        typical_rate = np.median(c_rate[inside])
        stretch = np.cumsum(np.abs(c_rate / typical_rate - 1) > _STEP_CHANGE / 2)
        rows = np.flatnonzero(stretch == np.bincount(stretch[inside]).argmax())
        step = example.signals.take(
            rows[np.abs(c_rate[rows] / typical_rate - 1) <= _STEP_CHANGE / 2]
        )
        return step if len(step.time_s) >= 3 else None

    def learn(self, cells: Sequence[LabelledCell]) -> Settings:
        edges_mv = np.rint(1000 * np.linspace(self.low_v, self.high_v, self.voltage_bins + 1))
        steps = filter(None, map(self._step, examples(cells, CHARGE, self.pause_s)))
        slices = [
            step.take(inside)
            for step in steps
            if (
                inside := (step.voltage_mv >= edges_mv[0]) & (step.voltage_mv <= edges_mv[-1])
            ).sum()
            > 2
        ]
        if not slices:
            raise LogError(
                f"No labelled charge passes from {self.low_v:g} to {self.high_v:g} V at a constant "
                f"current of at most {self.max_c_rate:g}C. Use `partial` for 4.2 V cells and "
                "`partial-lfp` for LFP, or set low_v and high_v in a copy of the recipe."
            )
        return Settings(
            front_end=FrontEndKind.SLICE,
            min_counts=round(_MIN_SLICE_SHARE * COUNTS_PER_RATED),
            max_slice_rate_q16=round(self.max_c_rate * ONE_Q16),
            after_step_down=self.after_step_down,
            voltage_edges_mv=tuple(map(int, edges_mv)),
            **shared_settings(self, cells, slices, CHARGE, int(edges_mv[-1]) - END_MARGIN_MV),
        )

    def augment(self, settings: Settings, cell: LabelledCell, seed: int) -> list[tuple[Log, float]]:
        """More series resistance lifts a constant-current curve, and leaves the capacity alone."""
        found = examples([cell], CHARGE, self.pause_s) if self.training_shifts_mv else []
        steps = [(example, step) for example in found if (step := self._step(example))]
        if not steps:
            return []
        random = np.random.default_rng(seed)
        copies = []
        # The copy that is only noisy weighs as much as the cell, and so do the others together.
        for index, shift_mv in enumerate((0, *self.training_shifts_mv)):
            copy = self._shifted_log(cell, steps, shift_mv, fading=random.uniform(0.7, 0.9))
            # A BMS measures less finely than a cycler, and noise moves charge between the bands.
            noise_v = self.training_noise_mv / 1000 * (1 if index == 0 or index % 2 else 0.6)
            copy.voltage_v[:] += random.normal(0, noise_v, len(copy.voltage_v))
            copies.append((copy, 1 / len(self.training_shifts_mv) if index else 1))
        return copies

    def _shifted_log(
        self,
        cell: LabelledCell,
        steps: Sequence[tuple[Example, Signals]],
        shift_mv: int,
        fading: float,
    ) -> Log:
        """Where the log stops short of the shifted window, its curve is carried on."""
        low_mv, high_mv = 1000 * self.low_v - shift_mv, 1000 * self.high_v - shift_mv
        columns = []
        for index, (example, (time_s, voltage_mv, c_rate, _)) in enumerate(steps):
            curve = [np.array([time_s, voltage_mv])]
            cut = not (time_s[0] - example.before.time_s < self.pause_s).any()
            if cut and voltage_mv[0] > low_mv and not self.after_step_down:
                curve.insert(0, _carry_on(time_s[::-1], voltage_mv[::-1], low_mv, fading)[:, ::-1])
            if 1000 * self.high_v - _EDGE_TOLERANCE_MV[1] < voltage_mv[-1] < high_mv:
                curve.append(_carry_on(time_s, voltage_mv, high_mv, fading=1))
            time_s, voltage_mv = np.hstack(curve)
            columns.append(
                np.broadcast_arrays(
                    time_s - time_s[0] + index * _COPY_SPACING_S,
                    (voltage_mv + shift_mv) / 1000,
                    c_rate.mean() * cell.rated_ah,
                    example.cycle_count,
                )
            )
        time_s, voltage_v, current_a, cycle_count = np.hstack(columns)
        return Log(
            cell.name,
            time_s,
            voltage_v,
            current_a,
            cycle_count.astype(np.int64),
            rated_ah=cell.rated_ah,
        )

    @staticmethod
    def indicator_names(settings: Settings) -> list[str]:
        return [
            "charge in the window",
            *["charge by voltage"] * (len(settings.voltage_edges_mv) - 1),
        ]

    @staticmethod
    def describe(settings: Settings, signals: Signals, rows: slice) -> Description | None:
        edges_mv = np.array(settings.voltage_edges_mv, float)
        span = signals.take(rows).screened(settings)
        # Rows of the steps on either side can share the time stamps of the slice's ends.
        steady = np.abs(span.c_rate / np.nanmedian(span.c_rate) - 1) <= 2 * _STEP_CHANGE
        time_s, voltage_mv, c_rate, _ = span.take(steady & (span.voltage_mv <= edges_mv[-1]))
        charges = interval_charges(time_s, c_rate, settings.hold_current)
        rises_mv = np.diff(voltage_mv)
        first = _edge_charge(voltage_mv[0] - edges_mv[0], rises_mv[0], charges[0])
        last = _edge_charge(edges_mv[-1] - voltage_mv[-1], rises_mv[-1], charges[-1])
        levels_mv = np.hstack([edges_mv[0], voltage_mv, edges_mv[-1]])
        bins = histogram(edges_mv, levels_mv[:-1], levels_mv[1:], np.hstack([first, charges, last]))
        return Description(MPCT_PER_RATED * np.hstack([bins.sum(), bins]), np.empty(0))
