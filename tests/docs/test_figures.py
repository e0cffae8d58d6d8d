"""The README's figure that anyone can reproduce is what its command prints."""

import re

import pytest

from edge_models.evaluation import in_use
from tests import bundles
from tests.docs.pages import ROOT
from tools import bench

_OTHER_TRAINING_PP = 0.15  # by which another machine's rounding in training moves the error


def test_make_accuracy_prints_the_readmes_figures(monkeypatch, capsys):
    """The ready gauge was trained on the same cells. Other tests run the slow float reference."""
    gauge = bundles.bundle("gauge")
    monkeypatch.setattr(in_use, "train", lambda *_, **__: gauge)
    monkeypatch.setattr(
        type(gauge.estimator),
        "float_reference",
        lambda _, __, ___, outcomes: [None] * len(outcomes),
    )
    with pytest.raises(SystemExit, match="0"):
        bench.main(["accuracy"])
    printed = dict(re.findall(r"^ *(int8|plain) +([\d.]+)", capsys.readouterr().out, re.M))
    readme = (ROOT / "README.md").read_text("utf-8")
    stated = re.search(r"([\d.]+) off, where a plain Kalman filter is (\d\.\d+)", readme)
    assert float(printed["int8"]) == pytest.approx(float(stated[1]), abs=_OTHER_TRAINING_PP)
    assert float(printed["plain"]) == pytest.approx(float(stated[2]), abs=_OTHER_TRAINING_PP)
