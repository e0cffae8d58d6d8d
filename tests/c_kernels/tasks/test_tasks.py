"""The control task and the background task, sharing a cell or a pack."""

from pathlib import Path

import numpy as np
import pytest

from c_kernels import NO_CURRENT, NO_VOLTAGE, Cell
from c_kernels.sources import c_files
from testbed import bundles
from testbed.native import FUZZ_DIR, compile_objects, run

pytestmark = pytest.mark.compiles

HERE = Path(__file__).parent
EACH_BATTERY = pytest.mark.parametrize(
    ("recipe", "cells"), [("gauge", 1), ("gauge", 2), ("partial", 1), ("partial", 2), ("lstm", 1)]
)


def built(folder, name, *flags):
    compiler = ["cc", "-O1", "-D_XOPEN_SOURCE=600", *flags]
    sources = [*c_files(), FUZZ_DIR / "support.c", HERE / "battery.c", HERE / f"{name}.c"]
    run([*compiler, *compile_objects(compiler, sources, folder), "-o", folder / name])
    return folder / name


@pytest.fixture(scope="module")
def threads(tmp_path_factory):
    return built(tmp_path_factory.mktemp("threads"), "threads", "-fsanitize=thread", "-pthread")


@pytest.fixture(scope="module")
def interleavings(tmp_path_factory):
    hooks = ("-include", HERE / "switch_points.h")
    return built(tmp_path_factory.mktemp("interleavings"), "interleavings", *hooks)


def printed(program, folder, bundle, samples, rated_mah, cells):
    (folder / "image").write_bytes(bundle.image)
    samples.tofile(folder / "samples")
    command = [program, folder / "image", folder / "samples", rated_mah, cells]
    return map(int, run(command, timeout=300).split())


@EACH_BATTERY
def test_two_threads_race_nowhere_and_lose_no_charge(threads, tmp_path, recipe, cells):
    bundle = bundles.bundle(recipe)
    samples, rated_mah = bundle.estimator.synthetic_samples()
    samples["voltage_mv"][50::211], samples["current_ma"][70::311] = NO_VOLTAGE, NO_CURRENT
    estimates, counted_mah = printed(threads, tmp_path, bundle, samples, rated_mah, cells)
    assert estimates >= 2 * cells
    if recipe == "gauge":
        alone = Cell(bundle.model, rated_mah)
        details = (alone.feed(samples) + alone.flush())[-1].details
        assert counted_mah == pytest.approx(details.charged_mah + details.discharged_mah, abs=2)


@EACH_BATTERY
def test_any_interleaving_gives_what_whole_calls_do(interleavings, tmp_path, recipe, cells):
    bundle = bundles.bundle(recipe)
    samples, rated_mah = bundle.estimator.synthetic_samples()
    samples = np.concatenate([samples] * 2, dtype=samples.dtype)
    whole, interrupted = printed(interleavings, tmp_path, bundle, samples, rated_mah, cells)
    assert whole == 252
    assert interrupted > (10_000 if recipe == "gauge" else 10)
