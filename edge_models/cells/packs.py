"""The logs of cells in series, as the rows that soh_pack_push receives."""

import hashlib
import tempfile
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from c_kernels.binding.pack import MAX_PACK_CELLS, NO_TEMPERATURE, PackSamples
from edge_models.base.errors import LogError
from edge_models.cells.samples import Sampler, Samples, balancing_ma, rated_mah
from edge_models.logs.log import Log
from edge_models.logs.pieces import LogInPieces, rows_of

# What each cell has of its own in a row.
_READING = np.dtype([("voltage_mv", "u2"), ("temperature_dc", "i2"), ("balancing_ma", "i2")])
Readings = NDArray[np.void]
_Found = TypeVar("_Found")


def by_table(findings: Iterable[_Found]) -> Iterator[list[_Found]]:
    """What a reader found, in order: the cells of a pack's table together, and the rest singly.

    An error among such cells stays with them.
    """
    held: list[_Found] = []
    held_files = None
    for found in findings:
        files = held_files
        if isinstance(found, Log | LogInPieces):
            files = [found.source.files] if found.source and found.source.pack else None
        if held and files != held_files:
            yield held
            held = []
        if held_files := files:
            held.append(found)
        else:
            yield [found]
    if held:
        yield held


def _readings(samples: Samples, log: Log) -> Readings:
    readings = np.zeros(len(samples), _READING)
    readings["voltage_mv"] = samples["voltage_mv"]
    readings["temperature_dc"] = np.where(
        samples["has_temperature"], samples["temperature_dc"], np.int16(NO_TEMPERATURE)
    )
    if log.balancing_a is not None:
        readings["balancing_ma"] = balancing_ma(log.balancing_a)
    return readings


def _string_samples(sampler: Sampler, log: Log) -> Samples:
    return sampler.advance(replace(log, balancing_a=None))


def _rows(samples: Samples, readings: Sequence[Readings]) -> PackSamples:
    voltages_mv, temperatures_dc, drawn_ma = (
        np.column_stack([each[name] for each in readings]) for name in _READING.names or ()
    )
    return PackSamples(
        samples["time_ms"],
        samples["current_ma"],
        voltages_mv,
        temperatures_dc if (temperatures_dc != NO_TEMPERATURE).any() else None,
        drawn_ma if drawn_ma.any() else None,
    )


def pack_samples(logs: Sequence[Log]) -> PackSamples:
    """The logs must share their time and current."""
    readings = [_readings(_string_samples(Sampler(), log), log) for log in logs]
    return _rows(_string_samples(Sampler(), logs[0]), readings)


class _Signature:
    """Comes out the same for cells of one string, however their logs are cut into pieces."""

    def __init__(self) -> None:
        self._digests = [hashlib.sha256() for _ in range(3)]
        self._facts: tuple[Hashable, ...] = ()

    def add(self, piece: Log) -> None:
        shared = (piece.time_s, piece.current_a, piece.restarted)
        for digest, values in zip(self._digests, shared, strict=True):
            digest.update(b"" if values is None else values.tobytes())
        self._facts = (piece.source and piece.source.pack, rated_mah(piece))

    def value(self) -> Hashable:
        return (*self._facts, *(digest.digest() for digest in self._digests))


def _strings(signatures: Iterable[tuple[int, Hashable]], most_cells: int) -> Iterator[list[int]]:
    by_signature = defaultdict(list)
    for index, signature in signatures:
        by_signature[signature].append(index)
    for indices in by_signature.values():
        # Even parts, so that no cell is left without neighbours.
        parts = np.array_split(indices, -(-len(indices) // max(most_cells, 1)))
        yield from (part.tolist() for part in parts)


def strings_among(logs: Sequence[Log], most_cells: int = MAX_PACK_CELLS) -> list[list[int]]:
    """The indices of logs that share their pack, rating, time and current. Each is in one list."""
    signatures = [_Signature() for _ in logs]
    for signature, log in zip(signatures, logs, strict=True):
        signature.add(log)
    return list(_strings(enumerate(each.value() for each in signatures), most_cells))


class _Stored(NamedTuple):
    pieces: Iterable[Log]
    offset: int  # of its readings in the file
    signature: Hashable


class StoredCells:
    """Logs are read cell by cell and pushed row by row. In between, their readings wait on disk."""

    _BLOCK_READINGS, _LEAST_BLOCK_ROWS = 1 << 16, 512

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(4 << 20)  # noqa: SIM115
        self._cells: dict[int, _Stored] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, index: int, pieces: Iterable[Log]) -> tuple[str, ...]:
        """Returns the log's warnings. It must be possible to go through `pieces` again."""
        offset, sampler, signature = self._file.seek(0, 2), Sampler(), _Signature()
        for piece in pieces:
            signature.add(piece)
            try:
                self._file.write(_readings(_string_samples(sampler, piece), piece).tobytes())
            except OSError as error:
                raise LogError(
                    f"The readings of {piece.cell} cannot wait in {tempfile.gettempdir()} "
                    f"({error.strerror}). Make room there, or set TMPDIR to another folder."
                ) from error
        self._cells[index] = _Stored(pieces, offset, signature.value())
        return piece.warnings

    def strings(self) -> list[list[int]]:
        """As `strings_among`."""
        signatures = ((index, cell.signature) for index, cell in self._cells.items())
        return list(_strings(signatures, MAX_PACK_CELLS))

    def _read(self, index: int, first_row: int, rows: int) -> Readings:
        self._file.seek(self._cells[index].offset + first_row * _READING.itemsize)
        return np.frombuffer(self._file.read(rows * _READING.itemsize), _READING)

    def blocks(self, string: Sequence[int]) -> Iterator[tuple[Log, PackSamples]]:
        """Some rows of the first cell's log at a time, and those of the whole string."""
        block_rows = max(self._BLOCK_READINGS // len(string), self._LEAST_BLOCK_ROWS)
        row, sampler = 0, Sampler()
        for piece in self._cells[string[0]].pieces:
            for start in range(0, max(len(piece.time_s), 1), block_rows):
                block = rows_of(piece, start, start + block_rows)
                readings = [self._read(index, row, len(block.time_s)) for index in string]
                yield block, _rows(_string_samples(sampler, block), readings)
                row += len(block.time_s)
