"""Packs the rows of cells in series. firmware/agent/series_commands.c unpacks them."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from c_kernels.binding.pack import PackSamples
from firmware_bridge.wire.sample_coding import pack_nibbles, zigzag

_BLOCK_VALUES = 1 << 18


def _changes(samples: PackSamples) -> NDArray[np.int32]:
    """Each column's change from the row before; a reading's less that of the reading before it."""
    groups = (samples.voltages_mv, samples.temperatures_dc, samples.balancing_ma)
    readings = np.hstack([each.astype(np.int16) for each in groups if each is not None])
    shared = np.column_stack([samples.time_ms.astype(np.int32), samples.current_ma])
    steps = np.diff(readings, axis=0, prepend=np.int16(0))
    return np.hstack(
        [np.diff(shared, axis=0, prepend=np.int32(0)), np.diff(steps, axis=1, prepend=np.int16(0))],
        dtype=np.int32,
    )


def runs_of(samples: PackSamples, sent_rows: int = 0) -> Iterator[NDArray[np.int32]]:
    """Blocks of whole rows, as pairs: a change, and how many further columns a zero stands for."""
    block_rows = max(_BLOCK_VALUES // samples.cell_count, 1)
    for first in range(sent_rows, len(samples), block_rows):
        changes = _changes(samples[max(first - 1, 0) : first + block_rows])[min(first, 1) :]
        begins = changes != 0
        begins[:, 1:] |= changes[:, :-1] != 0
        begins[:, 0] = True
        starts = np.flatnonzero(begins)
        further = np.diff(starts, append=changes.size) - 1
        yield np.column_stack([changes.ravel()[starts], further]).astype(np.int32)


def encode_runs(runs: NDArray[np.int32], room_bytes: int) -> tuple[int, bytes]:
    """Encodes as many of the first runs as fit, and returns their count too."""
    runs = runs[: 2 * room_bytes]
    present = np.column_stack([np.ones(len(runs), bool), runs[:, 0] == 0])
    return pack_nibbles(zigzag(runs), room_bytes, present)
