"""The command line, as Typer knows it. An argument of several commands is explained once."""

import inspect
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import typer

from edgesoh.cli.main import app
from tools.reference.markdown import code_list, entries

_Row = tuple[str, str]


def _rows(command: Any) -> list[_Row]:
    context = command.context_class(command)
    rows = []
    for name, meaning in filter(None, (each.get_help_record(context) for each in command.params)):
        # Typer adds Python's types, its own notation for ranges, and what the usage line shows.
        name = re.sub(r" <.*>$", " N" if "<int" in name else "", name)
        meaning = re.sub(
            r"(; | *\[)[\d.<=]*x[<>]=[\d.]+\]$", lambda m: "]" * (";" in m[1]), meaning
        )
        rows.append((name, " ".join(meaning.removesuffix("[required]").split())))
    return rows


def _explained(rows: Iterable[_Row]) -> str:
    return entries((f"`{name}`", meaning) for name, meaning in rows)


def _usage(name: str, command: Any) -> str:
    words = ["edgesoh", name]
    for parameter in command.params:
        if parameter.param_type_name == "argument" and not parameter.hidden:
            word = parameter.metavar + "..." * (parameter.nargs < 0)
            words.append(word if parameter.required else f"[{word}]")
    needed = [each for each in command.params if each.param_type_name == "option" and each.required]
    return " ".join(words + [f"{option.opts[0]} {option.metavar}" for option in needed])


def _shared(rows: Iterable[_Row]) -> list[_Row]:
    """Of each name, the commonest meaning, if several commands give it."""
    by_name: dict[str, _Row] = {}
    for row, count in Counter(rows).most_common():
        if count > 1:
            by_name.setdefault(row[0].split()[0], row)
    return sorted(by_name.values())


def blocks() -> Iterator[str]:
    program: Any = typer.main.get_command(app)
    # `inspect` takes logs and nothing else, so its options are the reader's.
    log_flags = [row for row in _rows(program.commands["inspect"]) if row[0].startswith("--")]
    rows = {name: _rows(command) for name, command in program.commands.items()}
    shared = _shared(row for own in rows.values() for row in own if row not in log_flags)

    yield "# Commands"
    yield inspect.cleandoc(program.help).partition("\n\n")[2]
    yield (
        "A command that takes `LOG` also takes the [flags for logs](#flags-for-logs). Flags after "
        '"Also" are [shared](#shared-arguments).'
    )
    yield _explained([*_rows(program), ("--help", "Explain a command.")])
    for name, command in program.commands.items():
        usage = _usage(name, command)
        yield f"## {name}"
        yield f"`{usage}`"
        yield inspect.cleandoc(command.help)
        yield _explained(row for row in rows[name] if row not in (*shared, *log_flags))
        flags = (row[0].split()[0] for row in rows[name] if row in shared)
        if also := code_list(flag for flag in flags if flag not in usage):
            yield f"Also {also}."
    yield "## Shared arguments"
    yield _explained(shared)
    yield "## Flags for logs"
    yield "[Logs](logs.md) says when one is needed. In Python, `--time-unit` is `time_unit=`."
    yield _explained(log_flags)
