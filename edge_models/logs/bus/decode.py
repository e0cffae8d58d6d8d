"""Signals from frames, a whole batch at a time."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from edge_models.base.errors import LogError
from edge_models.base.wording import counted
from edge_models.logs.bus.dbc import Database, Message, Signal
from edge_models.logs.bus.frames import FRAME, Trace
from edge_models.logs.bus.signals import Batch, Readings, Signals, is_not_available
from edge_models.logs.bus.sources import Sources
from edge_models.logs.log import Flags, Floats

_FIRST_BATCHES = 2  # in which to look for the messages that the trace has


class _Payloads:
    def __init__(self, data: pl.Series) -> None:
        self.lengths = data.str.len_bytes().to_numpy() // 2
        width = int(self.lengths.max(initial=1))
        joined = data.str.pad_end(2 * width, "0").str.join().item()
        self._bytes = np.frombuffer(bytes.fromhex(joined), np.uint8).reshape(-1, width)

    def bits(self, layout: Any) -> tuple[NDArray[np.uint64], Flags]:
        """A signal's unsigned value in each frame, and whether the frame is long enough for it."""
        is_big = layout.byte_order == "big_endian"
        # Counted in the order in which the signal runs through the bytes.
        start = layout.start ^ 7 if is_big else layout.start
        end = start + layout.length
        value = np.zeros(len(self._bytes), np.uint64)
        for byte in range(start // 8, min((end + 7) // 8, self._bytes.shape[1])):
            low, high = max(start, 8 * byte), min(end, 8 * byte + 8)
            within, place = (8 * byte + 8 - high, end - high) if is_big else (low % 8, low - start)
            part = (self._bytes[:, byte] >> within) & ((1 << (high - low)) - 1)
            value |= part.astype(np.uint64) << np.uint64(place)
        return value, self.lengths * 8 >= end


def _physical(layout: Any, bits: NDArray[np.uint64], unit: str, is_j1939: bool) -> Floats:
    length = layout.length
    if layout.is_float:
        with np.errstate(invalid="ignore"):
            raw = bits.astype(f"u{length // 8}").view(f"f{length // 8}").astype(float)
        absent = ~np.isfinite(raw)
    elif layout.is_signed:
        raw = ((bits << np.uint64(64 - length)).view(np.int64) >> (64 - length)).astype(float)
        absent = is_not_available(raw, length, True, raw, unit)
    else:
        raw = bits.astype(float)
        absent = is_not_available(raw, length, False, raw * layout.scale + layout.offset, unit)
        if is_j1939 and length % 8 == 0:
            absent |= raw >= 0xFB << (length - 8)
    absent |= np.isin(raw, list(layout.choices or ()))
    # Rounding gives 3712 counts of 0.001 V the same value as the text 3.712.
    return np.where(absent, np.nan, (raw * layout.scale + layout.offset).round(10))


class _Decoder:
    """Of some signals of one message."""

    def __init__(self, message: Message, signals: list[Signal]) -> None:
        self.message, self._signals = message, signals
        self.too_short: Counter[str] = Counter()  # frames, by the signal that they lack
        self._layouts = message.layouts(signals)

    def _carries(self, layout: Any, payloads: _Payloads, depth: int = 0) -> Flags:
        """True in the frames whose multiplexers select the signal."""
        switch = self._layouts.get(layout.multiplexer_signal)
        if switch is None or depth > len(self._layouts):
            return np.ones(len(payloads.lengths), bool)
        bits, fits = payloads.bits(switch)
        selected = np.isin(bits, layout.multiplexer_ids)
        return selected & fits & self._carries(switch, payloads, depth + 1)

    def decode(self, frames: pl.DataFrame) -> Batch:
        payloads, batch = _Payloads(frames["data"]), {}
        order, time_s = frames["order"].to_numpy(), frames["time_s"].to_numpy()
        for signal in self._signals:
            layout = self._layouts[signal.key]
            if not 0 < layout.length <= 64 or (layout.is_float and layout.length not in (32, 64)):
                raise LogError(f"the DBC gives {signal.name} {layout.length} bits. Correct it.")
            bits, fits = payloads.bits(layout)
            carries = self._carries(layout, payloads)
            self.too_short[signal.name] += int((carries & ~fits).sum())
            rows = np.flatnonzero(fits & carries)
            values = _physical(layout, bits[rows], signal.unit, self.message.is_j1939)
            batch[signal.name] = Readings(order[rows], time_s[rows], values)
        return batch


class TraceSignals(Signals):
    """The signals of a DBC in a trace."""

    def __init__(self, trace: Trace, dbc: Path) -> None:
        database = Database(dbc)
        self.format, self._account = trace.format, trace.account
        self._signals = {signal.name: signal for signal in database.signals}
        self.units = {name: signal.unit for name, signal in self._signals.items()}
        self.ranges = {name: r for name, signal in self._signals.items() if (r := signal.range())}
        self._sources = sources = Sources(database.messages, trace.options)
        self._later = filter(len, map(sources.on_chosen_buses, trace.read(trace)))
        self._first = pl.concat([FRAME.to_frame(), *islice(self._later, _FIRST_BATCHES)])
        self.start, self.has_local_dates = trace.start, trace.has_local_dates
        self._used: list[_Decoder] = []
        self._used_frames = 0
        if not len(self._first):
            sources.check_bus()
            why = "".join(f" ({warning})" for warning in trace.account.warnings()[:1])
            raise LogError(f"it holds no CAN frame{why}. Record it again.")
        heard = set(filter(sources.heard, database.messages))
        self.present = [name for name, signal in self._signals.items() if signal.message in heard]
        if not self.present:
            raise LogError(
                f"{dbc} describes none of its frames, such as {sources.some_ids()}. Give --dbc the "
                "database of this bus."
            )

    def _decoders(self, names: Iterable[str]) -> list[_Decoder]:
        wanted: dict[Message, list[Signal]] = {}
        for signal in map(self._signals.__getitem__, dict.fromkeys(names)):
            wanted.setdefault(signal.message, []).append(signal)
        return [_Decoder(message, signals) for message, signals in wanted.items()]

    def _shared_out(
        self, frames: pl.DataFrame, decoders: list[_Decoder], before: int = 0
    ) -> Iterator[tuple[_Decoder, pl.DataFrame]]:
        ids = [id for decoder in decoders for id in self._sources.heard(decoder.message)]
        ordered = frames.with_columns(order=pl.int_range(pl.len()).cast(pl.Float64) + before)
        parts = ordered.filter(pl.col("id").is_in(ids)).partition_by("id")
        by_id = {part["id"][0]: part for part in parts}
        for decoder in decoders:
            if (own := self._sources.frames_of(decoder.message, by_id)) is not None:
                yield decoder, own

    def at_start(self, name: str) -> Floats:
        try:
            for decoder, frames in self._shared_out(self._first, self._decoders([name])):
                return decoder.decode(frames)[name].values
        except LogError:
            pass  # which matters only if the signal is chosen
        return np.empty(0)

    def batches(self, names: dict[str, str]) -> Iterator[Batch]:
        self._used, before = self._decoders(names.values()), 0
        for frames in chain([self._first], self._later):
            batch: Batch = {}
            for decoder, own in self._shared_out(frames, self._used, before):
                self._sources.check(decoder.message)
                self._used_frames += len(own)
                batch |= decoder.decode(own)
            yield batch
            before += len(frames)

    def why_absent(self, name: str) -> str | None:
        return self._sources.why_absent(self._signals[name].message)

    def warnings(self) -> list[str]:
        short = [
            f"{name} is missing from {counted(count, 'frame')} of {decoder.message.name} too "
            "short to hold it"
            for decoder in self._used
            for name, count in (+decoder.too_short).most_common(1)
        ]
        messages = [decoder.message for decoder in self._used]
        return self._account.warnings() + self._sources.warnings(messages) + short

    def contents(self) -> str:
        return f"{self._account}; the chosen signals are in {self._used_frames:,}"
