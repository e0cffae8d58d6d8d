"""Every key of a recipe, from its classes and the comment on each field."""

import json
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from edge_models.methods.cycle.recipe import CycleRecipe
from edge_models.methods.gauge.recipe import GaugeRecipe
from tools.reference.markdown import code_list, entries, sentence
from tools.reference.source import fields

RECIPES: dict[str, type[BaseModel]] = {"The gauge": GaugeRecipe, "The cycle estimator": CycleRecipe}
_SELECTORS = ("estimator", "kind")
_BOUNDS = {"ge": "from", "gt": "above", "le": "up to", "lt": "below"}


def _tables(field: FieldInfo) -> list[type[BaseModel]]:
    kinds = get_args(field.annotation) or (field.annotation,)
    return [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]


def _choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


def _values(field: FieldInfo) -> str:
    bounds = {
        name: f"{getattr(limit, name):,}"
        for limit in field.metadata
        for name in _BOUNDS
        if hasattr(limit, name)
    }
    if bounds.keys() == {"ge", "le"}:
        return f"{bounds['ge']}..{bounds['le']}"
    texts = [f"{_BOUNDS[name]} {bound}" for name, bound in bounds.items()]
    return ", ".join(texts) or code_list(_choices(field.annotation))


def _term(name: str, field: FieldInfo) -> str:
    has_default = not field.is_required() and field.default is not None
    key = f"`{name}={json.dumps(field.default)}`" if has_default else f"`{name}`"
    facts = "; ".join(filter(None, ["required" * field.is_required(), _values(field)]))
    return f"{key} ({facts})" if facts else key


def keys(kind: type[BaseModel]) -> Iterator[tuple[str, str, str]]:
    """Each key's name, the same with its default and values, and its meaning."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("edge_models.")]
    comments = {
        field.name: field.comment for base in ours[::-1] for field in fields(base) if field.comment
    }
    for name, field in kind.model_fields.items():
        if name not in _SELECTORS and not _tables(field):
            yield name, _term(name, field), sentence(comments.get(name, ""))


def _section(heading: str, kind: type[BaseModel], latest: dict[str, Any]) -> Iterator[str]:
    """`latest` holds what was last said of each key, which is not said again."""
    for name in _SELECTORS:
        if name in kind.model_fields:
            heading += f', `{name} = "{_choices(kind.model_fields[name].annotation)[0]}"`'
    yield heading
    yield kind.__doc__ or ""
    rows = {name: (term, meaning) for name, term, meaning in keys(kind)}
    repeated = [name for name, row in rows.items() if latest.get(name) == row]
    yield entries(row for name, row in rows.items() if name not in repeated)
    yield f"As above: {code_list(repeated)}." if repeated else ""
    latest |= rows
    for name, field in kind.model_fields.items():
        title = f"[[{name}]]" if get_origin(field.annotation) in (list, tuple) else f"[{name}]"
        for inner in _tables(field):
            yield from _section(f"### `{title}`", inner, latest)


def blocks() -> Iterator[str]:
    yield "# Recipe keys"
    yield (
        "Each key stands with any default. A [recipe](recipes.md) without `estimator` is for the "
        "cycle estimator. An unknown key is refused, with the nearest known one."
    )
    latest: dict[str, Any] = {}
    for title, kind in RECIPES.items():
        yield from _section(f"## {title}", kind, latest)
