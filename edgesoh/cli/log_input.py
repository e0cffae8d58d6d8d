"""`LOG...` and the reader's flags, declared once for every command that takes logs.

@app.command()
@takes_logs()
def train(recipe: str, logs: LogInput, out: Annotated[Path, typer.Option()]) -> None:
    cells = logs.read()
"""

import functools
import inspect
import re
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edge_models.base.errors import LogError
from edgesoh.cli.console import progress_bar, say, show_error, warn

if TYPE_CHECKING:
    from edge_models.logs import Log
    from edge_models.logs.pieces import LogInPieces
    from edge_models.logs.read import CellResult, OnError

Command = Callable[..., None]

# Each is a keyword of `read_logs`, with the flag's placeholder and help.
_READER_FLAGS = {
    "time_column": ("NAME", "Column of time, if its name is not plain."),
    "voltage_column": ("NAME", "Column of cell voltage, or a pattern such as 'U*' for a pack."),
    "current_column": ("NAME", "Column of current."),
    "temperature_column": ("NAME", "Column of cell temperature, a pattern, or 'none'."),
    "cycle_column": ("NAME", "Column of cycle numbers, or 'none' to count cycles."),
    "cell_column": ("NAME", "Column that names the cell, in a table of several."),
    "soc_column": ("NAME", "Column of the BMS's own state of charge, or 'none'."),
    "time_unit": ("UNIT", "s, ms, us, ns, min, h or d."),
    "voltage_unit": ("UNIT", "V, mV or uV."),
    "current_unit": ("UNIT", "A, mA or uA."),
    "temperature_unit": ("UNIT", "C, F, K or dC (tenths of a degree Celsius)."),
    "current_sign": ("SIGN", "charge-positive, discharge-positive or unsigned-word."),
    "decimal": ("MARK", "Decimal mark: point or comma."),
    "date_order": ("ORDER", "dmy or mdy, for dates such as 01/02/2024."),
    "time_format": ("CODES", "How time is written, such as %m%d%H%M%S."),
    "time_zone": ("NAME", "Zone of local dates, such as Europe/Berlin."),
    "series": ("N", "Cells in series, to read a pack's total voltage as its average cell."),
    "parallel": ("N", "Cells in parallel, which share the current."),
    "dbc": ("FILE", "Database of a CAN trace. The column flags then name signals."),
    "bus": ("NAME", "Bus to read, in a trace of several. Commas part more than one."),
    "sender": ("ADDRESS", "J1939 address to read, such as 0xF4. Commas part more than one."),
    "group": ("NAME", "Group of signals in an MDF file, by its number or words of its name."),
    "encoding": ("NAME", "Text encoding, such as cp1251."),
    "sheet": ("NAME", "Worksheet that holds the samples."),
}
_PROGRESS_LINE_S = 10.0
_LOG_HELP = "Log files, or folders of them."


class _ReadingProgress:
    """A bar on a terminal; elsewhere a line every ten seconds, since a trace can take minutes."""

    def __init__(self) -> None:
        self._shown = ExitStack()
        self._bar: Callable[[str, float], None] | None = None
        self._line_at_s = time.monotonic()

    def __call__(self, name: str, done: float) -> None:
        if sys.stderr.isatty():
            self._bar = self._bar or self._shown.enter_context(progress_bar())
            self._bar(name, done)
        elif time.monotonic() - self._line_at_s >= _PROGRESS_LINE_S:
            self._line_at_s = time.monotonic()
            print(f"{name}: {100 * done:.0f} % read", file=sys.stderr, flush=True)

    def close(self) -> None:
        self._shown.close()
        self._bar = None


@dataclass
class LogInput:
    """The logs named on the command line. It is false if there are none."""

    paths: list[Path]
    rated_ah: float | None = None
    options: dict[str, Any] = field(default_factory=dict)
    skipped: set[str] = field(default_factory=set)  # the errors of bad logs
    _warned: set[str] = field(default_factory=set)
    _shared: Counter[tuple[str | None, str]] = field(default_factory=Counter)

    def __bool__(self) -> bool:
        return bool(self.paths)

    def each(self, on_error: "OnError | None" = None) -> Iterator["Log"]:
        """One cell at a time, printing its warnings the first time that it is read."""
        from edge_models.logs.read import iter_logs, stop_at

        for log in iter_logs(self.paths, self.rated_ah, on_error or stop_at, **self.options):
            self.warn_once(log)
            yield log

    def in_pieces(self, on_error: "OnError | None" = None) -> Iterator["LogInPieces"]:
        """For logs of any length. Nothing is printed but the progress through a trace."""
        from edge_models.logs.read import open_logs, stop_at

        with closing(_ReadingProgress()) as progress:
            on_error = on_error or stop_at
            for log in open_logs(self.paths, self.rated_ah, on_error, progress, **self.options):
                progress.close()
                yield log

    def warned(self, log: "LogInPieces") -> Iterator["Log"]:
        """Its pieces, and after them its warnings."""
        for piece in log:
            yield piece
        self.warn_once(piece)

    def warn_once(self, log: "Log | CellResult") -> None:
        """A warning that a pack's cells share is printed for the first, and once for the rest."""
        if log.cell in self._warned:
            return
        self._warned.add(log.cell)
        pack = log.source.pack if log.source else None
        for warning in log.warnings:
            self._shared[pack, warning] += bool(pack)
            if self._shared[pack, warning] <= 1:
                warn(f"{log.cell}: {warning}")
            elif self._shared[pack, warning] == 2:
                warn(f"{pack}, in further cells too: {warning}")

    def skip(self, error: LogError) -> None:
        """An `on_error` that reports a bad log at once. End the command with `exit_if_skipped`."""
        if str(error) in self.skipped:
            return
        self.skipped.add(str(error))
        # A pack's cells share their current, so one wrong flag would be reported for each.
        of_any_cell = re.sub(r" \(cell .*?\):", " (further cells too):", str(error), count=1)
        self._shared[None, of_any_cell] += 1
        if (count := self._shared[None, of_any_cell]) <= 2:
            show_error(str(error) if count == 1 else of_any_cell)

    def exit_if_skipped(self) -> None:
        if self.skipped:
            logs = "log was" if len(self.skipped) == 1 else "logs were"
            say(f"{len(self.skipped)} bad {logs} left out; see the errors above.")
            raise typer.Exit(LogError.exit_code)

    def read(self) -> list["Log"]:
        return list(self.each())


def _parameter(name: str, kind: Any, declaration: Any, default: Any = None) -> inspect.Parameter:
    annotation = Annotated[kind, declaration]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _path_parameters(required: bool, option: str | None) -> list[inspect.Parameter]:
    if option:
        # An option takes one value, so the logs after the first arrive as arguments.
        first = typer.Option(option, metavar="LOG...", help=_LOG_HELP)
        return [
            _parameter("first_paths", list[Path] | None, first),
            _parameter("log_paths", list[Path] | None, typer.Argument(metavar="LOG", hidden=True)),
        ]
    argument = typer.Argument(metavar="LOG", help=_LOG_HELP)
    default = inspect.Parameter.empty if required else None
    return [_parameter("log_paths", list[Path] | None, argument, default)]


def _flag_parameters() -> list[inspect.Parameter]:
    rated = typer.Option(metavar="AH", help="Rated capacity of one cell, in ampere-hours.")
    return [_parameter("rated_ah", float | None, rated)] + [
        _parameter(name, str | None, typer.Option(metavar=placeholder, help=text))
        for name, (placeholder, text) in _READER_FLAGS.items()
    ]


def takes_logs(*, required: bool = True, option: str | None = None) -> Callable[[Command], Command]:
    """Fills a command's `logs: LogInput` parameter from `LOG...`, `--rated-ah` and reader flags.

    With `required=False` the logs may be left out. With `option="--data"` they follow that flag,
    and may be left out too.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**values: Any) -> None:
            first, others = values.pop("first_paths", None) or [], values.pop("log_paths") or []
            if option and others and not first:
                raise typer.BadParameter(f"put {option} before {others[0]}.")
            options = {name: values.pop(name) for name in _READER_FLAGS}
            command(logs=LogInput([*first, *others], values.pop("rated_ah"), options), **values)

        parameters = []
        for own in inspect.signature(command, eval_str=True).parameters.values():
            if own.name == "logs":
                parameters += _path_parameters(required, option)
            else:
                parameters.append(own.replace(kind=inspect.Parameter.KEYWORD_ONLY))
        parameters += _flag_parameters()
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate
