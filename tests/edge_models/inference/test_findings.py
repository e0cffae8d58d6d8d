import pytest

from c_kernels.description import Alert
from edge_models.inference.findings import ALERT_ADVICE, Alerts, RaisedAlert, weakest_of
from edge_models.references.estimates import Prediction


def rows(cell, *alerts):
    return [
        Prediction(cell, day, "ok", test_time_second=day * 86400, alerts=names)
        for day, names in enumerate(alerts)
    ]


def test_every_alert_has_its_advice():
    assert set(ALERT_ADVICE) == {name.lower() for name in Alert.__members__}


def test_alerts_that_stand_come_first_and_each_kind_is_said_once():
    alerts = Alerts(rows("a", None, "current_sensor", "leak+current_sensor", "leak", None))
    alerts.add(rows("b", "", "current_sensor", "", ""))
    assert alerts.raised() == [
        RaisedAlert("leak", "a", 2, 3, stands=True),
        RaisedAlert("current_sensor", "a", 1, 2, stands=False),
        RaisedAlert("current_sensor", "b", 1, 1, stands=False),
    ]
    leak, sensor = alerts.sentences()
    assert leak.startswith("leak in a, first at 2.0 days.")
    assert sensor == "current_sensor in a, b, from 1.0 to 2.0 days only."


@pytest.mark.parametrize(
    ("sohs_pct", "weakest"),
    [
        ([90, 90, 90], None),
        ([90, 88.5, 90.2], None),
        ([90, 87, 90], "1"),
        ([80, 80.1, 80, 95], None),
    ],
)
def test_a_weakest_cell_must_stand_out(sohs_pct, weakest):
    latest = [
        Prediction(str(at), 1, "ok", pct, pct - 1, pct + 1) for at, pct in enumerate(sohs_pct)
    ]
    assert getattr(weakest_of(latest), "cell", None) == weakest
