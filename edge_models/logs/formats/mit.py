"""MIT/Stanford/Toyota batch files (MATLAB 7.3, which is HDF5), read one cell at a time."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from edge_models.base.errors import LogError
from edge_models.base.wording import listed
from edge_models.logs.files import limits
from edge_models.logs.log import Floats, Source
from edge_models.logs.recording import NotALogError, Recording, cell_named_by, concatenate

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER_BYTES = 512  # before the HDF5 content
_BATCH_OF_DATE = {"2017-05-12": "b1", "2017-06-30": "b2", "2018-04-12": "b3", "2019-01-24": "b4"}
# The test of batch 1's first five cells carried on in batch 2, under these numbers.
_CONTINUED_AS = {0: 7, 1: 8, 2: 9, 3: 15, 4: 16}
_AMPERES_PER_C = 1.1
_BETWEEN_CYCLES_S, _BETWEEN_BATCHES_S = 1.0, 86_400.0  # The files give neither.
_PLACEHOLDER_ROWS = 2  # MATLAB stores an empty array as its two dimensions.
_COLUMNS = (
    ("time", "'t' in min, from each cycle's start"),
    ("voltage", "'V' in V"),
    ("current", f"'I' in C, at {_AMPERES_PER_C} A"),
    ("temperature", "'T' in C"),
)


def _values(dataset: Any) -> Floats:
    limits.ROWS.check(dataset.size)
    return np.ravel(dataset[()]).astype(float)


def _batch_name(file: Any, path: Path) -> str:
    codes = _values(file["batch_date"]) if "batch_date" in file else np.empty(0)
    dates = "".join(chr(int(code)) for code in codes[:10]), path.name[:10]
    return next(
        (_BATCH_OF_DATE[d] for d in dates if d in _BATCH_OF_DATE), f"{cell_named_by(path)}_"
    )


def _read_cell(file: Any, index: int, cell: str, path: Path) -> Recording | None:
    cycles, summary = (file[file["batch"][name][index, 0]] for name in ("cycles", "summary"))
    references = {name: np.ravel(cycles[name][()]) for name in "tVIT"}
    capacities_ah = _values(summary["QDischarge"])
    parts: dict[str, list[Floats]] = {name: [] for name in (*references, "cycle")}
    empty, start_s, rows = [], 0.0, 0
    for at in range(len(references["t"])):
        samples = {name: _values(file[each[at]]) for name, each in references.items()}
        length = len(samples["t"])
        if length <= _PLACEHOLDER_ROWS or any(len(v) != length for v in samples.values()):
            empty.append(at + 1)
            continue
        limits.ROWS.check(rows := rows + length)
        samples["t"] = start_s + (samples["t"] - samples["t"][0]) * 60
        start_s = samples["t"][-1] + _BETWEEN_CYCLES_S
        for name, values in (*samples.items(), ("cycle", np.full(length, at + 1.0))):
            parts[name].append(values)
    if not rows:
        return None
    joined = {name: np.concatenate(values) for name, values in parts.items()}
    return Recording(
        cell=cell,
        source=Source("MIT batch", (path,), _COLUMNS),
        time_s=joined["t"],
        voltage_v=joined["V"],
        current_a=joined["I"] * _AMPERES_PER_C,
        cycle=joined["cycle"],
        temperature_c=joined["T"],
        stated_capacity_ah={
            cycle: float(capacity_ah)
            for cycle, capacity_ah in enumerate(capacities_ah, 1)
            if cycle not in empty
        },
        warnings=[f"no samples in {listed('cycle', empty)}"] if empty else [],
    )


def is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(_MATLAB_HEADER_BYTES + len(_HDF5))
    return _HDF5 in (start[: len(_HDF5)], start[_MATLAB_HEADER_BYTES:])


def _opened(path: Path) -> Any:
    import h5py  # Importing it takes longer than reading most logs.

    return h5py.File(path, "r")


def _cell_counts(paths: Sequence[Path]) -> dict[str, tuple[Path, int]]:
    """Each batch among the files, with its number of cells."""
    batches = {}
    for path in paths:
        # A file that cannot be opened is reported when its own turn comes.
        with suppress(OSError):
            if path.suffix.lower() == ".mat" and is_hdf5(path):
                with _opened(path) as file:
                    if "batch/cycles" in file:
                        batches[_batch_name(file, path)] = path, file["batch/cycles"].shape[0]
    return batches


def _continued(first: Recording, path: Path, index: int) -> Recording:
    with _opened(path) as file:
        second = _read_cell(file, index, first.cell, path)
    if second is None or first.cycle is None or second.cycle is None:
        return first
    cycles = int(first.cycle[-1])
    second.cycle += cycles
    second.time_s += first.time_s[-1] + _BETWEEN_BATCHES_S
    whole = concatenate([first, second])
    later = {cycle + cycles: ah for cycle, ah in (second.stated_capacity_ah or {}).items()}
    whole.stated_capacity_ah = (first.stated_capacity_ah or {}) | later
    whole.warnings.append(f"b2c{index} is the same cell, and follows from cycle {cycles + 1}")
    return whole


def _cells(file: Any, path: Path, batches: dict[str, tuple[Path, int]]) -> Iterator[Recording]:
    batch, skipped = _batch_name(file, path), []
    first_cells, second_cells = (batches.get(name, (path, 0))[1] for name in ("b1", "b2"))
    joined = {b1: b2 for b1, b2 in _CONTINUED_AS.items() if b1 < first_cells and b2 < second_cells}
    for index in range(file["batch/cycles"].shape[0]):
        if batch == "b2" and index in joined.values():
            continue
        if (recording := _read_cell(file, index, f"{batch}c{index}", path)) is None:
            skipped.append(f"skipped cell {batch}c{index}, which has no samples")
            continue
        if batch == "b1" and index in joined:
            recording = _continued(recording, batches["b2"][0], joined[index])
        elif batch == "b2" and index in _CONTINUED_AS.values():
            recording.warnings.append("it began life in batch 1; read both files to join its parts")
        recording.warnings += skipped
        skipped = []
        yield recording


def read_batch(path: Path, read_with: Sequence[Path]) -> Iterator[Recording]:
    """`read_with` are all the files being read, as a cell may carry on in another batch."""
    limits.BATCH_BYTES.check(path.stat().st_size)
    try:
        with _opened(path) as file:
            if "batch/cycles" not in file or "batch/summary" not in file:
                raise NotALogError(
                    "it is an HDF5 or MATLAB 7.3 file, but not an MIT batch. Export time, voltage "
                    "and current as CSV, or save a NASA struct with -v7."
                )
            yield from _cells(file, path, _cell_counts(read_with))
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise LogError(f"it is a damaged MIT batch file ({error}). Download it again.") from error
