"""Which of a trace's frames are a DBC's message: on which bus, and on J1939 from which sender."""

from collections import defaultdict
from collections.abc import Iterable

import polars as pl

from edge_models.base.errors import LogError
from edge_models.logs.bus.dbc import Message
from edge_models.logs.bus.frames import EXTENDED
from edge_models.logs.options import ReadOptions

# A J1939 identifier holds priority, parameter group, and the sender's address in its last byte.
_WITHOUT_PRIORITY = EXTENDED | 0x3FFFFFF
_FIRST_BROADCAST_FORMAT = 0xF0  # Below it, in PDU1, the group's last byte is the destination.
_ANY_ADDRESS = (0xFE, 0xFF)  # which a DBC writes where it does not know


def _is_addressed(id: int) -> bool:
    return (id >> 16) & 0xFF < _FIRST_BROADCAST_FORMAT


def _group(id: int) -> int:
    return id & _WITHOUT_PRIORITY & ~(0xFFFF if _is_addressed(id) else 0xFF)


def _destination(id: int) -> int:
    return (id >> 8) & 0xFF


def _addresses(addresses: Iterable[int]) -> str:
    return " and ".join(f"0x{address:02X}" for address in sorted(addresses))


def bus_key(name: str) -> str:
    """Tools show bus 2 as 2, can2 or CAN 2."""
    return name.strip().casefold().removeprefix("can").strip()


class Sources:
    """Keeps each message to one bus and one sender, since another's is another battery's."""

    def __init__(self, messages: Iterable[Message], options: ReadOptions) -> None:
        self._bus, self._senders = options.bus, options.senders()
        self._defined = {message.id for message in messages}
        self._defined_at_any_priority = {id & _WITHOUT_PRIORITY for id in self._defined}
        self._buses: set[str] = set()
        self._ids: set[int] = set()
        self._by_group: defaultdict[int, set[int]] = defaultdict(set)
        self._read_from: defaultdict[Message, set[tuple[str, int]]] = defaultdict(set)

    def on_chosen_buses(self, frames: pl.DataFrame) -> pl.DataFrame:
        """Every batch passes through here first."""
        if self._bus is not None:
            self._buses.update(frames["channel"].unique())
            keys = set(map(bus_key, self._bus.split(",")))
            chosen = [bus for bus in self._buses if bus_key(bus) in keys]
            frames = frames.filter(
                pl.col("channel").is_in(pl.Series(chosen, dtype=pl.String).implode())
            )
        for id in set(frames["id"].unique()) - self._ids:
            self._ids.add(id)
            self._by_group[_group(id)].add(id)
        return frames

    def check_bus(self) -> None:
        """For a trace that gave no frame."""
        if self._buses:
            named = ", ".join(sorted(filter(None, self._buses)))
            advice = f"Give --bus one of: {named}." if named else "It names none; leave out --bus."
            raise LogError(f"it has no frame on bus {self._bus}. {advice}")

    def some_ids(self) -> str:
        return ", ".join(f"0x{id & ~EXTENDED:X}" for id in sorted(self._ids)[:6])

    def _is_anothers(self, id: int, message: Message) -> bool:
        bare = id & _WITHOUT_PRIORITY
        is_alike = bare == message.id & _WITHOUT_PRIORITY
        return id != message.id and (
            id in self._defined if is_alike else bare in self._defined_at_any_priority
        )

    def heard(self, message: Message) -> set[int]:
        """Its identifiers so far, from any sender."""
        if not message.is_j1939:
            return self._ids & {message.id}
        alike = self._by_group.get(_group(message.id), ())
        return {id for id in alike if not self._is_anothers(id, message)}

    def _wanted(self, message: Message) -> set[int]:
        ids, address = self.heard(message), message.id & 0xFF
        if not message.is_j1939:
            return ids
        if senders := self._senders or {address}.difference(_ANY_ADDRESS):
            ids = {id for id in ids if id & 0xFF in senders}
        if _destination(message.id) in _ANY_ADDRESS:
            return ids
        return {id for id in ids if _destination(id) == _destination(message.id)} or ids

    def frames_of(self, message: Message, by_id: dict[int, pl.DataFrame]) -> pl.DataFrame | None:
        parts = [by_id[id] for id in self._wanted(message) if id in by_id]
        if not parts:
            return None
        frames = parts[0] if len(parts) == 1 else pl.concat(parts).sort("order")
        self._read_from[message].update(frames.select("channel", "id").unique().iter_rows())
        return frames

    def check(self, message: Message) -> None:
        buses = sorted({bus for bus, _ in self._read_from[message]})
        if len(buses) > 1:
            raise LogError(
                f"{message.name} is on buses {' and '.join(buses)}, which may be different "
                f"batteries. Choose one, as in --bus {buses[-1]}."
            )
        senders = {id & 0xFF for _, id in self._read_from[message]}
        if len(senders) > 1:
            raise LogError(
                f"{message.name} comes from addresses {_addresses(senders)}, which may be "
                f"different batteries. Choose one, as in --sender {_addresses([max(senders)])}."
            )

    def why_absent(self, message: Message) -> str | None:
        others = {id & 0xFF for id in self.heard(message)}
        if not others or self._wanted(message):
            return None
        who = "--sender gives" if self._senders else "the DBC gives"
        return (
            f"{who} address {_addresses(self._senders or [message.id & 0xFF])}, but "
            f"{message.name} comes only from {_addresses(others)}, which may be another battery. "
            f"If it is this one, give --sender {_addresses([min(others)])}"
        )

    def warnings(self, messages: list[Message]) -> list[str]:
        on_j1939 = [message for message in messages if message.is_j1939]
        if self._senders and not on_j1939:
            raise LogError(
                "--sender is a J1939 address, but the DBC marks none of the battery's messages as "
                'J1939. Add the line BA_ "ProtocolType" "J1939"; to it, or leave out --sender.'
            )
        found = {}
        for message in on_j1939:
            heard, wanted = self.heard(message), self._wanted(message)
            read = {id & 0xFF for id in wanted}
            if wanted and not self._senders and (others := {id & 0xFF for id in heard} - read):
                found["senders"] = (
                    f"{message.name} was read from the DBC's address, {_addresses(read)}; "
                    f"--sender reads it from {_addresses(others)}, which sends it too"
                )
            if len(sent_to := {_destination(id) for id in heard if id & 0xFF in read}) > 1:
                found["destinations"] = (
                    f"{message.name} is sent to addresses {_addresses(sent_to)}, and what went to "
                    f"{_addresses(set(map(_destination, wanted)))} was read; the DBC's identifier "
                    "decides that"
                )
        return list(found.values())
