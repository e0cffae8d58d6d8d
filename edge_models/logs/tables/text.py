"""Delimited text, read block by block."""

import csv
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice
from pathlib import Path

import polars as pl

from edge_models.base.errors import LogError
from edge_models.base.wording import counted
from edge_models.logs.files import limits
from edge_models.logs.files.text_files import encodings_of, estimated_lines, raw_blocks, utf8_blocks
from edge_models.logs.options import ReadOptions
from edge_models.logs.recording import NotALogError
from edge_models.logs.tables.header import ROWS_SEARCHED, Header, find_header
from edge_models.logs.tables.layout import FIRST, OVERFLOW, Chunks
from edge_models.logs.tables.long_header import LONG
from edge_models.logs.tables.parse import formatted_role

_DELIMITERS = ",;\t| "
_SHORTEST_BLOCK_BYTES = 5_000


def _split(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the number of lines up to the end of each."""
    if delimiter == " ":
        return [line.split() for line in lines], list(range(1, len(lines) + 1))
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # An endless field means that this is not the delimiter; the rows so far may still do.
    return rows, ends


def _likeliest_delimiters(lines: list[str]) -> list[str]:
    def rank(delimiter: str) -> tuple[bool, int]:
        return delimiter != " ", sum(delimiter in line for line in lines)

    present = [delimiter for delimiter in _DELIMITERS if rank(delimiter)[1]]
    return sorted(present, key=rank, reverse=True) or [","]


def _first_lines(path: Path, encoding: str) -> list[str]:
    text = b""
    for block in utf8_blocks(raw_blocks(path), encoding):
        if text := block:
            break
    lines = text.decode().split("\n", ROWS_SEARCHED + 50)
    if not any(line.strip() for line in lines):
        raise LogError("it is empty. Export the log again.")
    if text.count(b"\n") < 2:
        blocks = islice(utf8_blocks(raw_blocks(path), encoding), 2)
        lines = b"".join(blocks).decode().split("\n", ROWS_SEARCHED + 50)
    return lines[: ROWS_SEARCHED + 50]


def small_table(path: Path, key: str, encoding: str | None = None) -> list[list[str]]:
    """The rows of a side file, from the one that matches the pattern `key` in some field."""
    limits.SIDE_FILE_BYTES.check(path.stat().st_size)
    encoding = encodings_of(next(raw_blocks(path), b""), encoding)[0]
    lines = b"".join(utf8_blocks(raw_blocks(path), encoding)).decode().split("\n")
    for delimiter in _likeliest_delimiters(lines[:100]):
        rows = [[cell.strip() for cell in row] for row in _split(lines, delimiter)[0]]
        for at, row in enumerate(rows[:50]):
            if len(row) > 1 and any(re.fullmatch(key, cell, re.IGNORECASE) for cell in row):
                return [row for row in rows[at:] if any(row)]
    return []


class TextTable:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.warnings: list[str] = []
        self._path, self._decimal = path, options.decimal
        head = next(raw_blocks(path), b"")
        encodings = encodings_of(head, options.encoding)
        start = head[:2000].decode(encodings[0], "replace").rstrip("\0")
        if len(re.findall(r"[\0-\x08\x0e-\x19]", start)) > len(start) / 50:
            raise NotALogError(
                "it is not in a format that can be read. Export it from the cycler as CSV."
            )
        self.header, rows = self._find_header(encodings, options)
        self.header.check(options)
        self._formatted = formatted_role(self.header, options) or ""
        if len(encodings) > 1 and "cell" in self.header.columns:
            self._warn_of_code_page(rows[self.header.first_data_row :])
        self._check_rows(rows[self.header.first_data_row :])
        if path.stat().st_size > limits.ROWS.most:
            limits.ROWS.check(estimated_lines(path))

    def _find_header(
        self, encodings: list[str], options: ReadOptions
    ) -> tuple[Header, list[list[str]]]:
        """Takes the delimiter and code page under which most columns make sense."""
        best = None
        for encoding in encodings:
            lines = _first_lines(self._path, encoding)
            for delimiter in _likeliest_delimiters(lines):
                rows, ends = _split(lines, delimiter)
                header = find_header(rows, options)
                rank = -len(header.missing), len(header.columns), bool(header.first_row)
                if best is None or rank > best[0]:
                    best = rank, (header, rows)
                    self.encoding, self.delimiter = encoding, delimiter
                    self._skipped_lines = [0, *ends][header.first_data_row]
                if not header.missing:
                    break
        assert best is not None
        return best[1]

    def _warn_of_code_page(self, rows: list[list[str]]) -> None:
        index = self.header.columns["cell"].index
        if not all(name.isascii() for row in rows for name in row[index : index + 1]):
            self.warnings.append(
                f"cell names were read as {self.encoding}; --encoding changes that"
            )

    def _check_rows(self, rows: list[list[str]]) -> None:
        width = len(self.header.names)
        too_wide = sum(any(map(str.strip, row[width:])) for row in rows)
        if too_wide > len(rows) / 2:
            raise LogError(
                f"its rows have more fields than the {width} that its header names, as when commas "
                "both separate fields and mark decimals. Save it again with semicolons or tabs."
            )

    def _cut_short(self, last: str, earlier: list[str], has_line_end: bool) -> bool:
        """Judges the last line by the lines before it."""
        *others, fields = _split([*earlier, last], self.delimiter)[0] or [[]]
        if not others or not re.search(r"\d", last):
            return False
        if len(fields) < min(*map(len, others), len(self.header.names)):
            return True
        index = len(fields) - 1
        is_read = any(column.index == index for column in self.header.columns.values())
        if has_line_end or not is_read:
            return False
        before = [row[index].strip() for row in others if row[index:]]
        return last.count('"') % 2 == 1 or _lacks_digits(fields[-1].strip(), before)

    def _without_cut_line(self, block: bytes) -> bytes:
        start = block.rstrip().rfind(b"\n") + 1
        last = block[start:].decode().strip("\r\n")
        earlier = block[max(0, start - 20_000) : start].decode(errors="replace").split("\n")
        earlier = [line for line in earlier[start > 20_000 :] if line.strip()][-20:]
        if not self._cut_short(last, earlier, has_line_end=b"\n" in block[start:]):
            return block
        self.warnings.append(f"the last line is cut short and was dropped: '{last[:60]}'")
        return block[:start]

    def _body(self) -> Iterator[bytes]:
        skip, held = self._skipped_lines, b""
        for block in utf8_blocks(raw_blocks(self._path), self.encoding):
            if skip:
                *skipped, block = block.split(b"\n", skip)
                skip -= len(skipped)
            if skip or not block:
                continue
            if len(block) < _SHORTEST_BLOCK_BYTES:
                held += block  # The last line needs the lines before it.
            else:
                yield from filter(None, [held])
                held = block
        yield self._without_cut_line(held)

    def chunks(self) -> Chunks:
        """The next block is split into fields while the caller works on this one."""
        frames = self._frames()
        with ThreadPoolExecutor(1) as worker:
            coming = worker.submit(next, frames, None)
            while (frame := coming.result()) is not None:
                coming = worker.submit(next, frames, None)
                yield frame

    def _frames(self) -> Chunks:
        wanted = {role: str(column.index) for role, column in self.header.columns.items()}
        wanted |= {OVERFLOW: str(len(self.header.names))}
        names = self.delimiter.join(map(str, range(len(self.header.names) + 1))).encode() + b"\n"
        roles_of_words = (*self.header.roles("cell"), "state", OVERFLOW, self._formatted)
        words = {wanted.get(role) for role in roles_of_words}
        if self.header.layout is LONG:  # whose header may come again
            words = set(wanted.values())
        numeric: list[str] = []
        commas = self._decimal == "comma"
        for block in _whole_quotes(self._body()):
            if self.delimiter == " ":
                block = re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t\r]+", b" ", block))
            roles = wanted | ({FIRST: "0"} if re.search(rb'\n"?[A-Za-z]', block[-5000:]) else {})
            fields = sorted(set(roles.values()), key=int)
            frame = self._parse(names + block, fields, [f for f in numeric if f in fields])
            if b'"' in block and (inside := block.rstrip().count(b"\n") + 1 - len(frame)) > 0:
                self.warnings.append(
                    f"{counted(inside, 'line')} inside quotes taken as text, not samples"
                )
            commas = commas or any(map(_has_decimal_comma, frame))
            # Columns that held only plain numbers are tried as such next, which is faster.
            numeric = [c.name for c in frame if not commas and c.name not in words and _is_plain(c)]
            yield frame.select(pl.col(field).alias(role) for role, field in roles.items())

    def _parse(self, block: bytes, fields: list[str], numeric: list[str]) -> pl.DataFrame:
        quoted = b'"' in block
        if quoted and self.delimiter != " ":
            block = block.replace(f'{self.delimiter} "'.encode(), f'{self.delimiter}"'.encode())
        if quoted and not re.search(f'[\n{self.delimiter}]"'.encode(), block):
            quoted = False
        try:
            return pl.read_csv(
                block,
                columns=fields,
                separator=self.delimiter,
                quote_char='"' if quoted else None,
                infer_schema=False,
                schema_overrides=dict.fromkeys(numeric, pl.Float64),
                truncate_ragged_lines=True,
            )
        except pl.exceptions.PolarsError:
            if numeric:
                return self._parse(block, fields, [])
            return self._parse_line_by_line(block, list(map(int, fields)))

    def _parse_line_by_line(self, block: bytes, indices: list[int]) -> pl.DataFrame:
        """For stray quotes, which must not swallow the lines after them."""
        rows = [
            next(chain(_split([line], self.delimiter)[0], [[]]))
            for line in block.decode().split("\n")[1:]
        ]
        columns = {str(i): [row[i] or None if row[i:] else None for row in rows] for i in indices}
        return pl.DataFrame(columns, dict.fromkeys(columns, pl.String))


def _has_decimal_comma(column: pl.Series) -> bool:
    return column.dtype == pl.String and bool(column.head(20_000).str.contains(r"\d,\d").any())


def _is_plain(column: pl.Series) -> bool:
    if column.dtype == pl.Float64:
        return True
    numbers = column.cast(pl.Float64, strict=False)
    return numbers.null_count() == column.null_count() < len(column)


def _lacks_digits(value: str, before: list[str]) -> bool:
    """True if a number is shorter than the way that those before it are written."""
    if not before or not before[-1][-1:].isdigit() or value == "0":
        return False
    if not value[-1:].isalnum():
        return True
    parts = [[*re.split("[.,]", text.lstrip("+-"), maxsplit=1), ""] for text in (*before, value)]
    *earlier_whole, whole = (len(part[0]) for part in parts)
    *earlier_decimals, decimals = (len(part[1]) for part in parts)
    fewer_decimals = len(before) > 5 and decimals < min(earlier_decimals)
    if decimals:
        return fewer_decimals and len(set(earlier_decimals)) == 1
    return fewer_decimals or whole < min(earlier_whole[-3:])


def _whole_quotes(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Joins two blocks where a quoted field holds the line end between them."""
    for block in blocks:
        yield block + next(blocks, b"") if b'"' in block and block.count(b'"') % 2 else block
