"""Commands that talk to a board."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge_models.base.errors import BoardError, CheckError, InputError
from edge_models.base.files import check_writable, write_atomically
from edgesoh.cli.console import progress_bar, say, warn
from edgesoh.cli.log_input import LogInput, takes_logs
from edgesoh.cli.verdicts import verdict_files

if TYPE_CHECKING:
    from edge_models.bundle import Bundle
    from edge_models.logs import Log
    from firmware_bridge.verification.report import Report
    from firmware_bridge.verification.rig import Station

app = typer.Typer()

_BUNDLE_HELP = "A bundle from `edgesoh train`."

DEFAULT_BOARD = "m4"
# As in firmware_bridge, which is too slow to import for --help.
DEFAULT_BAUD = 115200
DEFAULT_TIMEOUT_S = 8.0

_NO_COST = "It is not measured while the wire is recorded or replayed. Run `edgesoh profile`."
_BOARD_HELP = "m4, m0, m7, m33, m55, rv32, host, stm32f4, renode, or a board's folder."
_PORT_HELP = (
    "A serial port, socket://HOST:PORT, rfc2217://HOST:PORT, or "
    "can://INTERFACE/CHANNEL?request_id=ID&reply_id=ID&bitrate=N. "
    "After a serial port, ?dtr=off&rts=off keeps those lines down."
)

Baud = Annotated[int, typer.Option("--baud", min=1, help="The port's rate.")]
Timeout = Annotated[
    float, typer.Option(metavar="S", min=0.1, max=3600, help="Seconds to wait for each answer.")
]
EmptyV = Annotated[
    float | None,
    typer.Option(
        metavar="V", help="A gauge's cut-off, for one cell. [default: the training logs']"
    ),
]
FullV = Annotated[
    float | None,
    typer.Option(metavar="V", help="A gauge's charging voltage. [default: the training logs']"),
]
InitialSoh = Annotated[
    float | None,
    typer.Option(metavar="PCT", help="Start a gauge from this known SOH, so it answers at once."),
]
InitialSohMargin = Annotated[
    float | None,
    typer.Option(metavar="PP", help="How far off that may be, 9 times in 10. [default: 3]"),
]
Html = Annotated[
    Path | None, typer.Option("--html", metavar="F", help="Write a report that opens in a browser.")
]
Cycles = tuple[int | None, int | None]


def default_board() -> str:
    """For when the user names no board. One that is named is never swapped."""
    from firmware_bridge.boards.emulator import check_terminals, missing_tools

    check_terminals()
    if missing := missing_tools():
        warn(
            f"using the host board, the same agent compiled for this computer, because "
            f"{DEFAULT_BOARD} needs {' and '.join(missing)}."
        )
        return "host"
    return DEFAULT_BOARD


def choose_stations(
    ports: Sequence[str] = (),
    boards: Sequence[str] = (),
    baud: int = DEFAULT_BAUD,
    record: Path | None = None,
    replay: Path | None = None,
    timeout_s: float = DEFAULT_TIMEOUT_S,
) -> list["Station"]:
    from firmware_bridge.boards.board import connect
    from firmware_bridge.boards.toolchain import find_board
    from firmware_bridge.verification.rig import Station

    if replay is not None:
        if ports or boards or record:
            raise InputError("--replay stands in for the board. Drop --port, --board and --record.")
        return [Station(str(replay), partial(connect, replay=replay, timeout_s=timeout_s))]
    if len(set(ports)) < len(ports):
        raise InputError("A port is named twice. Give each --port once.")
    if not ports and not boards:
        boards = [default_board()]
    places = [(port, partial(connect, port, baud=baud)) for port in ports]
    places += [(find_board(board).name, partial(connect, board=board)) for board in boards]
    stations = []
    for number, (name, opener) in enumerate(places, start=1):
        path = record
        if record is not None and len(places) > 1:
            path = record.with_name(f"{record.stem}-{number}{record.suffix}")
        if path is not None:
            check_writable(path)
        stations.append(Station(name, partial(opener, record=path, timeout_s=timeout_s)))
    return stations


def run_verification(
    bundle: "Bundle",
    logs: Iterable["Log"],
    stations: Sequence["Station"],
    cycles: Cycles | None = None,
    json: Path | None = None,
    junit: Path | None = None,
    html: Path | None = None,
    on_record: bool = False,
) -> list["Report"]:
    """Verifies, prints each board's summary and writes the reports. Raises unless all passed.

    `on_record` says that the wire is recorded or replayed, so `html` must not add to it.
    """
    from firmware_bridge.verification.junit import to_junit
    from firmware_bridge.verification.report import to_json
    from firmware_bridge.verification.rig import Rig
    from firmware_bridge.verification.run import run_references

    rig = Rig(stations, bundle, measures_cost=html is not None and not on_record)
    drawn_logs = []

    def keeping_logs() -> Iterator["Log"]:
        for log in logs:
            if html is not None:
                drawn_logs.append(log)
            yield log

    def publish() -> None:
        # Even of a run cut short, so that no earlier run's pass stays in its place.
        for path, render in ((json, to_json), (junit, to_junit)):
            if path is not None:
                write_atomically(path, render(rig.reports))
        for report in rig.reports:
            if report.firmware or len(rig.reports) > 1:
                say(str(report))
        if html is not None:
            from edgesoh.reports import write_verification

            costs = [_NO_COST] if on_record else [rig.costs[at] for at in sorted(rig.costs)]
            write_verification(rig.reports, bundle, drawn_logs, html, costs=costs)

    try:
        with progress_bar() as progress:
            rig.run(partial(run_references, bundle, keeping_logs(), cycles), progress)
    except KeyboardInterrupt:
        replaces_a_report = any(path.exists() for path in filter(None, (json, junit, html)))
        if replaces_a_report or any(report.cycles for report in rig.reports):
            publish()
        raise
    publish()
    if errors := [report.error for report in rig.reports if report.error is not None]:
        raise BoardError("\n".join(errors))
    if failures := [report.failures[0] for report in rig.reports if not report.passed]:
        raise CheckError(f"Verification failed. {failures[0]}")
    return rig.reports


def parse_cycles(text: str | None) -> Cycles | None:
    if text is None:
        return None
    match = re.fullmatch(r"\s*(\d{1,15})?\s*:\s*(\d{1,15})?\s*", text)
    if match is None:
        raise InputError(f"Cannot read --cycles '{text}'. Give FIRST:LAST, such as 1:30 or 100:.")
    first, last = (None if number is None else int(number) for number in match.groups())
    if first is not None and last is not None and first > last:
        raise InputError(f"--cycles {text} runs backwards. Give {last}:{first}.")
    return first, last


@app.command()
@takes_logs()
def verify(
    bundle: Annotated[Path, typer.Argument(metavar="B.soh", help=_BUNDLE_HELP)],
    logs: LogInput,
    port: Annotated[
        list[str] | None, typer.Option("--port", metavar="P", help=f"{_PORT_HELP} May be repeated.")
    ] = None,
    board: Annotated[
        list[str] | None,
        typer.Option(
            "--board", metavar="NAME", help=f"Emulate {_BOARD_HELP} May be repeated. [default: m4]"
        ),
    ] = None,
    baud: Baud = DEFAULT_BAUD,
    timeout: Timeout = DEFAULT_TIMEOUT_S,
    cycles: Annotated[
        str | None, typer.Option(metavar="A:B", help="Only cycles A to B, both included.")
    ] = None,
    json: Annotated[Path | None, typer.Option(metavar="F", help="Write a JSON report.")] = None,
    junit: Annotated[Path | None, typer.Option(metavar="F", help="Write JUnit XML.")] = None,
    html: Html = None,
    record: Annotated[Path | None, typer.Option(metavar="F", help="Record the wire.")] = None,
    replay: Annotated[
        Path | None, typer.Option(metavar="F", help="Run against a recording, without a board.")
    ] = None,
    empty_v: EmptyV = None,
    full_v: FullV = None,
    initial_soh: InitialSoh = None,
    initial_soh_margin: InitialSohMargin = None,
) -> None:
    """Stream logs to a board, and check every stage.

    Flashes the bundle if the board lacks it. Several logs run interleaved, as a pack.
    """
    inputs = [bundle, replay, *logs.paths]
    with verdict_files(
        "verify", bundle.name, inputs, json=json, junit=junit, html=html, others=[record]
    ):
        from edge_models.bundle import Bundle

        span = parse_cycles(cycles)
        stations = choose_stations(port or (), board or (), baud, record, replay, timeout)
        loaded = Bundle.load(bundle).require_image().with_voltages(empty_v, full_v)
        loaded = loaded.with_initial_soh(initial_soh, initial_soh_margin)
        # A dead port must show soon however long the logs are, and a mistyped log before any build.
        port_first = port and all(path.exists() for path in logs.paths)
        cells = logs.each() if port_first else logs.read()
        run_verification(loaded, cells, stations, span, json, junit, html, bool(record or replay))


@app.command()
def flash(
    port: Annotated[str, typer.Option("--port", metavar="P", help=_PORT_HELP)],
    bundle: Annotated[Path | None, typer.Argument(metavar="B.soh", help=_BUNDLE_HELP)] = None,
    rollback: Annotated[
        bool, typer.Option("--rollback", help="Return to the previous image instead.")
    ] = False,
    baud: Baud = DEFAULT_BAUD,
    timeout: Timeout = DEFAULT_TIMEOUT_S,
) -> None:
    """Write a model to a board, test it and activate it."""
    if rollback == (bundle is not None):
        raise InputError("Give either a bundle to flash or --rollback.")
    from edge_models.bundle import Bundle
    from firmware_bridge.boards.board import connect

    loaded = None if bundle is None else Bundle.load(bundle).require_image()
    with progress_bar() as progress, connect(port, baud=baud, timeout_s=timeout) as board:
        before = board.image()
        active = board.rollback() if loaded is None else board.flash(loaded, progress)
    action = "Rolled back to" if rollback else "Already held" if active == before else "Flashed"
    say(
        f"{action} model {active.identity:08x} ({active.image_bytes:,} bytes) on "
        f"{board.info.name}, firmware {board.info.firmware_version}. Its self-test passed, and it "
        f"is active. Retries {board.counts.retries}, resets {board.counts.resets}."
    )


@app.command("board")
def start_board(
    board: Annotated[
        str, typer.Option("--board", metavar="NAME", help=_BOARD_HELP)
    ] = DEFAULT_BOARD,
    can: Annotated[
        bool, typer.Option("--can", help="Put the host board behind a simulated CAN adapter.")
    ] = False,
) -> None:
    """Start an emulated board. The first line printed is its port."""
    from firmware_bridge.boards.emulator import Emulator

    with Emulator.start(board, can=can) as emulator:
        say(emulator.port)
        say(f"Board {emulator.firmware.board.name} is running. Stop it with Ctrl-C.")
        emulator.process.wait()
        raise BoardError(emulator.last_words())


@app.command()
def firmware(
    board: Annotated[str, typer.Option("--board", metavar="NAME|DIR", help=_BOARD_HELP)],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")],
) -> None:
    """Build the agent as ELF, HEX and BIN, for a real board."""
    from firmware_bridge.boards.toolchain import build_firmware, export_firmware

    check_writable(out / "agent.elf")
    built = build_firmware(board)
    if built.shrunk_note:
        warn(built.shrunk_note)
    if built.warnings:
        warn(f"the compiler says:\n{built.warnings.rstrip()}")
    for path in export_firmware(built, out):
        say(str(path))


@app.command()
def ports() -> None:
    """List this computer's serial ports, without opening any."""
    from firmware_bridge.wire.ports import list_ports

    found = list_ports()
    for name, description in found:
        say(f"{name}  {description}")
    if not found:
        say("No serial port found. `edgesoh board` starts an emulated board on one.")
