"""The packages, built from what Git would hold and used away from the checkout."""

import json
import sys
import tarfile
import zipfile
from importlib.metadata import PathDistribution
from pathlib import Path

import pytest

from edge_models.logs import write_log
from edge_models.methods.recipe import built_in_names
from testbed.material import cell_log
from tests import bundles
from tests.installation.environments import install, pip, run

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("c_kernels", "edge_models", "edgesoh", "firmware_bridge")
TFLITE_RIG = Path(sys.prefix, "tflite-rig")  # `make test-setup` fills it from tflite-rig.txt


def build_wheel(source, folder):
    pip("wheel", "--no-index", "--no-deps", "--no-build-isolation", "--wheel-dir", folder, source)
    (wheel,) = folder.glob("*.whl")
    return wheel


def members(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return set(archive.namelist())


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A repository of its own, with the checkout's files as they are now."""
    folder = tmp_path_factory.mktemp("clone")
    run("git", "init", "--quiet", folder)
    run("git", "--work-tree", ROOT, "add", "--all", folder=folder)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    run("git", *author, "commit", "--no-gpg-sign", "--no-verify", "-m", "Copy", folder=folder)
    run("git", "checkout", ".", folder=folder)
    return folder


@pytest.fixture(scope="module")
def source_package(clone):
    script = "from setuptools.build_meta import build_sdist; build_sdist('dist')"
    run(sys.executable, "-c", script, folder=clone)
    (archive,) = clone.glob("dist/*.tar.gz")
    return archive


@pytest.fixture(scope="module")
def wheel(source_package, tmp_path_factory):
    return build_wheel(source_package, tmp_path_factory.mktemp("wheel"))


@pytest.fixture
def bench(tmp_path):
    """A rig's folder: a bundle and a log."""
    bundles.bundle("lstm").save(tmp_path / "pack.soh")
    write_log(cell_log(cycles=3), tmp_path / "cell.csv")
    return tmp_path


def assert_verifies(program, bench, *flags):
    reports = ("--json", "r.json", "--junit", "r.xml", "--html", "r.html")
    run(program, "verify", "pack.soh", "cell.csv", *reports, *flags, folder=bench)
    report = json.loads((bench / "r.json").read_text())
    assert (report["passed"], report["cycles"]) == (True, 3)
    assert report["max_float_error_pp"] <= report["tolerance_pp"]
    assert "<svg" in (bench / "r.html").read_text()


def test_no_package_lacks_a_file(clone, source_package, wheel, tmp_path):
    tracked = run("git", "ls-files", folder=clone).splitlines()
    with tarfile.open(source_package) as archive:
        archived = {name.partition("/")[2] for name in archive.getnames()}
    assert {name for name in tracked if not name.startswith((".ci/", ".github/"))} <= archived
    assert {name for name in tracked if name.startswith(PACKAGES)} - members(wheel) == set()
    assert any(name.endswith("/LICENSE") for name in members(wheel))
    assert members(build_wheel(f"git+{clone.as_uri()}", tmp_path)) == members(wheel)


def test_the_core_install_does_all_but_train(wheel, bench):
    (metadata,) = (path for path in zipfile.Path(wheel).iterdir() if "dist-info" in path.name)
    folder = install(wheel, bench / "venv", PathDistribution(metadata).requires)
    assert not list(bench.glob("venv/lib/*/site-packages/tensorflow*"))
    program = folder / "edgesoh"

    assert_verifies(program, bench, "--board", "m4")
    run(program, "profile", "pack.soh", "--board", "m4", "--html", "p.html", folder=bench)
    assert "instructions" in (bench / "p.html").read_text()
    run(program, "export", "pack.soh", "--out", "soh", folder=bench)
    assert (bench / "soh" / "example" / "main.c").exists()
    listed = run(program, "recipes", folder=bench).splitlines()
    assert {line.split()[0] for line in listed} >= set(built_in_names())
    training = ("train", "lstm", "cell.csv", "--out", "new.soh")
    assert "[train]" in run(program, *training, folder=bench, exit_code=2)


@pytest.mark.skipif(
    not (TFLITE_RIG / "tflite_runtime").exists(),
    reason="needs tflite-runtime, which `make test-setup` installs under Python 3.11",
)
def test_a_rig_with_tflite_runtime_and_numpy_1(wheel, bench):
    requirements = run(sys.executable, ROOT / "tools" / "rig_requirements.py").splitlines()
    folder = install(wheel, bench / "venv", requirements, TFLITE_RIG)
    assert not list(bench.glob("venv/lib/*/site-packages/ai_edge_litert*"))
    assert_verifies(folder / "edgesoh", bench, "--board", "host")
