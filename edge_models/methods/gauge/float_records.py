"""A recorder in float. It starts from the integer samples, and takes nothing from the library."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from c_kernels.binding.pack import PackSamples
from c_kernels.description import SHOWN_PLAY
from edge_models.cells.samples import Samples, Wake
from edge_models.logs.log import Flags, Floats, Integers
from edge_models.methods.gauge.float_stretches import MS_PER_HOUR, STEP_MS, Cuts, cut
from edge_models.methods.gauge.records import Break, Load, Records

_LAGS_MS = np.array([40e3, 300e3, 2000e3])
_GUESS_FADES_MS = 600e3
_HYSTERESIS_TURN = 1 / 25
_CELL_MV, _CELL_DC = (1000, 5500), (-400, 1000)
_STEADY_MV, _MV_PER_C = 20, 250
_FINE_TICKS_MS, _SHORTEST_MEAN_MS = 1 << 18, 8
_AGE_MS, _STALE_AGE = 240_000, 8


def _follow(kept: Floats, added: Floats) -> Floats:
    """x[k] = kept[k] * x[k - 1] + added[k], by doubling the reach of each row."""
    kept, values, reach = kept.copy(), added.copy(), 1
    while reach < len(values) and kept[reach:].max() > 1e-12:
        values[reach:] += kept[reach:] * values[:-reach]
        kept[reach:] *= kept[:-reach].copy()
        reach *= 2
    return values


def _running(values: Any) -> Any:
    """Sums of the first 0, 1, 2... rows."""
    return np.concatenate([np.zeros((1, *values.shape[1:]), values.dtype), values.cumsum(axis=0)])


class _Stream:
    """The samples that have a current, and the stretches that they fall into."""

    def __init__(self, cuts: Cuts, current_ma: Integers, rated_mah: int) -> None:
        self.cuts, self.rated_mah = cuts, rated_mah
        # With no current at all, one made-up sample gives the dead sensor's records a place.
        self.rows = np.array(cuts.rows or [0])
        self.current_ma = current_ma[self.rows].astype(int) * bool(cuts.rows)
        self.joined_ms = np.array(cuts.joined_ms or [0])
        self.time_ms = self.joined_ms.cumsum()
        self.firsts = np.array([max(each.first, 0) for each in cuts.stretches], int)
        self.lasts = np.array([max(each.last, 0) for each in cuts.stretches], int)
        self.begun = np.array([each.last >= 0 for each in cuts.stretches], bool)
        self.absent = np.array([each.absent_row is not None for each in cuts.stretches], bool)
        self.measured_ms = self.time_ms[self.lasts] - self.time_ms[self.firsts]

    def areas(self, values: Integers) -> Integers:
        """Twice the integral up to each sample."""
        return ((values + np.roll(values, 1)) * self.joined_ms).cumsum()

    def explained_mv(self, sample: int) -> int:
        step_ma = abs(int(self.current_ma[sample] - self.current_ma[sample - 1]))
        return _STEADY_MV + _MV_PER_C * step_ma // self.rated_mah


@lru_cache(maxsize=1)
def _cut_once(table: bytes, rated_mah: int, woken: tuple[Wake, ...]) -> _Stream:
    time_ms, current_ma = np.frombuffer(table, np.int64).reshape(2, -1)
    cuts = cut(time_ms.tolist(), current_ma.tolist(), rated_mah, woken)
    return _Stream(cuts, current_ma, rated_mah)


def _stream_of(
    time_ms: NDArray[np.uint32],
    current_ma: NDArray[np.int32],
    rated_mah: int,
    woken: Iterable[Wake],
) -> _Stream:
    """Cutting is slow, and a log's records and each cell's reading all need the same cuts."""
    return _cut_once(np.array([time_ms, current_ma], np.int64).tobytes(), rated_mah, tuple(woken))


def _memories(stream: _Stream, last: Integers, rate: Floats, step_ms: Integers) -> Floats:
    """After each step or gap: the three lags, the hysteresis, and how far they are guessed."""
    gaps = np.flatnonzero(step_ms == 0)
    pauses = list(stream.cuts.gaps.values())
    passed_ms = step_ms.astype(float)
    passed_ms[gaps] = [1000 * (pause.gap_s or 0) for pause in pauses]
    kept = np.exp(-passed_ms[:, None] / np.r_[_LAGS_MS, np.inf, _GUESS_FADES_MS])
    kept[:, 3] = np.exp(-np.abs(rate) * step_ms / MS_PER_HOUR / _HYSTERESIS_TURN)
    goals = np.column_stack([rate, rate, rate, np.where(rate < 0, -1, 1), 0 * rate])

    lost = gaps[[pause.kind == Break.LOST for pause in pauses]]
    current_ma = stream.current_ma[last[lost]]
    rates = current_ma / stream.rated_mah
    hysteresis = np.sign(rates) * (100 * np.abs(current_ma) > 3 * stream.rated_mah)
    goals[lost] = np.column_stack([rates, rates, rates, hysteresis, np.ones(len(rates))])
    kept[lost] = 0
    return _follow(kept, (1 - kept) * goals)


def _means(stream: _Stream) -> dict[str, Floats]:
    first, last = np.array(stream.cuts.steps, int).reshape(-1, 2).T
    step_ms = stream.time_ms[last] - stream.time_ms[first]
    charge = stream.areas(stream.current_ma) / (2 * stream.rated_mah)  # in C times ms
    rate = (charge[last] - charge[first]) / np.maximum(step_ms, 1)
    # Row 0 is before any step. A stretch's own steps are the rows after `opening`, to `closing`.
    memories = np.vstack([np.zeros(5), _memories(stream, last, rate, step_ms)])
    opening = np.searchsorted(last, stream.firsts, "right")
    closing = np.searchsorted(last, stream.lasts, "right")

    def total(values: Floats) -> Floats:
        sums = _running(values * step_ms)
        return np.asarray(sums[closing] - sums[opening])

    ways = (np.maximum(rate, 0), np.maximum(-rate, 0))
    charges = np.column_stack([total(way) for way in ways])
    squares = np.column_stack([total(way**2) for way in ways])
    net, change = charges[:, 0] - charges[:, 1], memories[closing] - memories[opening]
    sums = np.empty((len(net), len(Load)))
    sums[:, Load.RATE], sums[:, Load.SIZE] = net, charges.sum(axis=1)
    sums[:, Load.BENT] = total(rate / (1 + np.abs(rate)))
    sums[:, Load.FAST : Load.HYSTERESIS] = net[:, None] - change[:, :3] * _LAGS_MS
    sums[:, Load.HYSTERESIS] = total((memories[1:, 3] + memories[:-1, 3]) / 2)
    sums[:, Load.GUESSED] = -change[:, 4] * _GUESS_FADES_MS

    now = stream.current_ma[stream.lasts] / stream.rated_mah
    moment = np.empty_like(sums)
    moment[:, Load.RATE], moment[:, Load.SIZE] = now, np.abs(now)
    moment[:, Load.BENT] = now / (1 + np.abs(now))
    moment[:, Load.FAST : Load.SIZE] = memories[closing, :4]
    moment[:, Load.GUESSED] = memories[closing, 4]

    lasting, time_ms = stream.measured_ms > 0, np.maximum(stream.measured_ms, 1)
    # Each step's charge is counted from its stretch's end, which keeps the sums small.
    ends = stream.lasts[np.searchsorted(stream.lasts, last).clip(max=len(net) - 1)]
    middle = total((charge[first] + charge[last]) / 2 - charge[ends]) / time_ms
    return {
        "charges": charges / MS_PER_HOUR,
        "middle": middle / MS_PER_HOUR,
        "rates": squares / np.maximum(charges, 1e-9) * [1, -1],
        "loads": np.where(lasting[:, None], sums / time_ms[:, None], moment)
        * ~stream.absent[:, None],
    }


def _extremes(stream: _Stream) -> dict[str, Any]:
    current_ma = stream.current_ma
    steady_ms = stream.joined_ms * (current_ma == np.roll(current_ma, 1))
    table = np.zeros((len(stream.lasts), 4), int)
    for row, first, last in zip(table, stream.firsts, stream.lasts, strict=True):
        own_ma, own_ms = current_ma[first : last + 1], steady_ms[first + 1 : last + 1]
        highest, lowest = own_ma.max(), own_ma.min()
        row[:] = highest, lowest, own_ms @ (own_ma[1:] == highest), own_ms @ (own_ma[1:] == lowest)
    table[stream.absent] = 0
    return {"extremes": table[:, :2] / stream.rated_mah, "at_extremes_ms": table[:, 2:]}


def _lead_ins(stream: _Stream) -> dict[str, Any]:
    stretches = stream.cuts.stretches
    reported = np.array([each.absent_row or 0 for each in stretches], int)
    gap_ma = np.array([each.lead_in.gap_ma for each in stretches]).reshape(-1, 2)
    return {
        "first_row": np.where(stream.absent, reported, stream.rows[stream.firsts]),
        "last_row": np.where(stream.absent, reported, stream.rows[stream.lasts]),
        "measured_ms": stream.measured_ms,
        "lead_in_ms": np.zeros(len(stretches), int),
        "unseen_s": np.array([each.lead_in.unseen_s for each in stretches], int),
        "unseen": np.array([each.lead_in.unseen for each in stretches], float),
        "break_kind": np.array([each.lead_in.break_kind for each in stretches], int),
        "gap_rates": gap_ma / stream.rated_mah,
        "current_absent": stream.absent,
    }


def _blindness(times_ms: list[int], read: list[bool]) -> tuple[bool, bool]:
    """Whether over an eighth of a stretch had no reading, and whether all of it had none.

    Both are defined on a coarse clock: 16 ms a tick, and 256 ms once the stretch is long.
    """

    def long_ticks(time_ms: int) -> int:
        return -(-time_ms // 16) // 16

    lost = 0
    for (before_ms, after_ms), was_read in zip(pairwise(times_ms), read, strict=True):
        if after_ms < _FINE_TICKS_MS:
            lost += 0 if was_read else after_ms // 16 - before_ms // 16
            continue
        if before_ms < _FINE_TICKS_MS and lost:
            lost = long_ticks(before_ms) if lost == before_ms // 16 else lost // 16
        lost += 0 if was_read else long_ticks(after_ms) - long_ticks(before_ms)
    fine = times_ms[-1] if times_ms[-1] < _FINE_TICKS_MS else -(-times_ms[-1] // 16)
    return lost > (fine + fine // 32) // 128, lost == fine // 16


def _blind_stretches(stream: _Stream, read: Flags) -> tuple[Flags, Flags]:
    """Those that began without a voltage of known age, and those with no mean for any reason."""
    unaged, blind = np.zeros((2, len(stream.lasts)), bool)
    if read.all():
        return unaged, stream.absent
    lost_before, seconds = _running((~read).astype(int)), set(stream.cuts.seconds)
    carried, previous = True, -1
    for at, (first, last) in enumerate(
        zip(stream.firsts.tolist(), stream.lasts.tolist(), strict=True)
    ):
        if first > previous:  # after a gap
            carried = not read[first]
        second = first + 1
        while second <= last and second in seconds:
            carried, second = carried and not read[second], second + 1
        unaged[at] = blind[at] = carried
        if carried or lost_before[last + 1] > lost_before[first + 1]:
            times_ms = stream.time_ms[first : last + 1] - stream.time_ms[first]
            mostly, wholly = _blindness(times_ms.tolist(), read[first + 1 : last + 1].tolist())
            blind[at] |= mostly
            carried = wholly and blind[at]
        previous = -1 if stream.absent[at] else last
    return unaged, blind | stream.absent


def _is_read(read_mv: NDArray[np.integer]) -> Flags:
    return (read_mv >= _CELL_MV[0]) & (read_mv <= _CELL_MV[1])


def _voltages(stream: _Stream, read_mv: Integers) -> dict[str, Any]:
    read = _is_read(read_mv) & bool(stream.cuts.rows)
    unaged, blind = _blind_stretches(stream, read)
    taken = read.copy()
    for sample in stream.cuts.restarted:
        before = sample - 1
        while before > 0 and not taken[before]:
            before -= 1
        jump_mv = abs(read_mv[sample] - read_mv[before] * taken[before])
        own = np.searchsorted(stream.lasts, sample).clip(max=len(unaged) - 1)
        taken[sample] &= unaged[own] or jump_mv <= stream.explained_mv(sample)
    latest = np.maximum.accumulate(np.where(taken, np.arange(len(read)), -1))
    held_mv = np.where(latest >= 0, read_mv[latest], 0)

    before_mv = np.r_[0, held_mv[:-1]]
    changes = (held_mv != before_mv).cumsum()[stream.lasts] * stream.begun
    for sample in stream.cuts.seconds:
        jump_mv = abs(held_mv[sample] - before_mv[sample])
        if not read[sample - 1] or jump_mv > stream.explained_mv(sample):
            before_mv[sample] = held_mv[sample]
    areas = ((held_mv + before_mv) * stream.joined_ms).cumsum()
    mean_mv = (areas[stream.lasts] - areas[stream.firsts]) / (2 * stream.measured_ms).clip(min=1)
    has_mean = stream.measured_ms >= _SHORTEST_MEAN_MS
    return {
        "voltage_v": np.where(has_mean, mean_mv, held_mv[stream.lasts]) * ~blind / 1000,
        "voltage_unchanged": np.diff(changes, prepend=0) == 0,
    }


def _temperatures_dc(stream: _Stream, read_dc: Integers | None) -> Floats:
    """A stretch has its first reading. Without one, the latest holds for a while."""
    found = np.full(len(stream.lasts), np.nan)
    if read_dc is None or not stream.cuts.rows:
        return found
    gaps, count = list(stream.cuts.gaps), len(stream.rows)
    looked = np.ones(count, bool)
    looked[stream.cuts.busy] = False
    looks = np.r_[np.flatnonzero(looked), count]
    rounds = np.unique(looks[np.searchsorted(looks, np.r_[gaps, stream.lasts[stream.begun] + 1])])
    rounds = rounds[rounds < count]
    readings = np.flatnonzero(looked & (read_dc >= _CELL_DC[0]) & (read_dc <= _CELL_DC[1]))
    nexts = np.r_[readings, count][np.searchsorted(readings, rounds)]

    changes = {-1: np.nan}
    age, aged_ms = _STALE_AGE, 0
    ageing_ms = _running(np.array([each.ageing_ms for each in stream.cuts.stretches], int))
    ended = [each.last for each in stream.cuts.stretches]
    clocks_ms = ageing_ms[np.searchsorted(ended, rounds)].tolist()
    for (sample, end), reading, now_ms in zip(
        pairwise([*rounds.tolist(), count]), nexts.tolist(), clocks_ms, strict=True
    ):
        if now_ms - aged_ms >= _AGE_MS:
            age, aged_ms = age + 1, now_ms
        if age >= _STALE_AGE:
            changes[sample] = np.nan
        if reading < end:
            age, changes[reading] = 0, read_dc[reading]
    values = np.array(list(changes.values()), float)
    return values[(np.searchsorted(list(changes), stream.lasts, "right") - 1) * stream.begun]


def _balanced(stream: _Stream, drawn_ma: Integers | None) -> Floats:
    if drawn_ma is None:
        return np.zeros(len(stream.lasts))
    drawn = (drawn_ma * stream.joined_ms).cumsum()[stream.lasts]
    return np.diff(drawn, prepend=0) / (stream.rated_mah * MS_PER_HOUR)


def _as_pack(samples: Samples | PackSamples) -> PackSamples:
    if isinstance(samples, PackSamples):
        return samples
    read_dc = np.where(samples["has_temperature"], samples["temperature_dc"], -(2**15))
    columns = samples["voltage_mv"][:, None], read_dc.astype(np.int16)[:, None]
    return PackSamples(samples["time_ms"], samples["current_ma"], *columns)


def float_records(
    samples: Samples | PackSamples, rated_mah: int, woken: Iterable[Wake] = ()
) -> list[Records]:
    """Each cell's records, given an estimate after each record and a flush at the end.

    There is at least one sample. A temperature is NaN where the record has none.
    """
    pack = _as_pack(samples)
    stream = _stream_of(pack.time_ms, pack.current_ma, rated_mah, woken)
    shared: dict[str, Any] = _lead_ins(stream) | _means(stream) | _extremes(stream)

    def column(table: Any, cell: int) -> Any:
        return None if table is None else table[stream.rows, cell].astype(int)

    return [
        Records(
            **shared,
            **_voltages(stream, column(pack.voltages_mv, cell)),
            temperature_dc=_temperatures_dc(stream, column(pack.temperatures_dc, cell)),
            balanced=_balanced(stream, column(pack.balancing_ma, cell)),
        )
        for cell in range(pack.cell_count)
    ]


class Presents(NamedTuple):
    """What the reading needs of the recorder, after each sample that has a current."""

    counted: Floats  # of whole steps
    shown_count: Floats
    voltage_v: Floats  # the latest reading; 0 before there is one
    rate: Floats
    fast: Floats
    slow: Floats
    started: Flags
    restarts: Integers  # so far
    voltage_doubted: Flags  # as the first after a restart
    step_cut_short: Flags  # the sample's step ended only later, with its stretch
    rows: Integers

    def at(self, rows: Integers, recorded_rows: Integers) -> Self:
        """After these rows, whether they have a current or not, and the records up to those."""
        latest = self.rows.searchsorted(rows, "right") - 1
        found = type(self)(*(column[latest.clip(min=0)] for column in self))
        stepped = (latest - (found.step_cut_short & (recorded_rows < found.rows))).clip(min=0)
        return found._replace(
            counted=self.counted[stepped],
            shown_count=self.shown_count[stepped],
            fast=self.fast[stepped],
            slow=self.slow[stepped],
            started=found.started & (latest >= 0),
        )


def float_presents(
    samples: Samples,
    rated_mah: int,
    woken: Sequence[Wake] = (),
    leading_mv: NDArray[np.uint16] | None = None,
) -> Presents:
    """In a pack, `leading_mv` is the first cell's voltage, with which the reading starts."""
    stream = _stream_of(samples["time_ms"], samples["current_ma"], rated_mah, woken)
    cuts, numbers = stream.cuts, np.arange(len(stream.rows))
    first, last = np.array(cuts.steps, int).reshape(-1, 2).T
    step_ms = stream.time_ms[last] - stream.time_ms[first]
    charge = stream.areas(stream.current_ma) / (2 * rated_mah)  # in C times ms
    rate = (charge[last] - charge[first]) / np.maximum(step_ms, 1)
    steps_done = last.searchsorted(numbers, "right")
    fast, slow = np.vstack([np.zeros(5), _memories(stream, last, rate, step_ms)])[steps_done].T[:2]

    restarts = np.searchsorted([wake.row for wake in woken if wake.restarted], stream.rows, "right")
    read_mv = samples["voltage_mv"][stream.rows] * bool(cuts.rows)
    started = np.logical_or.accumulate(
        _is_read(read_mv if leading_mv is None else leading_mv[stream.rows])
    )
    plays = SHOWN_PLAY * ((np.diff(restarts, prepend=-1) == 0) & np.r_[False, started[:-1]])
    shown, shown_counts = 0.0, []
    stepped = np.r_[0, charge[last]][steps_done] / MS_PER_HOUR
    for count, play in zip(stepped.tolist(), plays.tolist(), strict=True):
        shown_counts.append(shown := min(max(shown, count - play), count))

    latest = np.maximum.accumulate(np.where(_is_read(read_mv), numbers, -1))
    return Presents(
        counted=stepped,
        shown_count=np.array(shown_counts),
        voltage_v=read_mv[latest] * (latest >= 0) / 1000,
        rate=stream.current_ma / rated_mah,
        fast=fast,
        slow=slow,
        started=started,
        restarts=restarts,
        voltage_doubted=np.isin(latest, cuts.restarted),
        step_cut_short=np.isin(numbers, last[(step_ms > 0) & (step_ms < STEP_MS)]),
        rows=stream.rows,
    )
