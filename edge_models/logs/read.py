"""From files and folders to logs."""

import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from edge_models.base.errors import InputError, LogError, suggestion
from edge_models.base.files import is_side_file
from edge_models.base.progress import Progress, no_progress
from edge_models.logs.assembly import sessions
from edge_models.logs.assembly.assemble import assemble
from edge_models.logs.bus import split
from edge_models.logs.bus.detect import may_be_part
from edge_models.logs.detect import read_file, read_split
from edge_models.logs.formats import nasa_csv
from edge_models.logs.log import Log, Source
from edge_models.logs.options import ReadOptions
from edge_models.logs.pieces import LogInPieces, joined
from edge_models.logs.recording import NotALogError, Recording, StoredRecording, natural_order
from edge_models.logs.tables.side_files import SideFiles

PathLike = str | os.PathLike[str]
OnError = Callable[[LogError], None]
"""Told of each log that cannot be used. If it returns, work goes on without that log."""

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
# A folder's other files are passed over without a word. Maccor's extension is the channel number.
_MAY_BE_A_LOG = re.compile(
    r".*\.(csv|tsv|txt|dat|log|bdf|gz|parquet|pq|mat|mp[tr]|xls[xmb]?|ods|\d+"
    r"|ndax?|res|asc|blf|trc|mf4|mdf|ulg)|[^.]+",
    re.IGNORECASE,
)
_NEVER_A_LOG = re.compile(r"[.~]|__MACOSX|(readme|licen[cs]e)", re.IGNORECASE)
_MUST_BE_A_LOG = re.compile(r".*\.bdf(\.\w+)*", re.IGNORECASE)
_NEVER_SPLIT = re.compile(r"\.(bdf|parquet|pq|mat|xls[xmb]?|ods)", re.IGNORECASE)
_NO_CELL = "No cell was found. Give a log or a folder."


@dataclass
class Group:
    """Files that are read together because they may be parts of one cell."""

    files: list[Path]
    cell: str | None = None  # if they are
    from_folder: bool = False
    is_split: bool = False  # by a logger, as its files grew


class PassedOver(NamedTuple):
    """A file in a folder that is something else than a log."""

    message: str


@dataclass(frozen=True)
class CellResult:
    """What is left of a log once a worker is done with its samples."""

    cell: str
    warnings: tuple[str, ...]
    source: Source | None


Cell = TypeVar("Cell", bound=Log | LogInPieces | CellResult)


def stop_at(error: LogError) -> None:
    """The default `on_error`."""
    raise error


def _split_recordings(files: list[Path], from_folder: bool) -> dict[Path, Group]:
    """The group of each trace that is numbered like another."""
    alike: dict[split.Whole, list[Path]] = {}
    for file in files:
        if not _NEVER_SPLIT.fullmatch(file.suffix):
            alike.setdefault(split.Whole.of(file), []).append(file)
    groups: dict[Path, Group] = {}
    for whole, named in alike.items():
        # One look spares a folder of numbered tables the rest.
        largest = max(named, key=lambda file: file.stat().st_size)
        is_trace = len(named) > 1 and largest.stat().st_size and may_be_part(largest)
        if is_trace and len(parts := list(filter(may_be_part, named))) > 1:
            groups |= dict.fromkeys(parts, Group(parts, whole.cell, from_folder, is_split=True))
    return groups


def _grouped(files: list[Path], from_folder: bool) -> Iterator[Group]:
    groups: dict[tuple[Path, str | None], Group] = {}
    splits = _split_recordings(files, from_folder)
    for file in files:
        if file in splits:
            groups[splits[file].files[0], None] = splits[file]
            continue
        cell = sessions.cell_of_part(file)
        key = (file.parent if cell else file, cell)
        if cell is None and from_folder and file.suffix.lower() in _WORKBOOKS:
            key, cell = (file.parent, None), file.parent.resolve().name
        groups.setdefault(key, Group([], cell, from_folder)).files.append(file)
    for (_, named), group in groups.items():
        yield (
            group if len(group.files) > 1 or (named and from_folder) else replace(group, cell=None)
        )


def _groups_in(folder: Path, seen: set[Path]) -> Iterator[Group]:
    if folder.resolve() in seen:
        return
    seen.add(folder.resolve())
    entries = [entry for entry in folder.iterdir() if not _NEVER_A_LOG.match(entry.name)]
    entries.sort(key=lambda entry: natural_order(entry.name))
    files = [e for e in entries if e.is_file() and _MAY_BE_A_LOG.fullmatch(e.name)]
    if index := next(filter(nasa_csv.is_index, files), None):
        files, entries = [index], []
    for session in (entry for entry in entries if entry.name.isdigit() and entry.is_dir()):
        files += sorted(filter(split.is_in_session_folder, session.iterdir()))
    files = [file for file in files if not is_side_file(file) and file.resolve() not in seen]
    seen.update(file.resolve() for file in files)
    yield from _grouped(files, from_folder=True)
    for entry in entries:
        if entry.is_dir():
            yield from _groups_in(entry, seen)


def _check_path(path: Path, only_side_files: bool) -> None:
    if path.is_dir():
        if not any(_groups_in(path, set())):
            raise LogError(f"There is no log in {path}. Give a log file or its folder.")
    elif not path.exists():
        raise LogError(f"{path} does not exist. {_nearest_name(path)}")
    elif not path.is_file():
        raise LogError(f"{path} is a pipe or a device. Save the log as a file first.")
    elif only_side_files:
        raise LogError(f"{path} describes logs, but is none itself. Give its folder.")


def find_groups(paths: PathLike | Iterable[PathLike], on_error: OnError) -> list[Group]:
    given = [Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not given:
        raise LogError(_NO_CELL)
    groups: list[Group] = []
    files: list[Path] = []
    seen: set[Path] = set()
    only_side_files = all(map(is_side_file, given))
    for path in given:
        try:
            _check_path(path, only_side_files)
            if path.is_dir():
                groups += [*_grouped(files, from_folder=False), *_groups_in(path, seen)]
                files = []
            elif not is_side_file(path) and path.resolve() not in seen:
                seen.add(path.resolve())
                files.append(path)
        except OSError as error:
            on_error(LogError(f"Cannot read {path}: {error.strerror}. Check the path."))
        except LogError as error:
            on_error(error)
    return [*groups, *_grouped(files, from_folder=False)]


def _nearest_name(path: Path) -> str:
    names = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    nearest = suggestion(path.name, names)
    return nearest if nearest.startswith("Did you mean") else "Check the path."


class Reader:
    """Reads any one group without regard to the others, so that workers can share them out."""

    def __init__(
        self, groups: Sequence[Group], rated_ah: float | None, options: ReadOptions, labels: bool
    ) -> None:
        if rated_ah is not None and not 0 < rated_ah < math.inf:
            raise InputError(f"--rated-ah cannot be {rated_ah:g}. Give the cell's capacity in Ah.")
        files = (file for group in groups for file in group.files)
        self._batch_files = [file for file in files if file.suffix.lower() == ".mat"]
        self._rated_ah, self._options, self._wants_labels = rated_ah, options, labels
        self._side_files = SideFiles(options.encoding, options.decimal)

    def read(self, group: Group) -> Iterator[Log | LogError | PassedOver]:
        for found in self.open(group):
            try:
                yield joined(found) if isinstance(found, LogInPieces) else found
            except LogError as error:
                yield error

    def open(
        self, group: Group, progress: Progress = no_progress
    ) -> Iterator[LogInPieces | LogError | PassedOver]:
        return (self._open_split if group.is_split else self._open_each)(group, progress)

    def _open_split(
        self, group: Group, progress: Progress
    ) -> Iterator[LogInPieces | LogError | PassedOver]:
        assert group.cell
        try:
            recordings = read_split(group.files, group.cell, self._options, progress)
        except split.SeparateRecordingsError as reason:
            warning = f"its file was not joined to those numbered like it: {reason}"
            for found in self._open_each(replace(group, cell=None), progress):
                yield (
                    replace(found, warnings=(warning,)) if isinstance(found, LogInPieces) else found
                )
        except LogError as error:
            is_other = group.from_folder and isinstance(error, NotALogError)
            yield PassedOver(str(error)) if is_other else error
        else:
            yield from (self._log(recording, in_parts=True) for recording in recordings)

    def _open_each(
        self, group: Group, progress: Progress
    ) -> Iterator[LogInPieces | LogError | PassedOver]:
        parts, is_whole = [], True
        for file in group.files:
            try:
                for recording in read_file(file, self._options, self._batch_files, progress):
                    if group.cell and sessions.can_be_part(recording):
                        parts.append(recording.whole())
                    else:
                        yield self._log(recording, in_parts=False)
            except LogError as error:
                may_be_other = group.from_folder and not _MUST_BE_A_LOG.fullmatch(file.name)
                if may_be_other and isinstance(error, NotALogError):
                    yield PassedOver(str(error))
                else:
                    is_whole = False
                    yield error
        if not (group.cell and parts and sessions.follow_each_other(parts)):
            yield from (self._log(part, in_parts=False) for part in parts)
        elif not is_whole:
            # Without one of its parts, every later cycle would get a wrong number.
            yield LogError(f"Cannot use {group.cell}: one of its files is unreadable. Replace it.")
        else:
            whole = sessions.join_sessions(parts, group.cell)
            if not sessions.cell_of_part(group.files[0]) and len(parts) > 1:
                whole.warnings.append(
                    f"the folder's {len(parts)} workbooks are read as one cell; "
                    "if they are several cells, name each file"
                )
            yield self._log(whole, in_parts=True)

    def _log(
        self, recording: Recording | StoredRecording, in_parts: bool
    ) -> LogInPieces | LogError:
        cell, file = recording.cell, recording.source.files[0]
        # A cell that is a folder of files has its side files in that folder or beside it.
        folders = [file.parent, *([file.resolve().parent.parent] if in_parts else [])]
        try:
            rated_ah = self._rated_ah or self._side_files.rated_ah(cell, folders)
            if pack := recording.source.pack:
                rated_ah = rated_ah or self._side_files.rated_ah(pack, folders)
            labels, checkups = None, None
            if self._wants_labels:
                labels = self._side_files.labels(cell, folders, rated_ah)
                checkups = self._side_files.checkups(cell, folders, rated_ah)
        except LogError as error:
            return error

        def pieces() -> Iterator[Log]:
            try:
                yield from assemble(recording, rated_ah, labels, checkups, self._options)
            except LogError as error:
                where = file.parent if in_parts else file
                which = "" if where.name.startswith(cell) else f" (cell {cell})"
                raise LogError(f"Cannot use {where}{which}: {error}") from error

        return LogInPieces(cell, recording.source, pieces)


def _named_apart(found: Cell, first_file_of: dict[str, str]) -> Cell:
    name, copies = found.cell, 1
    while name in first_file_of:
        copies += 1
        name = f"{found.cell}_{copies}"
    first_file_of[name] = str(found.source.files[0]) if found.source else ""
    if copies == 1:
        return found
    warning = (
        f"{first_file_of[found.cell]} also holds a cell named {found.cell}. If this is the same "
        "cell, leave one out, or scores will be too good"
    )
    return replace(found, cell=name, warnings=(*found.warnings, warning))


def collect(findings: Iterable[Cell | LogError | PassedOver], on_error: OnError) -> Iterator[Cell]:
    """The cells among what was read, in its order, each under a name of its own."""
    first_file_of: dict[str, str] = {}
    passed_over = []
    # The newest cell is held back, so that the last one can tell of files that were passed over.
    held, any_error = None, False
    for found in findings:
        if isinstance(found, PassedOver):
            passed_over.append(found.message)
        elif isinstance(found, LogError):
            any_error = True
            if held and on_error is stop_at:
                yield held
            on_error(found)
        else:
            if held:
                yield held
            held = _named_apart(found, first_file_of)
    if held:
        notes = [
            "passed over a file that is no log" + message.removeprefix("Cannot read").split("; ")[0]
            for message in passed_over
        ]
        yield replace(held, warnings=(*held.warnings, *notes))
    elif not any_error:
        raise NotALogError(passed_over[0]) if passed_over else LogError(_NO_CELL)


def iter_logs(
    paths: PathLike | Iterable[PathLike],
    rated_ah: float | None = None,
    on_error: OnError = stop_at,
    **options: Any,
) -> Iterator[Log]:
    """Each cell in some files or folders, one at a time. `options` are those of `ReadOptions`.

    Rated capacity comes from `rated_ah`, or else from a `cells.csv` beside the log.
    """
    groups = find_groups(paths, on_error)
    reader = Reader(groups, rated_ah, ReadOptions(**options), labels=True)
    if groups:
        yield from collect(chain.from_iterable(map(reader.read, groups)), on_error)


def _tried(found: LogInPieces | LogError | PassedOver) -> LogInPieces | LogError | PassedOver:
    try:
        for _ in found if isinstance(found, LogInPieces) else ():
            pass
    except LogError as error:
        return error
    return found


def open_logs(
    paths: PathLike | Iterable[PathLike],
    rated_ah: float | None = None,
    on_error: OnError = stop_at,
    progress: Progress = no_progress,
    **options: Any,
) -> Iterator[LogInPieces]:
    """As `iter_logs`, for logs of any length. `progress` follows the decoding of bus traces.

    With an `on_error`, each log is first read through, so that a bad one is left out whole.
    """
    groups = find_groups(paths, on_error)
    reader = Reader(groups, rated_ah, ReadOptions(**options), labels=True)
    findings = (found for group in groups for found in reader.open(group, progress))
    return collect(findings if on_error is stop_at else map(_tried, findings), on_error)


def read_logs(
    paths: PathLike | Iterable[PathLike],
    rated_ah: float | None = None,
    on_error: OnError = stop_at,
    **options: Any,
) -> list[Log]:
    """Every cell in some files or folders. `options` are the flags for logs, as in time_unit="ms".

    Rated capacity comes from `rated_ah`, or else from a `cells.csv` beside the log. A log that
    cannot be used raises LogError, unless `on_error` takes it.
    """
    return list(iter_logs(paths, rated_ah, on_error, **options))


def read_log(path: PathLike, rated_ah: float | None = None, **options: Any) -> Log:
    """The one cell in a file or folder, read as by `read_logs`."""
    logs = iter_logs(path, rated_ah, stop_at, **options)
    log = next(logs)
    if other := next(logs, None):
        raise LogError(
            f"{path} holds several cells, among them {log.cell} and {other.cell}. Use read_logs."
        )
    return log
