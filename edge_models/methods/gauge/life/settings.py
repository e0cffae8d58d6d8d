"""What the life forecast has learned, but for its network. life_settings.h explains each field."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field

from c_kernels.binding.layout import pack_struct
from edge_models.base.errors import ModelError
from edge_models.base.frozen import Frozen
from edge_models.compiler import CompiledNetwork

NETWORK = "life"
LEAST_LIVES = 3
MAX_CURVES, CURVE_KNOTS = 6, 33
INPUT_STEPS, INPUT_SCALE = 127, 1 / 64  # to each side of 0, and the size of each

Percent = Annotated[float, Field(ge=0, le=200)]
Gain = Annotated[float, Field(ge=0, le=8)]


class Curve(Frozen):
    """The mean of lives that are alike."""

    health_pct: tuple[Percent, ...] = Field(min_length=CURVE_KNOTS, max_length=CURVE_KNOTS)
    log2_life: float = Field(ge=0, le=20)
    share: float = Field(ge=1e-4, le=1)  # of the training lives


class LifeSettings(Frozen):
    end_of_life_pct: float = Field(ge=1, le=100)
    each_cell: bool = False
    lives: int = Field(default=0, ge=0)  # that training had
    has_usual_life: bool
    has_network: bool = False
    log2_life_deviation: float = Field(ge=0.05, le=8)
    curves: tuple[Curve, ...] = Field(min_length=1, max_length=MAX_CURVES)
    low_gain: Gain = 1
    high_gain: Gain = 1

    @property
    def log2_usual_life(self) -> float:
        return sum(curve.share * curve.log2_life for curve in self.curves)

    @property
    def described(self) -> str:
        lives = f"{self.lives} whole {'life' if self.lives == 1 else 'lives'}"
        basis = f"from {lives}, {'with' if self.has_network else 'without'} a network"
        if not self.has_usual_life:
            basis = (
                f"by the trend alone: training had {lives} and needs {LEAST_LIVES}; see --ageing"
            )
        return f"until {self.end_of_life_pct:g} %, {basis}"


def _q16(value: float) -> int:
    return round(value * 2**16)


def life_sections(life: LifeSettings, networks: Mapping[str, CompiledNetwork]) -> dict[str, bytes]:
    fields = {
        "end_of_life_cpct": round(100 * life.end_of_life_pct),
        "each_cell": life.each_cell,
        "has_usual_life": life.has_usual_life,
        "log2_usual_life_q16": _q16(life.log2_usual_life),
        "log2_life_deviation_q16": _q16(life.log2_life_deviation),
        "low_gain_q16": _q16(life.low_gain),
        "high_gain_q16": _q16(life.high_gain),
        "curve_count": len(life.curves),
    }
    if head := networks.get(NETWORK):
        if (head.input.zero_point, round(head.input.scale / INPUT_SCALE, 2)) != (0, 1):
            raise ModelError("The life network reads other steps than the library writes.")
        fields["output_zero_point"] = head.output.zero_point
        fields["output_step_q16"] = _q16(head.output.scale)
    curves = [
        {
            "log2_life_q16": _q16(curve.log2_life),
            "log2_share_q16": _q16(np.log2(curve.share)),
            "health_cpct": [round(100 * pct) for pct in curve.health_pct],
        }
        for curve in life.curves
    ]
    packed = [pack_struct("soh_life_curve_t", curve) for curve in curves]
    return {"LIFE": b"".join([pack_struct("soh_life_settings_t", fields), *packed])}
