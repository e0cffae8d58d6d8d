"""Which bus, sender, group and files a battery's signals come from, and which values are none."""

import asammdf
import numpy as np
import pytest

from edge_models.base.errors import InputError, LogError
from edge_models.logs import read_log, read_logs
from edge_models.logs.files import text_files
from tests.edge_models.logs.traces import (
    CELL_A,
    CELL_DBC,
    CELL_S,
    CELL_V,
    SIGNALS,
    START_S,
    assert_cell,
    cell_frames,
    write_cell,
    write_decoded,
)

OTHER = {"voltage_v": CELL_V - 0.5, "current_a": CELL_A / 2}
J1939 = 'BA_ "ProtocolType" "J1939";\n'
CELL = {"Volts": CELL_V, "Amps": CELL_A}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.log"


@pytest.mark.parametrize(
    ("suffix", "buses"),
    [(".log", ("can0", "can1")), (".asc", "12"), (".blf", "12"), (".trc", "12"), (".mf4", "01")],
)
def test_two_buses_need_a_choice(path, suffix, buses):
    path = path.with_suffix(suffix)
    options = write_cell(path, cell_frames(**OTHER) + cell_frames(channel=1))
    with pytest.raises(LogError, match=f"buses {buses[0]} and {buses[1]}.*--bus"):
        read_log(path, **options)
    assert_cell(read_log(path, **options, bus=buses[1]))
    with pytest.raises(LogError, match=f"no frame on bus 7.*{buses[0]}, {buses[1]}"):
        read_log(path, **options, bus=7)


def test_a_second_bus_that_starts_late_is_noticed(path, monkeypatch):
    options = write_cell(path, cell_frames() + cell_frames(channel=1, start_s=START_S + 60))
    monkeypatch.setattr(text_files, "_HEAD_BYTES", 500)
    monkeypatch.setattr(text_files, "_BLOCK_BYTES", 500)
    with pytest.raises(LogError, match="--bus"):
        read_log(path, **options)


@pytest.mark.parametrize(
    ("defined", "sent", "mark"),
    [
        (0x18FF50F3, 0x0CFF50F3, 'BA_ "VFrameFormat" BO_ 2566869235 3;'),
        (0x18FF50F3, 0x0CFF50F3, 'BA_DEF_DEF_ "VFrameFormat" "J1939PG";'),
        (
            0x18FF50F3,
            0x0CFF50F3,
            'BA_DEF_ BO_ "VFrameFormat" ENUM "","J1939PG";\nBA_ "VFrameFormat" BO_ 2566869235 1;',
        ),
        (0x18EFFEFE, 0x18EF27F3, J1939),
        (0x18EF00F3, 0x14EF27F3, J1939),
    ],
    ids=["by message", "by default", "own list", "PDU1 from any", "PDU1 to another"],
)
def test_j1939_is_matched_by_parameter_group(path, defined, sent, mark):
    another_group = cell_frames(sent ^ 0x10000, **OTHER)
    log = read_log(path, **write_cell(path, cell_frames(sent) + another_group, defined, mark))
    assert_cell(log)
    assert log.warnings == ()


def test_another_address_is_not_taken_for_the_dbcs(path):
    options = write_cell(path, cell_frames(0x18FF50F4), 0x18FF50F3, J1939)
    with pytest.raises(LogError, match=r"0xF3.*only from 0xF4.*--sender 0xF4"):
        read_log(path, **options)
    for sender in ("0xF4", "f4", 244):
        assert_cell(read_log(path, **options, sender=sender))
    with pytest.raises(InputError, match="--sender cannot be"):
        read_log(path, **options, sender="256")


def test_two_senders_need_a_choice_unless_the_dbc_makes_it(path):
    frames = cell_frames(0x18FF50F3, **OTHER) + cell_frames(0x18FF50F4)
    options = write_cell(path, frames, 0x18FF50FE, J1939)
    with pytest.raises(LogError, match=r"0xF3 and 0xF4.*--sender"):
        read_log(path, **options)
    assert_cell(read_log(path, **options, sender="0xF4"))
    log = read_log(path, **write_cell(path, frames, 0x18FF50F4, J1939))
    assert_cell(log)
    assert "--sender reads it from 0xF3" in log.warnings[0]


def test_a_dbc_that_defines_both_packs_keeps_them_apart(path):
    first = CELL_DBC.format(id=0x98FF50F3).replace("Cell:", "First:")
    assert_cell(
        read_log(path, **write_cell(path, cell_frames(0xCFF50F4), 0x18FF50F4, first + J1939))
    )


def test_the_dbcs_destination_comes_first(path):
    frames = cell_frames(0x18EF27F3) + cell_frames(0x18EF28F3, **OTHER)
    assert_cell(read_log(path, **write_cell(path, frames, 0x18EF27F3, J1939)))


def test_two_groups_need_a_choice(tmp_path):
    other = {"Volts": CELL_V - 0.5, "Amps": CELL_A / 2, "Temperature": CELL_V * 10}
    path = write_decoded(tmp_path / "a.mf4", {"CAN1": (CELL_S, other), "CAN2": (CELL_S, CELL)})
    with pytest.raises(LogError, match=r"'CAN1'.*'CAN2'.*--group"):
        read_log(path, **SIGNALS)
    for flags in ({"group": "CAN2"}, {"group": 1}, {"bus": "2"}):
        assert_cell(log := read_log(path, **SIGNALS, **flags))
        assert log.temperature_c is None
    named = {"voltage_column": "CAN2.Volts", "current_column": "Amps_group1"}
    assert_cell(read_log(path, **named, temperature_column="none"))


def test_the_groups_of_asammdfs_decoder_go_by_their_sender(tmp_path):
    frames = cell_frames(0x18FF50F3, 1, **OTHER) + cell_frames(0x18FF50F4, 1)
    mark = J1939 + 'BA_DEF_ "ProtocolType" STRING;\n'
    options = write_cell(trace := tmp_path / "trace.mf4", frames, 0x18FF50FE, mark)
    with asammdf.MDF(trace) as file:
        file.extract_bus_logging({"CAN": [(options["dbc"], 0)]}).save(path := tmp_path / "a.mf4")
    with pytest.raises(LogError, match=r"in groups .*--group"):
        read_log(path, **SIGNALS)
    assert_cell(read_log(path, **SIGNALS, sender="0xF4"))


def test_decoded_names_may_start_with_can(tmp_path):
    signals = {"CAN_Volts": CELL_V, "CAN_Amps": CELL_A}
    path = write_decoded(tmp_path / "a.mf4", {"CAN1": (CELL_S, signals)})
    assert_cell(read_log(path, voltage_column="CAN_Volts", current_column="CAN_Amps"))


def with_values(rows, value):
    current_a = CELL_A.copy()
    current_a[rows] = value
    return current_a


@pytest.mark.parametrize("block_bytes", [300, 10**6])
def test_only_lone_wild_values_past_the_range_are_dropped(path, monkeypatch, block_bytes):
    monkeypatch.setattr(text_files, "_HEAD_BYTES", block_bytes)
    monkeypatch.setattr(text_files, "_BLOCK_BYTES", block_bytes)
    sent_a = with_values([0, 17, 18, 59], 300)
    sent_a[30:40], sent_a[45] = -60, -70
    log = read_log(
        path, **write_cell(path, cell_frames(current_a=sent_a)), current_sign="charge-positive"
    )
    assert_cell(log, np.where(sent_a == 300, np.nan, sent_a))
    assert "dropped 4 readings of Amps" in log.warnings[0]
    assert "kept 11 readings of Amps outside the stated range of -50 to 50" in log.warnings[1]


@pytest.mark.parametrize("value", [327.67, -327.68, 655.35, 3276.7, 1676.75])
def test_a_decoded_not_available_is_missing(tmp_path, value):
    rows = [*range(12), 30]
    sent_a = with_values(rows, value)
    signals = CELL | {"Amps": sent_a.astype(np.float32)}
    log = read_log(write_decoded(tmp_path / "a.mf4", {"": (CELL_S, signals)}), **SIGNALS)
    assert_cell(log, with_values(rows, np.nan))
    assert "dropped 13 readings" in log.warnings[0]
    table = np.c_[CELL_S, CELL_V, sent_a]
    np.savetxt(path := tmp_path / "a.csv", table, "%g", ",", header="t_s,V,A", comments="")
    assert_cell(read_log(path), with_values(rows, np.nan))


def test_a_reading_may_pass_through_the_end_of_a_word(tmp_path):
    signals = {"Volts": 3.2767 - CELL_S / 1e4, "Amps": with_values(9, -25.0)}
    log = read_log(write_decoded(tmp_path / "a.mf4", {"": (CELL_S, signals)}), **SIGNALS)
    assert (log.voltage_v[0], log.current_a[9]) == (3.2767, -25)


def write_parts(folder, names, frames=None):
    frames = frames or cell_frames()
    for name, rows in zip(names, np.array_split(np.arange(60), len(names)), strict=True):
        options = write_cell(folder / name, [frames[row] for row in rows])
    return options


@pytest.mark.parametrize(
    ("names", "cell"),
    [
        ([f"drive{n}.log" for n in (3, 10, 1)], "drive"),
        (["drive.asc", "drive_1.asc", "drive_2.asc"], "drive"),
        (["pack_1.blf", "pack_2.blf"], "pack"),
        (["0001.trc", "0002.trc"], "logs"),
        (["candump-2025-06-02_120000.log", "candump-2025-06-02_120030.log"], "candump"),
        (["00000001.csv", "00000002.csv"], "logs"),
    ],
)
def test_a_split_trace_is_joined_by_time(tmp_path, names, cell):
    options = write_parts(folder := tmp_path / "logs", names)
    for paths in (folder, [folder / name for name in names]):
        (log,) = read_logs(paths, **options)
        assert_cell(log)
        assert (log.cell, log.warnings, len(log.source.files)) == (cell, (), len(names))


def test_a_loggers_sessions_are_one_battery(tmp_path):
    device = tmp_path / "3B912722"
    names = ["00000001/00000001.MF4", "00000001/00000002.MF4", "00000002/00000001.MF4"]
    for name, rows in zip(names, np.split(np.arange(60), 3), strict=True):
        (device / name).parent.mkdir(parents=True, exist_ok=True)
        signals = {key: values[rows] for key, values in CELL.items()}
        part = write_decoded(
            tmp_path / f"{rows[0]}.mf4", {"": (CELL_S[:20], signals)}, START_S + rows[0]
        )
        part.rename(device / name)
    (device / "00000002/00000002.MF4").touch()
    log = read_log(device, **SIGNALS)
    assert_cell(log)
    assert (log.cell, log.unix_time_s[0]) == ("3B912722", START_S)
    assert "left out 00000002.MF4" in log.warnings[0]


@pytest.mark.parametrize(
    ("stem", "later_s", "cells", "warning"),
    [
        ("trace", 3600, 1, "read as one battery"),
        ("trace", 10, 2, "overlap in time"),
        ("pack", 3600, 2, "named like batteries"),
    ],
)
def test_files_that_may_be_several_batteries(tmp_path, stem, later_s, cells, warning):
    write_cell(tmp_path / f"{stem}1.log", cell_frames())
    options = write_cell(tmp_path / f"{stem}2.log", cell_frames(start_s=START_S + later_s))
    logs = read_logs(tmp_path, **options)
    assert [len(log.time_s) for log in logs] == [120 // cells] * cells
    assert warning in logs[0].warnings[0]


def test_a_split_mdf_of_frames_is_joined_by_each_files_start(tmp_path):
    log = read_log(tmp_path, **write_parts(tmp_path, ["01.mf4", "02.mf4"]))
    assert_cell(log)
    assert log.source.contents.startswith("60 records: 60 of data")


def test_files_that_are_dated_anew_may_carry_on_their_time(tmp_path):
    options = write_cell(tmp_path / "0.asc", [])
    lines = [f"{at}.0 1 351 Rx d 8 {m.data.hex(' ')}\n" for at, m in enumerate(cell_frames())]
    for at in (0, 30):
        head = f"date Mon Jun 2 12:00:{at:02} 2025\nbase hex\n"
        (tmp_path / f"{at}.asc").write_text(head + "".join(lines[at : at + 30]))
    assert_cell(read_log(tmp_path, **options))


def test_the_end_of_a_signed_word_is_missing_whatever_its_scale(tmp_path):
    counts = np.where(CELL_S == 9, 2**15 - 1, CELL_A * 32).astype(np.int16)
    with asammdf.MDF(version="4.10") as file:
        amps = asammdf.Signal(counts, CELL_S, name="Amps", conversion={"a": 1 / 32, "b": 0})
        file.append([amps, asammdf.Signal(CELL_V, CELL_S, name="Volts")])
        file.save(path := tmp_path / "a.mf4")
    assert_cell(read_log(path, **SIGNALS), with_values(9, np.nan))
