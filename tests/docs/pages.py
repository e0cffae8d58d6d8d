"""The manual's pages, read as a Markdown renderer reads them."""

import re
import shlex
from collections import Counter
from functools import cache
from itertools import pairwise
from pathlib import Path

from markdown_it import MarkdownIt

from tools.reference.pages import PAGES as GENERATED

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

_SHELL = ("sh", "bash", "shell")


@cache
def _tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


def _inline(page, kind):
    return [part for token in _tokens(page) for part in token.children or () if part.type == kind]


def links(page):
    targets = [link.attrs["href"] for link in _inline(page, "link_open")]
    return targets + [image.attrs["src"] for image in _inline(page, "image")]


def anchors(page):
    """As GitHub names them."""
    tokens, seen, found = _tokens(page), Counter(), set()
    for opening, heading in pairwise(tokens):
        if opening.type == "heading_open":
            text = "".join(part.content for part in heading.children)
            name = re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")
            found.add(f"{name}-{seen[name]}" if seen[name] else name)
            seen[name] += 1
    return found


def mentions(page):
    """The commands that the prose and tables name, as words."""
    spans = (span.content for span in _inline(page, "code_inline"))
    return [span.split() for span in spans if span.startswith(("edgesoh ", "make "))]


def examples(page):
    """In order: ("python", a block's source), or ("shell", one command's words).

    A TOML block that opens with a file's name is ("file", its text).
    The reference has none: its blocks are signatures.
    """
    found = []
    for token in () if page in GENERATED else _tokens(page):
        language = token.info.strip()
        if token.type not in ("fence", "code_block"):
            continue
        if language == "python":
            found.append(("python", token.content))
        elif language == "toml" and re.match(r"# \w+\.toml\n", token.content):
            found.append(("file", token.content))
        elif language in _SHELL or (not language and token.content.startswith("edgesoh ")):
            for line in token.content.replace("\\\n", " ").splitlines():
                commands = (shlex.split(part, comments=True) for part in line.split(" && "))
                found += [("shell", words) for words in commands if words]
    return found
