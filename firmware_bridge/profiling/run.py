"""Runs a workload on a board twice: unobserved for its totals, then traced for their parts."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from c_kernels import Model
from edge_models.base.errors import BoardError, ModelError
from edge_models.base.progress import Progress, no_progress, part_of
from edge_models.logs.log import Log
from firmware_bridge.boards.board import Board
from firmware_bridge.boards.meter import INSTRUCTIONS_PER_TURN, Cost, Meter, Step
from firmware_bridge.boards.toolchain import Firmware, build_firmware, built_in_boards
from firmware_bridge.profiling.code_size import code_size, link_export, linked_code_bytes
from firmware_bridge.profiling.report import (
    READING_STAGES,
    CounterCheck,
    Latency,
    Operator,
    Profile,
)
from firmware_bridge.profiling.stack import worst_stack_bytes
from firmware_bridge.profiling.workload import (
    ModelSource,
    VectorSource,
    Workload,
    in_series,
    prepare,
)

_TRACED_INPUTS = 16  # sending a tensor takes far longer than running it
_READ_SAMPLES = 5000
_LOOP_TURNS = 10_000
# A turn is a subtraction and a taken branch: 1 cycle where a core issues both at once, 3 or 4 on
# an M0 to M4, and more where flash has wait states.
_CYCLES_PER_TURN = (1, 16)
_COARSEST_COUNT = 4  # an emulator's timer can tick less often than its instructions
_STAGE_NAMES = {"phase": "rest", "window": "edvcs"}


def _check_counter(meter: Meter) -> CounterCheck:
    # Of several runs the shortest, because an interrupt can only add.
    longer, shorter = (min(meter.loop(n * _LOOP_TURNS) for _ in range(3)) for n in (2, 1))
    counted, instructions = longer - shorter, _LOOP_TURNS * INSTRUCTIONS_PER_TURN
    passed = None
    if meter.unit == "instructions":
        passed = abs(counted - instructions) <= _COARSEST_COUNT
    elif meter.unit == "cycles":
        passed = _CYCLES_PER_TURN[0] <= round(counted / _LOOP_TURNS, 2) <= _CYCLES_PER_TURN[1]
    return CounterCheck(instructions, counted, passed)


def _run_inputs(meter: Meter, work: Workload, progress: Progress) -> tuple[list[Cost], int | None]:
    """Each inference's cost, and how many gave another output than the vectors'."""
    costs, outputs = [], []
    for index, tensor in enumerate(work.inputs):
        progress("Timing", index / len(work.inputs))
        output, cost = meter.inference(tensor)
        outputs.append(output)
        costs.append(cost)
    if work.outputs is None:
        return costs, None
    return costs, int((np.array(outputs) != work.outputs).any(axis=1).sum())


def _time_streams(
    meter: Meter, work: Workload, progress: Progress
) -> tuple[list[Cost], Latency, int | None]:
    """The cost of each estimate that ran every stage and of a push, and the bytes of a pack."""
    streams = []
    for index, (samples, rated_mah) in enumerate(work.streams):
        progress("Timing", index / len(work.streams))
        if work.cells == 1:
            streams.append(meter.stream(samples, rated_mah))
        else:
            streams.append(meter.stream_series(in_series(samples, work.cells), rated_mah))
    pushes = sum(stream.pushes for stream in streams)
    mean = round(sum(stream.push_total for stream in streams) / pushes, 1)
    return (
        [cost for stream in streams for estimate, cost in stream.estimates if estimate.given],
        Latency(mean, max(stream.push_worst for stream in streams), pushes),
        streams[0].pack_bytes,
    )


def _time_readings(meter: Meter, work: Workload) -> dict[str, Latency]:
    """Of one cell. A pack's costs as much for each."""
    if not Model(work.image).has_reading:
        return {}
    samples, rated_mah = work.streams[0]
    first, later = meter.readings(samples[:_READ_SAMPLES], rated_mah)
    by_name = zip(READING_STAGES, (later, first), strict=True)
    return {name: Latency.of(counts) for name, counts in by_name if counts}


def _trace(meter: Meter, work: Workload, progress: Progress) -> list[list[Step]]:
    traces = []
    for index, (samples, rated_mah) in enumerate(work.streams):
        progress("Tracing", index / len(work.streams))
        traces += [steps for e, steps in meter.trace_stream(samples, rated_mah) if e.given]
    inputs = () if work.streams else work.inputs[:_TRACED_INPUTS]
    for index, tensor in enumerate(inputs):
        progress("Tracing", index / len(inputs))
        *operators, rest = meter.trace_inference(tensor)
        traces.append([*operators, Step("head", rest.count)])
    return traces


def _stages(traces: Sequence[Sequence[Step]], own_names: Mapping[str, str]) -> dict[str, Latency]:
    """A network's operators come just before its own stage, and count for it."""
    counts, names = defaultdict(list), {**own_names, **_STAGE_NAMES}
    for steps in traces:
        totals: Counter[str] = Counter()
        operators = 0
        for step in steps:
            operators += step.count
            if step.name != "operator":
                totals[names.get(step.name, step.name)] += operators
                operators = 0
        for name in sorted(totals, key=lambda name: name == "rest"):
            counts[name].append(totals[name])
    return {name: Latency.of(values) for name, values in counts.items()}


def _operators(
    traces: Sequence[Sequence[Step]], known_names: dict[str, tuple[str, ...]]
) -> tuple[tuple[Operator, ...], tuple[Operator, ...]]:
    """Each table entry, and the entries of each name together."""
    runs = defaultdict(list)
    for steps in traces:
        pending = []
        for step in steps:
            if step.name == "operator":
                pending.append(step.count)
            elif pending:
                runs[step.name].append(pending)
                pending = []
    entries, totals = [], []
    for network, rows in runs.items():
        counts = np.array(rows)
        names = known_names.get(network) or [f"entry {i}" for i in range(counts.shape[1])]
        for name, column in zip(names, counts.T, strict=True):
            entries.append(Operator(network, name, 1, Latency.of(column.tolist())))
        for name, count in Counter(names).items():
            sums = counts[:, np.array(names) == name].sum(axis=1)
            totals.append(Operator(network, name, count, Latency.of(sums.tolist())))
    return tuple(entries), tuple(totals)


def _firmware_of(board: Board, folder: str | Path | None) -> Firmware:
    """The build that the board runs. Its version is a digest of its sources, flags and compiler."""
    info = board.info
    if board.emulator is not None:
        return board.emulator.firmware
    if folder is None and info.name not in built_in_boards():
        raise BoardError(f"board {info.name} is not built in. Name its folder with --firmware.")
    built = build_firmware(folder or info.name, emulated=info.emulated)
    if f"{info.firmware_version}\0".encode() not in built.elf.read_bytes():
        raise BoardError(
            f"board {info.name} runs firmware {info.firmware_version}, which is not what this "
            "computer builds. Load the agent from `edgesoh firmware`."
        )
    return built


def measure(
    board: Board,
    work: Workload,
    firmware: str | Path | None = None,
    progress: Progress = no_progress,
) -> Profile:
    notes = []
    runtime_bytes = library_bytes = linked_bytes = worst_stack = None
    try:
        built = _firmware_of(board, firmware)
        notes += [built.shrunk_note] if built.shrunk_note else []
        runtime_bytes, library_bytes = code_size(built)
        if not built.board.native:
            linked = link_export(built, Model(work.image), work.cells)
            linked_bytes, worst_stack = linked_code_bytes(linked), worst_stack_bytes(built, linked)
    except BoardError as error:
        notes.append(f"The code's size is unknown: {error}")
    image = board.flash(work.image, part_of(progress, 0, 3))
    meter = Meter(board)
    costs, mismatches = _run_inputs(meter, work, part_of(progress, 1, 3))
    stages, pack_bytes = {}, None
    if work.streams:
        costs, stages["push"], pack_bytes = _time_streams(meter, work, part_of(progress, 1, 3))
        stages |= _time_readings(meter, work)
    if not costs:
        raise BoardError(
            f"Board {board.info.name} gave no estimate where the host does. Run `edgesoh verify`."
        )
    try:
        traces = _trace(meter, work, part_of(progress, 2, 3))
    except ModelError as error:  # the model fits, so its totals stand
        traces = []
        notes.append(f"Stages and operators were not timed. {error}")
    operators, operator_totals = _operators(traces, work.operator_names)
    real = meter.unit in ("cycles", "ticks")
    return Profile(
        model=work.name,
        image_identity=f"{image.identity:08x}",
        image_sha256=hashlib.sha256(work.image).hexdigest(),
        workload=work.described,
        board=board.info.name,
        firmware=board.info.firmware_version,
        unit=meter.unit,
        counter_hz=board.info.counter_hz if real else None,
        counter_check=_check_counter(meter),
        total=Latency.of([cost.count for cost in costs]),
        stages=stages | _stages(traces, work.stage_names),
        operators=operators,
        operator_totals=operator_totals,
        scratch_bytes=image.scratch_bytes,
        stage_scratch_bytes=work.stage_scratch_bytes,
        cell_bytes=image.cell_bytes,
        cells=work.cells,
        pack_bytes=pack_bytes,
        state_bytes=image.state_bytes,
        stack_bytes=max(cost.stack_bytes or 0 for cost in costs) or None,
        worst_stack_bytes=worst_stack,
        code_bytes=library_bytes if work.streams else runtime_bytes,
        runtime_bytes=runtime_bytes,
        library_bytes=library_bytes,
        linked_code_bytes=linked_bytes,
        image_bytes=image.image_bytes,
        vectors=None if work.outputs is None else len(work.outputs),
        mismatches=mismatches,
        notes=tuple(notes),
    )


def profile(
    board: Board,
    model: ModelSource,
    logs: Log | Iterable[Log] = (),
    *,
    vectors: VectorSource | None = None,
    cells: int = 1,
    firmware: str | Path | None = None,
    progress: Progress = no_progress,
) -> Profile:
    """Flashes a bundle or an int8 .tflite model, and reports what the board measures of it.

    A bundle runs on the `logs`, or on synthetic cycles. `vectors` is an .npz file or a mapping with
    the network's `inputs` and `outputs`. `firmware` is the folder of a board that is not built in,
    for the size of its code. With several `cells` in series, a push is one soh_pack_push and the
    RAM is the whole pack's. Raises ModelError for a model that cannot run or does not fit.
    """
    return measure(board, prepare(model, logs, vectors, cells), firmware, progress)
