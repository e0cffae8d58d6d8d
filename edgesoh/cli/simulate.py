"""The command that makes simulated cells."""

from pathlib import Path
from typing import Annotated

import typer

from edgesoh.cli.console import say, show_pairs

app = typer.Typer()


def _listing(faults: list[str] | None) -> list[str] | None:
    if "list" in (faults or ()):
        from edge_models.simulation.faults import KINDS

        show_pairs([(name, kind.meaning.format(kind.size)) for name, kind in KINDS.items()])
        raise typer.Exit
    return faults


@app.command()
def simulate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the logs and labels.")],
    cells: Annotated[int, typer.Option(min=1, metavar="N", help="Number of cells.")] = 6,
    cycles: Annotated[int, typer.Option(min=1, metavar="N", help="Cycles of each cell.")] = 150,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Decides every cell.")] = 0,
    chemistry: Annotated[
        str, typer.Option(metavar="NAME", help="nmc (4.2 V, 2 Ah) or lfp (3.6 V, 1.1 Ah).")
    ] = "nmc",
    duty: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Daily use (commuter, taxi, storage, tool, shallow or standby), or lab: tests of "
            "such cells.",
        ),
    ] = None,
    days: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Days of the duty.  [default: 42]"),
    ] = None,
    age: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help="Where daily use starts: 0 is new, 1 is 80 % SOH.  [default: each cell's own]",
        ),
    ] = None,
    pack: Annotated[
        bool, typer.Option("--pack", help="Put the cells in series, and write one table.")
    ] = False,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[,KEY=N...]",
            help="Add a fault, such as knee or leak,day=20,cell=2. The keys are day, days, size "
            "and cell, and --fault list shows the names. May be repeated.",
            callback=_listing,
        ),
    ] = None,
) -> None:
    """Make synthetic ageing cells, on a cycler or in daily use, sound or with faults."""
    from edge_models.base.errors import InputError
    from edge_models.base.wording import counted
    from edge_models.logs import write_logs
    from edge_models.simulation.faults import parsed
    from edge_models.simulation.packs import write_pack
    from edge_models.simulation.simulator import (
        DEFAULT_CYCLES,
        DEFAULT_DAYS,
        iter_cells,
        simulate_pack,
    )

    faults = parsed(fault or ())
    if any(each.name == "restarts" for each in faults):
        raise InputError("A log file cannot mark restarts. Add them with edgesoh.add_faults.")
    if not pack:
        write_logs(
            iter_cells(
                cells, cycles, seed, chemistry, duty=duty, days=days, age=age, faults=faults
            ),
            out,
        )
    elif duty is None or cycles != DEFAULT_CYCLES:
        raise InputError("A pack is simulated in daily use. Give --duty and --days, not --cycles.")
    else:
        logs = simulate_pack(cells, seed, chemistry, duty=duty, days=days, age=age, faults=faults)
        out = write_pack(logs, out)
    length = f"{days or DEFAULT_DAYS} days" if duty else f"{cycles} cycles"
    say(f"Wrote {counted(cells, 'simulated cell')} of {length} to {out}")
