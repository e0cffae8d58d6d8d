"""What a model reads and heeds. A chart appears only if the bundle has the part that it shows."""

from collections.abc import Mapping, Sequence
from functools import singledispatch

import numpy as np

from c_kernels import Outcome, Stage
from edge_models.logs.log import Floats, Log
from edge_models.methods.cycle.attention import attention_over_cycles, has_attention
from edge_models.methods.cycle.estimator import CycleEstimator
from edge_models.methods.cycle.float_reference import head_inputs
from edge_models.methods.cycle.front_ends import edvcs
from edge_models.methods.cycle.front_ends.base import Signals
from edge_models.methods.cycle.front_ends.counting import counted_phase
from edge_models.methods.cycle.front_ends.whole_phase import encode_phase
from edge_models.methods.cycle.settings import Settings
from edge_models.methods.estimator import Estimator
from edge_models.methods.gauge.estimator import GaugeEstimator
from edge_models.methods.gauge.records import Records
from edge_models.references.networks import Files, network_file
from edgesoh.reports.life import DAY_S, RECENT_DAYS
from edgesoh.reports.page import Chart, Section, Table, bars, number
from edgesoh.reports.plotting import GREY, SERIES, Plot, chart

_DRAWN_PHASES = 3
_HEAT_MAP_COLUMNS = 200
_DARKEST_PERCENTILE = 99.5  # so that one peak does not wash out the rest
_LISTED_INPUTS = 16
_CHANNELS = ("synchronized voltage", "current", "temperature")
_POINTS = np.arange(1, edvcs.POINTS + 1)


def evenly(count: int, limit: int) -> list[int]:
    """Up to `limit` indices, from the first to the last."""
    return np.linspace(0, count - 1, min(count, limit)).round().astype(int).tolist()


def _voltage_chart(settings: Settings, signals: Signals, phases: Sequence[Outcome]) -> Chart:
    def draw(plot: Plot) -> None:
        for phase, colour in zip(phases, SERIES, strict=False):
            time_s, voltage_mv, *_ = signals.take(phase.rows)
            points = ((time_s - time_s[0]) / 60, voltage_mv / 1000)
            plot.line(points, colour, f"cycle {phase.cycle_count:,}")

    caption = "The part of each cycle that the front end picks out."
    if settings.charge:
        caption += " It also reads the charge before it."
    return chart("What the model reads", ("minutes", "voltage, V"), draw, caption)


def _edvcs_chart(settings: Settings, signals: Signals, phases: Sequence[Outcome]) -> Chart:
    def draw(plot: Plot) -> None:
        for phase, colour in zip(phases, SERIES, strict=False):
            if encoded := encode_phase(settings, counted_phase(settings, signals, phase.rows)):
                label = f"cycle {phase.cycle_count:,}, a = {encoded.a:.3f}"
                plot.line((_POINTS, encoded.v_s), colour, label)

    caption = (
        "From the float reference. Each phase is stretched over 360 points, then bent by a window "
        "with parameter a until it holds its own energy."
    )
    return chart("EDVCS curve", ("point", "synchronized voltage"), draw, caption)


def _grid(phase: Outcome) -> Floats:
    bins = np.frombuffer(phase.stages[Stage.GRID], np.uint8)
    return bins.reshape(-1, edvcs.POINTS).astype(float)


def _grid_chart(settings: Settings, phase: Outcome) -> Chart:
    channels = _CHANNELS if settings.reads_temperature else _CHANNELS[:-1]

    def draw(plot: Plot) -> None:
        for name, bins, colour in zip(channels, _grid(phase), SERIES, strict=False):
            plot.dots((_POINTS, bins), colour, name, size=2)
        plot.axes.set_ylim(edvcs.BINS + 2, -3)

    caption = "From the integer reference. Each point of each channel falls in one of 100 bins."
    return chart(f"Grid of cycle {phase.cycle_count:,}", ("point", "bin"), draw, caption)


def _grid_drift_chart(phases: Sequence[Outcome]) -> Chart:
    voltage = np.array([_grid(phase)[0] for phase in phases])
    rise = (voltage[0] - voltage).T  # bins count from the top
    reach = max(np.abs(rise).max(), 1)

    def draw(plot: Plot) -> None:
        cycles = [phase.cycle_count for phase in phases]
        plot.heat_map(cycles, _POINTS, rise, "bins", cmap="RdBu_r", vmin=-reach, vmax=reach)

    caption = f"How far the voltage channel lies above or below cycle {phases[0].cycle_count:,}'s."
    return chart("The grid over life", ("cycle", "point"), draw, caption)


def _attention_charts(cycles: Sequence[int], weights: Floats) -> list[Chart]:
    """`weights` are (cycles, heads, history)."""
    percent = 100 * weights[:, :, ::-1]
    back = np.arange(weights.shape[-1])

    def over_life(plot: Plot) -> None:
        mean = percent.mean(axis=1).T
        darkest = np.percentile(mean, _DARKEST_PERCENTILE)
        plot.heat_map(cycles, back, mean, "weight, %", cmap="Blues", vmax=darkest)

    def latest(plot: Plot) -> None:
        heads = percent[-1]
        if len(heads) <= len(SERIES):
            for index, (head, colour) in enumerate(zip(heads, SERIES, strict=False), start=1):
                plot.line((back, head), colour, f"head {index}")
        else:
            plot.line((back, heads.mean(axis=0)), SERIES[0], f"mean of {len(heads)} heads")
            plot.band((back, heads.min(axis=0)), (back, heads.max(axis=0)), "their range")
        plot.rule(GREY, "even attention", y=100 / len(back))
        plot.axes.set_ylim(0, 1.1 * heads.max())

    source = "The float head's softmax weights on its history, as the mean over queries"
    caption = f"{source}. They show where it looks, which is no proof of what decides."
    title = f"Attention at cycle {cycles[-1]:,}"
    charts = [chart(title, ("cycles back", "weight, %"), latest, caption)]
    if len(cycles) > 1:
        labels = ("cycle", "cycles back")
        charts.insert(0, chart("Attention over cycles", labels, over_life, f"{source} and heads."))
    return charts


def _spread(phases: Sequence[Outcome], indices: Sequence[int], limit: int) -> list[int]:
    """Of these phases, up to `limit` from all over the cell's life, no two of one cycle."""
    by_cycle = sorted({phases[index].cycle_count: index for index in indices}.items())
    return [by_cycle[at][1] for at in evenly(len(by_cycle), limit)]


@singledispatch
def inside_charts(
    estimator: Estimator, files: Files, log: Log, outcomes: Sequence[Outcome]
) -> list[Chart]:
    """An estimator has none until it registers some."""
    return []


@inside_charts.register
def _cycle_charts(
    estimator: CycleEstimator, files: Files, log: Log, phases: Sequence[Outcome]
) -> list[Chart]:
    statuses = (phase.estimate.status for phase in phases)
    usable = [index for index, status in enumerate(statuses) if status.usable]
    if not usable:
        return []
    settings = estimator.settings
    signals = Signals.of(log, settings.rated_mah)
    few, many = (
        [phases[index] for index in _spread(phases, usable, limit)]
        for limit in (_DRAWN_PHASES, _HEAT_MAP_COLUMNS)
    )
    charts = [_voltage_chart(settings, signals, few)]
    if Stage.GRID in few[-1].stages:
        charts += [_edvcs_chart(settings, signals, few), _grid_chart(settings, few[-1])]
        if len(many) > 1:
            charts.append(_grid_drift_chart(many))
    head = files.get(network_file("head", "float"))
    if head and has_attention(head, settings.history_cycles):
        histories = head_inputs(estimator, files, log, phases)
        if shown := _spread(phases, list(histories)[settings.min_cycles - 1 :], _HEAT_MAP_COLUMNS):
            weights = attention_over_cycles(head, np.array([histories[index] for index in shown]))
            charts += _attention_charts([phases[index].cycle_count for index in shown], weights)
    return charts


@inside_charts.register
def _gauge_charts(
    estimator: GaugeEstimator, files: Files, log: Log, outcomes: Sequence[Outcome]
) -> list[Chart]:
    records, days = Records.of(outcomes), log.time_s / DAY_S
    middles = (days[records.first_row] + days[records.last_row]) / 2
    if not (read := records.voltage_v > 0).any():
        return []
    start = middles[read][-1] - RECENT_DAYS
    rows, read = (days >= start) & np.isfinite(log.voltage_v), read & (middles >= start)

    def draw(plot: Plot) -> None:
        plot.dots((days[rows], log.voltage_v[rows]), GREY, "samples")
        plot.dots((middles[read], records.voltage_v[read]), SERIES[0], "records")

    caption = (
        f"The voltage from {days[rows][0]:,.1f} to {days[rows][-1]:,.1f} days. The gauge reads its "
        "mean in each record, which spans 2 % of the rated charge or half an hour."
    )
    return [chart("What the model reads", ("days", "voltage, V"), draw, caption)]


def importance_sections(importance: Mapping[str, float]) -> list[Section]:
    ranked = sorted(importance, key=importance.__getitem__, reverse=True)[:_LISTED_INPUTS]
    moves = [importance[name] for name in ranked]
    rows = [
        (name, number(move, 3), bar)
        for name, move, bar in zip(ranked, moves, bars(moves), strict=True)
    ]
    caption = (
        "How far SOH or its forecast moves when an input takes another training cycle's values. "
        "This shows what the model leans on, not what makes it right."
    )
    if len(importance) > len(ranked):
        caption += f" The first {len(ranked)} of {len(importance)}."
    table = Table("Importance", ("input", "move, pp", ""), rows, caption, wide=True)
    return [Section("Which inputs mattered", [table])] if rows else []
