"""The many ways in which tools write CAN frames as text."""

import can
import numpy as np
import pytest

from edge_models.base.errors import LogError
from edge_models.logs import read_log
from edge_models.logs.files import text_files
from tests.edge_models.logs import traces
from tests.edge_models.logs.traces import START_S, TOTALS, assert_totals, write_trace


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.log"


DIALECTS = {
    "a table with its unit": ("Time (s),Identifier,DLC,Payload\n", "{s},{id:X},8,{data}"),
    "a table with a length and a code": (
        "Time [ms];ID;DLC;DataLength;DataBytes\n",
        "{ms};{id:X};15;8;{data}",
    ),
    "PEAK 1.1": (";$FILEVERSION=1.1\n", " 1) {ms:9.1f}  Rx  {id:04X}  8  {data}"),
    "PEAK 1.2": (";$FILEVERSION=1.2\n", " 1) {ms:9.3f} 1  Rx  {id:04X}  8  {data}"),
    "PEAK 2.0": (
        ";$FILEVERSION=2.0\n;$COLUMNS=N,O,T,I,d,l,D\n 0 0.000 ST Rx 00 00 00 08\n",
        " 1 {ms:9.3f} DT {id:04X} Rx 8  {data}",
    ),
    "ASC with names": (
        "base hex  timestamps absolute\n 0.000000 Start der Messung\n",
        " {s:.6f} 1  Pack  Rx   d 8 {data}  Length = 240015 BitCount = 124 ID = {id}",
    ),
    "ASC with relative time": (
        "base hex  timestamps relative\n",
        " 0.100000 1 {id:X} Rx d 8 {data}",
    ),
    "candump -tz": ("", " ({s:010.6f})  can0  {id:03X}   [8]  {data}"),
    "candump -tA": ("", " (2025-03-01 10:00:{s:09.6f})  can0  {id:03X}   [8]  {data}"),
}


def write_dialect(path, head, line):
    options = write_trace(path, [])
    packs = (m for m in traces.frames() if m.arbitration_id == traces.PACK_ID)
    lines = (
        line.format(s=at / 10, ms=100 * at, id=m.arbitration_id, data=m.data.hex(" ").upper())
        for at, m in enumerate(packs)
    )
    path.write_text(head + "\n".join(lines) + "\n")
    return options


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects(path, dialect):
    log = read_log(path, **write_dialect(path, *DIALECTS[dialect]), **TOTALS)
    assert_totals(log)
    assert log.warnings == ()


def test_candump_with_the_time_since_the_frame_before(path, monkeypatch):
    frames = traces.frames(fd=False)
    steps_s = np.diff([m.timestamp for m in frames], prepend=START_S)
    options = write_trace(path, [])
    with path.open("w") as file:
        for step_s, m in zip(steps_s, frames, strict=True):
            id = f"{m.arbitration_id:0{8 if m.is_extended_id else 3}X}"
            print(f" ({step_s:010.6f})  can0  {id}   [8]  {m.data.hex(' ')}", file=file)
    monkeypatch.setattr(text_files, "_HEAD_BYTES", 6001)
    monkeypatch.setattr(text_files, "_BLOCK_BYTES", 1009)
    assert_totals(read_log(path, **options, **TOTALS))


def test_frames_that_share_a_time_stamp_are_not_taken_for_that(path):
    line = (
        " ({s:010.6f})  can0  {id:03X}   [8]  {data}" + "\n ({s:010.6f})  can0  123   [1]  00" * 3
    )
    assert_totals(read_log(path, **write_dialect(path, "", line), **TOTALS))


def test_the_csv_of_python_can(path):
    options, frames = write_trace(path, []), traces.frames()
    frames.insert(9, can.Message(frames[9].timestamp, traces.PACK_ID, False, True, dlc=8))
    with can.CSVWriter(path) as writer:
        for message in frames:
            writer.on_message_received(message)
    log = read_log(path, **options, **TOTALS | {"current_column": "Shunt"})
    assert_totals(log)
    assert log.warnings == ()


def test_candump_without_time_is_refused(path):
    with pytest.raises(LogError, match="without time"):
        read_log(path, **write_dialect(path, "", "  can0  {id:03X}   [8]  {data}"))


SAVED_AGAIN = {
    "columns reversed": lambda row: row[::-1],
    "grouped thousands": lambda row: [
        f'"{int(row[0]):,}"' if row[0].isdigit() else row[0],
        *row[1:],
    ],
    "floats": lambda row: [*row[:5], row[5].replace("8", "8.0"), *row[6:]],
}


@pytest.mark.parametrize("change", SAVED_AGAIN)
def test_savvycan_after_a_spreadsheet(path, change):
    options = write_trace(path := path.with_suffix(".csv"), traces.frames(fd=False))
    rows = [line.split(",")[:14] for line in path.read_text().splitlines()]
    path.write_text("".join(",".join(SAVED_AGAIN[change](row)) + "\n" for row in rows))
    assert_totals(read_log(path, **options, **TOTALS))


def test_a_table_of_frames_in_seconds_needs_its_unit(path):
    options = write_trace(path, [])
    lines = (
        f"{m.timestamp:.4f}\t0x{m.arbitration_id:08x}\t8\t0x{m.data.hex(' ')}\n"
        for m in traces.frames(fd=False)
        for _ in range(50 if m.is_extended_id else 1)  # a busy bus
    )
    path.write_text("Time\tCAN ID\tLen\tData\n" + "".join(lines))
    with pytest.raises(LogError, match="--time-unit"):
        read_log(path, **options, **TOTALS)
    assert_totals(read_log(path, **options, **TOTALS, time_unit="s"))
