"""The `edgesoh` program, and the one place where errors become messages and exit codes."""

import atexit
import gc
import logging
import signal
import sys
import traceback
from types import FrameType
from typing import Annotated

import typer

from edge_models.base.errors import EdgesohError
from edgesoh.cli import boards, costs, demo, export, logs, models, plan, search, simulate
from edgesoh.cli.console import show_error, warn

_INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 50_000

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for group in (demo, models, search, boards, costs, export, logs, plan, simulate):
    app.add_typer(group.app)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"edgesoh {version('edgesoh')}")
        raise typer.Exit


@app.callback()
def _options(
    debug: Annotated[bool, typer.Option("--debug", help="Show a traceback on error.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """A fuel gauge that knows its cell's health: from a datasheet or logs to C for your BMS.

    Exit codes: 0 passed, 1 a check failed, 2 bad input, 3 board or link trouble, 130 interrupted.
    """


def _interrupt(signal_number: int, frame: FrameType | None) -> None:
    # Unwinding like Ctrl-C stops emulators and removes temporary files.
    raise KeyboardInterrupt


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


def main() -> None:
    logging.getLogger("edgesoh").addHandler(_Warnings())
    # Searching the imported libraries for garbage would take a quarter of a short command.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    signal.signal(signal.SIGTERM, _interrupt)
    if sys.platform == "win32":  # a pipe would get the local code page, which lacks most letters
        for stream in (sys.stdout, sys.stderr):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    # Taken out here so that it works before or after the command's name.
    arguments = [argument for argument in sys.argv[1:] if argument != "--debug"]
    debug = "--debug" in sys.argv
    try:
        app(arguments, prog_name="edgesoh")
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except Exception as error:
        if debug:
            traceback.print_exc()
        if isinstance(error, EdgesohError):
            show_error(str(error))
            sys.exit(error.exit_code)
        show_error(
            f"unexpected {type(error).__name__}: {error}. "
            "Run again with --debug and report the traceback."
        )
        sys.exit(EdgesohError.exit_code)
