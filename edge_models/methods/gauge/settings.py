"""All that a gauge has learned but its network. tools/description/gauge.py explains each field."""

import zlib
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from c_kernels import description
from c_kernels.description import STATE_UNITS, TUNING, State, Tuning
from edge_models.base.errors import ModelError
from edge_models.base.frozen import Frozen
from edge_models.compiler import CompiledNetwork

SHAPES = 2

# The most that training had: logs of ageing cells or of new ones, or a datasheet with or without a
# curve. Built-in knowledge gives the rest.
Basis = Literal["logs", "new_cells", "datasheet", "chemistry"]

# What one unit of each of the filter's states is worth.
SOC_UNIT, HEALTH_UNIT = STATE_UNITS[State.SOC], STATE_UNITS[State.HEALTH]
TREND_UNIT, OFFSET_UNIT_C = STATE_UNITS[State.TREND], STATE_UNITS[State.OFFSET]
RESISTANCE_UNIT_V, BIAS_UNIT_V = STATE_UNITS[State.RESISTANCE], STATE_UNITS[State.BIAS]

_Word = Annotated[int, Field(ge=-(2**31), lt=2**31)]


def _exactly(count: int) -> Any:
    return Field(min_length=count, max_length=count)


_Fine = Annotated[tuple[float, ...], _exactly(description.FINE_KNOTS)]


class Settings(Frozen):
    """With its defaults, it has learned nothing and only cuts a log into records."""

    # From tools/description:
    rated_mah: int
    curve: Annotated[tuple[float, ...], _exactly(81)] = (0,) * 81
    curve_by_age: Annotated[tuple[float, ...], _exactly(81)] = (0,) * 81
    by_load: Annotated[tuple[Annotated[tuple[float, ...], _exactly(11)], ...], _exactly(11)] = (
        (0,) * 11,
    ) * 11
    by_rate_and_age: Annotated[tuple[float, ...], _exactly(11)] = (0,) * 11
    is_flat: bool = False
    usual_health: float = 0
    shape_stretch: float = 0
    input_centres: Annotated[tuple[float, ...], _exactly(12)] = (0,) * 12
    input_gains: Annotated[tuple[float, ...], _exactly(12)] = (0,) * 12
    ages: tuple[float, float] = (0, 0)
    credible_ages: tuple[float, float] = (0, 0)
    rates: tuple[float, float] = (0, 0)
    temperatures_dc: tuple[int, int] = (250, 250)
    reads_temperature: bool = True
    gentlest_rate: float = 0
    sharpest_change: float = 100
    first_means: Annotated[tuple[float, ...], _exactly(8)] = (0,) * 8
    first_variances: Annotated[tuple[float, ...], _exactly(8)] = (0,) * 8
    wear_variances: Annotated[tuple[float, ...], _exactly(8)] = (0,) * 8
    noise_v: float = 0
    noise_by_rate_v: float = 0
    resistance_v: float = 0
    resistance_by_state_v: Annotated[tuple[float, ...], _exactly(8)] = (0,) * 8
    margin_gain: float = 0
    margin_floor: float = 0
    misfit_limit: float = 0
    # End of those.

    output_volts: Annotated[tuple[float, ...], _exactly(description.GAUGE_OUTPUTS)] = (
        0,
    ) * description.GAUGE_OUTPUTS  # for 1 at each of the network's outputs
    curve_by_shape: tuple[_Fine, _Fine] | None = None  # soh_shape_tables_t
    interval_assumed: bool = True  # there were too few cells, or too little ageing, to measure it
    basis: Basis = "logs"
    warnings: tuple[str, ...] = ()  # what training found wrong with its logs
    # As the image holds it, so that a value which a later release drops still describes the image.
    tuning: dict[str, _Word] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _from_version_2(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and "by_drive" in fields:
            return {"by_load" if name == "by_drive" else name: x for name, x in fields.items()}
        return fields

    @property
    def tuned(self) -> Tuning:
        """What the library runs with: the image's tuning, and its own where that has none."""
        single: dict[str, Any] = {}
        several = {
            name: list(getattr(self, name))
            for name in ("first_means", "first_variances", "wear_variances")
        }
        for key, (name, bits, default) in TUNING.items():
            value = self.tuning.get(key, default) / 2**bits
            if "." in key:
                several.setdefault(name, []).append(value)
            else:
                single[name] = value
        single |= {name: tuple(values) for name, values in several.items()}
        return Tuning(**single)

    def with_tuning(self, **changes: float) -> Self:
        """A copy whose image holds every value. `changes` are named and scaled as in Tuning."""
        keys = {name: (key, bits) for key, (name, bits, _) in TUNING.items() if "." not in key}
        changed = {keys[name][0]: round(x * 2 ** keys[name][1]) for name, x in changes.items()}
        defaults = {key: default for key, (_, _, default) in TUNING.items()}
        return self.model_copy(update={"tuning": defaults | self.tuning | changed})


def sections(settings: Settings, networks: Mapping[str, CompiledNetwork]) -> dict[str, bytes]:
    values: dict[str, Any] = dict(settings) | {
        "output_zero_point": 0,
        "output_steps": np.zeros(len(settings.output_volts)),
    }
    if head := networks.get("head"):
        if (head.input.zero_point, round(head.input.scale * 255 / 2, 2)) != (0, 1):
            raise ModelError("The gauge's network reads other steps than the library writes.")
        values["output_zero_point"] = head.output.zero_point
        values["output_steps"] = np.multiply(settings.output_volts, head.output.scale)
    fixed = [np.ravel(values[name]) * 2.0**bits for name, bits in description.SETTINGS.values()]
    tagged = [(zlib.crc32(key.encode()), value % 2**32) for key, value in settings.tuning.items()]
    shapes = np.ravel(settings.curve_by_shape or ()) * 2.0**24
    words = np.rint(np.concatenate([*fixed, shapes]))
    if not ((words >= -(2**31)) & (words < 2**31)).all():
        raise ModelError(
            "A number that the gauge learned does not fit the library's integers. Check the logs' "
            "units and rated capacity with `edgesoh inspect`."
        )
    tuning = np.array([len(tagged), *np.ravel(tagged)], "<u4")
    before, after = np.split(words.astype("<i4"), [len(words) - len(shapes)])
    return {"GAUG": before.tobytes() + tuning.tobytes() + after.tobytes()}
