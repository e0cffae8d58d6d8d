"""One cell's samples, as every reader delivers them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Labels:
    """Measured capacity, one entry for each cycle that has one, in rising cycle order."""

    cycle_count: NDArray[np.int64]
    capacity_ah: NDArray[np.float64]
    label_ok: NDArray[np.bool_]
    full_charge: NDArray[np.bool_]
    resistance_ohm: NDArray[np.float64] | None = None  # NaN in the cycles that have none


@dataclass(frozen=True)
class Checkups:
    """Measurements at moments of a log, in rising time. NaN marks what one did not measure."""

    time_s: NDArray[np.float64]
    capacity_ah: NDArray[np.float64]
    resistance_ohm: NDArray[np.float64]


@dataclass(frozen=True)
class Fault:
    """Rows that cannot be right. They stay in the log, but no estimator reads them."""

    status: str
    rows: slice


@dataclass(frozen=True)
class Source:
    """Where a log came from. `columns` holds each quantity with its column and unit.

    `pack` names the pack whose table the cell is a column of. `likely` lists the signals of a bus
    trace that look like a battery's, each with its range. `contents` accounts for a trace's
    lines or records.
    """

    format: str
    files: tuple[Path, ...]
    columns: tuple[tuple[str, str], ...] = ()
    pack: str | None = None
    likely: tuple[tuple[str, str], ...] = ()
    contents: str | None = None


@dataclass(frozen=True, eq=False)
class Log:
    """One cell. The arrays are equally long, and NaN marks a reading that is absent.

    `time_s` is finite and never decreases. Charge current is positive. `cycle_count` is the file's
    own where it has one; otherwise a cycle is any charges plus the discharge after them.
    `stated_capacity_ah` is the capacity that the file itself gives for a cycle, if it gives any.
    `bms_soc_pct` is the state of charge that the battery's own management system reported.
    `balancing_a` is what a balancer draws from the cell, which `current_a` leaves out.
    `restarted` marks each row before which the management system was switched off and on.
    """

    cell: str
    time_s: NDArray[np.float64]
    voltage_v: NDArray[np.float64]
    current_a: NDArray[np.float64]
    cycle_count: NDArray[np.int64]
    temperature_c: NDArray[np.float64] | None = None
    rated_ah: float | None = None
    labels: Labels | None = None
    warnings: tuple[str, ...] = ()
    faults: tuple[Fault, ...] = ()
    step_count: NDArray[np.int64] | None = None
    unix_time_s: NDArray[np.float64] | None = None
    ambient_c: NDArray[np.float64] | None = None
    stated_capacity_ah: Mapping[int, float] | None = None
    source: Source | None = None
    checkups: Checkups | None = None
    bms_soc_pct: NDArray[np.float64] | None = None
    balancing_a: NDArray[np.float64] | None = None
    restarted: NDArray[np.bool_] | None = None
