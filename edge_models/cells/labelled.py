"""Cells with labels, and the fixed mask that says which cycles are trained on and scored."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass
from itertools import chain

import numpy as np

from edge_models.base.errors import LogError
from edge_models.cells.rows import cycle_rows
from edge_models.logs import labels_for
from edge_models.logs.log import Floats, Labels, Log

CHARGE = 1
DISCHARGE = -1

MIN_SCORED_SOH_PCT = 60
# A little below what is scored, so that the scored range does not end at the edge of the data.
MIN_TRAINED_SOH_PCT = 50
_MAX_CREDIBLE_SOH_PCT = 150

HASHED_COLUMNS = ("time_s", "voltage_v", "current_a", "temperature_c")


def require_rating(log: Log) -> float:
    if log.rated_ah is None:
        raise LogError(
            f"The rated capacity of {log.cell} is not known. Give --rated-ah, or put a "
            "cells.csv with the columns cell and rated_ah beside the log."
        )
    return log.rated_ah


@dataclass(frozen=True, eq=False)
class LabelledCell:
    log: Log
    labels: Labels
    rated_ah: float

    @classmethod
    def of(cls, log: Log) -> "LabelledCell":
        rated_ah = require_rating(log)
        cell = cls(log, labels_for(log), rated_ah)
        usable = cell.soh_pct[cell.labels.label_ok & np.isfinite(cell.soh_pct)]
        if len(usable) and np.median(usable) > _MAX_CREDIBLE_SOH_PCT:
            raise LogError(
                f"{log.cell} is rated {rated_ah:g} Ah but holds {np.median(usable):.0f} % of "
                "that. Check --rated-ah or cells.csv, and the unit of the labels."
            )
        return cell

    @property
    def name(self) -> str:
        return self.log.cell

    @property
    def soh_pct(self) -> Floats:
        return 100 * self.labels.capacity_ah / self.rated_ah

    def soh_by_cycle(
        self, direction: int, min_soh_pct: float = MIN_TRAINED_SOH_PCT
    ) -> dict[int, float]:
        """The cycles in the mask. A method that reads charges also needs a full one."""
        mask = self.labels.label_ok & (self.soh_pct >= min_soh_pct)
        if direction == CHARGE:
            mask &= self.labels.full_charge
        cycles, soh_pct = self.labels.cycle_count[mask], self.soh_pct[mask]
        return dict(zip(cycles.tolist(), soh_pct.tolist(), strict=True))

    def resistance_mohm_by_cycle(self) -> dict[int, float]:
        labels = self.labels
        if labels.resistance_ohm is None:
            return {}
        mask = labels.label_ok & (labels.resistance_ohm > 0)
        cycles, mohm = labels.cycle_count[mask], 1000 * labels.resistance_ohm[mask]
        return dict(zip(cycles.tolist(), mohm.tolist(), strict=True))

    def last_cycle(self, end_of_life_pct: float) -> int | None:
        """The first cycle with a good label below the threshold, if the log goes that far."""
        spent = self.labels.label_ok & (self.soh_pct < end_of_life_pct)
        return int(self.labels.cycle_count[spent.argmax()]) if spent.any() else None

    def cycle_top_mv(self) -> float:
        """The charger's voltage limit: the highest voltage of a typical cycle."""
        starts = [rows.start for _, rows in cycle_rows(self.log.cycle_count)]
        return 1000 * float(np.nanmedian(np.fmax.reduceat(self.log.voltage_v, starts)))

    def fingerprint(self) -> str:
        """SHA-256 of the samples and labels, whatever format they were read from."""
        return fingerprint_of((getattr(self.log, name) for name in HASHED_COLUMNS), self.labels)


def fingerprint_of(columns: Iterable[Floats | None], labels: Labels) -> str:
    """A column may come in several parts."""
    digest = hashlib.sha256()
    for values in chain(columns, astuple(labels)):
        if values is not None:
            digest.update(np.ascontiguousarray(values, "<f8").data)
    return digest.hexdigest()


def labelled_cells(
    logs: Iterable[Log],
    at_least: int,
    purpose: str,
    cell_of: Callable[[Log], LabelledCell] = LabelledCell.of,
) -> list[LabelledCell]:
    """In order of name, so that the order of the files does not change the result."""
    logs = sorted(logs, key=lambda log: log.cell)
    if len(logs) < at_least:
        raise LogError(
            f"Too few cells: {purpose} needs at least {at_least} and got {len(logs)}, because "
            "errors are measured on cells that the model has not seen. Give more logs."
        )
    return [cell_of(log) for log in logs]
