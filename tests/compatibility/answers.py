"""What today's code makes of stored files, as JSON. Writing fixtures and checking them share it."""

import json

import numpy as np

import edgesoh
from c_kernels import Cell, Model
from edge_models.cells.samples import rated_mah, to_samples
from firmware_bridge.wire.framing import Deframer
from firmware_bridge.wire.protocol import HEADER

# Of a verification's report, those that are not about time or the line.
_VERDICT = ("passed", "board", "model", "cycles", "mismatches", "samples", "weakest_soh_pct")
_PREDICTED = (
    *("cycle_count", "status", "soh_pct", "soh_low_pct", "soh_high_pct"),
    *("rul_cycles", "rul_low_cycles", "rul_high_cycles", "knots_pct"),
)


def is_released_gauge(path):
    return path.stem == "gauge" and (path.parent / "RELEASED").exists()


def stored_beside(path):
    file = path.with_suffix(".answers.json")
    assert file.exists(), "A new bundle needs its answers. Run: python -m tests.compatibility"
    stored = json.loads(file.read_text())
    return stored, edgesoh.read_log(path.parent / stored["cell"])


def predictions(bundle, log):
    rows = (
        {name: getattr(row, name) for name in _PREDICTED} for row in edgesoh.predict(bundle, log)
    )
    return [row | {"knots_pct": list(row["knots_pct"])} for row in rows]


def _hex(estimate):
    return estimate and estimate.to_bytes().hex()


def estimates(image, log, state=None, first_sample=0):
    """A cell's last estimate as it starts, then each new one: soh_estimate_t, in hex."""
    model = Model(image)
    model.self_test()
    cell = Cell(model, rated_mah(log))
    if state is not None:
        cell.restore(state)
    last = cell.last_estimate()
    outcomes = cell.feed(to_samples(log)[first_sample:]) + cell.flush()
    return [_hex(last), *(_hex(outcome.estimate) for outcome in outcomes)]


def details(image, log, state, first_sample):
    """A gauge's soh_details_t as it is restored, and at the end. None for any other model."""
    cell = Cell(Model(image), rated_mah(log))
    cell.restore(state)
    restored = cell.details()
    cell.feed(to_samples(log)[first_sample:])
    return restored and [list(restored), list(cell.details())]


def network_outputs(image, inputs):
    model = Model(image)
    model.self_test()
    tensors = np.array([np.frombuffer(bytes.fromhex(text), np.int8) for text in inputs])
    return [output.tobytes().hex() for output in model.invoke(tensors)]


def verdict(report):
    return {name: report[name] for name in _VERDICT}


def conversation(recording):
    """Each request of a recording without retries: (command, payload), (code, payload)."""
    events = [json.loads(line) for line in recording.read_text().splitlines()[1:]]
    sides = []
    for side in ("sent", "received"):
        data = bytes.fromhex("".join(text for _, kind, text in events if kind == side))
        messages = Deframer().feed(data)
        sides.append([(HEADER.unpack_from(m)[2], m[HEADER.size :]) for m in messages])
    return list(zip(*sides, strict=True))
