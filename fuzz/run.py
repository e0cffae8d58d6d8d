"""Builds the libFuzzer targets with the sanitizers, and runs them. Exits 1 on any finding.

python -m fuzz.run                  ten minutes for each parser
python -m fuzz.run image --seconds 60
"""

import argparse
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np

from c_kernels import Cell, Model
from edge_models.cells.samples import to_samples
from edge_models.methods.gauge.settings import Settings, sections
from firmware_bridge.boards.toolchain import tool_environment
from firmware_bridge.wire.framing import encode_frame
from firmware_bridge.wire.protocol import HEADER, MAX_PAYLOAD_BYTES, Command, Region, Watch
from firmware_bridge.wire.row_coding import encode_runs, runs_of
from firmware_bridge.wire.sample_coding import encode_samples
from testbed import bundles
from testbed.material import cell_log, image_of_network
from testbed.native import FUZZ_DIR, SANITIZERS, bench_sources, compile_objects, run
from testbed.packs import CELLS, string_of_cells
from testbed.tflite_models import dense_model, lstm_model, transformer_model

TARGETS = ("frames", "image", "tuning", "state", "samples")

# The largest network that the loader accepts takes many seconds under the sanitizers.
_HANG_S = 120
_ESTIMATORS = ("partial", "lstm", "dsta-gru", "gauge")
_RAW_BYTES, _FIRST_REQUEST_KIND = 0, 2  # as in frames.c


def _request(command, layout="", *values, data=b""):
    payload = struct.pack(f"<{layout}", *values) + data
    return bytes([_FIRST_REQUEST_KIND + command, len(payload)]) + payload


def _streaming(watch):
    samples = to_samples(cell_log(cycles=1))[::2]
    script = _request(Command.START_PACK, "H", 2) + _request(Command.START_CELL, "HI", 1, 0)
    while len(samples):
        count, encoded = encode_samples(samples, MAX_PAYLOAD_BYTES - 4)
        script += _request(Command.PUSH, "HBB", 1, watch, count, data=encoded)
        samples = samples[count:]
    script += _request(Command.FLUSH, "HB", 1, watch) + _request(Command.SAVE, "H", 1)
    return script + _request(Command.RESTORE, "HI", 0, 2000) + _request(Command.SUMMARIZE)


def _streaming_in_series():
    runs = next(runs_of(string_of_cells(cycles=1)[::4]))
    script = _request(Command.START_SERIES, "HIB", CELLS, 0, 1)
    while len(runs):
        count, encoded = encode_runs(runs, MAX_PAYLOAD_BYTES - 2)
        script += _request(Command.PUSH_SERIES, "H", count, data=encoded)
        runs = runs[count:]
    script += _request(Command.COLLECT, "BB", Watch.DIGESTS, 1)
    script += _request(Command.SLEPT, "HI", 0, 2**31) + _request(Command.QUERY_CELL, "H", 1)
    return script + _request(Command.QUERY_PACK)


def _updating(image):
    script = _request(Command.BEGIN, "I", len(image))
    for offset in range(0, len(image), MAX_PAYLOAD_BYTES):
        script += _request(Command.PROGRAM, data=image[offset : offset + MAX_PAYLOAD_BYTES])
    script += _request(Command.OPEN, "I", zlib.crc32(image))
    return script + _request(Command.SELF_TEST) + _request(Command.ACTIVATE)


def _frame_seeds():
    hello = encode_frame(HEADER.pack(5, 1, Command.HELLO))
    invoking = (
        _request(Command.WRITE, "BI", Region.INPUT, 0, data=b"abc")
        + _request(Command.INVOKE, "B", Watch.TRACE)
        + _request(Command.READ, "BIB", Region.TRANSFER, 0, 10)
    )
    return [
        bytes([_RAW_BYTES, len(hello)]) + hello,
        _request(Command.DESCRIBE) + _request(Command.TIME_LOOP, "I", 3) + _request(Command.RESET),
        _request(Command.ROLL_BACK, "I", 2) + _streaming(Watch.DIGESTS),
        _updating(image_of_network(dense_model(4, (2,)))) + invoking,
        *map(_streaming, Watch),
        _streaming_in_series(),
    ]


def _state_seeds(image):
    """After a discharge, and after a charge, which a model that reads both phases holds."""
    log = cell_log()
    for end in (None, np.flatnonzero(log.current_a > 0)[-1] + 1):
        cell = Cell(Model(image))
        cell.feed(to_samples(log)[:end])
        cell.flush()
        yield cell.save()


def _tuning_seed():
    plain = Settings(rated_mah=1000)
    start = len(sections(plain, {})["GAUG"]) - 4
    return sections(plain.with_tuning(), {})["GAUG"][start:]


def _sample_seeds():
    """A day of use for each model, with the estimates taken at once. See event_t in samples.c."""
    samples = to_samples(bundles.cell_in_use(days=1))[::4]
    steps_ms = np.diff(samples["time_ms"], prepend=samples["time_ms"][0])
    columns = (steps_ms, *(samples[name] for name in samples.dtype.names[1:4]))
    events = b"".join(struct.pack("<IiHhhH", *row, 0, 0) for row in zip(*columns, strict=True))
    return [struct.pack("<II", model, 0) + events for model in range(len(_ESTIMATORS))]


def _write_all(folder, contents):
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"seed{index}" for index in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    return paths


def prepare(folder):
    """Builds every target in `folder`, and writes its seeds."""
    estimators = [bundles.bundle(name).image for name in _ESTIMATORS]
    networks = [image_of_network(make()) for make in (dense_model, lstm_model, transformer_model)]
    _write_all(folder / "estimators", estimators)
    _write_all(folder / "frames-corpus", _frame_seeds())
    _write_all(folder / "samples-corpus", _sample_seeds())
    _write_all(folder / "image-corpus", estimators + networks)
    _write_all(folder / "tuning-corpus", [_tuning_seed()])
    states = [state for each in estimators for state in _state_seeds(each)]
    states += [path.read_bytes() for path in bundles.FIXTURES.parent.glob("*/gauge.state")]
    _write_all(folder / "state-corpus", states)

    # Tracing every comparison would slow the networks' inner loops tenfold.
    coverage = ("-fsanitize=fuzzer-no-link", "-fno-sanitize-coverage=trace-cmp")
    compiler = ["clang", "-O1", *SANITIZERS, *coverage]
    mains = [FUZZ_DIR / f"{target}.c" for target in TARGETS]
    objects = compile_objects(compiler, [*mains, *bench_sources()], folder)
    for target, main in zip(TARGETS, objects, strict=False):
        shared = objects[len(TARGETS) :]
        run(["clang", *SANITIZERS, "-fsanitize=fuzzer", main, *shared, "-o", folder / target])


def fuzz(folder, target, *limits, **options):
    """Runs one prepared target. An input that fails is left in `folder`."""
    images = ":".join(map(str, sorted((folder / "estimators").iterdir())))
    return subprocess.run(
        [f"./{target}", f"{target}-corpus", f"-timeout={_HANG_S}", "-print_final_stats=1", *limits],
        cwd=folder,
        env=tool_environment() | {"FUZZ_IMAGES": images},
        **options,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("targets", nargs="*", default=TARGETS, help=", ".join(TARGETS))
    parser.add_argument("--seconds", type=int, default=600, help="for each target")
    parser.add_argument("--out", type=Path, default=Path("build/fuzz"), help="keeps the corpus")
    arguments = parser.parse_args()
    if unknown := set(arguments.targets) - set(TARGETS):
        parser.error(f"no target is named {unknown.pop()}")
    folder = arguments.out.resolve()
    prepare(folder)
    limit = f"-max_total_time={arguments.seconds}"
    failed = [target for target in arguments.targets if fuzz(folder, target, limit).returncode]
    if failed:
        sys.exit(f"Findings in {', '.join(failed)}; the inputs are in {folder}.")
    print(f"No finding in {', '.join(arguments.targets)}.")


if __name__ == "__main__":
    main()
