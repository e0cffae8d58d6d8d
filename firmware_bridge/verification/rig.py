"""Verifies several boards at once. One board's trouble ends its own run and no other."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace

from edge_models.base.errors import BoardError, EdgesohError
from edge_models.base.progress import Progress, no_progress
from edge_models.bundle import Bundle
from firmware_bridge.boards.board import Board
from firmware_bridge.profiling import Profile, profile
from firmware_bridge.verification.references import References
from firmware_bridge.verification.report import Report
from firmware_bridge.verification.run import Verification

INTERRUPTED = "The run was interrupted."


@dataclass(frozen=True)
class Station:
    """A place where a board is expected."""

    name: str
    connect: Callable[[], Board]


class Rig:
    """`reports` holds each station's results so far, however `run` ends.

    With `measures_cost`, a board that has passed is profiled too, for as many cells as it ran in
    series. `costs` holds by station its profile, or why that failed, which leaves its verdict
    as it is.
    """

    def __init__(
        self, stations: Sequence[Station], bundle: Bundle, measures_cost: bool = False
    ) -> None:
        self.costs: dict[int, Profile | str] = {}
        self._measures_cost = measures_cost
        self._stations = stations
        self._bundle = bundle
        self._stopping = threading.Event()
        self._references_lock = threading.Lock()
        self._references: References | None = None
        self._done = [0.0] * len(stations)
        self.reports = [self._unreached(station, INTERRUPTED) for station in stations]

    def _unreached(self, station: Station, error: str) -> Report:
        return Report(station.name, station.name, self._bundle.tolerance_pp, error=error)

    def run(self, references: Callable[[], References], progress: Progress = no_progress) -> None:
        """The logs are read once, and only when a board has answered."""
        if len(self._stations) == 1:
            self._run_station(0, references, progress)  # here, where Ctrl-C reaches it at once
            return
        with ThreadPoolExecutor(len(self._stations)) as pool:
            try:
                indices = range(len(self._stations))
                list(pool.map(lambda i: self._run_station(i, references, progress), indices))
            finally:
                self._stopping.set()

    def _run_station(
        self, index: int, references: Callable[[], References], progress: Progress
    ) -> None:
        def report_progress(activity: str, done: float) -> None:
            if self._stopping.is_set():
                raise KeyboardInterrupt
            self._done[index] = done
            progress(activity, sum(self._done) / len(self._done))

        station = self._stations[index]
        with ExitStack() as stack:
            verification = None
            error: str | None = INTERRUPTED
            try:
                report_progress("Connecting", 0.0)
                board = stack.enter_context(station.connect())
                verification = Verification(board, self._bundle)
                report_progress("Reading the logs", 0.0)
                with self._references_lock:
                    if self._references is None:
                        self._references = references()
                verification.run(self._references, report_progress)
                error = None
            except BoardError as trouble:
                error = str(trouble)
            finally:
                self.reports[index] = (
                    verification.report(error)
                    if verification
                    else self._unreached(station, error or INTERRUPTED)
                )
            if self._measures_cost and self.reports[index].passed:
                assert verification
                self._measure_cost(index, board, verification.longest_string, report_progress)

    def _measure_cost(self, index: int, board: Board, cells: int, progress: Progress) -> None:
        try:
            self.costs[index] = profile(board, self._bundle, cells=cells, progress=progress)
        except EdgesohError as trouble:
            self.costs[index] = f"The cost on {board.info.name} was not measured. {trouble}"
        except KeyboardInterrupt:
            self.reports[index] = replace(self.reports[index], error=INTERRUPTED)
            raise
