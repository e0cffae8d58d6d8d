"""The float recorder and the library's never part, whatever the samples."""

from dataclasses import fields

import numpy as np
import pytest

from c_kernels import NO_CURRENT, NO_VOLTAGE
from c_kernels.binding.pack import NO_TEMPERATURE, PackSamples
from edge_models.cells.samples import Wake
from edge_models.methods.gauge.float_records import float_records
from edge_models.references.integer_reference import Firmware
from tests import gauges

ALLOWED = {
    "unseen": 1e-3,
    "gap_rates": 2e-3,
    "charges": 1e-4,
    "middle": 1e-4,
    "loads": 0.01,
    "extremes": 2e-3,
    "voltage_v": 2e-4,
    "balanced": 1e-4,
}


def rough_string(rng, rated_mah, rows=1500):
    def spells(values, changes=0.05):
        starts = np.arange(rows) * (rng.random(rows) < changes)
        return rng.choice(values, rows)[np.maximum.accumulate(starts)]

    intervals_ms = spells([10, 700, 1000, 10_000, 30_000, 120_000, 900_000])
    odd = rng.random(rows) < 0.03
    intervals_ms[odd] = rng.choice([0, 70_000, 540_000, 3_600_000, -5000], odd.sum())
    rates_c = spells([0, 0.01, 0.025, 0.2, 1, -0.03, -0.5, -2], 0.1)
    current_ma = np.rint(rated_mah * (rates_c + spells([0, 0.05]) * rng.normal(size=rows)))
    current_ma[spells([True, *[False] * 20], 0.1)] = NO_CURRENT
    voltages_mv = 3700 + np.rint(spells([0, 1, 40])[:, None] * rng.normal(size=(rows, 2)))
    voltages_mv[rng.random(rows) < spells([0, 0, 0.1, 1]), 0] = NO_VOLTAGE
    read_dc = rng.integers(100, 400, (rows, 2))
    read_dc[rng.random(rows) < spells([0, 0.9, 1], 0.005), 0] = NO_TEMPERATURE
    return PackSamples(
        (intervals_ms.cumsum() % 2**32).astype(np.uint32),
        current_ma.astype(np.int32),
        voltages_mv.astype(np.uint16),
        read_dc.astype(np.int16),
        np.column_stack([spells([0, rated_mah // 100]), np.zeros(rows)]).astype(np.int16),
    )


def assert_alike(own, wanted):
    assert own.measured_ms.tolist() == wanted.measured_ms.tolist()
    wanted.temperature_dc[np.isnan(wanted.temperature_dc)] = 250
    for name in (field.name for field in fields(own)):
        got, right = (getattr(each, name).astype(float) for each in (own, wanted))
        if name == "rates":  # of next to no charge, it means nothing
            got, right = got * wanted.charges, right * wanted.charges
        if not name.endswith("_row"):
            allowed = 1e-3 if name == "rates" else ALLOWED.get(name, 0)
            np.testing.assert_allclose(got, right, rtol=0, atol=allowed, err_msg=name)


@pytest.mark.parametrize("seed", range(24))
def test_rough_use_with_sleeps_and_restarts(seed):
    rng = np.random.default_rng(seed)
    rated_mah = int(rng.choice([100, 2000, 280_000]))
    string = rough_string(rng, rated_mah)
    rows = np.flatnonzero(rng.random(len(string)) < 0.03).tolist()
    pauses_s = np.rint(np.diff(string.time_ms, prepend=string.time_ms[:1]) / 1000).astype(int)
    woken = [
        Wake(row, int(rng.choice([pauses_s[row]] * 3 + [0, 10**7])), rng.random() < 0.7)
        for row in rows
    ]
    samples, in_series = (string, 2) if seed % 3 else (string.of_cell(0), 0)
    firmware = Firmware(gauges.model(), rated_mah, in_series)
    firmware.feed(samples, woken)
    firmware.flush()
    cells = zip(firmware.outcomes, float_records(samples, rated_mah, woken), strict=True)
    for outcomes, wanted in cells:
        assert_alike(gauges.records_of(outcomes), wanted)


@pytest.mark.parametrize("rows", [1, 3, 200])
def test_a_current_sensor_that_never_worked(rows):
    samples = gauges.samples_of(10 * np.arange(rows), 0)
    samples["current_ma"] = NO_CURRENT
    (wanted,) = float_records(samples, gauges.RATED_MAH)
    assert_alike(gauges.records_of(gauges.run(samples)), wanted)
