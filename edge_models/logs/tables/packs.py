"""Which columns of a wide table are a pack's cells, and which its temperature sensors."""

import re
from collections.abc import Collection
from fnmatch import fnmatchcase

from edge_models.logs.recording import natural_order
from edge_models.logs.tables.layout import QUANTITY_OF, Column
from edge_models.logs.units import UNITS, key_of, unit_named

_PLACE = "(?:bms|battery|batt|bat|pack|hv|lb)?(?:m|mod|module|cmu|bmu|slave)?"
_CELL = "(?:cells?|zell(?:en?)?|单体|电芯)"
_VOLTAGE = "(?:voltage|volts?|volt|vol|spannung|电压|v|u)"
_TEMPERATURE = "(?:temperature|temperatur|temp|温度|thermistor|ntc|tc|t)"
# Patterns over `key_of` text without its digits.
_NUMBERED = {
    "voltage": f"{_PLACE}(?:{_CELL}|(?:{_CELL}|c)?{_VOLTAGE}(?:{_CELL}|c)?)",
    "temperature": f"{_PLACE}{_CELL}?{_TEMPERATURE}(?:sensor|{_CELL})?",
}
_BALANCING = re.compile(
    f"{_PLACE}(?:{_CELL}|c)?(?P<i>i)?bal(?:anc(?:e|er|ing))?(?:{_CELL}|c)??(?P<word>current|curr|i)?"
    f"(?:{_CELL})?(?:(?:in)?(?P<unit>{'|'.join(u.spellings for u in UNITS['current'].values())}))?"
)
_OTHER_THAN_VOLTAGE = re.compile(r"temp|ntc|bal|soc|resist|curr|time|°", re.IGNORECASE)


def is_pattern(text: str) -> bool:
    return bool(re.search(r"[*?[]", text))


def names_fitting(pattern: str, names: Collection[str]) -> list[str]:
    """Brackets are more often part of a name, as in 'U* [V]', than a choice of letters."""
    for glob in (pattern.replace("[", "[[]"), pattern):
        if found := [n for n in names if n and fnmatchcase(n.casefold(), glob.casefold())]:
            break
    return found


def names_a_cell(name: str) -> bool:
    return bool(re.search(_CELL, key_of(name)))


def numbers_in(name: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"[0-9]{1,9}", label_of(name))))


def label_of(name: str) -> str:
    """The name without its unit, fit for a file's name: 'Cell 7 (mV)' gives 'Cell_7'."""
    bare = re.sub(r"(?i)(?<=\w)(\s*[(\[/][^0-9]*|[ _][mu]?v)$", "", name)
    return re.sub(r"\W+", "_", bare).strip("_")


def _in_order(columns: list[Column]) -> list[Column]:
    return sorted(columns, key=lambda column: natural_order(label_of(column.name)))


def numbered(role: str, names: list[str], taken: Collection[int]) -> list[Column]:
    """The largest set of columns whose plain names differ only in their numbers, or none."""
    quantity = QUANTITY_OF[role]
    units = "|".join(unit.spellings for unit in UNITS[quantity].values())
    pattern = re.compile(f"{_NUMBERED[role]}(?:(?:in)?(?P<unit>{units}))??")
    sets: dict[str, list[Column]] = {}
    for index, name in enumerate(names):
        words = re.sub(r"\d", "", key_of(name[:100]))
        if index not in taken and numbers_in(name) and (match := pattern.fullmatch(words)):
            unit = match["unit"] and unit_named(quantity, match["unit"])
            sets.setdefault(words, []).append(Column(index, name, unit))
    largest = max(sets.values(), key=len, default=[])
    distinct = len({numbers_in(column.name) for column in largest})
    return _in_order(largest) if 1 < distinct == len(largest) else []


def _describes_another(column: Column, labels: Collection[str]) -> bool:
    """As Cell7_R does beside Cell7."""
    start, _, ending = label_of(column.name).rpartition("_")
    return start in labels and not numbers_in(ending)


def matching(role: str, pattern: str, columns: list[Column]) -> list[Column]:
    """'U*' means U1 to U96, and not the U_pack or U_max beside them."""
    names = set(names_fitting(pattern, [column.name for column in columns]))
    found = [column for column in columns if column.name in names]
    if role == "voltage":
        labels = {label_of(column.name) for column in found}
        found = [
            column
            for column in found
            if not (_OTHER_THAN_VOLTAGE.search(column.name) or _describes_another(column, labels))
        ] or found
    with_numbers = [column for column in found if numbers_in(column.name)]
    return _in_order(with_numbers if len(with_numbers) > 1 else found)


def sensor_of_each(cells: list[Column], sensors: list[Column]) -> list[int] | None:
    """An index into `sensors` for each cell, if their names pair them."""
    index_of = {numbers_in(sensor.name): index for index, sensor in enumerate(sensors)}
    if all(numbers_in(cell.name) and numbers_in(cell.name) in index_of for cell in cells):
        return [index_of[numbers_in(cell.name)] for cell in cells]
    return list(range(len(cells))) if len(cells) == len(sensors) else None


def balancing_of_each(
    cells: dict[str, Column], names: list[str], taken: Collection[int]
) -> dict[str, Column]:
    """The balancing current that has a cell's number. A mere flag, such as Bal7, is none."""
    by_number = {}
    for index, name in enumerate(names):
        match = _BALANCING.fullmatch(re.sub(r"\d", "", key_of(name[:100])))
        if index not in taken and match and any(match.groups()):
            unit = match["unit"] and unit_named("current", match["unit"])
            by_number[numbers_in(name)] = Column(index, name, unit)
    numbers = {role: numbers_in(cell.name) for role, cell in cells.items()}
    return {role: by_number[own] for role, own in numbers.items() if own in by_number}
