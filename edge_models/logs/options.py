"""What a user can say about a file that does not say it itself."""

import codecs
import os
import re
import zoneinfo
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from edge_models.base.errors import InputError, suggestion
from edge_models.logs.units import UNITS, unit_named

CHARGE_POSITIVE, DISCHARGE_POSITIVE = "charge-positive", "discharge-positive"
UNSIGNED_WORD = "unsigned-word"
_SIGNS = (CHARGE_POSITIVE, DISCHARGE_POSITIVE, UNSIGNED_WORD)
_TIME_FORMAT = r"[^%]*(%([-:#.369]{0,2})[YymdejbBaAHIkMSfpzTRFDs+][^%]*)+"


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each is a keyword of `read_logs` and a flag of the same name. None leaves it to the file."""

    time_column: str | None = None
    voltage_column: str | None = None
    current_column: str | None = None
    temperature_column: str | None = None
    cycle_column: str | None = None
    cell_column: str | None = None
    soc_column: str | None = None
    time_unit: str | None = None
    voltage_unit: str | None = None
    current_unit: str | None = None
    temperature_unit: str | None = None
    current_sign: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    series: int | str | None = None
    parallel: int | str | None = None
    time_format: str | None = None
    time_zone: str | None = None
    dbc: str | os.PathLike[str] | None = None
    bus: str | None = None
    sender: str | None = None
    group: str | None = None

    def __post_init__(self) -> None:
        for name in ("bus", "sender", "group"):  # which Python callers may give as numbers
            if (number := getattr(self, name)) is not None:
                object.__setattr__(self, name, str(number))
        self.senders()
        _check_choice("--current-sign", self.current_sign, _SIGNS)
        _check_choice("--decimal", self.decimal, ("point", "comma"))
        _check_choice("--date-order", self.date_order, ("dmy", "mdy"))
        for quantity in ("time", "voltage", "current", "temperature"):
            given = getattr(self, f"{quantity}_unit")
            if given is not None and unit_named(quantity, given) is None:
                _check_choice(f"--{quantity}-unit", given, UNITS[quantity])
        for name in ("series", "parallel"):
            if not re.fullmatch("None|[1-9][0-9]{0,4}", given := str(getattr(self, name))):
                raise InputError(f"--{name} cannot be '{given}'. Give a number of cells, from 1.")
        if self.time_format is not None and not re.fullmatch(_TIME_FORMAT, self.time_format):
            raise InputError(
                f"--time-format cannot be '{self.time_format}'. Write it in strftime's codes, "
                "such as '%m%d%H%M%S' or '%d.%m.%Y %H:%M:%S.%f'."
            )
        if self.time_zone is not None and not _is_zone(self.time_zone):
            nearest = suggestion(self.time_zone, zoneinfo.available_timezones())
            advice = nearest if nearest.startswith("Did") else "Give one such as Europe/Berlin."
            raise InputError(f"Unknown --time-zone '{self.time_zone}'. {advice}")
        if self.dbc is not None and not Path(self.dbc).is_file():
            raise InputError(f"--dbc {self.dbc} is no file. Check the path.")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "a".encode(self.encoding)
            except LookupError:
                raise InputError(
                    f"Unknown --encoding '{self.encoding}'. Give one such as utf-8 or cp1251."
                ) from None

    def column(self, role: str) -> str | None:
        name: str | None = getattr(self, f"{role}_column", None)
        return name

    def count(self, name: str) -> int:
        """Of cells in `series` or in `parallel`."""
        return int(getattr(self, name) or 1)

    def senders(self) -> set[int]:
        """The J1939 addresses in `sender`."""
        texts = [] if self.sender is None else self.sender.lower().replace(" ", "").split(",")
        if all(re.fullmatch("(0x)?[0-9a-f]{1,2}|[0-9]{3}", text) for text in texts):
            addresses = {int(text, 10 if text.isdigit() else 16) for text in texts}
            if max(addresses, default=0) <= 0xFF:
                return addresses
        raise InputError(f"--sender cannot be '{self.sender}'. Give an address such as 0xF3.")

    def unit(self, role: str) -> str | None:
        given = getattr(self, f"{role}_unit", None)
        return unit_named(role, given) if given else None


def _is_zone(name: str) -> bool:
    """By polars' own list, since Windows has none for Python."""
    import polars as pl

    try:
        pl.Series([0], dtype=pl.Datetime).dt.replace_time_zone(name)
    except pl.exceptions.PolarsError:
        return False
    return bool(name)


def _check_choice(flag: str, given: str | None, choices: Collection[str]) -> None:
    if given is not None and given not in choices:
        raise InputError(f"{flag} cannot be '{given}'. {suggestion(given, choices)}")
