"""Which pages are made from the code, and by what."""

from pathlib import Path

from tools.reference import c_calls, commands, gauge_fields, python_names, recipe_keys

_DOCS = Path(__file__).resolve().parents[2] / "docs"
_NOTICE = "<!-- Made from the code by `python -m tools.reference`. Edit the code instead. -->"

PAGES = {
    _DOCS / "commands.md": commands.blocks,
    _DOCS / "python.md": python_names.blocks,
    _DOCS / "c-api.md": c_calls.blocks,
    _DOCS / "recipe-keys.md": recipe_keys.blocks,
    _DOCS / "gauge-fields.md": gauge_fields.blocks,
}


def page_text(path: Path) -> str:
    return "\n\n".join(block for block in (_NOTICE, *PAGES[path]()) if block) + "\n"
