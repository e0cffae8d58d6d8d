"""Telling a trace by its content, and reading it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from edge_models.base.errors import LogError
from edge_models.base.progress import Progress
from edge_models.logs.bus import frame_text, frames, mdf
from edge_models.logs.bus.decode import TraceSignals
from edge_models.logs.bus.frames import Trace
from edge_models.logs.bus.signals import Signals
from edge_models.logs.bus.table import SignalTable
from edge_models.logs.files.text_files import first_text
from edge_models.logs.options import ReadOptions
from edge_models.logs.recording import NotALogError, Recording, StoredRecording
from edge_models.logs.tables.interpret import recordings_of

_TEXT_FORMATS = (
    ("candump log", "(?m)" + frame_text.CANDUMP, frame_text.read_candump),
    (
        "Vector ASC",
        r"(?im)^base\s+(hex|dec)\b|^\s*\d+\.\d+ +\d+ +\w+ +[RT]x +d \d",
        frames.read_asc,
    ),
    (
        "PEAK trace",
        r"(?m)^;\$FILEVERSION=|^ *\d+\) +[\d.]+ +([RT]x +)?[0-9A-F]{4,8} ",
        frames.read_trc,
    ),
)


def trace_in(path: Path, start: bytes, options: ReadOptions, progress: Progress) -> Trace | None:
    if start.startswith(b"LOGG") and b"\0" in start:
        return Trace("Vector BLF", path, options, progress, frames.read_blf)
    text = first_text(path, options.encoding)
    if columns := frame_text.frame_columns(text):
        name = "SavvyCAN CSV" if columns.is_savvycan else "table of CAN frames"
        return Trace(name, path, options, progress, partial(frame_text.read_frame_table, columns))
    for name, pattern, read in _TEXT_FORMATS:
        if re.search(pattern, text):
            return Trace(name, path, options, progress, read)
    if re.match(r"\s*\w+ +[0-9A-F]{3,8} +\[\d+\] ", text):
        raise LogError("it is a CAN trace without time. Record it again, with candump -l.")
    return None


def _recordings(
    signals: Signals, path: Path, options: ReadOptions
) -> Iterator[Recording | StoredRecording]:
    options = replace(options, time_column=None, time_unit=None, time_format=None)
    return recordings_of(SignalTable(signals, options), path, options)


def read_trace(trace: Trace) -> Iterator[Recording | StoredRecording]:
    if trace.options.dbc is None:
        raise NotALogError(
            f"it is a CAN trace ({trace.format}). Give --dbc the DBC file of its bus."
        )
    return _recordings(TraceSignals(trace, Path(trace.options.dbc)), trace.path, trace.options)


def read_mdf(
    path: Path, options: ReadOptions, progress: Progress
) -> list[Recording | StoredRecording]:
    with mdf.opened(path, progress) as file:
        if file.frame_groups and (options.dbc or not file.present):
            return list(read_trace(Trace("MDF bus log", path, options, progress, file.read_frames)))
        return list(_recordings(file, path, options))
