"""The figures on real cells that `edgesoh evaluate` does not give. See docs/accuracy.md."""

from pathlib import Path

import numpy as np

from c_kernels import Model, Stage
from edge_models.bundle import Bundle
from edge_models.cells.labelled import LabelledCell
from edge_models.evaluation.scores import scored_labels
from edge_models.inference.prediction import predict
from edge_models.logs import Log, read_logs
from edge_models.methods.cycle.front_ends.base import Signals
from edge_models.methods.cycle.front_ends.counting import counted_phase
from edge_models.methods.cycle.front_ends.whole_phase import WholePhase, encode_phase
from edge_models.methods.cycle.image import front_end_image
from edge_models.references.integer_reference import integer_reference
from edge_models.training import train
from tools.papers.common import USUAL_NASA

HOT_OR_COLD_NASA = ("B0029", "B0031", "B0042", "B0046", "B0047", "B0054", "B0055")
OTHER_LOAD_NASA = ("B0025", "B0027", "B0036")
TRACE_POINTS = 255


def grid_agreement(name: str, logs: list[Log]) -> None:
    settings = WholePhase(kind="edvcs").learn([LabelledCell.of(log) for log in logs])
    model = Model(front_end_image(settings))
    distances: dict[str, list[np.ndarray]] = {"fit the buffer": [], "were halved": []}
    for log in logs:
        signals = Signals.of(log)
        for phase in integer_reference(model, log):
            if grid := phase.stages.get(Stage.GRID):
                counted = counted_phase(settings, signals, phase.rows)
                if expected := encode_phase(settings, counted):
                    kind = (
                        "were halved" if len(counted.charges) > TRACE_POINTS else "fit the buffer"
                    )
                    apart = np.abs(expected.grid.ravel() - np.frombuffer(grid, np.uint8))
                    distances[kind].append(apart.astype(np.uint8))
    for kind, rows in distances.items():
        if rows:
            equal, near = (100 * np.mean(np.array(rows) <= bins) for bins in (0, 1))
            print(
                f"{name}: {len(rows)} phases {kind}: {equal:.2f} % equal, {near:.3f} % within one"
            )


def count_trusted(bundle: Bundle, logs: list[Log]) -> tuple[int, int, int]:
    """The scored cycles, those that are ok, and those of them over 2 pp outside their interval."""
    cycles = ok = wrong = 0
    for log in logs:
        labels = scored_labels(LabelledCell.of(log), bundle.estimator.traits.mask_direction)
        for row in predict(bundle, log):
            if (label := labels.get(row.cycle_count)) is None:
                continue
            cycles += 1
            if row.status == "ok" and row.soh_low_pct and row.soh_high_pct:
                ok += 1
                wrong += not row.soh_low_pct - 2 <= label <= row.soh_high_pct + 2
    return cycles, ok, wrong


def out_of_range(recipe: str, nasa: dict[str, Log]) -> None:
    bundle = train(recipe, [nasa[name] for name in USUAL_NASA])
    for group, names in {"hot or cold": HOT_OR_COLD_NASA, "other loads": OTHER_LOAD_NASA}.items():
        cycles, ok, wrong = count_trusted(bundle, [nasa[name] for name in names])
        print(
            f"{recipe}, {group}: of {cycles} scored cycles, {ok} are ok, "
            f"and {wrong} of those lie over 2 pp outside their interval"
        )


def run(data: Path) -> None:
    """DATA holds nasa/, calce/, mit/ and mit_cycles/."""
    nasa = {log.cell: log for log in read_logs([data / "nasa"])}
    grid_agreement("NASA", [nasa[name] for name in USUAL_NASA])
    grid_agreement("CALCE", read_logs([data / "calce"]))
    grid_agreement("MIT charges", read_logs([data / "mit"]))
    grid_agreement("MIT discharges", read_logs([data / "mit_cycles"], rated_ah=1.1))
    for recipe in ("lstm", "partial"):
        out_of_range(recipe, nasa)
