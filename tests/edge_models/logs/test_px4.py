"""Flight logs, written here byte by byte as the ULog specification lays them out."""

import struct
import sys

import numpy as np
import pytest

from edge_models.base.errors import LogError
from edge_models.logs import read_log, read_logs
from tests.edge_models.logs.traces import CELL_A, CELL_S, CELL_V, assert_cell

FORMAT = (
    b"battery_status:uint64_t timestamp;float voltage_v;float current_a;float remaining;"
    b"float temperature;float[4] voltage_cell_v;uint16_t cycle_count;uint8_t cell_count;"
    b"bool connected;"
)


def message(kind, payload):
    return struct.pack("<HB", len(payload), ord(kind)) + payload


def battery(cells_v=(0, 0, 0), current_a=-CELL_A, total_v=3 * CELL_V, count=3):
    rows = np.c_[total_v, current_a, 0.9 - CELL_S / 100, CELL_S * np.nan]
    rows = np.c_[rows, np.array([cell_v + 0 * CELL_S for cell_v in (*cells_v, 0)]).T]
    return [
        struct.pack("<Q8fHB?", 90_000_000 + 1_000_000 * at, *row, 17, count, row[0] > 0)
        for at, row in enumerate(rows)
    ]


def write_flight(path, *batteries, end=b""):
    content = b"ULog\x01\x12\x35\x01" + bytes(8) + message("B", bytes(40)) + message("F", FORMAT)
    for number, rows in enumerate(batteries):
        content += message("A", struct.pack("<BH", number, number) + b"battery_status")
        content += b"".join(message("D", struct.pack("<H", number) + row) for row in rows)
    path.write_bytes(content + end)
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "flight.ulg"


@pytest.mark.parametrize("cells_v", [(0, 0, 0), (3.8, 3.8, 3.8), (3 * CELL_V, 0, 0)])
def test_a_power_module_gives_the_average_cell(path, cells_v):
    write_flight(path, battery(cells_v), battery(total_v=0 * CELL_V))
    assert_cell(log := read_log(path.parent))
    assert (log.cell, log.warnings, log.temperature_c) == ("flight", (), None)
    np.testing.assert_allclose(log.bms_soc_pct, 90 - CELL_S)
    assert_cell(read_log(path, current_sign="discharge-positive"))


def test_a_smart_battery_gives_each_cell_and_a_second_has_its_own_name(path):
    cells_v = [CELL_V - 0.01, CELL_V, CELL_V + 0.01]
    logs = read_logs(write_flight(path, battery(cells_v), battery()))
    assert [log.cell for log in logs] == [
        *(f"flight_battery1_Cell{n}" for n in (1, 2, 3)),
        "flight_battery2",
    ]
    np.testing.assert_allclose([log.voltage_v for log in logs], [*cells_v, CELL_V])


def test_what_px4_does_not_know_is_missing(path):
    current_a = np.where(CELL_S == 7, -1, -CELL_A)
    write_flight(path, battery(current_a=current_a, count=0), end=message("O", b"\xf4\x01"))
    with pytest.raises(LogError, match="--series"):
        read_log(path)
    assert_cell(log := read_log(path, series=3), np.where(CELL_S == 7, np.nan, CELL_A))
    assert "lost 0.5 s in 1 dropout" in log.warnings[0]
    with pytest.raises(LogError, match="current is unknown throughout"):
        read_log(write_flight(path, battery(current_a=0 * CELL_A - 1)))


def test_a_cut_log_gives_what_is_whole_or_one_message(path, capsys):
    content = write_flight(path, battery()).read_bytes()
    path.write_bytes(content[:-20])
    assert len(read_log(path).time_s) == 59
    for length in (10, 100):
        path.write_bytes(content[:length])
        with pytest.raises(LogError, match="Cannot read"):
            read_log(path)
    assert capsys.readouterr().out == ""


def test_the_extra_is_named_with_its_command(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyulog", None)
    with pytest.raises(LogError, match=r'pip install "\.\[px4\]"'):
        read_log(write_flight(path, battery()))
