"""A bundle's estimates for one log, or for those of a pack."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from edge_models.base.errors import LogError
from edge_models.bundle import Bundle
from edge_models.cells.packs import StoredCells
from edge_models.inference.timetable import Timetable
from edge_models.logs.log import Log
from edge_models.logs.pieces import LogInPieces, joined, pieces_of
from edge_models.references.estimates import Prediction
from edge_models.references.integer_reference import (
    Block,
    Marker,
    Stretch,
    pack_stretches_of,
    stretches_of,
)

Watch = Callable[[Sequence[Prediction]], object]
"""Is shown every estimate as it is made, some of one cell's at a time."""


def _unwatched(_: Sequence[Prediction]) -> None:
    pass


class Predicted(NamedTuple):
    rows: list[Prediction]
    warnings: tuple[str, ...]  # the reader's


def _stretches(bundle: Bundle, pieces: Iterable[Log], marker: Marker) -> Iterator[Stretch]:
    if bundle.has_image:
        yield from stretches_of(
            bundle.model, pieces, marker if bundle.estimator.traits.continuous else None
        )
    else:
        log = joined(pieces)
        yield Stretch(log, bundle.estimator.run_without_image(bundle.files, bundle.model, log))


def predict_pieces(
    bundle: Bundle, pieces: Iterable[Log], every_s: float | None = None, watch: Watch = _unwatched
) -> tuple[list[Prediction], Log]:
    """As `predict`. Also returns the log's last cycles, which carry its warnings."""
    timetable = Timetable(every_s)
    for log, outcomes, readings in _stretches(bundle, pieces, timetable.marks):
        watch(updates := bundle.estimator.predictions(log, outcomes))
        timetable.add(log, updates, readings)
    return timetable.finish(), log


def _predict_string(
    bundle: Bundle,
    names: Sequence[str],
    blocks: Iterable[Block],
    every_s: float | None,
    watch: Watch,
) -> list[list[Prediction]]:
    timetables = [Timetable(every_s, cell) for cell in range(len(names))]
    for stretches in pack_stretches_of(bundle.model, blocks, timetables[0].marks):
        for name, timetable, stretch in zip(names, timetables, stretches, strict=True):
            log = replace(stretch.log, cell=name)
            watch(updates := bundle.estimator.predictions(log, stretch.outcomes))
            timetable.add(log, updates, stretch.readings)
    return [timetable.finish() for timetable in timetables]


def _predict_alone(
    bundle: Bundle, log: Log | LogInPieces, every_s: float | None, watch: Watch
) -> Predicted | LogError:
    try:
        rows, end = predict_pieces(bundle, pieces_of(log), every_s, watch)
    except LogError as error:
        return error
    return Predicted(rows, end.warnings)


def predict_cells(
    bundle: Bundle,
    logs: Sequence[Log | LogInPieces],
    every_s: float | None = None,
    watch: Watch = _unwatched,
) -> list[Predicted | LogError]:
    """A gauge compares cells in series, so it takes those together. A bad log spoils no other."""
    if len(logs) == 1 or not bundle.estimator.traits.continuous:
        return [_predict_alone(bundle, log, every_s, watch) for log in logs]
    found: dict[int, Predicted | LogError] = {}
    warnings = {}
    with StoredCells() as stored:
        for index, log in enumerate(logs):
            try:
                warnings[index] = stored.add(index, pieces_of(log))
            except LogError as error:
                found[index] = error
        for string in stored.strings():
            names = [logs[index].cell for index in string]
            try:
                rows = _predict_string(bundle, names, stored.blocks(string), every_s, watch)
            except LogError as error:
                found |= dict.fromkeys(string, error)
            else:
                pairs = zip(string, rows, strict=True)
                found |= {index: Predicted(own, warnings[index]) for index, own in pairs}
    return [found[index] for index in range(len(logs))]


def predict_pack(
    bundle: Bundle, logs: Iterable[Log], *, every_s: float | None = None
) -> list[list[Prediction]]:
    """`predict` for each log. Those that share their rating, time and current run as one pack, so
    a gauge can compare them."""
    rows = []
    for found in predict_cells(bundle, list(logs), every_s):
        if isinstance(found, LogError):
            raise found
        rows.append(found.rows)
    return rows


def predict(bundle: Bundle, log: Log, *, every_s: float | None = None) -> list[Prediction]:
    """Runs the C library on the host, so the numbers are a board's. Labels are never read.

    Each row holds the latest estimate at the end of a cycle, or with `every_s`, at a multiple of
    that many seconds of the log's time. A gauge adds its reading at that moment.
    A host recipe's networks run in float.
    """
    return predict_pieces(bundle, [log], every_s)[0]
