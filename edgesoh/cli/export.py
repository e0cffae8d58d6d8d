"""The command that turns a bundle into C sources."""

from pathlib import Path
from typing import Annotated

import typer

from edgesoh.cli.boards import EmptyV, FullV, InitialSoh, InitialSohMargin
from edgesoh.cli.console import say
from edgesoh.cli.models import BundlePath

app = typer.Typer()


@app.command()
def export(
    bundle_path: BundlePath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A folder for the sources.")],
    all_parts: Annotated[
        bool, typer.Option("--all-parts", help="Link all of the library, to load other models.")
    ] = False,
    single_file: Annotated[
        bool, typer.Option("--single-file", help="Write one .c and one .h file, for any IDE.")
    ] = False,
    health_only: Annotated[
        bool, typer.Option("--health-only", help="Leave out a gauge's reading of charge.")
    ] = False,
    empty_v: EmptyV = None,
    full_v: FullV = None,
    initial_soh: InitialSoh = None,
    initial_soh_margin: InitialSohMargin = None,
) -> None:
    """Write C sources, the model and CMake for a firmware tree.

    An earlier export in the folder is replaced. Files that you made or edited never are.
    """
    from edge_models.bundle import Bundle
    from edgesoh import exporting

    bundle = Bundle.load(bundle_path).with_voltages(empty_v, full_v)
    bundle = bundle.with_initial_soh(initial_soh, initial_soh_margin)
    written = exporting.export(
        bundle, out, all_parts=all_parts, single_file=single_file, health_only=health_only
    )
    model = bundle.model
    say(f"Wrote model {model.identity:08x} and its library to {out}, as {len(written)} files.")
    say(
        f"It needs {len(bundle.image):,} bytes of flash beside the code, {model.scratch_bytes:,} "
        f"of scratch RAM and {model.memory_bytes(health_only)[0]:,} for each cell. A cell's saved "
        f"state takes {model.state_bytes:,}."
    )
    if not all_parts:
        say("It links only what this model uses. To load other models later, add --all-parts.")
    if single_file:
        say("Add soh_model.c to your project as C99, and include soh_model.h.")
    else:
        say("Add the folder with CMake's add_subdirectory and link `edgesoh`; see example/.")
        say("It is also a Zephyr module, an ESP-IDF component, and an Arduino library.")
