"""What only Python's source text holds: definitions as written, and the comments on fields."""

import ast
import inspect
import textwrap
from collections.abc import Iterator
from itertools import takewhile
from typing import Any, NamedTuple

_GENERATOR_MARKS = ("From tools/description", "End of those")


class Field(NamedTuple):
    name: str
    comment: str


def definition(thing: Any) -> tuple[Any, list[str]]:
    """The syntax tree of a class or function, and the lines that it was read from."""
    text = textwrap.dedent(inspect.getsource(thing))
    return ast.parse(text).body[0], text.splitlines()


def _comment(node: ast.stmt, lines: list[str]) -> str:
    """The comment after a statement, or else the one just above it."""
    if after := lines[(node.end_lineno or 0) - 1][node.end_col_offset :].strip(" #"):
        return after
    above = (line.strip() for line in reversed(lines[: node.lineno - 1]))
    comments = list(takewhile(lambda line: line.startswith("#"), above))
    texts = (line.lstrip("# ") for line in reversed(comments))
    return " ".join(text for text in texts if not text.startswith(_GENERATOR_MARKS))


def fields(kind: type) -> Iterator[Field]:
    """The public fields that the class itself declares."""
    tree, lines = definition(kind)
    for node in tree.body:
        if isinstance(node, ast.AnnAssign):
            name, annotation = ast.unparse(node.target), ast.unparse(node.annotation)
            if not name.startswith("_") and not annotation.startswith("ClassVar"):
                yield Field(name, _comment(node, lines))
