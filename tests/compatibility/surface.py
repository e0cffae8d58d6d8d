"""The public surface as small facts, so that an addition is a new fact and changes no old one."""

import dataclasses
import functools
import inspect
import re

import typer
from c_kernels._native import ffi, lib

import edgesoh
from c_kernels.sources import INCLUDE_DIR
from edge_models.logs.log import Labels
from edge_models.methods.estimators import ESTIMATORS
from edge_models.methods.recipe import built_in_names
from edgesoh.cli.main import app
from firmware_bridge.boards.board import ImageInfo
from firmware_bridge.boards.toolchain import built_in_boards
from firmware_bridge.verification.report import CellReport, CycleResult, Mismatch
from firmware_bridge.wire import protocol
from firmware_bridge.wire.link import LinkCounts
from firmware_bridge.wire.session import BoardInfo

# Not exported, but users hold them. Each goes by the way to it, so that it may be renamed.
_REACHED = {
    "Board.info": BoardInfo,
    "Board.counts": LinkCounts,
    "Board.image()": ImageInfo,
    "Log.labels": Labels,
    "Report.cells[]": CellReport,
    "Report.cells[].results[]": CycleResult,
    "Report.first_mismatch": Mismatch,
}
_CONSTRUCTED = ("Log", "Log.labels")  # the others are only ever returned
_CONTEXT = ("__enter__", "__exit__", "__bool__")

# As soh.h says. Of a struct that is not listed, every field is public.
_PUBLIC_FIELDS = {
    "soh_cell_t": (),
    "soh_network_t": ("input_bytes", "output_bytes"),
    "soh_model_t": ("identity", "scratch_bytes", "cell_bytes", "state_bytes", "head"),
}
_MAY_RISE = ("SOH_IMAGE_VERSION", "SOH_VERSION_MAJOR", "SOH_VERSION_MINOR", "SOH_VERSION_PATCH")


def _default(value):
    return "some function" if callable(value) else repr(value)


def function_facts(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    yield f"{name}() requires", [p.name for p in named if p.default is p.empty]
    for position, parameter in enumerate(parameters):
        by_name = parameter.kind in (parameter.KEYWORD_ONLY, parameter.VAR_KEYWORD)
        fact = "by keyword" if by_name else f"position {position}"
        if parameter.default is not parameter.empty:
            fact += f", default {_default(parameter.default)}"
        yield f"{name}({parameter.name})", fact


def class_facts(name, kind):
    if name not in _REACHED:  # its owner has the fact that the way to it exists
        yield name, "class"
    if issubclass(kind, Exception):
        yield f"{name}.exit_code", kind.exit_code
        for base in kind.__mro__[1:]:
            if base.__name__ in edgesoh.__all__:
                yield f"{name} is a {base.__name__}", True
    if name in _CONSTRUCTED:
        yield from function_facts(name, kind)
    for position, field in enumerate(getattr(kind, "_fields", ())):
        yield f"{name}.{field}", f"item {position}"
    for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        if not field.name.startswith("_"):
            yield f"{name}.{field.name}", "attribute"
    for member in dir(kind):
        value = getattr(kind, member)
        if member in _CONTEXT:
            yield f"{name}.{member}", "method"
        elif member.startswith("_"):
            continue
        elif isinstance(value, property | functools.cached_property):
            yield f"{name}.{member}", "attribute"
        elif inspect.isfunction(value) or inspect.ismethod(value):
            yield from function_facts(f"{name}.{member}", value)


def python_facts():
    for name, value in (
        {name: getattr(edgesoh, name) for name in edgesoh.__all__} | _REACHED
    ).items():
        yield from (class_facts if inspect.isclass(value) else function_facts)(name, value)


def _flag_facts(name, command):
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    options = [p for p in command.params if p not in arguments]
    yield f"{name} requires", sorted(p.opts[0] for p in options if p.required)
    yield f"{name} requires arguments", sum(p.required for p in arguments)
    for position, argument in enumerate(arguments):
        yield f"{name} argument {position}", "one" if argument.nargs == 1 else "several"
    for option in options:
        for flag in (*option.opts, *option.secondary_opts):
            takes = "switch" if option.is_flag else "takes a value"
            yield f"{name} {flag}", f"{takes}, default {option.default}"
            if option.multiple:
                yield f"{name} {flag} repeats", True
        if option.envvar:
            yield f"{name} reads {option.envvar}", True


def command_facts(program=app):
    root = typer.main.get_command(program)
    yield from _flag_facts("edgesoh", root)
    for name, command in root.commands.items():
        yield from _flag_facts(f"edgesoh {name}", command)


def name_facts():
    """Words that users type, or that boards in the field understand."""
    yield from ((f"recipe {name}", True) for name in built_in_names())
    yield from ((f"board {name}", True) for name in built_in_boards())
    for estimator in ESTIMATORS.values():
        schema = estimator.recipe_type.model_json_schema()
        yield from ((f"recipe key {key}", True) for key in schema["properties"])
        for table in schema.get("$defs", {}).values():
            keys = table.get("properties", {})
            owner = keys.get("kind", {}).get("const") or table["title"].lower()
            yield from ((f"recipe key {owner}.{key}", True) for key in keys)
    for numbers in (protocol.Command, protocol.Status, protocol.Region, protocol.Watch):
        yield from ((f"wire {numbers.__name__}.{each.name}", each.value) for each in numbers)


def header_facts():
    """Prototypes come from the text; values and offsets, from the compiled extension."""
    text = re.sub(r"/\*.*?\*/", "", (INCLUDE_DIR / "soh.h").read_text(), flags=re.S)
    prototype = r"^(?:SOH_MUST_CHECK )?(\w[\w *]*?)(soh_\w+)\((.*?)\);"
    for result, name, parameters in re.findall(prototype, text, re.S | re.M):
        types = (re.sub(r"\w+$", "", each).strip() for each in parameters.split(","))
        yield name, f"{result.strip()} ({', '.join(types)})"
    for name in re.findall(r"#define (SOH_\w+) [-(\d]", text):
        yield name, "defined" if name in _MAY_RISE else getattr(lib, name)
    for name in re.findall(r"^} (soh_\w+);", text, re.M):
        kind = ffi.typeof(name)
        yield name, kind.kind
        if kind.kind == "enum":
            yield from kind.relements.items()
            continue
        for field, place in kind.fields:
            if field in _PUBLIC_FIELDS.get(name, [field]):
                yield f"{name}.{field}", f"{place.type.cname} at {place.offset}"
