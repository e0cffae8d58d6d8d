"""The section that a report leads with, if a gauge raised any alert."""

from edge_models.inference.findings import ALERT_ADVICE, Alerts
from edgesoh.reports.overview import LISTED_CELLS
from edgesoh.reports.page import Facts, Mark, Row, Section, Table, number


def alert_sections(alerts: Alerts) -> list[Section]:
    if not (raised := alerts.raised()):
        return []
    rows: list[Row] = [
        (
            alert.cell,
            Mark("bad" if alert.stands else "doubtful", alert.name),
            number(alert.first_day, 1),
            "the end" if alert.stands else number(alert.last_day, 1),
        )
        for alert in raised[:LISTED_CELLS]
    ]
    caption = f"The first {len(rows)} of {len(raised):,}." if len(raised) > len(rows) else ""
    names = dict.fromkeys(alert.name for alert in raised)
    blocks = (
        Table("Raised", ("cell", "alert", "first, days", "last, days"), rows, caption),
        Facts("What to do", [(name, ALERT_ADVICE[name]) for name in names]),
    )
    return [Section("Alerts", blocks, "Alerts are advice, and no safety function.")]
