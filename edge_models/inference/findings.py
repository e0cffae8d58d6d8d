"""What some cells' rows come to: the alerts that were raised, and whether one cell is weakest."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import median_high

from edge_models.references.estimates import Prediction

_DAY_S = 86_400
_NAMED_CELLS = 4
ALERT_ADVICE = {
    "leak": "It loses charge that its neighbours keep. Check the cell and its balancer.",
    "sudden_loss": "Its capacity fell faster than wear explains. Have it tested.",
    "high_resistance": "Its resistance is far above the usual. Check the cell and its joints.",
    "current_sensor": "The current seems stuck, clipped or offset. Check the sensor.",
    "voltage_sensor": "The voltage seems stuck or wild. Check the sense wire.",
}


@dataclass
class RaisedAlert:
    """One alert of one cell, from when it was first raised to when it was last."""

    name: str
    cell: str
    first_day: float
    last_day: float
    stands: bool = True  # at the end of the log


class Alerts:
    """Takes each cell's rows in their order."""

    def __init__(self, rows: Iterable[Prediction] = ()) -> None:
        self._by_cell: dict[str, dict[str, RaisedAlert]] = {}
        self.add(rows)

    def add(self, rows: Iterable[Prediction]) -> None:
        for row in rows:
            if row.alerts is None or not (row.alerts or row.cell in self._by_cell):
                continue
            day, names = (row.test_time_second or 0) / _DAY_S, row.alerts.split("+")
            own = self._by_cell.setdefault(row.cell, {})
            for name in filter(None, names):
                own.setdefault(name, RaisedAlert(name, row.cell, day, day)).last_day = day
            for alert in own.values():
                alert.stands = alert.name in names

    def raised(self) -> list[RaisedAlert]:
        """Those that still stand come first, and then the earliest."""
        every = (alert for own in self._by_cell.values() for alert in own.values())
        return sorted(every, key=lambda alert: (not alert.stands, alert.first_day))

    def standing(self, cell: str) -> list[str]:
        return [name for name, alert in self._by_cell.get(cell, {}).items() if alert.stands]

    def sentences(self) -> list[str]:
        """One for each kind, since a broken sensor raises its alert in every cell of a pack."""
        kinds: dict[tuple[str, bool], list[RaisedAlert]] = {}
        for alert in self.raised():
            kinds.setdefault((alert.name, alert.stands), []).append(alert)
        return [_sentence(alerts) for alerts in kinds.values()]


def _sentence(alerts: Sequence[RaisedAlert]) -> str:
    first = alerts[0]
    cells = ", ".join(alert.cell for alert in alerts[:_NAMED_CELLS])
    if len(alerts) > _NAMED_CELLS:
        cells += f" and {len(alerts) - _NAMED_CELLS:,} more"
    if first.stands:
        advice = ALERT_ADVICE[first.name]
        return f"{first.name} in {cells}, first at {first.first_day:,.1f} days. {advice}"
    last_day = max(alert.last_day for alert in alerts)
    return f"{first.name} in {cells}, from {first.first_day:,.1f} to {last_day:,.1f} days only."


def latest_estimate(rows: Sequence[Prediction]) -> Prediction | None:
    return next((row for row in reversed(rows) if row.soh_pct is not None), None)


def _soh_pct(row: Prediction) -> float:
    return row.soh_pct or 0.0


def weakest_of(latest: Sequence[Prediction]) -> Prediction | None:
    """Of each cell's latest estimate, the lowest, if it differs by more than their doubt.

    Its interval must lie below the middle cell's estimate, and below the best cell's interval.
    """
    if not latest:
        return None
    lowest, best = min(latest, key=_soh_pct), max(latest, key=_soh_pct)
    others_pct = min(median_high(map(_soh_pct, latest)), best.soh_low_pct or 0)
    return lowest if (lowest.soh_high_pct or 0) < others_pct else None


def range_text(latest: Sequence[Prediction]) -> str:
    return f"{min(map(_soh_pct, latest)):.2f} to {max(map(_soh_pct, latest)):.2f} %"


def weakest_sentence(pack: str, latest: Sequence[Prediction]) -> str:
    if (row := weakest_of(latest)) is None:
        return f"No cell of {pack} is clearly the weakest: all lie from {range_text(latest)}"
    return (
        f"Weakest cell of {pack}: {row.cell}, at {row.soh_pct:.2f} % "
        f"({row.soh_low_pct:.2f} to {row.soh_high_pct:.2f}, {row.status})"
    )
