"""What voltage the filter expects of a record."""

import math

import numpy as np

from c_kernels import description
from c_kernels.description import GRID_PER_FULL, NETWORK_POINTS, Load, State
from edge_models.logs.log import Floats
from edge_models.methods.gauge.reference import cell_voltage
from edge_models.methods.gauge.reference.cell_voltage import (
    GRID_FIRST,
    GRID_LAST,
    Conditions,
    Points,
)
from edge_models.methods.gauge.reference.kalman import Kalman, limit
from edge_models.methods.gauge.reference.step import Innovation, Step
from edge_models.methods.gauge.settings import BIAS_UNIT_V, HEALTH_UNIT, RESISTANCE_UNIT_V, SOC_UNIT

_GRID_PER_STATE = GRID_PER_FULL * SOC_UNIT
_SEARCH_POINTS = 32
_LINEAR = slice(State.RESISTANCE, State.TRANSIENT + 1)  # the voltage is linear in these states
_HALVES = np.array([0.5, 0.5])
_KNEE_ROUNDING_V = 0.003


def _grid_index(soc: float, lowest: int, highest: int) -> int:
    return int(limit(round(soc * _GRID_PER_STATE), lowest, highest))


class Predictor:
    def __init__(self, step: Step, kalman: Kalman) -> None:
        self.step, self.kalman, self.tuning = step, kalman, step.gauge.tuning
        health = float(kalman.means[State.HEALTH]) * HEALTH_UNIT
        self.soc = float(kalman.means[State.SOC]) + step.record.middle / health / SOC_UNIT
        self.spread = kalman.deviation(State.SOC)
        seen_dc = limit(step.temperature_dc, *step.gauge.settings.temperatures_dc)
        self.conditions: Conditions = cell_voltage.conditions_of(
            step.gauge, step.usage.loads, seen_dc, kalman.means
        )
        guessed = step.usage.loads[Load.GUESSED]
        fresh = step.decider.above(guessed, self.tuning.freshly_found, 2**-13)
        self.noise_share = self.tuning.fresh_noise if fresh else 1
        if step.record.lead_in_ms > description.GAUGE_GAP_MS:
            self.noise_share = self.tuning.late_noise

    def _tabled(self, first: int, stride: int = 1, count: int = 1) -> Points:
        indices = np.arange(first, first + stride * count, stride)
        return cell_voltage.from_tables(self.step.gauge, self.conditions, indices)

    def _noise(self) -> float:
        step, tuning, settings = self.step, self.tuning, self.step.gauge.settings
        rate, size = self.conditions.loads[Load.RATE], self.conditions.loads[Load.SIZE]
        point = self._tabled(_grid_index(self.soc, GRID_FIRST, GRID_LAST))
        highest, lowest = step.record.extremes
        past_doubt = step.usage.loads[Load.GUESSED] * min(highest - lowest, 1)
        whole = limit(step.usage.records + 2 * step.usage.hours, 0.5, 1)
        odd_dc = step.temperature_dc - self.conditions.temperature_dc
        repeated = math.hypot(
            settings.noise_v / math.sqrt(whole),
            settings.noise_by_rate_v * size,
            tuning.transient_noise * point.transient[0],
        )
        deviation = math.hypot(
            repeated * self.noise_share,
            tuning.guessed_noise * point.overpotential[0] * past_doubt,
            tuning.odd_rate_v * (rate - limit(rate, *settings.rates)),
            tuning.odd_temperature_v * odd_dc * (size + 0.05),
            tuning.clipped_v * step.clipped_rate,
        )
        return 2.0**-40 + deviation**2

    def _misses(self, points: Points) -> tuple[Floats, Floats]:
        """How far the voltage lies above the model at each point, and the model's slopes there."""
        means = self.kalman.means
        by_resistance = self.conditions.loads[Load.RATE] * RESISTANCE_UNIT_V
        slopes = np.zeros((len(points.indices), len(State)))
        slopes[:, State.RESISTANCE] = by_resistance
        slopes[:, State.SHAPE : State.BIAS] = points.by_shape
        slopes[:, State.BIAS] = BIAS_UNIT_V
        slopes[:, State.TRANSIENT] = points.transient
        voltage = points.voltage + slopes[:, _LINEAR] @ means[_LINEAR]
        loaded = points.overpotential * description.LOADED_SHARE
        loaded += by_resistance * means[State.RESISTANCE]
        by_scale = loaded / cell_voltage.curve_health(means)
        slopes[:, State.LOST_CAPACITY] = points.by_age + by_scale
        lost_share = means[State.LOST_CAPACITY] / means[State.HEALTH]
        slopes[:, State.HEALTH] = points.by_age - by_scale * lost_share
        return self.step.record.voltage_v - voltage, slopes

    def _weights(self, points: Points, misses: Floats, slopes: Floats, noise: float) -> Floats:
        projected = slopes @ self.kalman.covariances
        distance = (points.indices / _GRID_PER_STATE - self.soc) / self.spread
        correlated = projected[:, State.SOC] / self.spread
        variance = noise + np.maximum((projected * slopes).sum(axis=1) - correlated**2, 0)
        fits = 1 / (1 + (misses - correlated * distance) ** 2 / variance / description.TAIL_WEIGHT)
        priors = np.exp(-(distance**2) / 2) * np.sqrt(noise / variance)
        weights: Floats = 2**-17 + priors * (fits / fits.max()) ** 4
        return weights / weights.sum()

    def _search(self, noise: float) -> tuple[float, float]:
        ends = GRID_FIRST + description.SEARCH_MARGIN, GRID_LAST - description.SEARCH_MARGIN
        first, last = (_grid_index(self.soc + side * self.spread, *ends) for side in (-3, 3))
        stride = 1 + (last - first) // _SEARCH_POINTS
        points = self._tabled(first, stride, (last - first) // stride + 1)
        noise += self.tuning.tables_noise_v**2
        weights = self._weights(points, *self._misses(points), noise)
        mean = float(weights @ points.indices)
        variance = weights @ (points.indices - mean) ** 2 + stride**2 / 3
        return mean / _GRID_PER_STATE, math.sqrt(variance) / _GRID_PER_STATE

    def _choose_points(self, noise: float) -> tuple[int, int, int]:
        def wider_than(threshold: float) -> bool:
            return self.step.decider.above(self.spread, threshold, threshold / 8)

        soc, spread, stride, count = self.soc, self.spread, description.TRACKING_STRIDE, 2
        if wider_than(self.tuning.weigh_above):
            if wider_than(self.tuning.search_above):
                soc, spread = self._search(noise)
            stride, count = _grid_index(1.25 * spread, 1, description.WIDEST_STRIDE), NETWORK_POINTS
        half = stride * (count - 1) // 2
        return _grid_index(soc, GRID_FIRST + half, GRID_LAST - half) - half, stride, count

    def innovation(self) -> Innovation:
        tuning, noise = self.tuning, self._noise()
        first, stride, count = self._choose_points(noise)
        tabled = self._tabled(first, stride, count)
        points = cell_voltage.with_network(self.step.gauge, self.conditions, tabled)
        misses, slopes = self._misses(points)
        weights = _HALVES
        if count > len(_HALVES):
            # A line needs more than one point, so the likeliest one's neighbours keep some weight.
            weights, numbers = self._weights(points, misses, slopes, noise), np.arange(count)
            weights += np.maximum(1.5 - np.abs(numbers - weights @ numbers), 0) / 20
            weights /= weights.sum()

        socs = points.indices / _GRID_PER_STATE
        mean_soc, mean_miss = float(weights @ socs), float(weights @ misses)
        along, rises = socs - mean_soc, mean_miss - misses
        by_soc = float((weights * along) @ rises / (weights @ along**2))
        curved = float(weights @ (rises - by_soc * along) ** 2)
        by_soc = limit(by_soc, -description.STEEPEST_CURVE, description.STEEPEST_CURVE)
        line = weights @ slopes
        line[State.SOC] = by_soc
        covariances = self.kalman.covariances @ line
        unsure = tuning.unsure_health_v * self.noise_share * self.kalman.deviation(State.HEALTH)
        noise += curved / 2 + unsure**2 + (by_soc * tuning.curve_shift) ** 2
        deviation = math.sqrt(max(float(line @ covariances), 0) + noise)
        value = mean_miss - by_soc * (self.soc - mean_soc)
        misfit = abs(value) / deviation
        return Innovation(
            first, stride, count, value, deviation, misfit, covariances, points.outputs
        )

    def short_of_full(self) -> float:
        if not self.step.gauge.settings.is_flat:
            return 0
        misses, _ = self._misses(self._tabled(description.KNEE_INDEX))
        decider, full = self.step.decider, self.tuning.past_the_knee
        past_the_knee = decider.above(float(misses[0]), 0, _KNEE_ROUNDING_V)
        lacks = past_the_knee and decider.above(full, self.soc, 0.01)
        return min(full - self.soc, full) if lacks else 0
