"""Text in any common encoding, packed or not, as blocks of whole lines."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from edge_models.base.errors import LogError
from edge_models.base.progress import Progress, no_progress
from edge_models.logs.files import limits

_GZIP = b"\x1f\x8b"
_PROBES, _PROBE_BYTES = 64, 1 << 16
_SNIFFED_BYTES = 1 << 13
_HEAD_BYTES = 1 << 20
_BLOCK_BYTES = 1 << 23
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_IN_QUOTES = re.compile(rb'(?m)^"((?:[^"\n]|"")*+)"(?:[,;\t ](?:"")?)*\r?$')
_CODE_PAGES = ["cp1252", "gb18030", "cp949", "cp932"]


def raw_blocks(
    path: Path, progress: Progress = no_progress, limit: limits.Limit | None = None
) -> Iterator[bytes]:
    limit = limit or limits.FILE_BYTES
    with path.open("rb") as file:
        packed = file.read(2) == _GZIP
        if packed:
            # The last four bytes give the size modulo 4 GiB, so they can only prove it too large.
            size = file.seek(0, io.SEEK_END)
            file.seek(max(0, size - 4))
            if (stated := int.from_bytes(file.read(4), "little")) < 1000 * size:
                limit.check(stated)
        file.seek(0)
        stream, total = gzip.GzipFile(fileobj=file) if packed else file, 0
        try:
            while block := stream.read(_BLOCK_BYTES if total else _HEAD_BYTES):
                total += len(block)
                limit.check(total)
                if total > _BLOCK_BYTES:
                    limits.PACKING_RATIO.check(total / file.tell())
                progress(path.name, file.tell() / path.stat().st_size)
                yield block
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise LogError(f"it cannot be unpacked ({error}). Copy it again.") from error


def encodings_of(head: bytes, given: str | None) -> list[str]:
    """The encodings that the text may have, likeliest first."""
    if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
        return [marked]
    if given:
        return [given]
    start = head[:400]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return ["utf-16-le" if odd > even else "utf-16-be"]
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return _CODE_PAGES
    return ["utf-8"]


def _has_lone_return(block: bytes) -> bool:
    codes = np.frombuffer(block, np.uint8)
    return bool(
        (codes.take(np.flatnonzero(codes == ord("\r")) + 1, mode="clip") != ord("\n")).any()
    )


def _has_lines_in_quotes(block: bytes) -> bool:
    """A spreadsheet saves a table so if it took each line for one field."""
    lines = [line for line in block[-_SNIFFED_BYTES:].split(b"\n")[1:] if line.strip()]
    quoted = sum(bool(_IN_QUOTES.fullmatch(line)) for line in lines)
    return quoted > len(lines) / 2


def _unquoted(block: bytes) -> bytes:
    return _IN_QUOTES.sub(lambda line: line[1].replace(b'""', b'"'), block)


def utf8_blocks(blocks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    """Whole lines that end in a line feed, except that the last block may lack it."""
    in_quotes = None
    for block in _whole_lines(blocks, encoding):
        if in_quotes is None and block:
            in_quotes = _has_lines_in_quotes(block)
        yield _unquoted(block) if in_quotes else block


def _whole_lines(blocks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    ascii_is_safe = encoding in ("utf-8", "cp1252")
    rest = b""
    for raw in blocks:
        block = rest + (raw if ascii_is_safe and raw.isascii() else decoder.decode(raw).encode())
        # A carriage return at the very end may be the first half of a pair.
        block, held = (block[:-1], b"\r") if block.endswith(b"\r") else (block, b"")
        if b"\r" in block and _has_lone_return(block):
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = block.rfind(b"\n") + 1
        rest = block[end:] + held
        limits.LINE_BYTES.check(len(rest.rstrip(b"\0")))
        yield block[:end]
    # A logger that loses power can leave its file padded with zeros.
    yield rest.rstrip(b"\0\x1a").replace(b"\r", b"\n")


def estimated_lines(path: Path) -> float:
    """From samples spread over a large file, so that too many rows are refused unread."""
    size, lines = path.stat().st_size, 0
    with path.open("rb") as file:
        if file.read(len(_GZIP)) == _GZIP:
            return 0
        for probe in range(_PROBES):
            file.seek(probe * size // _PROBES)
            lines += file.read(_PROBE_BYTES).count(b"\n")
    return lines * size / (_PROBES * _PROBE_BYTES)


def first_text(path: Path, encoding: str | None) -> str:
    """The first few thousand characters, to tell the format by."""
    with path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES)
    if start.startswith(_GZIP):
        start = next(raw_blocks(path, limit=limits.TRACE_BYTES), b"")[:_SNIFFED_BYTES]
    text = start.decode(encodings_of(start, encoding)[0], "replace")
    lines = text.replace("\r\n", "\n").replace("\r", "\n").encode()
    return (_unquoted(lines) if _has_lines_in_quotes(lines) else lines).decode()
