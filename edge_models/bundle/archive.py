"""The zip that holds a bundle: its limits, its hashes and its format's versions."""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from edge_models.base.files import atomic_path

FORMAT_VERSION = 3
MAX_UNPACKED_BYTES = 64 << 20
MAX_MANIFEST_BYTES = 4 << 20
MAX_FILES = 64
AGAIN = "Copy it again, or make a new one with `edgesoh train`."

_MANIFEST = "manifest.json"
_DIRECTORY_ENTRY = b"PK\x01\x02"
_ZIP_DATE = (1980, 1, 1, 0, 0, 0)  # so that the same training gives the same bytes


class RefusedError(Exception):
    """The cause and the next step, without the file's name."""


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _unzip(path: Path) -> dict[str, bytes]:
    too_large = f"it is past the limit of {MAX_UNPACKED_BYTES >> 20} MB, unpacked. {AGAIN}"
    try:
        if path.is_dir():
            raise RefusedError("it is a folder. Give the bundle before the logs.")
        if not path.is_file():
            raise RefusedError("there is no such file. Make one with `edgesoh train`.")
        if path.stat().st_size > MAX_UNPACKED_BYTES:
            raise RefusedError(too_large)
        data = path.read_bytes()
        # Listing a huge directory is itself slow, so its entries are counted first.
        if data.count(_DIRECTORY_ENTRY) > MAX_FILES:
            raise RefusedError(f"it is past the limit of {MAX_FILES} files. {AGAIN}")
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
                raise RefusedError(too_large)
            return {member.filename: _read_member(archive, member) for member in members}
    except PermissionError as error:
        raise RefusedError("it may not be read. Check its permissions.") from error
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError) as error:
        raise RefusedError(f"it is damaged, or no bundle ({error}). {AGAIN}") from error


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    # Only with these methods does the reader stop at the size that the member states.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile(f"{member.filename} is not deflated")
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)


def read_archive(path: Path) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The manifest's fields as today's format has them, and the files. Raises RefusedError."""
    members = _unzip(path)
    text = members.pop(_MANIFEST, b"")
    if not 0 < len(text) <= MAX_MANIFEST_BYTES:
        raise RefusedError(
            f"its {_MANIFEST} is missing or over {MAX_MANIFEST_BYTES >> 20} MB. {AGAIN}"
        )
    try:
        contents = json.loads(text)
        version, hashes = contents.pop("format_version"), dict(contents.pop("sha256"))
        if version == 1:  # it had one estimator, and no tag
            contents["estimator"]["kind"] = "cycle"
        elif version not in (2, FORMAT_VERSION):
            raise RefusedError(
                f"it has format {version!r:.20}, and this release reads up to {FORMAT_VERSION}. "
                "Upgrade edgesoh."
            )
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise RefusedError(f"its manifest is damaged. {AGAIN}") from error
    for name, digest in hashes.items():
        if name not in members or _sha256(members[name]) != digest:
            raise RefusedError(f"{name!s:.80} is missing or damaged. {AGAIN}")
    return contents, {name: members[name] for name in hashes}


def write_archive(path: Path, manifest: dict[str, Any], files: Mapping[str, bytes]) -> None:
    hashes = {name: _sha256(data) for name, data in files.items()}
    contents = {"format_version": FORMAT_VERSION, **manifest, "sha256": hashes}
    members = {_MANIFEST: json.dumps(contents, indent=1).encode(), **files}
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name, _ZIP_DATE), data, zipfile.ZIP_DEFLATED)
