"""Telling a trace by its content, and reading it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from edge_models.base.errors import LogError
from edge_models.base.progress import Progress, no_progress
from edge_models.logs.bus import frame_text, mdf, peak, split, vector
from edge_models.logs.bus.decode import TraceSignals
from edge_models.logs.bus.frames import Trace
from edge_models.logs.bus.signals import Signals
from edge_models.logs.bus.table import SignalTable
from edge_models.logs.files.text_files import first_text
from edge_models.logs.options import ReadOptions
from edge_models.logs.recording import NotALogError, Recording, StoredRecording
from edge_models.logs.tables.interpret import recordings_of

_MDF_FRAMES = "MDF bus log"
_TEXT_FORMATS = (
    ("candump log", "(?m)" + frame_text.CANDUMP, frame_text.read_candump),
    (
        "Vector ASC",
        r"(?im)^base\s+(hex|dec)\b|^\s*-?\d+\.\d+ +\d+ +\w+ +[RT]x +d \d",
        vector.read_asc,
    ),
    (
        "PEAK trace",
        r"(?m)^;\$FILEVERSION=|^ *\d+\) +[\d.]+ +([RT]x +)?[0-9A-F]{4,8} ",
        peak.read_trc,
    ),
)


def trace_in(path: Path, start: bytes, options: ReadOptions, progress: Progress) -> Trace | None:
    if start.startswith(b"LOGG") and b"\0" in start:
        return Trace("Vector BLF", path, options, progress, vector.read_blf)
    text = frame_text.COLOUR.sub("", first_text(path, options.encoding))
    if columns := frame_text.frame_columns(text):
        name = "SavvyCAN CSV" if columns.is_savvycan else "table of CAN frames"
        return Trace(name, path, options, progress, partial(frame_text.read_frame_table, columns))
    for name, pattern, read in _TEXT_FORMATS:
        if re.search(pattern, text):
            return Trace(name, path, options, progress, read)
    if re.match(rf"\s*{frame_text.CANDUMP_ID} +\[\d+\] ", text):
        raise LogError("it is a CAN trace without time. Record it again, with candump -l.")
    return None


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(32)


def may_be_part(path: Path) -> bool:
    """True of a trace or an MDF file, and of the empty file that a logger may leave last."""
    try:
        start = _first_bytes(path)
        is_mdf = start.startswith(mdf.STARTS)
        return is_mdf or not start or bool(trace_in(path, start, ReadOptions(), no_progress))
    except (OSError, LogError):
        return False


def signal_recordings(
    signals: Signals, paths: list[Path], options: ReadOptions, cell: str | None = None
) -> list[Recording | StoredRecording]:
    options = replace(options, time_column=None, time_unit=None, time_format=None)
    return list(recordings_of(SignalTable(signals, options), paths[0], options, cell, paths[1:]))


def _decoded(trace: Trace) -> Signals:
    if trace.options.dbc is None:
        raise NotALogError(
            f"it is a CAN trace ({trace.format}). Give --dbc the DBC file of its bus."
        )
    return TraceSignals(trace, Path(trace.options.dbc))


def read_trace(trace: Trace) -> list[Recording | StoredRecording]:
    return signal_recordings(_decoded(trace), [trace.path], trace.options)


def _holds_frames(file: mdf.MdfSignals, options: ReadOptions) -> bool:
    return bool(file.frame_groups and (options.dbc or not file.present))


def read_mdf(
    path: Path, options: ReadOptions, progress: Progress
) -> list[Recording | StoredRecording]:
    with mdf.opened(path, options, progress) as file:
        if _holds_frames(file, options):
            return read_trace(Trace(_MDF_FRAMES, path, options, progress, file.read_frames))
        return signal_recordings(file, [path], options)


@contextmanager
def _opened_trace(path: Path, options: ReadOptions, progress: Progress) -> Iterator[Trace]:
    if (start := _first_bytes(path)).startswith(mdf.STARTS):
        with mdf.opened(path, options, progress) as file:
            yield Trace(_MDF_FRAMES, path, options, progress, file.read_frames)
    elif trace := trace_in(path, start, options, progress):
        yield trace
    else:
        raise LogError("it is empty")


def read_parts(
    paths: list[Path], cell: str, options: ReadOptions, progress: Progress
) -> list[Recording | StoredRecording]:
    """Raises SeparateRecordingsError unless the files follow each other in time."""
    largest = max(paths, key=lambda path: path.stat().st_size)  # the likeliest to be whole
    if _first_bytes(largest).startswith(mdf.STARTS):
        opened = partial(mdf.opened, options=options, progress=progress)
        with opened(largest) as file:
            if not _holds_frames(file, options):
                signals = split.JoinedSignals(file, paths, opened)
                return signal_recordings(signals, paths, options, cell)
    opened_trace = partial(_opened_trace, options=options, progress=progress)
    with opened_trace(largest) as trace:
        whole = replace(trace, read=partial(split.read_parts, paths, opened_trace))
    return signal_recordings(_decoded(whole), paths, options, cell)
