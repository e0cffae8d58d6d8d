"""Capacity labels, and which of them can be trusted, from a cell's own protocol.

What counts as full and as empty is what the cell's other cycles do, if they show a sign of it.
"""

from collections.abc import Iterable

import numpy as np

from edge_models.base.errors import LogError
from edge_models.logs import recording
from edge_models.logs.labels.fullness import Fullness
from edge_models.logs.labels.phases import Charge, Discharge, Phases
from edge_models.logs.log import Checkups, Flags, Floats, Labels, Log
from edge_models.logs.pieces import joined, rows_of
from edge_models.logs.recording import changes, typical

_TAPER_C = 1 / 20
_NEAR_FULL_V, _ABOVE_FULL_V, _NEAR_CUTOFF_V = 0.03, 0.05, 0.01
_LEAST_SPAN_V = 0.8  # from full to any cut-off
_COLLAPSE_V = 1.49  # A cell that falls so far in its first minutes is not empty.
_MOST_STATED_OVER_COUNTED = 1.15
_MOST_RELAXATION_V = 0.35  # from full; LFP relaxes much further than other chemistries do
_HIGHEST_PLAIN_CUTOFF_V = 3.05  # A cell that stops above it is empty only if its voltage plunged.
_ROUTINE_SHARE = 0.75
_LONGEST_PHASE_PIECES = 2

_Counts = dict[int, tuple[float, bool, bool]]
"""Capacity, `label_ok` and `full_charge` for each cycle that has a discharge."""


class _Protocol:
    def __init__(self, phases: list[Charge | Discharge], one_c_a: float) -> None:
        charges = [phase for phase in phases if isinstance(phase, Charge)]
        discharges = [phase for phase in phases if isinstance(phase, Discharge)]
        self.logs_charges = bool(charges)
        rest_v = np.array([discharge.rest_v for discharge in discharges])
        tops_v = np.array([charge.end_v for charge in charges]) if charges else rest_v
        self._full_v = _upper_level(tops_v, 0.1)
        ends_a = np.array([c.end_a for c in charges if c.end_v > self._full_v - _NEAR_FULL_V])
        # A protocol may end its hold early or have none, but a fast pulse fills no cell.
        usual_end_a = np.minimum(typical(ends_a), one_c_a)
        self._taper_a = float(np.fmax(_TAPER_C * one_c_a, 1.2 * usual_end_a))
        usual_rest_v = _upper_level(rest_v[rest_v <= self._full_v + _ABOVE_FULL_V], 0.15)
        self._rested_v = max(
            min(self._full_v - 0.1, usual_rest_v - 0.08), self._full_v - _MOST_RELAXATION_V
        )
        lowest_v = np.array([discharge.lowest_v for discharge in discharges])
        self._cutoff_v = _cutoff_v(lowest_v[lowest_v < self._full_v - _LEAST_SPAN_V])
        self._floor_v = np.inf
        self._floor_v = _lower_cutoff_v([d for d in discharges if d.is_steady and self.spans(d)])

    def tapered(self, charge: Charge) -> bool:
        return abs(charge.end_v - self._full_v) <= _NEAR_FULL_V and charge.end_a <= self._taper_a

    def reaches_cutoff(self, discharge: Discharge) -> bool:
        # A logger on a timer may miss the last moments, in which the voltage falls faster still.
        missed_v = 2 * discharge.last_step_v + _NEAR_CUTOFF_V
        return (
            discharge.lowest_v <= self._cutoff_v
            and discharge.lowest_v <= self._floor_v + missed_v
            and (discharge.lowest_v <= _HIGHEST_PLAIN_CUTOFF_V or discharge.plunges)
            and not discharge.early_v <= max(self._cutoff_v, self._full_v - _COLLAPSE_V)
        )

    def spans(self, discharge: Discharge) -> bool:
        """True if it runs from full to the cut-off without a break."""
        starts_full = self._rested_v <= discharge.rest_v <= self._full_v + _ABOVE_FULL_V
        return starts_full and discharge.uninterrupted and self.reaches_cutoff(discharge)


def _upper_level(values: Floats, width: float) -> float:
    """The median of the values near the top, which partial cycles do not pull down."""
    values = values[np.isfinite(values)]
    if not len(values):
        return np.nan
    return typical(values[values >= np.percentile(values, 90) - width])


def _cutoff_v(lowest_v: Floats) -> float:
    """A logger that samples on a timer misses the cut-off by a margin that its spread shows."""
    if not len(lowest_v):
        return np.nan
    lowest_v = lowest_v[lowest_v <= np.percentile(lowest_v, 25) + 0.4]
    middle_v, upper_v = np.percentile(lowest_v, [50, 75], method="lower")
    return float(upper_v + 4 * (upper_v - middle_v) + _NEAR_CUTOFF_V)


def _lower_cutoff_v(tests: list[Discharge]) -> float:
    """Where a few tests go further than the usual discharge, theirs is the cut-off."""
    if not tests:
        return np.inf
    usual_v = np.median([test.lowest_v for test in tests])
    at_usual = [abs(t.lowest_v - usual_v) <= t.last_step_v + _NEAR_CUTOFF_V for t in tests]
    # The cut-off is no higher than a reading that a discharge carried on from.
    deepest = min(tests, key=lambda test: test.lowest_v + test.last_step_v)
    if np.mean(at_usual) > 0.5 and deepest.nearly_empty_v > usual_v:
        return np.inf
    return deepest.lowest_v + deepest.last_step_v


def _count(phases: list[Charge | Discharge], one_c_a: float, rated_ah: float | None) -> _Counts:
    if all(isinstance(phase, Charge) for phase in phases):
        return {}
    protocol = _Protocol(phases, one_c_a)
    fullness = Fullness(phases, one_c_a, rated_ah)
    full_charges: dict[int, bool] = {}
    discharges: list[tuple[Discharge, bool]] = []
    for before, phase in zip([None, *phases], phases, strict=False):
        if isinstance(phase, Charge):
            from_empty = isinstance(before, Discharge) and protocol.reaches_cutoff(before)
            full = from_empty and phase.uninterrupted and protocol.tapered(phase)
            full_charges[phase.cycle] = bool(
                full and not phase.resumes and phase.cycle not in full_charges
            )
        else:
            if isinstance(before, Charge):
                was_full = protocol.tapered(before) and fullness.after(before, phase)
            else:
                was_full = not protocol.logs_charges and fullness.without_charge(phase)
            discharges.append((phase, was_full and protocol.spans(phase)))
    # What a varying load draws depends on when its peaks come, so it measures capacity only in a
    # test that repeats it.
    is_routine = np.mean([complete for _, complete in discharges]) >= _ROUTINE_SHARE
    best: dict[int, tuple[bool, float]] = {}
    for phase, complete in discharges:
        label = bool(complete and (is_routine or phase.is_steady)), phase.capacity_ah
        best[phase.cycle] = max(label, best.get(phase.cycle, label))
    return {cycle: (ah, ok, full_charges.get(cycle, False)) for cycle, (ok, ah) in best.items()}


class LabelCounter:
    """Finds a log's labels from its pieces, keeping only the phase that is under way."""

    def __init__(self, pieces: Iterable[Log] = ()) -> None:
        self._phases: list[Charge | Discharge] = []
        self._open: list[Charge | Discharge] = []  # the last phase, as far as it has got
        self._tail: list[Log] = []
        self._one_c_a = self._charge_as = 0.0
        self._cycles: list[int] = []
        self._starts_s: list[float] = []  # of each cycle
        for piece in pieces:
            self.add(piece)

    def add(self, piece: Log) -> None:
        opens = changes(piece.cycle_count)
        self._cycles += piece.cycle_count[opens].tolist()
        self._starts_s += piece.time_s[opens].tolist()
        self._log = log = joined([*self._tail, piece])
        phases = Phases(log, self._one_c_a, self._charge_as)
        self._one_c_a = phases.one_c_a
        self._phases += map(phases.measure, phases.spans[:-1])
        self._open = list(map(phases.measure, phases.spans[-1:]))
        start = max(phases.spans[-1].first - 1, 0) if phases.spans else len(log.time_s) - 1
        if len(log.time_s) - start > _LONGEST_PHASE_PIECES * recording.PIECE_ROWS:
            self._phases, self._open, start = self._phases + self._open, [], len(log.time_s) - 1
        self._tail, self._charge_as = [rows_of(log, start)], phases.charge_as[start]

    def _counts(self) -> _Counts:
        return _count(self._phases + self._open, self._one_c_a, self._log.rated_ah)

    def counted(self) -> Labels:
        """One for each discharge, complete or not. A capacity that the file states is preferred."""
        counted, stated = self._counts(), self._log.stated_capacity_ah or {}
        cycles = sorted(counted.keys() | stated.keys())
        rows = [counted.get(cycle, (np.nan, False, False)) for cycle in cycles]
        counted_ah = np.array([row[0] for row in rows], float)
        capacity_ah = np.array(
            [stated.get(c, row[0]) for c, row in zip(cycles, rows, strict=True)], float
        )
        label_ok: Flags = np.array([row[1] for row in rows], bool)
        label_ok &= (capacity_ah > 0) & (capacity_ah <= _MOST_STATED_OVER_COUNTED * counted_ah)
        full_charge = np.array([row[2] for row in rows], bool)
        return Labels(np.array(cycles, np.int64), capacity_ah, label_ok, full_charge)

    def _with_checkups(self, checkups: Checkups) -> Labels | None:
        """Each check-up labels the cycle that it falls in, unless the log's own labels do."""
        log = self._log
        inside = (checkups.time_s >= self._starts_s[0]) & (checkups.time_s <= log.time_s[-1])
        inside &= checkups.capacity_ah > 0
        if not inside.any():
            return log.labels
        cycles = np.array(self._cycles)[
            np.searchsorted(self._starts_s, checkups.time_s[inside], "right") - 1
        ]
        counted = self._counts()
        rows = {
            cycle: (capacity_ah, True, cycle in counted and counted[cycle][2], resistance_ohm)
            for cycle, capacity_ah, resistance_ohm in zip(
                cycles.tolist(),
                checkups.capacity_ah[inside],
                checkups.resistance_ohm[inside],
                strict=True,
            )
        }
        if own := log.labels:
            for at, cycle in enumerate(own.cycle_count.tolist()):
                if own.label_ok[at] or cycle not in rows:
                    own_ohm = np.nan if own.resistance_ohm is None else own.resistance_ohm[at]
                    rows[cycle] = (
                        own.capacity_ah[at],
                        own.label_ok[at],
                        own.full_charge[at],
                        own_ohm,
                    )
        ordered = sorted(rows)
        capacity_ah, label_ok, full_charge, ohms = map(
            np.array, zip(*map(rows.__getitem__, ordered), strict=True)
        )
        resistance = None if np.isnan(ohms).all() else ohms
        return Labels(np.array(ordered, np.int64), capacity_ah, label_ok, full_charge, resistance)

    def given(self) -> Labels | None:
        """From the labels and check-ups beside the log."""
        return self._with_checkups(self._log.checkups) if self._log.checkups else self._log.labels


def counted_labels(log: Log) -> Labels:
    return LabelCounter([log]).counted()


def _given_labels(log: Log) -> Labels | None:
    return LabelCounter([log]).given() if log.checkups and len(log.time_s) else log.labels


def known_labels(log: Log) -> Labels:
    """As `labels_for`, but there may be none."""
    return _given_labels(log) or counted_labels(log)


def labels_for(log: Log) -> Labels:
    """The labels and check-ups beside the log, or else those counted from complete discharges."""
    if given := _given_labels(log):
        return given
    labels = counted_labels(log)
    if not labels.label_ok.any():
        lacks = "runs from a full charge to cut-off" if len(labels.cycle_count) else "was logged"
        raise LogError(
            f"The capacity of {log.cell} is unknown, because no discharge {lacks}. Put "
            f"{log.cell}.cycles.csv, with the columns cycle_count and capacity_ah, beside the log, "
            f"or {log.cell}.checkups.csv with test_time_second and capacity_ah."
        )
    return labels
