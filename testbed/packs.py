"""Cells in series, made from one simulated cell, and ways to spoil their readings."""

from dataclasses import replace

import numpy as np

from c_kernels import NO_CURRENT, NO_VOLTAGE
from c_kernels.binding.pack import NO_TEMPERATURE, PackSamples
from edge_models.cells.rows import select_cycles
from edge_models.cells.samples import to_samples
from testbed import bundles

CELLS = 5


def string_of_cells(seed=0, cycles=12):
    return string_of(select_cycles(bundles.unseen_cell(), 1, cycles), seed)


def string_of(log, seed=0):
    rng, one = np.random.default_rng(seed), to_samples(log)
    shape = (len(one), CELLS)
    voltages_mv = (
        one["voltage_mv"][:, None] + rng.integers(-9, 9, CELLS) + rng.integers(0, 2, shape)
    )
    temperatures_dc = one["temperature_dc"][:, None] + rng.integers(-5, 5, shape)
    return PackSamples(
        one["time_ms"].copy(),
        one["current_ma"].copy(),
        voltages_mv.astype(np.uint16),
        temperatures_dc.astype(np.int16),
    )


def without_temperatures(samples, rng):
    return replace(samples, temperatures_dc=None)


def balanced(samples, rng):
    bleeding = (samples.voltages_mv > 3900) & (np.arange(CELLS) % 2 == 1)
    return replace(samples, balancing_ma=(40 * bleeding).astype(np.int16))


def faulty(samples, rng):
    def some(values, share=0.0005):
        return rng.random(values.shape) < share

    for value in (NO_VOLTAGE, 65535, 3300, 4100):
        samples.voltages_mv[some(samples.voltages_mv)] = value
    for value in (NO_TEMPERATURE, 2000):
        samples.temperatures_dc[some(samples.temperatures_dc)] = value
    for value in (NO_CURRENT, 10**9, 0):
        samples.current_ma[some(samples.current_ma)] = value
    samples.time_ms[:] += np.cumsum(some(samples.time_ms) * 10**7, dtype=np.uint32)
    for start in rng.integers(len(samples), size=8):
        samples.voltages_mv[start : start + 60, 1] = samples.voltages_mv[start, 1]
    return samples
