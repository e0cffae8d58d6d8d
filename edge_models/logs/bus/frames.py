"""CAN frames as every trace reader delivers them, and the readers that python-can provides."""

import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import polars as pl

from edge_models.base.progress import Progress
from edge_models.base.wording import counted
from edge_models.logs.files import limits
from edge_models.logs.files.libraries import complaints_of, damaged, library
from edge_models.logs.files.text_files import encodings_of, raw_blocks, utf8_blocks
from edge_models.logs.options import ReadOptions

EXTENDED = 1 << 31  # marks a 29-bit identifier, as DBC files do
LAST_STANDARD_ID = 0x7FF
FRAME = pl.Schema({"time_s": pl.Float64, "id": pl.Int64, "channel": pl.String, "data": pl.String})
"""The columns of a batch of data frames, in the order of the trace. `data` is hexadecimal."""

BATCH_FRAMES = 200_000
_ASC_TIME = re.compile(r"^\s*(\d+\.\d+)(?=\s)", re.MULTILINE)
_ASC_NAMED = re.compile(r"(?m)^( *[\d.]+ +\d+ +)[A-Za-z_]\w*( +[RT]x .*) ID = (\d+)(x?)")


@dataclass
class Trace:
    """A file of frames. `read` goes through it once, and notes here what it could not use."""

    format: str
    path: Path
    options: ReadOptions
    progress: Progress
    read: Callable[["Trace"], Iterator[pl.DataFrame]]
    notes: list[str] = field(default_factory=list)
    _bad_lines: int = 0
    _first_bad_line: str = ""

    def skip(self, lines: list[str]) -> None:
        self._bad_lines += len(lines)
        shown = re.sub(r"\0+", "?", "".join(lines[:1])).strip()[:60]
        self._first_bad_line = self._first_bad_line or shown

    def warnings(self) -> list[str]:
        skipped = f"skipped {counted(self._bad_lines, 'damaged line')}, such as "
        return self.notes + [f"{skipped}'{self._first_bad_line}'"] * bool(self._bad_lines)

    def text_blocks(self) -> Iterator[str]:
        """Whole lines. A last one that stops within a byte was cut off."""
        blocks = raw_blocks(self.path, self.progress, limits.TRACE_BYTES)
        encoding = encodings_of(head := next(blocks, b""), self.options.encoding)[0]
        for block in utf8_blocks(chain([head], blocks), encoding):
            text = block.decode()
            if "\0" in text:  # a stretch that the logger's card lost
                lines = text.split("\n")
                self.skip([line for line in lines if "\0" in line])
                text = "\n".join(line for line in lines if "\0" not in line)
            if (
                re.search(r"(^|[\s,;#])([0-9A-Fa-f]{2})*[0-9A-Fa-f]\Z", text[-200:])
                and "##" not in text
            ):
                self.notes.append(f"the last line is cut short and was dropped: '{text[:60]}'")
            elif text:
                yield text


def _batch(messages: Iterable[Any], start_s: float = 0.0) -> pl.DataFrame:
    rows = [
        (
            m.timestamp - start_s,
            m.arbitration_id | EXTENDED * m.is_extended_id,
            str(m.channel),
            m.data.hex(),
        )
        for m in messages
        if not (m.is_error_frame or m.is_remote_frame)
    ]
    return pl.DataFrame(rows, FRAME, orient="row")


def _parsed(trace: Trace, reader: str, header: str, text: str) -> pl.DataFrame:
    """python-can stops at a damaged line, so the text around one is given to it in halves."""
    can = library("can", "can")
    try:
        with complaints_of(can) as complaints:
            batch = _batch(getattr(can, reader)(io.StringIO(header + text)))
        if not any(complaint.startswith("TRCReader") for complaint in complaints):
            return batch
    except (ValueError, IndexError, KeyError, OverflowError, TypeError):
        pass
    lines = text.strip("\n").split("\n")
    if len(lines) == 1:
        trace.skip([line for line in lines if line.strip()])
        return FRAME.to_frame()
    halves = lines[: len(lines) // 2], lines[len(lines) // 2 :]
    return pl.concat(_parsed(trace, reader, header, "\n".join(half)) for half in halves)


def _numbered(style: str, line: re.Match[str]) -> str:
    return line[1] + style.format(int(line[3])) + line[4] + line[2]


def read_asc(trace: Trace) -> Iterator[pl.DataFrame]:
    header, is_relative, now_s = "", False, 0.0

    def absolute(match: re.Match[str]) -> str:
        nonlocal now_s
        now_s += float(match[1])
        return f"{now_s:.6f}"

    for text in trace.text_blocks():
        if not header:
            stated = re.search(r"(?i)base\s+(hex|dec)(\s+timestamps\s+relative)?", text[:8000])
            header = f"base {stated[1].lower() if stated else 'hex'}\nno internal events logged\n"
            is_relative = bool(stated and stated[2])  # python-can takes these for absolute
        text = _ASC_TIME.sub(absolute, text) if is_relative else text
        if " ID = " in text:
            # A frame may go by its name, with its number, in decimal, at the end of the line.
            number = "{:X}" if "hex" in header else "{}"
            text = _ASC_NAMED.sub(partial(_numbered, number), text)
        yield _parsed(trace, "ASCReader", header, text)


def read_trc(trace: Trace) -> Iterator[pl.DataFrame]:
    header = None
    for text in trace.text_blocks():
        if header is None:
            # Without the start, which is in an unknown time zone, times are offsets.
            settings = re.findall(r"(?m)^;\$(?:FILEVERSION|COLUMNS)=\S*", text[:8000])
            header = "".join(f"{line}\n" for line in settings)
        frames = re.sub(r"(?m)^\s*(;.*)?\n", "", text).strip()
        if "=1.2" in header:  # which python-can lacks: 1.3 without its reserved column
            frames = re.sub(r"( [RT]x +\w+ )", r"\1- ", frames)
        if frames:
            yield _parsed(trace, "TRCReader", header.replace("=1.2", "=1.3"), frames)


def read_blf(trace: Trace) -> Iterator[pl.DataFrame]:
    can, size = library("can", "can"), trace.path.stat().st_size

    def whole_messages(reader: Any) -> Iterator[Any]:
        try:
            yield from reader
        except Exception:
            trace.notes.append("the file is damaged part of the way; the frames before were read")
        else:
            if reader.file_size > size:
                trace.notes.append("the file is cut off; the frames that are whole were read")

    with trace.path.open("rb") as file:
        try:
            reader = can.BLFReader(file)
        except Exception as error:
            raise damaged(error, "Copy it again.") from error
        messages = whole_messages(reader)
        while (first := next(messages, None)) is not None:
            batch = _batch(chain([first], islice(messages, BATCH_FRAMES)), reader.start_timestamp)
            trace.progress(trace.path.name, 1.0 if file.closed else file.tell() / size)
            yield batch.with_columns(pl.col("time_s").round(6))
