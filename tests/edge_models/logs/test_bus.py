"""CAN traces and recorded signals."""

import sys

import asammdf
import can
import cantools
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_models.base.errors import LogError
from edge_models.logs import read_log, read_logs
from edge_models.logs.bus.decode import _Payloads
from edge_models.logs.files import limits, text_files
from tests.edge_models.logs import traces
from tests.edge_models.logs.traces import (
    CELLS,
    DBC,
    SECONDS,
    START_S,
    TOTALS,
    assert_totals,
    write_trace,
)

FORMATS = {
    ".log": "candump log",
    ".asc": "Vector ASC",
    ".blf": "Vector BLF",
    ".trc": "PEAK trace",
    ".mf4": "MDF bus log",
    ".csv": "SavvyCAN CSV",
}
WITH_FD = [".log", ".asc", ".blf", ".mf4", ".csv"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.log"


def elapsed_s(log):
    """To the tenth of a second in which the row's frame was sent."""
    return np.floor((log.time_s - log.time_s[0]) * 10 + 0.5) / 10


def sent_between(message, start_s, end_s):
    return start_s <= message.timestamp - START_S < end_s


@pytest.mark.parametrize("suffix", FORMATS)
def test_each_format_gives_the_totals_and_the_multiplexed_cells(path, suffix):
    path = path.with_suffix(suffix)
    options = write_trace(path, traces.frames(fd=suffix in WITH_FD))
    log = read_log(path, **options, **TOTALS)
    assert log.source.format == FORMATS[suffix] and log.warnings == ()
    assert_totals(log)
    np.testing.assert_array_equal(log.temperature_c, 25.5)

    cells = read_logs(path, **options)
    assert [cell.cell for cell in cells] == [f"a_Cell{n + 1}" for n in range(CELLS)]
    for number, cell in enumerate(cells):
        seconds = np.arange(SECONDS)
        np.testing.assert_allclose(1000 * cell.voltage_v, traces.cell_mv(number, seconds))
        np.testing.assert_allclose(cell.current_a, traces.current_a(seconds))


@pytest.mark.parametrize("suffix", WITH_FD)
def test_a_float_far_into_an_fd_frame(path, suffix):
    path = path.with_suffix(suffix)
    options = write_trace(path, traces.frames())
    assert_totals(read_log(path, **options, **TOTALS | {"current_column": "Wide.Shunt"}))


@given(st.data(), st.binary(min_size=16, max_size=16), st.sampled_from("01"))
def test_any_layout_is_decoded_as_cantools_does(data, payload, order):
    length = data.draw(st.integers(1, 64))
    first = data.draw(st.integers(0, 128 - length))
    start = first if order == "1" else first ^ 7
    text = f'VERSION ""\nBO_ 1 M: 16 N\n SG_ s : {start}|{length}@{order}+ (1,0) [0|0] "" N\n'
    (message,) = cantools.database.load_string(text, "dbc").messages
    bits, fits = _Payloads(pl.Series([payload.hex()])).bits(message.signals[0])
    assert fits[0] and int(bits[0]) == message.decode(payload)["s"]


@pytest.mark.parametrize("suffix", [".log", ".asc", ".trc", ".csv"])
def test_small_blocks_make_no_difference(path, monkeypatch, suffix):
    path = path.with_suffix(suffix)
    options = write_trace(path, traces.frames(fd=False))
    expected = read_logs(path, **options)[-1]
    monkeypatch.setattr(text_files, "_HEAD_BYTES", 3001)
    monkeypatch.setattr(text_files, "_BLOCK_BYTES", 1009)
    assert_totals(read_log(path, **options, **TOTALS))
    again = read_logs(path, **options)[-1]
    np.testing.assert_array_equal(again.voltage_v, expected.voltage_v)
    np.testing.assert_array_equal(again.current_a, expected.current_a)


@pytest.mark.parametrize("current_at_s", [-0.02, 0, 0.02])
def test_readings_of_one_burst_share_a_row_in_any_order(path, current_at_s):
    frames, seconds = [], np.arange(SECONDS)
    for at, time_s in enumerate((10.0 * seconds + 1).tolist()):
        totals = {"PackCurrent": -at, "PackVoltage": 24, "PackTemp": 20}
        frames.append(traces.frame("Pack", time_s + current_at_s, **totals))
        frames.append(traces.frame("Cells", time_s, Group=0, Cell1=4000 - at, Cell2=1, Cell3=1))
    frames.sort(key=lambda message: message.timestamp)
    log = read_log(path, **write_trace(path, frames), voltage_column="Cell1")
    np.testing.assert_allclose([log.current_a, 1000 * log.voltage_v], [-seconds, 4000 - seconds])


def test_a_stale_voltage_is_missing(path):
    kept = [
        m
        for m in traces.frames()
        if m.arbitration_id != traces.CELLS_ID or not sent_between(m, 5, 15)
    ]
    log = read_log(path, **write_trace(path, kept), voltage_column="Cell2")
    missing_s = elapsed_s(log)[np.isnan(log.voltage_v)]
    assert (missing_s[0], missing_s[-1]) == pytest.approx((7.5, 14.9))
    assert "absent voltage" in log.warnings[0]


def test_a_stale_current_is_missing(path):
    kept = [
        m
        for m in traces.frames()
        if m.arbitration_id != traces.PACK_ID or not sent_between(m, 5, 15)
    ]
    log = read_log(path, **write_trace(path, kept), voltage_column="Cell2")
    missing_s = elapsed_s(log)[np.isnan(log.current_a)]
    assert set(np.arange(7.0, 14)) <= set(missing_s) <= set(np.arange(5.0, 15))


def test_values_that_mean_not_available_are_missing(path):
    frames = traces.frames(fd=False)
    packs = [m for m in frames if m.arbitration_id == traces.PACK_ID]
    packs[3].data[5], packs[4].data[5], packs[5].data[5] = 254, 255, 80
    packs[6].data[2:4] = b"\xff\xff"
    packs[7].data[0:2] = b"\x80\x00"
    packs[8].data, packs[8].dlc = packs[8].data[:1], 1
    log = read_log(path, **write_trace(path, frames), **TOTALS)
    np.testing.assert_array_equal(log.temperature_c[2:7], [25.5, np.nan, np.nan, 0, 25.5])
    assert np.flatnonzero(np.isnan(log.voltage_v)).tolist() == [6]
    assert np.flatnonzero(np.isnan(log.current_a)).tolist() == [7]
    assert len(log.time_s) == len(packs) - 1


@pytest.mark.parametrize("suffix", [".log", ".asc", ".blf"])
def test_other_traffic_is_passed_over(path, suffix):
    path, frames = path.with_suffix(suffix), traces.frames()
    same = {"timestamp": frames[9].timestamp, "arbitration_id": traces.PACK_ID, "channel": 0}
    frames[9:9] = [
        can.Message(**same, is_extended_id=True, data=bytes(8)),
        can.Message(**same, is_extended_id=False, is_remote_frame=True, dlc=8),
        can.Message(**same, is_error_frame=True),
        can.Message(**same | {"channel": 1}, is_extended_id=False, data=bytes(8)),
    ]
    log = read_log(path, **write_trace(path, frames), **TOTALS, bus=0 if suffix == ".log" else 1)
    assert_totals(log)
    assert log.warnings == ()
    assert "2 of remote or error frames" in log.source.contents


FLAWS = {
    "a name that starts with a digit": lambda text: text + ' SG_ 12V : 0|8@1+ (1,0) [0|0] "" X\n',
    "overlapping signals": lambda text: text.replace("40|8@1+", "16|8@1+"),
    "a message too short": lambda text: text.replace("Pack: 8", "Pack: 2"),
    "no mark on an extended identifier": lambda text: text.replace("2566869221", "419385573"),
    "an identifier with a sign": lambda text: text.replace("2566869221", "-1728098075"),
    "an identifier in hexadecimal": lambda text: text.replace(" 475 ", " 0x1DB "),
    "a message without its length": lambda text: text.replace("Cells: 8", "Cells:"),
    "a broken message that is not used": lambda text: text.replace(
        "BO_ 768 Wide: 64 BMS\n SG_ Shunt", "BO_ Wide\n SG_ Cell7"
    ),
    "no ranges or receivers": lambda text: text.replace("[0|0] ", "").replace(" X\n", "\n"),
    "a comment that is never closed": lambda text: text + 'CM_ SG_ 475 PackTemp "it\'s 5" wide\n',
    "statements about nothing": lambda text: text + 'VAL_ 9 Gone 0 "a";\nBA_ "Gone" BO_ 9 1;\n',
    "a broken signal that is not used": lambda text: text.replace("400|32@1-", "400|@"),
    "a message that stands twice": lambda text: text + text[: text.index("BO_ 2566")],
    "a small m on the multiplexer": lambda text: text.replace("Group M", "Group m"),
    "Windows": lambda text: text.replace("degC", "\N{DEGREE SIGN}C").replace("\n", "\r\n"),
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flawed_dbc_serves(path, flaw):
    options = write_trace(path, traces.frames())
    options["dbc"].write_bytes(FLAWS[flaw](DBC).encode("cp1252"))
    assert_totals(read_log(path, **options, **TOTALS, temperature_column="none"))
    assert len(read_logs(path, **options, temperature_column="none")) == CELLS


def test_j1939_finds_a_message_from_another_sender(path):
    options = write_trace(path, traces.frames())
    other = DBC.replace("2566869221", str(0x8CFF50FE)) + 'BA_ "ProtocolType" "J1939";\n'
    options["dbc"].write_text(other)
    assert len(read_logs(path, **options)) == CELLS


@pytest.mark.parametrize(
    ("dbc", "flags", "message"),
    [
        ("nothing", {}, "defines no signal"),
        ('BO_ 7 A: 8 X\n SG_ b : 0|8@1+ (1,0) [0|0] "" X', {}, "describes none of its frames"),
        (DBC, {"current_column": "PackCurent"}, "Did you mean.*PackCurrent"),
        (DBC.replace("PackCurrent", "Flow"), {}, r"--current-column, probably from.*Flow \(-11"),
        (DBC.replace("Group M", "Group"), {}, "multiplexer"),
        (DBC.replace("7|13@0-", "7|@"), {}, "definition of PackCurrent"),
        (DBC.replace("BO_ 768", "BO_ 769"), {"current_column": "Shunt"}, "no reading of Shunt"),
    ],
    ids=lambda value: "",
)
def test_what_cannot_be_read_says_why(path, dbc, flags, message):
    options = write_trace(path, traces.frames())
    options["dbc"].write_text(dbc)
    with pytest.raises(LogError, match=message):
        read_logs(path, **options, **flags)


def test_a_trace_may_be_longer_than_a_table(path, monkeypatch):
    options = write_trace(path, traces.frames())
    monkeypatch.setattr(limits, "FILE_BYTES", limits.Limit(10_000, "bytes"))
    assert_totals(read_log(path, **options, **TOTALS))
    monkeypatch.setattr(limits, "TRACE_BYTES", limits.FILE_BYTES)
    with pytest.raises(LogError, match="past the limit"):
        read_log(path, **options, **TOTALS)


def test_a_trace_asks_for_its_dbc_and_its_extra(path, monkeypatch):
    options = write_trace(path, traces.frames())
    with pytest.raises(LogError, match=r"CAN trace \(candump log\). Give --dbc"):
        read_log(path)
    monkeypatch.setitem(sys.modules, "cantools", None)
    with pytest.raises(LogError, match=r"\[can\] extra"):
        read_logs(path, **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", FORMATS)
def test_a_file_cut_anywhere_gives_what_is_whole_or_one_message(path, suffix):
    path = path.with_suffix(suffix)
    options = write_trace(path, traces.frames(fd=False))
    content, read = path.read_bytes(), 0
    for length in [10, 100, *range(len(content) // 2, len(content) // 2 + 70, 3)]:
        path.write_bytes(content[:length])
        try:
            log = read_log(path, **options, **TOTALS)
        except LogError as error:
            assert str(error).startswith("Cannot read") and "\n" not in str(error)
        else:
            assert_totals(log, len(log.time_s))
            np.testing.assert_array_equal(log.temperature_c, 25.5)
            read += len(log.time_s) > 4 * SECONDS
    assert read >= (20 if suffix not in (".mf4", ".blf") else 0)


@pytest.mark.parametrize("suffix", [".log", ".asc", ".trc", ".csv"])
def test_a_damaged_line_is_skipped_with_a_warning(path, suffix):
    path = path.with_suffix(suffix)
    options = write_trace(path, traces.frames(fd=False))
    lines = path.read_text().split("\n")
    at = [index for index, line in enumerate(lines) if "18FF50E5" in line.upper()][8]
    lines[at] = lines[at][:-12] + "?" + lines[at][-11:] + "?"
    path.write_text("\n".join(lines))
    log = read_log(path, **options, **TOTALS)
    assert_totals(log)
    assert log.warnings[0].startswith("skipped 1 damaged line")


@pytest.mark.parametrize("suffix", [".log", ".asc", ".trc", ".csv"])
def test_a_stretch_that_the_card_lost_is_skipped_with_a_warning(path, suffix):
    options = write_trace(path := path.with_suffix(suffix), traces.frames(fd=False))
    content = path.read_bytes()
    at = content.upper().rindex(b"18FF50E5")
    path.write_bytes(content[:at] + bytes(512) + content[at + 8 :])
    log = read_log(path, **options, **TOTALS)
    assert_totals(log)
    assert log.warnings[0].startswith("skipped 1 damaged line") and "\0" not in log.warnings[0]


def test_decoded_signals_at_two_rates_need_no_dbc(tmp_path):
    fast_s, slow_s = np.arange(10 * SECONDS) / 10, np.arange(float(SECONDS))
    invalid = slow_s == 3
    with asammdf.MDF(version="4.10") as file:
        file.append(asammdf.Signal(traces.current_a(fast_s), fast_s, "A", "Current"))
        counts = traces.cell_mv(0, slow_s).astype(np.uint16)
        scale = {"a": 0.001, "b": 0.0}
        file.append(
            asammdf.Signal(
                counts, slow_s, "V", "Voltage", conversion=scale, invalidation_bits=invalid
            )
        )
        file.save(tmp_path / "a.mf4")
    log = read_log(tmp_path / "a.mf4")
    np.testing.assert_allclose(log.current_a, traces.current_a(fast_s))
    expected_v = np.where(fast_s // 1 == 3, np.nan, traces.cell_mv(0, fast_s) / 1000)
    np.testing.assert_allclose(log.voltage_v, expected_v)


@pytest.mark.parametrize(
    ("style", "pattern"), [("Uz[{}]", "Uz[*]"), ("CAN1.Cells.Uz{}", "Uz*"), ("Cmu{}.Uz1", "Uz*")]
)
def test_a_pattern_finds_signals_with_brackets_or_their_messages_name(tmp_path, style, pattern):
    time_s = np.arange(float(SECONDS))
    with asammdf.MDF(version="4.10") as file:
        file.append(asammdf.Signal(traces.current_a(time_s), time_s, "A", "Current"))
        for cell in range(CELLS):
            file.append(
                asammdf.Signal(traces.cell_mv(cell, time_s), time_s, "mV", style.format(cell))
            )
        file.save(tmp_path / "a.mf4")
    logs = read_logs(tmp_path / "a.mf4", voltage_column=pattern)
    assert [1000 * log.voltage_v[0] for log in logs] == pytest.approx(
        traces.cell_mv(np.arange(CELLS), 0)
    )


def test_an_mdf_that_the_logger_left_open_is_read_and_not_changed(path):
    options = write_trace(path := path.with_suffix(".mf4"), traces.frames())
    content = bytearray(path.read_bytes())
    content[:8], content[60] = b"UnFinMF ", 1  # The counts of records are not up to date.
    path.write_bytes(content)
    assert_totals(read_log(path, **options, **TOTALS))
    assert path.read_bytes() == content


def test_version_3_of_mdf(tmp_path):
    time_s = np.arange(float(SECONDS))
    with asammdf.MDF(version="3.30") as file:
        file.append(asammdf.Signal(traces.current_a(time_s), time_s, "A", "Current"))
        file.append(asammdf.Signal(traces.cell_mv(0, time_s), time_s, "mV", "Voltage"))
        file.save(tmp_path / "a.mdf")
    np.testing.assert_allclose(
        1000 * read_log(tmp_path / "a.mdf").voltage_v, traces.cell_mv(0, time_s)
    )


def test_inspect_lists_the_likely_signals(path, run_edgesoh):
    options = write_trace(path, traces.frames())
    options["dbc"].write_text(DBC.replace("PackCurrent", "Flow"))
    shown = " ".join(run_edgesoh("inspect", path, "--dbc", options["dbc"]).stdout.split())
    for part in ("Cell* 6 signals, 3905 to 4050 mV", "Flow -11.5 to -2 A", "--current-column"):
        assert part in shown


def test_the_real_traces(data_dir):
    folder = data_dir / "raw" / "can"
    log = read_log(folder / "EV-CANepluseco.log", dbc=folder / "EV-can_ZE1.dbc", series=96)
    assert len(log.time_s) == 3045 and np.ptp(log.time_s) == pytest.approx(30.5, abs=0.1)
    assert (log.current_a.min(), log.current_a.max()) == (-430, 61.5)
    assert (96 * log.voltage_v.min(), 96 * log.voltage_v.max()) == pytest.approx((367.5, 395))
    with pytest.raises(LogError, match=r"'sys_voltage' never passes 0\.1 V"):
        read_log(folder / "2009_Zebra_Frozenbattery.trc", dbc=folder / "ThinkCity_modified6.dbc")
