"""Builds the cffi extension. Run as a script, it rebuilds the extension inside the checkout."""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from cffi import FFI

# setuptools executes this file by path before the package exists, so it imports none of it.
_LIBRARY = Path("c_kernels")
_HEADERS = (
    "include/soh.h",
    "src/cycle/settings.h",
    "src/gauge/life/life_settings.h",
    "src/image/image.h",
    "src/runtime/network.h",
    "binding/bindings.h",
)


def _declarations(header: Path) -> str:
    """The header as cffi reads it: no preprocessor, and the compiler fills in each constant."""
    text = header.read_text()
    text = re.sub(r"#if(def __cplusplus| ).*?#endif", "", text, flags=re.S)
    text = re.sub(r"^static inline .*?^}", "", text, flags=re.S | re.M)
    text = re.sub(r"^#(ifndef|endif|include|define \w+$).*", "", text, flags=re.M)
    text = re.sub(r"^(#define \w+) \(.*", r"\1 ...", text, flags=re.M)
    return text.replace("SOH_MUST_CHECK", "")


builder = FFI()
for _header in _HEADERS:
    builder.cdef(_declarations(_LIBRARY / _header))


def _configure(library: Path) -> None:
    builder.set_source(
        "c_kernels._native",
        "".join(f'#include "{header}"\n' for header in _HEADERS),
        sources=[str(path) for path in sorted(library.glob("**/*.c"))],
        depends=[str(path) for path in sorted(library.glob("**/*.h"))],
        include_dirs=[str(library), str(library / "include"), str(library / "src")],
        extra_compile_args=["/std:c11"] if sys.platform == "win32" else ["-O3", "-fno-wrapv"],
    )


if __name__ == "__main__":
    _configure(_LIBRARY.resolve())
    with tempfile.TemporaryDirectory() as _folder:
        _built = Path(builder.compile(tmpdir=_folder))
        # A running process may have the old file mapped; writing into it would crash that process.
        for _old in _LIBRARY.glob("_native*.so"):
            _old.unlink()
        shutil.copy(_built, _LIBRARY)
else:
    _configure(_LIBRARY)
