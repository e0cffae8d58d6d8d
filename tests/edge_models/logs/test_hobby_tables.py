"""Short logs, and tables as home automation and small chargers write them."""

import datetime

import numpy as np
import polars as pl
import pytest

from edge_models.base.errors import LogError
from edge_models.logs import read_log, read_logs, write_log
from tests.edge_models.logs.samples import dates, table_text, write_table
from tests.edge_models.logs.traces import CELL_A, CELL_S, CELL_V, assert_cell

STAMPS = dates(CELL_S, "%Y-%m-%dT%H:%M:%S.000Z")
TABLE = {"Time (s)": CELL_S, "Voltage (V)": CELL_V, "Current (A)": CELL_A}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.csv"


@pytest.mark.parametrize(("interval_s", "lag"), [(10, 0), (10, 1), (0.02, 0)])
def test_steps_of_current_give_its_sign_away(path, interval_s, lag):
    random = np.random.default_rng(2)
    current_a = random.uniform(-2, 0.3, 60)
    current_a = np.interp(np.arange(3000) / 50, CELL_S, current_a) if interval_s < 1 else current_a
    voltage_v = 3.9 + 0.04 * np.roll(current_a, lag) + random.normal(0, 0.001, len(current_a))
    table = {"t_s": interval_s * np.arange(len(current_a)), "V": voltage_v, "A": current_a}
    assert read_log(write_table(path, table)).warnings == ()
    write_table(path, table | {"A": -current_a})
    with pytest.raises(LogError, match="--current-sign discharge-positive"):
        read_log(path)
    log = read_log(path, current_sign="discharge-positive")
    assert log.warnings == () and np.array_equal(log.current_a, current_a)
    assert "check --current-sign" in read_log(path, current_sign="charge-positive").warnings[0]


def test_a_charge_at_constant_power_has_no_steps(path):
    voltage_v = np.linspace(3.6, 3.7, 60)
    assert read_log(
        write_table(path, TABLE | {"Voltage (V)": voltage_v, "Current (A)": 9 / voltage_v})
    )


@pytest.mark.parametrize(
    ("start", "step", "unit"),
    [(9e7, 1e5, "us"), (9e8, 1e5, "us"), (5e3, 1e3, "ms"), (0, 1e8, "ns")],
)
def test_bare_ticks_in_a_short_log_need_their_unit(path, start, step, unit):
    write_table(path, {"timestamp": start + step * CELL_S, "V": CELL_V, "A": CELL_A})
    with pytest.raises(LogError, match=f"--time-unit {unit},"):
        read_log(path)
    assert np.ptp(read_log(path, time_unit=unit).time_s) == pytest.approx(
        59 if unit == "ms" else 5.9
    )


def test_ticks_that_could_be_seconds_get_a_warning(path):
    log = read_log(write_table(path, {"time": 100 * CELL_S, "V": CELL_V, "A": CELL_A}))
    assert "--time-unit ms" in log.warnings[0]
    assert not read_log(
        write_table(path, {"time": 3600 * CELL_S, "V": CELL_V, "A": CELL_A})
    ).warnings


def long_lines(line, **signals):
    return "".join(
        line.format(name=name, value=value, time=stamp) + "\n"
        for name, values in signals.items()
        for stamp, value in zip(STAMPS, values, strict=True)
        if value is not None
    )


def home_assistant(path, **signals):
    lines = long_lines("sensor.{name},{value},{time}", **signals)
    path.write_text("entity_id,state,last_changed\n" + lines)
    return path


def test_home_assistants_history(path):
    others = {"solar_current": -CELL_A, "room_temperature": CELL_V, "door": ["on"] * 60}
    home_assistant(
        path, shed_voltage=CELL_V, shed_current=CELL_A, bms_temperature=[20] * 60, **others
    )
    assert_cell(log := read_log(path))
    assert log.warnings == () and (log.temperature_c == 20).all()
    assert log.unix_time_s[0] == datetime.datetime.fromisoformat(STAMPS[0]).timestamp()


def test_a_value_holds_until_it_changes_or_is_unavailable(path):
    sent_a = [-1, -1.5, -2, *[None] * 37, "unavailable", *[None] * 9, -1, *[None] * 9]
    log = read_log(home_assistant(path, voltage=3.9 - CELL_S / 1e3, current=sent_a))
    np.testing.assert_array_equal(log.time_s, CELL_S)
    np.testing.assert_array_equal(log.current_a, [-1, -1.5, *[-2] * 38, *[np.nan] * 10, *[-1] * 10])


def test_two_batteries_in_a_long_table_need_names(path):
    home_assistant(path, a_voltage=CELL_V - 1, a_current=CELL_A, b_voltage=CELL_V, b_current=CELL_A)
    with pytest.raises(LogError, match=r"--voltage-column.*sensor.a_voltage.*sensor.b_voltage"):
        read_log(path)
    assert_cell(read_log(path, voltage_column="b_voltage", current_column="sensor.b_current"))


def test_a_pack_in_a_long_table(path):
    cells = {f"bms_cell_voltage_{n}": CELL_V + n / 100 for n in (1, 2, 10)}
    logs = read_logs(
        home_assistant(path, bms_total_voltage=3 * CELL_V, bms_current=CELL_A, **cells)
    )
    np.testing.assert_allclose([log.voltage_v for log in logs], list(cells.values()))


INFLUX = """#group,false,false,true,true,false,false,true,true,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string
#default,_result,,,,,,,,
,result,table,_start,_stop,_time,_value,_field,_measurement,host
"""


def test_influxdbs_tables_are_told_apart_by_their_tags(path):
    line = f",,0,{STAMPS[0]},{STAMPS[-1]},{{time}},{{value}},{{name}},battery,"
    shed = INFLUX + long_lines(line + "shed", voltage=CELL_V, current=CELL_A)
    path.write_text(shed + "\n")
    assert_cell(read_log(path))
    path.write_text(shed + "\n" + INFLUX + long_lines(line + "van", voltage=CELL_V - 1))
    with pytest.raises(LogError, match="--voltage-column"):
        read_log(path)
    assert_cell(log := read_log(path, voltage_column="shed.voltage"))
    assert log.warnings == ()
    path.write_text(shed + "\n" + INFLUX.replace("_time,_value", "_value,_time"))
    with pytest.raises(LogError, match="different columns"):
        read_log(path)


def test_a_long_table_with_units_and_readings_that_take_turns(tmp_path):
    table = {
        "time_s": np.c_[CELL_S, CELL_S + 0.02].ravel(),
        "name": ["ibat", "vbat"] * 60,
        "value": np.c_[CELL_A, CELL_V].ravel() * 1000,
        "unit": ["mA", "mV"] * 60,
    }
    pl.DataFrame(table).write_parquet(parquet := tmp_path / "a.parquet")
    for path in (parquet, write_table(tmp_path / "a.csv", table)):
        assert_cell(read_log(path))


def test_a_sensor_on_a_timer_goes_stale(path):
    current_a = [*[-1] * 20, *[None] * 40]
    path.write_text(
        "name,value,time\n" + long_lines("{name},{value},{time}", voltage=CELL_V, current=current_a)
    )
    assert np.isfinite(read_log(path).current_a).sum() == 23


@pytest.mark.parametrize(
    ("above", "line", "first"),
    [
        ("", "$1;{0};{2};{1}", 2),
        ("", "D,ok,on,{0},{2},{1}", 4),
        ("Charger 1.2\n\n", "{0} {2} {1}", 1),
        ("0,1,2\n", "{0},{2},{1}", 1),
    ],
)
def test_columns_without_a_header_go_by_number(path, above, line, first):
    rows = zip(CELL_S, CELL_V, CELL_A, strict=True)
    text = "".join(line.format(*row) + "\n" for row in rows)
    path.write_text(above + (text.replace(".", ",") if ";" in line else text))
    with pytest.raises(LogError, match=r"no header.*--time-column"):
        read_log(path)
    roles = ("time_column", "current_column", "voltage_column")
    assert_cell(read_log(path, **{role: str(first + at) for at, role in enumerate(roles)}))


@pytest.mark.parametrize(("delimiter", "end"), [(",", "\n"), (";", "\r\n"), (",", ";;\n")])
def test_whole_lines_in_quotes(path, delimiter, end):
    lines = [
        "[Data]",
        *table_text(TABLE, delimiter).replace("Time (s)", '""Time (s)""').splitlines(),
    ]
    path.write_bytes("".join(f'"{line}"{end}' for line in lines).encode())
    assert_cell(read_log(path))


PACK = {
    "Time (s)": CELL_S,
    "Current (A)": CELL_A,
    "Cell1": CELL_V,
    "Cell2": CELL_V,
    "Cell3": CELL_V,
}


def test_a_minus_sign_marks_balancing(path):
    marked = {"Cell2": -CELL_V, "Cell3": np.where(CELL_S > 20, -CELL_V, CELL_V)}
    for log in read_logs(write_table(path, PACK | marked)):
        assert_cell(log)
        assert "'Cell2', 'Cell3' is taken to mark balancing" in log.warnings[0]
    log = read_logs(write_table(path, PACK | {"Cell1": np.where(CELL_S == 9, -1, CELL_V)}))[0]
    assert log.voltage_v[9] == -1 and "impossible voltage" in log.warnings[0]


@pytest.mark.parametrize("name", ["Bal{}_mA", "Cell{}_balancing_current / mA", "I_bal_{} (mA)"])
def test_balancing_currents_go_to_their_cells(path, name):
    drawn = {name.format(3): -50.0 * (CELL_S > 9), name.format(1): 0 * CELL_S, "Bal2": CELL_S % 2}
    first, second, third = read_logs(write_table(path, PACK | drawn))
    assert not first.balancing_a.any() and second.balancing_a is None
    write_log(third, path)
    np.testing.assert_array_equal(read_log(path).balancing_a, 0.05 * (CELL_S > 9))


def test_a_counted_state_of_charge_is_read(path):
    log = read_log(write_table(path, TABLE | {"counted_soc_percent": 90 - CELL_S}))
    np.testing.assert_array_equal(log.bms_soc_pct, 90 - CELL_S)


def beside(path, kind, text):
    path.with_name(f"a.{kind}.csv").write_text(text)
    return write_table(path, TABLE)


@pytest.mark.parametrize(
    ("text", "time_s"),
    [
        ('test_time_second,capacity_ah\n"11,500",1.95\n', 11_500),
        ('test_time_second,capacity_ah\n"11,500.5",1.950\n', 11_500.5),
        ("test_time_second;capacity_ah\n11.500;1,950\n", 11_500),
        ("test_time_second;capacity_ah\n11,500;1,95\n", 11.5),
        ("test_time_second;capacity_ah\n1 211 500;1,95\n", 1_211_500),
        ("test_time_second,capacity_ah\n11.500,1.950\n", 11.5),
    ],
)
def test_a_checkups_time_may_group_its_thousands(path, text, time_s):
    checkups = read_log(beside(path, "checkups", text)).checkups
    assert (checkups.time_s[0], checkups.capacity_ah[0]) == (time_s, 1.95)


def test_a_side_file_that_does_not_show_its_mark_asks(path):
    beside(path, "cycles", 'cycle_count,capacity_ah\n"1,000",2\n')
    with pytest.raises(LogError, match=r"'1,000' under cycle_count.*--decimal"):
        read_log(path)
    assert read_log(path, decimal="point").labels.cycle_count.tolist() == [1000]


def test_one_checkup_whose_comma_split_its_time_is_refused(path):
    text = "test_time_second,capacity_ah,resistance_ohm\n10,2\n20,2\n11,500,2\n"
    with pytest.raises(LogError, match="capacity_ah reaches 500"):
        read_log(beside(path, "checkups", text), rated_ah=2)


def test_unix_time_may_be_sparse(path):
    write_table(path, {"timestamp": 1.7e9 + 1234 * CELL_S, "V": CELL_V, "A": CELL_A})
    assert read_log(path).warnings == ()
