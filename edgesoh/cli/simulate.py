"""The command that makes simulated cells."""

from pathlib import Path
from typing import Annotated

import typer

from edgesoh.cli.console import say, show_pairs
from edgesoh.cli.plan import Temperatures

app = typer.Typer()


def _listing(faults: list[str] | None) -> list[str] | None:
    if "list" in (faults or ()):
        from edge_models.simulation.faults import KINDS

        show_pairs([(name, kind.meaning.format(kind.size)) for name, kind in KINDS.items()])
        raise typer.Exit
    return faults


def _run_plan(datasheet: Path, temperatures: list[float], cells: int, seed: int, out: Path) -> None:
    from edge_models.base.wording import counted
    from edge_models.logs import write_logs
    from edge_models.methods.recipe import load_datasheet
    from edge_models.simulation.plan import like, plan_for, planned_logs

    sheet = load_datasheet(datasheet)
    chemistry = like(sheet.chemistry, sheet.rated_ah, sheet.full_v, sheet.empty_v, sheet.drop_v)
    write_logs(planned_logs(plan_for(temperatures), chemistry, cells, seed), out)
    say(f"Wrote the planned test of {counted(cells, 'simulated cell')} to {out}")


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
    plan: Annotated[
        Path | None,
        typer.Option(
            metavar="CELL.toml", help="Run `edgesoh plan` on new cells of this datasheet."
        ),
    ] = None,
    temperatures: Temperatures = None,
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

    if plan:
        if duty or days or age is not None or pack or fault or cycles != DEFAULT_CYCLES:
            raise InputError("--plan goes only with --cells, --seed and --temperature.")
        _run_plan(plan, temperatures or [], cells, seed, out)
        return
    if temperatures:
        raise InputError("--temperature is a part of a plan. Give --plan too.")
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
