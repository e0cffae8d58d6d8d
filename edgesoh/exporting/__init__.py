"""A bundle as C sources to drop into a firmware tree; see docs/integration.md."""

import re
from pathlib import Path
from string import Template

import numpy as np

from c_kernels.binding.layout import IMAGE_VERSION
from c_kernels.binding.model import READING_PART
from c_kernels.sources import (
    CONFIGURATION,
    INCLUDE_DIR,
    LIBRARY_DIR,
    SOURCE_DIR,
    c_files,
    configuration,
)
from edge_models.bundle import Bundle
from edge_models.compiler.program import longest_row
from edgesoh.exporting.folder import write_folder
from edgesoh.exporting.single_file import join_files

__all__ = ["export"]

_WORDS_PER_LINE = 6
_MAX_NAME_CHARACTERS = 200  # keeps the literal within what every C99 compiler takes
_TEMPLATE_DIR = Path(__file__).with_name("templates")
_MODEL_TEMPLATES = ("model/soh_model.h", "model/soh_model.c")


class _Template(Template):
    delimiter = "@"  # CMake has its own use for $


def _template_names() -> list[str]:
    paths = (path.relative_to(_TEMPLATE_DIR) for path in _TEMPLATE_DIR.rglob("*.in"))
    return [path.with_suffix("").as_posix() for path in paths]


def _version() -> str:
    header = (INCLUDE_DIR / "soh.h").read_text()
    return ".".join(re.findall(r"#define SOH_VERSION_\w+ (\d+)", header))


def _c_string(text: str) -> str:
    """Octal escapes leave nothing that could end the literal, start a comment or be a trigraph."""
    encoded = text[:_MAX_NAME_CHARACTERS].encode(errors="replace")
    plain = (bytes([byte]).isalnum() or byte in b" ._-" for byte in encoded)
    parts = (chr(b) if keep else f"\\{b:03o}" for b, keep in zip(encoded, plain, strict=True))
    return f'"{"".join(parts)}"'


def _fields(bundle: Bundle, health_only: bool) -> dict[str, object]:
    model, traits = bundle.model, bundle.estimator.traits
    words = np.frombuffer(bundle.image + bytes(-len(bundle.image) % 4), "<u4")
    lines = np.split(words, range(_WORDS_PER_LINE, len(words), _WORDS_PER_LINE))
    sizes = {
        "image": len(bundle.image),
        "scratch": model.scratch_bytes,
        **dict(zip(("cell", "shared", "member"), model.memory_bytes(health_only), strict=True)),
        "state": model.state_bytes,
    }
    return {
        "recipe": _c_string(bundle.recipe_name),
        "version": _version(),
        "identity": f"0x{model.identity:08x}",
        "image_version": IMAGE_VERSION,  # the library's, which also opens older images
        "rated_mah": traits.rated_mah,
        "gap_ms": traits.gap_ms,
        "reads_temperature": int(traits.reads_temperature),
        **{f"{name}_bytes": size for name, size in sizes.items()},
        "words": "\n".join("    " + " ".join(f"W(0x{w:08x}u)," for w in line) for line in lines),
        "sources": "\n".join(f"  {f.relative_to(LIBRARY_DIR).as_posix()}" for f in c_files()),
    }


def export(
    bundle: Bundle,
    folder: str | Path,
    *,
    all_parts: bool = False,
    single_file: bool = False,
    health_only: bool = False,
) -> list[Path]:
    """Writes the library's sources, the model, build files and examples, and lists them.

    The library links only what this model uses, unless `all_parts` is set for firmware that will
    load other models. With `single_file` there is only soh_model.c and soh_model.h. With
    `health_only` a gauge has none of the code or the RAM of its reading of charge.

    An earlier export in the folder is replaced. Raises InputError, and changes nothing, if that
    would overwrite a file that you made or edited.
    """
    sources = [*INCLUDE_DIR.glob("*.h"), *SOURCE_DIR.rglob("*.[ch]")]
    contents = {file.relative_to(LIBRARY_DIR).as_posix(): file.read_bytes() for file in sources}
    parts, row = (-1, None) if all_parts else (bundle.model.parts, longest_row(bundle.model))
    chosen = configuration(parts & ~(health_only * READING_PART), row)
    contents[f"include/{CONFIGURATION}"] = chosen.encode()
    fields = _fields(bundle, health_only)
    for name in _MODEL_TEMPLATES if single_file else _template_names():
        template = (_TEMPLATE_DIR / f"{name}.in").read_text("utf-8")
        contents[name] = _Template(template).substitute(fields).encode()
    if single_file:
        contents = join_files(contents)
    write_folder(Path(folder), contents)
    return [Path(folder) / name for name in sorted(contents)]
