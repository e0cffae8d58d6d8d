"""Tables as people save them give the clean file's result, or name the flag that decides."""

import datetime
import re

import numpy as np
import pytest

from edge_models.base.errors import InputError, LogError
from edge_models.logs import read_log, read_logs
from edge_models.logs.files import text_files
from tests.edge_models.logs import samples
from tests.edge_models.logs.samples import assert_same_samples, write_table

LOG = samples.cell()
NAMES = ["Time (s)", "Voltage (V)", "Current (A)", "Temp (°C)"]
ARRAYS = [LOG.time_s, LOG.voltage_v, LOG.current_a, LOG.temperature_c]
CLEAN = samples.table_text(dict(zip(NAMES, ARRAYS, strict=True)))
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def _grouped(text, mark):
    return re.sub(r"(?m)^(\d+)(\d{3})(?=[.,])", rf"\1{mark}\2", text)


VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows code page": CLEAN.encode("cp1252"),
    "Chinese code page": CLEAN.encode("gbk"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "zeros after a power cut": CLEAN + "\0" * 5000,
    "decimal commas": EUROPEAN,
    "decimal commas in quotes": re.sub(r"([^;\n]+)", r'"\1"', EUROPEAN).replace(";", ","),
    "thousands points": _grouped(EUROPEAN, "."),
    "thousands commas": _grouped(CLEAN.replace(",", ";"), ","),
    "thousands spaces": _grouped(EUROPEAN, "\N{NO-BREAK SPACE}"),
    "bracketed negatives": re.sub(r"-([\d.]+)", r"(\1)", CLEAN),
    "typographic minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "capitals": CLEAN.upper(),
    "padding": CLEAN.replace(",", " , "),
    "aligned with spaces": "t_s   u_V  i_A T_C\n" + BODY.replace(",", "   "),
    "title": 'sep=,\nLog of time, voltage, current\n5" cell;;\n\n' + CLEAN,
    "row of units": "Time,Voltage,Current,Temp\n[s],[V],[A],[°C]\n" + BODY,
    "units on a second line": re.sub(r"(\w+) (\(.*?\))", '"\\1\n\\2"', HEADER) + "\n" + BODY,
    "units in cells": "t,u,i,temp\n" + re.sub(r"(.*),(.*),(.*),", r"\1 s,\2V,\3 A,", BODY),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n", 20) + ",,,\n\n",
    "a separator at each row's end": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "stray quotes": HEADER + ",note\n" + BODY.replace("\n", ',a 5" fan\n', 3),
    "a quote left open": HEADER + ",note\n" + BODY.replace("\n", ',"oops\n', 1),
}


@pytest.mark.parametrize("small_blocks", [False, True])
@pytest.mark.parametrize("name", VARIANTS)
def test_saved_differently(tmp_path, monkeypatch, name, small_blocks):
    if small_blocks:
        monkeypatch.setattr(text_files, "_HEAD_BYTES", 9_001)
        monkeypatch.setattr(text_files, "_BLOCK_BYTES", 20_003)
    content = VARIANTS[name]
    (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    log = read_log(tmp_path / "a.csv")
    assert log.warnings == ()
    for read, made in zip(
        [log.time_s, log.voltage_v, log.current_a, log.temperature_c], ARRAYS, strict=True
    ):
        np.testing.assert_array_equal(read, made)


def _read_text(tmp_path, text, **options):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    return read_log(tmp_path / "a.csv", **options)


def test_a_last_line_cut_anywhere_is_dropped_with_a_warning(tmp_path):
    lines = [f"{row}.0,3.{700 + row},-1.500" for row in range(30)]
    whole = "\n".join(["time_s,voltage_v,current_a", *lines])
    for missing in range(1, len(lines[-1])):
        log = _read_text(tmp_path, whole[:-missing])
        assert len(log.time_s) == 29 and "cut short" in log.warnings[0]
    assert len(_read_text(tmp_path, whole[:-9] + "\n").time_s) == 29


def test_lines_inside_quotes_are_reported(tmp_path):
    log = _read_text(tmp_path, 't,u,i,note\n1,3.7,0,"fan\n2,3.7,0,\n3,3.7,0,5"\n4,3.7,0,\n')
    assert log.time_s.tolist() == [1, 4] and "2 lines inside quotes" in log.warnings[0]


def test_text_among_the_samples_is_reported(tmp_path):
    lines = CLEAN.splitlines()
    lines[10] = lines[10].replace(",", ",oops", 1)
    lines[20] += ",4.1,5"
    log = _read_text(tmp_path, "\n".join([*lines[:50], HEADER, *lines[50:], "Total,9000,1,2\n"]))
    assert len(log.time_s) == len(LOG.time_s)
    assert np.flatnonzero(np.isnan(log.voltage_v)).tolist() == [9, 19]
    told = " | ".join(log.warnings)
    assert (
        "2 rows of text" in told
        and "more fields" in told
        and "'Voltage (V)', such as 'oops" in told
    )


@pytest.mark.parametrize(
    "style",
    [
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y-%m-%d %H:%M:%S.%fZ",
        "%Y/%m/%d %H:%M:%S.%f",
        "%d.%m.%Y %H:%M:%S,%f",
        "%d/%m/%y %H:%M:%S.%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d-%b-%Y %H:%M:%S.%f",
        "%B %d, %Y %H:%M:%S.%f",
        "%H:%M:%S.%f",
    ],
)
def test_dates_as_time(tmp_path, style):
    table = {"Time": samples.dates(LOG.time_s, style), "U/V": LOG.voltage_v, "I/A": LOG.current_a}
    assert_same_samples(read_log(write_table(tmp_path / "a.csv", table, ";")), LOG)


def test_zones_make_summer_time_harmless(tmp_path):
    winter = samples.dates(LOG.time_s[:500], "%Y-%m-%dT%H:%M:%S.%f+01:00")
    summer = samples.dates(LOG.time_s[500:] + 3600, "%Y-%m-%dT%H:%M:%S.%f+02:00")
    table = {"timestamp": winter + summer, "voltage": LOG.voltage_v, "current": LOG.current_a}
    log = read_log(write_table(tmp_path / "a.csv", table))
    assert_same_samples(log, LOG)
    start = datetime.datetime(2023, 3, 14, 20, tzinfo=datetime.UTC).timestamp()
    assert log.unix_time_s[0] == start + LOG.time_s[0]


def test_date_and_time_of_day_in_two_columns(tmp_path):
    time_s = LOG.time_s + 3 * 86_400 * (LOG.cycle_count > 2)
    table = {
        "Date": samples.dates(time_s, "%d.%m.%Y"),
        "Time": samples.dates(time_s, "%H:%M:%S.%f"),
        "Voltage": LOG.voltage_v,
        "Current": LOG.current_a,
    }
    log = read_log(write_table(tmp_path / "a.csv", table))
    np.testing.assert_allclose(log.time_s, time_s - time_s[0], atol=1e-3)


TIME, VOLTAGE, CURRENT = ({name: array} for name, array in zip(NAMES[:3], ARRAYS, strict=False))


@pytest.mark.parametrize(
    "table",
    [
        {"timestamp": LOG.time_s * 1000 + 1.7e12} | VOLTAGE | CURRENT,
        {"Date/Time": LOG.time_s / 86_400 + 45_000} | VOLTAGE | CURRENT,
        {
            "uptimeMs": LOG.time_s * 1000,
            "Vbat_mV": LOG.voltage_v * 1e3,
            "Ibat_mA": LOG.current_a * 1e3,
        },
        {"time_h": LOG.time_s / 3600, "pack_v": LOG.voltage_v * 12, "cell_v": LOG.voltage_v}
        | CURRENT,
        {"t": LOG.time_s, "V": LOG.voltage_v, "I": LOG.current_a, "T": LOG.temperature_c},
        TIME | {"voltage": LOG.voltage_v * 1000, "current (µA)": LOG.current_a * 1e6},
        TIME
        | VOLTAGE
        | {"current": -LOG.current_a, "mode": samples.states(LOG, "charge", "discharge", "idle")},
    ],
    ids=lambda table: " ".join(table),
)
def test_plain_names_and_units_need_no_flag(tmp_path, table):
    assert_same_samples(read_log(write_table(tmp_path / "a.csv", table)), LOG, 2e-3)


DOUBTFUL_DATES = samples.dates(
    LOG.time_s, "%d/%m/%Y %H:%M:%S.%f", datetime.datetime(2024, 2, 1, 22)
)


@pytest.mark.parametrize(
    ("table", "flag", "value"),
    [
        ({"when": LOG.time_s} | VOLTAGE | CURRENT, "time_column", "when"),
        (TIME | VOLTAGE | {"shunt_mA": LOG.current_a * 1000}, "current_column", "shunt_mA"),
        (
            TIME | {"cell_v": LOG.voltage_v - 0.1, "v_cell": LOG.voltage_v} | CURRENT,
            "voltage_column",
            "3",
        ),
        (
            TIME | {"voltage": LOG.voltage_v * 12, "c1": LOG.voltage_v} | CURRENT,
            "voltage_column",
            "C1",
        ),
        ({"time": LOG.time_s * 1000} | VOLTAGE | CURRENT, "time_unit", "ms"),
        ({"time": LOG.time_s / 60} | VOLTAGE | CURRENT, "time_unit", "min"),
        ({"time": LOG.time_s / 3600} | VOLTAGE | CURRENT, "time_unit", "h"),
        (TIME | {"Voltage (V)": LOG.voltage_v * 1000} | CURRENT, "voltage_unit", "mV"),
        (TIME | VOLTAGE | {"current": LOG.current_a * 1000}, "current_unit", "mA"),
        (TIME | {"voltage": LOG.voltage_v * 1000, "current": LOG.current_a}, "current_unit", "A"),
        (TIME | VOLTAGE | {"current": -LOG.current_a}, "current_sign", "discharge-positive"),
        (TIME | VOLTAGE | CURRENT | {"temp": LOG.temperature_c + 273.15}, "temperature_unit", "K"),
        (TIME | VOLTAGE | CURRENT | {"temp": LOG.temperature_c * 10}, "temperature_unit", "dC"),
        (
            TIME | VOLTAGE | CURRENT | {"temp": LOG.temperature_c * 1.8 + 32},
            "temperature_unit",
            "F",
        ),
        (TIME | VOLTAGE | CURRENT | {"cycle": LOG.time_s / 7}, "cycle_column", "none"),
        ({"date": DOUBTFUL_DATES} | VOLTAGE | CURRENT, "date_order", "dmy"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_flag_that_then_reads_the_file(tmp_path, table, flag, value):
    path = write_table(tmp_path / "a.csv", table)
    with pytest.raises(LogError, match="--" + flag.replace("_", "-")):
        read_log(path)
    log = read_log(path, **{flag: value})
    assert_same_samples(log, LOG)
    if flag == "temperature_unit":
        np.testing.assert_allclose(log.temperature_c, LOG.temperature_c)


def test_a_comma_before_three_digits_is_not_guessed(tmp_path):
    body = "".join(f"{row};3,7{row:02};1,500\n" for row in range(20))
    with pytest.raises(LogError, match=r"'3,700'.*--decimal comma"):
        _read_text(tmp_path, "time;voltage;current\n" + body)
    for header, options in [
        ("time;voltage;current", {"decimal": "comma"}),
        ("time;voltage (V);current (A)", {}),
        ("time;voltage (mV);current (mA)", {}),
    ]:
        log = _read_text(tmp_path, f"{header}\n{body}", **options)
        assert (log.voltage_v[1], log.current_a[1]) == (3.701, 1.5)


def test_commas_that_both_separate_and_mark_decimals_are_refused(tmp_path):
    with pytest.raises(LogError, match="more fields than the 4"):
        _read_text(tmp_path, CLEAN.replace(".", ","))


def test_two_part_clock_needs_its_unit(tmp_path):
    text = "time,voltage,current\n" + "".join(f"0:{row:02},3.7,0\n" for row in range(20))
    with pytest.raises(LogError, match="h:mm or m:ss"):
        _read_text(tmp_path, text)
    assert _read_text(tmp_path, text, time_unit="min").time_s[2] == 120
    assert _read_text(tmp_path, text, time_unit="s").time_s[2] == 2


def test_a_column_of_cell_names_splits_the_table(tmp_path):
    table = {name: np.repeat(array, 2) for name, array in zip(NAMES, ARRAYS, strict=True)}
    table["Cell ID"] = ["007", "Ячейка"] * len(LOG.time_s)
    path = tmp_path / "a.csv"
    path.write_bytes(samples.table_text(table).encode("cp1251"))
    assert "--encoding" in read_logs(path)[0].warnings[0]
    logs = read_logs(path, encoding="cp1251")
    assert [log.cell for log in logs] == ["007", "Ячейка"]
    assert_same_samples(logs[1], LOG)
    with pytest.raises(LogError, match="several cells"):
        read_log(path)


def test_a_temperature_that_was_not_recognised_is_mentioned(tmp_path):
    table = TIME | VOLTAGE | CURRENT | {"tab_temp_left": LOG.temperature_c}
    assert "--temperature-column" in read_log(write_table(tmp_path / "a.csv", table)).warnings[0]


@pytest.mark.parametrize(
    "options",
    [{"time_unit": "weeks"}, {"current_sign": "up"}, {"encoding": "hex"}, {"rated_ah": 0.0}],
)
def test_a_wrong_option_names_its_flag(tmp_path, options):
    with pytest.raises(InputError, match="--" + next(iter(options)).replace("_", "-")):
        _read_text(tmp_path, CLEAN, **options)
