"""The pages that are made from the code say what the code says today."""

import re

import pytest

import edgesoh
from tests.docs.pages import ROOT
from tests.docs.reader import PROGRAM
from tools.reference import c_calls
from tools.reference.pages import PAGES, page_text


def written(name):
    return (ROOT / "docs" / name).read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_has_not_drifted_from_the_code(page):
    assert page.read_text("utf-8") == page_text(page), "Run `python -m tools.reference`"


def test_every_flag_is_listed():
    options = [each for command in PROGRAM.commands.values() for each in command.params]
    flags = {flag for each in options for flag in each.opts if flag.startswith("--")}
    assert flags - set(re.findall(r"^- `(--[\w-]+)", written("commands.md"), re.M)) == set()


def test_every_python_name_is_listed():
    page, _, errors = written("python.md").partition("## Errors")
    names = re.findall(r"^## (?:class )?(\w+)", page, re.M) + re.findall(r"- `(\w+)", errors)
    assert sorted(names) == edgesoh.__all__


def test_every_c_call_has_a_heading():
    calls = set(re.findall(r"\b(soh_\w+)\(", c_calls.HEADER.read_text()))
    headings = " ".join(re.findall(r"^### (.*)", written("c-api.md"), re.M))
    assert calls
    assert calls - set(re.findall(r"\w+", headings)) == set()


def test_every_recipe_key_has_a_meaning():
    listed = re.findall(r"^- `.*", written("recipe-keys.md"), re.M)
    assert listed
    assert [line for line in listed if ": " not in line] == []
