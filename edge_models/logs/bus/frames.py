"""CAN frames as every trace reader delivers them, with an account of all that was no frame."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import polars as pl

from edge_models.base.progress import Progress
from edge_models.base.wording import counted
from edge_models.logs.bus.signals import Start
from edge_models.logs.files import limits
from edge_models.logs.files.text_files import encodings_of, raw_blocks, utf8_blocks
from edge_models.logs.options import ReadOptions

EXTENDED = 1 << 31  # marks a 29-bit identifier, as DBC files do
LAST_STANDARD_ID = 0x7FF
FRAME = pl.Schema({"time_s": pl.Float64, "id": pl.Int64, "channel": pl.String, "data": pl.String})
"""The columns of a batch of data frames, in the order of the trace.

`data` is hexadecimal. `channel` is the bus, as the maker's own tools name it.
"""

BATCH_FRAMES = 200_000
FD_LENGTHS = {9: 12, 10: 16, 11: 20, 12: 24, 13: 32, 14: 48, 15: 64}  # by length code


@dataclass
class Account:
    """What became of a trace's lines or records. Any that is not explained counts as damaged."""

    noun: str = "line"
    total: int = 0
    frames: int = 0
    without_data: int = 0  # remote and error frames
    others: int = 0  # headers, comments and events
    first_damaged: str = ""
    notes: list[str] = field(default_factory=list)

    @property
    def damaged(self) -> int:
        return self.total - self.frames - self.without_data - self.others

    def add_damaged(self, lines: list[str]) -> None:
        self.total += len(lines)
        shown = re.sub(r"\0+", "?", "".join(lines[:1])).strip()[:60]
        self.first_damaged = self.first_damaged or shown

    def warnings(self) -> list[str]:
        example = f", such as '{self.first_damaged}'" * bool(self.first_damaged)
        skipped = f"skipped {counted(self.damaged, f'damaged {self.noun}')}{example}"
        return [*dict.fromkeys(self.notes), *[skipped] * (self.damaged > 0)]

    def __str__(self) -> str:
        kinds = Counter(
            {
                "of data": self.frames,
                "of remote or error frames": self.without_data,
                "of headers or other events": self.others,
                "damaged": self.damaged,
            }
        )
        parts = ", ".join(f"{count:,} {kind}" for kind, count in (+kinds).items())
        return f"{counted(self.total, self.noun)}: {parts}"


@dataclass
class Trace:
    """A file of frames. `read` goes through it once, and fills in the fields that follow it."""

    format: str
    path: Path
    options: ReadOptions
    progress: Progress
    read: Callable[["Trace"], Iterator[pl.DataFrame]]
    account: Account = field(default_factory=Account)
    start: Start | None = None
    has_local_dates: bool = False  # as its frames' times

    def text_blocks(self) -> Iterator[str]:
        """Whole lines. A last one that stops within a byte was cut off."""
        blocks = raw_blocks(self.path, self.progress, limits.TRACE_BYTES)
        encoding = encodings_of(head := next(blocks, b""), self.options.encoding)[0]
        for block in utf8_blocks(chain([head], blocks), encoding):
            text = block.decode()
            if "\0" in text:  # a stretch that the logger's card lost
                lines = text.split("\n")
                self.account.add_damaged([line for line in lines if "\0" in line])
                text = "\n".join(line for line in lines if "\0" not in line)
            if re.search(r"(^|[\s,;]|[^#]#|##\w)([0-9A-Fa-f]{2})*[0-9A-Fa-f]\Z", text[-200:]):
                text, _, last = text.rpartition("\n")
                self.account.add_damaged([last])
            if text:
                yield text

    def data_frames(self, lines: pl.DataFrame, no_data: pl.Expr, other: pl.Expr) -> pl.DataFrame:
        """`lines` has FRAME's columns, null where they could not be read, beside the `line`."""
        is_whole = pl.all_horizontal(pl.col(FRAME.names()).is_not_null())
        is_frame = lines.select(is_whole).to_series()
        rest = lines.filter(~is_frame).filter(pl.col("line").str.contains(r"\S"))
        unexplained = rest.filter(~no_data)
        damaged = unexplained.filter(~other)
        self.account.total += int(is_frame.sum()) + len(rest) - len(damaged)
        self.account.frames += int(is_frame.sum())
        self.account.without_data += len(rest) - len(unexplained)
        self.account.others += len(unexplained) - len(damaged)
        self.account.add_damaged(damaged["line"].to_list())
        return lines.filter(is_frame).select(FRAME.names())


def lines_of(text: str) -> pl.DataFrame:
    return pl.Series("line", [text]).str.split("\n").explode().to_frame()


def line_has(pattern: str) -> pl.Expr:
    return pl.col("line").str.contains(pattern)


def fields_of(pattern: str) -> pl.Expr:
    """A column for each named group of the pattern."""
    return pl.col("line").str.extract_groups(pattern).struct.unnest()


def identifier(text: pl.Expr, is_extended: pl.Expr, base: int = 16) -> pl.Expr:
    number = text.str.to_integer(base=base, strict=False)
    marked = number + EXTENDED * (is_extended | (number > LAST_STANDARD_ID)).cast(pl.Int64)
    return pl.when(number.is_between(0, 0x1FFFFFFF)).then(marked)


def joined_bytes(text: pl.Expr) -> pl.Expr:
    """From bytes with spaces between them. Some writers drop the zero in front of one."""
    return text.str.replace_all(r"\b(\w)\b", "0${1}").str.replace_all(r"\s+", "")
