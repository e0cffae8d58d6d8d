"""The whole path in one command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from edge_models.base.errors import RecipeError
from edge_models.base.files import check_writable
from edgesoh.cli.boards import choose_stations, run_verification
from edgesoh.cli.console import progress_bar, say, show_pairs
from edgesoh.cli.log_input import LogInput, takes_logs
from edgesoh.cli.verdicts import verdict_files

if TYPE_CHECKING:
    from edge_models.logs import Log

app = typer.Typer()

_SIMULATED_CELLS = 6
_SIMULATED_CYCLES = 100
_LABORATORY_DAYS = 24
_DAYS_IN_USE = 42
_AGE_IN_USE = 0.8  # well worn, so that the gauge has something to find


class _Cells(NamedTuple):
    training: list["Log"]
    shown: "Log"


def _holding_out_the_last(cells: list["Log"], is_gauge: bool) -> _Cells:
    from edge_models.methods.cycle.training.steps import MIN_CELLS

    fewest = 1 if is_gauge else MIN_CELLS
    return _Cells(cells[:-1] if len(cells) > fewest else cells, cells[-1])


def _cycled_cells(out: Path) -> _Cells:
    from edge_models.logs import write_logs
    from edge_models.simulation.simulator import simulate_cells

    say(f"1. Simulating {_SIMULATED_CELLS} cells of {_SIMULATED_CYCLES} cycles")
    cells = simulate_cells(_SIMULATED_CELLS, _SIMULATED_CYCLES)
    write_logs(cells, out / "cells")
    return _holding_out_the_last(cells, is_gauge=False)


def _laboratory_and_commuter(out: Path) -> _Cells:
    from edge_models.logs import write_logs
    from edge_models.simulation.simulator import simulate_cells

    say(
        f"1. Simulating {_SIMULATED_CELLS} cells that age in a laboratory, and {_DAYS_IN_USE} days "
        "of a used cell in a commuter's car"
    )
    laboratory = simulate_cells(_SIMULATED_CELLS, duty="lab", days=_LABORATORY_DAYS)
    in_use = simulate_cells(1, duty="commuter", days=_DAYS_IN_USE, age=_AGE_IN_USE)
    write_logs(laboratory, out / "lab")
    write_logs(in_use, out / "use")
    return _Cells(laboratory, in_use[0])


@app.command()
@takes_logs(option="--data")
def demo(
    logs: LogInput,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")] = Path("demo"),
    recipe: Annotated[
        str | None,
        typer.Option(
            "--recipe", metavar="NAME", help="What to train. [default: gauge; with --data, lstm]"
        ),
    ] = None,
) -> None:
    """Train, quantize, flash and verify in one go.

    It trains the gauge on simulated laboratory cells, and streams weeks of simulated daily use to
    an emulated board. Then it finds the bad cell of a simulated pack. With --data, it streams the
    last of your cells.
    """
    from edge_models.inference.prediction import predict
    from edge_models.methods.gauge.recipe import GaugeRecipe
    from edge_models.methods.recipe import load_recipe
    from edge_models.training.train import train
    from edgesoh.cli.bad_cell import show_bad_cell
    from edgesoh.cli.closing_in import show_closing_in
    from edgesoh.tables import prediction_writer

    chosen = load_recipe(recipe or ("lstm" if logs else "gauge"))
    if chosen.runs_on == "host":
        raise RecipeError(f"`{chosen.name}` does not run on a board. Choose gauge, lstm or tops.")
    is_gauge = isinstance(chosen, GaugeRecipe)
    bundle_path, report_path = out / f"{Path(chosen.name).name}.soh", out / "report.html"
    json_path = out / "verify.json"
    check_writable(bundle_path)
    with verdict_files("demo", chosen.name, (), json=json_path, html=report_path):
        if logs:
            say("1. Reading the logs")
            training, shown = _holding_out_the_last(logs.read(), is_gauge)
        else:
            training, shown = _laboratory_and_commuter(out) if is_gauge else _cycled_cells(out)

        say(f"\n2. Training `{chosen.name}` on {len(training)} cells, and quantizing it to int8")
        with progress_bar() as progress:
            bundle = train(chosen, training, progress=progress)
        bundle.save(bundle_path)
        show_pairs(bundle.describe())

        seen = "saw" if shown in training else "never saw"
        say(f"\n3. Flashing the board and streaming {shown.cell}, which training {seen}")
        (report,) = run_verification(
            bundle, [shown], choose_stations(), json=json_path, html=report_path
        )

    if is_gauge and not logs:
        say("\n4. The board's state of health (SOH), against the simulated cell's true one\n")
        show_closing_in(report.cells[0].results, shown)
    with prediction_writer(out / "estimates.csv", None) as write:
        write(predict(bundle, shown))
    reports = f"{report_path} in a browser for the report"
    if is_gauge and not logs:
        reports += f", and {show_bad_cell(bundle, out)} for the pack's"
    say(f"\nThe bundle, the estimates and the verdict are in {out}.")
    say(f"Open {reports}.")
