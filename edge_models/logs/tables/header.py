"""Finding the header among a table's first rows, and the column for each role."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

from edge_models.base.errors import LogError
from edge_models.logs.files import limits
from edge_models.logs.formats import LAYOUTS
from edge_models.logs.options import ReadOptions
from edge_models.logs.recording import NotALogError
from edge_models.logs.tables import packs
from edge_models.logs.tables.layout import (
    CLOCKS,
    PLAIN,
    PLAIN_NAMES,
    QUANTITY_OF,
    REQUIRED,
    Chunks,
    Column,
    Layout,
    base_of,
)
from edge_models.logs.tables.long_header import LONG, long_columns
from edge_models.logs.units import UNITS, key_of, unit_named

ROWS_SEARCHED = 1000
_NO_TABLE = "Check that its rows each hold a time, a voltage and a current."
_NUMBER_OR_TIME = re.compile(r"\s*[-+]?[.,]?\d[-+\d.,:/ \xa0\u202f'eETZ]*([AP]M|[mu]?[VAs])?\s*")
_NUMBER_START = re.compile(r"\s*[-+−]?[.,]?\d")  # noqa: RUF001


@dataclass(frozen=True)
class Header:
    names: list[str]
    layout: Layout
    columns: dict[str, Column]
    rivals: dict[str, list[str]]  # for each role that several columns fit equally well
    first_data_row: int = 0
    records_only: Callable[[Chunks], Chunks] | None = None
    likely: tuple[tuple[str, str], ...] = ()  # as in Source
    contents: str | None = None  # likewise
    first_row: str = ""  # of a table without a header

    def roles(self, base: str) -> list[str]:
        return [role for role in self.columns if base_of(role) == base]

    @property
    def is_pack(self) -> bool:
        return "voltage#2" in self.columns

    @property
    def missing(self) -> list[str]:
        found = set(self.columns) | ({"time"} if self.columns.keys() & CLOCKS else set())
        return [role for role in self.layout.required if role not in found]

    def check(self, options: ReadOptions) -> None:
        """Raises unless it is clear where time, voltage and current are."""
        limits.COLUMNS.check(len(self.names))
        if self.layout is LONG:
            return  # The flags name its signals.
        if self.first_row and self.missing:
            raise (NotALogError if len(self.missing) > 1 else LogError)(
                f"it has no header, and a row such as {self.first_row}. Give the numbers of its "
                f"columns, from 1, with {', '.join(f'--{role}-column' for role in self.missing)}."
            )
        named = [f"'{name[:40]}'" for name in self.names if name]
        shown = ", ".join(named[:20]) + (", ..." if len(named) > 20 else "")
        for role in PLAIN_NAMES:
            wanted = options.column(role)
            if wanted is not None and role not in self.columns and not _is_none(wanted):
                kind = NotALogError if len(self.missing) == len(REQUIRED) else LogError
                advice = f"Give --{role}-column one of: {shown}." if shown else _NO_TABLE
                raise kind(f"it has no column '{wanted}'. {advice}")
        if self.missing:
            flags = ", ".join(f"--{role}-column" for role in self.missing)
            raise (NotALogError if len(self.missing) > 1 else LogError)(
                f"it has no column of {' or '.join(self.missing)}; its columns are "
                f"{shown or 'unnamed'}. Name the right one with {flags}."
            )
        for role in REQUIRED:
            if role in self.rivals:
                raise LogError(
                    f"the {role} could be any of {', '.join(self.rivals[role][:20])}. "
                    f"Choose one with --{role}-column, by name or by number."
                )


def _is_none(name: str) -> bool:
    return name.casefold() == "none"


@cache
def _pattern(role: str, names: str) -> re.Pattern[str]:
    units = UNITS.get(QUANTITY_OF.get(role, ""), {}).values()
    spellings = "|".join(unit.spellings for unit in units) or "$^"
    return re.compile(f"(?:{names})(?:(?:in)?(?P<unit>{spellings}))?")


def _unit_at_end(role: str, name: str) -> str | None:
    """The unit in a name that is otherwise unknown, such as 'ch3 (mV)' or 'shuntMa'."""
    words = re.findall(r"[^\W_]+", name)
    humps = re.findall(r"(?<=[a-z]{2})(?:[mu][VA]|[A-Z][a-z]*)$", name)
    endings = [*(words[-1:] if len(words) > 1 else []), *humps]
    units = (unit_named(QUANTITY_OF[role], ending) for ending in endings if role in QUANTITY_OF)
    return next(filter(None, units), None)


def _chosen(role: str, wanted: str, names: list[str], keys: list[str]) -> list[Column]:
    indices = (
        [index for index, name in enumerate(names) if name == wanted.strip()]
        or [index for index, key in enumerate(keys) if key and key == key_of(wanted)]
        or [index for index, name in enumerate(names) if str(index + 1) == wanted and name]
    )
    known = {column.index: column for column in _fitting(role, PLAIN, names, keys, set())}
    return [
        known.get(index, Column(index, names[index], _unit_at_end(role, names[index])))
        for index in indices
    ]


def _fitting(
    role: str, layout: Layout, names: list[str], keys: list[str], taken: set[int]
) -> list[Column]:
    for pattern in layout.names.get(role, PLAIN_NAMES.get(role, ())):
        matches = (
            (index, _pattern(role, pattern).fullmatch(key)) for index, key in enumerate(keys)
        )
        found = [
            Column(
                index, names[index], match["unit"] and unit_named(QUANTITY_OF[role], match["unit"])
            )
            for index, match in matches
            if match and keys[index] and index not in taken
        ]
        if len(found) > 1 and role == "time":
            # Beside a small t, a capital T is temperature.
            found = [column for column in found if not re.match(r"T(\b|_)", column.name)] or found
        if found:
            return found
    return []


def header_from(row: Sequence[str], options: ReadOptions, layout: Layout | None = None) -> Header:
    names = [" ".join(name.split()) for name in row]
    keys = [key_of(name[:100]) for name in names]
    layout = layout or next(
        (
            layout
            for layout in LAYOUTS
            if all(any(re.fullmatch(part, key) for key in keys) for part in layout.signature)
        ),
        PLAIN,
    )
    columns: dict[str, Column] = {}
    rivals, by_pattern = {}, set()
    roles = dict.fromkeys([*PLAIN_NAMES, *layout.names])
    for role in sorted(roles, key=lambda role: options.column(role) is None):
        if (wanted := options.column(role)) is not None:
            found = [] if _is_none(wanted) else _chosen(role, wanted, names, keys)
            if not any(column.name == wanted.strip() for column in found) and packs.is_pattern(
                wanted
            ):
                by_pattern.add(role)
                taken = {column.index for column in columns.values()}
                found = _matching(role, wanted, names, keys, taken) or found
        else:
            found = _fitting(role, layout, names, keys, {c.index for c in columns.values()})
        if role in by_pattern and role in ("voltage", "temperature"):
            columns |= _numbered_roles(role, found)
            continue
        if found:
            columns[role] = found[0]
        if len(found) > 1 and not _differ_only_in_unit(found):
            rivals[role] = [f"'{column.name}' (column {column.index + 1})" for column in found]
    header = Header(names, layout, columns, rivals)
    if layout is PLAIN:
        header = _as_pack(header, options)
        if {"voltage", "current"} <= set(header.missing) and (long := _as_long(names, options)):
            return long
    return _with_balancing(header)


def _as_long(names: list[str], options: ReadOptions) -> Header | None:
    header = header_from(names, ReadOptions(time_column=options.time_column), LONG)
    columns = long_columns(names, list(map(key_of, names)), header.columns)
    return None if header.missing or not columns else Header(names, LONG, columns, {})


def _with_balancing(header: Header) -> Header:
    """Role 'balancing#2' goes with 'voltage#2'."""
    cells = {role: header.columns[role] for role in header.roles("voltage")}
    taken = {column.index for column in header.columns.values()}
    found = packs.balancing_of_each(cells, header.names, taken)
    roles = {role.replace("voltage", "balancing"): column for role, column in found.items()}
    return replace(header, columns=header.columns | roles)


def _matching(
    role: str, pattern: str, names: list[str], keys: list[str], taken: set[int]
) -> list[Column]:
    if role not in CLOCKS:  # so that 'T*' leaves Time
        clocks = (c for clock in CLOCKS for c in _fitting(clock, PLAIN, names, keys, taken))
        taken = taken | {clock.index for clock in clocks}
    free = [
        Column(at, name, _unit_at_end(role, name))
        for at, name in enumerate(names)
        if at not in taken
    ]
    return packs.matching(role, pattern, free)


def _numbered_roles(role: str, columns: list[Column]) -> dict[str, Column]:
    return {f"{role}#{at}" if at > 1 else role: column for at, column in enumerate(columns, 1)}


def _means_the_cells(header: Header, cells: list[Column], options: ReadOptions) -> bool:
    """Beside a plain 'Voltage', a V1 and V2 are more likely a cycler's auxiliary inputs."""
    single = header.columns.get("voltage")
    if single is None or single.index in {cell.index for cell in cells}:
        return True
    is_total = re.search("pack|total|sum|string|stack|hv", key_of(single.name))
    return options.series is None and bool(
        is_total or len(cells) > 3 or packs.names_a_cell(cells[0].name)
    )


def _as_pack(header: Header, options: ReadOptions) -> Header:
    """Finds numbered cells and sensors that no flag names."""
    columns, rivals = dict(header.columns), dict(header.rivals)
    for role in ("voltage", "temperature"):
        if options.column(role) is not None or "current" not in columns:
            continue
        taken = {column.index for other, column in columns.items() if other != role}
        found = packs.numbered(role, header.names, taken)
        if role == "voltage":
            wanted = found and _means_the_cells(header, found, options)
        else:
            wanted = found and ("voltage#2" in columns or options.series is not None)
        if wanted:
            columns |= _numbered_roles(role, found)
            rivals.pop(role, None)
    return replace(header, columns=columns, rivals=rivals)


def _differ_only_in_unit(columns: list[Column]) -> bool:
    """As 'time (s)' and 'time (h)' do, either of which serves."""
    units = {column.unit for column in columns}
    numbered = any(re.search(r"\d", column.name) for column in columns)
    return None not in units and len(units) == len(columns) and not numbered


def _holds_a_sample(row: list[str], header: Header) -> bool:
    return any(
        role in header.columns
        and header.columns[role].index < len(row)
        and _NUMBER_START.match(row[header.columns[role].index])
        for role in (*CLOCKS, "voltage", "current")
    )


def _with_units_row(header: Header, row: list[str]) -> Header | None:
    units = {
        role: unit_named(QUANTITY_OF[base_of(role)], row[column.index])
        for role, column in header.columns.items()
        if base_of(role) in QUANTITY_OF and column.index < len(row)
    }
    if not any(units.values()):
        return None
    columns = {
        role: replace(column, unit=column.unit or units.get(role))
        for role, column in header.columns.items()
    }
    return replace(header, columns=columns)


def _placed(header: Header, rows: list[list[str]], at: int, options: ReadOptions) -> Header:
    """Takes in what the rows above and below the header add to it."""
    header = replace(header, first_data_row=at + 1)
    if header.layout.extras and (extras := header.layout.extras(rows, at)):
        unflagged = {role: c for role, c in extras.columns.items() if not options.column(role)}
        header = replace(
            header, columns=unflagged | header.columns, records_only=extras.records_only
        )
    for below, row in enumerate(rows[at + 1 : at + 4], at + 1):
        if _holds_a_sample(row, header):
            break
        if with_units := _with_units_row(header, row):
            return replace(with_units, first_data_row=below + 1)
    return header


def _numbers_in(row: list[str]) -> set[int]:
    return {at for at, field in enumerate(row) if _NUMBER_OR_TIME.fullmatch(field)}


def _without_names(rows: list[list[str]], options: ReadOptions) -> Header | None:
    """The columns go by their numbers, from the first of several rows of samples."""
    for at, row in enumerate(rows[:ROWS_SEARCHED]):
        # One reading may be missing from it, as from any row.
        if len(_numbers_in(row)) < len(REQUIRED) - 1 or _counts_columns(row):
            continue
        limits.COLUMNS.check(len(row))
        following = [other for other in rows[at + 1 : at + 20] if any(other)][:4]
        alike = [
            other
            for other in following
            if len(other) == len(row) and len(_numbers_in(other)) >= len(REQUIRED)
        ]
        if 2 * len(alike) > len(following):
            header = header_from([str(number + 1) for number in range(len(row))], options)
            return replace(header, first_data_row=at, first_row="'" + " | ".join(row)[:80] + "'")
    return None


def _counts_columns(row: list[str]) -> bool:
    """As the header does that pandas writes for a table without names."""
    return [field.strip() for field in row] == list(map(str, range(len(row))))


def find_header(rows: list[list[str]], options: ReadOptions) -> Header:
    """The first row that names time, voltage and current above samples, or else the nearest."""
    named = _find_names(rows, options)
    if not named.missing or not (unnamed := _without_names(rows, options)):
        return named
    above = [row for row in rows[: unnamed.first_data_row] if any(row)][-2:]
    has_names = any(len(row) >= len(REQUIRED) and not _numbers_in(row) for row in above)
    return named if unnamed.missing and (has_names or named.columns.keys() & REQUIRED) else unnamed


def _find_names(rows: list[list[str]], options: ReadOptions) -> Header:
    best, best_rank = header_from([], options), (-len(REQUIRED), 0)
    for at, row in enumerate(rows[:ROWS_SEARCHED]):
        words = sum(bool(cell.strip()) and not _NUMBER_START.match(cell) for cell in row)
        if words == 0 or words * 3 < sum(bool(cell.strip()) for cell in row):
            continue
        limits.COLUMNS.check(len(row))
        header = header_from(row, options)
        chosen = {column.index for role, column in header.columns.items() if role in REQUIRED}
        if len(chosen & _numbers_in(row)) > 1:
            continue  # A sample that has some words in it, whose columns were given by number.
        if not header.missing:
            following = [row for row in rows[at + 1 : at + 50] if any(map(str.strip, row))][:4]
            # A title can name the quantities too, but then the real header follows it.
            names = [row for row in following[:2] if not _with_units_row(header, row)]
            is_title = any(not header_from(row, options).missing for row in names)
            if not is_title and any(_holds_a_sample(row, header) for row in following):
                return _placed(header, rows, at, options)
        if (rank := (-len(header.missing), words)) > best_rank:
            best, best_rank = replace(header, first_data_row=at + 1), rank
    return best
