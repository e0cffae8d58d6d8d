"""Folders, side files, bad input and limits."""

import gzip
import struct
import zipfile
import zlib
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_models.base.errors import LogError
from edge_models.logs import read_log, read_logs, write_log, write_logs
from edge_models.logs.files import limits
from edge_models.logs.summary import describe
from tests.edge_models.logs import samples

LOG = samples.cell()
HEADER = b"test_time_second,voltage_volt,current_ampere\n"


@pytest.fixture
def folder(tmp_path):
    write_logs([replace(LOG, cell=name) for name in ("c10", "c2")], tmp_path / "logs")
    return tmp_path / "logs"


def test_a_folder_reads_back_with_its_side_files(folder):
    logs = read_logs([folder, folder / "c2.bdf.csv", folder / "cells.csv"])
    assert [(log.cell, log.rated_ah, log.warnings) for log in logs] == [
        ("c2", 2, ()),
        ("c10", 2, ()),
    ]
    np.testing.assert_array_equal(logs[0].labels.capacity_ah, LOG.labels.capacity_ah)
    assert read_log(folder / "c2.bdf.csv", rated_ah=1.9).rated_ah == 1.9


def test_other_files_in_a_folder_are_passed_over(folder):
    for name in ("README.txt", "plot.png", ".hidden.csv", "~$open.xlsx"):
        (folder / name).write_text("x")
    (folder / "scores.csv").write_text("cell,soh\nc2,99\n")
    (folder / "again").symlink_to(folder)
    (warning,) = read_logs(folder)[-1].warnings
    assert "passed over" in warning and "scores.csv" in warning


def test_two_cells_of_one_name_are_told_apart(folder):
    write_log(LOG, folder / "c2.parquet")
    logs = read_logs(folder)
    assert [log.cell for log in logs] == ["c2", "c2_2", "c10"]
    assert "same cell" in logs[1].warnings[0]


def test_side_files_as_a_spreadsheet_saves_them(folder):
    (folder / "cells.csv").write_text("Cell;Rated_Ah\nc2;1,9\nc10;\n", encoding="utf-16")
    (folder / "c2.cycles.csv").write_text(
        "cycle_count;capacity_ah;label_ok\n2;1,8;FALSE\n1;1,9;1\n3;;1"
    )
    (folder / "c10.cycles.csv").unlink()
    (folder / "cycles.csv").write_text("cell,cycle_count,capacity_ah\nc2,1,5\nc10,4,1.5\n")
    first, second = read_logs(folder)
    assert (first.rated_ah, second.rated_ah) == (1.9, None)
    np.testing.assert_array_equal(first.labels.capacity_ah, [1.9, 1.8, np.nan])
    assert first.labels.label_ok.tolist() == [True, False, False] and first.labels.full_charge.all()
    assert (second.labels.cycle_count.tolist(), second.labels.label_ok.tolist()) == ([4], [True])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("cells.csv", "cell,rated_ah\nc2,-1\n", "rated_ah of c2 is '-1'"),
        ("cells.csv", "cell,rated_ah\nc2,1,9\n", "more fields"),
        ("c2.cycles.csv", "cycle,capacity\n1,2\n", "cycle_count and capacity_ah"),
        ("c2.cycles.csv", "cycle_count,capacity_ah\n1,2\n1,2\n", "cycle 1 twice"),
        ("c2.cycles.csv", "cycle_count,capacity_ah\n1,2 Ah\n", "'2 Ah' under capacity_ah"),
        ("c2.cycles.csv", "cycle_count,capacity_ah\n1,1990\n", "in mAh"),
        ("c2.cycles.csv", "cycle_count,capacity_ah,label_ok\n1,2,maybe\n", "Write 0 or 1"),
    ],
)
def test_a_bad_side_file_is_named(folder, name, text, message):
    (folder / name).write_text(text)
    with pytest.raises(LogError, match=f"{name}.*{message}"):
        read_logs(folder)


def test_writing_keeps_names_as_text_and_inside_the_folder(tmp_path):
    (tmp_path / "cells.csv").write_text("cell,note\nold,keep me\n")
    write_logs([replace(LOG, cell=name) for name in ("=1+1", "../up")], tmp_path)
    assert (tmp_path / "cells.csv").read_text().splitlines() == [
        "cell,note,rated_ah",
        "old,keep me,",
        "'=1+1,,2.0",
        "___up,,2.0",
    ]
    assert {log.cell: log.rated_ah for log in read_logs(tmp_path)} == {"=1+1": 2, "___up": 2}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b" \r\n\r\n", "empty"),
        (HEADER, "no samples"),
        (b"time,voltage\n1,3.7\n", "no column of current.*'voltage'.*--current-column"),
        (b"1,3.7,1\n2,3.7,1\n", "no header.*numbers of its columns"),
        (HEADER + b"1,3.7,a\n2,3.7,b\n", "holds no current"),
        (bytes(range(256)) * 9, "not in a format"),
        (b"PAR1" + bytes(50), "damaged"),
        (b"MATLAB 5.0 MAT-file", "damaged MATLAB"),
        (b"PK\x03\x04" + bytes(50), "workbook"),
        (b"\x89HDF\r\n\x1a\n" + bytes(50), "damaged MIT"),
        (gzip.compress(HEADER + b"1,3.7,1\n" * 99)[:-12], "cannot be unpacked"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_content(tmp_path, content, message):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(LogError, match=rf"a\.csv.*{message}"):
        read_log(tmp_path / "a.csv")


def test_bad_paths(folder, tmp_path):
    (tmp_path / "empty").mkdir()
    scipy.io.savemat(tmp_path / "other.mat", {"x": 1})
    with zipfile.ZipFile(tmp_path / "logs.zip", "w") as archive:
        archive.writestr("a.csv", HEADER)
    for path, message in [
        (folder / "c2.bdf.cvs", "does not exist. Did you mean 'c2.bdf.csv'"),
        (tmp_path / "empty", "no log in"),
        (folder / "cells.csv", "is none itself"),
        (tmp_path / "other.mat", "without the NASA"),
        (tmp_path / "logs.zip", "Unpack it first"),
    ]:
        with pytest.raises(LogError, match=message):
            read_logs(path)


def _write_sparse(path):
    with path.open("wb") as file:
        file.truncate(limits.FILE_BYTES.most + 1)


def _write_large_mat(path):
    packed = zlib.compress(struct.pack("<II", 14, 2_000_000_000))
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
    path.write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)


@pytest.mark.parametrize(
    ("write", "limit"),
    [
        (_write_sparse, limits.FILE_BYTES),
        (lambda path: path.write_bytes(b"a," * 3000 + HEADER), limits.COLUMNS),
        (lambda path: path.write_bytes(b"1," * 600_000), limits.LINE_BYTES),
        (
            lambda path: path.write_bytes(gzip.compress(HEADER + b"1,3.7,1\n" * 3_000_000)),
            limits.PACKING_RATIO,
        ),
        (_write_large_mat, limits.UNPACKED_BYTES),
        (
            lambda path: samples.write_workbook(path, {"S": []}, '<dimension ref="A1:XFD99999"/>'),
            limits.SHEET_CELLS,
        ),
    ],
)
def test_input_past_a_limit_names_it(tmp_path, write, limit):
    write(tmp_path / "a")
    with pytest.raises(LogError, match=f"limit of {limit.most:,} {limit.what}"):
        read_log(tmp_path / "a")


@pytest.mark.parametrize("name", ["a.csv", "a.parquet", "a.gz"])
def test_too_many_rows(tmp_path, monkeypatch, name):
    write_log(LOG, tmp_path / name)
    monkeypatch.setattr(limits, "ROWS", replace(limits.ROWS, most=1000))
    with pytest.raises(LogError, match="limit of 1,000 rows"):
        read_log(tmp_path / name)


FIELDS = st.sampled_from(
    [
        "",
        "0",
        "1",
        "-1",
        "3.7",
        "3,7",
        "1e308",
        "-1e308",
        "nan",
        "x",
        '"',
        "0:01:02",
        "2024-01-02",
        "C",
        "\0",
    ]
)
COLUMNS = st.lists(st.sampled_from(["cycle", "step", "temp", "state", "date", "cell"]), unique=True)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=150)
@given(
    COLUMNS, st.integers(0, 12), st.lists(st.tuples(st.integers(0, 99), st.integers(0, 8), FIELDS))
)
def test_any_table_is_read_soundly_or_refused(tmp_path_factory, extra, count, damage):
    rows = [[str(row), "3.7", "1", *["1"] * len(extra)] for row in range(count)]
    for row, column, text in damage if rows else []:
        rows[row % count][column % len(rows[0])] = text
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("\n".join(map(";".join, [["time", "voltage", "current", *extra], *rows])))
    try:
        logs = read_logs(path)
    except LogError as error:
        assert "damaged" not in str(error)
        return
    for log in logs:
        assert np.isfinite(log.time_s).all() and (np.diff(log.time_s) >= 0).all()
        assert (np.diff(log.cycle_count) >= 0).all()
        assert len(log.time_s) == len(log.voltage_v) == len(log.current_a) == len(log.cycle_count)
        assert describe(log)
