"""The command that prints a cycler test."""

from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edgesoh.cli.console import say

if TYPE_CHECKING:
    from edge_models.cells.datasheet import Datasheet
    from edge_models.simulation.plan import Step

app = typer.Typer()

Temperatures = Annotated[
    list[float] | None,
    typer.Option(
        "--temperature", metavar="C", help="Also test at this temperature. May be repeated."
    ),
]


def _duration(seconds: int) -> str:
    size_s, unit = next(u for u in ((3600, "h"), (60, "min"), (1, "s")) if seconds % u[0] == 0)
    return f"{seconds // size_s} {unit}"


def _instruction(step: "Step", sheet: "Datasheet") -> str:
    from edge_models.simulation.plan import TAPER_C

    if step.seconds and not step.rate_c:
        return f"Rest for {_duration(step.seconds)}"
    verb, limit_v = ("Charge", sheet.full_v) if step.rate_c > 0 else ("Discharge", sheet.empty_v)
    start = f"{verb} at {abs(step.rate_c) * sheet.rated_ah:.4g} A"
    if step.seconds:
        return f"{start} for {_duration(step.seconds)}, or until {limit_v:g} V"
    hold = f", then hold {limit_v:g} V until {TAPER_C * sheet.rated_ah:.4g} A, for at most 2 h"
    return f"{start} until {limit_v:g} V{hold if step.rate_c > 0 else ''}"


@app.command()
def plan(
    cell: Annotated[Path, typer.Argument(metavar="CELL.toml", help="The cell's datasheet.")],
    temperatures: Temperatures = None,
) -> None:
    """Print the shortest cycler test that teaches a gauge, for one new cell."""
    from edge_models.methods.recipe import load_datasheet
    from edge_models.simulation.plan import plan_for

    sheet, parts = load_datasheet(cell), plan_for(temperatures or ())
    hours = sum(part.longest_s for part in parts) / 3600
    say(f"One new cell of {sheet.rated_ah:g} Ah, for at most {hours:.0f} hours.")
    say("Check the currents against its maker's limits, and zero the channel first.")
    say("Log time, voltage, current and the cell's temperature in one file: every 10 s, and")
    say("within 1 s of each step's start and end.")
    numbers, celsius = count(1), None
    for part in parts:
        say(f"\n{part.purpose}")
        if part.celsius != celsius:
            say(f"{next(numbers):4}. Set the chamber to {(celsius := part.celsius):g} °C")
        entered = [next(numbers) for _ in part.steps]
        for number, step in zip(entered, part.steps, strict=True):
            say(f"{number:4}. {_instruction(step, sheet)}")
        if part.times > 1:
            say(f"{next(numbers):4}. Go back to step {entered[0]}, for {part.times} passes in all")
    say(f"\nThen: edgesoh train gauge LOG --cell {cell} --out gauge.soh")
