"""candump's logs and tables of frames, parsed a block at a time."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from edge_models.base.errors import LogError
from edge_models.logs.bus.frames import (
    Trace,
    fields_of,
    identifier,
    joined_bytes,
    line_has,
    lines_of,
)
from edge_models.logs.log import Floats
from edge_models.logs.recording import typical_interval
from edge_models.logs.units import UNITS, key_of, unit_named

_TIME = r"^\s*\(\s*(?P<time>(?:[\d-]{10} \d\d:\d\d:)?\d+\.\d+)\)\s+"
# With -x, the screen has the direction and CAN FD's flags after the bus.
CANDUMP_ID = r"(?P<channel>\S+)\s+(?:[RT]X(?: \S)*\s+)?(?P<id>[0-9A-Fa-f]{3}|[0-9A-Fa-f]{8})"
# In a log, CAN FD has a second # and a digit of flags. On the screen, the length is in brackets.
CANDUMP = (
    _TIME + CANDUMP_ID + r"(?:#(?:#[0-9A-Fa-f])?|\s+(?:\[\s*(?P<length>\d\d?)\]|\{\w\})\s+)"
    r"(?P<data>(?:[0-9A-Fa-f]{2} ?)*)(?:_[0-9A-Fa-f])?(?:\s+[RT]|\s+'.*')?\s*$"
)
_NO_DATA = r"#R\w?(_\w)?(\s+[RT])?\s*$|remote request|ERRORFRAME|\[0\]\s*$|\s[23][0-9A-F]{7}#"
_OTHER = r"^\s*#|^\t[a-z]|^DROPCOUNT"  # With -e, an error frame's causes follow it, indented.
COLOUR = re.compile(r"\x1b\[[\d;]*m")
_MOST_COMMAS = 5
_MOST_FRAMES_A_SECOND = 100_000  # more than several full buses carry
_SLOW_MS = 100  # between frames of any message
_LENGTH = r"(?i)len|dlc"  # which every header has
_FIELDS = {
    "time": f"time(?:stamp)?(?:{'|'.join(u.spellings for u in UNITS['time'].values())})?",
    "id": "(?:can|frame|message|msg|arbitration)?id(?:entifier|hex)?",
    "length": "len|(?:data)?length",
    "code": "dlc",  # which is the length, except in long CAN FD frames
    "data": "data(?:bytes|hex)?|payload|d0|d1",
    "channel": "bus|ch|(?:bus)?channel",
    "extended": "extended|ide",
    "remote": "remote|rtr",
    "error": "error",
}


class FrameColumns(NamedTuple):
    delimiter: str
    places: dict[str, int]
    byte_places: list[int]  # if each byte has a column
    time_unit: str | None
    is_savvycan: bool  # whose time is in microseconds
    is_python_can: bool  # whose time is in seconds, and data in Base64


def frame_columns(text: str) -> FrameColumns | None:
    """From the header, if the text starts a table of frames."""
    for line in text.split("\n")[:50]:
        if not re.search(_LENGTH, line):
            continue
        delimiter = max(",;\t|", key=line.count)
        keys = [key_of(name) for name in line.split(delimiter)]
        index = {
            field: at
            for at, key in reversed(list(enumerate(keys)))
            for field, names in _FIELDS.items()
            if re.fullmatch(names, key)
        }
        if "code" in index:
            index.setdefault("length", index["code"])
        if index.keys() >= {"time", "id", "length", "data"}:
            of_bytes = [keys.index(f"d{n}") for n in range(65) if f"d{n}" in keys]
            unit = unit_named("time", re.sub("^time(stamp)?", "", keys[index["time"]]))
            is_savvycan = {"len", "d1"} <= set(keys) and "d0" not in keys
            is_python_can = {"arbitrationid", "remote", "error"} <= set(keys)
            unit = "s" if is_python_can else unit
            return FrameColumns(delimiter, index, of_bytes, unit, is_savvycan, is_python_can)
    return None


def _are_intervals(time_s: Floats) -> bool:
    """`candump -td` gives the time since the frame before, and its lines look like any others."""
    steps_s = np.diff(time_s)
    back_s, on_s = -steps_s[steps_s < 0], steps_s[steps_s > 0]
    return bool(len(back_s) > max(5, len(steps_s) / 20) and back_s.sum() > 0.8 * on_s.sum())


def read_candump(trace: Trace) -> Iterator[pl.DataFrame]:
    stamp = pl.col("time")
    dated = stamp.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="us", strict=False)
    data = pl.col("data").str.replace_all(" ", "", literal=True)
    is_whole = data.str.len_bytes() == 2 * pl.col("length").cast(pl.Int64, strict=False)
    now_s, are_intervals = 0.0, None
    for text in trace.text_blocks():
        text = COLOUR.sub("", text) if "\x1b" in text else text
        if "DROPCOUNT" in text:
            trace.account.notes.append("candump reports that it dropped frames")
        trace.has_local_dates |= bool(re.search(r"\(\d{4}-", text[:8000]))
        lines = (
            lines_of(text)
            .with_columns(fields_of(CANDUMP))
            .with_columns(
                time_s=dated.dt.epoch("us") / 1e6
                if trace.has_local_dates
                else stamp.cast(pl.Float64, strict=False),
                id=identifier(pl.col("id"), pl.col("id").str.len_bytes() == 8),
                data=pl.when(is_whole.fill_null(True)).then(data),
            )
        )
        whole = trace.data_frames(lines, line_has(_NO_DATA), line_has(_OTHER))
        time_s = whole["time_s"].to_numpy()
        if are_intervals is None and len(whole):
            are_intervals = _are_intervals(time_s)
        if are_intervals:
            whole = whole.with_columns(time_s=(now_s + time_s.cumsum()).round(6))
            now_s += time_s.sum()
        yield whole


def _check_rate(time_s: Floats, unit: str) -> None:
    if len(time_s) > 100 and np.ptp(time_s) * _MOST_FRAMES_A_SECOND < len(time_s):
        raise LogError(
            f"with its time in {unit}, {len(time_s):,} frames would come in {np.ptp(time_s):.3g} "
            "s, which no bus can carry. Give --time-unit."
        )


def read_frame_table(columns: FrameColumns, trace: Trace) -> Iterator[pl.DataFrame]:
    stated = trace.options.unit("time") or columns.time_unit
    unit = stated or ("us" if columns.is_savvycan else "ms")
    fields = pl.col("fields")

    def field(name: str) -> pl.Expr:
        if name not in columns.places:
            return pl.lit("")
        return fields.list.get(columns.places[name], null_on_oob=True).str.strip_chars()

    length = field("length").str.strip_suffix(".0").cast(pl.UInt8, strict=False).cast(pl.Int64)
    data = field("data")
    if columns.byte_places:
        # CAN FD's further bytes follow the eighth, without a name.
        unnamed = fields.list.slice(columns.byte_places[-1] + 1)
        named = fields.list.gather(columns.byte_places, null_on_oob=True)
        data = named.list.concat(unnamed).list.head(length.fill_null(0)).list.join(" ")
    if columns.is_python_can:
        data = data.str.decode("base64", strict=False).bin.encode("hex")
    data = joined_bytes(data.str.replace_all("0[xX]", ""))
    time = field("time")
    # Microseconds have no fractions, so even one mark among them groups thousands.
    grouped = time.str.contains(rf"^\d{{1,3}}([.,'\s]\d{{3}}){{{1 if unit == 'us' else 2},}}$")
    time = pl.when(grouped).then(time.str.replace_all(r"\D", "")).otherwise(time)
    time = time.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    is_whole = (data.str.len_bytes() == 2 * length) & data.str.contains("^[0-9A-Fa-f]*$")
    no_data = pl.concat_str(field("remote"), field("error")).str.contains("(?i)true|1")
    is_extended = field("extended").str.contains("(?i)^(true|1)$")
    for text in trace.text_blocks():
        line = pl.col("line")
        if '"' in text:
            for _ in range(_MOST_COMMAS):  # In a quoted number, they must not part fields.
                line = line.str.replace(r'"([\d.]+),([\d,]+)"', '"${1}.${2}"')
            line = line.str.replace_all('"', "", literal=True)
        split = line.str.split(columns.delimiter)
        frames = (
            lines_of(text)
            .with_columns(fields=split)
            .lazy()
            .with_columns(no_data=no_data.fill_null(False))
            .select(
                "line",
                "no_data",
                time_s=pl.when(time.is_finite()).then(time),
                id=identifier(field("id").str.replace("^0[xX]", ""), is_extended),
                channel=field("channel"),
                data=pl.when(is_whole & ~pl.col("no_data")).then(data),
            )
        )
        whole = trace.data_frames(
            frames.collect(), pl.col("no_data"), line_has(rf"^\W*$|{_LENGTH}")
        )
        if not stated and (whole["time_s"] % 1 > 0).any():
            raise LogError("its time has no unit, and may be in s or ms. Give --time-unit.")
        if not stated and unit == "ms" and typical_interval(whole["time_s"].to_numpy()) > _SLOW_MS:
            trace.account.notes.append(
                "its time has no unit and was read as ms, which makes a very quiet bus; if it "
                "counts microseconds, give --time-unit us"
            )
        whole = whole.with_columns((pl.col("time_s") * UNITS["time"][unit].size).round(6))
        _check_rate(whole["time_s"].to_numpy(), unit)
        yield whole
