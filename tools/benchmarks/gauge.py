"""The gauge's figures in docs/speed.md."""

import statistics
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from c_kernels import Model
from c_kernels.binding.layout import pack_image, unpack_image
from c_kernels.sources import LIBRARY_DIR
from edge_models.base.errors import CheckError
from edge_models.bundle import Bundle
from edge_models.cells.samples import Samples, rated_mah, to_samples
from edgesoh.cli.console import say, show_table
from firmware_bridge.boards.board import connect
from firmware_bridge.boards.emulator import Emulator
from firmware_bridge.boards.meter import Meter
from firmware_bridge.boards.toolchain import Firmware, build_firmware, copy_library_without
from firmware_bridge.profiling.code_size import link_export, linked_code_bytes
from firmware_bridge.profiling.workload import in_series
from firmware_bridge.verification.run import verify
from testbed import bundles
from tools.benchmarks.recipes import PACK_CELLS

_SMALL_PACK_CELLS = 4
_PATIENCE_S = 120.0
_LEAST_FORECAST = 20_000  # instructions; keeping the history takes far fewer
_HEADER = (
    *("build", "samples", "cells", "push", "worst", "estimate", "median", "worst"),
    *("RAM", "linked code", "image", "state"),
)


def without_life(image: bytes) -> bytes:
    sections = unpack_image(image)
    return pack_image({tag: data for tag, data in sections.items() if not tag.startswith("LIF")})


def _without_reading(folder: Path) -> Firmware:
    copy_library_without("READING", LIBRARY_DIR, folder)
    return build_firmware("m4", emulated=True, library_dir=folder)


def _costs(
    firmware: Firmware, image: bytes, stream: tuple[Samples, int], cells: int, health_only: bool
) -> Iterator[float]:
    samples, rating_mah = stream
    with Emulator(firmware) as emulator, connect(emulator.port, timeout_s=_PATIENCE_S) as board:
        held, meter = board.flash(image), Meter(board)
        if cells == 1:
            cost = meter.stream(samples, rating_mah)
        else:
            cost = meter.stream_series(in_series(samples, cells), rating_mah)
    estimates = [each for estimate, each in cost.estimates if estimate.given]
    counts = [each.count for each in estimates]
    stack_bytes = max(each.stack_bytes or 0 for each in estimates)
    yield from (cells, cost.push_total / cost.pushes, cost.push_worst)
    yield from (statistics.mean(counts), statistics.median(counts), max(counts))
    yield held.scratch_bytes + (cost.pack_bytes or held.cell_bytes) + stack_bytes
    yield linked_code_bytes(link_export(firmware, Model(image), cells, health_only))
    yield from (len(image), held.state_bytes)


def _rows(bundle: Bundle, quick: bool) -> Iterator[list[str]]:
    log, plain = bundles.cell_in_use(days=2), without_life(bundle.image)
    streams = {"synthetic": bundle.estimator.synthetic_samples()}
    streams |= {} if quick else {"simulated": (to_samples(log), rated_mah(log))}
    with tempfile.TemporaryDirectory(prefix="edgesoh-") as folder:
        whole = build_firmware("m4", emulated=True)
        builds = {"health": (_without_reading(Path(folder)), plain), "reading": (whole, plain)}
        if Model(plain).parts != bundle.model.parts:
            builds["life"] = whole, bundle.image
        for build, (firmware, image) in builds.items():
            for source, stream in streams.items():
                for cells in (1, PACK_CELLS) if source == "synthetic" else (1,):
                    figures = _costs(firmware, image, stream, cells, build == "health")
                    yield [build, source, *(f"{figure:,.0f}" for figure in figures)]


def _show_reading_and_forecast(bundle: Bundle) -> None:
    """A forecast costs what its estimate does beyond that of the same gauge without life."""
    log, plain = bundles.cell_in_use(), without_life(bundle.image)
    streams = bundle.estimator.synthetic_samples(), (to_samples(log), rated_mah(log))
    counts = []
    with connect(board="m4", timeout_s=_PATIENCE_S) as board:
        for image in (plain, bundle.image):
            board.flash(image)
            costs = [Meter(board).stream(*stream) for stream in streams]
            counts.append([each.count for cost in costs for _, each in cost.estimates])
        guesses, readings = Meter(board).readings(*streams[0])
    added = (more - less for less, more in zip(*counts, strict=True))
    calls = {
        "reading": readings,
        "reading, before any estimate": guesses,
        "life forecast": [count for count in added if count > _LEAST_FORECAST],
    }
    rows = [
        [call, f"{len(each):,}", f"{statistics.mean(each):,.0f}", f"{max(each):,}"]
        for call, each in calls.items()
        if each
    ]
    show_table(("call", "times", "mean", "worst"), rows)


def _verify_on_m0(bundle: Bundle) -> None:
    log = bundles.cell_in_use(days=1)
    logs = [
        replace(log, cell=f"cell {index}", voltage_v=log.voltage_v + index / 1000)
        for index in range(_SMALL_PACK_CELLS)
    ]
    with connect(board="m0") as board:
        report = verify(board, bundle, logs)
    say(f"\nThe gauge for {len(logs)} cells in series on m0:\n{report}")
    if not report.passed:
        raise CheckError("The gauge failed on m0.")


def run(bundle_path: Annotated[Path | None, typer.Argument()] = None, quick: bool = False) -> None:
    """Of the tests' gauge, or of the one given. --quick leaves out the simulated days, and m0."""
    bundle = Bundle.load(bundle_path) if bundle_path else bundles.bundle(bundles.GAUGE)
    say("\nBoard m4, emulated. Pushes and estimates are in instructions, and the rest in bytes.")
    say("Each build adds its part to the one above.")
    show_table(_HEADER, list(_rows(bundle, quick)))
    if not quick:
        _show_reading_and_forecast(bundle)
        _verify_on_m0(bundle)
