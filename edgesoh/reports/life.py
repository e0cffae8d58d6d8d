"""A cell's estimates over its life, and their charts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edge_models.cells.labelled import MIN_SCORED_SOH_PCT
from edge_models.inference.findings import latest_estimate
from edge_models.logs.log import Floats
from edge_models.references.estimates import Prediction
from edgesoh.reports.page import Chart
from edgesoh.reports.plotting import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    SERIES,
    Plot,
    Points,
    by_cycle,
    chart,
)

INTERVAL = "90 % interval"
MILLIOHM = "m\N{GREEK CAPITAL LETTER OMEGA}"
DAY_S = 86_400
RECENT_DAYS = 3  # for what swings too often to be drawn over a whole log

_FORECAST_ORIGINS = (0, 0.4, 0.75, 1)  # as shares of the cycles that have a forecast


@dataclass(frozen=True)
class Life:
    """`rows` are the estimates that ship, from `source`. Mappings are by cycle.

    A gauge's life is drawn `by_time`, and from its `records` as far as those go. `recent` are
    those of the log's last days.
    """

    cell: str
    source: str
    rows: Sequence[Prediction]
    labels_pct: Mapping[int, float] = field(default_factory=dict)
    float_pct: Mapping[int, float] = field(default_factory=dict)
    plain_pct: Mapping[int, float] = field(default_factory=dict)
    last_cycle: int | None = None  # the true end of life
    mismatch_cycle: int | None = None
    by_time: bool = False
    records: Sequence[Prediction] = ()
    labels_mohm: Mapping[int, float] = field(default_factory=dict)
    recent: Sequence[Prediction] = ()

    @property
    def axis(self) -> str:
        return "days" if self.by_time else "cycle"

    def place(self, row: Prediction) -> float:
        """On that axis."""
        return (row.test_time_second or 0) / DAY_S if self.by_time else row.cycle_count

    def places(self, cycles: Sequence[int]) -> Floats:
        """A cycle without a row lies between its neighbours."""
        if not (self.by_time and self.rows):
            return np.array(cycles, float)
        known = [row.cycle_count for row in self.rows]
        return np.interp(cycles, known, list(map(self.place, self.rows)))

    def points(self, values: Mapping[int, float]) -> Points:
        cycles = sorted(values)
        return self.places(cycles), [values[cycle] for cycle in cycles]

    @cached_property
    def drawn(self) -> Sequence[Prediction]:
        if not self.records:
            return self.rows
        last = self.records[-1].cycle_count
        return [*self.records, *(row for row in self.rows if row.cycle_count > last)]

    def trace(self, name: str, rows: Sequence[Prediction] | None = None) -> Points:
        """A field of the drawn rows, or of these, where they have it."""
        rows = self.drawn if rows is None else rows
        rows = [row for row in rows if getattr(row, name) is not None]
        return list(map(self.place, rows)), [getattr(row, name) for row in rows]

    def column(self, name: str) -> dict[int, float]:
        """A field of the rows that have it."""
        values = ((row.cycle_count, getattr(row, name)) for row in self.rows)
        return {cycle: value for cycle, value in values if value is not None}

    @cached_property
    def soh_pct(self) -> dict[int, float]:
        return self.column("soh_pct")

    @cached_property
    def flagged(self) -> set[int]:
        """The cycles whose estimate is doubtful."""
        statuses = {row.cycle_count: row.status for row in self.rows if row.soh_pct is not None}
        return {cycle for cycle, status in statuses.items() if status != "ok"}

    @property
    def latest(self) -> Prediction | None:
        return latest_estimate(self.rows)

    @property
    def errors_pp(self) -> dict[int, float]:
        return _difference(self.soh_pct, self.labels_pct)

    @property
    def rmse_pp(self) -> float | None:
        """Over the cycles that `evaluate` scores."""
        errors = [e for c, e in self.errors_pp.items() if self.labels_pct[c] >= MIN_SCORED_SOH_PCT]
        return float(np.sqrt(np.mean(np.square(errors)))) if errors else None


def last_days(records: Sequence[Prediction]) -> list[Prediction]:
    start_s = (records[-1].test_time_second or 0) - RECENT_DAYS * DAY_S if records else 0
    return [row for row in records if (row.test_time_second or 0) >= start_s]


def _difference(values: Mapping[int, float], others: Mapping[int, float]) -> dict[int, float]:
    return {cycle: value - others[cycle] for cycle, value in values.items() if cycle in others}


def _only(values: Mapping[int, float], cycles: set[int]) -> dict[int, float]:
    return {cycle: values[cycle] for cycle in values.keys() & cycles}


def _soh_chart(life: Life) -> Chart:
    missing = [life.place(row) for row in life.drawn if row.soh_pct is None]
    flagged = life.trace("soh_pct", [row for row in life.drawn if row.status != "ok"])
    span = life.place(life.drawn[-1]) - life.place(life.drawn[0])

    def draw(plot: Plot) -> None:
        plot.dots(life.points(life.labels_pct), GREY, "label", size=5)
        plot.line(life.trace("soh_pct"), BLUE, life.source, width=1.8)
        plot.band(life.trace("soh_low_pct"), life.trace("soh_high_pct"), INTERVAL)
        if not life.records:  # between which a line from cycle to cycle would seem to stray
            plot.line(life.points(life.float_pct), ORANGE, "float", width=1, dashed=True)
        plot.dots(flagged, RED, "flagged as doubtful", size=3.2)
        plot.strip(missing, "no estimate", span / len(life.drawn) if life.by_time else 1)
        if life.mismatch_cycle is not None:
            plot.rule(RED, "first mismatch", x=life.places([life.mismatch_cycle])[0])

    caption = "Labels are measured capacity. They are drawn here, and never given to the model."
    caption = caption if life.labels_pct else "The log has no labels."
    return chart("SOH over life", (life.axis, "SOH, %"), draw, caption, wide=True)


def _error_chart(life: Life) -> Chart:
    def draw(plot: Plot) -> None:
        # The label is inside the interval where the error is inside this band.
        low = _difference(life.soh_pct, life.column("soh_high_pct"))
        high = _difference(life.soh_pct, life.column("soh_low_pct"))
        plot.rule(GREY)
        plot.dots(life.points(_difference(life.plain_pct, life.labels_pct)), GREEN, "plain method")
        plot.dots(life.points(life.errors_pp), BLUE, life.source)
        plot.band(life.points(low), life.points(high), INTERVAL)

    return chart("Error against the labels", (life.axis, "estimate - label, pp"), draw)


def _float_chart(life: Life, tolerance_pp: float | None) -> Chart:
    apart = _difference(life.soh_pct, life.float_pct)

    def draw(plot: Plot) -> None:
        plot.dots(life.points(_only(apart, apart.keys() - life.flagged)), BLUE, "status ok")
        plot.dots(life.points(_only(apart, life.flagged)), RED, "flagged, so no tolerance applies")
        if tolerance_pp is not None:
            plot.rule(INK, f"tolerance, {tolerance_pp:g} pp", y=tolerance_pp)
            plot.rule(INK, y=-tolerance_pp)

    return chart("Integers against floats", (life.axis, f"{life.source} - float, pp"), draw)


def _forecast_chart(life: Life, forecasts: Sequence[Prediction]) -> Chart:
    origins = sorted({round(share * (len(forecasts) - 1)) for share in _FORECAST_ORIGINS})

    def draw(plot: Plot) -> None:
        backdrop = "label" if life.labels_pct else life.source
        plot.dots(by_cycle(life.labels_pct or life.soh_pct), GREY, backdrop)
        plot.rule(INK, "end of life", y=forecasts[0].knots_pct[-1])
        for origin, colour in zip(origins, SERIES, strict=False):
            row = forecasts[origin]
            cycles = row.cycle_count + np.linspace(0, row.rul_cycles or 0, len(row.knots_pct))
            plot.line((cycles, row.knots_pct), colour, f"from cycle {row.cycle_count:,}")
            plot.dots((cycles[:1], row.knots_pct[:1]), colour, size=6)

    caption = "Each curve uses only the cycles up to its dot."
    return chart("Forecast", ("cycle", "SOH, %"), draw, caption)


def _rul_chart(life: Life) -> Chart:
    rul_cycles = life.column("rul_cycles")

    def draw(plot: Plot) -> None:
        plot.line(by_cycle(rul_cycles), BLUE, life.source)
        low, high = (by_cycle(life.column(name)) for name in ("rul_low_cycles", "rul_high_cycles"))
        plot.band(low, high, INTERVAL)
        if (last := life.last_cycle) is not None:
            left = {cycle: last - cycle for cycle in rul_cycles if cycle <= last}
            plot.line(by_cycle(left), INK, "true, from the labels", width=1, dashed=True)

    return chart("Remaining useful life", ("cycle", "RUL, cycles"), draw)


def _curve_ahead_chart(life: Life, row: Prediction) -> Chart:
    def curve(days: float | None) -> Points:
        return life.place(row) + np.linspace(0, days or 0, len(row.knots_pct)), row.knots_pct

    def draw(plot: Plot) -> None:
        plot.dots(life.points(life.labels_pct), GREY, "label", size=5)
        plot.line(life.trace("soh_pct"), BLUE, life.source)
        plot.line(curve(row.life_days), GREEN, f"forecast from day {life.place(row):,.0f}")
        plot.band(curve(row.life_low_days), curve(row.life_high_days), INTERVAL)
        plot.rule(INK, "end of life", y=row.knots_pct[-1])

    caption = f"At the recent rate of use. Its status is {row.life_status}."
    return chart("Forecast", (life.axis, "SOH, %"), draw, caption)


def _life_left_chart(life: Life) -> Chart:
    figures = [row for row in life.rows if row.life_days is not None]
    bounds = [row for row in life.rows if row.life_days is None]

    def draw(plot: Plot) -> None:
        plot.line(life.trace("life_days", figures), BLUE, life.source)
        low, high = (life.trace(name, figures) for name in ("life_low_days", "life_high_days"))
        plot.band(low, high, INTERVAL)
        plot.dots(life.trace("life_low_days", bounds), ORANGE, "at least")

    return chart("Life left", (life.axis, "days left"), draw, "As it was forecast on each day.")


def _gauge_forecast_charts(life: Life) -> list[Chart]:
    """Once life is over, the curve is the one from halfway there."""
    charts = [_life_left_chart(life)] if life.column("life_low_days") else []
    if ahead := [row for row in life.rows if row.life_days and row.knots_pct]:
        has_ended = life.latest is not None and life.latest.life_days == 0
        charts.insert(0, _curve_ahead_chart(life, ahead[len(ahead) // 2 if has_ended else -1]))
    return charts


def _resistance_chart(life: Life) -> Chart:
    def draw(plot: Plot) -> None:
        plot.dots(life.points(life.labels_mohm), GREY, "label", size=5)
        plot.line(life.trace("resistance_mohm"), BLUE, life.source)

    return chart("Resistance", (life.axis, f"resistance, {MILLIOHM}"), draw)


def _charge_chart(life: Life, recent: Sequence[Prediction]) -> Chart:
    def draw(plot: Plot) -> None:
        plot.dots(life.trace("soc_pct", recent), BLUE, life.source)
        plot.axes.set_ylim(-2, 102)

    caption = (
        "The charge in the cell over its capacity, each time that the gauge estimated, from "
        f"{life.place(recent[0]):,.1f} to {life.place(recent[-1]):,.1f} days."
    )
    return chart("State of charge", (life.axis, "state of charge, %"), draw, caption)


def life_charts(life: Life, tolerance_pp: float | None = None) -> list[Chart]:
    """Those that there is something to draw in."""
    if not life.soh_pct:
        return []
    charts = [_soh_chart(life)]
    if life.errors_pp:
        charts.append(_error_chart(life))
    if life.float_pct:
        charts.append(_float_chart(life, tolerance_pp))
    if life.column("resistance_mohm"):
        charts.append(_resistance_chart(life))
    if known := [row for row in life.recent if row.soc_pct is not None]:
        charts.append(_charge_chart(life, known))
    if life.by_time:
        charts += _gauge_forecast_charts(life)
    elif forecasts := [row for row in life.rows if row.rul_cycles and row.knots_pct]:
        charts += [_forecast_chart(life, forecasts), _rul_chart(life)]
    return charts
