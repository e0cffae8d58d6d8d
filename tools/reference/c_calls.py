"""The library's header: each paragraph's comment becomes prose, and the rest stays C."""

import re
from collections.abc import Iterator
from pathlib import Path

from tools.reference.markdown import fenced

HEADER = Path(__file__).resolve().parents[2] / "c_kernels" / "include" / "soh.h"

_COMMENT = re.compile(r"\s*/\*(.*?)\*/\s*", re.DOTALL)
_SECTION = re.compile(r"/\* -+ (.*) -+ \*/")
_PRIVATE = re.compile(r"(/\* (The rest is p|P)rivate\. \*/\n).*?(?=^})", re.DOTALL | re.MULTILINE)
_CALL = re.compile(r"^\w[\w *]*?\b(soh_\w+)\(", re.MULTILINE)
_NAME = re.compile(r"`[^`]*`|\w+\.h\b|\*\w+|[\w>-]*_\w*\*?")


def _prose(comment: str) -> str:
    text = re.sub(r"^ \* ?", "", comment.strip(), flags=re.MULTILINE)
    return _NAME.sub(lambda m: f"`{m[0].strip('`')}`", text)


def _unmarked(code: str) -> str:
    """Without SOH_MUST_CHECK, and with the lines that were aligned to it moved left."""
    calls = code.split(";\n")
    mark = "SOH_MUST_CHECK "
    return ";\n".join(
        each.removeprefix(mark).replace("\n" + " " * len(mark), "\n")
        if each.startswith(mark)
        else each
        for each in calls
    )


def _paragraph(text: str) -> Iterator[str]:
    if section := _SECTION.fullmatch(text):
        yield f"## {section[1]}"
        return
    comment = _COMMENT.match(text)
    code = text[comment.end() :] if comment else text
    names = _CALL.findall(code) or re.findall(r"^} (\w+);", code, re.MULTILINE)
    if names:
        yield f"### {', '.join(names)}"
    yield _prose(comment[1]) if comment else ""
    yield fenced("c", _PRIVATE.sub(r"\1", _unmarked(code))) if code else ""


def blocks() -> Iterator[str]:
    source = HEADER.read_text("utf-8")
    opening = _COMMENT.match(source)
    assert opening
    declarations = source.partition('extern "C" {\n#endif\n')[2].rpartition("#ifdef __cplusplus")[0]
    paragraphs = re.split(r"\n\n(?! )", declarations.strip())

    yield "# The C library: `soh.h`"
    yield _prose(opening[1])
    yield (
        "[Integration](integration.md) shows the calls in order. GCC and Clang warn if a "
        "`soh_result_t` is ignored, but for `soh_pack_estimate`'s."
    )
    yield "## Versions and results"
    for paragraph in paragraphs:
        yield from _paragraph(paragraph)
