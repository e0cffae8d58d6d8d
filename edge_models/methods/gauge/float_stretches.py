"""Where records begin and end, and what lies between them, from the integer samples alone.

Every decision rests on whole ms and mA, so a correct library never decides otherwise.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from edge_models.cells.samples import Wake
from edge_models.methods.gauge.records import GAP_MS, Break

MS_PER_HOUR = 3_600_000
CLOCK_SPAN_MS = 1 << 32
STEP_MS = 2000

_REST_MS, _STRETCH_MS, _FIRST_STRETCH_MS = 10_000, 1_800_000, 10_000
_STRETCH_AREA_PER_MAH = 144_031  # twice the mA times ms: a hair over 2 % of the rating
_HIGHEST_C = 50
_HOLD_GAP_MS = 2_400_000
_PROMPT_MS, _LATE_INTERVALS = 10_000, 8
_SHORTEST_NAP_MS, _NAP_INTERVALS = 65_000, 64
_FORGETTING = 4  # the usual interval shrinks by so much for each ms that passes
_SLOW_INTERVAL_MS = 30_000
_PRESUMED_SLEEP_S = 43_200
_UNSEEN_C = 655 / 2**16


class _Last(Enum):
    NONE = auto()
    DEAD = auto()
    LONE = auto()
    RECORDED = auto()  # lone, and in a record already
    JOINED = auto()


class Pause(NamedTuple):
    """Between two samples that have a current. Only a gap has a `gap_s`."""

    joined_ms: int = 0
    gap_s: int | None = None
    kind: Break = Break.NONE
    unseen: float = 0


@dataclass
class LeadIn:
    unseen_s: int = 0
    unseen: float = 0
    break_kind: Break = Break.NONE
    gap_ma: tuple[int, int] = (0, 0)


class Stretch(NamedTuple):
    first: int
    last: int
    lead_in: LeadIn
    ageing_ms: int  # by which it makes a temperature older
    absent_row: int | None = None  # of the sample that reported a dead current sensor


@dataclass
class Cuts:
    """A sample's number counts those that have a current. `rows` gives its place among all."""

    rows: list[int] = field(default_factory=list)
    joined_ms: list[int] = field(default_factory=list)  # to the sample before
    stretches: list[Stretch] = field(default_factory=list)
    steps: list[tuple[int, int]] = field(default_factory=list)  # first and last; a gap's are one
    gaps: dict[int, Pause] = field(default_factory=dict)
    seconds: list[int] = field(default_factory=list)  # samples that follow a lone one
    restarted: list[int] = field(default_factory=list)  # others, joined across a restart
    busy: list[int] = field(default_factory=list)  # these ended the stretch before them


class _Cutter:
    def __init__(self, rated_mah: int) -> None:
        self.cuts = Cuts()
        self._rated_mah = rated_mah
        self._last, self._last_ma, self._last_ms = _Last.NONE, 0, CLOCK_SPAN_MS - 1
        self._running = False
        self._told_s: int | None = None
        self._missing_ms: int | None = None
        self._missed_ms = self._usual_ms = self._rest_ms = 0
        self._longest_ms = _STRETCH_MS
        self._lead_in = LeadIn()
        self._first = self._step_first = 0
        self._measured_ms = self._passed_area = self._step_ms = self._step_area = 0

    def _is_loaded(self, current_ma: int) -> bool:
        return 100 * abs(current_ma) > 3 * self._rated_mah

    def _is_lone(self) -> bool:
        return self._last in (_Last.LONE, _Last.RECORDED)

    def _hidden(self, current_ma: int, time_ms: int, least_c: float = 0) -> float:
        rate = max(abs(current_ma), abs(self._last_ma)) / self._rated_mah
        return min(max(rate, least_c) * min(time_ms, 2**31) / MS_PER_HOUR, 1)

    def _gap(self, current_ma: int, gap_s: int) -> Pause:
        before, after = self._is_loaded(self._last_ma), self._is_loaded(current_ma)
        is_long = 1000 * gap_s >= GAP_MS
        if self._last in (_Last.NONE, _Last.DEAD) or (before and after and is_long):
            return Pause(gap_s=gap_s, kind=Break.LOST)
        kind = Break.DOUBTFUL if before or after else Break.SLEEP
        if self._is_lone():
            return Pause(0, gap_s, kind, self._hidden(current_ma, 1000 * gap_s, _UNSEEN_C))
        return Pause(0, gap_s, kind, 0 if is_long else self._hidden(current_ma, 1000 * gap_s))

    def _by_clock(self, since_ms: int, current_ma: int) -> Pause:
        sides_ma, rated_mah = (self._last_ma, current_ma), self._rated_mah
        holding = all(rated_mah <= 50 * ma <= 15 * rated_mah for ma in sides_ma)
        late = self._usual_ms and since_ms > max(_PROMPT_MS, _LATE_INTERVALS * self._usual_ms)
        nap = late and since_ms > max(_SHORTEST_NAP_MS, _NAP_INTERVALS * self._usual_ms)
        if (
            (nap and any(map(self._is_loaded, sides_ma)))
            or self._last is _Last.DEAD
            or since_ms > (_HOLD_GAP_MS if holding else GAP_MS)
        ):
            return self._gap(current_ma, (since_ms + 500) // 1000)
        return Pause(since_ms, unseen=self._hidden(current_ma, since_ms // 2) if late else 0)

    def _as_told(self, told_s: int, clock_ms: int | None, current_ma: int) -> Pause:
        if clock_ms is not None and abs(clock_ms - 1000 * told_s) <= 1000:
            pause_ms = clock_ms
        else:
            stepped = self._is_loaded(current_ma - self._last_ma)
            guessed_ms = 0 if stepped and self._usual_ms > _SLOW_INTERVAL_MS else self._usual_ms
            pause_ms = 1000 * told_s or guessed_ms
        brief = self._usual_ms and pause_ms <= min(GAP_MS, 2 * self._usual_ms + 1000)
        if brief and not self._running and self._last is _Last.JOINED:
            return Pause(pause_ms)
        return self._gap(current_ma, told_s)

    def _judge(self, time_ms: int, current_ma: int) -> Pause:
        since_ms = (time_ms - self._last_ms) % CLOCK_SPAN_MS
        ran_on = since_ms < CLOCK_SPAN_MS // 2 and (self._running or time_ms >= self._last_ms)
        if self._told_s is not None:
            return self._as_told(self._told_s, since_ms if ran_on else None, current_ma)
        if self._last is _Last.NONE:
            return self._gap(current_ma, 0)
        if ran_on:
            return self._by_clock(since_ms, current_ma)
        was_reset = self._is_loaded(current_ma) and not self._is_lone()
        return self._gap(current_ma, 0 if was_reset else _PRESUMED_SLEEP_S)

    def _note(self, pause: Pause, gap_ma: tuple[int, int]) -> None:
        lead_in = self._lead_in
        lead_in.unseen_s = min(lead_in.unseen_s + (pause.gap_s or 0), 2**32 - 1)
        lead_in.unseen += pause.unseen
        if pause.kind >= max(lead_in.break_kind, Break.SLEEP):
            lead_in.break_kind, lead_in.gap_ma = pause.kind, gap_ma

    def _end_step(self) -> None:
        latest = len(self.cuts.rows) - 1
        if self._step_ms:
            self.cuts.steps.append((self._step_first, latest))
            self._passed_area += abs(self._step_area)
        self._step_first, self._step_ms, self._step_area = latest, 0, 0

    def _hand_over(self, absent_row: int | None = None) -> None:
        self._end_step()
        latest = len(self.cuts.rows) - 1
        first = self._first if self._measured_ms or self._last is _Last.LONE else latest
        ageing_ms = self._measured_ms // (4 if self._usual_ms > _SLOW_INTERVAL_MS else 1)
        ageing_ms = ageing_ms if self._measured_ms else _SLOW_INTERVAL_MS
        self.cuts.stretches.append(Stretch(first, latest, self._lead_in, ageing_ms, absent_row))
        self._lead_in, self._first, self._measured_ms, self._passed_area = LeadIn(), latest, 0, 0
        if self._last is _Last.LONE:
            self._last = _Last.RECORDED
        self._longest_ms = _STRETCH_MS

    def flush(self) -> bool:
        if is_open := self._measured_ms > 0 or self._last is _Last.LONE:
            self._hand_over()
        return is_open

    def wake(self, wake: Wake) -> None:
        if wake.restarted:
            self.flush()
            self._running, self._missed_ms = False, 0
        self._told_s = wake.asleep_s

    def _miss(self, row: int, time_ms: int) -> None:
        since_ms = (time_ms - self._missed_ms) % CLOCK_SPAN_MS
        if self._missing_ms is None:
            self._missing_ms = 0
        elif since_ms <= GAP_MS:
            self._missing_ms += since_ms
        self._missed_ms = time_ms
        if self._missing_ms > GAP_MS:
            if not self.flush():
                self._note(Pause(kind=Break.LOST), (0, 0))
                self._missing_ms = 0
                self._hand_over(absent_row=row)
            self._last = _Last.DEAD

    def _cross(self, row: int, time_ms: int, current_ma: int, pause: Pause) -> None:
        if self._measured_ms:
            self.cuts.busy.append(len(self.cuts.rows))
        self.flush()
        self._note(pause, (self._last_ma, current_ma))
        if self._is_lone():
            self._usual_ms = 0
        number = self._first = self._step_first = len(self.cuts.rows)
        self.cuts.gaps[number] = pause
        self.cuts.steps.append((number, number))
        self.cuts.rows.append(row)
        self.cuts.joined_ms.append(0)
        self._last, self._last_ma, self._last_ms = _Last.LONE, current_ma, time_ms
        self._rest_ms = 0

    def _join(
        self, row: int, time_ms: int, current_ma: int, since_ms: int, pause: Pause | None
    ) -> None:
        cuts, loaded = self.cuts, self._is_loaded(current_ma)
        if starts_load := loaded and self._rest_ms >= _REST_MS and self.flush():
            cuts.busy.append(len(cuts.rows))
        if pause is not None:
            self._note(pause, (self._last_ma, current_ma))
        if since_ms and self._last is _Last.LONE:
            self._longest_ms = min(max(since_ms + 1, _FIRST_STRETCH_MS), _STRETCH_MS)
        if since_ms:
            self._last = _Last.JOINED
        self._usual_ms = max(since_ms, self._usual_ms - _FORGETTING * since_ms)
        self._rest_ms = 0 if loaded or self._is_loaded(self._last_ma) else self._rest_ms + since_ms
        self._step_area += (current_ma + self._last_ma) * since_ms
        self._step_ms += since_ms
        self._measured_ms += since_ms
        self._last_ma, self._last_ms = current_ma, time_ms
        cuts.rows.append(row)
        cuts.joined_ms.append(since_ms)
        if self._step_ms >= STEP_MS:
            self._end_step()
        if not (self._step_ms or starts_load) and (
            self._measured_ms >= self._longest_ms
            or self._passed_area >= _STRETCH_AREA_PER_MAH * self._rated_mah
        ):
            self._hand_over()

    def push(self, row: int, time_ms: int, current_ma: int) -> None:
        if abs(current_ma) > _HIGHEST_C * self._rated_mah:
            self._miss(row, time_ms)
            return
        self._missing_ms = None
        since_ms = time_ms - self._last_ms
        if (
            0 <= since_ms <= min(self._usual_ms, GAP_MS)
            and self._last is _Last.JOINED
            and self._told_s is None
        ):
            self._join(row, time_ms, current_ma, since_ms, None)
            return
        pause = self._judge(time_ms, current_ma)
        if pause.gap_s is not None:
            self._cross(row, time_ms, current_ma, pause)
        else:
            if self._is_lone() or not self._running:
                kind = self.cuts.seconds if self._is_lone() else self.cuts.restarted
                kind.append(len(self.cuts.rows))
            self._join(row, time_ms, current_ma, pause.joined_ms, pause)
        self._running, self._told_s = True, None


def cut(times_ms: list[int], currents_ma: list[int], rated_mah: int, woken: Iterable[Wake]) -> Cuts:
    """As firmware would have it that estimates after each record, and flushes at the end."""
    cutter = _Cutter(rated_mah)
    wakes = {wake.row: wake for wake in woken}
    for row, (time_ms, current_ma) in enumerate(zip(times_ms, currents_ma, strict=True)):
        if row in wakes:
            cutter.wake(wakes[row])
        cutter.push(row, time_ms, current_ma)
    cutter.flush()
    return cutter.cuts
