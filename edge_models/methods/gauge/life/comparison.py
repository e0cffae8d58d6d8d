"""How every number of the life forecast is held to float.

1. When there is a forecast, and for which cell, against a float history of the same estimates.
2. The match, against the float match of that history.
3. The network's output, against its float file.
4. The figures, against a float readout of the library's own match and output.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from c_kernels import Outcome, Stage
from c_kernels.binding.values import LifeStatus
from edge_models.logs.log import Floats
from edge_models.methods.gauge.life import float_forecast
from edge_models.methods.gauge.life.float_history import Followed, Moment, follow, points_of
from edge_models.methods.gauge.life.float_match import FORECAST_KNOTS, Match, Points, posterior
from edge_models.methods.gauge.life.settings import NETWORK, LifeSettings
from edge_models.references.agreement import Comparison, FloatCheck, compare_worst, in_steps
from edge_models.references.networks import Files, compiled_networks

_FINDINGS = np.dtype(
    [
        ("log2_left_q16", "<i4", 3),
        ("doubt_q16", "<i4"),
        ("heights_q16", "<i4", FORECAST_KNOTS),
        ("network_output", "<i4"),
        ("hours", "<u4", 3),
        ("cycles", "<u2", 3),
        ("weakest_cell", "<u2"),
        ("status", "<u2"),
        ("flags", "V2"),
    ]
)
_LOW_FIRST = [1, 0, 2]
_MOST_CYCLES, _MOST_HOURS = 2**16 - 1, 2**20

# Between two peaks of probability a quantile moves far for a small change, so its level has room.
_LEVEL, _LOG2 = 0.02, 0.02
_DOUBT, _HEIGHT, _SIGNS = 0.05, 0.03, 0.03
_NETWORK_STEPS = 32
_SHARE_OF_FIGURE, _ROUNDING = 0.01, 0.51
_CURVE_PP = 0.02

_Links = Iterator[tuple[str, str, Floats, Floats, Floats | float]]
"""A name, a unit, and a row for each forecast: the library's, the reference, and the allowance."""


def _between(name: str, unit: str, own: Floats, least: Floats, most: Floats) -> _Links:
    yield name, unit, own, (least + most) / 2, (most - least) / 2


def _match_links(life: LifeSettings, points: Points, own: Match) -> _Links:
    found = posterior(life, points)
    least, most = (np.column_stack(found.match(shift)[:3]) for shift in (-_LEVEL, _LEVEL))
    name = "the matched life left"
    yield from _between(name, "doublings", np.column_stack(own[:3]), least - _LOG2, most + _LOG2)
    yield "the doubt in the life left", "", own.doubt, found.doubt, _DOUBT
    yield "the height of the forecast curve", "", own.heights, found.heights, _HEIGHT


def _statuses(life: LifeSettings, signs: Floats, doubt: Floats) -> Floats:
    learned = np.where(doubt > 0.5, LifeStatus.UNFAMILIAR, LifeStatus.OK)
    figure = learned if life.has_usual_life else LifeStatus.TREND
    return np.where(signs > 0, figure, LifeStatus.AT_LEAST).astype(float)


def _links(
    life: LifeSettings, files: Files, moments: list[Moment], table: NDArray[np.void]
) -> _Links:
    points = points_of(moments)
    low, likely, high = table["log2_left_q16"].T / 2**16
    own = Match(low, likely, high, table["doubt_q16"] / 2**16, table["heights_q16"] / 2**16)
    yield from _match_links(life, points, own)

    correction = np.zeros(len(moments))
    if network := compiled_networks(files).get(NETWORK):
        steps = table["network_output"]
        wanted = in_steps(float_forecast.corrections(life, files, points, own), network.output)
        yield "the life network's output", "steps", steps, wanted, _NETWORK_STEPS
        correction = (steps - network.output.zero_point) * network.output.scale

    signs = float_forecast.signs_of_ageing(life, points)
    least, most = (_statuses(life, signs + shift, own.doubt) for shift in (-_SIGNS, _SIGNS))
    yield from _between("the status of the life left", "", table["status"], least, most)

    cycles = np.column_stack(float_forecast.read_out(life, points, own, correction))
    cycles[table["status"] == LifeStatus.AT_LEAST, 1:] = 0
    hours = cycles * np.array([[moment.hours_per_cycle] for moment in moments])
    for unit, wanted in (
        ("cycles", cycles.clip(0, _MOST_CYCLES)),
        ("hours", hours.clip(0, _MOST_HOURS)),
    ):
        allowed = _SHARE_OF_FIGURE * wanted + _ROUNDING
        yield "the life left", unit, table[unit][:, _LOW_FIRST], wanted, allowed


def _of_estimate(
    life: LifeSettings, outcome: Outcome, latest: np.void | None
) -> Iterator[Comparison]:
    """Each estimate repeats the latest forecast, with the curve from its own SOH."""
    estimate = outcome.estimate
    if latest is None or latest["status"] == LifeStatus.AT_LEAST:
        yield Comparison("the forecast's count of knots", "", estimate.knots, 0, 0)
        return
    own = (estimate.rul_cycles, estimate.rul_low_cycles, estimate.rul_high_cycles, estimate.knots)
    yield compare_worst("RUL", "cycles", own, [*latest["cycles"], FORECAST_KNOTS], 0)
    soh_pct = estimate.soh_cpct / 100
    fall_pp = max(soh_pct - life.end_of_life_pct, 0)
    curve_pct = soh_pct - fall_pp * np.append(0, 1 - latest["heights_q16"][1:] / 2**16)
    yield compare_worst("knot", "pp", np.divide(estimate.curve_cpct, 100), curve_pct, _CURVE_PP)


def _of_one_history(
    life: LifeSettings, files: Files, cells: Sequence[Sequence[Outcome]]
) -> Iterator[tuple[int, int, list[Comparison]]]:
    """By cell and record, for each estimate."""
    followed, moments = follow(cells)
    stages = [
        cells[cell][record].stages.get(Stage.ENCODER, b"")
        for cell, record, _, is_new in followed
        if is_new
    ]
    table = np.frombuffer(
        b"".join(data.ljust(_FINDINGS.itemsize, b"\0") for data in stages), _FINDINGS
    )
    links = list(_links(life, files, moments, table)) if moments else []
    by_outcome = {(each.cell, each.record): each for each in followed}
    for cell, outcomes in enumerate(cells):
        for record, outcome in enumerate(outcomes):
            _, _, latest, is_new = by_outcome.get(
                (cell, record), Followed(cell, record, None, False)
            )
            found = [Comparison("a new forecast", "", Stage.ENCODER in outcome.stages, is_new, 0)]
            found += _of_estimate(life, outcome, None if latest is None else table[latest])
            for name, unit, *columns in links if is_new else ():
                row = (np.atleast_1d(each[latest] if np.ndim(each) else each) for each in columns)  # type: ignore[index]
                found.append(compare_worst(name, unit, *row))
            yield cell, record, found


def with_life(
    life: LifeSettings | None,
    files: Files,
    cells: Sequence[Sequence[Outcome]],
    checks: Sequence[Sequence[FloatCheck | None]],
) -> list[list[FloatCheck | None]]:
    """The gauge's own checks of cells in series, with those of the life forecast added."""
    joined = [list(each) for each in checks]
    if life is None or not cells[0]:
        return joined
    sharing = (
        [[index] for index in range(len(cells))] if life.each_cell else [list(range(len(cells)))]
    )
    for indices in sharing:
        for cell, record, found in _of_one_history(
            life, files, [cells[index] for index in indices]
        ):
            if check := joined[indices[cell]][record]:
                joined[indices[cell]][record] = check._replace(
                    comparisons=(*check.comparisons, *found)
                )
    return joined
