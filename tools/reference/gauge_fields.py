"""The gauge's description, as lists."""

from collections.abc import Iterator

from tools.description import gauge
from tools.description.python_code import columns
from tools.reference.markdown import entries


def _term(name: str, fact: str, within: tuple[float, float] | None) -> str:
    return f"`{name}` ({fact}, {within[0]:g}..{within[1]:g})" if within else f"`{name}` ({fact})"


def blocks() -> Iterator[str]:
    yield "# The gauge's fields"
    yield (
        "A name that ends in `_qN` holds its value times 2^N. A rate is current over rated "
        "capacity, in C. [Stored formats](formats.md) says how the fields are kept."
    )
    yield "## States"
    yield "In brackets are the size of one unit, and the range in units."
    yield entries((_term(s.name, f"{s.unit:g}", s.within), s.meaning) for s in gauge.STATES)
    yield "## Tuning"
    yield "In brackets are default and range. Variances and deviations are in the states' units."
    yield entries((_term(f.name, f"{f.initials[0]:g}", f.within), f.meaning) for f in gauge.TUNING)
    yield "## Outputs"
    yield "The columns of `predict`, and their fields in [C](c-api.md)."
    by_struct: dict[str, list[str]] = {}
    for struct, field in columns():
        if field.column:
            by_struct.setdefault(struct.name, []).append(f"`{field.column.name}` (`{field.name}`)")
    yield entries((f"`soh_{name}_t`", ", ".join(own)) for name, own in by_struct.items())
    for struct in gauge.STRUCTS:
        yield f"## soh_{struct.name}_t"
        yield struct.meaning
        yield entries(
            (_term(row.name, f"{row.kind}{list(row.shape) or ''}", row.within), row.meaning)
            for row in struct.rows
            if isinstance(row.kind, str)
        )
