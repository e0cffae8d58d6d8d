"""PEAK's .trc traces, in each version's columns."""

import re
from collections.abc import Iterator

import polars as pl

from edge_models.base.errors import LogError
from edge_models.logs.bus.frames import (
    FD_LENGTHS,
    Trace,
    fields_of,
    identifier,
    line_has,
    lines_of,
)
from edge_models.logs.bus.signals import Start

# By PEAK's letters. Later versions list their own.
_COLUMNS = {"1.0": "NOIlD", "1.1": "NOTIlD", "1.2": "NOBTIlD", "1.3": "NOBTIRlD", "2.0": "NOTIdlD"}
_FIELDS = {
    "N": r"\d+\)?",
    "O": r"(?P<time>-?\d+(?:[.,]\d+)?)",
    "B": r"(?P<channel>\d+)",
    "T": "(?:Rx|Tx|DT|FD|FB|FE|BI)",
    "I": "(?P<id>[0-9A-Fa-f]{1,8})",
    "l": r"(?P<length>\d{1,4})",
    "L": r"(?P<length>\d{1,4})",  # a length code, or a J1939 message's length
}
_DATA = r"(?P<data>(?:\s+[0-9A-Fa-f]{2})*)\s*$"
_NO_DATA = r"^[^;]*\s(RR|RTR|ER|Error|ERROR)(\s|$)"
_OTHER = r"^\s*;|\s(ST|EC|EV|Warng|FFFFFFFF)\s"
_DAYS_AT_1970 = 25_569


def _columns(head: str) -> str:
    if listed := re.search(r"(?m)^;\$COLUMNS=(\S+)", head):
        return listed[1].replace(",", "")
    if stated := re.search(r"(?m)^;\$FILEVERSION=([\d.]+)", head):
        return _COLUMNS.get(stated[1], "")
    return _COLUMNS["1.1" if re.search(r"(?m)^ *\d+\) +[\d.]+ +[RT]x ", head) else "1.0"]


def _pattern(head: str) -> str:
    columns = _columns(head)
    if not re.fullmatch("(?=.*O)(?=.*I)[^lL]*[lL][^lL]*D", columns) or re.search(
        r"(.).*\1", columns
    ):
        raise LogError("its header does not say which columns it has. Save it again from PCAN.")
    return r"(?-u)^\s*" + r"\s+".join(_FIELDS.get(c, "[!-~]+") for c in columns[:-1]) + _DATA


def read_trc(trace: Trace) -> Iterator[pl.DataFrame]:
    pattern, length, size = "", pl.col("length").cast(pl.Int64), pl.col("data").str.len_bytes() // 2
    is_whole = (size == length) | (size == length.replace(FD_LENGTHS))
    is_whole |= (size == 8) & length.is_in(list(FD_LENGTHS)) & line_has(" DT ")
    for text in trace.text_blocks():
        if not pattern:
            pattern = _pattern(text[:8000])
            if days := re.search(r"(?m)^;\$STARTTIME=(\d{5}(\.\d+)?)", text[:8000]):
                trace.start = Start(round((float(days[1]) - _DAYS_AT_1970) * 86_400, 3), False)
        fields = lines_of(text).with_columns(channel=pl.lit("1")).with_columns(fields_of(pattern))
        lines = fields.with_columns(pl.col("data").str.replace_all(r"\s+", "")).with_columns(
            time_s=(pl.col("time").str.replace(",", ".").cast(pl.Float64) / 1000).round(6),
            id=identifier(pl.col("id"), pl.col("id").str.len_bytes() > 4),
            data=pl.when(is_whole).then("data"),
        )
        yield trace.data_frames(lines, line_has(_NO_DATA), line_has(_OTHER))
