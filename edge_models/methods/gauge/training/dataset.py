"""Training logs, cut into records by the C library, with the truth about each."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from c_kernels import Model
from edge_models.base.errors import LogError
from edge_models.cells.labelled import require_rating
from edge_models.cells.rows import select_rows
from edge_models.cells.samples import rated_mah
from edge_models.compiler.image import build_image
from edge_models.logs.log import Floats, Integers, Log
from edge_models.methods.gauge.records import GAP_MS, Records
from edge_models.methods.gauge.settings import Settings, sections
from edge_models.methods.gauge.training.truth import Truth, truth_of
from edge_models.references.integer_reference import integer_reference

_LOWEST_HEALTH = 0.55  # a little below what is scored
_NEWEST_HEALTH = 0.05
_TRAINED_SOC = (-0.1, 1.1)
_MOST_RECORDS = 60_000
_BROKEN_SHARE = 0.6
_BROKEN_KEPT, _BROKEN_DROPPED = (0.15, 0.5), (0, 0.5)
_PAUSE_S = 43_200.0
_RUN_PASSED = 4
_LEAST_RECORDS = 50
_LEAST_SOC_SPAN = 0.4


class Dataset(NamedTuple):
    """A row for each record."""

    loads: Floats
    temperature_dc: Floats
    voltage_v: Floats
    soc: Floats
    health: Floats
    resistance_v: Floats
    cell: Integers
    run: Integers  # about two cycles of one cell, whose contacts and sensors stay the same

    def take(self, rows: Integers) -> "Dataset":
        return Dataset._make(column[rows] for column in self)


def newest(dataset: Dataset) -> Dataset:
    lowest = np.percentile(dataset.health, 98) - _NEWEST_HEALTH
    return dataset.take(np.flatnonzero(dataset.health > lowest))


def _records_of(log: Log) -> Records:
    blank = Settings(rated_mah=rated_mah(log))
    return Records.of(integer_reference(Model(build_image(sections(blank, {}), {})), log))


def in_pieces(
    log: Log,
    passed: Floats,
    kept: tuple[float, float],
    dropped: tuple[float, float],
    random: np.random.Generator,
) -> tuple[Log, Integers]:
    """The log with stretches of random length left out, and the rows that remain."""
    count = int(passed[-1] / kept[0]) + 2
    lengths = np.column_stack([random.uniform(*dropped, count), random.uniform(*kept, count)])
    piece = np.searchsorted(lengths.cumsum(), passed)
    rows = np.flatnonzero(piece % 2)
    broken = select_rows(log, rows)
    time_s = broken.time_s + piece[rows] * _PAUSE_S
    return dataclasses.replace(broken, time_s=time_s), rows


def _dataset(records: Records, truth: Truth, rows: Integers) -> Dataset:
    at = rows[records.last_row]
    health = truth.health[at]
    soc = truth.soc[at] + records.middle / health
    usable = (records.voltage_v > 0) & (health > _LOWEST_HEALTH)
    usable &= (soc > _TRAINED_SOC[0]) & (soc < _TRAINED_SOC[1])
    known = (truth.resistance_v[at], 0 * at, (truth.passed[at] / _RUN_PASSED).astype(int))
    dataset = Dataset(records.loads, records.temperature_dc, records.voltage_v, soc, health, *known)
    return dataset.take(np.flatnonzero(usable))


@dataclass(frozen=True, eq=False)
class CellDataset:
    log: Log
    truth: Truth
    whole: Dataset
    broken: Dataset  # from the log in pieces, which teaches the model what a lost past looks like

    @classmethod
    def of(cls, log: Log, random: np.random.Generator) -> Self:
        rated_ah = require_rating(log)
        if not (np.abs(log.current_a) > rated_ah / 100).any():
            raise LogError(
                f"No current flows in {log.cell}, and a gauge learns from charge that moves. Add "
                "charges and discharges, or check the current's column and unit."
            )
        records = _records_of(log)
        # A lone sample between two gaps makes a record too.
        if not ((records.voltage_v > 0) & (records.last_row > records.first_row)).any():
            raise LogError(
                f"{log.cell} has no stretch of one cell's voltage and current with samples under "
                f"{GAP_MS // 60_000} minutes apart. Log more often, or for a pack give --series."
            )
        truth = truth_of(log, records, rated_ah)
        whole = _dataset(records, truth, np.arange(len(log.time_s)))
        pieces, rows = in_pieces(log, truth.passed, _BROKEN_KEPT, _BROKEN_DROPPED, random)
        broken = _dataset(_records_of(pieces), truth, rows) if len(rows) else whole
        return cls(log, truth, whole, broken)


def require_range(cells: Sequence[CellDataset]) -> None:
    soc = np.concatenate([cell.whole.soc for cell in cells])
    span = float(np.ptp(np.percentile(soc, [1, 99]))) if len(soc) else 0
    if len(soc) < _LEAST_RECORDS or span < _LEAST_SOC_SPAN:
        raise LogError(
            f"The logs cover {100 * span:.0f} points of the state of charge, in {len(soc)} "
            f"records. A gauge needs {100 * _LEAST_SOC_SPAN:.0f} points and {_LEAST_RECORDS} "
            "records. Add a full charge and a discharge to the cut-off."
        )


def pooled(cells: Sequence[CellDataset], random: np.random.Generator) -> Dataset:
    """A sample in which no cell weighs more than another for having lived longer."""
    parts = []
    for number, cell in enumerate(cells):
        quota = min(len(cell.whole.soc), _MOST_RECORDS // len(cells))
        for dataset, count in ((cell.whole, quota), (cell.broken, int(quota * _BROKEN_SHARE))):
            part = dataset.take(random.permutation(len(dataset.soc))[:count])
            parts.append(part._replace(cell=part.cell + number, run=part.run * len(cells) + number))
    joined = Dataset._make(map(np.concatenate, zip(*parts, strict=True)))
    return joined._replace(run=np.unique(joined.run, return_inverse=True)[1])
