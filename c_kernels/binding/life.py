"""The life forecast by itself, from a history of health that no samples made."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from c_kernels._native import ffi, lib
from c_kernels.binding.cell import Cell, output_of
from c_kernels.binding.model import Model, allocate
from c_kernels.description import Life


def forecast_life(
    model: Model, cycles: ArrayLike, soh_pct: ArrayLike, margin_pp: float
) -> tuple[Life, NDArray[np.float64]]:
    """From each step's cycles and SOH. The curve's knots are heights above the end of life, as a
    share of today's."""
    cycles_q16 = np.rint(np.multiply(cycles, 2**16)).astype(np.uint32)
    soh_cpct = np.rint(np.multiply(soh_pct, 100)).clip(0, 2**16 - 1).astype(np.uint16)
    if Cell(model).life() is None or len(cycles_q16) != len(soh_cpct) or cycles_q16.sum() < 2**17:
        raise ValueError("It takes a gauge that forecasts life, and a history of two cycles.")
    life, heights_q16 = ffi.new("soh_life_t *"), ffi.new("int32_t[]", lib.SOH_MAX_KNOTS)
    lib.binding_forecast_life(
        model.handle,
        ffi.from_buffer("uint32_t[]", cycles_q16),
        ffi.from_buffer("uint16_t[]", soh_cpct),
        len(soh_cpct),
        round(100 * margin_pp),
        allocate(model.scratch_bytes),
        life,
        heights_q16,
    )
    return output_of(Life, life), np.array(list(heights_q16)) / 2**16
