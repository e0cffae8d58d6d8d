"""The gauge's filter in float, to be read beside filter.c and measurement.c.

It takes decisions from the library: at which grid points to read the model, whether a record was a
nll or showed that the state of charge was lost, and how unfamiliar recent use has been. Every
array has a row for each record, so one call can take a single step from each of many states.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from c_kernels.description import (
    LONGEST_SLEEP_S,
    LOST_SOC,
    LOST_VARIANCE,
    NARROWEST_VARIANCE,
    NETWORK_POINTS,
    STATE_LIMITS,
    STATES,
    TAIL_WEIGHT,
    TRAINED_STATES,
    WIDEST_VARIANCE,
    State,
    Tuning,
)
from edge_models.logs.log import Flags, Floats
from edge_models.methods.gauge import cell_model
from edge_models.methods.gauge.float_records import MS_PER_HOUR
from edge_models.methods.gauge.records import Break, Load, Records
from edge_models.methods.gauge.settings import (
    BIAS_UNIT_V,
    HEALTH_UNIT,
    OFFSET_UNIT_C,
    RESISTANCE_UNIT_V,
    SOC_UNIT,
    TREND_UNIT,
    Settings,
)

POINTS = NETWORK_POINTS

_SOC, _HEALTH, _TREND, _OFFSET = State.SOC, State.HEALTH, State.TREND, State.OFFSET
_VARIANCES = (NARROWEST_VARIANCE, WIDEST_VARIANCE)
_LOWEST, _HIGHEST = np.transpose(STATE_LIMITS)
_STEEPEST_V = 4
_NUMBERS = np.arange(POINTS)
_DIAGONAL = np.arange(STATES)


class FilterState(NamedTuple):
    means: Floats
    covariances: Floats

    @classmethod
    def first(cls, settings: Settings) -> Self:
        variances = np.clip(settings.tuned.first_variances, *_VARIANCES)
        filter_state = cls(np.array([settings.tuned.first_means], float), np.diag(variances)[None])
        if soh_cpct := settings.tuned.initial_soh_cpct:
            deviation = settings.tuned.initial_margin_cpct / max(settings.margin_gain, 1.645)
            filter_state.means[:, _HEALTH] = soh_cpct / 1e4 / HEALTH_UNIT
            variance = np.clip((deviation / 1e4 / HEALTH_UNIT) ** 2, *_VARIANCES)
            filter_state.covariances[:, _HEALTH, _HEALTH] = variance
        filter_state.reset_soc(np.array([True]))
        return filter_state

    @classmethod
    def found(cls, findings: NDArray[np.void]) -> Self:
        covariances = np.empty((len(findings), STATES, STATES))
        rows, columns = np.tril_indices(STATES)
        covariances[:, rows, columns] = findings["covariances_q30"] / 2**30
        covariances[:, columns, rows] = covariances[:, rows, columns]
        return cls(findings["means_q24"] / 2**24, covariances)

    def reset_soc(self, lost: Flags) -> None:
        if lost.any():
            self.means[lost, _SOC] = LOST_SOC
            self.covariances[lost, _SOC] = self.covariances[lost, :, _SOC] = 0
            self.covariances[lost, _SOC, _SOC] = LOST_VARIANCE

    def deviation(self, state: State) -> Floats:
        return np.sqrt(self.covariances[:, state, state])

    def stretch(self, state: State, factors: Floats) -> None:
        self.covariances[:, state] *= factors[:, None]
        self.covariances[:, :, state] *= factors[:, None]

    def update(
        self, tuning: Tuning, slopes: Floats, misses: Floats, noises: Floats, rows: Flags
    ) -> None:
        cross = (self.covariances @ slopes[..., None])[..., 0]
        variances = np.maximum(
            (cross * slopes).sum(axis=1) + noises, (misses * tuning.least_deviation) ** 2
        )
        gains = cross * (rows / variances)[:, None]
        self.means[:] += gains * misses[:, None]
        self.covariances[:] -= gains[:, :, None] * cross[:, None]

    def keep_possible(self) -> None:
        np.clip(self.means, _LOWEST, _HIGHEST, out=self.means)
        variances = self.covariances[:, _DIAGONAL, _DIAGONAL]
        limited = np.clip(variances, *_VARIANCES)
        if not (kept := limited == variances).all():
            self.covariances[:] *= kept[:, None] & kept[:, :, None]
            self.covariances[:, _DIAGONAL, _DIAGONAL] = limited


class Steps(NamedTuple):
    """What each record brings, worked out beforehand. From `charges` on, for each of its points."""

    counted: Floats
    hours: Floats
    wear: Floats
    added_variances: Floats
    lost_before: Flags
    lost_after: Flags
    measured: Flags
    is_outlier: Flags
    full_early: Flags
    voltage_v: Floats
    middle: Floats
    noise: Floats  # a variance
    trust: Floats
    charges: Floats
    usual_v: Floats
    bend_v: Floats
    slopes_v: Floats  # by state; that of health lacks the bend

    def take(self, rows: slice) -> "Steps":
        return Steps._make(column[rows] for column in self)


def point_conditions(
    settings: Settings, records: Records, findings: NDArray[np.void]
) -> tuple[Floats, Floats, Floats]:
    """The state of charge, loads and temperature at which the model is read, point after point."""
    indices = findings["first_index"][:, None] + findings["stride"][:, None] * _NUMBERS
    seen_dc = np.clip(records.temperature_dc, *settings.temperatures_dc)
    soc = indices.ravel() / cell_model.GRID_PER_FULL
    return soc, np.repeat(records.loads, POINTS, axis=0), np.repeat(seen_dc, POINTS)


def _noise(settings: Settings, records: Records, share: Floats, trust: Floats) -> Floats:
    tuning = settings.tuned
    rate, size = records.loads[:, Load.RATE], records.loads[:, Load.SIZE]
    odd_dc = records.temperature_dc - np.clip(records.temperature_dc, *settings.temperatures_dc)
    return (
        2.0**-40
        + (settings.noise_v * trust) ** 2 / np.clip(share, 0.5, 1)
        + (settings.noise_by_rate_v * size * trust) ** 2
        + (tuning.odd_rate_v * (rate - np.clip(rate, *settings.rates))) ** 2
        + (tuning.odd_temperature_v * odd_dc * (size + 0.05)) ** 2
    )


def prepare(
    settings: Settings, records: Records, findings: NDArray[np.void], outputs: Floats
) -> Steps:
    """`outputs` are the network's, for each point."""
    tuning = settings.tuned
    passed, hours = records.charges.sum(axis=1), records.counted_ms / MS_PER_HOUR
    days = np.minimum(records.unseen_s, LONGEST_SLEEP_S) / 86400
    busy_days = np.minimum(days, tuning.busy_days)
    wear = (
        busy_days
        + tuning.idle_wear * (days - busy_days)
        + hours / 24
        + passed / tuning.rated_per_wear
    )
    added = np.outer(wear, settings.tuned.wear_variances)
    added[:, _SOC] += tuning.counting_variance * passed
    added[:, _SOC] += (np.minimum(records.unseen, 0.2) / SOC_UNIT) ** 2
    added[:, _SOC] += tuning.reset_variance * (records.break_kind == Break.RESET)
    added[:, _SOC] += tuning.doubt_variance * (records.break_kind == Break.DOUBTFUL)
    added[:, [_HEALTH, _TREND]] += np.outer(
        records.break_kind == Break.LOST,
        (tuning.unseen_health_variance, tuning.unseen_trend_variance),
    )

    share = (50 * records.loads[:, Load.SIZE] + 2) * records.measured_ms / MS_PER_HOUR
    trust = np.where(records.loads[:, Load.GUESSED] > tuning.freshly_found, tuning.fresh_noise, 1)
    soc, loads, seen_dc = point_conditions(settings, records, findings)
    tabled = cell_model.from_tables(settings, soc, loads, seen_dc)
    level, by_age, bend, first_shape, second_shape = (outputs * settings.output_volts).T
    slopes = np.zeros((len(soc), STATES))
    slopes[:, _HEALTH] = tabled.by_age + by_age
    slopes[:, State.RESISTANCE] = loads[:, Load.RATE] * RESISTANCE_UNIT_V
    slopes[:, State.SHAPE] = tabled.by_shape[0] + first_shape
    slopes[:, State.SECOND_SHAPE] = tabled.by_shape[1] + second_shape
    slopes[:, State.BIAS] = BIAS_UNIT_V
    return Steps(
        counted=records.charges[:, 0] - records.charges[:, 1] - records.balanced,
        hours=hours,
        wear=wear,
        added_variances=added,
        lost_before=records.break_kind == Break.LOST,
        lost_after=findings["soc_reset"] != 0,
        measured=(findings["stride"] > 0) & ((findings["soc_reset"] | findings["full_early"]) == 0),
        is_outlier=(findings["stride"] > 0) & (findings["outliers"] > 0),
        full_early=findings["full_early"] != 0,
        voltage_v=records.voltage_v,
        middle=records.middle,
        noise=_noise(settings, records, share, trust),
        trust=trust,
        charges=soc.reshape(-1, POINTS) / SOC_UNIT,
        usual_v=(tabled.usual + level).reshape(-1, POINTS),
        bend_v=bend.reshape(-1, POINTS),
        slopes_v=slopes.reshape(-1, POINTS, STATES),
    )


def _advance(filter_state: FilterState, steps: Steps) -> FilterState:
    means = filter_state.means.copy()
    per_rated = 1 / (means[:, _HEALTH] * HEALTH_UNIT * SOC_UNIT)
    by_offset = -steps.hours * OFFSET_UNIT_C * per_rated
    rise = steps.counted * per_rated + by_offset * means[:, _OFFSET]
    by_trend = steps.wear * TREND_UNIT / HEALTH_UNIT
    change = np.zeros_like(filter_state.covariances)
    change[:, _DIAGONAL, _DIAGONAL] = 1
    change[:, _SOC, _HEALTH] = -rise / means[:, _HEALTH]
    change[:, _SOC, _OFFSET] = by_offset
    change[:, _HEALTH, _TREND] = by_trend
    means[:, _SOC] += rise
    means[:, _HEALTH] += by_trend * means[:, _TREND]
    moved = FilterState(means, change @ filter_state.covariances @ change.transpose(0, 2, 1))
    moved.covariances[:, _DIAGONAL, _DIAGONAL] += steps.added_variances
    moved.reset_soc(steps.lost_before)
    moved.keep_possible()
    return moved


def _read_points(settings: Settings, means: Floats, steps: Steps) -> tuple[Floats, Floats]:
    """How far the voltage lies above the model at each point, and the model's slopes there."""
    age = means[:, _HEALTH, None] - settings.usual_health
    seen_age = np.clip(age, *settings.ages)
    slopes = steps.slopes_v.copy()
    slopes[:, :, _HEALTH] += 2 * steps.bend_v * seen_age
    values = means.copy()
    values[:, _HEALTH] = age[:, 0]
    expected_v = steps.usual_v - steps.bend_v * seen_age**2 + (slopes @ values[..., None])[..., 0]
    return steps.voltage_v[:, None] - expected_v, slopes


def _weigh(
    tuning: Tuning, covariances: Floats, steps: Steps, away: Floats, misses: Floats, slopes: Floats
) -> Floats:
    spread = np.maximum(np.sqrt(covariances[:, _SOC, _SOC, None]), tuning.narrowest_spread)
    projected = slopes @ covariances
    distance, cross = away / spread, projected[..., _SOC] / spread
    noise = steps.noise[:, None]
    variance = noise + np.maximum((projected * slopes).sum(axis=2) - cross**2, 0)
    fits = 1 / (1 + (misses - cross * distance) ** 2 / variance / TAIL_WEIGHT)
    chances = (fits / fits.max(axis=1, keepdims=True)) ** 4
    weights = 2**-17 + np.exp(-(distance**2) / 2) * np.sqrt(noise / variance) * chances
    weights /= weights.sum(axis=1, keepdims=True)
    weights += np.maximum(1.5 - np.abs(_NUMBERS - (weights @ _NUMBERS)[:, None]), 0) / 20
    return weights / weights.sum(axis=1, keepdims=True)


def _middle_charge(means: Floats, steps: Steps) -> Floats:
    return means[:, _SOC] + steps.middle / (means[:, _HEALTH] * HEALTH_UNIT * SOC_UNIT)


def _correct(settings: Settings, tuning: Tuning, filter_state: FilterState, steps: Steps) -> None:
    means, covariances = filter_state
    away = steps.charges - _middle_charge(means, steps)[:, None]
    misses, slopes = _read_points(settings, means, steps)
    weights = _weigh(tuning, covariances, steps, away, misses, slopes)

    def mean(values: Floats) -> Floats:
        return (weights * values).sum(axis=1, keepdims=True)

    mean_away, mean_miss = mean(away), mean(misses)
    along, rises = away - mean_away, mean_miss - misses
    by_charge = mean(along * rises) / np.maximum(mean(along**2), 1e-12)
    curved = mean((rises - by_charge * along) ** 2)
    line = (weights[:, None] @ slopes)[:, 0]
    line[:, :1] = np.clip(by_charge, -_STEEPEST_V, _STEEPEST_V)
    miss = mean_miss + line[:, :1] * mean_away
    noise = steps.noise + curved[:, 0] / 2 + (line[:, _SOC] * tuning.curve_shift) ** 2
    noise += (tuning.unsure_health_v * steps.trust * filter_state.deviation(_HEALTH)) ** 2
    filter_state.update(tuning, line, miss[:, 0], noise, steps.measured)


def _reach_full(tuning: Tuning, filter_state: FilterState, steps: Steps) -> None:
    short = np.clip(
        tuning.past_the_knee - _middle_charge(filter_state.means, steps), 0, tuning.past_the_knee
    )
    doubt = np.clip(
        short * steps.full_early * tuning.doubted_deviation / filter_state.deviation(_SOC),
        1,
        tuning.most_doubt,
    )
    filter_state.stretch(_SOC, doubt)
    filter_state.stretch(
        _HEALTH, np.clip(tuning.widest_doubted_health / filter_state.deviation(_HEALTH), 1, doubt)
    )
    slopes = np.eye(STATES)[[_SOC]]
    filter_state.update(
        tuning, slopes, short, np.full(len(short), tuning.full_noise**2), steps.full_early
    )


def step(
    settings: Settings, tuning: Tuning, filter_state: FilterState, steps: Steps
) -> FilterState:
    filter_state = _advance(filter_state, steps)
    _correct(settings, tuning, filter_state, steps)
    if steps.full_early.any():
        _reach_full(tuning, filter_state, steps)
    filter_state.reset_soc(steps.lost_after)
    filter_state.keep_possible()
    return filter_state


def run(settings: Settings, steps: Steps, library: FilterState) -> FilterState:
    """From knowing nothing, through every record in turn.

    After an outlier the least difference decides where the filter lands, so there it goes on from
    the library's state. comparison.py checks that one step by itself.
    """
    filter_state, after, tuning = FilterState.first(settings), [], settings.tuned
    for row in range(len(steps.wear)):
        rows = slice(row, row + 1)
        if steps.is_outlier[row]:
            filter_state = FilterState(library.means[rows], library.covariances[rows])
        else:
            filter_state = step(settings, tuning, filter_state, steps.take(rows))
        after.append(filter_state)
    return FilterState(*map(np.concatenate, zip(*after, strict=True)))


def soh_pct(filter_state: FilterState) -> Floats:
    return 100 * HEALTH_UNIT * filter_state.means[:, _HEALTH]


def margin_pp(settings: Settings, filter_state: FilterState, findings: NDArray[np.void]) -> Floats:
    tuning = settings.tuned
    own = np.minimum(settings.margin_gain * HEALTH_UNIT * filter_state.deviation(_HEALTH), 1)
    monitors = findings["monitors_q12"] / 2**12
    added = tuning.margin_per_monitor * np.maximum(monitors - (tuning.usual_misfit, 0, 0), 0)
    return 100 * np.sqrt(own**2 + settings.margin_floor**2 + (added**2).sum(axis=1))


def resistance_v(settings: Settings, filter_state: FilterState) -> Floats:
    return np.clip(
        settings.resistance_v
        + filter_state.means[:, :TRAINED_STATES] @ settings.resistance_by_state_v,
        0,
        4,
    )
