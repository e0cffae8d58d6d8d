"""The description, as Python."""

import re
from collections.abc import Iterable, Iterator

from tools.description import gauge, stored, wire_code
from tools.description.rows import Field, Struct, plain_name

_NOTICE = "Written by `python -m tools.description`. Edit tools/description/gauge.py instead."
_REGION = re.compile(r"(    # From tools/description[^\n]*\n).*?(    # End of those\.)", re.DOTALL)


def _title(name: str) -> str:
    return name.title().replace("_", "")


def _class(name: str, base: str, said: str, lines: Iterable[str]) -> str:
    return f'class {name}({base}):\n    """{said}"""\n\n' + "\n".join(f"    {x}" for x in lines)


def _enum(name: str, said: str, members: Iterable[str]) -> str:
    return _class(name, "IntEnum", said, (f"{m.upper()} = {i}" for i, m in enumerate(members)))


def _dtype(struct: Struct) -> str:
    """Flat, since the names of a struct's parts do not clash."""
    entries = [
        (field.name, "?" if field.kind == "bool" else f"<{str(field.kind)[0]}{field.width}")
        + ((field.shape,) if field.shape else ())
        for _, field in struct.leaves()
    ]
    assert len({entry[0] for entry in entries}) == len(entries), f"Names clash in {struct.name}."
    return f"np.dtype({entries})"


def _public(struct: Struct) -> str:
    def annotation(field: Field) -> str:
        kind = "bool" if field.kind == "bool" else "int"
        return f"tuple[{kind}, ...]" if field.shape else kind

    lines = (f"{field.name}: {annotation(field)}" for field in struct.fields)
    return _class(_title(struct.name), "NamedTuple", f"A soh_{struct.name}_t.", lines)


def columns() -> list[tuple[Struct, Field]]:
    found = [(struct, field) for struct in gauge.PUBLIC for field in struct.fields if field.column]
    places = {name: place for place, name in enumerate(gauge.RELEASED_COLUMNS)}
    return sorted(found, key=lambda pair: places.get((pair[1].column or [""])[0], len(places)))


def _blocks() -> Iterator[str]:
    yield f'"""{_NOTICE}"""'
    yield "from enum import IntEnum, IntFlag\nfrom typing import NamedTuple\n\nimport numpy as np"
    yield "\n".join(f"{plain_name(name)} = {value!r}" for name, value, _ in gauge.CONSTANTS)
    yield f"STATES, TRAINED_STATES = {len(gauge.STATES)}, {gauge.TRAINED_STATES}"
    yield f"STATE_UNITS = {tuple(state.unit for state in gauge.STATES)}"
    yield f"STATE_LIMITS = {tuple(state.within for state in gauge.STATES)}"
    yield _enum("State", "The Kalman filter's.", (state.name for state in gauge.STATES))
    for choice in gauge.CHOICES:
        yield _enum(_title(choice.name), choice.meaning, choice.members)
    bits = (f"{name.upper()} = {1 << i}" for i, name in enumerate(gauge.ALERTS.members))
    yield _class("Alert", "IntFlag", "A soh_alert_t.", bits)
    yield from map(_public, gauge.PUBLIC)
    lines = (
        f"{plain_name(field.name)}: {'tuple[float, ...]' if field.shape else 'float'}"
        for field in stored.TUNING.fields
    )
    yield _class("Tuning", "NamedTuple", "A soh_tuning_t, in ordinary numbers.", lines)
    for struct in gauge.OBSERVED:
        yield f"{struct.name.upper()} = {_dtype(struct)}"
    settings = {f.name: (plain_name(f.name), f.fraction_bits) for f in gauge.SETTINGS.fields}
    yield f"# By field: its name in a manifest, and its bits of fraction.\nSETTINGS = {settings}"
    words = {
        word.key: (plain_name(word.field.name), word.field.fraction_bits, word.default)
        for word in stored.tuning_words()
    }
    yield f"# By key: its field of Tuning, its bits of fraction and its default.\nTUNING = {words}"
    layouts = (f'{_title(each.name)}: "{wire_code.layout(each)}"' for each in gauge.PUBLIC)
    yield f"# For the struct module.\nWIRE_LAYOUTS: dict[type, str] = {{{', '.join(layouts)}}}"
    by_struct: dict[str, list[str]] = {_title(struct.name): [] for struct in gauge.PUBLIC}
    for struct, field in columns():
        by_struct[_title(struct.name)].append(str((field.name, *(field.column or ()))))
    listed = ", ".join(f"{name}: [{', '.join(rows)}]" for name, rows in by_struct.items())
    yield (
        "# A field, its column, its units in one of the column's, and the flag that it needs.\n"
        f"COLUMNS: dict[type, list[tuple[str, str, float, str]]] = {{{listed}}}\n"
    )


def module() -> str:
    return "\n\n".join(_blocks())


def _with_region(text: str, lines: Iterable[str]) -> str:
    body = "".join(f"    {line}\n" for line in lines)
    return _REGION.sub(lambda found: found[1] + body + found[2], text)


def predictions(text: str) -> str:
    """estimates.py, with the gauge's columns written anew."""
    lines = []
    for _, field in columns():
        assert field.column
        is_text = field.column.name in ("alerts", "life_status")
        kind = "str" if is_text else "int" if field.column.per == 1 else "float"
        lines.append(f"{field.column.name}: {kind} | None = None")
    return _with_region(text, dict.fromkeys(lines))  # two calls may give one column


def _setting(field: Field) -> str:
    name, first = plain_name(field.name), field.initials[0]
    kind = "bool" if field.within == (0, 1) else "float" if field.fraction_bits else "int"
    default = str(bool(first) if kind == "bool" else first)
    for size in reversed(field.shape):
        if size == 2:
            kind, default = f"tuple[{kind}, {kind}]", f"({default}, {default})"
        else:
            kind = f"Annotated[tuple[{kind}, ...], _exactly({size})]"
            default = f"({default},) * {size}"
    return f"{name}: {kind}" + ("" if name == "rated_mah" else f" = {default}")


def settings(text: str) -> str:
    """settings.py, with the fields of the GAUG section written anew."""
    fields = (field for field in gauge.SETTINGS.fields if field.name not in gauge.FROM_THE_NETWORK)
    return _with_region(text, map(_setting, fields))
