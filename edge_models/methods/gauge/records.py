"""A gauge's outcomes as tables: its records, and what it knew after each."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

from c_kernels import Outcome, Stage
from c_kernels.description import FINDINGS, GAUGE_GAP_MS, MEASUREMENT, STATES
from c_kernels.description import Break as Break
from c_kernels.description import Load as Load
from edge_models.logs.log import Flags, Floats, Integers

GAP_MS = GAUGE_GAP_MS


def _stage_table(outcomes: Sequence[Outcome], stage: Stage, dtype: np.dtype) -> NDArray[np.void]:
    return np.frombuffer(b"".join(outcome.stages[stage] for outcome in outcomes), dtype)


def findings_of(outcomes: Sequence[Outcome]) -> NDArray[np.void]:
    """Each outcome's soh_findings_t."""
    return _stage_table(outcomes, Stage.INDICATORS, FINDINGS)


def means_and_deviations(findings: NDArray[np.void]) -> tuple[Floats, Floats]:
    """Of the filter's states, in their units."""
    diagonal = np.arange(1, STATES + 1).cumsum() - 1
    variances = np.maximum(findings["covariances_q30"][:, diagonal], 0) / 2**30
    return findings["means_q24"] / 2**24, np.sqrt(variances)


@dataclass(frozen=True)
class Records:
    """A row for each record. Charges are shares of the rated capacity, and rates are in C."""

    first_row: Integers
    last_row: Integers
    measured_ms: Integers
    lead_in_ms: Integers
    unseen_s: Integers
    unseen: Floats  # a deviation of charge
    break_kind: Integers
    gap_rates: Floats  # before and after that break
    current_absent: Flags
    charges: Floats  # in and out
    middle: Floats
    rates: Floats  # at which the mean unit of charge went in, and out
    loads: Floats
    extremes: Floats  # the highest rate and the lowest
    at_extremes_ms: Integers
    voltage_v: Floats  # 0 where too many readings were lost
    voltage_unchanged: Flags
    temperature_dc: Floats
    balanced: Floats

    @classmethod
    def of(cls, outcomes: Sequence[Outcome]) -> Self:
        table = _stage_table(outcomes, Stage.PHASE, MEASUREMENT)

        def pair(first: str, second: str) -> Integers:
            return np.column_stack([table[first], table[second]]).astype(int)

        return cls(
            first_row=np.array([outcome.rows.start for outcome in outcomes], int),
            last_row=np.array([outcome.rows.stop - 1 for outcome in outcomes], int),
            measured_ms=table["measured_ms"].astype(int),
            lead_in_ms=table["lead_in_ms"].astype(int),
            unseen_s=table["unseen_s"].astype(int),
            unseen=table["unseen_q16"] / 2**16,
            break_kind=table["break_kind"].astype(int),
            gap_rates=pair("before_gap_q16", "after_gap_q16") / 2**16,
            current_absent=table["current_absent"] != 0,
            charges=pair("charged_q16", "discharged_q16") / 2**16,
            middle=table["middle_q16"] / 2**16,
            rates=pair("charge_rate_q16", "discharge_rate_q16") / 2**16,
            loads=table["loads_q16"] / 2**16,
            extremes=pair("highest_q16", "lowest_q16") / 2**16,
            at_extremes_ms=pair("at_highest_ms", "at_lowest_ms"),
            voltage_v=table["voltage_q24"] / 2**24,
            voltage_unchanged=table["voltage_unchanged"] != 0,
            temperature_dc=table["temperature_dc"].astype(float),
            balanced=table["balanced_q16"] / 2**16,
        )

    @property
    def counted_ms(self) -> Integers:
        return self.lead_in_ms + self.measured_ms

    def __len__(self) -> int:
        return len(self.voltage_v)

    def __getitem__(self, rows: Integers) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))
