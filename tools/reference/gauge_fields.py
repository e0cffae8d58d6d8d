"""The gauge's description, as tables."""

from collections.abc import Iterable, Iterator

from tools.description import gauge
from tools.description.python_code import columns
from tools.description.rows import Field
from tools.reference.markdown import table


def _range(within: tuple[float, float] | None) -> str:
    return f"{within[0]:g} to {within[1]:g}" if within else ""


def _fields(fields: Iterable[Field]) -> str:
    rows = (
        (f"`{row.name}`", f"{row.kind}{list(row.shape) or ''}", _range(row.within), row.meaning)
        for row in fields
        if isinstance(row.kind, str)
    )
    return table(("Field", "Type", "Range", "Meaning"), rows)


def blocks() -> Iterator[str]:
    yield "# The gauge's fields"
    yield (
        "A name that ends in `_qN` holds its value times 2^N. A rate is current over rated "
        "capacity, in C. [Stored formats](formats.md) says how the fields are kept."
    )
    yield "## States"
    states = ((f"`{s.name}`", f"{s.unit:g}", _range(s.within), s.meaning) for s in gauge.STATES)
    yield table(("State", "One unit", "Range, in units", "Meaning"), states)
    yield "## Tuning"
    yield "Variances and deviations are in the states' units."
    rows = (
        (f"`{f.name}`", f"{f.initials[0]:g}", _range(f.within), f.meaning) for f in gauge.TUNING
    )
    yield table(("Value", "Default", "Range", "Meaning"), rows)
    yield "## Outputs"
    outputs = (
        (f"`{field.column.name}`", f"`soh_{struct.name}_t.{field.name}`")
        for struct, field in columns()
        if field.column
    )
    yield table(("Column of `predict`", "In C"), outputs)
    for struct in gauge.STRUCTS:
        yield f"## soh_{struct.name}_t"
        yield struct.meaning
        yield _fields(struct.rows)
