"""How a make of cycler names its columns, and the names that any other table may use.

A column has a role, such as "voltage". Names are patterns over `key_of` text without the unit,
best first.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

REQUIRED = ("time", "voltage", "current")
CLOCKS = ("time", "date", "step_time")  # any one of them gives the time
COUNTERS = ("charged", "discharged", "moved")
FIRST, OVERFLOW = "first", "overflow"  # a row's first field, and one beyond the header's last
QUANTITY_OF = {
    **dict.fromkeys(CLOCKS, "time"),
    **dict.fromkeys(COUNTERS, "charge"),
    "voltage": "voltage",
    "current": "current",
    "temperature": "temperature",
    "ambient": "temperature",
    "balancing": "current",
}


def base_of(role: str) -> str:
    """A pack's further cells and sensors have roles such as 'voltage#2'."""
    return role.partition("#")[0]


_OF_CELL = r"(?:cell|battery|batt|bat|terminal|measured|meas|bms)"
_OF_PACK = "(?:bms|battery|hv)?(?:pack|total|string|stack|hv|hvbatt?|sys|lb|lbtotal|总)"
_TEMPERATURE = "(?:temperature|temperatur|temp|温度)"
PLAIN_NAMES: Mapping[str, Sequence[str]] = {
    "time": (
        "(?:test|total|elapsed|cumulative|run|up|log)time|timeelapsed|elapsed|总时间|测试时间",
        "time|zeit|temps|tiempo|时间|relativetime|reltime",
        "ticks?|t|(?=s|mi|ms|ho)",
    ),
    "date": (
        "(?:unix|epoch|utc)(?:time|timestamp)?|(?:time|timestamp)(?:utc|unix|iso|epoch)",
        "datetime(?:utc|iso)?|timestamp|(?:real|absolute|system|local)time|zeitstempel|绝对时间",
        "date|datum|日期",
    ),
    "step_time": ("steptime",),
    "voltage": (
        f"{_OF_CELL}?(?:voltage|spannung|tension|电压){_OF_CELL}?",
        rf"{_OF_CELL}\d*(?:voltage|volt|v|u|(?=[mu]?v))\d*|(?:voltage|volt|v|u){_OF_CELL}\d*",
        r"potential|volt|v|u|(?=m?v)",
        r"(?:voltage|v)\d+",
        f"{_OF_PACK}(?:voltage|volt|v|(?=mv))|(?:voltage|v|u)(?:pack|total|sum)",
    ),
    "current": (
        f"{_OF_CELL}?(?:current|strom|courant|电流){_OF_CELL}?",
        f"(?:{_OF_CELL}|{_OF_PACK})(?:current|curr|i|(?=m?a))|(?:current|curr|i)(?:{_OF_CELL}|pack)",
        "curr|cur|i|(?=m?a)",
    ),
    "temperature": (
        f"(?:{_OF_CELL}|surface)(?:{_TEMPERATURE}|t)|(?:{_TEMPERATURE}|t)(?:{_OF_CELL}|surface)",
        _TEMPERATURE,
        rf"(?:{_OF_CELL}|surface|pack|aux|avg|mean)?\d*{_TEMPERATURE}t?\d*",
        "t1?",
    ),
    "ambient": (
        f"(?:ambient|amb|chamber|environment|env)(?:{_TEMPERATURE}|t)?",
        f"(?:{_TEMPERATURE}|t)(?:ambient|amb|chamber|env)",
    ),
    "soc": (
        f"(?:{_OF_CELL}|{_OF_PACK}|bcell)?(?:soc|stateofcharge)(?:bms)?(?:in)?(?:percent|pct|fraction|1)?",
        "(?:counted|reference|ref|true)(?:soc|stateofcharge)(?:in)?(?:percent|pct|fraction|1)?",
    ),
    "cycle": ("(?:cycle|cyc|zyklus|循环)(?:count|index|number|num|no|nr|id|idx|号)?1?",),
    "step": ("step(?:count|index|number|num|no|nr|id|idx)?1?",),
    "state": ("steptype|stepname|direction", "state|status|mode|type|phase"),
    "cell": ("(?:cell|battery)(?:id|name)", "cell|battery"),
}


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    unit: str | None = None


Chunks = Iterator[pl.DataFrame]
"""A table's rows, part by part, in columns that are named by role."""


@dataclass(frozen=True)
class Extras:
    columns: dict[str, Column]
    records_only: Callable[[Chunks], Chunks] | None = None  # where other rows lie between records


@dataclass(frozen=True, eq=False)
class Layout:
    """A header has this layout if every pattern in `signature` matches one of its names."""

    name: str
    signature: Sequence[str] = ()
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)  # in place of the plain ones
    units: Mapping[str, str] = field(default_factory=dict)  # by quantity, where a name has none
    date_order: str | None = None
    required: Sequence[str] = REQUIRED
    is_native: bool = False  # a cycler's own file, whose units and signs cannot be mistaken
    # For what the names alone do not show. It gets the table's first rows and the header's place.
    extras: Callable[[list[list[str]], int], Extras | None] | None = None


PLAIN = Layout("table")
