"""Fetching the public data sets into a cache, and unpacking their logs."""

import http.client
import shutil
import tempfile
import urllib.error
import urllib.parse
import urllib.request
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from edge_models.base.errors import InputError, LogError, suggestion
from edge_models.base.files import atomic_path, check_writable
from edge_models.base.progress import Progress, no_progress, part_of
from edge_models.logs.files import limits
from edge_models.logs.write import write_ratings

_TIMEOUT_S = 30
_BLOCK_BYTES = 1 << 20
_DEEPEST_ARCHIVE = 2
_MIT_CELLS_IN_A_BATCH = 48


@dataclass(frozen=True)
class Part:
    name: str
    file_name: str
    address: str
    folder: str = ""  # for its logs, inside the set's


@dataclass(frozen=True)
class DataSet:
    credit: str
    rated_ah: float
    log_suffix: str
    parts: tuple[Part, ...]


_MIT_BATCHES = (
    ("2017-05-12", "5c86c0b5fa2ede00015ddf66"),
    ("2017-06-30", "5c86bf13fa2ede00015ddd82"),
    ("2018-04-12", "5c86bd64fa2ede00015ddbb2"),
    ("2019-01-24", "5dcef152110002c7215b2c90"),
)
DATA_SETS = {
    "nasa": DataSet(
        "B. Saha and K. Goebel (2007), Battery Data Set, NASA Prognostics Data Repository",
        2.0,
        ".mat",
        (
            Part(
                "all",
                "5.+Battery+Data+Set.zip",
                "https://phm-datasets.s3.amazonaws.com/NASA/5.+Battery+Data+Set.zip",
            ),
        ),
    ),
    "calce": DataSet(
        "the CALCE battery data archive, and He et al., Journal of Power Sources 196, 10314 (2011)",
        1.1,
        ".xlsx",
        tuple(
            Part(cell, f"{cell}.zip", f"https://web.calce.umd.edu/batteries/data/{cell}.zip", cell)
            for cell in (f"CS2_{number}" for number in range(33, 39))
        ),
    ),
    "mit": DataSet(
        "Severson et al., Nature Energy 4, 383 (2019), and Attia et al., Nature 578, 397 (2020)",
        1.1,
        ".mat",
        tuple(
            Part(
                f"b{number}",
                f"{date}_batchdata_updated_struct_errorcorrect.mat",
                f"https://data.matr.io/1/api/v1/file/{identity}/download",
            )
            for number, (date, identity) in enumerate(_MIT_BATCHES, 1)
        ),
    ),
}


def _check_kind(file: Path, part: Part) -> None:
    """Servers answer with a page of HTML when a file has moved."""
    with file.open("rb") as opened:
        is_matlab = opened.read(6) == b"MATLAB"
    if not (zipfile.is_zipfile(file) if part.file_name.endswith(".zip") else is_matlab):
        raise LogError(f"it is not a whole {Path(part.file_name).suffix} file")


def _receive(address: str, partial: Path, progress: Progress) -> None:
    """Carries on from where an earlier attempt stopped, if the server can."""
    have = partial.stat().st_size if partial.exists() else 0
    headers = {"User-Agent": "edgesoh"} | ({"Range": f"bytes={have}-"} if have else {})
    try:
        answer = urllib.request.urlopen(
            urllib.request.Request(address, headers=headers), timeout=_TIMEOUT_S
        )
    except urllib.error.HTTPError as error:
        if not have or error.code != http.HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            raise
        partial.unlink()
        return _receive(address, partial, progress)
    if answer.status != http.HTTPStatus.PARTIAL_CONTENT:
        have = 0
    total = have + int(answer.headers.get("Content-Length", 0))
    with answer, partial.open("ab" if have else "wb") as file:
        limits.DOWNLOAD_BYTES.check(total)
        while block := answer.read1(_BLOCK_BYTES):
            have += file.write(block)
            limits.DOWNLOAD_BYTES.check(have)
            progress(f"Downloading {partial.stem} ({have / 1e6:,.0f} MB)", have / max(total, have))
    if have < total:
        raise ConnectionError(f"the connection closed after {have:,} of {total:,} bytes")
    return None


def _fetch(part: Part, cache: Path, mirror: str | None, progress: Progress) -> Path:
    file = cache / part.file_name
    if file.exists():
        return file
    check_writable(file)
    address = part.address
    if mirror:
        address = f"{mirror.rstrip('/')}/{urllib.parse.quote(part.file_name, safe='+')}"
    partial = file.with_name(f"{file.name}.part")
    try:
        cache.mkdir(parents=True, exist_ok=True)
        _receive(address, partial, progress)
        _check_kind(partial, part)
        return partial.replace(file)
    except (OSError, ValueError, http.client.HTTPException, LogError) as error:
        if isinstance(error, LogError):
            partial.unlink()
        cause = error.reason if type(error) is urllib.error.URLError else error
        raise InputError(
            f"Cannot download {address}: {str(cause).rstrip('.')}. Try again, or get the file by "
            f"hand, save it as {file} and repeat this command."
        ) from error


class _Unpacker:
    """Takes only logs, by their bare names, so nothing in an archive can choose where it lands."""

    def __init__(self, staging: Path, suffix: str) -> None:
        self._staging, self._suffix = staging, suffix
        self._bytes = self._members = 0

    def unpack(self, file: Path, depth: int = 1) -> None:
        with zipfile.ZipFile(file) as archive:
            members = archive.infolist()
            self._bytes += sum(member.file_size for member in members)
            self._members += len(members)
            limits.ARCHIVE_BYTES.check(self._bytes)
            limits.ARCHIVE_FILES.check(self._members)
            for member in members:
                name = member.filename.replace("\\", "/").rpartition("/")[2]
                nested = name.lower().endswith(".zip") and depth < _DEEPEST_ARCHIVE
                is_log = name.lower().endswith(self._suffix)
                if name.startswith((".", "~")) or ":" in name or not (nested or is_log):
                    continue
                target = self._staging / (f".{depth}.zip" if nested else name)
                # NASA packs some cells twice. The longer copy holds the shorter.
                if target.exists() and target.stat().st_size >= member.file_size:
                    continue
                with archive.open(member) as packed, target.open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked, _BLOCK_BYTES)
                if nested:
                    self.unpack(target, depth + 1)
                    target.unlink()


def _place(file: Path, part: Part, suffix: str, folder: Path) -> list[str]:
    """Puts a part's logs in the folder, and returns the names of their cells."""
    _check_kind(file, part)
    if file.suffix != ".zip":
        if not (folder / file.name).exists():
            with atomic_path(folder / file.name) as temporary:
                try:
                    temporary.hardlink_to(file.resolve())
                except OSError:
                    shutil.copyfile(file, temporary)
        return [f"{part.name}c{index}" for index in range(_MIT_CELLS_IN_A_BATCH)]
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".unpacking-", dir=folder) as staging:
        _Unpacker(Path(staging), suffix).unpack(file)
        logs = sorted(Path(staging).iterdir())
        if not logs:
            raise LogError(f"it holds no {suffix} file")
        (folder / part.folder).mkdir(exist_ok=True)
        for log in logs:
            log.replace(folder / part.folder / log.name)
    return [part.folder] if part.folder else [log.stem for log in logs]


def download(
    name: str,
    folder: Path,
    *,
    only: list[str] | None = None,
    cache: Path | None = None,
    mirror: str | None = None,
    progress: Progress = no_progress,
) -> DataSet:
    """Fills `folder` with a set's logs and a `cells.csv`, so that any command can read it."""
    if name not in DATA_SETS:
        raise InputError(f"Unknown data set '{name}'. {suggestion(name, DATA_SETS)}")
    data_set = DATA_SETS[name]
    parts = {part.name: part for part in data_set.parts}
    if unknown := next((wanted for wanted in only or [] if wanted not in parts), None):
        raise InputError(f"The set has no part '{unknown}'. Choose from: {', '.join(parts)}.")
    if mirror and not mirror.lower().startswith(("http://", "https://")):
        raise InputError(f"--mirror cannot be '{mirror}'. Give an http:// or https:// address.")
    check_writable(folder / "cells.csv")
    cache = cache or platformdirs.user_cache_path("edgesoh") / "downloads"
    chosen = [parts[wanted] for wanted in only or parts]
    for index, part in enumerate(chosen):
        report = part_of(progress, index, len(chosen))
        file = _fetch(part, cache, mirror, report)
        report(f"Unpacking {file.name}", 1.0)
        try:
            cells = _place(file, part, data_set.log_suffix, folder)
        except (LogError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise InputError(
                f"Cannot unpack {file}: {str(error).rstrip('.')}. Delete it and run this again."
            ) from error
        except OSError as error:
            raise InputError(
                f"Cannot unpack {file} into {folder}: {error.strerror or error}. "
                "Free space or choose another --out."
            ) from error
        write_ratings(dict.fromkeys(cells, data_set.rated_ah), folder)
    return data_set
