"""Signs that a cell was full, which hold even where the log has no other cycle to compare."""

from edge_models.logs.labels.phases import Charge, Discharge

_FULL_AT_REST_V, _FULL_ON_CHARGE_V = 4.12, 4.09  # for cells that charge to 4.1 V or more
_LFP_FULL_AT_REST_V, _LFP_FULL_ON_CHARGE_V = 3.36, 3.5
_LFP_HIGHEST_PLATEAU_V, _LFP_MOST_SLOPE_V = 3.35, 0.12
_LOWEST_KNOWN_TOP_V = 3.0  # Below it are LTO and half cells, which only their protocol can judge.
_DROP_AT_1C_V, _MOST_DROP_V = 0.1, 0.15
_HOLD_END_C, _HOLD_END_SHARE = 0.25, 0.5
_NEARLY_RATED = 0.95
_SAME_START_V = 0.02


def _is_lfp(discharge: Discharge) -> bool:
    early_v, late_v = discharge.plateau_v
    return early_v <= _LFP_HIGHEST_PLATEAU_V and early_v - late_v <= _LFP_MOST_SLOPE_V


class Fullness:
    def __init__(
        self, phases: list[Charge | Discharge], one_c_a: float, rated_ah: float | None
    ) -> None:
        self._one_c_a = one_c_a
        discharges = [phase for phase in phases if isinstance(phase, Discharge)]
        charges = [phase for phase in phases if isinstance(phase, Charge)]
        self._is_lfp = 2 * sum(map(_is_lfp, discharges)) > len(discharges)
        least_ah = _NEARLY_RATED * (rated_ah or float("inf"))
        # Whatever the chemistry, a cell is full where it once gave its rating from, or was held.
        starts_v = [self._unloaded_v(each) for each in discharges if each.capacity_ah >= least_ah]
        self._start_v = min(filter(lambda v: v > 0, starts_v), default=float("inf"))
        self._held_v = min((c.end_v for c in charges if self._is_held(c)), default=float("inf"))

    def _is_held(self, charge: Charge) -> bool:
        most_a = min(_HOLD_END_C * self._one_c_a, _HOLD_END_SHARE * charge.peak_a)
        return charge.end_a <= most_a and charge.end_v > 0

    def _unloaded_v(self, discharge: Discharge) -> float:
        drop_v = _DROP_AT_1C_V * discharge.rest_load_a / self._one_c_a
        return discharge.rest_v + min(drop_v, _MOST_DROP_V)

    def without_charge(self, discharge: Discharge) -> bool:
        """For a discharge whose charge was not logged. They must be asked about in order."""
        start_v = self._unloaded_v(discharge)
        is_as_before = start_v >= self._start_v - _SAME_START_V
        if self._is_lfp:
            return is_as_before or discharge.rest_v >= _LFP_FULL_AT_REST_V
        is_full = is_as_before or start_v >= _FULL_AT_REST_V
        # Under load, a full cell starts a little lower each time as its resistance grows.
        if is_full and start_v > discharge.rest_v + _SAME_START_V:
            self._start_v = min(self._start_v, start_v)
        return is_full

    def after(self, charge: Charge, discharge: Discharge) -> bool:
        full_v = _LFP_FULL_ON_CHARGE_V if self._is_lfp else _FULL_ON_CHARGE_V
        is_high = charge.end_v >= min(full_v, self._held_v - _SAME_START_V)
        is_unknown_kind = charge.end_v < _LOWEST_KNOWN_TOP_V
        return is_high or is_unknown_kind or self.without_charge(discharge)
