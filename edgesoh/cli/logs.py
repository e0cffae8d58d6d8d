"""Commands that read, write or fetch logs."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge_models.base.errors import InputError, LogError
from edge_models.base.files import check_writable, write_atomically
from edgesoh.cli.console import progress_bar, say, show_pairs, warn
from edgesoh.cli.log_input import LogInput, takes_logs

if TYPE_CHECKING:
    from edge_models.logs import Log
    from edge_models.logs.pieces import LogInPieces

app = typer.Typer()

Pairs = list[tuple[str, str]]

_MOST_JUDGED_ROWS = 2_000_000


def _differences(pairs: Pairs, first: Pairs) -> Pairs:
    """A pack's further cell. Its faults and warnings are always given in full."""
    troubles = ("fault", "warning")
    name, *own = (pair for pair in pairs if pair not in first or pair[0] in troubles)
    spared = [(label, "none") for label in troubles if label in dict(first).keys() - dict(own)]
    return [name, ("as the first", "of its pack, except for"), *own, *spared]


def _keeping_tests(log: "LogInPieces", tests: list["Log"]) -> Iterator["Log"]:
    """Its pieces. A rated cell's log is kept too, to be judged for training, if there is room."""
    from edge_models.logs.pieces import joined

    room = 0 if log.source.pack else _MOST_JUDGED_ROWS - sum(len(test.time_s) for test in tests)
    kept: list[Log] = []
    for piece in log:
        room -= len(piece.time_s)
        if room >= 0 and piece.rated_ah:
            kept.append(piece)
        yield piece
    if kept and room >= 0:
        tests.append(joined(kept))


def _inspect_logs(logs: LogInput) -> None:
    from edge_models.logs.bus.table import SignalsNotChosenError
    from edge_models.logs.summary import describe, likely_signals

    pack = None
    shown: Pairs = []
    tests: list[Log] = []
    try:
        for log in logs.in_pieces():
            try:
                pairs = describe(
                    replace(log, read=partial(_keeping_tests, log, tests), warnings=())
                )
            except LogError:
                if log.source.likely:
                    show_pairs(likely_signals(log.source.likely))
                raise
            if log.source.pack and pack == (log.source.files, log.source.pack):
                pairs = _differences(pairs, shown)
            else:
                pack, shown = (log.source.files, log.source.pack), pairs
            show_pairs(pairs)
            say("")
    except SignalsNotChosenError as error:
        if not error.likely or len(logs.paths) > 1 or logs.paths[0].is_dir():
            raise
        show_pairs([("file", str(logs.paths[0])), *likely_signals(error.likely)])
        say("Name the battery's signals with --voltage-column and --current-column.")
    if tests:
        from edge_models.methods.gauge.training.review import described

        if pairs := described(tests):
            show_pairs(pairs)


@app.command()
@takes_logs()
def inspect(logs: LogInput) -> None:
    """Show what logs or a bundle hold, and what looks wrong."""
    bundles = [path for path in logs.paths if path.suffix.lower() == ".soh"]
    if bundles:
        from edge_models.bundle import Bundle

        for path in bundles:
            show_pairs(Bundle.load(path).describe())
            say("")
    if others := [path for path in logs.paths if path not in bundles]:
        _inspect_logs(replace(logs, paths=others))


@app.command()
@takes_logs()
def convert(
    logs: LogInput,
    out: Annotated[
        Path,
        typer.Option(
            metavar="PATH",
            help="A .csv or .parquet file, or a folder for several cells and their labels.",
        ),
    ],
) -> None:
    """Write logs in Battery Data Format, keeping every sample row."""
    if out.is_dir() or not out.suffix:
        _convert_to_folder(logs, out)
    else:
        _convert_to_file(logs, out)


def _convert_to_folder(logs: LogInput, out: Path) -> None:
    from edge_models.base.wording import counted
    from edge_models.logs import write_logs
    from edge_models.logs.labels import counted_labels
    from edge_models.logs.pieces import joined

    check_writable(out / "cells.csv")
    if out.resolve() in {(p if p.is_dir() else p.parent).resolve() for p in logs.paths}:
        raise InputError(f"{out} holds the logs themselves. Choose another --out.")

    def pieces(log: "LogInPieces") -> Iterator["Log"]:
        stream = logs.warned(log)
        for piece in stream:
            if piece.stated_capacity_ah and not piece.labels:
                # The format has no column for a capacity that a file states, so it becomes labels.
                whole = joined([piece, *stream])
                piece = replace(whole, labels=counted_labels(whole))
            yield piece

    written = write_logs(map(pieces, logs.in_pieces()), out, ".parquet")
    say(f"Wrote {counted(len(written), 'file')} of samples to {out}")


def _convert_to_file(logs: LogInput, out: Path) -> None:
    from edge_models.logs.write import check_log_suffix, side_files_of, write_pieces

    check_log_suffix(out)
    check_writable(out)
    cells = logs.in_pieces()
    log = next(cells)
    if other := next(cells, None):
        raise InputError(
            f"There are several cells, among them {log.cell} and {other.cell}, and a file holds "
            "one. Give --out a folder."
        )
    if out.exists() and any(map(out.samefile, log.source.files)):
        raise InputError(f"{out} is the log itself. Choose another --out.")
    last_piece, rows = write_pieces(logs.warned(log), out)
    for side_file, text in side_files_of(last_piece, out).items():
        if not side_file.exists():
            write_atomically(side_file, text)
        elif side_file.read_bytes() != text.encode():
            warn(f"{side_file} was there already, and is left as it is")
    say(f"Wrote {rows:,} rows of {log.cell} to {out}")


@app.command()
def download(
    name: Annotated[str, typer.Argument(metavar="SET", help="nasa, calce or mit.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder for the logs.  [default: data/SET]")
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PART", help="A CALCE cell (CS2_35) or an MIT batch (b1); repeatable."
        ),
    ] = None,
    cache: Annotated[
        Path | None,
        typer.Option(metavar="DIR", envvar="EDGESOH_CACHE", help="Where downloads are kept."),
    ] = None,
    mirror: Annotated[
        str | None,
        typer.Option(
            metavar="URL", envvar="EDGESOH_MIRROR", help="A server that has the same files."
        ),
    ] = None,
) -> None:
    """Get a public data set, ready for any command that takes logs."""
    from edge_models.logs import download as sets

    folder = out or Path("data", name)
    with progress_bar() as bar:
        data_set = sets.download(name, folder, only=only, cache=cache, mirror=mirror, progress=bar)
    say(f"The logs are in {folder}. If you publish results, credit {data_set.credit}.")
