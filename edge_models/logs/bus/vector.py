"""Vector's traces: ASC, which is text, and BLF, which python-can unpacks.

python-can's own ASC reader passes over damaged lines and negative times without a word.
"""

import re
import struct
from collections.abc import Iterator
from itertools import islice
from typing import Any

import polars as pl

from edge_models.logs.bus.frames import (
    BATCH_FRAMES,
    EXTENDED,
    FD_LENGTHS,
    FRAME,
    Trace,
    fields_of,
    identifier,
    joined_bytes,
    line_has,
    lines_of,
)
from edge_models.logs.bus.signals import Start
from edge_models.logs.files.libraries import complaints_of, damaged, library

_TIME = r"(?i-u)^\s*(?P<time>-?\d+[.,]\d+)\s+"
_CLASSIC = (
    _TIME + r"(?P<channel>\d+)\s+(?P<id>\w+)\s+[RT]x\s+d\s+(?P<code>\w\w?)"
    r"(?P<data>(?:\s+{byte}\b)*)(?:\s+[a-z/][ -~]*)?\s*$"
)
_FD = (
    _TIME + r"CANFD\s+(?P<channel>\d+)\s+[RT]x\s+(?P<id>\w+)\s+(?:[a-z_]\w*\s+)?[01]\s+[01]\s+"
    r"(?P<code>\w\w?)\s+(?P<length>[1-9]\d?)(?P<data>(?:\s+{byte}\b)*)(?:\s+[!-~]+)*\s*$"
)
_NO_DATA = (
    r"(?i)ErrorFrame|OverloadFrame|\s[RT]x\s+r(\s|$)"
    r"|CANFD\s+\d+\s+[RT]x\s+\w+\s+([a-z_]\S*\s+)?[01]\s+[01]\s+\w\w?\s+0(\s|$)"
)
_HEADER = r"(?i)^\s*(//|date\s|base\s|(no\s+)?internal events|(begin|end)\s+triggerblock)"
# An event opens with a word, after its bus if it has one. A frame may open with its name.
_EVENT = r"(?i)^\s*-?\d+[.,]\d+\s+([a-z]\w+[\s:]|\d+\s+([a-z]\w+:|J1939|\w+\s+TxRq))|\sTxRq\s"
_STARTS_AS_FD = r"^\s*\S+\s+CANFD\s+\d*\s*([RT]x?(\s|$)|$)"
_DATE = r"(?im)^\s*{}\s+\S+\s+(\S+)\s+(\d+)\s+(\d+):(\d+):([\d.]+)\s*([ap]m)?\s+(\d{{4}})"
# In English or German.
_MONTHS = "jan feb m.+r apr ma[yi] jun jul aug sep o[ck]t nov de[cz]"
_BLF_START = struct.Struct("<40x8H")


def _asc_start(head: str) -> Start | None:
    for opening in (r"begin\s+triggerblock", "date"):
        if match := re.search(_DATE.format(opening), head):
            name, day, hour, minute, second, half, year = match.groups()
            months = enumerate(_MONTHS.split(), 1)
            month = next((number for number, form in months if re.match(form, name, re.I)), 0)
            hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
            return Start.local(year, month, day, hours, minute, second)
    return None


def _asc_frames(lines: pl.DataFrame, base: int, has_fd: bool) -> pl.DataFrame:
    byte = "[0-9a-f]{1,2}" if base == 16 else r"(?:25[0-5]|2[0-4]\d|[01]?\d?\d)"
    fields = lines.select(fields_of(_CLASSIC.format(byte=byte)), length=pl.lit(None, pl.String))
    if has_fd:
        fd = lines.select(fields_of(_FD.format(byte=byte)))
        fields = pl.DataFrame([column.fill_null(fd[column.name]) for column in fields])
    code = pl.col("code").str.to_integer(base=base, strict=False)
    length = pl.col("length").cast(pl.Int64).fill_null(code.clip(upper_bound=8))
    data = joined_bytes(pl.col("data"))
    if base == 10:
        as_hex = pl.element().cast(pl.UInt8).replace_strict({n: f"{n:02x}" for n in range(256)})
        data = pl.col("data").str.extract_all(r"\d+").list.eval(as_hex).list.join("")
    # A frame may go by its name, with its number, in decimal, at the end of the line.
    given = pl.col("line").str.extract(r" ID = (\d+x?)")
    is_named = pl.col("id").str.contains(r"^\D") & given.is_not_null()

    def number(text: pl.Expr, base: int) -> pl.Expr:
        return identifier(text.str.strip_chars_end("xX"), text.str.contains("[xX]$"), base)

    is_whole = (pl.col("data").str.len_bytes() >= 2 * length) & (code <= max(FD_LENGTHS))
    return (
        lines.hstack(fields.with_columns(data=data))
        .with_columns(
            id=pl.when(is_named).then(number(given, 10)).otherwise(number(pl.col("id"), base)),
            data=pl.when(is_whole).then(pl.col("data").str.slice(0, 2 * length)),
        )
        .drop("code", "length")
    )


def read_asc(trace: Trace) -> Iterator[pl.DataFrame]:
    base, is_relative, now_s = 0, False, 0.0
    other = line_has(_HEADER) | (line_has(_EVENT) & ~line_has(_STARTS_AS_FD))
    for text in trace.text_blocks():
        if not base:
            stated = re.search(r"(?i)base\s+(hex|dec)(\s+timestamps\s+relative)?", text[:8000])
            base = 10 if stated and stated[1].lower() == "dec" else 16
            is_relative, trace.start = bool(stated and stated[2]), _asc_start(text[:8000])
        lines = _asc_frames(lines_of(text), base, has_fd="CANFD" in text)
        # Relative time counts from the line before, whatever event that holds.
        stamps = lines["line"].str.extract(_TIME) if is_relative else lines["time"]
        time_s = stamps.str.replace(",", ".", literal=True).cast(pl.Float64)
        if is_relative:
            time_s, now_s = (now_s + time_s.cum_sum()).round(6), now_s + float(time_s.sum())
        yield trace.data_frames(lines.with_columns(time_s=time_s), line_has(_NO_DATA), other)


def _whole_messages(trace: Trace, reader: Any) -> Iterator[Any]:
    """Where any are lost, the header's count of records shows how many."""
    account, count, size = trace.account, 0, trace.path.stat().st_size
    trouble = "the file is cut off; the frames that are whole were read" * (reader.file_size > size)
    try:
        with complaints_of(library("can", "can")) as complaints:
            for message in reader:
                count += 1
                yield message
        if complaints:
            trouble = f"part of the file cannot be unpacked ({complaints[0]})"
    except Exception:
        trouble = trouble or "the file is damaged part of the way; the frames before were read"
    account.total += max(reader.object_count, count)
    if trouble:
        account.notes.append(trouble)
    else:
        account.others += max(reader.object_count - count, 0)


def read_blf(trace: Trace) -> Iterator[pl.DataFrame]:
    can, size, account = library("can", "can"), trace.path.stat().st_size, trace.account
    account.noun = "record"
    with trace.path.open("rb") as file:
        try:
            year, month, _, *rest, second, ms = _BLF_START.unpack(file.read(_BLF_START.size))
            file.seek(0)
            reader = can.BLFReader(file)
        except Exception as error:
            raise damaged(error, "Copy it again.") from error
        trace.start = Start.local(year, month, *rest, second + ms / 1000)
        messages = _whole_messages(trace, reader)
        while True:
            rows = [
                None
                if m.is_error_frame or m.is_remote_frame
                else (
                    round(m.timestamp - reader.start_timestamp, 6),
                    m.arbitration_id | EXTENDED * m.is_extended_id,
                    str(m.channel + 1),  # python-can counts from 0
                    m.data.hex(),
                )
                for m in islice(messages, BATCH_FRAMES)
            ]
            if not rows:
                return
            frames = pl.DataFrame(list(filter(None, rows)), FRAME, orient="row")
            account.frames += len(frames)
            account.without_data += len(rows) - len(frames)
            trace.progress(trace.path.name, 1.0 if file.closed else file.tell() / size)
            yield frames
