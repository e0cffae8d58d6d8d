"""Where a model's instructions and bytes go, from QEMU's log of each block that it runs."""

import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from c_kernels import Model
from edgesoh.cli.console import say, show_table
from firmware_bridge.boards.board import connect
from firmware_bridge.boards.emulator import Emulator
from firmware_bridge.boards.meter import Meter
from firmware_bridge.boards.toolchain import Firmware, build_firmware, run_binutil
from firmware_bridge.profiling.code_size import link_export
from firmware_bridge.profiling.workload import Workload, in_series, prepare
from testbed import bundles

_CALLS = ("soh_cell_push", "soh_pack_push", "soh_cell_estimate", "soh_model_invoke")
_PATIENCE_S = 120.0
_FIRST_WIDE_THUMB = 0xE800


def _instructions(words: list[str]) -> int:
    """Thumb's halfwords are counted afresh, because QEMU's listing splits Helium's instructions."""
    count, rest = 0, iter(words)
    for word in rest:
        count += 1
        if len(word) == 4 and int(word, 16) >= _FIRST_WIDE_THUMB:
            next(rest, None)
    return count


def _blocks(log: Iterable[str]) -> Iterator[tuple[str, int]]:
    """Each block's function and length. QEMU lists a block's instructions before its first run."""
    lengths: dict[str, int] = {}
    listed: list[str] = []
    for line in log:
        if line.startswith("Trace"):
            _, _, block, _, function = line.split(" ")
            if listed:
                lengths[block], listed = _instructions(listed), []
            yield function.strip(), lengths[block]
        elif line.startswith("IN:"):
            listed = []
        elif line.startswith("0x"):
            listed += line.split("  ")[1].split()


def _show_instructions(log: Iterable[str], top: int) -> None:
    """A call lasts until the function that made it runs again."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    calls: Counter[str] = Counter()
    call = caller = ""
    for function, instructions in _blocks(log):
        if call and function == caller:
            call = ""
        elif not call and function in _CALLS:
            call = function
            calls[call] += 1
        if call:
            counts[call][function] += instructions
        else:
            caller = function
    for call, functions in counts.items():
        total = functions.total()
        say(f"\n{call}: {total / calls[call]:,.0f} instructions, the mean of {calls[call]:,} calls")
        rows = [
            [function, f"{count / calls[call]:,.0f}", f"{100 * count / total:.1f}"]
            for function, count in functions.most_common(top)
        ]
        show_table(["function", "instructions", "%"], rows)


def _show_bytes(firmware: Firmware, work: Workload, top: int) -> None:
    linked = link_export(firmware, Model(work.image), work.cells)
    lines = run_binutil(firmware, "nm", ["-S", "--size-sort", "-r", str(linked)]).splitlines()
    sizes = [(name, int(size, 16)) for _, size, _, name in map(str.split, lines)]
    say(f"\nAn export links {sum(size for _, size in sizes):,} bytes of symbols.")
    show_table(["symbol", "bytes"], [[name, f"{size:,}"] for name, size in sizes[:top]])


def _exercise(port: str, work: Workload) -> None:
    with connect(port, timeout_s=_PATIENCE_S) as board:
        board.flash(work.image)
        meter = Meter(board)
        for tensor in work.inputs[:1]:
            meter.inference(tensor)
        for samples, rated_mah in work.streams:
            if work.cells == 1:
                meter.stream(samples, rated_mah)
            else:
                meter.stream_series(in_series(samples, work.cells), rated_mah)


def run(model: str, board: str = "m4", cells: int = 1, top: int = 25) -> None:
    """MODEL is a bundle, an int8 .tflite file, or the recipe of one of the tests' bundles.

    For Arm boards. An inlined function counts for its caller. Means include every estimate.
    """
    source = model if Path(model).suffix else bundles.bundle(model)
    work, firmware = prepare(source, (), None, cells), build_firmware(board, emulated=True)
    with tempfile.TemporaryDirectory(prefix="edgesoh-") as folder:
        log = Path(folder, "qemu.log")
        with Emulator(firmware, ["-d", "in_asm,exec,nochain", "-D", str(log)]) as emulator:
            _exercise(emulator.port, work)
        with log.open() as lines:
            _show_instructions((line for line in lines if line.endswith("\n")), top)
    _show_bytes(firmware, work, top)
