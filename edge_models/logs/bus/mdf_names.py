"""Naming the signals of an MDF file, whose groups may repeat each other's names."""

import re
from collections import defaultdict
from typing import Any

from edge_models.base.errors import LogError
from edge_models.logs.options import ReadOptions
from edge_models.logs.tables.layout import PLAIN_NAMES
from edge_models.logs.tables.packs import names_fitting

_BUS_EVENT = re.compile(r"(CAN|LIN)_\w*(Frame|Error|WakeUp|Spike|LongDom)(\.|$)")
_MOST_LISTED = 8


def _description(group: Any) -> tuple[str, str]:
    """Its name, and the comment in which decoders put bus, message and sender."""
    texts = getattr(group.channel_group, "acq_name", ""), group.channel_group.comment
    name, comment = (" ".join(re.sub("<.*?>", " ", text or "").split()) for text in texts)
    return name, comment


def _has_words(text: str, words: str) -> bool:
    return bool(re.search(rf"(?i)(?<!\w){re.escape(words.strip())}(?!\w)", text))


class Names:
    """`places` gives each signal's group and index. `present` leaves out other batteries' ones."""

    def __init__(self, mdf: Any, options: ReadOptions) -> None:
        self._options = options
        self._about = {
            number: _description(group)
            for number, group in enumerate(mdf.groups)
            if group.channel_group.cycles_nr
        }
        self._indices: defaultdict[str, dict[int, int]] = defaultdict(dict)  # by name, by group
        for number in self._about:
            for index, channel in enumerate(mdf.groups[number].channels):
                if mdf.masters_db.get(number) != index and not _BUS_EVENT.match(channel.name):
                    self._indices[channel.name].setdefault(number, index)
        self._chosen = self._chosen_groups()
        self.places: dict[str, tuple[int, int]] = {}
        rejected: set[int] = set()
        for name, indices in self._indices.items():
            number = min(self._chosen & indices.keys() or indices)
            self.places[name] = number, indices[number]
            rejected |= indices.keys() - self._chosen if number in self._chosen else set()
        for name in [name for name, (number, _) in self.places.items() if number in rejected]:
            del self.places[name]
        self.present = list(self.places)
        self._add_qualified()

    def _chosen_groups(self) -> set[int]:
        options, chosen = self._options, set(self._about)
        if (group := options.group) is not None:
            by_number = {number for number in chosen if str(number) == group}
            by_name = {number for number in chosen if self._about[number][0] == group}
            chosen = by_name or by_number or self._described_by([group])
        if options.bus is not None:
            buses = options.bus.split(",")
            chosen &= self._described_by([f"CAN{b}" if b.isdigit() else b for b in buses])
        if senders := options.senders():
            chosen &= self._described_by([f"SA=0x{sender:X}" for sender in senders])
        return chosen

    def _described_by(self, phrases: list[str]) -> set[int]:
        return {
            number
            for number, texts in self._about.items()
            if any(_has_words(" ".join(texts), phrase) for phrase in phrases)
        }

    def _add_qualified(self) -> None:
        """The flags may name a signal with its group: 'CAN2.Volts' or 'Volts_group1'."""
        qualified = {
            form: (number, index)
            for name, indices in self._indices.items()
            for number, index in indices.items()
            for form in (f"{self._about[number][0]}.{name}", f"{name}_group{number}")
        }
        names = [name for name, _ in self._about.values()]
        for wanted in filter(None, map(self._options.column, PLAIN_NAMES)):
            if not names_fitting(wanted, self.places):
                for form in names_fitting(wanted, qualified):
                    number = qualified[form][0]
                    if form.endswith(f"_group{number}"):
                        is_meant = "_group" in wanted
                    else:
                        is_meant = names.count(self._about[number][0]) == 1
                    self.places |= {form: qualified[form]} if is_meant else {}

    def _listed(self, numbers: list[int]) -> str:
        texts = [self._about[number] for number in numbers]
        are_distinct = len({name for name, _ in texts} - {""}) == len(texts)
        shown = (name if are_distinct else f"{name} {comment}".strip() for name, comment in texts)
        listed = [f"{number} ('{text[:80]}')" for number, text in zip(numbers, shown, strict=True)]
        return ", ".join(listed[:_MOST_LISTED]) + ", ..." * (len(listed) > _MOST_LISTED)

    def check(self, name: str) -> None:
        """Raises unless it is clear which group the signal is to be read from."""
        if not self._chosen:
            raise LogError(
                "none of its groups fits --group, --bus or --sender. Give only --group, with one "
                f"of: {self._listed(list(self._about))}."
            )
        groups = self._indices.get(name, {}).keys()
        if len(rivals := sorted(self._chosen & groups or groups)) > 1:
            raise LogError(
                f"{name} is in groups {self._listed(rivals)}, which may be different batteries. "
                "Give --group the number of one, or words of its name."
            )
