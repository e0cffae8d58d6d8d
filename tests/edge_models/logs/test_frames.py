"""Every line or record of a trace is a frame, or is accounted for."""

import asammdf
import can
import numpy as np
import polars as pl
import pytest

from edge_models.base.progress import no_progress
from edge_models.logs import read_log
from edge_models.logs.bus.detect import _opened_trace
from edge_models.logs.bus.frames import EXTENDED
from edge_models.logs.options import ReadOptions
from tests.edge_models.logs import traces
from tests.edge_models.logs.traces import CELL_S, START_S, assert_cell, cell_frames, write_cell


def frames_in(path):
    with _opened_trace(path, ReadOptions(), no_progress) as trace:
        return pl.concat(trace.read(trace)), trace.account


def assert_as_python_can(path):
    with can.LogReader(path) as reader:
        theirs = [m for m in reader if not (m.is_error_frame or m.is_remote_frame)]
    ours, account = frames_in(path)
    assert ours.select("id", "data").with_columns(pl.col("data").str.to_lowercase()).rows() == [
        (m.arbitration_id | EXTENDED * m.is_extended_id, m.data.hex()) for m in theirs
    ]
    steps_s = np.diff([m.timestamp for m in theirs])
    np.testing.assert_allclose(np.diff(ours["time_s"]), steps_s, atol=2e-6)
    assert (account.frames, account.damaged) == (len(theirs), 0)


@pytest.mark.parametrize("suffix", [".log", ".asc", ".blf", ".trc", ".mf4"])
def test_any_frames_are_read_as_python_can_reads_them(tmp_path, suffix):
    random, messages = np.random.default_rng(1), []
    lengths = [*range(9), *([] if suffix == ".trc" else [12, 32, 64])]
    for at in range(200):
        is_extended, length = bool(random.integers(2)), int(random.choice(lengths))
        message = can.Message(
            timestamp=START_S + at / 8,
            arbitration_id=int(
                random.integers(1 << random.choice([11, 29] if is_extended else [11]))
            ),
            is_extended_id=is_extended,
            is_fd=length > 8,
            is_rx=bool(random.integers(2)),
            is_remote_frame=at % 20 == 7 and length <= 8 and suffix != ".trc",
            is_error_frame=at % 20 == 9 and suffix != ".trc",
            channel=int(random.integers(3)),
            data=random.bytes(length),
        )
        messages.append(message)
    traces.write_trace(path := tmp_path / f"a{suffix}", messages)
    assert_as_python_can(path)


def test_the_real_peak_trace_is_read_as_python_can_reads_it(data_dir):
    assert_as_python_can(data_dir / "raw" / "can" / "2009_Zebra_Frozenbattery.trc")


ASC = """date Mon Jun 2 01:00:00.000 pm 2025
base hex  timestamps absolute
internal events logged
// version 9.0.0
Begin Triggerblock Mon Jun 2 01:00:00.000 pm 2025
  -1.500000 1  351  Rx   d 2 01 02
   0.000000 Start of measurement
   0.010000 CAN 1 Status:chip status error active
   0.020000 1  Statistic: D 0 R 0 XD 0 XR 0 E 0 O 0 B 0.00%
   0.030000 2  EEC1  Rx   d 1 0A  Length = 273910 BitCount = 141 ID = 217056256x
   0.040000 1  J1939TP FEE3p 6 0 0 - Rx d 9 00 01 02 03 04 05 06 07 08
   0.050000 1  ErrorFrame ECC: 10100010
   0.060000 1  351  Rx   r 8
   0.070000 1  351  TxRq d 1 00
   0.080000 CANFD   3 Rx  30a  Some_Name  1 0 2  2 0b 0c   10  133 303000 e0006659 0 0 0 0
   0.090000 1  351  Rx   d 8 01 02 03
   0.100000 1  351  Rx   d 2 01 G2
   0.110000 1  35
   0.120000 CANFD   3 Rx  30a  1 0 8  8 0b
   0.130000 1  351  Rx   d 2 01 02   0.140000 1  351  Rx   d 2 01 02
?!
End TriggerBlock
"""
TRC = """;$FILEVERSION=2.1
;$COLUMNS=N,O,T,B,I,d,R,L,D
 1 -1500.000 DT 1 0351 Rx - 2 01 02
 2 10.000 ST 1 - Rx - 4 00 00 00 08
 3 30.000 DT 2 0CF00400 Rx - 1 0A
 4 60.000 RR 1 0351 Rx - 8
 5 80.000 FD 3 030A Rx - 2 0B 0C
 6 90.000 DT 1 0351 Rx - 8 01 02 03
 7 100.000 D? 1 0351 Rx - 2 01 02
"""


@pytest.mark.parametrize(
    ("text", "counts"), [(ASC, (22, 3, 2, 11, 6)), (TRC, (9, 3, 1, 3, 2))], ids=["asc", "trc"]
)
def test_each_kind_of_line_is_counted(tmp_path, text, counts):
    (path := tmp_path / "a.txt").write_text(text)
    frames, a = frames_in(path)
    assert frames.with_columns(pl.col("data").str.to_lowercase()).rows() == [
        (-1.5, 0x351, "1", "0102"),
        (0.03, 0xCF00400 | EXTENDED, "2", "0a"),
        (0.08, 0x30A, "3", "0b0c"),
    ]
    assert (a.total, a.frames, a.without_data, a.others, a.damaged) == counts


def test_asc_in_decimal(tmp_path):
    (path := tmp_path / "a.asc").write_text(
        "base dec  timestamps absolute\nno internal events logged\n"
        " 0.1 1 849 Rx d 3 1 255 16\n 0.2 1 419385573x Rx d 1 0\n"
    )
    assert_as_python_can(path)


def write_candump(path, line):
    options = write_cell(path, [])
    path.write_text(
        "".join(
            line.format(s=at, data=m.data.hex(" "), log=m.data.hex()) + "\n"
            for at, m in enumerate(cell_frames())
        )
    )
    return options


@pytest.mark.parametrize(
    "line",
    [
        " ({s}.000000)  can0  RX - -  351   [8]  {data}",
        " ({s}.000000)  can0  TX B E       351  [08]  {data}   '........'",
        " ({s}.000000)  \x1b[1m\x1b[31mcan0\x1b[0m  351   [8]  {data}",
        "({s}.000000) can0 351#{log} R",
    ],
    ids=["-x", "-x -a with FD", "-c", "-x -l"],
)
def test_candumps_switches(tmp_path, line):
    log = read_log(path := tmp_path / "a.log", **write_candump(path, line))
    assert_cell(log)
    assert log.warnings == ()


def test_a_frame_that_lost_bytes_is_counted(tmp_path):
    options = write_candump(path := tmp_path / "a.log", "({s}.0) can0 351#{log}")
    with path.open("a") as file:
        file.write("(60.0) can0 351#8000\n (61.0)  can0  351   [8]  80 0C 00 00\n")
    log = read_log(path, **options)
    assert_cell(log)
    assert "1 damaged line" in log.warnings[0] and "1 frame of Cell too short" in log.warnings[1]


def test_a_cut_blf_counts_the_records_that_it_lost(tmp_path):
    options = write_cell(path := tmp_path / "a.blf", cell_frames())
    path.write_bytes(path.read_bytes()[:-60])
    log = read_log(path, **options)
    assert 0 < len(log.time_s) < 60
    assert f"skipped {60 - len(log.time_s)} damaged records" in log.warnings


@pytest.mark.parametrize("id", [0x351, 0x18FF50F3])
def test_virtual_channels_give_bus_and_length_of_identifier(tmp_path, id):
    options = write_cell(plain := tmp_path / "plain.mf4", cell_frames(id), id)
    with asammdf.MDF(plain, process_bus_logging=False) as file:
        for name, constant in (("BusChannel", 2), ("IDE", int(id > 0x7FF))):
            ((group, index),) = file.channels_db[f"CAN_DataFrame.{name}"]
            channel = file.groups[group].channels[index]
            channel.channel_type = asammdf.blocks.v4_constants.CHANNEL_TYPE_VIRTUAL
            channel.conversion = asammdf.blocks.conversion_utils.from_dict({"a": 0, "b": constant})
        file.save(path := tmp_path / "a.mf4")
    log = read_log(path, **options, bus="CAN2")
    assert_cell(log)
    assert log.source.contents == "60 records: 60 of data; the chosen signals are in 60"
    with asammdf.MDF(path) as file:
        decoded = file.extract_bus_logging({"CAN": [(options["dbc"], 0)]})
        np.testing.assert_allclose(log.current_a, decoded.get("Amps").samples)


NOON_IN_BERLIN_S = 1_748_858_400  # on 2 June 2025


@pytest.mark.parametrize(
    ("head", "line"),
    [
        ("", " (2025-06-02 12:00:{s:02}.000000)  can0  351   [8]  {data}"),
        ("date Mon Jun 2 12:00:00.000 pm 2025\nbase hex\n", " {s}.0 1 351 Rx d 8 {data}"),
        (";$FILEVERSION=1.1\n;$STARTTIME=45810.5\n", " 1) {s}000.0 Rx 0351 8 {data}"),
    ],
    ids=["candump", "asc", "trc"],
)
def test_local_time_is_unix_time_only_with_its_zone(tmp_path, head, line):
    options = write_candump(path := tmp_path / "a.log", line)
    path.write_text(head + path.read_text())
    log = read_log(path, **options, time_zone="Europe/Berlin")
    np.testing.assert_array_equal(log.unix_time_s, NOON_IN_BERLIN_S + CELL_S)
    assert read_log(path, **options).unix_time_s is None
