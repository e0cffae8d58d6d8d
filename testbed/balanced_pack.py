"""A simulated pack that follows the gauge's balancing advice."""

from collections.abc import Sequence

import numpy as np

from c_kernels.binding.pack import PackSamples, Series
from edge_models.bundle import Bundle
from edge_models.simulation.cell import ROOM_C, State, draw_life
from edge_models.simulation.chemistry import chemistry_named


class BalancedPack:
    """Simulated cells of unequal charge and age, whose sensors are off by up to 2 mV."""

    _STEP_S, _BLEED_C = 30, 1 / 50

    def __init__(
        self, bundle: Bundle, cell_count: int, seed: int, socs: tuple[float, float] = (0.7, 0.8)
    ) -> None:
        self._random = random = np.random.default_rng(seed)
        self._rated_ah = (chemistry := chemistry_named("nmc")).rated_ah
        ages = random.uniform(0.2, 0.4, (cell_count, 1))
        self._cells = [next(draw_life(chemistry, age, random)) for age in ages]
        self._states = [
            State(soc * cell.capacity_ah, ROOM_C)
            for soc, cell in zip(random.uniform(*socs, cell_count), self._cells, strict=True)
        ]
        self._offsets_v = random.uniform(-0.002, 0.002, cell_count)
        self._time_s = 0
        self.series = Series(bundle.model, cell_count, round(1000 * self._rated_ah))

    @property
    def spread_pp(self) -> float:
        pairs = zip(self._states, self._cells, strict=True)
        return 100 * float(np.ptp([state.stored_ah / cell.capacity_ah for state, cell in pairs]))

    def run(self, rate: float, hours: float, bleed_mah: Sequence[int] | int = 0) -> None:
        steps = np.arange(round(3600 * hours / self._STEP_S))[:, None]
        most_ma = 1000 * self._BLEED_C * self._rated_ah
        left_ma = np.multiply(bleed_mah, 3600 / self._STEP_S) - most_ma * steps
        drawn_ma = np.clip(left_ma * np.ones(len(self._cells)), 0, most_ma).round()
        voltages_v = self._offsets_v + self._random.normal(0, 0.0005, drawn_ma.shape)
        for (step, index), own_ma in np.ndenumerate(drawn_ma):
            current_a = rate * self._rated_ah - own_ma / 1000
            self._states[index], voltage_v = self._cells[index].step(
                self._states[index], current_a, self._STEP_S, ROOM_C
            )
            voltages_v[step, index] += voltage_v
        time_s = self._time_s + self._STEP_S * (1 + steps[:, 0])
        self._time_s = int(time_s[-1])
        samples = PackSamples(
            (1000 * time_s).astype(np.uint32),
            np.full(len(steps), round(1000 * rate * self._rated_ah), np.int32),
            (1000 * voltages_v).round().astype(np.uint16),
            np.full(drawn_ma.shape, 10 * ROOM_C, np.int16),
            drawn_ma.astype(np.int16),
        )
        self.series.feed(samples, observe=False)

    def live_a_day(self) -> None:
        """A discharge and a charge, and then a night in which the advice is followed."""
        for rate, hours in ((0, 0.1), (-0.4, 1), (0, 1), (0.2, 2), (0, 1)):
            self.run(rate, hours)
        self.run(0, 6, self.series.balance() or 0)
