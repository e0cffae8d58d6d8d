"""The names that `edgesoh` exports, with their signatures and docstrings."""

import ast
import inspect
from collections.abc import Iterator
from typing import Any

import edgesoh
from tools.reference.markdown import code_list, entries, sentence
from tools.reference.source import definition, fields


def _parameters(function: Any) -> Iterator[str]:
    starred = False
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and not starred:
            starred = True
            yield "*"
        if name != "self":
            stars = "**" if parameter.kind is parameter.VAR_KEYWORD else ""
            shown = getattr(parameter.default, "__name__", repr(parameter.default))
            yield stars + name + ("" if parameter.default is parameter.empty else f"={shown}")


def _call(owner: Any, node: ast.FunctionDef) -> str:
    """The result's type is as written, since its value names private modules."""
    if any(ast.unparse(each).endswith("property") for each in node.decorator_list):
        return node.name
    call = f"{node.name}({', '.join(_parameters(getattr(owner, node.name)))})"
    result = ast.unparse(node.returns or node)
    return call if result == "None" else f"{call} -> {result}"


def _docstring(node: Any) -> str:
    return " ".join((ast.get_docstring(node) or "").split())


def _class(kind: Any) -> Iterator[str]:
    tree, _ = definition(kind)
    members = [(field.name, sentence(field.comment)) for field in fields(kind)]
    members += [
        (_call(kind, node), _docstring(node))
        for node in tree.body
        if isinstance(node, ast.FunctionDef) and node.name[0] != "_"
    ]
    yield ast.get_docstring(tree) or ""
    yield code_list(name for name, text in members if not text)
    yield entries((f"`{name}`", text) for name, text in members if text)


def _error(kind: Any) -> tuple[str, str]:
    term = f"`{kind.__name__}({kind.__base__.__name__})`, {kind.exit_code}"
    return term, _docstring(definition(kind)[0])


def blocks() -> Iterator[str]:
    things = {name: getattr(edgesoh, name) for name in edgesoh.__all__}
    classes = {name: thing for name, thing in things.items() if inspect.isclass(thing)}
    errors = [kind for kind in classes.values() if issubclass(kind, edgesoh.EdgesohError)]
    yield "# Python"
    yield (
        "These are all the names of `import edgesoh`. Every other module is internal. All are "
        "annotated, so `help` or an editor gives their types."
    )
    for name in (name for name in things if name not in classes):
        node, _ = definition(things[name])
        yield f"## {name}"
        yield f"`{_call(edgesoh, node)}`"
        yield ast.get_docstring(node) or ""
    for name, kind in classes.items():
        if kind not in errors:
            yield f"## class {name}"
            yield from _class(kind)
    yield "## Errors, and their exit codes"
    yield entries(map(_error, sorted(errors, key=lambda kind: len(kind.__mro__))))
