"""A gauge's outcomes as tables: its records, and what it knew after each."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

from c_kernels import Outcome, Stage
from c_kernels.description import FINDINGS, GAUGE_GAP_MS, MEASUREMENT
from c_kernels.description import Break as Break
from c_kernels.description import Load as Load
from edge_models.logs.log import Floats, Integers

GAP_MS = GAUGE_GAP_MS


def _stage_table(outcomes: Sequence[Outcome], stage: Stage, dtype: np.dtype) -> NDArray[np.void]:
    return np.frombuffer(b"".join(outcome.stages[stage] for outcome in outcomes), dtype)


def findings_of(outcomes: Sequence[Outcome]) -> NDArray[np.void]:
    """Each outcome's soh_findings_t."""
    return _stage_table(outcomes, Stage.INDICATORS, FINDINGS)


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
        table = _stage_table(outcomes, Stage.PHASE, MEASUREMENT)
        return cls(
            first_row=np.array([outcome.rows.start for outcome in outcomes], int),
            last_row=np.array([outcome.rows.stop - 1 for outcome in outcomes], int),
            measured_ms=table["measured_ms"].astype(int),
            unseen_s=table["unseen_s"].astype(int),
            break_kind=table["break_kind"].astype(int),
            charges=np.column_stack([table["charged_q16"], table["discharged_q16"]]) / 2**16,
            middle=table["middle_q16"] / 2**16,
            rates=np.column_stack([table["charge_rate_q16"], table["discharge_rate_q16"]]) / 2**16,
            loads=table["loads_q16"] / 2**16,
            voltage_v=table["voltage_q24"] / 2**24,
            temperature_dc=table["temperature_dc"].astype(float),
        )

    def __len__(self) -> int:
        return len(self.voltage_v)

    def __getitem__(self, rows: Integers) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))
