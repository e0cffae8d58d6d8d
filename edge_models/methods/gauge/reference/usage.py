"""What a record says of the cell's use, once the current sensor's offset is taken out."""

from c_kernels.description import GAUGE_GAP_MS, LONGEST_SLEEP_S, Break, Load, State, Tuning
from edge_models.methods.gauge.reference.kalman import Kalman
from edge_models.methods.gauge.reference.step import Decider, Record, Usage
from edge_models.methods.gauge.settings import OFFSET_UNIT_C

_BY_LOADED_SIDES = (Break.SLEEP, Break.DOUBTFUL, Break.LOST)
_RECORDS_PER_RATED, _MOST_RECORDS = 50, 4


def _break_of(record: Record, kalman: Kalman, tuning: Tuning, decider: Decider) -> Break:
    def given(zero: float, rest: float, rounding: float) -> Break:
        sides = [decider.above(abs(rate - zero), rest, rounding) for rate in record.gap_rates]
        return _BY_LOADED_SIDES[sum(sides)]

    kind = Break(record.break_kind)
    if kind < Break.DOUBTFUL or kind != given(0, tuning.rest_rate, 2**-15):
        return kind
    offset = OFFSET_UNIT_C * float(kalman.means[State.OFFSET])
    deviation = OFFSET_UNIT_C * kalman.deviation(State.OFFSET)
    return min(kind, given(offset, tuning.rest_rate + 2 * deviation, 1e-4 + deviation))


def usage_of(record: Record, kalman: Kalman, tuning: Tuning, decider: Decider) -> Usage:
    offset = OFFSET_UNIT_C * float(kalman.means[State.OFFSET])
    loads = [load - offset for load in record.loads[: Load.HYSTERESIS]]
    loads += record.loads[Load.HYSTERESIS :]
    loads[Load.SIZE] = max(loads[Load.SIZE] - abs(offset), abs(loads[Load.RATE]))
    if (kind := _break_of(record, kalman, tuning, decider)) < record.break_kind:
        loads[Load.GUESSED] = 0

    counted_ms = record.measured_ms + record.lead_in_ms
    elapsed_ms = counted_ms + 1000 * min(record.unseen_s, LONGEST_SLEEP_S)
    elapsed_ms += GAUGE_GAP_MS * record.current_absent
    hours, (charged, discharged) = counted_ms / 3.6e6, record.charges
    gross = max(
        charged + discharged - abs(offset) * hours, abs(charged - discharged - offset * hours)
    )
    passed = max(gross - tuning.noise_rate * hours, 0)
    return Usage(
        loads=loads,
        counted=charged - discharged - record.balanced,
        hours=hours,
        passed=passed,
        records=min(passed * _RECORDS_PER_RATED, _MOST_RECORDS),
        days=elapsed_ms / 86.4e6,
        minutes=record.end_ms // 60_000 - (record.end_ms - elapsed_ms) // 60_000,
        break_kind=kind,
    )
