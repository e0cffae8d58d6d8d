"""`predict` over many files. Reading costs more than estimating, so the workers do both."""

import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edge_models.base.errors import LogError
from edge_models.base.progress import Progress, no_progress
from edge_models.bundle import Bundle
from edge_models.cells.packs import by_table
from edge_models.inference.prediction import predict_cells
from edge_models.inference.timetable import check_interval
from edge_models.logs.formats import mit, nasa_csv
from edge_models.logs.log import Log
from edge_models.logs.options import ReadOptions
from edge_models.logs.pieces import LogInPieces
from edge_models.logs.read import (
    CellResult,
    Group,
    OnError,
    PassedOver,
    PathLike,
    Reader,
    collect,
    find_groups,
    stop_at,
)
from edge_models.references.estimates import Prediction
from edge_models.workers import start_workers

# Work is counted in bytes of file, and opening one costs as much as reading this many.
_OPENING_BYTES = 100_000
_BATCH_BYTES = 2 << 20  # enough to hide the cost of handing it over
_WORTH_A_WORKER_BYTES = 24 << 20  # enough to pay for starting a process
_HOST_RECIPE_SLOWNESS = 20  # roughly; it only decides when workers are worth starting
_MAX_SENT_BYTES = 64 << 20
_IDLE_WORKER_BYTES = 200 << 20
_MEMORY_PER_FILE_BYTE = 20


@dataclass(frozen=True)
class PredictedCell(CellResult):
    """One cell's name, the reader's warnings, and the rows of `predict`."""

    predictions: list[Prediction]


class _Copy(NamedTuple):
    """A file for a worker that cannot open it, with the ratings that lie beside it."""

    group: Group
    contents: dict[str, bytes]  # by name


_Read = Log | LogInPieces | LogError | PassedOver
_Piece = Group | _Copy | Sequence[_Read]
_Finding = PredictedCell | LogError | PassedOver


def _keep_freed_memory() -> None:
    """Stops glibc from giving back each cell's arrays, only to fault the same pages in again.

    It keeps twice the largest block that has been freed, if that is under 32 MB.
    """
    np.empty(30 << 20, np.uint8)


@dataclass
class _Predictor:
    bundle: Bundle
    reader: Reader
    new_reader: Callable[[], Reader]
    every_s: float | None

    def __call__(self, batch: list[_Piece], progress: Progress) -> list[_Finding]:
        _keep_freed_memory()
        return [finding for piece in batch for finding in self._findings(piece, progress)]

    def _findings(self, piece: _Piece, progress: Progress) -> Iterator[_Finding]:
        if isinstance(piece, _Copy):
            return self._from_copy(piece)
        return self._predicted(
            self.reader.open(piece, progress) if isinstance(piece, Group) else piece
        )

    def _predicted(self, read: Iterable[_Read]) -> Iterator[_Finding]:
        for table in by_table(read):
            logs = [each for each in table if isinstance(each, Log | LogInPieces)]
            results = iter(predict_cells(self.bundle, logs, self.every_s))
            for found in table:
                if isinstance(found, LogError | PassedOver):
                    yield found
                elif isinstance(result := next(results), LogError):
                    yield result
                else:
                    yield PredictedCell(found.cell, result.warnings, found.source, result.rows)

    def _from_copy(self, copy: _Copy) -> Iterator[_Finding]:
        (original,) = copy.group.files
        with tempfile.TemporaryDirectory(prefix="edgesoh-") as folder:
            for name, content in copy.contents.items():
                Path(folder, name).write_bytes(content)

            def as_at_home(message: object) -> str:
                text = str(message)
                for name in copy.contents:
                    text = text.replace(str(Path(folder, name)), str(original.with_name(name)))
                return text

            group = replace(copy.group, files=[Path(folder, original.name)])
            for found in self._predicted(self.new_reader().open(group)):
                if isinstance(found, PredictedCell):
                    source = found.source and replace(found.source, files=(original,))
                    yield replace(found, source=source)
                elif isinstance(found, PassedOver):
                    yield PassedOver(as_at_home(found.message))
                else:
                    yield type(found)(as_at_home(found))


def _work_bytes(group: Group) -> int:
    try:
        return sum(file.stat().st_size + _OPENING_BYTES for file in group.files)
    except OSError:  # reading it will say why
        return _OPENING_BYTES


class _Packer:
    """Prepares groups for workers that do not share this computer's files."""

    def __init__(self, reader: Reader, needs_dbc: bool) -> None:
        self._reader, self._needs_dbc = reader, needs_dbc
        self._ratings: dict[Path, dict[str, bytes]] = {}  # by folder

    def _copy(self, group: Group) -> _Copy | None:
        """None unless the group is one file of modest size that refers to no other."""
        file = group.files[0]
        try:
            if group.cell or self._needs_dbc or _work_bytes(group) > _MAX_SENT_BYTES:
                return None
            if file.name.lower() == nasa_csv.INDEX_NAME or mit.is_hdf5(file):
                return None
            if file.parent not in self._ratings:
                lists = (path for path in file.parent.iterdir() if path.name.lower() == "cells.csv")
                self._ratings[file.parent] = {path.name: path.read_bytes() for path in lists}
            return _Copy(group, {file.name: file.read_bytes(), **self._ratings[file.parent]})
        except OSError:  # reading it will say why
            return None

    def pieces(self, group: Group) -> Iterator[tuple[_Piece, int]]:
        if copy := self._copy(group):
            yield copy, _work_bytes(group)
        else:
            yield from ((table, _BATCH_BYTES) for table in by_table(self._reader.read(group)))


def _batches(pieces: Iterable[tuple[_Piece, int]]) -> Iterator[list[_Piece]]:
    batch, batch_bytes = [], 0
    for piece, work_bytes in pieces:
        batch.append(piece)
        batch_bytes += work_bytes
        if batch_bytes >= _BATCH_BYTES:
            yield batch
            batch, batch_bytes = [], 0
    if batch:
        yield batch


def predict_files(
    bundle: Bundle,
    paths: PathLike | Iterable[PathLike],
    rated_ah: float | None = None,
    *,
    every_s: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_error: OnError = stop_at,
    progress: Progress = no_progress,
    **options: str | None,
) -> Generator[PredictedCell, None, None]:
    """`predict` for each cell in some files or folders, in the order of `read_logs`.

    `jobs`, `scheduler` and `on_error` are as for `evaluate`.
    """
    check_interval(every_s)
    if not (groups := find_groups(paths, on_error)):
        return
    read_options = ReadOptions(**options)
    reader = Reader(groups, rated_ah, read_options, labels=False)
    new_reader = partial(Reader, (), rated_ah, read_options, labels=False)
    predictor = _Predictor(bundle, reader, new_reader, every_s)

    sizes = list(map(_work_bytes, groups))
    work_bytes = sum(sizes) * (1 if bundle.has_image else _HOST_RECIPE_SLOWNESS)
    useful = len(groups) if jobs else min(len(groups), work_bytes // _WORTH_A_WORKER_BYTES)
    worker_bytes = _IDLE_WORKER_BYTES + _MEMORY_PER_FILE_BYTE * max(sizes)
    with start_workers(jobs, scheduler, useful, worker_bytes) as workers:
        packer = _Packer(reader, needs_dbc=read_options.dbc is not None)

        def pieces() -> Iterator[tuple[_Piece, int]]:
            for index, (group, size) in enumerate(zip(groups, sizes, strict=True)):
                progress(group.files[0].name, index / len(groups))
                yield from [(group, size)] if workers.shares_files else packer.pieces(group)

        within_file = progress if len(groups) == 1 else no_progress
        results = workers.map(predictor, _batches(pieces()), lambda _: within_file)
        for found in collect((finding for batch in results for finding in batch), on_error):
            if found.predictions[0].cell != found.cell:
                rows = [row._replace(cell=found.cell) for row in found.predictions]
                found = replace(found, predictions=rows)
            yield found
