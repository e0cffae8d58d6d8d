"""ASAM MDF files (.mf4), of CAN frames or of decoded signals, through asammdf."""

import datetime
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import polars as pl

from edge_models.base.errors import LogError
from edge_models.base.progress import Progress
from edge_models.logs.bus.dbc import means_not_available
from edge_models.logs.bus.frames import BATCH_FRAMES, EXTENDED, FD_LENGTHS, LAST_STANDARD_ID, Trace
from edge_models.logs.bus.mdf_names import Names
from edge_models.logs.bus.signals import Batch, Readings, Signals, Start, is_not_available
from edge_models.logs.files.libraries import complaints_of, damaged, library
from edge_models.logs.log import Floats
from edge_models.logs.options import ReadOptions

STARTS = (b"MDF     ", b"UnFinMF ")
_FRAMES = "CAN_DataFrame"
_NO_DATA = ("CAN_RemoteFrame", "CAN_ErrorFrame")
_HAS_LIMITS = 1 << 4  # among a channel's flags
_BATCH_VALUES = 4_000_000
_RECORDS_AT_START = 10_000


def _in_step(groups: list[Iterator[pl.DataFrame]]) -> Iterator[list[pl.DataFrame]]:
    """Each group's records up to the same time, again and again."""
    waiting = [next(group, pl.DataFrame({"time_s": np.empty(0)})) for group in groups]
    while ends_s := [part["time_s"][-1] for part in waiting if len(part)]:
        taken = []
        for at, part in enumerate(waiting):
            due = np.flatnonzero(~(part["time_s"].to_numpy() > min(ends_s)))
            count = due[-1] + 1 if len(due) else 0
            taken.append(part[:count])
            waiting[at] = part[count:] if count < len(part) else next(groups[at], part.clear())
        yield taken


def _physical(signal: Any) -> Floats:
    raw = signal.samples
    if raw.dtype.kind not in "iuf" or raw.ndim != 1:
        return np.full(len(raw), np.nan)
    values = signal.conversion.convert(raw, as_object=True) if signal.conversion else raw
    if values.dtype.kind not in "iuf":
        # A table gives words for some raw values. Without a scale for the rest, those are numbers.
        pairs = zip(values.tolist(), raw.tolist(), strict=True)
        values = np.array([_number(value, count) for value, count in pairs])
    values = values.astype(float).round(10)
    if raw.dtype.kind in "iu":
        is_signed = raw.dtype.kind == "i"
        values[is_not_available(raw, signal.bit_count, is_signed, values, signal.unit)] = np.nan
    if signal.invalidation_bits is not None:
        values[np.asarray(signal.invalidation_bits, bool)] = np.nan
    return values


def _number(value: float | bytes | str, raw: float) -> float:
    text = value.decode(errors="replace") if isinstance(value, bytes) else value
    if not isinstance(text, str):
        return text
    return np.nan if means_not_available(text) else raw


def _start(header: Any) -> Start | None:
    """asammdf gives the start without a zone if the file marks it as local."""
    try:
        moment = header.start_time
    except (ValueError, OverflowError):
        return None
    if moment.tzinfo is None:
        return Start(moment.replace(tzinfo=datetime.UTC).timestamp(), is_utc=False)
    return Start(moment.timestamp(), is_utc=True)


class MdfSignals(Signals):
    format = "MDF signals"

    def __init__(self, mdf: Any, path: Path, options: ReadOptions, progress: Progress) -> None:
        self._mdf, self._path, self._progress = mdf, path, progress
        self.frame_groups = [g for g, _ in mdf.channels_db.get(_FRAMES, ()) if self._records(g)]
        self._names = Names(mdf, options)
        self._places, self.present = self._names.places, self._names.present
        self.start, self.units, ranges = _start(mdf.header), {}, {}
        for name, (group, index) in self._places.items():
            self.units[name] = mdf.get_channel_unit(group=group, index=index)
            channel = mdf.groups[group].channels[index]
            if (
                getattr(channel, "flags", 0) & _HAS_LIMITS
                and channel.lower_limit < channel.upper_limit
            ):
                ranges[name] = channel.lower_limit, channel.upper_limit
        self.ranges = ranges

    def _records(self, group: int) -> int:
        return int(self._mdf.groups[group].channel_group.cycles_nr)

    def _stretches(self, group: int, size: int) -> Iterator[dict[str, int]]:
        for start in range(0, self._records(group), size):
            self._progress(self._path.name, start / self._records(group))
            yield {"record_offset": start, "record_count": size}

    def _select(self, names: list[str], **records: int) -> pl.DataFrame:
        places = [(None, *self._places[name]) for name in names]
        with _guarded():
            signals = self._mdf.select(places, raw=True, copy_master=False, **records)
            values = {f"={n}": _physical(s) for n, s in zip(names, signals, strict=True)}
            return pl.DataFrame({"time_s": signals[0].timestamps.astype(float), **values})

    def at_start(self, name: str) -> Floats:
        return self._select([name], record_count=_RECORDS_AT_START)[:, 1].to_numpy()

    def first_s(self) -> float:
        one_each = {group: name for name, (group, _) in self._places.items()}
        return float(min(self._select([n], record_count=1)["time_s"][0] for n in one_each.values()))

    def batches(self, names: dict[str, str]) -> Iterator[Batch]:
        by_group: dict[int, list[str]] = {}
        # A later part of a split recording may lack a signal.
        for name in filter(self._places.__contains__, dict.fromkeys(names.values())):
            self._names.check(name)
            by_group.setdefault(self._places[name][0], []).append(name)

        def parts(group: int) -> Iterator[pl.DataFrame]:
            for records in self._stretches(group, min(BATCH_FRAMES, _BATCH_VALUES // len(names))):
                yield self._select(by_group[group], **records)

        for taken in _in_step(list(map(parts, by_group))):
            yield {
                column.name[1:]: Readings(time_s, time_s, column.to_numpy())
                for part in taken
                for time_s in [part["time_s"].to_numpy()]
                for column in part.drop("time_s")
            }

    def _frames(self, group: int) -> Iterator[pl.DataFrame]:
        channels = {channel.name: channel for channel in self._mdf.groups[group].channels}
        source = self._mdf.groups[group].channel_group.acq_source
        for records in self._stretches(group, BATCH_FRAMES):
            with _guarded():
                signal = self._mdf.get(_FRAMES, group, raw=True, **records)
                frames = _frames_of(signal, channels, source.name if source else "")
            if len(frames):
                yield frames

    def read_frames(self, trace: Trace) -> Iterator[pl.DataFrame]:
        account, trace.start = trace.account, self.start
        no_data = {group for name in _NO_DATA for group, _ in self._mdf.channels_db.get(name, ())}
        others = set(range(len(self._mdf.groups))) - no_data - set(self.frame_groups)
        account.noun = "record"
        account.total += sum(map(self._records, range(len(self._mdf.groups))))
        account.without_data += sum(map(self._records, no_data))
        account.others += sum(map(self._records, others))
        for taken in _in_step(list(map(self._frames, self.frame_groups))):
            frames = pl.concat(filter(len, taken)).sort("time_s", maintain_order=True)
            account.frames += len(frames)
            yield frames


def _converted(raw: Any, channel: Any) -> Any:
    """A virtual channel's raw value is only the record's index. A value in words stays raw."""
    if channel is None or not channel.conversion or raw.ndim > 1:
        return raw
    values = channel.conversion.convert(raw)
    return values if values.dtype.kind in "iuf" else raw


def _frames_of(signal: Any, channels: dict[str, Any], bus: str) -> pl.DataFrame:
    fields = {
        name.rpartition(".")[2]: _converted(signal.samples[name], channels.get(name))
        for name in signal.samples.dtype.names
    }
    stated = fields["ID"].astype(np.int64)
    ids = stated & 0x1FFFFFFF
    extended = (ids > LAST_STANDARD_ID) | (stated >= EXTENDED) | (fields.get("IDE", 0) != 0)
    data = np.ascontiguousarray(fields["DataBytes"]).view(np.uint8).reshape(len(ids), -1)
    length = pl.Series(fields["DataLength" if "DataLength" in fields else "DLC"].astype(np.int64))
    buses = fields.get("BusChannel")
    columns = {
        "time_s": signal.timestamps.astype(float),
        "id": ids + EXTENDED * extended,
        "channel": bus if buses is None else pl.Series(buses.astype(np.int64)).cast(pl.String),
        "data": pl.Series(list(map(bytes, data)), dtype=pl.Binary).bin.encode("hex"),
        "length": length if "DataLength" in fields else length.replace(FD_LENGTHS),
    }
    whole = pl.col("data").str.slice(0, 2 * pl.col("length"))
    frames = pl.DataFrame(columns).with_columns(whole).drop("length")
    return frames.filter(pl.col("time_s").is_finite())


@contextmanager
def _guarded() -> Iterator[None]:
    asammdf = library("asammdf", "mdf")
    try:
        with complaints_of(asammdf):
            yield
    except Exception as error:
        raise damaged(error, "Copy it again, or mend it with the logger's own tool.") from error


def _open(file: Path | BinaryIO) -> Any:
    try:
        with _guarded():
            return library("asammdf", "mdf").MDF(file, process_bus_logging=False)
    except LogError as error:
        message, hook = str(error), sys.unraisablehook
        # asammdf's half-made object fails again as it is freed, which would print a traceback.
        sys.unraisablehook = lambda _: None
    gc.collect()
    sys.unraisablehook = hook
    raise LogError(message)


@contextmanager
def opened(path: Path, options: ReadOptions, progress: Progress) -> Iterator[MdfSignals]:
    with path.open("rb") as file:
        # Given a path, asammdf maps the whole file into memory. But it needs one to finish a copy
        # of a file that the logger left open.
        is_finished = file.read(len(STARTS[0])) == STARTS[0] and not any(file.read(56)[-4:])
        with _open(file if is_finished else path) as mdf:
            yield MdfSignals(mdf, path, options, progress)
