"""What boards must answer to some logs. Each part is worked out once, for the first that asks."""

import threading
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from edge_models.bundle import Bundle
from edge_models.inference.expected import Expected, expect, expect_in_series
from edge_models.logs import Log
from edge_models.logs.pieces import rows_of

# A trial of restarts needs estimates to compare, and need not be long.
_RESTART_TRIAL_ESTIMATES = 150


def _with_restarts(logs: Sequence[Log], reference: Expected) -> list[Log]:
    """The logs' start, with a restart at its longest pause and another at its heaviest load."""
    given = [each.pushed for each in reference.outcomes if each.estimate.given]
    if len(given := given[:_RESTART_TRIAL_ESTIMATES]) < 2:
        return []
    # The last quarter shows what the restarts did.
    first, last, end = given[0], max(given[len(given) * 3 // 4], given[0] + 1), given[-1]
    time_s, current_a = logs[0].time_s, np.nan_to_num(logs[0].current_a)
    if first >= end:
        return []
    restarted = np.zeros(end, bool)
    restarted[first + np.diff(time_s[first - 1 : last]).argmax()] = True
    restarted[first + np.abs(current_a[first:last]).argmax()] = True
    return [replace(rows_of(log, 0, end), restarted=restarted) for log in logs]


class References:
    """Cells are named by their indices in `logs`: one that runs alone, or several in series."""

    def __init__(self, bundle: Bundle, logs: Iterable[Log]) -> None:
        self.logs = list(logs)
        self._bundle = bundle
        self._lock = threading.Lock()
        self._plain, self._restarted = cache(self._expect_plain), cache(self._expect_restarted)

    def _expect(self, logs: Sequence[Log]) -> list[Expected]:
        if len(logs) > 1:
            return expect_in_series(self._bundle, logs)
        return [expect(self._bundle, log) for log in logs]

    def _expect_plain(self, cells: tuple[int, ...]) -> list[Expected]:
        return self._expect([self.logs[cell] for cell in cells])

    def _expect_restarted(self, cells: tuple[int, ...]) -> tuple[list[Log], list[Expected]]:
        logs = _with_restarts([self.logs[cell] for cell in cells], self._plain(cells)[0])
        return logs, self._expect(logs)

    def of(self, cells: Sequence[int]) -> list[Expected]:
        with self._lock:
            return self._plain(tuple(cells))

    def with_restarts(self, cells: Sequence[int]) -> tuple[list[Log], list[Expected]]:
        """Other logs, made from these. There are none if these give too few estimates."""
        with self._lock:
            return self._restarted(tuple(cells))
