"""A gauge's outcomes as tables: its records, and what it knew after each."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray

from c_kernels import Outcome, Stage
from edge_models.logs.log import Floats, Integers
from edge_models.methods.gauge.settings import STATES

GAP_MS = 600_000


class Load(IntEnum):
    """As in recorder.h."""

    RATE = 0
    BENT = 1
    FAST = 2
    SLOW = 3
    SLOWEST = 4
    HYSTERESIS = 5
    SIZE = 6
    GUESSED = 7


class Break(IntEnum):
    NONE = 0
    SLEEP = 1
    RESET = 2  # never in a log
    DOUBTFUL = 3
    LOST = 4


_MEASUREMENT = np.dtype(
    [
        ("start_ms", "<u4"),
        ("end_ms", "<u4"),
        ("measured_ms", "<u4"),
        ("unseen_s", "<u4"),
        ("break_kind", "<u4"),
        ("charges_q16", "<i4", 2),
        ("middle_q16", "<i4"),
        ("rates_q16", "<i4", 2),
        ("loads_q16", "<i4", len(Load)),
        ("voltage_q24", "<i4"),
        ("temperature_dc", "<i4"),
        ("balanced_q16", "<i4"),
    ]
)
_FINDINGS = np.dtype(
    [
        ("first_index", "<i4"),
        ("stride", "<i4"),
        ("soc_reset", "<i4"),
        ("full_early", "<i4"),
        ("resistance_uohm", "<u4"),
        ("soc_cpct", "<u4"),
        ("latest_voltage_q24", "<i4"),
        ("means_q24", "<i4", STATES),
        ("covariances_q30", "<i4", STATES * (STATES + 1) // 2),
        ("charges_q16", "<u4", 2),
        ("energies_q14", "<u4", 2),
        ("kept", "V10"),
        ("evidence_q8", "<u2"),
        ("misfit_q12", "<u2"),
        ("odd_shares_q12", "<u2", 2),  # of recent use, by its temperature and by its load
        ("outliers", "u1"),
        ("blind_records", "u1"),
    ]
)


def _stage_table(outcomes: Sequence[Outcome], stage: Stage, dtype: np.dtype) -> NDArray[np.void]:
    return np.frombuffer(b"".join(outcome.stages[stage] for outcome in outcomes), dtype)


def findings_of(outcomes: Sequence[Outcome]) -> NDArray[np.void]:
    """Each outcome's gauge_findings_t."""
    return _stage_table(outcomes, Stage.INDICATORS, _FINDINGS)


@dataclass(frozen=True)
class Records:
    """A row for each record. Charges are shares of the rated capacity, and rates are in C."""

    first_row: Integers
    last_row: Integers
    measured_ms: Integers
    unseen_s: Integers
    break_kind: Integers
    charges: Floats  # in and out
    middle: Floats
    rates: Floats  # at which the mean unit of charge went in, and out
    loads: Floats
    voltage_v: Floats  # 0 where too many readings were lost
    temperature_dc: Floats

    @classmethod
    def of(cls, outcomes: Sequence[Outcome]) -> Self:
        table = _stage_table(outcomes, Stage.PHASE, _MEASUREMENT)
        return cls(
            first_row=np.array([outcome.rows.start for outcome in outcomes], int),
            last_row=np.array([outcome.rows.stop - 1 for outcome in outcomes], int),
            measured_ms=table["measured_ms"].astype(int),
            unseen_s=table["unseen_s"].astype(int),
            break_kind=table["break_kind"].astype(int),
            charges=table["charges_q16"] / 2**16,
            middle=table["middle_q16"] / 2**16,
            rates=table["rates_q16"] / 2**16,
            loads=table["loads_q16"] / 2**16,
            voltage_v=table["voltage_q24"] / 2**24,
            temperature_dc=table["temperature_dc"].astype(float),
        )

    def __len__(self) -> int:
        return len(self.voltage_v)

    def __getitem__(self, rows: Integers) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))
