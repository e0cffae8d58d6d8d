"""The command that measures what a model costs on a board."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edge_models.base.errors import CheckError, InputError
from edge_models.base.files import write_atomically
from edgesoh.cli.boards import (
    DEFAULT_BAUD,
    DEFAULT_BOARD,
    DEFAULT_TIMEOUT_S,
    Baud,
    Html,
    Timeout,
    parse_cycles,
)
from edgesoh.cli.console import progress_bar, say, show_pairs, show_table, warn
from edgesoh.cli.log_input import LogInput, takes_logs
from edgesoh.cli.verdicts import verdict_files

if TYPE_CHECKING:
    from firmware_bridge.profiling.report import Profile

app = typer.Typer()

OneBoard = Annotated[
    str | None,
    typer.Option(
        "--board", metavar="NAME", help="Emulate a built-in board or a folder. [default: m4]"
    ),
]


def _limit(name: str, text: str) -> Any:
    return typer.Option(f"--max-{name}", metavar="N", min=0, help=f"Exit 1 above this {text}.")


def show_profile(report: "Profile") -> None:
    from firmware_bridge.profiling import summary

    show_pairs(list(summary.facts(report).items()))
    tables = [summary.latency_table(report, "stage", summary.stage_rows(report))]
    if operators := summary.operator_rows(report):
        tables.append(summary.latency_table(report, "operator", operators))
    sizes = summary.ram_rows(report) + summary.flash_rows(report)
    tables.append((["memory", "bytes"], [[name, summary.size_text(n)] for name, n in sizes]))
    for table in tables:
        say("")
        show_table(*table)
    for note in report.notes:
        warn(note)


@app.command()
@takes_logs(required=False)
def profile(
    model: Annotated[
        Path, typer.Argument(metavar="B.soh|M.tflite", help="A bundle, or a bare int8 network.")
    ],
    logs: LogInput,
    vectors: Annotated[
        Path | None,
        typer.Option(metavar="F.npz", help="The network's `inputs`, and the `outputs` to expect."),
    ] = None,
    json_path: Annotated[
        Path | None, typer.Option("--json", metavar="F", help="Write a JSON report.")
    ] = None,
    html: Html = None,
    port: Annotated[
        str | None, typer.Option("--port", metavar="P", help="A serial port or pyserial URL.")
    ] = None,
    baud: Baud = DEFAULT_BAUD,
    timeout: Timeout = DEFAULT_TIMEOUT_S,
    board: OneBoard = None,
    firmware: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder of your own board on --port, for code size."),
    ] = None,
    cycles: Annotated[
        str | None, typer.Option(metavar="A:B", help="Only cycles A to B, both included.")
    ] = None,
    cells: Annotated[
        int, typer.Option(metavar="N", min=1, help="Measure a pack of N cells in series.")
    ] = 1,
    max_instructions: Annotated[
        int | None, _limit("instructions", "mean count, if emulated")
    ] = None,
    max_cycles: Annotated[int | None, _limit("cycles", "mean count, on a real board")] = None,
    max_ram: Annotated[int | None, _limit("ram", "many bytes of RAM")] = None,
    max_flash: Annotated[int | None, _limit("flash", "many bytes of code and image")] = None,
    baseline: Annotated[
        Path | None, typer.Option(metavar="F", help="Compare with this earlier JSON report.")
    ] = None,
    max_growth: Annotated[
        float | None,
        typer.Option(metavar="PCT", min=0, help="Exit 1 if a figure outgrew the baseline by more."),
    ] = None,
) -> None:
    """Measure a model's latency, RAM and flash on a board.

    Flashes the model. A bundle runs on the logs, or on synthetic cycles if none are given.
    """
    inputs = [model, vectors, baseline, *logs.paths]
    with verdict_files("profile", model.name, inputs, json=json_path, html=html):
        span = parse_cycles(cycles)
        for wrong, message in (
            (port and board, "Give either --port or --board."),
            (firmware and not port, "--firmware describes a board on --port. Use --board alone."),
            (span and not logs, "--cycles selects from logs. Give a LOG, or drop it."),
            (
                max_growth is not None and not baseline,
                "--max-growth needs a --baseline to compare.",
            ),
        ):
            if wrong:
                raise InputError(message)
        from edge_models.cells.rows import select_cycles
        from firmware_bridge.boards.board import connect
        from firmware_bridge.profiling import budget, summary
        from firmware_bridge.profiling.run import measure
        from firmware_bridge.profiling.workload import prepare

        earlier = budget.read_baseline(baseline) if baseline else None
        selected = (
            [select_cycles(log, *span) if span else log for log in logs.each()] if logs else []
        )
        work = prepare(model, selected, vectors, cells)
        emulated = None if port else board or DEFAULT_BOARD
        with (
            progress_bar() as progress,
            connect(port, baud=baud, board=emulated, timeout_s=timeout) as connected,
        ):
            report = measure(connected, work, firmware, progress)
        show_profile(report)

        given = {
            "instructions": max_instructions,
            "cycles": max_cycles,
            "ram_bytes": max_ram,
            "flash_bytes": max_flash,
        }
        limits = {figure: limit for figure, limit in given.items() if limit is not None}
        failures = report.failures + budget.over_budget(report, limits)
        document = report.to_dict() | {"budgets": limits}
        changes = []
        if earlier is not None:
            changes = budget.compare(report, earlier)
            say("")
            show_table(*summary.change_table("against the baseline", changes))
            document["baseline"] = {change.figure: change.before for change in changes}
            if max_growth is not None:
                failures += budget.grown(changes, max_growth)
        if json_path:
            verdict = {"passed": not failures, "failures": failures}
            write_atomically(json_path, json.dumps(document | verdict, indent=1) + "\n")
        if html:
            from edgesoh.reports.profile import write_budgeted_profile

            write_budgeted_profile(report, html, failures, limits, changes)
        if failures:
            raise CheckError(" ".join(failures))
