"""The steps of a Kalman filter, on the gauge's states."""

import math
from dataclasses import dataclass

import numpy as np

from c_kernels.description import NARROWEST_VARIANCE, WIDEST_VARIANCE
from edge_models.logs.log import Floats


def limit(value: float, lowest: float, highest: float) -> float:
    return highest if value > highest else lowest if value < lowest else value


@dataclass
class Kalman:
    means: Floats
    covariances: Floats

    def variance(self, state: int) -> float:
        return float(self.covariances[state, state])

    def deviation(self, state: int) -> float:
        return math.sqrt(max(self.variance(state), 0))

    def decorrelate(self, state: int, variance: float) -> None:
        self.covariances[state] = self.covariances[:, state] = 0
        self.covariances[state, state] = limit(variance, NARROWEST_VARIANCE, WIDEST_VARIANCE)

    def _room(self, state: int, variance: float) -> float:
        return limit(variance, 0, max(WIDEST_VARIANCE - self.variance(state), 0))

    def add_variance(self, state: int, variance: float) -> None:
        self.covariances[state, state] += self._room(state, variance)

    def add_opposed(self, state: int, other: int, variance: float) -> None:
        added = self._room(other, self._room(state, variance))
        self.covariances[state, state] += added
        self.covariances[other, other] += added
        self.covariances[state, other] -= added
        self.covariances[other, state] -= added

    def scale_deviation(self, state: int, factor: float) -> None:
        self.covariances[state] *= factor
        self.covariances[:, state] *= factor

    def _keep_in_range(self, state: int) -> None:
        variance = self.variance(state)
        if variance > WIDEST_VARIANCE:
            self.scale_deviation(state, math.sqrt(WIDEST_VARIANCE / variance))
        elif variance < NARROWEST_VARIANCE:
            self.covariances[state, state] = NARROWEST_VARIANCE

    def couple(self, state: int, source: int, factor: float) -> None:
        self.covariances[state] += factor * self.covariances[source]
        self.covariances[:, state] += factor * self.covariances[:, source]
        self._keep_in_range(state)

    def update(self, covariances: Floats, value: float, deviation: float, shares: Floats) -> None:
        gains = covariances / deviation
        declined = gains * (1 - shares)
        self.means += gains * shares * (value / deviation)
        self.covariances += declined[:, None] * declined - gains[:, None] * gains
        variances = self.covariances.diagonal()
        if variances.min() < NARROWEST_VARIANCE:
            np.fill_diagonal(self.covariances, np.maximum(variances, NARROWEST_VARIANCE))
