"""All that a gauge has learned but its network. gauge_settings.h explains each field."""

from collections.abc import Mapping
from enum import IntEnum
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AliasChoices, Field

from c_kernels.binding.layout import pack_struct
from edge_models.base.errors import ModelError
from edge_models.base.frozen import Frozen
from edge_models.compiler import CompiledNetwork

FINE_KNOTS, COARSE_KNOTS, LOAD_TERMS = 81, 11, 11
INPUTS, OUTPUTS, SHAPES = 12, 5, 2
INPUT_STEPS = 127  # to each side of an input's centre

# What one unit of each of the filter's states is worth.
SOC_UNIT, HEALTH_UNIT, TREND_UNIT = 1 / 4, 1 / 8, 1 / 512
OFFSET_UNIT_C, RESISTANCE_UNIT_V, BIAS_UNIT_V = 1 / 1024, 1 / 16, 1 / 256


class State(IntEnum):
    SOC = 0
    HEALTH = 1
    TREND = 2
    OFFSET = 3
    RESISTANCE = 4
    SHAPE = 5
    SECOND_SHAPE = 6
    BIAS = 7


STATES = len(State)

Pair = tuple[float, float]
Fine = Annotated[tuple[float, ...], Field(min_length=FINE_KNOTS, max_length=FINE_KNOTS)]
Coarse = Annotated[tuple[float, ...], Field(min_length=COARSE_KNOTS, max_length=COARSE_KNOTS)]
ByInput = Annotated[tuple[float, ...], Field(min_length=INPUTS, max_length=INPUTS)]
ByOutput = Annotated[tuple[float, ...], Field(min_length=OUTPUTS, max_length=OUTPUTS)]
ByState = Annotated[tuple[float, ...], Field(min_length=STATES, max_length=STATES)]


class Settings(Frozen):
    """With its defaults, it has learned nothing and only cuts a log into records."""

    rated_mah: int

    curve: Fine = (0,) * FINE_KNOTS
    curve_by_age: Fine = (0,) * FINE_KNOTS
    by_load: tuple[Coarse, ...] = Field(
        default=((0,) * COARSE_KNOTS,) * LOAD_TERMS,
        min_length=LOAD_TERMS,
        max_length=LOAD_TERMS,
        validation_alias=AliasChoices("by_load", "by_drive"),
    )
    by_rate_and_age: Coarse = (0,) * COARSE_KNOTS
    is_flat: bool = False
    usual_health: float = 0
    shape_stretch: float = 0

    input_centres: ByInput = (0,) * INPUTS
    input_gains: ByInput = (0,) * INPUTS
    output_volts: ByOutput = (0,) * OUTPUTS  # for 1 at each of the network's outputs

    ages: Pair = (0, 0)
    credible_ages: Pair = (0, 0)
    rates: Pair = (0, 0)
    temperatures_dc: tuple[int, int] = (250, 250)
    reads_temperature: bool = True
    gentlest_rate: float = 0
    sharpest_change: float = 100

    first_means: ByState = (0,) * STATES
    first_variances: ByState = (0,) * STATES
    wear_variances: ByState = (0,) * STATES
    noise_v: float = 0
    noise_by_rate_v: float = 0

    resistance_v: float = 0
    resistance_by_state_v: ByState = (0,) * STATES

    margin_gain: float = 0
    margin_floor: float = 0
    misfit_limit: float = 0
    interval_assumed: bool = True  # there were too few cells, or too little ageing, to measure it


_WHOLE = {"rated_mah", "is_flat", "temperatures_dc", "reads_temperature"}
_OTHER_BITS = {"input_gains": 16, "first_variances": 30, "wear_variances": 30}


def _fixed(values: ArrayLike, bits: int) -> object:
    return np.rint(np.clip(np.multiply(values, 2.0**bits), -(2**62), 2**62)).astype(int).tolist()


def sections(settings: Settings, networks: Mapping[str, CompiledNetwork]) -> dict[str, bytes]:
    fields = {}
    for name in Settings.model_fields.keys() - {"output_volts", "interval_assumed"}:
        bits = 0 if name in _WHOLE else _OTHER_BITS.get(name, 24)
        key = f"{name}_q{bits}" if name in _OTHER_BITS else name
        fields[key] = _fixed(getattr(settings, name), bits)
    if head := networks.get("head"):
        if (head.input.zero_point, round(head.input.scale * 255 / 2, 2)) != (0, 1):
            raise ModelError("The gauge's network reads other steps than the library writes.")
        fields["output_zero_point"] = head.output.zero_point
        fields["output_steps"] = _fixed(np.multiply(settings.output_volts, head.output.scale), 24)
    try:
        return {"GAUG": pack_struct("soh_gauge_settings_t", fields)}
    except OverflowError as error:
        raise ModelError(
            "A number that the gauge learned does not fit the library's integers. Check the logs' "
            "units and rated capacity with `edgesoh inspect`."
        ) from error
