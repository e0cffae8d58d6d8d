"""The manual's commands and Python, run on simulated cells. Trainings are real, but short."""

import hashlib
import pickle
import re
import shutil
from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest
import serial

import edgesoh
from edge_models import workers
from edge_models.fitting.job import run_job
from edge_models.methods import recipe
from edge_models.methods.cycle.training import steps
from edge_models.workers.base import Inline
from firmware_bridge.boards.emulator import Emulator
from testbed.material import small_image
from tests.docs import pages
from tests.docs.material import WEAKEST, write_material, write_nasa_download, write_pack
from tests.docs.reader import Reader, check_mention

SHORT = {"steps": 50, "calibration_folds": 2}
PATHS = ("first-gauge.md", "weakest-cell.md", "verified-board.md")
OTHER_PAGES = [page for page in pages.PAGES if pages.examples(page) and page.name not in PATHS]


@pytest.fixture(scope="module")
def material(tmp_path_factory):
    folder = tmp_path_factory.mktemp("material")
    write_material(folder)
    return folder


@pytest.fixture(scope="module")
def short_recipes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recipes")
    for name in recipe.built_in_names():
        text = recipe.recipe_text(name)
        for key, value in SHORT.items():
            text = re.sub(rf"^{key} = \d+", f"{key} = {value}", text, flags=re.M)
        (folder / f"{name}.toml").write_text(text)
    return folder


@pytest.fixture(scope="module")
def run_job_once():
    """TensorFlow gives the same networks for the same job, so no job is run twice."""
    products = {}

    def run(job, progress):
        nameless = replace(job, recipe=job.recipe.model_dump_json(exclude={"name"}))
        key = hashlib.sha256(pickle.dumps(nameless)).digest()
        if key not in products:
            products[key] = run_job(job, progress)
        return products[key]

    return run


@pytest.fixture
def own_ports_only(monkeypatch):
    """Lets an example reach nothing but the emulators that the test starts."""
    ours, start, open_url = set(), Emulator.__init__, serial.serial_for_url

    def starting(emulator, *arguments):
        start(emulator, *arguments)
        ours.add(emulator.port)

    def opening(name, *arguments, **options):
        if name not in ours:
            pytest.fail(f"An example tried to open {name}")
        return open_url(name, *arguments, **options)

    monkeypatch.setattr(Emulator, "__init__", starting)
    monkeypatch.setattr(serial, "serial_for_url", opening)
    monkeypatch.setattr(
        "edge_models.workers.cluster.Cluster",
        lambda address: pytest.fail(f"An example tried to reach {address}"),
    )


@pytest.fixture
def reader(own_ports_only, short_recipes, run_job_once, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(recipe, "_BUILT_IN", short_recipes)
    monkeypatch.setattr(steps, "run_job", run_job_once)
    # Other processes would not know which jobs have been run.
    monkeypatch.setattr(workers, "LocalWorkers", lambda count: Inline())
    with Emulator.start("host") as emulator:
        with edgesoh.connect(emulator.port) as board:
            board.flash(small_image(1))  # something to roll back to
        yield Reader(emulator.port)


def follow(name, reader):
    for language, example in pages.examples(pages.ROOT / name):
        print(example)  # shown if it fails
        getattr(reader, language)(example)


def test_the_path_to_a_gauge_in_firmware_starts_from_an_empty_folder(reader):
    follow("docs/first-gauge.md", reader)
    assert reader.not_run == []
    assert pl.read_csv("estimates.csv")["status"][-1] == "ok"


def test_the_path_from_a_trace_finds_the_weakest_cell(reader):
    write_pack(Path.cwd())
    follow("docs/weakest-cell.md", reader)
    assert reader.not_run == []
    assert f"Weakest cell of drive: drive_{WEAKEST}," in reader.printed
    assert f"cells is drive_{WEAKEST}," in Path("pack.html").read_text()


def test_the_path_from_public_cycles_ends_in_a_verdict(reader):
    write_nasa_download(Path("nasa"))
    follow("docs/verified-board.md", reader)
    assert reader.not_run == ["download"]
    assert "PASSED" in Path("verdict.html").read_text()


@pytest.mark.parametrize("page", OTHER_PAGES, ids=lambda page: page.name)
def test_the_examples_work(page, reader, material):
    shutil.copytree(material, Path.cwd(), dirs_exist_ok=True)
    follow(page, reader)


def test_the_commands_in_the_prose_exist():
    mentions = [words for page in pages.PAGES for words in pages.mentions(page)]
    assert mentions
    for words in mentions:
        check_mention(words)


@pytest.mark.parametrize(
    ("language", "example", "complaint"),
    [
        ("shell", ["edgesoh", "download", "nasa", "--into", "cells"], "--into"),
        ("shell", ["edgesoh", "train", "lstm", "data/nasa"], "out"),
        ("shell", ["edgesoh", "inspect", "absent.csv"], "absent.csv"),
        ("shell", ["make", "tests"], "tests"),
        ("shell", ["pip", "install", "edgesoh[train]"], "by its path"),
        ("shell", ["unheard-of"], "whether to run"),
        ("python", "edgesoh.simulate_cells(number=3)", "number"),
    ],
)
def test_a_wrong_example_is_caught(reader, language, example, complaint):
    with pytest.raises(Exception, match=complaint):
        getattr(reader, language)(example)
