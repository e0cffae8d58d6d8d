"""Commands that train and run models on the host."""

import json
import re
from collections import Counter
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from edge_models.base.errors import InputError, LogError
from edge_models.base.files import check_outputs, check_writable, write_atomically
from edgesoh.cli.boards import EmptyV, FullV, Html, InitialSoh, InitialSohMargin
from edgesoh.cli.console import progress_bar, say, show_pairs, warn
from edgesoh.cli.evaluation_text import show_evaluation, show_life
from edgesoh.cli.log_input import LogInput, takes_logs
from edgesoh.cli.verdicts import verdict_files

app = typer.Typer()

_LATE_START = 10
_OTHER_TABLES = (".xlsx", ".xls", ".ods", ".parquet", ".json", ".mat", ".gz")

RecipeName = Annotated[
    str, typer.Argument(metavar="RECIPE", help="A name from `edgesoh recipes`, or a .toml file.")
]
BundlePath = Annotated[Path, typer.Argument(metavar="B.soh", help="A bundle from `edgesoh train`.")]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same model.")]
Ageing = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="A table of cell, cycle_count and capacity_ah, to teach a gauge the life left.",
    ),
]
EndOfLife = Annotated[
    float | None,
    typer.Option(metavar="PCT", help="The SOH at which a gauge's life ends. [default: 80]"),
]
Jobs = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, help="Local workers. [default: as cores and memory allow]"),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Work on this Dask cluster, such as tcp://host:8786."),
]


@app.command()
def recipes(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="Print this one.")] = None,
) -> None:
    """List the built-in recipes, or print one to copy and edit."""
    from edge_models.methods.recipe import built_in_names, load_recipe, recipe_text

    if name:
        say(recipe_text(name).rstrip())
    else:
        show_pairs([(each, load_recipe(each).description) for each in built_in_names()])


@app.command()
@takes_logs(required=False)
def train(
    recipe: RecipeName,
    logs: LogInput,
    out: Annotated[Path, typer.Option(metavar="B.soh", help="The bundle to write.")],
    cell: Annotated[
        Path | None,
        typer.Option(metavar="CELL.toml", help="The cell's datasheet. A gauge then needs no log."),
    ] = None,
    ageing: Ageing = None,
    end_of_life: EndOfLife = None,
    seed: Seed = 0,
) -> None:
    """Train a model, quantize it, check it and write its bundle."""
    from edge_models import training

    if not logs and not cell:
        raise InputError("Give the logs to train on, or for a gauge a datasheet with --cell.")
    check_writable(out, [*logs.paths, Path(recipe), *filter(None, [cell, ageing])])
    with progress_bar() as progress:
        bundle = training.train(
            recipe,
            logs.each() if logs else (),
            cell=cell,
            ageing=ageing,
            end_of_life_pct=end_of_life,
            seed=seed,
            progress=progress,
        )
    bundle.save(out)
    show_pairs([*bundle.describe(), ("written to", str(out))])


class _SeveralAfterOn(TyperCommand):
    """An option takes one value, so a second log after --on would be trained on, and not scored."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words: list[str] = []
        for word in args:
            after_on = words[-2:-1] == ["--on"] or (words and words[-1].startswith("--on="))
            words += ["--on", word] if after_on and not word.startswith("-") else [word]
        return super().parse_args(ctx, words)


def _evaluate_life(recipe: str, ageing: Path, json_path: Path | None, **options: Any) -> None:
    from edge_models.evaluation import evaluate_life

    with (
        verdict_files("evaluate", recipe, [ageing, Path(recipe)], json=json_path),
        progress_bar() as progress,
    ):
        scores = evaluate_life(recipe, ageing, progress=progress, **options)
    say(f"{recipe} on the curves of {ageing}, with a simulated gauge's error")
    show_life(scores)
    if json_path:
        document = {"recipe": recipe, "life": {name: asdict(each) for name, each in scores.items()}}
        write_atomically(json_path, json.dumps(document, indent=2) + "\n")


@app.command(cls=_SeveralAfterOn)
@takes_logs(required=False)
def evaluate(
    recipe: RecipeName,
    logs: LogInput,
    on: Annotated[
        list[Path] | None,
        typer.Option(metavar="LOG...", help="Score these cells, and only train on the first logs."),
    ] = None,
    json_path: Annotated[
        Path | None, typer.Option("--json", metavar="F", help="Write a JSON report.")
    ] = None,
    html: Html = None,
    sensor_errors: Annotated[
        bool,
        typer.Option(
            "--sensor-errors", help="Also score with offset, gain, noise and slow sampling."
        ),
    ] = False,
    ageing: Ageing = None,
    end_of_life: EndOfLife = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Score a recipe on cells that it has not seen.

    It cross-validates by cell, and shows int8, float and the plain method side by side. With --on,
    a training cell is left out while a cell of its name is scored. With --ageing and no logs, it
    scores a gauge's life left on those curves.
    """
    from edge_models import evaluation

    if not logs:
        if not ageing or on or html or sensor_errors:
            raise InputError(
                "Give the logs to train on. Only --ageing goes without them, and then not with "
                "--on, --html or --sensor-errors."
            )
        options = {"rated_ah": logs.rated_ah, "end_of_life_pct": end_of_life, "seed": seed}
        _evaluate_life(recipe, ageing, json_path, **options)
        return
    inputs = [*logs.paths, *(on or ()), Path(recipe), ageing]
    scored = LogInput(on, logs.rated_ah, logs.options) if on else None
    with (
        verdict_files("evaluate", recipe, inputs, json=json_path, html=html),
        progress_bar() as progress,
    ):
        result = evaluation.evaluate(
            recipe,
            logs.each(logs.skip),
            on=scored.each(logs.skip) if scored else None,
            ageing=ageing,
            end_of_life_pct=end_of_life,
            seed=seed,
            sensor_errors=sensor_errors,
            jobs=jobs,
            scheduler=scheduler,
            on_error=logs.skip,
            progress=progress,
        )
    show_evaluation(result)
    if json_path:
        write_atomically(json_path, json.dumps(result.to_json(), indent=2) + "\n")
    if html:
        from edgesoh.reports import write_evaluation

        write_evaluation(result, html)
    logs.exit_if_skipped()


def _seconds(duration: str) -> float:
    from edge_models.logs.units import UNITS, unit_named

    parts = re.fullmatch(r"(\d*\.?\d+) ?([a-z]+)", duration)
    if not parts or not (unit := unit_named("time", parts[2])):
        raise InputError(f"Cannot read --every '{duration}'. Give a time such as 10min, 1h or 7d.")
    return float(parts[1]) * UNITS["time"][unit].size


@app.command()
@takes_logs()
def predict(
    bundle_path: BundlePath,
    logs: LogInput,
    out: Annotated[Path, typer.Option(metavar="F.csv", help="One row for each cycle.")],
    every: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="A row for each such time instead, such as 1h or 7d."),
    ] = None,
    curves: Annotated[
        Path | None, typer.Option(metavar="F.csv", help="Also write each cycle's forecast.")
    ] = None,
    html: Html = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    empty_v: EmptyV = None,
    full_v: FullV = None,
    initial_soh: InitialSoh = None,
    initial_soh_margin: InitialSohMargin = None,
) -> None:
    """Estimate charge and health from logs, with a board's C code on this computer.

    A bad log is reported and makes the exit code 2; the other cells are still written.
    """
    from edge_models.bundle import Bundle
    from edge_models.inference.findings import Alerts, latest_estimate, weakest_sentence
    from edge_models.inference.fleet import predict_files
    from edge_models.references.estimates import Prediction
    from edgesoh.tables import prediction_writer

    bundle = Bundle.load(bundle_path).with_voltages(empty_v, full_v)
    bundle = bundle.with_initial_soh(initial_soh, initial_soh_margin)
    check_outputs([out, curves, html], [bundle_path, *logs.paths])
    every_s = None if every is None else _seconds(every)
    if every and curves:
        raise InputError("--curves gives a forecast for each cycle, so it cannot go with --every.")
    for table in filter(None, (out, curves)):
        if table.suffix.lower() in _OTHER_TABLES:
            raise InputError(f"predict writes CSV, but {table} names another format. Use .csv.")
    if curves and not bundle.estimator.traits.end_of_life_pct:
        warn(
            f"`{bundle.recipe_name}` gives no forecast, so {curves} will have no rows; `tops` does."
        )
    written = set()
    statuses: Counter[str] = Counter()
    packs: dict[str, list[Prediction]] = {}  # each cell's latest estimate
    alerts = Alerts()
    with (
        progress_bar() as progress,
        prediction_writer(out, curves) as write,
        closing(
            predict_files(
                bundle,
                logs.paths,
                logs.rated_ah,
                every_s=every_s,
                jobs=jobs,
                scheduler=scheduler,
                on_error=logs.skip,
                progress=progress,
                **logs.options,
            )
        ) as cells,
    ):
        for cell in cells:
            rows = cell.predictions
            logs.warn_once(cell)
            if bundle.estimator.traits.reads_age and rows[0].cycle_count > _LATE_START:
                warn(
                    f"{cell.cell} starts at cycle {rows[0].cycle_count}, but this model counts a "
                    "cell's age from the start of its log. For a sound forecast, give all of it."
                )
            statuses.update(row.status for row in rows)
            write(rows)
            written.add(cell.cell)
            alerts.add(rows)
            if cell.source and (pack := cell.source.pack) and (latest := latest_estimate(rows)):
                packs.setdefault(pack, []).append(latest)
        if not written:  # every log was bad, so earlier files stay as they are
            raise typer.Exit(LogError.exit_code)
    counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    say(f"Wrote {statuses.total()} {'rows' if every else 'cycles'} to {out}: {counts}")
    for sentence in alerts.sentences():
        say(f"Alert: {sentence}")
    for pack, estimates in packs.items():
        say(weakest_sentence(pack, estimates))
    if html:
        from edgesoh.reports import write_predictions

        # The report draws samples and labels, which the workers do not send back.
        again = logs.in_pieces(logs.skip if logs.skipped else None)
        write_predictions(bundle, (log for log in again if log.cell in written), html)
    logs.exit_if_skipped()
