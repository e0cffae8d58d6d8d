"""The header of a table that has a row for each reading: its name, value and time."""

import re

from edge_models.logs.tables.layout import CLOCKS, PLAIN_NAMES, Column, Layout

LONG = Layout(
    "table of name, value and time",
    names={
        "date": ("lastchanged|lastupdated(?:ts)?", *PLAIN_NAMES["date"]),
        "state": (),
        "value": ("value|val|reading|wert", "state|payload|mean"),
    },
    required=("time", "value"),
)
_NAME = (
    "entity(id)?|field|measurement|name|(sensor|signal|metric|variable|tag|channel)(name|id)?|"
    "topic|key|parameter|quantity|series"
)
_TAG = "tags|(device|battery|cell|pack|host|source)(name|id)?|units?|unitofmeasurement"
_NO_TAG_IN_INFLUXDB = ("table", "_start", "_stop")


def long_columns(names: list[str], keys: list[str], found: dict[str, Column]) -> dict[str, Column]:
    """Empty unless the table is one. Whatever tells signals apart has the role of a cell's name."""
    columns = {role: column for role, column in found.items() if role in (*CLOCKS, "value")}
    free = [at for at in range(len(names)) if at not in {c.index for c in columns.values()}]
    if "value" not in columns or not any(re.fullmatch(_NAME, keys[at]) for at in free):
        return {}
    if "_value" in names:
        parts = [at for at in free if names[at] not in _NO_TAG_IN_INFLUXDB]
    else:
        parts = [at for at in free if re.fullmatch(f"{_NAME}|{_TAG}", keys[at])]
    roles = ["cell", *(f"cell#{number}" for number in range(2, len(parts) + 1))]
    return columns | {role: Column(at, names[at]) for role, at in zip(roles, parts, strict=True)}
