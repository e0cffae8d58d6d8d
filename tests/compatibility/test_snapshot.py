"""What earlier releases offered is still there. Additions pass."""

import json

import pytest
import typer

from tests import bundles
from tests.compatibility import surface
from tests.compatibility.outputs import json_facts
from tests.compatibility.snapshot import SECTIONS, broken


@pytest.mark.parametrize("section", SECTIONS)
def test_nothing_public_was_removed_or_changed(section):
    snapshots = sorted(bundles.FIXTURES.parent.glob(f"*/{section}.snapshot.json"))
    assert snapshots
    facts = dict(SECTIONS[section]())
    for path in snapshots:
        assert broken(json.loads(path.read_text()), facts) == [], path.parent.name


def of_function(function):
    return dict(surface.function_facts("f", function))


def of_command(function):
    program = typer.Typer(add_completion=False)
    program.callback()(lambda: None)
    program.command("f")(function)
    return dict(surface.command_facts(program))


@pytest.mark.parametrize("facts_of", [of_function, of_command])
@pytest.mark.parametrize(
    ("later", "compatible"),
    [
        (lambda log, seed=0, jobs=1: None, True),
        (lambda log: None, False),
        (lambda log, seed=1: None, False),
        (lambda log, random_seed=0: None, False),
        (lambda log, out, seed=0: None, False),
    ],
    ids=["added", "removed", "other default", "renamed", "newly required"],
)
def test_only_an_addition_passes(facts_of, later, compatible):
    assert (broken(facts_of(lambda log, seed=0: None), facts_of(later)) == []) == compatible


def test_an_argument_may_become_optional_but_not_required():
    required, optional = of_function(lambda log: None), of_function(lambda log=(): None)
    assert not broken(required, optional)
    assert broken(optional, required)


def test_an_output_may_gain_fields_only():
    def changes(later):
        return broken(dict(json_facts("f", {"cells": [{"soh": 1}]})), dict(json_facts("f", later)))

    assert not changes({"cells": [{"soh": 0.5, "rul": 7}], "passed": True})
    assert changes({"cells": [{"soh": "1"}]})
    assert changes({"cells": [{"soh_pct": 1}]})
