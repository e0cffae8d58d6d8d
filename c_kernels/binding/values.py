"""The value types of soh.h, in Python."""

import struct
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from c_kernels._native import lib
from c_kernels.description import Details as Details

SAMPLE = np.dtype(
    [
        ("time_ms", "<u4"),
        ("current_ma", "<i4"),
        ("voltage_mv", "<u2"),
        ("temperature_dc", "<i2"),
        ("has_temperature", "?"),
    ],
    align=True,
)
NO_VOLTAGE: int = lib.SOH_NO_VOLTAGE
NO_CURRENT: int = lib.SOH_NO_CURRENT
MAX_SKIPPED_RUN: int = lib.SOH_MAX_SKIPPED_RUN
MIN_RATED_MAH: int = lib.SOH_MIN_RATED_MAH
MAX_RATED_MAH: int = lib.SOH_MAX_RATED_MAH
INITIAL_SOH_CPCT: tuple[int, int] = (lib.SOH_MIN_INITIAL_CPCT, lib.SOH_MAX_INITIAL_CPCT)
MAX_INITIAL_MARGIN_CPCT: int = lib.SOH_MAX_INITIAL_MARGIN_CPCT
COUNTS_PER_RATED: int = lib.SOH_COUNTS_PER_RATED

_ESTIMATE = struct.Struct(f"<IBB6H{lib.SOH_MAX_KNOTS}H")
ESTIMATE_BYTES = _ESTIMATE.size
_PHASE = struct.Struct("<IIiHHhhB??x")


class Status(IntEnum):
    OK = lib.SOH_STATUS_OK
    UNFAMILIAR_TEMPERATURE = lib.SOH_STATUS_UNFAMILIAR_TEMPERATURE
    UNFAMILIAR_CURRENT = lib.SOH_STATUS_UNFAMILIAR_CURRENT
    UNFAMILIAR_FEATURES = lib.SOH_STATUS_UNFAMILIAR_FEATURES
    NO_TEMPERATURE = lib.SOH_STATUS_NO_TEMPERATURE
    UNSURE = lib.SOH_STATUS_UNSURE
    MID_DISCHARGE = lib.SOH_STATUS_WARMING_UP - 1  # only a host recipe gives this
    WARMING_UP = lib.SOH_STATUS_WARMING_UP
    INCOMPLETE = lib.SOH_STATUS_INCOMPLETE
    SHORT_WINDOW = lib.SOH_STATUS_SHORT_WINDOW
    ENERGY_OUT_OF_RANGE = lib.SOH_STATUS_ENERGY_OUT_OF_RANGE
    GAP = lib.SOH_STATUS_GAP
    TIME_JUMP = lib.SOH_STATUS_TIME_JUMP
    SENSOR_ABSENT = lib.SOH_STATUS_SENSOR_ABSENT
    SENSOR_IMPOSSIBLE = lib.SOH_STATUS_SENSOR_IMPOSSIBLE
    SENSOR_STUCK = lib.SOH_STATUS_SENSOR_STUCK
    AWAITING_DISCHARGE = lib.SOH_STATUS_AWAITING_DISCHARGE
    UNFAMILIAR_WARM_UP = lib.SOH_STATUS_UNFAMILIAR_WARM_UP

    @property
    def usable(self) -> bool:
        """True of a phase without a fault, with an estimate or before the first."""
        return self <= Status.WARMING_UP or self == Status.UNFAMILIAR_WARM_UP

    @property
    def word(self) -> str:
        """As in the `status` column."""
        return self.name.lower()


class LifeStatus(IntEnum):
    UNKNOWN = lib.SOH_LIFE_UNKNOWN
    AT_LEAST = lib.SOH_LIFE_AT_LEAST
    TREND = lib.SOH_LIFE_TREND
    UNFAMILIAR = lib.SOH_LIFE_UNFAMILIAR
    OK = lib.SOH_LIFE_OK


class Stage(IntEnum):
    """In the order that they run."""

    PHASE = lib.SOH_STAGE_PHASE
    WINDOW = lib.SOH_STAGE_WINDOW
    GRID = lib.SOH_STAGE_GRID
    INDICATORS = lib.SOH_STAGE_INDICATORS
    ENCODER = lib.SOH_STAGE_ENCODER
    HEAD = lib.SOH_STAGE_HEAD


class PhaseRecord(NamedTuple):
    """A soh_phase_t, the data of Stage.PHASE."""

    start_ms: int
    end_ms: int
    counts: int
    last_mv: int
    peak_rate_q8: int
    min_temperature_dc: int
    max_temperature_dc: int
    status: int
    lacks_temperature: bool
    reached_end: bool

    @classmethod
    def from_bytes(cls, data: bytes) -> "PhaseRecord":
        return cls(*_PHASE.unpack(data))


class Estimate(NamedTuple):
    """A soh_estimate_t. The unit _cpct is a hundredth of a percent."""

    time_ms: int
    status: Status
    knots: int
    soh_cpct: int
    soh_low_cpct: int
    soh_high_cpct: int
    rul_cycles: int
    rul_low_cycles: int
    rul_high_cycles: int
    curve_cpct: tuple[int, ...]

    @property
    def given(self) -> bool:
        """True if it holds numbers, doubtful or not."""
        return self.status < Status.WARMING_UP and any(
            (self.status, self.soh_cpct, self.soh_high_cpct)
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "Estimate":
        """Raises ValueError for a status that this release does not know."""
        time_ms, status, knots, soh, low, high, rul, rul_low, rul_high, *curve = _ESTIMATE.unpack(
            data
        )
        return cls(
            time_ms, Status(status), knots, soh, low, high, rul, rul_low, rul_high, tuple(curve)
        )

    def to_bytes(self) -> bytes:
        return _ESTIMATE.pack(*self[:-1], *self.curve_cpct)
