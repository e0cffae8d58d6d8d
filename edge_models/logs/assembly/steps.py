"""How the voltage answers steps of current, which shows the current's sign in the shortest log."""

import numpy as np

from edge_models.logs.flow import possible_current, possible_voltage
from edge_models.logs.recording import Recording, typical, typical_interval

_LEAST_STEP_SHARE = 0.1  # of the highest current; constant power moves it by less
_LAG_ROWS = 2  # A logger may read the voltage a row or two before or after the current.
_LEAST_ANSWER_V = 0.005
_LEAST_STANDARD_ERRORS = 5
_LEAST_EXPLAINED = 0.2  # of the voltage's moves


def answers_against_current(sample: Recording, rated_ah: float | None) -> bool:
    """True if the resistance that fits the steps is negative beyond doubt."""
    voltage_v = np.where(possible_voltage(sample.voltage_v), sample.voltage_v, np.nan)
    current_a = np.where(possible_current(sample.current_a, rated_ah), sample.current_a, np.nan)
    rows = np.array([sample.time_s, voltage_v, current_a])
    # From one fast sample to the next, current hardly moves.
    if 1 < (size := np.nan_to_num(1 / typical_interval(sample.time_s))) < sample.length / 30:
        count = sample.length // int(size)
        rows = rows[:, : count * int(size)].reshape(3, count, -1).mean(axis=2)
    interval_s, moves_v, steps_a = np.diff(rows)
    interval_s, current_a = np.abs(interval_s), rows[2, 1:]
    is_sound = (interval_s <= 5 * typical(interval_s[interval_s > 0])) & np.isfinite(steps_a)
    least_a = _LEAST_STEP_SHARE * np.abs(current_a[is_sound]).max(initial=0)
    steps_a = np.where(is_sound & (np.abs(steps_a) > least_a), steps_a, 0.0)
    is_sound &= np.isfinite(moves_v)
    if is_sound.sum() < 4 * _LAG_ROWS + 4 or not steps_a[is_sound].any():
        return False
    lagged = np.lib.stride_tricks.sliding_window_view(np.pad(steps_a, _LAG_ROWS), 2 * _LAG_ROWS + 1)
    # The last term is the drift of the voltage as charge moves.
    terms, moves_v = np.c_[lagged, current_a * interval_s][is_sound], moves_v[is_sound]
    terms[:, -1] /= np.abs(terms[:, -1]).max() or 1.0
    inverse = np.linalg.pinv(terms.T @ terms)
    weights = inverse @ (terms.T @ moves_v)
    left = float(np.square(moves_v - terms @ weights).sum())
    resistance_ohm, strongest_ohm = weights[:-1].sum(), max(weights[:-1], key=abs)
    # Without the rows before a step, since the plunge of an empty cell comes just before its rest.
    since_step_ohm = weights[: _LAG_ROWS + 1].sum()
    error_ohm = np.sqrt(abs(left / (len(terms) - len(weights)) * inverse[:-1, :-1].sum()))
    return bool(
        max(resistance_ohm, strongest_ohm, since_step_ohm) * np.abs(steps_a).max()
        < -_LEAST_ANSWER_V
        and resistance_ohm < -_LEAST_STANDARD_ERRORS * error_ohm
        and left < (1 - _LEAST_EXPLAINED) * np.square(moves_v).sum()
    )
