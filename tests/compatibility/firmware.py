"""Builds and runs a release's gauge_firmware.c, with the states of the pack that it saved."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import edgesoh
from c_kernels.sources import INCLUDE_DIR, SOURCE_DIR, c_files
from edge_models.cells.samples import to_samples

PROGRAM = Path(__file__).with_name("gauge_firmware.c")
STATES, PRINTED = "pack.states", "pack.answers.json"
_OFFSETS_MV = (0, -6, 4)


def library(folder):
    """Today's, as object files."""
    command = ["cc", "-c", f"-I{INCLUDE_DIR}", f"-I{SOURCE_DIR}", *c_files()]
    subprocess.run(command, cwd=folder, check=True)
    return sorted(folder.glob("*.o"))


def run(release, headers, objects, action, work):
    """Saves after the first half of the release's log, or restores and goes on from there."""
    # A copy, so that the soh.h beside the program does not hide the one asked for.
    program = shutil.copy(release / PROGRAM.name, work)
    subprocess.run(["cc", f"-I{headers}", program, *objects, "-o", work / "firmware"], check=True)
    cell = json.loads((release / "gauge.answers.json").read_text())["cell"]
    samples = np.array_split(to_samples(edgesoh.read_log(release / cell)), 2)[action == "restore"]
    voltages_mv = samples["voltage_mv"][:, None] + np.array(_OFFSETS_MV)
    rows = np.column_stack([samples["time_ms"], samples["current_ma"], voltages_mv])
    rows.astype(np.int32).tofile(work / "rows")
    command = [work / "firmware", release / "gauge.image", work / "rows", release / STATES, action]
    lines = subprocess.check_output(command, text=True).splitlines()
    sizes, *cells = (list(map(int, line.split())) for line in lines)
    return {"sizes": sizes, "restored": cells[:3], "at_the_end": cells[3:]}


def write(release):
    for path in (PROGRAM, INCLUDE_DIR / "soh.h", INCLUDE_DIR / "soh_port.h"):
        shutil.copy(path, release)
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        objects = library(work)
        run(release, release, objects, "save", work)
        printed = run(release, release, objects, "restore", work)
    (release / PRINTED).write_text(json.dumps(printed) + "\n")
