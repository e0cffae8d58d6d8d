"""DBC files. Few that people have are valid throughout, so each message is loaded by itself."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from edge_models.base.errors import LogError
from edge_models.logs.bus.frames import EXTENDED, LAST_STANDARD_ID
from edge_models.logs.files import limits
from edge_models.logs.files.libraries import complaints_of, library
from edge_models.logs.files.text_files import encodings_of, raw_blocks, utf8_blocks

_ID = r"(0x[0-9A-Fa-f]{1,8}|-?\d{1,10})"
_MESSAGE = re.compile(rf"\s*BO_\s+{_ID}\s+(.+?)\s*:")
_SIGNAL = re.compile(r"\s*SG_\s+(.+?)(?:\s+(M|m\d*M?))?\s*:\s*(\d+\s*\|.*)")
_LAYOUT = re.compile(
    r"(\d+\s*\|\s*\d+\s*@\s*[01]\s*[-+])\s*(\(.*?\))\s*(\[.*?\])?\s*(?:\"(.*?)\")?"
)
_ABOUT_SIGNAL = re.compile(rf"(?m)^\s*(VAL_|SIG_VALTYPE_|SG_MUL_VAL_)\s+{_ID}\s+([^\s:]+)(.*)")
_LONG_NAME = re.compile(rf'BA_\s+"SystemSignalLongSymbol"\s+SG_\s+{_ID}\s+(\S+)\s+"(.+?)"')
_RANGE = re.compile(r"\[([^|\]]+)\|([^|\]]+)]")
_FRAME_FORMAT = re.compile(rf'BA_\s+"VFrameFormat"\s+BO_\s+{_ID}\s+"?(\w+)')
_USUAL_FORMATS = '"StandardCAN","ExtendedCAN","reserved","J1939PG"'
_NOT_AVAILABLE = re.compile(
    r"(?i)\b(sna|n/?a|not.?avail\w*|unavail\w*|invalid|not.?valid|ung.ltig|error|fehler|fault|"
    r"init\w*|unknown|undefined|no.?(data|signal|value))\b"
)


def means_not_available(text: str) -> bool:
    return bool(_NOT_AVAILABLE.search(text.replace("_", " ")))


def _identifier(name: str) -> str:
    """A name that cantools takes, whatever the DBC's starts with or holds."""
    return "s" + name.encode().hex()


def _marked(text: str) -> int:
    """Some tools leave out the mark of an extended identifier, and some take it for a sign."""
    number = int(text, 16 if "x" in text else 10) % 2**32
    return number | EXTENDED if number > LAST_STANDARD_ID else number


@dataclass(eq=False)
class Signal:
    name: str
    unit: str
    message: "Message"
    lines: list[str]  # its definition, and the statements about it
    key: str  # its name to cantools
    is_multiplexed: bool

    def range(self) -> tuple[float, float] | None:
        stated = _RANGE.search(self.lines[0])
        try:
            low, high = map(float, stated.groups() if stated else (0, 0))
        except ValueError:
            return None
        return (low, high) if low < high else None


@dataclass(eq=False)
class Message:
    id: int
    name: str
    names: set[str] = field(default_factory=set)  # of its signals
    switches: list[Signal] = field(default_factory=list)  # its multiplexers
    is_j1939: bool = False

    def layouts(self, wanted: list[Signal]) -> dict[str, Any]:
        """cantools' description of these signals and the multiplexers, by key."""
        cantools = library("cantools", "can")
        signals = list(dict.fromkeys([*self.switches, *wanted]))
        definitions = [signal.lines[0] for signal in signals]
        statements = [line for signal in signals for line in signal.lines[1:]]
        text = "\n".join(['VERSION ""', "BO_ 1 M: 64 N", *definitions, *statements, ""])
        try:
            with complaints_of(cantools):
                (message,) = cantools.database.load_string(text, "dbc", strict=False).messages
        except Exception as error:
            names = ", ".join(signal.name for signal in wanted[:5])
            raise LogError(
                f"the DBC's definition of {names} in {self.name} cannot be understood. Correct it."
            ) from error
        layouts = {signal.name: signal for signal in message.signals}
        if any(s.is_multiplexed and not layouts[s.key].multiplexer_signal for s in signals):
            raise LogError(
                f"the DBC does not say which signal of {self.name} is the multiplexer. Mark one "
                "with M."
            )
        return layouts


def _signal(message: Message, name: str, switch: str, layout: str) -> Signal:
    key, parts = _identifier(name), _LAYOUT.match(layout)
    if parts:
        layout = f'{parts[1]} {parts[2]} {parts[3] or "[0|0]"} "" N'
    unit = (parts and parts[4]) or ""
    return Signal(name, unit, message, [f" SG_ {key} {switch} : {layout}"], key, switch[:1] == "m")


def _statement(kind: str, key: str, rest: str) -> str | None:
    if kind == "VAL_":
        choices = re.findall(r'(-?\d+)\s+"([^"]*)"', rest)
        absent = "".join(f' {raw} "absent"' for raw, text in choices if means_not_available(text))
        return f"VAL_ 1 {key}{absent};" if absent else None
    if kind == "SG_MUL_VAL_":
        switch, _, ranges = " ".join(rest.split()).partition(" ")
        rest = f"{_identifier(switch)} {ranges}"
    return f"{kind} 1 {key} {rest.strip().rstrip(';')};"


class Database:
    def __init__(self, path: Path) -> None:
        limits.SIDE_FILE_BYTES.check(path.stat().st_size)
        encoding = encodings_of(next(raw_blocks(path), b""), None)[0]
        text = b"".join(utf8_blocks(raw_blocks(path), encoding)).decode()
        self.signals: list[Signal] = []
        messages: dict[int, Message] = {}
        message = None
        for line in text.split("\n"):
            if match := _MESSAGE.match(line):
                # Files that were pasted together repeat messages.
                id = _marked(match[1])
                message = messages.setdefault(id, Message(id, match[2]))
            elif re.match(r"\s*BO_\s", line):
                message = None  # or its signals would be read from the message before
            elif message and (match := _SIGNAL.match(line)) and match[1] not in message.names:
                switch = "M" if match[2] == "m" else match[2] or ""
                self.signals.append(signal := _signal(message, match[1], switch, match[3]))
                message.names.add(match[1])
                message.switches += [signal] * switch.endswith("M")
        if not self.signals:
            raise LogError(f"{path} defines no signal. Give --dbc a DBC file.")
        self.messages = list(messages.values())
        self._mark_j1939(text)
        self._add_statements(text)
        self._name_apart()

    def _mark_j1939(self, text: str) -> None:
        """The whole file may be marked, or each message, by an index into a list of formats."""
        listed = re.search(r'"VFrameFormat"\s+ENUM\s([^;]*)', text)
        formats = re.findall('"(.*?)"', listed[1] if listed else _USUAL_FORMATS)
        by_index = {str(index): name for index, name in enumerate(formats)}
        marks = {_marked(id): by_index.get(mark, mark) for id, mark in _FRAME_FORMAT.findall(text)}
        default = re.search(r'BA_DEF_DEF_\s+"VFrameFormat"\s+"(\w*)"', text)
        is_all = bool(re.search(r'"ProtocolType"\s+"J1939"', text))
        for message in self.messages:
            mark = marks.get(message.id, default[1] if default else "")
            message.is_j1939 = bool(message.id & EXTENDED) and (is_all or "J1939" in str(mark))

    def _add_statements(self, text: str) -> None:
        named = {(signal.message.id, signal.name): signal for signal in self.signals}
        for kind, number, name, rest in _ABOUT_SIGNAL.findall(text):
            signal = named.get((_marked(number), name))
            if signal and (statement := _statement(kind, signal.key, rest)):
                signal.lines.append(statement)
        for number, name, long_name in _LONG_NAME.findall(text):
            if signal := named.get((_marked(number), name)):
                signal.name = long_name

    def _name_apart(self) -> None:
        """A name that several messages use becomes Message.Signal."""
        by_name = defaultdict(list)
        for signal in self.signals:
            by_name[signal.name].append(signal)
        for signals in by_name.values():
            for signal in signals if len(signals) > 1 else ():
                signal.name = f"{signal.message.name}.{signal.name}"
