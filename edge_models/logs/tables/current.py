"""A table's current, with its direction from whatever gives that."""

import numpy as np

from edge_models.base.errors import LogError
from edge_models.base.wording import counted
from edge_models.logs.log import Floats
from edge_models.logs.options import UNSIGNED_WORD
from edge_models.logs.recording import filled_forward, typical_interval
from edge_models.logs.tables.columns import Channel, Columns, mapped
from edge_models.logs.tables.layout import COUNTERS
from edge_models.logs.tables.word_ends import word_ends_among

# Where a word of 16 bits, perhaps scaled by a power of ten, or one of 32 bits starts again.
_WORD_SPANS = (65.536, 655.36, 6553.6, 65_536.0, 2.0**32 / 1000, 2.0**32)
_FEWEST_ROWS = 3  # that a counter must contradict


def _rise(counter_ah: Floats) -> Floats:
    rise = np.diff(np.abs(filled_forward(counter_ah)), prepend=np.nan)
    # Counters restart with each step or cycle, and a stray zero looks the same.
    falls = rise < 0
    rise[falls | np.roll(falls, 1)] = np.nan
    return rise


def counter_rises(columns: Columns) -> dict[str, Channel]:
    return {
        role: mapped(columns.converted(role, unit), _rise)
        for role in COUNTERS
        if role in columns.raw and (unit := columns.stated_unit(role))
    }


def _is_unsigned_word(columns: Columns, span: float, time: Channel, voltage: Channel) -> bool:
    """True if the values near the top of the word must be negative ones."""
    values = columns.sample(columns.raw["current"])
    high, counts = values > 0.75 * span, values * (2**16 if span <= 2**16 else 2**32) / span
    between = (values > 0.375 * span) & ~high
    if not high.any() or between.mean() > 0.001 or (np.abs(counts - counts.round()) > 0.02).any():
        return False
    if span > 2**16:
        return True
    time_s = columns.sample(time)
    interval_s = np.clip(np.diff(time_s, prepend=time_s[0]), 0, 10 * typical_interval(time_s))
    as_high, as_negative, other = (
        np.nansum(part * interval_s)
        for part in (values * high, (span - values) * high, values * ~high)
    )
    # What goes into a cell comes out again, and only one reading of the values has it so.
    moves_v = np.diff(columns.sample(voltage), prepend=np.nan)
    high_v, other_v = (np.nansum(moves_v[rows]) for rows in (high, ~high & (values > 0)))
    if 0.2 * as_negative < other < 0.2 * as_high and high_v * other_v < 0:
        return True
    falls = high_v < 0
    if span == 2**16 and falls and not (columns.options.current_sign or "state" in columns.raw):
        example = np.median(values[high])
        raise LogError(
            f"column {columns.name('current')} holds values such as {example:.0f} while the "
            f"voltage falls. If that is {example - span:.0f} logged as an unsigned 16-bit word, "
            f"give --current-sign {UNSIGNED_WORD}; if not, --current-sign discharge-positive."
        )
    return False


def _unwrap_word(columns: Columns, time: Channel, voltage: Channel) -> None:
    lowest, highest = columns.range("current")
    span = next((span for span in _WORD_SPANS if span / 2 <= highest < span), None)
    if span is None or lowest < 0:
        return
    if columns.options.current_sign != UNSIGNED_WORD:
        if not _is_unsigned_word(columns, span, time, voltage):
            return
        columns.warnings.append(
            f"column {columns.name('current')} is an unsigned {16 if span <= 2**16 else 32}-bit "
            f"word, so values such as {highest:.10g} were read as negative ({highest - span:.6g})"
        )
    columns.mend("current", lambda values: (values - span * (values >= span / 2)).round(9))


def _drop_word_ends(columns: Columns) -> None:
    ends = word_ends_among(np.r_[columns.sample(columns.raw["current"]), columns.range("current")])
    if ends and not columns.header.layout.is_native:
        columns.mend("current", lambda values: np.where(np.isin(values, ends), np.nan, values))
        columns.warnings.append(
            f"{ends[0]:.7g} in column {columns.name('current')} is far from all other values and "
            'at the end of a binary word, so it is taken as "not available"'
        )


def _state_by_counters(charged_ah: Floats, discharged_ah: Floats) -> Floats:
    """Both may creep at the start of a step, and then neither says anything."""
    return (charged_ah > 4 * discharged_ah).astype(float) - (discharged_ah > 4 * charged_ah)


def _signed(columns: Columns, current: Channel, state: Channel, said_by: str) -> Channel:
    current_a, states = columns.sample(current), columns.sample(state)
    least_a = 0.02 * np.nanmax(np.abs(current_a), initial=0)
    flowing, by_counters = np.abs(current_a) > least_a, "counters" in said_by
    against = (states * current_a < 0) & flowing
    if by_counters and against.sum() < _FEWEST_ROWS:
        return current
    charge_wrong, discharge_wrong = (
        (against & (states == sign)).sum() > 0.9 * (flowing & (states == sign)).sum()
        for sign in (1, -1)
    )

    def with_sign(rows: slice) -> Floats:
        current_a, states = current(rows), state(rows)
        if by_counters:
            # A counter is slower than the current, and may not move in every row.
            held = filled_forward(np.where(states, states, np.nan))
            states = np.where(np.abs(current_a) > least_a, held, states)
        return np.where(states < 0, -np.abs(current_a), current_a) + 0.0

    if discharge_wrong and not charge_wrong:
        columns.shown["current"] += f", signed by {said_by}"
        return with_sign
    if against.sum() > 0.9 * ((states != 0) & flowing).sum() and (charge_wrong or discharge_wrong):
        columns.warnings.append(
            f"{said_by} shows that discharge is positive, so the sign was turned"
        )
        return mapped(current, lambda current_a: 0.0 - current_a)
    if not by_counters and against.sum() > 0.01 * flowing.sum():
        rows = counted(against.sum(), "row" if len(against) == columns.length else "sampled row")
        columns.warnings.append(f"the sign of current disagrees with {said_by} in {rows}")
    return current


def current_of(
    columns: Columns, rises: dict[str, Channel], time: Channel, voltage: Channel
) -> Channel:
    if "current" not in columns.raw:
        raise columns.unreadable("current")
    _unwrap_word(columns, time, voltage)
    _drop_word_ends(columns)
    current = columns.reading("current", "A")
    if columns.options.current_sign or columns.header.layout.is_native:
        return current
    if "state" in columns.raw and any(columns.range("state")):
        return _signed(columns, current, columns.raw["state"], f"column {columns.name('state')}")
    if "charged" in rises and "discharged" in rises:

        def state(rows: slice) -> Floats:
            return _state_by_counters(rises["charged"](rows), rises["discharged"](rows))

        return _signed(columns, current, state, "the capacity counters")
    return current
