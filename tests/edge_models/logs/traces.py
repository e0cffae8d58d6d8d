"""A simulated pack on a CAN bus. cantools encodes its frames, and python-can writes them."""

import datetime
import struct
from functools import cache

import asammdf
import can
import cantools
import numpy as np

CELLS = 6
SECONDS = 20
START_S = 1_700_000_000
PACK_ID, CELLS_ID, WIDE_ID = 0x1DB, 0x18FF50E5, 0x300

DBC = (
    """VERSION ""

BO_ 475 Pack: 8 BMS
 SG_ PackCurrent : 7|13@0- (0.05,0) [-200|200] "A" X
 SG_ PackVoltage : 19|12@1+ (0.01,0) [0|40] "V" X
 SG_ PackTemp : 40|8@1+ (0.5,-40) [-40|85] "degC" X

BO_ 2566869221 Cells: 8 BMS
 SG_ Group M : 0|4@1+ (1,0) [0|15] "" X
"""
    + "".join(
        f' SG_ Cell{cell + 1} m{cell // 3} : {8 + 16 * (cell % 3)}|16@1+ (1,0) [0|0] "mV" X\n'
        for cell in range(CELLS)
    )
    + """
BO_ 768 Wide: 64 BMS
 SG_ Shunt : 400|32@1- (1,0) [0|0] "mA" X

VAL_ 475 PackTemp 254 "Sensor SNA" 80 "Freezing" ;
SIG_VALTYPE_ 768 Shunt : 1;
"""
)
TOTALS = {"voltage_column": "PackVoltage", "current_column": "PackCurrent", "series": CELLS}


def current_a(time_s):
    return np.round(-2 - np.asarray(time_s) // 1 / 2, 2)


def cell_mv(cell, time_s):
    return 4000 + 10 * cell - 5 * (np.asarray(time_s) // 1)


def pack_v(time_s):
    return np.round(24 - np.asarray(time_s) // 1 * 0.03, 2)


def frame(name, time_s, **signals):
    message = cantools_database().get_message_by_name(name)
    return can.Message(
        timestamp=float(START_S + time_s),
        arbitration_id=message.frame_id,
        is_extended_id=message.is_extended_frame,
        is_fd=message.length > 8,
        data=message.encode(signals, strict=False),
        channel=0,
    )


@cache
def cantools_database():
    return cantools.database.load_string(DBC, "dbc")


def frames(fd=True):
    """The pack's totals at 10 Hz, and a round of its cells each second."""
    found = []
    for time_s in np.arange(10 * SECONDS) / 10:
        totals = {"PackCurrent": float(current_a(time_s)), "PackVoltage": float(pack_v(time_s))}
        for group in range(CELLS // 3) if time_s % 1 == 0 else ():
            cells = {
                f"Cell{c + 1}": int(cell_mv(c, time_s)) for c in range(3 * group, 3 * group + 3)
            }
            found.append(frame("Cells", time_s, Group=group, **cells))
        found.append(frame("Pack", time_s + 0.002, PackTemp=25.5, **totals))
        if fd:
            found.append(frame("Wide", time_s + 0.004, Shunt=1000 * totals["PackCurrent"]))
    return found


def write_savvycan(path, messages):
    lines = ["Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8"]
    for m in messages:
        start = f"{round((m.timestamp - START_S) * 1e6)},{m.arbitration_id:08X}"
        data = m.data.hex(",").upper()
        lines.append(f"{start},{str(m.is_extended_id).lower()},Rx,0,{len(m.data)},{data},")
    path.write_text("\n".join(lines) + "\n")


def write_trace(path, messages):
    """In the format that the name gives, with `bus.dbc` beside it. Returns the reader's options."""
    if path.suffix == ".csv":
        write_savvycan(path, messages)
    else:
        with can.Logger(path) as writer:
            for message in messages:
                writer.on_message_received(message)
    path.with_name("bus.dbc").write_text(DBC)
    return {"dbc": path.with_name("bus.dbc")}


def assert_totals(log, rows=10 * SECONDS):
    time_s = np.arange(rows) / 10
    np.testing.assert_allclose(log.time_s - log.time_s[0], time_s, atol=1e-4)
    np.testing.assert_allclose(log.current_a, current_a(time_s))
    np.testing.assert_allclose(log.voltage_v, pack_v(time_s) / CELLS)


CELL_DBC = """VERSION ""
BO_ {id} Cell: 8 BMS
 SG_ Volts : 0|16@1+ (0.001,0) [0|5] "V" X
 SG_ Amps : 16|16@1- (0.01,0) [-50|50] "A" X
"""
SIGNALS = {"voltage_column": "Volts", "current_column": "Amps"}
CELL_S = np.arange(60.0)
CELL_A = -1 - CELL_S % 5 / 4
CELL_V = (3.9 + 0.04 * CELL_A).round(3)


def cell_frames(id=0x351, channel=0, voltage_v=CELL_V, current_a=CELL_A, start_s=START_S):
    """One cell in one message, once a second."""
    return [
        can.Message(
            timestamp=start_s + time_s,
            arbitration_id=id,
            is_extended_id=id > 0x7FF,
            channel=channel,
            data=struct.pack("<Hh4x", round(1000 * volts), round(100 * amps)),
        )
        for time_s, volts, amps in zip(CELL_S.tolist(), voltage_v, current_a, strict=True)
    ]


def write_cell(path, messages, id=0x351, more=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    options = write_trace(path, sorted(messages, key=lambda message: message.timestamp))
    options["dbc"].write_text(CELL_DBC.format(id=id | (id > 0x7FF) << 31) + more)
    return options | SIGNALS


def write_decoded(path, groups, start_s=START_S):
    """An MDF file. `groups` holds each one's time and signals, by its name."""
    with asammdf.MDF(version="4.10") as file:
        file.header.start_time = datetime.datetime.fromtimestamp(start_s, datetime.UTC)
        for name, (time_s, signals) in groups.items():
            file.append(
                [asammdf.Signal(v, time_s, name=key) for key, v in signals.items()], acq_name=name
            )
        file.save(path)
    return path


def assert_cell(log, current_a=CELL_A):
    np.testing.assert_allclose(log.time_s - log.time_s[0], CELL_S, atol=1e-3)
    np.testing.assert_allclose(log.voltage_v, CELL_V)
    np.testing.assert_allclose(log.current_a, current_a, rtol=1e-6)
